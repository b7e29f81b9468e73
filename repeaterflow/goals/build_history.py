"""What the tries at building one net's repeaters have shown."""

from dataclasses import dataclass, field

import numpy as np

from repeaterflow.model.design import Ints
from repeaterflow.model.rc_tree import NO_GATE
from repeaterflow.placement.rows import Flags

UNFIT_AFTER = 3  # failures of a cell that has gone in nowhere


@dataclass
class BuildHistory:
    failed: set[int] = field(default_factory=set)  # places
    wired: dict[int, int] = field(default_factory=dict)  # by place: the last cell that went in there
    failed_cells: list[int] = field(default_factory=list)  # one for each failure

    def add(self, choice: Ints, blamed: list[int], failed: set[int]) -> None:
        """One more try. All of its cells went in but those at `blamed`, which rule out the places `failed`."""
        self.failed |= failed
        self.failed_cells += choice[blamed].tolist()
        for node in np.flatnonzero(choice != NO_GATE).tolist():
            if node not in blamed:
                self.wired[node] = int(choice[node])

    def ruled_out(self, places: Ints, widths: Ints, *, only_wired: bool) -> Flags:
        """By place and cell. With `only_wired`, also all cells that are wider than what has gone in at the place."""
        found = np.zeros((len(places), len(widths)), bool)
        found[np.searchsorted(places, list(self.failed))] = True
        never_wired = set(self.failed_cells).difference(self.wired.values())
        found[:, [cell for cell in never_wired if self.failed_cells.count(cell) >= UNFIT_AFTER]] = True
        if only_wired:
            widest = np.zeros(len(places), int)
            widest[np.searchsorted(places, list(self.wired))] = widths[list(self.wired.values())]
            found |= widths > widest[:, None]
        return found
