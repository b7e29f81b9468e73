"""`tech.toml` and the net files of the graph form."""

import contextlib
import gzip
import json
import random
import re

import make_graph_samples
import networkx as nx
import numpy as np
import pytest
from support import SAMPLES, shared

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.tech_toml import read_tech
from repeaterflow.graph_form.net_files import checked_net, read_net, write_net
from repeaterflow.model.graph_tech import LinearCell, Tech, UnitInverter
from repeaterflow.model.parasitics import WireRC

BUS, WIRE = SAMPLES / "branching_bus", SAMPLES / "long_wire"
TECH = Tech({"thin": WireRC(60, 0.16)})
BUS_TECH = Tech({"trunk": WireRC(1, 1), "branch": WireRC(1, 1)})
FILES = {
    "toml": (BUS / "tech.toml", read_tech),
    "inverter": (WIRE / "tech.toml", read_tech),
    "json": (WIRE / "nets/wire.json", lambda path: nx.to_dict_of_dicts(read_net(path, TECH))),
    "graphml": (BUS / "nets/data1.graphml", lambda path: nx.to_dict_of_dicts(read_net(path, BUS_TECH))),
}


def wire():
    return make_graph_samples.two_pin_net(100, 1, 50, 2, "load")


def test_samples_are_what_the_script_makes(tmp_path):
    make_graph_samples.write_samples(tmp_path)
    made = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert len(made) == 9
    assert all(path.read_text() == (SAMPLES / path.relative_to(tmp_path)).read_text() for path in made)


def test_shared_graphs():
    tech = read_tech(shared("graphs/fork/tech.toml"))
    assert tech.repeaters[2] == LinearCell("INV_8", 600, 11, 4, 2.4, True)
    net = read_net(shared("graphs/fork/nets/request.graphml"), tech)
    assert (net.name, net.size("length_um"), net.nodes["pad"]["required_ps"]) == ("request", 2400, 600)
    assert read_tech(shared("graphs/long_wire/tech.toml")).inverter == UnitInverter(25_000, 0.02, 1)


def test_layers_and_vias_alone(tmp_path):
    path = tmp_path / "tech.toml"
    path.write_text("[layers.M1]\nresistance_ohm_per_um=2\ncapacitance_ff_per_um=0.1\n[vias.V1]\nresistance_ohm=5")
    assert read_tech(path) == Tech({"M1": WireRC(2, 0.1)}, via_ohm={"V1": 5})


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("toml", "= 1.8", "= nan", "resistance_ohm_per_um of [layers.trunk] is nan"),
        ("toml", "= 1.8", "= -1.8", "not negative"),
        ("toml", "= 1.8", "= true", "give a number"),
        ("toml", "= 1.8", "= ", "not valid TOML"),
        ("toml", "intrinsic_ps", "intrinsic_ns", "did you mean intrinsic_ps?"),
        ("toml", "buf_x4", "buf_x1", "two repeaters are named buf_x1"),
        ("toml", "inverting = false", 'inverting = "maybe"', "give true or false"),
        ("inverter", "= 0.02", "= 0", "above zero"),
        ("inverter", "[inverter]", "[invertor]", "did you mean inverter?"),
        ("json", '"driver"', '"sink"', "has no driver"),
        ("json", '"sink"', '"snik"', "unknown role"),
        ("json", "25000.0", "NaN", "resistance_ohm of node source is nan"),
        ("json", '"x": 1000.0,', "", "node load has no x"),
        ("json", '"target": "load"', '"target": "lode"', "unknown node 'lode'"),
        ("json", '"target": "load"', '"target": "load", "length_mm": 1', "the key is length_um"),
        ("json", '"target": "load"', '"target": "load", "layer": "m9"', "unknown layer 'm9'; the layers are thin"),
        ("json", '"id": "load"', '"id": "source"', "two nodes"),
        ("json", '"graph": {}', '"graph": ' + "[" * 100_000, "nested too deeply"),
        ("graphml", "<graphml", '<!DOCTYPE g [<!ENTITY a "b">]><graphml', "not expanded"),
        ("graphml", "</graphml>", "", "not well-formed"),
        ("graphml", 'id="tap1"', 'id="tap0"', "repeated id"),
        ("graphml", ">trunk<", "><", "has no layer"),
        ("graphml", ">2200.0<", ">many<", "not valid GraphML"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_input_names_the_file_and_the_cause(tmp_path, kind, old, new, message):
    sample, read = FILES[kind]
    path = tmp_path / sample.name
    path.write_text(sample.read_text().replace(old, new, 1))
    with pytest.raises(RepeaterFlowError, match=f"{re.escape(str(path))}.*{re.escape(message)}"):
        read(path)


@pytest.mark.parametrize("kind", FILES)
def test_encodings_and_gzip(tmp_path, kind):
    sample, read = FILES[kind]
    comment = {".toml": "# 5 µm\n", ".graphml": "<!-- 5 µm -->", ".json": ""}[sample.suffix]
    text = (sample.read_text() + comment).replace("\n", "\r\n")
    for encoding in ("utf-8-sig", "latin-1", "utf-16"):
        path = tmp_path / f"{sample.name.upper()}.gz"
        path.write_bytes(gzip.compress(text.encode(encoding)))
        assert read(path) == read(sample)


@pytest.mark.parametrize("kind", FILES)
def test_fuzzed_files_raise_only_our_error(tmp_path, kind):
    sample, read = FILES[kind]
    rng, path, accepted = random.Random(1), tmp_path / sample.name, 0
    tokens = re.findall(r'"[^"]*"|[\w.]+|\s+|.', sample.read_text())
    for _ in range(300):
        mutant = list(tokens)
        mutant[rng.randrange(len(mutant))] = rng.choice([*rng.sample(tokens, 5), "", "[]", "{}", "null", "1e999", "\0"])
        path.write_text("".join(mutant))
        with contextlib.suppress(RepeaterFlowError):
            read(path)
            accepted += 1
    assert 0 < accepted < 300


def test_links_and_ids_that_are_no_strings(tmp_path):
    graph = nx.relabel_nodes(wire(), {"source": 7, "load": (1, 2)})
    (tmp_path / "a.b.json").write_text(json.dumps(nx.node_link_data(graph, edges="links")))
    net = read_net(tmp_path / "a.b.json", TECH)
    assert (net.name, list(net.edges(data=True))) == ("a.b", [("7", "(1, 2)", {"length_um": 50, "layer": "thin"})])


def test_graphml_defaults_apply(tmp_path):
    graph = wire()
    graph.graph["edge_default"] = {"layer": "branch"}
    graph.add_node("bend", x=0.0, y=1.0)
    graph.add_edge("source", "bend", layer="trunk")
    nx.write_graphml(graph, tmp_path / "net.graphml")
    assert read_net(tmp_path / "net.graphml", BUS_TECH).edges["source", "load"]["layer"] == "branch"


def test_directed_twins_are_one_wire_and_parallel_wires_are_a_loop():
    assert nx.is_tree(checked_net(wire().to_directed(), TECH, "graph"))
    doubled = nx.MultiGraph(wire())
    doubled.add_edge("source", "load")
    assert len(nx.cycle_basis(checked_net(doubled, TECH, "graph"))) == 1


def test_the_users_graph_is_left_alone_and_survives_writing(tmp_path):
    graph = nx.relabel_nodes(wire(), {"load": 'a<b>&"é'})
    figures = {"resistance_ohm": np.float32(4), "capacitance_ff": np.int64(2), "intrinsic_ps": 3}
    graph.add_node("r1", x=1, y=2, role="repeater", cell="inv", inverting=np.True_, **figures)
    graph.add_edge("source", "r1", resistance_ohm=5, capacitance_ff=1)
    net = checked_net(graph, TECH, "graph")
    assert "length_um" not in graph.edges["source", "r1"]
    write_net(net, tmp_path / "net.graphml")
    again = read_net(tmp_path / "net.graphml", TECH)
    assert dict(again.nodes(data=True)) == dict(net.nodes(data=True))
    assert nx.to_dict_of_dicts(again) == nx.to_dict_of_dicts(net)
