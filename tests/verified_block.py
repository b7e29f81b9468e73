"""The routed sample with a PDK of its own for `verify`: cell layouts with wells, a layer map, styles and a deck."""

import json
import re
import shutil

import gdstk
from click.testing import CliRunner
from support import SAMPLES

import repeaterflow as rf
from repeaterflow.cli import main

METALS = {"M1": 10, "V1": 11, "M2": 12, "V2": 13, "M3": 14, "V3": 15, "M4": 16}
NWELL, ACTIVE, P_IMPLANT, CONTACT = 1, 2, 3, 4
ROW_HEIGHT_UM = 3.2

DECK = """\
source($layout_file, $top)
report("sample rules", $markers)
deep
if $feol == "true"
  input(1, 0).width(0.8.um).output("NW.W", "n-well narrower than 0.8 um")
end
{10 => "M1", 12 => "M2", 14 => "M3", 16 => "M4"}.each do |number, name|
  input(number, 0).width(0.16.um).output("#{name}.W", "#{name} narrower than 0.16 um")
  input(number, 0).space(0.1.um).output("#{name}.S", "#{name} closer than 0.1 um")
end
"""


def cell_library():
    """Each cell has its LEF's metal, and an n-well in its upper half. Only the tap ties anything."""
    library = gdstk.Library("cells")
    lef = (SAMPLES / "routed_block" / "cells.lef").read_text()
    for name, body in re.findall(r"(?ms)^MACRO (\S+)(.*?)^END \1$", lef):
        cell = library.new_cell(name)
        width = float(re.search(r"SIZE (\S+)", body)[1])
        for layer, rects in re.findall(r"LAYER (\w+) ;((?:\s*RECT[^;]*;)+)", body):
            for rect in re.findall(r"RECT([^;]*);", rects):
                x1, y1, x2, y2 = map(float, rect.split())
                cell.add(gdstk.rectangle((x1, y1), (x2, y2), METALS[layer]))
        cell.add(gdstk.rectangle((-0.2, 1.6), (width + 0.2, 3.6), NWELL))
        if name == "TAP":
            for y in (0, ROW_HEIGHT_UM):
                cell.add(gdstk.rectangle((0.05, y - 0.15), (0.35, y + 0.15), ACTIVE))
                cell.add(gdstk.rectangle((0.12, y - 0.08), (0.28, y + 0.08), CONTACT))
            cell.add(gdstk.rectangle((0, -0.2), (0.4, 0.2), P_IMPLANT))
    return library


def write_pdk(folder):
    folder.mkdir(parents=True)
    cell_library().write_gds(folder / "cells.gds")
    lines = [f"{name} NET,SPNET,PIN,VIA,LEFPIN {number} 0\n" for name, number in METALS.items()]
    lines += [f"NAME {name}/PIN {number} 5\n" for name, number in METALS.items()]
    (folder / "sample.map").write_text("".join(lines))
    names = {"nwell.drawing": NWELL, "active.drawing": ACTIVE, "pplus.drawing": P_IMPLANT, "contact.drawing": CONTACT}
    styles = (f"<properties><name>{name}</name><source>{n}/0@1</source></properties>\n" for name, n in names.items())
    (folder / "sample.lyp").write_text(f"<layer-properties>\n{''.join(styles)}</layer-properties>\n")
    (folder / "sample.drc").write_text(DECK)
    return folder


def repaired(folder, design=SAMPLES / "routed_block", **settings):
    """Runs on a copy of `design` in `folder`, and returns the output directory."""
    shutil.copytree(design, folder / "design")
    rf.run(folder / "design", pdk=[write_pdk(folder / "pdk")], output=folder / "out", jobs=1, **settings)
    return folder / "out"


def invoke(*arguments):
    return CliRunner().invoke(main, ["verify", *map(str, arguments)], catch_exceptions=False)


def verified(out, *arguments):
    """The exit status, and each check's entry of the JSON report by its name."""
    result = invoke(out, "--json", "--jobs", 1, *arguments)
    report = json.loads(result.stdout)
    assert report["exit_status"] == result.exit_code
    return result.exit_code, {entry["check"]: entry for entry in report["checks"]}


def kinds(entry):
    return {fault["kind"] for fault in entry["faults"]}


def plant(path, *edits):
    """Each edit is a function of the GDS library and its top cell."""
    library = gdstk.read_gds(path)
    (top,) = library.top_level()
    for edit in edits:
        edit(library, top)
    library.write_gds(path)


def add(layer, x1, y1, x2, y2):
    return lambda _, top: top.add(gdstk.rectangle((x1, y1), (x2, y2), layer))


def erase(layer, x1, y1, x2, y2):
    def edit(_, top):
        shapes = [polygon for polygon in top.polygons if (polygon.layer, polygon.datatype) == (layer, 0)]
        top.remove(*shapes)
        top.add(*gdstk.boolean(shapes, gdstk.rectangle((x1, y1), (x2, y2)), "not", layer=layer))

    return edit


def covers(fault, x, y):
    return any(x1 <= x <= x2 and y1 <= y <= y2 for x1, y1, x2, y2 in fault["boxes_um"])
