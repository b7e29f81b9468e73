"""A DEF's text, cut into sections and statements, and what the writer needs to know of it."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from repeaterflow.formats.lef.shapes import Point
from repeaterflow.formats.lef.syntax import MALFORMED, BadStatement, Source, Spelling, coordinate, excerpt, words_of
from repeaterflow.model.design import ORIENTS, Design, Ints

SECTIONS = {
    "PROPERTYDEFINITIONS", "VIAS", "STYLES", "NONDEFAULTRULES", "REGIONS", "COMPONENTS", "PINS", "PINPROPERTIES",
    "BLOCKAGES", "SLOTS", "FILLS", "SPECIALNETS", "NETS", "SCANCHAINS", "GROUPS", "IOTIMINGS", "CONSTRAINTS",
    "ASSERTIONS", "TIMINGDISABLES", "PARTITIONS", "FLOORPLANCONSTRAINTS", "DEFAULTCAP",
}  # fmt: skip
# A second section of these kinds adds to the first. Into the others, changes are written.
REPEATABLE = {"PROPERTYDEFINITIONS", "VIAS", "NONDEFAULTRULES", "REGIONS", "BLOCKAGES", "SLOTS", "FILLS"}
CHUNK_BYTES = 1 << 22
ORIENT_CODES = {name: code for code, name in enumerate(ORIENTS)}
_TWO_WORDS = re.compile(rb"[\x00-\x20;]*([^\x00-\x20;]+)[\x00-\x20]*([^\x00-\x20;]*)")
_SECTION_END = re.compile(rb";\s*([Ee][Nn][Dd])\s+(\w+)")
_DASH = re.compile(rb"\s*-\s")
_EXTENSION_END = re.compile(rb"ENDEXT", re.IGNORECASE)

Span = tuple[int, int]


@dataclass(frozen=True)
class Section:
    count: Span  # of the number in its first line
    start: int  # just after the semicolon of its first line
    end: int  # just after the semicolon of its last statement
    closer: int  # of its END


@dataclass
class DefFile:
    """A design, with the text that it came from. Statement i of a section runs from ends[i] to ends[i + 1]."""

    path: Path
    text: str = field(repr=False)
    design: Design = field(repr=False)
    spelling: Spelling
    sections: dict[str, Section]
    component_ends: Ints
    net_ends: Ints
    port_spans: dict[str, list[Span]] = field(repr=False)
    net_heads: Ints  # (start, end) of each net's name and pins
    special_heads: Ints
    wildcard_nets: list[int]  # the nets that say `( * pin )`


@dataclass
class DefText:
    source: Source
    data: bytearray  # the text without comments
    sections: dict[str, Section] = field(default_factory=dict)
    repeated: dict[str, list[Section]] = field(default_factory=dict)
    lone: list[tuple[int, str]] = field(default_factory=list)  # the statements outside sections, and their offsets

    def between(self, start: int, end: int) -> str:
        return self.data[start:end].decode("latin-1")

    def statements(self, name: str) -> Iterator[tuple[int, str]]:
        """Each statement of a section without its semicolon, after its offset."""
        for section in [self.sections[name], *self.repeated.get(name, ())] if name in self.sections else ():
            offset = section.start
            while offset < section.end:
                stop = self.data.find(b";", min(offset + CHUNK_BYTES, section.end - 1))
                for statement in self.between(offset, stop).split(";"):
                    if statement and not statement.isspace():
                        yield offset, statement
                    offset += len(statement) + 1

    def read_each(self, name: str, read: Callable[[list[str]], object]) -> list[Span]:
        """Calls `read` with the words after each statement's dash, and returns the statements' spans."""
        spans = []
        for offset, statement in self.statements(name):
            try:
                dash, *words = words_of(statement)
                if dash != "-":
                    raise BadStatement(f"{excerpt(statement)} does not start with '- '", f"is END {name} missing?")
                read(words)
            except MALFORMED as error:
                raise self.source.fault(offset, statement, error) from None
            spans.append((offset, offset + len(statement) + 1))
        return spans


def split_sections(source: Source, data: bytearray) -> DefText:
    text, offset = DefText(source, data), 0
    while match := _TWO_WORDS.match(data, offset):
        key, start = match[1].decode("latin-1").upper(), match.start(1)
        if key == "END" and match[2].upper() == b"DESIGN":
            return text
        if key == "END" and match[2].decode("latin-1").upper() in SECTIONS:  # some writers close what they left out
            offset = match.end()
            continue
        if key == "END" or not key.isalpha():
            raise source.error(start, f"{excerpt(text.between(start, match.end()))} is no DEF statement")
        if key == "BEGINEXT":
            closer = _EXTENSION_END.search(data, start)
            text.lone.append((start, key))
            offset = closer.end() if closer else len(data)
            continue
        if key == "PROPERTYDEFINITIONS" and match[2].upper() == b"END":
            closer = _TWO_WORDS.match(data, match.start(2))
            offset = closer.end() if closer else len(data)
            continue
        semicolon = data.find(b";", start)
        if semicolon < 0:
            break
        if key not in SECTIONS and not (match[2].isdigit() and _DASH.match(data, semicolon + 1)):
            text.lone.append((start, text.between(start, semicolon)))
            offset = semicolon + 1
            continue
        closer = _SECTION_END.search(data, semicolon)
        if not closer or closer[2].upper() != key.encode():
            if match[2] == b"0" and not _DASH.match(data, semicolon + 1):  # an empty section needs no END
                offset = semicolon + 1
                continue
            raise source.error(start, f"{key} has no END {key}", "the file is truncated or damaged; write it again")
        first = match.end(1) if key == "PROPERTYDEFINITIONS" else semicolon + 1
        section = Section(match.span(2), first, closer.start() + 1, closer.start(1))
        if text.sections.setdefault(key, section) is not section:
            if key not in REPEATABLE:
                raise source.error(start, f"there is a second {key} section", "join the two")
            text.repeated.setdefault(key, []).append(section)
        offset = closer.end()
    raise source.error(max(0, len(data) - 1), "there is no END DESIGN", "the file is truncated, or no DEF")


def clauses_of(words: list[str]) -> list[list[str]]:
    """The words before the first `+`, then each `+` clause with its keyword in capitals."""
    clauses: list[list[str]] = [[]]
    for word in words:
        if word == "+":
            clauses.append([])
        else:
            clauses[-1].append(word if clauses[-1] or len(clauses) == 1 else word.upper())
    return clauses


def points_of(words: list[str]) -> list[Point]:
    """Every `( x y )` among `words`, where * repeats the last value."""
    points: list[Point] = []
    for at, word in enumerate(words):
        if word == "(":
            x, y, close = words[at + 1 : at + 4]
            if close != ")":
                raise ValueError(close)
            points.append((points[-1][0] if x == "*" else coordinate(x), points[-1][1] if y == "*" else coordinate(y)))
    return points


def orient_of(word: str) -> int:
    if word.upper() not in ORIENT_CODES:
        raise BadStatement(f"{word} is no orientation", f"use one of {', '.join(ORIENTS)}")
    return ORIENT_CODES[word.upper()]
