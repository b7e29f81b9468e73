"""The pass on net graphs, through the public API."""

import json

import networkx as nx
import numpy as np
import pytest
from support import SAMPLES, shared

import repeaterflow as rf
from repeaterflow.buffering.search import FINE, best_slack
from repeaterflow.graph_form.buffering import problem_of
from repeaterflow.graph_form.net_files import read_net
from repeaterflow.graph_form.tree import cells_for, graph_tree

TECH = rf.Tech({"m1": rf.WireRC(60, 0.16)}, rf.UnitInverter(25000, 0.02))


def wire(length_um=1000.0):
    graph = nx.Graph()
    graph.add_node("in", x=0, y=0, role="driver", resistance_ohm=25000, capacitance_ff=0.02)
    graph.add_node("out", x=length_um, y=0, role="sink", capacitance_ff=0.02)
    graph.add_edge("in", "out")
    return graph


def elmore_ps(graph, tech):
    """From the result graph's documented keys alone: each sink's delay, and whether it is inverted."""
    source = next(node for node, role in graph.nodes(data="role") if role == "driver")
    tree, nodes, seen, below = nx.bfs_tree(graph, source), graph.nodes, {}, {}

    def edge(up, down):
        data = graph.edges[up, down]
        layer = tech.layers[data["layer"]]
        return layer.resistance_ohm_per_um * data["length_um"], layer.capacitance_ff_per_um * data["length_um"]

    for node in reversed(list(tree)):
        below[node] = sum(seen[child] + edge(node, child)[1] for child in tree[node])
        seen[node] = nodes[node].get("capacitance_ff", 0) + below[node] * (nodes[node].get("role") != "repeater")
    at = {source: (nodes[source]["resistance_ohm"] * seen[source] / 1e3, False)}
    for up, down in nx.bfs_edges(tree, source):
        (ohm, ff), (time, inverted), data = edge(up, down), at[up], nodes[down]
        time += ohm * (ff / 2 + seen[down]) / 1e3
        if data.get("role") == "repeater":
            time += data["intrinsic_ps"] + data["resistance_ohm"] * below[down] / 1e3
            inverted ^= data["inverting"]
        at[down] = time, inverted
    return {node: at[node] for node, role in graph.nodes(data="role") if role == "sink"}


def test_the_millimetre_wire_reaches_the_worked_figure():
    graph = wire()
    result = rf.buffer_net(graph, TECH, within=0)
    assert result.report.delay_before_ps == pytest.approx(8802.2)
    assert 277.13 < result.report.delay_after_ps <= 290
    assert elmore_ps(result.graph, TECH) == {"out": (pytest.approx(result.report.delay_after_ps), False)}
    assert result.graph.size("length_um") == pytest.approx(1000)
    assert len(graph) == 2


def test_the_shared_wire_does_too(tmp_path):
    summary = rf.run(shared("graphs", "long_wire"), output=tmp_path / "out", within=0).summary
    assert (summary.worst_delay_before_ps, summary.worst_delay_after_ps <= 290) == (pytest.approx(8802.2), True)


def test_the_default_trades_two_percent_for_much_area():
    best, lean = (rf.buffer_net(wire(), TECH, within=within).report for within in (0, 2))
    assert best.delay_after_ps < lean.delay_after_ps <= 1.02 * best.delay_after_ps
    assert sum(r.area_um2 for r in lean.repeaters) < 0.75 * sum(r.area_um2 for r in best.repeaters)


@pytest.mark.parametrize("name", ["long_wire", "branching_bus", "pad_driver"])
def test_the_places_come_within_a_percent_of_one_every_two_microns(name):
    tech = rf.read_tech(SAMPLES / name / "tech.toml")
    for path in sorted((SAMPLES / name / "nets").iterdir()):
        graph, slacks = read_net(path, tech), []
        for pitch_um in (None, 2.0):
            cells = cells_for(graph, tech)
            problem = problem_of(graph_tree(graph, tech, cells, pitch_um), cells)
            slacks.append(best_slack(problem, np.zeros(len(problem.tree.sinks)), FINE)[1].max())
        assert -slacks[0] <= -1.01 * slacks[1]


@pytest.mark.parametrize("name", ["long_wire", "branching_bus", "pad_driver"])
def test_the_output_is_a_design_that_needs_nothing_more(name, tmp_path):
    out = tmp_path / "out"
    report = rf.run(SAMPLES / name, output=out)
    tech = rf.read_tech(out / "tech.toml")
    assert report.summary.repeaters and json.loads((out / "report.json").read_text())["schema"] == 1
    for entry, again in zip(report.nets, rf.analyze(out).nets):
        sinks = elmore_ps(nx.read_graphml(out / "nets" / f"{entry.name}.graphml"), tech).values()
        assert max(time for time, _ in sinks) == pytest.approx(entry.delay_after_ps) == again.delay_before_ps
        assert not any(inverted for _, inverted in sinks)
    assert rf.run(out, dry_run=True).summary.repeaters == 0


def test_required_times_steer_the_repeaters():
    graph = wire(300)
    graph.add_node("far", x=0, y=900, role="sink", capacitance_ff=0.02)
    graph.add_edge("in", "far")
    plain = rf.buffer_net(graph, TECH).report.sink_delays_ps
    graph.nodes["out"]["required_ps"], graph.nodes["far"]["required_ps"] = 50, 2000
    urgent = rf.buffer_net(graph, TECH).report.sink_delays_ps
    assert urgent["out"][1] < 0.95 * plain["out"][1]
    assert plain["far"][1] < urgent["far"][1] < 2100


def test_budget_least_gain_and_length_limit():
    tight = rf.buffer_net(wire(), TECH, max_area=20).report
    assert 0 < sum(r.area_um2 for r in tight.repeaters) <= 20
    assert tight.delay_after_ps < 1000
    left = rf.buffer_net(wire(), TECH, min_gain=9000).report
    assert (left.status, left.reason.split(":")[0]) == ("unchanged", "it would gain too little")
    short = rf.buffer_net(wire(), TECH, goal="limits", max_length=210).graph
    assert len(short) == 2 + 4
    assert max(length for _, _, length in short.edges(data="length_um")) <= 210


def test_a_loop_is_skipped_with_its_reason():
    graph = wire()
    graph.add_node("bend", x=500, y=100)
    graph.add_edges_from([("in", "bend"), ("bend", "out")])
    entry = rf.buffer_net(graph, TECH).report
    assert (entry.status, entry.reason, entry.repeaters) == ("skipped", "its wire has a loop", [])
