"""The sign-off sample with all the views that LibreLane leaves. KLayout streams it out, so no GDS here is ours."""

import json
import re
import shutil

import klayout.db as db
from support import SAMPLES

NAME = "signoff_block"
CORNERS = ("max_ss_100C_1v08", "nom_tt_025C_1v20", "min_ff_n40C_1v32")
LAYERS = {"M1": 1, "V1": 2, "M2": 3, "V2": 4, "M3": 5, "V3": 6, "M4": 7, "V4": 8, "M5": 9}
METALS = [name for name in LAYERS if name.startswith("M")]
PIN, FILL, LABEL = 2, 22, 25  # datatypes
MAP = "".join(f"{name} NET,SPNET,VIA,PIN,LEFPIN,LEFOBS {number} 0\n" for name, number in LAYERS.items())
MAP += "".join(f"{name} PIN {LAYERS[name]} {PIN}\n{name} FILL {LAYERS[name]} {FILL}\n" for name in METALS)
MAP += "".join(f"NAME {name}/PIN {LAYERS[name]} {LABEL}\n" for name in METALS) + "DIEAREA ALL 99 0\n"
METRICS = {"design__io": 13, "design__core__area": 23040.0, "design__instance__count": 500, "route__drc_errors": 0}


def finished_run(project):
    """Makes `project/pdk` and `project/runs/first/final`, and returns the latter."""
    final = project / "runs/first/final"
    shutil.copytree(SAMPLES / NAME / "pdk", project / "pdk")
    shutil.copytree(SAMPLES / NAME / "final", final)
    write(project / "config.json", json.dumps({"DESIGN_NAME": NAME}))
    write(project / "pdk/libs.tech/klayout/tech/sample.map", MAP)
    write_gds(cell_library(project / "pdk"), project / "pdk/libs.ref/sample_sc/gds/sample_sc.gds")

    layout = streamed_out(final / f"def/{NAME}.def", project / "pdk")
    write_gds(layout, final / f"klayout_gds/{NAME}.klayout.gds")
    write_gds(in_strips(layout), final / f"gds/{NAME}.gds")
    write(final / f"lef/{NAME}.lef", abstract(final / f"def/{NAME}.def", project / "pdk"))
    write(final / f"nl/{NAME}.nl.v", without_supplies((final / f"pnl/{NAME}.pnl.v").read_text()))
    write(final / "metrics.json", json.dumps(METRICS))
    write(final / "metrics.csv", "Metric,Value\n" + "".join(f"{name},{value}\n" for name, value in METRICS.items()))
    for corner in CORNERS:
        write(final / f"sdf/{corner}/{NAME}__{corner}.sdf", "(DELAYFILE)\n")
        write(final / f"lib/{corner}/{NAME}__{corner}.lib", f"library ({NAME}) {{\n}}\n")
    for name in (f"mag/{NAME}.mag", f"spice/{NAME}.spice", f"vh/{NAME}.vh", "commit_id.json", "timing.rpt"):
        write(final / name, "{}\n")
    return final


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def write_gds(layout, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    layout.write(str(path))


def read_gds(path):
    layout = db.Layout()
    layout.read(str(path))
    return layout


def _read_with_lefs(path, pdk, lefs):
    options = db.LoadLayoutOptions()
    config = options.lefdef_config
    config.lef_files = [str(lef) for lef in lefs]
    config.read_lef_with_def = False
    config.macro_resolution_mode = 1
    config.map_file = str(pdk / "libs.tech/klayout/tech/sample.map")
    config.instance_property_name = 1
    options.lefdef_config = config
    options.warn_level = 0
    layout = db.Layout()
    layout.read(str(path), options)
    return layout


def _lefs(pdk):
    return [next(pdk.rglob("*.tlef")), next(pdk.rglob("*.lef"))]


def cell_library(pdk):
    technology, cells = _lefs(pdk)
    return _read_with_lefs(cells, pdk, [technology])


def streamed_out(def_file, pdk):
    """With paths, and a cell for each via."""
    layout = _read_with_lefs(def_file, pdk, _lefs(pdk))
    for cell in layout.top_cells():
        if cell.name != NAME:
            cell.prune_cell()
    return layout


def in_strips(layout):
    """As magic writes it: no via cells, and each layer merged and then cut into horizontal strips."""
    top = layout.cell(NAME)
    for instance in [it for it in top.each_inst() if it.cell.name.startswith("VIA_")]:
        instance.flatten()
    layout.delete_cells([cell.cell_index() for cell in layout.top_cells() if cell.name != NAME])
    for layer in layout.layer_indexes():
        strips = db.Region(top.shapes(layer)).merged().decompose_trapezoids(db.Polygon.TD_simple)
        top.shapes(layer).clear(db.Shapes.SAll & ~db.Shapes.STexts)
        top.shapes(layer).insert(strips)
    return layout


def region(layout, number, datatype=0):
    """Flat, in nanometres."""
    shapes = layout.cell(NAME).begin_shapes_rec(layout.layer(number, datatype))
    return db.Region(shapes).transformed(db.ICplxTrans(layout.dbu / 0.001)).merged()


def differing_layers(first, second):
    layers = {(info.layer, info.datatype) for layout in (first, second) for info in layout.layer_infos()}
    return sorted(layer for layer in layers if not (region(first, *layer) ^ region(second, *layer)).is_empty())


def port_figures(def_file, pdk):
    """By port: the gate area and the diffusion area on its net, summed from the texts."""
    text = def_file.read_text()
    stated = {}
    for master, body in re.findall(r"(?s)MACRO (\w+)(.*?)END \1\n", _lefs(pdk)[1].read_text()):
        for pin, statements in re.findall(r"(?s)PIN (\w+)(.*?)END \1\n", body):
            areas = [re.search(rf"ANTENNA{kind}AREA (\S+)", statements) for kind in ("GATE", "DIFF")]
            stated[master, pin] = [float(area[1]) if area else 0.0 for area in areas]
    masters = dict(re.findall(r"- (\S+) (\w+)", text[text.index("COMPONENTS") : text.index("END COMPONENTS")]))
    figures = {}
    for net in text[text.index("\nNETS") : text.index("END NETS")].split(";"):
        pins = re.findall(r"\( (\S+) (\S+) \)", net.partition("+")[0])
        areas = [stated[masters[instance], pin] for instance, pin in pins if instance != "PIN"]
        sums = tuple(round(sum(area[kind] for area in areas), 6) for kind in (0, 1))
        figures |= {pin: sums for instance, pin in pins if instance == "PIN"}
    return figures


def abstract(def_file, pdk):
    """Its obstructions are exactly the metal, so that any new wire sticks out."""
    lines = ["VERSION 5.7 ;", f"MACRO {NAME}", "  CLASS BLOCK ;", "  SIZE 1203.200 BY 22.400 ;"]
    places = re.findall(r"- (\S+) \+ NET[^;]*LAYER M3[^;]*PLACED \( (\d+) (\d+)", def_file.read_text())
    figures = port_figures(def_file, pdk)
    for name, x, y in places:
        lines.append(f"  PIN {name}")
        lines += [f"    ANTENNA{kind}AREA {um2:.6f} ;" for kind, um2 in zip(("GATE", "DIFF"), figures[name]) if um2]
        box = db.Box(-200, -80, 200, 80).moved(int(x), int(y))
        lines += ["    PORT", "      LAYER M3 ;", _rect(box), "    END", f"  END {name}"]
    lines.append("  OBS")
    layout = streamed_out(def_file, pdk)
    for name in METALS:
        if boxes := [it.bbox() for it in region(layout, LAYERS[name]).decompose_trapezoids().each()]:
            lines += [f"      LAYER {name} ;", *map(_rect, boxes)]
    return "\n".join([*lines, "  END", f"END {NAME}", "END LIBRARY", ""])


def _rect(box):
    return "        RECT " + " ".join(f"{it / 1000:.3f}" for it in (box.left, box.bottom, box.right, box.top)) + " ;"


def without_supplies(netlist):
    netlist = re.sub(r"(, )?\.V(DD|SS)\(V(DD|SS)\)|, V(DD|SS)\b|  inout V(DD|SS);\n", "", netlist)
    return netlist.replace("(, ", "(")
