"""What one run of the timer found, from the files that `time.tcl` writes."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from pathlib import Path

from repeaterflow.formats.text import read_text
from repeaterflow.model.design import Pin
from repeaterflow.model.report import EndpointPath, PathStage, TimingFigures
from repeaterflow.timer.pins import UNCONSTRAINED_PS, PinsByName, PinTable, plain_name

_NUMBER = r"-?\d+\.\d+"
_VIOLATION = re.compile(rf"(?m)^(\S+)(?: \((?:high|low)\))?\s+({_NUMBER})\s+({_NUMBER})\s+({_NUMBER})\s+\(VIOLATED\)")
_STAGE = re.compile(rf"(?m)^ *(?:({_NUMBER}) +)?({_NUMBER}) +({_NUMBER}) ([v^]) (\S+) \((\S+)\)")
_PORT_KINDS = {"in": "input port", "out": "output port", "inout": "inout port"}
_PATH_SLACK = re.compile(rf"({_NUMBER}) +slack \(")
_EDGE = re.compile(rf"({_NUMBER}) +clock .*\((?:rise|fall) edge\)")
_REQUIRED = re.compile(rf"({_NUMBER}) +data required time")
_LATENCY = re.compile(rf"({_NUMBER}) +{_NUMBER} +clock network delay \(propagated\)")
_SETUP_TIME = re.compile(rf"({_NUMBER}) +{_NUMBER} +(?:library|clock gating|data check) (?:setup|recovery) time")
_BORROWING = re.compile("time given to startpoint|time borrowed from endpoint")
_EDGES = {"^": "rise", "v": "fall"}


@dataclass
class Timing:
    """Times are in ps. Slews are on the scale of the Liberty tables and limits, with no derate applied."""

    figures: TimingFigures
    setup_ps: dict[Pin, float]  # by endpoint
    hold_ps: dict[Pin, float]
    slew_violations: dict[Pin, tuple[float, float]]  # slew, limit
    capacitance_violations: dict[Pin, tuple[float, float]] | None = None  # fF, limit; the 2019 release cannot tell
    pulse_violations: dict[Pin, float] = field(default_factory=dict)  # slacks of minimum pulse width and period
    warnings: list[str] = field(default_factory=list)  # the timer's own
    pin_table: PinTable | None = field(default=None, compare=False, repr=False)
    ask_for_pins: Callable[[], PinTable] | None = field(default=None, compare=False, repr=False)

    @property
    def pins(self) -> PinTable:
        """At hand in what `CornerTimers.time_pins` returns.

        Any other Timing has the timer work them out on first use, which may cost a whole load and leaves a process.
        """
        if self.pin_table is None:
            assert self.ask_for_pins
            self.pin_table = self.ask_for_pins()
        return self.pin_table

    @cached_property
    def slack_ps(self) -> dict[Pin, float]:
        """The worst setup slack through each constrained pin."""
        return self.pins.by_pin(self.pins.setup_slack_ps.min(axis=1))

    @cached_property
    def hold_slack_ps(self) -> dict[Pin, float]:
        return self.pins.by_pin(self.pins.hold_slack_ps.min(axis=1))

    @cached_property
    def slew_ps(self) -> dict[Pin, float]:
        return self.pins.by_pin(self.pins.slew_ps.max(axis=1))


def read_answers(folder: Path, pins: PinsByName) -> Timing:
    """Raises ValueError if a file is not as expected."""
    by_kind: dict[str, dict[Pin, float]] = {"setup": {}, "hold": {}}
    for line in read_text(folder / "answers.txt").split("\n")[:-1]:
        kind, name, *rest = line.split(" ")
        if kind == "port":
            pins.ports.add(plain_name(name))
        elif abs(slack := float(rest[0])) < UNCONSTRAINED_PS:
            by_kind[kind][pins[name]] = min(slack, by_kind[kind].get(pins[name], inf))
    setup, hold = by_kind["setup"], by_kind["hold"]
    too_slow = _violations(folder / "slews.txt", pins) or {}
    overloaded = _violations(folder / "loads.txt", pins)
    paths = _paths(folder / "path.txt")
    figures = TimingFigures(
        setup_worst_ps=round(min(setup.values(), default=inf), 1),
        setup_tns_ps=round(sum((slack for slack in setup.values() if slack < 0), 0.0), 1),
        hold_worst_ps=round(min(hold.values(), default=0.0), 1),
        endpoints=len(setup),
        slew_violations=len(too_slow),
        worst_path=_stages(paths[0]) if paths else [],
        hold_tns_ps=round(sum((slack for slack in hold.values() if slack < 0), 0.0), 1),
        capacitance_violations=None if overloaded is None else len(overloaded),
    )
    return Timing(figures, setup, hold, too_slow, overloaded, read_pulse_violations(folder, pins))


def _violated_rows(path: Path) -> list[tuple[str, str, str, str]]:
    """The pin, the limit, the value and the slack."""
    report = read_text(path)
    rows = _VIOLATION.findall(report)
    if len(rows) != report.count("(VIOLATED)"):
        raise ValueError("its report of violated limits has an unknown layout")
    return rows


def read_pulse_violations(folder: Path, pins: PinsByName) -> dict[Pin, float]:
    slacks_ps: dict[Pin, float] = {}
    for name, _, _, slack in _violated_rows(folder / "pulses.txt"):
        if float(slack) < slacks_ps.get(pins[name], 0.0):
            slacks_ps[pins[name]] = float(slack)
    return slacks_ps


def _violations(path: Path, pins: PinsByName) -> dict[Pin, tuple[float, float]] | None:
    if not path.exists():
        return None
    return {pins[name]: (float(value), float(limit)) for name, limit, value, _ in reversed(_violated_rows(path))}


def read_paths(folder: Path, pins: PinsByName) -> dict[Pin, EndpointPath]:
    found: dict[Pin, EndpointPath] = {}
    for path in _paths(folder / "paths.txt"):
        stages = _stages(path)
        if stages and (required := _REQUIRED.search(path)):
            found.setdefault(pins[stages[-1].pin], _endpoint_path(path, stages, float(required[1])))
    return found


def _endpoint_path(text: str, stages: list[PathStage], required_ps: float) -> EndpointPath:
    launch, capture = text.split("data arrival time")[:2]
    edge_ps = _figure(_EDGE, launch)
    return EndpointPath(
        stages[0].pin,
        stages,
        launch_ps=stages[0].arrival_ps - edge_ps,
        required_ps=required_ps - edge_ps,
        period_ps=_figure(_EDGE, capture, default=required_ps) - edge_ps,
        launch_latency_ps=_figure(_LATENCY, launch),
        capture_latency_ps=_figure(_LATENCY, capture),
        setup_time_ps=-_figure(_SETUP_TIME, capture),
        borrows=bool(_BORROWING.search(text)),
    )


def _figure(pattern: re.Pattern[str], text: str, default: float = 0.0) -> float:
    match = pattern.search(text)
    return float(match[1]) if match else default


def _paths(report: Path) -> list[str]:
    """The worst first. A report has a path for each path group."""
    paths = read_text(report).split("Startpoint:") if report.exists() else []
    by_slack = [(float(slack[1]), path) for path in paths if (slack := _PATH_SLACK.search(path))]
    return [path for _, path in sorted(by_slack)]


def _stages(path: str) -> list[PathStage]:
    return [
        PathStage(
            plain_name(pin), _PORT_KINDS.get(cell, cell), float(delay), float(arrival), float(slew or 0), _EDGES[edge]
        )
        for slew, delay, arrival, edge, pin, cell in _STAGE.findall(path.partition("data arrival time")[0])
    ]
