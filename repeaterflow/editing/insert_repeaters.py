"""The edit that puts repeaters on a net's wire, from the driver down: wired, or with estimates in place of stubs."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from repeaterflow.drc import shapes as s
from repeaterflow.editing.draft import Draft, Placement, Refusal, Repeater, RewiredNet
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.patch import driver_nodes
from repeaterflow.editing.rewiring import Rewiring
from repeaterflow.editing.room.candidates import RoomRequest
from repeaterflow.editing.room.legalise import legalise
from repeaterflow.model.route import PlannedRepeater, Route, UnusableNet
from repeaterflow.placement.rows import Flags
from repeaterflow.routing.attempt import Cut
from repeaterflow.routing.chain import Chain, chain_end
from repeaterflow.routing.net_shapes import NetShapes
from repeaterflow.routing.seating import SeatChoice, seat_choices
from repeaterflow.routing.splice import NO_SITE, Splice, splice
from repeaterflow.routing.tree import GONE, Tree

RESERVED_ROWS = 1  # this much of a chain that is still to be cut, in row heights, is closed to stubs
NO_WIRE = "no wire to cut there"


class _Task(NamedTuple):
    """One repeater to insert."""

    repeater: PlannedRepeater
    end: int  # of its chain
    reserved: set[int]  # the nodes whose edges are kept for later repeaters to cut
    has_followers: bool  # on its own chain; then that chain's end is as far as its output stub may go

    def chain(self, layout: Layout, tree: Tree) -> Chain:
        return Chain(tree, self.end, self.repeater.node, max(layout.design.tech.grid, 1))

    def closed_nodes(self, tree: Tree) -> set[int]:
        return self.reserved.union(tree.children[self.end]) if self.has_followers else self.reserved


class _Failure(NamedTuple):
    node: int
    reason: str


@dataclass(frozen=True)
class InsertRepeaters:
    net: int
    route: Route  # as `Layout.route` gives it
    repeaters: tuple[PlannedRepeater, ...]  # by rising node; several on one node are in series
    zones: Flags | None = None  # where they may stand
    hops: dict[str, int] = field(default_factory=dict)  # by repeater: the layer to which its input stub must rise
    makes_room: bool = True  # where the layout allows it; that is slow

    def draft(self, layout: Layout) -> Draft | Refusal:
        net = layout.family(self.net)
        if layout.redraws and self.route.edition != layout.ledger.last_change(net):
            return Refusal("another edit moved its wire after it was planned")
        earlier = layout.repeaters(net)
        tree = Tree(self.route, driver_nodes(self.route, earlier))
        for repeater in self.repeaters:
            if repeater.node <= 0 or repeater.node in tree.base or chain_end(tree, repeater.node) == 0:
                return Refusal(NO_WIRE, ((self.net, repeater.node),))
        tasks = _tasks(layout, tree, self.repeaters)
        rewired = RewiredNet(net, tree, _shapes(layout, net, tree) if layout.wired else None, list(earlier), [])
        draft = Draft([rewired], {})
        makes_room = layout.may_change and self.makes_room
        failures = self._add_on_free_sites(layout, draft, tasks, stop_at_failure=makes_room)
        if failures and not makes_room:
            return Refusal(failures[0].reason, tuple((self.net, failure.node) for failure in failures))
        for task in tasks[len(draft.cells) :]:
            more = self._add_with_room(layout, draft, task)
            if isinstance(more, Refusal):
                node = task.repeater.node
                reason = failures[0].reason if node == failures[0].node else more.reason
                return Refusal(reason, ((self.net, node),), cell=task.repeater.name)
            draft = more
        return draft

    def cured(self, layout: Layout, draft: Draft, refusal: Refusal) -> "InsertRepeaters | Refusal":
        """A hop to a higher layer shields a repeater's own gate from an antenna. It does nothing for an old gate."""
        if not refusal.antennas or refusal.net != draft.nets[0].net:
            return refusal
        levels = layout.router.stack(layout.design.nets[self.net].rule).levels
        names = {repeater.name for repeater in self.repeaters}
        hops = dict(self.hops)
        for pin, layer in refusal.antennas:
            above = next((level.layer for level in levels if level.layer > layer), 0)
            if pin[0] not in names or above <= self.hops.get(pin[0], 0):
                return replace(refusal, places=((self.net, self._nearest(layout, draft, pin).node),))
            hops[pin[0]] = max(above, hops.get(pin[0], 0))
        return replace(self, hops=hops)

    def _nearest(self, layout: Layout, draft: Draft, pin: tuple[str, str]) -> PlannedRepeater:
        tree = draft.nets[0].tree
        node = tree.pin.index(pin)
        x, y = tree.x[node], tree.y[node]
        boxes = [cell.seat.box for one in self.repeaters if (cell := draft.cells[one.name])]
        return self.repeaters[int(np.argmin([abs(x1 + x2 - 2 * x) + abs(y1 + y2 - 2 * y) for x1, y1, x2, y2 in boxes]))]

    def _add_on_free_sites(
        self, layout: Layout, draft: Draft, tasks: list[_Task], *, stop_at_failure: bool
    ) -> list[_Failure]:
        """Adds those that it can to the draft. Going on after a failure lets the next plan avoid all the bad places."""
        sites = layout.sites
        rewired = draft.nets[0]
        failures = []
        displaced_fillers: list[int] = []
        for task in tasks:
            repeater = task.repeater
            chain = task.chain(layout, rewired.tree)
            layout.router.access.look_at(rewired.net)
            choices = seat_choices(
                layout.fillers, layout.router.access, chain, repeater, self.zones, wired=layout.wired
            )
            if rewired.shapes:
                piece = len(rewired.repeaters) + 1
                hop_layer = self.hops.get(repeater.name, 0)
                cut = Cut(rewired.shapes, chain, piece, task.closed_nodes(rewired.tree), hop_layer, displaced_fillers)
                outcome = _wired(layout, cut, choices)
            else:
                choice = next(choices, None)
                outcome = _estimated(layout, chain, choice) if choice else NO_SITE
            if isinstance(outcome, str):
                failures.append(_Failure(repeater.node, outcome))
                if stop_at_failure:
                    break
                continue
            seat = outcome.choice.seat
            sites.take(seat)
            displaced_fillers += sites.fillers_under(seat)
            draft.cells[repeater.name] = Placement(repeater.master, seat, outcome.choice.orient)
            rewired.repeaters.append(Repeater(repeater.name, repeater.input_pin, repeater.output_pin))
            rewired.windows.append(outcome.box)
        for cell in filter(None, draft.cells.values()):
            sites.release(cell.seat)
        return failures

    def _add_with_room(self, layout: Layout, draft: Draft, task: _Task) -> Draft | Refusal:
        """Adds one more repeater to the draft, and may push cells and move wires for it."""
        repeater = task.repeater
        net = draft.nets[0].net
        tree = draft.nets[0].tree
        if tree.parent[task.end] == GONE or chain_end(tree, task.end) != task.end:
            return Refusal(NO_WIRE)
        macro = layout.design.tech.macros[repeater.master]
        chain = task.chain(layout, tree)
        _, x, y = chain.point(chain.planned)
        left = x - macro.width // 2
        bottom = y - layout.sites.row_height // 2
        zones = layout.sites.zones.live if self.zones is None else self.zones
        request = RoomRequest(layout, repeater.name, macro, (left, left + macro.width), bottom, zones, draft.cells)
        return legalise(request, draft, partial(_connect, net, task))


def _connect(net: int, task: _Task, rewiring: Rewiring, cell: Placement) -> None:
    """Cuts the wire near the cell, and leaves a gap between each of its pins and that side of the cut."""
    layout = rewiring.layout
    repeater = task.repeater
    rewired = rewiring.open(net)
    tree = rewired.tree
    chain = task.chain(layout, tree)
    x1, y1, x2, y2 = cell.seat.box
    index, place = chain.nearest((x1 + x2) // 2, (y1 + y2) // 2, layout.sites.row_height // 4)
    choice = SeatChoice(repeater, layout.design.tech.macros[cell.master], cell.seat, cell.orient, index, place, [])
    rewired.repeaters = [*rewired.repeaters, Repeater(repeater.name, repeater.input_pin, repeater.output_pin)]
    if not (wires := rewiring.wires(net)):
        _estimated(layout, chain, choice)
        return
    if not chain.has_metal:
        raise UnusableNet(NO_WIRE)
    wires.closed = task.closed_nodes(tree)
    piece = max(tree.piece) + 1
    _label_below(chain, piece)
    gap_size = layout.router.gap_at(chain.point(place)[0])
    gap = chain.open(place, gap_size.length, gap_size.keep, piece)
    wires.shapes.pins |= {pin: choice.pin_shapes(pin[1]) for pin in choice.pins}
    input_node, output_node = choice.add_pins(tree, tree.piece[gap.upper_end], piece)
    wires.add_gap(input_node, gap.upper_end)
    wires.add_gap(output_node, gap.lower_end)


def _tasks(layout: Layout, tree: Tree, repeaters: tuple[PlannedRepeater, ...]) -> list[_Task]:
    grid = max(layout.design.tech.grid, 1)
    ends = [chain_end(tree, repeater.node) for repeater in repeaters]
    tails = [Chain(tree, end, end, grid).tail(RESERVED_ROWS * layout.sites.row_height) for end in ends]
    last_on_chain = {end: number for number, end in enumerate(ends)}
    reserved = set[int]().union(*tails)
    tasks = []
    for number, (repeater, end) in enumerate(zip(repeaters, ends)):
        reserved = reserved - tails[number]
        tasks.append(_Task(repeater, end, reserved, has_followers=last_on_chain[end] > number))
    return tasks


def _label_below(chain: Chain, piece: int) -> None:
    tree = chain.tree
    upper = tree.piece[chain.nodes[0]]
    for node in tree.below(chain.nodes[-1]):
        if tree.piece[node] == upper:
            tree.set(tree.piece, node, piece)


def _shapes(layout: Layout, net: int, tree: Tree) -> NetShapes:
    cells: list[s.ShapeRow] = []
    if not layout.redraws:  # else each repeater is an obstacle of its own
        for repeater in layout.repeaters(net):
            pins = repeater.input_pin, repeater.output_pin
            cells += s.cell_rows(layout.macro(repeater.name), *layout.position(repeater.name), pins)
    return NetShapes(layout.obstacles.metal, net, tree, layout.pin_shapes, s.as_array(cells))


def _wired(layout: Layout, cut: Cut, choices: Iterator[SeatChoice]) -> Splice | str:
    if not cut.chain.has_metal:
        return NO_WIRE
    tree = cut.shapes.tree
    mark = tree.mark()
    _label_below(cut.chain, cut.piece)
    outcome = splice(layout.router, cut, choices)
    if isinstance(outcome, str):
        tree.roll_back(mark)
    return outcome


def _estimated(layout: Layout, chain: Chain, choice: SeatChoice) -> Splice:
    tree = chain.tree
    values = layout.router.values
    gap = chain.part(choice.index, choice.place, 0)
    input_node, output_node = choice.add_pins(tree, 0, 0)
    tree.attach(input_node, gap.upper_end, values.between(tree, input_node, gap.upper_end))
    tree.attach(gap.lower_end, output_node, values.between(tree, output_node, gap.lower_end))
    return Splice(choice, choice.seat.box)
