"""Which signals feed which, through the gates between them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

from repeaterflow.model.design import Pin
from repeaterflow.model.library import CellPin
from repeaterflow.nets.circuit import Circuit

THROUGH_ARCS = ("combinational", "three_state")
RISE, FALL = EDGES = (0, 1)


@dataclass
class Logic:
    """The signals, each after those that feed it. An arc that would close a loop is left out."""

    roots: list[int]
    position: dict[int, int]  # by root
    sinks: list[Pin]  # those of each signal in turn, sorted
    sink_start: list[int]  # by position, and one more
    sink_signal: list[int]  # by sink: its signal's position
    feeding: list[list[int]]  # by position: the sinks at its drivers' inputs

    def sinks_of(self, root: int) -> range:
        position = self.position[root]
        return range(self.sink_start[position], self.sink_start[position + 1])


def causing_edges(output: CellPin, from_pin: str) -> tuple[set[int], set[int]]:
    """The edges at an input that make the output rise, and those that make it fall."""
    causes: tuple[set[int], set[int]] = (set(), set())
    for arc in output.arcs:
        if arc.from_pin != from_pin:
            continue
        for edge in EDGES:
            if arc.kind.endswith("_edge"):
                causes[edge].add(RISE if arc.kind == "rising_edge" else FALL)
            elif arc.kind.startswith("three_state") or arc.sense not in ("positive_unate", "negative_unate"):
                causes[edge].update(EDGES)
            else:
                causes[edge].add(edge if arc.sense == "positive_unate" else 1 - edge)
    return causes


def drivers_of(circuit: Circuit, net: int) -> list[Pin]:
    if circuit.links.obstacle[net]:  # only such a net can have several
        return [pin for pin in circuit.design.nets[net].pins if circuit.pins.facts(pin).role == "driver"]
    return [circuit.driver(net)]


def driver_inputs(circuit: Circuit, root: int) -> Iterator[Pin]:
    """The pins from which a path runs on to the net. At a flip-flop it ends."""
    for instance, output in drivers_of(circuit, root):
        cell = circuit.pins.cell(instance)
        if cell and output in cell.pins:
            names = {arc.from_pin for arc in cell.pins[output].arcs if arc.kind.startswith(THROUGH_ARCS)}
            yield from ((instance, name) for name in sorted(names))


def logic_of(circuit: Circuit) -> Logic:
    sinks_by_root = {root: _sinks(circuit, root) for root in circuit.roots}
    root_of = {pin: root for root, pins in sinks_by_root.items() for pin in pins}
    inputs = {root: [pin for pin in driver_inputs(circuit, root) if pin in root_of] for root in sinks_by_root}
    position = _in_order({root: [root_of[pin] for pin in pins] for root, pins in inputs.items()})
    roots = list(position)
    sinks = [pin for root in roots for pin in sinks_by_root[root]]
    index = {pin: sink for sink, pin in enumerate(sinks)}
    return Logic(
        roots=roots,
        position=position,
        sinks=sinks,
        sink_start=[0, *accumulate(len(sinks_by_root[root]) for root in roots)],
        sink_signal=[position[root_of[pin]] for pin in sinks],
        feeding=[[index[pin] for pin in inputs[root] if position[root_of[pin]] < position[root]] for root in roots],
    )


def _sinks(circuit: Circuit, root: int) -> list[Pin]:
    pins = (pin for net in circuit.stages(root) for pin in circuit.design.nets[net].pins)
    return sorted(pin for pin in pins if pin != circuit.links.driver[root] and pin[0] not in circuit.old_repeaters)


def _in_order(feeders: dict[int, list[int]]) -> dict[int, int]:
    """Each root's place in a depth-first post-order, which is topological but for the arcs that close loops."""
    position: dict[int, int] = {}
    entered = set()
    for start in feeders:
        stack = [start]
        while stack:
            root = stack[-1]
            if root in entered:
                position.setdefault(stack.pop(), len(position))
            else:
                entered.add(root)
                stack += (feeder for feeder in feeders[root] if feeder not in entered)
    return position
