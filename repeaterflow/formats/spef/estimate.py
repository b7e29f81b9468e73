"""A SPEF made from the routes and the values per layer, so that a timer sees the wires of a design that has none."""

import re
from collections.abc import Iterable

from repeaterflow.model.design import PORT, Pin
from repeaterflow.model.route import Route

HEADER = """*SPEF "ieee 1481-1999"
*DESIGN "estimate"
*DATE "none"
*VENDOR "RepeaterFlow"
*PROGRAM "RepeaterFlow"
*VERSION "1"
*DESIGN_FLOW "NAME_SCOPE LOCAL" "PIN_CAP NONE"
*DIVIDER /
*DELIMITER :
*BUS_DELIMITER []
*T_UNIT 1 PS
*C_UNIT 1 FF
*R_UNIT 1 OHM
*L_UNIT 1 HENRY

"""


def escaped(name: str, *, is_bus_bit: bool, is_flat: bool = True) -> str:
    bit = re.search(r"\[\d+\]$", name) if is_bus_bit else None
    stem = re.sub(r"([^\w])" if is_flat else r"([^\w/])", r"\\\1", name[: bit.start()] if bit else name)
    return stem + (bit[0] if bit else "")


def _pin(pin: Pin, is_flat: bool) -> str:
    pin_name = escaped(pin[1], is_bus_bit=True)
    return pin_name if pin[0] == PORT else f"{escaped(pin[0], is_bus_bit=False, is_flat=is_flat)}:{pin_name}"


def net_text(name: str, route: Route, *, is_bus_bit: bool, is_flat: bool) -> str:
    """`is_bus_bit` and `is_flat` say how the netlist means brackets at the end of the name, and slashes in names."""
    net = escaped(name, is_bus_bit=is_bus_bit, is_flat=is_flat)
    nodes = [f"{net}:{node + 1}" for node in range(len(route.parent))]
    lines = [f"*D_NET {net} {sum(route.capacitance_ff):.6g}", "*CONN"]
    for pin, node in route.pins.items():
        nodes[node] = _pin(pin, is_flat)
        lines.append(
            f"{'*P' if pin[0] == PORT else '*I'} {nodes[node]} {'I' if (node == 0) == (pin[0] == PORT) else 'O'}"
        )
    node_ff = [ff / 2 for ff in route.capacitance_ff]
    for up, ff in zip(route.parent[1:], route.capacitance_ff[1:]):
        node_ff[up] += ff / 2
    lines += ["*CAP", *(f"{node + 1} {nodes[node]} {ff:.6g}" for node, ff in enumerate(node_ff)), "*RES"]
    edges = enumerate(zip(route.parent, route.resistance_ohm))
    lines += (f"{node} {nodes[up]} {nodes[node]} {max(ohm, 1e-3):.6g}" for node, (up, ohm) in edges if node)
    return "\n".join(lines) + "\n*END\n\n"


def spef_text(nets: Iterable[str]) -> str:
    return HEADER + "".join(nets)
