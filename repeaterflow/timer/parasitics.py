"""The wires that the timer is given: those that the rest of the pass works with."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.spef import estimate as spef_estimate
from repeaterflow.formats.spef.for_timer import PlainSpef, is_misread
from repeaterflow.formats.spef.reader import EXTRACT_AGAIN, Spef, read_spef
from repeaterflow.formats.text import write_text
from repeaterflow.formats.verilog.reader import parse_verilog
from repeaterflow.formats.verilog.writer import timing_view
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Net
from repeaterflow.model.parasitics import Parasitics
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.settings import Settings
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.rc.layer_values import calibrated
from repeaterflow.nets.stages import stage_of_parasitics
from repeaterflow.project.loading import LoadedDesign
from repeaterflow.timer.spef_check import looks_whole, routed_signals
from repeaterflow.workers import mapped


def plain_spef_if_needed(
    loaded: LoadedDesign, spef: Spef, circuit: Callable[[], Circuit], *, refused: bool = False
) -> PlainSpef | None:
    """None where the timer can have the SPEF as it is. `refused` says that it has complained of it.

    A routed net that the SPEF lacks, or has with other pins or in parts, would be timed with no wire. It gets its
    route, with values per layer that are fitted to the other nets.
    """
    design = loaded.def_file.design
    signals = routed_signals(design)
    lacking = signals.keys() - spef.names
    if 2 * len(lacking) > len(signals):
        raise input_error(spef.path, f"lacks most of the design's nets, such as {min(lacking)}", fix=EXTRACT_AGAIN)
    doubtful = [name for name in signals.keys() - lacking if not looks_whole(spef, design.nets[signals[name]])]
    lacking.update(name for name in sorted(doubtful) if not _is_whole(spef, design.nets[signals[name]]))
    if not (refused or lacking or is_misread(spef)):
        return None
    stand_ins: dict[str, Parasitics] = {}
    if lacking:
        fitted = circuit()
        totals = []
        for name, index in signals.items():
            if name not in lacking and (rc := spef.net(name, couplings=False)):
                totals.append((index, sum(ohm for _, _, ohm in rc.resistors), sum(rc.ground_ff)))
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


def _is_whole(spef: Spef, net: Net) -> bool:
    rc = spef.net(net.name, couplings=False)
    if rc is None or rc.pins.keys() != set(net.pins):
        return False
    try:
        stage_of_parasitics(rc, next(iter(rc.pins)))
    except UnusableNet:
        return False
    return True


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


def estimated_spef(circuit: Circuit, loaded: LoadedDesign, settings: Settings, scratch: Path) -> Spef:
    design, netlist = circuit.design, loaded.netlist
    is_flat = netlist is None or all(
        netlist.has_name(name)
        for name in design.instances.names
        if "/" in name and not design.instances.macro_of(name).is_physical_only
    )

    def text(net: int) -> str:
        name = design.nets[net].name
        is_bus_bit = name in design.ports or (netlist is not None and not netlist.has_name(name))
        try:
            route = circuit.route(net)[0]
        except UnusableNet:
            return ""
        return spef_estimate.net_text(name, route, is_bus_bit=is_bus_bit, is_flat=is_flat)

    signals = [i for i, net in enumerate(design.nets) if len(net.pins) > 1 and net.use not in ("POWER", "GROUND")]
    texts = mapped(text, signals, settings.jobs, batch=200)
    if not any(texts):
        raise RepeaterFlowError(
            f"{loaded.files.def_file}: has no routed signal net, so there are no wires to time; route the design first"
        )
    write_text(scratch / "estimate.spef", spef_estimate.spef_text(texts))
    return read_spef(scratch / "estimate.spef")
