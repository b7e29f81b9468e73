"""Every edit that the output holds, with the violation that it served.

`Changes` says what the writers write, and the journal's transactions say why.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain

import numpy as np

from repeaterflow.editing.islands import built_islands
from repeaterflow.editing.patch import Patch, Transaction
from repeaterflow.editing.signals import edited_roots, merged_roots, root_now
from repeaterflow.goals.repair import Repair
from repeaterflow.model import report as r
from repeaterflow.model.change import Changes, NetChange, NewCell
from repeaterflow.model.design import KIND, X1, X2, Y1, Y2, Pin
from repeaterflow.model.report import EditReport, Violation
from repeaterflow.model.technology import Rect
from repeaterflow.nets.pins import pin_name
from repeaterflow.placement.taps import is_tap
from repeaterflow.report.wording import LIMIT_KINDS, excess, figure, listed, severity

CHANGE_PHRASES = {
    r.DIODE: "a diode was added to it",
    r.WIRE_MOVED: "a stretch of its wire was moved aside",
    r.SWAPPED: "it goes to an equivalent pin: {name}",
    r.RECONNECTED: "a sink was taken from a later stage: {name}",
    r.REMOVED: "a buffer on it was removed: {name}",
    r.RESIZED: "its driver was resized: {detail}",
    r.REMAPPED: "its driver was remapped: {detail}",
}


def edits_of(repair: Repair, changes: Changes, broken: dict[int, Sequence[Violation]]) -> list[EditReport]:
    """`broken` has each signal's violations before the edits. Also gives the nets their `change`."""
    lister = _Lister(repair, changes, broken)
    edits = [*lister.on_nets(), *lister.replaced(), *lister.removed(), *lister.reconnected()]
    lister.describe_nets(edits)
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

    def on_nets(self) -> Iterator[EditReport]:
        for change in self.changes.nets:
            root = root_now(self.layout, change.net)
            for kind, cells in ((r.REPEATER, change.repeaters), (r.DIODE, change.diodes)):
                for cell in cells:
                    box = self._new_box(cell)
                    yield self._edit(kind, cell.name, root, cell.master, self._area_um2(box), box)
            if movers := self._movers(change.net):
                name = self.design.nets[change.net].name
                yield self._edit(r.WIRE_MOVED, name, root, "", 0.0, self._new_wire_box(change), movers)

    def replaced(self) -> Iterator[EditReport]:
        for cell in self.changes.replaced:
            old_master, old, new = self._master(cell.name), self._old_box(cell.name), self._new_box(cell)
            kind, detail = r.RESIZED, f"{old_master} to {cell.master}"
            if cell.name in self.changes.complemented:
                kind, detail = r.REMAPPED, f"{detail}, with an inverter"
            elif old_master == cell.master:
                distance_um = (abs(new[0] - old[0]) + abs(new[1] - old[1])) / self.dbu
                kind = r.PUSHED if self._was_pushed(cell.name, old, new) else r.MOVED
                detail = f"{cell.master}, by {figure(distance_um, 2)} um"
            area_um2 = self._area_um2(new) - self._area_um2(old)
            yield self._edit(kind, cell.name, self._root(cell.name), detail, area_um2, new)

    def removed(self) -> Iterator[EditReport]:
        for index in self.changes.removed_buffers:
            box = self._old_box(name := self.design.instances.names[index])
            yield self._edit(r.REMOVED, name, self._root(name), self._master(name), -self._area_um2(box), box)

    def reconnected(self) -> Iterator[EditReport]:
        """Each pin is listed on the net that it is on now."""
        by_pin: dict[Pin, list[Transaction]] = defaultdict(list)
        for transaction in self.repair.journal.transactions:
            for pin in chain.from_iterable(patch.reconnected for patch in transaction.patches):
                by_pin[pin].append(transaction)
        for pin, reconnection in self.changes.reconnected.items():
            name = pin[0]
            root = root_now(self.layout, reconnection.net)
            transactions = by_pin[pin]
            placement = self.layout.placement(name)
            box = self._new_box(self.layout.new_cell(name, placement)) if placement else self._old_box(name)
            if reconnection.was != pin[1]:
                yield self._edit(
                    r.SWAPPED, pin_name(pin), root, f"in place of {reconnection.was}", 0.0, box, transactions
                )
            if reconnection.bypassed:
                detail = f"ahead of {listed(reconnection.bypassed)}"
                yield self._edit(r.RECONNECTED, pin_name(pin), root, detail, 0.0, box, transactions)

    def islands(self, edits: list[EditReport]) -> Iterator[EditReport]:
        """Each serves what its first cell does. Its area is that of its taps and end caps."""
        if not self.changes.supply_wiring:
            return
        built, macros = built_islands(self.layout), self.design.tech.macros
        at_corner = {edit.box_um[:2]: edit for edit in edits if edit.box_um and edit.kind != r.WIRE_MOVED}
        ends: dict[int, list[Rect]] = defaultdict(list)
        for cell in self.changes.added_fillers:
            if is_tap(macros[cell.master]) or not macros[cell.master].is_filler:
                ends[cell.y].append(self._new_box(cell))
        for number, island in enumerate(built, 1):
            x1, y, x2, _ = island.box
            first = at_corner[island.taken[0][0] / self.dbu, y / self.dbu]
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
        transactions: list[Transaction] | None = None,
    ) -> EditReport:
        transactions = transactions or self.repair.journal.on([name])
        purposes = list(dict.fromkeys(each.purpose for each in transactions if each.purpose))
        if not purposes:
            # The first net of a transaction is the one that it was made for.
            nets = [net for each in transactions for net in each.patches[0].nets]
            served = root_now(self.layout, nets[0]) if nets else root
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

    def describe_nets(self, edits: list[EditReport]) -> None:
        """A net is told by the change that matters most to it, so those come last here."""
        surveyed, by_name = self.repair.surveyed, {}
        for root in edited_roots(self.layout):
            entry = by_name[surveyed[root].entry.name] = surveyed[root].entry
            entry.change = None if entry.repeaters else "its wire was changed"
        for cell in self.changes.replaced:
            for root in self._roots(cell.name):
                surveyed[root].entry.change = f"a cell on it was resized or moved: {cell.name}"
        for kind, phrase in CHANGE_PHRASES.items():
            for edit in (edit for edit in edits if edit.kind == kind and edit.net in by_name):
                by_name[edit.net].change = phrase.format(name=edit.name, detail=edit.detail)
        for root, keeper in merged_roots(self.layout).items():
            surveyed[
                root
            ].entry.change = f"its buffer was removed: it is now one net with {surveyed[keeper].entry.name}"

    def _movers(self, net: int) -> list[Transaction]:
        """Those that rewired it, and changed none of the cells and pins on it."""
        history = self.layout.history.get(net, [])

        def cells_of_edit(patch: Patch) -> list[str]:
            return [cell.name for cell in patch.nets[net].change.new_cells] if net in patch.nets else []

        def is_mover(patch: Patch) -> bool:
            if net not in patch.nets:
                return False
            change = patch.nets[net].change
            pins = chain(*(self.design.nets[old].pins for old in change.old_nets), *(it.pins for it in change.pieces))
            owners = {name for name, _ in pins}.union(name for each in history for name in cells_of_edit(each))
            return owners.isdisjoint(patch.cells) and owners.isdisjoint(name for name, _ in patch.reconnected)

        on_it = self.repair.journal.on([net]) if self.layout.may_change else []
        return [transaction for transaction in on_it if any(map(is_mover, transaction.patches))]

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

    def _roots(self, instance: str) -> list[int]:
        """The signals on an old cell, those that it drives first."""
        net_at, macro = self.layout.permissions.net_at, self.design.instances.macro_of(instance)
        pins = ((instance, name) for name, pin in macro.pins.items() if not pin.is_supply)
        nets = [*self.circuit.links.driven_by.get(instance, ()), *(net_at[pin] for pin in pins if pin in net_at)]
        return [root_now(self.layout, net) for net in nets]

    def _root(self, instance: str) -> int | None:
        return next(iter(self._roots(instance)), None)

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
