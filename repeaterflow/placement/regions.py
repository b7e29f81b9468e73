"""The DEF's regions and fences: which sites are in each, and which cells belong there."""

import numpy as np

from repeaterflow.model.design import PORT, Pin
from repeaterflow.placement.rows import Flags, Longs, Rows, boxes_of, is_logic, placed_where

OUTSIDE = -1


class Regions:
    """A GUIDE is only a wish, and is left out."""

    def __init__(self, rows: Rows) -> None:
        self.design, instances = rows.design, rows.design.instances
        self._regions = [region for region in self.design.regions if region.kind != "GUIDE" and region.rects]
        self.names = [region.name for region in self._regions]
        self._rects = [np.array(region.rects, np.int64) for region in self._regions]
        self._touched = [rows.spans(rects) for rects in self._rects]
        self._left = [rows.spans(_around(rects, rows.step + rows.height)) for rects in self._rects]
        self.spans = self._touched + self._left
        self._of_instance = np.full(len(instances.names) if self.names else 0, OUTSIDE, np.int32)
        for at, region in enumerate(self._regions):
            self._of_instance[region.members] = at
        # A region with no TYPE may hold other cells too. Flows also write voltage domains so, and keep those pure.
        self.shared: set[int] = set()
        if any(not region.kind for region in self._regions):
            logic = placed_where(instances, [is_logic(macro) for macro in instances.masters])
            sites = rows.under(boxes_of(instances, logic[self._of_instance[logic] == OUTSIDE]))[1]
            met = self.at(sites)[0]
            self.shared = {at for at in np.unique(met[met != OUTSIDE]).tolist() if not self._regions[at].kind}

    def at(self, sites: Longs) -> tuple[Longs, Flags]:
        """Each site's region, and whether it is partly outside that one or also in another."""
        region, on_border = np.full(len(sites), OUTSIDE), np.zeros(len(sites), bool)
        for at, (touched, left) in enumerate(zip(self._touched, self._left)):
            inside = touched.holds(sites)
            on_border |= inside & (left.holds(sites) | (region != OUTSIDE))
            region[inside] = at
        return region, on_border

    def open_to(self, pins: list[Pin]) -> set[int]:
        """Where the repeaters of a signal with these pins may stand."""
        regions = {self._of(pin) for pin in pins} if self.names else {OUTSIDE}
        return regions | self.shared if OUTSIDE in regions else regions

    def _of(self, pin: Pin) -> int:
        """A port is no member of any region, and counts for the one that it lies in."""
        if pin[0] != PORT:
            return int(self._of_instance[self.design.instances.index[pin[0]]])
        for _, x1, y1, x2, y2 in self.design.ports[pin[1]].shapes:
            for at, region in enumerate(self._regions):
                if any(x1 <= c and a <= x2 and y1 <= d and b <= y2 for a, b, c, d in region.rects):
                    return at
        return OUTSIDE


def _around(rects: Longs, margin: int) -> Longs:
    """Boxes that cover all that is within `margin` of the rectangles and in none of them."""
    xs, ys = (np.unique(rects[:, axis::2]) for axis in (0, 1))
    xs, ys = (np.concatenate([cuts[:1] - margin, cuts, cuts[-1:] + margin]) for cuts in (xs, ys))
    outside = np.ones((len(xs) - 1, len(ys) - 1), bool)
    for x1, y1, x2, y2 in rects.tolist():
        outside[xs.searchsorted(x1) : xs.searchsorted(x2), ys.searchsorted(y1) : ys.searchsorted(y2)] = False
    i, j = np.nonzero(outside)
    return np.stack([xs[i], ys[j], xs[i + 1], ys[j + 1]], axis=1)
