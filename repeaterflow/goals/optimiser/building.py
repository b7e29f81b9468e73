"""Builds the chosen moves, and remembers the places and sizes that were refused so as not to propose them again."""

from typing import NamedTuple

from repeaterflow.editing.patch import Transaction
from repeaterflow.editing.waves import Proposal, apply_in_waves
from repeaterflow.goals.optimiser.candidates import Candidates, Outcome, Step
from repeaterflow.goals.optimiser.purposes import URGENCY, Purpose
from repeaterflow.goals.optimiser.tree_steps import WIRE_CHANGED
from repeaterflow.goals.optimiser.workspace import Workspace

OVER_BUDGET = "the area budget is used up"


class _Job(NamedTuple):
    step: Step
    candidates: Candidates
    purpose: str


class _Built(NamedTuple):
    root: int
    identities: frozenset
    is_untimed: bool


class Builder:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._built: dict[Transaction, _Built] = {}

    def build(self, moves: list[tuple[Candidates, Purpose]], budget_um2: float) -> None:
        """The most urgent first. What weakens a tree waits until all that strengthens it is in."""
        moves = sorted(moves, key=lambda move: URGENCY.index(move[1].urgency))
        jobs = [
            _Job(step, candidates, purpose.words)
            for candidates, purpose in moves
            for step in candidates.target.steps(candidates.move)
        ]
        grown = {id(job.candidates) for job in jobs if job.step.area_um2 > 0}
        shrinking = [job for job in jobs if job.step.area_um2 <= 0]
        # Moves that only free area go first, as others may need their sites and their share of the budget.
        self._apply([job for job in shrinking if id(job.candidates) not in grown], budget_um2)
        waiting = [job for job in shrinking if id(job.candidates) in grown]
        affordable = self._affordable([candidates for candidates, _ in moves if id(candidates) in grown], budget_um2)
        waiting = [job for job in waiting if id(job.candidates) in affordable]
        growing = [job for job in jobs if job.step.area_um2 > 0 and id(job.candidates) in affordable]
        failed = self._apply(growing, budget_um2 - sum(job.step.area_um2 for job in waiting))
        unsafe = {id(each) for each in failed if not each.target.is_safe_without_growth(each.move)}
        self._apply([job for job in waiting if id(job.candidates) not in unsafe], budget_um2)

    def rule_out(self, transaction: Transaction, reason: str) -> None:
        if built := self._built.get(transaction):
            self._workspace.failed |= built.identities
            self._workspace.reasons[built.root] = reason

    def untimed_roots(self) -> list[int]:
        """The signals on which an edit that is still there has changed a path that the timer cannot see."""
        journal = self._workspace.repair.journal
        return sorted({built.root for each, built in self._built.items() if built.is_untimed and each in journal})

    def _affordable(self, moves: list[Candidates], budget_um2: float) -> set[int]:
        """The ids of those that fit the budget. The plan may have counted on area that was not freed after all."""
        spare_um2 = budget_um2 - self._workspace.repair.journal.area_um2
        fitting = set()
        for candidates in moves:
            area_um2 = candidates.estimates.area_um2[candidates.chosen]
            if area_um2 <= spare_um2:
                spare_um2 -= area_um2
                fitting.add(id(candidates))
        return fitting

    def _apply(self, jobs: list[_Job], budget_um2: float) -> list[Candidates]:
        """Returns the moves of which a step failed."""
        workspace = self._workspace
        repair = workspace.repair
        for job in jobs:
            for earlier in reversed(job.step.replaces):
                repair.journal.undo(earlier)
        repair.progress.stage("Building edits", len(jobs))
        done = apply_in_waves(
            repair.journal,
            {number: Proposal(job.step.area_um2, job.step.spot) for number, job in enumerate(jobs)},
            lambda number, allotted_um2: self._attempt(jobs[number], allotted_um2),
            budget_um2,
            repair.progress,
        )
        failed = []
        for number, (transaction, outcome) in done.items():
            step, candidates, _ = jobs[number]
            target = candidates.target
            workspace.failed |= outcome.failed
            if transaction:
                self._built[transaction] = _Built(target.root, step.identities, target.untimed_change(candidates.move))
            if outcome.reason:
                failed.append(candidates)
                if outcome.reason != WIRE_CHANGED:
                    workspace.reasons[target.root] = outcome.reason
        return failed

    def _attempt(self, job: _Job, allotted_um2: float) -> tuple[Transaction | None, Outcome]:
        """It may run in another process, so the outcome goes back without its transaction."""
        journal = self._workspace.repair.journal
        transaction, reason, failed = job.step.build(journal)
        if transaction and transaction.area_um2 > max(allotted_um2, 0.0):
            journal.undo(transaction)
            transaction, reason = None, OVER_BUDGET
        if transaction:
            transaction.purpose = job.purpose or next((each.purpose for each in job.step.replaces), "")
        elif reason and job.step.replaces:
            earlier = Transaction([patch for each in job.step.replaces for patch in each.patches])
            earlier.purpose = job.step.replaces[0].purpose
            transaction = earlier if journal.redo(earlier) else None
        return transaction, Outcome(None, reason, failed)
