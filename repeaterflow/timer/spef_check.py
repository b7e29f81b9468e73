"""Whether a SPEF is of this layout, found without parsing its nets."""

from repeaterflow.formats.spef.header import typical
from repeaterflow.formats.spef.reader import CONNECTION, NET_START, Spef
from repeaterflow.model.design import Design, Net


def routed_signals(design: Design) -> dict[str, int]:
    """The nets that a SPEF must have, with their numbers."""
    is_routed = (design.wiring_start[1:] > design.wiring_start[:-1]).tolist()
    return {
        net.name: index
        for index, net in enumerate(design.nets)
        if is_routed[index] and len(net.pins) > 1 and net.use not in ("POWER", "GROUND")
    }


def stated_ff(spef: Spef, name: str) -> float:
    """The total capacitance in a net's first line; 0 if there is no such net."""
    head = NET_START.match(spef.code, spef.spans[name][0]) if name in spef.spans else None
    return typical(head[3]) * spef.header.capacitance_ff if head else 0.0


def looks_whole(spef: Spef, net: Net) -> bool:
    """Whether it has the DEF's pins, all on resistors, and as many resistors as a tree over their nodes has.

    A timer says nothing of a net whose resistors do not join its pins, and takes its wire to have no delay.
    """
    code = spef.code
    start, end = spef.spans[net.name]
    resistors_at = code.rfind("*RES", start, end)
    if resistors_at < 0:
        return False
    capacitors_at = code.find("*CAP", start, resistors_at)
    connections = CONNECTION.findall(code, start, resistors_at if capacitors_at < 0 else capacitors_at)
    try:
        pins = {spef.header.pin(token, kind == "P") for kind, token in connections}
    except ValueError:
        return False
    words = code[resistors_at + len("*RES") : end - len("*END")].split()
    nodes = {*words[1::4], *words[2::4]}
    is_tree = len(words) == 4 * (len(nodes) - 1)
    return is_tree and pins == set(net.pins) and all(token in nodes for _, token in connections)
