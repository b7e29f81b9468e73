"""The top cell's bulk as GDS records: wiring and placed cells, a batch at a time so that memory stays small."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from repeaterflow.formats.gds import records as gds
from repeaterflow.formats.gds.layer_map import FILL, SPNET
from repeaterflow.formats.gds.layer_map import NET as SIGNAL
from repeaterflow.formats.gds.layer_map import VIA as VIA_PURPOSE
from repeaterflow.formats.gds.records import Coordinates, Grid
from repeaterflow.model.change import Changes
from repeaterflow.model.design import (
    EXT1,
    EXT2,
    FN,
    FS,
    KIND,
    LAYER,
    NET,
    ORIENTS,
    PATCH,
    VIA,
    VIA_AT,
    WIDTH,
    WIRE,
    X1,
    X2,
    Y1,
    Y2,
    Design,
    Ints,
    N,
    S,
    oriented,
)
from repeaterflow.model.technology import Macro, Technology

BATCH_ROWS = 1 << 18
Placements = tuple[Macro, int, Coordinates]  # a master, an orientation and the lower left corners


def wiring_batches(design: Design, changes: Changes) -> Iterator[tuple[str, Ints]]:
    """All the wiring after `changes`, each batch with its purpose in the layer map."""
    changed = np.zeros(len(design.nets), bool)
    changed[[net for change in changes.nets for net in change.old_nets]] = True
    for rows in _batches(design.wiring):
        yield SIGNAL, rows[~changed[rows[:, NET]]]
    pieces = [piece.wiring for change in changes.nets for piece in change.pieces if piece.wiring is not None]
    islands = list(changes.supply_wiring.values())
    for purpose, parts in (
        (SIGNAL, pieces),
        (SPNET, [design.special_wiring]),
        (SPNET, islands),
        (FILL, [design.fills]),
    ):
        if parts := [part for part in parts if len(part)]:
            for rows in _batches(parts[0] if len(parts) == 1 else np.concatenate(parts)):
                yield purpose, rows


def is_slanted(rows: Ints) -> NDArray[np.bool_]:
    return (rows[:, KIND] == WIRE) & (rows[:, X1] != rows[:, X2]) & (rows[:, Y1] != rows[:, Y2])


def wiring_rects(rows: Ints, purpose: str, tech: Technology, grid: Grid) -> Iterator[tuple[int, str, Coordinates]]:
    """All but slanted wires, in GDS units, in groups: each with its layer, and its purpose in the layer map.

    Vias come as their rectangles. As cells they would be smaller, but magic checks each cell alone, and rejects them.
    """
    wires = rows[(rows[:, KIND] == WIRE) & ~is_slanted(rows)]
    patches = rows[rows[:, KIND] == PATCH]
    rects = np.vstack([grid.of_halves(_wire_rects(wires)), grid.of(patches[:, X1 : Y2 + 1].astype(np.int64))])
    on_layer = np.concatenate([wires[:, LAYER], patches[:, LAYER]])
    has_area = (rects[:, 0] != rects[:, 2]) & (rects[:, 1] != rects[:, 3])
    for layer, group in _groups(on_layer[has_area], rects[has_area]):
        yield layer, purpose, group
    vias = rows[rows[:, KIND] == VIA_AT]
    origins = grid.of(vias[:, [X1, Y1, X1, Y1]].astype(np.int64))
    for key, group in _groups(vias[:, VIA] * len(ORIENTS) + vias[:, WIDTH], origins):
        via, orient = divmod(key, len(ORIENTS))
        for shape in tech.vias[via].shapes:
            yield shape[0], VIA_PURPOSE, group + grid.of(np.array(oriented(shape[1:], orient)))


def gds_origins(macro: Macro, orient: int, corners: Coordinates, grid: Grid) -> Coordinates:
    """Where the GDS places a cell whose boxes have these lower left corners in the DEF."""
    return grid.of(corners + oriented(macro.gds_shift * 2, orient, macro.width, macro.height)[:2])


def placements(design: Design, changes: Changes) -> list[Placements]:
    """Every placed cell after `changes`."""
    old, new = design.instances, changes.new_cells + changes.replaced
    macros = {macro.name: macro for macro in old.masters} | {
        cell.master: design.tech.macros[cell.master] for cell in new
    }
    index = {name: number for number, name in enumerate(macros)}
    stays = old.orient >= 0
    stays[changes.removed_fillers + changes.removed_buffers] = False
    stays[[old.index[cell.name] for cell in changes.replaced]] = False
    added = np.array([(index[cell.master], cell.orient, cell.x, cell.y) for cell in new], np.int64).reshape(-1, 4)
    cells = np.vstack([np.column_stack([old.master, old.orient, old.x, old.y])[stays], added])
    masters = list(macros.values())
    groups = _groups(cells[:, 0] * len(ORIENTS) + cells[:, 1], cells[:, 2:])
    return [(masters[key // len(ORIENTS)], key % len(ORIENTS), corners) for key, corners in groups]


def placement_records(placed: Placements, name: str, grid: Grid) -> Iterator[bytes]:
    """References to the cell `name`; fillers that abut in a row become one array."""
    macro, orient, corners = placed
    origins = gds_origins(macro, orient, corners, grid)
    if not (macro.is_physical_only and orient in (N, S, FN, FS) and macro.width and macro.height):
        yield gds.references(name, orient, origins)
        return
    # The lattice turns with the cell, which is the only form of array that every tool reads.
    width, height = grid.of(np.array([macro.width, macro.height])).tolist()
    step_x = width if orient in (N, FS) else -width
    step_y = height if orient in (N, FN) else -height
    origins = origins[np.lexsort((origins[:, 0] * np.sign(step_x), origins[:, 1]))]
    starts_run = np.concatenate([[True], (np.diff(origins, axis=0) != (step_x, 0)).any(axis=1)])
    starts_run[:: gds.MAX_COLUMNS] = True
    starts = np.flatnonzero(starts_run)
    for columns, firsts in _groups(np.diff(starts, append=len(origins)), origins[starts]):
        if columns == 1:
            yield gds.references(name, orient, firsts)
        else:
            yield gds.arrays(name, orient, columns, firsts, (step_x, step_y))


def _batches(rows: Ints) -> Iterator[Ints]:
    return (rows[start : start + BATCH_ROWS] for start in range(0, len(rows), BATCH_ROWS))


def _groups(keys: NDArray[np.integer], values: Coordinates) -> Iterator[tuple[int, Coordinates]]:
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return zip(distinct.tolist(), np.split(values[order], starts[1:]))


def _wire_rects(wires: Ints) -> Coordinates:
    """In halves of a database unit."""
    x1, y1, x2, y2, width, ext1, ext2 = (wires[:, [X1, Y1, X2, Y2, WIDTH, EXT1, EXT2]].astype(np.int64) * 2).T
    along_x = y1 == y2
    half = width // 2
    start, end = np.where(along_x, x1, y1), np.where(along_x, x2, y2)
    low = np.where(start <= end, start - ext1, end - ext2)
    high = np.where(start <= end, end + ext2, start + ext1)
    return np.where(along_x, [low, y1 - half, high, y1 + half], [x1 - half, low, x1 + half, high]).T
