"""Takes back the transactions that fail the check of the finished layout."""

import numpy as np

from repeaterflow.drc.final.check import check_edit
from repeaterflow.drc.final.subject import Marker, edit_of
from repeaterflow.drc.shapes import meet
from repeaterflow.editing.journal import Journal
from repeaterflow.editing.patch import Subject, Transaction
from repeaterflow.model.change import Changes

ACROSS_ROWS = 20  # a cell in another row counts as this many times further from a fault


def failing(journal: Journal, changes: Changes) -> dict[Transaction, Marker]:
    """At least one transaction for each fault in `changes`, which are the journal's."""
    design = journal.layout.design
    journal.layout.obstacles.release_memory()  # a large design's memory peaks in this check
    markers = check_edit(design, edit_of(design, changes)) if journal else []
    if not markers:
        return {}
    net_of = {piece.name: change.net for change in changes.nets for piece in change.pieces}
    floor = journal.layout.floor
    places = [(name, cell) for name, later in floor.changed.items() for cell in (floor.original(name), *later) if cell]
    names = [name for name, _ in places]
    boxes = np.array([cell.seat.box for _, cell in places]).reshape(-1, 4)
    blamed: dict[Transaction, Marker] = {}
    for marker in markers:
        subjects: list[Subject] = [net_of[name] for name in marker.nets if name in net_of]
        subjects += [name for name in marker.cells if name in floor.changed]
        if not subjects:  # a new filler's or a kept net's, and so of a cell in its row
            dx, dy = np.maximum(np.maximum(boxes[:, :2] - marker.box[2:], marker.box[:2] - boxes[:, 2:]), 0).T
            subjects = [names[np.argmin(dx + ACROSS_ROWS * dy)]]
        for subject in subjects:
            suspects = journal.on([subject])
            at_the_fault = [each for each in suspects if _drew_at(each, marker)]
            latest = (at_the_fault or suspects)[-1]
            blamed.setdefault(latest, marker)
    return blamed


def _drew_at(transaction: Transaction, marker: Marker) -> bool:
    return any(meet(box, marker.box) for patch in transaction.patches if patch.metal for box in patch.metal.boxes)
