"""Takes back the transactions that fail the check of the finished layout."""

import numpy as np

from repeaterflow.drc.final.check import check_edit
from repeaterflow.drc.final.subject import Marker, edit_of
from repeaterflow.editing.journal import Journal
from repeaterflow.editing.patch import Subject, Transaction
from repeaterflow.model.change import Changes

ACROSS_ROWS = 20  # a cell in another row counts as this many times further from a fault


def failing(journal: Journal, changes: Changes) -> dict[Transaction, Marker]:
    """At least one transaction for each fault in `changes`, which are the journal's."""
    design = journal.layout.design
    markers = check_edit(design, edit_of(design, changes)) if changes.nets else []
    if not markers:
        return {}
    net_of = {piece.name: change.net for change in changes.nets for piece in change.pieces}
    cells = {name: cell.seat.box for transaction in journal.transactions for name, cell in transaction.cells.items()}
    names, boxes = list(cells), np.array(list(cells.values())).reshape(-1, 4)
    blamed: dict[Transaction, Marker] = {}
    for marker in markers:
        subjects: list[Subject] = [net_of[name] for name in marker.nets if name in net_of]
        subjects += [name for name in marker.cells if name in cells]
        if not subjects:  # a new filler's, which is there for a cell in its row
            dx, dy = np.maximum(np.maximum(boxes[:, :2] - marker.box[2:], marker.box[:2] - boxes[:, 2:]), 0).T
            subjects = [names[np.argmin(dx + ACROSS_ROWS * dy)]]
        for subject in subjects:
            blamed.setdefault(journal.on([subject])[-1], marker)
    return blamed
