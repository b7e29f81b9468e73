"""The folder's SDC. A run spares what its own SDC names, but that may have been another file."""

import re
from pathlib import Path

from repeaterflow.errors import some_of
from repeaterflow.final.view import LeftOut, RepairedDesign
from repeaterflow.formats.text import read_text

_QUERY = re.compile(r"get_(cells|pins|nets)\s((?:(?!\[get_)[^\n])*)")
_NAME = re.compile(r'(?:[^\s{}"\[\]]|\[\d+\])+')


def check_constraints(repaired: RepairedDesign, source: Path) -> None:
    """Raises LeftOut if the SDC names a cell or a net that is gone, or a pin that has another signal now."""
    design = repaired.design
    changes = repaired.changes
    old_nets = {design.nets[net].name for change in changes.nets for net in change.old_nets}
    gone_nets = old_nets - {piece.name for change in changes.nets for piece in change.pieces}
    gone_cells = {design.instances.names[index] for index in changes.removed_buffers}
    swapped_pins = {"/".join(pin) for pin, now in changes.reconnected.items() if now.was != pin[1]}

    lost = set()
    for kind, arguments in _QUERY.findall(read_text(source).replace("\\\n", " ").replace("\\", "")):
        names = set(_NAME.findall(arguments))
        if kind == "pins":
            lost |= {name for name in names if name in swapped_pins or name.rpartition("/")[0] in gone_cells}
        else:
            lost |= names & (gone_cells if kind == "cells" else gone_nets)
    if lost:
        raise LeftOut(
            f"it names {some_of(sorted(lost), 3)}, which edits changed", "run again with it as a further --sdc"
        )
