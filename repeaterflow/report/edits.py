"""Every edit that the output holds, with the violation that it served.

`Changes` says what the writers write, and the journal's transactions say why.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from repeaterflow.editing.islands import built_islands
from repeaterflow.editing.patch import Subject
from repeaterflow.goals.repair import Repair
from repeaterflow.model import report as r
from repeaterflow.model.change import Changes, NetChange, NewCell
from repeaterflow.model.design import KIND, X1, X2, Y1, Y2
from repeaterflow.model.report import EditReport, Violation
from repeaterflow.model.technology import Rect
from repeaterflow.nets.pins import pin_name
from repeaterflow.placement.taps import is_tap
from repeaterflow.report.wording import LIMIT_KINDS, excess, figure, listed, severity

REJOINED = "it was joined again to a cell that changed"


def edits_of(repair: Repair, changes: Changes, broken: dict[int, Sequence[Violation]]) -> list[EditReport]:
    """`broken` has each signal's violations before the edits. Also gives the nets' entries their `change`."""
    lister = _Lister(repair, changes, broken)
    edits = [*lister.on_nets(), *lister.replaced(), *lister.removed()]
    return [*edits, *lister.islands(edits)]


def _cause(purposes: list[str]) -> str:
    """A purpose starts with its check. The limits tend to break together, so the first of them stands for all."""
    named = {purpose.split()[0].rstrip(",:") for purpose in purposes}
    return listed(sorted(named - set(LIMIT_KINDS)) + [kind for kind in LIMIT_KINDS if kind in named][:1])


class _Lister:
    def __init__(self, repair: Repair, changes: Changes, broken: dict[int, Sequence[Violation]]) -> None:
        self.repair, self.changes, self.broken = repair, changes, broken
        self.circuit, self.design, self.layout = repair.circuit, repair.circuit.design, repair.journal.layout
        self.dbu = self.design.tech.dbu_per_um
        self.goal_purpose = cache(self._goal_purpose)
        # A cell that changed is listed under the signal that it drives, or else one that it is on.
        self.root_of_cell: dict[str, int] = {}
        for change in changes.nets if changes.replaced or changes.removed_buffers else ():
            for net in change.old_nets:
                for instance, _ in self.design.nets[net].pins:
                    self.root_of_cell.setdefault(instance, self.circuit.root_of(net))

    def on_nets(self) -> Iterator[EditReport]:
        changed = {cell.name: cell for cell in self.changes.replaced}
        for change in self.changes.nets:
            root = self.circuit.root_of(change.net)
            for kind, cells in ((r.REPEATER, change.repeaters), (r.DIODE, change.diodes)):
                for cell in cells:
                    box = self._new_box(cell)
                    yield self._edit(kind, cell.name, root, cell.master, self._area_um2(box), box)
            was_in_the_way = self._was_in_the_way(change.net)
            if was_in_the_way:
                name = self.design.nets[change.net].name
                yield self._edit(r.WIRE_MOVED, name, root, "", 0.0, self._new_wire_box(change), change.net)
            entry = self.repair.surveyed[root].entry
            entry.change = self._change(change, changed, was_in_the_way) or entry.change
            for other in {self.circuit.root_of(net) for net in change.merged} - {root}:
                self.repair.surveyed[other].entry.change = f"its buffer was removed: it is now part of {entry.name}"

    def replaced(self) -> Iterator[EditReport]:
        for cell in self.changes.replaced:
            old_master, old, new = self._master(cell.name), self._old_box(cell.name), self._new_box(cell)
            kind, detail = r.RESIZED, f"{old_master} to {cell.master}"
            if old_master == cell.master:
                distance_um = (abs(new[0] - old[0]) + abs(new[1] - old[1])) / self.dbu
                kind = r.PUSHED if self._was_pushed(cell.name, old, new) else r.MOVED
                detail = f"{cell.master}, by {figure(distance_um, 2)} um"
            area_um2 = self._area_um2(new) - self._area_um2(old)
            yield self._edit(kind, cell.name, self._root(cell.name), detail, area_um2, new)

    def removed(self) -> Iterator[EditReport]:
        for index in self.changes.removed_buffers:
            box = self._old_box(name := self.design.instances.names[index])
            yield self._edit(
                r.REMOVED, name, self.root_of_cell.get(name), self._master(name), -self._area_um2(box), box
            )

    def islands(self, edits: list[EditReport]) -> Iterator[EditReport]:
        """Each serves what its first cell does. Its area is that of its taps and end caps."""
        if not self.changes.supply_wiring:
            return
        built, macros = built_islands(self.layout), self.design.tech.macros
        standing = {edit.box_um[:2]: edit for edit in edits if edit.box_um and edit.kind != r.WIRE_MOVED}
        ends: dict[int, list[Rect]] = defaultdict(list)
        for cell in self.changes.added_fillers:
            if is_tap(macros[cell.master]) or not macros[cell.master].is_filler:
                ends[cell.y].append(self._new_box(cell))
        for number, island in enumerate(built, 1):
            x1, y, x2, _ = island.box
            first = standing[island.taken[0][0] / self.dbu, y / self.dbu]
            area_um2 = sum(self._area_um2(box) for box in ends[y] if x1 <= box[0] < x2)
            detail = f"on {listed(island.supplies)}, by up to {figure(island.longest_feed / self.dbu)} um of wire"
            yield replace(
                first,
                kind=r.ISLAND,
                name=f"rf_island_{number}",
                detail=detail,
                area_um2=area_um2,
                box_um=self._in_um(island.box),
            )

    def _edit(
        self,
        kind: str,
        name: str,
        root: int | None,
        detail: str,
        area_um2: float,
        box: Rect | None,
        subject: Subject | None = None,
    ) -> EditReport:
        transactions = self.repair.journal.on([name if subject is None else subject])
        purposes = list(dict.fromkeys(each.purpose for each in transactions if each.purpose))
        if not purposes:
            # The first net of a transaction is the one that it was made for.
            nets = [net for each in transactions for net in each.patches[0].nets]
            served = self.circuit.root_of(nets[0]) if nets else root
            purposes = [] if served is None else self.goal_purpose(served)
        box_um = box and self._in_um(box)
        net = "" if root is None else self.repair.surveyed[root].entry.name
        return EditReport(kind, name, net, detail, area_um2, box_um, _cause(purposes), "; ".join(purposes))

    def _goal_purpose(self, root: int) -> list[str]:
        """For goals that work net by net, and so name no purpose: what was wrong with the signal."""
        settings, entry, timers = self.repair.settings, self.repair.surveyed[root].entry, self.repair.timers
        if settings.goal == "delay":
            return [f"delay of {figure(entry.delay_before_ps)} ps"]
        broken, slack_ps = list(self.broken.get(root, ())), np.inf
        for pin in (pin for net in self.circuit.stages(root) for pin in self.design.nets[net].pins):
            if timers and pin in timers.before[0].slew_violations:
                broken.append(Violation("", "slew", pin_name(pin), *timers.before[0].slew_violations[pin], ""))
            if timers and settings.goal != "limits":
                slack_ps = min(slack_ps, timers.before[0].slack_ps.get(pin, np.inf))
        worst = {violation.kind: violation for violation in sorted(broken, key=severity)}
        purposes = [f"{excess(worst[kind])} at {worst[kind].pin}" for kind in LIMIT_KINDS if kind in worst]
        if slack_ps < (0 if purposes else np.inf):
            purposes.append(f"setup slack {figure(slack_ps)} ps")
        return purposes or [f"margin of {settings.margin:g}% to its limits"]

    def _change(self, change: NetChange, changed: dict[str, NewCell], was_in_the_way: bool) -> str | None:
        driver = change.pieces[0].pins[0][0]
        if driver in changed and (old := self._master(driver)) != changed[driver].master:
            return f"its driver was resized: {old} to {changed[driver].master}"
        if change.merged:
            return f"a buffer on it was removed: it took in {listed([self.design.nets[n].name for n in change.merged])}"
        if cells := [name for piece in change.pieces for name, _ in piece.pins if name in changed]:
            return f"{REJOINED}: {listed(list(dict.fromkeys(cells))[:3])}"
        if was_in_the_way:
            return "a stretch of its wire was moved aside"
        if change.diodes:
            return "a diode was added to it"
        return None if change.repeaters else "its wire was changed"

    def _was_in_the_way(self, net: int) -> bool:
        """Whether a patch rewired it that changed none of the cells on it."""
        own = {name for name, _ in self.design.nets[net].pins}
        for patch in self.layout.history.get(net, ()):
            change = patch.nets[net].change
            if own.union(name for piece in change.pieces for name, _ in piece.pins).isdisjoint(patch.cells):
                return True
        return False

    def _was_pushed(self, name: str, old: Rect, new: Rect) -> bool:
        """Whether it stayed in its row, and the edit that moved it put another cell where it stood."""
        patches = self.layout.history.get(name, ())
        boxes = (cell.seat.box for patch in patches for other, cell in patch.cells.items() if cell and other != name)
        return old[1] == new[1] and any(box[1] == old[1] and box[0] < old[2] and old[0] < box[2] for box in boxes)

    def _new_wire_box(self, change: NetChange) -> Rect | None:
        old = set(map(tuple, self.design.wiring_of(change.net)[:, KIND : Y2 + 1].tolist()))
        wirings = [piece.wiring for piece in change.pieces if piece.wiring is not None]
        rows = np.array([row for wiring in wirings for row in wiring.tolist() if tuple(row[KIND : Y2 + 1]) not in old])
        if not len(rows):
            return None
        x, y, half = rows[:, [X1, X2]], rows[:, [Y1, Y2]], self.dbu // 4  # so that a straight wire's box has an area
        return int(x.min()) - half, int(y.min()) - half, int(x.max()) + half, int(y.max()) + half

    def _root(self, instance: str) -> int | None:
        driven = self.circuit.links.driven_by.get(instance)
        return self.circuit.root_of(driven[0]) if driven else self.root_of_cell.get(instance)

    def _master(self, instance: str) -> str:
        return self.design.instances.macro_of(instance).name

    def _old_box(self, instance: str) -> Rect:
        cells, index = self.design.instances, self.design.instances.index[instance]
        x, y, macro = cells.x.item(index), cells.y.item(index), cells.macro_of(instance)
        return x, y, x + macro.width, y + macro.height

    def _new_box(self, cell: NewCell) -> Rect:
        macro = self.design.tech.macros[cell.master]
        return cell.x, cell.y, cell.x + macro.width, cell.y + macro.height

    def _in_um(self, box: Rect) -> tuple[float, float, float, float]:
        return box[0] / self.dbu, box[1] / self.dbu, box[2] / self.dbu, box[3] / self.dbu

    def _area_um2(self, box: Rect) -> float:
        return (box[2] - box[0]) * (box[3] - box[1]) / self.dbu**2
