"""The pass on a routed design, top to bottom."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from repeaterflow.analysis import report_of
from repeaterflow.editing.final_check import checked_changes
from repeaterflow.editing.journal import Workbench
from repeaterflow.editing.warm_up import compile_final_check, compile_router
from repeaterflow.goals.delay import DelayGoal
from repeaterflow.goals.guard import guard
from repeaterflow.goals.limits import clear_limits
from repeaterflow.goals.net_by_net import pursue
from repeaterflow.goals.survey import Survey, calibrate, survey
from repeaterflow.goals.timing import close_timing
from repeaterflow.model.report import Report
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.logic import logic_of
from repeaterflow.progress import Progress
from repeaterflow.project.loading import Loaded, circuit_of, load
from repeaterflow.report import routed
from repeaterflow.routed_output import write_routed
from repeaterflow.timer.corners import CornerData, Signoff, corners_of, estimated_spef
from repeaterflow.timer.opensta import find_timer
from repeaterflow.workers import collector_paused, in_background


@dataclass
class Finished:
    report: Report
    bench: Workbench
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
        corners, signoff = corners_of(loaded, settings), None
        if with_timer:
            progress.stage("Timing the design")
            loaded, signoff = _time_as_it_is(loaded, corners, settings, Path(scratch))
            corners = signoff.corners
        circuit = circuit_of(loaded, settings)
        surveyed = survey(circuit, settings, progress)
        calibrate(circuit, surveyed)
        bench, promised_ps = Workbench(circuit, loaded.netlist, settings, router_ready), None
        logic = logic_of(circuit) if with_timer or settings.goal == "limits" else None
        if settings.goal == "delay":
            promised_ps = pursue(bench, DelayGoal(bench), surveyed, progress)
        elif settings.goal == "limits" and logic:
            clear_limits(bench, signoff, logic, surveyed, progress)
        elif signoff and logic:
            close_timing(bench, signoff, logic, surveyed, progress)

        def keep_timing(timed: bool = False) -> None:
            if signoff and logic:
                guard(bench, signoff, logic, surveyed, progress, timed=timed)

        keep_timing(timed=settings.goal != "delay")
        check_ready()
        changes = checked_changes(bench, surveyed, progress, keep_timing)
    progress.stage("Reporting")
    report = _report(circuit, loaded, bench, surveyed, signoff, promised_ps)
    if out is not None:
        progress.stage("Writing the result")
        write_routed(out, loaded, bench, changes, corners, report, extra_netlists)
    return Finished(report, bench, surveyed)


def _time_as_it_is(
    loaded: Loaded, corners: list[CornerData], settings: Settings, scratch: Path
) -> tuple[Loaded, Signoff]:
    """Returns the design in its slowest corner."""
    signoff = Signoff(loaded, corners, settings, scratch)
    if loaded.spef is None:
        estimate = estimated_spef(circuit_of(loaded, settings), loaded, settings, scratch)
        for corner in corners:
            corner.spef = corner.spef or estimate
    signoff.start()
    slowest = signoff.corners[0]
    liberty = next((corner.liberty for corner in settings.corners if corner.name == slowest.name), loaded.files.liberty)
    return replace(
        loaded, files=replace(loaded.files, liberty=liberty), library=slowest.library, spef=slowest.spef
    ), signoff


def _report(
    circuit: Circuit,
    loaded: Loaded,
    bench: Workbench,
    surveyed: Survey,
    signoff: Signoff | None,
    promised_ps: float | None,
) -> Report:
    settings = bench.settings
    routed.record_results(bench, surveyed)
    violations = routed.remaining_violations(
        circuit, surveyed, bench.results, settings, signoff.after[0] if signoff else None
    )
    report = report_of(circuit, loaded.files, settings, surveyed, violations)
    report.warnings += bench.warnings
    report.summary.wire_kept_percent = routed.wire_kept_percent(bench)
    if promised_ps and settings.route:
        report.summary.predicted_gain_ps = promised_ps
        report.summary.gain_kept_percent = 100 * report.summary.gain_ps / promised_ps
    if settings.route:
        report.unenforced_rules = bench.board.unenforced
    if signoff:
        report.timing = timing = signoff.report()
        ends = [
            (area, figures.setup_worst_ps, figures.setup_tns_ps)
            for area, figures in ((0.0, timing.before), (bench.area_um2, timing.after))
        ]
        between = [point for point in timing.slack_against_area if 0 < point[0] < 0.97 * bench.area_um2]
        timing.slack_against_area = [ends[0], *between, ends[1]] if bench.results else ends[:1]
    return report
