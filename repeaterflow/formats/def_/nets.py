"""The NETS and SPECIALNETS of a DEF: names, pins and attributes. The kernel has read their wiring."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

import numpy as np

from repeaterflow.formats.def_.file import DefText
from repeaterflow.formats.def_.floorplan import FloorplanReader, WiringRow
from repeaterflow.formats.def_.scan import ATTRIBUTE, FIXED_WIRING, HEAD, NET_END, SHIELDING, STYLED_WIRING
from repeaterflow.formats.def_.wiring import fill_in_sizes, scan_section
from repeaterflow.formats.lef.macros import MUST_JOIN
from repeaterflow.formats.lef.off_limits import note
from repeaterflow.formats.lef.shapes import box
from repeaterflow.formats.lef.syntax import MALFORMED, BadStatement, length, words_of
from repeaterflow.model.design import (
    EXT1,
    EXT2,
    KIND,
    LAYER,
    NET,
    PORT,
    VIA_AT,
    WIDTH,
    WIRE,
    WIRING_COLUMNS,
    X1,
    X2,
    Y1,
    Y2,
    Ints,
    Net,
    Pin,
)

SUPPLY_USES = ("POWER", "GROUND")
MAX_NAME = 4096
MAX_PINS = 50_000_000  # in all, once wildcards are expanded
SHIELDED = "it is shielded"
USES = {"SIGNAL", "CLOCK", "SCAN", "RESET", "TIEOFF", "ANALOG", *SUPPLY_USES}
HARMLESS = {"SOURCE", "ORIGINAL", "FREQUENCY", "ESTCAP", "WEIGHT", "VOLTAGE"}
FREE_SHAPES = (["PATTERN", "STEINER"], ["PATTERN", "TRUNK"], ["XTALK", "0"])
FROZEN_BY_MARK = {FIXED_WIRING: "its wiring is fixed", STYLED_WIRING: "its wiring has a STYLE", SHIELDING: SHIELDED}
FROZEN_BY_ATTRIBUTE = {
    "SUBNET": "it has subnets",
    "VPIN": "it has virtual pins",
    "SHIELDNET": SHIELDED,
    "FIXEDBUMP": "it has a fixed bump",
}


def connections(words: list[str]) -> Iterator[tuple[str, str]]:
    """Each `( instance pin )` after the name in a net's first words, as spelt."""
    at = 1
    while at < len(words):
        end = at + 3 if words[at + 3] == ")" else at + 5  # + SYNTHESIZED
        if words[at] != "(" or words[end] != ")":
            raise ValueError(words[at])
        yield words[at + 1], words[at + 2]
        at = end + 1


def matches(name: str, pattern: str) -> bool:
    """DEF's only wildcard is the star."""
    return pattern == "*" or fnmatchcase(name, re.sub(r"[\[?]", r"[\g<0>]", pattern))


@dataclass
class NetReader:
    text: DefText
    floorplan: FloorplanReader
    special_use: dict[str, str] = field(default_factory=dict)
    wildcard_nets: list[int] = field(default_factory=list)
    pin_count: int = 0

    def __post_init__(self) -> None:
        self.design, self.plain = self.floorplan.design, self.floorplan.spelling.plain
        instances = self.design.instances
        # Pins share their names' strings, which saves most of their memory.
        pin_names = [{name: name for name in macro.pins} for macro in instances.masters]
        self.pins_of = [pin_names[master] for master in instances.master.tolist()]
        self.supply_pins = {pin.name for macro in instances.masters for pin in macro.pins.values() if pin.is_supply}
        self.rule_index = {rule.name: index for index, rule in enumerate(self.design.tech.rules)}

    def _marked(self, marks: Ints) -> Iterator[tuple[int, int, str]]:
        for kind, start, end in marks[marks[:, 0] != NET_END].tolist():
            if kind == SHIELDING:
                yield kind, end, words_of(self.text.between(end, end + MAX_NAME))[0]
            else:
                yield kind, start, self.text.between(start, end) if kind in (HEAD, ATTRIBUTE) else ""

    def read_special_nets(self) -> Ints:
        """Returns the spans of their names and pins."""
        design, floorplan = self.design, self.floorplan
        rows, marks = scan_section(self.text, "SPECIALNETS", design.tech, floorplan.layers)
        fill_in_sizes(rows, design.tech, None)
        shapes: list[WiringRow] = []
        styled = set()
        for kind, start, clause in self._marked(marks):
            try:
                words, net = words_of(clause), len(design.special_names) - 1
                key = words[0].upper() if kind == ATTRIBUTE else ""
                if kind == HEAD:
                    design.special_names.append(self.plain(words[0]))
                    use = self._use_by_pins(words, start)
                    self.special_use[design.special_names[-1]] = self.special_use.get(design.special_names[-1]) or use
                elif key == "USE":
                    self.special_use[design.special_names[net]] = words[1].upper()
                elif key in ("RECT", "POLYGON"):
                    shapes += floorplan.patch_rows(net, words[1], [key, *words[2:]])
                elif key == "VIA":
                    shapes += floorplan.via_rows(net, words[1:])
                elif kind == SHIELDING:
                    floorplan.held.nets[self.plain(words[0])] = SHIELDED
                elif kind == STYLED_WIRING:
                    styled.add(net)
                elif key == "SPACING":
                    spacings, layer = design.special_spacing.setdefault(net, {}), floorplan.layers[words[1]]
                    spacings[layer] = max(length(words[2]), spacings.get(layer, 0))
                elif key and key not in HARMLESS and key not in ("WIDTH", "PATTERN", "FIXEDBUMP"):
                    floorplan.held.net(design.special_names[net], key, words[1:])
            except MALFORMED as error:
                raise self.text.source.fault(start, clause, error) from None
        if shapes:
            rows = np.concatenate([rows, np.array(shapes, np.int32).reshape(-1, WIRING_COLUMNS)])
            rows = rows[np.argsort(rows[:, NET], kind="stable")]
        design.special_uses = self.special_use
        design.special_wiring = self._on_metal(rows)
        self._fence_styled(design.special_wiring, styled)
        return marks[marks[:, 0] == HEAD, 1:]

    def _on_metal(self, rows: Ints) -> Ints:
        if (kept := (rows[:, LAYER] >= 0) | (rows[:, KIND] == VIA_AT)).all():
            return rows
        note(self.design.warnings, "the DEF has wiring outside the routing layers, which the GDS lacks")
        return rows[kept]

    def _fence_styled(self, rows: Ints, nets: set[int]) -> None:
        """A styled wire is read as a plain one, so the most that any style adds to it is blocked."""
        if not nets:
            return
        note(self.design.warnings, "the DEF has wires with a STYLE: stubs keep clear, and the GDS has them plain")
        reach = self.floorplan.style_reach
        for row in rows[np.isin(rows[:, NET], list(nets)) & (rows[:, KIND] == WIRE)].tolist():
            x1, y1, x2, y2 = box((row[X1], row[Y1]), (row[X2], row[Y2]))
            if reach > min(row[WIDTH] // 2, row[EXT1], row[EXT2]):
                self.design.routing_blockages.append(((row[LAYER], x1 - reach, y1 - reach, x2 + reach, y2 + reach), -1))

    def _use_by_pins(self, words: list[str], start: int) -> str:
        """Notes a special net's pins. Returns POWER or GROUND if one of them is such a pin."""
        instances, net, use = self.design.instances, self.design.special_names[-1], ""
        for owner, name in connections(words):
            if "*" in owner and self.plain(owner) not in instances.index:
                uses = [macro.pins[pin].use for macro in instances.masters if (pin := self.plain(name)) in macro.pins]
                self.design.special_patterns.append((net, self.plain(name), self.plain(owner)))
            else:
                instance, pin = self._pin(owner, name, start)
                if instance:
                    self.design.special_members.setdefault((net, pin), array("i")).append(instances.index[instance])
                uses = [(instances.macro_of(instance).pins if instance else self.design.ports)[pin].use]
            use = use or next((found for found in uses if found in SUPPLY_USES), "")
        return use

    def read_nets(self) -> tuple[Ints, Ints]:
        """Returns the spans of their names and pins, and where their statements end."""
        design, nets = self.design, self.design.nets
        rows, marks = scan_section(self.text, "NETS", design.tech, self.floorplan.layers)
        styled = set()
        for kind, start, clause in self._marked(marks):
            try:
                if kind == HEAD:
                    words = words_of(clause)
                    nets.append(Net(self.plain(words[0]), self._pins(words, start)))
                elif kind == ATTRIBUTE:
                    self._attribute(nets[-1], words_of(clause), start)
                else:
                    nets[-1].frozen = FROZEN_BY_MARK[kind]
                    if kind == STYLED_WIRING:
                        styled.add(len(nets) - 1)
            except MALFORMED as error:
                raise self.text.source.fault(start, clause, error) from None
        fill_in_sizes(rows, design.tech, np.array([net.rule for net in nets], np.int32))
        slanted = (rows[:, X1] != rows[:, X2]) & (rows[:, Y1] != rows[:, Y2]) & (rows[:, KIND] == WIRE)
        self._freeze(rows[slanted, NET], "it has slanted wires")
        aside = np.array([*(not layer.for_signals for layer in design.tech.layers), True])  # the last is for -1
        off_metal = aside[rows[:, LAYER]] & ((rows[:, LAYER] >= 0) | (rows[:, KIND] != VIA_AT))
        self._freeze(rows[off_metal, NET], "it has wiring outside the routing layers")
        design.wiring = rows = self._on_metal(rows)
        self._fence_styled(rows, styled)
        design.wiring_start = np.searchsorted(rows[:, NET], np.arange(len(nets) + 1, dtype=np.int32)).astype(np.int32)
        self._settle_uses()
        section = self.text.sections.get("NETS")
        ends = np.concatenate([[section.start if section else 0], marks[marks[:, 0] == NET_END, 2] + 1])
        return marks[marks[:, 0] == HEAD, 1:], ends.astype(np.int32)

    def _freeze(self, nets: Ints, reason: str) -> None:
        for net in set(nets.tolist()):
            self.design.nets[net].frozen = reason

    def _attribute(self, net: Net, words: list[str], start: int) -> None:
        key = words[0].upper()
        if key == "USE":
            [use] = words[1:]
            net.use = use.upper()
            if net.use not in USES:
                self.floorplan.held.net(net.name, f"USE {use}", [])
        elif key == "NONDEFAULTRULE":
            [rule] = words[1:]
            if rule not in self.rule_index:
                raise BadStatement(f"unknown non-default rule {rule}", "give the LEF that defines it")
            net.rule = self.rule_index[rule]
        elif key in FROZEN_BY_ATTRIBUTE:
            net.frozen = FROZEN_BY_ATTRIBUTE[key]
            if key == "SUBNET":
                listed = [words[at + 1 : at + 3] for at, word in enumerate(words) if word == "("]
                pins = [self._pin(owner, name, start) for owner, name in listed if owner != "VPIN"]
                net.pins = list(dict.fromkeys(net.pins + pins))
        elif "(" in words:
            raise BadStatement(f"net {net.name} has the unknown clause + {words[0]}", "wiring starts with + ROUTED")
        elif key not in HARMLESS and [word.upper() for word in words] not in FREE_SHAPES:
            self.floorplan.held.net(net.name, key, words[1:])

    def _pins(self, words: list[str], start: int) -> list[Pin]:
        instances, pins = self.design.instances, []
        for owner, name in connections(words):
            if "*" in owner and self.plain(owner) not in instances.index:
                pattern, name = self.plain(owner), self.plain(name)
                owners = (owner for owner, known in zip(instances.names, self.pins_of) if name in known)
                pins += [(owner, name) for owner in owners if matches(owner, pattern)]
                self.wildcard_nets.append(len(self.design.nets))
                if self.pin_count + len(pins) > MAX_PINS:
                    raise BadStatement(f"the nets have more than {MAX_PINS:,} pins", "run on one block at a time")
            else:
                pins.append(self._pin(owner, name, start))
        self.pin_count += len(pins)
        return list(dict.fromkeys(pins))

    def _pin(self, owner: str, name: str, start: int) -> Pin:
        instances = self.design.instances
        index = None if owner == "PIN" else instances.index.get(self.plain(owner))
        if index is not None:
            known = self.pins_of[index]
            if pin := known.get(name) or known.get(self.plain(name)):
                return instances.names[index], pin
            cause = f"instance {owner} has no pin {name}: its cell is {instances.macro_of(instances.names[index]).name}"
        elif owner.upper() != "PIN":
            cause = f"unknown instance {owner}"
        elif self.plain(name) in self.design.ports:
            return PORT, self.plain(name)
        else:
            cause = f"unknown top-level pin {name}"
        pair = rb"\(\s+%b\s+%b\s" % (re.escape(owner.encode("latin-1")), re.escape(name.encode("latin-1")))
        found = re.compile(pair).search(self.text.data, start)
        raise self.text.source.error(
            found.start() if found else start, cause, "check that the DEF and LEF belong together"
        )

    def _supply_use(self, net: Net) -> str:
        """POWER or GROUND if the net reaches a cell's supply pin, whatever USE it states."""
        for owner, pin in net.pins:
            if pin in self.supply_pins and owner != PORT:
                found = self.design.instances.macro_of(owner).pins[pin]
                if found.is_supply:
                    return found.use
        return ""

    def _settle_uses(self) -> None:
        """Finds the supplies among the nets, and the nets that are not all in one statement."""
        design = self.design
        supplies = {port.net: port.use for port in design.ports.values() if port.use in SUPPLY_USES}
        supplies |= {name: use for name, use in self.special_use.items() if use in SUPPLY_USES}
        # The DEF does not say to which of its cell's other pins such a pin is joined.
        joined = (pin[0] for net in design.nets if net.name == "MUSTJOIN" for pin in net.pins if pin[0] != PORT)
        self.floorplan.held.instances |= dict.fromkeys(joined, MUST_JOIN)
        seen: dict[str, Net] = {}
        for net in design.nets:
            if net.name in supplies:
                net.use = supplies[net.name]
            elif net.use not in SUPPLY_USES and (use := self._supply_use(net)):
                net.use = use
            elif net.name in self.special_use:
                net.frozen = "it has special wiring"
            if (first := seen.setdefault(net.name, net)) is not net:
                first.frozen = net.frozen = "two nets have this name"
