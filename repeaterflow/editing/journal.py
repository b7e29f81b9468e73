"""Applies a set of edits, checks it, and commits it or takes it back, in any order."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import count

from repeaterflow import effort
from repeaterflow.editing.checks import checked
from repeaterflow.editing.diodes import with_diode
from repeaterflow.editing.draft import Draft, Refusal
from repeaterflow.editing.edit import Edit
from repeaterflow.editing.islands import with_islands
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.patch import EditedNet, Patch, Subject, Transaction, driver_nodes
from repeaterflow.formats.spef.reader import Spef
from repeaterflow.model.change import Changes, NetChange
from repeaterflow.model.parasitics import Parasitics
from repeaterflow.nets.rc.pieces import piece_parasitics
from repeaterflow.workers import mapped


class Journal:
    def __init__(self, layout: Layout, jobs: int | None = 1) -> None:
        self.layout = layout
        self.jobs = jobs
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
        """Those that changed any of these nets and cells, or a cell on one of the nets."""
        patches = (patch for subject in subjects for patch in self.layout.ledger.on(subject))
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
        """Later ones that rest on it go too. Returns all that went, in the order for `redo`."""
        if transaction not in self:
            return []
        ledger = self.layout.ledger
        gone = [transaction]
        found = {transaction}
        for earlier in gone:  # grows as the loop goes
            for patch in earlier.patches:
                resting = {self._committed[later] for later in ledger.resting_on(patch, self.layout.obstacles)}
                gone += resting - found
                found |= resting
        gone.sort(key=lambda each: ledger.order[each.patches[0]])
        self._lift([patch for each in gone for patch in each.patches])
        return gone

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
        if not self:
            return Changes()
        layout = self.layout
        numbers = count(1)
        seats = [cell.seat for patch in self._committed for cell in patch.cells.values() if cell]
        vacated = [old.seat for old in map(layout.floor.original, layout.floor.changed) if old]
        removed, added = layout.fillers.refill(
            seats, lambda: layout.names.fresh("fill", 0, next(numbers)), layout.obstacles.clears, vacated
        )
        changes = self._with_old_cells([edited.change for edited in layout.edited_nets()])
        added = [layout.supplied(cell) for cell in added]
        return with_islands(layout, replace(changes, removed_fillers=removed, added_fillers=added))

    def corner_changes(self, spef: Spef) -> Changes:
        """Without fillers, and with the parasitics of any corner. Raises UnusableNet if `spef` does not match a net.

        Where old cells may change, stubs crowd and slacks are tight. There the parasitics are corrected for all the
        edits together, and the nets beside them are among the changes too.
        """
        changes = self._edits_in_corner(spef)
        return self.layout.circuit.reextracted(changes, spef) if self.layout.may_change else changes

    def _edits_in_corner(self, spef: Spef) -> Changes:
        circuit = self.layout.circuit
        nets = self.layout.edited_nets()
        if spef is circuit.spef:
            return self._with_old_cells([edited.change for edited in nets])

        def pieces(edited: EditedNet) -> list[Parasitics | None]:
            old_nets = edited.change.old_nets
            route = edited.route
            drivers = driver_nodes(route, edited.repeaters)
            if all(circuit.design.nets[net].name not in spef.names for net in old_nets):
                return [None] * len(drivers)
            return [*piece_parasitics(circuit.edited(route, old_nets, drivers, spef), drivers)]

        new = [edited for edited in nets if spef.path not in edited.in_corner]
        for edited, found in zip(new, mapped(pieces, new, self.jobs, batch=64)):
            edited.in_corner[spef.path] = found
        return self._with_old_cells([_with_parasitics(edited.change, edited.in_corner[spef.path]) for edited in nets])

    def _with_old_cells(self, nets: list[NetChange]) -> Changes:
        layout = self.layout
        index = layout.design.instances.index
        changes = Changes(nets, reconnected=dict(sorted(layout.reconnected.items())))
        changes.complemented = dict(sorted(layout.complemented.items()))
        old_cells = [name for name in layout.floor.changed if name in index]
        for name in sorted(old_cells, key=index.__getitem__):
            if (cell := layout.placement(name)) is None:
                changes.removed_buffers.append(index[name])
            elif cell != layout.floor.original(name):
                changes.replaced.append(layout.new_cell(name, cell))
        return changes

    def _built(self, edit: Edit) -> Patch | Refusal:
        """Drafts and checks the edit, and then its cures. A diode is the last resort, as it adds area and load."""
        wants_diode: tuple[Draft, Refusal] | None = None
        for _ in range(1 + effort.CURES):
            draft = edit.draft(self.layout)
            if isinstance(draft, Refusal):
                refusal = draft
                break
            verdict = checked(self.layout, draft)
            if isinstance(verdict, Patch):
                return verdict
            refusal = verdict
            if refusal.wants_diode and not wants_diode:
                wants_diode = draft, refusal
            if refusal.bare_port:  # no other place or layer would help
                break
            cure = edit.cured(self.layout, draft, refusal)
            if isinstance(cure, Refusal):
                refusal = cure
                break
            edit = cure
        if wants_diode and self.layout.may_change:
            return self._with_diodes(*wants_diode) or refusal
        return refusal

    def _with_diodes(self, draft: Draft, refusal: Refusal) -> Patch | None:
        for _ in range(effort.DIODES):
            shielded = with_diode(self.layout, draft, refusal)
            if shielded is None:
                break
            verdict = checked(self.layout, shielded)
            if isinstance(verdict, Patch):
                return verdict
            draft, refusal = shielded, verdict
        return None

    def _put(self, patch: Patch, transaction: Transaction) -> None:
        self.layout.put(patch)
        self._committed[patch] = transaction
        self.area_um2 = round(self.area_um2 + patch.area_um2, 10)  # so that undoing leaves no trace in the last digits

    def _lift(self, patches: list[Patch]) -> None:
        for patch in reversed(patches):
            self.layout.lift(patch)
            del self._committed[patch]
            self.area_um2 = round(self.area_um2 - patch.area_um2, 10)


def _with_parasitics(change: NetChange, by_piece: list[Parasitics | None]) -> NetChange:
    pieces = [replace(piece, parasitics=parasitics) for piece, parasitics in zip(change.pieces, by_piece)]
    return replace(change, pieces=pieces)
