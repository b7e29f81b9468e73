"""A networkx net as a tree with places for repeaters, and the buffered tree as a networkx net again."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from math import ceil, log, sqrt
from typing import Any

import networkx as nx
import numpy as np

from repeaterflow.delay import gates as g
from repeaterflow.model.design import Floats, Ints
from repeaterflow.model.graph_tech import LinearCell, Tech, UnitInverter
from repeaterflow.model.rc_tree import EDGE_FF, EDGE_KOHM, EDGE_UM, LOAD_FANOUT, LOAD_FF, NO_GATE, RcTree, blank_values
from repeaterflow.model.route import UnusableNet

PLACES_PER_SPACING = 6
LEAST_PLACES, MOST_PLACES = 48, 1500  # along a net's whole length
WIDTH_RATIO = 1.2  # between neighbouring widths; delay is flat near the best, so this costs about 0.1%
MOST_WIDTHS = 48
TAPER_RATIO = 2.5  # a little under the best, so that there is a place for each stage of the best chain


@dataclass
class GraphTree:
    """`tree`'s nodes are the graph's own, and places between them; `edges` and `shares` say where each lies."""

    graph: nx.Graph
    tree: RcTree
    names: list[Hashable | None]  # None for a place
    edges: list[tuple[Hashable, Hashable]]  # the graph's edge, upper node first, that the tree's edge is part of
    shares: list[float]  # how far down that edge the node lies
    fixed: list[LinearCell] = field(default_factory=list)  # the repeaters already there, as `tree.gates` numbers them

    @property
    def places(self) -> Ints:
        return np.array([node for node, name in enumerate(self.names) if name is None], np.int32)

    def position_um(self, node: int) -> tuple[float, float]:
        upper, lower = (self.graph.nodes[end] for end in self.edges[node])
        x_um, y_um = (upper.get(a, 0.0) + self.shares[node] * (lower.get(a, 0.0) - upper.get(a, 0.0)) for a in "xy")
        return x_um, y_um


def edge_rc(data: dict[str, Any], tech: Tech) -> tuple[float, float]:
    """(ohms, fF) of a whole edge."""
    if "resistance_ohm" in data and "capacitance_ff" in data:
        return data["resistance_ohm"], data["capacitance_ff"]
    layer, length_um = tech.layers[data["layer"]], data["length_um"]
    return (
        data.get("resistance_ohm", layer.resistance_ohm_per_um * length_um),
        data.get("capacitance_ff", layer.capacitance_ff_per_um * length_um),
    )


def inverter_of_width(unit: UnitInverter, width: float) -> LinearCell:
    intrinsic_ps = unit.resistance_ohm * unit.input_capacitance_ff * unit.parasitic_ratio / 1e3
    name = f"INV_W{width:g}".replace(".", "p").replace("+", "")
    return LinearCell(
        name,
        unit.resistance_ohm / width,
        unit.input_capacitance_ff * width,
        intrinsic_ps,
        unit.area_um2 * width,
        True,
        width,
    )


def cells_for(graph: nx.Graph, tech: Tech) -> list[LinearCell]:
    """The fixed library, or a ladder of widths from the unit inverter up to the widest that this net can use."""
    if tech.repeaters or tech.inverter is None:
        return list(tech.repeaters)
    unit, wires = tech.inverter, [edge_rc(data, tech) for _, _, data in graph.edges(data=True)]
    pins_ff = sum(value for _, value in graph.nodes(data="capacitance_ff", default=0.0))
    total_ff = pins_ff + sum(ff for _, ff in wires)
    for_wire = max(
        (sqrt(unit.resistance_ohm * ff / (max(ohm, 1e-9) * unit.input_capacitance_ff)) for ohm, ff in wires), default=1
    )
    widest = min(total_ff / unit.input_capacitance_ff / 2, max(3 * for_wire, pins_ff / unit.input_capacitance_ff / 2))
    steps = min(ceil(log(max(widest, 1.0)) / log(WIDTH_RATIO)), MOST_WIDTHS)
    widths = {float(f"{width:.3g}") for width in np.geomspace(1.0, max(widest, 1.0), steps + 1)}
    return [inverter_of_width(unit, width) for width in sorted(widths)]


def gate_of(cell: LinearCell) -> Floats:
    gate = g.linear_gate(cell.resistance_ohm, cell.intrinsic_ps)
    gate[[g.INPUT_FF, g.INVERTS, g.AREA_UM2]] = cell.input_capacitance_ff, cell.inverting, cell.area_um2
    return gate


def _driver_of(graph: nx.Graph) -> Hashable:
    roles = nx.get_node_attributes(graph, "role")
    drivers = [node for node, role in roles.items() if role == "driver"]
    if len(drivers) != 1:
        raise UnusableNet(f"it has several drivers: {', '.join(map(str, drivers[:4]))}")
    if "sink" not in roles.values():
        raise UnusableNet("it has no sink")
    if not nx.is_connected(graph):
        raise UnusableNet("its wire is not connected")
    if graph.number_of_edges() >= len(graph):
        raise UnusableNet("its wire has a loop")
    return drivers[0]


def _in_series(source_ohm: float, load_ff: float, cells: list[LinearCell]) -> int:
    """The most stages that a taper from `source_ohm` into `load_ff` can use."""
    stage_ohm_ff = min(cell.resistance_ohm * cell.input_capacitance_ff for cell in cells)
    return min(ceil(log(max(source_ohm * load_ff / max(stage_ohm_ff, 1e-9), 1.0)) / log(TAPER_RATIO)), 16)


def graph_tree(graph: nx.Graph, tech: Tech, cells: list[LinearCell], pitch_um: float | None = None) -> GraphTree:
    """With no `cells` the tree has no places. Repeaters that are already there are numbered after `cells`."""
    source = _driver_of(graph)
    total_um = max(graph.size("length_um"), 1e-9)
    total_ff = sum(edge_rc(data, tech)[1] for _, _, data in graph.edges(data=True))
    total_ff += sum(value for _, value in graph.nodes(data="capacitance_ff", default=0.0))
    driver = graph.nodes[source]
    parent: list[int] = [-1]
    names: list[Hashable | None] = [source]
    edges, shares, rows = [(source, source)], [0.0], [(0.0, 0.0, 0.0)]

    def add(up: int, name: Hashable | None, edge: tuple[Hashable, Hashable], share: float, row: Any) -> int:
        for into, value in zip((parent, names, edges, shares, rows), (up, name, edge, share, row)):
            into.append(value)  # type: ignore[attr-defined]
        return len(parent) - 1

    below = {source: 0}  # the tree's node from which a graph node's edges hang
    for _ in range(1 + _in_series(driver["resistance_ohm"], total_ff, cells) if cells else 0):
        below[source] = add(below[source], None, (source, source), 0.0, (0.0, 0.0, 0.0))
    for upper, lower in nx.dfs_edges(graph, source):
        data = graph.edges[upper, lower]
        ohm, ff = edge_rc(data, tech)
        stops: list[float] = []
        if cells:
            spacing_count = sqrt(ohm * ff / 2 / max(min(_stage_ohm_ff(cell) for cell in cells), 1e-9))
            share = data["length_um"] / total_um
            count = min(max(PLACES_PER_SPACING * spacing_count, LEAST_PLACES * share), MOST_PLACES * share)
            count = max(ceil(data["length_um"] / pitch_um if pitch_um else count), 1)
            stops = [step / count for step in range(1, count + 1)]
            if graph.degree(upper) > 2 - (upper == source) or graph.nodes[upper].get("role") in ("sink", "repeater"):
                # A side branch is best shielded by a small cell, which a taper then follows.
                stops = [0.0] * (3 if len(graph) < 64 else 1) + stops
            stops += [1.0] * _in_series(ohm / count, graph.nodes[lower].get("capacitance_ff", 0.0), cells)
        node, done = below[upper], 0.0
        for stop, name in [*((stop, None) for stop in stops), (1.0, lower)]:
            part = stop - done
            node, done = (
                add(node, name, (upper, lower), stop, (part * ohm / 1e3, part * ff, part * data["length_um"])),
                stop,
            )
        below[lower] = node

    values, gates, sinks = blank_values(len(parent)), np.full(len(parent), NO_GATE, np.int32), []
    fixed: list[LinearCell] = []
    values[:, [EDGE_KOHM, EDGE_FF, EDGE_UM]] = rows
    for node, name in enumerate(names):
        if node == 0 or name is None:
            continue
        data = graph.nodes[name]
        if data.get("role") == "repeater":
            gates[node] = len(cells) + len(fixed)
            figures = (
                data["resistance_ohm"],
                data["capacitance_ff"],
                data.get("intrinsic_ps", 0.0),
                data.get("area_um2", 0.0),
            )
            fixed.append(LinearCell(data.get("cell", ""), *figures, bool(data.get("inverting"))))
        else:
            values[node, LOAD_FF] = data.get("capacitance_ff", 0.0)
        if data.get("role") == "sink":
            values[node, LOAD_FANOUT] = 1.0
            sinks.append(node)
    gate = g.linear_gate(
        driver["resistance_ohm"],
        driver.get("intrinsic_ps", 0.0) + driver["resistance_ohm"] * driver.get("capacitance_ff", 0.0) / 1e3,
    )
    tree = RcTree(np.array(parent, np.int32), values, np.array(sinks, np.int32), gate, 0.0, gates)
    return GraphTree(graph, tree, names, edges, shares, fixed)


def _stage_ohm_ff(cell: LinearCell) -> float:
    return cell.resistance_ohm * cell.input_capacitance_ff + 1e3 * cell.intrinsic_ps


def with_repeaters(net: GraphTree, repeaters: dict[int, tuple[str, LinearCell]]) -> nx.Graph:
    """A copy of the graph with the named cells on the given places."""
    result: nx.Graph = nx.Graph(**net.graph.graph)
    result.add_nodes_from(net.graph.nodes(data=True))
    source = net.names[0]
    above: list[tuple[Hashable, float]] = [(source, 0.0)]  # the result's node at or above each, and its share
    for node in range(1, len(net.names)):
        upper, start = above[net.tree.parent[node]]
        name, share = net.names[node], net.shares[node]
        if node in repeaters:
            name, cell = repeaters[node]
            x_um, y_um = net.position_um(node)
            result.add_node(
                name, x=x_um, y=y_um, role="repeater", cell=cell.name, resistance_ohm=float(cell.resistance_ohm)
            )
            result.nodes[name].update(
                capacitance_ff=float(cell.input_capacitance_ff), intrinsic_ps=float(cell.intrinsic_ps)
            )
            result.nodes[name].update(inverting=cell.inverting, area_um2=float(cell.area_um2))
            if cell.width is not None:
                result.nodes[name]["width"] = cell.width
        if name is None:
            above.append((upper, start))
            continue
        edge = net.edges[node]
        data = dict(net.graph.edges[edge if edge[0] != edge[1] else (source, next(iter(net.graph[source])))])
        for key in {"length_um", "resistance_ohm", "capacitance_ff"} & data.keys():
            data[key] = data[key] * (share - start)
        result.add_edge(upper, name, **data)
        above.append((name, share if node in repeaters else 0.0))
    return result
