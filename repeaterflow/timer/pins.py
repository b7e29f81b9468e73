"""The slacks and slews of all pins, from the files that `pins.tcl` writes."""

from dataclasses import dataclass
from math import isfinite
from pathlib import Path

import numpy as np

from repeaterflow.formats.text import read_text
from repeaterflow.model.design import PORT, Floats, Pin

UNCONSTRAINED_PS = 1e12  # the timer gives a huge slack where there is none
PS_PER_S = 1e12
# The columns of pins.bin, each for a rise and a fall.
_HOLD = [0, 2]
_SETUP = [1, 3]
_SLEW = [4, 5]
_COLUMNS = 6


@dataclass(frozen=True, eq=False)
class PinTable:
    """The arrays are [row, 2], for a rising and a falling signal. A slack is inf where no constrained path passes.

    Rows mean nothing beyond one table, and some belong to no pin. Tables may share `row_of`, so it must not be changed.
    """

    row_of: dict[Pin, int]
    setup_slack_ps: Floats
    hold_slack_ps: Floats
    slew_ps: Floats  # of the late side

    def by_pin(self, values: Floats) -> dict[Pin, float]:
        """Those of one value for each row that are finite."""
        listed = values.tolist()
        return {pin: listed[row] for pin, row in self.row_of.items() if isfinite(listed[row])}


def plain_name(written: str) -> str:
    return written.replace("\\", "")


class PinsByName(dict[str, Pin]):
    """Each name as the timer writes it is worked out once."""

    def __init__(self) -> None:
        self.ports: set[str] = set()

    def __missing__(self, written: str) -> Pin:
        name = plain_name(written)
        instance, _, pin = name.rpartition("/")
        self[written] = (PORT, name) if name in self.ports else (instance, pin)
        return self[written]


class PinRows:
    """Follows the rows of one process. A table then costs Python only the rows that the edits added or removed."""

    def __init__(self, names: PinsByName) -> None:
        self._names = names
        self._pins: list[Pin] = []  # by row
        self._is_gone = np.zeros(0, bool)
        self._row_of: dict[Pin, int] = {}
        self._further_rows: list[tuple[int, int]] = []  # an inout or a macro's pin has several: (its first, another)

    def read(self, folder: Path) -> PinTable:
        """Raises ValueError if a file is not as expected."""
        unit_ps, *new_names = read_text(folder / "pins.txt").split("\n")[:-1]
        values = np.fromfile(folder / "pins.bin", "<f8").reshape(len(self._pins) + len(new_names), _COLUMNS)
        self._follow(new_names, np.isnan(values).all(axis=1))
        setup_ps = _slacks_ps(values[:, _SETUP] * float(unit_ps))
        hold_ps = _slacks_ps(values[:, _HOLD] * float(unit_ps))
        slew_ps = (values[:, _SLEW] * PS_PER_S).round(3)
        slew_ps[~((slew_ps > 0) & (slew_ps < UNCONSTRAINED_PS))] = 0.0
        if self._further_rows:
            first, further = np.array(self._further_rows).T
            np.minimum.at(setup_ps, first, setup_ps[further])
            np.minimum.at(hold_ps, first, hold_ps[further])
            np.maximum.at(slew_ps, first, slew_ps[further])
        return PinTable(self._row_of, setup_ps, hold_ps, slew_ps)

    def _follow(self, new_names: list[str], is_gone: "np.ndarray") -> None:
        known = len(self._pins)
        newly_gone = np.flatnonzero(is_gone[:known] & ~self._is_gone).tolist()
        self._is_gone = is_gone
        if not (new_names or newly_gone):
            return
        self._row_of = self._row_of.copy()
        for row in newly_gone:
            self._row_of.pop(self._pins[row], None)
        self._pins += map(self._names.__getitem__, new_names)
        for row in (known + np.flatnonzero(~is_gone[known:])).tolist():
            first = self._row_of.setdefault(self._pins[row], row)
            if first != row:
                self._further_rows.append((first, row))


def _slacks_ps(raw_ps: Floats) -> Floats:
    return np.where(np.abs(raw_ps) < UNCONSTRAINED_PS, raw_ps, np.inf).round(3)
