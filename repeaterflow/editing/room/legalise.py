"""Legalises one cell in routed rows: gives it the place that disturbs the fewest nets, of those that can be wired.

The method is a best-first search with lazy costs. A candidate waits in a heap under a lower bound of its cost, and is
looked at more closely only while it is the cheapest. There are four steps, each dearer than the one before: listing a
kind of candidates, finding the pins that leave their wire, finding the wires in the way, and rewiring. Rewiring takes
most of the time, so `effort.PLACEMENTS` and `effort.EDIT_STEPS` bound it.
"""

from collections.abc import Callable, Iterator
from functools import partial
from heapq import heappop, heappush
from itertools import count

from repeaterflow import effort
from repeaterflow.editing.draft import Draft, Placement, Refusal
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.rewiring import Rewiring
from repeaterflow.editing.room.candidates import FAR_SPOTS, NEAR_SPOTS, Cells, RoomRequest
from repeaterflow.editing.room.landing import Landing, Landings
from repeaterflow.model.route import UnusableNet

NO_ROOM = "no room near the cell"
# What a place costs, in pins that need a new stub.
MOVED_WIRE = 1.5
COVERED_PIN = 1.5  # its stub will have to move a wire
PUSHED_CELL = 0.5
ROW_AWAY = 0.7
LEAST_PUSH = 2.5

Connect = Callable[[Rewiring, Placement], None]


def legalise(
    request: RoomRequest,
    base: Draft | None = None,
    connect: Connect | None = None,
    accepts: Callable[[Placement], bool] = lambda cell: True,
) -> Draft | Refusal:
    """`base` is what the same edit has done so far. `connect` puts a new cell's pins on their nets."""
    return _Search(request, base, connect, accepts).run()


class _Search:
    def __init__(
        self, request: RoomRequest, base: Draft | None, connect: Connect | None, accepts: Callable[[Placement], bool]
    ) -> None:
        self.request = request
        self.layout: Layout = request.layout
        self.base = base
        self.connect = connect
        self.accepts = accepts
        self.earlier_cells = base.cells if base else {}
        self.landings = Landings(Rewiring(self.layout, base))
        self.waiting: list[tuple[float, int, Callable[[], Draft | None]]] = []
        self.numbers = count()  # they break ties in the heap
        self.listed: set[tuple[Placement, ...]] = set()
        self.failures: list[str] = []  # of the candidates that were rewired
        self.hindrance = ""  # the first thing that ruled out free sites
        self.work = 0

    def run(self) -> Draft | Refusal:
        request = self.request
        self._wait(0, self._list, request.on_the_spot)
        self._wait(LEAST_PUSH, self._list, request.by_pushing)
        self._wait(LEAST_PUSH + 2 * ROW_AWAY, self._list, request.by_evicting)
        if self.connect or not request.is_tied(request.name):
            # An old cell that leaves its spot loses the wire of all its pins.
            pins = 0 if self.connect else len([pin for pin in request.macro.pins.values() if not pin.is_supply])
            self._wait(pins, self._list, request.on_free_sites)
            self._wait(pins + LEAST_PUSH + ROW_AWAY, self._list, partial(request.by_pushing_at, NEAR_SPOTS))
            self._wait(pins + LEAST_PUSH + 4 * ROW_AWAY, self._list, partial(request.by_pushing_at, FAR_SPOTS))
        while self.waiting and len(self.failures) < effort.PLACEMENTS and self.work < effort.EDIT_STEPS:
            _, _, step = heappop(self.waiting)
            if draft := step():
                return draft
        return Refusal(self._reason(), cell=request.name)

    def _wait(self, cost: float, step: Callable[..., Draft | None], *arguments: object) -> None:
        prepared: Callable[[], Draft | None] = partial(step, *arguments)
        heappush(self.waiting, (cost, next(self.numbers), prepared))

    def _list(self, kind: Callable[[], Iterator[Cells]]) -> None:
        name = self.request.name
        with self.layout.floor.trial({**self.earlier_cells, name: None}):
            candidates = [cells for cells in kind() if self.accepts(cells[name])]
        for cells in candidates:
            if (key := tuple(cells.values())) in self.listed:
                continue
            self.listed.add(key)
            try:
                self._wait(self._cost_of_moves(cells) + len(self.landings.loose_pins(cells)), self._land, cells)
            except UnusableNet as obstacle:
                self._note_hindrance(cells, obstacle)

    def _land(self, cells: Cells) -> None:
        if not self.layout.floor.admits({**self.earlier_cells, **cells}):
            return
        try:
            landing = self.landings.landing(cells)
        except UnusableNet as obstacle:
            self._note_hindrance(cells, obstacle)
            return
        other_nets = set(landing.in_the_way).difference(landing.loose.values())
        if len(other_nets) <= effort.MOVED_WIRES:
            cost = self._cost_of_moves(cells) + len(landing.loose) + MOVED_WIRE * len(other_nets)
            if self.layout.wired:
                cost += COVERED_PIN * self.landings.covered_pins(cells, landing)
            self._wait(cost, self._rewire, cells, landing)

    def _rewire(self, cells: Cells, landing: Landing) -> Draft | None:
        rewiring = Rewiring(self.layout, self.base)
        try:
            if self.connect:
                self.connect(rewiring, cells[self.request.name])
            rewiring.place(cells, landing.loose, landing.in_the_way)
            return rewiring.finish()
        except UnusableNet as obstacle:
            self.failures.append(str(obstacle))
            self.work += rewiring.work
            return None

    def _cost_of_moves(self, cells: Cells) -> float:
        pushed_rows = []
        for name, cell in cells.items():
            if name != self.request.name:
                x, y, _ = self.layout.position(name)
                pushed_rows.append(
                    (abs(cell.seat.box[0] - x) + abs(cell.seat.box[1] - y)) / self.layout.sites.row_height
                )
        rows = self.request.distance_rows(cells[self.request.name]) + sum(pushed_rows)
        return ROW_AWAY * rows + PUSHED_CELL * len(pushed_rows)

    def _note_hindrance(self, cells: Cells, obstacle: UnusableNet) -> None:
        if len(cells) == 1 and not self.hindrance:
            self.hindrance = str(obstacle)

    def _reason(self) -> str:
        if self.failures:
            return self.failures[0]
        return f"{NO_ROOM}: where there is some, {self.hindrance}" if self.hindrance else NO_ROOM
