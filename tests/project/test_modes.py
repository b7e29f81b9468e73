"""Several SDC files as modes, and new names that none of their patterns catches."""

import re

import pytest
from click.testing import CliRunner
from edited_block import COMPONENT, DEF, SDC, append, edited
from test_barred_cells import circuit_in

import repeaterflow as rf
from repeaterflow.cli import main
from repeaterflow.editing.names import Names
from repeaterflow.model.design import PORT
from repeaterflow.model.new_names import NET_NAME, REPEATER_NAME

FUNCTIONAL = """create_clock -name clk -period 2 [get_ports clk]
set_max_transition 0.3 [current_design]
set_max_capacitance 0.5 [current_design]
set_load 0.01 [get_ports grant]
set_driving_cell -lib_cell BUF_X4 [get_ports request]
set_dont_touch [get_nets enable]
"""
SCAN = """create_clock -name scan -period 9 [get_ports sel]
set_max_transition 0.9 [current_design]
set_max_capacitance 0.2 [current_design]
set_load 0.03 [get_ports grant]
set_driving_cell -lib_cell INV_X1 [get_ports request]
set_false_path -through [get_pins gate2/A]
set_dont_use [get_lib_cells */INV_X8]
"""


@pytest.mark.parametrize("order", [("a.sdc", "b.sdc"), ("b.sdc", "a.sdc")])
def test_the_tightest_of_all_modes_holds(tmp_path, order):
    design = edited(tmp_path / "in", append("a.sdc", FUNCTIONAL), append("b.sdc", SCAN))
    merged = circuit_in(design, sdc=[design / name for name in order], resize=True).pins.constraints
    assert merged.clock_sources == {(PORT, "clk"), (PORT, "sel")}
    assert (merged.max_slew_ps, merged.max_capacitance_ff, merged.loads_ff["grant"]) == (300, 200, 30)
    assert (merged.drivers["request"].cell, merged.dont_use) == ("INV_X1", ["INV_X8"])
    assert "enable" in merged.dont_touch_nets and "gate2" in merged.named_objects


def test_the_option_may_be_repeated(tmp_path):
    design = edited(tmp_path / "in", append("a.sdc", FUNCTIONAL), append("b.sdc", SCAN))
    options = ["--sdc", str(design / "a.sdc"), "--sdc", str(design / "b.sdc"), "--json", "--jobs", "1"]
    done = CliRunner().invoke(main, ["analyze", str(design), *options])
    assert done.exit_code == 0 and '"a.sdc"' in done.output and '"b.sdc"' in done.output


# Each with a regular expression of the names that it would catch.
CATCHING = [
    ("set_false_path -through [get_pins rf_*/Y]", "rf_.*"),
    ("set_false_path -through rf_*/Y", "rf_.*"),
    ("set_multicycle_path 2 -through [get_cells -hierarchical *rep*]", ".*rep.*"),
    ("set_false_path -through [get_nets *net*]", ".*net.*"),
    ("set_disable_timing [get_cells *_1]", ".*_1"),
    ("set_disable_timing [get_cells {r* z*}]", "[rz].*"),
    ("set_disable_timing [get_cells *_*]", ".*_.*"),
    ("set_disable_timing [get_cells rf_rep_7_1]", "rf_rep_7_1"),
    ("set_dont_touch [get_cells -quiet rf*]", "rf.*"),
    ("set p rf; set_disable_timing [get_cells ${p}_*]", "rf_.*"),
    ("set_disable_timing [get_cells -regexp {rf_[a-z]+_.*}]", "rf_.*"),
    ("set_false_path -through [get_pins -regexp {r.*/Y}]", "r.*"),
    ('set_disable_timing [get_cells -filter "full_name =~ rf_*"]', "rf_.*"),
    ("proc cut {} { set_false_path -through [get_pins rf_*/Y] }\ncut", "rf_.*"),
    ("set_disable_timing [get_cells *]; set_disable_timing [get_cells rf_*]", "rf_.*"),
]


def new_names(folder, statement):
    design = edited(folder / "in", append("scan.sdc", statement + "\n"))
    names = Names(circuit_in(design, sdc=[design / SDC, design / "scan.sdc"]).design, None)
    return names.fresh("rep", 7, 1), names.fresh("net", 7, 1)


@pytest.mark.parametrize(("statement", "caught"), CATCHING)
def test_no_new_name_matches_a_pattern_of_any_mode(tmp_path, statement, caught):
    repeater, net = new_names(tmp_path, statement)
    assert not re.fullmatch(caught, repeater) and not re.fullmatch(caught, net)
    assert REPEATER_NAME.fullmatch(repeater) and NET_NAME.fullmatch(net)


@pytest.mark.parametrize(
    "statement", ["set_false_path -from [get_ports r*]", "set_false_path -to [get_pins */D]", "set_dont_use *_1"]
)
def test_other_patterns_leave_the_usual_names(tmp_path, statement):
    assert new_names(tmp_path, statement) == ("rf_rep_7_1", "rf_net_7_1")


@pytest.mark.parametrize("pattern", ["rf_*", "*_*"])
def test_a_later_run_knows_repeaters_of_any_spelling(tmp_path, pattern):
    design = edited(tmp_path / "in", append(SDC, f"set_false_path -through [get_pins {pattern}/Y]\n"))
    out = tmp_path / "out"
    (net,) = [net for net in rf.run(design, output=out, net=["pass_in"], jobs=1).nets if net.repeaters]
    old, new = ({found[1] for found in COMPONENT.finditer((folder / DEF).read_text())} for folder in (design, out))
    assert new - old and not any(re.fullmatch(pattern.replace("*", ".*"), name) for name in new - old)
    (again,) = [entry for entry in rf.analyze(out, jobs=1).nets if entry.name == "pass_in"]
    assert again.delay_before_ps == pytest.approx(net.delay_after_ps, rel=0.01)


def test_a_corner_script_has_patterns_and_names_too(tmp_path):
    design = edited(tmp_path / "in", append("corner.tcl", "set_false_path -through [get_pins {rf_*/Y gate1/A}]\n"))
    circuit = circuit_in(design, corner_tcl=design / "corner.tcl", resize=True)
    assert not Names(circuit.design, None).fresh("rep", 7, 1).startswith("rf_")
    assert "gate1" in circuit.pins.constraints.named_objects
