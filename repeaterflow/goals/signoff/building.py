"""Turns the chosen options into edits, and learns from those that fail."""

from dataclasses import dataclass
from math import inf

import numpy as np

from repeaterflow import effort
from repeaterflow.editing.edit import Edit, Refusal
from repeaterflow.editing.insert_repeaters import InsertRepeaters
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.patch import Transaction
from repeaterflow.editing.remove_buffer import RemoveBuffer
from repeaterflow.editing.resize_cell import ResizeCell
from repeaterflow.editing.waves import Proposal, apply_in_waves
from repeaterflow.goals.signoff.options import Options
from repeaterflow.goals.signoff.planning import Key, Planning
from repeaterflow.goals.signoff.trees import Place, routed_places
from repeaterflow.model.rc_tree import NO_GATE
from repeaterflow.model.route import PlannedRepeater
from repeaterflow.placement.rows import Flags

GONE = "another edit has changed its wire"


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


def build(planning: Planning, chosen: dict[Key, Options], purposes: dict[Key, str]) -> int:
    """In the order of `chosen`. What weakens a tree waits until all that strengthens it is in. Returns how many went in."""
    changes = [change for key, own in chosen.items() for change in _changes(planning.layout, key, own, purposes[key])]
    first = _apply(planning, [change for change in changes if change.proposal.area_um2 > 0])
    held_up = {change.key for change, built in first if not built}
    rest = _apply(planning, [each for each in changes if each.proposal.area_um2 <= 0 and each.key not in held_up])
    return sum(built for _, built in first + rest)


def _changes(layout: Layout, key: Key, own: Options, purpose: str) -> list[_Change]:
    row, tree, cells = own.pool.rows[own.chosen], own.tree, own.cells
    by_net: dict[int, list[tuple[Place, str, int]]] = {}
    masters = {tree.driver[0]: own.sizes[row[-1]]} if row[-1] else {}
    for node in np.flatnonzero(row[:-1] != own.base[:-1]).tolist():
        if node in tree.buffers:
            masters[tree.buffers[node]] = "" if row[node] == NO_GATE else cells.series[row[node]][0]
        else:
            place = tree.places[own.place_of[node]]
            by_net.setdefault(place.net, []).append((place, *cells.series[row[node]]))
    changes = []
    for repeaters in by_net.values():
        area_um2 = sum(count * cells.master_um2(master) for _, master, count in repeaters)
        proposal = Proposal(area_um2, repeaters[0][0][1:3])
        changes.append(_Change(key, purpose, proposal, repeaters=tuple(repeaters), zones=tree.zones))
    for name, master in masters.items():
        area_um2 = (cells.master_um2(master) if master else 0.0) - cells.master_um2(layout.macro(name).name)
        changes.append(_Change(key, purpose, Proposal(area_um2, layout.position(name)[:2]), name, master))
    return changes


def _apply(planning: Planning, changes: list[_Change]) -> list[tuple[_Change, bool]]:
    repair, failures = planning.repair, planning.failures

    def attempt(at: int, allotted_um2: float) -> tuple[Transaction | None, tuple[str, set[tuple[int, int]]]]:
        change, spots = changes[at], set[tuple[int, int]]()
        for _ in range(effort.PLANS if change.repeaters else 1):
            edit = _edit(planning.layout, change, spots)
            built = edit if isinstance(edit, Refusal) else repair.journal.apply([edit])
            if isinstance(built, Transaction):
                if built.area_um2 > max(allotted_um2, 0.0):
                    repair.journal.undo(built)
                    return None, ("the area budget is used up", spots)
                built.purpose = change.purpose
                return built, ("", spots)
            if not isinstance(edit, InsertRepeaters):
                break
            nodes = [node for _, node in built.places] or [one.node for one in edit.repeaters]
            spots |= {(edit.route.x[node], edit.route.y[node]) for node in nodes}
        return None, (built.reason, spots)

    repair.progress.stage("Building edits", len(changes))
    proposals = {at: change.proposal for at, change in enumerate(changes)}
    done = apply_in_waves(repair.journal, proposals, attempt, repair.budget_um2, repair.progress)
    for at, (_, (reason, spots)) in done.items():
        failures.spots |= spots
        if reason and reason != GONE:
            failures.reasons[changes[at].key[0]] = reason
            failures.masters.setdefault(changes[at].cell, set()).add(changes[at].master)
    return [(change, done[at][0] is not None) for at, change in enumerate(changes)]


def _edit(layout: Layout, change: _Change, failed: set[tuple[int, int]]) -> Edit | Refusal:
    """A repeater goes to the nearest place that drives the same pins and has not failed."""
    if change.cell:
        return ResizeCell(change.cell, change.master) if change.master else RemoveBuffer(change.cell)
    net = layout.family(change.repeaters[0][0].net)
    route, places = routed_places(layout, net)
    wanted: list[tuple[int, str]] = []
    for place, master, count in change.repeaters:
        alike = {node: own for node, own in places.items() if own.drives == place.drives and own[1:3] not in failed}
        way, node = min(
            ((abs(p.x - place.x) + abs(p.y - place.y), node) for node, p in alike.items()), default=(inf, 0)
        )
        if way == inf:
            return Refusal("no way for a stub" if failed else GONE)
        wanted += [(node, master)] * count
    repeaters = []
    for (node, master), name in zip(
        sorted(wanted, key=lambda one: one[0]), layout.fresh_repeater_names(net, len(wanted))
    ):
        cell = layout.circuit.library.cell(master)
        assert cell and cell.repeater
        repeaters.append(PlannedRepeater(node, master, *cell.repeater[:2], name))
    return InsertRepeaters(net, route, tuple(repeaters), change.zones)
