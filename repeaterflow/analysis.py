"""`analyze` on a routed design: the Elmore pass alone."""

from dataclasses import replace

from repeaterflow.goals.survey import survey
from repeaterflow.model.report import Report
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.nets.assembly import circuit_of
from repeaterflow.progress import Progress
from repeaterflow.project.loading import load
from repeaterflow.report.conclusion import conclude, model_checks
from repeaterflow.report.design import explain_limits, report_of
from repeaterflow.report.macros import mark_uncertain_delays
from repeaterflow.report.wording import LIMIT_KINDS
from repeaterflow.workers import collector_paused


@collector_paused()
def analyze_routed(files: DesignFiles, settings: Settings, progress: Progress) -> Report:
    progress.stage("Reading the design")
    circuit = circuit_of(load(files, with_netlist=False), settings, for_changes=False)
    surveyed = survey(circuit, settings, progress)
    report = report_of(circuit, files, settings, surveyed)
    report.command = "analyze"
    report.violations = [replace(violation, reason="") for net in surveyed.values() for violation in net.violations]
    report.checks = model_checks(LIMIT_KINDS, report.violations, report.violations)
    explain_limits(circuit, surveyed, report)
    mark_uncertain_delays(circuit, surveyed, report)
    conclude(report)
    return report
