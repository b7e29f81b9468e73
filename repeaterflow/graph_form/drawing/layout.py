"""The GDS of a design in the graph form: its wires, a drawn cell per repeater, and stubs from the wires to the pins."""

from __future__ import annotations

import re
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import gdstk

from repeaterflow.errors import some_of
from repeaterflow.formats.gds.layer_styles import write_lyp
from repeaterflow.graph_form.drawing import buffer_cell
from repeaterflow.graph_form.drawing.arrangement import Arrangement, arranged
from repeaterflow.graph_form.drawing.buffer_cell import DrawnCell
from repeaterflow.graph_form.drawing.grid import Point
from repeaterflow.graph_form.drawing.sketch import NM_PER_UM, Master, Sketch, drawn_cell
from repeaterflow.model.graph_tech import Tech
from repeaterflow.progress import Progress

if TYPE_CHECKING:
    import networkx as nx

Box = tuple[float, float, float, float]
FIXED_LAYERS = buffer_cell.GDS_LAYERS | {
    "pin via": 8,
    "lower stub": 9,
    "stub via": 10,
    "upper stub": 11,
    "unrouted": 18,
    "repeaters": 19,
}
FIRST_WIRE_LAYER = 20  # wire layer i is 20 + 2i, and its via to the upper stub layer is the next
NAMED_IN_A_WARNING = 5


class Drawn(NamedTuple):
    boxes_um: dict[str, Box]  # by repeater
    warnings: list[str]
    drivers_um: dict[str, tuple[float, float]]  # of the nets that are drawn apart
    extent_um: Box


def gds_layers(tech: Tech) -> dict[str, int]:
    """The GDS layer of each drawn layer, bottom first. All have datatype 0."""
    layers = dict(FIXED_LAYERS)
    for index, layer in enumerate(tech.layers):
        layers |= {f"wire {layer}": FIRST_WIRE_LAYER + 2 * index, f"via {layer}": FIRST_WIRE_LAYER + 2 * index + 1}
    return layers


def write_graph_layout(
    nets: dict[str, nx.Graph], tech: Tech, out_dir: Path, name: str, jobs: int | None, progress: Progress
) -> Drawn:
    """Writes NAME.gds and NAME.lyp."""
    arrangement, drawing = arranged(nets, next(iter(tech.layers)), jobs, progress), Drawing(name, gds_layers(tech))
    progress.stage("Writing the layout", len(nets))
    for net, sketch in arrangement.sketches.items():
        drawing.add(sketch, arrangement.shifts_nm.get(net, (0, 0)))
        progress.advance()
    drawing.library.write_gds(out_dir / f"{name}.gds", timestamp=datetime(2000, 1, 1))
    write_lyp(out_dir / f"{name}.lyp", [(label, layer, 0) for label, layer in drawing.layers.items()])
    drivers_um = {net: _um(arrangement.sketches[net].driver, shift) for net, shift in arrangement.shifts_nm.items()}
    low, high = drawing.top.bounding_box() or ((0.0, 0.0), (0.0, 0.0))
    return Drawn(drawing.boxes, _warnings(arrangement), drivers_um, (*low, *high))


def _um(point_nm: Point, shift_nm: Point) -> tuple[float, float]:
    return (point_nm[0] + shift_nm[0]) / NM_PER_UM, (point_nm[1] + shift_nm[1]) / NM_PER_UM


def _warnings(arrangement: Arrangement) -> list[str]:
    spread, unchanged = set(arrangement.spread), "; the graphs and delays are not affected"
    cases = {
        "on top of other nets, so drawn apart in the GDS, above the rest" + unchanged: [
            name for name in arrangement.shifts_nm if name not in spread
        ],
        "too crowded to draw to scale, so drawn apart in the GDS, as a tree diagram" + unchanged: arrangement.spread,
        f"open in the GDS, where layer {FIXED_LAYERS['unrouted']} shows a stub that found no way": [
            name for name, sketch in arrangement.sketches.items() if sketch.is_open
        ],
    }
    return [f"{_counted(names)} {text}" for text, names in cases.items() if names]


def _counted(names: list[str]) -> str:
    listed = some_of(names, NAMED_IN_A_WARNING)
    return f"{len(names):,} nets ({listed}) are" if len(names) > 1 else f"net {listed} is"


def gds_cell(name: str, drawn: DrawnCell) -> gdstk.Cell:
    cell = gdstk.Cell(name)
    cell.add(*(_rectangle(FIXED_LAYERS[layer], *rect) for layer, rect in drawn.shapes))
    for pin, (x, y) in drawn.pins.items():
        cell.add(gdstk.Label(pin, (x / NM_PER_UM, y / NM_PER_UM), layer=FIXED_LAYERS["cell metal"]))
    return cell


class Drawing:
    """The GDS library as it grows."""

    def __init__(self, name: str, layers: dict[str, int]) -> None:
        self.layers = layers
        self.cell_names: set[str] = set()
        self.library = gdstk.Library(_gds_name(name))
        self.top = self.library.new_cell(self._unused_name(name))
        self.masters: dict[Master, gdstk.Cell] = {}
        self.boxes: dict[str, Box] = {}

    def add(self, sketch: Sketch, shift_nm: Point) -> None:
        outline = self.layers["repeaters"]
        for name, master, (x1, y1, x2, y2) in sketch.cells:
            low, high = _um((x1, y1), shift_nm), _um((x2, y2), shift_nm)
            self.top.add(gdstk.Reference(self._cell(master), low), gdstk.rectangle(low, high, outline))
            self.top.add(gdstk.Label(name, low, layer=outline))
            self.boxes[name] = (*low, *high)
        for layer, (x1, y1, x2, y2) in sketch.shapes:
            self.top.add(gdstk.rectangle(_um((x1, y1), shift_nm), _um((x2, y2), shift_nm), self.layers[layer]))
        for text, layer, point in sketch.labels:
            self.top.add(gdstk.Label(text, _um(point, shift_nm), layer=self.layers[layer]))

    def _cell(self, master: Master) -> gdstk.Cell:
        if master not in self.masters:
            self.masters[master] = gds_cell(self._unused_name(master.cell), drawn_cell(master))
            self.library.add(self.masters[master])
        return self.masters[master]

    def _unused_name(self, wanted: str) -> str:
        name = _gds_name(wanted)
        while name in self.cell_names:
            name += f"_{len(self.cell_names)}"
        self.cell_names.add(name)
        return name


def _gds_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_$]", "_", text)[:200] or "design"


def _rectangle(layer: int, x1: int, y1: int, x2: int, y2: int) -> gdstk.Polygon:
    return gdstk.rectangle((x1 / NM_PER_UM, y1 / NM_PER_UM), (x2 / NM_PER_UM, y2 / NM_PER_UM), layer)
