"""Draws docs/island.svg from a run on the top-level sample: python scripts/make_island_picture.py"""

import tempfile
from pathlib import Path

import klayout.db as db

import repeaterflow

ROOT = Path(__file__).resolve().parent.parent
SAMPLE = ROOT / "sample_designs" / "top_level"
FEW = [f"data[{bit}]" for bit in range(5)]
SCALE, MARGIN_UM, ABOVE_UM, LEGEND = 16, 3, 7, 34
COLOURS = {"M1": "#3b6fd4", "M2": "#e08a1e", "M3": "#2f9e5b", "M4": "#b05ad0"}
BODIES = {"repeater": "#ffe9a8", "tap": "#f2a0a0", "filler": "#e4e4e4"}


def read(path: Path) -> db.Layout:
    options, layout = db.LoadLayoutOptions(), db.Layout()
    config = options.lefdef_config
    config.lef_files = [
        str(lef) for lef in (SAMPLE / "pdk/technology.lef", SAMPLE / "pdk/cells.lef", *SAMPLE.glob("lef/*"))
    ]
    config.read_lef_with_def, config.macro_resolution_mode, config.dbu = False, 1, 0.001
    options.lefdef_config = config
    layout.read(str(path), options)
    return layout


def picture(layout: db.Layout, view: db.DBox) -> str:
    top, layers = layout.cell("top_level"), {layout.get_info(at).name: at for at in layout.layer_indexes()}
    width, height = view.width() * SCALE, view.height() * SCALE

    def rect(box: db.DBox, style: str) -> str:
        box &= view
        x, y = (box.left - view.left) * SCALE, (view.top - box.top) * SCALE
        size = f'width="{box.width() * SCALE:.1f}" height="{box.height() * SCALE:.1f}"'
        return f'<rect x="{x:.1f}" y="{y:.1f}" {size} {style}/>'

    parts = ['<rect width="100%" height="100%" fill="white"/>']
    for cell in top.each_overlapping_inst(view):
        name = cell.cell.name
        if not name.startswith("VIA"):
            kind = "tap" if name == "TAP" else "filler" if name.startswith("FILL") else "repeater"
            box = cell.cell.dbbox(layers["OUTLINE"]).transformed(cell.dtrans)
            parts.append(rect(box, f'fill="{BODIES[kind]}" stroke="#777" stroke-width="0.6"'))
    fills = {metal: f'fill="{colour}" opacity="{0.25 if metal == "M4" else 0.8}"' for metal, colour in COLOURS.items()}
    for layer, style in (fills | dict.fromkeys(("V1", "V2", "V3"), 'fill="black"')).items():
        for found in top.begin_shapes_rec_overlapping(layers[layer], view):
            polygon = found.shape().polygon.transformed(found.trans())
            parts += [rect(part.bbox().to_dtype(layout.dbu), style) for part in polygon.decompose_trapezoids()]
    legend = BODIES | {
        "M1: rails": COLOURS["M1"],
        "M2: stubs": COLOURS["M2"],
        "M3: bus": COLOURS["M3"],
        "M4: straps": "#ebd6f3",
    }
    for at, (label, colour) in enumerate(legend.items()):
        parts.append(f'<rect x="{12 + 110 * at}" y="{height + 10:.0f}" width="14" height="14" fill="{colour}"/>')
        parts.append(f'<text x="{32 + 110 * at}" y="{height + 22:.0f}">{label}</text>')
    head = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:.0f} {height + LEGEND:.0f}"'
    return "\n".join([f'{head} font-family="sans-serif" font-size="13">', *dict.fromkeys(parts), "</svg>", ""])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "out"
        report = repeaterflow.run(SAMPLE, islands=True, black_box="controller", goal="limits", net=FEW, output=out)
        x1, y1, _, y2 = next(edit.box_um for edit in report.edits if edit.kind == "island built")
        view = db.DBox(x1 - MARGIN_UM, y1 - MARGIN_UM, x1 + 46, y2 + ABOVE_UM)
        (ROOT / "docs" / "island.svg").write_text(picture(read(out / "top_level.def"), view))
