"""The edit that gives a cell another master with the same pins, at or near its place."""

from dataclasses import dataclass, replace

from repeaterflow.editing.draft import Draft, Placement, Refusal
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.room.candidates import RoomRequest
from repeaterflow.editing.room.legalise import legalise


@dataclass(frozen=True)
class ResizeCell:
    name: str
    master: str
    avoid: tuple[Placement, ...] = ()  # places that failed a check

    def draft(self, layout: Layout) -> Draft | Refusal:
        if reason := layout.why_fixed(self.name) or self._why_unfit(layout):
            return Refusal(reason, cell=self.name)
        old = layout.floor.placement(self.name)
        macro = layout.design.tech.macros[self.master]
        assert old
        x1, y, x2, _ = old.seat.box
        request = RoomRequest(layout, self.name, macro, (x1, x2), y, layout.zone_of(old))
        return legalise(request, accepts=lambda cell: cell not in self.avoid)

    def cured(self, layout: Layout, draft: Draft, refusal: Refusal) -> "ResizeCell | Refusal":
        failed = draft.cells[self.name]
        if refusal.antennas or not failed:
            return replace(refusal, cell=self.name)
        return replace(self, avoid=(*self.avoid, failed))

    def _why_unfit(self, layout: Layout) -> str:
        old = layout.macro(self.name)
        macro = layout.design.tech.macros.get(self.master)
        if macro is None or macro.pins.keys() != old.pins.keys():
            return f"the LEF has no such cell with the same pins: {self.master}"
        if macro is old:
            return f"it is that cell already: {self.master}"
        library = layout.circuit.library
        if self.master not in library.equivalent_names(old.name):
            return f"the cell has another function: {self.master}"
        if (cell := library.cell(self.master)) and cell.dont_touch:
            return f"it is marked don't touch: {self.master}, in the Liberty file"
        return "" if layout.can_seat(macro) else f"the cell does not suit the rows: {self.master}"
