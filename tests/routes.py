"""Small made-up designs, and plain references, for the tests of routes and parasitics."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from support import shared

from repeaterflow.formats.def_.reader import read_def
from repeaterflow.formats.spef.reader import read_spef
from repeaterflow.model.change import NetChange, NewCell
from repeaterflow.model.design import PATCH, PORT, VIA_AT, WIRE, Design, Instances, Net, Port
from repeaterflow.model.parasitics import LayerRC, WireRC
from repeaterflow.model.route import Route
from repeaterflow.model.technology import Layer, Macro, MacroPin, Technology, Via
from repeaterflow.nets.rc.extraction import Extraction
from repeaterflow.nets.rc.laid import carry
from repeaterflow.nets.rc.neighbours import Neighbours
from repeaterflow.nets.split import split
from repeaterflow.nets.trace import trace_route

M1, M2 = 0, 2
DRIVER = ("d", "Y")
RC = LayerRC({"m1": WireRC(2.0, 0.2), "m2": WireRC(1.0, 0.1)}, {"v1": 5.0}, "test")


def wire(x1, y1, x2, y2, layer=M1, width=100, ext=(50, 50)):
    return (0, WIRE, layer, x1, y1, x2, y2, width, *ext, -1, 0)


def via(x, y):
    return (0, VIA_AT, M1, x, y, x, y, 0, 0, 0, 0, 0)


def patch(rect, x, y):
    return (0, PATCH, M1, *rect, 0, x, y, -1, 0)


def design_of(rows, ports=None, **cells):
    """One net, `n`. Each cell is a pin 200 square around its (x, y): `d` drives, and `diode...` are diodes."""
    layers = [
        Layer("m1", False, True, 100, pitch=(200, 200)),
        Layer("v1", True, width=100),
        Layer("m2", False, False, 100, pitch=(200, 200)),
    ]
    pads = [(M1, -80, -80, 80, 80), (1, -50, -50, 50, 50), (M2, -80, -80, 80, 80)]
    tech = Technology(1000, 5, layers, [Via("via", M1, M2, pads)])
    masters = [
        Macro(name, kind, 200, 200, pins={pin: MacroPin(pin, direction, "SIGNAL", [(M1, 0, 0, 200, 200)])})
        for name, kind, pin, direction in (
            ("SOURCE", "CORE", "Y", "OUTPUT"),
            ("GATE", "CORE", "A", "INPUT"),
            ("DIODE", "CORE ANTENNACELL", "A", "INPUT"),
        )
    ]
    names = list(cells)
    master = np.array([0 if name == "d" else 1 + name.startswith("diode") for name in names], np.int32)
    x, y = (np.array(list(cells.values()), np.int32).reshape(-1, 2) - 100).T
    index = {name: i for i, name in enumerate(names)}
    instances = Instances(names, index, masters, master, x, y, 0 * x, x != x)
    ports = {name: Port(name, "n", "", "SIGNAL", shapes) for name, shapes in (ports or {}).items()}
    net = Net("n", [(name, "Y" if name == "d" else "A") for name in names] + [(PORT, name) for name in ports])
    wiring = np.array(rows, np.int32).reshape(-1, 12)
    starts = np.array([0, len(rows)], np.int32)
    return Design(
        "top", tech, (0, 0, 1, 1), [], [], instances, ports, [net], wiring, starts, [], wiring[:0], wiring[:0]
    )


def random_comb(rng):
    """A trunk with teeth on the layer above, each ending at a sink."""
    rows, cells = [wire(0, 0, 200_000, 0)], {"d": (0, 0), "end": (200_000, 0)}
    for i, x in enumerate(rng.sample(range(1000, 199_000, 1000), rng.randrange(8))):
        y = rng.choice((-1, 1)) * rng.randrange(1000, 60_000, 500)
        rows += [via(x, 0), wire(x, 0, x, y, M2), via(x, y)]
        cells[f"s{i}"] = (x, y)
    rng.shuffle(rows)
    return design_of(rows, **cells)


@cache
def real(technology, name):
    """(design, SPEF or None)"""
    folder = shared("designs", technology, name)
    lefs = sorted(shared("pdk", technology).glob("*lef*"), key=lambda p: "tech" not in p.name and "tlef" not in p.name)
    spef = next(folder.glob("*.spef*"), None)
    return read_def(next(folder.glob("*.def*")), lefs).design, spef and read_spef(spef)


def driven_nets(design):
    for i, net in enumerate(design.nets):
        for owner, name in net.pins if len(net.pins) > 1 else ():
            if owner == PORT:
                drives = design.ports[name].direction == "INPUT"
            else:
                drives = design.instances.macro_of(owner).pins[name].direction == "OUTPUT"
            if drives:
                yield i, (owner, name)
                break


@dataclass
class Buffered:
    net: int
    route: Route
    drivers: list[int]

    def change(self, names, cells, with_parasitics, wired=True):
        pieces = split(self.route, self.drivers, wired=wired, with_parasitics=with_parasitics)
        return NetChange(self.net, [replace(p, name=name) for p, name in zip(pieces, names, strict=True)], cells)


def with_repeaters(route, places, net=0, master="BUF", pins=("A", "Z")):
    """(built, names of the new nets, cells), with an ideal repeater at each place."""
    columns = ("layer", "x", "y", "element", "resistance_ohm", "capacitance_ff")
    new, seated, upper, lower = Route([], [], [], [], [], {}, []), [], [], {-1: -1}
    for node, above in enumerate(route.parent):
        upper.append(len(new.parent))
        new.parent.append(lower[above])
        for column in columns:
            getattr(new, column).append(getattr(route, column)[node])
        if node in places:
            at, name = upper[-1], f"rep_{net}_{len(seated)}"
            new.parent += [at, at + 1]
            for column, value in zip(columns, (route.layer[node], route.x[node], route.y[node], None, 0.0, 0.0)):
                getattr(new, column).extend([value] * 2)
            new.pins |= {(name, pins[0]): at, (name, pins[1]): at + 1}
            seated.append(name)
        lower[node] = len(new.parent) - 1
    new.pins |= {pin: lower[node] for pin, node in route.pins.items()}
    new.patches = [(lower[node], row) for node, row in route.patches]
    cells = [NewCell(name, master, 0, 0, 0) for name in seated]
    return (
        Buffered(net, new, [0, *(new.pins[name, pins[1]] for name in seated)]),
        [f"{cell.name}_net" for cell in cells],
        cells,
    )


def extraction_of(design, spef, layer_rc=RC, refit=False):
    return Extraction(design, Neighbours(design), spef, layer_rc, refit=refit)


def give_values(extraction, route, net=0, drivers=(0,)):
    """To a route that was made from the net's wiring."""
    driver = next(pin for pin, node in route.pins.items() if node == 0)
    laid = extraction.laid(net, trace_route(extraction.design, net, driver))
    carry(laid, route, drivers, extraction.new_metal(net))


def network_delays(parasitics, driver, load_ff=2.0):
    """Elmore delay to each pin, in ohm fF."""
    ff, around = parasitics.node_capacitance_ff(), defaultdict(list)
    for node in parasitics.pins.values():
        ff[node] += load_ff
    for a, b, ohm in parasitics.resistors:
        around[a].append((b, ohm))
        around[b].append((a, ohm))
    root = parasitics.pins[driver]
    order, delay = [(root, root, 0.0)], {root: 0.0}
    for node, above, _ in order:
        order += [(other, node, ohm) for other, ohm in around[node] if other != above]
    for node, above, _ in order[:0:-1]:
        ff[above] += ff[node]
    for node, above, ohm in order[1:]:
        delay[node] = delay[above] + ohm * ff[node]
    return {pin: delay[node] for pin, node in parasitics.pins.items()}


def route_delays(route, outputs=(), load_ff=2.0):
    """Elmore delay to each pin from the driver, or from the nearest of `outputs` above it."""
    below, delay = [0.0] * len(route.parent), [0.0] * len(route.parent)
    for node in route.pins.values():
        below[node] += load_ff
    edges = [node for node in range(1, len(below)) if node not in outputs]
    for node in edges[::-1]:
        below[route.parent[node]] += below[node] + route.capacitance_ff[node]
    for node in edges:
        own = route.resistance_ohm[node] * (below[node] + route.capacitance_ff[node] / 2)
        delay[node] = delay[route.parent[node]] + own
    return {pin: delay[node] for pin, node in route.pins.items()}
