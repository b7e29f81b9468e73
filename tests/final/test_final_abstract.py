"""The LEF abstract after the edits."""

import re
from dataclasses import replace

import pytest

db = pytest.importorskip("klayout.db")

from finished_run import LAYERS, METALS, NAME, port_figures, region, streamed_out  # noqa: E402

from repeaterflow.final.abstract import refresh_abstract  # noqa: E402
from repeaterflow.final.view import LeftOut  # noqa: E402
from repeaterflow.model.change import Changes, NewCell  # noqa: E402

LEF = f"lef/{NAME}.lef"


def stated_figures(text):
    figures = {}
    for name, body in re.findall(r"(?s)PIN (\S+)(.*?)END \1\s", text):
        areas = [re.findall(rf"ANTENNA{kind}AREA (\S+)", body) for kind in ("GATE", "DIFF")]
        figures[name] = tuple(sum(map(float, found)) for found in areas)
    return figures


def refreshed(run, folder, edit):
    (folder / "in.lef").write_bytes(edit((run.before / LEF).read_text()).encode())
    refresh_abstract(run.repaired, folder / "in.lef", folder / "out.lef")
    return (folder / "out.lef").read_bytes().decode()


def exposed_layers(run, text):
    """Those with metal that the abstract does not show, but for that just round a pin."""
    layout = streamed_out(run.after / f"def/{NAME}.def", run.pdk)
    shown = {name: db.Region() for name in METALS}
    first_obstruction = text.index("OBS")
    for found in re.finditer(r"LAYER (\w+) ;((?:\s*RECT[^;]*;)+)", text):
        for numbers in re.findall(r"RECT([^;]*);", found[2]):
            box = db.DBox(*map(float, numbers.split())).to_itype(0.001)
            shown[found[1]].insert(box.enlarged(200) if found.start() < first_obstruction else box)
    return [name for name in METALS if not (region(layout, LAYERS[name]) - shown[name]).is_empty()]


def test_the_figures_are_those_of_the_new_def(run):
    expected = port_figures(run.after / f"def/{NAME}.def", run.pdk)
    assert stated_figures((run.after / LEF).read_text()) == expected


def with_the_diode_as(run, master):
    cells = run.repaired.design.instances
    index = next(index for index, name in enumerate(cells.names) if cells.macro_of(name).name == "DIODE")
    cell = NewCell(cells.names[index], master, int(cells.x[index]), int(cells.y[index]), int(cells.orient[index]))
    return replace(run, repaired=replace(run.repaired, changes=Changes(replaced=[cell])))


def test_a_figure_is_changed_dropped_or_added(run, tmp_path):
    before = stated_figures((run.before / LEF).read_text())
    assert before["request"] == (0.12, 0.4)
    as_gate = with_the_diode_as(run, "BUF_X8")
    text = refreshed(as_gate, tmp_path, str)
    assert stated_figures(text) == before | {"request": (0.44, 0)}
    assert "  PIN request\n    ANTENNAGATEAREA 0.440000 ;\n    PORT\n" in text
    assert refreshed(as_gate, tmp_path, lambda text: re.sub(r"(PIN request\n) *ANTENNAGATE.*\n", r"\1", text)) == text


def test_new_metal_is_covered_and_all_else_is_as_it_was(run):
    before, after = (run.before / LEF).read_text(), (run.after / LEF).read_text()
    assert exposed_layers(run, before) and not exposed_layers(run, after)
    later_lines = iter(after.splitlines())
    assert all(line in later_lines for line in before.splitlines() if "ANTENNA" not in line)


def test_an_abstract_that_covers_all_and_states_no_figures_is_not_changed(run, tmp_path):
    def as_openroad_writes_it(text):
        whole = "".join(f"    LAYER {name} ;\n    RECT 0 0 1203.2 22.4 ;\n" for name in METALS)
        return re.sub(r"(?s)  OBS\n.*?  END\n", f"  OBS\n{whole}  END\n", re.sub(r" *ANTENNA.*\n", "", text))

    assert refreshed(run, tmp_path, as_openroad_writes_it) == (tmp_path / "in.lef").read_text()


def test_comments_and_line_ends_stay(run, tmp_path):
    def on_windows(text):
        return text.replace("  PIN ", "  # PIN x ANTENNAGATEAREA 9 ;\n  PIN ").replace("\n", "\r\n")

    assert refreshed(run, tmp_path, on_windows) == on_windows((run.after / LEF).read_text())


def test_an_abstract_without_obstructions_gets_them(run, tmp_path):
    text = refreshed(run, tmp_path, lambda text: re.sub(r"(?s)  OBS\n.*?  END\n", "", text))
    assert re.search(rf"\n  OBS\n      LAYER M1 ;\n(?s:.*) ;\n  END\nEND {NAME}\n", text)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("    PORT", "    ANTENNAMAXAREACAR 3 LAYER M3 ;\n    PORT", "layer by layer"),
        ("RECT 0.000 ", "RECT 0.500 0 0.6 1 ; # ", "is not where the DEF has it"),
        (NAME, "another", f"no MACRO {NAME}"),
    ],
)
def test_one_that_cannot_be_made_true_is_left_out(old, new, reason, run, tmp_path):
    with pytest.raises(LeftOut, match=reason):
        refreshed(with_the_diode_as(run, "BUF_X8"), tmp_path, lambda text: text.replace(old, new))
