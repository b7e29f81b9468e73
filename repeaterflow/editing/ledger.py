"""The patches on a layout in their order, and which of them rest on which."""

from collections.abc import Iterable
from itertools import count

from repeaterflow.drc import shapes as s
from repeaterflow.drc.redrawn import Bin, bins_of
from repeaterflow.editing.patch import Patch, Subject
from repeaterflow.placement.fillers import Fillers
from repeaterflow.routing.obstacles import Obstacles

BIN_ROWS = 8


class Ledger:
    """A patch *keeps* a net if it changes a cell on it, and the wire still lands on the pin."""

    def __init__(self, fillers: Fillers) -> None:
        self.fillers = fillers
        self.sites = fillers.sites
        self.history: dict[Subject, list[Patch]] = {}  # those that changed each net and cell, oldest first
        self.keepers: dict[int, list[Patch]] = {}
        self.order: dict[Patch, int] = {}
        self._numbers = count()
        self._bins: dict[Bin, dict[Patch, None]] = {}

    def last_change(self, subject: Subject) -> bytes:
        return self.history[subject][-1].digest if subject in self.history else b""

    def version(self, subject: Subject) -> bytes:
        """That of a net covers its pins too."""
        keepers = self.keepers.get(subject, ()) if isinstance(subject, int) else ()
        return self.last_change(subject) + b"".join(sorted(patch.digest for patch in keepers))

    def is_as_built(self, patch: Patch) -> bool:
        """Whether the nets and cells that it relies on are as it found them."""
        versions = patch.built_on | patch.weakened
        if any(self.version(subject) != then for subject, then in versions.items()):
            return False
        return all(self.last_change(net) == then for net, then in patch.kept.items())

    def add(self, patch: Patch) -> None:
        self.order[patch] = next(self._numbers)
        for subject in patch.built_on:
            self.history.setdefault(subject, []).append(patch)
        for net in patch.kept:
            self.keepers.setdefault(net, []).append(patch)
        for each in self._bins_of(patch):
            self._bins.setdefault(each, {})[patch] = None

    def remove(self, patch: Patch) -> None:
        del self.order[patch]
        for subject in patch.built_on:
            self.history[subject].remove(patch)
            if not self.history[subject]:
                del self.history[subject]
        for net in patch.kept:
            self.keepers[net].remove(patch)
            if not self.keepers[net]:
                del self.keepers[net]
        for each in self._bins_of(patch):
            del self._bins[each][patch]

    def on(self, subject: Subject) -> list[Patch]:
        """Those that changed or kept it, oldest first."""
        keepers = self.keepers.get(subject, []) if isinstance(subject, int) else []
        return sorted(self.history.get(subject, []) + keepers, key=self.order.__getitem__)

    def resting_on(self, patch: Patch, obstacles: Obstacles) -> set[Patch]:
        """The later ones that cannot stay without it: they share a net or a cell with it, or use room that it freed."""

        def later(patches: Iterable[Patch]) -> set[Patch]:
            return {other for other in patches if self.order[other] > self.order[patch]}

        found = later(other for subject in patch.built_on for other in self.on(subject))
        for net in patch.kept:
            found |= later(other for other in self.on(net) if net in other.built_on or net in other.weakened)
        near = later(other for each in self._bins_of(patch) for other in self._bins[each])
        return found | {other for other in near - found if self._uses_room(other, patch, obstacles)}

    def _uses_room(self, later: Patch, earlier: Patch, obstacles: Obstacles) -> bool:
        assert later.metal and earlier.metal
        # Without a filler of one site, the gap beside a cell may be fillable only with the sites that were freed.
        reach = self.sites.edges.reach if self.fillers.can_fill(1) else BIN_ROWS * self.sites.row_height
        seats = [cell.seat for cell in later.cells.values() if cell]
        if any(a.row == b.row and s.meet(s.grown(a.box, reach - 1), b.box) for a in seats for b in earlier.left):
            return True
        is_near = any(s.meet(one, other) for one in later.metal.boxes for other in earlier.metal.boxes)
        return is_near and bool(later.metal.clashes(obstacles, earlier.metal.before))

    def _bins_of(self, patch: Patch) -> set[Bin]:
        if not patch.metal:
            return set()
        return {each for box in patch.metal.boxes for each in bins_of(box, BIN_ROWS * self.sites.row_height)}
