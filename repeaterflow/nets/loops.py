"""Finds the combinational loops, and tells oscillators from the loops of a switch fabric.

Nets that no loop feeds are peeled off (Kahn, 1962), which is all the work in most designs. The rest is split into
strongly connected components. Both take time linear in the number of pins.
"""

from dataclasses import dataclass, field

from repeaterflow.model.design import PORT
from repeaterflow.model.library import Cell
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.logic import THROUGH_ARCS

# A ring's stages have one input from the ring, or two where it can be trimmed. A fabric's multiplexers have many.
MOST_RING_INPUTS_PER_NET = 1.6
MOST_XOR_RING_INPUTS_PER_NET = 1.3  # less, as an arc that may invert or not is more often a look-up table's

UNATE = ("positive_unate", "negative_unate")

Arc = tuple[int, int, str]  # from a net, to a net, and the arc's timing sense


@dataclass
class Loops:
    nets: set[int] = field(default_factory=set)  # all that lie on a loop
    oscillators: set[int] = field(default_factory=set)  # those of them on a ring that inverts


def loops_of(circuit: Circuit) -> Loops:
    arcs = _without_feed_forward(_arcs(circuit), len(circuit.design.nets))
    loops = Loops()
    if not arcs:
        return loops
    import networkx as nx

    components = list(nx.strongly_connected_components(nx.DiGraph(arc[:2] for arc in arcs)))
    component_of = {net: number for number, nets in enumerate(components) for net in nets}
    inner_arcs: dict[int, list[Arc]] = {}
    for source, target, sense in arcs:
        if component_of[source] == component_of[target]:
            inner_arcs.setdefault(component_of[source], []).append((source, target, sense))
    for number, inner in inner_arcs.items():
        nets = components[number]
        loops.nets |= nets
        if _is_ring(inner, len(nets)) and _can_invert(inner):
            loops.oscillators |= nets
    return loops


def _cell_arcs(cell: Cell | None) -> dict[str, set[tuple[str, str]]]:
    """By output: each input with its sense. A loop through a latch is clocked, and so is none."""
    if cell is None or cell.is_sequential:
        return {}
    return {
        name: {(arc.from_pin, arc.sense) for arc in pin.arcs if arc.kind.startswith(THROUGH_ARCS)}
        for name, pin in cell.pins.items()
    }


def _arcs(circuit: Circuit) -> list[Arc]:
    design = circuit.design
    by_master = [_cell_arcs(cell) for cell in circuit.pins.liberty]
    master_of = design.instances.master.tolist()
    net_at = {pin: net for net, entry in enumerate(design.nets) for pin in entry.pins}
    arcs = []
    for instance, driven in circuit.links.driven_by.items():
        if instance == PORT:
            continue
        for output, inputs in by_master[master_of[design.instances.index[instance]]].items():
            target = net_at.get((instance, output))
            for name, sense in inputs if target in driven else ():
                if (instance, name) in net_at:
                    arcs.append((net_at[instance, name], net_at[instance, output], sense))
    return arcs


def _without_feed_forward(arcs: list[Arc], nets: int) -> list[Arc]:
    fanout: list[list[int]] = [[] for _ in range(nets)]
    waiting = [0] * nets
    for source, target, _ in arcs:
        fanout[source].append(target)
        waiting[target] += 1
    settled = [net for net in range(nets) if not waiting[net]]
    for net in settled:
        for target in fanout[net]:
            waiting[target] -= 1
            if not waiting[target]:
                settled.append(target)
    return [arc for arc in arcs if waiting[arc[0]]]


def _is_ring(arcs: list[Arc], nets: int) -> bool:
    inputs = len({arc[:2] for arc in arcs})
    is_unate = inputs == len(set(arcs)) and all(sense in UNATE for _, _, sense in arcs)
    return inputs <= nets * (MOST_RING_INPUTS_PER_NET if is_unate else MOST_XOR_RING_INPUTS_PER_NET)


def _can_invert(arcs: list[Arc]) -> bool:
    """Whether some way round has an odd number of inversions. In a latch of two gates, none has."""
    fanout: dict[int, list[Arc]] = {}
    for arc in arcs:
        fanout.setdefault(arc[0], []).append(arc)
    is_inverted = {arcs[0][0]: False}
    reached = [arcs[0][0]]
    for net in reached:
        for _, target, sense in fanout[net]:
            if sense not in UNATE:
                return True
            polarity = is_inverted[net] != (sense == "negative_unate")
            if target not in is_inverted:
                is_inverted[target] = polarity
                reached.append(target)
            elif is_inverted[target] != polarity:
                return True
    return False
