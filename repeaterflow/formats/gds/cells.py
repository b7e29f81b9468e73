"""Copies cells out of a PDK's GDS files record by record, so that they arrive exactly as the foundry drew them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import numpy as np

from repeaterflow.formats.gds import records as gds
from repeaterflow.formats.gds.comparison import Comparison
from repeaterflow.formats.gds.layer_map import GdsLayer
from repeaterflow.formats.gds.stream import (
    KIND,
    SIZE,
    START,
    VALUE,
    GdsFile,
    Records,
    damaged,
    name_of,
    read_gds,
    record_batches,
)

OUR_LIBRARY = "REPEATERFLOW"
LENGTHS = (gds.XY, gds.WIDTH, gds.BGNEXTN, gds.ENDEXTN)


@dataclass
class SourceCell:
    file: GdsFile
    name: str  # in the output
    span: tuple[int, int]
    children: dict[bytes, str] = field(default_factory=dict)  # an SNAME's data -> that cell's name in the output


@dataclass
class CellSet:
    """The masters that the GDS files have, and all the cells below them."""

    names: dict[str, str] = field(default_factory=dict)  # master -> its name in the output
    cells: list[SourceCell] = field(default_factory=list)  # each after those that it places
    layers: set[GdsLayer] = field(default_factory=set)
    undefined: dict[str, str] = field(default_factory=dict)  # cells that are placed, yet in no file, as `names`
    renamed: list[str] = field(default_factory=list)  # cells that two files draw differently


def unique_name(name: str, taken: set[str]) -> str:
    """`name`, or a variant where it is taken; the result is added to `taken`."""
    result = name
    count = 0
    while result in taken:
        count += 1
        result = f"{name}${count}"
    taken.add(result)
    return result


def find_cells(
    paths: Iterable[Path], masters: dict[str, list[str]], top: str, taken: set[str], host: GdsFile | None = None
) -> CellSet:
    """The first file that has a master gives it. `masters` has the names that each may go by in the GDS, best first.

    Cells of one name from two files are one cell if their masks are the same, and are else kept apart by renaming.
    The cells of `host` are in the output already.
    """
    # An earlier output of this design is no source of cells: it may hold abstracts, on layers of our choosing.
    files = [file for file in map(read_gds, paths) if not (file.library == OUR_LIBRARY and top in file.spans)]
    found = CellSet()
    comparison = Comparison()
    versions: dict[str, dict[GdsFile, str]] = defaultdict(dict)  # by name in the files: each file's name in the output
    if host:
        versions.update({name: {host: name} for name in host.spans})
    pending: list[tuple[GdsFile, str]] = []

    def claim(name: str, nearest: list[GdsFile]) -> str | None:
        file = next((file for file in nearest + files if name in file.spans), None)
        if file is None:
            return None
        for other, output_name in versions[name].items():
            if other is file or comparison.same_masks(other, file, name):
                return output_name
        if versions[name]:
            found.renamed.append(name)
        versions[name][file] = unique_name(name, taken)
        pending.append((file, name))
        return versions[name][file]

    for master, spellings in masters.items():
        if claimed := next(filter(None, (claim(spelling, []) for spelling in spellings)), None):
            found.names[master] = claimed
    for file, name in pending:  # grows as children are met
        cell = SourceCell(file, versions[name][file], file.spans[name])
        found.cells.append(cell)
        layer = 0
        for records in record_batches(file, *cell.span):
            layer = _note_layers(records, layer, found.layers)
            for start, size, _, _ in records[records[:, KIND] == gds.SNAME].tolist():
                if (data := file.data[start + 4 : start + size]) not in cell.children:
                    child = name_of(data)
                    if not (known := claim(child, [file]) or found.undefined.get(child)):
                        known = found.undefined[child] = unique_name(child, taken)
                    cell.children[data] = known
    found.cells = _children_first(found.cells)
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
    first, last = cell.span
    scale = units_per_um / cell.file.units_per_um
    data = np.frombuffer(cell.file.data, np.uint8)[first:last]
    if scale != 1:
        data = data.copy()
    parts = []
    done = 0
    for records in record_batches(cell.file, first, last):
        records[:, START] -= first
        kinds = records[:, KIND]
        if scale != 1:
            lengths = records[np.isin(kinds, LENGTHS)]
            sizes = (lengths[:, SIZE] - 4) // 4 * 4
            places = np.repeat(lengths[:, START] + 4 - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
            exact = data[places].view(">i4") * scale
            scaled = np.rint(exact)
            if len(scaled) and np.abs(scaled).max() > gds.MAX_COORDINATE:
                raise damaged(cell.file.path, f"cell {cell.name} is too large")
            if not np.allclose(exact, scaled, rtol=0, atol=1e-3):
                raise gds.OffGrid
            data[places] = scaled.astype(">i4").view(np.uint8)
        for start, size, kind, _ in records[(kinds == gds.STRNAME) | (kinds == gds.SNAME)].tolist():
            name = cell.name if kind == gds.STRNAME else cell.children[data[start + 4 : start + size].tobytes()]
            parts += [data[done:start].tobytes(), gds.record(kind, name.encode())]
            done = start + size
    return b"".join([*parts, data[done:].tobytes()])


def _children_first(cells: list[SourceCell]) -> list[SourceCell]:
    by_name = {cell.name: cell for cell in cells}
    try:
        order = TopologicalSorter({cell.name: cell.children.values() for cell in cells}).static_order()
        return [by_name[name] for name in order if name in by_name]
    except CycleError as error:
        cell = by_name[error.args[1][0]]
        raise damaged(cell.file.path, f"cell {cell.name} contains itself") from None
