"""The text of a netlist, and a copy of it in which all that is not code is blanked, offset for offset."""

import re
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.lef.off_limits import is_protection
from repeaterflow.formats.text import error_at, splice
from repeaterflow.formats.verilog.bits import MAX_NESTING

POWER_MACRO = "USE_POWER_PINS"  # read as defined, so that the supply connections are seen
TRUNCATED = "the file looks truncated; write it again"

_CODE = re.compile(r"""(?:[^\\/("`]++|\\\S*+|\((?!\*(?!\s*\)))|/(?![/*]))*+""", re.ASCII)
_STRING = r'"(?:[^"\\\n]|\\.)*+"'
_NOT_CODE = re.compile(
    rf"""//[^\r\n]*|/\*.*?\*/|{_STRING}|\(\*(?:[^"*]++|{_STRING}|\*(?!\)))*+\*\)
    |`(?P<directive>ifdef|ifndef|elsif|undef|default_nettype|unconnected_drive)\s+(?P<macro>\w+)
    |`define\s+(?P<defined>\w+)(?:\\\r?\n|[^\r\n])*+
    |`timescale\s*\d+\s*\w+\s*/\s*\d+\s*\w+|`(?:include|begin_keywords)\s*{_STRING}|`(?:line|pragma)\b[^\r\n]*
    |`(?P<word>\w*)""",
    re.ASCII | re.DOTALL | re.VERBOSE,
)
_BLANK = re.compile(r"\s*+", re.ASCII)
_HARMLESS = ("celldefine", "endcelldefine", "resetall", "nounconnected_drive", "end_keywords")
_ATTRIBUTE = re.compile(rf"""[*,]\s*\\?(?P<name>[\w$]+)\s*(?:=\s*(?P<value>{_STRING}|[^,*\s]*))?""", re.ASCII)
_NUMBER_BASE = re.compile(r"\d*'s?[bodh]", re.IGNORECASE)
# Synthesis tools' words for don't touch. `keep_hierarchy` is none: it only stops flattening.
_KEEP = re.compile(r"(syn_)?(keep|noprune)|size_only", re.IGNORECASE)


@lru_cache(1024)
def _says_dont_touch(name: str, value: str) -> bool:
    name = "dont_touch" if _KEEP.fullmatch(name) else name
    return is_protection(name, _NUMBER_BASE.sub("", value))


@dataclass
class _Condition:
    start: int
    macro: str
    branch_start: int
    active: bool
    taken: bool


@dataclass
class Source:
    """One or more files, end to end."""

    text: str = ""
    code: str = ""
    files: list[tuple[int, Path]] = field(default_factory=list)  # where each starts
    attributes: list[tuple[int, int]] = field(default_factory=list)
    conditionals: list[tuple[int, int, str]] = field(default_factory=list)  # outermost `ifdef to `endif, and its macro
    inactive: list[tuple[int, int]] = field(default_factory=list)  # the branches not taken
    macros: set[str] = field(default_factory=lambda: {POWER_MACRO})

    @property
    def newline(self) -> str:
        return "\r\n" if self.text[: self.text.find("\n") + 1].endswith("\r\n") else "\n"

    def error(self, offset: int, cause: str, fix: str = "") -> RepeaterFlowError:
        start, path = self.files[bisect_right(self.files, offset, key=lambda file: file[0]) - 1]
        return error_at(path, self.text[start:], offset - start, cause, fix)

    def conditional_at(self, offset: int) -> tuple[int, int, str] | None:
        index = bisect_left(self.conditionals, (offset,)) - 1
        return self.conditionals[index] if index >= 0 and offset < self.conditionals[index][1] else None

    def with_attributes(self, start: int) -> int:
        """Where the statement at `start` begins if its attributes are counted in."""
        index = bisect_left(self.attributes, (start,)) - 1
        while index >= 0 and _BLANK.fullmatch(self.code, self.attributes[index][1], start):
            start, index = self.attributes[index][0], index - 1
        return start

    def dont_touch_offsets(self) -> list[int]:
        """The ends of the attributes that protect what follows them."""
        return [
            end
            for start, end in self.attributes
            if any(_says_dont_touch(*pair) for pair in _ATTRIBUTE.findall(self.text, start, end))
        ]

    def add(self, path: Path, text: str) -> None:
        if self.text and not self.text.endswith("\n"):
            self.text, self.code = self.text + "\n", self.code + "\n"
        start = len(self.text)
        self.files.append((start, path))
        self.text += text
        blanks = [(a - start, b - start, " " * (b - a)) for a, b in self._not_code(start)]
        self.code += splice(text, blanks) if blanks else text

    def _not_code(self, at: int) -> list[tuple[int, int]]:
        spans: list[tuple[int, int]] = []
        stack: list[_Condition] = []
        if not any(self.text.find(opener, at) >= 0 for opener in ("//", "/*", "(*", '"', "`")):
            return spans
        while (code := _CODE.match(self.text, at)) and code.end() < len(self.text):
            found = _NOT_CODE.match(self.text, code.end())
            if not found:
                raise self.error(code.end(), "a comment, attribute or string is never closed", TRUNCATED)
            active = all(condition.active for condition in stack)
            spans.append((found.start() if active else at, found.end()))
            at, word = found.end(), found["directive"] or found["word"]
            if word in ("ifdef", "ifndef", "elsif", "else", "endif"):
                self._branch(word, found, stack)
            elif not active:
                continue
            elif found["defined"]:
                self.macros.add(found["defined"])
            elif word == "undef":
                self.macros.discard(found["macro"])
            elif found["word"] is not None and word not in _HARMLESS:
                spans.pop()  # a macro's use stays, and is refused if it is in a module that matters
            elif found[0].startswith("(*"):
                self.attributes.append(found.span())
        if stack:
            raise self.error(stack[-1].start, "this `ifdef has no `endif", TRUNCATED)
        return spans

    def _branch(self, word: str, found: re.Match[str], stack: list[_Condition]) -> None:
        if word in ("ifdef", "ifndef"):
            if len(stack) >= MAX_NESTING:
                raise self.error(found.start(), f"`ifdef is nested more than {MAX_NESTING} deep")
            holds = (found["macro"] in self.macros) == (word == "ifdef")
            stack.append(_Condition(found.start(), found["macro"] or "", found.end(), holds, holds))
            return
        if not stack:
            raise self.error(found.start(), f"this `{word} has no `ifdef")
        condition = stack[-1]
        if not condition.active:
            self.inactive.append((condition.branch_start, found.start()))
        condition.active = not condition.taken and (word == "else" or found["macro"] in self.macros)
        condition.taken |= condition.active
        condition.branch_start = found.end()
        if word == "endif":
            stack.pop()
            if not stack:
                self.conditionals.append((condition.start, found.end(), condition.macro))
