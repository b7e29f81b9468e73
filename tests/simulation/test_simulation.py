"""Decks and `simulate`, in ngspice."""

import json
import re
import subprocess
from math import log
from xml.etree import ElementTree

import networkx as nx
import pytest
from click.testing import CliRunner
from pytest import approx
from support import SAMPLES, tool

from repeaterflow import api
from repeaterflow.cli import main
from repeaterflow.errors import RepeaterFlowError
from repeaterflow.simulation import CircuitModel, simulate, simulate_graph
from repeaterflow.simulation.ngspice import run_ngspice


@pytest.fixture(autouse=True)
def ngspice():
    return tool("ngspice")


def line(driver_ohm, wire_ohm, wire_ff, load_ff, sink="load"):
    net = nx.Graph()
    net.add_node("source", role="driver", resistance_ohm=driver_ohm)
    net.add_node(sink, role="sink", capacitance_ff=load_ff)
    net.add_edge("source", sink, resistance_ohm=wire_ohm, capacitance_ff=wire_ff)
    return net


@pytest.mark.parametrize("transistors", [False, True])
def test_a_driver_takes_a_capacitor_to_half_in_ln2_rc(transistors):
    sink = simulate_graph(line(2000, 0, 20, 30), model=CircuitModel(transistors=transistors)).sinks["load"]
    assert (sink.elmore_ps, sink.delay50_ps) == approx((100, 100 * log(2)), rel=0.003)
    assert transistors or sink.slew_ps == approx(100 * log(4), rel=0.003)


def test_few_t_or_pi_sections_are_nearer_to_a_distributed_line_than_l_sections():
    def delay_ps(ladder, sections):
        return simulate_graph(
            line(0, 1000, 100, 0), model=CircuitModel(ladder=ladder, sections=sections)
        ).worst_delay50_ps

    reference_ps = delay_ps("pi", 100)
    assert reference_ps == approx(37.87, rel=0.002)
    assert (delay_ps("T", 3), delay_ps("pi", 3)) == approx((reference_ps, reference_ps), rel=0.01)
    assert delay_ps("L", 3) > 1.25 * reference_ps


@pytest.mark.parametrize("inverting", [False, True])
def test_a_repeater_adds_its_own_time_constant(inverting):
    net = nx.relabel_nodes(line(1000, 0, 0, 40), {"load": "r"})
    net.add_node("r", role="repeater", resistance_ohm=500, intrinsic_ps=10, inverting=inverting)
    net.add_node("load", role="sink", capacitance_ff=100)
    net.add_edge("r", "load", resistance_ohm=0, capacitance_ff=0)
    result = simulate_graph(net)
    assert (result.worst_elmore_ps, result.worst_delay50_ps) == approx((100, 100 * log(2)), rel=0.01)
    for side in (result, simulate_graph(net, model=CircuitModel(transistors=True))):
        assert side.waveforms.volts[side.deck.sinks["load"]][-1] == approx(0 if inverting else 1, abs=0.02)


def test_a_deck_runs_on_its_own_and_names_stay_in_comments(tmp_path, ngspice):
    result = simulate_graph(line(1000, 500, 50, 5, sink="a\nrx in 0 1\\\\"))
    assert "\nrx" not in result.deck.text
    (tmp_path / "net.cir").write_text(result.deck.text)
    printed = subprocess.run([ngspice, "-b", "-n", "net.cir"], cwd=tmp_path, capture_output=True, text=True).stdout
    assert 1e12 * float(re.search(r"delay1\s*=\s*(\S+)", printed)[1]) == approx(result.worst_delay50_ps, rel=1e-3)


def test_a_failure_of_ngspice_is_an_error():
    with pytest.raises(RepeaterFlowError, match="ngspice failed"):
        run_ngspice("title\nm1 a b 0 0 missing\n.tran 1p 9p\n.end\n")


def test_a_loop_is_refused():
    net = line(1, 1, 1, 1)
    nx.add_path(net, ["source", "bend", "load"])
    with pytest.raises(RepeaterFlowError, match="no tree"):
        simulate_graph(net)


def test_the_repeated_millimetre_is_as_much_faster_as_predicted():
    result = simulate(SAMPLES / "long_wire", "wire", CircuitModel(sections=3), within=0)
    before, after = result.before, result.after
    assert before.worst_elmore_ps == approx(8802.2, abs=0.05)
    assert after.worst_elmore_ps < 290
    predicted = before.worst_elmore_ps / after.worst_elmore_ps
    assert before.worst_delay50_ps / after.worst_delay50_ps == approx(predicted, rel=0.25)


def test_the_repeated_millimetre_in_transistors_takes_about_its_elmore_delay():
    after = simulate(SAMPLES / "long_wire", "wire", CircuitModel(transistors=True, sections=3), within=0).after
    assert after.worst_delay50_ps == approx(after.worst_elmore_ps, rel=0.25)


@pytest.mark.parametrize("route", [False, True])
def test_a_routed_net_agrees_with_the_report(route):
    design = SAMPLES / "routed_block"
    report = api.run(design, dry_run=True, jobs=1, route=route)
    entry = max(report.nets, key=lambda net: net.delay_before_ps - net.delay_after_ps)
    result = simulate(design, entry.name, route=route)
    assert result.after.repeaters > 0
    assert result.before.worst_delay50_ps == approx(entry.delay50_before_ps, rel=0.25)
    assert result.after.worst_delay50_ps == approx(entry.delay50_after_ps, rel=0.25)
    with pytest.raises(RepeaterFlowError, match="drop --transistors"):
        simulate(design, entry.name, CircuitModel(transistors=True))


def test_the_command_writes_decks_and_a_plot(tmp_path):
    words = ["simulate", str(SAMPLES / "branching_bus"), "data0", "-o", str(tmp_path), "--ladder", "t"]
    result = json.loads(CliRunner().invoke(main, [*words, "--json"], catch_exceptions=False).stdout)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data0.after.cir", "data0.before.cir", "data0.svg"]
    for name, before in result["before"]["sinks"].items():
        assert result["after"]["sinks"][name]["delay50_ps"] < before["delay50_ps"] < before["elmore_ps"]
    assert len(ElementTree.parse(tmp_path / "data0.svg").findall(".//{*}polyline")) == 10
    assert "times as fast in ngspice" in CliRunner().invoke(main, words).stdout


def test_without_ngspice_there_are_only_the_decks(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    result = CliRunner().invoke(main, ["simulate", str(SAMPLES / "pad_driver"), "to_pad", "-o", str(tmp_path)])
    assert (result.exit_code, "install ngspice" in result.stderr) == (0, True)
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".cir", ".cir"]
