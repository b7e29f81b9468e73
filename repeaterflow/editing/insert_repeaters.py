"""The edit that puts repeaters on a net's wire, from the driver down: wired, or with estimates in place of stubs."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from repeaterflow.drc import shapes as s
from repeaterflow.editing.edit import Draft, Placement, Refusal, Repeater, RewiredNet
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.patch import driver_nodes
from repeaterflow.model.route import PlannedRepeater, Route
from repeaterflow.placement.rows import Flags
from repeaterflow.routing.attempt import Cut
from repeaterflow.routing.chain import Chain, chain_end
from repeaterflow.routing.net_shapes import NetShapes
from repeaterflow.routing.seating import SeatChoice, seat_choices
from repeaterflow.routing.splice import NO_SITE, Splice
from repeaterflow.routing.tree import Tree

RESERVED_ROWS = 1  # this much of a chain that is still to be cut, in row heights, is closed to stubs
NO_WIRE = "no wire to cut there"


@dataclass(frozen=True)
class InsertRepeaters:
    net: int
    route: Route  # as `Layout.route` gives it
    repeaters: tuple[PlannedRepeater, ...]  # by rising node; several on one node are in series
    zones: Flags | None = None  # where they may stand
    hops: dict[str, int] = field(default_factory=dict)  # by repeater: the layer to which its input stub must rise

    def draft(self, layout: Layout) -> Draft | Refusal:
        earlier = layout.repeaters(self.net)
        tree = Tree(self.route, driver_nodes(self.route, earlier))
        ends = [chain_end(tree, tree.base.get(one.node, one.node)) for one in self.repeaters]
        for one, end in zip(self.repeaters, ends):
            if one.node <= 0 or one.node in tree.base or end == 0:
                return Refusal(NO_WIRE, ((self.net, one.node),))
        own = _shapes(layout, self.net, tree) if layout.wired else None
        splices, failed = self._insert_all(layout, tree, own, ends)
        for splice in splices:
            layout.sites.release(splice.choice.seat)
        if failed:
            return Refusal(failed[0][1], tuple((self.net, node) for node, _ in failed))
        added = [Repeater(one.name, one.input_pin, one.output_pin) for one in self.repeaters]
        choices = [splice.choice for splice in splices]
        cells = {one.repeater.name: Placement(one.macro.name, one.seat, one.orient) for one in choices}
        return Draft([RewiredNet(self.net, tree, own, earlier + added, [splice.box for splice in splices])], cells)

    def cured(self, layout: Layout, draft: Draft, refusal: Refusal) -> "InsertRepeaters | Refusal":
        """A hop to a higher layer shields a repeater's own gate from an antenna. It does nothing for an old gate."""
        levels = layout.splicer.stack(layout.design.nets[self.net].rule).levels
        hops = dict(self.hops)
        for pin, layer in refusal.antennas:
            above = next((level.layer for level in levels if level.layer > layer), 0)
            if pin[0] not in draft.cells or above <= self.hops.get(pin[0], 0):
                return replace(refusal, places=((self.net, self._nearest(layout, draft, pin).node),))
            hops[pin[0]] = max(above, hops.get(pin[0], 0))
        return replace(self, hops=hops) if refusal.antennas else refusal

    def _nearest(self, layout: Layout, draft: Draft, pin: tuple[str, str]) -> PlannedRepeater:
        tree = draft.nets[0].tree
        x, y = tree.x[node := tree.pin.index(pin)], tree.y[node]
        boxes = [draft.cells[one.name].seat.box for one in self.repeaters]
        return self.repeaters[int(np.argmin([abs(x1 + x2 - 2 * x) + abs(y1 + y2 - 2 * y) for x1, y1, x2, y2 in boxes]))]

    def _insert_all(
        self, layout: Layout, tree: Tree, own: NetShapes | None, ends: list[int]
    ) -> tuple[list[Splice], list[tuple[int, str]]]:
        """The seats of those that went in stay taken. The others come with their node and their reason."""
        sites, grid, access = layout.sites, max(layout.design.tech.grid, 1), layout.splicer.access
        later = [Chain(tree, end, end, grid).tail(RESERVED_ROWS * sites.row_height) for end in ends]
        closed, last_on = set[int]().union(*later), {end: i for i, end in enumerate(ends)}
        splices, failed, displaced = list[Splice](), list[tuple[int, str]](), list[int]()
        for i, (one, end) in enumerate(zip(self.repeaters, ends)):
            chain = Chain(tree, end, one.node, grid)
            access.look_at(self.net)
            choices = seat_choices(layout.fillers, access, chain, one, self.zones, wired=layout.wired)
            if own:
                closed -= later[i]
                # Where more repeaters follow on this chain, its end is as far as the output stub may go.
                shut = closed | set(tree.children[end]) if last_on[end] > i else closed
                piece = len(layout.repeaters(self.net)) + len(splices) + 1
                splice = _wired(layout, Cut(own, chain, piece, shut, self.hops.get(one.name, 0), displaced), choices)
            else:
                splice = next((_estimated(layout, chain, choice) for choice in choices), NO_SITE)
            if isinstance(splice, str):
                failed.append((one.node, splice))  # go on, so that the next plan can avoid all the bad places
            else:
                sites.take(splice.choice.seat)
                displaced += sites.fillers_under(splice.choice.seat)
                splices.append(splice)
        return splices, failed


def _shapes(layout: Layout, net: int, tree: Tree) -> NetShapes:
    cells = [
        row
        for one in layout.repeaters(net)
        for row in s.cell_rows(layout.macro(one.name), *layout.position(one.name), (one.input_pin, one.output_pin))
    ]
    return NetShapes(layout.obstacles.metal, net, tree, layout.pin_shapes, s.as_array(cells))


def _wired(layout: Layout, cut: Cut, choices: Iterator[SeatChoice]) -> Splice | str:
    chain, tree = cut.chain, cut.own.tree
    if not chain.has_metal:
        return NO_WIRE
    mark, upper = tree.mark(), tree.piece[chain.nodes[0]]
    for node in tree.below(chain.nodes[-1]):
        if tree.piece[node] == upper:
            tree.set(tree.piece, node, cut.piece)
    if isinstance(splice := layout.splicer.splice(cut, choices), str):
        tree.roll_back(mark)
    return splice


def _estimated(layout: Layout, chain: Chain, choice: SeatChoice) -> Splice | str:
    tree, gap = chain.tree, chain.part(choice.index, choice.place, 0)
    pins = choice.add_pins(tree, 0, 0)
    for pin, end, is_input in ((pins[0], gap.upper_end, True), (pins[1], gap.lower_end, False)):
        distance = abs(tree.x[pin] - tree.x[end]) + abs(tree.y[pin] - tree.y[end])
        stub = layout.splicer.values.estimate(tree.layer[pin], tree.layer[end], distance)
        tree.attach(*((pin, end) if is_input else (end, pin)), stub)
    return Splice(choice, choice.seat.box)
