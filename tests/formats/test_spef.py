"""Reading SPEF, mapping it onto routes, and writing split nets."""

import contextlib
import gzip
import random
import re
import subprocess
from collections import Counter

import pytest
from routes import (
    DRIVER,
    RC,
    design_of,
    driven_nets,
    extraction_of,
    give_values,
    network_delays,
    random_comb,
    real,
    route_delays,
    wire,
    with_repeaters,
)
from support import shared, tool

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.spef.reader import read_spef
from repeaterflow.formats.spef.writer import write_spef
from repeaterflow.formats.verilog.writer import timing_view
from repeaterflow.model.change import Changes
from repeaterflow.model.design import PORT
from repeaterflow.model.parasitics import Parasitics
from repeaterflow.model.route import UnusableNet
from repeaterflow.nets.places import with_places
from repeaterflow.nets.rc.by_layer import annotate
from repeaterflow.nets.rc.layer_values import layer_rc
from repeaterflow.nets.rc.pieces import piece_parasitics
from repeaterflow.nets.trace import trace_route

SPEF = r"""*SPEF "IEEE 1481-1999"
*DESIGN "top"
*DESIGN_FLOW "PIN_CAP NONE"
*DIVIDER /
*DELIMITER :
*BUS_DELIMITER [ ]
*T_UNIT 1 PS
*C_UNIT 1 FF
*R_UNIT 1 OHM
*NAME_MAP
*1 n
*2 a
*PORTS
in[3] I
*D_NET *1 21.5
*CONN
*I d:Y O *C 0 0 *D SOURCE
*I *2:A I *L 1.0
*N *1:1 *C 50 0
*CAP
1 d:Y 4.0
2 *1:1 8.0
3 *2:A 6.0
4 in[3] *1:1 1.0
5 *1:1 u/m\.x:1 2.0
6 d:Y *2:A 0.5
*RES
1 d:Y *1:1 100.0
2 *1:1 *2:A 100.0
*END

*D_NET u/m\.x 4.0
*CONN
*P in[3] I
*I u/g:D[0] I
*CAP
1 u/m\.x:1 1.0
2 in[3] *1:1 1.0
3 u/m\.x:1   *1:1 2.0
*RES
1 in[3] u/m\.x:1 3.0
2 u/m\.x:1 u/g:D[0] 4.0
*END
"""
VALUE = re.compile(r"(?m)(?<= )\d+\.\d+$")
TRIPLETS = VALUE.sub(lambda value: f"{float(value[0]) / 2}:{value[0]}:{float(value[0]) * 2}", SPEF)
A = ("a", "A")


@pytest.fixture
def read(tmp_path):
    def spef_of(text):
        path = tmp_path / "top.spef"
        path.write_bytes(text if isinstance(text, bytes) else text.encode("latin-1"))
        return read_spef(path)

    return spef_of


def totals(networks):
    """Ohms, fF to ground, and fF of coupling."""
    return (
        sum(ohm for network in networks for _, _, ohm in network.resistors),
        sum(ff for network in networks for ff in network.ground_ff),
        sum(ff for network in networks for _, ff, _ in network.couplings),
    )


def coupling_listings(spef):
    return Counter(entry for name in spef.names for entry in spef.net_text(name).coupled)


def assert_couplings_match_up(spef):
    listings = coupling_listings(spef)
    assert listings and all(listings[far, near, value] == count for (near, far, value), count in listings.items())


def test_a_net_as_read(read):
    spef = read(SPEF)
    assert list(spef.names) == ["n", "u/m.x"] and spef.net("other") is None
    couplings = [(2, 1.0, 0), (2, 2.0, 1), (0, 0.5, 2), (1, 0.5, 3)]
    assert spef.net("n") == Parasitics({DRIVER: 0, A: 1}, [4, 6, 8], [(0, 2, 100), (2, 1, 100)], couplings)
    assert spef.net("n", couplings=False).ground_ff == [4.5, 6.5, 11]
    assert list(spef.net("u/m.x").pins) == [(PORT, "in[3]"), ("u/g", "D[0]")]


DIALECTS = {
    "triplets": TRIPLETS,
    "units": SPEF.replace("1 FF", "0.001 PF").replace("1 OHM", "0.001 KOHM"),
    "no name map": SPEF.replace("*NAME_MAP\n*1 n\n*2 a\n", "").replace("*1", "n").replace("*2", "a"),
    "mapped pin names": SPEF.replace("*2 a\n", "*2 a\n*3 A\n").replace(":A", ":*3"),
    "other characters": SPEF.translate(str.maketrans(":/[]", "|.<>")),
    "one line": " ".join(SPEF.split()),
    "a word a line": "\n".join(SPEF.split()),
    "CRLF and tabs": SPEF.replace("\n", "\r\n").replace(" ", "\t"),
    "comments": "// caf\xe9\n" + SPEF.replace("*CAP\n", "*CAP // *END\n/* *D_NET x 1\n 9 d:Y 7 */"),
    "sensitivities": SPEF.replace("d:Y 4.0", "d:Y 4.0 *SC 1:0.05 2:-0.1"),
    "gzip and BOM": gzip.compress(b"\xef\xbb\xbf" + SPEF.encode()),
    "pin loads included": SPEF.replace("NONE", "INPUT_ONLY").replace("*2:A 6.0", "*2:A 7.0"),
    "reduced nets": SPEF + "*R_NET r 1.0\n*DRIVER x:Y\n*CELL X\n*C2_R1_C1 1 2 3\n*LOADS\n*RC y:A 1\n*END\n",
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects_read_and_write_alike(read, dialect):
    plain, other = read(SPEF), read(DIALECTS[dialect])
    for one, two in ((plain, other), (read(written(plain)), read(written(other)))):
        assert list(one.names) == list(two.names)
        for name in one.names:
            assert one.net(name).pins == two.net(name).pins
            assert totals([one.net(name)]) == pytest.approx(totals([two.net(name)]), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SPEF[:-20], r"top.spef:32: net u/m.x has no \*END"),
        (SPEF + "*D_N", "truncated"),
        (SPEF[:200], "truncated"),
        ("", "does not start with"),
        (SPEF.replace("1 FF", "1 XF"), r"top.spef:8: \*C_UNIT"),
        (SPEF.replace("*R_UNIT 1 OHM", ""), r"no \*R_UNIT"),
        (SPEF.replace("8.0", "-8.0"), "top.spef:15: net n: .*negative"),
        (SPEF.replace("100.0", "nan"), "not finite"),
        (SPEF.replace("8.0", "nan"), "net n"),
        (SPEF.replace("*2 a\n", ""), r"\*2 is not in"),
        (SPEF.replace(r"*D_NET u/m\.x", "*D_NET n"), "twice"),
    ],
)
def test_bad_files_name_the_cause(read, text, message):
    with pytest.raises(RepeaterFlowError, match=message):
        read(text).net("n")


def test_fuzzed_files_raise_only_our_error(read):
    rng, words, survived = random.Random(1), re.split(r"(\s+)", SPEF), 0
    for _ in range(1500):
        changed = list(words)
        for _ in range(rng.randint(1, 3)):
            changed[rng.randrange(len(words))] = rng.choice([*words, "", "\\", "/*", "1e999", "1:2", "*", ":", "\0"])
        with contextlib.suppress(RepeaterFlowError, UnusableNet):
            spef = read("".join(changed))
            survived += all(spef.net(name) for name in spef.names) and bool(written(spef))
    assert 50 < survived < 1400


def line_with_repeaters(spef):
    design = design_of([wire(0, 0, 100_000, 0)], d=(0, 0), a=(100_000, 0))
    route, places = with_places(design, trace_route(design, 0, DRIVER), 10_000)
    annotate(design, route, RC)
    built, names, cells = with_repeaters(route, [places[3], places[7]])
    give_values(extraction_of(design, spef), built.route, 0, built.drivers)
    return design, built, ["n", *names], cells


def written(spef):
    design, built, names, cells = line_with_repeaters(spef)
    return write_spef(spef, design, Changes([built.change(names, cells, True)]))


def test_a_split_net_keeps_its_totals_and_its_neighbour_all_but_its_couplings(read):
    before = read(SPEF)
    text = written(before)
    after = read(text)
    pieces = [after.net(name) for name in ("n", "rep_0_0_net", "rep_0_1_net")]
    assert totals(pieces) == pytest.approx(totals([before.net("n")]), rel=1e-5)
    assert_couplings_match_up(after)
    assert text.startswith(SPEF[: SPEF.index("*D_NET")]) and "*I d:Y O *C 0 0 *D SOURCE\n" in text
    neighbour = text[text.index("*D_NET u/m") :]
    outside = re.compile(r"(?s)2 in\[3\].*\*RES")
    assert outside.sub("", neighbour) == outside.sub("", SPEF[SPEF.index("*D_NET u/m") :])
    assert after.net("u/m.x").node_capacitance_ff() == pytest.approx(
        before.net("u/m.x").node_capacitance_ff(), rel=1e-5
    )


def test_a_capacitor_that_only_the_neighbour_lists_still_names_a_node(read):
    after = read(written(read(SPEF.replace("5 *1:1 u/m\\.x:1 2.0\n", "").replace("4 in[3] *1:1 1.0\n", ""))))
    nodes = {node for name in after.names for node in after.net_text(name).nodes}
    assert [far in nodes for _, far, _ in after.net_text("u/m.x").coupled] == [True, True]


def test_triplets_keep_their_spread(read):
    values = re.findall(r"(?m) ([\d.e-]+):([\d.e-]+):([\d.e-]+)$", written(read(TRIPLETS)))
    assert len(values) > 30
    for low, middle, high in values:
        assert (2 * float(low), float(high) / 2) == pytest.approx((float(middle),) * 2, rel=1e-4)


def test_a_spef_of_another_netlist_is_refused(read):
    with pytest.raises(UnusableNet, match="only one of them has the pin a/A"):
        line_with_repeaters(read(SPEF.replace("*2 a", "*2 b")))
    with pytest.raises(UnusableNet, match="no resistor leads to a/A"):
        line_with_repeaters(read(SPEF.replace("2 *1:1 *2:A 100.0\n", "")))


def test_a_lumped_net_keeps_its_capacitance(read):
    spef = read(re.sub(r"(?s)\*CAP.*?\*END", "*END", SPEF, count=1))
    assert sum(line_with_repeaters(spef)[1].route.capacitance_ff) == pytest.approx(21.5)


@pytest.mark.parametrize("seed", range(20))
def test_pieces_are_compact_and_have_the_routes_delays(seed):
    rng = random.Random(seed)
    design = random_comb(rng)
    route, places = with_places(design, trace_route(design, 0, DRIVER), 1000)
    annotate(design, route, RC)
    built, names, cells = with_repeaters(route, rng.sample(places, 2))
    pieces = built.change(["n", *names], cells, True).pieces
    expected = route_delays(built.route, built.drivers[1:])
    for piece in pieces:
        for pin, delay in network_delays(piece.parasitics, piece.pins[0]).items():
            assert delay == pytest.approx(expected[pin], rel=1e-3, abs=0.05)
        assert len(set(piece.parasitics.pins.values())) == len(piece.pins) and min(piece.parasitics.ground_ff) >= 0
    assert sum(len(piece.parasitics.ground_ff) for piece in pieces) < len(route.parent) / 3


def mapped_routes(design, spef):
    extraction = extraction_of(design, spef, layer_rc(design, None, None, (1e3, 1.0)), refit=True)
    for net, driver in driven_nets(design):
        route, places = with_places(design, trace_route(design, net, driver), 20 * design.tech.dbu_per_um)
        network = spef.net(design.nets[net].name)
        give_values(extraction, route, net)
        yield net, driver, route, places, network, extraction


@pytest.mark.parametrize("name", ["asap7/crossbar", "gf180mcu/mgmt_protect", "ihp-sg13g2/lut4ab"])
def test_real_routes_have_the_extractions_totals_and_delays(name):
    for _, driver, route, _, network, _ in mapped_routes(*real(*name.split("/"))):
        ohm, ground, coupling = totals([network])
        assert (sum(route.resistance_ohm), sum(route.capacitance_ff)) == pytest.approx((ohm, ground + coupling))
        expected = network_delays(network, driver)
        (piece,) = piece_parasitics(route, [0])
        # The SPEF halves a resistor's ground capacitance between its ends, wherever along it the wire has it.
        assert network_delays(piece, driver) == pytest.approx(expected, abs=0.1 * max(expected.values()) + 100)


def test_opensta_reads_split_nets_without_complaint(read, tmp_path):
    sta = tool("sta")
    design, spef = real("nangate45", "busbank")
    changes, rng = Changes(), random.Random(1)
    for net, _, route, places, network, extraction in mapped_routes(design, spef):
        if len(places) > 20 and not any(owner == PORT for owner, _ in route.pins):
            built, names, cells = with_repeaters(route, rng.sample(places, 3), net, "BUF_X4")
            give_values(extraction, built.route, net, built.drivers)
            changes.nets.append(built.change([design.nets[net].name, *names], cells, True))
            pieces = [piece.parasitics for piece in changes.nets[-1].pieces]
            assert totals(pieces) == pytest.approx(totals([network]), rel=1e-3)
    after = read(write_spef(spef, design, changes))
    assert len(after.names) == len(spef.names) + len(changes.repeaters) > len(spef.names) + 100
    assert_couplings_match_up(after)

    library = next(shared("pdk", "nangate45").glob("*.lib*")).read_bytes()
    (tmp_path / "cells.lib").write_bytes(gzip.decompress(library) if library[:2] == b"\x1f\x8b" else library)
    (tmp_path / "top.v").write_text(timing_view(None, design, changes))
    piece = max((piece for change in changes.nets for piece in change.pieces[1:]), key=lambda p: totals([p.parasitics]))
    (tmp_path / "time.tcl").write_text(
        f"read_liberty cells.lib\nread_verilog top.v\nlink_design {design.name}\n"
        f"read_spef -coupling_reduction_factor 1 top.spef\nreport_net -connections -verbose -digits 3 {piece.name}\n"
    )
    run = subprocess.run([sta, "-no_splash", "-exit", "time.tcl"], cwd=tmp_path, capture_output=True, text=True)
    said = run.stdout + run.stderr
    assert "top.spef" not in said and "Error" not in said
    wire_ff = float(re.search(r"Wire capacitance:[\sr]+([\d.]+)", said)[1])
    assert wire_ff == pytest.approx(sum(piece.parasitics.node_capacitance_ff()), rel=0.01)
