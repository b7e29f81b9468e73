"""What an edit is."""

from typing import Protocol

from repeaterflow.editing.draft import Draft, Refusal
from repeaterflow.editing.layout import Layout

__all__ = ["Edit", "Refusal"]


class Edit(Protocol):
    """A small value that says what to change."""

    def draft(self, layout: Layout) -> Draft | Refusal:
        """Places and wires it on the layout as that stands, and leaves the layout as it was."""

    def cured(self, layout: Layout, draft: Draft, refusal: Refusal) -> "Edit | Refusal":
        """After the journal's checks have refused its draft: an edit that may pass them, or the last word."""
