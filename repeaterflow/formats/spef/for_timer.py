"""A SPEF in the plainest form, made from what our reader understood, for a timer that would read it otherwise.

OpenSTA takes the first value of a triplet, counts pin loads that the capacitors include a second time, ignores a lumped
net's total and inductors, and drops a net whose names are not escaped as its netlist has them.
"""

import re
from collections.abc import Iterator

from repeaterflow.formats.spef.estimate import HEADER, escaped
from repeaterflow.formats.spef.reader import Spef, indexed_spef
from repeaterflow.formats.verilog.bits import plain
from repeaterflow.formats.verilog.hierarchy import Hierarchy, Scope
from repeaterflow.model.design import PORT, Design, Pin
from repeaterflow.model.parasitics import Parasitics

SHORT_OHM = 1e-3
_TRIPLET = re.compile(r":[\d.eE+-]++:")
_USUAL_UNITS = re.compile(r"\*C_UNIT\s+\S+\s+[PF]F\b")


def is_misread(spef: Spef) -> bool:
    """Whether a timer would read other values than we do, and say nothing."""
    code, header = spef.code, spef.header
    nets = code.find("*D_NET")  # the time in *DATE looks like a triplet
    has_loads = header.pin_cap_directions and re.search(r"\*L\s", code)
    if has_loads or "*INDUC" in code or _TRIPLET.search(code, nets) or not _USUAL_UNITS.search(code):
        return True
    return code.count("*RES") < len(spef.spans) and any(
        code.find("*RES", *span) < 0 and code.count("*I ", *span) + code.count("*P ", *span) > 1
        for span in spef.spans.values()
    )


class PlainSpef:
    """Rewrites versions of one SPEF. `hierarchy` is of the netlist that the timer gets, before any change.

    `stand_ins` replace the nets of their names, or are added.
    """

    def __init__(self, design: Design, hierarchy: Hierarchy, original: Spef, stand_ins: dict[str, Parasitics]) -> None:
        self._hierarchy, self._original, self.stand_ins = hierarchy, original, stand_ins
        self._nets = {net.name: net for net in design.nets}
        self._instances = design.instances.index
        self._written: dict[str, tuple[int, str]] = {}  # by net: the hash of its last text, and what became of that

    def of(self, text: str) -> str:
        return HEADER + "".join(self._parts(indexed_spef(self._original.path, text)))

    def _parts(self, spef: Spef) -> Iterator[str]:
        for name in {**spef.spans, **self.stand_ins}:
            if name not in self._nets and name in self._original.spans:
                continue
            key = 0 if name in self.stand_ins else hash(spef.code[slice(*spef.spans[name])])
            if name not in self._written or self._written[name][0] != key:
                parasitics = self.stand_ins.get(name) or spef.net_text(name, couplings=False).parasitics
                self._written[name] = key, self._net_text(name, parasitics)
            yield self._written[name][1]

    def _net_text(self, name: str, rc: Parasitics) -> str:
        pins = {pin: token for pin in rc.pins if (token := self._pin(pin))}
        net = self._net(name)
        if not net or len(pins) < 2:
            return ""
        nodes = [f"{net}:{node + 1}" for node in range(len(rc.ground_ff))]
        lines = [f"*D_NET {net} {sum(rc.ground_ff):.7g}", "*CONN"]
        for pin, token in pins.items():
            nodes[rc.pins[pin]] = token
            lines.append(f"{'*P' if pin[0] == PORT else '*I'} {token} B")  # the timer takes directions from the netlist
        lines += ["*CAP", *(f"{node + 1} {nodes[node]} {ff:.7g}" for node, ff in enumerate(rc.ground_ff)), "*RES"]
        resistors = rc.resistors or [(0, node, 0.0) for node in range(1, len(nodes))]
        lines += (f"{i} {nodes[a]} {nodes[b]} {ohm or SHORT_OHM:.7g}" for i, (a, b, ohm) in enumerate(resistors, 1))
        return "\n".join(lines) + "\n*END\n\n"

    def _pin(self, pin: Pin) -> str:
        """Empty for one that the timer's netlist leaves out."""
        if pin[0] == PORT:
            bit = self._hierarchy.port_bits.get(pin[1])
            return _bit((), bit) if bit else ""
        if pin[0] not in self._instances:  # a repeater
            return f"{escaped(pin[0], is_bus_bit=False)}:{escaped(pin[1], is_bus_bit=True)}"
        found = self._hierarchy.find(pin[0])
        return f"{_path(*found)}:{escaped(pin[1], is_bus_bit=True)}" if found else ""

    def _net(self, name: str) -> str:
        """The netlist's wire of that name or, where the DEF calls it otherwise, its highest wire."""
        if name not in self._nets:
            return escaped(name, is_bus_bit=False)
        if self._nets[name].use in ("POWER", "GROUND"):
            return ""
        wires: list[tuple[Scope, str]] = []
        for pin in self._nets[name].pins:
            if pin[0] == PORT and pin[1] in self._hierarchy.port_bits:
                wires.append(((), self._hierarchy.port_bits[pin[1]]))
            elif (terminal := self._hierarchy.terminal(pin)) and not terminal.bit[0].isdigit():
                wires.append((terminal.scope, terminal.bit))
            if wires and wires[-1][0] == () and plain(wires[-1][1]) == name:
                return _bit(*wires[-1])
        return _bit(*min(wires, key=lambda wire: len(wire[0]))) if wires else ""


def _path(scope: Scope, name: str) -> str:
    return "/".join(escaped(level, is_bus_bit=False) for level in (*scope, name))


def _bit(scope: Scope, bit: str) -> str:
    if bit[0] == "\\":
        name, _, index = bit[1:].partition(" ")
    else:
        name, index = bit.partition("[")[0], "".join(bit.partition("[")[1:])
    return _path(scope, name) + index
