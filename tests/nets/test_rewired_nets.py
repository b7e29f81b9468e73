"""The SPEF of nets that were joined, or whose pins were swapped or added, on a bus with known capacitance."""

import random
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest
from buses import COUPLING_FF, EXTRACTORS, PITCH, Bus
from routes import RC, design_of, wire, with_repeaters

from repeaterflow.formats.spef.reader import indexed_spef
from repeaterflow.formats.spef.writer import write_spef
from repeaterflow.model.change import Changes, NetChange, NewCell
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.places import with_places
from repeaterflow.nets.rc.by_layer import annotate
from repeaterflow.nets.rc.reextraction import MOST_LOST_SHARE
from repeaterflow.nets.rc.uncertainty import capacitance_uncertainty_ff
from repeaterflow.nets.split import split
from repeaterflow.nets.trace import trace_route


def parsed(text):
    return indexed_spef(Path("top.spef"), text)


def circuit_of(bus, spef):
    circuit = Circuit(bus.design, None, spef, RC, None, None, None)
    circuit.driver = lambda net: bus.design.nets[net].pins[0]
    return circuit


def changed(circuit, route, nets, drivers, names, cells=()):
    """The change, and the fF that our own model has on its route."""
    route = circuit.edited(route, nets, drivers, circuit.spef)
    pieces = split(route, drivers, wired=True, with_parasitics=True)
    pieces = [replace(piece, name=name) for piece, name in zip(pieces, names, strict=True)]
    return NetChange(nets[0], pieces, list(cells), tuple(nets[1:])), sum(route.capacitance_ff)


def coupling_ff(spef):
    """By the net that lists it and the far net. Every node must be on one net, and both must list the capacitor."""
    texts = {name: spef.net_text(name) for name in spef.names}
    net_of = {node: name for name, text in texts.items() for node in text.nodes}
    assert len(net_of) == sum(len(text.nodes) for text in texts.values())
    listings = Counter(entry for text in texts.values() for entry in text.coupled)
    assert all(listings[far, near, value] == count for (near, far, value), count in listings.items())
    found = Counter()
    for near, far, value in listings.elements():
        found[net_of[near], net_of[far]] += float(value)
    return found


def total_ff(spef, name):
    return sum(spef.net(name).node_capacitance_ff())


def hairpin(bus):
    """Net 0 runs out and net 1 back beside it, and a stub has taken the place of the buffer between them."""
    rows = [wire(0, 0, 100_000, 0), wire(100_000, 0, 100_000, PITCH), wire(100_000, PITCH, 0, PITCH)]
    design = design_of(rows, d=(0, 0), s1=(0, PITCH))
    design.instances.y[1] += 50  # so that the two pins do not touch
    route = trace_route(design, 0, ("d", "Y"))
    route.pins["d0", "Y"] = route.pins.pop(("d", "Y"))
    route, places = with_places(bus.design, route, 10_000)
    annotate(bus.design, route, RC)
    return route, places


@pytest.mark.parametrize("extractor", EXTRACTORS)
def test_nets_made_one_lose_their_mutual_coupling_everywhere(extractor):
    bus = Bus([(0, 100), (100, 0), (0, 100)])
    before = parsed(bus.spef(extractor))
    change, model_ff = changed(circuit_of(bus, before), hairpin(bus)[0], [0, 1], [0], ["n0"])
    after = parsed(write_spef(before, bus.design, Changes([change])))
    assert coupling_ff(after) == pytest.approx(dict.fromkeys([("n0", "n2"), ("n2", "n0")], 100 * COUPLING_FF), rel=1e-4)
    expected_ff = total_ff(before, "n0") + total_ff(before, "n1") - 2 * 100 * COUPLING_FF
    for_timer_ff = sum(change.pieces[0].parasitics.node_capacitance_ff())
    assert [model_ff, for_timer_ff, total_ff(after, "n0")] == pytest.approx([expected_ff] * 3, rel=0.01)


@pytest.mark.parametrize("extractor", ["lumps downstream", "fine"])
def test_a_new_repeater_keeps_the_coupling_between_the_stretches_that_it_parts(extractor):
    bus = Bus([(0, 100), (100, 0), (0, 100)])
    before = parsed(bus.spef(extractor))
    route, places = hairpin(bus)
    place = min((node for node in places if route.y[node] == 0), key=lambda node: abs(route.x[node] - 40_000))
    built, names, cells = with_repeaters(route, [place])
    change, model_ff = changed(circuit_of(bus, before), built.route, [0, 1], built.drivers, ["n0", *names], cells)
    after = parsed(write_spef(before, bus.design, Changes([change])))
    found = coupling_ff(after)
    assert all(near != far for near, far in found)
    assert found["n0", names[0]] == pytest.approx(route.x[place] / 1000 * COUPLING_FF, rel=0.05)
    written_ff = [total_ff(after, piece.name) for piece in change.pieces]
    assert written_ff == pytest.approx([sum(p.parasitics.node_capacitance_ff()) for p in change.pieces], rel=1e-4)
    assert sum(written_ff) == pytest.approx(model_ff, rel=1e-4)


def test_a_coupling_that_only_one_of_the_joined_nets_lists_goes_too():
    bus = Bus([(0, 100), (100, 0), (0, 100)])
    before = parsed(bus.spef("halves").replace("*RES", "99 d0:Y s1:A 5.0\n*RES", 1))
    change, _ = changed(circuit_of(bus, before), hairpin(bus)[0], [0, 1], [0], ["n0"])
    after = parsed(write_spef(before, bus.design, Changes([change])))
    assert ("n0", "n0") not in coupling_ff(after)
    assert total_ff(after, "n0") == pytest.approx(sum(change.pieces[0].parasitics.node_capacitance_ff()), rel=1e-4)


@pytest.mark.parametrize("extractor", ["lumps downstream", "a few lumps"])
def test_pins_may_trade_nets_and_leave_their_couplings_with_the_wire(extractor):
    bus = Bus([(0, 200), (0, 200), (0, 200)])
    before = parsed(bus.spef(extractor))
    circuit = circuit_of(bus, before)
    changes = Changes()
    for net, other in ((0, 1), (1, 0)):
        route = circuit.route(net)[0]
        route.pins[f"s{other}", "A"] = route.pins.pop((f"s{net}", "A"))
        changes.nets.append(changed(circuit, route, [net], [0], [f"n{net}"])[0])
    after = parsed(write_spef(before, bus.design, changes))
    assert set(after.net("n0").pins) == {("d0", "Y"), ("s1", "A")}
    assert set(after.net("n1").pins) == {("d1", "Y"), ("s0", "A")}
    assert coupling_ff(after) == pytest.approx(coupling_ff(before), rel=1e-4)


@pytest.mark.parametrize("hangs_on_the_gate", [True, False])
def test_a_clone_takes_over_part_of_a_wire(hangs_on_the_gate):
    bus = Bus([(0, 200), (0, 200)])
    before = parsed(bus.spef("lumps downstream"))
    circuit = circuit_of(bus, before)
    route, places = circuit.route(0, 50_000)
    place = min(places, key=lambda node: abs(route.x[node] - 100_000))
    built, names, _ = with_repeaters(route, [place], pins=("A", "Y"))
    pins = built.route.pins
    pins["clone", "Y"] = pins.pop(("rep_0_0", "Y"))
    pins["s1", "B"] = pins.pop(("rep_0_0", "A"))
    if not hangs_on_the_gate:
        built.route.parent[built.drivers[1]] = -1
    clone = NewCell("clone", "SOURCE", 0, 0, 0)
    change, _ = changed(circuit, built.route, [0], built.drivers, ["n0", *names], [clone])
    after = parsed(write_spef(before, bus.design, Changes([change])))
    assert "*I clone:Y O *D SOURCE" in after.text and "*I s1:B I *D GATE" in after.text
    cloned_um = 200 - route.x[place] / 1000
    assert coupling_ff(after)[names[0], "n1"] == pytest.approx(cloned_um * COUPLING_FF, rel=0.02)
    assert total_ff(after, "n0") + total_ff(after, names[0]) == pytest.approx(total_ff(before, "n0"), rel=1e-4)


def test_a_text_is_written_again_when_anything_in_it_has_changed():
    bus = Bus([(0, 200), (0, 200)])
    spef = parsed(bus.spef("halves"))
    circuit = circuit_of(bus, spef)
    change, _ = changed(circuit, circuit.route(0)[0], [0], [0], ["n0"])
    (piece,) = change.pieces
    heavier = replace(piece, parasitics=replace(piece.parasitics, ground_ff=[9.0] * len(piece.parasitics.ground_ff)))
    versions = [
        Changes([change]),
        Changes([replace(change, pieces=[heavier])]),
        Changes([change], replaced=[NewCell("s0", "DIODE", 0, 0, 0)]),
        Changes(),
    ]
    bus.design.tech.macros["DIODE"] = bus.design.instances.masters[2]
    expected = [write_spef(parsed(spef.text), bus.design, changes) for changes in versions]
    assert len(set(expected)) == len(versions)
    for number in (0, 0, 1, 0, 2, 0, 3, 0):
        assert write_spef(spef, bus.design, versions[number]) == expected[number]


def with_new_ends(ends, new_ends, replaced=()):
    """Some nets of a bus get longer or shorter. Returns fF by net: uncorrected, corrected, and extracted anew."""
    others = Bus.at_random(random.Random(2)).ends  # for the wire model to be fitted to
    bus = Bus(others + ends)
    spef = parsed(bus.spef("halves"))
    circuit = circuit_of(bus, spef)
    after = Bus(others + [new_ends.get(i, old) for i, old in enumerate(ends)])
    changes = Changes(replaced=[NewCell(f"s{len(others) + i}", "GATE", 0, 0, 0) for i in replaced])
    for net in (len(others) + i for i in new_ends):
        route = trace_route(after.design, net, after.design.nets[net].pins[0])
        changes.nets.append(changed(circuit, route, [net], [0], [f"n{net}"])[0])
    texts = [write_spef(spef, bus.design, each) for each in (changes, circuit.reextracted(changes, spef))]
    spefs = [parsed(text) for text in (*texts, after.spef("halves"))]
    assert coupling_ff(spefs[1]) == pytest.approx(coupling_ff(spefs[0]))
    assert all(spefs[1].net(f"n{net}") == spef.net(f"n{net}") for net in range(len(others) - 6))
    return [[total_ff(each, f"n{len(others) + i}") for i in range(len(ends))] for each in spefs]


GAP = [(900, 901)] * 7  # tracks that are empty where the wires run


def test_a_net_gains_from_new_wire_beside_it():
    alone, corrected, extracted = with_new_ends([*GAP, (0, 300), (0, 100)], {8: (0, 200)})
    assert alone[7] < 0.9 * extracted[7]
    assert corrected[7:] == pytest.approx(extracted[7:], rel=0.03)


def test_the_new_wires_of_two_edits_see_each_other():
    alone, corrected, extracted = with_new_ends([*GAP, (0, 100), (0, 100)], {7: (0, 200), 8: (0, 200)})
    for net in (7, 8):
        uncertainty_ff = capacitance_uncertainty_ff(100, 0, corrected[net])
        assert abs(corrected[net] - extracted[net]) < uncertainty_ff < extracted[net] - alone[net]


def test_removed_wire_lowers_its_net_and_its_neighbour():
    alone, corrected, extracted = with_new_ends([*GAP, (0, 100), (0, 100)], {8: (0, 93)}, replaced=[8])
    assert min(alone[7] - extracted[7], alone[8] - extracted[8]) > 0.3
    assert corrected[7:] == pytest.approx(extracted[7:], abs=0.1)


def test_no_net_loses_much_on_our_word_alone():
    alone, corrected, extracted = with_new_ends([*GAP, (0, 100), (0, 100)], {8: (0, 50)})
    assert extracted[7] < 0.9 * alone[7]
    assert corrected[7:] == pytest.approx([(1 - MOST_LOST_SHARE) * ff for ff in alone[7:]], rel=1e-4)
