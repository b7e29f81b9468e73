"""A GDS file as its bytes, with the place of each cell. Whatever is not changed is copied exactly as it came."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.gds import records as gds
from repeaterflow.formats.text import read_bytes
from repeaterflow.jit import kernel

MAX_UNITS_PER_UM = 10**6
BATCH_RECORDS = 1 << 14
START, SIZE, KIND, VALUE = range(4)  # the columns of a table of records; VALUE is the first two bytes of the data
Records = NDArray[np.int64]


@dataclass(eq=False)
class GdsFile:
    path: Path
    data: bytes
    library: str = ""
    units_per_um: int = 0
    spans: dict[str, tuple[int, int]] = field(default_factory=dict)  # each cell's bytes


def damaged(path: Path, cause: str) -> RepeaterFlowError:
    fix = "copy it again, or name the cells' files with the setting gds"
    return input_error(path, f"is no whole GDS file ({cause})", fix=fix)


def name_of(data: bytes) -> str:
    return data.partition(b"\0")[0][:4096].decode("latin-1")


def read_gds(path: Path) -> GdsFile:
    """Finds the cells, from the records that frame them."""
    file = GdsFile(path, read_bytes(path))
    if file.data[2:4] != gds.HEADER.to_bytes(2):
        raise damaged(path, "it does not start with a header")
    cell_start = 0
    name = ""
    for records in record_batches(file, 0, len(file.data)):
        for at, size, kind, _ in records[records[:, KIND] <= gds.ENDSTR].tolist():
            content = file.data[at + 4 : at + size]
            if kind == gds.BGNSTR and not cell_start:
                cell_start = at
            elif kind == gds.STRNAME and cell_start and not name:
                name = name_of(content)
            elif kind == gds.ENDSTR and name:
                file.spans.setdefault(name, (cell_start, at + size))
                cell_start = 0
                name = ""
            elif cell_start or kind in (gds.STRNAME, gds.ENDSTR):
                raise damaged(path, f"the record at byte {at:,} is out of place")
            elif kind == gds.LIBNAME:
                file.library = name_of(content)
            elif kind == gds.UNITS and len(content) == 16 and (metres := gds.real(content[8:])) > 0:
                file.units_per_um = round(1e-6 / metres)
            elif kind == gds.ENDLIB:
                if not 1 <= file.units_per_um <= MAX_UNITS_PER_UM:
                    raise damaged(path, "its unit is not between 1 pm and 1 um")
                return file
    raise damaged(path, "it ends early")


def placed_names(file: GdsFile, cell: str) -> list[str]:
    """The cells that `cell` places, each once, in the order of the file."""
    spellings: dict[bytes, None] = {}
    for records in record_batches(file, *file.spans[cell]):
        for start, size, _, _ in records[records[:, KIND] == gds.SNAME].tolist():
            spellings[file.data[start + 4 : start + size]] = None
    return list(dict.fromkeys(map(name_of, spellings)))


def record_batches(file: GdsFile, at: int, end: int) -> Iterator[Records]:
    """A batch at a time, so that a macro's GDS costs no memory beyond its bytes."""
    data = np.frombuffer(file.data, np.uint8)
    while at + 4 <= end:
        records = np.empty((min(BATCH_RECORDS, (end - at) // 4), 4), np.int64)
        if not (count := _step(data, at, end, records)):
            raise damaged(file.path, f"a record at byte {at:,} has length {int.from_bytes(file.data[at : at + 2])}")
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
        records[count, START] = at
        records[count, SIZE] = size
        records[count, KIND] = 256 * np.int64(data[at + 2]) + data[at + 3]
        records[count, VALUE] = 256 * np.int64(data[at + 4]) + data[at + 5] if size > 4 and at + 6 <= end else 0
        at += size
        count += 1
    return count
