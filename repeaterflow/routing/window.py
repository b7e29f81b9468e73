"""The obstacles around one change: checks the net there, and patches what a patch can mend."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from repeaterflow.drc import clash
from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import Fault, faults, small_islands
from repeaterflow.drc.holes import small_holes
from repeaterflow.drc.shapes import Longs, ShapeRow
from repeaterflow.model.design import LAYER, PATCH, Y2
from repeaterflow.model.technology import Rect
from repeaterflow.routing.net_shapes import NetShapes

PATCH_ROUNDS = 3
CHECKED_PITCHES = 4  # around all that changed


class Window:
    def __init__(
        self,
        shapes: NetShapes,
        rules: Longs,
        box: Rect,
        nodes: list[int],
        around: Longs,
        before: Callable[[], tuple[Longs, Longs]],
    ) -> None:
        """Faults count within `box`, and `nodes` are the net's there.

        `before` gives the net's shapes and those around it as they were; the faults among these are excused.
        """
        self.shapes = shapes
        self.rules = rules
        self.box = box
        self.nodes = nodes
        self.around = around
        self.tech = shapes.metal.design.tech
        self._first_new = len(shapes.tree.parent)
        self._before = before
        self._rows = -1, around  # the net's, with the version of the tree that they are of

    def rows(self) -> Longs:
        tree = self.shapes.tree
        if self._rows[0] != tree.version:
            self._rows = tree.version, self.shapes.rows([*self.nodes, *range(self._first_new, len(tree.parent))])
        return self._rows[1]

    @cached_property
    def _old_faults(self) -> list[Fault]:
        rows, around = self._before()
        small = [_area_fault(group) for group, _ in small_islands(self.rules, rows, self.box)]
        return self._faults(rows, around) + small

    def _faults(self, rows: Longs, around: Longs) -> list[Fault]:
        return faults(self.rules, rows, around, self.box) + small_holes(self.tech.layers, rows, self.box)

    def is_new(self, fault: Fault) -> bool:
        if fault.rule in (clash.AREA, clash.HOLE):
            return not any(fault[:3] == old[:3] for old in self._old_faults)
        return not any(fault.lies_in(old) for old in self._old_faults)

    def mend_areas(self, piece: int) -> Fault | None:
        """Lengthens the piece's polygons that are too small; returns the first for which there is no room."""
        for group, lack in small_islands(self.rules, self.rows(), self.box):
            fault = _area_fault(group)
            is_stub = max(row[s.NODE] for row in group) >= self._first_new
            if group[0][s.OWNER] != s.piece_owner(piece) or not (is_stub or self.is_new(fault)):
                continue
            if not self._extend(fault, group, lack):
                return fault
        return None

    def _extend(self, fault: Fault, polygon: list[ShapeRow], lack: int) -> bool:
        node = self._node_on(fault.layer, polygon)
        if node < 0:
            return False
        around = np.concatenate([self.rows(), self.around])
        around = around[around[:, s.LAYER] == fault.layer]
        for rect in self._extensions(node, fault, polygon, lack):
            patch = s.as_array([(fault.layer, *rect, *polygon[0][s.OWNER :])])
            if self._is_in_die(rect) and not faults(self.rules, patch, around, self.box):
                self._add_patch(node, fault.layer, rect)
                return True
        return False

    def first_fault(self) -> Fault | None:
        """Fills the notches between the net's own shapes, and returns a new violation if one remains."""
        for rounds_left in range(PATCH_ROUNDS, -1, -1):
            rows = self.rows()
            found = [fault for fault in self._faults(rows, self.around) if self.is_new(fault)]
            if not found:
                return None
            if rounds_left and any(self._drop_patch(fault) for fault in found if fault.rule == clash.NECK):
                continue
            notches = {fault[1:3]: self._node_to_fill(fault, rows) for fault in found if fault.rule == clash.NOTCH}
            patches = [(node, *notch) for notch, node in notches.items() if node >= 0]
            if not patches or not rounds_left or any(fault.rule == clash.SHORT for fault in found):
                break
            for patch in patches:
                self._add_patch(*patch)
        return found[0]

    def _drop_patch(self, neck: Fault) -> bool:
        """One that filled a notch is left sticking out once the vias on either side of it have gone."""
        tree = self.shapes.tree
        node = self.rows().item(neck.shapes[0], s.NODE)
        kept = tuple(row for row in tree.patches[node] if row[LAYER : Y2 + 1] != (neck.layer, *neck.box))
        if is_patch := len(kept) < len(tree.patches[node]):
            tree.set(tree.patches, node, kept)
        return is_patch

    def _node_to_fill(self, notch: Fault, rows: Longs) -> int:
        """Where a patch for the notch would hang; -1 unless its two sides face each other and are joined already."""
        a, b = pair = [tuple(rows[i].tolist()) for i in notch.shapes]
        run = max(min(a[s.X2 + axis], b[s.X2 + axis]) - max(a[s.X1 + axis], b[s.X1 + axis]) for axis in (0, 1))
        bridged = (s.touching(rows, s.grown(notch.box, -1)) & (rows[:, s.LAYER] == notch.layer)).any()
        return self._node_on(notch.layer, pair) if run > 0 and bridged else -1

    def _node_on(self, layer: int, rows: list[ShapeRow]) -> int:
        """A point of the route on `layer`, at one of the shapes, for a patch to hang on."""
        tree = self.shapes.tree
        ends = [end for row in rows if row[s.KIND] == s.ROUTED for end in (row[s.NODE], tree.parent[row[s.NODE]])]
        usable = [end for end in ends if end >= 0 and tree.layer[end] == layer and tree.pin[end] is None]
        x1, y1, x2, y2 = _bounds(rows)
        return next((end for end in usable if x1 <= tree.x[end] <= x2 and y1 <= tree.y[end] <= y2), -1)

    def _extensions(self, node: int, fault: Fault, rows: list[ShapeRow], lack: int) -> Iterator[Rect]:
        """Wire along the track through `node` that adds the lacking area: to one side, the other, or both."""
        tree = self.shapes.tree
        layer = self.tech.layers[fault.layer]
        grid = max(self.tech.grid, 1)
        axis, middle = (0, tree.y[node]) if layer.horizontal else (1, tree.x[node])
        half = layer.width // 2
        on_track = [row for row in rows if row[s.Y1 - axis] < middle + half and middle - half < row[s.Y2 - axis]]
        low, high = min(row[s.X1 + axis] for row in on_track), max(row[s.X2 + axis] for row in on_track)
        steps = -(-lack // (2 * half * grid))
        for before in (steps // 2, 0, steps):
            start, end = low - before * grid, high + (steps - before) * grid
            yield (middle - half, start, middle + half, end) if axis else (start, middle - half, end, middle + half)

    def _is_in_die(self, rect: Rect) -> bool:
        return s.bounds([rect, self.shapes.metal.design.die]) == self.shapes.metal.design.die

    def _add_patch(self, node: int, layer: int, rect: Rect) -> None:
        tree = self.shapes.tree
        row = (self.shapes.net, PATCH, layer, *rect, 0, tree.x[node], tree.y[node], -1, 0)
        tree.set(tree.patches, node, (*tree.patches[node], row))


def _bounds(rows: list[ShapeRow]) -> Rect:
    return s.bounds([(row[s.X1], row[s.Y1], row[s.X2], row[s.Y2]) for row in rows])


def _area_fault(group: list[ShapeRow]) -> Fault:
    return Fault(clash.AREA, group[0][s.LAYER], _bounds(group), ())
