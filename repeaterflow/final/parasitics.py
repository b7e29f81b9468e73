"""Every SPEF, whether or not the run timed it."""

from pathlib import Path

from repeaterflow.errors import some_of
from repeaterflow.final.view import LeftOut, RepairedDesign, write_view
from repeaterflow.formats.spef.reader import read_spef
from repeaterflow.formats.spef.writer import spef_parts
from repeaterflow.formats.text import read_bytes
from repeaterflow.model.route import UnusableNet


def refresh_spef(repaired: RepairedDesign, source: Path, target: Path) -> str:
    if written := repaired.written_spefs.get(source.resolve()):
        write_view(target, [read_bytes(written)])
        return ""
    spef = read_spef(source)
    nets = repaired.design.nets
    known = repaired.loaded.spef.names if repaired.loaded.spef else spef.names
    changed = [nets[net].name for change in repaired.changes.nets for net in change.old_nets]
    if missing := [name for name in changed if name in known and name not in spef.names]:
        raise LeftOut(f"it lacks the changed nets {some_of(missing, 3)}, so it is of another layout")
    try:
        changes = repaired.changes_in(spef)
    except UnusableNet as reason:
        raise LeftOut(f"it does not fit a changed net ({reason})") from None
    write_view(target, spef_parts(spef, repaired.design, changes))
    repaired.written_spefs[source.resolve()] = target
    return ""
