"""Every kind of change in the DEF, GDS and SPEF of the routed sample, as KLayout, OpenSTA and OpenROAD read them."""

import os
import re
import shutil
import subprocess
from collections import defaultdict
from dataclasses import replace

import klayout.db as db
import numpy as np
import pytest
from edited_block import BLOCK, DEF, LEF, LIBERTY, SPEF, TECH_LEF, VERILOG, edited, sub, swap
from netlists import expected_groups, expected_masters, groups, write_def
from support import tool
from test_spef import assert_couplings_match_up

from repeaterflow.formats.def_.reader import read_def
from repeaterflow.formats.eco.scripts import eco_scripts
from repeaterflow.formats.gds.writer import write_layout
from repeaterflow.formats.spef.reader import indexed_spef, read_spef
from repeaterflow.formats.spef.writer import write_spef
from repeaterflow.formats.verilog.reader import read_verilog
from repeaterflow.formats.verilog.writer import timing_view
from repeaterflow.model.change import Changes, NetChange, NewCell, Piece
from repeaterflow.model.design import FS, PATCH, VIA_AT, WIRE, E, N, Row
from repeaterflow.model.parasitics import Parasitics
from repeaterflow.model.settings import DesignFiles

SUPPLIES = (("VDD", "VDD"), ("VSS", "VSS"))
BUFFER = "lane[0].drive"


def read(folder):
    return read_def(folder / DEF, [folder / TECH_LEF, folder / LEF])


def reread(text, folder):
    (folder / "after.def").write_text(text)
    return read_def(folder / "after.def", [BLOCK / TECH_LEF, BLOCK / LEF]).design


def all_kinds(design):
    """Removes a buffer at a port, puts a diode there, resizes and moves cells, and builds an island above the rows."""
    number, tech = {net.name: at for at, net in enumerate(design.nets)}, design.tech
    held, out = number["held0"], number["dout[0]"]
    pins = [pin for net in (held, out) for pin in design.nets[net].pins if pin[0] != BUFFER] + [("diode", "A")]
    piece = Piece("dout[0]", pins, np.concatenate([design.wiring_of(held), design.wiring_of(out)]))
    diode = NewCell("diode", "DIODE", 5000, 30_000, N, supplies=SUPPLIES)
    driver, sink = design.nets[number["request"]].pins[0], design.nets[number["request"]].pins[1:]
    halves = [Piece("request", [driver, ("rep", "A")]), Piece("late", [("rep", "Y"), *sink])]
    repeater = NewCell("rep", "BUF_X4", 2000, 30_000, N, supplies=SUPPLIES)
    m1, m2 = (next(at for at, layer in enumerate(tech.layers) if layer.name == name) for name in ("M1", "M2"))
    tech.vias.append(
        replace(tech.vias[0], name="stack", from_def=True, shapes=[*tech.vias[0].shapes, (m1, 0, 0, 300, 80)])
    )
    rows = [
        [0, WIRE, m1, 6000, 30_000, 1600, 30_000, 400, 100, 0, -1, 0],
        [0, WIRE, m2, 1800, 29_000, 1800, 30_000, 200, 0, 100, -1, 0],
        [0, VIA_AT, m1, 1800, 30_000, 1800, 30_000, N, 0, 0, len(tech.vias) - 1, 0],
        [0, VIA_AT, m1, 3000, 30_000, 3000, 30_000, E, 0, 0, 0, 0],
        [0, PATCH, m2, 4000, 29_000, 4400, 29_800, 0, 4000, 29_000, -1, 0],
    ]
    return Changes(
        [NetChange(held, [piece], [], (out,), [diode]), NetChange(number["request"], halves, [repeater])],
        added_fillers=[NewCell("tap", "TAP", 1600, 30_000, N, supplies=SUPPLIES)],
        replaced=[NewCell("lane[1].drive", "BUF_X8", 8000, 4800, FS), NewCell("gate0", "NAND2_X1", 9000, 1600, N)],
        removed_buffers=[design.instances.index[BUFFER]],
        rows=[Row("core", 1600, 30_000, N, 12, 400)],
        supply_wiring={"VSS": np.array(rows, np.int32)},
    )


def assert_is_changed(after, before, changes):
    cells = after.instances
    assert {name: cells.macro_of(name).name for name in cells.names} == expected_masters(before, changes)
    for cell in changes.new_cells + changes.replaced:
        at = cells.index[cell.name]
        assert (cells.x[at], cells.y[at], cells.orient[at]) == (cell.x, cell.y, cell.orient)
    assert groups(net.pins for net in after.nets) == expected_groups(before, changes)
    assert {net.name for net in after.nets} == {net.name for net in before.nets} - {"held0"} | {"late"}
    assert set(after.rows) == {*before.rows, *changes.rows}


def metal_of(path):
    """By layer, as KLayout reads the DEF."""
    options, layout, regions = db.LoadLayoutOptions(), db.Layout(), defaultdict(db.Region)
    config = options.lefdef_config
    config.lef_files = [str(BLOCK / TECH_LEF), str(BLOCK / LEF)]
    config.read_lef_with_def, config.macro_resolution_mode, config.dbu = False, 1, 0.001
    options.lefdef_config = config
    layout.read(str(path), options)
    for index in layout.layer_indexes():
        regions[layout.get_info(index).name.split(".")[0]].insert(layout.cell("routed_block").begin_shapes_rec(index))
    for region in regions.values():
        region.remove_properties()
    return {name: regions[name].merged() for name in ("M1", "V1", "M2", "V2", "M3")}


def test_the_def_and_the_gds_have_every_kind_of_change(tmp_path):
    file = read(BLOCK)
    changes = all_kinds(file.design)
    text = write_def(file, changes)
    assert_is_changed(reread(text, tmp_path), file.design, changes)
    assert "held0" not in text and r"lane\[0\].drive" not in text
    assert (
        "- tap TAP + SOURCE DIST + FIXED" in text and "M1 400 + SHAPE FOLLOWPIN ( 6100 30000 ) ( 1600 30000 )" in text
    )
    for section in ("VIAS", "COMPONENTS", "NETS"):
        count, body = re.search(rf"(?sm)^{section} (\d+) ;(.*?)END {section}", text).groups()
        assert body.count(";") == int(count)

    write_layout(tmp_path, file.design, changes, DesignFiles(def_file=BLOCK / DEF))
    layout = db.Layout()
    layout.read(str(tmp_path / "routed_block.gds"))
    drawn = defaultdict(db.Region)
    for index in layout.layer_indexes():
        drawn[layout.get_info(index).layer].insert(db.Region(layout.top_cell().begin_shapes_rec(index)))
    for name, wanted in metal_of(tmp_path / "after.def").items():
        assert any((region ^ wanted).is_empty() for region in drawn.values()), name


def test_openroad_replays_the_script_to_the_same_design(tmp_path):
    if not (openroad := shutil.which(os.environ.get("OPENROAD", "openroad"))):
        pytest.skip("needs the program openroad")
    file = read(BLOCK)
    changes = all_kinds(file.design)
    (tmp_path / "eco.tcl").write_text(eco_scripts(file.design, changes)["eco_openroad.tcl"])
    reads = f"read_lef {{{BLOCK / TECH_LEF}}}\nread_lef {{{BLOCK / LEF}}}\n"
    reads += f"if {{[info commands insert_buffer] ne {{}}}} {{ read_liberty {{{BLOCK / LIBERTY}}} }}\n"
    (tmp_path / "run.tcl").write_text(f"{reads}read_def {{{BLOCK / DEF}}}\nsource eco.tcl\nwrite_def replayed.def\n")
    run = subprocess.run([openroad, "-exit", "run.tcl"], cwd=tmp_path, capture_output=True, text=True)
    assert (tmp_path / "replayed.def").exists(), run.stdout + run.stderr
    assert_is_changed(reread((tmp_path / "replayed.def").read_text(), tmp_path), file.design, changes)
    changes.nets[0].pieces[0].wiring = None
    reread(write_def(file, changes), tmp_path)
    replayed, written = metal_of(tmp_path / "replayed.def"), metal_of(tmp_path / "after.def")
    assert [name for name in written if not (replayed[name] ^ written[name]).is_empty()] == []


@pytest.mark.parametrize(
    ("chain", "wanted"),
    [
        ("+ FLOATING far @ ( IN A ) ( OUT Y ) select", "+ FLOATING far select"),
        ("+ ORDERED far ( IN D ) @ ( BITS 0 ) + PARTITION p", "+ FLOATING far ( IN D ) + PARTITION p"),
        ("+ FLOATING @ + ORDERED far select", "+ ORDERED far select"),
        ("+ START @ Y + STOP @ A", r"+ START lane\[0\].capture Q + STOP PIN dout[0]"),
    ],
)
def test_no_list_keeps_a_removed_buffer(chain, wanted, tmp_path):
    name = r"lane\[0\].drive"
    more = f"SCANCHAINS 1 ;\n- s {chain} ;\nEND SCANCHAINS\nGROUPS 1 ;\n- g far @ ;\nEND GROUPS\nEND DESIGN"
    listed = swap(DEF, "( * VDD )", f"( far VDD ) ( {name} VDD )")
    file = read(edited(tmp_path / "in", swap(DEF, "END DESIGN", more.replace("@", name)), listed))
    text = write_def(file, all_kinds(file.design))
    assert name not in text and f"- s {wanted} ;" in " ".join(text.split())


@pytest.mark.parametrize("listed", ["( * VDD )", r"( far VDD ) ( lane\[1\].drive VDD )"])
def test_a_moved_cell_is_listed_on_the_supply_of_its_new_place(listed, tmp_path):
    other = swap(DEF, "END SPECIALNETS", "- VDD2 + USE POWER ;\nEND SPECIALNETS")
    clauses = sub(DEF, r"(1\\\].drive BUF_X2)", r"\1 + EEQMASTER BUF_X2 + WEIGHT 3")
    file = read(edited(tmp_path / "in", swap(DEF, "( * VDD )", listed), other, clauses))
    cell = NewCell("lane[1].drive", "BUF_X4", 8000, 4800, FS, supplies=SUPPLIES)
    text = write_def(file, Changes(replaced=[cell]))
    assert set(text.splitlines()) - set(file.text.splitlines()) == {
        r"  - lane\[1\].drive BUF_X4  + WEIGHT 3 + PLACED ( 8000 4800 ) FS ;"
    }
    after = reread(write_def(file, Changes(replaced=[replace(cell, supplies=(("VDD", "VDD2"),))])), tmp_path)
    on = {net: {after.instances.names[at] for at in after.special_members[net, "VDD"]} for net in ("VDD", "VDD2")}
    assert on["VDD2"] == {cell.name} and cell.name not in on["VDD"] and "far" in on["VDD"]


def test_island_cells_are_listed_where_only_macros_were(tmp_path):
    file = read(edited(tmp_path / "in", swap(DEF, " ( * VSS )", "")))
    after = reread(write_def(file, all_kinds(file.design)), tmp_path)
    assert {after.instances.names[at] for at in after.special_members["VSS", "VSS"]} == {"rep", "diode", "tap"}


def lumped(pins, networks):
    """One resistor from the driver to each sink. All of the capacitance is on the first sink."""
    couplings = [(1, ff, number) for number, (_, ff, _) in enumerate(c for each in networks for c in each.couplings)]
    ground_ff = [0.0, sum(sum(each.ground_ff) for each in networks)] + [0.0] * (len(pins) - 2)
    resistors = [(0, node, 10.0) for node in range(1, len(pins))]
    return Parasitics({pin: node for node, pin in enumerate(pins)}, ground_ff, resistors, couplings)


@pytest.mark.parametrize("split_again", [False, True])
def test_the_spef_of_joined_nets(split_again, tmp_path):
    design, text = read(BLOCK).design, (BLOCK / SPEF).read_text()
    first = indexed_spef(BLOCK / SPEF, text)
    held, out, other = (first.net_text(name) for name in ("held0", "dout[0]", "held1"))
    ends = f"{held.token}:2", f"{out.token}:2", held.tokens[BUFFER, "A"], f"{other.token}:2"
    for net, entries in ((held, [(0, 1), (2, 3)]), (out, [(1, 0)]), (other, [(3, 2)])):
        lines = "".join(f"9{near} {ends[near]} {ends[far]} 3\n" for near, far in entries)
        text = text.replace(net.sections["CAP"] + "*RES", net.sections["CAP"] + lines + "*RES")
    before, changes = indexed_spef(BLOCK / SPEF, text), all_kinds(design)
    change, networks = changes.nets[0], [before.net("held0"), before.net("dout[0]")]
    changes.nets = [change]
    driver, *sinks = change.pieces[0].pins
    change.pieces[0].parasitics = whole = lumped([driver, *sinks], networks)
    if split_again:
        change.repeaters = [NewCell("rep", "BUF_X4", 0, 0, N)]
        change.pieces = [Piece("held0", [driver, ("rep", "A")]), Piece("dout[0]", [("rep", "Y"), *sinks])]
        for piece, network in zip(change.pieces, networks):
            piece.parasitics = lumped(piece.pins, [network])
        change.pieces[1].parasitics.couplings = whole.couplings[len(networks[0].couplings) :]
    (tmp_path / "top.spef").write_text(write_spef(before, design, changes))
    after = read_spef(tmp_path / "top.spef")

    assert set(before.names) - set(after.names) == (set() if split_again else {"held0"})
    assert_couplings_match_up(after)
    nodes = {node for name in after.names for node in after.net_text(name).nodes}
    assert all(far in nodes for name in after.names for _, far, _ in after.net_text(name).coupled)
    shorted_ff = 0 if split_again else 2 * 3 * before.header.capacitance_ff  # both ends of the one between the two
    for piece in change.pieces:
        assert sum(after.net(piece.name).node_capacitance_ff()) == pytest.approx(
            sum(piece.parasitics.node_capacitance_ff()) - shorted_ff, rel=1e-5
        )
    assert after.net("held1").node_capacitance_ff() == pytest.approx(before.net("held1").node_capacitance_ff())
    assert after.text.count("*D BUF_X8") == 2 and after.text.count("*D BUF_X2") == text.count("*D BUF_X2") - 4

    (tmp_path / "top.v").write_text(timing_view(read_verilog([BLOCK / VERILOG], design), design, changes))
    (tmp_path / "time.tcl").write_text(
        f"read_liberty {{{BLOCK / LIBERTY}}}\nread_verilog top.v\nlink_design routed_block\n"
        "read_spef -coupling_reduction_factor 1 top.spef\nreport_net -connections -verbose -digits 6 {dout[0]}\n"
    )
    run = subprocess.run([tool("sta"), "-no_splash", "-exit", "time.tcl"], cwd=tmp_path, capture_output=True, text=True)
    said = run.stdout + run.stderr
    assert "top.spef" not in said and "Error" not in said, said
    wire_ff = 1000 * float(re.search(r"Wire capacitance:[\sr]+([\d.]+)", said)[1])
    assert wire_ff == pytest.approx(sum(change.pieces[-1].parasitics.node_capacitance_ff()) - shorted_ff, rel=0.01)
