"""The pass on a routed design, top to bottom."""

from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from repeaterflow.editing.journal import Journal
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.warm_up import compiling
from repeaterflow.goals.antennas import Antennas
from repeaterflow.goals.optimise import optimise
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.survey import calibrate, survey
from repeaterflow.model.report import Report
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.nets.assembly import circuit_of
from repeaterflow.progress import Progress
from repeaterflow.project.loading import load
from repeaterflow.report.routed import routed_report
from repeaterflow.routed_output import write_routed
from repeaterflow.timer.corners import corners_of, started_timers
from repeaterflow.timer.program import find_timer
from repeaterflow.workers import collector_paused


@collector_paused()
def run_routed(
    files: DesignFiles, settings: Settings, out: Path | None, progress: Progress, extra_netlists: dict[str, Path]
) -> tuple[Report, Repair]:
    if settings.needs_timer:
        find_timer(settings.timer)  # before the long work, so that a missing one is told at once
    with compiling(settings) as kernels_ready, ExitStack() as at_the_end:
        progress.stage("Reading the design")
        loaded = load(files, with_netlist=True, for_wiring=settings.route)
        corners, timers = corners_of(loaded, settings), None
        if settings.needs_timer:
            progress.stage("Timing the design")
            scratch = Path(at_the_end.enter_context(TemporaryDirectory(prefix="repeaterflow")))
            loaded, timers = started_timers(loaded, corners, settings, scratch)
            at_the_end.callback(timers.close)
        circuit = circuit_of(loaded, settings)
        surveyed = survey(circuit, settings, progress, corners)
        calibrate(circuit, surveyed)
        layout = Layout(
            circuit,
            loaded.netlist,
            wired=settings.route,
            may_change=settings.may_resize,
            redraws=settings.repair_antennas,
            clocks=settings.clocks,
        )
        repair = Repair(circuit, surveyed, Journal(layout, settings.jobs), timers, settings, progress)
        kernels_ready()
        if settings.islands:
            from repeaterflow.islands.choice import offer_islands

            repair = offer_islands(repair)
        antennas = Antennas(repair)
        changes = optimise(repair, antennas)
        progress.stage("Reporting")
        report = routed_report(repair, antennas, loaded.files, changes)
    if out is not None:
        progress.stage("Writing the result")
        write_routed(out, loaded, repair, changes, timers.by_corner if timers else corners, report, extra_netlists)
    return report, repair
