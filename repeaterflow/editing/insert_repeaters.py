"""The edit that puts repeaters on a net's wire, from the driver down: wired, or with estimates in place of stubs."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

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
from repeaterflow.routing.splice import NO_SITE, Splice
from repeaterflow.routing.tree import GONE, Tree

RESERVED_ROWS = 1  # this much of a chain that is still to be cut, in row heights, is closed to stubs
NO_WIRE = "no wire to cut there"


@dataclass(frozen=True)
class InsertRepeaters:
    net: int
    route: Route  # as `Layout.route` gives it
    repeaters: tuple[PlannedRepeater, ...]  # by rising node; several on one node are in series
    zones: Flags | None = None  # where they may stand
    hops: dict[str, int] = field(default_factory=dict)  # by repeater: the layer to which its input stub must rise
    makes_room: bool = True  # where the layout allows it; that is slow

    def draft(self, layout: Layout) -> Draft | Refusal:
        if layout.may_change and self.route.edition != layout.ledger.last_change(layout.family(self.net)):
            return Refusal("another edit moved its wire after it was planned")
        earlier = layout.repeaters(self.net)
        tree = Tree(self.route, driver_nodes(self.route, earlier))
        ends = [chain_end(tree, tree.base.get(one.node, one.node)) for one in self.repeaters]
        for one, end in zip(self.repeaters, ends):
            if one.node <= 0 or one.node in tree.base or end == 0:
                return Refusal(NO_WIRE, ((self.net, one.node),))
        own = _shapes(layout, layout.family(self.net), tree) if layout.wired else None
        closures = _closures(layout, tree, ends)
        splices, failed = self._insert_all(layout, tree, own, ends, closures)
        for splice in splices:
            layout.sites.release(splice.choice.seat)
        if failed and not (layout.may_change and self.makes_room):
            return Refusal(failed[0][1], tuple((self.net, node) for node, _ in failed))
        added = [Repeater(one.name, one.input_pin, one.output_pin) for one in self.repeaters[: len(splices)]]
        choices = [splice.choice for splice in splices]
        rewired = RewiredNet(layout.family(self.net), tree, own, earlier + added, [splice.box for splice in splices])
        draft = Draft(
            [rewired], {one.repeater.name: Placement(one.macro.name, one.seat, one.orient) for one in choices}
        )
        for one, end, closed in list(zip(self.repeaters, ends, closures))[len(splices) :]:
            if isinstance(more := self._making_room(layout, draft, one, end, closed), Refusal):
                reason = failed[0][1] if one.node == failed[0][0] else more.reason
                return Refusal(reason, ((self.net, one.node),), cell=one.name)
            draft = more
        return draft

    def cured(self, layout: Layout, draft: Draft, refusal: Refusal) -> "InsertRepeaters | Refusal":
        """A hop to a higher layer shields a repeater's own gate from an antenna. It does nothing for an old gate."""
        levels = layout.router.stack(layout.design.nets[self.net].rule).levels
        hops, own = dict(self.hops), {one.name for one in self.repeaters}
        if refusal.antennas and refusal.net != draft.nets[0].net:
            return refusal
        for pin, layer in refusal.antennas:
            above = next((level.layer for level in levels if level.layer > layer), 0)
            if pin[0] not in own or above <= self.hops.get(pin[0], 0):
                return replace(refusal, places=((self.net, self._nearest(layout, draft, pin).node),))
            hops[pin[0]] = max(above, hops.get(pin[0], 0))
        return replace(self, hops=hops) if refusal.antennas else refusal

    def _nearest(self, layout: Layout, draft: Draft, pin: tuple[str, str]) -> PlannedRepeater:
        tree = draft.nets[0].tree
        x, y = tree.x[node := tree.pin.index(pin)], tree.y[node]
        boxes = [cell.seat.box for one in self.repeaters if (cell := draft.cells[one.name])]
        return self.repeaters[int(np.argmin([abs(x1 + x2 - 2 * x) + abs(y1 + y2 - 2 * y) for x1, y1, x2, y2 in boxes]))]

    def _insert_all(
        self, layout: Layout, tree: Tree, own: NetShapes | None, ends: list[int], closures: list[tuple[set[int], bool]]
    ) -> tuple[list[Splice], list[tuple[int, str]]]:
        """The seats of those that went in stay taken. The others come with their node and their reason."""
        sites, grid, access = layout.sites, max(layout.design.tech.grid, 1), layout.router.access
        splices, failed, displaced = list[Splice](), list[tuple[int, str]](), list[int]()
        for one, end, (closed, has_followers) in zip(self.repeaters, ends, closures):
            chain = Chain(tree, end, one.node, grid)
            access.look_at(layout.family(self.net))
            choices = seat_choices(layout.fillers, access, chain, one, self.zones, wired=layout.wired)
            if own:
                shut = closed.union(tree.children[end]) if has_followers else closed
                piece = len(layout.repeaters(self.net)) + len(splices) + 1
                splice = _wired(layout, Cut(own, chain, piece, shut, self.hops.get(one.name, 0), displaced), choices)
            else:
                splice = next((_estimated(layout, chain, choice) for choice in choices), NO_SITE)
            if isinstance(splice, str):
                failed.append((one.node, splice))  # go on, so that the next plan can avoid all the bad places
                if layout.may_change and self.makes_room:
                    break
            else:
                sites.take(splice.choice.seat)
                displaced += sites.fillers_under(splice.choice.seat)
                splices.append(splice)
        return splices, failed

    def _making_room(
        self, layout: Layout, draft: Draft, one: PlannedRepeater, end: int, closure: tuple[set[int], bool]
    ) -> Draft | Refusal:
        """Adds one more repeater to the draft, and may push cells and move wires for it."""
        net, tree, macro = draft.nets[0].net, draft.nets[0].tree, layout.design.tech.macros[one.master]
        grid, height = max(layout.design.tech.grid, 1), layout.sites.row_height
        if tree.parent[end] == GONE or chain_end(tree, end) != end:
            return Refusal(NO_WIRE)

        def prepare(rewiring: Rewiring, cell: Placement) -> None:
            rewired, wires, (x1, y1, x2, y2) = rewiring.open(net), rewiring.wires(net), cell.seat.box
            chain, piece = Chain(rewired.tree, end, one.node, grid), max(rewired.tree.piece) + 1
            index, place = chain.nearest((x1 + x2) // 2, (y1 + y2) // 2, height // 4)
            choice = SeatChoice(one, macro, cell.seat, cell.orient, index, place, [])
            rewired.repeaters = [*rewired.repeaters, Repeater(one.name, one.input_pin, one.output_pin)]
            if not wires:
                _estimated(layout, chain, choice)
                return
            if not chain.has_metal:
                raise UnusableNet(NO_WIRE)
            wires.closed = closure[0].union(tree.children[end] if closure[1] else ())
            _label_below(chain, piece)
            gap = chain.open(place, *layout.router.gap_at(chain.point(place)[0]), piece)
            wires.shapes.pins |= {(one.name, pin): choice.pin_shapes(pin) for pin in (one.input_pin, one.output_pin)}
            for pin, rim in zip(choice.add_pins(wires.tree, wires.tree.piece[gap.upper_end], piece), gap):
                wires.add_gap(pin, rim)

        chain = Chain(tree, end, one.node, grid)
        _, x, y = chain.point(chain.planned)
        left, zones = x - macro.width // 2, layout.sites.zones.live if self.zones is None else self.zones
        request = RoomRequest(layout, one.name, macro, (left, left + macro.width), y - height // 2, zones, draft.cells)
        return legalise(request, draft, prepare)


def _closures(layout: Layout, tree: Tree, ends: list[int]) -> list[tuple[set[int], bool]]:
    """For each repeater, the nodes that are kept for later ones, and whether any of these is on its own chain.

    If so, that chain's end is as far as its output stub may go.
    """
    grid, length = max(layout.design.tech.grid, 1), RESERVED_ROWS * layout.sites.row_height
    later = [Chain(tree, end, end, grid).tail(length) for end in ends]
    closed, last_on, found = set[int]().union(*later), {end: i for i, end in enumerate(ends)}, []
    for i, end in enumerate(ends):
        closed = closed - later[i]
        found.append((closed, last_on[end] > i))
    return found


def _label_below(chain: Chain, piece: int) -> None:
    tree, upper = chain.tree, chain.tree.piece[chain.nodes[0]]
    for node in tree.below(chain.nodes[-1]):
        if tree.piece[node] == upper:
            tree.set(tree.piece, node, piece)


def _shapes(layout: Layout, net: int, tree: Tree) -> NetShapes:
    cells = [
        row
        for one in ([] if layout.may_change else layout.repeaters(net))  # else each is an obstacle of its own
        for row in s.cell_rows(layout.macro(one.name), *layout.position(one.name), (one.input_pin, one.output_pin))
    ]
    return NetShapes(layout.obstacles.metal, net, tree, layout.pin_shapes, s.as_array(cells))


def _wired(layout: Layout, cut: Cut, choices: Iterator[SeatChoice]) -> Splice | str:
    chain, tree = cut.chain, cut.shapes.tree
    if not chain.has_metal:
        return NO_WIRE
    mark = tree.mark()
    _label_below(chain, cut.piece)
    if isinstance(splice := layout.router.splice(cut, choices), str):
        tree.roll_back(mark)
    return splice


def _estimated(layout: Layout, chain: Chain, choice: SeatChoice) -> Splice | str:
    tree, gap = chain.tree, chain.part(choice.index, choice.place, 0)
    pins = choice.add_pins(tree, 0, 0)
    for pin, end, is_input in ((pins[0], gap.upper_end, True), (pins[1], gap.lower_end, False)):
        stub = layout.router.values.between(tree, pin, end)
        tree.attach(*((pin, end) if is_input else (end, pin)), stub)
    return Splice(choice, choice.seat.box)
