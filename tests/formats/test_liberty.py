import codecs
import gzip
import re
from math import inf

import pytest
from support import shared
from timing_samples import delay_arc, gate, library_from, library_text, mutations

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.liberty.function import inverts
from repeaterflow.formats.liberty.reader import read_liberty
from repeaterflow.formats.liberty.syntax import Source
from repeaterflow.model.library import Thresholds


def everything(library):
    return repr([library.cell(name) for name in library.names()])


def test_a_cell_comes_in_ps_and_ff_with_the_defaults_applied(tmp_path):
    library = library_from(tmp_path)
    assert (library.time_unit_ps, library.capacitance_unit_ff, library.resistance_unit_ohm) == (1000, 1000, 1000)
    cell = library.cell("INV")
    assert cell is library.cell("INV") and library.cell("NONE") is None
    assert (cell.area, cell.repeater, cell.thresholds) == (2, ("A", "Y", True), Thresholds(0.1, 0.9, 1.0))
    source, output = cell.pins.values()
    assert (source.capacitance_ff, source.max_slew_ps, source.max_fanout) == (2, 100, inf)
    assert (output.max_capacitance_ff, output.max_fanout) == (500, 8)
    assert output.arcs[0].delay_rise.values_ps.tolist() == [[20, 1020], [120, 1120]]
    flop = library.cell("DFF")
    assert flop.is_sequential and flop.pins["CK"].is_clock and not flop.pins["D"].arcs


def test_other_units(tmp_path):
    text = library_text().replace('"1ns"', "10ps").replace("(1, pf)", '(100.0,"fF")').replace("1kohm", "100ohm")
    library = library_from(tmp_path, text)
    assert (library.time_unit_ps, library.capacitance_unit_ff, library.resistance_unit_ohm) == (10, 100, 100)
    table = library.cell("BUF").pins["Y"].arcs[0].delay_rise
    assert (table.slew_ps.tolist(), table.load_ff.tolist()) == ([0, 10], [0, 100])


def test_tables_come_by_slew_and_load_whatever_their_axes(tmp_path):
    cells = """
    lu_table_template (turned) { variable_1 : total_output_net_capacitance; variable_2 : input_net_transition;
      index_1 ("1, 2"); index_2 ("1, 2, 3"); }
    lu_table_template (by_load) { variable_1 : total_output_net_capacitance; index_1 ("1, 2"); }
    lu_table_template (cube) { variable_1 : input_net_transition; variable_2 : total_output_net_capacitance;
      variable_3 : related_out_total_output_net_capacitance; index_1 ("1"); index_2 ("1, 2"); index_3 ("1, 2"); }
    cell (X) { pin (A) { direction : input } pin (Y) { direction : output
      timing () { related_pin : A
        cell_rise (turned) { index_1 ("4, 5"); values ("1, 2, 3", "4, 5, 6"); }
        cell_fall (by_load) { values ("7, 8"); }
        rise_transition (scalar) { values ("9"); }
        fall_transition (cube) { values ("1, 2", "3, 4"); } } } }"""
    (arc,) = library_from(tmp_path, library_text(cells)).cell("X").pins["Y"].arcs
    tables = (arc.delay_rise, arc.delay_fall, arc.slew_rise, arc.slew_fall)
    expected = [[[1, 4], [2, 5], [3, 6]], [[7, 8]], [[9]], [[1, 3]]]
    assert [(table.values_ps / 1000).tolist() for table in tables] == expected
    assert arc.delay_rise.load_ff.tolist() == [4000, 5000]


def test_buses_bundles_and_pin_lists_come_as_bits(tmp_path):
    cells = f"""type (two) {{ base_type : array; bit_width : 2; bit_from : 1; bit_to : 0; }}
    cell (M) {{ pin (E, F) {{ direction : input; rise_capacitance : 0.003; fall_capacitance : 0.004; }}
      bus (D) {{ bus_type : two; direction : input; capacitance : 0.001; pin (D[0:0]) {{ capacitance : 0.005; }} }}
      bundle (B) {{ members (B1, B2); direction : input; pin (B2) {{ clock : true; }} }}
      bus (Q) {{ bus_type : "two"; direction : output; {delay_arc("D E", "")} }}
      pin (Z) {{ direction : output; {delay_arc("D", "")} }} }}"""
    pins = library_from(tmp_path, library_text(cells)).cell("M").pins
    assert list(pins) == ["E", "F", "D[1]", "D[0]", "B1", "B2", "Q[1]", "Q[0]", "Z"]
    assert [pins[name].capacitance_ff for name in ("F", "D[1]", "D[0]")] == [4, 1, 5]
    assert pins["B2"].is_clock and not pins["B1"].is_clock
    assert [arc.from_pin for arc in pins["Q[0]"].arcs] == ["D[0]", "E"]
    assert [arc.from_pin for arc in pins["Z"].arcs] == ["D[1]", "D[0]"]


@pytest.mark.parametrize(
    ("expected", "functions"),
    [
        (False, ["A", "(A)", "!(A')", "A A", "A & 1", "A + A ^ A"]),
        (True, ["!A", "A'", "(!A)", "(A | A)'", "A ^ 1"]),
        (None, ["", "1", "B", "A & !A", "A B", "(A", "A)", "(" * 5000]),
    ],
)
def test_functions(expected, functions):
    assert [inverts(function, "A") for function in functions] == [expected] * len(functions)


def test_repeaters_go_by_function_and_carry_their_marks(tmp_path):
    cells = gate("odd", "(A')", "dont_use : true;") + gate("BUF_tie", "1") + gate("ls", "A", "is_level_shifter : true;")
    library = library_from(tmp_path, library_text(cells + gate("BUF_z", "A", "", 'three_state : "A";')))
    found = [(cell.name, cell.repeater[2], cell.dont_use, cell.special) for cell in library.repeaters()]
    assert found == [("odd", True, True, ""), ("ls", False, False, "level shifter")]


def test_the_first_file_gives_the_units_and_wins_a_name(tmp_path):
    (tmp_path / "a.lib").write_text(library_text(gate("X", "A")))
    (tmp_path / "b.lib").write_text(library_text(gate("X", "!A") + gate("Y", "A")).replace("1ns", "1ps"))
    library = read_liberty([tmp_path / "a.lib", tmp_path / "b.lib"])
    assert library.time_unit_ps == 1000 and library.cell("X").repeater == ("A", "Y", False)
    assert library.cell("Y").pins["A"].max_slew_ps == 0.1


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: codecs.BOM_UTF8 + text.replace(" ", "\t").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace(";", '; /* é " } */ // { "\n').encode("latin-1"),
        lambda text: text.replace("\\\n", "").replace("\n", " ").encode(),
        lambda text: text.replace(" : ", "\n: \\\n").replace(" (", "\n(").replace(") {", ")\n{").encode(),
        lambda text: text.replace(";", "\n").encode(),
        lambda text: text.replace('"0, 1"', '"0, \\\n1"').replace("in a string", 'a \\" too').encode(),
    ],
)
def test_any_spelling_gives_the_same_cells(tmp_path, encode):
    (tmp_path / "other.lib").write_bytes(encode(library_text()))
    assert everything(read_liberty([tmp_path / "other.lib"])) == everything(library_from(tmp_path))


def test_trimmed_keeps_the_timing_of_the_named_cells_and_nothing_else(tmp_path):
    library = library_from(tmp_path)
    (text,) = library.trimmed(["INV", "DFF", "FILLER"])
    assert "_power (" not in text and "setup_rising" in text
    assert everything(library_from(tmp_path, text)) == repr([library.cell("INV"), library.cell("DFF")])


def test_every_truncation_is_an_error(tmp_path):
    text = library_text(gate("BUF", "A")).rstrip()
    for length in range(1, len(text), 7):
        with pytest.raises(RepeaterFlowError, match="tiny.lib"):
            library_from(tmp_path, text[:length])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacitance : 0.002", "capacitance : -1", r"tiny.lib:11: pin \(A\): capacitance is '-1'"),
        ("area : 2", "area : nan", "area is 'nan'"),
        ('"0.0200, 1.0200"', '"0.0200"', "3 values where its axes need 4"),
        ("1.0200", "inf", "not a finite number"),
        ('index_1 ("0, 1")', 'index_1 ("1, 0")', "does not rise"),
        ("cell_rise (grid)", "cell_rise (other)", "no lu_table_template"),
        ("1ns", "1 fortnight", "time_unit"),
        ("area : 2;", "a () {" * 100 + "}" * 100, "nested more than 32 deep"),
        ("area : 2;", "include_file (more.lib);", "include_file is not supported"),
        ("area : 2;", "area 2;", "expected a Liberty attribute"),
    ],
)
def test_bad_libraries_are_named(tmp_path, old, new, message):
    with pytest.raises(RepeaterFlowError, match=message):
        everything(library_from(tmp_path, library_text().replace(old, new)))


def test_the_brace_scan_agrees_with_a_plain_tokeniser_and_only_our_error_comes_out(tmp_path):
    outcomes = set()
    for text in mutations(library_text(), 600, seed=1):
        try:
            library = library_from(tmp_path, text)
            outcomes.add(bool(everything(library) and library.repeaters() and library.trimmed(library.names())))
        except RepeaterFlowError:
            outcomes.add("refused")
            continue
        tokens = re.finditer(rb'(?s)"(?:[^"\\]|\\.)*"|/\*.*?\*/|//[^\n]*|[{}]', text.encode())
        assert Source(tmp_path / "tiny.lib").braces.tolist() == [m.start() for m in tokens if m[0] in b"{}"]
    assert {True, "refused"} <= outcomes


@pytest.mark.parametrize("technology", ["nangate45", "sky130hd", "ihp-sg13g2", "gf180mcu"])
def test_real_libraries_have_every_cell_and_the_quick_search_misses_no_repeater(technology):
    (path,) = shared("pdk", technology).glob("*.lib.gz")
    library = read_liberty([path])
    text = re.sub(r"(?s)/\*.*?\*/", "", gzip.decompress(path.read_bytes()).decode("latin-1"))
    assert library.names() == re.findall(r'\n\s*cell ?\("?(\w+)', text)
    quick = [cell.name for cell in library.repeaters()]
    assert len(quick) > 10 and quick == [name for name in library.names() if library.cell(name).repeater]
