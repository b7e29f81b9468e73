"""Which library cells may serve as repeaters, and their straight-line fits."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Protocol

import numpy as np

from repeaterflow.model.design import Floats
from repeaterflow.model.graph_tech import LinearCell
from repeaterflow.model.library import Cell, Table

# Liberty has no attribute for these roles, so libraries tell them by name or footprint.
AVOIDED_WORDS = re.compile(r"clk|(^|_)ck|dly|del(ay|\d)|hold|(^|_)hb\d|probe|iso|lpflow|lsbuf|kapwr", re.IGNORECASE)
# A buffer this many times slower than the quickest one, at a fanout of four, is a delay cell whatever its name.
DELAY_CELL_RATIO = 3.0
FANOUT = 4


class HasRepeaters(Protocol):
    def repeaters(self) -> list[Cell]: ...


def short_name(master: str) -> str:
    """Names such as `lib__buf_2` carry the library's name in front, which says nothing about the cell."""
    return master.rsplit("__", 1)[-1]


def matches(name: str, globs: Iterable[str]) -> bool:
    """Brackets stand for themselves, as they do in SDC: `data[*]` matches the bits of a bus."""
    return any(fnmatchcase(name, glob.replace("\\", "").replace("[", "[[]")) for glob in globs)


@lru_cache(4096)
def _weights(axis_bytes: bytes, points_bytes: bytes) -> Floats:
    """The matrix that interpolates values on an axis at some points, and extrapolates beyond its ends."""
    axis, points = np.frombuffer(axis_bytes), np.frombuffer(points_bytes)
    weights = np.zeros((len(points), len(axis)))
    if len(axis) == 1:
        return weights + 1.0
    low = np.clip(np.searchsorted(axis, points) - 1, 0, len(axis) - 2)
    share = (points - axis[low]) / np.maximum(axis[low + 1] - axis[low], 1e-12)
    weights[np.arange(len(points)), low] = 1.0 - share
    weights[np.arange(len(points)), low + 1] = share
    return weights


def resampled(table: Table, slews_ps: Floats, loads_ff: Floats) -> Floats:
    pairs = (table.slew_ps, slews_ps), (table.load_ff, loads_ff)
    rows, columns = (_weights(np.asarray(axis, float).tobytes(), np.asarray(at, float).tobytes()) for axis, at in pairs)
    return rows @ table.values_ps @ columns.T


def _mean(tables: Iterable[Table | None], slew_ps: float, load_ff: float) -> float:
    values = [resampled(t, np.array([slew_ps]), np.array([load_ff]))[0, 0] for t in tables if t is not None]
    return float(sum(values) / len(values))


def fanout_of_four(cell: Cell) -> tuple[float, float]:
    """(delay, slew) in ps of a repeater in a chain in which each drives four of its kind."""
    assert cell.repeater
    source, target, _ = cell.repeater
    arc, load_ff, slew_ps = cell.pins[target].arcs[0], FANOUT * cell.pins[source].capacitance_ff, 0.0
    for _ in range(3):
        slew_ps = _mean((arc.slew_rise, arc.slew_fall), slew_ps, load_ff)
    return _mean((arc.delay_rise, arc.delay_fall), slew_ps, load_ff), slew_ps


def linear_fit(cell: Cell, area_um2: float) -> LinearCell:
    """R, C and intrinsic delay: the mean of both edges, at the cell's own fanout-of-four slew."""
    assert cell.repeater
    source, target, inverts = cell.repeater
    arc, input_ff = cell.pins[target].arcs[0], cell.pins[source].capacitance_ff
    slew_ps = fanout_of_four(cell)[1]
    light_ff, heavy_ff = input_ff, (8 if inverts else 24) * input_ff
    light_ps, heavy_ps = (_mean((arc.delay_rise, arc.delay_fall), slew_ps, load) for load in (light_ff, heavy_ff))
    slope = max((heavy_ps - light_ps) / (heavy_ff - light_ff), 1e-9)
    return LinearCell(cell.name, 1e3 * slope, input_ff, max(light_ps - slope * light_ff, 0.0), area_um2, inverts)


def is_timed_repeater(cell: Cell) -> bool:
    if not cell.repeater:
        return False
    source, target, _ = cell.repeater
    arcs = cell.pins[target].arcs
    complete = bool(arcs) and all((arcs[0].delay_rise, arcs[0].delay_fall, arcs[0].slew_rise, arcs[0].slew_fall))
    return complete and cell.pins[source].capacitance_ff > 0 and not cell.pins[target].is_tristate


def _is_avoided(cell: Cell) -> bool:
    short_names = (short_name(name) for name in (cell.name, cell.footprint))
    return cell.dont_use or cell.dont_touch or bool(cell.special) or any(map(AVOIDED_WORDS.search, short_names))


def usable_repeaters(library: HasRepeaters, dont_use: Iterable[str] = (), use: Iterable[str] = ()) -> list[Cell]:
    """Signal buffers and inverters, by name. `use` admits cells that are avoided by default; `dont_use` always wins."""
    dont_use, use = tuple(dont_use), tuple(use)
    timed = [cell for cell in library.repeaters() if is_timed_repeater(cell)]
    plain = {cell.name: fanout_of_four(cell)[0] for cell in timed if not _is_avoided(cell)}
    buffers_ps = [plain[cell.name] for cell in timed if cell.name in plain and cell.repeater and not cell.repeater[2]]
    slowest_ps = DELAY_CELL_RATIO * min(buffers_ps, default=np.inf)
    chosen = (c for c in timed if (c.name in plain and plain[c.name] <= slowest_ps) or matches(c.name, use))
    return sorted((cell for cell in chosen if not matches(cell.name, dont_use)), key=lambda cell: cell.name)
