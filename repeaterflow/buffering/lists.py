"""Lists of partial solutions, and their pruning."""

from math import log
from typing import NamedTuple

import numpy as np

from repeaterflow.jit import helper
from repeaterflow.model.design import Floats, Ints

# A partial solution is a row: what the subtree loads its driver with, when its signal is needed, and its area; its
# longest wire delay, its fanout and its longest wire, all up to the next repeaters; whether it wants the signal
# inverted; and the records of the choices that it was made from, with the cell that was just added.
LOAD, REQUIRED, AREA, WIRE_PS, FANOUT, LENGTH, PARITY, RECORD, OTHER_RECORD, CELL, MERIT = range(11)
FIRST_CELL, ACROSS = 11, 12  # where it falls on the grid, while a list is thinned
COLUMNS = 13
SPAN = 0.005  # of the grid's second axis: smaller values than this share of the largest count as equal
NONE = -1


class Pruning(NamedTuple):
    """A row is dropped when another beats it in load, merit and the column `second`."""

    second: int
    exact_rows: int  # a longer list is first thinned on a grid of `load_bins` by `second_bins`
    load_bins: int
    second_bins: int


class Sieve(NamedTuple):
    """Room for row numbers."""

    grid: Ints  # by cell
    order: Ints


@helper
def copy_row(source: Floats, row: int, target: Floats, to: int) -> None:
    for column in range(FIRST_CELL):
        target[to, column] = source[row, column]


@helper
def _thin(rows: Floats, count: int, pruning: Pruning, sieve: Sieve) -> int:
    """Lists one row for each cell of a logarithmic grid over the load and the column `second`: that of most merit.

    With area that would drift towards large solutions, a little at each step. So there the grid is over how far a
    row's merit lags behind the best at its load, and a cell keeps its smallest row.
    """
    second, load_bins, second_bins = pruning.second, pruning.load_bins, pruning.second_bins
    grid = sieve.grid
    low, high, second_low, second_high = np.inf, 0.0, np.inf, 0.0
    for row in range(count):
        low, high = min(low, rows[row, LOAD]), max(high, rows[row, LOAD])
    low = max(low, 1e-4 * high, 1e-12)
    load_scale = (load_bins - 1) / max(log(max(high, low) / low), 1e-9)
    for cell in range(2 * load_bins * second_bins):
        grid[cell] = NONE
    down = 0
    for row in range(count):
        if row == 0 or rows[row, LOAD] != rows[row - 1, LOAD]:  # one cell's uses come in a run, all with its load
            down = int(0.5 + load_scale * log(max(rows[row, LOAD], low) / low))
        rows[row, FIRST_CELL] = first = (int(rows[row, PARITY]) * load_bins + down) * second_bins
        if grid[first] == NONE or rows[row, MERIT] > rows[grid[first], MERIT]:
            grid[first] = row
    for row in range(count if second_bins > 1 else 0):
        leader = grid[int(rows[row, FIRST_CELL])]
        rows[row, ACROSS] = rows[leader, MERIT] - rows[row, MERIT] if second == AREA else rows[row, second]
        if 0.0 < rows[row, ACROSS] < np.inf:
            second_low, second_high = min(second_low, rows[row, ACROSS]), max(second_high, rows[row, ACROSS])
    second_low = max(second_low, SPAN * second_high) if second_high else 1.0
    second_scale = (second_bins - 2) / max(log(max(second_high / second_low, 1.0)), 1e-9)
    for row in range(count if second_bins > 1 else 0):
        across = min(rows[row, ACROSS], second_high) if rows[row, ACROSS] > second_low else second_low
        cell = int(rows[row, FIRST_CELL]) + 1 + int(0.5 + second_scale * log(across / second_low))
        rival = grid[cell]
        if rival == NONE:
            grid[cell] = row
        elif second == AREA and rows[row, AREA] != rows[rival, AREA]:
            grid[cell] = row if rows[row, AREA] < rows[rival, AREA] else rival
        elif rows[row, MERIT] > rows[rival, MERIT]:
            grid[cell] = row
    listed = 0
    for cell in range(2 * load_bins * second_bins):
        if grid[cell] != NONE:
            sieve.order[listed], listed = grid[cell], listed + 1
    return listed


@helper
def _sort(rows: Floats, order: Ints, count: int, second: int, gap: int) -> None:
    """So that a row comes after all that beat it. A Shell sort, which with a `gap` of 1 suits a nearly sorted list."""
    while gap:
        for i in range(gap, count):
            row, to = order[i], i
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
                order[to], to = other, to - gap
            order[to] = row
        gap = gap // 3 | (gap > 1)


@helper
def prune(rows: Floats, count: int, pruning: Pruning, sieve: Sieve) -> int:
    """Moves the rows that stay to the front, and returns how many they are."""
    order, second, listed, gap = sieve.order, pruning.second, count, count // 6 + 1
    if count > pruning.exact_rows:
        listed, gap = _thin(rows, count, pruning, sieve), 1
    else:
        for row in range(count):
            order[row], rows[row, FIRST_CELL] = row, 0
    _sort(rows, order, listed, second, gap)
    first = kept = 0  # the rows of this parity that stay are order[first:kept], and have no FIRST_CELL
    for i in range(listed):
        row, at = order[i], kept - 1
        if kept and rows[order[at], PARITY] != rows[row, PARITY]:
            first = kept
        merit, cost = rows[row, MERIT], rows[row, second]
        while at >= first and (rows[order[at], MERIT] < merit or rows[order[at], second] > cost):
            at -= 1
        if at < first:
            order[kept], kept, rows[row, FIRST_CELL] = row, kept + 1, NONE
    kept = 0
    for row in range(count):
        if rows[row, FIRST_CELL] == NONE:
            copy_row(rows, row, rows, kept)
            kept += 1
    return kept
