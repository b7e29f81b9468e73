"""`analyze` on a routed design: the Elmore pass alone."""

from repeaterflow.goals.survey import survey
from repeaterflow.model.report import Report
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.nets.assembly import circuit_of
from repeaterflow.progress import Progress
from repeaterflow.project.loading import load
from repeaterflow.report.design import report_of
from repeaterflow.workers import collector_paused


@collector_paused()
def analyze_routed(files: DesignFiles, settings: Settings, progress: Progress) -> Report:
    progress.stage("Reading the design")
    circuit = circuit_of(load(files, with_netlist=False), settings, for_changes=False)
    surveyed = survey(circuit, settings, progress)
    return report_of(circuit, files, settings, surveyed, [v for net in surveyed.values() for v in net.violations])
