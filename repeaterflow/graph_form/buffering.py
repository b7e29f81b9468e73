"""The pass on nets that are given as networkx graphs."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

import networkx as nx
import numpy as np

from repeaterflow.buffering.budget import NOTHING, spend
from repeaterflow.buffering.fastest import Aim, Plan, plan_fastest
from repeaterflow.buffering.leanest import plan_leanest
from repeaterflow.buffering.search import FINE, QUICK, CellSet, Problem
from repeaterflow.delay.cells import matches
from repeaterflow.delay.gates import GATE_COLUMNS
from repeaterflow.delay.violations import violations_of
from repeaterflow.errors import RepeaterFlowError
from repeaterflow.goals import net_entry
from repeaterflow.goals.selection import check_size, excluded
from repeaterflow.graph_form.tree import GraphTree, cells_for, gate_of, graph_tree, with_repeaters
from repeaterflow.model.design import Floats
from repeaterflow.model.graph_tech import LinearCell, Tech
from repeaterflow.model.rc_tree import NO_GATE
from repeaterflow.model.report import NetReport, RepeaterReport, TreePicture, Violation
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.settings import Settings
from repeaterflow.progress import Progress
from repeaterflow.workers import mapped

FINE_WORK = 1500  # places times cells, up to which the finer search takes only milliseconds


@dataclass
class GraphResult:
    """One net after the pass."""

    graph: nx.Graph
    report: NetReport
    violations: list[Violation]
    broken_before: Sequence[Violation] = ()


@dataclass
class _Planned:
    entry: NetReport
    net: GraphTree | None = None
    cells: tuple[LinearCell, ...] = ()
    plan: Plan | None = None


def _bank(cells: list[LinearCell]) -> Floats:
    return np.array([gate_of(cell) for cell in cells]).reshape(-1, GATE_COLUMNS)


def problem_of(net: GraphTree, cells: list[LinearCell]) -> Problem:
    stages_ps = [c.intrinsic_ps + 4 * c.resistance_ohm * c.input_capacitance_ff / 1e3 for c in cells]
    everything = cells + net.fixed
    cell_set = CellSet([c.name for c in everything], _bank(everything), len(cells), fo4_ps=min(stages_ps, default=0.0))
    return Problem(net.tree, cell_set, net.places, np.zeros((len(net.places), len(cells))))


def _plain(graph: nx.Graph, tech: Tech, settings: Settings, pitch_um: float | None = None) -> tuple[GraphTree, Floats]:
    net = graph_tree(graph, tech, [], pitch_um)
    net.tree.max_length_um = settings.max_length or np.inf
    return net, _bank(net.fixed)


def _plan(name: str, graph: nx.Graph, tech: Tech, settings: Settings, search: bool) -> _Planned:
    entry = NetReport(name, "unchanged", "only analysed", length_um=float(graph.size("length_um")))
    try:
        check_size(sum(data.get("role") == "sink" for data in graph.nodes.values()))
        plain, bank = _plain(graph, tech, settings)
    except UnusableNet as reason:
        return _Planned(replace(entry, status="skipped", reason=str(reason)))
    before = net_entry.timed(plain.tree, bank)
    net_entry.set_before(entry, before)
    entry.x_um, entry.y_um = plain.position_um(0)
    if not search:
        return _Planned(entry)
    if reason_text := excluded(name, settings):
        return _Planned(replace(entry, status="skipped", reason=reason_text))
    cells = [cell for cell in cells_for(graph, tech) if not matches(cell.name, settings.dont_use)]
    if not cells or (settings.goal == "limits" and not before.violations):
        return _Planned(replace(entry, reason="it meets its limits" if cells else "no repeater cell may be used"))
    pitch_um = None
    if settings.max_length and before.violations:
        pitch_um = settings.max_length / 8
    net = graph_tree(graph, tech, cells, pitch_um if settings.goal == "limits" else None)
    net.tree.max_length_um = plain.tree.max_length_um
    problem = problem_of(net, cells)
    if settings.goal == "limits":
        plan = plan_leanest(problem)
        return _Planned(replace(entry, reason="no repeater clears its limits"), net, tuple(cells), plan)
    required_ps = np.array([graph.nodes[net.names[sink]].get("required_ps", np.inf) for sink in net.tree.sinks], float)
    effort = FINE if len(problem.places) * len(cells) < FINE_WORK else QUICK
    plan = plan_fastest(
        problem, Aim(settings.within / 100, settings.min_gain, effort, settings.max_area is not None), required_ps
    )
    entry.frontier = net_entry.frontier_of(plan, entry.delay_before_ps)
    return _Planned(replace(entry, reason=net_entry.little_gain(plan)), net, tuple(cells), plan)


def _picture(net: GraphTree, bank: Floats) -> TreePicture:
    x_um, y_um = zip(*map(net.position_um, range(len(net.names))))
    return net_entry.picture(net.tree, bank, list(x_um), list(y_um))


def _fresh_names(net_name: str, taken: set[str]) -> Iterator[str]:
    stem = re.sub(r"\W", "_", net_name, flags=re.ASCII)
    for number in count(1):
        if (name := f"rf_{stem}_{number}") not in taken:
            taken.add(name)
            yield name


def _driven_pins(net: GraphTree) -> dict[str, list[str]]:
    """The sinks and repeaters that each repeater drives directly."""
    driven: dict[str, list[str]] = {}
    stage, sinks = [0] * len(net.names), set(net.tree.sinks.tolist())
    for node in range(1, len(stage)):
        up, is_gate = stage[net.tree.parent[node]], net.tree.gates[node] != NO_GATE
        stage[node] = node if is_gate else up
        if is_gate or node in sinks:
            driven.setdefault(str(net.names[up]), []).append(str(net.names[node]))
    return driven


def _apply(
    graph: nx.Graph, planned: _Planned, point: int, tech: Tech, settings: Settings, taken: set[str]
) -> GraphResult:
    entry, result = planned.entry, graph
    if entry.status == "skipped" and not entry.sinks:
        return GraphResult(graph, entry, [])
    before, before_bank = after, bank = _plain(graph, tech, settings)
    if planned.net and planned.plan and point != NOTHING:
        choice, names = planned.plan.choices[point], _fresh_names(entry.name, taken)
        added = {int(node): (next(names), planned.cells[choice[node]]) for node in np.flatnonzero(choice != NO_GATE)}
        result = with_repeaters(planned.net, added)
        after, bank = _plain(result, tech, settings)
        driven = _driven_pins(after)
        for node, (name, cell) in added.items():
            entry.repeaters.append(
                RepeaterReport(name, cell.name, *planned.net.position_um(node), cell.area_um2, driven.get(name, []))
            )
        entry.status = "buffered"
        entry.reason = "repeaters clear its limits" if settings.goal == "limits" else "repeaters make it faster"
    elif planned.plan and len(planned.plan.choices):
        entry.reason = "the area budget gains more on other nets"
    timed_before, timed_after = net_entry.timed(before.tree, before_bank), net_entry.timed(after.tree, bank)
    net_entry.set_after(entry, timed_after)
    if entry.repeaters or settings.net:
        after_ps = dict(zip((after.names[sink] for sink in after.tree.sinks), timed_after.elmore_ps.tolist()))
        sinks = (before.names[sink] for sink in before.tree.sinks)
        entry.sink_delays_ps = {str(s): (ps, after_ps[s]) for s, ps in zip(sinks, timed_before.elmore_ps.tolist())}
        entry.before, entry.after = _picture(before, before_bank), _picture(after, bank)
    pin_names = {node: str(name) for node, name in enumerate(after.names)}
    left = violations_of(entry.name, after.tree, bank, pin_names, entry.reason) if timed_after.violations else []
    old_names = {node: str(name) for node, name in enumerate(before.names)}
    broken = violations_of(entry.name, before.tree, before_bank, old_names, "") if timed_before.violations else []
    return GraphResult(result, entry, left, broken)


def buffer_graphs(
    nets: dict[str, nx.Graph], tech: Tech, settings: Settings, progress: Progress | None = None, *, search: bool = True
) -> list[GraphResult]:
    """Plans every net, shares the budget, and returns the nets in their order. The graphs must be checked ones."""
    if settings.needs_timer:
        raise RepeaterFlowError(
            "--goal timing, --goal signoff, --clocks and --sta need a routed design with an SDC; "
            "for net graphs, give the sinks a required_ps"
        )
    if settings.resize or settings.islands or settings.black_box:
        raise RepeaterFlowError(
            "--resize, --islands and --black-box need a routed design; leave them out for net graphs"
        )
    if search and not tech.repeaters and tech.inverter is None:
        raise RepeaterFlowError("tech.toml has no repeaters; add an [inverter] table or [[repeaters]] tables")
    progress = progress or Progress(False)
    progress.stage("Planning repeaters" if search else "Timing the nets", len(nets))
    planned = mapped(
        lambda name: _plan(name, nets[name], tech, settings, search),
        list(nets),
        settings.jobs,
        batch=2,
        advance=progress.advance,
    )
    frontiers = [(p.plan.area_um2, p.plan.gain_ps) if p.plan else (np.zeros(0), np.zeros(0)) for p in planned]
    points = spend(frontiers, np.inf if settings.max_area is None else settings.max_area)
    taken = {str(node) for graph in nets.values() for node in graph} | set(nets)
    progress.stage("Inserting repeaters" if search else "Reporting", len(nets))
    results = []
    for graph, plan, point in zip(nets.values(), planned, points):
        results.append(_apply(graph, plan, point, tech, settings, taken))
        progress.advance()
    return results
