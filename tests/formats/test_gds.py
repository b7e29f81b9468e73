"""The GDS against KLayout's own reading of the DEF, and the cells against the files that they came from."""

import gzip
import random
import resource
import struct
from dataclasses import replace

import gdstk
import numpy as np
import pytest
from support import SAMPLES, shared

from repeaterflow import api
from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.def_.reader import read_def
from repeaterflow.formats.gds.layer_map import read_layer_map
from repeaterflow.formats.gds.writer import layout_stem, write_layout
from repeaterflow.model.change import Changes, NetChange, NewCell, Piece
from repeaterflow.model.design import ORIENTS, WIRE, W
from repeaterflow.model.settings import DesignFiles

db = pytest.importorskip("klayout.db")

LEF = """VERSION 5.8 ; UNITS DATABASE MICRONS 1000 ; END UNITS
LAYER m1 TYPE ROUTING ; DIRECTION HORIZONTAL ; PITCH 0.2 ; WIDTH 0.1 ; END m1
LAYER v1 TYPE CUT ; END v1
LAYER m2 TYPE ROUTING ; DIRECTION VERTICAL ; PITCH 0.2 ; WIDTH 0.12 ; END m2
VIA V12 LAYER m1 ; RECT -0.05 -0.06 0.2 0.1 ; LAYER v1 ; RECT -0.04 -0.04 0.04 0.04 ;
  LAYER m2 ; RECT -0.07 -0.1 0.08 0.3 ; END V12
SITE core SIZE 0.2 BY 2 ; END core
MACRO GATE CLASS CORE ; ORIGIN 0.1 0.3 ; SIZE 1 BY 2 ;
  PIN A DIRECTION INPUT ; PORT LAYER m1 ; RECT 0 0 0.2 0.7 ; END END A
  OBS LAYER m2 ; RECT 0.5 0.1 0.8 0.2 ; END END GATE
MACRO FILL CLASS CORE SPACER ; SIZE 0.4 BY 2 ;
  PIN VDD USE POWER ; PORT LAYER m1 ; RECT 0 1.8 0.1 2 ; END END VDD END FILL
END LIBRARY
"""
COMPONENTS = [f"- g{at} GATE + PLACED ( {at * 3000} 0 ) {orient} ;" for at, orient in enumerate(ORIENTS)] + [
    f"- f{row}_{at} FILL + PLACED ( {at * 400} {3000 + row * 3000} ) {orient} ;"
    for row, orient in enumerate(("N", "S", "FN", "FS", "E"))
    for at in (0, 1, 2, 5, 7, 8)
]
TURNED_VIAS = " ".join(f"NEW m1 ( {at * 1000} 20000 ) V12 {orient}" for at, orient in enumerate(ORIENTS))
NET_B = "- b ( g1 A ) + ROUTED m2 ( 25000 9000 ) ( * 5000 ) ;"
DEF = f"""VERSION 5.8 ; DESIGN top ; UNITS DISTANCE MICRONS 1000 ; DIEAREA ( 0 0 ) ( 30000 30000 ) ;
COMPONENTS {len(COMPONENTS)} ; {chr(10).join(COMPONENTS)} END COMPONENTS
PINS 1 ; - a[0] + NET a + LAYER m2 ( -50 0 ) ( 50 400 ) + PLACED ( 29000 1000 ) E ; END PINS
FILLS 1 ; - LAYER m1 RECT ( 100 25000 ) ( 900 25500 ) ; END FILLS
SPECIALNETS 1 ; - VDD + ROUTED m1 300 ( 0 28000 ) ( 9000 * ) V12 + RECT m2 ( 0 29000 ) ( 500 29500 ) ; END SPECIALNETS
NETS 2 ;
- a ( g0 A ) + ROUTED m1 ( 9000 22000 0 ) ( 1000 * 170 ) V12 ( * 24000 ) RECT ( -200 0 100 300 ) {TURNED_VIAS} ;
{NET_B}
END NETS END DESIGN
"""


@pytest.fixture
def small(tmp_path):
    (tmp_path / "t.lef").write_text(LEF)
    (tmp_path / "t.def").write_text(DEF)
    return DesignFiles(def_file=tmp_path / "t.def", lef=(tmp_path / "t.lef",))


def written(files, out, changes=None, design=None):
    design = design or read_def(files.def_file, list(files.lef)).design
    warnings = write_layout(out, design, changes or Changes(), files)
    layout = db.Layout()
    layout.read(str(out / f"{layout_stem(design.name)}.gds"))
    assert layout.top_cell().name == design.name
    return layout, warnings


def region(cell, layers, dbu):
    """All that `cell` has on `layers`, flat, in units of `dbu`."""
    found = db.Region()
    for layer in layers:
        found.insert(cell.begin_shapes_rec(layer), db.ICplxTrans(round(cell.layout().dbu / dbu)))
    return found


def klayout_reading(files, dbu, with_cells=True):
    options = db.LoadLayoutOptions()
    config = options.lefdef_config
    config.lef_files, config.read_lef_with_def = [str(path) for path in files.lef], False
    config.macro_resolution_mode, config.dbu, config.produce_blockages = 1, dbu, False
    config.produce_lef_pins = config.produce_obstructions = with_cells
    options.lefdef_config, options.warn_level = config, 0
    layout = db.Layout()
    layout.read(str(files.def_file), options)
    return layout


def assert_same_metal(ours, theirs, numbers):
    """`numbers` has the GDS layers of each LEF layer."""
    compared = 0
    for name, targets in numbers.items():
        layers = [at for at in theirs.layer_indexes() if theirs.get_info(at).name.split(".")[0] == name]
        expected = region(theirs.top_cell(), layers, theirs.dbu)
        drawn = region(ours.top_cell(), [ours.layer(*target) for target in targets], theirs.dbu)
        assert (drawn ^ expected).is_empty(), name
        compared += not expected.is_empty()
    assert compared >= 3


SMALL_NUMBERS = {"m1": [(1, 0)], "v1": [(2, 0)], "m2": [(3, 0)]}


def test_every_orientation_and_kind_of_wiring(small, tmp_path):
    layout, warnings = written(small, tmp_path)
    assert_same_metal(layout, klayout_reading(small, 0.001), SMALL_NUMBERS)
    assert not warnings
    assert sorted(it.size() for it in layout.top_cell().each_inst() if it.is_regular_array()) == [2] * 4 + [3] * 4
    assert [it.text_string for it in layout.top_cell().shapes(layout.layer(3, 0)).each() if it.is_text()] == ["a[0]"]


def test_changes_are_drawn_and_repeaters_marked(small, tmp_path):
    design = read_def(small.def_file, list(small.lef)).design
    wire = np.array([[1, WIRE, 2, 25000, 9000, 25000, 7000, 120, 60, 60, -1, 0]], np.int32)
    change = NetChange(1, [Piece("b", [], wire), Piece("b2", [])], [NewCell("rep", "GATE", 20000, 9000, W)])
    changes = Changes([change], [design.instances.index["f0_1"]], [NewCell("new", "FILL", 15000, 3000, 0)])
    layout, _ = written(small, tmp_path, changes, design)
    new_cells = "- rep GATE + PLACED ( 20000 9000 ) W ; - new FILL + PLACED ( 15000 3000 )"
    small.def_file.write_text(
        DEF.replace("( * 5000 )", "( * 7000 )").replace("- f0_1 FILL + PLACED ( 400 3000 )", new_cells)
    )
    assert_same_metal(layout, klayout_reading(small, 0.001), SMALL_NUMBERS)
    marks = {str(shape) for shape in layout.top_cell().shapes(layout.layer(201, 0)).each()}
    assert marks == {"box (20000,9000;22000,10000)", "text ('rep',r0 21000,9500) ha=c va=c"}
    assert "<name>repeaters 201/0</name>" in (tmp_path / "top.lyp").read_text()


def test_odd_widths_stay_exact_and_slanted_wires_are_drawn(small, tmp_path):
    design = read_def(small.def_file, list(small.lef)).design
    rows = [
        [1, WIRE, 2, 50000, 0, 50000, 1000, 121, 0, 0, -1, 0],
        [1, WIRE, 2, 60000, 0, 63000, 4000, 100, 0, 0, -1, 0],
    ]
    layout, _ = written(
        small, tmp_path, Changes([NetChange(1, [Piece("b", [], np.array(rows, np.int32))], [])]), design
    )
    shapes = [it for it in layout.top_cell().shapes(layout.layer(3, 0)).each() if it.dbbox().left > 40]
    assert sorted(it.darea() for it in shapes) == pytest.approx([0.121, 0.5])


def cell_file(path, master, precision, part_layer):
    """`master`, over a cell whose name every such file uses."""
    library = gdstk.Library(precision=precision)
    part = library.new_cell("part").add(gdstk.FlexPath([(0, 0), (0.3, 0)], 0.02, simple_path=True, layer=part_layer))
    library.new_cell(master).add(gdstk.Reference(part, (0.1, 0.2), columns=2, spacing=(0.5, 0)))
    library.new_cell(f"unused_{master}")
    library.write_gds(path)
    return path


def test_cells_come_from_files_of_any_unit_without_clashing(small, tmp_path):
    gate, fill = cell_file(tmp_path / "a", "GATE", 2.5e-10, 200), cell_file(tmp_path / "b", "FILL", 1e-8, 1)
    fill.write_bytes(gzip.compress(fill.read_bytes()))
    layout, warnings = written(replace(small, gds=(gate, fill)), tmp_path)
    assert sorted(cell.name for cell in layout.each_cell()) == ["FILL", "GATE", "part", "part$1", "top"]
    for name, layer in (("GATE", 200), ("FILL", 1)):
        assert str(layout.cell(name).dbbox(layout.layer(layer, 0))) == "(0.1,0.19;0.9,0.21)"
    assert "there is no layer map, so the GDS has m1 on 2/0" in warnings[0]
    assert "<name>repeaters 202/0</name>" in (tmp_path / "top.lyp").read_text()
    assert "no GDS file has FILL" in written(replace(small, gds=(gate,)), tmp_path)[1][1]


def test_a_cell_that_two_files_draw_alike_keeps_its_name(small, tmp_path):
    gate, fill = cell_file(tmp_path / "a", "GATE", 1e-9, 7), cell_file(tmp_path / "b", "FILL", 1e-8, 7)
    layout, warnings = written(replace(small, gds=(gate, fill)), tmp_path)
    assert sorted(cell.name for cell in layout.each_cell()) == ["FILL", "GATE", "part", "top"]
    assert not any("more than one way" in warning for warning in warnings)
    fill = cell_file(tmp_path / "b", "FILL", 1e-8, 8)
    assert "draw part in more than one way" in written(replace(small, gds=(gate, fill)), tmp_path)[1][1]


@pytest.mark.parametrize(("x_dbu", "unit_um"), [(25000, 0.001), (25001, 0.0005)])
def test_the_unit_is_exactly_a_nanometre_unless_a_shape_needs_less(x_dbu, unit_um, small, tmp_path):
    small.def_file.write_text(DEF.replace("MICRONS 1000", "MICRONS 2000").replace("( 25000 9000", f"( {x_dbu} 9000"))
    small.lef[0].write_text(LEF.replace("MICRONS 1000", "MICRONS 2000"))
    layout, _ = written(small, tmp_path)
    assert layout.dbu == unit_um
    assert_same_metal(layout, klayout_reading(small, 0.0005), SMALL_NUMBERS)


@pytest.mark.parametrize(("pin_line", "pin_layer"), [("", (3, 5)), ("m2 PIN 3 16\n", (3, 16))])
def test_a_port_has_its_label_and_its_pin_shape(pin_line, pin_layer, small, tmp_path):
    (tmp_path / "map").write_text(f"m1 NET 1 0\nv1 VIA 2 0\nm2 NET,VIA 3 0\n{pin_line}NAME m2/LABEL,m2/LEFPIN 3 5\n")
    layout, _ = written(replace(small, layer_map=tmp_path / "map"), tmp_path)
    top = layout.top_cell()
    assert [it.text_string for it in top.shapes(layout.layer(3, 5)).each() if it.is_text()] == ["a[0]"]
    assert str(region(top, [layout.layer(*pin_layer)], layout.dbu).bbox()) == "(29000,950;29400,1050)"


def test_a_run_on_its_own_output_gives_the_same_bytes(small, tmp_path):
    styles = tmp_path / "pdk.lyp"
    styles.write_text("<layer-properties>\n<properties><source>200/5@1</source></properties>\n</layer-properties>\n")
    for files in (small, replace(small, layer_styles=styles)):
        written(files, tmp_path)
        first = [(tmp_path / name).read_bytes() for name in ("top.gds", "top.lyp")]
        written(replace(small, gds=(tmp_path / "top.gds",), layer_styles=tmp_path / "top.lyp"), tmp_path)
        assert [(tmp_path / name).read_bytes() for name in ("top.gds", "top.lyp")] == first
    assert (
        first[0][12:22] == struct.pack(">5H", 1, 1, 0, 0, 0)
        and b"200/5@1" in first[1]
        and b"repeaters 202/0" in first[1]
    )


def test_a_damaged_cell_file_raises_only_our_error(small, tmp_path):
    design = read_def(small.def_file, list(small.lef)).design
    path = cell_file(tmp_path / "a", "GATE", 1e-8, 1)
    whole, rng, refused = path.read_bytes(), random.Random(1), 0
    for trial in range(300):
        at = rng.randrange(len(whole))
        path.write_bytes(whole[:at] + (rng.randbytes(1) + whole[at + 1 :] if trial % 4 else b""))
        try:
            write_layout(tmp_path, design, Changes(), replace(small, gds=(path,)))
        except RepeaterFlowError:
            refused += 1
    assert refused >= 75
    path.write_bytes(whole.replace(b"\x12\x06part", b"\x12\x06GATE"))
    with pytest.raises(RepeaterFlowError, match="GATE contains itself"):
        write_layout(tmp_path, design, Changes(), replace(small, gds=(path,)))


@pytest.mark.parametrize("room_bytes", [300, 2500])
def test_a_write_that_fails_is_noticed(room_bytes, small, tmp_path):
    """In gdstk's part of the file, and in ours."""
    design = read_def(small.def_file, list(small.lef)).design
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, limits[1]))
    try:
        with pytest.raises(OSError, match="cut short" if room_bytes == 300 else "too large"):
            write_layout(tmp_path, design, Changes(), small)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_designs_name_cannot_lead_out_of_the_directory():
    assert [layout_stem(name) for name in ("../a/b", "..", "top_1")] == ["_a_b", "layout", "top_1"]


@pytest.mark.parametrize("route", [True, False])
def test_a_runs_gds_shows_the_metal_of_its_def(route, tmp_path):
    sample, out = SAMPLES / "routed_block", tmp_path / "out"
    report = api.run(sample, output=out, route=route)
    files = DesignFiles(def_file=next(out.glob("*.def")), lef=(sample / "technology.lef", sample / "cells.lef"))
    layout = db.Layout()
    layout.read(str(next(out.glob("*.gds"))))
    layers = read_def(files.def_file, list(files.lef)).design.tech.layers
    numbers = {layer.name: [(number, 0)] for number, layer in enumerate(layers, 1)}
    assert_same_metal(layout, klayout_reading(files, layout.dbu), numbers)
    assert region(layout.top_cell(), [layout.layer(201, 0)], layout.dbu).count() == report.summary.repeaters > 0


def real_files(design, folder):
    pdk = shared("pdk", design.split("/")[0])

    def unpacked(path):
        data = path.read_bytes()
        copy = folder / path.name.removesuffix(".gz")
        copy.write_bytes(gzip.decompress(data) if path.suffix == ".gz" else data)
        return copy

    return DesignFiles(
        def_file=unpacked(next(shared("designs", design).glob("*.def*"))),
        lef=tuple(map(unpacked, sorted(pdk.glob("*lef*"), key=lambda path: path.stat().st_size))),
        gds=tuple(sorted(pdk.glob("*.gds*"))),
        layer_map=next(pdk.glob("*.lyt*")),
        layer_styles=next(pdk.glob("*.lyp*")),
    )


@pytest.mark.parametrize("name", ["nangate45/gcd", "asap7/element", "gf180mcu/mgmt_protect", "sky130hd/bus_rep_south"])
def test_real_designs(name, tmp_path):
    files = real_files(name, tmp_path)
    design = read_def(files.def_file, list(files.lef)).design
    layout, _ = written(files, tmp_path, design=design)
    foundry = db.Layout()
    for path in files.gds:
        foundry.read(str(path))
    for master in design.instances.masters:
        cell = layout.cell(master.name)
        for layer in foundry.layer_indexes():
            expected = region(foundry.cell(master.name), [layer], layout.dbu)
            assert (region(cell, [layout.layer(foundry.get_info(layer))], layout.dbu) ^ expected).is_empty()
    for master in design.instances.masters:
        layout.cell(master.name).clear()
    layer_map = read_layer_map(files.layer_map)
    numbers = {layer.name: layer_map.metal(layer.name) for layer in design.tech.layers}
    assert_same_metal(layout, klayout_reading(files, layout.dbu, with_cells=False), numbers)
