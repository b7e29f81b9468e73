"""Copies cells out of a PDK's GDS files record by record, so that they arrive exactly as the foundry drew them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.gds import records as gds
from repeaterflow.formats.gds.layer_map import GdsLayer
from repeaterflow.formats.text import read_bytes
from repeaterflow.jit import kernel

OUR_LIBRARY = "REPEATERFLOW"
LENGTHS = (gds.XY, gds.WIDTH, gds.BGNEXTN, gds.ENDEXTN)
MAX_UNITS_PER_UM = 10**6
BATCH_RECORDS = 1 << 14
START, SIZE, KIND, VALUE = range(4)  # the columns of a table of records; VALUE is the first two bytes of the data
Records = NDArray[np.int64]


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
    span: tuple[int, int]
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
        cell = SourceCell(file, names[file, name], file.spans[name])
        found.cells.append(cell)
        layer = 0
        for records in _records(file, *cell.span):
            layer = _note_layers(records, layer, found.layers)
            for start, size, _, _ in records[records[:, KIND] == gds.SNAME].tolist():
                if (data := file.data[start + 4 : start + size]) not in cell.children:
                    child = _name(data)
                    if not (known := claim(child, [file]) or found.undefined.get(child)):
                        known = found.undefined[child] = unique_name(child, taken)
                    cell.children[data] = known
    _refuse_loops(found.cells)
    return found


def _note_layers(records: Records, layer: int, layers: set[GdsLayer]) -> int:
    """Each datatype belongs to the layer before it. `layer` is the last one so far, and so is the result."""
    kinds = records[:, KIND]
    is_type = (kinds == gds.DATATYPE) | (kinds == gds.TEXTTYPE) | (kinds == gds.BOXTYPE)
    numbers = np.concatenate([[layer], records[kinds == gds.LAYER, VALUE]])
    keys = numbers[np.cumsum(kinds == gds.LAYER)[is_type]] << 16 | records[is_type, VALUE]
    layers.update(divmod(key, 1 << 16) for key in set(keys.tolist()))
    return int(numbers[-1])


def cell_bytes(cell: SourceCell, units_per_um: int) -> bytes:
    scale, (first, last) = units_per_um / cell.file.units_per_um, cell.span
    data, parts, done = np.frombuffer(cell.file.data, np.uint8)[first:last], [], 0
    data = data if scale == 1 else data.copy()
    for records in _records(cell.file, first, last):
        records[:, START] -= first
        kinds = records[:, KIND]
        if scale != 1:
            lengths = records[np.isin(kinds, LENGTHS)]
            sizes = (lengths[:, SIZE] - 4) // 4 * 4
            places = np.repeat(lengths[:, START] + 4 - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
            scaled = np.rint(data[places].view(">i4") * scale)
            if len(scaled) and np.abs(scaled).max() > gds.MAX_COORDINATE:
                raise _damaged(cell.file.path, f"cell {cell.name} is too large")
            data[places] = scaled.astype(">i4").view(np.uint8)
        for start, size, kind, _ in records[(kinds == gds.STRNAME) | (kinds == gds.SNAME)].tolist():
            name = cell.name if kind == gds.STRNAME else cell.children[data[start + 4 : start + size].tobytes()]
            parts += [data[done:start].tobytes(), gds.record(kind, name.encode())]
            done = start + size
    return b"".join([*parts, data[done:].tobytes()])


def _damaged(path: Path, cause: str) -> RepeaterFlowError:
    fix = "copy it again, or name the cells' files with the setting gds"
    return input_error(path, f"is no whole GDS file ({cause})", fix=fix)


def _name(data: bytes) -> str:
    return data.partition(b"\0")[0][:4096].decode("latin-1")


def _scan(path: Path) -> CellFile:
    """Finds the cells, from the records that frame them."""
    file = CellFile(path, read_bytes(path))
    data, start, name = file.data, 0, ""
    if data[2:4] != gds.HEADER.to_bytes(2):
        raise _damaged(path, "it does not start with a header")
    for records in _records(file, 0, len(data)):
        for at, size, kind, _ in records[records[:, KIND] <= gds.ENDSTR].tolist():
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
    raise _damaged(path, "it ends early")


def _records(file: CellFile, at: int, end: int) -> Iterator[Records]:
    """A batch at a time, so that a macro's GDS costs no memory beyond its bytes."""
    data = np.frombuffer(file.data, np.uint8)
    while at + 4 <= end:
        records = np.empty((min(BATCH_RECORDS, (end - at) // 4), 4), np.int64)
        if not (count := _step(data, at, end, records)):
            raise _damaged(file.path, f"a record at byte {at:,} has length {int.from_bytes(file.data[at : at + 2])}")
        at = int(records[count - 1, START] + records[count - 1, SIZE])
        yield records[:count]


@kernel
def _step(data: NDArray[np.uint8], at: int, end: int, records: Records) -> int:
    """Fills in the records from `at` on, and returns how many. It stops before one whose length cannot be."""
    count = 0
    while count < len(records) and at + 4 <= end:
        size = 256 * np.int64(data[at]) + data[at + 1]
        if size < 4 or size & 1:
            break
        records[count, START], records[count, SIZE] = at, size
        records[count, KIND] = 256 * np.int64(data[at + 2]) + data[at + 3]
        records[count, VALUE] = 256 * np.int64(data[at + 4]) + data[at + 5] if size > 4 and at + 6 <= end else 0
        at += size
        count += 1
    return count


def _refuse_loops(cells: list[SourceCell]) -> None:
    from graphlib import CycleError, TopologicalSorter

    try:
        TopologicalSorter({cell.name: cell.children.values() for cell in cells}).prepare()
    except CycleError as error:
        cell = next(cell for cell in cells if cell.name == error.args[1][0])
        raise _damaged(cell.file.path, f"cell {cell.name} contains itself") from None
