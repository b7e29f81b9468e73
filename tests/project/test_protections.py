"""Every way to protect something is obeyed, or stops the run. With a timer, the SDC is run as Tcl."""

import re

import pytest
from edited_block import DEF, LIBERTY, SDC, VERILOG, append, edited, sub, swap
from timers import timers

import repeaterflow as rf
from repeaterflow.errors import RepeaterFlowError
from repeaterflow.nets.assembly import circuit_of
from repeaterflow.project.discovery.design_files import find_files
from repeaterflow.project.loading import load
from repeaterflow.project.settings_file import load_settings
from repeaterflow.timer.corners import CornerTimers, corners_of


def circuit_with(folder, sdc, *edits, **given):
    design = edited(folder / "in", append(SDC, sdc + "\n"), *edits)
    settings = load_settings(design, {"sdc": design / SDC, **given})
    loaded = load(find_files(design, settings), with_netlist=True)
    if settings.timer:
        CornerTimers(loaded, corners_of(loaded, settings), settings, folder / "scratch").start()
    return circuit_of(loaded, settings)


def protected(circuit):
    return {net.name for net, why in zip(circuit.design.nets, circuit.links.obstacle) if "don't touch" in why}


def usable(circuit):
    return set(circuit.cells.names[: circuit.cells.usable])


def warnings(circuit):
    return " | ".join(circuit.pins.constraints.warnings)


LANE = {"din[0]", "lane[0].data"}
PLAIN = [
    ("set_ideal_net [get_nets grant]", {"grant"}),
    ("set_ideal_network -no_propagate [get_ports sel]", {"sel"}),
    ("set_ideal_network request; set_dont_touch [get_nets request] false", {"request"}),
    ("set_ideal_network request; remove_ideal_network request", set()),
    ("set_attribute [get_nets grant] dont_touch true", {"grant"}),
    ("set_attribute preserve true [get_nets grant]", {"grant"}),
    ("set_property DONT_TOUCH true [get_nets grant]", {"grant"}),
    ("set_dont_touch true [get_nets grant]", {"grant"}),
    ("set_dont_touch {grant request}; set_dont_touch false [get_nets request]", {"grant"}),
    ("set_dont_touch size_ok grant", {"grant"}),
    ("set_db net:routed_block/grant .dont_touch true", {"grant"}),
    ("set_db [get_db nets gr*] .preserve size_ok", {"grant"}),
    ("set_dont_touch grant; remove_attribute [get_nets grant] dont_touch", set()),
    ("set_dont_touch [get_nets -regexp {gran.|req[[:alpha:]]+}]", {"grant", "request"}),
    ("foreach_in_collection n [get_nets grant] { catch { set_dont_touch $n } }", {"grant"}),
    ("set both {grant request}; set_dont_touch [list {*}$both]", {"grant", "request"}),
    ("set_min_capacitance 0.05 [get_ports request]", {"request"}),
    ("setAttribute -net grant -skip_routing true", {"grant"}),
    ("set_max_area 0; set_size_only [get_cells select]; puts {set_dont_touch done}", set()),
    ("proc unused {} { set_dont_touch grant }", set()),
]


@pytest.mark.parametrize(("sdc", "nets"), PLAIN)
def test_each_spelling_is_obeyed(tmp_path, sdc, nets):
    assert protected(circuit_with(tmp_path, sdc)) == nets


@pytest.mark.parametrize("timer", timers())
def test_the_timer_takes_each_spelling_too(tmp_path, timer):
    # Inside a proc, only the timer can evaluate them.
    for number, (sdc, nets) in enumerate(case for case in PLAIN if "-regexp" not in case[0]):
        circuit = circuit_with(tmp_path / str(number), f"proc all {{}} {{ {sdc} }}\nall", timer=timer)
        assert protected(circuit) == nets, sdc


@pytest.mark.parametrize(
    "sdc",
    [
        "set_dont_use *_X8",
        "setDontUse *_X8 true",
        "set_db [get_db base_cells *_X8] .dont_use true",
        "set_attribute avoid true [get_lib_cells */*_X8]",
        "set_lib_cell_purpose -include none [get_lib_cells */*_X8]",
        "set_dont_use */*; unset_dont_use {*/*_X1 */*_X2 */*_X4}",
    ],
)
def test_cells_are_avoided_in_each_spelling(tmp_path, sdc):
    everything = usable(circuit_with(tmp_path / "a", ""))
    assert usable(circuit_with(tmp_path / "b", sdc)) == {name for name in everything if "X8" not in name} != everything


def test_a_library_cell_marked_dont_touch_is_not_added_but_its_nets_are_free(tmp_path):
    circuit = circuit_with(tmp_path, "", sub(LIBERTY, r"(cell \((?:BUF_X8|DFF\w*)\) \{)", r"\1 dont_touch : true;"))
    assert "BUF_X8" not in usable(circuit) and "BUF_X4" in usable(circuit) and not protected(circuit)


def test_an_unknown_command_is_named_and_its_objects_are_left_alone(tmp_path):
    circuit = circuit_with(tmp_path, "set_net_magic 3 [get_nets grant]\nset_tool_option true [current_design]")
    assert protected(circuit) == {"grant"}
    assert ":6: set_net_magic is not obeyed, so" in warnings(circuit) and ":7: set_tool_option" in warnings(circuit)


NEEDS_TCL = [
    ("proc keep {n} { set_dont_touch [get_nets $n] }\nkeep grant", 7, {"grant"}),
    ("proc a {} { b }; proc b {} { set_ideal_net grant }\nset x [a]", 7, {"grant"}),
    ("for {set i 0} {$i < 2} {incr i} { set_dont_touch [get_nets held$i] }", 6, {"held0", "held1"}),
    ("set_dont_touch [get_nets -filter {name =~ gr* || name == sel || name == no} *]", 6, {"grant", "sel"}),
    ("set_dont_touch [get_ports -filter {direction == output && name =~ g*} *]", 6, {"grant"}),
    ("set n sel; lassign {grant} n\nset_dont_touch [get_nets $n]", 7, {"grant"}),
    ("set c [string cat set_dont _touch]\n$c [get_nets grant]", 7, {"grant"}),
    ("set_dont_touch [get_nets [string tolower {LANE[1].DATA}]]", 6, {"lane[1].data"}),
]


@pytest.mark.parametrize(("sdc", "line", "nets"), NEEDS_TCL)
def test_without_a_timer_what_cannot_be_evaluated_stops_the_run(tmp_path, sdc, line, nets):
    with pytest.raises(RepeaterFlowError, match=f"{SDC}:{line}: .*may protect.*--sta"):
        circuit_with(tmp_path, sdc)


@pytest.mark.parametrize("timer", timers())
@pytest.mark.parametrize(("sdc", "line", "nets"), NEEDS_TCL)
def test_a_timer_evaluates_it(tmp_path, timer, sdc, line, nets):
    circuit = circuit_with(tmp_path, sdc, timer=timer)
    assert protected(circuit) == nets and "passed over" not in warnings(circuit)


@pytest.mark.parametrize("timer", timers())
def test_limits_cells_and_instances_come_from_the_timer(tmp_path, timer):
    sdc = """set_units -time 1ps
    proc limit {ps objects} { set_max_transition $ps $objects }
    limit 400 [current_design]; limit 200 [get_pins select/D]
    set_dont_use [filter_collection [get_lib_cells *] {name =~ *X8}]
    set_dont_touch [get_cells -filter {full_name =~ *0*launch} *]"""
    circuit = circuit_with(tmp_path, sdc, timer=timer)
    found = circuit.pins.constraints
    assert (found.max_slew_ps, found.pin_max_slew_ps, found.loads_ff["grant"]) == (400, {("select", "D"): 200}, 10)
    assert protected(circuit) == LANE and "BUF_X8" not in usable(circuit) and found.drivers["sel"].cell == "BUF_X2"


@pytest.mark.parametrize("timer", [None, *timers()])
def test_a_sourced_file_counts(tmp_path, timer):
    more = append("more.tcl", "set_dont_touch [get_nets grant]\n")
    sdc = "source [file join [file dirname [info script]] more.tcl]"
    assert protected(circuit_with(tmp_path / "a", sdc, more, timer=timer)) == {"grant"}
    with pytest.raises(RepeaterFlowError, match=f"{SDC}:6: .*more.tcl"):
        circuit_with(tmp_path / "b", sdc, timer=timer)


@pytest.mark.parametrize("timer", [None, *timers()])
def test_one_message_lists_every_missing_variable(tmp_path, timer):
    sdc = """set a $::env(RF_LOAD); set_load $a grant
    # set_load $::env(RF_COMMENTED) grant
    if {[info exists ::env(RF_OPTIONAL)]} { set_max_fanout $::env(RF_OPTIONAL) [current_design] }
    set_dont_touch $env(RF_NET)
    source more.tcl"""
    more = append("more.tcl", "set_input_delay $::env(RF_DELAY) -clock clk sel\n")
    with pytest.raises(RepeaterFlowError, match="environment variables RF_DELAY, RF_LOAD, RF_NET; "):
        circuit_with(tmp_path / "a", sdc, more, timer=timer)
    given = ["RF_LOAD=0.02", "RF_NET=grant", "RF_DELAY=0"]
    circuit = circuit_with(tmp_path / "b", sdc, more, timer=timer, sdc_env=given)
    assert protected(circuit) == {"grant"} and circuit.pins.constraints.loads_ff["grant"] == 20


def test_without_a_timer_the_environment_is_read_only_on_request(tmp_path, monkeypatch):
    monkeypatch.setenv("RF_LOAD", "0.03")
    sdc = "set_load $::env(RF_LOAD) grant\nset_max_fanout $::env(RF_MOST) [current_design]"
    (only,) = circuit_with(tmp_path / "a", sdc).pins.constraints.warnings
    assert only.startswith(f"{SDC}:6-7: the SDC needs the environment variables RF_LOAD, RF_MOST")
    assert circuit_with(tmp_path / "b", sdc, sdc_env=["RF_LOAD"]).pins.constraints.loads_ff["grant"] == 30
    with pytest.raises(RepeaterFlowError, match=f"{SDC}:7: .*sets a limit"):
        circuit_with(tmp_path / "c", sdc, goal="limits")


def test_no_warning_is_cut_off(tmp_path):
    told = warnings(circuit_with(tmp_path, "".join(f"set_load 1 nowhere{n}\nset_odd{n} 1\n" for n in range(60))))
    assert len(set(re.findall(r"nowhere\d+|set_odd\d+", told))) == 120


def test_limits_on_different_objects_all_hold(tmp_path):
    sdc = """set_max_transition 0.1 [current_design]; set_max_transition 0.5 [current_design]
    set_max_transition 0.2 select/D; set_max_transition 0.3 [get_cells select]
    set_max_capacitance 0.04 [get_ports grant]; set_max_fanout 2 [get_lib_pins */BUF_X4/Y]"""
    circuit = circuit_with(tmp_path, sdc)
    found, grant = circuit.pins.constraints, [net.name for net in circuit.design.nets].index("grant")
    assert (found.max_slew_ps, found.pin_max_slew_ps["select", "D"]) == (500, 200)
    assert found.pin_max_capacitance_ff[circuit.driver(grant)] == 40
    assert circuit.library.cell("BUF_X4").pins["Y"].max_fanout == 2


def test_the_flows_lists_protect_nets_and_instances(tmp_path):
    more = append("pnr.tcl", "set_dont_touch grant\nset_load 9 [get_ports {grant gone}]\n")
    given = {"dont_touch_regex": [r"^lane\\\[0.*launch"], "dont_touch_sdc": [tmp_path / "a/in/pnr.tcl"]}
    circuit = circuit_with(tmp_path / "a", "", more, **given)
    assert protected(circuit) == LANE | {"grant"} and circuit.pins.constraints.loads_ff["grant"] == 10
    assert not warnings(circuit)
    assert protected(circuit_with(tmp_path / "b", "", dont_touch_instance=["lane[0].lau*"])) == LANE


def test_protected_fillers_stay(tmp_path):
    design = edited(tmp_path / "in", append(SDC, "set_dont_touch [get_cells -regexp -nocase {fill.*}]\n"))
    fillers = set(re.findall(r"(?mi)^ *- (fill\S*) ", (design / DEF).read_text()))
    rf.run(design, output=tmp_path / "out", jobs=1, net=["grant"])
    assert fillers and fillers <= set((tmp_path / "out" / DEF).read_text().split())


def wrap_select(files):
    master, wires = re.search(r"(\w+) select \((.*)\);", files[VERILOG]).groups()
    ports = re.findall(r"\.(\w+)\(", wires)
    declared = "".join(f"{'output' if port == 'Q' else 'input'} {port};\n" for port in ports)
    inner = ", ".join(f".{port}({port})" for port in ports)
    swap(VERILOG, f"{master} select ", "shell u ")(files)
    files[VERILOG] += f"module shell ({', '.join(ports)});\n{declared}{master} select ({inner});\nendmodule\n"
    sub(DEF, r" select ", " u/select ")(files)
    sub("routed_block.spef", r" select$", " u/select")(files)


@pytest.mark.parametrize("timer", [None, *timers()])
def test_a_net_under_its_name_in_a_module(tmp_path, timer):
    if timer:
        assert protected(circuit_with(tmp_path, "set_dont_touch [get_nets u/D]", wrap_select, timer=timer)) == {"sel"}
    else:
        with pytest.raises(RepeaterFlowError, match="u/D is not in the DEF"):
            circuit_with(tmp_path, "set_dont_touch [get_nets u/D]", wrap_select)


@pytest.mark.parametrize("timer", timers())
def test_a_rewritten_spef_fits_a_changed_hierarchy_and_the_output_finds_what_the_sdc_sources(tmp_path, timer):
    common = wrap_select, append(SDC, "source more.tcl\n"), append("more.tcl", "set_dont_touch grant\n")
    plain, odd = (
        rf.run(edited(tmp_path / name, *common, *edits), sta=True, timer=timer, output=tmp_path / f"{name}_out", jobs=1)
        for name, edits in (("a", []), ("b", [sub("routed_block.spef", r"\\", "")]))
    )
    assert odd.timing.after.setup_tns_ps == pytest.approx(plain.timing.after.setup_tns_ps, abs=0.5)
    assert odd.timing.after.setup_worst_ps == pytest.approx(plain.timing.after.setup_worst_ps, abs=0.2)
    assert next(net for net in odd.nets if net.name == "enable").repeaters
    assert "don't touch" in next(net for net in rf.analyze(tmp_path / "a_out").nets if net.name == "grant").reason


def with_a_slash(files):
    """A wire of the top module whose name looks as if it lay below."""
    sub(VERILOG, r"\benable\b", r"\\core/enable ")(files)
    sub(DEF, r"\benable\b", "core/enable")(files)


@pytest.mark.parametrize(
    ("through", "edits", "left_alone"),
    [
        ("[get_nets enable]", [], set()),
        ("[get_nets core/enable]", [with_a_slash], set()),
        ("[get_nets {lane[0].data}]", [], set()),
        ("[get_nets u/Q]", [], {"enable"}),
        ("u/Q", [], {"enable"}),
        ("[get_nets u/Q]", [sub(DEF, r"\benable\b", "u/Q")], {"u/Q"}),
    ],
)
def test_only_a_wire_within_a_module_is_lost_to_an_exception(tmp_path, through, edits, left_alone):
    circuit = circuit_with(tmp_path, f"set_max_delay 1 -through {through}", wrap_select, *edits)
    assert set(circuit.pins.constraints.off_limits) == left_alone
