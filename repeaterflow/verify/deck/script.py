"""A deck's Ruby text, as one script."""

import re
from dataclasses import dataclass
from functools import cached_property
from html import unescape
from pathlib import Path

from repeaterflow.errors import input_error
from repeaterflow.formats.text import read_text

MAX_DECK_BYTES = 1 << 26
MAX_INCLUDE_DEPTH = 16
_INCLUDE = re.compile(r"^[ \t]*#[ \t]*%include[ \t]+(.+?)[ \t\r]*$", re.MULTILINE)
_MACRO_TEXT = re.compile(r"<text>(.*)</text>", re.DOTALL)
_COMMENT = re.compile(r"^[ \t]*#.*$|[ \t]#[ \t].*$", re.MULTILINE)


@dataclass(frozen=True)
class Deck:
    path: Path
    text: str  # with its includes in place

    @cached_property
    def code(self) -> str:
        return _COMMENT.sub("", self.text)

    @cached_property
    def variables(self) -> set[str]:
        """The global variables that it mentions. KLayout's -rd sets those."""
        return set(re.findall(r"\$([A-Za-z_]\w*)", self.code))

    @property
    def rule_count(self) -> int:
        """As written; a loop counts once."""
        return len(re.findall(r"\boutput\b", self.code))

    def arguments_of(self, function: str) -> list[str] | None:
        """Of its first call, or None if there is none."""
        call = re.search(rf"(?<![\w.$'\"]){function}(?:\(\s*|[ \t]+(?=[$'\"]))(.*)", self.code)
        if call is None:
            return None
        without_strings = re.sub(r"\"[^\"]*\"|'[^']*'", "''", call[1])
        return re.split(r"\bif\b|\bunless\b|;", without_strings)[0].split(",")

    @property
    def ends_with_exit(self) -> bool:
        """Whether `exit` is its last statement and stands nowhere else, so that leaving by it means it is done."""
        exits = list(re.finditer(r"(?<![\w.$'\"])exit\b", self.code))
        return len(exits) == 1 and "\n" not in self.code[exits[0].start() :].strip()


def read_deck(path: Path, further_parts: tuple[Path, ...] = ()) -> Deck:
    """From plain Ruby (.drc) or a KLayout macro (.lydrc)."""
    path = path.absolute()
    return Deck(path, "\n".join(_expanded(part, 0) for part in (path, *further_parts)))


def _expanded(path: Path, depth: int) -> str:
    if depth > MAX_INCLUDE_DEPTH:
        raise input_error(path, "includes itself")
    text = read_text(path, MAX_DECK_BYTES)
    if text.lstrip().startswith("<"):
        macro = _MACRO_TEXT.search(text)
        if macro is None:
            raise input_error(path, "is no whole KLayout macro", fix="name a .drc or .lydrc file")
        text = re.sub(r"&#?\w+;", lambda entity: unescape(entity[0]).encode().decode("latin-1"), macro[1])
    if depth:
        # An included file finds its data beside itself. Hex keeps any path plain text to Ruby.
        text = text.replace("__FILE__", f"['{bytes(path).hex()}'].pack('H*')")
    return _INCLUDE.sub(lambda include: _expanded(path.parent / include[1].strip("'\""), depth + 1), text)
