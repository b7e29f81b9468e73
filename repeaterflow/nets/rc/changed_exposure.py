"""How a set of edits changes what lies around each wire: the geometry of `reextraction.py`, alike in all corners.

The metal near the edits is indexed twice, as it was read and as it is now. Every tile of wire there is looked at in
both, so one that the edits do not concern has exactly the same exposure twice, and the model's own error cancels. The
time is that of one pass over the design's wiring, and of sorting the wires near the edits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from repeaterflow.model import design as d
from repeaterflow.model.change import NetChange
from repeaterflow.model.design import Design, Floats, Ints, Net
from repeaterflow.nets.rc.neighbours import REACH_PITCHES, Neighbours
from repeaterflow.nets.rc.spans import (
    FORM,
    HIGH,
    LAYER,
    LOW,
    TRACK,
    VERTICAL,
    WHOLE,
    Longs,
    overlaps,
    pitches,
    spans_of,
    sums,
    tiled,
)

CELL_PITCHES = 8
MOST_CELLS_PER_SIDE = 1000


@dataclass(frozen=True)
class ChangedExposure:
    """By tile of wire whose surroundings changed. New wire had no exposure before."""

    owner: Longs  # a net of the design; or past those, the number of a piece among all the changes' pieces
    layer: Longs
    gained_um: Floats  # a row of exposures


def changed_exposure(design: Design, changes: Sequence[NetChange]) -> ChangedExposure:
    """Every piece must have its wiring."""
    first_piece = len(design.nets)
    pieces = [piece for change in changes for piece in change.pieces]
    # A family is known by its first net. The coupling among joined nets is settled by `mutual.py`, from the SPEF's own
    # values. So here they count as one conductor, before and after.
    family = np.arange(first_piece + len(pieces))
    conductor = family.copy()
    is_changed = np.zeros(first_piece, bool)
    number = first_piece
    for change in changes:
        numbers = range(number, number + len(change.pieces))
        family[[*change.old_nets, *numbers]] = change.net
        if change.merged:
            conductor[numbers] = change.net
        is_changed[list(change.old_nets)] = True
        number += len(change.pieces)

    pitch = pitches(design.tech)
    old_rows = design.wiring[is_changed[design.wiring[:, d.NET]]]
    wirings = [piece.wiring for piece in pieces if piece.wiring is not None]
    new_rows = np.concatenate([design.wiring[:0], *wirings])
    new_rows[:, d.NET] = np.repeat(np.arange(first_piece, number), [len(wiring) for wiring in wirings])
    old_tiles, _, old_kept = _tiles_on(old_rows, new_rows, family, pitch)
    new_tiles, new_owner, new_kept = _tiles_on(new_rows, old_rows, family, pitch)
    vicinity = _Vicinity(np.concatenate([old_tiles[old_kept < WHOLE], new_tiles[new_kept < WHOLE]]), design, pitch)

    rows = vicinity.rows(design.wiring)
    staying_rows = rows[~is_changed[rows[:, d.NET]]]
    nearby = replace(
        design,
        nets=design.nets + [Net(piece.name, piece.pins) for piece in pieces],
        special_wiring=vicinity.rows(design.special_wiring),
        fills=vicinity.rows(design.fills),
    )
    rows_now = np.concatenate([staying_rows, vicinity.rows(new_rows)])
    before = Neighbours(replace(nearby, wiring=_relabelled(rows, family)))
    after = Neighbours(replace(nearby, wiring=_relabelled(rows_now, conductor)))

    staying_wires = staying_rows[staying_rows[:, d.KIND] == d.WIRE]
    staying_tiles, row, _ = tiled(spans_of(staying_wires), pitch)
    tiles = np.concatenate([staying_tiles, new_tiles])
    near = vicinity.has_spans(tiles)
    tiles = tiles[near]
    owner = np.concatenate([staying_wires[row, d.NET], new_owner])[near]
    kept = np.concatenate([np.ones(len(staying_tiles)), new_kept])[near]
    gained_um = after.around(tiles, conductor[owner]).exposure_um
    gained_um -= kept[:, None] * before.around(tiles, family[owner]).exposure_um
    differs = np.abs(gained_um).max(axis=1, initial=0.0) > 1e-9
    return ChangedExposure(owner[differs], tiles[differs, LAYER], gained_um[differs])


def _tiles_on(rows: Ints, others: Ints, family: Longs, pitch: Longs) -> tuple[Longs, Longs, Floats]:
    """The tiles of `rows`, the net of each, and the share of each that its family has in `others` too."""
    tiles, row, _ = tiled(spans_of(rows), pitch)
    owner = rows[row, d.NET].astype(np.int64)
    tile, other, length = overlaps(tiles, spans_of(others))
    alike = family[owner[tile]] == family[others[other, d.NET]]
    share = sums(tile[alike], length[alike], len(tiles)) / (tiles[:, HIGH] - tiles[:, LOW])
    return tiles, owner, np.minimum(share, 1.0)


def _relabelled(rows: Ints, label: Longs) -> Ints:
    rows = rows.copy()
    rows[:, d.NET] = label[rows[:, d.NET]]
    return rows


class _Vicinity:
    """The cells of a coarse grid that some spans can affect, with a summed-area table to test boxes against them."""

    def __init__(self, spans: Longs, design: Design, pitch: Longs) -> None:
        # A span changes the wires within reach of it, and those see as far again.
        reach = 2 * (REACH_PITCHES + 1) * pitch[spans[:, LAYER]]
        x1, y1, x2, y2 = _boxes(spans)
        x1, y1, x2, y2 = x1 - reach, y1 - reach, x2 + reach, y2 + reach
        self._origin = int(x1.min(initial=design.die[0])), int(y1.min(initial=design.die[1]))
        width = int(x2.max(initial=design.die[2])) - self._origin[0]
        height = int(y2.max(initial=design.die[3])) - self._origin[1]
        self._cell = max(CELL_PITCHES * int(np.median(pitch)), max(width, height) // MOST_CELLS_PER_SIDE)
        self._shape = width // self._cell + 1, height // self._cell + 1

        corners = np.zeros((self._shape[0] + 1, self._shape[1] + 1), np.int32)
        left, bottom, right, top = self._cells(x1, y1, x2, y2)
        for x, y, sign in ((left, bottom, 1), (right, bottom, -1), (left, top, -1), (right, top, 1)):
            np.add.at(corners, (x, y), sign)
        is_marked = corners.cumsum(axis=0).cumsum(axis=1)[:-1, :-1] > 0
        self._sums = np.pad(is_marked.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))

    def rows(self, wiring: Ints) -> Ints:
        """Those that reach into it."""
        x1, y1, x2, y2 = wiring[:, d.X1], wiring[:, d.Y1], wiring[:, d.X2], wiring[:, d.Y2]
        half = wiring[:, d.WIDTH] // 2
        low_x, low_y = np.minimum(x1, x2) - half, np.minimum(y1, y2) - half
        return wiring[self._has(low_x, low_y, np.maximum(x1, x2) + half, np.maximum(y1, y2) + half)]

    def has_spans(self, spans: Longs) -> NDArray[np.bool_]:
        return self._has(*_boxes(spans))

    def _has(self, *box: Longs | Ints) -> NDArray[np.bool_]:
        left, bottom, right, top = self._cells(*box)
        marked = self._sums[right, top] - self._sums[left, top] - self._sums[right, bottom] + self._sums[left, bottom]
        return np.asarray(marked > 0)

    def _cells(self, *box: Longs | Ints) -> list[Longs]:
        """A box's first column and row, and those just past its last."""
        cells: list[Longs] = []
        for side, past in enumerate((0, 0, 1, 1)):
            axis = side % 2
            offset = np.asarray(box[side], np.int64) - self._origin[axis]
            cells.append(np.clip(offset // self._cell + past, 0, self._shape[axis]))
        return cells


def _boxes(spans: Longs) -> tuple[Longs, Longs, Longs, Longs]:
    upright = spans[:, FORM] == VERTICAL
    track, low, high = spans[:, TRACK], spans[:, LOW], spans[:, HIGH]
    return (
        np.where(upright, track, low),
        np.where(upright, low, track),
        np.where(upright, track, high),
        np.where(upright, high, track),
    )
