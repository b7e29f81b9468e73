"""A late sink, or a buffer with its branch, taken from an earlier stage of its buffer tree.

It gains the delays of the buffers that it passes. The earlier stage pays with the load of the pin and of the new wire.
On a clock tree that makes some registers' clock earlier, which helps the paths that they start.
"""

from collections.abc import Container, Hashable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice

import numpy as np

from repeaterflow.delay.arcs import arc_delays_ps
from repeaterflow.editing.bypass_buffers import BypassBuffers, earlier_stages, nearest_tap, why_not_rehung
from repeaterflow.editing.journal import Journal
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.patch import driver_nodes
from repeaterflow.goals.optimiser.candidates import TOUCH_BUFFERS, Outcome, Target
from repeaterflow.goals.optimiser.edit_target import ApplyEdit, EditMove, EditTarget
from repeaterflow.goals.optimiser.stages import Stages
from repeaterflow.goals.optimiser.tree_model import CLOCK_TOUCHES
from repeaterflow.goals.optimiser.workspace import Round
from repeaterflow.model.design import PORT, Floats, Pin
from repeaterflow.model.route import UnusableNet
from repeaterflow.routing.tree import Tree

MOST_NEW_DATA_SINKS = 60  # in one turn
MOST_NEW_CLOCK_SINKS = 16  # fewer, as a change to the root of a clock tree is one to every path
LONGEST_WIRE_ROWS = 40
ROWS_PER_TOUCH = 8  # this much new wire is charged as one changed cell
DETOUR = 1.2  # the length of a new wire over the distance


@dataclass(frozen=True)
class BypassKey:
    pin: Pin


@dataclass(frozen=True)
class _Bypass(ApplyEdit):
    """It is dropped where other moves of its round have changed the tree, or have filled the stage."""

    most_pins: float = np.inf  # that the stage may have, with this one

    def build(self, journal: Journal) -> Outcome:
        assert isinstance(self.edit, BypassBuffers)
        layout = journal.layout
        pin = self.edit.pin
        if why_not_rehung(layout, pin) or self.edit.driver not in earlier_stages(layout, pin):
            return Outcome(None)
        if len(layout.piece_with(self.edit.driver)[1]) >= self.most_pins:
            return Outcome(None)
        return super().build(journal)


def bypass_targets(
    this_round: Round, stages: Stages, worth: Floats, known: Container[Hashable]
) -> dict[Hashable, Target]:
    """`worth[sink]` is what one FO4 delay less would earn there, over the charge for changing a cell."""
    workspace = this_round.workspace
    graph = workspace.graph
    layout = workspace.layout
    on_data: dict[Pin, None] = {}
    on_clocks: list[Pin] = []
    for sink in np.argsort(-worth, kind="stable")[: np.count_nonzero(worth > 1)].tolist():
        pin = graph.logic.sinks[sink]
        if not graph.is_clock(graph.logic.roots[graph.logic.sink_signal[sink]]):
            on_data |= dict.fromkeys(_way_up(this_round, pin) if len(on_data) < MOST_NEW_DATA_SINKS else ())
        elif workspace.objective.skews_clocks and worth[sink] > CLOCK_TOUCHES:
            on_clocks.append(pin)

    def is_new(pin: Pin) -> bool:
        return BypassKey(pin) not in known and not why_not_rehung(layout, pin) and bool(earlier_stages(layout, pin))

    estimator = _Estimator(this_round, stages)
    targets: dict[Hashable, Target] = {}
    for pin in [*filter(is_new, on_data), *islice(filter(is_new, on_clocks), MOST_NEW_CLOCK_SINKS)]:
        root = graph.signals.root_of(layout.net_of(pin))
        moves = estimator.moves_of(pin)
        targets[BypassKey(pin)] = EditTarget(this_round.analysis, root, moves, may_win_hold=graph.is_clock(root))
    return targets


def _way_up(this_round: Round, pin: Pin) -> list[Pin]:
    """The sink and the inputs of the buffers before it, as far as they have a buffer before them."""
    layout = this_round.workspace.layout
    signals = this_round.workspace.graph.signals
    first_driver = signals.links.driver[signals.root_of(layout.net_of(pin))]
    pins = []
    while (driver := layout.piece_with(pin)[0]) and first_driver and driver[0] != first_driver[0]:
        pins.append(pin)
        pin = _input_of(layout, driver[0])
    return pins


def _input_of(layout: Layout, repeater: str) -> Pin:
    cell = layout.circuit.library.cell(layout.macro(repeater).name)
    assert cell and cell.repeater
    return repeater, cell.repeater[0]


class _Estimator:
    def __init__(self, this_round: Round, stages: Stages) -> None:
        self._round = this_round
        self._stages = stages
        self._workspace = this_round.workspace
        self._layout = this_round.workspace.layout
        self._graph = this_round.workspace.graph
        self._scenarios = this_round.analysis.scenarios
        self._tree = cache(self._wire_tree)

    def moves_of(self, pin: Pin) -> list[EditMove]:
        """One for each earlier stage that is open to it."""
        layout = self._layout
        allowed = earlier_stages(layout, pin)
        sinks = self._round.loading.behind(pin)
        if self._workspace.untimed.sinks[sinks].any():
            return []
        moves = []
        gain_ps = np.zeros((len(self._scenarios), 2))  # by the edge at the pin
        is_inverted = False
        at = pin
        while allowed and (driver := layout.piece_with(at)[0]):
            if not self._may_pass(driver[0], at, sinks):
                break
            stage = self._stages.at(at)
            assert stage
            at = _input_of(layout, driver[0])
            delay_ps, inverts = self._buffer_delay_ps(at, stage.load_ff)
            gain_ps += stage.wire_ps[:, None] + (delay_ps[:, ::-1] if is_inverted else delay_ps)
            is_inverted ^= inverts
            earlier, _ = layout.piece_with(at)
            if (
                earlier
                and allowed.pop(earlier, None)
                and (move := self._move(BypassBuffers(pin, earlier), at, gain_ps))
            ):
                moves.append(move)
        return moves

    def _may_pass(self, buffer: str, sink_pin: Pin, sinks: list[int]) -> bool:
        workspace = self._workspace
        master = self._layout.macro(buffer).name
        if master not in workspace.masters.gate_of or self._stages.at(sink_pin) is None:
            return False
        if workspace.masters.is_delay_cell(master) and workspace.untimed.keeps_delay[sinks].any():
            return False
        before = self._layout.net_of(_input_of(self._layout, buffer))
        behind = self._layout.net_of(sink_pin)
        if not (workspace.is_open[before] and workspace.is_open[behind]):
            return False
        if self._graph.is_clock(behind):
            return self._graph.is_clock(before)
        return self._graph.signals.root_of(before) == self._graph.signals.root_of(behind)

    def _buffer_delay_ps(self, input_pin: Pin, load_ff: Floats) -> tuple[Floats, bool]:
        """[scenario, edge of its output], and whether it inverts."""
        gate = self._workspace.masters.gate_of[self._layout.macro(input_pin[0]).name]
        inverts = bool(self._workspace.masters.inverts[gate])
        delay_ps = np.zeros((len(self._scenarios), 2))
        for row, scenario, ff in zip(delay_ps, self._scenarios, load_ff):
            slews_ps = scenario.slews_ps(input_pin)
            causing_ps = np.array([slews_ps[::-1] if inverts else slews_ps])
            row[:] = arc_delays_ps(scenario.model.cells.bank[gate : gate + 1], causing_ps, ff)[0]
        return delay_ps, inverts

    def _move(self, edit: BypassBuffers, beside: Pin, gain_ps: Floats) -> EditMove | None:
        """`beside` is the pin by which the signal has left the earlier stage so far."""
        workspace = self._workspace
        layout = self._layout
        stage = self._stages.at(beside)
        if stage is None or edit in workspace.failed or self._is_unknown_port(edit.driver):
            return None
        try:
            distance = nearest_tap(layout, self._tree(layout.net_of(edit.driver)), edit.driver, edit.pin).distance
        except UnusableNet:
            return None
        rows = distance / layout.sites.row_height
        stubs = workspace.trees.stubs
        length_um = DETOUR * distance / layout.design.tech.dbu_per_um
        wire_ff = stubs.via_ff + length_um * stubs.ff_per_um
        facts = self._scenarios[0].model.pins.facts(edit.pin)
        more_ff = facts.load_ff + wire_ff
        effect = self._round.loading.at(beside)
        # A limit on fanout that is broken already may be broken further, unless it is to be repaired.
        spare_fanout = np.inf if stage.spare_fanout < 0 and not workspace.objective.fixes_fanout else stage.spare_fanout
        if rows > LONGEST_WIRE_ROWS or more_ff > min(effect.spare_ff, stage.spare_ff) or facts.fanout > spare_fanout:
            return None
        if any(max(it.slews_ps(beside)) > it.model.pins.facts(edit.pin).max_slew_ps for it in self._scenarios):
            return None

        on_clock = self._graph.is_clock(layout.net_of(edit.pin))
        touches = (1 + rows / ROWS_PER_TOUCH) * (CLOCK_TOUCHES if on_clock else 1)
        most_pins = len(layout.piece_with(beside)[1]) + spare_fanout / max(facts.fanout, 1e-9)
        step = _Bypass(edit, layout.position(edit.pin[0])[:2], most_pins=most_pins)
        move = EditMove(step, TOUCH_BUFFERS * workspace.masters.buffer_um2 * touches)
        wire_ps = (stubs.via_kohm + length_um * stubs.kohm_per_um) * (facts.load_ff + wire_ff / 2)
        sinks = self._round.loading.behind(edit.pin)
        self._delay(move, sinks, wire_ps + self._slew_penalty_ps(edit.pin, beside) - gain_ps, on_clock=on_clock)
        self._delay(move, effect.sinks, more_ff * effect.delay_ps_per_ff, on_clock=on_clock)
        left = self._round.loading.at(edit.pin)
        others = sorted(set(left.sinks) - set(sinks))
        self._delay(move, others, -facts.load_ff * left.delay_ps_per_ff, on_clock=on_clock)
        return move

    def _is_unknown_port(self, driver: Pin) -> bool:
        """Whether it is one of which the SDC does not say how much it can drive."""
        return driver[0] == PORT and driver[1] not in self._layout.circuit.pins.constraints.drivers

    def _slew_penalty_ps(self, pin: Pin, beside: Pin) -> Floats:
        """[scenario, edge]: what it costs the sink's own cell to have the earlier stage's slew."""
        penalty_ps = np.zeros((len(self._scenarios), 2))
        for row, scenario in zip(penalty_ps, self._scenarios):
            slews_ps = scenario.slews_ps(beside)
            row[:] = np.array(scenario.model.slew_costs(pin, max(slews_ps))) * (slews_ps - scenario.slews_ps(pin))
        return penalty_ps

    def _delay(self, move: EditMove, sinks: Sequence[int], delay_ps: Floats, *, on_clock: bool) -> None:
        move.delay_sinks(sinks, delay_ps)
        for sink in sinks if on_clock else ():
            slots, signs = self._graph.clock_shift(self._graph.logic.sinks[sink])
            move.delay_slots(slots, delay_ps[:, :1] * signs)

    def _wire_tree(self, net: int) -> Tree:
        route = self._layout.wiring(net)
        return Tree(route, driver_nodes(route, self._layout.repeaters(net)))
