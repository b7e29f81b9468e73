"""The LEF and DEF readers and the DEF writer on the real designs, against KLayout's reading of the same files."""

import gzip
from collections import defaultdict
from functools import cache

import klayout.db as kdb
import numpy as np
import pytest
from netlists import write_def
from support import shared

from repeaterflow.formats.def_.reader import read_def
from repeaterflow.formats.lef.reader import read_lef
from repeaterflow.formats.lef.shapes import moved
from repeaterflow.model.change import Changes, NetChange, Piece
from repeaterflow.model.design import PATCH, VIA_AT, WIRE, oriented, placed_shapes
from repeaterflow.model.technology import Enclosure, EndKeepout, EndOfLine, SpacingStep

DESIGNS = [
    "asap7/element",
    "gf180mcu/mgmt_protect",
    "ihp-sg13g2/lut4ab",
    "nangate45/gcd",
    "nangate45/ibex_innovus",
    "sky130hd/bus_rep_south",
]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A design's DEF and its LEFs, the technology first, unpacked for KLayout."""
    folder = tmp_path_factory.mktemp("unpacked")

    def unpacked(path):
        if path.suffix != ".gz":
            return path
        target = folder / f"{path.parent.name}_{path.stem}"
        target.write_bytes(gzip.decompress(path.read_bytes()))
        return target

    @cache
    def find(name):
        [layout] = shared("designs", name).glob("*.def*")
        return unpacked(layout), [unpacked(path) for path in lefs_of(name.split("/")[0])]

    return find


def lefs_of(technology):
    return sorted(
        shared("pdk", technology).glob("*lef*"), key=lambda path: "tech" not in path.name and ".tlef" not in path.name
    )


def our_boxes(design):
    """The shapes of the wires and ports, and the rows of the vias."""
    shapes = [shape for port in design.ports.values() for shape in port.shapes]
    rows = np.concatenate([design.wiring, design.special_wiring, design.fills])
    for _, kind, layer, x1, y1, x2, y2, width, ext1, ext2, _, _ in rows[rows[:, 1] != VIA_AT].tolist():
        if kind == PATCH:
            shapes.append((layer, x1, y1, x2, y2))
        elif kind == WIRE:
            if (x1, y1) > (x2, y2):
                x1, y1, x2, y2, ext1, ext2 = x2, y2, x1, y1, ext2, ext1
            half = width // 2
            along_x = (layer, x1 - ext1, y1 - half, x2 + ext2, y2 + half)
            shapes.append(along_x if y1 == y2 else (layer, x1 - half, y1 - ext1, x2 + half, y2 + ext2))
    return shapes, rows[rows[:, 1] == VIA_AT].tolist()


def klayout_reading(path, lefs, dbu_per_um):
    options = kdb.LoadLayoutOptions()
    config = options.lefdef_config
    config.lef_files, config.read_lef_with_def, config.dbu = [str(lef) for lef in lefs], False, 1 / dbu_per_um
    config.macro_resolution_mode, config.instance_property_name = 1, "name"
    config.produce_labels = config.produce_lef_labels = config.produce_blockages = False
    layout = kdb.Layout()
    layout.read(str(path), options)
    for cell in layout.cells("*_DEF_FILL"):
        [parent] = cell.each_parent_inst()
        parent.child_inst().flatten()
    return layout


def assert_same_shapes(ours, cell, design):
    layout, by_layer = cell.layout(), defaultdict(set)
    for layer, *rect in ours:
        by_layer[layer].add(tuple(rect))
    for index, layer in enumerate(design.tech.layers):
        theirs, mine = kdb.Region(), kdb.Region()
        for number in layout.layer_indexes():
            if layout.get_info(number).name.split(".")[0] == layer.name:
                theirs.insert(cell.shapes(number) if cell.name == design.name else cell.begin_shapes_rec(number))
        for rect in by_layer[index]:
            mine.insert(kdb.Box(*rect))
        difference = mine ^ theirs
        assert difference.is_empty(), f"{cell.name} {layer.name}: {difference.to_s(4)}"


def assert_reads_as_klayout_does(path, lefs):
    design = read_def(path, lefs[::-1]).design
    layout = klayout_reading(path, lefs, design.tech.dbu_per_um)
    top, instances = layout.cell(design.name), design.instances
    shapes, via_rows = our_boxes(design)
    assert_same_shapes(shapes, top, design)
    their_vias, checked, placed = set(), set(), 0
    via_cells, via_names = {}, {via.name for via in design.tech.vias}
    for instance in top.each_inst():
        cell, name = instance.cell, instance.property("name")
        if name is None:
            via = cell.name.removeprefix("VIA_")
            via = via if via in via_names else via.rsplit("_", 3)[0]  # KLayout appends the masks
            via_cells[via] = cell
            their_vias |= {(via, at.disp.x, at.disp.y, at.rot) for at in instance.cell_inst.each_trans()}
            continue
        index, placed = instances.index[name.replace("\\", "")], placed + 1
        macro, trans = instances.masters[instances.master[index]], instance.trans
        dx, dy = macro.origin  # KLayout keeps it in the placement, not in the shapes
        place = int(instances.x[index]), int(instances.y[index]), int(instances.orient[index])
        [(_, *probe)] = placed_shapes([(0, 1, 2, 4, 8)], macro, *place)
        assert (macro.name, kdb.Box(*probe)) == (cell.name, trans * kdb.Box(1, 2, 4, 8).moved(-dx, -dy))
        if macro.name not in checked:
            checked.add(macro.name)
            assert_same_shapes(
                moved(macro.obstructions + [s for pin in macro.pins.values() for s in pin.shapes], -dx, -dy),
                cell,
                design,
            )
    assert placed == (instances.orient >= 0).sum()
    images = [kdb.Trans(turn % 4, turn > 3, 0, 0) * kdb.Box(1, 2, 4, 8) for turn in range(8)]
    turns = [images.index(kdb.Box(*oriented((1, 2, 4, 8), orient))) for orient in range(8)]
    vias = design.tech.vias
    assert their_vias == {(vias[row[10]].name, row[3], row[4], turns[row[7]]) for row in via_rows}
    for via in {row[10] for row in via_rows}:
        assert_same_shapes(vias[via].shapes, via_cells[vias[via].name], design)


@pytest.mark.parametrize("name", DESIGNS)
def test_geometry_is_klayouts(files, name):
    assert_reads_as_klayout_does(*files(name))


@pytest.mark.parametrize("name", DESIGNS)
def test_rewritten_nets_read_back_the_same(files, name, tmp_path):
    path, lefs = files(name)
    before = read_def(path, lefs)
    design = before.design
    assert write_def(before, Changes()) == before.text
    nets = list(enumerate(design.nets))[:: 1 + len(design.nets) // 3000]
    changes = Changes([NetChange(i, [Piece(net.name, net.pins, design.wiring_of(i))], []) for i, net in nets])
    (tmp_path / "out.def").write_text(write_def(before, changes), "latin-1")
    after = read_def(tmp_path / "out.def", lefs).design
    assert after.nets == design.nets
    assert np.array_equal(after.wiring, design.wiring)


def test_supplies_under_nets_take_their_use_from_the_special_nets(files):
    design = read_def(*files("nangate45/ibex_innovus")).design
    assert {net.name: net.use for net in design.nets if net.use in ("POWER", "GROUND")} == {
        "VDD": "POWER",
        "VSS": "GROUND",
    }


def layers_of(technology):
    tech = read_lef(lefs_of(technology))
    return {layer.name: layer for layer in tech.layers}, tech


def test_asap7_rules():
    layers, tech = layers_of("asap7")
    assert layers["M2"].end_of_line == [EndOfLine(18, 25, 20, 31, 25, 20)]
    assert layers["M4"].end_keepouts == [EndKeepout(25, 48, 24, 48, True)]
    assert (layers["M4"].corner_spacing, layers["M4"].corner_only_within) == (40, 48)
    assert (layers["M4"].spacing, layers["M4"].spacing_steps) == (24, [SpacingStep(25, -1, 72)])
    assert (layers["M2"].min_size, layers["M2"].min_area, layers["M2"].pitch) == ((18, 37), 666, (45, 36))
    assert layers["M3"].rect_only and layers["M3"].on_track_only
    assert (layers["V3"].width, layers["V3"].spacing, layers["M8"].min_step) == (18, 34, 40)
    assert {"M5: DENSITY", "M2: LEF58_WIDTHTABLE"} <= set(tech.unenforced)


def test_rules_of_the_other_technologies():
    layers, _ = layers_of("gf180mcu")
    assert layers["Metal2"].spacing_steps == [SpacingStep(20009, -1, 600)]
    assert (layers["Via1"].end_enclosure, layers["Metal2"].antenna.gate_plus_diff) == ((680, 120), 2)
    layers, tech = layers_of("ihp-sg13g2")
    assert layers["Metal2"].spacing_steps == [SpacingStep(390, 1000, 240), SpacingStep(10000, 10000, 600)]
    assert (layers["Via1"].adjacent_cuts, layers["Metal1"].min_cuts) == ((290, 3, 311), [(2, 1400)])
    assert next(via for via in tech.vias if via.name == "Via1_XX").resistance_ohm == 20
    layers, tech = layers_of("sky130hd")
    assert layers["mcon"].enclosures == [Enclosure(True, False, 0, 0), Enclosure(False, True, 30, 60)]
    assert layers["met1"].antenna.diff_side_ratio[-1] == (22.5, 11600)
    assert layers["met1"].edge_capacitance_ff_per_um == pytest.approx(0.040567)
    assert tech.macros["sky130_fd_sc_hd__buf_1"].pins["A"].gate_area_um2 == 0.1965
