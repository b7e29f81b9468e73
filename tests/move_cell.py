"""The edit that moves a cell, and joins its pins to their wires again."""

from dataclasses import dataclass, replace

from repeaterflow.editing.draft import Draft, Placement, Refusal
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.room.candidates import RoomRequest
from repeaterflow.editing.room.legalise import legalise
from repeaterflow.placement.sites import SEARCH_ROWS


@dataclass(frozen=True)
class MoveCell:
    name: str
    x: int  # its lower left corner is to be here, or as near as can be
    y: int
    avoid: tuple[Placement, ...] = ()  # places that failed a check

    def draft(self, layout: Layout) -> Draft | Refusal:
        if reason := layout.why_not_moved(self.name):
            return Refusal(reason, cell=self.name)
        old, macro = layout.floor.placement(self.name), layout.macro(self.name)
        assert old
        request = RoomRequest(layout, self.name, macro, (self.x, self.x + macro.width), self.y, layout.zone_of(old))
        if (far := request.distance_rows(old)) > SEARCH_ROWS[-1]:
            return Refusal("it is too far for stubs", cell=self.name)
        return legalise(request, accepts=lambda cell: cell not in self.avoid and request.distance_rows(cell) < far)

    def cured(self, layout: Layout, draft: Draft, refusal: Refusal) -> "MoveCell | Refusal":
        failed = draft.cells[self.name]
        if refusal.antennas or not failed:
            return replace(refusal, cell=self.name)
        return replace(self, avoid=(*self.avoid, failed))
