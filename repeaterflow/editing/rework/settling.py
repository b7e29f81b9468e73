"""Gives one cell the place that disturbs the fewest nets, of those where all can be wired again."""

from collections.abc import Callable, Iterator
from functools import partial
from heapq import heappop, heappush
from itertools import count

from repeaterflow import effort
from repeaterflow.editing.edit import Draft, Placement, Refusal
from repeaterflow.editing.rework.landing import Landing, Landings
from repeaterflow.editing.rework.seats import FAR_SPOTS, NEAR_SPOTS, Cells, Seeker
from repeaterflow.editing.rework.session import Rework
from repeaterflow.model.route import UnusableNet

NO_ROOM = "no room near the cell"
# What a place costs, in pins that need a new stub.
MOVED_WIRE, PUSHED_CELL, ROW_AWAY = 1.5, 0.5, 0.7
LEAST_PUSH = 2.5

Offers = Callable[[], Iterator[Cells]]
Step = Offers | Cells | tuple[Cells, Landing]


def settled(
    seeker: Seeker,
    base: Draft | None = None,
    prepare: Callable[[Rework, Placement], None] | None = None,
    accepts: Callable[[Placement], bool] = lambda cell: True,
) -> Draft | Refusal:
    """`base` is what the same edit has done so far. `prepare` puts a new cell's pins on their net.

    Each place is looked at more closely only while it is the cheapest, and wired only if it still is after that.
    """
    layout, name, earlier = seeker.layout, seeker.name, base.cells if base else {}
    landings, numbers, waiting = Landings(Rework(layout, base)), count(), list[tuple[float, int, Step]]()
    pins = 0 if prepare else sum(not pin.is_supply for pin in seeker.macro.pins.values())
    offered: set[tuple[Placement, ...]] = set()

    def wait(cost: float, step: Step) -> None:
        heappush(waiting, (cost, next(numbers), step))

    def price(cells: Cells) -> float:
        moves = ((cell.seat.box, layout.position(other)) for other, cell in cells.items() if other != name)
        pushed = [(abs(box[0] - x) + abs(box[1] - y)) / layout.sites.row_height for box, (x, y, _) in moves]
        return ROW_AWAY * (seeker.distance_rows(cells[name]) + sum(pushed)) + PUSHED_CELL * len(pushed)

    wait(0, seeker.on_the_spot)
    wait(LEAST_PUSH, seeker.by_pushing)
    wait(LEAST_PUSH + 2 * ROW_AWAY, seeker.by_evicting)
    if prepare or not seeker.is_tied(name):
        wait(pins, seeker.on_free_sites)
        wait(pins + LEAST_PUSH + ROW_AWAY, partial(seeker.by_pushing_at, NEAR_SPOTS))
        wait(pins + LEAST_PUSH + 4 * ROW_AWAY, partial(seeker.by_pushing_at, FAR_SPOTS))
    reason, hindrance, tries, work = "", "", 0, 0
    while waiting and tries < effort.PLACEMENTS and work < effort.EDIT_STEPS:
        step = heappop(waiting)[2]
        if callable(step):
            with layout.floor.trial({**earlier, name: None}):
                offers = [cells for cells in step() if accepts(cells[name])]
            for cells in (cells for cells in offers if tuple(cells.values()) not in offered):
                offered.add(tuple(cells.values()))
                try:
                    wait(price(cells) + len(landings.loose_pins(cells)), cells)
                except UnusableNet as obstacle:
                    hindrance = hindrance or str(obstacle) * (len(cells) == 1)
        elif isinstance(step, dict):
            try:
                if layout.floor.admits({**earlier, **step}):
                    landing = landings.landing(step)
                    others = set(landing.in_the_way).difference(landing.loose.values())
                    if len(others) <= effort.MOVED_WIRES:
                        wait(price(step) + len(landing.loose) + MOVED_WIRE * len(others), (step, landing))
            except UnusableNet as obstacle:
                hindrance = hindrance or str(obstacle) * (len(step) == 1)
        else:
            (cells, landing), rework = step, Rework(layout, base)
            try:
                if prepare:
                    prepare(rework, cells[name])
                rework.place(cells, *landing)
                return rework.finish()
            except UnusableNet as obstacle:
                reason, tries, work = reason or str(obstacle), tries + 1, work + rework.work
    return Refusal(reason or NO_ROOM + f": where there is some, {hindrance}" * bool(hindrance), cell=name)
