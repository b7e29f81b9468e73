"""The head of a SPEF file: units, name map, and the characters that names are written with."""

import re
from dataclasses import dataclass
from math import inf
from pathlib import Path

from repeaterflow.errors import input_error
from repeaterflow.formats.text import error_at
from repeaterflow.model.design import PORT, Pin

UNITS = {"C": {"FF": 1.0, "PF": 1e3, "NF": 1e6, "UF": 1e9, "F": 1e15}, "R": {"OHM": 1.0, "KOHM": 1e3}}
CLOSING = {"[": "]", "{": "}", "(": ")", "<": ">"}
NAME_MAP = re.compile(r"\*NAME_MAP(?!\S)")
KEYWORD = re.compile(r"\*(?<!\S\*)[A-Z]")
PIN_CAP_DIRECTIONS = {"NONE": (), "INPUT_ONLY": ("I", "B"), "INPUT_OUTPUT": ("I", "O", "B")}


@dataclass
class Header:
    capacitance_ff: float  # of one unit
    resistance_ohm: float
    divider: str
    delimiter: str
    bus_open: str
    bus_close: str  # may be empty
    pin_cap_directions: tuple[str, ...]  # of the pins whose *L load is included in the capacitors
    name_map: dict[str, str]

    def plain(self, token: str) -> str:
        """The model's name for a name or a reference to the name map."""
        if token.startswith("*"):
            if token in self.name_map:
                token = self.name_map[token]
            else:
                token = re.sub(r"\*\d+", lambda index: self._mapped(index[0]), token)
        if self.bus_open != "[":
            bit = rf"(?<!\\){re.escape(self.bus_open)}(\d+){re.escape(self.bus_close) or '$'}"
            token = re.sub(bit, r"[\1]", token)
        if self.divider != "/":
            token = re.sub(rf"(?<!\\){re.escape(self.divider)}", "/", token)
        if "\\\\" in token:
            return re.sub(r"\\(.)", r"\1", token)
        return token.replace("\\", "")

    def pin(self, token: str, is_port: bool) -> Pin:
        if is_port:
            return PORT, self.plain(token)
        owner, _, name = token.rpartition(self.delimiter)
        if name.isalnum() and (mapped := self.name_map.get(owner)) and self.bus_open == "[" and self.divider == "/":
            return (self.plain(owner) if "\\" in mapped else mapped), name  # a short cut for nearly every pin
        while owner.endswith("\\"):
            owner, _, rest = owner.rpartition(self.delimiter)
            name = rest + self.delimiter + name
        if not owner:
            raise ValueError(f"the pin {token[:80]} has no {self.delimiter!r} after its instance")
        return self.plain(owner), self.plain(name)

    def _mapped(self, index: str) -> str:
        if index not in self.name_map:
            raise ValueError(f"{index[:40]} is not in the *NAME_MAP")
        return self.name_map[index]


def typical(word: str) -> float:
    """A number, or the middle one of min:typ:max."""
    values = word.split(":")
    try:
        if len(values) in (1, 3):
            return float(values[len(values) // 2])
    except ValueError:
        pass
    raise ValueError(f"{word[:40]!r} is not a number")


def read_header(path: Path, text: str, head: str) -> Header:
    """`head` is the text before the first net, without comments."""
    if not head.lstrip().startswith("*SPEF"):
        raise input_error(path, "does not start with *SPEF", line=1, fix="name the SPEF file with the spef setting")

    def character(keyword: str, default: str) -> str:
        match = re.search(rf"\*{keyword}\s+([./:|])(?!\S)", head)
        return match[1] if match else default

    bus = re.search(r"\*BUS_DELIMITER\s+([\[{(<:.])\s*([\]})>]?)", head)
    bus_open, bus_close = (bus[1], bus[2] or CLOSING.get(bus[1], "")) if bus else "[]"
    convention = re.search(r'"PIN_CAP\s+(NONE|INPUT_ONLY|INPUT_OUTPUT)\s*"', head)
    return Header(
        _unit(path, text, head, "C"),
        _unit(path, text, head, "R"),
        character("DIVIDER", "/"),
        character("DELIMITER", ":"),
        bus_open,
        bus_close,
        PIN_CAP_DIRECTIONS[convention[1] if convention else "INPUT_OUTPUT"],  # the standard's default
        _name_map(path, text, head),
    )


def _unit(path: Path, text: str, head: str, kind: str) -> float:
    fix = f"write it as *{kind}_UNIT 1 {next(iter(UNITS[kind]))}, with the unit that the extractor used"
    match = re.search(rf"\*{kind}_UNIT\s+(\S+)\s+(\S+)", head)
    if not match:
        raise input_error(path, f"has no *{kind}_UNIT", fix=fix)
    try:
        size = float(match[1]) * UNITS[kind][match[2].upper()]
    except (ValueError, KeyError):
        size = 0.0
    if not 0 < size < inf:
        raise error_at(path, text, match.start(), f"*{kind}_UNIT {match[1][:20]} {match[2][:20]} is no unit", fix)
    return size


def _name_map(path: Path, text: str, head: str) -> dict[str, str]:
    start = NAME_MAP.search(head)
    if not start:
        return {}
    following = KEYWORD.search(head, start.end())
    body = head[start.end() : following.start() if following else len(head)]
    words = body.split()
    if len(words) % 2 or not all(index[0] == "*" and index[1:].isdecimal() and len(index) < 20 for index in words[::2]):
        cause = "the *NAME_MAP is truncated, or is not a list of *number and name"
        raise error_at(path, text, start.start(), cause, "extract the parasitics again")
    return dict(zip(words[::2], words[1::2]))
