"""Applies a set of edits, checks it, and commits it or takes it back, in any order."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import count

from repeaterflow import effort
from repeaterflow.editing.checks import checked
from repeaterflow.editing.edit import Edit, Refusal
from repeaterflow.editing.islands import with_islands
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.patch import EditedNet, Patch, Subject, Transaction, driver_nodes
from repeaterflow.formats.spef.reader import Spef
from repeaterflow.model.change import Changes
from repeaterflow.model.parasitics import Parasitics
from repeaterflow.nets.rc.pieces import piece_parasitics
from repeaterflow.workers import mapped


class Journal:
    def __init__(self, layout: Layout, jobs: int | None = 1) -> None:
        self.layout, self.jobs = layout, jobs
        self.area_um2 = 0.0
        self._committed: dict[Patch, Transaction] = {}  # oldest first

    def __contains__(self, transaction: Transaction) -> bool:
        return transaction.patches[0] in self._committed

    def __bool__(self) -> bool:
        return bool(self._committed)

    @property
    def version(self) -> frozenset[bytes]:
        """Equal whenever the same patches are committed."""
        return frozenset(patch.digest for patch in self._committed)

    @property
    def transactions(self) -> list[Transaction]:
        return list(dict.fromkeys(self._committed.values()))

    def on(self, subjects: Iterable[Subject]) -> list[Transaction]:
        """Those that changed any of these nets and cells."""
        patches = (patch for subject in subjects for patch in self.layout.history.get(subject, ()))
        return list(dict.fromkeys(self._committed[patch] for patch in patches))

    def apply(self, edits: Iterable[Edit]) -> Transaction | Refusal:
        """All of the edits or none. Each sees what those before it did."""
        transaction = Transaction([])
        for edit in edits:
            patch = self._built(edit)
            if isinstance(patch, Refusal):
                self._lift(transaction.patches)
                return patch
            transaction.patches.append(patch)
            self._put(patch, transaction)
        return transaction

    def undo(self, transaction: Transaction) -> list[Transaction]:
        """Later ones that changed the same nets or cells go first. Returns all that went, in the order for `redo`."""
        if transaction not in self:
            return []
        gone: list[Transaction] = []
        for patch in reversed(transaction.patches):
            for subject in patch.built_on:
                while (latest := self._committed[self.layout.history[subject][-1]]) is not transaction:
                    gone = self.undo(latest) + gone
        self._lift(transaction.patches)
        return [transaction, *gone]

    def redo(self, transaction: Transaction) -> bool:
        """Puts back what `undo` took out, here or in another process, if it still fits."""
        for done, patch in enumerate(transaction.patches):
            if not self.layout.fits(patch):
                self._lift(transaction.patches[:done])
                return False
            self._put(patch, transaction)
        return True

    def changes(self) -> Changes:
        """All that the writers need, with the fillers that give way and those that close the gaps."""
        layout, numbers = self.layout, count(1)
        nets = [edited.change for edited in layout.edited_nets()]
        if not nets:
            return Changes()
        seats = [cell.seat for patch in self._committed for cell in patch.cells.values()]
        removed, added = layout.fillers.refill(
            seats, lambda: layout.names.fresh("fill", 0, next(numbers)), layout.obstacles.clears
        )
        return with_islands(layout, Changes(nets, removed, [layout.supplied(cell) for cell in added]))

    def corner_changes(self, spef: Spef) -> Changes:
        """Without fillers, and with the parasitics of any corner. Raises UnusableNet if `spef` does not match a net."""
        circuit, nets = self.layout.circuit, self.layout.edited_nets()
        if spef is circuit.spef:
            return Changes([edited.change for edited in nets])

        def pieces(edited: EditedNet) -> list[Parasitics | None]:
            net, route = edited.change.net, edited.route
            drivers = driver_nodes(route, edited.repeaters)
            if circuit.design.nets[net].name not in spef.names:
                return [None] * len(drivers)
            return [*piece_parasitics(circuit.edited(route, [net], drivers, spef), drivers)]

        new = [edited for edited in nets if spef.path not in edited.in_corner]
        for edited, found in zip(new, mapped(pieces, new, self.jobs, batch=64)):
            edited.in_corner[spef.path] = found
        pairs = ((edited.change, edited.in_corner[spef.path]) for edited in nets)
        return Changes(
            [replace(c, pieces=[replace(p, parasitics=rc) for p, rc in zip(c.pieces, found)]) for c, found in pairs]
        )

    def _built(self, edit: Edit) -> Patch | Refusal:
        for _ in range(1 + effort.CURES):
            draft = edit.draft(self.layout)
            if isinstance(draft, Refusal):
                return draft
            verdict = checked(self.layout, draft)
            if isinstance(verdict, Patch):
                break
            cure = edit.cured(self.layout, draft, verdict)
            if isinstance(cure, Refusal):
                return cure
            edit = cure
        return verdict

    def _put(self, patch: Patch, transaction: Transaction) -> None:
        self.layout.put(patch)
        self._committed[patch] = transaction
        self.area_um2 = round(self.area_um2 + patch.area_um2, 10)  # so that undoing leaves no trace in the last digits

    def _lift(self, patches: list[Patch]) -> None:
        for patch in reversed(patches):
            self.layout.lift(patch)
            del self._committed[patch]
            self.area_um2 = round(self.area_um2 - patch.area_um2, 10)
