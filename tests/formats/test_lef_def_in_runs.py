"""Statements that bear on new metal, judged on what a run writes."""

import re

import gdstk
import numpy as np
import pytest
from edited_block import DEF, LEF, TECH_LEF, buffered, edited, entry, sub, swap

import repeaterflow as rf
from repeaterflow.drc.shapes import Metal
from repeaterflow.formats.def_.reader import read_def
from repeaterflow.model.design import KIND, VIA_AT, X1, Y1, placed_shapes

STRONG_DIODE = sub(LEF, r"(?s)(MACRO DIODE.*?ANTENNADIFFAREA )[\d.]+", r"\g<1>10")
REQUEST = "- request + NET request"


def run(tmp_path, *edits, **settings):
    folder = edited(tmp_path / "in", *edits)
    report = rf.run(folder, output=tmp_path / "out", jobs=1, **settings)
    return report, read_def(tmp_path / "out" / DEF, [folder / TECH_LEF, folder / LEF]).design


def diode_is_with_the_port(design):
    return any(pin[0] == "far_diode" for net in design.nets if net.name == "request" for pin in net.pins)


def test_a_port_keeps_its_diode_even_without_metal_beyond_it(tmp_path):
    assert diode_is_with_the_port(run(tmp_path, STRONG_DIODE)[1])


@pytest.mark.parametrize(
    "edits",
    [
        [swap(DEF, REQUEST, f"{REQUEST} + ANTENNAPINPARTIALMETALAREA 600000000")],
        [swap(DEF, REQUEST, f"{REQUEST} + ANTENNAPINPARTIALMETALSIDEAREA 6000000000"),
         sub(TECH_LEF, r"^END M\d", r"ANTENNADIFFSIDEAREARATIO PWL ( ( 0 2000 ) ( 10 90000 ) ) ;\n\g<0>")],
    ],
    ids=["metal", "sides"],
)  # fmt: skip
def test_no_gate_is_left_alone_with_the_metal_beyond_a_port(tmp_path, edits):
    _, design = run(tmp_path, STRONG_DIODE, *edits)
    assert diode_is_with_the_port(design)


@pytest.mark.parametrize(
    "statement",
    [
        "ANTENNAPARTIALMETALAREA 900 LAYER M1 ;",
        "ANTENNAPARTIALCUTAREA 90 LAYER V1 ;",
        "ANTENNAMAXAREACAR 4999.99 LAYER M1 ;",
    ],
)
def test_what_lies_behind_a_repeaters_pin_counts(tmp_path, statement):
    behind = sub(LEF, r"(?s)(MACRO (?:BUF|INV)_X\d+\n.*?)ANTENNAGATEAREA", rf"\1{statement} ANTENNAGATEAREA")
    cumulative = sub(TECH_LEF, r"^END M\d", r"ANTENNACUMAREARATIO 5000 ;\n\g<0>")
    report, _ = run(tmp_path, behind, cumulative)
    assert not buffered(report) and "antenna" in entry(report, "grant").reason


def test_gates_of_another_oxide_have_its_limits(tmp_path):
    second = sub(LEF, r"(?s)(MACRO (?:BUF|INV)_X\d+\n.*?)ANTENNAGATEAREA", r"\1ANTENNAMODEL OXIDE2 ; ANTENNAGATEAREA")
    limit = swap(TECH_LEF, "END V1", "ANTENNAMODEL OXIDE2 ; ANTENNAAREARATIO 0.001 ;\nEND V1")
    report, _ = run(tmp_path, second, limit)
    assert not buffered(report) and "antenna" in entry(report, "grant").reason


def test_no_new_via_stands_on_another_beyond_the_limit(tmp_path):
    def stacks(design):
        vias = design.wiring[design.wiring[:, KIND] == VIA_AT]
        places, counts = np.unique(vias[:, [X1, Y1]], axis=0, return_counts=True)
        return set(map(tuple, places[counts > 1].tolist()))

    _, free = run(tmp_path / "free")
    _, limited = run(tmp_path / "limited", swap(TECH_LEF, "END LIBRARY", "MAXVIASTACK 1 ;\nEND LIBRARY"))
    folder = tmp_path / "free" / "in"
    old = stacks(read_def(folder / DEF, [folder / TECH_LEF, folder / LEF]).design)
    assert stacks(free) - old and not stacks(limited) - old


def test_metal_keeps_the_spacing_that_a_repeaters_obstruction_states(tmp_path):
    keep_out = (
        "  OBS\n    LAYER M4 SPACING 0.3 ;\n RECT 0 0 0.1 0.1 ;\n LAYER M2 SPACING 0.5 ;\n RECT 0 0 0.1 0.1 ;\n  END\n"
    )
    report, design = run(tmp_path, sub(LEF, r"^END (BUF|INV)_X\d+", keep_out + r"\g<0>"))
    metal, cells = Metal(design), design.instances
    shapes = np.array([shape[1:] for row in design.wiring.tolist() for shape in metal.of(row) if shape[0] == 2])
    assert buffered(report)
    for index in (index for name, index in cells.index.items() if re.match("rf_rep", name)):
        macro = cells.masters[cells.master[index]]
        place = int(cells.x[index]), int(cells.y[index]), int(cells.orient[index])
        [(_, *box)] = placed_shapes(macro.obstructions[-1:], macro, *place)
        gaps = np.maximum(np.maximum(shapes[:, :2] - box[2:], box[:2] - shapes[:, 2:]), 0)
        assert np.hypot(*gaps.T).min() >= 500


def test_a_rule_that_cannot_be_kept_is_in_the_report_and_no_route_is_the_way_out(tmp_path):
    rule = swap(TECH_LEF, "END M3", 'PROPERTY LEF58_SPANLENGTHTABLE "SPANLENGTHTABLE 0.16 0.4 ;" ;\nEND M3')
    report, _ = run(tmp_path / "wired", rule)
    assert not buffered(report) and "SPANLENGTHTABLE" in " ".join(report.warnings)
    assert buffered(run(tmp_path / "unwired", rule, route=False)[0])


def test_the_gds_takes_the_foreign_cell_by_its_name_and_offset(tmp_path):
    folder = edited(tmp_path / "in", swap(LEF, "MACRO DIODE\n", "MACRO DIODE\n  FOREIGN drawn -1 4 ;\n"))
    library = gdstk.Library()
    library.new_cell("drawn").add(gdstk.rectangle((-1, 4), (-0.2, 7.2), layer=77))
    library.write_gds(folder / "cells.gds")
    rf.run(folder, output=tmp_path / "out", jobs=1)
    cells = read_def(folder / DEF, [folder / TECH_LEF, folder / LEF]).design.instances
    [drawn] = gdstk.read_gds(tmp_path / "out" / "routed_block.gds")["routed_block"].get_polygons(layer=77, datatype=0)
    diode = cells.index["far_diode"]
    assert drawn.bounding_box()[0] == pytest.approx((cells.x[diode] / 1000, cells.y[diode] / 1000))
