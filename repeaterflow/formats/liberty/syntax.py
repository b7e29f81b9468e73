"""Liberty's groups and attributes.

One numpy pass finds every brace. A group's text is then parsed only when it is asked for, and one level at a time, so
the power tables that make up most of a library are never looked at.
"""

import codecs
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.text import read_bytes, read_text

MAX_NESTING = 32
SCAN_BYTES = 1 << 19  # stays in the processor's cache
Offsets = NDArray[np.int64]

_GAP = r"[\s\\;]*+"
_STRING = r'"(?:[^"\\]++|\\.)*+"'
_STATEMENT = re.compile(
    rf"{_GAP}([\w.\-]++)[\s\\]*+"
    rf'(?::[\s\\]*+({_STRING}|(?:[^;"\r\n\\:]++|\\\s*+|:(?=\d++\]))++)|\(((?:[^()"]++|{_STRING}|\([^()"]*+\))*+)\)){_GAP}',
    re.DOTALL,
)
_SPACE = re.compile(_GAP)
_ARGUMENT = re.compile(rf"{_STRING}|[^\s,\"\\][^\s,\"]*", re.DOTALL)
_CONTINUATION = re.compile(r"\\[ \t]*(?:\r\n?|\n)")
_LINE_END = re.compile(rb"[\r\n]|\Z")
_BLANKED = bytes(byte if byte in b"\r\n" else ord(" ") for byte in range(256))


class Source:
    """A file with its comments blanked, and where its braces are."""

    def __init__(self, path: Path) -> None:
        self.path = path
        data = read_bytes(path)
        if data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            data = read_text(path).encode("latin-1")
        self.data = bytearray(data)
        del data
        array = np.frombuffer(self.data, np.uint8)
        quotes, braces = _quotes_and_braces(array)
        self._blank_comments(quotes)
        quotes = quotes[array[quotes] == ord('"')]
        braces = braces[(array[braces] != ord(" ")) & (np.searchsorted(quotes, braces) % 2 == 0)]
        if len(quotes) % 2:
            raise self.error(len(self.data), "ends inside a string", "it is truncated or a quote is missing")
        self.braces = braces
        self.closer = self._pair(array[braces] == ord("{"))

    def text(self, start: int, end: int) -> str:
        return self.data[start:end].decode("latin-1")

    def error(self, offset: int, cause: str, fix: str = "") -> RepeaterFlowError:
        return input_error(self.path, cause, line=self.data.count(b"\n", 0, offset) + 1, fix=fix)

    def root(self) -> "Group":
        return Group(self, "", "", 0, -1)

    def _blank_comments(self, quotes: Offsets) -> None:
        data = self.data
        position = 0
        quotes_before = 0
        while (start := data.find(b"/", position)) >= 0:
            position = start + 1
            mark = data[position : position + 1]
            if mark not in (b"*", b"/") or (quotes.searchsorted(start) - quotes_before) % 2:
                continue
            if mark == b"*":
                position = data.find(b"*/", start + 2) + 2
                if position == 1:
                    raise self.error(start, "a comment is never closed", "the file may be truncated")
            else:
                position = next(_LINE_END.finditer(data, start)).start()
            data[start:position] = data[start:position].translate(_BLANKED)
            quotes_before = int(quotes.searchsorted(position))

    def _pair(self, opens: NDArray[np.bool_]) -> Offsets:
        """For each opening brace, the number of the brace that closes it."""
        closer = np.zeros(len(opens), np.int64)
        if not len(opens):
            return closer
        depth = np.cumsum(np.where(opens, 1, -1))
        if depth.min() < 0:
            raise self.error(int(self.braces[np.argmax(depth < 0)]), "this } closes no group")
        if depth.max() > MAX_NESTING:
            raise self.error(int(self.braces[depth.argmax()]), f"groups are nested more than {MAX_NESTING} deep")
        if depth[-1]:
            raise self.error(len(self.data), "ends inside a group", "it is truncated or a } is missing")
        by_level = np.argsort((depth - opens).astype(np.int8), kind="stable")
        closer[by_level[0::2]] = by_level[1::2]
        return closer


def _quotes_and_braces(array: NDArray[np.uint8]) -> tuple[Offsets, Offsets]:
    quotes = [np.zeros(0, np.int64)]
    braces = [np.zeros(0, np.int64)]
    for start in range(0, len(array), SCAN_BYTES):
        chunk = array[start : start + SCAN_BYTES]
        found = np.flatnonzero((chunk == ord('"')) | (chunk == ord("{")) | (chunk == ord("}")))
        is_quote = chunk[found] == ord('"')
        found += start
        braces.append(found[~is_quote])
        found = found[is_quote]
        escaped = (array[found - 1] == ord("\\")) & (array[np.maximum(found - 2, 0)] != ord("\\"))
        quotes.append(found[~escaped])
    return np.concatenate(quotes), np.concatenate(braces)


def unquoted(value: str) -> str:
    return (_CONTINUATION.sub("", value) if "\\" in value else value).strip().strip('"').strip()


def arguments(text: str) -> list[str]:
    return [unquoted(word) for word in _ARGUMENT.findall(text)]


class Group:
    """`kind (heading) { ... }`, which spans `start` to `end` of the source. Brace -1 is the file as a whole."""

    def __init__(self, source: Source, kind: str, heading: str, start: int, brace: int) -> None:
        self.source = source
        self.kind = kind
        self.heading = heading
        self.start = start
        self.brace = brace

    @property
    def end(self) -> int:
        return self.source.braces.item(self.source.closer.item(self.brace)) + 1

    @property
    def name(self) -> str:
        return unquoted(self.heading)

    @property
    def attributes(self) -> dict[str, str]:
        """Values as written: that of a complex attribute is all between its parentheses."""
        return self._body[0]

    @property
    def children(self) -> list["Group"]:
        return self._body[1]

    def groups(self, *kinds: str) -> Iterator["Group"]:
        return (child for child in self.children if child.kind in kinds)

    def mentions(self, pattern: re.Pattern[bytes]) -> bool:
        """Whether the text outside its inner groups has the pattern. That is told much sooner than its attributes."""
        source = self.source
        last = source.closer.item(self.brace)
        before = self.brace
        while not pattern.search(source.data, source.braces.item(before), source.braces.item(before + 1)):
            if before + 1 == last:
                return False
            before = source.closer.item(before + 1)
        return True

    def error(self, cause: str, fix: str = "") -> RepeaterFlowError:
        return self.source.error(self.start, f"{self.kind} ({self.name[:80]}): {cause}", fix)

    @cached_property
    def _body(self) -> tuple[dict[str, str], list["Group"]]:
        source = self.source
        braces = self.source.braces
        attributes: dict[str, str] = {}
        children = []
        last = source.closer.item(self.brace) if self.brace >= 0 else len(braces)
        start = braces.item(self.brace) + 1 if self.brace >= 0 else 0
        brace = self.brace + 1
        while True:
            text = source.text(start, braces.item(brace) if brace < len(braces) else len(source.data))
            statements = _statements(source, text, start)
            if brace < last:
                if not statements or statements[-1][3] is None:
                    raise source.error(start + len(text), "this { follows no group name")
                heading = statements.pop()
                children.append(Group(source, heading[1], heading[3], start + heading.start(1), brace))
            for statement in statements:
                attributes[statement[1]] = statement[2] or statement[3]
            if brace == last:
                if "include_file" in attributes:
                    raise self.error("include_file is not supported", "put the included text in its place")
                return attributes, children
            brace = source.closer.item(brace) + 1
            start = braces.item(brace - 1) + 1


def _statements(source: Source, text: str, offset: int) -> list[re.Match[str]]:
    found = []
    position = 0
    while position < len(text) and (match := _STATEMENT.match(text, position)):
        found.append(match)
        position = match.end()
    if position < len(text) and not _SPACE.fullmatch(text, position):
        rest = text[position:].lstrip()
        raise source.error(offset + len(text) - len(rest), f"expected a Liberty attribute or group at {rest[:40]!r}")
    return found
