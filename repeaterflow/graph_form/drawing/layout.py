"""The GDS of a design in the graph form: its wires, a drawn cell per repeater, and stubs from the wires to the pins."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from datetime import datetime
from itertools import groupby, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gdstk

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.gds.layer_styles import write_lyp
from repeaterflow.graph_form.drawing import buffer_cell
from repeaterflow.graph_form.drawing.buffer_cell import CONTACT, HALF_WIRE, HEIGHT, PIN_Y, PITCH, DrawnCell
from repeaterflow.graph_form.drawing.grid import LOWER, Point, Rows, Spot, StubGrid
from repeaterflow.graph_form.drawing.wiring import NetWiring, Wiring
from repeaterflow.graph_form.stages import is_repeater
from repeaterflow.model.graph_tech import Tech

if TYPE_CHECKING:
    import networkx as nx

Box = tuple[float, float, float, float]
NM_PER_UM = 1000
STUB_LAYERS = ("lower stub", "upper stub")
FIXED_LAYERS = buffer_cell.GDS_LAYERS | {
    "pin via": 8,
    "lower stub": 9,
    "stub via": 10,
    "upper stub": 11,
    "unrouted": 18,
    "repeaters": 19,
}
FIRST_WIRE_LAYER = 20  # wire layer i is 20 + 2i, and its via to the upper stub layer is the next
AREA_PER_UNIT_UM2 = PITCH * HEIGHT / buffer_cell.FINGER_UNITS / NM_PER_UM**2
MAX_COORDINATE_UM = 2e6  # GDS holds 32 bits of nm
MAX_DRAWN_WIDTH = 1e6


def gds_layers(tech: Tech) -> dict[str, int]:
    """The GDS layer of each drawn layer, bottom first. All have datatype 0."""
    layers = dict(FIXED_LAYERS)
    for index, layer in enumerate(tech.layers):
        layers |= {f"wire {layer}": FIRST_WIRE_LAYER + 2 * index, f"via {layer}": FIRST_WIRE_LAYER + 2 * index + 1}
    return layers


def write_graph_layout(nets: dict[str, nx.Graph], tech: Tech, out_dir: Path, name: str) -> dict[str, Box]:
    """Write NAME.gds and NAME.lyp, and return each repeater's box in um."""
    drawing, grid, wiring = Drawing(name, gds_layers(tech)), StubGrid(), Wiring()
    wirings = []
    for net_name, net in nets.items():
        points = {node: _grid_point(values, f"{net_name}/{node}") for node, values in net.nodes(data=True)}
        pins = {node: drawing.seat(node, net.nodes[node], points[node]) for node in net if is_repeater(net, node)}
        wirings.append(NetWiring(net_name, net, points, pins))
        wirings[-1].claim_pins(grid)
    for net_wiring in wirings:
        net_wiring.claim_nodes(grid)
    for net_wiring in wirings:
        net_wiring.add_to(wiring, grid, next(iter(tech.layers)))
    drawing.add_wiring(wiring)
    for start, goal, signal in sorted(wiring.joins, key=_span):
        drawing.add_stub(start, goal, grid.route(start, goal, signal))
    drawing.library.write_gds(out_dir / f"{name}.gds", timestamp=datetime(2000, 1, 1))
    write_lyp(out_dir / f"{name}.lyp", [(label, layer, 0) for label, layer in drawing.layers.items()])
    return drawing.boxes


def gds_cell(name: str, drawn: DrawnCell) -> gdstk.Cell:
    cell = gdstk.Cell(name)
    cell.add(*(_rectangle(FIXED_LAYERS[layer], *rect) for layer, rect in drawn.shapes))
    for pin, (x, y) in drawn.pins.items():
        cell.add(gdstk.Label(pin, (x / NM_PER_UM, y / NM_PER_UM), layer=FIXED_LAYERS["cell metal"]))
    return cell


class Drawing:
    """The GDS library as it grows. A point of the grid is at its multiple of PITCH, and so is each cell's pin."""

    def __init__(self, name: str, layers: dict[str, int]) -> None:
        self.layers = layers
        self.cell_names: set[str] = set()
        self.library = gdstk.Library(_gds_name(name))
        self.top = self.library.new_cell(self._unused_name(name))
        self.masters: dict[Hashable, tuple[gdstk.Cell, DrawnCell]] = {}
        self.rows = Rows(HEIGHT // PITCH)
        self.boxes: dict[str, Box] = {}

    def seat(self, node: Hashable, values: Mapping[str, Any], point: Point) -> tuple[Point, Point]:
        """Place a repeater's cell with its input near `point`, and return the points of its input and output."""
        master, drawn = self._master(values)
        column, row = self.rows.seat(point[0], point[1], drawn.width // PITCH)
        left, bottom = column * PITCH - drawn.pins["A"][0], row * PITCH - PIN_Y
        right, top = left + drawn.width, bottom + HEIGHT
        self.top.add(gdstk.Reference(master, (left / NM_PER_UM, bottom / NM_PER_UM)))
        self.top.add(_rectangle(self.layers["repeaters"], left, bottom, right, top))
        self.boxes[str(node)] = (left / NM_PER_UM, bottom / NM_PER_UM, right / NM_PER_UM, top / NM_PER_UM)
        self.top.add(gdstk.Label(str(node), self.boxes[str(node)][:2], layer=self.layers["repeaters"]))
        pins = (column, row), ((left + drawn.pins["Y"][0]) // PITCH, row)
        for pin in pins:
            self._add_box("pin via", pin, pin, CONTACT // 2)
            self._add_box(STUB_LAYERS[LOWER], pin, pin)
        return pins

    def add_wiring(self, wiring: Wiring) -> None:
        for layer, corners in wiring.wires:
            for start, end in pairwise(corners):
                self._add_box(f"wire {layer}", start, end)
        for layer, point in sorted(wiring.vias):
            self._add_box(f"via {layer}", point, point, CONTACT // 2)
            self._add_box("upper stub", point, point)
        for text, layer, point in wiring.ports:
            on = f"wire {layer}" if layer else "upper stub"
            self._add_box(on, point, point)
            origin = point[0] * PITCH / NM_PER_UM, point[1] * PITCH / NM_PER_UM
            self.top.add(gdstk.Label(text[:500], origin, layer=self.layers[on]))

    def add_stub(self, start: Spot, goal: Spot, way: list[Spot] | None) -> None:
        if way is None:  # shown as an open, on a layer of its own, rather than drawn as a short
            self._add_box("unrouted", start[:2], (goal[0], start[1]))
            self._add_box("unrouted", (goal[0], start[1]), goal[:2])
            return
        for _, run in groupby(pairwise(way), key=lambda pair: [b - a for a, b in zip(*pair)]):
            steps = list(run)
            first, last = steps[0][0], steps[-1][1]
            for layer in sorted({first[2], last[2]}):
                self._add_box(STUB_LAYERS[layer], first[:2], last[:2])
            if first[2] != last[2]:
                self._add_box("stub via", first[:2], first[:2], CONTACT // 2)

    def _add_box(self, layer: str, start: Point, end: Point, half: int = HALF_WIRE) -> None:
        (x1, x2), (y1, y2) = sorted((start[0], end[0])), sorted((start[1], end[1]))
        corners = x1 * PITCH - half, y1 * PITCH - half, x2 * PITCH + half, y2 * PITCH + half
        self.top.add(_rectangle(self.layers[layer], *corners))

    def _master(self, values: Mapping[str, Any]) -> tuple[gdstk.Cell, DrawnCell]:
        """A cell of a fixed library has no transistor sizes, so its transistors are drawn to fill about its area."""
        inverting = bool(values.get("inverting"))
        share = 1.0 if inverting else buffer_cell.BUFFER_TAPER / (buffer_cell.BUFFER_TAPER + 1)
        width = values.get("width") or share * values.get("area_um2", 0.0) / AREA_PER_UNIT_UM2
        key = values["cell"], inverting, width
        if key not in self.masters:
            if width > MAX_DRAWN_WIDTH:
                raise RepeaterFlowError(f"the cell {key[0]} is over {MAX_DRAWN_WIDTH:g} units wide; check its units")
            drawn = buffer_cell.draw_inverter(width) if inverting else buffer_cell.draw_buffer(width)
            self.masters[key] = gds_cell(self._unused_name(values["cell"]), drawn), drawn
            self.library.add(self.masters[key][0])
        return self.masters[key]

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


def _grid_point(values: Mapping[str, Any], label: str) -> Point:
    if max(abs(values["x"]), abs(values["y"])) > MAX_COORDINATE_UM:
        raise RepeaterFlowError(f"{label} lies beyond the {MAX_COORDINATE_UM:g} um that GDS holds; x and y are in um")
    return round(values["x"] * NM_PER_UM / PITCH), round(values["y"] * NM_PER_UM / PITCH)


def _span(join: tuple[Spot, Spot, Hashable]) -> int:
    start, goal, _ = join
    return abs(start[0] - goal[0]) + abs(start[1] - goal[1])
