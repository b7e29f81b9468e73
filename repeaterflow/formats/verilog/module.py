"""One module of a structural netlist: an index of its statements. Connections are parsed when asked for."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.verilog.bits import KEYWORDS, NAME, BadExpression, Ranges, bits_of, canonical, plain
from repeaterflow.formats.verilog.source import Source

STRUCTURAL = "give the gate-level netlist that belongs to the DEF"
DIRECTIONS = ("input", "output", "inout")

_NET_TYPES = r"wire|tri[01]?|triand|trior|uwire|wand|wor|supply[01]|reg|logic"
_EXPRESSION = r"(?:[^()\\;]++|\\\S++)*+"
_ITEM = r"(?:[^(){},=\\;]++|\\\S++)"
_PARAMETERS = rf"(?:\#\s*\((?:[^()\\;]++|\\\S++|\({_EXPRESSION}\))*+\)\s*|\#\s*[\d.]+\s*)?"
_NAMED = rf"\.\s*{NAME}\s*\({_EXPRESSION}\)\s*"
_CONNECTIONS = rf"\((\s*(?:{_NAMED}(?:,\s*{_NAMED})*+(?:,\s*)?|(?:[^().\\;]++|\\\S++)*+))\)\s*([;,])"
_STATEMENT = re.compile(
    rf"""\s*+(?:wire\s+({NAME})\s*;
    |({NAME})\s*{_PARAMETERS}({NAME})\s*{_CONNECTIONS}
    |({NAME})((?:[^;\\]++|\\\S++)*+);|;)""",
    re.ASCII | re.VERBOSE,
)
_NEXT_INSTANCE = re.compile(rf"\s*({NAME})\s*{_CONNECTIONS}", re.ASCII)
_HEADER = re.compile(rf"\w+\s*({NAME})\s*{_PARAMETERS}(?:\(({_EXPRESSION})\)\s*)?;", re.ASCII)
_DECLARED = re.compile(
    rf"""\s*(?:(input|output|inout)(?![\w$])\s*)?(?:(?:{_NET_TYPES}|signed|scalared|vectored)(?![\w$])\s*)*
    (?:\[\s*(-?\d{{1,9}})\s*:\s*(-?\d{{1,9}})\s*\]\s*)?({NAME})\s*""",
    re.ASCII | re.VERBOSE,
)
_IS_DECLARATION = re.compile(rf"input|output|inout|{_NET_TYPES}").fullmatch
_PIECE = re.compile(rf"{_ITEM}*+(.?)", re.ASCII | re.DOTALL)
_DELAY = re.compile(rf"\s*{_PARAMETERS}", re.ASCII)
CONNECTION = re.compile(rf"\.\s*({NAME})\s*\(({_EXPRESSION})\)", re.ASCII)
_CONNECTED = re.compile(rf"[(,]\s*\.\s*{NAME}\s*\(({_EXPRESSION})\)", re.ASCII)
_IS_POSITIONAL = re.compile(r"\s*[^.\s]", re.ASCII).match


class Instance(NamedTuple):
    master: str  # plain
    start: int  # of the master's name; in `M a (), b ();` of the name b
    open: int  # the connections lie between `open` and `close`
    close: int
    end: int  # after the semicolon or comma


class Connection(NamedTuple):
    start: int  # of the expression
    end: int


@dataclass
class Assignment:
    start: int  # removing start:end removes the assignment
    end: int
    left: list[str]
    right: list[str]  # as wide as `left`
    right_span: tuple[int, int] | None  # None where the statement holds several


@dataclass
class Module:
    source: Source
    name: str  # plain
    start: int
    end: int  # where `endmodule` starts
    name_span: tuple[int, int] = (0, 0)
    ports_close: int = -1  # the parenthesis that ends the port list, if there is one
    is_ansi: bool = False
    body: int = 0
    declarations_end: int = 0  # of the run of declarations that opens the body
    ports: dict[str, str] = field(default_factory=dict)  # identifier -> direction, in order
    declared_at: list[tuple[str, int]] = field(default_factory=list)  # the identifiers of wires and ports
    ranges: Ranges = field(default_factory=dict)
    instances: dict[str, Instance] = field(default_factory=dict)  # by plain name
    shared_statements: dict[str, list[str]] = field(default_factory=dict)  # instance -> all in its statement
    assignments: list[Assignment] = field(default_factory=list)

    def bits(self, span: tuple[int, int]) -> list[str]:
        try:
            return bits_of(self.source.code[span[0] : span[1]], self.ranges)
        except BadExpression as error:
            raise self.source.error(span[0], str(error), STRUCTURAL) from None

    def bits_named(self, identifier: str) -> list[str]:
        try:
            return bits_of(identifier, self.ranges)
        except BadExpression as error:
            raise self.source.error(self.declaration_ends[identifier], str(error)) from None

    def is_positional(self, instance: Instance) -> bool:
        return bool(_IS_POSITIONAL(self.source.code, instance.open, instance.close))

    def connections(self, instance: Instance, master: "Module | None") -> dict[str, Connection]:
        """By plain pin name. Connections by position have names only if `master` gives the order."""
        if not self.is_positional(instance):
            found = CONNECTION.finditer(self.source.code, instance.open, instance.close)
            return {plain(each[1]): Connection(*each.span(2)) for each in found}
        spans = self._items(instance.open, instance.close)
        return {plain(port): Connection(*span) for port, span in zip(master.ports if master else (), spans)}

    @cached_property
    def declaration_ends(self) -> dict[str, int]:
        return dict(self.declared_at)

    @cached_property
    def uses(self) -> Counter[str]:
        """How many instance pins each bit is on."""
        code = self.source.code
        expressions: Counter[str] = Counter()
        for instance in self.instances.values():
            if instance.close > instance.open and self.is_positional(instance):
                expressions.update(code[start:end] for start, end in self._items(instance.open, instance.close))
        for start, end in self._runs_of_connections():
            expressions.update(_CONNECTED.findall(code, start, end))
        uses: Counter[str] = Counter()
        for expression, count in expressions.items():
            try:
                for bit in bits_of(expression, self.ranges):
                    uses[bit] = uses.get(bit, 0) + count
            except BadExpression as error:
                raise self.source.error(code.find(f"({expression})", self.body), str(error), STRUCTURAL) from None
        return uses

    def _runs_of_connections(self) -> list[tuple[int, int]]:
        if self.source.code.find("#", self.body, self.end) < 0:
            return [(self.body, self.end)]
        return [(instance.open - 1, instance.close) for instance in self.instances.values()]  # not the parameters

    def read_header(self) -> None:
        header = _HEADER.match(self.source.code, self.start, self.end)
        if not header:
            raise self._refuse(self.start)
        self.name_span, self.ports_close = header.span(1), header.end(2)
        self.body = self.declarations_end = header.end()
        if header[2] and header[2].strip():
            self._declare(*header.span(2), in_header=True)

    def read_body(self, *, ports_only: bool = False) -> None:
        """With `ports_only`, the module is a cell's model, and all but its declarations is passed over."""
        code, at, instances = self.source.code, self.body, self.instances
        while found := _STATEMENT.match(code, at, self.end):
            wire, master, name, _, mark, word, _ = found.groups()
            at = found.end()
            if word and _IS_DECLARATION(word) and (not ports_only or word in DIRECTIONS):
                self._declare(found.start(6), at - 1)
            elif ports_only:
                continue
            elif wire:
                self.declared_at.append((canonical(wire), at - 1))
            elif master:
                if master in KEYWORDS:
                    raise self._refuse(found.start(2))
                self._add(name, Instance(plain(master), found.start(2), *found.span(4), at))
                if mark == ",":
                    at = self._read_more_instances(plain(name), at)
            elif word == "assign":
                self._assign(found.start(6), *found.span(7))
            elif word not in (None, "parameter", "localparam", "defparam"):
                raise self._refuse(found.start(6))
            if not instances and not self.assignments:
                self.declarations_end = at
        if not ports_only and code[at : self.end].strip():
            raise self._refuse(at)

    def _add(self, identifier: str, instance: Instance) -> None:
        if self.instances.setdefault(identifier.replace("\\", ""), instance) is not instance:
            raise self.source.error(instance.start, f"module {self.name} has two instances named {plain(identifier)}")

    def _read_more_instances(self, first: str, at: int) -> int:
        names = self.shared_statements[first] = [first]
        while self.source.code[at - 1] == ",":
            found = _NEXT_INSTANCE.match(self.source.code, at, self.end)
            if not found:
                raise self._refuse(at)
            at = found.end()
            self._add(found[1], Instance(self.instances[first].master, found.start(1), *found.span(2), at))
            names.append(plain(found[1]))
            self.shared_statements[names[-1]] = names
        return at

    def _declare(self, start: int, end: int, *, in_header: bool = False) -> None:
        code, direction, bounds = self.source.code, "", None
        for first, last in self._items(start, end):
            found = _DECLARED.match(code, first, last)
            if not found or (found.end() < last and (in_header or code[found.end()] != "=")):
                raise self._refuse(first)
            if found[1] or found[2]:
                direction, bounds = found[1] or direction, (int(found[2]), int(found[3])) if found[2] else None
            identifier = canonical(found[4])
            self.declared_at.append((identifier, found.end()))
            if bounds:
                self.ranges[identifier] = bounds
            if direction or in_header:
                self.ports[identifier] = direction
                self.is_ansi |= in_header and bool(direction)
            if found.end() < last:
                left, span = self.bits(found.span(4)), (found.end() + 1, last)
                self.assignments.append(Assignment(found.end(), last, left, self._fitted(span, len(left)), span))

    def _assign(self, keyword: int, start: int, end: int) -> None:
        delay = _DELAY.match(self.source.code, start, end)
        assignment = Assignment(keyword, end + 1, [], [], None)
        items = list(self._items(delay.end() if delay else start, end))
        for item in items:
            sides = list(self._items(*item, separator="="))
            if len(sides) != 2:
                raise self._refuse(keyword)
            left = self.bits(sides[0])
            assignment.left += left
            assignment.right += self._fitted(sides[1], len(left))
            assignment.right_span = sides[1] if len(items) == 1 else None
        self.assignments.append(assignment)

    def _fitted(self, span: tuple[int, int], width: int) -> list[str]:
        bits = ["1'b0"] * width + self.bits(span)
        return bits[len(bits) - width :]

    def _items(self, start: int, end: int, separator: str = ",") -> Iterator[tuple[int, int]]:
        """The spans between those separators that are outside all brackets."""
        depth = 0
        for piece in _PIECE.finditer(self.source.code, start, end):
            if piece[1] == separator and not depth:
                yield start, piece.start(1)
                start = piece.end()
            depth += (piece[1] in ("(", "{")) - (piece[1] in (")", "}"))
        yield start, end

    def _refuse(self, at: int) -> RepeaterFlowError:
        rest = self.source.code[at : self.end]
        at += len(rest) - len(rest.lstrip())
        quoted = " ".join(rest.lstrip()[:200].split(";")[0].split())[:60]
        return self.source.error(at, f"cannot read '{quoted}' as structural Verilog", STRUCTURAL)
