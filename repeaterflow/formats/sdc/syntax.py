"""Tcl's quoting rules: a script as commands, and a value as a list. Nothing is substituted here."""

import re
from dataclasses import dataclass

MAX_NESTING = 40
EXPANSION = "{*}"  # a word with this prefix is given as a call of it

_BETWEEN_COMMANDS = re.compile(r"(?:[\s;]++|\\\n|#(?:[^\\\n]++|\\.?)*+)*+", re.DOTALL | re.ASCII)
_BETWEEN_WORDS = r"(?:[ \t\f\v]++|\\\n)*+"
_GAP = re.compile(_BETWEEN_WORDS)
# Most words need no more than this: bare or in braces, with nothing to substitute.
_SIMPLE, _SIMPLE_NESTED = (
    re.compile(rf'(?:([^\s;\[\]$\\"{{]++)|\{{([^{{}}\\]*+)\}})(?=[\s;{closer}]|\\\n|\Z){_BETWEEN_WORDS}', re.ASCII)
    for closer in ("", r"\]")
)
_BRACES = re.compile(r"\\.|[{}]", re.DOTALL)
_NESTING = {"{": 1, "}": -1}
_CONTINUATION = re.compile(r"\\\n[ \t]*")
_LITERAL = re.compile(r'[^\s;\[\]$\\")]+|.', re.DOTALL | re.ASCII)
_BUS_INDEX = re.compile(r"\[[\d*?:]+\]")  # timers take an unquoted data[3] as a name, where Tcl would call 3
_VARIABLE = re.compile(r"\$(?:\{([^}]*)\}|((?:\w|::)+))")
_ESCAPES = {"n": "\n", "t": "\t", "\n": " "}
_ELEMENT = re.compile(r'\s*(?:(\{)|"((?:[^"\\]|\\.)*+)"|(\S+))', re.DOTALL | re.ASCII)
_WORD_ENDS = " \t\f\v\n;"


class TclSyntaxError(Exception):
    def __init__(self, cause: str, offset: int) -> None:
        super().__init__(cause)
        self.offset = offset


class NotUnderstood(Exception):
    """Legal Tcl, perhaps, whose value cannot be told without running it."""


@dataclass(slots=True)
class Variable:
    name: str
    index: "list[Part] | None"


@dataclass(slots=True)
class Command:
    words: "list[Word]"
    start: int
    end: int


Part = str | Variable | list[Command]
Word = str | list[Part]


def parse_script(text: str) -> list[Command]:
    return _script(text, 0, 0)[0]


def _script(text: str, position: int, depth: int) -> tuple[list[Command], int]:
    """Up to the end of the text or, at a depth, past the closing bracket."""
    opened = position
    commands = []
    simple, ends = (_SIMPLE_NESTED.match, "\n;]") if depth else (_SIMPLE.match, "\n;")
    while True:
        start = position = _skip(_BETWEEN_COMMANDS, text, position)
        words: list[Word] = []
        while position < len(text) and text[position] not in ends:
            if match := simple(text, position):
                words.append(match[1] or match[2])
                position = match.end()
            else:
                word, position = _word(text, position, depth)
                words.append(word)
                position = _skip(_GAP, text, position)
        if words:
            commands.append(Command(words, start, position))
        if position >= len(text):
            if depth:
                raise TclSyntaxError("this [ is never closed", opened)
            return commands, position
        if text[position] == "]":
            return commands, position + 1


def _skip(pattern: re.Pattern[str], text: str, position: int) -> int:
    match = pattern.match(text, position)
    return match.end() if match else position


def _word(text: str, position: int, depth: int) -> tuple[Word, int]:
    if text.startswith("{*}", position) and text[position + 3 : position + 4] in ("$", "["):
        word, end = _word(text, position + 3, depth)
        return [[Command([EXPANSION, word], position, end)]], end
    if text[position] in '{"':
        return operand(text, position, depth)
    return _parts(text, position, _WORD_ENDS + "]" * bool(depth), depth)


def operand(text: str, position: int, depth: int = 0) -> tuple[Word, int]:
    """What starts at a brace, a quote, a bracket or a dollar sign, and where it ends."""
    if text[position] == "{":
        end = _closing_brace(text, position)
        return _CONTINUATION.sub(" ", text[position + 1 : end]), end + 1
    if text[position] == '"':
        return _closed(text, position, '"', depth)
    part, end = _part(text, position, depth)
    return [part], end


def _closing_brace(text: str, position: int) -> int:
    level = 0
    for mark in _BRACES.finditer(text, position):
        level += _NESTING.get(mark[0], 0)
        if not level:
            return mark.start()
    raise TclSyntaxError("this { is never closed", position)


def _closed(text: str, position: int, closer: str, depth: int) -> tuple[list[Part], int]:
    parts, end = _parts(text, position + 1, closer, depth)
    if end >= len(text):
        raise TclSyntaxError(f"this {text[position]} is never closed", position)
    return parts, end + 1


def _parts(text: str, position: int, ends: str, depth: int) -> tuple[list[Part], int]:
    parts = []
    while position < len(text) and text[position] not in ends:
        if " " in ends and text.startswith("\\\n", position):
            break
        part, position = _part(text, position, depth)
        parts.append(part)
    return parts, position


def _part(text: str, position: int, depth: int) -> tuple[Part, int]:
    if depth > MAX_NESTING:
        raise TclSyntaxError(f"brackets are nested more than {MAX_NESTING} deep", position)
    first = text[position]
    if first == "\\":
        escaped = text[position + 1 : position + 2]
        return _ESCAPES.get(escaped, escaped), position + 2
    if first == "[":
        index = _BUS_INDEX.match(text, position)
        return (index[0], index.end()) if index else _script(text, position + 1, depth + 1)
    if first == "$" and (match := _VARIABLE.match(text, position)):
        if match[2] and text.startswith("(", match.end()):
            parts, end = _closed(text, match.end(), ")", depth + 1)
            return Variable(match[2], parts), end
        return Variable(match[2] or match[1], None), match.end()
    end = _skip(_LITERAL, text, position)
    return text[position:end], end


def split_list(text: str) -> list[str]:
    """The elements of a Tcl list. Backslashes stay, since in a name they are escapes of its own."""
    if "{" not in text and '"' not in text:
        return text.split()
    elements = []
    position = 0
    while match := _ELEMENT.match(text, position):
        if match[1]:
            position = _closing_brace(text, match.start(1)) + 1
            elements.append(text[match.end() : position - 1])
        else:
            elements.append(match[3] or match[2])
            position = match.end()
    return elements
