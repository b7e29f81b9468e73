"""A signal from its driving gate to its sinks, through all the buffers that may be changed."""

from dataclasses import dataclass, replace
from typing import NamedTuple
from zlib import crc32

import numpy as np

from repeaterflow.editing.layout import Layout
from repeaterflow.goals.selection import check_size
from repeaterflow.goals.signoff.cells import Cells
from repeaterflow.model.design import PORT, Ints, Pin
from repeaterflow.model.rc_tree import RcTree
from repeaterflow.model.route import Route
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.stages import Stage, signal_of, stage_of_parasitics
from repeaterflow.placement.rows import Flags

PLACES_PER_NET = 12
PITCH_ROWS = 3  # between two places, at least


class Place(NamedTuple):
    """A spot on a wire, told so that it can be found again after other edits to that net."""

    net: int
    x: int
    y: int
    drives: int  # a checksum of the pins below it


@dataclass
class BufferTree:
    driver: Pin
    nets: list[int]  # the families that carry it
    by_corner: list[RcTree]
    sinks: list[Pin]
    buffers: dict[int, str]  # by node
    nodes: Ints  # of the places; none unless it was built `with_places`
    places: list[Place]
    zones: Flags | None


def through_buffers(layout: Layout, cells: Cells, is_open: list[bool]) -> Circuit:
    """The circuit with each buffer between two open nets as part of a signal. One with SDC limits ends it."""
    circuit, behind, sdc = layout.circuit, {}, layout.circuit.pins.constraints
    limited = {pin[0] for pin in (*sdc.pin_max_slew_ps, *sdc.pin_max_capacitance_ff, *sdc.pin_max_fanout)}
    for net, entry in enumerate(circuit.design.nets):
        for pin in entry.pins if is_open[net] else ():
            cell = circuit.pins.cell(pin[0])
            if cell and cell.repeater and cell.repeater[0] == pin[1] and cell.name in cells.row_of:
                driven, is_plain = circuit.links.driven_by.get(pin[0], ()), not (cell.repeater[2] or pin[0] in limited)
                if len(driven) == 1 and is_open[driven[0]] and (is_plain or pin in circuit.links.behind):
                    behind[pin] = driven[0]
    return replace(circuit, links=replace(circuit.links, behind=behind))


def families(layout: Layout, signals: Circuit, root: int) -> list[int]:
    return list(dict.fromkeys(map(layout.family, signals.stages(root))))


def routed_places(layout: Layout, net: int) -> tuple[Route, dict[int, Place]]:
    """By node. Raises UnusableNet."""
    length = layout.circuit.net_length_um[net] * layout.design.tech.dbu_per_um
    route, nodes = layout.route(net, max(int(length / PLACES_PER_NET), PITCH_ROWS * layout.sites.row_height, 1))
    drives = [0] * len(route.parent)
    for pin, node in route.pins.items():
        drives[node] = crc32("/".join(pin).encode(errors="replace"))
    for node in range(len(drives) - 1, 0, -1):
        drives[route.parent[node]] += drives[node]
    return route, {node: Place(net, route.x[node], route.y[node], drives[node]) for node in nodes}


def buffer_tree(
    layout: Layout, signals: Circuit, cells: Cells, root: int, driver: Pin, *, with_places: bool
) -> BufferTree:
    """Raises UnusableNet."""
    nets, stages, places = families(layout, signals, root), list[Stage](), dict[int, Place]()
    check_size(sum(len(layout.pins(net)) for net in nets))
    for net in nets:
        if with_places and not (layout.netlist and layout.netlist.obstacle(layout.design.nets[net])):
            route, own = routed_places(layout, net)
            start = sum(len(stage.parent) for stage in stages)
            places |= {start + node: place for node, place in own.items()}
            stages.append(layout.circuit.route_stage(route))
        else:
            stages += _stages(layout, net, driver if net == nets[0] else layout.circuit.driver(net))
    names = [one.name for net in nets for one in layout.repeaters(net)]
    names += [layout.circuit.driver(net)[0] for net in nets[1:]]
    buffers = {name: cells.row_of[layout.macro(name).name] for name in names}
    signals_by_corner = [signal_of(stages, driver, buffers, pins) for pins in cells.corners]
    for signal, pins in zip(signals_by_corner, cells.corners):
        signal.tree.driver = gate if (gate := pins.gate(driver)) is not None else signal.tree.driver
    first, zones = signals_by_corner[0], None
    if places:
        old_pins = [pin for net in signals.stages(root) for pin in layout.design.nets[net].pins]
        zones = layout.domains.zones_for(driver, old_pins)[0]
    trees = [signal.tree for signal in signals_by_corner]
    nodes = np.array(list(places), np.int32)
    return BufferTree(driver, nets, trees, first.sinks, first.repeaters, nodes, list(places.values()), zones)


def _stages(layout: Layout, net: int, driver: Pin) -> list[Stage]:
    """The quickest way to them: from the parasitics, where there are any."""
    circuit, edited = layout.circuit, layout.net(net)
    if circuit.spef is None:
        return [circuit.route_stage(edited.route) if edited else circuit.stage(net)]
    if edited is None:
        parasitics = circuit.parasitics(net)
        return [stage_of_parasitics(parasitics, driver)] if parasitics else []
    pieces = enumerate(edited.change.pieces)
    return [stage_of_parasitics(p.parasitics, p.pins[0] if at else driver) for at, p in pieces if p.parasitics]


def piece_with(layout: Layout, pin: Pin) -> tuple[Pin | None, list[Pin]]:
    """The driver and the pins of the one net that the pin is on now."""
    if (net := layout.net_of(pin)) < 0:
        return None, []
    if edited := layout.net(net):
        return next((piece.pins[0], piece.pins) for piece in edited.change.pieces if pin in piece.pins)
    return layout.circuit.links.driver[net], layout.design.nets[net].pins


def isolates_a_port(layout: Layout, name: str) -> bool:
    """Whether a buffer stands at a port of which the SDC does not say what lies beyond it."""
    constraints = layout.circuit.pins.constraints
    pins = [(name, pin.name) for pin in layout.macro(name).pins.values() if not pin.is_supply]
    ports = [port for pin in pins for owner, port in piece_with(layout, pin)[1] if owner == PORT]
    return any(port not in constraints.drivers and port not in constraints.loads_ff for port in ports)
