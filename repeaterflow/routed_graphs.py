"""A routed signal as a networkx tree with the keys of the graph form."""

import networkx as nx
import numpy as np

from repeaterflow.buffering import search_kernel as k
from repeaterflow.delay import gates as g
from repeaterflow.delay.evaluate import DRIVEN_FF, evaluate
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.signals import routed_signal
from repeaterflow.errors import RepeaterFlowError
from repeaterflow.model.design import Floats
from repeaterflow.model.rc_tree import EDGE_FF, EDGE_KOHM, EDGE_UM, LOAD_FF
from repeaterflow.model.route import UnusableNet


def _straight_line(gate: Floats, slew_ps: float, load_ff: float) -> tuple[float, float]:
    """(ohms, intrinsic ps) that give the gate's table delay at this load."""
    line = np.zeros(k.LINE_COLUMNS)
    k.fit_line(gate, float(slew_ps), max(float(load_ff), 1e-3), bool(gate[g.INVERTS]), 0.0, line)
    return 1e3 * float(line[k.KOHM]), max(float(line[k.INTRINSIC_PS]), 0.0)


def _graph(layout: Layout, root: int, original: bool) -> nx.Graph:
    (signal, routes), tech, cells = (
        routed_signal(layout, root, original=original),
        layout.design.tech,
        layout.circuit.cells,
    )
    tree, loads_ff = signal.tree, evaluate(signal.tree, cells.bank).nodes[0, :, DRIVEN_FF]
    names = signal.pin_names(
        layout.circuit.driver(root) if original else layout.output_now(layout.circuit.driver(root))
    )
    graph: nx.Graph = nx.Graph(name=layout.circuit.name(root))
    for node, (layer, x, y) in enumerate(spot for route in routes for spot in zip(route.layer, route.x, route.y)):
        name, row = names.setdefault(node, f"#{node}"), tree.values[node].tolist()
        graph.add_node(name, x=x / tech.dbu_per_um, y=y / tech.dbu_per_um, capacitance_ff=row[LOAD_FF])
        if node:
            edge = {"length_um": row[EDGE_UM], "resistance_ohm": 1e3 * row[EDGE_KOHM], "capacitance_ff": row[EDGE_FF]}
            graph.add_edge(names[int(tree.parent[node])], name, layer=tech.layers[layer].name, **edge)
    for sink in tree.sinks.tolist():
        graph.nodes[names[sink]]["role"] = "sink"
    for node, name in signal.repeaters.items():
        gate = cells.bank[tree.gates[node]]
        ohm, intrinsic_ps = _straight_line(gate, cells.slew_ps, loads_ff[node])
        graph.nodes[name].update(
            role="repeater", cell=cells.names[tree.gates[node]], resistance_ohm=ohm, intrinsic_ps=intrinsic_ps
        )
        graph.nodes[name].update(
            capacitance_ff=float(gate[g.INPUT_FF]), inverting=bool(gate[g.INVERTS]), area_um2=float(gate[g.AREA_UM2])
        )
    ohm, intrinsic_ps = _straight_line(tree.driver, tree.input_slew_ps, loads_ff[0])
    graph.nodes[names[0]].update(role="driver", resistance_ohm=ohm, intrinsic_ps=intrinsic_ps)
    return graph


def routed_graphs(layout: Layout, root: int) -> tuple[nx.Graph, nx.Graph]:
    try:
        return _graph(layout, root, True), _graph(layout, root, False)
    except UnusableNet as reason:
        raise RepeaterFlowError(f"the net {layout.circuit.name(root)} has no tree: {reason}") from None
