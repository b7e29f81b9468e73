"""The top cell while it is changed: the elements that go, and the bytes that come."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from repeaterflow.final.gds.drawn import Member
from repeaterflow.formats.gds import records as gds
from repeaterflow.formats.gds.elements import ElementTable
from repeaterflow.formats.gds.records import Coordinates, Grid


@dataclass
class TopCell:
    name: str
    table: ElementTable
    grid: Grid
    removed: set[Member] = field(default_factory=set)
    added: list[bytes] = field(default_factory=list)
    newly_placed: set[str] = field(default_factory=set)  # the cells that `added` places
    notes: list[str] = field(default_factory=list)  # what the user must look at

    def splices(self) -> tuple[list[tuple[int, int, bytes]], set[str]]:
        """Each (start, end, replacement) in the file, and the cells that the top cell places afterwards."""
        members_of = defaultdict(list)
        for index, member in sorted(self.removed):
            members_of[index].append(member)
        placed = {cell for index, cell in enumerate(self.table.cells) if index not in members_of}
        splices = []
        for index, members in members_of.items():
            element = self.table.element(index)
            rest = b""
            if element.kind == gds.AREF:
                rest = gds.copies(element.fields, np.delete(element.origins(), members, axis=0))
            if rest:
                placed.add(element.cell)
            splices.append((*element.span, rest))
        before_end = self.table.file.spans[self.name][1] - len(gds.record(gds.ENDSTR))
        splices.append((before_end, before_end, b"".join(self.added)))
        return splices, (placed | self.newly_placed) - {""}

    def place_text(self, rect: Coordinates) -> str:
        x_um, y_um = rect[:2] / self.grid.units_per_um
        return f"({x_um:g}, {y_um:g}) um"
