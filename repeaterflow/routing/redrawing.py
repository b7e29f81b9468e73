"""The metal of a patch that may take old metal away, and how it stands to that of other patches."""

from dataclasses import dataclass

import numpy as np

from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import faults
from repeaterflow.drc.redrawn import Drawn, Subject, rows_in
from repeaterflow.drc.shapes import Longs
from repeaterflow.model.technology import Rect
from repeaterflow.routing.obstacles import NO_NET, Obstacles

Clash = tuple[int, int, Rect]  # rule, layer and place


@dataclass
class Redrawing:
    after: dict[Subject, Drawn]
    fillers: list[int]  # the instances that give way
    boxes: list[Rect]  # all that changed lies in these
    before: Longs  # what the subjects had there
    known: frozenset[Clash] = frozenset()  # those it was built with: wires on their pins, and the input's own faults

    def clashes(self, obstacles: Obstacles, others: Longs | None = None) -> frozenset[Clash]:
        """Those that are not known: with the layout as it stands, or else with `others`."""
        found: set[Clash] = set()
        for box in self.boxes:
            seen = obstacles.seen_from(box)
            if others is None:
                around = obstacles.around(seen, NO_NET, [], self.fillers, self.after)
            else:
                around = others[s.touching(others, seen)]
            if len(around):
                rows = rows_in(seen, self.after.items(), [])
                found.update(fault[:3] for fault in faults(obstacles.rules, rows, around, box) if fault.other >= 0)
        return frozenset(found) - self.known


def redrawing(
    obstacles: Obstacles, before: list[Longs], after: dict[Subject, Drawn], fillers: list[int], boxes: list[Rect]
) -> Redrawing:
    boxes = s.merged(boxes)
    rows = np.concatenate([s.as_array([]), *before])
    rows = rows[np.any([s.touching(rows, box) for box in boxes], axis=0)]
    found = Redrawing(after, fillers, boxes, rows)
    found.known = found.clashes(obstacles)
    return found
