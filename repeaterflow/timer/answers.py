"""What one run of the timer found, from the files that `time.tcl` writes."""

import re
from dataclasses import dataclass, field
from math import inf

from repeaterflow.model.design import PORT, Pin
from repeaterflow.model.report import PathStage, TimingFigures

UNCONSTRAINED_PS = 1e12  # the timer gives a huge slack where there is none
_NUMBER = r"-?\d+\.\d+"
_VIOLATION = re.compile(rf"(?m)^(\S+)\s+({_NUMBER})\s+({_NUMBER})\s+{_NUMBER}\s+\(VIOLATED\)")
_STAGE = re.compile(rf"(?m)^ *(?:({_NUMBER}) +)?({_NUMBER}) +({_NUMBER}) [v^] (\S+) \((\S+)\)")
_PORT_KINDS = {"in": "input port", "out": "output port", "inout": "inout port"}
_PATH_SLACK = re.compile(rf"({_NUMBER}) +slack \(")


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


def read_answers(answers: str, slew_report: str, path_report: str, capacitance_report: str) -> Timing:
    """Raises ValueError if a text is not as expected."""
    ports: set[str] = set()
    by_kind: dict[str, dict[Pin, float]] = {"setup": {}, "hold": {}, "pin": {}, "early": {}}
    slew_ps: dict[Pin, float] = {}
    ideal_clocks: dict[Pin, str] = {}

    def pin_named(written: str) -> Pin:
        name = _plain(written)
        instance, _, pin = name.rpartition("/")
        return (PORT, name) if name in ports else (instance, pin)

    for line in answers.split("\n")[:-2]:
        kind, name, *numbers = line.split(" ")
        if kind == "port":
            ports.add(_plain(name))
            continue
        if kind == "ideal":
            ideal_clocks[pin_named(name)] = " ".join(numbers)
            continue
        pin, slacks = pin_named(name), by_kind[kind]
        slack = min(map(float, numbers[:2]))
        if abs(slack) < UNCONSTRAINED_PS:
            slacks[pin] = min(slack, slacks.get(pin, inf))
        if kind == "pin":
            slews = (slew for slew in map(float, numbers[2:]) if slew < UNCONSTRAINED_PS)
            slew_ps[pin] = max((slew_ps.get(pin, 0.0), *slews))

    violations = _VIOLATION.findall(slew_report)
    if len(violations) != slew_report.count("(VIOLATED)"):
        raise ValueError("its report of slew violations has an unknown layout")
    setup, hold = by_kind["setup"], by_kind["hold"]
    figures = TimingFigures(
        setup_worst_ps=round(min(setup.values(), default=inf), 1),
        setup_tns_ps=round(sum((slack for slack in setup.values() if slack < 0), 0.0), 1),
        hold_worst_ps=round(min(hold.values(), default=0.0), 1),
        endpoints=len(setup),
        slew_violations=len(violations),
        worst_path=_worst_path(path_report),
    )
    too_slow = {pin_named(name): (float(slew), float(limit)) for name, limit, slew in violations}
    heavy = {pin_named(name): (float(ff), float(limit)) for name, limit, ff in _VIOLATION.findall(capacitance_report)}
    overloaded = heavy if "counted" in capacitance_report else None
    return Timing(
        figures, setup, hold, too_slow, by_kind["pin"], slew_ps, [], ideal_clocks, by_kind["early"], overloaded
    )


def _plain(name: str) -> str:
    return name.replace("\\", "")


def _worst_path(report: str) -> list[PathStage]:
    """The report has a path for each path group."""
    paths = [(float(slack[1]), path) for path in report.split("Startpoint:") if (slack := _PATH_SLACK.search(path))]
    launch = min(paths, default=(0.0, ""))[1].partition("data arrival time")[0]
    return [
        PathStage(_plain(pin), _PORT_KINDS.get(cell, cell), float(delay), float(arrival), float(slew or 0))
        for slew, delay, arrival, pin, cell in _STAGE.findall(launch)
    ]
