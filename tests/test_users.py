"""What users of other buffer inserters ran into, end to end on edited copies of the routed sample.

| behaviour | tests (here, unless a file is named) |
|---|---|
| only changed nets are touched | test_routed_run: other_nets_keep_their_text; the_wire_changes_only_near_repeaters |
| least gain, budget, second run | test_routed_run: selection_budget_and_cells, the_output_gives_the_reported_... |
| a reason for each net | every_net_and_violation_has_its_reason; test_cli: explain |
| extracted parasitics | the_spef_decides_the_delays; test_routes: calibration_recovers_the_values_of_used_layers |
| free legal sites | repeaters_keep_off_macros_and_blockages |
| the right cells | special_cells_are_used_only_on_request, a_buffer_is_known_by_its_function |
| nets to skip | special_nets_are_skipped; test_routed_run: clock_nets_are_found_without_the_defs_help |
| port names | a_ports_net_keeps_its_name |
| supplies | supplies_are_connected_like_the_neighbours |
| fillers, taps, end caps | rows_stay_full_and_taps_and_end_caps_stay |
| antenna diodes | a_diode_stays_with_its_gate |
| a stale SPEF | a_spef_with_other_pins_is_named; test_routed_run: a_stale_spef_is_named_and_its_net_left_alone |
| names | new_names_collide_with_none; test_files_as_they_come: a_hierarchical_netlist_is_timed_like_the_flat_one |
| all or nothing | nets_that_cannot_be_wired_leave_no_trace; test_output: a_failure_leaves_no_directory, a_kill_... |
| sinks in the ECO scripts | the_eco_scripts_name_the_sinks; test_eco: replaying_gives_the_same_netlist |
"""

import re

import pytest
from edited_block import (
    BLOCK,
    DEF,
    LEF,
    LONG_NETS,
    SDC,
    SPEF,
    VERILOG,
    append,
    buffered,
    components,
    copy_cell,
    def_nets,
    edited,
    entry,
    far_flop_as,
    faults,
    remove_cells,
    sub,
    swap,
    together,
    without,
)

import repeaterflow as rf

WIDTHS = {
    name: round(1000 * float(width))
    for name, width in re.findall(r"(?s)MACRO (\w+).*?SIZE ([\d.]+)", (BLOCK / LEF).read_text())
}
ORDINARY = ["BUF_X?", "INV_X?"]


def run(tmp_path, *edits, **settings):
    return rf.run(edited(tmp_path / "in", *edits), output=tmp_path / "out", jobs=1, **settings)


def repeaters(report):
    return [repeater for net in report.nets for repeater in net.repeaters]


@pytest.fixture(scope="module")
def default(tmp_path_factory):
    folder = tmp_path_factory.mktemp("default")
    return run(folder), folder / "out"


def test_the_wire_changes_only_near_repeaters(default):
    report, out = default

    def points(folder):
        found = [(0, 0)]
        for point in re.findall(r"\( (\d+|\*) (\d+|\*)", "".join(def_nets(folder).values())):
            found.append(tuple(last if word == "*" else int(word) for word, last in zip(point, found[-1])))
        return set(found)

    changed, cells_x = points(BLOCK) ^ points(out), [1000 * repeater.x_um for repeater in repeaters(report)]
    assert changed and all(min(abs(x - cell_x) for cell_x in cells_x) < 15_000 for x, _ in changed)


def test_every_net_and_violation_has_its_reason(tmp_path):
    report = run(tmp_path, dont_touch=["grant"], max_area=40, max_length=600)
    reasons = {(net.status, net.reason.split(":")[0]) for net in report.nets}
    assert reasons >= {
        ("buffered", "repeaters make it faster"),
        ("unchanged", "it is too short to gain"),
        ("unchanged", "the area budget gains more on other nets"),
        ("skipped", "it is a clock net"),
    }
    assert all(net.reason for net in report.nets) and all(violation.reason for violation in report.violations)
    assert {violation.reason for violation in report.violations if violation.net == "grant"} == {
        entry(report, "grant").reason
    }


def test_the_spef_decides_the_delays(tmp_path, default):
    design = edited(tmp_path / "doubled", swap(SPEF, "*C_UNIT 1 FF", "*C_UNIT 2 FF"))
    doubled = rf.analyze(design)
    assert doubled.parasitics_source == "SPEF"
    assert 1.7 < doubled.summary.worst_delay_before_ps / default[0].summary.worst_delay_before_ps < 2
    plain_ff, doubled_ff = (rf.tech_advice(each).layers["M3"].capacitance_ff_per_um for each in (BLOCK, design))
    assert doubled_ff == pytest.approx(2 * plain_ff, rel=0.05)


def test_repeaters_keep_off_macros_and_blockages(tmp_path, default):
    macro, blockage = (300_000, 450_000), (660_000, 750_000)

    def inside(report):
        spans = [(1000 * each.box_um[0], 1000 * each.box_um[2]) for each in repeaters(report)]
        return [any(left < high and right > low for left, right in spans) for low, high in (macro, blockage)]

    report = run(
        tmp_path,
        remove_cells(lambda cell, x: x + WIDTHS[cell] > macro[0] and x < macro[1]),
        swap(LEF, "END LIBRARY", "MACRO WALL\n  CLASS BLOCK ;\n  SIZE 150 BY 19.2 ;\nEND WALL\nEND LIBRARY"),
        swap(DEF, "END COMPONENTS", "- wall WALL + FIXED ( 300000 1600 ) N ;\nEND COMPONENTS"),
        sub(
            DEF,
            "^SPECIALNETS",
            "BLOCKAGES 1 ;\n- PLACEMENT RECT ( 660000 0 ) ( 750000 22400 ) ;\nEND BLOCKAGES\n\\g<0>",
        ),
    )
    assert inside(default[0]) == [True, True] and inside(report) == [False, False]
    assert buffered(report) == LONG_NETS
    placed = components((tmp_path / "out" / DEF).read_text())
    for _, x, y, orient in (placed[repeater.name] for repeater in repeaters(report)):
        row, off_row = divmod(y - 1600, 3200)
        assert x % 400 == off_row == 0 and orient in (("N", "FN"), ("FS", "S"))[row % 2]
    assert not faults(tmp_path / "in", tmp_path / "out", "logic,placement")


def marked(attribute):
    return lambda cell: cell.replace("{", "{ " + attribute, 1)


def slowed(cell):
    """One nanosecond more in every table."""
    return re.sub(r"(?s)values \(.*?\)", lambda table: re.sub(r"\b0\.", "1.", table[0]), cell)


SPECIAL_CELLS = {
    "CLKBUF_X8": str,
    "DLY_X8": str,
    "PROBE_X8": str,
    "BANNED": marked("dont_use : true;"),
    "FENCE": marked("is_isolation_cell : true;"),
}


@pytest.mark.parametrize("cell", SPECIAL_CELLS)
def test_special_cells_are_used_only_on_request(cell, tmp_path):
    design = edited(tmp_path / "in", copy_cell("BUF_X8", cell, liberty=SPECIAL_CELLS[cell]))
    settings = {"dry_run": True, "net": ["grant"], "dont_use": ORDINARY}
    assert entry(rf.run(design, **settings), "grant").reason.startswith("no repeater cell may be used")
    assert {repeater.cell for repeater in repeaters(rf.run(design, use=[cell], **settings))} == {cell}


def test_a_buffer_is_known_by_its_function(tmp_path):
    design = edited(
        tmp_path / "in",
        copy_cell("BUF_X8", "WIDGET"),
        copy_cell("BUF_X1", "SLUG", liberty=slowed),
        copy_cell("BUF_X8", "BUF_FAKE", liberty=lambda cell: cell.replace('function : "A"', 'function : "1"')),
    )
    assert {cell.name for cell in rf.tech_advice(design, dont_use=ORDINARY).cells} == {"WIDGET"}
    assert {each.cell for each in repeaters(rf.run(design, dry_run=True, dont_use=ORDINARY))} == {"WIDGET"}


def used_as(use):
    return swap(DEF, "( PIN grant ) + USE SIGNAL", f"( PIN grant ) + USE {use}")


def far_output_with(attribute):
    return far_flop_as("SPECIAL", liberty=lambda cell: cell.replace("pin (Q) {", "pin (Q) { " + attribute))


def as_tie_cell(cell):
    return cell[: cell.index("pin (Q)")] + 'pin (Q) { direction : output; function : "1"; }\n  }\n'


SPECIAL_NETS = {
    "tristate": (far_output_with('three_state : "D";'), "it has a tristate driver"),
    "two drivers": (swap(DEF, "grant + DIRECTION OUTPUT", "grant + DIRECTION INPUT"), "it has several drivers"),
    "bidirectional": (swap(DEF, "grant + DIRECTION OUTPUT", "grant + DIRECTION INOUT"), "it has a bidirectional pin"),
    "analog in the DEF": (used_as("ANALOG"), "it is an analog net"),
    "analog in Liberty": (far_output_with("is_analog : true;"), "it is an analog net"),
    "clock in the DEF": (used_as("CLOCK"), "it is a clock net"),
    "clock in the SDC": (
        append(SDC, "create_generated_clock -source clk -divide_by 2 [get_pins far/Q]\n"),
        "it is a clock net",
    ),
    "tied off in the DEF": (used_as("TIEOFF"), "it is a supply or constant net"),
    "tie cell": (far_flop_as("TIE", liberty=as_tie_cell), "it is a supply or constant net"),
    "don't touch in the SDC": (append(SDC, "set_dont_touch [get_nets grant]\n"), "it is marked don't touch"),
    "don't touch in the settings": (append("repeaterflow.toml", 'dont_touch = ["gr*"]'), "it is marked don't touch"),
    "fixed wiring": (swap(DEF, "ROUTED M1 ( 1139800 16600 )", "FIXED M1 ( 1139800 16600 )"), "its wiring is fixed"),
}


@pytest.mark.parametrize("kind", SPECIAL_NETS)
def test_special_nets_are_skipped(kind, tmp_path):
    edit, reason = SPECIAL_NETS[kind]
    report = run(tmp_path, edit, net=["grant", "pass_in"])
    assert (entry(report, "grant").status, entry(report, "grant").reason.split(":")[0]) == ("skipped", reason)
    assert buffered(report) == {"pass_in"}
    assert def_nets(tmp_path / "out")["grant"] == def_nets(tmp_path / "in")["grant"]


def test_a_ports_net_keeps_its_name(default):
    report, out = default
    nets, verilog = def_nets(out), (out / VERILOG).read_text()
    for port in ("grant", "pass_in"):
        assert port in buffered(report) and f"( PIN {port} )" in nets[port]
        assert f"- {port} + NET {port} " in (out / DEF).read_text()
    assert re.search(r"rf_\w+ \(\.A\(pass_in\)", verilog) and re.search(r"rf_\w+ \(.*\.Y\(grant\)", verilog)


def supplies_listed_by_name(files):
    """With no wildcard, and with nets that are named unlike the cells' pins."""
    for pin, net in (("VDD", "vcore"), ("VSS", "gnd")):
        listed = " ".join(f"( {name} {pin} )" for name in components(files[DEF]))
        together(
            swap(DEF, f"- {pin} ( PIN {pin} ) ( * {pin} )", f"- {net} ( PIN {net} ) {listed}"),
            swap(DEF, f"- {pin} + NET {pin}", f"- {net} + NET {net}"),
            sub(VERILOG, rf"(?<!\.){pin}", net),
        )(files)


def test_supplies_are_connected_like_the_neighbours(tmp_path):
    report = run(tmp_path, supplies_listed_by_name)
    text, verilog = ((tmp_path / "out" / name).read_text() for name in (DEF, VERILOG))
    placed = set(components(text))
    assert placed > {repeater.name for repeater in repeaters(report)} != set()
    for pin, net in (("VDD", "vcore"), ("VSS", "gnd")):
        special = re.search(rf"- {net} \([^;]*", text)[0]
        assert set(re.findall(rf"\( (\S+) {pin} \)", special)) == placed
        assert verilog.count(f".{pin}({net})") == len(placed)


def test_rows_stay_full_and_taps_and_end_caps_stay(tmp_path):
    # The end caps are not FIXED, and stand where the repeaters of the input ports would like to.
    report = run(
        tmp_path,
        copy_cell("FILL64", "CAP", lef=lambda macro: macro.replace("CORE SPACER", "ENDCAP PRE")),
        sub(DEF, r"(- fill_\d_0) FILL64", r"\1 CAP"),
        sub(DEF, r"( TAP .*)FIXED", r"\1PLACED"),
        without(VERILOG),
    )
    before, after = (components((tmp_path / side / DEF).read_text()) for side in ("in", "out"))
    assert buffered(report) == LONG_NETS and before.keys() - after.keys()
    assert all(after.get(name) == place for name, place in before.items() if not place[0].startswith("FILL"))
    widths = WIDTHS | {"CAP": WIDTHS["FILL64"]}
    for row_y in range(1600, 20_800, 3200):
        spans = sorted((x, x + widths[cell]) for cell, x, y, _ in after.values() if y == row_y)
        assert [1600, *(right for _, right in spans)] == [*(left for left, _ in spans), 1_201_600]


def test_a_diode_stays_with_its_gate(tmp_path):
    # Far up the wire from its gate, so that the best places for repeaters lie between the two.
    moved = together(
        remove_cells(lambda cell, x: cell.startswith("FILL") and 305_000 < x < 345_000),
        swap(DEF, "DIODE + PLACED ( 1131200", "DIODE + PLACED ( 331200"),
        swap(DEF, "( 1131400 ", "( 331400 "),
        without(SPEF),
    )
    report = run(tmp_path, moved, net=["request"], min_gain=1, resize=True)
    assert "request" in buffered(report), entry(report, "request").reason
    (net,) = [text for text in def_nets(tmp_path / "out").values() if "( far D )" in text]
    assert "( far_diode A )" in net


def test_a_spef_with_other_pins_is_named(tmp_path):
    report = run(tmp_path, sub(SPEF, r"^(\*\d+) gate2$", r"\1 an_older_gate"))
    stale = {net.name for net in report.nets if net.reason.startswith("its SPEF does not match")}
    assert stale == {"enable", "next2", "state2"} and buffered(report) == LONG_NETS - stale
    assert any(all(name in warning for name in stale) for warning in report.warnings)


def test_new_names_collide_with_none(tmp_path, default):
    cell = repeaters(default[0])[0].name
    net, wire = [name for name in def_nets(default[1]) if name.startswith("rf_")][:2]
    renamed = [
        sub(file, rf"\b{old}\b", new) for file in (DEF, VERILOG, SPEF) for old, new in (("gate0", cell), ("held0", net))
    ]
    report = run(tmp_path, *renamed, swap(VERILOG, "wire enable;", f"wire enable, {wire};"))
    new_names = {each.name for each in repeaters(report)} | (
        def_nets(tmp_path / "out").keys() - def_nets(tmp_path / "in").keys()
    )
    assert len(new_names) == 2 * report.summary.repeaters and not new_names & {cell, net, wire}
    assert buffered(report) == LONG_NETS
    assert not faults(tmp_path / "in", tmp_path / "out", "logic,verilog,parasitics")


def test_nets_that_cannot_be_wired_leave_no_trace(tmp_path):
    strips = " ".join(f"RECT ( {x} 0 ) ( {x + 3200} 22400 )" for x in range(0, 1_203_200, 3200))
    blocked = f"BLOCKAGES 1 ;\n- LAYER M2 {strips} ;\nEND BLOCKAGES\n\\g<0>"
    report = run(tmp_path, sub(DEF, "^SPECIALNETS", blocked), net=["grant", "pass_in"])
    assert not buffered(report) and entry(report, "grant").status == "unchanged"
    for name in (DEF, VERILOG, SPEF):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "in" / name).read_bytes()


def test_the_eco_scripts_name_the_sinks(default):
    report, out = default
    scripts = [path.read_text() for path in out.rglob("*.tcl")]
    sinks = [sink for repeater in entry(report, "enable").repeaters for sink in repeater.sinks if "gate" in sink]
    assert len(scripts) >= 3 and sinks
    for script in scripts:
        assert all(sink.split("/")[0] in script for sink in sinks)
