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


@helper
def copy_row(source: Floats, row: int, target: Floats, to: int) -> None:
    for column in range(FIRST_CELL):
        target[to, column] = source[row, column]


@helper
def _thin(rows: Floats, count: int, pruning: Pruning, grid: Ints) -> int:
    """Keeps one row in each cell of a logarithmic grid over the load and the column `second`: the one of most merit.

    With area that would drift towards large solutions, a little at each step. So there the grid is over how far a
    row's merit lags behind the best at its load, and a cell keeps its smallest row.
    """
    second, load_bins, second_bins = pruning.second, pruning.load_bins, pruning.second_bins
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
    for cell in range(2 * load_bins * second_bins):
        if grid[cell] != NONE:
            rows[grid[cell], FIRST_CELL] = NONE
    kept = 0
    for row in range(count):
        if rows[row, FIRST_CELL] == NONE:
            copy_row(rows, row, rows, kept)
            kept += 1
    return kept


@helper
def prune(rows: Floats, count: int, pruning: Pruning, grid: Ints) -> int:
    """Moves the rows that stay to the front, and returns how many they are."""
    if count > pruning.exact_rows:
        count = _thin(rows, count, pruning, grid)
    kept, second = 0, pruning.second
    for row in range(count):
        load, merit, cost, parity = rows[row, LOAD], rows[row, MERIT], rows[row, second], rows[row, PARITY]
        other, beaten = 0, False
        while other < kept and not beaten:
            if rows[other, PARITY] == parity:
                if rows[other, LOAD] <= load and rows[other, MERIT] >= merit and rows[other, second] <= cost:
                    beaten = True
                elif load <= rows[other, LOAD] and merit >= rows[other, MERIT] and cost <= rows[other, second]:
                    kept -= 1
                    copy_row(rows, kept, rows, other)
                    continue
            other += 1
        if not beaten:
            copy_row(rows, row, rows, kept)
            kept += 1
    return kept
