"""What the timer cannot see, and a clean slack therefore says nothing about."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from repeaterflow.formats.text import read_text
from repeaterflow.model.design import PORT, Design, Pin
from repeaterflow.model.report import Untimed
from repeaterflow.nets.pins import pin_name
from repeaterflow.timer.answers import Timing
from repeaterflow.timer.pins import PinsByName, plain_name


@dataclass
class BlindSpots:
    """Of the input. What any mode times is not listed, nor what is constant or behind one of the SDC's false paths."""

    unclocked_registers: list[Pin] = field(default_factory=list)  # their clock pins
    unconstrained_endpoints: list[Pin] = field(default_factory=list)
    loop_pins: list[Pin] = field(default_factory=list)  # one way round each combinational loop that the timer cuts
    missing_clock_ports: list[str] = field(default_factory=list)  # as the SDC spells them
    ideal_clocks: list[str] = field(default_factory=list)  # only those with routed wire
    timed_registers: int = 0

    def for_the_report(self) -> Untimed:
        return Untimed(
            list(dict.fromkeys(instance for instance, _ in self.unclocked_registers)),
            list(map(pin_name, self.unconstrained_endpoints)),
            list(map(pin_name, self.loop_pins)),
            self.missing_clock_ports,
            self.ideal_clocks,
            self.timed_registers,
        )


@dataclass
class ModeFindings:
    """What `blind_spots.tcl` found under one SDC."""

    pins: dict[str, set[Pin]]  # by kind: clocked, unclocked, unconstrained, loop
    missing_clock_ports: list[str]
    ideal_clocks: dict[Pin, str]  # by source


def read_findings(folder: Path, pins: PinsByName) -> ModeFindings:
    findings = ModeFindings({"clocked": set(), "unclocked": set(), "unconstrained": set(), "loop": set()}, [], {})
    for line in read_text(folder / "blind_spots.txt").split("\n")[:-1]:
        kind, _, subject = line.partition(" ")
        if kind == "missing":
            findings.missing_clock_ports.append(plain_name(subject))
        elif kind == "ideal":
            source, _, clock = subject.partition(" ")
            findings.ideal_clocks[pins[source]] = clock
        else:
            findings.pins[kind].add(pins[subject])
    return findings


def blind_spots_of(modes: list[ModeFindings], timings: Iterable[Timing], design: Design) -> BlindSpots:
    def in_any_mode(kind: str) -> set[Pin]:
        return {pin for mode in modes for pin in mode.pins[kind]}

    clocked = in_any_mode("clocked")
    unconstrained = in_any_mode("unconstrained")
    for timing in timings:
        unconstrained -= timing.setup_ps.keys()
    unconstrained -= _idle_ports({pin for pin in unconstrained if pin[0] == PORT}, design)
    return BlindSpots(
        unclocked_registers=sorted(in_any_mode("unclocked") - clocked),
        unconstrained_endpoints=sorted(unconstrained),
        loop_pins=sorted(in_any_mode("loop")),
        missing_clock_ports=sorted({port for mode in modes for port in mode.missing_clock_ports}),
        ideal_clocks=sorted({clock for mode in modes for clock in _routed_clocks(mode.ideal_clocks, design)}),
        timed_registers=len({instance for instance, _ in clocked}),
    )


def _idle_ports(ports: set[Pin], design: Design) -> set[Pin]:
    """Those that carry no signal: supplies, and ports that nothing is connected to."""
    idle = set(ports)
    for net in design.nets if ports else ():
        if len(net.pins) > 1 and net.use not in ("POWER", "GROUND"):
            idle.difference_update(net.pins)
    return idle


def _routed_clocks(clock_at: dict[Pin, str], design: Design) -> set[str]:
    clocks: set[str] = set()
    for index, net in enumerate(design.nets if clock_at else ()):
        if not clock_at.keys().isdisjoint(net.pins) and len(design.wiring_of(index)):
            clocks.update(clock_at[pin] for pin in net.pins if pin in clock_at)
    return clocks
