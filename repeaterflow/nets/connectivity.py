"""Who drives each net, which nets are clocks, and which were split by an earlier run."""

import re
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from repeaterflow.delay.cells import matches
from repeaterflow.model.design import PORT, Design, Net, Pin
from repeaterflow.model.new_names import REPEATER_NAME
from repeaterflow.nets.pins import Pins, pin_name

SHARED_PIN = "the DEF has one pin on several nets"
LIKE_A_CLOCK = "it looks like a clock by its name"
CLOCK_WORD = re.compile(r".*cl(?:oc)?k.*|[st]?ck[nbp]?")
CONTROL_WORDS = {"cfg", "config", "control", "ctl", "ctrl", "en", "enable", "sel", "select"}  # as in `clk_en`


@dataclass
class Connectivity:
    driver: list[Pin | None]  # by net; with several, the first
    obstacle: list[str]  # by net: why it must not be changed, or ""
    driven_by: dict[str, list[int]]  # instance -> the nets that it drives
    # A repeater of an earlier run joins two DEF nets into one signal, which is timed and reported as a whole.
    behind: dict[Pin, int] = field(default_factory=dict)  # its input pin -> the net that it drives
    plain_clocks: set[int] = field(default_factory=set)  # the clock nets that have no other obstacle

    def stages(self, design: Design, root: int) -> list[int]:
        """The DEF nets of one signal, each after the net that feeds it."""
        stages = [root]
        for net in stages if self.behind else ():
            stages += [self.behind[pin] for pin in design.nets[net].pins if pin in self.behind]
        return stages


def _is_combinational(pins: Pins, instance: str) -> bool:
    cell = pins.cell(instance)
    return cell is not None and (not cell.is_sequential or "clock" in cell.special)


def _clock_nets(
    design: Design, pins: Pins, links: Connectivity, clocked: list[int], input_nets: dict[str, int]
) -> set[int]:
    """Forward from the SDC's clocks through logic, and backward from clock pins through buffers and inverters."""
    sources = pins.constraints.clock_sources
    forward = [i for i, net in enumerate(design.nets) if not sources.isdisjoint(net.pins)] if sources else []
    clocks = set(forward)
    for net in forward:
        for instance, _ in design.nets[net].pins:
            if instance != PORT and _is_combinational(pins, instance):
                fresh = [driven for driven in links.driven_by.get(instance, ()) if driven not in clocks]
                forward += fresh
                clocks.update(fresh)
    seen = set(clocked)
    for net in clocked:
        driver = links.driver[net]
        if driver and (feeder := input_nets.get(driver[0])) is not None and feeder not in seen:
            seen.add(feeder)
            clocked.append(feeder)
    return clocks | seen


def _is_clock_name(name: str) -> bool:
    words = re.findall(r"[a-z]+", name.rpartition("/")[2].lower())
    return any(map(CLOCK_WORD.fullmatch, words)) and CONTROL_WORDS.isdisjoint(words)


def _clock_by_name(net: Net, pins: Pins) -> str:
    """No file says which pins of a black box are clocks, so there the names are all that there is to go by."""
    guessed = pins.guessed(net.pins)
    if not guessed or matches(net.name, pins.settings.not_clock) or any(REPEATER_NAME.match(p[0]) for p in net.pins):
        return ""
    names = [net.name] * _is_clock_name(net.name) + [pin_name(pin) for pin in guessed if _is_clock_name(pin[1])]
    return f"{LIKE_A_CLOCK}: {names[0]}; if it is none, say so with --not-clock" if names else ""


def _shared_pins(design: Design) -> dict[int, str]:
    """The obstacle of each net that has a pin of another net. Hashes find those without a set of all pins."""
    hashes = np.sort(np.fromiter(map(hash, chain.from_iterable(net.pins for net in design.nets)), np.int64))
    repeated, nets_of = set(hashes[1:][hashes[1:] == hashes[:-1]].tolist()), dict[Pin, list[int]]()
    for index, net in enumerate(design.nets if repeated else ()):
        for pin in net.pins if net.name != "MUSTJOIN" else ():
            if hash(pin) in repeated:
                nets_of.setdefault(pin, []).append(index)
    return {
        net: f"{SHARED_PIN}: {pin_name(pin)} is on {', '.join(design.nets[each].name for each in nets[:3])}"
        for pin, nets in nets_of.items()
        for net in nets
        if len(nets) > 1
    }


def _obstacle_on_net(design: Design, net: int, pins: Pins) -> str:
    entry, constraints = design.nets[net], pins.constraints
    if entry.use in ("POWER", "GROUND", "TIEOFF"):
        return "it is a supply or constant net"
    if entry.use == "ANALOG":
        return "it is an analog net"
    if entry.name in constraints.off_limits:
        return constraints.off_limits[entry.name]
    touched = constraints.dont_touch_instances and any(pin[0] in constraints.dont_touch_instances for pin in entry.pins)
    if touched or entry.name in constraints.dont_touch_nets:
        return "it is marked don't touch: in the SDC"
    return entry.frozen


def connectivity(design: Design, pins: Pins) -> Connectivity:
    links = Connectivity([], [], {})
    clocked, input_nets, repeater_inputs = [], {}, {}
    shared = _shared_pins(design)
    for index, net in enumerate(design.nets):
        drivers, obstacle, is_clock = [], _obstacle_on_net(design, index, pins), net.use == "CLOCK"
        obstacle = obstacle or shared.get(index, "")
        for pin in net.pins:
            facts = pins.facts(pin)
            obstacle, is_clock = obstacle or facts.obstacle, is_clock or facts.is_clock
            if facts.role == "driver":
                drivers.append(pin)
                links.driven_by.setdefault(pin[0], []).append(index)
            elif facts.role == "supply":
                obstacle = "it is a supply or constant net"
            elif (cell := pins.cell(pin[0])) and cell.repeater:
                input_nets[pin[0]] = index
                if REPEATER_NAME.fullmatch(pin[0]) and cell.name in pins.cells.names:
                    repeater_inputs[pin] = index
        if len(drivers) > 1:
            obstacle = obstacle or f"it has several drivers: {', '.join(map(pin_name, drivers[:3]))}"
        elif not drivers:
            obstacle = obstacle or "it has no driver"
        elif len(net.pins) < 2:
            obstacle = obstacle or "it has no sink"
        elif pins.black_boxes:
            obstacle = obstacle or _clock_by_name(net, pins)
        links.driver.append(drivers[0] if drivers else None)
        links.obstacle.append(obstacle)
        if is_clock:
            clocked.append(index)
    for index in _clock_nets(design, pins, links, clocked, input_nets):
        if not links.obstacle[index]:
            links.plain_clocks.add(index)
        links.obstacle[index] = "it is a clock net"
    for pin, feeder in repeater_inputs.items():
        driven = links.driven_by.get(pin[0], ())
        if len(driven) == 1 and not links.obstacle[feeder] and not links.obstacle[driven[0]]:
            links.behind[pin] = driven[0]
    return links
