"""Checks a net's repeaters in a circuit simulator: decks before and after, their waveforms, and a plot."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import networkx as nx

from repeaterflow import theory
from repeaterflow.api import net_graphs
from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.tech_toml import read_tech
from repeaterflow.graph_form.stages import is_repeater
from repeaterflow.model.graph_tech import Tech
from repeaterflow.project.discovery.design_files import find_files
from repeaterflow.project.settings_file import load_settings
from repeaterflow.simulation.deck import SUPPLY_V, Deck, spice_deck
from repeaterflow.simulation.ngspice import Waveforms, find_ngspice, run_ngspice
from repeaterflow.simulation.waveforms import Panel, Trace, waveforms_svg

MAX_SECTIONS = 1000
MAX_NODES = 500_000
PLOTTED_SINKS = 4


@dataclass(frozen=True, kw_only=True)
class CircuitModel:
    ladder: str = "pi"  # L, T or pi
    sections: int = 10  # per edge
    transistors: bool = False

    def __post_init__(self) -> None:
        if self.ladder not in theory.LADDER_KINDS:
            raise RepeaterFlowError(f"the ladder is {self.ladder!r}; give one of {', '.join(theory.LADDER_KINDS)}")
        if not isinstance(self.sections, int) or not 1 <= self.sections <= MAX_SECTIONS:
            raise RepeaterFlowError(f"the section count is {self.sections!r}; give 1 to {MAX_SECTIONS}")


@dataclass
class SinkDelay:
    """The simulated figures are None without ngspice, and where the sink did not get that far in time."""

    elmore_ps: float
    delay50_ps: float | None = None
    slew_ps: float | None = None  # 20% to 80%


@dataclass
class Simulated:
    deck: Deck
    repeaters: int
    sinks: dict[Hashable, SinkDelay]
    waveforms: Waveforms | None = None

    @property
    def worst_elmore_ps(self) -> float:
        return max(sink.elmore_ps for sink in self.sinks.values())

    @property
    def worst_delay50_ps(self) -> float | None:
        delays_ps = [sink.delay50_ps for sink in self.sinks.values() if sink.delay50_ps is not None]
        return max(delays_ps) if len(delays_ps) == len(self.sinks) else None


@dataclass
class Simulation:
    net: str
    before: Simulated
    after: Simulated
    files: list[Path] = field(default_factory=list)


def simulate(
    design: Path | str,
    net: str,
    /,
    model: CircuitModel | None = None,
    *,
    ngspice: str | None = None,
    output: Path | str | None = None,
    **settings: Any,
) -> Simulation:
    """Buffer one net of a design as `run` would, and simulate it before and after.

    The decks and the plot go into `output`, if one is given. With no ngspice there are only the decks.
    """
    model, program = model or CircuitModel(), find_ngspice(ngspice)
    files = find_files(design, load_settings(design, settings))
    if files.def_file and model.transistors:
        raise input_error(design, "is a routed design, whose cells have no unit inverter", fix="drop --transistors")
    tech = read_tech(files.tech) if files.tech and not files.def_file else None
    # Liberty gives 50% delays, where the graph form gives time constants.
    gate_scale = 1 / theory.LUMPED_HALF_SWING if files.def_file else 1.0
    before, after = (_prepared(graph, net, tech, model, gate_scale) for graph in net_graphs(design, net, **settings))
    result = Simulation(net, before, after)
    if output is not None:  # first, so that a deck on which ngspice fails can be looked at
        _write(result, Path(output), "before.cir", before.deck.text)
        _write(result, Path(output), "after.cir", after.deck.text)
    if program:
        _measure(before, program)
        _measure(after, program)
        if output is not None:
            slowest = sorted(before.sinks, key=lambda sink: -before.sinks[sink].elmore_ps)[:PLOTTED_SINKS]
            panels = [_panel(before, "Before", slowest), _panel(after, "After", slowest)]
            _write(result, Path(output), "svg", waveforms_svg(net, panels))
    return result


def simulate_graph(graph: nx.Graph, tech: Tech | None = None, model: CircuitModel | None = None) -> Simulated:
    """Simulate one checked graph as it is, with the ngspice on the PATH."""
    result = _prepared(graph, graph.graph.get("name", "the net"), tech, model or CircuitModel(), 1.0)
    _measure(result, "ngspice")
    return result


def _prepared(graph: nx.Graph, name: str, tech: Tech | None, model: CircuitModel, gate_scale: float) -> Simulated:
    roles = [values.get("role") for values in graph.nodes.values()]
    if roles.count("driver") != 1 or "sink" not in roles or not nx.is_tree(graph):
        raise RepeaterFlowError(f"{name} cannot be simulated: it is no tree from one driver to its sinks")
    if len(graph) * model.sections > MAX_NODES:
        raise RepeaterFlowError(f"{name} would have over {MAX_NODES:,} circuit nodes; use fewer --sections")
    deck = spice_deck(
        graph, tech, ladder=model.ladder, sections=model.sections, transistors=model.transistors, gate_scale=gate_scale
    )
    sinks = {sink: SinkDelay(elmore_ps) for sink, elmore_ps in deck.elmore_ps.items()}
    return Simulated(deck, sum(is_repeater(graph, node) for node in graph), sinks)


def _measure(result: Simulated, program: str) -> None:
    result.waveforms = waveforms = run_ngspice(result.deck.text, program)
    for sink, node in result.deck.sinks.items():
        low, half, high = (waveforms.crossing_ps(node, share * SUPPLY_V) for share in (0.2, 0.5, 0.8))
        if half is not None:
            result.sinks[sink].delay50_ps = half - result.deck.step_ps
        if low is not None and high is not None:
            result.sinks[sink].slew_ps = abs(high - low)


def _panel(result: Simulated, title: str, sinks: list[Hashable]) -> Panel:
    assert result.waveforms
    volts = result.waveforms.volts
    traces = [Trace(str(sink), volts[result.deck.sinks[sink]], result.sinks[sink].delay50_ps) for sink in sinks]
    title += f": {result.repeaters or 'no'} repeater{'' if result.repeaters == 1 else 's'}"
    return Panel(title, result.waveforms.time_ps, volts[result.deck.driver], traces)


def _write(result: Simulation, directory: Path, ending: str, text: str) -> None:
    path = directory / (re.sub(r"[^A-Za-z0-9_-]", "_", result.net)[:100] + f".{ending}")
    try:
        directory.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode())
    except OSError as error:
        raise input_error(path, f"cannot be written ({error.strerror})", fix="give another -o") from None
    result.files.append(path)
