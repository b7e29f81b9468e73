"""The ways to change one buffer tree, and what each does to every check.

An option is a row: the gate at each node of the tree, and last the size of its driver.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from repeaterflow.buffering.allocation import effective_ps
from repeaterflow.buffering.search import Problem, StubModel, least_cost
from repeaterflow.buffering.search_kernel import sum_below
from repeaterflow.delay import evaluate as e
from repeaterflow.delay import gates as g
from repeaterflow.goals.signoff.cells import Cells
from repeaterflow.goals.signoff.trees import BufferTree
from repeaterflow.model.design import Floats, Ints, Pin
from repeaterflow.model.rc_tree import LIMIT_PS, NO_GATE
from repeaterflow.placement.rows import Flags
from repeaterflow.timer.opensta import Timing

# Tables are read for the slower edge, and hold is decided by the quicker one.
HOLD_GAINED, HOLD_LOST = 0.8, 1.0
TOUCH_COSTS = 0.5  # of the smallest buffer's area, for each cell that is changed
PUSH_TOUCHES = 3
NEW_FAULT_COSTS = 10.0  # of a fault that is there already
MOST_SINGLES = 96
HOLD_PLACES = 3


class Lane(NamedTuple):
    """One check in one corner."""

    corner: int
    is_hold: bool
    weight: float
    aim_ps: float
    spared: frozenset[Pin] = frozenset()  # ends that do not count

    def slacks_ps(self, timings: list[Timing]) -> dict[Pin, float]:
        return timings[self.corner].hold_slack_ps if self.is_hold else timings[self.corner].slack_ps

    def ends_ps(self, timings: list[Timing]) -> dict[Pin, float]:
        ends = timings[self.corner].hold_ps if self.is_hold else timings[self.corner].setup_ps
        return {pin: ps for pin, ps in ends.items() if pin not in self.spared} if self.spared else ends


class Menu(NamedTuple):
    sizes: list[str]  # for the driver; the first is its own
    swaps: dict[int, list[int]]  # by node: the other gates that the buffer there may become, NO_GATE among them
    fresh: list[int]  # the gates that the search may add
    stub_um: Floats  # [place, gate]
    crowded: Flags  # [place, gate]: other cells must be pushed aside
    stubs: StubModel
    recovers_area: bool  # of old cells too; otherwise only new ones go for their area alone


class Prices(NamedTuple):
    """In ps of total negative setup slack."""

    per_um2: float
    per_fault: float


class Rated(NamedTuple):
    rows: Ints
    area_um2: Floats  # added, and something for each cell that is touched
    change_ps: Floats  # lane by lane, for each slot
    faults: Floats  # limits broken, with a share for coming near

    def taken(self, which: Ints | list[int]) -> "Rated":
        return Rated(self.rows[which], self.area_um2[which], self.change_ps[which], self.faults[which])

    def joined(self, other: "Rated") -> "Rated":
        return Rated._make(np.concatenate([getattr(self, name), getattr(other, name)]) for name in self._fields)


@dataclass
class Options:
    """Option 0 is the tree as it is."""

    tree: BufferTree
    cells: Cells
    lanes: list[Lane]
    slots: Ints  # into tree.sinks; none for a tree that is changed only for its limits
    menu: Menu
    margin: float  # below its limits; only where it breaks one
    slew_scales: list[float]  # by corner: what the timer sees over what the model does
    pool: Rated = field(init=False)
    chosen: int = 0
    size_costs: Floats = field(init=False)  # by size: what its input pins cost the stages before

    def __post_init__(self) -> None:
        tree = self.tree.by_corner[0]
        self.base = np.append(tree.gates, 0).astype(np.int32)
        self.place_of = np.full(len(tree.parent), -1)
        self.place_of[self.tree.nodes] = np.arange(len(self.tree.nodes))
        self._size_um2 = np.array([self.cells.master_um2(size) if size else 0.0 for size in self.menu.sizes])
        layout, sinks = self.cells.layout, [self.tree.sinks[slot] for slot in self.slots]
        self._own = [node for node, name in self.tree.buffers.items() if name not in layout.design.instances.index]
        self._credit_um2 = np.inf if self.menu.recovers_area else float(self.cells.area_um2[self.base[self._own]].sum())
        masters = [(layout.macro(owner).name if owner else "", pin) for owner, pin in sinks]
        self._slew_costs = np.array([self.cells.corners[0].slew_cost(*pair) for pair in masters])
        self._drivers = [[own.driver] for own in self.tree.by_corner]
        for gates, pins in zip(self._drivers, self.cells.corners):
            others = (pins.gate(self.tree.driver, size) for size in self.menu.sizes[1:])
            gates += [gates[0] if gate is None else gate for gate in others]
        self._before_ps, self._violations, _ = self._timed(self.base[None])
        self.size_costs, self.pool = np.zeros(len(self.menu.sizes)), self.rated(self.base[None])

    def rated(self, rows: Ints) -> Rated:
        delays_ps, violations, excess = self._timed(rows)
        changes = [np.zeros((len(rows), 0))]
        for lane in self.lanes:
            change_ps = delays_ps[lane.corner] - self._before_ps[lane.corner]
            hold_share = np.where(change_ps > 0, -HOLD_GAINED, -HOLD_LOST) if lane.is_hold else 1.0
            changes.append(lane.weight * hold_share * change_ps)
        faults = violations + NEW_FAULT_COSTS * np.maximum(violations - self._violations, 0)
        faults += np.minimum(excess, 1.0) + 0.1 * excess if self.margin else 0.0
        added_um2 = self.cells.area_um2[rows[:, :-1]].sum(axis=1) - self.cells.area_um2[self.base[:-1]].sum()
        added_um2 += self._size_um2[rows[:, -1]] - self._size_um2[0]
        option, node = np.nonzero((rows[:, :-1] != NO_GATE) & (self.place_of >= 0))
        pushes = np.bincount(option, self.menu.crowded[self.place_of[node], rows[option, node]], len(rows))
        touched_um2 = TOUCH_COSTS * self.cells.least_um2 * ((rows != self.base).sum(axis=1) + PUSH_TOUCHES * pushes)
        return Rated(rows, np.maximum(added_um2, -self._credit_um2) + touched_um2, np.hstack(changes), faults)

    def is_safe_without_added_area(self) -> bool:
        """Whether the chosen option's removals and smaller cells alone break no limit, and cost no more slack."""
        row, area_um2 = self.pool.rows[self.chosen], self.cells.area_um2
        grows = np.append(area_um2[row[:-1]] > area_um2[self.base[:-1]], self._size_um2[row[-1]] > self._size_um2[0])
        rest, most_ps = (
            self.rated(np.where(grows, self.base, row)[None]),
            np.maximum(self.pool.change_ps[self.chosen], 0),
        )
        return bool(rest.faults[0] <= self.pool.faults[0] and (rest.change_ps[0] <= most_ps + 1.0).all())

    def other_costs(self, rated: Rated, prices: Prices) -> Floats:
        """But for area and slack."""
        return prices.per_fault * rated.faults + self.size_costs[rated.rows[:, -1]]

    def costs(self, rated: Rated, weights: Floats, prices: Prices) -> Floats:
        """With the slack as a straight line."""
        return rated.change_ps @ weights + prices.per_um2 * rated.area_um2 + self.other_costs(rated, prices)

    def proposals(self, weights: Floats, prices: Prices, turn: int) -> Rated:
        """From the chosen option: each single change, the best of those together, and the search's new repeaters."""
        now, hold = self.pool.rows[self.chosen], np.array([lane.is_hold for lane in self.lanes], bool)
        by_lane = weights.reshape(len(hold), len(self.slots)) * np.array([lane.weight for lane in self.lanes])[:, None]
        setup_weights, hold_weights = np.zeros((2, len(self.tree.sinks)))
        setup_weights[self.slots], hold_weights[self.slots] = by_lane[~hold].sum(axis=0), by_lane[hold].sum(axis=0)
        steps = self._steps(now, setup_weights, turn)
        delays = self._delays(now, hold_weights, setup_weights, prices)
        rows = np.tile(now, (len(steps) + len(delays), 1))
        for row, (column, value) in zip(rows, steps + delays):
            row[column] = value
        searched = [self._searched(start, setup_weights, prices) for start in (now, *self._vacated(now, turn))]
        singles = self.rated(np.concatenate([rows, self._trades(now), *searched]))
        gains = self.costs(self.pool.taken([self.chosen]), weights, prices) - self.costs(singles, weights, prices)
        best = dict(reversed([steps[at] for at in np.argsort(-gains[: len(steps)], kind="stable") if gains[at] > 0]))
        order = list(best)[::-1]
        together = np.tile(now, (len(order).bit_length() - (len(order) < 2) * len(order), 1))
        for row, count in zip(together, 2 ** np.arange(1, len(together) + 1)):
            row[order[:count]] = [best[column] for column in order[:count]]
        hopeful = singles.taken(np.flatnonzero(gains > 0).tolist())
        return hopeful.joined(self.rated(together)) if len(together) else hopeful

    def _steps(self, now: Ints, weights: Floats, turn: int) -> list[tuple[int, int]]:
        """(column, value) for each other size of the driver and of each buffer that matters."""
        steps = [(len(now) - 1, size) for size in range(len(self.menu.sizes)) if size != now[-1]]
        for node in np.flatnonzero((now[:-1] != NO_GATE) | (self.base[:-1] != NO_GATE)).tolist():
            if (place := self.place_of[node]) >= 0:
                gates = [NO_GATE, *(gate for gate in self.menu.fresh if self.menu.stub_um[place, gate] < np.inf)]
            else:
                gates = [self.base[node], *self.menu.swaps[node]]
            steps += [(node, gate) for gate in gates if gate != now[node]]
        stride = 1 + len(steps) // MOST_SINGLES
        return steps[turn % stride :: stride]

    def _vacated(self, now: Ints, turn: int) -> list[Ints]:
        """Without one of the old buffers, each in its turn. The search may then put one elsewhere, which moves it."""
        nodes = [node for node, swaps in self.menu.swaps.items() if NO_GATE in swaps and now[node] != NO_GATE]
        return [np.where(np.arange(len(now)) == nodes[turn % len(nodes)], NO_GATE, now)] if nodes else []

    def _trades(self, now: Ints) -> Ints:
        """A wider cell in place of the new buffer behind it; neither change would pay alone."""
        rows, parent = [], self.tree.by_corner[0].parent
        for node in (node for node in self._own if NO_GATE in self.menu.swaps[node] and now[node] != NO_GATE):
            above = parent[node]
            while above and now[above] == NO_GATE:
                above = parent[above]
            sizes = self.menu.swaps.get(above, []) if above else range(len(self.menu.sizes))
            for size in (size for size in sizes if size != NO_GATE):
                rows.append(row := now.copy())
                row[node], row[above or -1] = NO_GATE, size
        return np.array(rows[:MOST_SINGLES], np.int32).reshape(-1, len(now))

    def _delays(self, now: Ints, hold: Floats, setup: Floats, prices: Prices) -> list[tuple[int, int]]:
        """Delay cells, at the places that serve the most failing ends and the fewest late ones."""
        tree, nodes = self.tree.by_corner[0], self.tree.nodes
        if not len(nodes) or hold.sum() * self.cells.corners[-1].cells.fo4_ps < prices.per_um2 * self.cells.least_um2:
            return []
        below = np.zeros((3, len(tree.parent)))
        below[0, tree.sinks], below[1, tree.sinks], below[2, tree.sinks] = hold, setup, 1.0
        for values in below:
            sum_below(tree.parent, values)
        helped, harmed, sinks = below[:, nodes]
        stub_um = self.menu.stub_um[:, self.cells.for_hold].min(axis=1, initial=np.inf)
        best: dict[tuple[float, float], int] = {}
        for place in np.lexsort((stub_um, sinks, -np.round((helped - harmed) / hold.sum(), 2))).tolist():
            if stub_um[place] < np.inf and helped[place] > 0 and len(best) < HOLD_PLACES:
                best.setdefault((helped[place], sinks[place]), place)
        pairs = ((place, gate) for place in best.values() for gate in self.cells.for_hold)
        return [(int(nodes[place]), gate) for place, gate in pairs if self.menu.stub_um[place, gate] < np.inf]

    def _searched(self, now: Ints, weights: Floats, prices: Prices) -> Ints:
        """The best new repeaters for the old buffers and the driver as chosen."""
        faults = self.pool.faults[self.chosen]
        if not len(self.tree.nodes) or not (faults or weights.any()):
            return now[None][:0]
        kept = np.where(np.isin(now[:-1], self.menu.fresh) & (self.place_of >= 0), NO_GATE, now[:-1]).astype(np.int32)
        tree = replace(self.tree.by_corner[0], gates=kept, driver=self._drivers[0][now[-1]])
        stub_um = np.full_like(self.menu.stub_um, np.inf)
        stub_um[:, self.menu.fresh] = self.menu.stub_um[:, self.menu.fresh]
        cells = self.cells.corners[0].cells
        problem = Problem(tree, cells, self.tree.nodes, stub_um, self.menu.stubs, self.margin, self.slew_scales[0])
        weights = weights + 1e-3 * weights.mean() + 1e-9
        found = [least_cost(problem, weights, prices.per_um2 * factor, prices.per_fault)[0] for factor in (1.3, 5.0)]
        return np.array([np.append(np.maximum(choice, kept), now[-1]) for choice in found], np.int32)

    def _timed(self, rows: Ints) -> tuple[list[Floats], Floats, Floats]:
        """Each corner's delays by slot, with what the slew costs the next gate; then the violations and the excess."""
        gates = np.ascontiguousarray(rows[:, :-1])
        option, node = np.nonzero((gates != NO_GATE) & (self.place_of >= 0))
        stub_um, stubs = self.menu.stub_um[self.place_of[node], gates[option, node]], np.zeros((*gates.shape, 2))
        stubs[option, node, 0] = self.menu.stubs.via_kohm + stub_um * self.menu.stubs.kohm_per_um
        stubs[option, node, 1] = self.menu.stubs.via_ff + stub_um * self.menu.stubs.ff_per_um
        groups = [(size, np.flatnonzero(rows[:, -1] == size)) for size in set(rows[:, -1].tolist())]
        delays_ps, violations, excess = [], np.zeros(len(rows)), np.zeros(len(rows))
        for tree, pins, drivers, scale in zip(self.tree.by_corner, self.cells.corners, self._drivers, self.slew_scales):
            at, sinks = np.empty((len(rows), len(self.slots), 3)), tree.sinks[self.slots]
            for size, own in groups:
                sized = replace(tree, driver=drivers[size])
                found = e.evaluate(sized, pins.cells.bank, gates[own], stubs[own], margin=self.margin, slew_scale=scale)
                at[own] = found.nodes[:, sinks, e.ELMORE_PS : e.SLEW_PS + 1]
                violations[own] += found.violations
                excess[own] += found.excess
            elmore_ps, delay50_ps, slew_ps = (at[:, :, column] for column in (e.ELMORE_PS, e.DELAY50_PS, e.SLEW_PS))
            delays_ps.append(effective_ps(elmore_ps, delay50_ps, slew_ps, self._slew_costs, pins.cells.slew_ps))
        return delays_ps, violations, excess


def slew_scale(tree: BufferTree, corner: int, cells: Cells, seen_ps: dict[Pin, float]) -> float:
    """The timer's slew over the model's, at the pin that comes nearest to its limit."""
    own, pins = tree.by_corner[corner], cells.corners[corner]
    nodes = e.evaluate(own, pins.cells.bank).nodes[0]
    checks = [(tree.driver, nodes[0, e.SLEW_PS], own.driver[g.MAX_SLEW_PS])]
    checks += zip(tree.sinks, nodes[own.sinks, e.SLEW_PS].tolist(), own.values[own.sinks, LIMIT_PS].tolist())
    for node, name in tree.buffers.items():
        cell, gate = pins.cell(name), pins.cells.bank[own.gates[node]]
        assert cell and cell.repeater
        checks.append(((name, cell.repeater[0]), nodes[node, e.INPUT_SLEW_PS], gate[g.MAX_INPUT_SLEW_PS]))
    pin, modelled_ps, _ = max(checks, key=lambda check: seen_ps.get(check[0], 0.0) / max(check[2], 1e-9))
    return float(np.clip(seen_ps.get(pin, modelled_ps) / max(modelled_ps, 1e-9), 0.5, 2.5))
