"""The pass on a design in the graph form."""

from pathlib import Path

from repeaterflow.formats.tech_toml import read_tech
from repeaterflow.formats.text import read_bytes
from repeaterflow.goals import net_entry
from repeaterflow.graph_form.buffering import GraphResult, buffer_graphs
from repeaterflow.graph_form.drawing.layout import Drawn, write_graph_layout
from repeaterflow.graph_form.net_files import read_net, write_net
from repeaterflow.graph_form.netlist import graph_verilog
from repeaterflow.model.report import Report
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.progress import Progress
from repeaterflow.project.output_folder import staged
from repeaterflow.report import files as writing
from repeaterflow.report.conclusion import conclude_graphs
from repeaterflow.version import VERSION
from repeaterflow.workers import mapped

FILES_PER_BATCH = 50


def run_graphs(
    name: str,
    files: DesignFiles,
    settings: Settings,
    out: Path | None,
    progress: Progress | None = None,
    *,
    search: bool = True,
) -> tuple[Report, list[GraphResult]]:
    assert files.tech
    tech, progress = read_tech(files.tech), progress or Progress(False)
    progress.stage("Reading the nets", len(files.nets))
    nets = {}
    for path in files.nets:
        graph = read_net(path, tech)
        nets[graph.graph["name"]] = graph
        progress.advance()
    results = buffer_graphs(nets, tech, settings, progress, search=search)
    entries = [result.report for result in results]
    report = Report(name, "graph", VERSION, net_entry.summarise(entries), entries, parasitics_source=files.tech.name)
    report.inputs, report.settings = (
        writing.input_hashes(writing.input_files(files, settings)),
        writing.reported_settings(settings),
    )
    report.warnings, report.gain_against_area = list(files.notes), net_entry.gain_against_area(entries)
    report.violations = [violation for result in results for violation in result.violations]
    conclude_graphs(report, (violation for result in results for violation in result.broken_before), searched=search)
    x_um, y_um = (
        [value for graph in nets.values() for _, value in graph.nodes(data=axis, default=0.0)] for axis in "xy"
    )
    report.die_um = min(x_um), min(y_um), max(x_um), max(y_um)
    if out is None:
        return report, results
    graphs, stem = dict(zip(nets, (result.graph for result in results))), writing.file_stem(name)
    with staged(out) as folder:
        (folder / "tech.toml").write_bytes(read_bytes(files.tech))
        (folder / "nets").mkdir()
        progress.stage("Writing the nets", len(graphs))
        mapped(
            lambda net: write_net(graphs[net], folder / "nets" / f"{net}.graphml"),
            list(graphs),
            settings.jobs,
            batch=FILES_PER_BATCH,
            advance=progress.advance,
        )
        (folder / f"{stem}.v").write_text(graph_verilog(graphs, stem), encoding="utf-8")
        _follow_drawing(report, write_graph_layout(graphs, tech, folder, stem, settings.jobs, progress))
        progress.stage("Writing the report")
        writing.write_reports(folder, report, stem, stem, jobs=1)
    return report, results


def _follow_drawing(report: Report, drawn: Drawn) -> None:
    """The markers and the page's map must show a net where the GDS has it."""
    report.warnings += drawn.warnings
    for repeater, edit in zip((repeater for entry in report.nets for repeater in entry.repeaters), report.edits):
        repeater.box_um = edit.box_um = drawn.boxes_um.get(repeater.name)
    for entry in report.nets:
        entry.x_um, entry.y_um = drawn.drivers_um.get(entry.name, (entry.x_um, entry.y_um))
    if drawn.drivers_um:
        report.die_um = drawn.extent_um
