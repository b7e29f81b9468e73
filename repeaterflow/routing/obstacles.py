"""All that is in the way of a change: the design's shapes, and those of the changes made so far."""

from collections.abc import Collection
from functools import cache, cached_property
from hashlib import blake2b
from itertools import accumulate

import numpy as np

from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import faults
from repeaterflow.drc.index import ALL_LAYERS, INSIDES, Addition, ShapeIndex
from repeaterflow.drc.redrawn import Drawn, Redrawn, Subject, drawn_cell, rows_in
from repeaterflow.drc.rules import reach, rule_table
from repeaterflow.drc.shapes import Longs, Metal
from repeaterflow.model.design import Pin
from repeaterflow.model.technology import Macro, Rect
from repeaterflow.placement.sites import Sites

NO_NET = -2


class Obstacles:
    """A change either only adds to the index, so that all that it takes away stays in the way of others and can always
    be put back; or it draws its nets and cells anew, and so frees their room.
    """

    def __init__(self, sites: Sites) -> None:
        self.sites = sites
        self.design = sites.design
        self.metal = Metal(self.design)
        self.rules = rule_table(self.design.tech)
        self._reach = list(accumulate(map(reach, self.design.tech.layers), max))
        self._cell = cache(lambda master, orient: drawn_cell(self.design.tech.macros[master], orient))

    @cached_property
    def index(self) -> ShapeIndex:
        return ShapeIndex(self.design, self.metal, self.sites.row_height)

    @cached_property
    def redrawn(self) -> Redrawn:
        return Redrawn(self.index.bin_size)

    def release_memory(self) -> None:
        """For work that needs much memory and no obstacles. They come back when they are asked for."""
        if "index" in vars(self):
            self.index.release_memory()

    def reach(self, top_layer: int) -> int:
        return max(self._reach[top_layer], self.index.widest_margin)

    def seen_from(self, box: Rect) -> Rect:
        """All that can matter to a shape in `box` touches this."""
        return s.grown(box, self.reach(-1))

    def cell(self, master: str, x: int, y: int, orient: int) -> Drawn:
        return self._cell(master, orient).moved(x, y)

    def around(
        self,
        box: Rect,
        net: int,
        pins: list[Pin],
        fillers: list[int],
        without: Collection[Subject] = (),
        top: int = ALL_LAYERS,
    ) -> Longs:
        """All but `net`, some pins and fillers, and the subjects `without`. What is above `top` may be left out."""
        cells = self.design.instances
        hidden = [
            (cells.index[name], list(cells.macro_of(name).pins).index(pin))
            for name, pin in pins
            if name in cells.index and pin in cells.macro_of(name).pins
        ]
        gone = [cells.index[key] for key in without if isinstance(key, str) and key in cells.index]
        rows = self.index.window(box, net, hidden + [(cell, INSIDES) for cell in fillers + gone], top)
        for key in without:
            if isinstance(key, int) and key != net:
                rows = rows[rows[:, s.OWNER] != key]
        if self.redrawn and (near := self.redrawn.near(box, {net, *without})):
            rows = np.concatenate([rows, rows_in(box, near, pins)])
        return rows

    def draw(self, after: dict[Subject, Drawn], fillers: list[int]) -> None:
        self._hide([*after], fillers, 1)
        for key, drawn in after.items():
            self.redrawn.push(key, drawn)

    def undraw(self, after: dict[Subject, Drawn], fillers: list[int]) -> None:
        self._hide([*after], fillers, -1)
        for key in after:
            self.redrawn.pop(key)

    def _hide(self, subjects: list[Subject], fillers: list[int], by: int) -> None:
        index = self.design.instances.index
        self.index.gone_nets[[key for key in subjects if isinstance(key, int)]] += by
        self.index.gone_cells[fillers + [index[key] for key in subjects if isinstance(key, str) and key in index]] += by

    def clears(self, macro: Macro, x: int, y: int, orient: int) -> bool:
        """Whether a cell's pins and obstructions keep away from the wiring that crosses its place."""
        rows = s.as_array(s.cell_rows(macro, x, y, orient))
        box = self._seen((x, y, x + macro.width, y + macro.height), rows)
        return not faults(self.rules, rows, self.around(box, NO_NET, [], []), box)

    def additions(self, net: int, edition: int, rows: Longs, boxes: list[Rect]) -> list[Addition]:
        """The new pieces get owners of their own: the old wire stays in the index, and must not hide their ends."""
        rows = rows.copy()
        is_piece = rows[:, s.OWNER] < s.NOBODY
        first = len(self.design.nets) + (net << 32) + (edition << 20)  # so that any process gets the same
        rows[is_piece, s.OWNER] = first + s.piece_owner(0) - rows[is_piece, s.OWNER]
        found = []
        for key, box in enumerate(boxes, first):
            inside = rows[s.touching(rows, box)]
            digest = blake2b(inside.tobytes() + repr((key, box)).encode(), digest_size=16).digest()
            built_beside = self._digests_near(self._seen(box, inside))
            found.append(Addition(key, net, first, box, inside, digest, built_beside))
        return found

    def _seen(self, box: Rect, rows: Longs) -> Rect:
        return s.grown(box, self.reach(int(rows[:, s.LAYER].max(initial=0))))

    def _digests_near(self, box: Rect) -> frozenset[bytes]:
        return frozenset(addition.digest for addition in self.index.added_near(box))

    def still_fits(self, addition: Addition) -> bool:
        """Whether it clashes with nothing that was added while it was out."""
        seen = self._seen(addition.box, addition.rows)
        if self._digests_near(seen) <= addition.built_beside:
            return True
        rows = addition.rows.copy()
        is_piece = rows[:, s.OWNER] > s.NOBODY
        rows[is_piece, s.OWNER] = s.piece_owner(0) - (rows[is_piece, s.OWNER] - addition.first_owner)
        found = faults(self.rules, rows, self.index.window(seen, addition.net, []), addition.box)
        if not found:
            return True
        old = faults(self.rules, rows, self.index.original(seen, addition.net, []), addition.box)
        return all(any(fault.lies_in(other) for other in old) for fault in found)
