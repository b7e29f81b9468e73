"""From routes or extracted parasitics to the tree that is timed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from repeaterflow.model.design import Pin
from repeaterflow.model.parasitics import Parasitics
from repeaterflow.model.rc_tree import (
    EDGE_FF,
    EDGE_KOHM,
    EDGE_UM,
    LIMIT_PS,
    LOAD_FANOUT,
    LOAD_FF,
    NO_GATE,
    RcTree,
    blank_values,
)
from repeaterflow.model.route import Route, UnusableNet
from repeaterflow.nets.pins import Pins, pin_name

_BLANK_NODE = blank_values(1)[0]


@dataclass(slots=True)
class Stage:
    """The RC tree of one net, with parents before children and the driver as node 0."""

    parent: list[int]
    edge_ohm: list[float]
    pins: dict[Pin, int]
    node_ff: list[float] | None = None
    edge_ff: list[float] | None = None
    edge_um: list[float] | None = None


@dataclass(slots=True)
class Signal:
    """One or more stages joined by repeaters."""

    tree: RcTree
    sinks: list[Pin]  # as `tree.sinks`, sorted
    offsets: list[int]  # each stage's first node
    repeaters: dict[int, str]  # by node

    def pin_names(self, driver: Pin) -> dict[int, str]:
        """By node: the driver, the repeaters and the sinks."""
        return {0: pin_name(driver)} | self.repeaters | dict(zip(self.tree.sinks.tolist(), map(pin_name, self.sinks)))


def stage_of_route(route: Route, edge_um: list[float]) -> Stage:
    return Stage(route.parent, route.resistance_ohm, route.pins, None, route.capacitance_ff, edge_um)


def stage_of_parasitics(parasitics: Parasitics, driver: Pin) -> Stage:
    """A loop is opened where the search meets it; capacitance that no resistor reaches goes to the driver."""
    node_ff = parasitics.node_capacitance_ff() if parasitics.couplings else parasitics.ground_ff
    neighbours: list[list[tuple[int, float]]] = [[] for _ in node_ff]
    for first, second, ohm in parasitics.resistors:
        neighbours[first].append((second, ohm))
        neighbours[second].append((first, ohm))
    order, parent, edge_ohm = [parasitics.pins[driver]], [-1], [0.0]
    number = [-1] * len(node_ff)
    number[order[0]] = 0
    for up, node in enumerate(order):
        for other, ohm in neighbours[node]:
            if number[other] < 0:
                number[other] = len(order)
                order.append(other)
                parent.append(up)
                edge_ohm.append(ohm)
    pins = {pin: number[node] for pin, node in parasitics.pins.items()}
    ordered_ff = [node_ff[node] for node in order]
    if len(order) < len(node_ff):
        if parasitics.resistors and min(pins.values()) < 0:
            raise UnusableNet("its SPEF does not match the DEF: a pin is not connected to the driver")
        ordered_ff[0] += sum(node_ff) - sum(ordered_ff)
        for pin in [pin for pin, node in pins.items() if node < 0]:
            pins[pin] = len(parent)
            parent.append(0)
            edge_ohm.append(0.0)
            ordered_ff.append(0.0)
    return Stage(parent, edge_ohm, pins, ordered_ff)


def signal_of(stages: list[Stage], driver: Pin, repeaters: Mapping[str, int], pins: Pins) -> Signal:
    """`repeaters` gives the gate of each instance that joins two stages, or that lies within one."""
    gate, input_slew_ps = pins.driver(driver)
    if gate is None:
        raise UnusableNet(pins.facts(driver).obstacle or "it is a supply or constant net")
    nodes = sum([len(stage.parent) for stage in stages])
    values, gates = np.empty((nodes, len(_BLANK_NODE))), np.empty(nodes, np.int32)
    values[:], gates[:] = _BLANK_NODE, NO_GATE
    cells: Any = values.data  # single numbers go several times faster through the buffer
    parents: list[int] = []
    sinks, offsets, pin_limits_ps = [], [], pins.constraints.pin_max_slew_ps
    ends: dict[str, list[int]] = {}
    for stage in stages:
        start = len(parents)
        parents += [above + start for above in stage.parent] if start else stage.parent
        rows = values[start : len(parents)]
        rows[:, EDGE_KOHM] = [ohm / 1e3 for ohm in stage.edge_ohm]
        for column, source in ((LOAD_FF, stage.node_ff), (EDGE_FF, stage.edge_ff), (EDGE_UM, stage.edge_um)):
            if source is not None:
                rows[:, column] = source
        for pin, node in stage.pins.items():
            node += start
            if pin[0] in repeaters:
                ends.setdefault(pin[0], []).append(node)
            elif pin != driver:
                facts = pins.facts(pin)
                cells[node, LOAD_FF] += facts.load_ff
                cells[node, LOAD_FANOUT] += facts.fanout
                cells[node, LIMIT_PS] = (
                    min(facts.max_slew_ps, pin_limits_ps[pin]) if pin in pin_limits_ps else facts.max_slew_ps
                )
                sinks.append((pin, node))
        offsets.append(start)
    parent = np.array(parents, np.int32)
    for name, (first, second) in ends.items():
        source_node, target_node = min(first, second), max(first, second)
        parent[target_node], gates[target_node] = source_node, repeaters[name]
    sinks.sort()
    tree = RcTree(parent, values, np.array([node for _, node in sinks], np.int32), gate, input_slew_ps, gates)
    return Signal(tree, [pin for pin, _ in sinks], offsets, {max(nodes): name for name, nodes in ends.items()})
