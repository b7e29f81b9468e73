"""The edit RemoveBuffer."""

from dataclasses import dataclass

from repeaterflow.editing.edit import Draft, Refusal
from repeaterflow.editing.layout import Layout


@dataclass(frozen=True)
class RemoveBuffer:
    name: str

    def draft(self, layout: Layout) -> Draft | Refusal:
        return Refusal(layout.why_fixed(self.name) or "no free site near the cell", cell=self.name)

    def cured(self, layout: Layout, draft: Draft, refusal: Refusal) -> Refusal:
        return refusal
