"""The changes on the journal, with the parasitics of any corner."""

from dataclasses import replace

from repeaterflow.editing.journal import Journal
from repeaterflow.formats.spef.reader import Spef
from repeaterflow.model.change import Changes
from repeaterflow.model.parasitics import Parasitics
from repeaterflow.model.route import EditedNet
from repeaterflow.nets.rc.pieces import piece_parasitics
from repeaterflow.workers import mapped


def changes_in_corner(journal: Journal, spef: Spef) -> Changes:
    """Without fillers. A net is worked out once for each corner. Raises UnusableNet if `spef` does not match one."""
    circuit = journal.circuit
    if spef is circuit.spef:
        return journal.changes(fillers=False)

    def pieces(built: EditedNet) -> list[Parasitics | None]:
        if journal.design.nets[built.net].name not in spef.names:
            return [None] * len(built.drivers)
        return [*piece_parasitics(circuit.edited(built.route, [built.net], built.drivers, spef), built.drivers)]

    pairs = [pair for result in journal.results.values() for pair in zip(result.builts, result.changes)]
    new = [built for built, _ in pairs if spef.path not in built.in_corner]
    for built, found in zip(new, mapped(pieces, new, journal.settings.jobs, batch=64)):
        built.in_corner[spef.path] = found
    nets = [
        replace(change, pieces=[replace(p, parasitics=rc) for p, rc in zip(change.pieces, built.in_corner[spef.path])])
        for built, change in pairs
    ]
    return Changes(sorted(nets, key=lambda change: change.net))
