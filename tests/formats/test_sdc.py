import codecs
import gzip
import random
import subprocess

import numpy as np
import pytest
from support import tool
from timing_samples import library_from, mutations

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.sdc.reader import read_sdc
from repeaterflow.formats.sdc.script import Script
from repeaterflow.formats.sdc.values import as_text
from repeaterflow.model.design import PORT, Design, Instances, Net, Port
from repeaterflow.model.library import PortDriver
from repeaterflow.model.technology import Macro, MacroPin, Technology

USUAL = r"""# A comment; with [ and { \
set_load 9 q
set_units -time ns -capacitance pF
set ::env(LOAD) 33.4
set period 2; set cell BUF
create_clock [get_ports clk] -name "core" -period [expr {$period * 2}] -waveform {0 1}
create_generated_clock -name half -source clk -divide_by 2 [get_pins {u/r\[0\]/Q}]
set inputs [all_inputs]
set at [lsearch $inputs [get_port clk]]
set_driving_cell -lib_cell $cell -input_transition_rise 0.02 \
   -input_transition_fall 0.03 [lreplace $inputs $at $at]
set_load -pin_load [expr $::env(LOAD) / 1000.0] [all_outputs]
set_load -wire_load 0.001 q
set_load -min 0.5 q
if {[info exists ::env(LOAD)] && $period > 1} { set_max_fanout 5 [current_design] } else { set_max_fanout 6 top }
set_max_transition .75 [current_design]
foreach pin [get_pins u/*/D] { set_max_transition 0.25 $pin }
set_max_capacitance 0.2 [get_ports d[1]]
set_dont_touch [list [get_nets {n?}] [get_cells -hier b]]
set_dont_use [get_lib_cells {tiny/SP* */INV}]
set_false_path -from [some_other_query -filter {a == b}]
"""


def small_design():
    def macro(name, *pins):
        return Macro(name, "CORE", 1, 1, pins={pin: MacroPin(pin, "INPUT", "SIGNAL", []) for pin in pins})

    names, zeros = ["u/r[0]", "u/b", "r1"], np.zeros(3, np.int32)
    masters = [macro("DFF", "CK", "D", "Q"), macro("BUF", "A", "Y")]
    index = {name: number for number, name in enumerate(names)}
    instances = Instances(names, index, masters, np.array([0, 1, 0]), zeros, zeros, zeros, zeros > 0)
    directions = {"clk": "INPUT", "d[0]": "INPUT", "d[1]": "INPUT", "q": "OUTPUT"}
    ports = {name: Port(name, name, direction, "SIGNAL", []) for name, direction in directions.items()}
    nets = [
        Net("clk", [(PORT, "clk"), ("u/r[0]", "CK"), ("r1", "CK")]),
        Net("d[0]", [(PORT, "d[0]"), ("u/r[0]", "D")]),
        Net("n1", [("u/r[0]", "Q"), ("u/b", "A")]),
        Net("n2", [("u/b", "Y"), ("r1", "D")]),
        Net("q", [("r1", "Q"), (PORT, "q")]),
    ]
    return Design("top", Technology(1000), (0, 0, 1, 1), [], [], instances, ports, nets, zeros, zeros, [], zeros, zeros)


@pytest.fixture
def read(tmp_path):
    library, design = library_from(tmp_path), small_design()

    def constraints_of(content):
        (tmp_path / "top.sdc").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sdc(tmp_path / "top.sdc", design, library).constraints

    return constraints_of


def test_a_usual_file(read):
    found = read(USUAL)
    assert found.warnings == []
    assert found.clock_sources == {(PORT, "clk"), ("u/r[0]", "Q")}
    assert found.drivers == dict.fromkeys(["d[0]", "d[1]"], PortDriver("BUF", "Y", 0, 30))
    assert found.loads_ff == {"q": pytest.approx(34.4)}
    assert (found.max_fanout, found.max_slew_ps) == (5, 750)
    assert found.pin_max_slew_ps == {("u/r[0]", "D"): 250}
    assert found.pin_max_capacitance_ff == {(PORT, "d[1]"): 200}
    assert (found.dont_touch_nets, found.dont_touch_instances) == ({"n1", "n2"}, {"u/b"})
    assert found.dont_use == ["SPARE", "INV"]


def test_any_encoding_gives_the_same(read):
    texts = [USUAL.replace("\n", "\r\n"), USUAL.replace("\n", "\r"), USUAL.replace(" ", "\t"), "# é\n" + USUAL]
    contents = [codecs.BOM_UTF8 + USUAL.encode(), gzip.compress(USUAL.encode()), USUAL.encode("utf-16")]
    assert all(read(content) == read(USUAL) for content in texts + contents)


def test_units_edges_and_later_statements(read):
    found = read("""set_units -time 10ps -capacitance 1.0fF -resistance Ohm
        set_drive 200 d; set_input_transition 9 d; set_input_transition -rise 2 d; set_input_transition -fall 3 d
        set_load 7 q; set_load 4 q""")
    assert found.drivers["d[1]"] == PortDriver(resistance_ohm=200, slew_ps=30) and found.loads_ff == {"q": 4}


@pytest.mark.parametrize(
    ("text", "nets", "instances"),
    [
        ("set_dont_touch [get_nets {d[0]}]", {"d[0]"}, set()),
        ("set_dont_touch [get_nets d\\[*\\]]", {"d[0]"}, set()),
        ("set_dont_touch u", set(), {"u/b", "u/r[0]"}),
        ("set_hierarchy_separator |; set_dont_touch [get_cells u|b]", set(), {"u/b"}),
        ("set_dont_touch [get_nets n*] true; set_dont_touch [get_nets n2] false", {"n1"}, set()),
        ("set_dont_touch [get_nets -of_objects [get_pins r1/Q]]", {"q"}, set()),
        ("set_dont_touch [get_cells -of [get_nets n2]]", set(), {"u/b", "r1"}),
        ("create_clock clk; set_dont_touch [remove_from_collection [all_inputs -no_clocks] d[1]]", {"d[0]"}, set()),
        ("set_dont_touch_network [get_pins u/r*/Q]", {"n1", "n2"}, set()),
        ("create_clock -name c clk; set_dont_touch_network [get_clocks c]", {"clk"}, set()),
    ],
)
def test_queries(read, text, nets, instances):
    found = read(text)
    assert (found.dont_touch_nets, found.dont_touch_instances, found.warnings) == (nets, instances, [])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("set_load $::env(HOME) q", "needs the environment variable HOME"),
        ("set x 1; set x [other]; set_load $x q", "the value of $x is not known"),
        ("set x 1; if {[other]} {set x 2}; set_load $x q", "the value of $x is not known"),
        ("set_load 1 [get_ports nothing]", "no port matches nothing"),
        ("set_load 1 [get_ports -filter {a == b} q]", "the option -filter is not read"),
        ("set_driving_cell -lib_cell NONE d", "no Liberty file has the cell 'NONE'"),
        ("while 1 { set_load 1 q }", "while is passed over"),
        ("set_load\u00a01 q", "stray character"),
        ("source more.sdc", "source is passed over"),
        ("set_load [expr 9**9**9] q", "cannot work out"),
    ],
)
def test_what_matters_and_is_not_understood_gets_a_warning(read, text, warning):
    found = read("\n" + text)
    (only,) = found.warnings
    assert only.startswith("top.sdc:2: ") and warning in only
    assert not found.loads_ff and not found.drivers


def test_nothing_is_run(read, tmp_path):
    mark = tmp_path / "mark"
    found = read(f"exec touch {mark}\nset_load [open {mark} w] q\nset_load [expr {{[exec touch {mark}]}}] q")
    assert len(found.warnings) == 2 and not mark.exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("set_load 1 [get_ports {q", "never closed"),
        ("set_load 1 [get_ports q", "never closed"),
        ('puts "a', "never closed"),
        ("set_load -1 q", "not negative"),
        ("set_max_transition nan top", "finite"),
        ("set_units -time miles", "not a unit of time"),
        ("set a " + "[list " * 500 + "]" * 500, "nested"),
        ("if 1 {" * 500 + "}" * 500, "nested"),
        ("set a {[expr $a]}; expr $a; set b [expr $a]", "nested"),
        ("set a x" + "; set a $a$a" * 40, "longer than"),
        ("set a {1 2 3 4 5 6 7 8}; " + "foreach i $a {" * 12 + "#" * 9000 + "}" * 12, "unroll"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_are_refused(read, text, message):
    with pytest.raises(RepeaterFlowError, match=f"top.sdc:2: .*{message}"):
        read("\n" + text)


def test_values_are_those_of_tclsh(tmp_path):
    chance = random.Random(2)

    def expression(depth):
        if not depth:
            return chance.choice(["$a", "${b}", "3", "7", "0.5", "-2", "1e1"])
        left, right = expression(depth - 1), expression(chance.randrange(depth))
        forms = ["{} + {}", "{} - {}", "{} * {}", "({} + {}) / 4", "max({}, {})", "({} < {})", "(round({}) % 3) + {}"]
        return chance.choice([*forms, "({} ? {} : 1)", "abs({}) * !({})"]).format(left, right)

    words = [
        r'"$a\[$b\] {x"',
        r"{$a [b] \{ {c}}",
        "a$a.${b}c",
        r"a\ b\$",
        "$t(x$a)",
        '"[set a] "',
        "[llength {a {b c}}]",
    ]
    words += ["[lindex {a b c} end-1]", "[lreplace {a b c} -1 -1]", "[lreplace {a b c} 1 1 x]", "{a\\\n   b}", "a#b"]
    lines = [f"puts {word}" for word in words] + [f"puts [expr {{{expression(3)}}}]" for _ in range(200)]
    text = "set a 5; set b 2.5; set t(x5) y\n" + "\n".join(lines)
    (tmp_path / "values.tcl").write_text(text)
    expected = subprocess.run([tool("tclsh"), tmp_path / "values.tcl"], capture_output=True, text=True, check=True)
    ours = []
    Script({"puts": lambda values: ours.append(as_text(values[0]))}, {}).read(text)
    theirs = expected.stdout.splitlines()
    assert ours[: len(words)] == theirs[: len(words)]
    assert list(map(float, ours[len(words) :])) == list(map(float, theirs[len(words) :]))


def test_only_our_error_comes_out(read):
    outcomes = set()
    for text in mutations(USUAL, 1500, seed=3):
        try:
            outcomes.add(bool(read(text).warnings))
        except RepeaterFlowError:
            outcomes.add("refused")
    assert outcomes == {True, False, "refused"}
