"""The forms that a design comes in: a flow's final folder, and netlists that are hierarchical, unpowered or absent."""

import re
import shutil

import gdstk
import pytest
from edited_block import BLOCK, DEF, SDC, SPEF, VERILOG, edited, sub, without
from verified_block import METALS, NWELL, add, erase, kinds, plant, repaired, verified

LOGO = add(METALS["M4"], 600, 30, 610, 40)
SUPPLY_CONNECTIONS = r",? ?\.V(DD|SS)\(\w+\)"
LANE = """module lane (clk, d, q);
  input clk, d;
  output q;
  wire data, held;
  DFF_X1 launch (.D(d), .CK(clk), .Q(data));
  DFF_X1 capture (.D(data), .CK(clk), .Q(held));
  BUF_X2 drive (.A(held), .Y(q));
endmodule
"""


def checked(out):
    return verified(out, "--only", "lvs,wells")


def as_hierarchy(files):
    for name in (DEF, SPEF):
        files[name] = re.sub(r"held(\d)", r"lane\\[\1\\]/held", re.sub(r"\\\]\\?\.", r"\\]/", files[name]))
    lines = [line for line in files[VERILOG].splitlines()[:-1] if not re.search("lane|held", line)]
    lines += [f"  lane \\lane[{number}] (clock_tree, din[{number}], dout[{number}]);" for number in range(4)]
    files[VERILOG] = LANE + re.sub(SUPPLY_CONNECTIONS, "", "\n".join(lines)) + "\nendmodule\n"


@pytest.mark.parametrize("edit", [as_hierarchy, without(VERILOG), sub(VERILOG, SUPPLY_CONNECTIONS, "")])
def test_the_def_gives_the_supplies_that_a_netlist_lacks(edit, tmp_path):
    out = repaired(tmp_path / "run", edited(tmp_path / "given", edit))
    status, checks = checked(out)
    assert (status, checks["lvs"]["old_faults"]) == (0, 0)
    plant(out / "routed_block.gds", erase(METALS["V1"], 0, 4.4, 1.6, 5.2), add(METALS["M3"], 100.0, 6.6, 100.2, 7.0))
    assert kinds(checked(out)[1]["lvs"]) == {"open", "short"}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A result whose input is a flow's folder. Its GDS has a logo and a stray well, which no DEF has."""
    folder = tmp_path_factory.mktemp("finished")
    unchanged = repaired(folder / "drawn", dont_touch=["*"])
    final = folder / "flow"
    views = {"def/" + DEF: DEF, "pnl/routed_block.pnl.v": VERILOG, "sdc/" + SDC: SDC, "spef/" + SPEF: SPEF}
    for view in (*views, "nl/routed_block.nl.v", "gds/routed_block.gds"):
        (final / "final" / view).parent.mkdir(parents=True)
    for view, name in views.items():
        shutil.copy(BLOCK / name, final / "final" / view)
    (final / "final/nl/routed_block.nl.v").write_text(re.sub(SUPPLY_CONNECTIONS, "", (BLOCK / VERILOG).read_text()))
    layout = shutil.copy(unchanged / "routed_block.gds", final / "final/gds")
    plant(layout, LOGO, add(NWELL, 50, 30, 55, 33), lambda library, _: setattr(library, "name", "flow"))
    technology = [BLOCK / "technology.lef", BLOCK / "cells.lef"]
    return repaired(folder / "run", final, lef=technology, liberty=[BLOCK / "cells.lib"])


@pytest.fixture
def final(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out") / "final"


def test_the_final_gds_is_judged_against_the_flows_own(final):
    (final.parent / "routed_block.gds").write_text("the layout for review is not read")
    status, checks = checked(final.parent)
    assert (status, checks["wells"]["old_faults"]) == (0, 1)
    assert "final/gds/routed_block.gds, against final/pnl/" in checks["lvs"]["detail"]
    plant(final / "gds/routed_block.gds", erase(METALS["M3"], 100.0, 6.5, 100.5, 6.7))
    assert kinds(checked(final.parent)[1]["lvs"]) == {"open"}


def test_each_netlist_of_the_folder_is_judged(final):
    netlist = final / "nl/routed_block.nl.v"
    netlist.write_text(netlist.read_text().replace(".A(held0)", ".A(held1)"))
    assert kinds(checked(final.parent)[1]["lvs"]) == {"open", "short"}


def test_another_unit_and_a_stray_top_cell(final):
    path = final / "gds/routed_block.gds"
    finer = gdstk.Library(precision=5e-10)
    finer.add(*gdstk.read_gds(path).cells, gdstk.Cell("stray"))
    finer.write_gds(path)
    assert [fault["kind"] for fault in checked(final.parent)[1]["lvs"]["faults"]] == ["file", "file"]
