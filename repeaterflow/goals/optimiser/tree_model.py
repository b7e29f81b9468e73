"""Estimates what a change to one buffer tree does to every check, from the cells' tables."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from repeaterflow.delay import evaluate as e
from repeaterflow.delay import gates as g
from repeaterflow.delay.arcs import arc_delays_ps, gate_in_place
from repeaterflow.goals.optimiser.analysis import Scenario
from repeaterflow.goals.optimiser.candidates import FORBIDDEN, TOUCH_BUFFERS, Estimates
from repeaterflow.goals.optimiser.tree_choices import TreeChoices
from repeaterflow.goals.optimiser.trees import BufferTree
from repeaterflow.goals.optimiser.workspace import Round
from repeaterflow.model.design import Floats, Ints
from repeaterflow.model.rc_tree import LIMIT_PS, NO_GATE, RcTree

NEW_VIOLATION = 10.0  # weighs this many of those that are there already
PUSH_TOUCHES = 3  # the cells that are likely to be pushed aside for one with no free site
CLOCK_TOUCHES = 4  # a change to the clock tree is charged this many times, so that data paths come first
UNTIMED_TOLERANCE_FO4 = 0.5  # less than this is no change to an untimed path
BUILD_TOLERANCE_FO4 = 0.5  # by which a sink may come out later than both its plan and its slack allow
MARGIN_PER_MISS = 0.1  # of a limit
MOST_MISSES = 3
MODEL_NOISE = 0.03  # between a route's delays and those of its SPEF
LARGEST_GAP_PS = 1e4
SLEW_SCALES = (0.5, 4.0)


@dataclass(frozen=True)
class TreeMove:
    """How a buffer tree is to differ from what it is."""

    driver: int = 0  # into `TreeChoices.driver_sizes`; 0 is the size that it has
    gates: frozenset[tuple[int, int]] = frozenset()  # (node, gate); NO_GATE removes the buffer there


class SinkWeights(NamedTuple):
    """By sink of the tree: what a ps costs."""

    later: Floats
    earlier: Floats


class _InScenario(NamedTuple):
    rc: RcTree
    bank: Floats
    drivers: Floats  # by size
    slew_costs: Floats  # [sink, edge]
    slew_scale: float  # the timer's slew over the model's


class TreeModel:
    """A move's *effects* are the changes of delay to each edge of each sink, and then of each net at the driver's
    inputs. Slot i of the target takes effect `_effect_of[i]`, times `_sign_of[i]`.
    """

    def __init__(self, this_round: Round, tree: BufferTree, choices: TreeChoices) -> None:
        workspace = this_round.workspace
        self.tree = tree
        self.choices = choices
        self.masters = workspace.masters
        self.stubs = workspace.trees.stubs
        self.margin = _margin(this_round, tree)
        self.gates = tree.by_model[0].gates
        self.cells = this_round.analysis.scenarios[0].model.cells
        self.fixes_fanout = workspace.objective.fixes_fanout or tree.key in workspace.with_new_fanout_violation
        self.is_over_limits = tree.key in this_round.over_limits
        self._analysis = this_round.analysis
        self._complemented = workspace.layout.complemented
        self._was_remapped = tree.key.driver[0] in self._complemented
        self._fo4_ps = this_round.analysis.scenarios[0].model.fo4_ps
        self._size_um2 = np.array([self.masters.area_um2(size) if size else 0.0 for size in choices.driver_sizes])
        self.scenarios = [self._in_scenario(*pair) for pair in zip(this_round.analysis.scenarios, tree.by_model)]
        self._set_slots(this_round)
        self._before = self._timed(*self._arrays([TreeMove()]))
        self.is_over_fanout = bool(self._before.fanout_violations[0])

    def with_gate(self, move: TreeMove, node: int, gate: int) -> TreeMove:
        others = [pair for pair in move.gates if pair[0] != node]
        return TreeMove(move.driver, frozenset(others if gate == self.gates[node] else [*others, (node, gate)]))

    def gates_after(self, move: TreeMove) -> Ints:
        """By node."""
        gates = self.gates.copy()
        for node, gate in move.gates:
            gates[node] = gate
        return gates

    def rc_tree(self, move: TreeMove, gates: Ints) -> RcTree:
        """In the slowest scenario, with the move's driver."""
        slowest = self.scenarios[0]
        return replace(slowest.rc, driver=slowest.drivers[move.driver], gates=gates)

    def sink_weights(self, weights: Floats) -> SinkWeights:
        """From the slopes `weights[check, slot of the target]`."""
        signs = np.array([-1.0 if check.is_hold else 1.0 for check in self._analysis.checks])
        sinks = len(self.tree.sinks)
        later, earlier = np.zeros((2, sinks))
        for sign, by_slot in zip(signs, weights):
            by_sink = np.bincount(self._effect_of // 2, sign * self._sign_of * by_slot, sinks)[:sinks]
            later += np.maximum(by_sink, 0.0)
            earlier += np.maximum(-by_sink, 0.0)
        return SinkWeights(later, earlier)

    def estimate(self, moves: list[TreeMove]) -> Estimates:
        gates, sizes = self._arrays(moves)
        after = self._timed(gates, sizes)
        delay_ps = after.delay_ps - self._before.delay_ps
        effects_ps = np.concatenate([delay_ps, self._input_delay_ps[sizes]], axis=2)
        effects_ps = effects_ps.reshape(len(moves), len(self.scenarios), -1)
        change_ps = self._analysis.by_check(effects_ps[:, :, self._effect_of] * self._sign_of)
        is_changed = gates != self.gates
        if not self.choices.on_clock:
            # A starved driver would win hold too, but with a slew that no engineer would sign.
            adds_no_cell = ~(is_changed & (self.gates == NO_GATE)).any(axis=1)
            hold = np.ix_(adds_no_cell, [check.is_hold for check in self._analysis.checks])
            change_ps[hold] = np.maximum(change_ps[hold], 0.0)

        area_um2 = (self.cells.area_um2[gates] - self.cells.area_um2[self.gates]).sum(axis=1)
        area_um2 += self._size_um2[sizes] - self._size_um2[0]
        move, node = np.nonzero(is_changed & (gates != NO_GATE))
        pushes = np.bincount(move, self.choices.is_crowded[self.choices.row_of[node], gates[move, node]], len(moves))
        touches = is_changed.sum(axis=1) + np.minimum(sizes, 1) + PUSH_TOUCHES * pushes
        if self.choices.on_clock:
            touches *= CLOCK_TOUCHES
        touch_um2 = TOUCH_BUFFERS * self.masters.buffer_um2 * touches
        touch_um2 += np.maximum(-area_um2 - self.choices.recoverable_um2, 0.0)  # to free more earns nothing
        return Estimates(change_ps, area_um2, touch_um2, self._violations(after, delay_ps, sizes))

    def falls_short(self, move: TreeMove, built: BufferTree) -> bool:
        """Whether the tree as it was built, with its real seats and stubs, is no better than none of the move.

        It may lack a cell that found no room, or have one far from its place.
        """
        # Where a pin was swapped or the driver remapped meanwhile, only the timer can tell.
        if not set(self.tree.sinks) <= set(built.sinks) or self._has_remapped_driver():
            return False
        planned = self._timed(*self._arrays([move]))
        sinks = [built.sinks.index(pin) for pin in self.tree.sinks]  # it may have gained a diode
        violations = 0.0
        for scenario, rc in reversed(list(zip(self.scenarios, built.by_model))):
            options, sizes = rc.gates[None], np.zeros(1, np.int32)
            stubs = np.zeros((*options.shape, 2))
            timing = e.time_sinks(
                rc, scenario.bank, scenario.drivers, sizes, options, stubs, margin=0.0, slew_scale=scenario.slew_scale
            )
            violations += timing.violations[0]
        before_ps = self._before.delay_ps[0, 0]
        planned_ps = planned.delay_ps[0, 0] - before_ps
        built_ps = timing.delay_ps[0, sinks] + scenario.slew_costs * timing.slew_ps[0, sinks] - before_ps
        slack_ps = np.array([self._analysis.setup_room_ps(pin) for pin in self.tree.sinks])
        allowed_ps = np.maximum(np.maximum(planned_ps, slack_ps), 0.0) + BUILD_TOLERANCE_FO4 * self._fo4_ps
        if violations > self._before.violations[0] or (built_ps > allowed_ps + MODEL_NOISE * np.abs(before_ps)).any():
            return True
        is_late = slack_ps <= 0
        hoped_ps = np.minimum(planned_ps[is_late], 0.0).sum()
        is_only_for_speed = planned.excess[0] >= self._before.excess[0] or not self.is_over_limits
        return bool(is_only_for_speed and hoped_ps < 0 <= built_ps[is_late & (planned_ps < 0)].sum())

    def _has_remapped_driver(self) -> bool:
        return not self._was_remapped and self.tree.key.driver[0] in self._complemented

    def untimed_change(self, move: TreeMove) -> bool:
        if not self.choices.is_untimed.any():
            return False
        delay_ps = self._timed(*self._arrays([move])).delay_ps - self._before.delay_ps
        return bool(self.is_over_limits or self._moves_untimed(delay_ps)[0])

    def _moves_untimed(self, delay_ps: Floats) -> np.ndarray:
        shift_ps = np.abs(delay_ps[:, 0, self.choices.is_untimed]).max(axis=(1, 2), initial=0.0)
        return np.asarray(shift_ps > UNTIMED_TOLERANCE_FO4 * self._fo4_ps)

    def _violations(self, after: e.SinkTiming, delay_ps: Floats, sizes: Ints) -> Floats:
        before = self._before
        count = after.violations - before.violations
        excess = _graded(after.excess) - _graded(before.excess)
        if self.fixes_fanout:
            count += after.fanout_violations - before.fanout_violations
            excess += _graded(after.fanout_excess) - _graded(before.fanout_excess)
        if not self.is_over_limits:
            excess = np.maximum(excess, 0.0)  # being near a limit is no reason for an edit
        violations = count + NEW_VIOLATION * np.maximum(count, 0.0) + excess + self._input_violations[sizes]
        if self.choices.is_untimed.any():
            violations[self._moves_untimed(delay_ps) & (violations >= 0)] = FORBIDDEN
        if not self.fixes_fanout:
            added = np.maximum(after.fanout_violations - before.fanout_violations, 0.0)
            if self.is_over_limits and self.is_over_fanout:  # to split it may be the only way to clear its slews
                violations += NEW_VIOLATION * added
                violations[(added > 0) & (violations >= 0)] = FORBIDDEN
            else:
                violations[added > 0] = FORBIDDEN
        return violations

    def _arrays(self, moves: list[TreeMove]) -> tuple[Ints, Ints]:
        """The gates [move, node], and each move's size of driver."""
        gates = np.tile(self.gates, (len(moves), 1))
        for row, move in zip(gates, moves):
            for node, gate in move.gates:
                row[node] = gate
        return gates, np.array([move.driver for move in moves], np.int32)

    def _timed(self, gates: Ints, sizes: Ints) -> e.SinkTiming:
        """Its `delay_ps` is [move, scenario, sink, edge], with what the slew costs. Limits are summed."""
        move, node = np.nonzero((gates != NO_GATE) & (self.gates == NO_GATE))
        stub_um = self.choices.stub_um[self.choices.row_of[node], gates[move, node]]
        stubs = np.zeros((*gates.shape, 2))
        stubs[move, node, 0] = self.stubs.via_kohm + stub_um * self.stubs.kohm_per_um
        stubs[move, node, 1] = self.stubs.via_ff + stub_um * self.stubs.ff_per_um
        delay_ps = np.empty((len(gates), len(self.scenarios), len(self.tree.sinks), 2))
        violations, excess = np.zeros((2, len(gates)))
        for number, (rc, bank, drivers, slew_costs, scale) in enumerate(self.scenarios):
            timing = e.time_sinks(rc, bank, drivers, sizes, gates, stubs, margin=self.margin, slew_scale=scale)
            delay_ps[:, number] = timing.delay_ps + slew_costs * timing.slew_ps
            violations += timing.violations
            excess += timing.excess
        return replace(timing, delay_ps=delay_ps, violations=violations, excess=excess)

    def _in_scenario(self, scenario: Scenario, rc: RcTree) -> _InScenario:
        bank = scenario.model.cells.bank
        drivers = self._drivers(scenario, rc)
        rc = replace(rc, driver=drivers[0])
        slew_costs = np.zeros((len(self.tree.sinks), 2))
        for row, pin in zip(slew_costs, self.tree.sinks):
            if pin not in self._analysis.graph.sink_of:  # a new diode
                continue
            # A slow clock edge delays a register's output and its capture alike, so it shifts nothing.
            if not scenario.model.pins.facts(pin).is_clock:
                row[:] = scenario.model.slew_costs(pin, max(scenario.slews_ps(pin)) or scenario.model.cells.slew_ps)
        return _InScenario(rc, bank, drivers, slew_costs, self._slew_scale(scenario, rc))

    def _drivers(self, scenario: Scenario, rc: RcTree) -> Floats:
        """Each size with the slews that the timer saw at its inputs, and with the inputs' order of arrival."""
        model = scenario.model
        instance, output = self.tree.key.driver
        sizes = self.choices.driver_sizes
        gates = [rc.driver] + [model.pins.resized_driver(self.tree.key.driver, size) for size in sizes[1:]]
        plain = np.array([rc.driver if gate is None else gate for gate in gates])
        arcs = model.arcs(sizes[0], output) if sizes[0] and scenario.timing else None
        if arcs is None or not arcs.inputs:
            return plain
        pins = [(instance, name) for name in arcs.inputs]
        slews_ps = (arcs.causes * np.array([scenario.slews_ps(pin) for pin in pins])[:, None]).max(axis=2)
        slacks_ps = np.array([scenario.setup_slacks_ps(pin) for pin in pins])[:, None]
        slacks_ps = np.minimum(np.where(arcs.causes > 0, slacks_ps, np.inf).min(axis=2), np.finfo(float).max)
        gaps_ps = np.minimum(slacks_ps - slacks_ps.min(axis=0), LARGEST_GAP_PS)
        load_ff = e.evaluate(rc, model.cells.bank).nodes[0, 0, e.DRIVEN_FF]
        delays_ps = arc_delays_ps(arcs.gates, slews_ps, load_ff)
        arrivals_ps = delays_ps.max(axis=0) - delays_ps - gaps_ps
        for gate, size in zip(plain, sizes):
            sized = model.arcs(size, output)
            if sized.inputs == arcs.inputs:
                gate[:] = gate_in_place(gate, sized.gates, slews_ps, arrivals_ps)
        return plain

    def _slew_scale(self, scenario: Scenario, rc: RcTree) -> float:
        """At the pin that comes nearest to its limit."""
        if scenario.timing is None:
            return 1.0
        bank = scenario.model.cells.bank
        nodes = e.evaluate(rc, bank).nodes[0]
        checks = [(self.tree.key.driver, nodes[0, e.SLEW_PS], rc.driver[g.MAX_SLEW_PS])]
        checks += zip(self.tree.sinks, nodes[rc.sinks, e.SLEW_PS].tolist(), rc.values[rc.sinks, LIMIT_PS].tolist())
        for node, name in self.tree.buffers.items():
            cell = scenario.model.pins.cell(name)
            assert cell and cell.repeater
            limit_ps = bank[rc.gates[node], g.MAX_INPUT_SLEW_PS]
            checks.append(((name, cell.repeater[0]), nodes[node, e.INPUT_SLEW_PS], limit_ps))
        seen = [(max(scenario.slews_ps(pin)), modelled_ps, limit_ps) for pin, modelled_ps, limit_ps in checks]
        seen_ps, modelled_ps, _ = max(seen, key=lambda each: each[0] / max(each[2], 1e-9))
        if not seen_ps or not modelled_ps:
            return 1.0
        return float(min(max(seen_ps / modelled_ps, SLEW_SCALES[0]), SLEW_SCALES[1]))

    def _set_slots(self, this_round: Round) -> None:
        graph = this_round.workspace.graph
        slots: list[int] = []
        effects: list[int] = []
        signs: list[float] = []
        for number, pin in enumerate(self.tree.sinks):
            if pin not in graph.sink_of:  # a new diode
                continue
            slots += 2 * graph.sink_of[pin], 2 * graph.sink_of[pin] + 1
            effects += 2 * number, 2 * number + 1
            signs += 1.0, 1.0
            if self.choices.on_clock:
                shifted, shift_signs = graph.clock_shift(pin)
                slots += shifted.tolist()
                effects += [2 * number] * len(shifted)
                signs += shift_signs.tolist()
        for number, sinks in enumerate(self._set_input_effects(this_round), len(self.tree.sinks)):
            near = [slot for sink in sinks for slot in (2 * sink, 2 * sink + 1) if self._analysis.is_near[slot]]
            slots += near
            effects += [2 * number + slot % 2 for slot in near]
            signs += [1.0] * len(near)
        self.slots = np.array(slots, np.int32)
        self._effect_of = np.array(effects, int)
        self._sign_of = np.array(signs)

    def _set_input_effects(self, this_round: Round) -> list[list[int]]:
        """A wider driver is more load on the nets before it. Returns the graph's sinks behind each of those."""
        sizes = self.choices.driver_sizes
        library = self._analysis.scenarios[0].model.library
        cells = [cell for cell in map(library.cell, sizes) if cell] if len(sizes) > 1 else []
        inputs = [pin for cell in cells[:1] for pin in cell.pins.values() if pin.direction == "input"]
        self._input_delay_ps = np.zeros((len(sizes), len(self.scenarios), len(inputs), 2))
        self._input_violations = np.zeros(len(sizes))
        sinks = []
        for number, pin in enumerate(inputs):
            effect = this_round.loading.at((self.tree.key.driver[0], pin.name))
            more_ff = np.array([cell.pins[pin.name].capacitance_ff for cell in cells]) - pin.capacitance_ff
            self._input_delay_ps[:, :, number] = more_ff[:, None, None] * effect.delay_ps_per_ff
            self._input_violations[more_ff > effect.spare_ff] += 1.0
            sinks.append(effect.sinks)
        return sinks


def _margin(this_round: Round, tree: BufferTree) -> float:
    """The share of each limit to stay below it. Where an earlier repair has missed, the next one aims further."""
    workspace = this_round.workspace
    margin = workspace.repair.settings.margin / 100
    misses = min(workspace.limit_repairs[tree.key], MOST_MISSES) if tree.key in this_round.over_limits else 0
    return 1 - (1 - margin) * (1 - MARGIN_PER_MISS * misses)


def _graded(excess: Floats) -> Floats:
    """The way from a limit to its margin is worth a violation at most; beyond that, each step still counts a little."""
    return np.minimum(excess, 1.0) + 0.1 * excess
