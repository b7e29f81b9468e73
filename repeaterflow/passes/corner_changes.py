"""The changes on the workbench, with the parasitics of any corner."""

from repeaterflow.formats.spef import Spef
from repeaterflow.model.change import Changes
from repeaterflow.nets.split import corner_change
from repeaterflow.passes.workbench import Workbench


def changes_in_corner(bench: Workbench, spef: Spef) -> Changes:
    """Without fillers. Raises UnusableNet if `spef` does not belong to a changed net."""
    own = bench.circuit.spef
    if spef is own or own is None:
        return bench.changes(fillers=False)
    pairs = [pair for result in bench.results.values() for pair in zip(result.builts, result.changes)]
    nets = [corner_change(spef, own, bench.design, b, [p.name for p in c.pieces], c.repeaters) for b, c in pairs]
    return Changes(sorted(nets, key=lambda change: change.net))
