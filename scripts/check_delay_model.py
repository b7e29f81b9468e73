"""Hold the 50% wire delay against ngspice on real nets, and ladders of few sections against one of 100.

    python scripts/check_delay_model.py [--shared ../shared] [--nets 200] [TECH/DESIGN ...]

Each net is its SPEF's RC tree with its Liberty pin loads. The nets are each design's longest, of those with an
Elmore delay of 1 ps or more. The wire delay runs from the driver pin's 50% point to the sink's. Exits with 1 where
fewer than 95% of a design's nets are within 5% under the ramp that the model assumes.
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np

from repeaterflow import theory
from repeaterflow.delay import gates
from repeaterflow.delay.evaluate import DELAY50_PS, ELMORE_PS, evaluate
from repeaterflow.formats.def_.reader import read_def
from repeaterflow.formats.liberty.reader import read_liberty
from repeaterflow.formats.spef.reader import read_spef
from repeaterflow.model.design import KIND, NET, PORT, WIRE, X1, X2, Y1, Y2
from repeaterflow.model.rc_tree import EDGE_KOHM, LOAD_FF, NO_GATE, RcTree, blank_values
from repeaterflow.project.discovery.design_files import find_files
from repeaterflow.project.settings_file import load_settings
from repeaterflow.simulation import CircuitModel, SinkDelay, simulate_graph
from repeaterflow.simulation.ngspice import run_ngspice

DESIGNS = ("nangate45/busbank", "asap7/crossbar", "sky130hd/wb_interconnect", "gf180mcu/mgmt_protect")
LEAST_DELAY_PS = 1.0
TOLERANCE, SHARE = 0.05, 0.95
NO_GATES = np.zeros((0, gates.GATE_COLUMNS))


def long_nets(design_dir: Path, pdk: Path, count: int) -> Iterator[RcTree]:
    """The `count` longest nets that a cell drives."""
    files = find_files(design_dir, load_settings(design_dir, {"pdk": [pdk]}))
    design, library, spef = (
        read_def(files.def_file, files.lef).design,
        read_liberty(files.liberty),
        read_spef(files.spef),
    )
    wires = design.wiring[design.wiring[:, KIND] == WIRE]
    lengths = np.bincount(wires[:, NET], abs(wires[:, X2] - wires[:, X1]) + abs(wires[:, Y2] - wires[:, Y1]))
    for index in np.argsort(-lengths, kind="stable"):
        if count and (parasitics := spef.net(design.nets[index].name, couplings=False)):
            tree = rc_tree(parasitics, design, library)
            if tree and wire_delays_ps(tree, 0.0)[0].max() >= LEAST_DELAY_PS:
                count -= 1
                yield tree


def rc_tree(parasitics, design, library) -> RcTree | None:
    graph, load_ff, drivers, sinks = nx.Graph(), list(parasitics.ground_ff), [], []
    graph.add_weighted_edges_from(parasitics.resistors)
    for (instance, name), node in parasitics.pins.items():
        cell = None if instance == PORT else library.cell(design.instances.macro_of(instance).name)
        pin = cell.pins.get(name) if cell else None
        if pin and pin.direction == "output":
            drivers.append((node, gates.table_gate(cell, pin)))
        else:
            load_ff[node] += pin.capacitance_ff if pin else 0.0
            sinks.append(node)
    if len(drivers) != 1 or drivers[0][1] is None or not sinks or len(graph) != len(load_ff) or not nx.is_tree(graph):
        return None
    root, gate = drivers[0]
    edges = list(nx.bfs_edges(graph, root))
    number = {node: index for index, node in enumerate([root, *(child for _, child in edges)])}
    values = blank_values(len(number))
    values[:, LOAD_FF] = [load_ff[node] for node in number]
    values[1:, EDGE_KOHM] = [graph.edges[edge]["weight"] / 1e3 for edge in edges]
    parent = np.array([-1, *(number[upper] for upper, _ in edges)], np.int32)
    no_gates = np.full(len(parent), NO_GATE, np.int32)
    return RcTree(parent, values, np.array([number[sink] for sink in sinks], np.int32), gate, 0.0, no_gates)


def wire_delays_ps(tree: RcTree, ramp_ps: float) -> tuple[np.ndarray, np.ndarray]:
    """Each sink's Elmore and 50% delay behind an ideal ramp, by the code that `run` uses."""
    source = gates.linear_gate(0.0, 0.0, ramp_ps)
    source[gates.RAMP_PER_SLEW] = 1.0
    nodes = evaluate(replace(tree, driver=source), NO_GATES).nodes[0, tree.sinks]
    return nodes[:, ELMORE_PS], nodes[:, DELAY50_PS]


def ramped_ps(tree: RcTree, ramp_ps: float) -> np.ndarray:
    """Each sink's wire delay in ngspice, with a ramp at the driver's pin."""
    stop_ps = ramp_ps + 1.5 * wire_delays_ps(tree, 0.0)[0].max()
    lines = ["net", f"vin n0 0 pwl(0 0 {ramp_ps}p 1)"]
    for node, parent in enumerate(tree.parent[1:], 1):
        lines.append(f"c{node} n{node} 0 {tree.values[node, LOAD_FF]}f")
        lines.append(f"r{node} n{parent} n{node} {max(1e3 * tree.values[node, EDGE_KOHM], 1e-3)}")
    lines += [f".save v(n{node})" for node in tree.sinks]
    waveforms = run_ngspice("\n".join([*lines, f".tran {stop_ps / 500}p {stop_ps}p", ".end\n"]))
    return np.array([waveforms.crossing_ps(f"n{sink}", 0.5) for sink in tree.sinks]) - ramp_ps / 2


def one_wire(driver_ohm: float, wire_ohm: float, wire_ff: float) -> nx.Graph:
    net = nx.Graph()
    net.add_node("source", role="driver", resistance_ohm=driver_ohm)
    net.add_node("end", role="sink", capacitance_ff=0.0)
    net.add_edge("source", "end", resistance_ohm=wire_ohm, capacitance_ff=wire_ff)
    return net


@cache
def characterised(transistors: bool) -> SinkDelay:
    """The stand-in driver on a plain capacitor, with RC = 1 ps."""
    return simulate_graph(one_wire(1000.0, 0.0, 1.0), model=CircuitModel(transistors=transistors)).sinks["end"]


def stage_error(tree: RcTree, far: int, ramp_ps: float, transistors: bool) -> float:
    """Driver and wire together. The driver is a stand-in that has the cell's slew, with tables measured in ngspice."""
    unit, gate = characterised(transistors), gates.linear_gate(1.0, 0.0)
    kohm = ramp_ps / gate[gates.RAMP_PER_SLEW] / unit.slew_ps / tree.values[:, LOAD_FF].sum()
    for table, per_rc in zip(gates.TABLES.values(), (unit.delay50_ps, unit.delay50_ps, unit.slew_ps, unit.slew_ps)):
        gates.table_of(gate, table)[:] = per_rc * kohm * gate[gates.LOAD_AXIS : gates.DELAY_RISE]
    net = nx.Graph()
    net.add_nodes_from((node, {"capacitance_ff": ff}) for node, ff in enumerate(tree.values[:, LOAD_FF]))
    net.add_node(0, role="driver", resistance_ohm=1e3 * kohm)
    net.add_node(far, role="sink")
    for node, parent in enumerate(tree.parent[1:].tolist(), 1):
        net.add_edge(parent, node, resistance_ohm=1e3 * tree.values[node, EDGE_KOHM], capacitance_ff=0.0)
    simulated_ps = simulate_graph(net, model=CircuitModel(transistors=transistors)).worst_delay50_ps
    return evaluate(replace(tree, driver=gate), NO_GATES).nodes[0, far, DELAY50_PS] / simulated_ps - 1


@dataclass
class Errors:
    """Of one net, as fractions of ngspice's delay at the far sink."""

    elmore: float
    ramp: float  # the model, under a ramp with the driver's table slew at the net's load
    step: float
    every_sink: float  # the worst sink's error under the ramp, still as a fraction of the far sink's delay
    mos_stage: float
    resistor_stage: float


def errors_of(tree: RcTree) -> Errors:
    total_ff = tree.values[:, LOAD_FF].sum()
    slew_ps = gates.at_slew(tree.driver, gates.SLEW_RISE, tree.driver[gates.SLEW_AXIS + 2], np.array([total_ff]))[0]
    ramp_ps = slew_ps * tree.driver[gates.RAMP_PER_SLEW]
    elmore_ps, model_ps = wire_delays_ps(tree, ramp_ps)
    far, spice_ps = elmore_ps.argmax(), ramped_ps(tree, ramp_ps)
    step_ps = elmore_ps[far] / 1000
    return Errors(
        elmore_ps[far] / spice_ps[far] - 1,
        model_ps[far] / spice_ps[far] - 1,
        wire_delays_ps(tree, step_ps)[1][far] / ramped_ps(tree, step_ps)[far] - 1,
        abs(model_ps - spice_ps).max() / spice_ps[far],
        *(stage_error(tree, int(tree.sinks[far]), ramp_ps, transistors) for transistors in (True, False)),
    )


def print_ladders() -> None:
    net = one_wire(0.0, 1000.0, 100.0)

    def delay_ps(ladder: str, sections: int) -> float:
        return simulate_graph(net, model=CircuitModel(ladder=ladder, sections=sections)).worst_delay50_ps

    reference_ps = delay_ps("pi", 100)
    print(f"\nAn open line after a step, against 100 pi sections ({reference_ps / 100:.4f} RC):\n")
    print("| sections | " + " | ".join(theory.LADDER_KINDS) + " |\n|---|---|---|---|")
    for sections in (1, 2, 3, 5, 10, 30, 100):
        errors = (f"{delay_ps(ladder, sections) / reference_ps - 1:+.2%}" for ladder in theory.LADDER_KINDS)
        print(f"| {sections} | {' | '.join(errors)} |")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("designs", nargs="*", default=DESIGNS, metavar="TECH/DESIGN")
    parser.add_argument("--shared", type=Path, default=Path(__file__).resolve().parents[2] / "shared")
    parser.add_argument("--nets", type=int, default=200, help="the most nets of each design")
    options, met = parser.parse_args(), True
    print("Share of nets within 5% of ngspice (and the worst error):\n")
    print("| design | nets | Elmore | ramp | step | every sink | stage, MOS driver | stage, resistor |")
    print("|---|---|---|---|---|---|---|---|")
    for name in options.designs:
        trees = long_nets(options.shared / "designs" / name, options.shared / "pdk" / name.split("/")[0], options.nets)
        rows = [errors_of(tree) for tree in trees]
        columns = np.array([list(vars(row).values()) for row in rows]).T
        cells = (f"{np.mean(abs(column) <= TOLERANCE):.1%} ({max(column, key=abs):+.1%})" for column in columns)
        print(f"| {name} | {len(rows)} | {' | '.join(cells)} |", flush=True)
        met &= bool(rows) and np.mean([abs(row.ramp) <= TOLERANCE for row in rows]) >= SHARE
    print_ladders()
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
