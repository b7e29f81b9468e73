"""Splits a LEF file into its top-level blocks, and a block into statements, without reading their values."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from repeaterflow.formats.lef.syntax import MALFORMED, Source, Spelling, cleaned, excerpt, revealed, words_of
from repeaterflow.formats.text import read_text

MAX_LEF_BYTES = 1 << 30
NAMED_BLOCKS = {"LAYER", "VIA", "VIARULE", "SITE", "MACRO", "NONDEFAULTRULE", "ARRAY"}
KEYWORD_BLOCKS = {"UNITS", "PROPERTYDEFINITIONS", "SPACING", "IRDROP", "NOISETABLE", "CORRECTIONTABLE"}
_TWO_WORDS = re.compile(r"[\x00-\x20;]*([^\x00-\x20;]+)[\x00-\x20]*([^\x00-\x20;]*)")


@dataclass(eq=False)
class Block:
    """What lies between `KIND name` and `END name`, or the values of a lone statement."""

    source: Source
    spelling: Spelling
    kind: str
    name: str
    start: int
    body: str = field(repr=False)
    _current: tuple[int, str] = (0, "")

    def statements(self) -> Iterator[list[str]]:
        """The words up to each semicolon. Openers and ENDs have none, so they lead the statement after them."""
        offset = self.start
        for statement in self.body.split(";"):
            if words := words_of(statement):
                self._current = offset, statement
                yield words
            offset += len(statement) + 1
        self._current = self.start, ""

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Reports a fault at the line of the statement in hand."""
        self._current = self.start, ""
        try:
            yield
        except MALFORMED as error:
            offset, statement = self._current
            raise self.source.fault(offset, statement or f"{self.kind} {self.name}", error) from None


def read_blocks(path: Path) -> list[Block]:
    text = read_text(path, MAX_LEF_BYTES)
    source, clean = Source(path, text), cleaned(text).decode("latin-1")
    blocks, spelling, offset = [], Spelling(), 0
    while match := _TWO_WORDS.match(clean, offset):
        kind, name = match[1].upper(), match[2]
        if kind == "END" and name.upper() == "LIBRARY":
            offset = match.end()  # files joined with `cat` go on after it
            continue
        start = match.end() if kind in NAMED_BLOCKS else match.end(1)
        if kind in NAMED_BLOCKS:
            end, offset = _find_named_end(clean, name, start)
        else:
            closer = rf"\bEND\s+{kind}\b" if kind in KEYWORD_BLOCKS else "ENDEXT" if kind == "BEGINEXT" else ";"
            found = re.compile(closer, re.IGNORECASE).search(clean, start)
            end, offset = found.span() if found else (-1, -1)
        if end < 0:
            raise source.error(match.start(1), f"{excerpt(match[0])} never ends", "the file is cut short, or no LEF")
        if kind == "END" or not (kind[0].isalpha() and kind.replace("_", "").isalnum()):
            raise source.error(match.start(1), f"{excerpt(match[0])} is no LEF statement")
        block = Block(source, spelling, kind, name, start, clean[start:end])
        with block.reading():
            if kind == "BUSBITCHARS":
                spelling = Spelling(revealed(name), spelling.divider)
            elif kind == "DIVIDERCHAR":
                spelling = Spelling(spelling.bus, revealed(name))
        blocks.append(block)
    return blocks


def _find_named_end(clean: str, name: str, start: int) -> tuple[int, int]:
    """The span of `END name`, or -1. A search for the name is far quicker than a walk through a macro's words."""
    while name and (found := clean.find(name, start)) >= 0:
        start, before = found + len(name), found
        while clean[before - 1] <= " ":
            before -= 1
        is_word = before < found and clean[start : start + 1] <= " "
        if (
            is_word
            and clean[before - 3 : before].upper() == "END"
            and (clean[before - 4] <= " " or clean[before - 4] == ";")
        ):
            after = _TWO_WORDS.match(clean, start)
            ends_a_pin = after and (after[1].upper() in ("PIN", "OBS") or (after[1].upper(), after[2]) == ("END", name))
            if not ends_a_pin:
                return before - 3, start
    return -1, -1
