"""An ngspice deck for one net in the keys of the graph form: a rising step, RC ladders, and a model of each gate."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from math import log
from typing import TYPE_CHECKING

from repeaterflow import theory
from repeaterflow.graph_form.stages import Stages, is_repeater, stages_of
from repeaterflow.model.graph_tech import Tech

if TYPE_CHECKING:
    import networkx as nx

SUPPLY_V = 1.0
SWITCH_GAIN = 40  # of the switch's tanh, per volt: it turns over within 5% of half the supply
THRESHOLD_V = 0.2
LEAST_OHM = 1e-3  # less is a short, which would spoil the simulator's matrix
SETTLING = 4  # simulate for this many times the Elmore delay


@dataclass(frozen=True)
class Deck:
    text: str
    driver: str  # the circuit node at the driver's output
    sinks: dict[Hashable, str]
    elmore_ps: dict[Hashable, float]  # to each sink, of the net as given
    step_ps: float  # when the input crosses half the supply


def wire_totals(net: nx.Graph, tech: Tech | None) -> dict[Hashable, tuple[float, float]]:
    """(ohms, fF) of the edge above each node. `tech` is needed only for edges that do not carry their own."""
    totals = {}
    for node, parent in stages_of(net).parent.items():
        if parent is not None:
            edge = dict(net.edges[parent, node])
            if tech and not {"resistance_ohm", "capacitance_ff"} <= edge.keys():
                layer = tech.layers[edge["layer"]]
                edge.setdefault("resistance_ohm", layer.resistance_ohm_per_um * edge["length_um"])
                edge.setdefault("capacitance_ff", layer.capacitance_ff_per_um * edge["length_um"])
            totals[node] = edge["resistance_ohm"], edge["capacitance_ff"]
    return totals


def spice_deck(
    net: nx.Graph,
    tech: Tech | None = None,
    *,
    ladder: str = "pi",
    sections: int = 10,
    transistors: bool = False,
    gate_scale: float = 1.0,
) -> Deck:
    """`net` must be a tree with one driver. Each edge becomes `sections` sections.

    A gate is a switch behind its resistance, or with `transistors` a CMOS inverter or two. Its intrinsic delay is a
    self capacitance. `gate_scale` multiplies every gate's resistance, and so its delay.
    """
    stages, wires = stages_of(net), wire_totals(net, tech)
    elmore_ps = _elmore_ps(net, stages, wires)
    circuit = _Circuit(transistors)
    arriving: dict[Hashable, str] = {}
    leaving: dict[Hashable, str] = {}
    for node, parent in stages.parent.items():
        values = net.nodes[node]
        ohm, node_ff = max(values.get("resistance_ohm", 0.0), LEAST_OHM), values.get("capacitance_ff", 0.0)
        if parent is None:
            circuit.comment(f"driver {node}")
            self_ff = node_ff + values.get("intrinsic_ps", 0.0) / theory.delay_bound_ps(ohm, 1)
            leaving[node] = circuit.driver(ohm * gate_scale, self_ff)
            continue
        circuit.comment(f"wire to {node}")
        leaving[node] = arriving[node] = circuit.wire(leaving[parent], *wires[node], ladder, sections)
        circuit.capacitance_ff[arriving[node]] += node_ff
        if is_repeater(net, node):
            circuit.comment(f"repeater {node}, {values.get('cell', '')}")
            self_ff = values["intrinsic_ps"] / theory.delay_bound_ps(ohm, 1)
            leaving[node] = circuit.repeater(arriving[node], ohm * gate_scale, self_ff, values.get("inverting", False))
    sinks = {node: at for node, at in arriving.items() if net.nodes[node].get("role") == "sink"}
    slowest_ps = gate_scale * max(*(elmore_ps[sink] for sink in sinks), 1e-3)
    # Each gate of a long chain needs time points of its own.
    tick_ps = slowest_ps / max(250, 20 * min(len(net), circuit.gates, 1000))
    driver = next(iter(leaving.values()))
    text = circuit.text(driver, sinks, tick_ps, SETTLING * slowest_ps)
    return Deck(text, driver, sinks, {sink: elmore_ps[sink] for sink in sinks}, tick_ps / 20)


def _elmore_ps(net: nx.Graph, stages: Stages, wires: dict[Hashable, tuple[float, float]]) -> dict[Hashable, float]:
    driven_ff: dict[Hashable, float] = defaultdict(float)
    seen_ff = {}
    for node, parent in reversed(stages.parent.items()):
        seen_ff[node] = net.nodes[node].get("capacitance_ff", 0.0) + (0 if is_repeater(net, node) else driven_ff[node])
        if parent is not None:
            driven_ff[parent] += seen_ff[node] + wires[node][1]
    delay_ps: dict[Hashable, float] = {}
    for node, parent in stages.parent.items():
        values = net.nodes[node]
        delay_ps[node] = 0.0
        if parent is not None:
            delay_ps[node] = delay_ps[parent] + theory.stage_delay_ps(0, 0, *wires[node], seen_ff[node])
        if stages.source[node] == node:
            load_ff = seen_ff[node] if parent is None else driven_ff[node]
            delay_ps[node] += values.get("intrinsic_ps", 0.0) + theory.delay_bound_ps(values["resistance_ohm"], load_ff)
    return delay_ps


def _transconductance_ohm() -> float:
    """KP times R, for a square-law transistor that takes a capacitor to half the supply in ln(2) RC after a step."""
    overdrive, half = SUPPLY_V - THRESHOLD_V, SUPPLY_V / 2
    saturated, linear = 2 * THRESHOLD_V / overdrive**2, log((2 * overdrive - half) / half) / overdrive
    return (saturated + linear) / theory.LUMPED_HALF_SWING


class _Circuit:
    """The deck as it grows. Users' names appear only in comments; nodes and elements are numbered."""

    def __init__(self, transistors: bool) -> None:
        self.transistors = transistors
        self.lines: list[str] = []
        self.capacitance_ff: dict[str, float] = defaultdict(float)
        self.starts_high = {"in": transistors}  # the transistors' driver inverts, and its output is to rise
        self.gates = 0

    def comment(self, text: str) -> None:
        self.lines.append(f"* {_harmless(text)}")

    def wire(self, start: str, ohm: float, ff: float, ladder: str, sections: int) -> str:
        if ohm < LEAST_OHM:
            self.capacitance_ff[start] += ff
            return start
        ohms, ffs = theory.ladder(ladder, ohm, ff, sections if ff else 1)
        self.capacitance_ff[start] += ffs[0]
        for section_ohm, section_ff in zip(ohms, ffs[1:]):
            start = self._resistor(start, section_ohm)
            self.capacitance_ff[start] += section_ff
        return start

    def driver(self, ohm: float, self_ff: float) -> str:
        output = self._inverter("in", ohm) if self.transistors else self._resistor("in", ohm)
        self.capacitance_ff[output] += self_ff
        return output

    def repeater(self, source: str, ohm: float, self_ff: float, inverting: bool) -> str:
        self.gates += 1
        if not self.transistors:
            switch = self._node(self.starts_high[source] != inverting)
            swing = f"{'-' if inverting else '+'}tanh({SWITCH_GAIN}*(v({source})-{SUPPLY_V / 2}))"
            self.lines.append(f"b{switch} {switch} 0 v={SUPPLY_V / 2}*(1{swing})")
            output = self._resistor(switch, ohm)
        else:
            if not inverting:  # two inverters share the intrinsic delay
                self_ff /= 2
                source = self._inverter(source, ohm)
                self.capacitance_ff[source] += self_ff
            output = self._inverter(source, ohm)
        self.capacitance_ff[output] += self_ff
        return output

    def text(self, driver: str, sinks: dict[Hashable, str], tick_ps: float, stop_ps: float) -> str:
        first, last = (SUPPLY_V, 0) if self.transistors else (0, SUPPLY_V)
        lines = [
            "A net and its repeaters, written by RepeaterFlow",
            f"vin in 0 pwl(0 {first} {tick_ps / 10:.6g}p {last})",
        ]
        if self.transistors:
            lines.append(f"vdd vdd 0 {SUPPLY_V}")
            lines.append("* W/L is 1 for 1 kohm. The gate and drain capacitances are among the capacitors below.")
            for kind, threshold in (("nmos", THRESHOLD_V), ("pmos", -THRESHOLD_V)):
                lines.append(f".model {kind}1 {kind} level=1 vto={threshold} kp={_transconductance_ohm() / 1e3:.6g}")
        lines += [*self.lines, "* the capacitance of wires, pins and gates, by node"]
        lines += [f"c{node} {node} 0 {ff:.6g}f" for node, ff in self.capacitance_ff.items() if ff]
        lines += [f".ic v({node})={SUPPLY_V}" for node, is_high in self.starts_high.items() if is_high]
        lines += [f".save v({node})" for node in dict.fromkeys((driver, *sinks.values()))]
        half = f"val={SUPPLY_V / 2} cross=1"
        for count, (sink, node) in enumerate(sinks.items(), 1):
            lines.append(f"* sink {_harmless(str(sink))}")
            lines.append(f".measure tran delay{count} trig v(in) {half} targ v({node}) {half}")
        lines += [".options method=gear noinit", f".tran {tick_ps:.6g}p {stop_ps:.6g}p 0 {tick_ps:.6g}p uic", ".end"]
        return "\n".join(lines) + "\n"

    def _node(self, starts_high: bool) -> str:
        name = f"n{len(self.starts_high)}"
        self.starts_high[name] = starts_high
        return name

    def _resistor(self, start: str, ohm: float) -> str:
        end = self._node(self.starts_high[start])
        self.lines.append(f"r{end} {start} {end} {ohm:.6g}")
        return end

    def _inverter(self, source: str, ohm: float) -> str:
        output = self._node(not self.starts_high[source])
        for kind, supply in (("nmos", "0"), ("pmos", "vdd")):
            self.lines.append(f"m{kind[0]}{output} {output} {source} {supply} {supply} {kind}1 w={1e3 / ohm:.6g}u l=1u")
        return output


def _harmless(text: str) -> str:
    return re.sub(r"[^\w ,./:\[\]-]", "_", text, flags=re.ASCII)[:200]
