"""Cells that one corner marks or lacks, and cells of another threshold voltage."""

import pytest
from edited_block import LEF, LIBERTY, TECH_LEF, copy_cell, edited, sub, swap

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.nets.assembly import circuit_of
from repeaterflow.project.discovery.design_files import find_inputs
from repeaterflow.project.loading import load
from repeaterflow.project.settings_file import load_settings

FAST = "fast.lib"


def circuit_in(design, **given):
    files, settings = find_inputs(design, load_settings(design, given))
    return circuit_of(load(files, with_netlist=False), settings)


def usable(circuit):
    return set(circuit.cells.names[: circuit.cells.usable])


def with_a_fast_corner(folder, edit, **given):
    design = edited(
        folder / "in", copy_cell("BUF_X4", "BUF_X5"), lambda files: files.update({FAST: files[LIBERTY]}), edit
    )
    return circuit_in(design, corner=[f"slow={design / LIBERTY}", f"fast={design / FAST}"], **given)


@pytest.mark.parametrize("mark", ["dont_use", "dont_touch"])
def test_a_mark_in_one_corner_counts_in_all(tmp_path, mark):
    marked = swap(FAST, "cell (BUF_X5) {", f"cell (BUF_X5) {{ {mark} : true;")
    circuit = with_a_fast_corner(tmp_path / "a", marked)
    assert circuit.pins.constraints.dont_use == ["BUF_X5"] and getattr(circuit.library.cell("BUF_X5"), mark)
    assert "BUF_X5" not in usable(circuit) and "BUF_X4" in usable(circuit)
    assert "BUF_X5" in usable(with_a_fast_corner(tmp_path / "b", marked, use="BUF_X5"))


def test_a_special_kind_in_one_corner_counts_in_all(tmp_path):
    circuit = with_a_fast_corner(tmp_path, swap(FAST, "cell (BUF_X5) {", "cell (BUF_X5) { always_on : true;"))
    assert "BUF_X5" not in usable(circuit)


def test_a_cell_that_one_corner_lacks_is_never_used(tmp_path):
    circuit = with_a_fast_corner(tmp_path, swap(FAST, "cell (BUF_X5)", "cell (GONE)"), use="BUF_X5")
    assert circuit.pins.constraints.dont_use == ["BUF_X5"] and "BUF_X5" not in usable(circuit)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (swap(FAST, "cell (NAND2_X1)", "cell (GONE)"), r"fast.lib: corner fast lacks .*\(NAND2_X1\)"),
        (sub(FAST, r"(?s)  cell \(.*", "}"), "fast.lib: corner fast lacks cells"),
        (sub(FAST, r"(?s).+", ""), "fast.lib: holds no library group"),
    ],
)
def test_a_corner_without_the_designs_cells_is_an_error(tmp_path, edit, message):
    with pytest.raises(RepeaterFlowError, match=message):
        with_a_fast_corner(tmp_path, edit)


def test_an_empty_file_in_a_pdk_is_still_the_fast_corner(tmp_path):
    design = edited(tmp_path / "in")
    (folder := tmp_path / "pdk/lib").mkdir(parents=True)
    (design / LIBERTY).rename(folder / "cells_tt.lib")
    (folder / "cells_ff.lib").touch()
    with pytest.raises(RepeaterFlowError, match="cells_ff.lib: holds no library group"):
        circuit_in(design, pdk=folder.parent, goal="signoff")


def in_a_library_of_its_own(name, attribute=""):
    def edit(files):
        head, _, cells = files[LIBERTY].partition("  cell (")
        copy = cells[cells.index("QUICK) {") :]
        head = head[head.index("{", head.index("library")) + 1 :]
        files["more.lib"] = f"library ({name}) {{ {attribute}{head}  cell ({copy}"
        files[LIBERTY] = files[LIBERTY][: files[LIBERTY].index("  cell (QUICK)")] + "}\n"

    return [copy_cell("BUF_X4", "QUICK"), edit]


LOW_THRESHOLD = {
    "group": [
        copy_cell("BUF_X4", "QUICK", liberty=lambda text: text.replace("{", "{ threshold_voltage_group : LVT;", 1))
    ],
    "default group": in_a_library_of_its_own("more", 'default_threshold_voltage_group : "lvt";'),
    "library": in_a_library_of_its_own("cells_LVT_nldm"),
    "library's end": in_a_library_of_its_own("tcb28lvt"),
    "implant": [
        sub(TECH_LEF, "^LAYER M1$", "LAYER LVTN\n TYPE IMPLANT ;\nEND LVTN\nLAYER M1"),
        copy_cell("BUF_X4", "QUICK"),
        sub(LEF, r"(?s)(MACRO QUICK.*?OBS)", r"\1 LAYER LVTN ; RECT 0 0 1 1 ;"),
    ],
}


@pytest.mark.parametrize("told_by", LOW_THRESHOLD)
def test_another_threshold_voltage_is_used_only_on_request(tmp_path, told_by):
    design = edited(tmp_path / "in", *LOW_THRESHOLD[told_by])
    constraints = circuit_in(design).pins.constraints
    assert constraints.dont_use == ["QUICK"]
    assert any("another threshold voltage (LVT)" in warning for warning in constraints.warnings)
    asked = circuit_in(design, use="QU*")
    assert "QUICK" in usable(asked) and not any("threshold" in warning for warning in asked.pins.constraints.warnings)


def test_a_threshold_voltage_that_the_design_has_is_free(tmp_path):
    in_use = swap(LIBERTY, "cell (NAND2_X1) {", "cell (NAND2_X1) { threshold_voltage_group : LVT;")
    assert "QUICK" in usable(circuit_in(edited(tmp_path / "in", *LOW_THRESHOLD["group"], in_use)))


def test_no_gate_is_resized_into_another_threshold_voltage(tmp_path):
    design = edited(tmp_path / "in", copy_cell("NAND2_X1", "NAND2_X1_SLVT"))
    assert circuit_in(design, resize=True).pins.constraints.dont_use == ["NAND2_X1_SLVT"]


def test_a_marked_diode_is_barred_only_where_another_is_left(tmp_path):
    marked = swap(LIBERTY, "cell (DIODE) {", "cell (DIODE) { dont_use : true;")
    assert not circuit_in(edited(tmp_path / "one", marked)).pins.constraints.dont_use
    two = edited(tmp_path / "two", copy_cell("DIODE", "SPARE"), marked)
    assert circuit_in(two).pins.constraints.dont_use == ["DIODE"]
