"""Puts one net's repeaters in, from the driver down: wired, or with estimates in place of the stubs."""

from collections.abc import Iterator, Mapping, Set

from repeaterflow.model.route import PlannedRepeater, Refusal
from repeaterflow.placement.fillers import Fillers
from repeaterflow.placement.rows import Flags
from repeaterflow.placement.sites import Seat
from repeaterflow.routing.attempt import Cut
from repeaterflow.routing.chain import Chain, chain_end
from repeaterflow.routing.net_shapes import NetShapes
from repeaterflow.routing.pin_access import Points
from repeaterflow.routing.seating import Alternatives, SeatChoice, placings
from repeaterflow.routing.splice import NO_SITE, Splice, Splicer
from repeaterflow.routing.tree import Tree

RESERVED_ROWS = 1  # this much of a chain that is still to be cut, in row heights, is closed to stubs


class Builder:
    """The seats that it takes stay taken until `release`."""

    def __init__(
        self,
        splicer: Splicer,
        fillers: Fillers,
        net: int,
        tree: Tree,
        wire: bool,
        failed_sites: Set[int],
        zones: Flags | None = None,
    ) -> None:
        self.splicer, self.fillers, self.net, self.tree, self.zones = splicer, fillers, net, tree, zones
        self.own = NetShapes(splicer.obstacles.metal, net, tree) if wire else None
        self.done: list[Splice] = []
        self._displaced: list[int] = []
        # Sites: that earlier plans of the net failed on, that this one has, and that were weighed for one repeater.
        self._failed_sites, self._missed, self._looked_at = failed_sites, set[int](), set[int]()

    def insert_all(
        self, wanted: list[PlannedRepeater], alternatives: Alternatives, hops: Mapping[int, int]
    ) -> Refusal | None:
        """`hops` gives, by position in `wanted`, the layer to which an input stub must rise."""
        tree, grid = self.tree, max(self.splicer.design.tech.grid, 1)
        ends = [chain_end(tree, tree.base.get(one.node, one.node)) for one in wanted]
        for one, end in zip(wanted, ends):
            if one.node <= 0 or one.node in tree.base or end == 0:
                return Refusal(one.node, "no wire to cut there")
        reserve = RESERVED_ROWS * self.fillers.sites.row_height
        later = [Chain(tree, end, end, grid).tail(reserve) for end in ends] if self.own else []
        last_on = {end: i for i, end in enumerate(ends)}
        closed = set().union(*later)
        failed: list[tuple[int, str]] = []
        for i, (one, end) in enumerate(zip(wanted, ends)):
            chain = Chain(tree, end, one.node, grid)
            choices = self._placings(chain, one, alternatives)
            if self.own:
                closed -= later[i]
                # Where more repeaters follow on this chain, its end is as far as the output stub may go.
                beyond = set(tree.children[end]) if last_on[end] > i else set()
                outcome = self._wired(self.own, chain, choices, closed | beyond if beyond else closed, hops.get(i, 0))
            else:
                outcome = next((self._estimated(chain, placing) for placing in choices), NO_SITE)
            if isinstance(outcome, str):
                failed.append((one.node, outcome))  # go on, so that the next plan can avoid all the bad places
            else:
                self.fillers.sites.take(outcome.placing.seat)
                self.done.append(outcome)
        return Refusal(*failed[0], tuple(node for node, _ in failed[1:]), frozenset(self._missed)) if failed else None

    def release(self) -> None:
        for spliced in self.done:
            self.fillers.sites.release(spliced.placing.seat)

    def _placings(self, chain: Chain, wanted: PlannedRepeater, others: Alternatives) -> Iterator[SeatChoice]:
        access = self.splicer.access
        access.look_at(self.net)

        def look(cell: PlannedRepeater, seat: Seat, orient: int) -> Points | None:
            if not self._failed_sites.isdisjoint(seat.span):
                return None
            self._looked_at.update(seat.span)
            return access.via_points(cell, seat.box, orient, self.own is not None)

        self._looked_at.clear()
        return placings(self.fillers, chain, wanted, others, look, self.zones)

    def _wired(
        self, own: NetShapes, chain: Chain, choices: Iterator[SeatChoice], closed: set[int], hop_layer: int
    ) -> Splice | str:
        if not chain.has_metal:
            return "no wire to cut there"
        tree, piece = self.tree, len(self.done) + 1
        below, upper_piece = tree.below(chain.nodes[-1]), tree.piece[chain.nodes[0]]
        for node in below:
            tree.piece[node] = piece
        outcome = self.splicer.splice(cut := Cut(own, chain, piece, closed, hop_layer, self._displaced), choices)
        if isinstance(outcome, str):
            self._missed |= self._looked_at if outcome == NO_SITE else cut.missed
            for node in below:
                tree.piece[node] = upper_piece
        else:
            self._displaced += self.fillers.sites.fillers_under(outcome.placing.seat)
        return outcome

    def _estimated(self, chain: Chain, placing: SeatChoice) -> Splice | str:
        tree = self.tree
        gap = chain.part(placing.index, placing.place, 0)
        pins = placing.add_pins(tree, 0, 0)
        for pin, end, is_input in ((pins[0], gap.upper_end, True), (pins[1], gap.lower_end, False)):
            distance = abs(tree.x[pin] - tree.x[end]) + abs(tree.y[pin] - tree.y[end])
            stub = self.splicer.values.estimate(tree.layer[pin], tree.layer[end], distance)
            tree.attach(*((pin, end) if is_input else (end, pin)), stub)
        return Splice(placing, *pins, placing.seat.box)
