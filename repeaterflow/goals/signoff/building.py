"""Turns the chosen options into edits, and learns from those that fail."""

from dataclasses import dataclass, replace

import numpy as np

from repeaterflow import effort
from repeaterflow.editing.edit import Edit
from repeaterflow.editing.insert_repeaters import InsertRepeaters
from repeaterflow.editing.journal import Journal
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.patch import Transaction
from repeaterflow.editing.remove_buffer import RemoveBuffer
from repeaterflow.editing.resize_cell import ResizeCell
from repeaterflow.editing.waves import Proposal, apply_in_waves
from repeaterflow.goals.signoff.forest import Forest, Key
from repeaterflow.goals.signoff.options import Options
from repeaterflow.goals.signoff.purposes import Purposes
from repeaterflow.goals.signoff.trees import Place, routed_places
from repeaterflow.model.rc_tree import NO_GATE
from repeaterflow.model.route import PlannedRepeater
from repeaterflow.placement.rows import Flags

GONE = "another edit has changed its wire"
NARROWER = 0.7

Spots = set[tuple[int, int]]


@dataclass
class _Change:
    """One cell to resize or remove, or one net's new repeaters."""

    key: Key
    purpose: str
    proposal: Proposal
    cell: str = ""
    master: str = ""  # none for a removal
    repeaters: tuple[tuple[Place, str, int], ...] = ()  # each with its master, and how many in series
    zones: Flags | None = None
    narrower: tuple[tuple[Place, str, int], ...] = ()  # the same with smaller cells, should those find no room


class Builder:
    def __init__(self, forest: Forest) -> None:
        self.repair, self.layout, self.failures = forest.repair, forest.layout, forest.failures
        self._built: dict[Transaction, _Change] = {}

    def build(self, chosen: dict[Key, Options], purposes: dict[Key, Purposes]) -> None:
        """The most urgent first. What weakens a tree waits until all that strengthens it is in."""
        keys = sorted(chosen, key=lambda key: purposes[key].rank)
        changes = [change for key in keys for change in _changes(self.layout, key, chosen[key], purposes[key])]
        held_up = self._apply([change for change in changes if change.proposal.area_um2 > 0])
        held_up = {key for key in held_up if not chosen[key].is_safe_without_added_area()}
        self._apply([each for each in changes if each.proposal.area_um2 <= 0 and each.key not in held_up])

    def rule_out(self, transaction: Transaction, reason: str) -> None:
        """It is not proposed again."""
        if change := self._built.get(transaction):
            self._note(change, reason, {place[1:3] for place, _, _ in change.repeaters})

    def _note(self, change: _Change, reason: str, spots: Spots) -> None:
        self.failures.spots |= spots
        if reason and reason != GONE:
            self.failures.reasons[change.key[0]] = reason
            self.failures.masters.setdefault(change.cell, set()).add(change.master)

    def _apply(self, changes: list[_Change]) -> set[Key]:
        """Returns the trees on which one failed."""
        repair, proposals = self.repair, {at: change.proposal for at, change in enumerate(changes)}
        repair.progress.stage("Building edits", len(changes))
        done = apply_in_waves(
            repair.journal,
            proposals,
            lambda at, allotted_um2: _attempt(repair.journal, changes[at], allotted_um2),
            repair.budget_um2,
            repair.progress,
        )
        for at, (built, notes) in done.items():
            self._note(changes[at], *notes)
            if built:
                self._built[built] = changes[at]
        return {changes[at].key for at, (built, _) in done.items() if not built}


def _changes(layout: Layout, key: Key, own: Options, purposes: Purposes) -> list[_Change]:
    row, tree, cells = own.pool.rows[own.chosen], own.tree, own.cells
    by_net: dict[int, list[tuple[Place, str, int]]] = {}
    narrower: dict[int, list[tuple[Place, str, int]]] = {}
    masters = {tree.driver[0]: own.menu.sizes[row[-1]]} if row[-1] else {}
    for node in np.flatnonzero(row[:-1] != own.base[:-1]).tolist():
        if node in tree.buffers:
            masters[tree.buffers[node]] = "" if row[node] == NO_GATE else cells.series[row[node]][0]
        else:
            place = tree.places[own.place_of[node]]
            by_net.setdefault(place.net, []).append((place, *cells.series[row[node]]))
            narrower.setdefault(place.net, []).append((place, *cells.series[_fitting(own, node)]))
    changes = []
    for net, repeaters in by_net.items():
        area_um2 = sum(count * cells.master_um2(master) for _, master, count in repeaters)
        proposal = Proposal(area_um2, repeaters[0][0][1:3])
        purpose, others = purposes.of(adds_delay=True), tuple(narrower[net]) if narrower[net] != repeaters else ()
        changes.append(_Change(key, purpose, proposal, repeaters=tuple(repeaters), zones=tree.zones, narrower=others))
    for name, master in masters.items():
        area_um2 = (cells.master_um2(master) if master else 0.0) - cells.master_um2(layout.macro(name).name)
        purpose = purposes.of(adds_delay=bool(master) and area_um2 <= 0, removes=not master)
        changes.append(_Change(key, purpose, Proposal(area_um2, layout.position(name)[:2]), name, master))
    return changes


def _fitting(own: Options, node: int) -> int:
    """The largest gate that is much narrower than the one chosen for the node, and needs no pushing; or else that."""
    gate, menu = int(own.pool.rows[own.chosen, node]), own.menu
    crowded, area_um2 = menu.crowded[own.place_of[node]], own.cells.area_um2
    if gate not in menu.fresh:
        return gate
    smaller = (each for each in menu.fresh if not crowded[each] and area_um2[each] < NARROWER * area_um2[gate])
    return max(smaller, key=area_um2.item, default=gate)


def _attempt(journal: Journal, change: _Change, allotted_um2: float) -> tuple[Transaction | None, tuple[str, Spots]]:
    spots, reason = Spots(), ""
    for _ in range(effort.PLANS if change.repeaters else 1):
        if (edit := _edit(journal.layout, change, spots)) is None:
            break
        if isinstance(built := journal.apply([edit]), Transaction):
            if built.area_um2 > max(allotted_um2, 0.0):
                journal.undo(built)
                return None, ("the area budget is used up", spots)
            built.purpose = change.purpose
            return built, ("", spots)
        reason = built.reason
        if isinstance(edit, InsertRepeaters):
            nodes = [node for _, node in built.places] or [one.node for one in edit.repeaters]
            spots |= {(edit.route.x[node], edit.route.y[node]) for node in nodes}
    if change.narrower and reason:
        lesser, (_, more) = _attempt(journal, replace(change, repeaters=change.narrower, narrower=()), allotted_um2)
        return lesser, ("", more) if lesser else (reason, spots | more)
    return None, (reason or GONE, spots)


def _edit(layout: Layout, change: _Change, failed: Spots) -> Edit | None:
    """A repeater goes to the nearest place that drives the same pins and has not failed, or else is left out."""
    if change.cell:
        return ResizeCell(change.cell, change.master) if change.master else RemoveBuffer(change.cell)
    net = layout.family(change.repeaters[0][0].net)
    route, places = routed_places(layout, net)
    wanted: list[tuple[int, str]] = []
    for place, master, count in change.repeaters:
        alike = {node: own for node, own in places.items() if own.drives == place.drives and own[1:3] not in failed}
        if alike:
            node = min(alike, key=lambda node: abs(alike[node].x - place.x) + abs(alike[node].y - place.y))
            wanted += [(node, master)] * count
    repeaters = []
    wanted.sort(key=lambda one: one[0])
    for (node, master), name in zip(wanted, layout.fresh_repeater_names(net, len(wanted))):
        cell = layout.circuit.library.cell(master)
        assert cell and cell.repeater
        repeaters.append(PlannedRepeater(node, master, *cell.repeater[:2], name))
    return InsertRepeaters(net, route, tuple(repeaters), change.zones) if repeaters else None
