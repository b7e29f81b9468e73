"""Which inputs of a gate may trade their signals, so that every output stays the same function of them.

The truth tables are held as arrays with one axis for each input, and a trade is valid if transposing those axes leaves
them as they were. Single pairs are tried, and then two or three pairs at once, as in an and-or gate whose groups trade
places. A gate with n inputs costs up to n^6 / 48 comparisons.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations

import numpy as np

from repeaterflow.formats.liberty.function import truth_table
from repeaterflow.model.library import Cell, CellPin

MOST_PAIRS = 3
MOST_INPUTS = 9

Swap = tuple[tuple[str, str], ...]  # the pairs of pins that trade at once, sorted


def swaps_of(cell: Cell) -> list[Swap]:
    """None is made of smaller ones."""
    inputs = [pin for pin in cell.pins.values() if pin.direction == "input"]
    outputs = [pin for pin in cell.pins.values() if pin.direction == "output"]
    if not is_plain_logic(cell) or not outputs or len(inputs) > MOST_INPUTS:
        return []
    return _swaps(tuple(sorted(pin.name for pin in inputs)), tuple(pin.function for pin in outputs))


def is_plain_logic(cell: Cell) -> bool:
    """Whether its functions say all about it: it has no state, no special kind or pin, and one pair of supplies."""
    pins = cell.pins.values()
    if cell.is_sequential or cell.special or any(pin.direction not in ("input", "output") for pin in pins):
        return False
    return (
        not any(pin.is_clock or pin.is_analog or pin.is_tristate for pin in pins)
        and len(set(map(_supplies, pins))) == 1
    )


def _supplies(pin: CellPin) -> tuple[str, str]:
    return pin.related_power_pin, pin.related_ground_pin


@cache
def _swaps(inputs: tuple[str, ...], functions: tuple[str, ...]) -> list[Swap]:
    tables = [table for function in functions if (table := _as_array(function, inputs)) is not None]
    if len(tables) < len(functions):
        return []
    values = np.stack(tables, axis=-1)
    # An input that no function uses does something that the file does not say.
    used = [name for axis, name in enumerate(inputs) if not np.array_equal(values, np.flip(values, axis))]
    found: list[Swap] = []
    for swap in _pairings(used):
        if any(set(smaller) < set(swap) for smaller in found):
            continue
        partner = dict(swap) | {second: first for first, second in swap}
        axes = [inputs.index(partner.get(name, name)) for name in inputs]
        if np.array_equal(values, values.transpose([*axes, len(inputs)])):
            found.append(swap)
    return found


def _pairings(names: list[str]) -> Iterator[Swap]:
    """Those with the fewest pairs first."""
    pairs = list(combinations(names, 2))
    for count in range(1, MOST_PAIRS + 1):
        for swap in combinations(pairs, count):
            if len({name for pair in swap for name in pair}) == 2 * count:
                yield swap


def _as_array(function: str, inputs: tuple[str, ...]) -> np.ndarray | None:
    """None for a function that is not understood, or that depends on anything but `inputs`."""
    table = truth_table(function)
    if table is None or not set(table[0]) <= set(inputs):
        return None
    names, bits = table
    levels = np.indices((2,) * len(inputs))
    row = np.zeros((2,) * len(inputs), int)
    for place, name in enumerate(names):
        row += levels[inputs.index(name)] << place
    by_row = np.array([bits >> each & 1 for each in range(1 << len(names))])
    return np.asarray(by_row[row])
