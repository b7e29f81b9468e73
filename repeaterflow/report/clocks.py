"""What the edits did to the clocks: their skew and latency, and the least period that each meets."""

from collections.abc import Callable
from math import inf
from pathlib import Path

from repeaterflow.goals.optimiser.timing_graph import CLOCK_NET
from repeaterflow.goals.repair import Repair
from repeaterflow.model.change import Changes
from repeaterflow.model.report import ClockChange, EditReport, LeastPeriod
from repeaterflow.timer.session import Session

PS_TIMES_MHZ = 1e6


def clock_changes(
    repair: Repair, edits: list[EditReport], input_session: Callable[[int], Session]
) -> list[ClockChange]:
    """In the slowest corner of each mode. The timer is asked nothing unless a clock net was edited."""
    assert repair.timers
    if not _edits_a_clock(repair, edits):
        return []
    slowest_by_mode: dict[Path, int] = {}
    for corner, scenario in enumerate(repair.timers.corners):
        slowest_by_mode.setdefault(scenario.sdc, corner)
    changes = []
    for corner in slowest_by_mode.values():
        after = repair.timers.session(corner).latencies()
        before = input_session(corner).latencies() if after else {}
        name = repair.timers.corners[corner].name
        changes += [ClockChange(clock, name, before[clock], after[clock]) for clock in after if clock in before]
    return changes


def _edits_a_clock(repair: Repair, edits: list[EditReport]) -> bool:
    edited = {edit.net for edit in edits}
    obstacles = repair.circuit.links.obstacle
    return any(obstacles[root] == CLOCK_NET and net.entry.name in edited for root, net in repair.surveyed.items())


def least_periods(repair: Repair) -> list[LeastPeriod]:
    """Clocks that time no path are left out."""
    assert repair.timers
    timers = repair.timers
    journal = repair.journal
    after_ps = timers.least_periods(journal.version, journal.corner_changes)
    before_ps = timers.least_periods(frozenset(), lambda spef: Changes()) if journal else after_ps
    hold_slack_ps = _hold_slack_ps(repair, after_ps)
    return [
        LeastPeriod(
            clock,
            round(timers.period_ps[clock], 3),
            before_ps.get(clock),
            after_ps.get(clock),
            _frequency_mhz(before_ps.get(clock)),
            _frequency_mhz(after_ps.get(clock)),
            hold_slack_ps,
        )
        for clock in sorted(before_ps | after_ps or timers.period_ps)
    ]


def _hold_slack_ps(repair: Repair, periods_ps: dict[str, float]) -> float | None:
    """A hold check between different edges changes with the period, so that at the SDC's period does not tell."""
    assert repair.timers
    if not periods_ps:
        return None
    timings = repair.timers.with_periods(repair.journal.version, repair.journal.corner_changes, periods_ps)
    worst_ps = min((slack_ps for timing in timings for slack_ps in timing.hold_ps.values()), default=inf)
    return worst_ps if worst_ps < inf else None


def _frequency_mhz(period_ps: float | None) -> float | None:
    return PS_TIMES_MHZ / period_ps if period_ps else None
