"""The drawn cells and the graph form's layout by KLayout, and its netlist by Yosys."""

import json
import random
import subprocess
from collections import Counter
from itertools import combinations

import gdstk
import klayout.db as db
import networkx as nx
import pytest
from support import tool

from repeaterflow.graph_form.drawing import buffer_cell as rules
from repeaterflow.graph_form.drawing.layout import gds_cell, gds_layers, write_graph_layout
from repeaterflow.graph_form.netlist import graph_verilog
from repeaterflow.model.graph_tech import Tech
from repeaterflow.model.parasitics import WireRC
from repeaterflow.progress import Progress

TECH = Tech({"a": WireRC(1, 1), "b": WireRC(1, 1)})
LAYERS = gds_layers(TECH)
CUTS = {
    "pin via": ("cell metal", "lower stub"),
    "stub via": ("lower stub", "upper stub"),
    "via a": ("upper stub", "wire a"),
    "via b": ("upper stub", "wire b"),
}


class Extracted:
    def __init__(self, path):
        self.layout = db.Layout()
        self.layout.read(str(path))
        top = self.layout.top_cell()
        top.flatten(True)
        self.extractor = extractor = db.LayoutToNetlist(db.RecursiveShapeIterator(self.layout, top, []))
        index = {name: self.layout.layer(number, 0) for name, number in LAYERS.items()}
        self.flat = {name: db.Region(top.shapes(layer)).merged() for name, layer in index.items()}
        self.layer = layer = {name: extractor.make_polygon_layer(number, name) for name, number in index.items()}
        self.labels = {text.string: (name, text.position()) for name in index for text in texts(top, index[name])}
        active, well = layer["active"], layer["nwell"]
        bulk = {"n": (active & layer["pplus"]) - well, "p": active & layer["nplus"] & well}
        channel = {"n": (active & layer["nplus"]) - well, "p": active & layer["pplus"] & well}
        diffusion = {kind: channel[kind] - layer["poly"] for kind in "np"}
        for kind in "np":
            terminals = {"SD": diffusion[kind], "G": channel[kind] & layer["poly"], "P": layer["poly"]}
            extractor.extract_devices(db.DeviceExtractorMOS3Transistor(kind), terminals)
        for region in (*layer.values(), *bulk.values(), *diffusion.values()):
            extractor.connect(region)
        for region in (*bulk.values(), *diffusion.values(), layer["poly"], layer["cell metal"]):
            extractor.connect(layer["contact"], region)
        extractor.connect(bulk["p"], well)
        for cut, metals in CUTS.items():
            for metal in metals:
                extractor.connect(layer[cut], layer[metal])
        extractor.extract_netlist()
        self.bulk = bulk

    def net_at(self, layer, point):
        return self.extractor.probe_net(self.layer[layer], point).expanded_name()

    def net_of(self, label):
        return self.net_at(*self.labels[label])

    def transistors(self):
        """(kind, gate, the two other nets, width in um) of each finger."""
        for device in self.extractor.netlist().top_circuit().each_device():
            gate, *ends = (device.net_for_terminal(terminal).expanded_name() for terminal in "GSD")
            assert device.parameter("L") == pytest.approx(rules.GATE_LENGTH / 1000)
            yield device.device_class().name, gate, frozenset(ends), device.parameter("W")

    def violations(self):
        flat, found = self.flat, {}
        upper = {name: (60, 80) if name in CUTS else (100, 100) for name in flat if LAYERS[name] not in (18, 19)}
        for name, (width, spacing) in (upper | rules.WIDTH_AND_SPACING).items():
            found[f"{name} width"] = flat[name].width_check(width)
            found[f"{name} spacing"] = flat[name].space_check(spacing)
        active, well, poly = flat["active"], flat["nwell"], flat["poly"]
        for cut, metals in CUTS.items():
            found[cut] = flat[cut].sized(rules.CONTACT_ENCLOSURE) - (flat[metals[0]] & flat[metals[1]])
        found["contact"] = flat["contact"].sized(rules.CONTACT_ENCLOSURE) - (flat["cell metal"] & (active ^ poly))
        found["contact to gate"] = flat["contact"].separation_check(active & poly, rules.CONTACT_TO_GATE)
        found["overhang"] = (active & poly).sized(0, rules.GATE_OVERHANG, 2) - poly
        found["both implants"] = flat["nplus"] & flat["pplus"]
        found["no implant"] = active - flat["nplus"] - flat["pplus"]
        for implant in ("nplus", "pplus"):
            found[implant] = (active & flat[implant]).sized(rules.IMPLANT_ENCLOSURE) - flat[implant]
        found["in well"] = (active & well).sized(rules.WELL_MARGIN) - well
        found["outside well"] = (active - well).sized(rules.WELL_MARGIN) & well
        found["unrouted"] = flat["unrouted"]
        return [name for name, markers in found.items() if not markers.is_empty()]


def texts(cell, layer):
    return [shape.text for shape in cell.shapes(layer).each() if shape.is_text()]


def extract_cell(drawn, path):
    library = gdstk.Library()
    library.add(gds_cell("cell", drawn))
    library.write_gds(path)
    return Extracted(path)


@pytest.mark.parametrize("width", [1, 1.9, 2, 5.5, 8, 57.735])
@pytest.mark.parametrize("inverting", [True, False])
def test_cell_extracts_to_its_transistors_and_is_clean(tmp_path, width, inverting):
    cell = extract_cell((rules.draw_inverter if inverting else rules.draw_buffer)(width), tmp_path / "cell.gds")
    a, y, vdd, vss = (cell.net_of(pin) for pin in ("A", "Y", "VDD", "VSS"))
    total_um = Counter()
    for kind, gate, ends, width_um in cell.transistors():
        total_um[kind, gate, ends] += width_um
    (inner,) = {gate for _, gate, _ in total_um} - {a} or {None}
    stages = [(a, y, width)] if inverting else [(a, inner, max(1, width / 4)), (inner, y, width)]
    expected = {}
    for gate, output, units in stages:
        expected["n", gate, frozenset((output, vss))] = 0.1 * units
        expected["p", gate, frozenset((output, vdd))] = 0.2 * units
    assert total_um == pytest.approx(expected, rel=0.005)
    assert len({a, y, vdd, vss, inner}) == 5
    assert cell.net_at("nwell", db.Point(200, 1500)) == vdd
    assert cell.extractor.probe_net(cell.bulk["n"], db.Point(200, rules.VSS_Y)).expanded_name() == vss
    assert cell.violations() == []


def test_the_rule_check_sees_a_fault(tmp_path):
    drawn = rules.draw_inverter(4)
    drawn.add("cell metal", 150, 850, 200, 950)
    assert extract_cell(drawn, tmp_path / "cell.gds").violations() == ["cell metal spacing"]


def buffered_comb(rng, name, y_um):
    """A trunk with side branches, and clusters of repeaters at the driver, the forks, the sinks and in between."""
    net = nx.Graph()
    net.add_node("in", x=0.0, y=y_um, role="driver")

    def run(last, x, y, layer, **values):
        start = net.nodes[last]
        for share in sorted(rng.choices([0, 0, 0.002, 0.5, 0.51, 1], k=rng.randrange(5))):
            node = f"{name}_r{len(net)}"
            place = {"x": start["x"] + share * (x - start["x"]), "y": start["y"] + share * (y - start["y"])}
            size = rng.choice([{"width": rng.choice([1, 3.6, 58])}, {"area_um2": 2.0}])
            net.add_node(node, role="repeater", cell="c", inverting=rng.random() < 0.5, **place, **size)
            net.add_edge(last, node, layer=layer)
            last = node
        node = f"n{len(net)}"
        net.add_node(node, x=x, y=y, **values)
        net.add_edge(last, node, layer=layer)
        return node

    fork = "in"
    for index in range(1, 4):
        fork = run(fork, 40.0 * index, y_um, "a")
        run(fork, 40.0 * index + rng.choice([0, 9.3]), y_um + rng.choice([-15, 15.1]), "b", role="sink")
        if rng.random() < 0.5:
            run(fork, 40.0 * index, y_um, "a", role="sink")
    return net


def draw(nets, folder, name="top", jobs=1):
    return write_graph_layout(nets, TECH, folder, name, jobs, Progress(False))


def checked_drawing(nets, folder):
    """Every piece of every net must be whole and touch no other. Returns the warnings, and the drivers' places."""
    boxes, warnings, drivers_um, _ = draw(nets, folder)
    drawn = Extracted(folder / "top.gds")
    box = {name: db.DBox(*corners).to_itype(0.001) for name, corners in boxes.items()}
    assert not any(a.overlaps(b) for a, b in combinations(box.values(), 2))
    assert drawn.violations() == []
    signals = []
    for name, net in nets.items():
        leaving = {"in": drawn.net_of(f"{name}/in")}
        signals.append(leaving["in"])
        for parent, node in nx.bfs_edges(net, "in"):
            leaving[node], role = leaving[parent], net.nodes[node].get("role")
            if role == "sink":
                assert drawn.net_of(f"{name}/{node}") == leaving[parent]
            if role == "repeater":
                vias = sorted((drawn.flat["pin via"] & box[node]).each(), key=lambda via: via.bbox().left)
                arriving, leaving[node] = (drawn.net_at("cell metal", via.bbox().center()) for via in vias)
                assert arriving == leaving[parent]
                signals.append(leaving[node])
    assert len(set(signals)) == len(boxes) + len(nets)
    drivers = {name: (at.x, at.y) for name in nets for at in [drawn.labels[f"{name}/in"][1]]}
    assert all(drivers[name] == pytest.approx((1e3 * x, 1e3 * y), abs=5000) for name, (x, y) in drivers_um.items())
    return warnings, drivers


@pytest.mark.parametrize("seed", range(8))
def test_wires_reach_the_pins_with_no_open_or_short(tmp_path, seed):
    rng = random.Random(seed)
    nets = {name: buffered_comb(rng, name, y_um) for name, y_um in (("p", 0.0), ("q", 41.4))}
    assert checked_drawing(nets, tmp_path)[0] == []


def random_tree(rng, name, nodes, reach_um, hub_share=0.5):
    """From (0, 0), on so coarse a grid that its own wires often cross and overlap."""
    net = nx.Graph()
    net.add_node("in", x=0.0, y=0.0, role="driver")
    for number in range(nodes):
        above, node = "in" if rng.random() < hub_share else rng.choice(list(net)), f"{name}_{number}"
        role = rng.choice([{"role": "sink"}, {"role": "repeater", "cell": "c", "inverting": True, "width": 3}])
        net.add_node(node, x=reach_um * rng.randint(-3, 3) / 3, y=reach_um * rng.randint(-3, 3) / 3, **role)
        net.add_edge(above, node, layer=rng.choice("aaab"))
    return net


@pytest.mark.parametrize("seed", range(6))
def test_nets_on_top_of_each_other_are_drawn_apart(tmp_path, seed):
    rng = random.Random(seed)
    nets = {f"n{k}": random_tree(rng, f"n{k}", rng.randint(1, 12), 30.0) for k in range(7)}
    warnings, drivers = checked_drawing(nets, tmp_path)
    assert drivers["n0"] == (0, 0)
    assert len(warnings) == 1
    assert warnings[0].startswith("6 nets (n1, n2, n3, n4, n5, ...) are on top of other nets, so drawn apart")


@pytest.mark.parametrize(("layer", "stays"), [("a", False), ("b", True)])
def test_a_crossing_moves_a_net_only_on_the_same_layer(tmp_path, layer, stays):
    nets = {"level": nx.Graph([("in", "out", {"layer": "a"})]), "upright": nx.Graph([("in", "out", {"layer": layer})])}
    for net, (x, y) in zip(nets.values(), ((9.0, 0.0), (0.0, 9.0))):
        net.add_node("in", x=-x, y=-y, role="driver")
        net.add_node("out", x=x, y=y, role="sink")
    warnings, drivers = checked_drawing(nets, tmp_path)
    assert (drivers["upright"] == (0, -9000)) == (not warnings) == stays


@pytest.mark.parametrize("hub_share", [0.0, 1.0])
def test_a_heap_of_repeaters_is_drawn_as_a_tree_diagram(tmp_path, hub_share):
    (warning,), _ = checked_drawing({"heap": random_tree(random.Random(1), "h", 150, 0.0, hub_share)}, tmp_path)
    assert warning.startswith("net heap is too crowded")


def test_same_bytes_for_any_jobs_and_a_style_per_layer(tmp_path):
    nets, written = {f"n{k}": random_tree(random.Random(k), f"n{k}", 4, 9.0) for k in range(60)}, []
    for jobs in (1, 2):
        draw(nets, tmp_path, "a b", jobs)
        written.append((tmp_path / "a b.gds").read_bytes())
    assert written[0] == written[1]
    assert all(f"{number}/0" in (tmp_path / "a b.lyp").read_text() for number in LAYERS.values())


def test_yosys_reads_the_netlist_and_finds_each_sinks_polarity(tmp_path):
    names = ("bus[0]", "a b", "a_b", "é//*")
    nets = {name: buffered_comb(random.Random(seed), f"k{seed}", 0.0) for seed, name in enumerate(names)}
    expected = []
    for net in nets.values():
        nx.set_node_attributes(net, {node: "buf" for node, cell in net.nodes(data="cell") if cell}, "cell")
        for node, path in nx.shortest_path(net, "in").items():
            if net.nodes[node].get("role") == "sink":
                expected.append(sum(net.nodes[step].get("inverting", False) for step in path))
    (tmp_path / "top.v").write_text(graph_verilog(nets, "module"))
    script = "read_verilog -sv top.v; hierarchy -check -top module; flatten; check -assert; write_json top.json"
    subprocess.run([tool("yosys"), "-q", "-p", script], cwd=tmp_path, check=True)
    top = json.loads((tmp_path / "top.json").read_text())["modules"]["module"]
    inverted_from = {cell["connections"]["Y"][0]: cell["connections"]["A"][0] for cell in top["cells"].values()}
    found = []
    for port in top["ports"].values():
        bit, inversions = port["bits"][0], 0
        if port["direction"] == "input":
            driver = bit
            continue
        while bit in inverted_from:
            bit, inversions = inverted_from[bit], inversions + 1
        assert bit == driver
        found.append(inversions)
    assert found == expected
