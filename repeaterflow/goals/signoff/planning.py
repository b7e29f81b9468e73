"""One round's choice: an option for each buffer tree that matters, by the timer's slacks in every corner."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from math import inf

import numpy as np

from repeaterflow.buffering import search_kernel as k
from repeaterflow.buffering.slack_graph import Forecast, Pool, in_lanes
from repeaterflow.buffering.stub_model import stub_model
from repeaterflow.delay import evaluate as e
from repeaterflow.delay import gates as g
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.signoff.cells import Cells
from repeaterflow.goals.signoff.options import NEW_FAULT_COSTS, Lane, Options, Prices, slew_scale
from repeaterflow.goals.signoff.trees import (
    BufferTree,
    buffer_tree,
    families,
    isolates_a_port,
    piece_with,
    through_buffers,
    version,
)
from repeaterflow.model.design import PORT, Floats, Pin
from repeaterflow.model.rc_tree import NO_GATE
from repeaterflow.model.route import UnusableNet
from repeaterflow.nets.logic import logic_of, paths_of
from repeaterflow.placement.rows import Flags
from repeaterflow.timer.opensta import Timing
from repeaterflow.workers import mapped

POOL_SIZE = 32
SWEEPS = 3
SAFETY = 1.02  # on the slews of a tree that meets its limits, so that no change brings it to the very edge
SEARCH_AGAIN = 1.7  # a tree that had no use for a change is searched again once its weight has grown this much
BUFFERABLE_ROWS, BUFFERABLE_SINKS = 12, 3  # a shorter wire with fewer sinks gets a repeater only for hold
GIVE_UP_AFTER = 2  # failed resizes of one cell

Key = tuple[int, Pin]  # a signal's root and its driver; a tristate net has several


@dataclass
class Failures:
    """What could not be built, and is not proposed again."""

    masters: dict[str, set[str]] = field(default_factory=dict)  # by cell; "" stands for its removal
    spots: set[tuple[int, int]] = field(default_factory=set)
    reasons: dict[int, str] = field(default_factory=dict)  # by root

    def allows(self, name: str, master: str) -> bool:
        failed = self.masters.get(name, set())
        return master not in failed and (not master or len(failed - {""}) < GIVE_UP_AFTER)


class Planning:
    """For the signals on the nets that are open."""

    def __init__(self, repair: Repair, cells: Cells, is_open: list[bool], *, on_clock: bool = False) -> None:
        self.repair, self.cells, self.layout, self.on_clock = repair, cells, repair.journal.layout, on_clock
        self.signals = through_buffers(self.layout, cells, is_open)
        self.logic = logic_of(self.signals)
        self.is_open, self.failures = is_open, Failures()
        self.weighed: set[int] = set()  # roots
        self.slot_of = {pin: slot for slot, pin in enumerate(self.logic.slots)}
        self._paths = paths_of(self.logic, dict.fromkeys(self.logic.slots, 0.0), {})
        self._trees: dict[Key, tuple[tuple[bytes, ...], bool, BufferTree | None]] = {}
        self._searched_at: dict[Key, float] = {}  # the weight for each price at which nothing paid
        tech, sites = self.layout.design.tech, self.layout.sites
        self._stubs = stub_model(tech, repair.circuit.layer_rc, sites.row_height / tech.dbu_per_um / 2)
        widths = np.array([tech.macros[name].width for name, _ in cells.series], np.int32)
        self._widths, self._width_of = np.unique(widths, return_inverse=True)
        self._overloaded = {
            self.signals.root_of(root) for root, net in repair.surveyed.items() if net.near_limit and is_open[root]
        }

    def choose(
        self,
        timings: list[Timing],
        lanes: list[Lane],
        forecast: Forecast | None,
        prices: Prices,
        softening: list[float],
    ) -> dict[Key, Options]:
        """The trees that are to change."""
        in_repair, options = self._in_repair(timings), dict[Key, Options]()
        for turn, soft_ps in enumerate(softening):
            weights = self._weights(forecast, lanes, soft_ps)
            stakes = self._stakes(timings, lanes, weights, prices) | dict.fromkeys(sorted(in_repair), inf)
            wanted = [key for key, stake in stakes.items() if stake > SEARCH_AGAIN * self._searched_at.get(key, 0.0)]
            fresh = [key for key in wanted if key not in options]
            options |= self._options(fresh, in_repair, timings, lanes, weights)
            active = sorted({*(key for key in wanted if key in options), *(k for k in options if options[k].chosen)})
            self._price_sizes([options[key] for key in active], timings, lanes, weights, prices)
            self._grow(options, active, lanes, weights, prices, turn)
            self._searched_at |= {key: stakes[key] for key in wanted if stakes[key] < inf}
            self._settle(options, forecast, len(lanes), prices, soft_ps)
        for key in (key for key, own in options.items() if len(own.pool.rows) > 1):
            self._searched_at.pop(key, None)
        return {key: options[key] for key in sorted(options) if options[key].chosen}

    def forecast(self, timings: list[Timing], lanes: list[Lane], aims_ps: list[float]) -> Forecast | None:
        """`aims_ps` has the slack that is wanted in each lane."""
        slacks, ends, failing = [], [], []
        for lane, aim_ps in zip(lanes, aims_ps):
            timing = timings[lane.corner]
            through, at_ends = (
                (timing.hold_slack_ps, timing.hold_ps) if lane.is_hold else (timing.slack_ps, timing.setup_ps)
            )
            slacks.append(lane.weight * np.array([through.get(pin, inf) for pin in self.logic.slots]))
            ends.append(lane.weight * (np.array([at_ends.get(pin, inf) for pin in self.logic.slots]) - aim_ps))
            failing.append(1.0 if lane.is_hold else max(1.0, sum(ps < 0 for ps in at_ends.values()) / 2))
        return Forecast(in_lanes(self._paths, np.array(slacks), np.array(ends)), np.array(failing)) if lanes else None

    def _weights(self, forecast: Forecast | None, lanes: list[Lane], soft_ps: float) -> Floats:
        """[lane, slot]"""
        weights = np.zeros((len(lanes), len(self.logic.slots)))
        if forecast:
            forecast.update(soft_ps)
            lane_of = forecast.paths.slot_net % len(lanes)
            for lane, row in enumerate(weights):
                row[:] = forecast.weight[lane_of == lane]
        return weights

    def _slots(self, root: int) -> slice:
        position = self.logic.position[root]
        return slice(*self.logic.slot_start[position : position + 2])

    def _keys(self, root: int) -> Iterator[Key]:
        circuit = self.repair.circuit
        pins = circuit.design.nets[root].pins
        return ((root, pin) for pin in pins if circuit.pins.facts(pin).role == "driver")

    def _in_repair(self, timings: list[Timing]) -> set[Key]:
        """The trees that break a limit: by the timer, or by the model where that may be so."""
        layout, roots = self.layout, set(self._overloaded)
        pins = {pin for timing in timings for pin in (*timing.slew_violations, *(timing.capacitance_violations or ()))}
        failing = {self.signals.root_of(net) for pin in pins if (net := layout.net_of(pin)) >= 0}
        roots |= {self.signals.root_of(edited.change.net) for edited in layout.edited_nets()}
        keys = [key for root in sorted(roots | failing) if self.is_open[root] for key in self._keys(root)]
        self._build(dict.fromkeys([key for key in keys if key[0] not in failing], False))
        found = set()
        for key in keys:
            if key[0] in failing or ((tree := self._trees[key][2]) and self._breaks_a_limit(tree, bool(timings))):
                found.add(key)
        self._overloaded = {root for root, _ in found}
        return found

    def _breaks_a_limit(self, tree: BufferTree, but_slews: bool) -> bool:
        pairs = zip(tree.by_corner, self.cells.corners)
        return any(e.evaluate(own, pins.cells.bank, slew_scale=1.0 - but_slews).violations[0] for own, pins in pairs)

    def _stakes(self, timings: list[Timing], lanes: list[Lane], weights: Floats, prices: Prices) -> dict[Key, float]:
        """What a change might win, over the price of the smallest buffer; only where that is above 1."""
        if not lanes:
            return {}
        fo4_ps, slews_ps = self.repair.circuit.cells.fo4_ps, timings[0].slew_ps
        by_slot = np.array([lane.weight for lane in lanes]) @ weights
        heavy = np.flatnonzero(by_slot > 1e-3)
        at_stake = by_slot[heavy] * (
            fo4_ps + np.array([slews_ps.get(self.logic.slots[slot], 0.0) for slot in heavy]) / 2
        )
        stakes = np.bincount(self.logic.slot_net[heavy], at_stake) / (prices.per_um2 * self.cells.least_um2)
        roots = ((self.logic.roots[position], stakes[position]) for position in np.flatnonzero(stakes > 1).tolist())
        links = self.repair.circuit.links
        return {
            (root, links.driver[root] or ("", "")): stake
            for root, stake in roots
            if not links.obstacle[root] and self.is_open[root]
        }

    def _build(self, wanted: dict[Key, bool]) -> None:
        """Brings these trees up to date; the value says whether one needs its places."""
        layout = self.layout
        versions = {key: version(layout, families(layout, self.signals, key[0])) for key in wanted}
        stale = [
            k
            for k in wanted
            if k not in self._trees or self._trees[k][0] != versions[k] or self._trees[k][1] < wanted[k]
        ]

        def built(key: Key) -> BufferTree | str:
            try:
                return buffer_tree(layout, self.signals, self.cells, *key, with_places=wanted[key])
            except UnusableNet as reason:
                return str(reason)

        for key, tree in zip(stale, mapped(built, stale, self.repair.settings.jobs, batch=32)):
            if key in self._trees and self._trees[key][0] != versions[key]:
                self._searched_at.pop(key, None)
            if isinstance(tree, str):
                self.failures.reasons[key[0]] = tree
            self._trees[key] = versions[key], wanted[key], None if isinstance(tree, str) else tree

    def _needs_places(self, root: int, in_repair: bool, hold_weight: float) -> bool:
        circuit, nets = self.repair.circuit, self.signals.stages(root)
        if len(list(self._keys(root))) > 1 or (circuit.links.obstacle[root] and not self.on_clock):
            return False
        long_um = BUFFERABLE_ROWS * self.layout.sites.row_height / circuit.design.tech.dbu_per_um
        is_heavy = any(
            circuit.net_length_um[n] > long_um or len(circuit.design.nets[n].pins) > BUFFERABLE_SINKS for n in nets
        )
        return in_repair or is_heavy or hold_weight > 0.01

    def _options(
        self, keys: list[Key], in_repair: set[Key], timings: list[Timing], lanes: list[Lane], weights: Floats
    ) -> dict[Key, Options]:
        hold_weights = weights[[lane.is_hold for lane in lanes]].sum(axis=0)
        self._build({k: self._needs_places(k[0], k in in_repair, hold_weights[self._slots(k[0])].sum()) for k in keys})
        self.weighed.update(root for root, _ in keys)
        found = {}
        for key in keys:
            if tree := self._trees[key][2]:
                is_timed = not self.repair.circuit.links.obstacle[key[0]]
                found[key] = self._options_of(key[0], tree, key in in_repair, timings, lanes if is_timed else [])
        return found

    def _options_of(
        self, root: int, tree: BufferTree, in_repair: bool, timings: list[Timing], lanes: list[Lane]
    ) -> Options:
        cells, layout, failures, (name, _) = self.cells, self.layout, self.failures, tree.driver
        for own, timing in zip(tree.by_corner, timings):
            slews_ps = [timing.slew_ps[pin] for pin in self._inputs(tree.driver) if pin in timing.slew_ps]
            own.input_slew_ps = max(slews_ps, default=own.input_slew_ps)
        scales = [slew_scale(tree, at, cells, timing.slew_ps) * SAFETY for at, timing in enumerate(timings)] or [1.0]
        sizes = [size for size in cells.sizes_of(name, self.on_clock) if failures.allows(name, size)]
        if sizes and len(layout.circuit.links.driven_by[name]) > 1:  # its other outputs must not get weaker
            sizes = [size for size in sizes if cells.master_um2(size) > cells.master_um2(layout.macro(name).name)]
        swaps = {}
        for node, buffer in tree.buffers.items():
            masters = (size for size in cells.sizes_of(buffer, self.on_clock) if failures.allows(buffer, size))
            swaps[node] = [cells.row_of[master] for master in masters if master in cells.row_of]
            inverts = cells.corners[0].cells.bank[tree.by_corner[0].gates[node], g.INVERTS]
            stays = self.on_clock or inverts or layout.why_kept(buffer) or isolates_a_port(layout, buffer)
            swaps[node] += [NO_GATE] * (not stays and failures.allows(buffer, ""))
        stub_um, crowded = self._stubs_um(tree)
        sink_of = {pin: at for at, pin in enumerate(tree.sinks)}
        slots = np.array([sink_of[pin] for pin in self.logic.slots[self._slots(root)]] if lanes else [], np.int32)
        fresh, margin = cells.for_clocks if self.on_clock else cells.for_data, self.repair.settings.margin / 100
        sizes = ["" if name == PORT else layout.macro(name).name, *sizes]
        margin *= in_repair
        return Options(tree, cells, lanes, slots, sizes, swaps, fresh, stub_um, crowded, self._stubs, margin, scales)

    def _stubs_um(self, tree: BufferTree) -> tuple[Floats, Flags]:
        """[place, gate]: the way to a site, and whether other cells must make room there."""
        sites, x, y = self.layout.sites, *(np.array([place[at] for place in tree.places], np.int32) for at in (1, 2))
        stubs = sites.distances(x, y, self._widths, tree.zones)[:, self._width_of]
        crowded = np.isinf(stubs) & self.layout.may_change
        if crowded.any():
            stubs = np.where(crowded, sites.distances_to_rows(x, y, tree.zones)[:, None] + 2 * sites.row_height, stubs)
        stubs[[place[1:3] in self.failures.spots for place in tree.places]] = inf
        return np.ascontiguousarray(stubs / self.layout.design.tech.dbu_per_um), crowded

    def _inputs(self, driver: Pin) -> list[Pin]:
        cell = self.cells.corners[0].cell(driver[0])
        arcs = cell.pins[driver[1]].arcs if cell and driver[1] in cell.pins else []
        return [(driver[0], name) for name in sorted({arc.from_pin for arc in arcs})]

    def _price_sizes(
        self, active: list[Options], timings: list[Timing], lanes: list[Lane], weights: Floats, prices: Prices
    ) -> None:
        """A driver's input pins load the stages before it."""
        pins, layout = self.cells.corners[0], self.layout
        by_slot = (np.array([lane.weight * (not lane.is_hold) for lane in lanes]) @ weights).tolist()
        slews_ps = timings[0].slew_ps if timings else {}

        def weight_at(pin: Pin) -> float:
            if pin in self.slot_of:
                return by_slot[self.slot_of[pin]]
            cell = pins.cell(pin[0])
            return (
                stage((pin[0], cell.repeater[1]))[0] if cell and cell.repeater and cell.repeater[0] == pin[1] else 0.0
            )

        @cache
        def stage(driver: Pin) -> tuple[float, float, float]:
            """The weight of all its sinks; and the ps of delay and of slew that a fF adds."""
            line, gate = np.zeros(k.LINE_COLUMNS), pins.driver(driver)[0]
            if gate is not None:
                k.fit_line(gate, pins.cells.slew_ps, gate[g.LOAD_AXIS + 4], False, pins.cells.slew_cost, line)
            weight = sum(weight_at(pin) for pin in piece_with(layout, driver)[1] if pin != driver)
            return weight, line[k.KOHM], line[k.SLEW_KOHM]

        for own in (own for own in active if len(own.sizes) > 1):
            name, cells = own.tree.driver[0], [cell for cell in map(pins.library.cell, own.sizes) if cell]
            own.size_costs = np.zeros(len(cells))
            for pin in (pin.name for pin in cells[0].pins.values() if pin.direction == "input"):
                if driver := piece_with(layout, (name, pin))[0]:
                    more_ff = (
                        np.array([cell.pins[pin].capacitance_ff for cell in cells]) - cells[0].pins[pin].capacitance_ff
                    )
                    (weight, kohm, slew_kohm), slew_ps = stage(driver), slews_ps.get((name, pin), 0.0)
                    breaks = (slew_ps <= pins.facts((name, pin)).max_slew_ps) & (
                        slew_ps + more_ff * slew_kohm > pins.facts((name, pin)).max_slew_ps
                    )
                    own.size_costs += weight * kohm * more_ff + prices.per_fault * breaks / NEW_FAULT_COSTS

    def _grow(
        self,
        options: dict[Key, Options],
        active: list[Key],
        lanes: list[Lane],
        weights: Floats,
        prices: Prices,
        turn: int,
    ) -> None:
        def own_weights(key: Key) -> Floats:
            return weights[: len(options[key].lanes), self._slots(key[0])].ravel()

        found = mapped(
            lambda key: options[key].proposals(own_weights(key), prices, turn),
            active,
            self.repair.settings.jobs,
            batch=16,
        )
        for key, fresh in zip(active, found):
            own = options[key]
            pool = own.pool.joined(fresh)
            costs = own.costs(pool, own_weights(key), prices)
            costs[: len(own.pool.rows)] += abs(costs).max()  # the new ones have yet to meet the forecast
            costs[[0, own.chosen]] = -inf
            first = {row.tobytes(): at for at, row in reversed(list(enumerate(pool.rows)))}
            kept = sorted(sorted(first.values(), key=costs.__getitem__)[: max(POOL_SIZE, len(fresh.rows) + 2)])
            own.pool, own.chosen = pool.taken(kept), kept.index(own.chosen)

    def _settle(
        self, options: dict[Key, Options], forecast: Forecast | None, lanes: int, prices: Prices, soft_ps: float
    ) -> None:
        def spare_um2() -> float:
            spent_um2 = sum(own.pool.area_um2[own.chosen] for own in options.values()) if limited else 0.0
            return self.repair.budget_um2 - self.repair.journal.area_um2 - spent_um2

        limited = self.repair.budget_um2 < inf
        for own in (own for own in options.values() if not own.lanes):
            costs = own.costs(own.pool, np.zeros(0), prices)
            own.chosen = int(
                np.argmin(
                    np.where(own.pool.area_um2 - own.pool.area_um2[own.chosen] <= max(spare_um2(), 0), costs, inf)
                )
            )
        timed = sorted(
            (self.logic.position[key[0]], key) for key, own in options.items() if own.lanes and len(own.pool.rows) > 1
        )
        if not forecast or not timed:
            return
        groups = [options[key] for _, key in timed]
        start = np.cumsum([0, *(len(own.pool.rows) for own in groups)]).astype(np.int32)
        sizes = np.repeat([own.pool.change_ps.shape[1] for own in groups], np.diff(start))
        pool = Pool(
            np.array([position * lanes for position, _ in timed], np.int32),
            start,
            (np.cumsum(sizes) - sizes).astype(np.int32),
            np.concatenate([own.pool.change_ps.ravel() for own in groups]),
            np.concatenate([own.pool.area_um2 for own in groups]),
            np.concatenate([own.other_costs(own.pool, prices) for own in groups]),
        )
        chosen = (start[:-1] + [own.chosen for own in groups]).astype(np.int32)
        for _ in range(SWEEPS):
            moved = forecast.improve(pool, chosen, soft_ps, prices.per_um2, spare_um2())
            for own, option in zip(groups, (chosen - start[:-1]).tolist()):
                own.chosen = option
            if not moved:
                break
