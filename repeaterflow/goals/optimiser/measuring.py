"""Has the binding scenarios timed, and says how the design stands."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from repeaterflow.editing.patch import Transaction
from repeaterflow.goals.harm import harm
from repeaterflow.goals.optimiser.analysis import Analysis, Scenario
from repeaterflow.goals.optimiser.binding import CHECK_KINDS, HOLD, SETUP, Binding
from repeaterflow.goals.optimiser.cost import Quality
from repeaterflow.goals.optimiser.delay_model import DelayModel
from repeaterflow.goals.optimiser.guard_band import doubt_ps
from repeaterflow.goals.optimiser.limits import LimitWatch
from repeaterflow.goals.optimiser.loading import Loading
from repeaterflow.goals.optimiser.masters import Masters
from repeaterflow.goals.optimiser.objective import Objective
from repeaterflow.goals.optimiser.workspace import Round, Workspace
from repeaterflow.goals.repair import Repair
from repeaterflow.model.design import Pin
from repeaterflow.timer.opensta import Timing

NOISE_PS = 1e-3


@dataclass
class Checkpoint:
    """One version of the design."""

    transactions: list[Transaction]
    quality: Quality
    short_of_guard_band: list[Pin]  # the endpoints that pass, but by less than their band
    failing_hold_ps: float  # the hold TNS without margin or guard band


class Scenarios:
    """The binding scenarios. Without a timer there is one, with the design's own library."""

    def __init__(self, repair: Repair, objective: Objective, masters: Masters) -> None:
        self._repair = repair
        self._model_of = cache(lambda library: DelayModel(repair.journal.layout, library, masters))
        corners = repair.timers.corners if repair.timers else []
        targets_ps = {SETUP: objective.setup_margin_ps, HOLD: objective.hold_margin_ps}
        kinship = [(id(corner.library), corner.sdc) for corner in corners]
        self._binding = Binding(list(kinship), [corner.sdc for corner in corners], targets_ps)

    def bind(self, timings: list[Timing]) -> set[Pin]:
        """From the timing of every scenario. Returns the pins that break a limit in any."""
        assert self._repair.timers
        over_limits = []
        for corner, timing in zip(self._repair.timers.corners, timings):
            overloaded = timing.capacitance_violations
            if overloaded is None:
                assert corner.spef
                overloaded = self._repair.overloads.after(corner.library, corner.spef)
            over_limits.append({*timing.slew_violations, *overloaded})
        for number, before in enumerate(self._repair.timers.before):
            if harm(before, timings[number]):
                self._binding.add(number)
        self._binding.extend(timings, over_limits)
        return set().union(*over_limits)

    def timed(self) -> list[Scenario]:
        """As the journal stands."""
        repair = self._repair
        if repair.timers is None:
            return [Scenario("", self._model_of(repair.circuit.library))]
        scenarios = []
        for number, timing in repair.time_pins(self._binding.scenarios).items():
            corner = repair.timers.corners[number]
            offsets_ps = {kind: self._binding.offsets_ps.get((number, kind), {}) for kind in CHECK_KINDS}
            model = self._model_of(corner.library)
            scenarios.append(Scenario(corner.name, model, timing, repair.timers.before[number], offsets_ps))
        return scenarios


def measure(workspace: Workspace, scenarios: list[Scenario], limits: LimitWatch) -> tuple[Round, Checkpoint]:
    journal = workspace.repair.journal
    workspace.untimed.renumber(workspace.graph.follow(workspace.layout.reconnected))
    analysis = Analysis(workspace.graph, scenarios, workspace.objective, workspace.untimed.behind_loop)
    loading = Loading(workspace.layout, analysis)
    if workspace.objective.fixes_hold and journal:
        analysis.add_guard_band(doubt_ps(workspace.layout, analysis, loading))
    over_limits, violations = limits.violations(scenarios)
    short = [
        check.endpoints[end]
        for check in analysis.checks
        for end in np.flatnonzero((check.bare_slack_ps >= 0) & (check.slack_ps < check.guard_band_ps)).tolist()
    ]
    failing_hold_ps = -sum(float(check.bare_slack_ps.clip(max=0.0).sum()) for check in analysis.checks if check.is_hold)
    quality = _quality(analysis, violations, journal.area_um2)
    checkpoint = Checkpoint(journal.transactions, quality, sorted(set(short)), failing_hold_ps)
    return Round(workspace, analysis, loading, over_limits), checkpoint


def _quality(analysis: Analysis, limit_violations: int, area_um2: float) -> Quality:
    late_ps: dict[str, list[float]] = {SETUP: [], HOLD: []}
    regression_ps = 0.0
    for check in analysis.checks:
        if check.is_objective:
            late_ps[check.kind] += check.late_ps[check.late_ps > NOISE_PS].tolist()
        worse_ps = check.regression_ps[check.regression_ps > NOISE_PS]
        if check.is_hold:
            late_ps[HOLD] += worse_ps.tolist()
        else:
            regression_ps += float(worse_ps.sum())
    wns_ps = max(late_ps[SETUP], default=0.0)
    if analysis.objective.maximises_setup:
        wns_ps = -min(float(check.slack_ps.min()) for check in analysis.checks if not check.is_hold)
    return Quality(
        setup_tns_ps=sum(late_ps[SETUP]),
        setup_wns_ps=wns_ps,
        hold_tns_ps=sum(late_ps[HOLD]),
        regression_ps=regression_ps,
        violations=limit_violations,
        harmed_pins=sum(len(harm(it.before, it.timing)) for it in analysis.scenarios if it.before and it.timing),
        area_um2=area_um2,
    )
