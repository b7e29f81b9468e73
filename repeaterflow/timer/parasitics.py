"""The wires that the timer is given: those that the rest of the pass works with."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from repeaterflow.errors import input_error
from repeaterflow.formats.spef.for_timer import PlainSpef, is_misread
from repeaterflow.formats.spef.reader import EXTRACT_AGAIN, Spef
from repeaterflow.formats.verilog.reader import parse_verilog
from repeaterflow.formats.verilog.writer import timing_view
from repeaterflow.model.change import Changes
from repeaterflow.model.parasitics import Parasitics
from repeaterflow.model.route import UnusableNet
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.rc.layer_values import calibrated
from repeaterflow.project.loading import LoadedDesign


def plain_spef_if_needed(
    loaded: LoadedDesign, spef: Spef, circuit: Callable[[], Circuit], *, refused: bool = False
) -> PlainSpef | None:
    """None where the timer can have the SPEF as it is. `refused` says that it has complained of it.

    A routed net that the SPEF lacks, or has with other pins, would be timed with no wire. It gets its route, with
    values per layer that are fitted to the other nets.
    """
    design = loaded.def_file.design
    is_routed = (design.wiring_start[1:] > design.wiring_start[:-1]).tolist()
    signals = {
        net.name: index
        for index, net in enumerate(design.nets)
        if is_routed[index] and len(net.pins) > 1 and net.use not in ("POWER", "GROUND")
    }
    lacking = signals.keys() - spef.names
    if 2 * len(lacking) > len(signals):
        raise input_error(spef.path, f"lacks most of the design's nets, such as {min(lacking)}", fix=EXTRACT_AGAIN)
    if not (refused or lacking or is_misread(spef)):
        return None
    totals = []
    for name, index in signals.items():
        rc = spef.net(name, couplings=False)
        if rc is None or rc.pins.keys() != set(design.nets[index].pins):
            lacking.add(name)
        else:
            totals.append((index, sum(ohm for _, _, ohm in rc.resistors), sum(rc.ground_ff)))
    stand_ins: dict[str, Parasitics] = {}
    if lacking:
        fitted = circuit()
        if totals:
            fitted = replace(fitted, layer_rc=calibrated(design, fitted.layer_rc, *zip(*totals)))
        stand_ins = {name: _from_route(fitted, signals[name]) for name in sorted(lacking)}
    wireless = [name for name in stand_ins if not stand_ins[name].pins]
    estimated = [name for name in stand_ins if stand_ins[name].pins]
    for names, how in ((estimated, "values per layer for their routes"), (wireless, "no wires for them")):
        if names:
            cause = f"{spef.path.name} does not match the DEF on {len(names)} nets, so the timer has {how}"
            loaded.warnings.append(f"{cause}: {', '.join(names)}")
    view = timing_view(loaded.netlist, design, Changes())
    return PlainSpef(design, parse_verilog([(Path("the timer's netlist"), view)], design).hierarchy, spef, stand_ins)


def _from_route(circuit: Circuit, net: int) -> Parasitics:
    try:
        route = circuit.route(net, extracted=False)[0]
    except UnusableNet:
        return Parasitics({}, [], [])
    node_ff = [ff / 2 for ff in route.capacitance_ff]
    for up, ff in zip(route.parent[1:], route.capacitance_ff[1:]):
        node_ff[up] += ff / 2
    edges = enumerate(zip(route.parent, route.resistance_ohm))
    return Parasitics(dict(route.pins), node_ff, [(up, node, ohm) for node, (up, ohm) in edges if node])
