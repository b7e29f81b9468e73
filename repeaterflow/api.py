"""The public functions. Each takes the settings of `repeaterflow.toml` as keywords."""

from __future__ import annotations

from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.model.graph_tech import Tech
from repeaterflow.model.report import NetReport, Report
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.progress import Progress
from repeaterflow.project.discovery.design_files import find_inputs
from repeaterflow.project.settings_check import as_paths
from repeaterflow.project.settings_file import checked_settings, default_output, load_settings

if TYPE_CHECKING:
    import networkx as nx

# The flows are imported where they are used: the routed form needs no networkx, and `analyze` no router or gdstk.


@dataclass(frozen=True)
class BufferedNet:
    """A net with its repeaters as nodes, and its entry of the report."""

    graph: nx.Graph
    report: NetReport


def _inputs(design: Path | str, settings: dict[str, Any]) -> tuple[str, DesignFiles, Settings]:
    chosen = load_settings(design, settings)
    return Path(design).resolve().name, *find_inputs(design, chosen)


def run(
    design: Path | str,
    *,
    progress: Progress | None = None,
    extra_netlists: dict[str, Path] | None = None,
    **settings: Any,
) -> Report:
    """Inserts repeaters into the design directory's nets, and writes the result to `output`.

    `extra_netlists` maps a path within the output to another netlist of the same design, which is changed alike.
    """
    from repeaterflow.project.output_folder import check_output
    from repeaterflow.report.files import input_files

    name, files, chosen = _inputs(design, settings)
    out = None if chosen.dry_run else chosen.output or default_output(design)
    if out is not None:
        inputs = [Path(design), *chosen.pdk, *input_files(files, chosen), *(extra_netlists or {}).values()]
        inputs += [*as_paths(chosen.corner_tcl), *chosen.macro_netlist]
        inputs += [path for corner in chosen.corners for _, path in corner.macro_spefs]
        check_output(out, inputs)
    if files.def_file is None:
        from repeaterflow.graph_form.flow import run_graphs

        return run_graphs(name, files, chosen, out, progress)[0]
    from repeaterflow.flow import run_routed

    return run_routed(files, chosen, out, progress or Progress(False), extra_netlists or {})[0]


def analyze(design: Path | str, *, progress: Progress | None = None, **settings: Any) -> Report:
    """The Elmore pass alone: a report whose delays after equal those before. Nothing is written."""
    name, files, chosen = _inputs(design, settings)
    if files.def_file is None:
        from repeaterflow.graph_form.flow import run_graphs

        return run_graphs(name, files, replace(chosen, goal="delay", sta=False), None, progress, search=False)[0]
    from repeaterflow.analysis import analyze_routed

    return analyze_routed(files, chosen, progress or Progress(False))


def _position(report: Report, net: str) -> int:
    names = [entry.name for entry in report.nets]
    for spelling in (net, net.replace("\\", "").strip()):
        if spelling in names:
            return names.index(spelling)
    near = get_close_matches(net, names[:50_000], 3)
    raise RepeaterFlowError(
        f"{report.design} has no net {net}" + (f"; did you mean {' or '.join(near)}?" if near else "")
    )


def explain(design: Path | str, net: str, /, **settings: Any) -> tuple[Report, NetReport]:
    """Does the whole run without writing, as nets compete for sites and area, and gives one net's entry in full."""
    name, files, chosen = _inputs(design, settings)
    if files.def_file is None:
        from repeaterflow.graph_form.flow import run_graphs

        report = run_graphs(name, files, replace(chosen, net=chosen.net or ("*",)), None)[0]
        return report, report.nets[_position(report, net)]
    from repeaterflow.flow import run_routed
    from repeaterflow.report.routed import add_details

    report, repair = run_routed(files, chosen, None, Progress(False), {})
    position = _position(report, net)
    add_details(repair.journal.layout, list(repair.surveyed)[position], report.nets[position])
    return report, report.nets[position]


def net_graphs(design: Path | str, net: str, /, **settings: Any) -> tuple[nx.Graph, nx.Graph]:
    """One net of a design as networkx trees with the graph form's keys, before and after its repeaters.

    Without a timer or a budget, the net is buffered as if it were the only one.
    """
    name, files, chosen = _inputs(design, settings)
    if not chosen.needs_timer and chosen.max_area is None:
        chosen = replace(chosen, net=(net,))
    if files.def_file is None:
        from repeaterflow.graph_form.flow import run_graphs

        report, before = run_graphs(name, files, chosen, None, search=False)
        position = _position(report, net)
        return before[position].graph, run_graphs(name, files, chosen, None)[1][position].graph
    from repeaterflow.flow import run_routed
    from repeaterflow.routed_graphs import routed_graphs

    report, repair = run_routed(files, chosen, None, Progress(False), {})
    return routed_graphs(repair.journal.layout, list(repair.surveyed)[_position(report, net)])


def buffer_net(graph: nx.Graph, tech: Tech | Path | str, **settings: Any) -> BufferedNet:
    """Finds the best repeaters for one net, given with the graph form's keys. `graph` is not changed.

    `tech` is a `Tech`, or the path of a `tech.toml`.
    """
    from repeaterflow.formats.tech_toml import read_tech
    from repeaterflow.graph_form.buffering import buffer_graphs
    from repeaterflow.graph_form.net_files import checked_net

    technology = tech if isinstance(tech, Tech) else read_tech(Path(tech))
    net = checked_net(graph, technology, "the graph")
    result = buffer_graphs({str(net.graph.get("name") or "net"): net}, technology, checked_settings(settings))[0]
    return BufferedNet(result.graph, result.report)
