"""Collects edits to a netlist, instance by instance of its modules, and splices them into the text."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from repeaterflow.formats.text import splice
from repeaterflow.formats.verilog.bits import NAME, joined, spelled
from repeaterflow.formats.verilog.hierarchy import Scope, Terminal
from repeaterflow.formats.verilog.module import CONNECTION, Connection, Module
from repeaterflow.formats.verilog.reader import Netlist
from repeaterflow.model.design import Pin

Splice = tuple[int, int, str]
_REST_OF_LINE = re.compile(r"[ \t]*(?://[^\r\n]*)?\r?\n")
_BLANK_REST = re.compile(r"[ \t]*\r?\n")
_LONE_WIRE = re.compile(rf"wire\s+{NAME}\s*", re.ASCII)
_MASTER = re.compile(NAME, re.ASCII)


@dataclass
class ModuleEdits:
    rewired: dict[Connection, dict[int, str]] = field(default_factory=dict)  # position -> the new bit
    reassigned: dict[int, dict[int, str | None]] = field(default_factory=dict)  # the new right side, or None to drop
    relabelled: list[Splice] = field(default_factory=list)  # the names of instances' pins
    ports: list[tuple[str, str]] = field(default_factory=list)  # direction, name
    wires: list[str] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)  # wires that nothing is on any more
    statements: list[str] = field(default_factory=list)
    connected: dict[str, list[tuple[str, str]]] = field(default_factory=dict)  # instance -> (new port, bit)
    masters: dict[str, str | None] = field(default_factory=dict)  # instance -> its new module, or None to remove it


class Editor:
    def __init__(self, netlist: Netlist, reserved: Iterable[str]) -> None:
        self.netlist, self.hierarchy, self.source = netlist, netlist.hierarchy, netlist.hierarchy.source
        self._scopes: dict[Scope, ModuleEdits] = {}
        self._taken = set(reserved)
        self.moved: dict[Pin, Terminal] = {}  # the pins that the text has on other wires, or by other names

    def at(self, scope: Scope) -> ModuleEdits:
        if scope not in self._scopes:
            self._scopes[scope] = ModuleEdits()
            self.at(scope[:-1])
        return self._scopes[scope]

    def fresh_name(self, stem: str) -> str:
        name, count = stem, 0
        while name in self._taken or self.netlist.has_name(name):
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name)
        return name

    def move_pin(self, pin: Pin, wire: str) -> None:
        """`wire` is in the pin's own module."""
        terminal = self.hierarchy.terminal(pin)
        assert terminal
        self.moved[pin] = terminal._replace(bit=wire)
        self.at(terminal.scope).rewired.setdefault(terminal.connection, {})[terminal.position] = wire

    def rename_pin(self, pin: Pin, name: str) -> None:
        """Of an instance that is connected by name."""
        terminal = self.hierarchy.terminal(pin)
        assert terminal
        self.moved[pin[0], name] = terminal
        instance = self.hierarchy.module_at(terminal.scope).instances[terminal.instance]
        for connection in CONNECTION.finditer(self.source.code, instance.open, instance.close):
            if connection.span(2) == terminal.connection:
                self.at(terminal.scope).relabelled.append((*connection.span(1), spelled(name)))

    def add_port(self, scope: Scope, direction: str, port: str, outer: str) -> None:
        self.at(scope).ports.append((direction, port))
        self.at(scope[:-1]).connected.setdefault(scope[-1], []).append((port, outer))

    def text(self) -> str:
        """The edited netlist. A module that occurs more than once is left alone, and an edited copy put before it."""
        text, splices = self.source.text, []
        for scope in sorted(self._scopes, key=lambda scope: (-len(scope), scope)):
            module = self.hierarchy.module_at(scope)
            in_module = self._splices(module, self._scopes[scope])
            if self.hierarchy.copies[module.name] == 1:
                splices += in_module
                continue
            name = self.fresh_name(re.sub(r"\W", "_", f"{module.name}_{'_'.join(scope)}", flags=re.ASCII))
            self.at(scope[:-1]).masters[scope[-1]] = spelled(name)
            start = self.source.with_attributes(module.start)
            moved = [(a - start, b - start, new) for a, b, new in [*in_module, (*module.name_span, spelled(name))]]
            copy = splice(text[start : module.end], moved) + "endmodule" + 2 * self.source.newline
            splices.append((start, start, copy))
        return splice(text, splices)

    def _splices(self, module: Module, edits: ModuleEdits) -> list[Splice]:
        splices = [self._replaced(module, span, bits) for span, bits in edits.rewired.items()]
        splices += edits.relabelled
        statements = list(edits.statements)
        for index, changed in edits.reassigned.items():
            assignment = module.assignments[index]
            sides = [(left, changed.get(at, assignment.right[at])) for at, left in enumerate(assignment.left)]
            lefts, rights = [left for left, right in sides if right], [right for _, right in sides if right]
            if assignment.right_span and len(rights) == len(sides):
                splices.append((*assignment.right_span, " " + joined(rights)))
                continue
            splices.append(self._removal(assignment.start, assignment.end))
            if lefts:
                statements.append(f"assign {joined(lefts)} = {joined(rights)};")
        splices += self._instance_splices(module, edits) + self._header_splices(module, edits)
        splices += self._undeclared(module, edits.unused)
        declarations = [f"{direction} {name};" for direction, name in edits.ports if not module.is_ansi]
        declarations += [f"wire {name};" for name in edits.wires]
        if declarations:
            conditional = self.source.conditional_at(module.declarations_end)
            at = conditional[0] if conditional and conditional[0] >= module.body else module.declarations_end
            rest = _REST_OF_LINE.match(self.source.text, at)
            splices.append(self._lines(module, rest.end() if rest else at, declarations))
        if statements:
            splices.append(self._lines(module, module.end, statements))
        return splices

    def _replaced(self, module: Module, span: tuple[int, int], bits: dict[int, str]) -> Splice:
        return *span, joined([bits.get(position, bit) for position, bit in enumerate(module.bits(span))])

    def _undeclared(self, module: Module, wires: list[str]) -> list[Splice]:
        """Only a declaration that stands by itself is removed."""
        code, splices = self.source.code, []
        for wire in wires:
            if (end := module.declaration_ends.get(wire)) and code[end] == ";":
                start = code.rfind("wire", module.body, code.rfind(wire.strip().lstrip("\\"), module.body, end))
                if start >= 0 and _LONE_WIRE.fullmatch(code, start, end) and code[start - 1] in "; \t\r\n":
                    splices.append(self._removal(start, end + 1))
        return splices

    def _header_splices(self, module: Module, edits: ModuleEdits) -> list[Splice]:
        if not edits.ports:
            return []
        listed = ", ".join(f"{direction} wire {name}" if module.is_ansi else name for direction, name in edits.ports)
        if module.ports_close < 0:
            return [(module.body - 1, module.body - 1, f" ({listed})")]
        return [(module.ports_close, module.ports_close, f", {listed}" if module.ports else listed)]

    def _instance_splices(self, module: Module, edits: ModuleEdits) -> list[Splice]:
        code, splices = self.source.code, []
        for name, added in edits.connected.items():
            instance = module.instances[name]
            present = code[instance.open : instance.close].strip()
            if module.is_positional(instance):
                order = self.hierarchy.modules[instance.master]
                listed = [""] * (len(order.ports) - len(module.connections(instance, order))) + [b for _, b in added]
            else:
                listed = [f".{port}({bit})" for port, bit in added]
            comma = module.is_positional(instance) or present.endswith(")")
            splices.append((instance.close, instance.close, ", " * comma + ", ".join(listed)))
        # Instances that share a statement each get one of their own, before any is renamed or removed.
        statements = (module.shared_statements.get(name, [name]) for name in edits.masters)
        for name, first in {name: name == names[0] for names in statements for name in names}.items():
            instance = module.instances[name]
            master = edits.masters.get(name, spelled(instance.master))
            if master is None:
                splices.append(self._removal(instance.start, instance.end))
                continue
            old = _MASTER.match(code, instance.start)
            splices.append((*old.span(), master) if first and old else (instance.start, instance.start, master + " "))
            splices.append((instance.end - 1, instance.end, ";"))
        return splices

    def _removal(self, start: int, end: int) -> Splice:
        """Takes the statement's attributes with it, and its line where it has that to itself."""
        text, start = self.source.text, self.source.with_attributes(start)
        line_start = self._before_blanks(start)
        rest = _BLANK_REST.match(text, end)
        return (line_start, rest.end(), "") if rest and text[line_start - 1] == "\n" else (start, end, "")

    def _before_blanks(self, at: int) -> int:
        while self.source.text[at - 1] in " \t":
            at -= 1
        return at

    def _lines(self, module: Module, at: int, statements: list[str]) -> Splice:
        text, indent = self.source.text, " "
        if sample := next(iter(module.instances.values()), None):
            indent = text[self._before_blanks(sample.start) : sample.start]
        lines = "".join(f"{indent}{line}\n" for statement in statements for line in statement.split("\n"))
        if text[self._before_blanks(at) - 1] == "\n":
            at = self._before_blanks(at)
        else:
            lines = "\n" + lines
        return at, at, lines.replace("\n", self.source.newline)
