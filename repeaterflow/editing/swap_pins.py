"""The edit that has equivalent inputs of a gate trade their nets. The gate stays where it is."""

from dataclasses import dataclass, replace

from repeaterflow.editing.draft import Draft, Refusal
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.rewiring import Rewiring
from repeaterflow.formats.liberty.symmetry import Swap, swaps_of
from repeaterflow.model.design import Pin
from repeaterflow.model.route import UnusableNet


@dataclass(frozen=True)
class SwapPins:
    name: str
    pairs: Swap

    @property
    def partners(self) -> dict[Pin, Pin]:
        """For each pin, the one that its signal goes to."""
        names = dict(self.pairs) | {second: first for first, second in self.pairs}
        return {(self.name, old): (self.name, new) for old, new in names.items()}

    def draft(self, layout: Layout) -> Draft | Refusal:
        if reason := self.why_not(layout):
            return Refusal(reason, cell=self.name)
        rewiring = Rewiring(layout)
        try:
            rewiring.hand_over(self.partners)
            return rewiring.finish()
        except UnusableNet as obstacle:
            return Refusal(str(obstacle), cell=self.name)

    def cured(self, layout: Layout, draft: Draft, refusal: Refusal) -> Refusal:
        return replace(refusal, cell=self.name)

    def why_not(self, layout: Layout) -> str:
        if reason := layout.why_not_reconnected(self.name):
            return reason
        cell = layout.circuit.library.cell(layout.macro(self.name).name)
        if cell is None or self.pairs not in swaps_of(cell):
            return f"the pins are not equivalent: of {self.name}"
        for pin, partner in self.partners.items():
            net = layout.net_of(pin)
            if net < 0:
                return f"a pin of it is on no net: {self.name}"
            if net == layout.net_of(partner):
                return f"the pins are on one net: of {self.name}"
            # A clock, a constant or a bus may rely on more than the logic function of the pin that it is on.
            if reason := layout.circuit.links.obstacle[net]:
                return reason
        return ""
