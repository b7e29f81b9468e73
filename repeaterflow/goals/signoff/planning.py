"""One round's choice: an option for each buffer tree that matters, by the timer's slacks in every corner."""

from math import inf
from typing import NamedTuple

import numpy as np

from repeaterflow.buffering.slack_graph import Forecast, Pool, in_lanes
from repeaterflow.goals.signoff.forest import Forest, Key
from repeaterflow.goals.signoff.input_load import InputLoad
from repeaterflow.goals.signoff.menu import Menus
from repeaterflow.goals.signoff.options import NEW_FAULT_COSTS, Lane, Options, Prices, slew_scale
from repeaterflow.goals.signoff.trees import BufferTree
from repeaterflow.model.design import Floats
from repeaterflow.nets.logic import logic_of, paths_of
from repeaterflow.timer.opensta import Timing
from repeaterflow.workers import mapped

POOL_SIZE = 32
SWEEPS = 3
SAFETY = 1.02  # on the slews of a tree that meets its limits, so that no change brings it to the very edge
SEARCH_AGAIN = 1.7  # a tree that had no use for a change is searched again once its stake has grown this much


class Round(NamedTuple):
    timings: list[Timing]
    lanes: list[Lane]
    prices: Prices
    over_limits: list[Key]
    to_prune: list[Key]  # whose new cells may no longer earn their area
    softening_ps: list[float]  # for each turn


class Planning:
    def __init__(self, forest: Forest) -> None:
        self.forest, self.repair, self.cells = forest, forest.repair, forest.cells
        self.logic, self.menus = logic_of(forest.signals), Menus(forest)
        self.weighed: set[int] = set()  # roots
        self._paths = paths_of(self.logic, dict.fromkeys(self.logic.slots, 0.0), {})

    def choose(self, now: Round) -> dict[Key, Options]:
        """The trees to change, best first. Each turn adds options by the forecast's weights, and picks among all."""
        forecast, barren, options = self._forecast(now), self.forest.barren, dict[Key, Options]()
        first = self._weights(forecast, len(now.lanes), now.softening_ps[0])
        for turn, soft_ps in enumerate(now.softening_ps):
            weights = self._weights(forecast, len(now.lanes), soft_ps) if turn else first
            stakes = self._stakes(now, weights) | dict.fromkeys(() if turn else now.to_prune, inf)
            stakes |= dict.fromkeys(now.over_limits, inf)
            wanted = [key for key, stake in stakes.items() if stake > SEARCH_AGAIN * barren.get(key, 0.0)]
            options |= self._options([key for key in wanted if key not in options], now, weights)
            active = sorted({*(options.keys() & wanted), *(key for key, own in options.items() if own.chosen)})
            self._grow({key: options[key] for key in active}, now, weights, turn)
            barren |= {key: stakes[key] for key in wanted if stakes[key] < inf}
            self._settle(options, now, forecast, soft_ps)
        for key in (key for key, own in options.items() if len(own.pool.rows) > 1):
            barren.pop(key, None)
        chosen = [key for key in sorted(options) if options[key].chosen]
        return {
            key: options[key] for key in sorted(chosen, key=lambda key: -self._merit(key, options[key], now, first))
        }

    def _merit(self, key: Key, own: Options, now: Round, weights: Floats) -> float:
        """What the chosen option saves, with some regard to its area. Scarce sites go to the first served."""
        before, after = own.costs(own.pool.taken([0, own.chosen]), self._own_weights(key, own, weights), now.prices)
        return float((before - after) / max(own.pool.area_um2[own.chosen], self.cells.least_um2) ** 0.5)

    def _own_weights(self, key: Key, own: Options, weights: Floats) -> Floats:
        return weights[: len(own.lanes), self._slots(key[0])].ravel()

    def _forecast(self, now: Round) -> Forecast | None:
        slacks, ends, failing = [], [], []
        for lane in now.lanes:
            through, at_ends = lane.slacks_ps(now.timings), lane.ends_ps(now.timings)
            slacks.append(lane.weight * np.array([through.get(pin, inf) for pin in self.logic.slots]))
            ends.append(lane.weight * (np.array([at_ends.get(pin, inf) for pin in self.logic.slots]) - lane.aim_ps))
            failing.append(max(1.0, sum(ps < 0 for ps in at_ends.values()) / 2) if lane.weight == 1 else 1.0)
        return Forecast(in_lanes(self._paths, np.array(slacks), np.array(ends)), np.array(failing)) if slacks else None

    def _weights(self, forecast: Forecast | None, lanes: int, soft_ps: float) -> Floats:
        """[lane, slot]"""
        weights = np.zeros((lanes, len(self.logic.slots)))
        if forecast:
            forecast.update(soft_ps)
            for lane, row in enumerate(weights):
                row[:] = forecast.weight[forecast.paths.slot_net % lanes == lane]
        return weights

    def _slots(self, root: int) -> slice:
        position = self.logic.position[root]
        return slice(*self.logic.slot_start[position : position + 2])

    def _stakes(self, now: Round, weights: Floats) -> dict[Key, float]:
        """What a change might win, over the price of the smallest buffer; only where that is above 1."""
        if not now.lanes:
            return {}
        logic, circuit, by_slot = self.logic, self.repair.circuit, [lane.weight for lane in now.lanes] @ weights
        heavy = np.flatnonzero(by_slot > 1e-3)
        slews_ps = np.array([now.timings[0].slew_ps.get(logic.slots[slot], 0.0) for slot in heavy])
        at_stake = np.bincount(logic.slot_net[heavy], by_slot[heavy] * (circuit.cells.fo4_ps + slews_ps / 2))
        stakes = at_stake / (now.prices.per_um2 * self.cells.least_um2)
        return {
            (root, driver): stakes[position]
            for position in np.flatnonzero(stakes > 1).tolist()
            if self.forest.is_open[root := logic.roots[position]]
            if (driver := circuit.links.driver[root]) and not circuit.links.obstacle[root]
        }

    def _options(self, keys: list[Key], now: Round, weights: Floats) -> dict[Key, Options]:
        hold_weights, over_limits = weights[[lane.is_hold for lane in now.lanes]].sum(axis=0), set(now.over_limits)

        def needs_places(key: Key) -> bool:
            is_urgent = key in over_limits or hold_weights[self._slots(key[0])].sum() > 0.01
            return is_urgent or self.forest.may_gain_by_repeaters(key[0])

        self.weighed.update(root for root, _ in keys)
        trees = self.forest.trees({key: needs_places(key) for key in keys})
        margin = self.repair.settings.margin / 100
        return {key: self._options_of(key[0], tree, now, margin * (key in over_limits)) for key, tree in trees.items()}

    def _options_of(self, root: int, tree: BufferTree, now: Round, margin: float) -> Options:
        cell, (name, output) = self.cells.corners[0].cell(tree.driver[0]), tree.driver
        inputs = {(name, arc.from_pin) for arc in cell.pins[output].arcs} if cell and output in cell.pins else set()
        for own, timing in zip(tree.by_corner, now.timings):
            own.input_slew_ps = max(
                (timing.slew_ps[pin] for pin in inputs & timing.slew_ps.keys()), default=own.input_slew_ps
            )
        scales = [SAFETY * slew_scale(tree, at, self.cells, timing.slew_ps) for at, timing in enumerate(now.timings)]
        lanes = [] if self.repair.circuit.links.obstacle[root] else now.lanes
        sink_of = {pin: at for at, pin in enumerate(tree.sinks)}
        slots = np.array([sink_of[pin] for pin in self.logic.slots[self._slots(root)]] if lanes else [], np.int32)
        return Options(tree, self.cells, lanes, slots, self.menus.of(tree), margin, scales or [1.0])

    def _grow(self, options: dict[Key, Options], now: Round, weights: Floats, turn: int) -> None:
        by_key = {key: self._own_weights(key, own, weights) for key, own in options.items()}
        setup_weights = np.array([lane.weight * (not lane.is_hold) for lane in now.lanes]) @ weights
        by_pin, slews_ps = (
            dict(zip(self.logic.slots, setup_weights.tolist())),
            now.timings[0].slew_ps if now.timings else {},
        )
        loads = InputLoad(self.cells.corners[0], by_pin, slews_ps, now.prices.per_fault / NEW_FAULT_COSTS)
        for own in (own for own in options.values() if len(own.menu.sizes) > 1):
            own.size_costs = loads.costs(own.tree.driver[0], own.menu.sizes)
        keys, jobs = list(options), self.repair.settings.jobs
        found = mapped(lambda key: options[key].proposals(by_key[key], now.prices, turn), keys, jobs, batch=16)
        for key, fresh in zip(keys, found):
            own = options[key]
            pool = own.pool.joined(fresh)
            costs = own.costs(pool, by_key[key], now.prices)
            costs[: len(own.pool.rows)] += abs(costs).max()  # the new ones have yet to meet the forecast
            costs[[0, own.chosen]] = -inf
            first = {row.tobytes(): at for at, row in reversed(list(enumerate(pool.rows)))}
            kept = sorted(sorted(first.values(), key=costs.__getitem__)[: max(POOL_SIZE, len(fresh.rows) + 2)])
            own.pool, own.chosen = pool.taken(kept), kept.index(own.chosen)

    def _spare_um2(self, options: dict[Key, Options]) -> float:
        if self.repair.budget_um2 == inf:
            return inf
        planned_um2 = sum(float(own.pool.area_um2[own.chosen]) for own in options.values())
        return max(self.repair.budget_um2 - self.repair.journal.area_um2 - planned_um2, 0.0)

    def _settle(self, options: dict[Key, Options], now: Round, forecast: Forecast | None, soft_ps: float) -> None:
        for own in (own for own in options.values() if not own.lanes):
            is_affordable = own.pool.area_um2 - own.pool.area_um2[own.chosen] <= self._spare_um2(options)
            own.chosen = int(np.argmin(np.where(is_affordable, own.costs(own.pool, np.zeros(0), now.prices), inf)))
        timed = {
            self.logic.position[key[0]]: own for key, own in options.items() if own.lanes and len(own.pool.rows) > 1
        }
        if not forecast or not timed:
            return
        groups = [timed[position] for position in sorted(timed)]
        start = np.cumsum([0, *(len(own.pool.rows) for own in groups)]).astype(np.int32)
        sizes = np.repeat([own.pool.change_ps.shape[1] for own in groups], np.diff(start))
        pool = Pool(
            np.array(sorted(timed), np.int32) * len(now.lanes),
            start,
            (np.cumsum(sizes) - sizes).astype(np.int32),
            np.concatenate([own.pool.change_ps.ravel() for own in groups]),
            np.concatenate([own.pool.area_um2 for own in groups]),
            np.concatenate([own.other_costs(own.pool, now.prices) for own in groups]),
        )
        chosen = (start[:-1] + [own.chosen for own in groups]).astype(np.int32)
        for _ in range(SWEEPS):
            moved = forecast.improve(pool, chosen, soft_ps, now.prices.per_um2, self._spare_um2(options))
            for own, option in zip(groups, (chosen - start[:-1]).tolist()):
                own.chosen = option
            if not moved:
                break
