"""Liberty files as one Library, whose cells are parsed when they are first asked for."""

import re
from collections.abc import Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.liberty.behaviour import behaviour, pin_names
from repeaterflow.formats.liberty.cell import apply_marks, marks_of, read_cell
from repeaterflow.formats.liberty.header import Header
from repeaterflow.formats.liberty.syntax import Group, Source, unquoted
from repeaterflow.model.library import Cell

READ_THREADS = 2  # zlib and numpy release the interpreter's lock
# Power, noise and current-source data, which OpenSTA's delay calculation does not use.
_UNTIMED = re.compile(r"(internal|leakage)_power|(dynamic|leakage)_current|intrinsic_parasitic|ccsn_|output_current_")
_HOLDS_UNTIMED = ("cell", "pin", "bus", "bundle", "timing")
_FUNCTION = re.compile(rb'function(?<!\wfunction)[\s\\]*:[\s\\]*("[^"]*"|[^;\n]*)')
_THRESHOLD_GROUP = re.compile(b"threshold_voltage_group")
_NAME = re.compile(rb"[A-Za-z_]\w*")


class Library:
    """The cells of several files. Of two cells with one name, the first counts. The units are the first file's."""

    def __init__(self, headers: list[Header]) -> None:
        self.time_unit_ps = headers[0].time_unit_ps
        self.capacitance_unit_ff = headers[0].capacitance_unit_ff
        self.resistance_unit_ohm = headers[0].resistance_unit_ohm
        self._headers = headers
        self._index: dict[str, tuple[Group, Header]] = {}
        self._cells: dict[str, Cell] = {}
        self._added_marks: dict[str, frozenset[str]] = {}
        self._behaviours: dict[str, Hashable] = {}
        for header in headers:
            for group in header.group.groups("cell"):
                self._index.setdefault(group.name, (group, header))

    def __contains__(self, name: str) -> bool:
        return name in self._index

    def names(self) -> list[str]:
        return list(self._index)

    def cell(self, name: str) -> Cell | None:
        if name not in self._cells and name in self._index:
            self._cells[name] = read_cell(*self._index[name])
            if name in self._added_marks:
                apply_marks(self._cells[name], self._added_marks[name])
        return self._cells.get(name)

    def marks(self, name: str) -> frozenset[str]:
        """Which of dont_use, dont_touch, always_on and the like the file sets on a cell. No table is read."""
        return marks_of(self._index[name][0]) if name in self._index else frozenset()

    def add_marks(self, name: str, marks: frozenset[str]) -> None:
        self._added_marks[name] = marks
        if name in self._cells:
            apply_marks(self._cells[name], marks)

    def threshold_group(self, name: str) -> str:
        cell, header = self._index[name]
        default = header.group.attributes.get("default_threshold_voltage_group", "")
        attributes = cell.attributes if cell.mentions(_THRESHOLD_GROUP) else {}
        return unquoted(attributes.get("threshold_voltage_group", default))

    def library_name(self, cell_name: str) -> str:
        return self._index[cell_name][1].group.name

    def repeaters(self) -> list[Cell]:
        """Every buffer and inverter, usable or not, in the files' order."""
        cells = (self.cell(name) for name, (group, _) in self._index.items() if _may_repeat(group))
        return [cell for cell in cells if cell and cell.repeater]

    def equivalents(self, cell_name: str) -> list[Cell]:
        """The other cells, usable or not, with the same pins, functions and special kind, in the files' order."""
        return [cell for cell in map(self.cell, self.equivalent_names(cell_name)) if cell]

    def equivalent_names(self, cell_name: str) -> list[str]:
        """The same without reading any table."""
        if cell_name not in self._index or (wanted := self._behaviour(cell_name)) is None:
            return []
        alike = self._by_pins[pin_names(self._index[cell_name][0])]
        return [name for name in alike if name != cell_name and self._behaviour(name) == wanted]

    @cached_property
    def _by_pins(self) -> dict[frozenset[str], list[str]]:
        names: dict[frozenset[str], list[str]] = {}
        for name, (group, _) in self._index.items():
            names.setdefault(pin_names(group), []).append(name)
        return names

    def _behaviour(self, name: str) -> Hashable:
        if name not in self._behaviours:
            self._behaviours[name] = behaviour(self._index[name][0])
        return self._behaviours[name]

    def trimmed(self, cell_names: Iterable[str]) -> list[str]:
        """A text for each library with only these cells and no power data. It times as the whole does."""
        wanted = set(cell_names)
        return [_without(header.group, _unwanted(header.group, wanted)) + "\n" for header in self._headers]


def read_liberty(paths: Iterable[Path]) -> Library:
    with ThreadPoolExecutor(READ_THREADS) as pool:
        headers = [header for found in pool.map(_read_headers, paths) for header in found]
    if not headers:
        raise RepeaterFlowError("there is no Liberty file; give its directory with --pdk")
    return Library(headers)


def _read_headers(path: Path) -> list[Header]:
    headers = [Header(group) for group in Source(path).root().groups("library")]
    if not headers:
        raise input_error(path, "holds no library group", fix="it is empty, truncated or not a Liberty file")
    return headers


def _may_repeat(cell: Group) -> bool:
    """Whether its first function is of one name, and it has no more than two pin groups."""
    function = _FUNCTION.search(cell.source.data, cell.start, cell.end)
    return bool(function and len(set(_NAME.findall(function[1]))) == 1 and len(list(cell.groups("pin"))) <= 2)


def _unwanted(group: Group, cells: set[str]) -> Iterator[Group]:
    for child in group.children:
        if _UNTIMED.match(child.kind) or (child.kind in ("cell", "scaled_cell") and _cell_name(child) not in cells):
            yield child
        elif child.kind in _HOLDS_UNTIMED:
            yield from _unwanted(child, cells)


def _cell_name(group: Group) -> str:
    return group.name if group.kind == "cell" else group.name.partition(",")[0].strip('" ')


def _without(group: Group, left_out: Iterable[Group]) -> str:
    parts = []
    done = group.start
    for child in left_out:
        parts.append(group.source.text(done, child.start))
        done = child.end
    parts.append(group.source.text(done, group.end))
    # A group may be followed by a semicolon, which must go with it.
    text = "\n".join(kept for part in parts if (kept := part.lstrip("; \t\r\n").rstrip()))
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
