"""Cells of the same function, and the objects that an SDC needs."""

import pytest
from edited_block import BLOCK

from repeaterflow.formats.def_.reader import read_def
from repeaterflow.formats.liberty.reader import read_liberty
from repeaterflow.formats.sdc.reader import read_sdc


def gate(function, more="", pin=""):
    inputs = "pin (A, B) { direction : input; }"
    return f"{more} {inputs} pin (Y) {{ direction : output; {function and f'function : {function};'} {pin} }}"


def flop(state):
    return gate('"IQ"', state)


FAMILIES = [
    [gate('"!(A&B)"'), gate('"(!A) | (!B)"'), gate('"(A B)\'"', "always_on : false;")],
    [gate('"!(A|B)"')],
    [gate('"A&!B"')],
    [gate('"!A&B"')],
    [gate('"!(A&B)"', "is_isolation_cell : true;")],
    [gate('"!(A&B)"', "always_on : true;")],
    [gate('"A"', pin='three_state : "B";'), gate('"(A)"', pin='three_state : "!!B";')],
    [gate('"A"', pin='three_state : "!B";')],
    [flop('ff (IQ, IQN) { next_state : "A"; clocked_on : "B"; }'),
     flop('ff ("IQ","IQN") { clocked_on : B; next_state : A; }')],
    [flop('ff (IQ, IQN) { next_state : "A"; clocked_on : "!B"; }')],
    [flop('latch (IQ, IQN) { data_in : "A"; enable : "B"; }')],
    *([gate(unknown)] for unknown in ("", "", '"A ? B"', '"A ? B"')),
]  # fmt: skip


def test_equivalents_go_by_truth_table_and_kind(tmp_path):
    cells = {f"c{i}_{k}": text for i, family in enumerate(FAMILIES) for k, text in enumerate(family)}
    body = "".join(f"cell ({name}) {{ {text} }}\n" for name, text in cells.items())
    (tmp_path / "a.lib").write_text(f"library (a) {{\n{body}}}\n")
    library = read_liberty([tmp_path / "a.lib"])
    for name in cells:
        family = [other for other in cells if other != name and other.split("_")[0] == name.split("_")[0]]
        assert [cell.name for cell in library.equivalents(name)] == family


@pytest.mark.parametrize(
    ("sdc", "expected"),
    [
        ("set_input_delay [expr 2 * 3] -clock clk [get_ports *]", ""),
        ("set_false_path -through [get_pins {lane\\[1\\].drive/A}] -to [get_cells far]", "lane[1].drive far"),
        ("set_max_delay 1 -through [get_nets held?]", "held0 held1 held2 held3"),
        ("set p gate2/A\nset_disable_timing $p", "gate2"),
        ("create_generated_clock -name g -source clock_root/A -divide_by 1 [get_pins far/Q]", "clock_root far"),
        ("for {set i 0} {$i < 2} {incr i} { set_false_path -through gate$i/A }", "gate0 gate1 gate2 gate3"),
        ("proc cut {pin} { set_false_path -through [get_pins $pin] }\ncut gate1/B", "gate1"),
    ],
)
def test_named_objects(tmp_path, sdc, expected):
    design = read_def(BLOCK / "routed_block.def", [BLOCK / "technology.lef", BLOCK / "cells.lef"]).design
    (tmp_path / "a.sdc").write_text(sdc + "\n")
    named = read_sdc(tmp_path / "a.sdc", design, read_liberty([BLOCK / "cells.lib"])).mentions.named_objects()
    assert named - design.ports.keys() == set(expected.split())
