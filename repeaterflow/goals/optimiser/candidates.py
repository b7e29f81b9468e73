"""What the optimiser asks of a kind of move.

A `Target` is something that can be changed in one of several ways, such as a buffer tree or a gate's pins. It proposes
*moves*, and estimates each without touching the layout. The move that is chosen becomes *steps*, which build it.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from repeaterflow.editing.journal import Journal
from repeaterflow.editing.patch import Transaction
from repeaterflow.goals.optimiser.cost import Prices
from repeaterflow.model.design import Floats, Ints

FORBIDDEN = 1e9  # as a number of violations
TOUCH_BUFFERS = 0.5  # each cell that is changed costs this much of the smallest buffer, so that the diff stays small


class Estimates(NamedTuple):
    """A row for each move, against making none."""

    change_ps: Floats  # [move, check, slot of the target]; positive where it is adverse
    area_um2: Floats
    touch_um2: Floats  # what the changes are charged besides their area
    violations: Floats  # limits broken, with a share for coming near

    def taken(self, moves: Sequence[int] | Ints) -> "Estimates":
        return Estimates._make(column[moves] for column in self)

    def joined(self, other: "Estimates") -> "Estimates":
        return Estimates._make(np.concatenate(pair) for pair in zip(self, other))

    def other_costs_ps(self, prices: Prices) -> Floats:
        """Than those of slack and area."""
        return prices.violation_ps * self.violations + prices.area_ps_per_um2 * self.touch_um2

    def costs_ps(self, weights: Floats, prices: Prices) -> Floats:
        """With the slack's cost as a straight line of the slopes `weights[check, slot of the target]`."""
        slack_ps = self.change_ps.reshape(len(self.area_um2), -1) @ weights.ravel()
        return slack_ps + prices.area_ps_per_um2 * self.area_um2 + self.other_costs_ps(prices)


class Outcome(NamedTuple):
    transaction: Transaction | None
    reason: str = ""  # why there is none
    failed: frozenset[Hashable] = frozenset()  # what is not worth another try; see `Step.identities`


class Step(Protocol):
    """One transaction that is still to be built."""

    @property
    def area_um2(self) -> float: ...

    @property
    def spot(self) -> tuple[int, int]: ...

    @property
    def identities(self) -> frozenset[Hashable]:
        """What its target looks for among the failures before it proposes such a step again."""

    @property
    def replaces(self) -> Sequence[Transaction]:
        """Earlier ones, which are taken out before it is built, and put back if it fails."""

    def build(self, journal: Journal) -> Outcome: ...


class Target(Protocol):
    @property
    def root(self) -> int:
        """The signal that its reasons are reported on."""

    @property
    def slots(self) -> Ints:
        """Those that its moves can change. One may be there several times."""

    def no_move(self) -> tuple[Any, Estimates]: ...

    def propose(self, start: Any, weights: Floats, prices: Prices, turn: int) -> tuple[list[Any], Estimates]:
        """Moves that promise more than `start`, which is the one chosen so far. It may run in another process."""

    def steps(self, move: Any) -> list[Step]: ...

    def cleared_limit(self, move: Any) -> str:
        """In words, for a move that has fewer violations than none."""

    def only_recovers_area(self, move: Any) -> bool:
        """Whether it may be made although it helps no check."""

    def untimed_change(self, move: Any) -> bool:
        """Whether it changes the delay of a path that the timer cannot see."""

    def is_safe_without_growth(self, move: Any) -> bool:
        """Whether its steps that free area may be built although one that adds area has failed."""


@dataclass
class Candidates:
    """The moves of one target, of which one is chosen. The first is to make none."""

    target: Target
    moves: list[Any] = field(init=False)
    estimates: Estimates = field(init=False)
    chosen: int = 0

    def __post_init__(self) -> None:
        move, self.estimates = self.target.no_move()
        self.moves = [move]

    @property
    def move(self) -> Any:
        return self.moves[self.chosen]

    def add(self, moves: list[Any], estimates: Estimates, weights: Floats, prices: Prices, most: int) -> None:
        """Keeps the first, the chosen, and up to `most` others: new before old, as those are untried; then by cost."""
        fresh = [number for number, move in enumerate(moves) if move not in self.moves]
        if not fresh:
            return
        known = len(self.moves)
        moves = self.moves + [moves[number] for number in fresh]
        estimates = self.estimates.joined(estimates.taken(fresh))
        costs_ps = estimates.costs_ps(weights, prices)
        best = sorted(range(len(moves)), key=lambda number: (number < known, costs_ps[number]))[:most]
        kept = list(dict.fromkeys([0, self.chosen, *best]))
        self.moves = [moves[number] for number in kept]
        self.estimates = estimates.taken(kept)
        self.chosen = kept.index(self.chosen)
