"""What a DEF protects, and what it says that is not understood. Either way, the nets concerned stay as they are."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from repeaterflow.formats.def_.file import clauses_of
from repeaterflow.formats.lef.off_limits import (
    RULE_PROPERTY,
    binding_properties,
    close_layer,
    is_protection,
    note,
    warn_of,
)
from repeaterflow.formats.lef.syntax import Spelling
from repeaterflow.model import design as d
from repeaterflow.model.design import PORT, Design, Net, Pin
from repeaterflow.model.technology import Shape


@dataclass
class Holds:
    """Gathers them while the sections are read. `apply` freezes the nets at the end."""

    design: Design
    spelling: Spelling
    instances: dict[str, str] = field(default_factory=dict)  # each with its reason
    pins: dict[Pin, str] = field(default_factory=dict)
    nets: dict[str, str] = field(default_factory=dict)
    whole_design: str = ""
    kept: list[str] = field(default_factory=list)  # instances that something else refers to
    slots: list[Shape] = field(default_factory=list)
    _causes: dict[tuple[str, str], list[str]] = field(default_factory=dict)  # the names, by kind and statement

    def _reason(self, kind: str, name: str, key: str, values: list[str]) -> str:
        """For the clause `+ key values`, or "" if it is a property that binds nothing."""
        statement = next(binding_properties(values), "") if key == "PROPERTY" else key
        if not statement:
            return ""
        if key == "PROPERTY" and not RULE_PROPERTY.match(statement):
            return f"it is marked don't touch: by the DEF property {statement} on {kind} {name}"
        self._causes.setdefault((kind, statement), []).append(name)
        return f"the DEF has a statement that cannot be kept: {statement} on {kind} {name}"

    def net(self, name: str, key: str, values: list[str]) -> None:
        if reason := self._reason("net", name, key, values):
            self.nets[name] = reason

    def pin(self, pin: Pin, key: str, values: list[str]) -> None:
        if reason := self._reason("pin", "/".join(filter(None, pin)), key, values):
            self.pins[pin] = reason

    def cells(self, kind: str, name: str, members: Iterable[str], key: str, values: list[str]) -> None:
        """For a component, or for the members of a group or a region."""
        if reason := self._reason(kind, name, key, values):
            self.instances |= dict.fromkeys(members, reason)

    def everything(self, statement: str) -> None:
        self.whole_design = f"the DEF has a statement that cannot be kept: {statement}"
        note(self.design.warnings, f"the DEF has {statement}, which may concern any net: all are left alone")

    def read_pin_properties(self, words: list[str]) -> None:
        (owner, name), *clauses = clauses_of(words)
        plain = self.spelling.plain
        self.kept.append(plain(owner))
        for key, *values in clauses:
            self.pin((PORT if owner.upper() == "PIN" else plain(owner), plain(name)), key, values)

    def read_property_definition(self, words: list[str]) -> None:
        """The design's own properties have their values here."""
        if len(words) < 4 or words[0].upper() != "DESIGN" or (words[3].upper() == "RANGE" and len(words) < 7):
            return
        if is_protection(words[1], words[-1]):
            self.whole_design = f"it is marked don't touch: by the DEF property {words[1]} on the design"
            self.design.warnings.append(f"the DEF gives the design the property {words[1]}: all nets are left alone")
        elif RULE_PROPERTY.match(words[1]):
            self.everything(f"the property {words[1]}")

    def apply(self) -> None:
        design, cells = self.design, self.design.instances
        cells.fixed[[cells.index[name] for name in (*self.instances, *self.kept) if name in cells.index]] = True
        for (kind, statement), names in self._causes.items():
            warn_of(design.warnings, f"{statement} on a {kind} cannot be kept", names, "their nets are left alone")
        self._hold_ports()
        self._hold_cell_pins()
        self._hold_rules()
        self._hold_slotted()
        if not (self.whole_design or self.nets or self.pins or self.instances):
            return
        for net in design.nets:
            net.frozen = self.whole_design or self.nets.get(net.name) or net.frozen or self._by_pins(net)

    def _by_pins(self, net: Net) -> str:
        reasons = (self.pins.get(pin) or self.instances.get(pin[0]) for pin in net.pins)
        return next(filter(None, reasons), "") if self.pins or self.instances else ""

    def _hold_ports(self) -> None:
        """A pin is on the net that it names, even if that net does not list it."""
        for port in self.design.ports.values():
            if reason := "it is an analog net" if port.use == "ANALOG" else self.pins.get((PORT, port.name)):
                self.nets.setdefault(port.net, reason)

    def _hold_cell_pins(self) -> None:
        cells = self.design.instances
        for master, macro in enumerate(cells.masters):
            for pin in (pin for pin in macro.pins.values() if pin.off_limits):
                users = np.flatnonzero(cells.master == master).tolist()
                self.pins |= {(cells.names[user], pin.name): pin.off_limits for user in users}

    def _hold_rules(self) -> None:
        design = self.design
        for index, rule in enumerate(design.tech.rules):
            if not rule.off_limits:
                continue
            tapered = design.wiring[design.wiring[:, d.STYLE] >> d.RULE_SHIFT == index + 2, d.NET]
            users = [net for net in design.nets if net.rule == index] + [design.nets[at] for at in np.unique(tapered)]
            for net in users:
                net.frozen = f"its non-default rule cannot be kept: {rule.name} has {rule.off_limits}"
            subject = f"the rule {rule.name} has {rule.off_limits}, which cannot be kept on its nets"
            warn_of(design.warnings, subject, (net.name for net in users), "they are left alone")

    def _hold_slotted(self) -> None:
        if not self.slots:
            return
        design, rows = self.design, self.design.wiring
        design.warnings.append("the DEF has SLOTS: slotted nets are left alone, and the GDS has their metal solid")
        narrowest = min(min(x2 - x1, y2 - y1) for _, x1, y1, x2, y2 in self.slots)
        wide = rows[(rows[:, d.KIND] == d.WIRE) & (rows[:, d.WIDTH] > narrowest)]
        ends, half = np.stack([wide[:, [d.X1, d.Y1]], wide[:, [d.X2, d.Y2]]]), wide[:, [d.WIDTH]] // 2
        low, high = ends.min(axis=0) - half, ends.max(axis=0) + half
        for layer, *rect in self.slots if len(wide) else ():
            over = (wide[:, d.LAYER] == layer) & (low < rect[2:]).all(axis=1) & (high > rect[:2]).all(axis=1)
            for net in wide[over, d.NET].tolist():
                design.nets[net].frozen = "its wiring has slots"


def close_coloured_layers(design: Design) -> None:
    """Where the router has put metal on masks, new metal would need a mask too."""
    tech, rows = design.tech, design.wiring
    masks = rows[:, d.STYLE] & ((1 << d.RULE_SHIFT) - 1)
    if not masks.any():
        return
    is_via = rows[:, d.KIND] == d.VIA_AT
    layers = set(np.unique(rows[(masks > 0) & ~is_via, d.LAYER]).tolist())
    for digit in range(3):  # a via's mask has one each for its bottom, its cut and its top
        layers |= set((np.unique(rows[is_via & (masks >> 4 * digit & 15 > 0), d.LAYER]) + digit).tolist())
    for index in sorted(layers & set(range(len(tech.layers)))):
        close_layer(tech, tech.layers[index], "MASK")
    design.warnings.append("the DEF's wiring has MASK numbers, which the GDS does not show")
