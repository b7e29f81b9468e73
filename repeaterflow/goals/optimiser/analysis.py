"""What the timer says of the design at the start of a round, by slot of the timing graph."""

from dataclasses import dataclass, field
from functools import cached_property
from math import inf

import numpy as np

from repeaterflow.buffering.forecast import Forecast, Slacks, gaps_ps
from repeaterflow.goals.optimiser.binding import HOLD, SETUP, endpoint_slacks_ps
from repeaterflow.goals.optimiser.cost import Prices
from repeaterflow.goals.optimiser.delay_model import DelayModel
from repeaterflow.goals.optimiser.objective import Objective
from repeaterflow.goals.optimiser.timing_graph import TimingGraph
from repeaterflow.model.design import Floats, Pin
from repeaterflow.placement.rows import Flags
from repeaterflow.timer.opensta import Timing

HORIZON_FO4 = 8.0  # a path with this much more slack than its target is not followed; it only has to keep its slack
# The part of the guard band that is for the clock's wires and the path's neighbours, which no edited net accounts for.
LEAST_BAND_FO4 = (0.02, 0.06)  # for a slack that has not changed, and for one that has changed by much
UNCHANGED_PS = 0.01
AIM_FO4 = 0.1  # above the target of a check that fails, as the model is not the timer
GIVE_FO4 = 0.5  # that a failing endpoint may lose, on the way to a better whole
FASTEST_REACH_FO4 = 12.0  # `--goal fastest` sets each round's target this far above the worst slack
NO_SLEW = np.zeros(2)
UNCONSTRAINED = np.full(2, inf)


@dataclass
class Scenario:
    """A binding one. Without a timer there is just one, which has no timing."""

    name: str
    model: DelayModel
    timing: Timing | None = None
    before: Timing | None = None  # of the input
    offsets_ps: dict[str, dict[Pin, float]] = field(default_factory=dict)  # by kind of check; see `binding.py`

    def slews_ps(self, pin: Pin) -> Floats:
        """By edge, as are the slacks."""
        row = self.timing.pins.row_of.get(pin) if self.timing else None
        return NO_SLEW if row is None or not self.timing else self.timing.pins.slew_ps[row]

    def setup_slacks_ps(self, pin: Pin) -> Floats:
        row = self.timing.pins.row_of.get(pin) if self.timing else None
        return UNCONSTRAINED if row is None or not self.timing else self.timing.pins.setup_slack_ps[row]


@dataclass
class Check:
    """Setup or hold in one scenario."""

    scenario: int  # into Analysis.scenarios
    kind: str
    is_objective: bool
    fo4_ps: float
    target_ps: float
    through_ps: Floats  # by slot: the worst slack of the paths through it
    endpoints: list[Pin]
    endpoint_sink: list[int]  # -1 for one that is no sink of the graph
    slack_ps: Floats  # by endpoint, less its offset
    offset_ps: Floats  # for the scenarios that this one stands in for, and with `least_band_ps`
    least_band_ps: Floats
    floor_ps: Floats  # by endpoint: the least slack that it may be left with
    failed_at_start: bool
    guard_band_ps: Floats = field(init=False)  # by endpoint

    def __post_init__(self) -> None:
        self.guard_band_ps = np.zeros(len(self.endpoints))

    @property
    def is_hold(self) -> bool:
        return self.kind == HOLD

    @property
    def late_ps(self) -> Floats:
        """By endpoint: how far it is short of its target and its guard band."""
        return self.target_ps + self.guard_band_ps - self.slack_ps

    @property
    def bare_slack_ps(self) -> Floats:
        """By endpoint, without any guard band."""
        return self.slack_ps + self.least_band_ps

    @property
    def worst_late_ps(self) -> float:
        return float(self.late_ps.max(initial=-inf))

    @property
    def regression_ps(self) -> Floats:
        return self.floor_ps - self.slack_ps


class Analysis:
    """`checks` are those that the forecast follows: of each kind the worst, and any other that fails or nearly does."""

    def __init__(self, graph: TimingGraph, scenarios: list[Scenario], objective: Objective, is_erratic: Flags) -> None:
        """`is_erratic` says by sink where the timer's setup slack cannot be held to a floor."""
        self._is_erratic = np.append(is_erratic, False)  # the last for an endpoint that is no sink
        self.graph = graph
        self.scenarios = scenarios
        self.objective = objective
        timed = [number for number, scenario in enumerate(scenarios) if scenario.timing]
        self.checks: list[Check] = []
        for kind in (SETUP, HOLD):
            checks = [self._check(number, kind) for number in timed]
            worst_ps = min((check.slack_ps.min(initial=inf) for check in checks), default=inf)
            for check in checks:
                if kind == SETUP and objective.maximises_setup:
                    check.target_ps = worst_ps + FASTEST_REACH_FO4 * scenarios[0].model.fo4_ps
                is_worst = check.slack_ps.min(initial=inf) == worst_ps < inf
                may_be_skewed = check.is_hold and objective.edits_clocks  # by far more than an FO4 delay
                if is_worst or may_be_skewed or check.worst_late_ps > -check.fo4_ps:
                    self.checks.append(check)
        self.guard_band_ps = np.zeros((len(self.checks), len(graph.arrays.slot_node)))  # by check and slot

    @cached_property
    def is_near(self) -> Flags:
        """By slot: whether any check follows the paths through it."""
        near = np.zeros(len(self.graph.arrays.slot_node), bool)
        for check in self.checks:
            near |= check.through_ps < _horizon_ps(check)
        return near

    @cached_property
    def slews_ps(self) -> Floats:
        """By slot, in the slowest scenario."""
        timing = self.scenarios[0].timing
        if timing is None:
            return np.zeros(len(self.graph.arrays.slot_node))
        return self.graph.by_slot(timing.pins.row_of, timing.pins.slew_ps, 0.0)

    def setup_room_ps(self, pin: Pin) -> Floats:
        """By edge: how much later the signal may come at a pin in the slowest scenario, and still meet its target."""
        target_ps = next((check.target_ps for check in self.checks if not check.is_hold), 0.0)
        return self.scenarios[0].setup_slacks_ps(pin) - target_ps

    def add_guard_band(self, doubt_ps: Floats) -> None:
        """`doubt_ps[scenario, slot]` is how wrong the delay to a sink may be. An endpoint's band is its path's sum."""
        for row, check in zip(self.guard_band_ps, self.checks):
            if check.is_objective and not (check.kind == SETUP and self.objective.trades_endpoints):
                row[:] = doubt_ps[check.scenario]
        if not self.guard_band_ps.any():
            return
        shifts_ps = self.forecast(Prices(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)).shifts_ps()
        for check, by_slot in zip(self.checks, shifts_ps):
            by_sink = np.append(by_slot.reshape(-1, 2).max(axis=1), 0.0)
            check.guard_band_ps = by_sink[check.endpoint_sink]

    def forecast(self, prices: Prices) -> Forecast:
        """It starts from the timer's slacks, less the guard band."""
        rows = self._slack_rows
        weights = np.array([self._weights(check, prices) for check in self.checks]).reshape(-1, 3)
        forecast = Forecast(self.graph.arrays, Slacks(*rows, *np.ascontiguousarray(weights.T)))
        forecast.change_ps += self.guard_band_ps
        return forecast

    def by_check(self, delay_ps: Floats) -> Floats:
        """Changes of delay [move, scenario, ...] as adverse changes [move, check, ...]."""
        changes_ps = delay_ps[:, [check.scenario for check in self.checks]]
        changes_ps[:, [check.is_hold for check in self.checks]] *= -1.0
        return changes_ps

    def _weights(self, check: Check, prices: Prices) -> tuple[float, float, float]:
        """Of TNS, WNS and regression."""
        if check.is_hold:
            # In a quick corner a delay cell gives fewer ps, so each is worth more.
            weight = prices.hold_weight * self.scenarios[0].model.fo4_ps / check.fo4_ps
            return (weight if check.is_objective else 0.0), 0.0, weight
        if check.is_objective:
            return prices.tns_weight, prices.wns_weight, prices.regression_weight
        return 0.0, 0.0, prices.regression_weight

    def _check(self, number: int, kind: str) -> Check:
        scenario = self.scenarios[number]
        assert scenario.timing and scenario.before
        objective = self.objective
        pins = scenario.timing.pins
        table = pins.setup_slack_ps if kind == SETUP else pins.hold_slack_ps
        slacks_ps = endpoint_slacks_ps(scenario.timing, kind)
        before_ps = endpoint_slacks_ps(scenario.before, kind)
        offsets_ps = scenario.offsets_ps.get(kind, {})
        endpoints = list(slacks_ps)
        offset_ps = np.array([offsets_ps.get(pin, 0.0) for pin in endpoints])
        start_ps = np.array([before_ps.get(pin, inf) for pin in endpoints]) - offset_ps
        target_ps = objective.setup_margin_ps if kind == SETUP else objective.hold_margin_ps
        is_maximised = kind == SETUP and objective.maximises_setup
        sinks = [self.graph.sink_of.get(pin, -1) for pin in endpoints]
        floor_ps = self._floor_ps(kind, start_ps, scenario.model.fo4_ps)
        if kind == SETUP:
            floor_ps[self._is_erratic[sinks]] = -inf
        timed_ps = np.array(list(slacks_ps.values()))
        least_band_ps = np.zeros(len(endpoints))
        change_ps = np.abs(timed_ps - offset_ps - start_ps)
        if objective.fixes_hold and (change_ps > UNCHANGED_PS).any():
            least_band_ps = change_ps.clip(*np.multiply(LEAST_BAND_FO4, scenario.model.fo4_ps))
        floor_ps -= np.where(start_ps < 0, least_band_ps, 0.0)  # the band is no regression of one that fails anyway
        return Check(
            scenario=number,
            kind=kind,
            is_objective=objective.fixes_setup if kind == SETUP else objective.fixes_hold,
            fo4_ps=scenario.model.fo4_ps,
            target_ps=target_ps,
            through_ps=self.graph.by_slot(pins.row_of, table, inf),
            endpoints=endpoints,
            endpoint_sink=sinks,
            slack_ps=timed_ps - offset_ps - least_band_ps,
            offset_ps=offset_ps + least_band_ps,
            least_band_ps=least_band_ps,
            floor_ps=floor_ps,
            failed_at_start=is_maximised or bool((start_ps < target_ps).any()),
        )

    def _floor_ps(self, kind: str, start_ps: Floats, fo4_ps: float) -> Floats:
        """An endpoint that passed must still pass, and one that failed must not get much worse."""
        if kind == HOLD:
            return np.minimum(start_ps, 0.0)
        worst_ps = min(start_ps.min(initial=0.0), 0.0)
        if self.objective.trades_endpoints:
            return np.full(len(start_ps), worst_ps)
        give_ps = GIVE_FO4 * fo4_ps if self.objective.fixes_setup else 0.0
        return np.where(start_ps >= 0.0, 0.0, np.maximum(start_ps - give_ps, worst_ps))

    @cached_property
    def _slack_rows(self) -> tuple[Floats, Floats, Floats]:
        """The gaps, lateness and regression of `Slacks`."""
        arrays = self.graph.arrays
        gap_ps = np.empty((len(self.checks), len(arrays.arc_slot)))
        late_ps = np.empty(self.guard_band_ps.shape)
        regression_ps = np.empty(self.guard_band_ps.shape)
        for number, check in enumerate(self.checks):
            gap_ps[number] = gaps_ps(arrays, check.through_ps, _horizon_ps(check))
            # Where a path is not followed further, the slot stands for its end.
            slack_ps = check.through_ps.copy()
            slack_ps[arrays.arc_slot[gap_ps[number] < inf]] = inf
            slack_ps[slack_ps < _horizon_ps(check)] = inf
            floor_ps = np.zeros(len(slack_ps))
            sinks = np.array(check.endpoint_sink, int)
            known = sinks >= 0
            through_ps = np.minimum(check.through_ps.reshape(-1, 2)[sinks[known]], np.finfo(float).max)
            better_edge_ps = through_ps - through_ps.min(axis=1, keepdims=True)
            slack_ps.reshape(-1, 2)[sinks[known]] = check.slack_ps[known, None] + better_edge_ps
            floor_ps.reshape(-1, 2)[sinks[known]] = check.floor_ps[known, None]
            aim_ps = AIM_FO4 * check.fo4_ps if check.worst_late_ps > 0 else 0.0
            late_ps[number] = check.target_ps + aim_ps - slack_ps
            regression_ps[number] = floor_ps - slack_ps
        return gap_ps, late_ps, regression_ps


def _horizon_ps(check: Check) -> float:
    return check.target_ps + HORIZON_FO4 * check.fo4_ps
