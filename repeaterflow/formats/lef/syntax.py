"""What LEF and DEF have in common: comments, strings, numbers and names."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.text import error_at

MAX_COORDINATE = 2**30 - 1  # so that the sum of two fits in 32 bits
MAX_REPEATS = 1_000_000  # of one DO ... BY or ROWCOL

# Within a string, these stand in for the characters that would split it. They are private to the readers.
_HIDE = bytes.maketrans(b" \t\r\n;", b"\x7f\x7f\x7f\x7f\xff")
_REVEAL = str.maketrans("\x7f\xff", " ;")
_WORD = re.compile(r"[^\x00-\x20]+")
_LINE_END = re.compile(rb"[\r\n]|\Z")
_HISTORY = re.compile(rb"(?:^|[\r\n;])\s{0,80}HISTORY\s[^;]*\Z", re.IGNORECASE)


class BadStatement(ValueError):
    """A fault whose cause can be named. Whoever knows the statement's place turns it into the user's error."""

    def __init__(self, cause: str, fix: str = "") -> None:
        super().__init__(cause)
        self.fix = fix


# What picking a statement's words apart raises where a word is missing or of the wrong kind.
MALFORMED = (ValueError, IndexError)


@dataclass(frozen=True)
class Source:
    path: Path
    text: str

    def error(self, offset: int, cause: str, fix: str = "") -> RepeaterFlowError:
        return error_at(self.path, self.text, offset, cause, fix)

    def fault(self, offset: int, statement: str, error: Exception) -> RepeaterFlowError:
        """The error for a `statement` that starts at `offset`, leading blanks included."""
        offset += len(statement) - len(statement.lstrip())
        if isinstance(error, BadStatement):
            return self.error(offset, str(error), error.fix)
        return self.error(offset, f"cannot understand {excerpt(statement)}", "a value is missing or of the wrong kind")


def excerpt(statement: str) -> str:
    shown = revealed(" ".join(statement[:400].split()))
    return repr(shown if len(shown) <= 60 else shown[:60] + "...")


def cleaned(text: str) -> bytearray:
    """`text` at the same offsets, with comments blanked and each quoted string made one word."""
    data = bytearray(text, "latin-1")

    def find(mark: bytes, start: int) -> int:
        found = data.find(mark, start)
        return len(data) if found < 0 else found

    comment, quote = find(b"#", 0), find(b'"', 0)
    while (start := min(comment, quote)) < len(data):
        end = start + 1
        starts_word = start == 0 or data[start - 1] <= 32 or data[start - 1] == ord(";")
        if starts_word and not _in_history(data, start):
            if start == comment:
                line_end = _LINE_END.search(data, start)
                end = line_end.start() if line_end else len(data)
                data[start:end] = b" " * (end - start)
            else:
                end = find(b'"', end)
                while end < len(data) and data[end - 1] == ord("\\") and data[end - 2] != ord("\\"):
                    end = find(b'"', end + 1)
                data[start:end] = data[start:end].translate(_HIDE)
                end += 1
        comment = find(b"#", end) if comment < end else comment
        quote = find(b'"', end) if quote < end else quote
    return data


def _in_history(data: bytearray, offset: int) -> bool:
    """HISTORY is free text up to its semicolon, where quotes and # mean nothing."""
    before = data[max(0, offset - 400) : offset]
    return b"HISTORY" in before and _HISTORY.search(before) is not None


def word_spans(text: str, start: int, end: int) -> list[tuple[str, int, int]]:
    """The words of text[start:end] outside comments, each with its start and end."""
    clean = cleaned(text[start:end]).replace(b";", b" ").decode("latin-1")
    spans = ((start + word.start(), start + word.end()) for word in _WORD.finditer(clean))
    return [(text[first:last], first, last) for first, last in spans]


def revealed(word: str) -> str:
    """The content of a string that `cleaned` made one word."""
    return word.translate(_REVEAL).strip('"')


def property_statements(value: str) -> list[list[str]]:
    """The words of each statement in the string of a LEF58 property."""
    return [words for statement in revealed(value).split(";") if (words := statement.split())]


def words_of(statement: str) -> list[str]:
    # str.split also splits at the bytes 0x85 and 0xA0, which occur inside UTF-8 letters.
    return statement.split() if statement.isascii() else _WORD.findall(statement)


def has_only(words: list[str], options: set[str]) -> bool:
    """Whether each word is a number or one of `options`."""
    return all(word in options or not word[0].isalpha() for word in words)


def real(word: str) -> float:
    value = float(word)
    if not math.isfinite(value):
        raise BadStatement(f"{word} is not a finite number")
    return value


def amount(word: str) -> float:
    value = real(word)
    if value < 0:
        raise BadStatement(f"{word} is negative, which this value cannot be")
    return value


def coordinate(word: str, scale: float = 1) -> int:
    """`word` times `scale`, to the nearest database unit; halves go away from zero so that shapes stay symmetric."""
    value = float(word) * scale
    if not abs(value) <= MAX_COORDINATE:
        raise BadStatement(f"{word} is out of range: the limit is {MAX_COORDINATE:,} database units")
    return int(value + 0.500001) if value >= 0 else int(value - 0.500001)


def length(word: str, scale: float = 1) -> int:
    amount(word)
    return coordinate(word, scale)


def repeats(across: str, up: str) -> tuple[int, int]:
    counts = int(across), int(up)
    if min(counts) < 1 or counts[0] * counts[1] > MAX_REPEATS:
        raise BadStatement(f"an array of {across} by {up} is out of range: the limit is {MAX_REPEATS:,} elements")
    return counts


class Spelling:
    """Turns a file's names into the model's plain ones."""

    def __init__(self, bus: str = "[]", divider: str = "/") -> None:
        if len(bus) != 2 or len(divider) != 1:
            raise BadStatement("BUSBITCHARS takes two characters and DIVIDERCHAR one, in quotes")
        self.bus, self.divider = bus, divider
        self._table = None if bus + divider == "[]/" else str.maketrans(bus + divider, "[]/")

    def spelt(self, name: str) -> str:
        """A plain name that needs no escape, with the file's bus and divider characters."""
        return name.translate(str.maketrans("[]/", self.bus + self.divider)) if self._table else name

    def plain(self, name: str) -> str:
        if self._table is None and "\\\\" not in name:
            return name.replace("\\", "")
        parts = re.split(r"\\(.)", name)  # the odd parts are the escaped characters
        parts[::2] = [part.translate(self._table or {}) for part in parts[::2]]
        return "".join(parts)
