"""The timer gives the same slacks for any way of writing the same design."""

import re

import pytest
from edited_block import BLOCK, SDC, SPEF, VERILOG, append, edited, sub, swap, together
from timers import timers

import repeaterflow as rf
from repeaterflow.errors import RepeaterFlowError
from repeaterflow.project.discovery.design_files import find_files
from repeaterflow.project.loading import load
from repeaterflow.project.settings_file import load_settings
from repeaterflow.timer.corners import CornerTimers, corners_of

pytestmark = pytest.mark.parametrize("timer", timers())
VALUE = r"^((?:\d+ \S+(?: \S+)?|\*D_NET \S+) )([\d.e-]+)$"


def timed(folder, timer, *edits, **given):
    design = edited(folder / "in", *edits)
    settings = load_settings(design, {"timer": timer, **given})
    loaded = load(find_files(design, settings), with_netlist=True)
    signoff = CornerTimers(loaded, corners_of(loaded, settings), settings, folder / "scratch")
    signoff.start()
    return signoff.before[0].setup_ps, " | ".join(loaded.warnings)


def with_pin_loads(files):
    """Each sink's capacitor holds 7 fF more, which its *L declares."""

    def loaded(net):
        sinks = re.findall(r"(?m)^\*I (\S+) I", net[0])
        text = re.sub(r"(?m)^(\*I \S+ I)", r"\1 *L 7", net[0])
        return text.replace("*CAP\n", "*CAP\n" + "".join(f"{900 + n} {pin} 7\n" for n, pin in enumerate(sinks)))

    files[SPEF] = re.sub(r"(?s)\*D_NET.*?\*END", loaded, files[SPEF]).replace("PIN_CAP NONE", "PIN_CAP INPUT_ONLY")


SAME = {
    "triplets": sub(SPEF, VALUE, lambda m: f"{m[1]}{float(m[2]) / 2:g}:{m[2]}:{float(m[2]) * 2:g}"),
    "pin loads": with_pin_loads,
    "no escapes": sub(SPEF, r"\\", ""),
    "escaped bus bits": sub(SPEF, r"^(\*\d+ d(?:in|out))\[(\d)\]", r"\1\\[\2\\]"),
    "nanofarads": swap(SPEF, "*C_UNIT 1 FF", "*C_UNIT 0.000001 NF"),
    "a short header": sub(SPEF, r"^\*(?:DATE|VENDOR|L_UNIT).*\n", ""),
    "a net that is gone": append(SPEF, "*D_NET gone 1\n*CONN\n*I old:Y O\n*CAP\n1 old:Y 1\n*END\n"),
    "ps and fF": together(
        sub(SDC, r"\A", "set_units -time 1.0ps -capacitance 10fF\n"),
        *(swap(SDC, old, new) for old, new in ((" 0.9 ", " 900 "), (" 0.1 ", " 100 "), (" 0.01 ", " 1 "))),
    ),
    "Cadence's units": together(
        sub(SDC, r"\A", "set_time_unit -nanoseconds\nset_load_unit -femtofarads 1\n"), swap(SDC, " 0.01 ", " 10 ")
    ),
    "loads on nets": append(SDC, "set_load 0 [get_nets *]\nset_load 0 enable\nset_resistance 0 [get_nets *]\n"),
}


def test_the_same_design_gives_the_same_slacks(tmp_path, timer):
    true, _ = timed(tmp_path / "plain", timer)
    for number, (name, edit) in enumerate(SAME.items()):
        assert timed(tmp_path / str(number), timer, edit)[0] == pytest.approx(true, abs=0.05), name


def test_a_lumped_net_keeps_its_capacitance(tmp_path, timer):
    no_ohms = swap(SPEF, "*R_UNIT 1 OHM", "*R_UNIT 0.00001 OHM")
    true, _ = timed(tmp_path / "a", timer, no_ohms)
    lumped, _ = timed(tmp_path / "b", timer, sub(SPEF, r"(?s)\*CAP\n.*?(?=\*END)", ""))
    assert lumped == pytest.approx(true, abs=1)


def test_a_net_that_the_spef_lacks_is_timed_with_its_route(tmp_path, timer):
    true, _ = timed(tmp_path / "a", timer)
    found, told = timed(tmp_path / "b", timer, sub(SPEF, r"^(\*\d+) grant$", r"\1 earlier_name"))
    assert found["", "grant"] == pytest.approx(true["", "grant"], abs=40) and true["", "grant"] < -100
    assert "values per layer for their routes: grant" in told


def test_a_spef_of_another_design_is_refused(tmp_path, timer):
    with pytest.raises(RepeaterFlowError, match="lacks most of the design's nets"):
        timed(tmp_path, timer, sub(SPEF, r"^(\*\d+) (\S+)$", r"\1 other_\2"))


def test_a_routed_clock_that_is_timed_as_ideal_is_named(tmp_path, timer):
    ideal, told = timed(tmp_path / "a", timer)
    assert "as ideal" in told and ": clk;" in told
    by_setting, told = timed(tmp_path / "b", timer, propagate_clocks=True)
    assert by_setting != ideal and not told
    for name, target in (("c", "[all_clocks]"), ("d", "[get_ports clk]")):
        assert "ideal" not in timed(tmp_path / name, timer, append(SDC, f"set_propagated_clock {target}\n"))[1]


def test_after_the_changes_too_and_with_every_warning(tmp_path, timer):
    stale = append(SDC, "".join(f"set_input_delay 0 -clock clk [get_ports gone{n}]\n" for n in range(30)))
    plain, odd = (
        rf.run(edited(tmp_path / name, *edits), sta=True, timer=timer, dry_run=True, jobs=1)
        for name, edits in (("a", [stale]), ("b", [stale, SAME["pin loads"], SAME["no escapes"], SAME["triplets"]]))
    )
    assert odd.summary.repeaters == plain.summary.repeaters > 0
    assert odd.timing.after.setup_tns_ps == pytest.approx(plain.timing.after.setup_tns_ps, abs=0.5)
    assert len(set(re.findall(r"gone\d+", " ".join(plain.warnings)))) == 30


def test_a_net_that_the_spef_has_in_two_parts_is_timed_with_its_route(tmp_path, timer):
    def run(name, *edits):
        return rf.run(edited(tmp_path / name, *edits), dry_run=True, sta=True, timer=timer, dont_touch=["grant"])

    grant = re.search(r"(?m)^\*(\d+) grant$", (BLOCK / SPEF).read_text())[1]
    true, broken = run("whole"), run("broken", sub(SPEF, rf"^\d+ \*{grant}:1[01] \*{grant}:1[01] .*\n", ""))
    assert true.timing.after.setup_worst_ps < -100
    assert broken.timing.after.setup_worst_ps == pytest.approx(true.timing.after.setup_worst_ps, abs=30)
    assert any("values per layer for their routes: grant" in warning for warning in broken.warnings)


def test_long_nets_without_resistance_are_named(tmp_path, timer):
    report = rf.run(
        edited(tmp_path / "in", sub(SPEF, r"(?s)\*RES\n.*?\*END", "*END")), dry_run=True, sta=True, timer=timer
    )
    assert any("no resistance" in warning and "lane[0].data" in warning for warning in report.warnings)


OTHER_CELLS = {
    "far is only in the DEF": sub(VERILOG, r"  DFF_X1 far .*\n", ""),
    "gate0 is a NAND2_X1 in the DEF and a DFF_X1 in the Verilog": swap(VERILOG, "NAND2_X1 gate0", "DFF_X1 gate0"),
    "more is only in the Verilog": swap(VERILOG, "endmodule", "BUF_X1 more (.A(enable), .Y());\nendmodule"),
    "part/more is only in the Verilog": swap(
        VERILOG,
        "endmodule",
        "m part (enable); endmodule module m (a); input a; BUF_X1 more (.A(a)); endmodule",
    ),
}


@pytest.mark.parametrize("said", OTHER_CELLS)
def test_a_netlist_with_other_cells_than_the_def_is_named_and_not_timed(tmp_path, timer, said):
    design = edited(tmp_path / "in", OTHER_CELLS[said])
    assert any(f"1 cells ({said})" in warning for warning in rf.run(design, dry_run=True, net=["grant"]).warnings)
    with pytest.raises(RepeaterFlowError, match=f"{said}.*would be false"):
        rf.run(design, dry_run=True, sta=True, timer=timer)


def test_a_netlist_may_leave_out_diodes_taps_and_fillers(tmp_path, timer):
    true, _ = timed(tmp_path / "plain", timer)
    slacks, warnings = timed(tmp_path / "bare", timer, sub(VERILOG, r"^  (DIODE|TAP|FILL\d+) .*\n", ""))
    assert slacks == pytest.approx(true, abs=10) and "disagree" not in warnings


def test_an_exception_on_nothing_is_told_with_its_line(tmp_path, timer):
    try:
        _, told = timed(tmp_path, timer, append(SDC, "set_false_path -to [get_ports nosuch]\n"))
    except RepeaterFlowError as error:
        told = str(error)
    assert re.search(r"routed_block.sdc\D+6\b", told)
