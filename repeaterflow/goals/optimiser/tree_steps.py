"""The steps that build a move on a buffer tree."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from repeaterflow import effort
from repeaterflow.editing.edit import Edit, Refusal
from repeaterflow.editing.insert_repeaters import InsertRepeaters
from repeaterflow.editing.journal import Journal
from repeaterflow.editing.patch import Transaction
from repeaterflow.editing.remove_buffer import RemoveBuffer
from repeaterflow.editing.resize_cell import ResizeCell
from repeaterflow.goals.optimiser.candidates import Outcome, Step
from repeaterflow.goals.optimiser.tree_choices import NO_MASTER
from repeaterflow.goals.optimiser.tree_model import TreeModel, TreeMove
from repeaterflow.goals.optimiser.trees import Place, Trees
from repeaterflow.goals.optimiser.workspace import Workspace
from repeaterflow.model.rc_tree import NO_GATE
from repeaterflow.model.route import PlannedRepeater, UnusableNet
from repeaterflow.placement.rows import Flags

WIRE_CHANGED = "another edit has changed its wire"
NO_HELP = "with its real stubs it would not help"
NARROWER = 0.7  # the most area of the cell that is tried where the chosen one finds no room, as a share of that one's


@dataclass(frozen=True)
class ChangeCell:
    """Resizes a cell, or removes a buffer."""

    name: str
    master: str
    area_um2: float
    spot: tuple[int, int]
    replaces: tuple[Transaction, ...] = ()

    @property
    def identities(self) -> frozenset[Hashable]:
        return frozenset({(self.name, self.master)})

    def build(self, journal: Journal) -> Outcome:
        layout = journal.layout
        is_remapped = self.name in layout.complemented
        if is_remapped and self.master not in layout.circuit.library.equivalent_names(layout.macro(self.name).name):
            return Outcome(None)  # this was planned for the gate as it was
        edit: Edit = RemoveBuffer(self.name) if self.master == NO_MASTER else ResizeCell(self.name, self.master)
        built = journal.apply([edit])
        return Outcome(None, built.reason, self.identities) if isinstance(built, Refusal) else Outcome(built)


class NewCell(NamedTuple):
    place: Place
    master: str
    in_series: int
    inverts: bool
    narrower: str  # the master to fall back on; the same if there is none


@dataclass(frozen=True)
class AddCells:
    """Puts repeaters and delay cells on one net. With none, and something to replace, it only takes those out."""

    trees: Trees
    cells: tuple[NewCell, ...]
    zones: Flags | None
    area_um2: float
    spot: tuple[int, int]
    replaces: tuple[Transaction, ...] = ()
    falls_short: Callable[[], bool] | None = None  # judges the net as it was built

    @property
    def identities(self) -> frozenset[Hashable]:
        return frozenset((cell.place.x, cell.place.y) for cell in self.cells)

    def build(self, journal: Journal) -> Outcome:
        """A cell that fails tries other places that drive the same pins, and then a narrower master.

        If one is left out in the end, the outcome has both a transaction and a reason.
        """
        failed: set[tuple[int, int]] = set()
        cells = list(self.cells)
        reason = WIRE_CHANGED
        for attempt in range(effort.PLACES_TRIED if cells else 0):
            if attempt == effort.PLACES_TRIED // 2 and any(cell.narrower != cell.master for cell in cells):
                cells = [cell._replace(master=cell.narrower) if _is_at(cell, failed) else cell for cell in cells]
                failed = set()
            try:
                edit = self._edit(cells, failed)
            except UnusableNet as obstacle:
                return Outcome(None, str(obstacle))
            if edit is None:
                break
            built = journal.apply([edit])
            if isinstance(built, Transaction) and self.falls_short and self.falls_short():
                journal.undo(built)
                return Outcome(None, NO_HELP, frozenset(failed or self.identities))
            if isinstance(built, Transaction):
                is_whole = len(edit.repeaters) == sum(cell.in_series for cell in cells)
                return Outcome(built, "" if is_whole else reason, frozenset(failed))
            reason = built.reason
            nodes = [node for _, node in built.places] or [repeater.node for repeater in edit.repeaters]
            failed |= {(edit.route.x[node], edit.route.y[node]) for node in nodes}
        return Outcome(None, reason if cells else "", frozenset(failed))

    def _edit(self, cells: list[NewCell], failed: set[tuple[int, int]]) -> InsertRepeaters | None:
        """A buffer with no place left is left out. An inverter cannot be, as its partner would be alone."""
        layout = self.trees.layout
        net = layout.family(cells[0].place.net)
        route, places, _ = self.trees.routed_places(net)
        wanted: list[tuple[int, str]] = []
        for cell in cells:
            distances = {
                node: abs(place.x - cell.place.x) + abs(place.y - cell.place.y)
                for node, place in places.items()
                if place.drives == cell.place.drives and (place.x, place.y) not in failed
            }
            if distances:
                wanted += [(min(distances, key=distances.__getitem__), cell.master)] * cell.in_series
            elif cell.inverts:
                return None
        wanted.sort(key=lambda each: each[0])
        repeaters = []
        for (node, master), name in zip(wanted, layout.fresh_repeater_names(net, len(wanted))):
            liberty = layout.circuit.library.cell(master)
            assert liberty and liberty.repeater
            repeaters.append(PlannedRepeater(node, master, *liberty.repeater[:2], name))
        return InsertRepeaters(net, route, tuple(repeaters), self.zones) if repeaters else None


def steps_of(workspace: Workspace, model: TreeModel, move: TreeMove) -> list[Step]:
    tree = model.tree
    layout = workspace.layout
    masters = workspace.masters
    new_masters = {tree.key.driver[0]: model.choices.driver_sizes[move.driver]} if move.driver else {}
    added: dict[int, list[NewCell]] = {}  # by net
    ripped_up: set[int] = set()
    for node, gate in sorted(move.gates):
        if node in tree.places:
            added.setdefault(tree.places[node].net, []).append(_new_cell(model, tree.places[node], node, gate))
        elif layout.may_change:
            new_masters[tree.buffers[node]] = NO_MASTER if gate == NO_GATE else masters.chains[gate][0]
        else:
            ripped_up.add(tree.new_buffers[node].net)
    gates = model.gates_after(move)
    for node, place in tree.new_buffers.items():
        if place.net in ripped_up and gates[node] != NO_GATE:
            added.setdefault(place.net, []).append(_new_cell(model, place, node, int(gates[node])))

    steps: list[Step] = []
    nets = sorted(added.keys() | ripped_up)
    for net in nets:
        cells = tuple(added.get(net, ()))
        area_um2 = sum(cell.in_series * masters.area_um2(cell.master) for cell in cells)
        spot = (cells[0].place.x, cells[0].place.y) if cells else (0, 0)
        step = AddCells(workspace.trees, cells, tree.zones, area_um2, spot)
        if len(nets) == 1 and not new_masters and not model.choices.on_clock:  # it is the whole move
            step = replace(step, falls_short=lambda: model.falls_short(move, workspace.trees.as_built(tree.key)))
        steps.append(replace(step, replaces=tuple(workspace.repair.journal.on([net]))) if net in ripped_up else step)
    for name, master in new_masters.items():
        area_um2 = 0.0 if master == NO_MASTER else masters.area_um2(master)
        area_um2 -= masters.area_um2(layout.macro(name).name)
        steps.append(ChangeCell(name, master, area_um2, layout.position(name)[:2]))
    return steps


def _new_cell(model: TreeModel, place: Place, node: int, gate: int) -> NewCell:
    masters = model.masters
    choices = model.choices
    area_um2 = model.cells.area_um2
    row = choices.row_of[node]
    narrower = [
        other
        for other in (choices.repeater_gates if gate in choices.repeater_gates else ())
        if masters.inverts[other] == masters.inverts[gate]
        and area_um2[other] < NARROWER * area_um2[gate]
        and not choices.is_crowded[row, other]
        and choices.stub_um[row, other] < np.inf
    ]
    fallback = max(narrower, key=area_um2.item, default=gate)
    return NewCell(place, *masters.chains[gate], bool(masters.inverts[gate]), masters.chains[fallback][0])


def _is_at(cell: NewCell, spots: set[tuple[int, int]]) -> bool:
    return (cell.place.x, cell.place.y) in spots
