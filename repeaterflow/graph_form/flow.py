"""The pass on a design in the graph form."""

from pathlib import Path

from repeaterflow.formats.tech_toml import read_tech
from repeaterflow.formats.text import read_bytes
from repeaterflow.goals import net_entry
from repeaterflow.graph_form.buffering import GraphResult, buffer_graphs
from repeaterflow.graph_form.drawing.layout import write_graph_layout
from repeaterflow.graph_form.net_files import read_net, write_net
from repeaterflow.graph_form.netlist import graph_verilog
from repeaterflow.model.report import Report
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.project.output_folder import staged
from repeaterflow.report import files as writing
from repeaterflow.report.conclusion import conclude_graphs
from repeaterflow.version import VERSION


def run_graphs(
    name: str, files: DesignFiles, settings: Settings, out: Path | None, *, search: bool = True
) -> tuple[Report, list[GraphResult]]:
    assert files.tech
    tech = read_tech(files.tech)
    nets = {graph.graph["name"]: graph for graph in (read_net(path, tech) for path in files.nets)}
    results = buffer_graphs(nets, tech, settings, search=search)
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
        for net, graph in graphs.items():
            write_net(graph, folder / "nets" / f"{net}.graphml")
        (folder / f"{stem}.v").write_text(graph_verilog(graphs, stem), encoding="utf-8")
        boxes = write_graph_layout(graphs, tech, folder, stem)
        for repeater, edit in zip((repeater for entry in entries for repeater in entry.repeaters), report.edits):
            repeater.box_um = edit.box_um = boxes.get(repeater.name)
        writing.write_reports(folder, report, stem, stem, jobs=1)
    return report, results
