"""All that is in the way of a change: the design's shapes, and those of the changes made so far."""

from functools import cached_property
from hashlib import blake2b
from itertools import accumulate

from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import faults
from repeaterflow.drc.index import INSIDES, Addition, ShapeIndex
from repeaterflow.drc.rules import reach, rule_table
from repeaterflow.drc.shapes import Longs, Metal
from repeaterflow.model.technology import Macro, Rect
from repeaterflow.placement.sites import Sites

NO_NET = -2


class Obstacles:
    def __init__(self, sites: Sites) -> None:
        self.sites, self.design = sites, sites.design
        self.metal = Metal(self.design)
        self.rules = rule_table(self.design.tech)
        self._reach = list(accumulate(map(reach, self.design.tech.layers), max))

    @cached_property
    def index(self) -> ShapeIndex:
        return ShapeIndex(self.design, self.metal, self.sites.row_height)

    def reach(self, top_layer: int) -> int:
        return max(self._reach[top_layer], self.index.widest_margin)

    def around(self, box: Rect, net: int, hidden_pins: list[tuple[int, int]], fillers: list[int]) -> Longs:
        return self.index.window(box, net, hidden_pins + [(filler, INSIDES) for filler in fillers])

    def clears(self, macro: Macro, x: int, y: int, orient: int) -> bool:
        """Whether a cell's pins and obstructions keep away from the wiring that crosses its place."""
        rows = s.as_array(s.cell_rows(macro, x, y, orient))
        box = self._seen((x, y, x + macro.width, y + macro.height), rows)
        return not faults(self.rules, rows, self.index.window(box, NO_NET, []), box)

    def additions(self, net: int, edition: int, rows: Longs, boxes: list[Rect]) -> list[Addition]:
        """The new pieces get owners of their own: the old wire stays in the index, and must not hide their ends."""
        rows, is_piece = rows.copy(), rows[:, s.OWNER] < s.NOBODY
        first = len(self.design.nets) + (net << 32) + (edition << 20)  # so that any process gets the same
        rows[is_piece, s.OWNER] = first + s.piece_owner(0) - rows[is_piece, s.OWNER]
        found = []
        for key, box in enumerate(boxes, first):
            own = rows[s.touching(rows, box)]
            digest = blake2b(own.tobytes() + repr((key, box)).encode(), digest_size=16).digest()
            found.append(Addition(key, net, first, box, own, digest, self._digests_near(self._seen(box, own))))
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
        now, before = self.index.window(seen, addition.net, []), self.index.original(seen, addition.net, [])
        rows = addition.rows.copy()
        is_piece = rows[:, s.OWNER] > s.NOBODY
        rows[is_piece, s.OWNER] = s.piece_owner(0) - (rows[is_piece, s.OWNER] - addition.first_owner)
        found = faults(self.rules, rows, now, addition.box)
        old = faults(self.rules, rows, before, addition.box) if found else []
        return all(any(fault.lies_in(other) for other in old) for fault in found)
