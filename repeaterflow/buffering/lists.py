"""Lists of candidates, and their pruning.

A candidate is one way to buffer a subtree. It is dominated, and dropped, if another of the same polarity has no more
load, no less merit and no more of a second cost, such as area. That loses nothing (Lillis, Cheng and Lin, JSSC 1996),
but a list can still grow with the net. So a long one is first thinned to one candidate in each cell of a logarithmic
grid, which bounds its length at a small loss. Thinning n candidates takes n steps, and pruning m takes up to m².
"""

from math import log
from typing import NamedTuple

import numpy as np

from repeaterflow.jit import helper
from repeaterflow.model.design import Floats, Ints

# A candidate is a row of these columns.
(
    LOAD,  # fF that the subtree loads its driver with
    REQUIRED,  # ps: when its signal is needed
    AREA,  # um2 of its repeaters
    WIRE_PS,  # its longest wire delay, up to the next repeaters
    FANOUT,  # also up to the next repeaters
    LENGTH,  # um of its longest wire, also up to the next repeaters
    PARITY,  # 1 if it wants its signal inverted
    RECORD,  # the records of the choices that it was made from
    OTHER_RECORD,
    CELL,  # the one that was just added
    MERIT,  # ps: its required time behind the strongest possible driver, less the price of its area
    # These two hold only while a list is pruned, and are not copied.
    GRID_ROW,  # the first cell of its row of the grid, or SURVIVES
    ACROSS,  # its value on the grid's second axis
) = range(13)
COLUMNS = 13
SPAN = 0.005  # of the grid's second axis: smaller values than this share of the largest count as equal
NONE = -1
SURVIVES = -1


class Pruning(NamedTuple):
    """A row is dropped when another beats it in load, merit and the column `second`."""

    second: int
    exact_rows: int  # a longer list is first thinned on a grid of `load_bins` by `second_bins`
    load_bins: int
    second_bins: int


class PruningScratch(NamedTuple):
    """Room for row numbers."""

    grid: Ints  # by cell
    order: Ints


@helper
def copy_row(source: Floats, row: int, target: Floats, to: int) -> None:
    for column in range(GRID_ROW):
        target[to, column] = source[row, column]


@helper
def _bin_by_load(rows: Floats, count: int, pruning: Pruning, grid: Ints) -> None:
    """Gives each candidate a row of the grid, by parity and load. The row's first cell gets its best candidate."""
    least_ff = np.inf
    most_ff = 0.0
    for row in range(count):
        least_ff = min(least_ff, rows[row, LOAD])
        most_ff = max(most_ff, rows[row, LOAD])
    least_ff = max(least_ff, 1e-4 * most_ff, 1e-12)
    scale = (pruning.load_bins - 1) / max(log(max(most_ff, least_ff) / least_ff), 1e-9)
    load_bin = 0
    for row in range(count):
        if row == 0 or rows[row, LOAD] != rows[row - 1, LOAD]:  # one cell's uses come in a run, all with its load
            load_bin = int(0.5 + scale * log(max(rows[row, LOAD], least_ff) / least_ff))
        first = (int(rows[row, PARITY]) * pruning.load_bins + load_bin) * pruning.second_bins
        rows[row, GRID_ROW] = first
        if grid[first] == NONE or rows[row, MERIT] > rows[grid[first], MERIT]:
            grid[first] = row


@helper
def _bin_by_second(rows: Floats, count: int, pruning: Pruning, grid: Ints) -> None:
    """Fills the other cells of each row of the grid, by the column `second`, with the candidate of most merit.

    With area that would drift towards large solutions, a little at each step. So there the bins are of how far a
    candidate's merit lags behind the best at its load, and a cell keeps its smallest candidate.
    """
    by_area = pruning.second == AREA
    low = np.inf
    high = 0.0
    for row in range(count):
        best = grid[int(rows[row, GRID_ROW])]
        rows[row, ACROSS] = rows[best, MERIT] - rows[row, MERIT] if by_area else rows[row, pruning.second]
        if 0.0 < rows[row, ACROSS] < np.inf:
            low = min(low, rows[row, ACROSS])
            high = max(high, rows[row, ACROSS])
    low = max(low, SPAN * high) if high else 1.0
    scale = (pruning.second_bins - 2) / max(log(max(high / low, 1.0)), 1e-9)
    for row in range(count):
        across = min(rows[row, ACROSS], high) if rows[row, ACROSS] > low else low
        cell = int(rows[row, GRID_ROW]) + 1 + int(0.5 + scale * log(across / low))
        rival = grid[cell]
        if rival == NONE:
            grid[cell] = row
        elif by_area and rows[row, AREA] != rows[rival, AREA]:
            if rows[row, AREA] < rows[rival, AREA]:
                grid[cell] = row
        elif rows[row, MERIT] > rows[rival, MERIT]:
            grid[cell] = row


@helper
def _thin(rows: Floats, count: int, pruning: Pruning, scratch: PruningScratch) -> int:
    """Lists one candidate for each cell of the grid in `scratch.order`, and returns how many they are."""
    grid = scratch.grid
    cells = 2 * pruning.load_bins * pruning.second_bins
    for cell in range(cells):
        grid[cell] = NONE
    _bin_by_load(rows, count, pruning, grid)
    if pruning.second_bins > 1:
        _bin_by_second(rows, count, pruning, grid)
    listed = 0
    for cell in range(cells):
        if grid[cell] != NONE:
            scratch.order[listed] = grid[cell]
            listed += 1
    return listed


@helper
def _sort(rows: Floats, order: Ints, count: int, second: int, gap: int) -> None:
    """So that a row comes after all that beat it. A Shell sort, which with a `gap` of 1 suits a nearly sorted list."""
    while gap:
        for i in range(gap, count):
            row = order[i]
            to = i
            while to >= gap:
                other = order[to - gap]
                if rows[other, PARITY] != rows[row, PARITY]:
                    in_order = rows[other, PARITY] < rows[row, PARITY]
                elif rows[other, LOAD] != rows[row, LOAD]:
                    in_order = rows[other, LOAD] < rows[row, LOAD]
                elif rows[other, MERIT] != rows[row, MERIT]:
                    in_order = rows[other, MERIT] > rows[row, MERIT]
                else:
                    in_order = rows[other, second] <= rows[row, second]
                if in_order:
                    break
                order[to] = other
                to -= gap
            order[to] = row
        gap = gap // 3 | 1 if gap > 1 else 0  # odd, so the last is 1


@helper
def prune(rows: Floats, count: int, pruning: Pruning, scratch: PruningScratch) -> int:
    """Moves the rows that stay to the front, and returns how many they are."""
    order = scratch.order
    second = pruning.second
    if count > pruning.exact_rows:
        listed = _thin(rows, count, pruning, scratch)
        first_gap = 1  # the grid is in the order of load already
    else:
        for row in range(count):
            order[row] = row
            rows[row, GRID_ROW] = 0
        listed = count
        first_gap = count // 6 + 1
    _sort(rows, order, listed, second, first_gap)

    first = kept = 0  # the survivors of this parity are order[first:kept], and none has more load than the next row
    for i in range(listed):
        row = order[i]
        rival = kept - 1
        if kept and rows[order[rival], PARITY] != rows[row, PARITY]:
            first = kept
        merit = rows[row, MERIT]
        cost = rows[row, second]
        while rival >= first and (rows[order[rival], MERIT] < merit or rows[order[rival], second] > cost):
            rival -= 1
        if rival < first:
            rows[row, GRID_ROW] = SURVIVES
            order[kept] = row
            kept += 1

    kept = 0
    for row in range(count):
        if rows[row, GRID_ROW] == SURVIVES:
            copy_row(rows, row, rows, kept)
            kept += 1
    return kept
