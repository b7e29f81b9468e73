"""Supplies, regions, taps and edge gaps: the routed sample with its floorplan edited, and zones against KLayout."""

import random
import re

import klayout.db as db
import numpy as np
import pytest
from congested import HEIGHT, PITCH, ROWS, SITES, lef_text
from edited_block import (
    DEF,
    LEF,
    TECH_LEF,
    VERILOG,
    components,
    edited,
    entry,
    far_flop_as,
    remove_cells,
    sub,
    swap,
    together,
)

import repeaterflow as rf
from repeaterflow.formats.def_.reader import read_def
from repeaterflow.placement.rows import Rows
from repeaterflow.placement.zones import FIRST_LIVE, Zones

RAILS = {"VDD": (4800, 11200, 17600), "VSS": (1600, 8000, 14400, 20800)}
LEFT, RIGHT = 400, 1202800
EAST = 1001600  # all the far ends of the long nets lie beyond


def run(tmp_path, *edits):
    report = rf.run(edited(tmp_path / "in", *edits), output=tmp_path / "out", jobs=1)
    text = (tmp_path / "out" / DEF).read_text()
    return report, {name: place for name, place in components(text).items() if name.startswith("rf_")}, text


def xs(report, net):
    return [round(repeater.x_um * 1000) for repeater in entry(report, net).repeaters]


def width(cell):
    return int(cell[4:]) * 400 if cell.startswith("FILL") else 400


def cleared_at(*borders):
    return remove_cells(
        lambda cell, x: cell[:3] in "FIL TAP" and any(-800 < at - x < width(cell) + 800 for at in borders)
    )


def cut(net, low, high, middle=""):
    """The net's rails stop short of `low` and `high`. `middle` is a net that gets the stretch between."""

    def edit(files):
        for y in RAILS[net]:
            parts = [(LEFT, low - 400), (high + 400, RIGHT), *([(low, high)] if middle == net else [])]
            new = " NEW M1 400 ".join(f"( {a} {y} ) ( {b} * )" for a, b in parts if a < b)
            swap(DEF, f"( {LEFT} {y} ) ( {RIGHT} * )", new)(files)
        if middle not in ("", net):
            wires = " NEW ".join(f"M1 400 ( {low} {y} ) ( {high} * )" for y in RAILS[net])
            use = "POWER" if net == "VDD" else "GROUND"
            swap(DEF, "END SPECIALNETS", f"- {middle} + USE {use} + ROUTED {wires} ;\nEND SPECIALNETS")(files)
            swap(DEF, "SPECIALNETS 2", "SPECIALNETS 3")(files)

    return together(cleared_at(low, high), edit)


def domain(pin, net, low, high):
    """A supply of its own from `low` to `high`. The DEF keeps its wildcard; only the Verilog declares the cells."""

    def declare(files):
        inside = {name.replace("\\", "") for name, (_, x, *_) in components(files[DEF]).items() if low <= x < high}
        moved = lambda m: m[0].replace(f".{pin}({pin})", f".{pin}({net})") if m[1] in inside else m[0]  # noqa: E731
        sub(VERILOG, r"^  \w+ \\?(\S+) .*$", moved)(files)
        swap(VERILOG, "  wire enable;", f"  wire enable, {net};")(files)

    return together(cut(pin, low, high, net), declare)


def region(kind, rect, members):
    return together(
        sub(DEF, r"^COMPONENTS", f"REGIONS 1 ;\n- R {rect} {kind} ;\nEND REGIONS\nCOMPONENTS"),
        swap(DEF, "END DESIGN", f"GROUPS 1 ;\n- G {members} + REGION R ;\nEND GROUPS\nEND DESIGN"),
    )


@pytest.mark.parametrize(("pin", "net"), [("VDD", "VSW"), ("VSS", "GSW")])
def test_a_crossing_net_is_buffered_on_its_drivers_supply_and_declared_there(tmp_path, pin, net):
    low = 601600
    report, new, text = run(tmp_path, domain(pin, net, low, RIGHT))
    assert 0 < max(xs(report, "lane[0].data")) < low <= min(xs(report, "grant"))
    assert max(xs(report, "pass_in")) < low  # between ports: on the supply that has a port
    verilog, eco = ((tmp_path / "out" / name).read_text() for name in (VERILOG, "eco_openroad.tcl"))
    listed = {name: re.search(rf"- {name}\s[^;]*", text[text.index("SPECIALNETS") :])[0] for name in (pin, net)}
    assert f"( * {pin} )" not in text and f"( select {pin} )" in listed[pin]
    for name, (_, x, *_) in new.items():
        supply = net if x >= low else pin
        assert [each for each in listed if f"( {name} {pin} )" in listed[each]] == [supply]
        assert re.search(rf" {name} .*\.{pin}\((\w+)\)", verilog)[1] == supply
        assert re.search(rf"{{{name} .*?\b{pin} (\w+)", eco)[1] == supply


def second_power_pin(related=""):
    pin = "  PIN VDDB DIRECTION INOUT ; USE POWER ; PORT LAYER M1 ; RECT 0.1 1.5 0.2 1.6 ; END END VDDB\n  OBS"
    return together(
        far_flop_as(
            "SHIFTER",
            lef=lambda macro: macro.replace("  OBS", pin),
            liberty=lambda cell: cell.replace("pin (Q) {", f"pin (Q) {{ {related}"),
        ),
        swap(VERILOG, "SHIFTER far (", "SHIFTER far (.VDDB(VDD), "),
    )


def test_a_driver_with_two_supplies_is_left_alone_until_liberty_says_which(tmp_path):
    edits = domain("VDD", "VSW", EAST, RIGHT), second_power_pin()
    grant = entry(run(tmp_path / "unsaid", *edits)[0], "grant")
    assert not grant.repeaters and "power domains" in grant.reason and "VDD, VSW" in grant.reason
    report = run(tmp_path / "said", edits[0], second_power_pin("related_power_pin : VDDB;"))[0]
    assert 0 < max(xs(report, "grant")) < EAST


def test_a_port_is_not_buffered_ahead_of_an_isolation_cell(tmp_path):
    def as_isolation(files):
        sub("cells.lib", r"cell \(DFF_X1\) {", r"\g<0> is_isolation_cell : true;")(files)

    report = rf.run(edited(tmp_path / "in", as_isolation), output=tmp_path / "out", jobs=1, goal="limits", max_length=2)
    assert "expects another domain's signal" in entry(report, "din[3]").reason


def test_wells_follow_the_rail_unless_they_have_a_bias(tmp_path):
    wells = "  PIN NW USE POWER ; END NW\n  PIN PW USE GROUND ; END PW\n"
    _, new, text = run(
        tmp_path,
        sub(LEF, r"^  PIN VDD\n", wells + r"\g<0>"),
        swap(DEF, "( * VDD )", "( * VDD ) ( * NW )"),
        domain("VDD", "VSW", 601600, RIGHT),
        swap(DEF, "SPECIALNETS 3 ;", "SPECIALNETS 4 ;\n- BIAS ( * PW ) + USE GROUND ;"),
        sub(VERILOG, r"\.VDD\((\w+)\)", r"\g<0>, .NW(\1), .PW(BIAS)"),
        swap(VERILOG, "wire enable", "wire BIAS, enable"),
    )
    switched, verilog = re.search(r"- VSW\s[^;]*", text)[0], (tmp_path / "out" / VERILOG).read_text()
    assert "( * PW )" in text and " PW )" not in switched and " NW )" in switched
    for name, (_, x, *_) in new.items():
        assert (f"( {name} NW )" in switched) == (x >= 601600)
        assert f".NW({'VSW' if x >= 601600 else 'VDD'}), .PW(BIAS)" in re.search(rf" {name} .*", verilog)[0]


@pytest.mark.parametrize(("macro_supply", "is_buffered"), [("VDD", True), ("VMEM", False)])
def test_a_macro_is_on_the_supply_that_the_verilog_gives_it(tmp_path, macro_supply, is_buffered):
    def as_block(macro):
        unwired = "  PIN VDD USE POWER ; PORT LAYER M1 ; RECT 0.1 1.5 0.2 1.6 ; END END VDD\n"
        return re.sub(r"(?s)  PIN VDD\n.*?END VDD\n", unwired, macro).replace("CLASS CORE", "CLASS BLOCK")

    report = run(
        tmp_path,
        far_flop_as("MEMORY", lef=as_block),
        sub(VERILOG, r"( far .*\.VDD\()VDD", rf"\g<1>{macro_supply}"),
        swap(VERILOG, "wire enable", "wire VMEM, enable"),
    )[0]
    grant = entry(report, "grant")
    assert xs(report, "enable") and bool(grant.repeaters) == is_buffered
    assert is_buffered or "it needs sites on VMEM and VSS" in grant.reason


def test_a_cell_listed_on_another_supply_than_its_rails_stops_its_net(tmp_path):
    report = run(tmp_path, domain("VDD", "VSW", EAST, RIGHT), swap(DEF, "( * VDD )", "( * VDD ) ( far VDD )"))[0]
    assert "far/VDD is declared on VDD, but is on VSW" in entry(report, "grant").reason


LOW, HIGH = 301600, 501200
DEAD_STRETCHES = {
    "no ground rail": together(cut("VSS", LOW, HIGH), remove_cells(lambda cell, x: LOW <= x < HIGH)),
    "loose rails": cut("VDD", LOW, HIGH, "VDD"),
    "no taps": remove_cells(lambda cell, x: cell == "TAP" and LOW - 800 <= x <= HIGH - 800),
    "fence of others": region("+ TYPE FENCE", f"( {LOW} 0 ) ( {HIGH} 22400 )", "tap_0_999"),
    "region of others": region("", f"( {LOW} 0 ) ( {HIGH} 22400 )", "tap_0_999"),
}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return run(tmp_path_factory.mktemp("plain"))[1]


@pytest.mark.parametrize("fault", DEAD_STRETCHES)
def test_no_cell_stands_on_a_dead_stretch(tmp_path, plain, fault):
    def inside(cells):
        return [name for name, (_, x, *_) in cells.items() if LOW <= x < 440000]

    _, new, _ = run(tmp_path, DEAD_STRETCHES[fault])
    assert inside(plain) and new and not inside(new)


def rails_under_nets(files):
    special = re.search(r"(?s)SPECIALNETS 2 ;(.*)END SPECIALNETS\n", files[DEF])
    nets = re.sub(r" \d+ \+ SHAPE \w+", "", special[1])
    files[DEF] = files[DEF].replace(special[0], "").replace("END NETS", nets + "END NETS")


SAME_SEATS = {
    "rails under NETS": rails_under_nets,
    "rails of abutting pins": sub(
        DEF,
        rf"\( {LEFT} (\d+) \) \( {RIGHT} \* \)",
        rf"( {LEFT} \1 ) ( 2000 * ) NEW M1 400 ( 1201000 \1 ) ( {RIGHT} * )",
    ),
    "a guide": region("+ TYPE GUIDE", f"( {LOW} 0 ) ( {HIGH} 22400 )", "select"),
    "rows of another site on top": together(
        sub(TECH_LEF, r"^SITE core", "SITE other CLASS CORE ; SIZE 0.4 BY 3.2 ; END other\nSITE core"),
        sub(DEF, r"^ROW (\w+) core 1600 (.*)$", r"ROW other_\1 other 1400 \2\n\g<0>"),
    ),
}


@pytest.mark.parametrize("form", SAME_SEATS)
def test_harmless_forms_lose_no_seat(tmp_path, plain, form):
    assert run(tmp_path, SAME_SEATS[form])[1] == plain


def test_rails_the_wrong_way_up_are_named(tmp_path):
    flipped = sub(DEF, r"^(ROW .*) (N|FS) DO", lambda m: f"{m[1]} {'FS' if m[2] == 'N' else 'N'} DO")
    report, new, _ = run(tmp_path, flipped)
    assert not new and "wrong way up" in entry(report, "grant").reason


def test_a_def_without_a_power_grid_is_used_only_if_it_has_one_supply(tmp_path):
    no_grid = sub(DEF, r"(?s)SPECIALNETS 2 ;.*END SPECIALNETS\n", "")
    report, new, _ = run(tmp_path / "one", no_grid)
    assert new and any("no supply rails" in warning for warning in report.warnings)
    second = together(sub(VERILOG, r"( far .*\.VDD\()VDD", r"\1VSW"), swap(VERILOG, "wire enable", "wire VSW, enable"))
    report, new, _ = run(tmp_path / "two", no_grid, second)
    assert not new and "VDD, VSW" in entry(report, "grant").reason


def test_a_fences_nets_are_buffered_inside_it_and_the_new_cells_join_its_group(tmp_path):
    report, new, _ = run(tmp_path, region("+ TYPE FENCE", "( 1600 1600 ) ( 1201600 8000 )", r"lane\[0\].* lane\[1\].*"))
    assert {r.y_um < 8 for r in entry(report, "lane[1].data").repeaters} == {True}
    assert {r.y_um < 8 for r in entry(report, "lane[2].data").repeaters} == {False}
    design = read_def(tmp_path / "out" / DEF, [tmp_path / "in" / TECH_LEF, tmp_path / "in" / LEF]).design
    members = {design.instances.names[i] for i in design.regions[0].members}
    assert members & set(new) == {name for name, (_, _, y, _) in new.items() if y < 8000}


def test_edge_gaps_hold_between_repeaters_and_fillers(tmp_path):
    table = 'LIBRARY LEF58_CELLEDGESPACINGTABLE STRING "CELLEDGESPACINGTABLE EDGETYPE E E 1.2 ;" ;'
    typed = r"(?:BUF|INV)_X\d+|FILL[248]|TAP"
    _, new, text = run(
        tmp_path,
        sub(TECH_LEF, r"^SITE core", f"PROPERTYDEFINITIONS\n{table}\nEND PROPERTYDEFINITIONS\nSITE core"),
        sub(LEF, rf"^MACRO (?:{typed})\n", r'\g<0>  PROPERTY LEF58_EDGETYPE "EDGETYPE BOTH E ;" ;\n'),
    )
    sizes = re.findall(r"(?s)MACRO (\w+).*?SIZE ([\d.]+)", (tmp_path / "in" / LEF).read_text())
    widths = {cell: round(float(um) * 1000) for cell, um in sizes}
    cells = sorted(
        (y, x, name, cell) for name, (cell, x, y, _) in components(text).items() if re.fullmatch(typed, cell)
    )
    gaps = [b[1] - a[1] - widths[a[3]] for a, b in zip(cells, cells[1:]) if a[0] == b[0] and {a[2], b[2]} & set(new)]
    assert len(gaps) > 20 and min(gaps) == 1200


@pytest.mark.parametrize("seed", range(5))
def test_live_sites_are_those_that_klayout_finds_fed(tmp_path, seed):
    """Rails in random pieces under empty rows, and straps from the ports that reach only some of them."""
    rng, nets, fed = random.Random(seed), "", {}
    for net, use, first, strap_xs in (("VSS", "GROUND", 0, (3100, 15100)), ("VDD", "POWER", 1, (8100, 20100))):
        paths, rails, vias = [f"M2 100 ( {x} 0 ) ( * {ROWS * HEIGHT} )" for x in strap_xs], db.Region(), db.Region()
        for y in range(first * HEIGHT, (ROWS + 1) * HEIGHT, 2 * HEIGHT):
            ends = sorted(rng.sample(range(0, SITES * PITCH, 100), 6))
            for a, b in zip(ends[::2], ends[1::2]):
                paths.append(f"M1 200 ( {a} {y} ) ( {b} * )")
                rails.insert(db.Box(a, y - 100, b, y + 100))
            for x in rng.sample(strap_xs, rng.choice((1, 2, 2))):
                paths.append(f"M1 0 ( {x} {y} ) via1")
                vias.insert(db.Box(x - 50, y - 80, x + 50, y + 80))
        fed[net] = (rails + vias).merged().interacting(vias)
        nets += f"- {net} + USE {use} + ROUTED {' NEW '.join(paths)} ;\n"
    ports = "".join(
        f"- p{x} + NET {net} + SPECIAL + LAYER M2 ( -50 0 ) ( 50 100 ) + FIXED ( {x} 0 ) N ;\n"
        for net, x in (("VSS", 3100), ("VSS", 15100), ("VDD", 8100), ("VDD", 20100))
    )
    text = f"DESIGN top ;\nUNITS DISTANCE MICRONS 1000 ;\nDIEAREA ( 0 0 ) ( {SITES * PITCH} {ROWS * HEIGHT} ) ;\n"
    for row in range(ROWS):
        text += f"ROW r{row} core 0 {row * HEIGHT} {'FS' if row % 2 else 'N'} DO {SITES} BY 1 STEP {PITCH} 0 ;\n"
    text += f"PINS 4 ;\n{ports}END PINS\nSPECIALNETS 2 ;\n{nets}END SPECIALNETS\nEND DESIGN\n"
    (tmp_path / "a.def").write_text(text)

    def live(lef):
        (tmp_path / "a.lef").write_text(lef)
        zones = Zones(Rows(read_def(tmp_path / "a.def", [tmp_path / "a.lef"]).design))
        return (zones.of_site[1:] >= FIRST_LIVE).reshape(ROWS, -1)[:, :SITES]

    expected = np.zeros((ROWS, SITES), bool)
    for row, site in np.ndindex(ROWS, SITES):
        box = db.Region(db.Box(site * PITCH, row * HEIGHT, (site + 1) * PITCH, (row + 1) * HEIGHT))
        expected[row, site] = all(not (box & metal).is_empty() for metal in fed.values())
    assert expected.any() and (live(re.sub(r"(?s)MACRO TAP.*?END TAP\n", "", lef_text())) == expected).all()
    assert not live(lef_text()).any()  # this library has a tap, and the rows have none
