"""The shapes of nets that are drawn together, as plain data: their cells, wires, vias and stubs."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.graph_form.drawing import buffer_cell
from repeaterflow.graph_form.drawing.buffer_cell import CONTACT, HALF_WIRE, HEIGHT, PIN_Y, PITCH, DrawnCell
from repeaterflow.graph_form.drawing.grid import LOWER, Point, Rows, Spot, StubGrid
from repeaterflow.graph_form.drawing.tracks import steps_between
from repeaterflow.graph_form.drawing.wiring import NetWiring, Wiring
from repeaterflow.model.technology import Rect

NM_PER_UM = 1000
STUB_LAYERS = ("lower stub", "upper stub")
AREA_PER_UNIT_UM2 = PITCH * HEIGHT / buffer_cell.FINGER_UNITS / NM_PER_UM**2
MAX_DRAWN_WIDTH = 1e6


class Master(NamedTuple):
    cell: str
    inverting: bool
    width: float  # in unit inverters


def master_of(values: Mapping[str, Any]) -> Master:
    """A cell of a fixed library has no transistor sizes, so its transistors are drawn to fill about its area."""
    inverting = bool(values.get("inverting"))
    share = 1.0 if inverting else buffer_cell.BUFFER_TAPER / (buffer_cell.BUFFER_TAPER + 1)
    width = values.get("width") or share * values.get("area_um2", 0.0) / AREA_PER_UNIT_UM2
    if width > MAX_DRAWN_WIDTH:
        raise RepeaterFlowError(f"the cell {values['cell']} is over {MAX_DRAWN_WIDTH:g} units wide; check its units")
    return Master(values["cell"], inverting, width)


@lru_cache(1024)
def drawn_cell(master: Master) -> DrawnCell:
    return (buffer_cell.draw_inverter if master.inverting else buffer_cell.draw_buffer)(master.width)


@dataclass
class Sketch:
    """One net, in nm. A point of the grid is at its multiple of PITCH, and so is each cell's pin."""

    driver: Point
    cells: list[tuple[str, Master, Rect]] = field(default_factory=list)  # with the instance's name
    shapes: list[tuple[str, Rect]] = field(default_factory=list)  # with the layer's name
    labels: list[tuple[str, str, Point]] = field(default_factory=list)  # text, layer, place
    is_open: bool = False  # a stub found no way

    def extent(self) -> Rect:
        x1, y1, x2, y2 = zip(*(item[-1] for item in (*self.cells, *self.shapes)), strict=True)
        return min(x1), min(y1), max(x2), max(y2)

    def seat(self, rows: Rows, node: Hashable, master: Master, point: Point) -> tuple[Point, Point]:
        """Place a repeater's cell with its input near `point`, and return the points of its input and output."""
        drawn = drawn_cell(master)
        column, row = rows.seat(point[0], point[1], drawn.width // PITCH)
        left, bottom = column * PITCH - drawn.pins["A"][0], row * PITCH - PIN_Y
        self.cells.append((str(node), master, (left, bottom, left + drawn.width, bottom + HEIGHT)))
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
            self.labels.append((text[:500], on, (point[0] * PITCH, point[1] * PITCH)))

    def add_stub(self, start: Spot, goal: Spot, way: list[Spot] | None) -> None:
        if way is None:  # shown as an open, on a layer of its own, rather than drawn as a short
            self._add_box("unrouted", start[:2], (goal[0], start[1]))
            self._add_box("unrouted", (goal[0], start[1]), goal[:2])
            self.is_open = True
            return
        for _, run in groupby(pairwise(way), key=_step):
            steps = list(run)
            first, last = steps[0][0], steps[-1][1]
            for layer in sorted({first[2], last[2]}):
                self._add_box(STUB_LAYERS[layer], first[:2], last[:2])
            if first[2] != last[2]:
                self._add_box("stub via", first[:2], first[:2], CONTACT // 2)

    def _add_box(self, layer: str, start: Point, end: Point, half: int = HALF_WIRE) -> None:
        (x1, x2), (y1, y2) = sorted((start[0], end[0])), sorted((start[1], end[1]))
        self.shapes.append((layer, (x1 * PITCH - half, y1 * PITCH - half, x2 * PITCH + half, y2 * PITCH + half)))


def _step(pair: tuple[Spot, Spot]) -> tuple[int, int]:
    return pair[1][0] - pair[0][0], pair[1][1] - pair[0][1]


def sketched(
    nets: list[NetWiring], advance: Callable[[int], None] = lambda count: None, *, keep_open: bool = False
) -> dict[str, Sketch]:
    """The nets share the rows and the stub layers. One whose stub finds no way is left out, unless `keep_open`."""
    rows, grid, sketches = Rows(HEIGHT // PITCH), StubGrid(), {}
    for net in nets:
        x, y = net.points[next(iter(net.stages.parent))]
        sketches[net.name] = Sketch((x * PITCH, y * PITCH))
        seat, values = sketches[net.name].seat, net.net.nodes
        net.claim_pins(grid, {n: seat(rows, n, master_of(values[n]), net.points[n]) for n in net.repeaters})
    for net in nets:
        net.claim_nodes(grid)
    wirings = [net.claim_wire_ends(grid) for net in nets]
    for net, wiring in zip(nets, wirings):
        sketch = sketches[net.name]
        sketch.add_wiring(wiring)
        for start, goal, signal in sorted(wiring.joins, key=lambda join: steps_between(join[0][:2], join[1][:2])):
            sketch.add_stub(start, goal, grid.route(start, goal, signal))
            if sketch.is_open and not keep_open:
                del sketches[net.name]
                break
        else:
            advance(1)
    return sketches
