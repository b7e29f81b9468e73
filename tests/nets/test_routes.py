"""Tracing, places, values by layer, and splitting the wiring."""

import random
from collections import Counter

import numpy as np
import pytest
from routes import (
    DRIVER,
    M1,
    M2,
    RC,
    design_of,
    driven_nets,
    patch,
    random_comb,
    real,
    via,
    wire,
    with_repeaters,
)

from repeaterflow.model.design import KIND, PORT, VIA_AT, VIRTUAL, WIRE
from repeaterflow.model.graph_tech import Tech
from repeaterflow.model.parasitics import WireRC
from repeaterflow.model.route import UnusableNet
from repeaterflow.nets.places import with_places
from repeaterflow.nets.rc.by_layer import annotate, by_layer_of_walk, layer_table, length_um
from repeaterflow.nets.rc.layer_values import calibrated, layer_rc
from repeaterflow.nets.touches import metal_shapes
from repeaterflow.nets.trace import graph_of, trace_route, walk_if_tree

A, B = ("a", "A"), ("b", "A")


def path_to(route, node):
    return [node, *path_to(route, route.parent[node])] if node > 0 else []


def distance_um(design, route, node):
    lengths = length_um(design, route)
    return sum(lengths[edge] for edge in path_to(route, node))


def same_metal(design, rows, others):
    db = pytest.importorskip("klayout.db")
    regions = [[db.Region() for _ in design.tech.layers] for _ in range(2)]
    for layers, side in zip(regions, (rows, others)):
        for row in side:
            for (layer, *rect), _ in metal_shapes(design.tech, row):
                layers[layer].insert(db.Box(*rect))
    return all((one ^ other).is_empty() for one, other in zip(*regions))


def rows_of(route):
    return [row for row in route.element if row] + [row for _, row in route.patches]


# name: wiring, sinks, the wire from the driver to each in um
CASES = {
    "tee": ([wire(0, 0, 9000, 0), wire(4000, 3000, 4000, 0)], {"a": (9000, 0), "b": (4000, 3000)}, [9, 7]),
    "via in mid-wire": (
        [wire(9000, 0, 0, 0), via(2000, 0), wire(2000, 0, 2000, 5000, M2), via(2000, 5000)],
        {"a": (9000, 0), "b": (2000, 5000)},
        [9, 7],
    ),
    "overlap": ([wire(0, 0, 60000, 0), wire(90000, 0, 20000, 0)], {"a": (90000, 0)}, [90]),
    "overlap of two widths": (
        [wire(0, 0, 60000, 0, width=200, ext=(0, 0)), wire(0, 0, 90000, 0)],
        {"a": (90000, 0)},
        [90],
    ),
    "many overlaps": ([wire(1000 * k, 0, 30000 - 1000 * k, 0) for k in range(12)], {"a": (30000, 0)}, [30]),
    "drawn twice": ([wire(0, 0, 5000, 0)] * 2 + [via(0, 0)] * 2, {"a": (5000, 0)}, [5]),
    "off centre": ([wire(0, 0, 5000, 0), wire(5000, 60, 9000, 60)], {"a": (9000, 60)}, [9]),
    "crossing": ([wire(0, 0, 9000, 0), wire(3000, -2000, 3000, 2000)], {"a": (9000, 0), "b": (3000, 2000)}, [9, 5]),
    "wire over a pin": ([wire(0, 0, 9000, 0)], {"a": (9000, 0), "b": (4000, 120)}, [9, 4]),
    "fed through": ([wire(0, 0, 2920, 0), wire(3080, 0, 9080, 0)], {"a": (9080, 0), "b": (3000, 0)}, [8.92, 2.92]),
    "joined by a patch": (
        [wire(0, 0, 3000, 0), patch((3000, -50, 4000, 50), 3000, 0), wire(4000, 0, 6000, 0)],
        {"a": (6000, 0)},
        [5],
    ),
    "virtual": (
        [wire(0, 0, 3000, 0), (0, VIRTUAL, M1, 3000, 0, 3000, 70, 0, 0, 0, -1, 0), wire(3000, 70, 5000, 70)],
        {"a": (5000, 70)},
        [5],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_trace_finds_each_sink_and_keeps_the_metal(case):
    rows, sinks, expected = CASES[case]
    design = design_of(rows, d=(0, 0), **sinks)
    route = trace_route(design, 0, DRIVER)
    assert [distance_um(design, route, route.pins[name, "A"]) for name in sinks] == pytest.approx(expected)
    assert route.pins[DRIVER] == 0 and all(above < node for node, above in enumerate(route.parent))
    assert same_metal(design, rows, rows_of(route))


def ring(size):
    detour = [wire(5000, 0, 5000, size), wire(5000, size, 5000 + size, size), wire(5000 + size, size, 5000 + size, 0)]
    return design_of([wire(0, 0, 20000, 0), *detour], d=(0, 0), a=(20000, 0))


def test_a_tiny_loop_keeps_its_metal_and_offers_no_place():
    design = ring(1000)
    route, places = with_places(design, trace_route(design, 0, DRIVER), 300)
    assert same_metal(design, design.wiring.tolist(), rows_of(route))
    assert len(places) > 50 and not any(5000 < route.x[node] < 6000 or route.y[node] for node in places)


@pytest.mark.parametrize(
    ("design", "reason"),
    [
        (ring(8000), "routing loop: 32.0 um"),
        (design_of([], d=(0, 0), a=(900, 0)), "not routed"),
        (design_of([wire(0, 0, 400, 0)], d=(0, 0), a=(900, 0)), "open route: no metal joins d/Y to a/A"),
        (design_of([wire(0, 0, 900, 0, M2), via(0, 0)], d=(0, 0), a=(900, 0)), "open route"),
        (design_of([wire(0, 0, 900, 0), via(5000, 0)], d=(0, 0), a=(900, 0)), "joined to no pin"),
    ],
)
def test_unusable_nets_say_why(design, reason):
    with pytest.raises(UnusableNet, match=reason):
        trace_route(design, 0, DRIVER)


def test_wire_along_a_long_port_is_no_loop():
    rows = [wire(0, 0, 50000, 0), wire(50000, 0, 90000, 0)]
    design = design_of(rows, {"out": [(M1, 40000, -50, 90000, 50)]}, d=(0, 0))
    route = trace_route(design, 0, DRIVER)
    assert distance_um(design, route, route.pins[PORT, "out"]) == 50


def test_places_cover_each_chain_on_the_grid():
    rows = [wire(0, 0, 100_003, 0), wire(40_000, 0, 40_000, 30_000), wire(70_000, 0, 70_000, -9000)]
    design = design_of(rows, d=(0, 0), a=(100_003, 0), b=(40_000, 30_000))
    route, places = with_places(design, trace_route(design, 0, DRIVER), 7001)
    assert places == sorted(set(places))
    assert all(route.x[node] % 5 == route.y[node] % 5 == 0 and route.y[node] >= 0 for node in places)
    for sink in (A, B):
        stops = sorted(distance_um(design, route, n) for n in path_to(route, route.pins[sink]) if n in places)
        assert stops[0] < 1 and distance_um(design, route, route.pins[sink]) - stops[-1] < 1
        assert max(np.diff(stops)) <= 7.01
        assert any(39 < stop < 40 for stop in stops) and any(40 < stop < 41 for stop in stops)


def test_a_diode_stays_with_its_nearest_gate():
    rows = [wire(0, 0, 100_000, 0), wire(80_000, 0, 80_000, 9000), wire(20_000, 0, 20_000, 9000)]
    design = design_of(rows, d=(0, 0), a=(100_000, 0), b=(20_000, 9000), diode=(80_000, 9000))
    route, places = with_places(design, trace_route(design, 0, DRIVER), 2000)
    assert 79_000 < max(route.x[node] for node in places) < 80_000
    assert any(route.y[node] > 0 for node in places)


@pytest.mark.parametrize("seed", range(10))
def test_split_shares_out_the_metal_and_the_pins(seed):
    rng = random.Random(seed)
    design = random_comb(rng)
    route, places = with_places(design, trace_route(design, 0, DRIVER), 9000)
    annotate(design, route, RC)
    built, names, cells = with_repeaters(route, rng.sample(places, 3))
    pieces = built.change(["n", *names], cells, False).pieces
    rows = [row for piece in pieces for row in piece.wiring.tolist()]
    assert same_metal(design, design.wiring.tolist(), rows)
    teeth = len(design.nets[0].pins) - 2
    assert len(rows) <= len(design.wiring) + teeth + 3
    assert [piece.pins[0] for piece in pieces] == [DRIVER, *((cell.name, "Z") for cell in cells)]
    assert sorted(pin for piece in pieces for pin in piece.pins) == sorted(built.route.pins)
    assert all(piece.wiring is None for piece in built.change(["n", *names], cells, False, wired=False).pieces)


def test_values_by_layer():
    design = design_of(
        [wire(0, 0, 9000, 0, width=200), via(9000, 0), wire(9000, 0, 9000, 4000, M2), via(9000, 4000)],
        d=(0, 0),
        a=(9000, 4000),
    )
    route = trace_route(design, 0, DRIVER)
    annotate(design, route, RC)
    assert sum(route.resistance_ohm) == pytest.approx(9 * 2 / 2 + 5 + 4 + 5)
    assert sum(route.capacitance_ff) == pytest.approx(9 * 0.2 + 4 * 0.1)
    graph, pins = graph_of(design, 0, DRIVER)
    nodes, values = walk_if_tree(graph, pins).nodes, np.zeros((3, len(route.parent)))
    by_layer_of_walk(layer_table(design.tech, RC), graph.element_array, nodes, values)
    assert values.tolist() == [route.resistance_ohm, route.capacitance_ff, length_um(design, route)]


def test_layer_values_come_from_the_best_source(tmp_path):
    design = design_of([wire(0, 0, 900, 0), wire(0, 0, 0, 900, M2)], d=(0, 0))
    design.tech.layers[M2].resistance_ohm, design.tech.layers[M2].edge_capacitance_ff_per_um = 0.3, 0.04
    script = tmp_path / "setRC.tcl"
    script.write_text(
        "# set_layer_rc -layer m1 -resistance 9\n"
        "if { $stack == {5LM} } {\n  set_layer_rc -via v1 -resistance 7e-3 ;# a comment {\n"
        "  set_layer_rc -layer m1 -resistance 1\n} else {\n  set_layer_rc -via v1 -resistance 8e-3\n}\n"
        'set_layer_rc -layer "m1" -capacitance 2e-4 \\\r\n  -resistance 4e-3\n'
        "set_layer_rc -layer m2 -resistance [expr 2 * $r] -capacitance 1e-10\n"
    )
    values = layer_rc(design, None, script, (1e3, 1e3))
    assert values.wires == {"m1": WireRC(4.0, pytest.approx(0.2)), "m2": WireRC(pytest.approx(3.0), 0.08)}
    assert values.via_ohm == {"v1": 7.0} and values.source == "setRC.tcl, LEF"
    for phrase in ("no plain number", "v1 only under a Tcl condition", "m2 is not plausible", "LEF values run low"):
        assert any(phrase in warning for warning in values.warnings), phrase
    values = layer_rc(design, Tech({"m1": WireRC(1.0, 0.5)}), None, (1e3, 1e3))
    assert values.wires["m1"] == WireRC(1.0, 0.5) and values.source == "tech.toml, LEF"


def test_scripted_resistance_is_checked_against_the_lef(tmp_path):
    design = design_of([wire(0, 0, 900, 0)], d=(0, 0))
    design.tech.layers[M1].resistance_ohm = 0.1
    script = tmp_path / "setRC.tcl"
    for written, unit_ohm, expected, phrase in ((8e-4, 1.0, 0.8, "as kohm"), (0.8, 1e3, 1.0, "not plausible")):
        script.write_text(f"set_layer_rc -layer m1 -resistance {written} -capacitance 0.2")
        values = layer_rc(design, None, script, (unit_ohm, 1.0))
        assert values.wires["m1"].resistance_ohm_per_um == pytest.approx(expected) and phrase in values.warnings[0]


def test_calibration_recovers_the_values_of_used_layers():
    design, _ = real("nangate45", "gcd")
    prior = layer_rc(design, None, None, (1e3, 1.0))
    truth = layer_rc(design, Tech({"metal2": WireRC(7.0, 0.2), "metal3": WireRC(1.0, 0.05)}), None, (1e3, 1.0))
    nets, ohm, ff = [], [], []
    for net, driver in driven_nets(design):
        route = trace_route(design, net, driver)
        annotate(design, route, truth)
        nets.append(net), ohm.append(sum(route.resistance_ohm)), ff.append(sum(route.capacitance_ff))
    fit = calibrated(design, prior, np.array(nets), ohm, ff)
    for name in ("metal2", "metal3"):
        assert vars(fit.wires[name]) == pytest.approx(vars(truth.wires[name]), rel=0.01)
    assert calibrated(design, prior, [], [], []).wires == prior.wires


@pytest.mark.parametrize("seed", range(5))
def test_calibration_keeps_little_used_layers_near_the_others(seed):
    design, _ = real("nangate45", "gcd")
    prior, rng = layer_rc(design, None, None, (1e3, 1.0)), random.Random(seed)
    nets, ff = [], []
    for net, driver in driven_nets(design):
        route = trace_route(design, net, driver)
        annotate(design, route, prior)
        nets.append(net), ff.append(sum(route.capacitance_ff) * rng.uniform(1, 3))  # as neighbours' coupling varies
    fit = calibrated(design, prior, nets, np.zeros(len(nets)), ff)
    for name, values in fit.wires.items():
        assert 1 < values.capacitance_ff_per_um / prior.wires[name].capacitance_ff_per_um < 3, name


@pytest.mark.parametrize("name", ["asap7/element", "nangate45/ibex_innovus", "sky130hd/wb_interconnect"])
def test_real_nets_trace_with_all_their_metal(name):
    design, _ = real(*name.split("/"))
    for count, (net, driver) in enumerate(driven_nets(design)):
        route, rows = trace_route(design, net, driver), design.wiring_of(net).tolist()
        assert set(route.pins) == set(design.nets[net].pins)
        if route.looped or count % 50 == 0:
            assert same_metal(design, rows, rows_of(route))
            kinds = Counter(row[KIND] for row in rows_of(route))
            assert kinds[VIA_AT] == len({tuple(row) for row in rows if row[KIND] == VIA_AT})
            assert kinds[WIRE] or not any(row[KIND] == WIRE for row in rows)
