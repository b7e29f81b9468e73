"""The pass on a routed design, top to bottom."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from repeaterflow.analysis import report_of
from repeaterflow.editing.final_check import checked_changes
from repeaterflow.editing.journal import Journal
from repeaterflow.editing.warm_up import compile_final_check, compile_router
from repeaterflow.goals.delay import DelayGoal
from repeaterflow.goals.guard import guard
from repeaterflow.goals.limits import clear_limits
from repeaterflow.goals.net_by_net import buffer_nets
from repeaterflow.goals.survey import Survey, calibrate, survey
from repeaterflow.goals.timing import close_timing
from repeaterflow.model.report import Report
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.logic import logic_of
from repeaterflow.progress import Progress
from repeaterflow.project.loading import LoadedDesign, circuit_of, load
from repeaterflow.report import routed
from repeaterflow.routed_output import write_routed
from repeaterflow.timer.corners import CornerData, CornerTimers, corners_of, estimated_spef
from repeaterflow.timer.opensta import find_timer
from repeaterflow.workers import collector_paused, in_background


@dataclass
class Finished:
    report: Report
    journal: Journal
    surveyed: Survey


@collector_paused()
def run_routed(
    files: DesignFiles, settings: Settings, out: Path | None, progress: Progress, extra_netlists: dict[str, Path]
) -> Finished:
    with_timer = settings.sta or settings.goal == "timing"
    if with_timer:
        find_timer(settings.timer)  # before the long work, so that a missing one is told at once
    with (
        in_background(compile_router if settings.route else None, settings.jobs) as router_ready,
        in_background(compile_final_check, settings.jobs) as check_ready,
        tempfile.TemporaryDirectory(prefix="repeaterflow") as scratch,
    ):
        progress.stage("Reading the design")
        loaded = load(files, with_netlist=True, for_wiring=settings.route)
        corners, timers = corners_of(loaded, settings), None
        if with_timer:
            progress.stage("Timing the design")
            loaded, timers = _time_as_it_is(loaded, corners, settings, Path(scratch))
            corners = timers.corners
        circuit = circuit_of(loaded, settings)
        surveyed = survey(circuit, settings, progress)
        calibrate(circuit, surveyed)
        journal, promised_ps = Journal(circuit, loaded.netlist, settings, router_ready), None
        logic = logic_of(circuit) if with_timer or settings.goal == "limits" else None
        if settings.goal == "delay":
            promised_ps = buffer_nets(journal, DelayGoal(journal), surveyed, progress)
        elif settings.goal == "limits" and logic:
            clear_limits(journal, timers, logic, surveyed, progress)
        elif timers and logic:
            close_timing(journal, timers, logic, surveyed, progress)

        def keep_timing(timed: bool = False) -> None:
            if timers and logic:
                guard(journal, timers, logic, surveyed, progress, timed=timed)

        keep_timing(timed=settings.goal != "delay")
        check_ready()
        changes = checked_changes(journal, surveyed, progress, keep_timing)
    progress.stage("Reporting")
    report = _report(circuit, loaded, journal, surveyed, timers, promised_ps)
    if out is not None:
        progress.stage("Writing the result")
        write_routed(out, loaded, journal, changes, corners, report, extra_netlists)
    return Finished(report, journal, surveyed)


def _time_as_it_is(
    loaded: LoadedDesign, corners: list[CornerData], settings: Settings, scratch: Path
) -> tuple[LoadedDesign, CornerTimers]:
    """Returns the design in its slowest corner."""
    timers = CornerTimers(loaded, corners, settings, scratch)
    if loaded.spef is None:
        estimate = estimated_spef(circuit_of(loaded, settings), loaded, settings, scratch)
        for corner in corners:
            corner.spef = corner.spef or estimate
    timers.start()
    slowest = timers.corners[0]
    liberty = next((corner.liberty for corner in settings.corners if corner.name == slowest.name), loaded.files.liberty)
    return replace(
        loaded, files=replace(loaded.files, liberty=liberty), library=slowest.library, spef=slowest.spef
    ), timers


def _report(
    circuit: Circuit,
    loaded: LoadedDesign,
    journal: Journal,
    surveyed: Survey,
    timers: CornerTimers | None,
    promised_ps: float | None,
) -> Report:
    settings = journal.settings
    routed.record_results(journal, surveyed)
    violations = routed.remaining_violations(
        circuit, surveyed, journal.results, settings, timers.after[0] if timers else None
    )
    report = report_of(circuit, loaded.files, settings, surveyed, violations)
    report.warnings += journal.warnings
    report.summary.wire_kept_percent = routed.wire_kept_percent(journal)
    if promised_ps and settings.route:
        report.summary.predicted_gain_ps = promised_ps
        report.summary.gain_kept_percent = 100 * report.summary.gain_ps / promised_ps
    if settings.route:
        report.unenforced_rules = journal.layout.unenforced
    if timers:
        report.timing = timing = timers.report()
        ends = [
            (area, figures.setup_worst_ps, figures.setup_tns_ps)
            for area, figures in ((0.0, timing.before), (journal.area_um2, timing.after))
        ]
        between = [point for point in timing.slack_against_area if 0 < point[0] < 0.97 * journal.area_um2]
        timing.slack_against_area = [ends[0], *between, ends[1]] if journal.results else ends[:1]
    return report
