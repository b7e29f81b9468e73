"""Where on a route a repeater may go."""

from collections.abc import Container
from itertools import compress
from math import inf

from repeaterflow.model.design import KIND, PORT, VIA_AT, X1, X2, Y1, Y2, Design, Pin
from repeaterflow.model.route import Route, WiringRow
from repeaterflow.model.technology import Macro
from repeaterflow.nets.wire_graph import wire_lengths, wire_part

GAP_PITCHES = 2  # the wire that a cut needs between it and a fork or a pin, in track pitches


def with_places(design: Design, route: Route, pitch: int, new_diodes: Container[str] = ()) -> tuple[Route, list[int]]:
    """The route with nodes added along its wires, and the nodes where a repeater may go, rising.

    Each chain between forks and pins has a place near its top, one near its bottom if it is long enough, and places
    at most `pitch` apart between them. `route` has no resistance and capacitance yet, and is not changed.
    """
    lengths = wire_lengths(route.element)
    diodes = [node for pin, node in route.pins.items() if node and (pin[0] in new_diodes or is_diode(design, pin))]
    barred = route.looped | _diode_paths(route, lengths, diodes) if diodes else route.looped
    pins = set(route.pins.values())
    live = _reaches(route, pins)
    drives = _reaches(route, pins.difference(diodes)) if diodes else live
    gaps = [GAP_PITCHES * max(layer.pitch[layer.horizontal], 2 * layer.width, 1) for layer in design.tech.layers]
    pitch = max(pitch, 1)
    cuts: dict[int, list[int]] = {}  # node -> distances along its edge, from the parent
    for chain in _chains(route.parent, pins, live):
        if drives[chain[-1]]:
            for node, distance in _chain_places(gaps, route, lengths, chain, barred, pitch):
                cuts.setdefault(node, []).append(distance)
    return _cut(route, lengths, cuts, max(design.tech.grid, 1))


def is_diode(design: Design, pin: Pin) -> bool:
    """By its class; or, in libraries that give none, a cell whose only signal pin is an input with diffusion."""
    cells = design.instances
    if pin[0] not in cells.index:  # a port, or a new repeater
        return False
    macro = cells.masters[cells.master.item(cells.index[pin[0]])]
    return macro.kind == "CORE ANTENNACELL" or (is_diode_cell(macro) and macro.pins[pin[1]].diffusion_area_um2 > 0)


def is_diode_cell(macro: Macro) -> bool:
    signals = [pin for pin in macro.pins.values() if not pin.is_supply]
    return len(signals) == 1 and signals[0].diffusion_area_um2 > 0 and signals[0].direction != "OUTPUT"


def _reaches(route: Route, targets: set[int]) -> list[bool]:
    """Whether each node is one of `targets` or has one below it."""
    found = [False] * len(route.parent)
    for node in targets:
        while node >= 0 and not found[node]:
            found[node] = True
            node = route.parent[node]
    return found


def _chains(parent: list[int], pins: set[int], live: list[bool]) -> list[list[int]]:
    """The edges from below each fork or pin down to the next. A dead end, which is not `live`, makes no fork."""
    branches = [0] * len(live)
    nodes = list(compress(range(1, len(live)), live[1:]))
    for node in nodes:
        branches[parent[node]] += 1
    chains: list[list[int]] = []
    chain_of: dict[int, list[int]] = {}
    for node in nodes:
        above = parent[node]
        if branches[above] > 1 or above in pins:
            chain = [node]
            chains.append(chain)
        else:
            chain = chain_of[above]
            chain.append(node)
        chain_of[node] = chain
    return chains


def _diode_paths(route: Route, lengths: list[int], diodes: list[int]) -> set[int]:
    """The edges between each diode and the gate that is nearest to it along the wire."""
    parent = route.parent
    distance = [inf] * len(parent)
    towards = [-1] * len(parent)
    for node in {node for pin, node in route.pins.items() if node and pin[0] != PORT}.difference(diodes):
        distance[node] = 0
    for node in range(len(parent) - 1, 0, -1):
        if distance[node] + lengths[node] < distance[parent[node]]:
            distance[parent[node]], towards[parent[node]] = distance[node] + lengths[node], node
    for node in range(1, len(parent)):
        if distance[parent[node]] + lengths[node] < distance[node]:
            distance[node], towards[node] = distance[parent[node]] + lengths[node], parent[node]
    edges: set[int] = set()
    for node in diodes:
        while towards[node] >= 0 and max(node, towards[node]) not in edges:
            edges.add(max(node, towards[node]))
            node = towards[node]
    return edges


def _chain_places(
    gaps: list[int], route: Route, lengths: list[int], chain: list[int], barred: set[int], pitch: int
) -> list[tuple[int, int]]:
    """(node, distance along its edge) for the places on one chain, from the top."""
    if barred:
        chain = [node for node in chain if node not in barred]
    wires, total = [], 0
    for node in chain:
        if lengths[node]:
            wires.append(node)
            total += lengths[node]
    first = gaps[route.layer[wires[0]]] if wires else 1
    if total < 2 * first:
        vias = [node for node in chain if (row := route.element[node]) and row[KIND] == VIA_AT]
        return [(vias[(len(vias) - 1) // 2], 0)] if vias else []
    last = total - gaps[route.layer[wires[-1]]]
    stops = [first]
    if last - first >= 2 * first:
        steps = -((first - last) // pitch)
        stops += [first + (last - first) * step // steps for step in range(1, steps + 1)]
    places = []
    at = passed = 0
    for stop in stops:
        while passed + lengths[wires[at]] < stop:
            passed += lengths[wires[at]]
            at += 1
        places.append((wires[at], stop - passed))
    return places


def _cut(route: Route, lengths: list[int], cuts: dict[int, list[int]], grid: int) -> tuple[Route, list[int]]:
    nodes: list[tuple[int, int, int, int, WiringRow | None]] = []  # parent, layer, x, y, element
    moved: list[int] = []
    places = []
    for node, (old_parent, layer, x, y, row) in enumerate(
        zip(route.parent, route.layer, route.x, route.y, route.element)
    ):
        above = moved[old_parent] if node else -1
        if node in cuts:
            at_node = False
            top_x, top_y = from_x, from_y = route.x[old_parent], route.y[old_parent]
            for distance in cuts[node]:
                to_x = x if from_x == x else _on_grid(from_x, x, distance, grid)
                to_y = y if from_y == y else _on_grid(from_y, y, distance, grid)
                if not row or not lengths[node] or (from_x != x and from_y != y) or (to_x == x and to_y == y):
                    at_node = True
                elif to_x != top_x or to_y != top_y:
                    upper, row = _halves(row, (top_x, top_y), to_x, to_y)
                    nodes.append((above, layer, to_x, to_y, upper))
                    above, top_x, top_y = len(nodes) - 1, to_x, to_y
                    places.append(above)
            if at_node:
                places.append(len(nodes))
        moved.append(len(nodes))
        nodes.append((above, layer, x, y, row))
    parent, layers, xs, ys, elements = map(list, zip(*nodes))
    pins = {pin: moved[node] for pin, node in route.pins.items()}
    patches = [(moved[node], row) for node, row in route.patches]
    return Route(parent, layers, xs, ys, elements, pins, patches, looped={moved[node] for node in route.looped}), places


def _on_grid(start: int, end: int, distance: int, grid: int) -> int:
    """The first grid point at least `distance` from `start` on the way to `end`, or else `end`."""
    if end >= start:
        at = -((-start - distance) // grid) * grid
        return at if at < end else end
    at = (start - distance) // grid * grid
    return at if at > end else end


def _halves(row: WiringRow, upper_end: tuple[int, int], x: int, y: int) -> tuple[WiringRow, WiringRow]:
    first, second = wire_part(row, row[X1], row[Y1], x, y), wire_part(row, x, y, row[X2], row[Y2])
    return (first, second) if (row[X1], row[Y1]) == upper_end else (second, first)
