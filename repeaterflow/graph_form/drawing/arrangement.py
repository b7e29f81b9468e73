"""Where each net is drawn: in its place if it touches no other there, and otherwise by itself, above those."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import isqrt
from typing import TYPE_CHECKING, Any

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.graph_form.drawing.buffer_cell import HEIGHT, PITCH
from repeaterflow.graph_form.drawing.grid import Point
from repeaterflow.graph_form.drawing.sketch import NM_PER_UM, Sketch, drawn_cell, master_of, sketched
from repeaterflow.graph_form.drawing.tracks import Tracks, steps_between
from repeaterflow.graph_form.drawing.wiring import GAP_STEPS, Crowded, NetWiring
from repeaterflow.graph_form.stages import is_repeater, stages_of
from repeaterflow.progress import Progress
from repeaterflow.workers import mapped

if TYPE_CHECKING:
    import networkx as nx

MAX_COORDINATE_UM = 2e6  # GDS holds 32 bits of nm
AISLE_NM = 10 * NM_PER_UM  # between nets that are drawn apart
PORTS = None  # stands for a layer, since drivers and sinks in one place are on top of each other whatever their layers


@dataclass
class Arrangement:
    sketches: dict[str, Sketch]
    shifts_nm: dict[str, Point]  # of the nets that are drawn apart
    spread: list[str]  # those among them that are drawn as a tree diagram


def arranged(nets: dict[str, nx.Graph], layer: str, jobs: int | None, progress: Progress) -> Arrangement:
    """`layer` is that of an edge which names none."""
    progress.stage("Laying the wires", len(nets))
    wirings = {}
    for name, net in nets.items():
        points = {node: _grid_point(values, f"{name}/{node}") for node, values in net.nodes(data=True)}
        with suppress(Crowded):
            wirings[name] = NetWiring(name, net, points, layer)
        progress.advance()

    def alone(name: str) -> tuple[Sketch, bool]:
        if name in wirings and (found := sketched([wirings[name]])):
            return found[name], False
        spread = NetWiring(name, nets[name], _tree_diagram(nets[name]), layer, spread=True)
        return sketched([spread], keep_open=True)[name], True

    progress.stage("Drawing the nets", len(nets))
    in_place = sketched(_touching_none(list(wirings.values())), progress.advance)
    others = [name for name in nets if name not in in_place]
    apart = dict(zip(others, mapped(alone, others, jobs, batch=16, advance=progress.advance)))
    sketches = {name: in_place[name] if name in in_place else apart[name][0] for name in nets}
    shifts_nm = _shelved({name: sketches[name] for name in others}, in_place.values())
    return Arrangement(sketches, shifts_nm, [name for name, (_, spread) in apart.items() if spread])


def _touching_none(nets: list[NetWiring]) -> list[NetWiring]:
    """Of two nets that touch, the earlier keeps its place."""
    tracks, kept = Tracks([steps_between(edge.way[0], edge.way[-1]) for net in nets for edge in net.edges]), []
    for net in nets:
        ways = [*((PORTS, [net.points[node]] * 2) for node in net.ports), *net.wires()]
        if not any(any(tracks.touches(layer, way, net.name)) for layer, way in ways):
            kept.append(net)
            for layer, way in ways:
                tracks.add(layer, way, net.name)
    return kept


def _tree_diagram(net: nx.Graph) -> dict[Hashable, Point]:
    """Places at which no two wires cross: a line for each leaf, and every node to the right of its parent's cell."""
    parents = stages_of(net).parent
    lines = dict.fromkeys(parents, 0)
    for node, parent in reversed(parents.items()):
        lines[node] = max(lines[node], 1)
        if parent is not None:
            lines[parent] += lines[node]
    points: dict[Hashable, Point] = {}
    next_child: dict[Hashable, Point] = {None: (0, 0)}
    for node, parent in parents.items():
        x, y = points[node] = next_child[parent]
        next_child[parent] = x, y + lines[node] * 2 * HEIGHT // PITCH
        width = drawn_cell(master_of(net.nodes[node])).width // PITCH if is_repeater(net, node) else 0
        next_child[node] = x + width + 4 * GAP_STEPS, y
    return points


def _shelved(sketches: dict[str, Sketch], in_place: Iterable[Sketch]) -> dict[str, Point]:
    """Shifts that set the sketches in lines, in their order, and fill about a square."""
    extents, taken = {name: one.extent() for name, one in sketches.items()}, [one.extent() for one in in_place]
    width = isqrt(sum((x2 - x1 + AISLE_NM) * (y2 - y1 + AISLE_NM) for x1, y1, x2, y2 in extents.values()))
    x = left = min((extent[0] for extent in taken), default=0)
    y = top = max((extent[3] + AISLE_NM for extent in taken), default=0)
    shifts = {}
    for name, (x1, y1, x2, y2) in extents.items():
        if x - left > width:
            x, y = left, top
        shift_x, shift_y = shifts[name] = _whole_um(x - x1), _whole_um(y - y1)
        x, top = x2 + shift_x + AISLE_NM, max(top, y2 + shift_y + AISLE_NM)
        if max(x, top) > MAX_COORDINATE_UM * NM_PER_UM:
            raise RepeaterFlowError(
                f"{name} must be drawn apart, and would lie beyond the {MAX_COORDINATE_UM:g} um that GDS holds; "
                "x and y are in um"
            )
    return shifts


def _whole_um(nm: int) -> int:
    return -(-nm // NM_PER_UM) * NM_PER_UM


def _grid_point(values: Mapping[str, Any], label: str) -> Point:
    if max(abs(values["x"]), abs(values["y"])) > MAX_COORDINATE_UM:
        raise RepeaterFlowError(f"{label} lies beyond the {MAX_COORDINATE_UM:g} um that GDS holds; x and y are in um")
    return round(values["x"] * NM_PER_UM / PITCH), round(values["y"] * NM_PER_UM / PITCH)
