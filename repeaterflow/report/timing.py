"""The timer's part of a report: its figures, the paths, the histograms and the clocks."""

from contextlib import ExitStack, closing
from functools import cache

from repeaterflow.goals.repair import Repair
from repeaterflow.model.report import Report
from repeaterflow.report.checks import CheckResults
from repeaterflow.report.clocks import clock_changes, least_periods
from repeaterflow.report.endpoints import explain_endpoints
from repeaterflow.report.histograms import slack_histograms
from repeaterflow.report.paths import path_changes
from repeaterflow.report.service import credit_nets
from repeaterflow.report.wording import is_timed_goal
from repeaterflow.timer.session import Session


def add_timing(repair: Repair, results: CheckResults, report: Report) -> None:
    """The report must have its edits."""
    assert repair.timers
    timers = repair.timers
    timing = report.timing = timers.report()
    timing.slack_against_area = _slack_against_area(repair)
    timing.histograms = slack_histograms(timers.before, timers.after)
    late_paths = explain_endpoints(repair, results, report)
    with ExitStack() as at_the_end:

        @cache
        def input_session(corner: int) -> Session:
            return at_the_end.enter_context(closing(timers.lend_input(corner)))

        timing.clocks = clock_changes(repair, report.edits, input_session)
        if is_timed_goal(report):
            credit_nets(repair, report.edits)
            timing.paths = path_changes(repair, results, late_paths, input_session)
    if repair.settings.goal == "fastest":
        timing.least_periods = least_periods(repair)


def _slack_against_area(repair: Repair) -> list[tuple[float, float, float]]:
    assert repair.timers
    before = repair.timers.before[0].figures
    after = repair.timers.after[0].figures
    first = (0.0, before.setup_worst_ps, before.setup_tns_ps)
    if not repair.journal:
        return [first]
    last = (repair.journal.area_um2, after.setup_worst_ps, after.setup_tns_ps)
    on_the_way = {(um2, *slacks_ps) for um2, slacks_ps in repair.measured.items()} - {first, last}
    return [first, *sorted(on_the_way), last]
