"""Takes back the signals whose change fails the final check, until none does."""

from collections.abc import Callable

import numpy as np

from repeaterflow.drc.final.check import check_edit
from repeaterflow.drc.final.subject import Marker, edit_of
from repeaterflow.editing.journal import Journal
from repeaterflow.goals.survey import Survey
from repeaterflow.model.change import Changes
from repeaterflow.progress import Progress

TAKEN_BACK = "its repeaters were taken back: the final check found"
ACROSS_ROWS = 20  # a repeater in another row counts as this many times further from a fault


def checked_changes(journal: Journal, surveyed: Survey, progress: Progress, time_again: Callable[[], None]) -> Changes:
    """The very changes that passed. Taking any back gives other fillers and other slacks, so both are judged anew."""
    while (changes := journal.changes()).nets:
        progress.stage("Checking the layout")
        faults = check_edit(journal.design, edit_of(journal.design, changes))
        if not faults:
            break
        for root, fault in _culprits(journal, faults).items():
            journal.undo(root)
            surveyed[root].entry.reason = f"{TAKEN_BACK} {fault.describe(journal.design.tech)}"
        time_again()
    return changes


def _culprits(journal: Journal, faults: list[Marker]) -> dict[int, Marker]:
    """At least one signal for each fault, by root."""
    changes = [(root, change) for root, result in sorted(journal.results.items()) for change in result.changes]
    by_net = {piece.name: root for root, change in changes for piece in change.pieces}
    repeaters = [(root, cell) for root, change in changes for cell in change.repeaters]
    by_cell = {cell.name: root for root, cell in repeaters}
    macros = journal.design.tech.macros
    low = np.array([(cell.x, cell.y) for _, cell in repeaters])
    high = low + np.array([(macros[cell.master].width, macros[cell.master].height) for _, cell in repeaters])
    blamed: dict[int, Marker] = {}
    for fault in faults:
        roots = [by_net[name] for name in fault.nets if name in by_net]
        roots += [by_cell[name] for name in fault.cells if name in by_cell]
        if not roots:  # a new filler's, which is there for a repeater in its row
            dx, dy = np.maximum(np.maximum(low - fault.box[2:], fault.box[:2] - high), 0).T
            roots = [repeaters[np.argmin(dx + ACROSS_ROWS * dy)][0]]
        for root in roots:
            blamed.setdefault(root, fault)
    return blamed
