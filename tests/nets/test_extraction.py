"""Where capacitance lies along a wire: against layouts with a known answer, and against OpenRCX."""

import json
import os
import random
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from buses import COUPLING_FF, EXTRACTORS, GROUND_FF, OHM_PER_UM, OPEN_SIDE_FF, PITCH, Bus
from routes import M1, M2, design_of, extraction_of, give_values, network_delays, route_delays, wire, with_repeaters
from support import shared, tool

from repeaterflow.formats.spef.reader import read_spef
from repeaterflow.formats.spef.writer import write_spef
from repeaterflow.model.change import Changes
from repeaterflow.model.design import PATCH, Net
from repeaterflow.nets.places import with_places
from repeaterflow.nets.rc import neighbours as n
from repeaterflow.nets.rc.by_layer import annotate
from repeaterflow.nets.rc.laid import carry, joined
from repeaterflow.nets.rc.piece_couplings import ohm_as_lumped
from repeaterflow.nets.rc.pieces import piece_parasitics
from repeaterflow.nets.rc.spans import spans_of
from repeaterflow.nets.trace import trace_route


@pytest.fixture
def read(tmp_path):
    def spef_of(text):
        (tmp_path / "top.spef").write_text(text)
        return read_spef(tmp_path / "top.spef")

    return spef_of


def traced(design, net):
    return trace_route(design, net, design.nets[net].pins[0])


def cut_at_random(bus, extraction, rng):
    """Splits two nets in three. Returns the changes, and the name of the net that then holds each (old net, x)."""
    changes, holder = Changes(), {}
    for net in range(len(bus.ends)):
        names, cuts = [f"n{net}"], []
        if net % 3:
            route, places = with_places(bus.design, traced(bus.design, net), 20_000)
            annotate(bus.design, route, extraction.layer_rc)
            chosen = sorted(rng.sample(places[1:-1], 2))
            built, new_names, cells = with_repeaters(route, chosen, net)
            give_values(extraction, built.route, net, built.drivers)
            names, cuts = names + new_names, [abs(route.x[node] - route.x[0]) / 1000 for node in chosen]
            changes.nets.append(built.change(names, cells, True))
        for way, x in enumerate(bus.cells(net)):
            holder[net, x] = names[sum(way + 0.5 > cut for cut in cuts)]
    return changes, holder


@pytest.mark.parametrize("couplings", [True, False])
@pytest.mark.parametrize("extractor", EXTRACTORS)
def test_each_piece_gets_the_capacitance_that_lies_along_it(read, extractor, couplings):
    rng = random.Random(extractor)
    bus = Bus.at_random(rng)
    before = read(bus.spef(extractor, couplings))
    changes, holder = cut_at_random(bus, extraction_of(bus.design, before), rng)
    after, expected = read(write_spef(before, bus.design, changes)), Counter()
    for (net, x), name in holder.items():
        expected[name] += bus.ground_ff(net, x) + COUPLING_FF * len(bus.beside(net, x))
    found = {name: sum(after.net(name).node_capacitance_ff()) for name in after.names}
    # Coupling that is lumped and grounded too is no longer told from the next resistor's ground capacitance.
    is_blurred = not couplings and extractor == "a few lumps"
    assert found == pytest.approx(dict(expected), rel=0.35 if is_blurred else 0.05)
    assert sum(found.values()) == pytest.approx(sum(expected.values()), rel=1e-5)


@pytest.mark.parametrize("extractor", ["lumps downstream", "lumps upstream", "a few lumps"])
def test_a_divided_capacitor_joins_the_pieces_that_face_each_other_and_both_list_it(read, extractor):
    rng = random.Random(extractor)
    bus = Bus.at_random(rng)
    before = read(bus.spef(extractor))
    changes, holder = cut_at_random(bus, extraction_of(bus.design, before), rng)
    after = read(write_spef(before, bus.design, changes))
    texts = {name: after.net_text(name) for name in after.names}
    net_of = {node: name for name, text in texts.items() for node in text.nodes}
    listings = Counter(entry for text in texts.values() for entry in text.coupled)
    assert all(listings[far, near, value] == count for (near, far, value), count in listings.items())
    found, expected = Counter(), Counter()
    for near, far, value in listings.elements():
        found[net_of[near], net_of[far]] += float(value)
    for (net, x), name in holder.items():
        for other in bus.beside(net, x):
            expected[name, holder[other, x]] += COUPLING_FF
    # Where the far net has several resistors along one of ours, nothing says which of them lies where.
    misplaced_ff = sum(abs(found[pair] - expected[pair]) for pair in found | expected) / 2
    assert misplaced_ff < (0.05 if extractor == "a few lumps" else 0.01) * expected.total()
    for text in texts.values():
        numbers = [line.split()[0] for line in text.sections["CAP"].strip().splitlines()]
        assert len(set(numbers)) == len(numbers)


@pytest.mark.parametrize("extractor", EXTRACTORS)
def test_an_uncut_net_has_the_spefs_delay_as_written_and_as_planned(read, extractor):
    bus = Bus([(0, 300), (300, 0), (0, 300)])
    spef = read(bus.spef(extractor))
    extraction = extraction_of(bus.design, spef)
    for net, entry in enumerate(bus.design.nets):
        route, _ = with_places(bus.design, traced(bus.design, net), 10_000)
        give_values(extraction, route, net)
        expected = network_delays(spef.net(entry.name), entry.pins[0])
        assert network_delays(piece_parasitics(route, [0])[0], entry.pins[0]) == pytest.approx(expected, rel=0.03)
        ohm = ohm_as_lumped(route, route.couplings, dict.fromkeys(route.pins.values(), 2.0))
        assert route_delays(replace(route, resistance_ohm=ohm)) == pytest.approx(expected, rel=0.03)


def test_a_coupling_to_a_net_that_is_not_seen_stays_on_the_wire_beside_its_node(read):
    bus = Bus([(0, 280)])
    spef = read(bus.spef("a few lumps").replace("*RES", "9 n0:1 elsewhere:4 7.0\n*RES"))
    route, _ = with_places(bus.design, traced(bus.design, 0), 10_000)
    give_values(extraction_of(bus.design, spef), route)
    near_ff = sum(ff for ff, x in zip(route.capacitance_ff, route.x) if x <= 145_000)
    assert near_ff == pytest.approx(7.0 + 140 * (GROUND_FF + 2 * OPEN_SIDE_FF), rel=0.01)


def rerouted(rows, **cells):
    design = design_of(rows, **cells)
    return trace_route(design, 0, ("d", "Y"))


@pytest.mark.parametrize(("ff", "ohm"), [(1, 1), (2, 3)])
def test_new_wire_gets_the_corners_values_for_its_surroundings(read, ff, ohm):
    """The last net of a bus runs on: in the open, and then along its neighbour."""
    bus = Bus([*Bus.at_random(random.Random(2)).ends, (100, 400), (0, 50)])
    extraction, net = extraction_of(bus.design, read(bus.spef("halves", ff=ff, ohm=ohm)), refit=True), 25
    y, open_ff = net * PITCH, GROUND_FF + 2 * OPEN_SIDE_FF
    for end, expected_ff in ((100, 100 * open_ff), (200, 200 * open_ff + 100 * (COUPLING_FF - OPEN_SIDE_FF))):
        route = rerouted([wire(0, y, 1000 * end, y)], d=(0, y), a=(1000 * end, y))
        carry(extraction.laid(net, traced(bus.design, net)), route, [0], extraction.new_metal(net))
        assert sum(route.capacitance_ff) == pytest.approx(ff * expected_ff, rel=0.08)
        assert sum(route.resistance_ohm) == pytest.approx(ohm * OHM_PER_UM * end, rel=0.01)


def test_a_moved_stretch_keeps_its_couplings_and_never_lowers_the_total(read):
    bus = Bus([(0, 100), (0, 100)])
    spef = read(bus.spef("lumps downstream"))
    extraction, corners = extraction_of(bus.design, spef), [(0, 0), (20, 0), (20, -3), (80, -3), (80, 0), (100, 0)]
    rows = [wire(*(1000 * value for value in (*a, *b))) for a, b in zip(corners, corners[1:])]
    route = rerouted(rows, d=(0, 0), a=(100_000, 0))
    carry(extraction.laid(0, traced(bus.design, 0)), route, [0], extraction.new_metal(0))
    (piece,) = piece_parasitics(route, [0])
    assert sum(value for _, value, _ in piece.couplings) == pytest.approx(100 * COUPLING_FF)
    assert sum(piece.node_capacitance_ff()) >= sum(spef.net("n0").node_capacitance_ff()) - 1e-9
    assert sum(route.resistance_ohm) == pytest.approx(106 * OHM_PER_UM)


def test_two_nets_made_one_keep_the_values_of_both(read):
    bus = Bus([(0, 100), (100, 200), (0, 200)])
    spef = read(bus.spef("a few lumps"))
    extraction = extraction_of(bus.design, spef)
    rows = [wire(0, 0, 100_000, 0), wire(100_000, 0, 100_000, PITCH), wire(100_000, PITCH, 200_000, PITCH)]
    route = rerouted(rows, d=(0, 0), a=(200_000, PITCH))
    laid = joined([extraction.laid(net, traced(bus.design, net)) for net in (0, 1)])
    carry(laid, route, [0], extraction.new_metal(0))
    (piece,), old = piece_parasitics(route, [0]), [spef.net("n0"), spef.net("n1")]
    assert sum(piece.ground_ff) == pytest.approx(sum(sum(net.ground_ff) for net in old), rel=0.01)
    by_number = np.bincount([number for _, _, number in piece.couplings], [ff for _, ff, _ in piece.couplings])
    assert by_number.tolist() == pytest.approx([ff for net in old for _, ff, _ in net.couplings])


@pytest.mark.parametrize("seed", range(5))
def test_neighbours_are_those_that_a_plain_search_finds(seed):
    rng, rows = random.Random(seed), []
    for track in range(-20, 20):
        for layer in (M1, M2):
            stops = sorted(rng.sample(range(-20_000, 20_000, 400), 6))
            for a, b in zip(stops[::2], stops[1::2]):
                line = (a, PITCH * track, b, PITCH * track) if layer == M1 else (PITCH * track, a, PITCH * track, b)
                rows.append((len(rows), *wire(*line, layer)[1:]))
    design = replace(design_of(rows, d=(0, 0)), nets=[Net(f"n{i}", []) for i in range(len(rows))])
    for _ in range(30):
        x, y = rng.randrange(-8000, 4000, 400), rng.randrange(-20, 20) * PITCH
        beside, covered, near = 0.0, 0.0, set()
        for point in range(x + 200, x + 3200, 400):
            for side in (-1, 1):
                passing = [(side * (r[4] - y) - 100, r[0]) for r in rows if r[2] == M1 and r[3] <= point <= r[5]]
                if gaps := [entry for entry in passing if 0 < entry[0] < n.REACH_PITCHES * PITCH]:
                    beside += 0.4 * 100 / min(gaps)[0]
                    near.add(min(gaps)[1])
        for r in rows:
            if r[2] == M2 and r[4] <= y <= r[6] and (shared_dbu := min(r[3] + 50, x + 3200) - max(r[3] - 50, x)) > 0:
                covered += shared_dbu / 1000
                near.add(r[0])
        seen = n.Neighbours(design).around(spans_of(np.array([wire(x, y, x + 3200, y)])), np.array([len(rows)]))
        assert seen.exposure_um[0, [n.BESIDE, n.COVERED]].tolist() == pytest.approx([beside, covered])
        assert set(seen.net.tolist()) == near


def test_a_supply_rectangle_shields_the_signal_behind_it():
    design = Bus([(0, 10), (20, 30), (20, 30), (0, 10)]).design
    tile, net = spans_of(np.array([wire(1000, 0, 3000, 0)])), np.array([0])
    assert n.Neighbours(design).around(tile, net).net.tolist() == [3]
    design.special_wiring = np.array([(0, PATCH, M1, 0, 150, 9000, 450, 0, 0, 0, -1, 0)], np.int32)
    seen = n.Neighbours(design).around(tile, net)
    assert not len(seen.net) and seen.exposure_um[0, n.BESIDE_SUPPLY] == pytest.approx(2.0)


@pytest.mark.parametrize(
    ("name", "peer_ps"), [("nangate45/busbank", (-147, -1975)), ("asap7/crossbar", (-81, -5188))], ids=str
)
def test_the_reported_slack_is_what_openrcx_extracts(tmp_path, name, peer_ps):
    if not shutil.which(os.environ.get("OPENROAD", "openroad")):
        pytest.skip("needs the program openroad")
    tool("sta")
    design, pdk, out = shared("designs", name), shared("pdk", name.split("/")[0]), tmp_path / "out"
    run = [sys.executable, "-m", "repeaterflow", "run", design, "--pdk", pdk, "--goal", "timing", "-o", out]
    subprocess.run(run, check=True, capture_output=True)
    judge = [sys.executable, "-B", shared("openroad"), design, out, "--pdk", pdk, "--only", "extraction"]
    verdict = json.loads(subprocess.run(judge, check=True, capture_output=True).stdout)
    error, own, extracted = verdict["capacitance_error"], verdict["own"]["after"], verdict["extracted"]["after"]
    assert error["median_percent"] <= 2 and error["p95_percent"] <= 10
    assert own["setup_worst_ps"] == pytest.approx(extracted["setup_worst_ps"], abs=15)
    assert extracted["setup_worst_ps"] > peer_ps[0] and extracted["setup_tns_ps"] > peer_ps[1]
