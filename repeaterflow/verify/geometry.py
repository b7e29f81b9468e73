"""What the checks of the GDS share, each part made once and when it is first needed."""

from functools import cached_property

from repeaterflow.verify.layouts import Layouts
from repeaterflow.verify.lvs.intent import intent_of
from repeaterflow.verify.lvs.metal import Metal
from repeaterflow.verify.lvs.side import Side
from repeaterflow.verify.masks import Stack, metal_stack
from repeaterflow.verify.outcome import Unfinished
from repeaterflow.verify.subject import Subject

# With more of the input amiss than this, its faults would hide any new one.
MOST_AMISS = 0.5


class Geometry:
    def __init__(self, subject: Subject) -> None:
        self.subject = subject

    @cached_property
    def stack(self) -> Stack:
        return metal_stack(self.subject)

    @cached_property
    def layouts(self) -> Layouts:
        return Layouts(self.subject.gds_before, self.subject.gds_after, self.subject.before.name)

    @cached_property
    def metals(self) -> tuple[Metal, Metal]:
        """Before and after."""
        before = Metal(self.layouts.before, self.subject.before, self.stack)
        if len(before.cells.placed) < MOST_AMISS * len(self.subject.before.instances.names):
            raise Unfinished("most cells of the input's DEF are not in its GDS, which is flattened or another layout")
        if len(before.bare_pins) > MOST_AMISS * (len(before.bare_pins) + len(before.pieces)):
            raise Unfinished("most pins of the input have no metal, so the layer map is not that of its GDS")
        return before, Metal(self.layouts.after, self.subject.after, self.stack)

    @cached_property
    def sides(self) -> list[tuple[Side, Side]]:
        """Before and after, for each netlist."""
        subject = self.subject
        old_metal, new_metal = self.metals
        sides = []
        for pair in subject.netlists:
            before = Side(subject.before, old_metal, intent_of(subject.before, pair.before))
            after = Side(subject.after, new_metal, intent_of(subject.after, pair.after))
            wired = [net for net, pieces in before.pins_by_net.items() if sum(map(len, pieces.values())) > 1]
            if len(set(before.open_nets).union(*before.shorts.values())) > MOST_AMISS * len(wired):
                raise Unfinished("most nets of the input are open or shorted; check its netlist and the layer map")
            sides.append((before, after))
        return sides
