"""CELLEDGESPACINGTABLE: cells whose facing edges have certain types keep a gap, whatever stands between them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from repeaterflow.model.design import FN, S
from repeaterflow.model.technology import Macro
from repeaterflow.placement.rows import Rows, boxes_of, is_core, placed_where

EdgeTypes = tuple[frozenset[str], frozenset[str]]  # left and right, as placed


class CellInRow(NamedTuple):
    """A cell in a row."""

    y: int
    left: int
    right: int
    types: EdgeTypes


def cell_in_row(macro: Macro, x: int, y: int, orient: int) -> CellInRow:
    left, right = macro.edge_types
    return CellInRow(y, x, x + macro.width, (right, left) if orient in (FN, S) else (left, right))


class Edges:
    def __init__(self, rows: Rows) -> None:
        self.tech, self.instances = rows.design.tech, rows.design.instances
        self.reach = max(self.tech.edge_spacing.values(), default=0)
        masters = self.instances.masters
        cells = placed_where(self.instances, [self.reach > 0 and is_core(macro) for macro in masters])
        boxes = boxes_of(self.instances, cells)
        box, first, _ = rows.under(boxes)
        keys = (rows.y[rows.row_of(first)] << 33) + boxes[box, 0]
        order = np.argsort(keys)
        self._keys, self._cells = keys[order], cells[box][order]
        self._widest = max((macro.width for macro in masters if is_core(macro)), default=0)
        self._new: dict[int, set[CellInRow]] = {}  # by y
        self.vacated: set[int] = set()  # the instances that have left their places

    def add(self, cell: CellInRow) -> None:
        self._new.setdefault(cell.y, set()).add(cell)

    def remove(self, cell: CellInRow) -> None:
        self._new.get(cell.y, set()).discard(cell)

    def allows(self, cell: CellInRow, gone: Iterable[int] = ()) -> bool:
        """Whether it keeps its gaps from the new cells, and from the old ones but for the instances that are `gone`."""
        if not self.reach:
            return True
        ends = (cell.y << 33) + np.array([cell.left - self.reach - self._widest, cell.right + self.reach])
        near, instances = set(self._cells[slice(*self._keys.searchsorted(ends))].tolist()), self.instances
        old = [
            cell_in_row(instances.masters[instances.master[i]], instances.x.item(i), cell.y, instances.orient.item(i))
            for i in near.difference(gone) - self.vacated
        ]
        return all(self._keep_apart(cell, other) for other in (*old, *self._new.get(cell.y, ())))

    def is_harmless(self, macro: Macro, others: Iterable[Macro]) -> bool:
        """Whether it may abut any of `others`, either way round."""
        theirs = {types for other in others for types in other.edge_types} if self.reach else ()
        return not any(self.tech.edge_gap(side, types) for side in macro.edge_types for types in theirs)

    def _keep_apart(self, one: CellInRow, other: CellInRow) -> bool:
        left, right = (one, other) if one.left < other.left else (other, one)
        gap = right.left - left.right
        return gap >= self.reach or gap >= self.tech.edge_gap(left.types[1], right.types[0])
