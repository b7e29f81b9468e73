"""What one run of the timer found, from the files that `time.tcl` writes."""

import re
from dataclasses import dataclass, field
from math import inf
from pathlib import Path

import numpy as np

from repeaterflow.formats.text import read_text
from repeaterflow.model.design import PORT, Floats, Pin
from repeaterflow.model.report import EndpointPath, PathStage, TimingFigures

UNCONSTRAINED_PS = 1e12  # the timer gives a huge slack where there is none
_NUMBER = r"-?\d+\.\d+"
_VIOLATION = re.compile(rf"(?m)^(\S+)\s+({_NUMBER})\s+({_NUMBER})\s+{_NUMBER}\s+\(VIOLATED\)")
_STAGE = re.compile(rf"(?m)^ *(?:({_NUMBER}) +)?({_NUMBER}) +({_NUMBER}) [v^] (\S+) \((\S+)\)")
_PORT_KINDS = {"in": "input port", "out": "output port", "inout": "inout port"}
_PATH_SLACK = re.compile(rf"({_NUMBER}) +slack \(")
_EDGE = re.compile(rf"({_NUMBER}) +clock .*\((?:rise|fall) edge\)")
_REQUIRED = re.compile(rf"({_NUMBER}) +data required time")


@dataclass
class Timing:
    """Times are in ps. Slews are on the scale of the Liberty tables and limits, with no derate applied."""

    figures: TimingFigures
    setup_ps: dict[Pin, float]  # by endpoint
    hold_ps: dict[Pin, float]
    slew_violations: dict[Pin, tuple[float, float]]  # slew, limit
    slack_ps: dict[Pin, float] = field(default_factory=dict)  # the worst setup slack through each constrained pin
    slew_ps: dict[Pin, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # the timer's own
    ideal_clocks: dict[Pin, str] = field(default_factory=dict)  # by source
    hold_slack_ps: dict[Pin, float] = field(default_factory=dict)  # as `slack_ps`
    capacitance_violations: dict[Pin, tuple[float, float]] | None = None  # fF, limit; the 2019 release cannot tell


class PinsByName(dict[str, Pin]):
    """Each name as the timer writes it is worked out once."""

    def __init__(self) -> None:
        self.ports: set[str] = set()

    def __missing__(self, written: str) -> Pin:
        name = _plain(written)
        instance, _, pin = name.rpartition("/")
        self[written] = (PORT, name) if name in self.ports else (instance, pin)
        return self[written]


def read_answers(folder: Path, pins: PinsByName) -> Timing:
    """Raises ValueError if a file is not as expected."""
    by_kind: dict[str, dict[Pin, float]] = {"setup": {}, "hold": {}}
    ideal_clocks: dict[Pin, str] = {}
    for line in read_text(folder / "answers.txt").split("\n")[:-1]:
        kind, name, *rest = line.split(" ")
        if kind == "port":
            pins.ports.add(_plain(name))
        elif kind == "ideal":
            ideal_clocks[pins[name]] = " ".join(rest)
        elif abs(slack := float(rest[0])) < UNCONSTRAINED_PS:
            by_kind[kind][pins[name]] = min(slack, by_kind[kind].get(pins[name], inf))
    setup, hold = by_kind["setup"], by_kind["hold"]
    too_slow, overloaded = _violations(folder / "slews.txt", pins) or {}, _violations(folder / "loads.txt", pins)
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
    timing = Timing(figures, setup, hold, too_slow, ideal_clocks=ideal_clocks, capacitance_violations=overloaded)
    if (folder / "pins.txt").exists():
        _add_pins(timing, folder, pins)
    return timing


def _add_pins(timing: Timing, folder: Path, pins: PinsByName) -> None:
    heading, *names = read_text(folder / "pins.txt").split("\n")[:-1]
    *columns, unit_ps = heading.split()
    table = np.fromfile(folder / "pins.bin", "<f8").reshape(len(names), len(columns)) * float(unit_ps)
    table[np.abs(table) >= UNCONSTRAINED_PS] = np.nan
    rows = np.fromiter(map(pins.__getitem__, names), object, len(names))

    def worst(quantity: str, of: np.ufunc) -> dict[Pin, float]:
        values: Floats = of.reduce(table[:, [column.startswith(quantity) for column in columns]], axis=1).round(3)
        known = ~np.isnan(values)
        pairs = rows[known].tolist(), values[known].tolist()
        found = dict(zip(*pairs))
        for pin, value in zip(*pairs) if len(found) < len(pairs[0]) else ():  # an inout pin has two rows
            if value != found[pin]:
                found[pin] = float(of(value, found[pin]))
        return found

    timing.slack_ps, timing.hold_slack_ps = worst("slack_max", np.fmin), worst("slack_min", np.fmin)
    table = np.fmax(table, 0.0)
    timing.slew_ps = worst("slew_max", np.fmax)


def _violations(path: Path, pins: PinsByName) -> dict[Pin, tuple[float, float]] | None:
    if not path.exists():
        return None
    report = read_text(path)
    rows = _VIOLATION.findall(report)
    if len(rows) != report.count("(VIOLATED)"):
        raise ValueError("its report of violated limits has an unknown layout")
    return {pins[name]: (float(value), float(limit)) for name, limit, value in reversed(rows)}


def read_paths(folder: Path, pins: PinsByName) -> dict[Pin, EndpointPath]:
    found: dict[Pin, EndpointPath] = {}
    for path in _paths(folder / "paths.txt"):
        stages, required = _stages(path), _REQUIRED.search(path)
        if stages and required:
            launch, capture = (_EDGE.search(part) for part in path.split("data arrival time")[:2])
            edge_ps = float(launch[1]) if launch else 0.0
            period_ps = (float(capture[1]) if capture else float(required[1])) - edge_ps
            times_ps = stages[0].arrival_ps - edge_ps, float(required[1]) - edge_ps, period_ps
            found.setdefault(pins[stages[-1].pin], EndpointPath(stages[0].pin, stages, *times_ps))
    return found


def _plain(name: str) -> str:
    return name.replace("\\", "")


def _paths(report: Path) -> list[str]:
    """The worst first. A report has a path for each path group."""
    paths = read_text(report).split("Startpoint:") if report.exists() else []
    by_slack = [(float(slack[1]), path) for path in paths if (slack := _PATH_SLACK.search(path))]
    return [path for _, path in sorted(by_slack)]


def _stages(path: str) -> list[PathStage]:
    return [
        PathStage(_plain(pin), _PORT_KINDS.get(cell, cell), float(delay), float(arrival), float(slew or 0))
        for slew, delay, arrival, pin, cell in _STAGE.findall(path.partition("data arrival time")[0])
    ]
