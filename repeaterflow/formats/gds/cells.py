"""Copies cells out of a PDK's GDS files record by record, so that they arrive exactly as the foundry drew them."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.gds import records as gds
from repeaterflow.formats.gds.layer_map import GdsLayer
from repeaterflow.formats.text import read_bytes

OUR_LIBRARY = "REPEATERFLOW"
LENGTHS = (gds.XY, gds.WIDTH, gds.BGNEXTN, gds.ENDEXTN)
MAX_UNITS_PER_UM = 10**6


@dataclass(eq=False)
class CellFile:
    path: Path
    data: bytes
    library: str = ""
    units_per_um: int = 0
    spans: dict[str, tuple[int, int]] = field(default_factory=dict)  # each cell's bytes


@dataclass
class SourceCell:
    file: CellFile
    name: str  # in the output
    records: list[tuple[int, bytes]]
    children: dict[bytes, str] = field(default_factory=dict)  # an SNAME's data -> that cell's name in the output


@dataclass
class CellSet:
    """The masters that the GDS files have, and all the cells below them."""

    names: dict[str, str] = field(default_factory=dict)  # master -> its name in the output
    cells: list[SourceCell] = field(default_factory=list)
    layers: set[GdsLayer] = field(default_factory=set)
    undefined: dict[str, str] = field(default_factory=dict)  # cells that are placed, yet in no file, as `names`


def unique_name(name: str, taken: set[str]) -> str:
    """`name`, or a variant where it is taken; the result is added to `taken`."""
    result, count = name, 0
    while result in taken:
        count += 1
        result = f"{name}${count}"
    taken.add(result)
    return result


def find_cells(paths: Iterable[Path], masters: dict[str, list[str]], top: str, taken: set[str]) -> CellSet:
    """The first file that has a master gives it. Cells of one name from two files are kept apart by renaming.

    `masters` has the names that each may go by in the GDS, best first.
    """
    # An earlier output of this design is no source of cells: it may hold abstracts, on layers of our choosing.
    files = [file for file in map(_scan, paths) if not (file.library == OUR_LIBRARY and top in file.spans)]
    found = CellSet()
    names: dict[tuple[CellFile, str], str] = {}
    pending: list[tuple[CellFile, str]] = []

    def claim(name: str, nearest: list[CellFile]) -> str | None:
        file = next((file for file in nearest + files if name in file.spans), None)
        if file and (file, name) not in names:
            names[file, name] = unique_name(name, taken)
            pending.append((file, name))
        return names[file, name] if file else None

    for master, spellings in masters.items():
        if claimed := next(filter(None, (claim(spelling, []) for spelling in spellings)), None):
            found.names[master] = claimed
    for file, name in pending:  # grows as children are met
        cell = SourceCell(file, names[file, name], list(_records(file, name)))
        found.cells.append(cell)
        layer = 0
        for kind, data in cell.records:
            if kind == gds.LAYER:
                layer = int.from_bytes(data[:2])
            elif kind in (gds.DATATYPE, gds.TEXTTYPE, gds.BOXTYPE):
                found.layers.add((layer, int.from_bytes(data[:2])))
            elif kind == gds.SNAME and data not in cell.children:
                child = _name(data)
                if not (known := claim(child, [file]) or found.undefined.get(child)):
                    known = found.undefined[child] = unique_name(child, taken)
                cell.children[data] = known
    _refuse_loops(found.cells)
    return found


def cell_bytes(cell: SourceCell, units_per_um: int) -> bytes:
    scale = units_per_um / cell.file.units_per_um
    parts = []
    for kind, data in cell.records:
        if kind == gds.STRNAME:
            data = cell.name.encode()
        elif kind == gds.SNAME:
            data = cell.children[data].encode()
        elif scale != 1 and kind in LENGTHS:
            lengths = np.rint(np.frombuffer(data, ">i4", len(data) // 4) * scale)
            if len(lengths) and np.abs(lengths).max() > gds.MAX_COORDINATE:
                raise _damaged(cell.file.path, f"cell {cell.name} is too large")
            data = lengths.astype(">i4").tobytes()
        parts.append(gds.record(kind, data))
    return b"".join(parts)


def _damaged(path: Path, cause: str) -> RepeaterFlowError:
    fix = "copy it again, or name the cells' files with the setting gds"
    return input_error(path, f"is no whole GDS file ({cause})", fix=fix)


def _name(data: bytes) -> str:
    return data.partition(b"\0")[0][:4096].decode("latin-1")


def _scan(path: Path) -> CellFile:
    """Find the cells by stepping from record to record; this is the only loop over the whole file."""
    file = CellFile(path, read_bytes(path))
    data, unpack = file.data, struct.Struct(">HH").unpack_from
    if data[2:4] != gds.HEADER.to_bytes(2):
        raise _damaged(path, "it does not start with a header")
    at, start, name, last = 0, 0, "", len(data) - 4
    while at <= last:
        size, kind = unpack(data, at)
        if size < 4 or size & 1:
            raise _damaged(path, f"a record at byte {at:,} has length {size}")
        if kind <= gds.ENDSTR:  # the records that frame the library and its cells
            content = data[at + 4 : at + size]
            if kind == gds.BGNSTR and not start:
                start, name = at, ""
            elif kind == gds.STRNAME and start and not name:
                name = _name(content)
            elif kind == gds.ENDSTR and name:
                file.spans.setdefault(name, (start, at + size))
                start, name = 0, ""
            elif start or kind in (gds.STRNAME, gds.ENDSTR):
                raise _damaged(path, f"the record at byte {at:,} is out of place")
            elif kind == gds.LIBNAME:
                file.library = _name(content)
            elif kind == gds.UNITS and len(content) == 16 and (metres := gds.real(content[8:])) > 0:
                file.units_per_um = round(1e-6 / metres)
            elif kind == gds.ENDLIB:
                if not 1 <= file.units_per_um <= MAX_UNITS_PER_UM:
                    raise _damaged(path, "its unit is not between 1 pm and 1 um")
                return file
        at += size
    raise _damaged(path, "it ends early")


def _records(file: CellFile, name: str) -> Iterator[tuple[int, bytes]]:
    at, end = file.spans[name]
    while at < end:
        size, kind = struct.unpack_from(">HH", file.data, at)
        yield kind, file.data[at + 4 : at + size]
        at += size


def _refuse_loops(cells: list[SourceCell]) -> None:
    from graphlib import CycleError, TopologicalSorter

    try:
        TopologicalSorter({cell.name: cell.children.values() for cell in cells}).prepare()
    except CycleError as error:
        cell = next(cell for cell in cells if cell.name == error.args[1][0])
        raise _damaged(cell.file.path, f"cell {cell.name} contains itself") from None
