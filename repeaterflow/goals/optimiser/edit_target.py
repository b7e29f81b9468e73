"""A target with a short list of moves, each of which is one edit. All are estimated beforehand."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from repeaterflow.editing.edit import Edit, Refusal
from repeaterflow.editing.journal import Journal
from repeaterflow.editing.patch import Transaction
from repeaterflow.goals.optimiser.analysis import Analysis
from repeaterflow.goals.optimiser.candidates import Estimates, Outcome, Step
from repeaterflow.goals.optimiser.cost import Prices
from repeaterflow.model.design import Floats, Ints

NO_SLOTS = np.zeros(0, np.int32)


@dataclass(frozen=True)
class ApplyEdit:
    edit: Edit
    spot: tuple[int, int]
    area_um2: float = 0.0
    replaces: tuple[Transaction, ...] = ()
    identity: Hashable = None  # by which its failure is remembered, if not by the edit

    @property
    def identities(self) -> frozenset[Hashable]:
        assert isinstance(self.edit, Hashable)
        return frozenset({self.identity or self.edit})

    def build(self, journal: Journal) -> Outcome:
        built = journal.apply([self.edit])
        return Outcome(None, built.reason, self.identities) if isinstance(built, Refusal) else Outcome(built)


@dataclass
class EditMove:
    """A step, and the changes of delay that are expected of it."""

    step: Step
    touch_um2: float
    slots: list[Ints] = field(default_factory=list)
    delays_ps: list[Floats] = field(default_factory=list)  # for each entry of `slots`: [scenario, slot]

    def delay_sinks(self, sinks: Sequence[int], delay_ps: Floats) -> None:
        """`delay_ps` is [scenario, edge], and the same for each of the graph's sinks."""
        self.slots.append((2 * np.array(sinks, np.int32)[:, None] + np.arange(2)).ravel())
        self.delays_ps.append(np.tile(delay_ps, len(sinks)))

    def delay_slots(self, slots: Ints, delay_ps: Floats) -> None:
        self.slots.append(slots)
        self.delays_ps.append(delay_ps)


class EditTarget:
    """Its moves are numbers into the list, and None is to make none. An empty one only marks its key as seen."""

    def __init__(self, analysis: Analysis, root: int, moves: list[EditMove], *, may_win_hold: bool = False) -> None:
        self.root = root
        self._moves = moves
        slots = np.unique(np.concatenate([NO_SLOTS, *(slots for move in moves for slots in move.slots)]))
        delay_ps = np.zeros((len(moves), len(analysis.scenarios), len(slots)))
        for by_scenario, move in zip(delay_ps, moves):
            columns = np.searchsorted(slots, np.concatenate(move.slots))
            for row, values_ps in zip(by_scenario, np.concatenate(move.delays_ps, axis=1)):
                row[:] = np.bincount(columns, values_ps, len(slots))
        matters = delay_ps.any(axis=(0, 1))
        self.slots = slots[matters].astype(np.int32)
        change_ps = analysis.by_check(delay_ps[:, :, matters])
        if not may_win_hold:  # that is for delay cells
            is_hold = [check.is_hold for check in analysis.checks]
            change_ps[:, is_hold] = np.maximum(change_ps[:, is_hold], 0.0)
        self._estimates = Estimates(
            change_ps=change_ps,
            area_um2=np.array([move.step.area_um2 for move in moves]),
            touch_um2=np.array([move.touch_um2 for move in moves]),
            violations=np.zeros(len(moves)),
        )

    def no_move(self) -> tuple[None, Estimates]:
        return None, Estimates._make(np.zeros((1, *column.shape[1:])) for column in self._estimates)

    def propose(self, start: int | None, weights: Floats, prices: Prices, turn: int) -> tuple[list[int], Estimates]:
        return list(range(len(self._moves))), self._estimates

    def steps(self, move: int) -> list[Step]:
        return [self._moves[move].step]

    def cleared_limit(self, move: int) -> str:
        return ""

    def only_recovers_area(self, move: int) -> bool:
        return False

    def untimed_change(self, move: int) -> bool:
        return False

    def is_safe_without_growth(self, move: int) -> bool:
        return False
