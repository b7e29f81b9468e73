"""The nets and cells that edits have drawn anew. They stand in for the design's own, which the index then hides."""

from collections.abc import Container, Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from repeaterflow.drc import shapes as s
from repeaterflow.drc.shapes import Longs
from repeaterflow.model.design import Pin, placed_shapes
from repeaterflow.model.technology import Macro, Rect

Subject = int | str  # a net by its index, or a cell by its name
Bin = tuple[int, int]


class Drawn(NamedTuple):
    """All the shapes of a net's wiring, or of a cell."""

    rows: Longs
    pins: tuple[str, ...] = ()  # a cell's; the NODE of a row is the number of its pin, or -1

    def without(self, pins: Iterable[str]) -> Longs:
        rows = self.rows
        for pin in pins:
            rows = rows[rows[:, s.NODE] != self.pins.index(pin)]
        return rows

    def moved(self, x: int, y: int) -> "Drawn":
        rows = self.rows.copy()
        rows[:, s.X1 : s.Y2 + 1] += (x, y, x, y)
        return Drawn(rows, self.pins)


NOTHING = Drawn(s.as_array([]))


def drawn_cell(macro: Macro, orient: int) -> Drawn:
    """At the origin."""
    groups = [(s.CELL, -1, macro.obstructions)]
    groups += [(s.SUPPLY_PIN if pin.is_supply else s.CELL, i, pin.shapes) for i, pin in enumerate(macro.pins.values())]
    rows: list[s.ShapeRow] = [
        (*shape, s.NOBODY, kind, macro.spacings.get(upright, 0), s.UNKNOWN, number)
        for kind, number, shapes in groups
        for upright, shape in zip(shapes, placed_shapes(shapes, macro, 0, 0, orient))
    ]
    return Drawn(s.as_array(rows), tuple(macro.pins))


def rows_in(box: Rect, drawings: Iterable[tuple[Subject, Drawn]], hidden: list[Pin]) -> Longs:
    cells = {cell for cell, _ in hidden}
    parts = [
        drawn.without(pin for cell, pin in hidden if cell == key) if key in cells and drawn.pins else drawn.rows
        for key, drawn in drawings
    ]
    rows = np.concatenate([NOTHING.rows, *parts])
    return rows[s.touching(rows, box)]


def bins_of(box: Rect, size: int) -> Iterable[Bin]:
    return product(range(box[0] // size, box[2] // size + 1), range(box[1] // size, box[3] // size + 1))


class Redrawn:
    """Each subject has a stack of drawings, of which the top one counts."""

    def __init__(self, bin_size: int) -> None:
        self._size = bin_size
        self._stacks: dict[Subject, list[tuple[Drawn, set[Bin]]]] = {}
        self._bins: dict[Bin, set[Subject]] = {}

    def __bool__(self) -> bool:
        return bool(self._stacks)

    def push(self, key: Subject, drawn: Drawn) -> None:
        self._list(key, False)
        spans = set(map(tuple, (drawn.rows[:, s.X1 : s.Y2 + 1] // self._size).tolist()))
        self._stacks.setdefault(key, []).append((drawn, {each for span in spans for each in bins_of(span, 1)}))
        self._list(key, True)

    def pop(self, key: Subject) -> None:
        self._list(key, False)
        self._stacks[key].pop()
        if not self._stacks[key]:
            del self._stacks[key]
        self._list(key, True)

    def near(self, box: Rect, without: Container[Subject]) -> list[tuple[Subject, Drawn]]:
        """In an order that does not depend on that of the edits."""
        keys = {key for each in bins_of(box, self._size) for key in self._bins.get(each, ())}
        return [(key, self._stacks[key][-1][0]) for key in sorted(keys, key=repr) if key not in without]

    def _list(self, key: Subject, is_there: bool) -> None:
        for each in self._stacks[key][-1][1] if key in self._stacks else ():
            members = self._bins.setdefault(each, set())
            (members.add if is_there else members.discard)(key)
