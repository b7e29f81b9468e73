"""Whether a SPEF is of this layout, found without parsing its nets."""

from collections.abc import Sequence

import numpy as np

from repeaterflow.formats.spef.reader import CONNECTION, Spef
from repeaterflow.model.design import Design, Floats, Net

TOO_LIGHT = "far too little capacitance"
# Any wire among others has about this much, whatever the technology: the dielectric sets it, and not the pitch.
PLAUSIBLE_FF_PER_UM = (0.05, 0.6)
# In 29 public blocks, no net has under a fifth or over twice its block's usual capacitance for its length, and no two
# corners of a net differ by more than 1.15 times their usual ratio.
LEAST_SHARE = 1 / 6
MOST_SHARE = 4.0
MOST_BETWEEN_CORNERS = 1.5
UM_FOR_EACH_PIN = 3.0  # what pins and vias may add or hide


def routed_signals(design: Design) -> dict[str, int]:
    """The nets that a SPEF must have, with their numbers."""
    is_routed = (design.wiring_start[1:] > design.wiring_start[:-1]).tolist()
    return {
        net.name: index
        for index, net in enumerate(design.nets)
        if is_routed[index] and len(net.pins) > 1 and net.use not in ("POWER", "GROUND")
    }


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


def outdated_nets(design: Design, length_um: Floats, spefs: Sequence[Spef]) -> dict[int, str]:
    """The nets whose stated capacitance in some SPEF cannot be that of their route, each with the evidence.

    A SPEF from an older layout of the same netlist has the right names and pins, so only its values give it away. Each
    total is held against the route's length (`length_um`, by net), and more closely against the first SPEF's. A route
    that has changed little goes unnoticed.
    """
    found: dict[int, str] = {}
    signals = routed_signals(design)
    names = [name for name in signals if all(name in spef.spans for spef in spefs)]
    if not names:
        return found
    nets = [signals[name] for name in names]
    route_um = length_um[nets]
    allowance_um = UM_FOR_EACH_PIN * np.array([len(design.nets[net].pins) for net in nets])
    totals_ff = [np.array([spef.stated_ff(name) for name in names]) for spef in spefs]

    def note(is_faulty: "np.ndarray", evidence: str, total_ff: Floats) -> None:
        for row in np.flatnonzero(is_faulty).tolist():
            found.setdefault(nets[row], f"{evidence} ({total_ff[row]:.3g} fF for {route_um[row]:.0f} um)")

    usual_ff_per_um = [_usual_ff_per_um(total_ff, route_um) for total_ff in totals_ff]
    as_length_um = [total_ff / ff_per_um for total_ff, ff_per_um in zip(totals_ff, usual_ff_per_um)]
    for spef, total_ff, stated_um in zip(spefs, totals_ff, as_length_um):
        note(stated_um + allowance_um < LEAST_SHARE * route_um, f"{spef.path.name} has {TOO_LIGHT}", total_ff)
    for spef, total_ff, stated_um in zip(spefs, totals_ff, as_length_um):
        if spef.header.pin_cap_directions:  # its totals hold the pins' loads too
            continue
        is_heavy = stated_um - allowance_um > MOST_SHARE * route_um
        note(is_heavy, f"{spef.path.name} has far too much capacitance", total_ff)
        if not spefs[0].header.pin_cap_directions:
            smaller_um, larger_um = np.minimum(stated_um, as_length_um[0]), np.maximum(stated_um, as_length_um[0])
            differs = larger_um - allowance_um > MOST_BETWEEN_CORNERS * smaller_um
            note(differs, f"{spef.path.name} is not of the same layout as {spefs[0].path.name}", total_ff)
    return found


def _usual_ff_per_um(total_ff: Floats, route_um: Floats) -> float:
    """The median over all the wire, so that neither short nets nor a few wrong ones decide it."""
    ff_per_um = total_ff / np.maximum(route_um, 1e-3)
    order = np.argsort(ff_per_um)
    wire_so_far_um = np.cumsum(route_um[order])
    median = ff_per_um[order[np.searchsorted(wire_so_far_um, wire_so_far_um[-1] / 2)]]
    return float(np.clip(median, *PLAUSIBLE_FF_PER_UM))
