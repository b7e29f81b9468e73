"""Reads a structural netlist, flat or hierarchical, and finds the DEF's instances and nets in it."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.text import read_text
from repeaterflow.formats.verilog.bits import MAX_NESTING, NAME, is_simple, plain
from repeaterflow.formats.verilog.hierarchy import Hierarchy
from repeaterflow.formats.verilog.module import Instance, Module
from repeaterflow.formats.verilog.nets import NetTracer
from repeaterflow.formats.verilog.source import TRUNCATED, Source
from repeaterflow.model.design import Design, Net, Pin
from repeaterflow.model.route import UnusableNet

_OPENING = re.compile(rf"[\s;]*+(?:(?:macro)?(module|primitive)(?![\w$])\s*({NAME})|\Z)?", re.ASCII)
_WORD_BREAKS = bytes(code if re.match(r"[\w$]", chr(code), re.ASCII) else 32 for code in range(256))
_CHUNK_CHARACTERS = 1 << 22


@dataclass
class Netlist:
    hierarchy: Hierarchy
    for_timer: "Netlist | None" = field(default=None, repr=False)  # kept here by `timing_view`

    @cached_property
    def tracer(self) -> NetTracer:
        return NetTracer(self.hierarchy)

    def obstacle(self, net: Net) -> str:
        """Why this net of the DEF cannot be split in the netlist, or "" if it can."""
        try:
            self.tracer.check(net)
        except UnusableNet as reason:
            return str(reason)
        return ""

    def why_not_resized(self, name: str, master: str = "") -> str:
        """Why this instance of the DEF cannot become another cell in the netlist, or "" if it can."""
        if reason := self.why_not_rewritten(name):
            return reason
        design = self.hierarchy.design
        if master and design.tech.macros[master].pins.keys() != design.instances.macro_of(name).pins.keys():
            return f"{master} has other pins than {design.instances.macro_of(name).name}"
        module, instance = self._statement(name)
        return f"the Verilog connects {name} by position" if module.is_positional(instance) else ""

    def why_not_removed(self, name: str) -> str:
        """Why this buffer cannot be taken out of the netlist, or "" if it can. Its nets must have no obstacle."""
        if reason := self.why_not_rewritten(name):
            return reason
        try:
            sides = [self.tracer.wires_at(end) for end in self.tracer.buffer_ends(name)]
        except UnusableNet as obstacle:
            return str(obstacle)
        if all(any(map(self.tracer.is_port, wires)) for wires in sides):
            return f"{name} stands between two ports, which only an assign could join"
        # Timers know a net by its highest wire, so the joined net could not take just either name.
        if len({min((scope for scope, _ in wires), key=len) for wires in sides}) > 1:
            return f"{name} stands between nets of different levels of the Verilog's hierarchy"
        return ""

    def why_not_rewritten(self, name: str) -> str:
        """Why nothing in the statement of this instance may change, or ""."""
        found = self.hierarchy.find(name)
        if not found:
            return f"the Verilog has no instance {name}"
        module, instance = self._statement(name)
        if instance.master != self.hierarchy.design.instances.macro_of(name).name:
            return f"Verilog and DEF disagree on the cell of {name}"
        if sharing := module.shared_statements.get(found[1]):
            first = module.instances[sharing[0]]
            if "#" in module.source.code[first.start : first.open]:
                return f"{name} shares its parameters with other instances in the Verilog"
        return self.tracer.protection_of(*found)

    def _statement(self, name: str) -> tuple[Module, Instance]:
        scope, local_name = self.hierarchy.find(name) or ((), name)
        module = self.hierarchy.module_at(scope)
        return module, module.instances[local_name]

    def wire_beside(self, pin: Pin, net: Net) -> str:
        """A wire of the net that the pin could be connected to, with no new port; or "". The net has no obstacle."""
        terminal = self.hierarchy.terminal(pin)
        if terminal is None:
            return ""
        traced = self.tracer.trace(net.pins)
        at_pins = [(other.scope, other.bit) for other in traced.terminals.values()]
        return next((bit for scope, bit in (*at_pins, *traced.wires) if scope == terminal.scope), "")

    def is_inside_submodule(self, net: Net) -> bool:
        """Whether none of its wires is in the top module. The net must have no obstacle."""
        return len(self.hierarchy.copies) > 1 and all(scope for scope, _ in self.tracer.trace(net.pins).wires)

    def has_name(self, name: str) -> bool:
        """Whether a new wire, instance or module of this plain name could collide with anything in the text."""
        return name.encode() in self._words if is_simple(name) else name in self._escaped_names

    @cached_property
    def _words(self) -> set[bytes]:
        text, start = self.hierarchy.source.text, 0
        words: set[bytes] = set()
        while start < len(text):
            end = text.find(";", start + _CHUNK_CHARACTERS) + 1 or len(text)
            words.update(text[start:end].encode("latin-1", "replace").translate(_WORD_BREAKS).split())
            start = end
        return words

    @cached_property
    def _escaped_names(self) -> set[str]:
        return set(map(plain, re.findall(r"\\\S+", self.hierarchy.source.text, re.ASCII)))


def read_verilog(paths: Iterable[Path], design: Design) -> Netlist:
    """The netlist whose top module has the DEF's design name."""
    netlist = parse_verilog([(path, read_text(path)) for path in paths], design)
    if netlist.tracer.dont_touch_offsets:
        _fix_marked_fillers(netlist, design)
    return netlist


def _fix_marked_fillers(netlist: Netlist, design: Design) -> None:
    """A filler or decap is on no signal net, so nothing else would stop it from giving way."""
    instances = design.instances
    for index, master in enumerate(instances.master.tolist()):
        if instances.masters[master].is_physical_only and netlist.tracer.is_marked(instances.names[index]):
            instances.fixed[index] = True


def parse_verilog(files: list[tuple[Path, str]], design: Design) -> Netlist:
    if not files:
        raise RepeaterFlowError("no Verilog file was given")
    source = Source()
    modules: dict[str, Module] = {}
    twice: dict[str, int] = {}
    for path, text in files:
        source.add(path, text)
        for module in _modules(source, source.files[-1][0]):
            if modules.setdefault(module.name, module) is not module:
                twice[module.name] = module.start
    if design.name not in modules:
        found = ", ".join(list(modules)[:5]) or "none"
        cause = f"has no module {design.name}, which is the DEF's design (modules found: {found})"
        raise input_error(", ".join(str(path) for path, _ in files), cause, fix="give the netlist of this DEF")
    hierarchy = Hierarchy(source, design, modules, modules[design.name])
    order: dict[str, Counter[str]] = {}
    _read_below(hierarchy, hierarchy.top, [], order)
    for name in order:
        if name in twice:
            raise source.error(twice[name], f"module {name} is defined twice", "name the one netlist with --verilog")
    hierarchy.copies[design.name] = 1
    for name, children in reversed(order.items()):
        for child, count in children.items():
            hierarchy.copies[child] = hierarchy.copies.get(child, 0) + count * hierarchy.copies[name]
    return Netlist(hierarchy)


def _modules(source: Source, at: int) -> Iterator[Module]:
    code = source.code
    while (opening := _OPENING.match(code, at)) and opening[1]:
        closer, name = "end" + opening[1], plain(opening[2])
        end = _find_word(code, closer, opening.end())
        if end < 0:
            raise source.error(opening.start(1), f"{opening[1]} {name} has no {closer}", TRUNCATED)
        if opening[1] == "module":
            yield Module(source, name, opening.start(1), end)
        at = end + len(closer)
    if opening and opening.end() < len(code):
        found = code[opening.end() : opening.end() + 40].split("\n")[0].strip()
        raise source.error(opening.end(), f"expected a module, found {found!r}", "check that the file is whole Verilog")


def _find_word(code: str, word: str, at: int) -> int:
    for found in re.compile(rf"{word}(?![\w$])", re.ASCII).finditer(code, at):
        before = re.split(r"[ \t\r\n]", code[max(at, found.start() - 1024) : found.start()])[-1]
        if "\\" not in before and not re.search(r"[\w$]$", before[-1:]):
            return found.start()
    return -1


def _read_below(hierarchy: Hierarchy, module: Module, above: list[str], order: dict[str, Counter[str]]) -> None:
    """Index `module` and those it uses. `order` gets each one's submodules, children before parents."""
    if module.name in above:
        raise hierarchy.source.error(module.start, f"module {module.name} contains itself")
    if len(above) >= MAX_NESTING:
        raise hierarchy.source.error(module.start, f"modules are nested more than {MAX_NESTING} deep")
    module.read_header()
    module.read_body()
    children: Counter[str] = Counter()
    for master, count in Counter(instance.master for instance in module.instances.values()).items():
        if master in hierarchy.modules and master not in hierarchy.design.tech.macros:
            children[master] = count
            if master not in order:
                _read_below(hierarchy, hierarchy.modules[master], [*above, module.name], order)
    order[module.name] = children
