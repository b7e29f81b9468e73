"""The layout as the pass changes it: seats repeaters, wires them in, and takes them out again."""

from collections.abc import Callable, Set
from dataclasses import dataclass, field

import numpy as np

from repeaterflow.drc import shapes as s
from repeaterflow.drc.antenna import Excess, has_antenna_rules, new_antennas
from repeaterflow.drc.checker import islands
from repeaterflow.drc.index import Addition
from repeaterflow.drc.rules import unenforced
from repeaterflow.drc.via_stacks import has_new_tall_stack
from repeaterflow.editing.insert_repeaters import Builder
from repeaterflow.model.change import NewCell
from repeaterflow.model.design import Design
from repeaterflow.model.parasitics import LayerRC
from repeaterflow.model.route import EditedNet, PlacedRepeater, PlannedRepeater, Refusal, Route
from repeaterflow.placement.fillers import Fillers
from repeaterflow.placement.rows import Flags
from repeaterflow.placement.sites import Seat, Sites
from repeaterflow.routing.net_shapes import NetShapes
from repeaterflow.routing.obstacles import Obstacles
from repeaterflow.routing.seating import Alternatives
from repeaterflow.routing.splice import Splicer
from repeaterflow.routing.stub_rc import StubValues
from repeaterflow.routing.tree import Edge, Tree

LEAST_RESISTANCE_KEPT = 0.91  # a net that would lose more was not cut, but routed anew
ANTENNA_ROUNDS = 3
SCARCE_SEATS = 200


@dataclass
class Footprint(EditedNet):
    """A built net, with what it holds on the layout."""

    seats: list[Seat]
    additions: list[Addition] = field(default_factory=list)
    committed: bool = False


class Layout:
    """A changed net's original wire stays in the way of other nets, so that changes can be undone in any order."""

    def __init__(self, design: Design, layer_rc: LayerRC, wire: bool) -> None:
        self.design, self.wire = design, wire
        self.sites = Sites(design)
        self.row_height = self.sites.row_height
        self.unenforced = unenforced(design.tech)
        self._fillers = Fillers(self.sites)
        self._obstacles = Obstacles(self.sites)
        self._splicer = Splicer(self._obstacles, StubValues(design.tech, layer_rc))
        self._has_antenna_rules = has_antenna_rules(design.tech.layers)
        self._seats: set[Seat] = set()

    def can_seat(self, master: str) -> bool:
        macro = self.design.tech.macros.get(master)
        if macro is None or not self.sites.suits(macro):
            return False
        return not self.sites.edges.reach or self.sites.edges.is_harmless(macro, self._fillers.sure_kinds)

    def screen_seats(self, cells: list[PlannedRepeater]) -> None:
        """Lists the seats of each width that has only a few, for `sites.distances`.

        Those are worth a longer stub; and for wiring, the ones where no via reaches the pins of `cells` are left out.
        """
        by_width: dict[int, list[PlannedRepeater]] = {}
        for cell in cells:
            by_width.setdefault(self.design.tech.macros[cell.master].width, []).append(cell)
        for width, group in by_width.items():
            if (seats := self.sites.few_seats(width, SCARCE_SEATS)) is not None:
                usable = [
                    seat
                    for seat in seats
                    if not self.wire or any(self._splicer.access.is_open(cell, seat) for cell in group)
                ]
                rows = [(seat.first, seat.sites, *seat.box) for seat in usable]
                self.sites.open_seats[width] = np.array(rows, np.int64).reshape(-1, 6)

    def forget_shapes(self) -> None:
        """Frees the index of the layout, which is large. Nothing can be built after this."""
        self._obstacles.__dict__.pop("index", None)
        self._splicer = Splicer(self._obstacles, self._splicer.values)  # without the router's scratch arrays

    def neighbour(self, x: int, y: int) -> str:
        return self.sites.neighbour(x, y)

    def fillers(self, new_name: Callable[[], str]) -> tuple[list[int], list[NewCell]]:
        """The instances that give way to the repeaters, and the fillers for the rest of their places."""
        return self._fillers.refill(self._seats, new_name, self._obstacles.clears)

    def build(
        self,
        net: int,
        route: Route,
        wanted: list[PlannedRepeater],
        alternatives: Alternatives = lambda one: [],
        failed_sites: Set[int] = frozenset(),
        zones: Flags | None = None,
    ) -> EditedNet | Refusal:
        """All of `wanted` or none. They come in rising node order; several on one node are in series."""
        hops: dict[int, int] = {}
        for _ in range(ANTENNA_ROUNDS):
            builder = Builder(self._splicer, self._fillers, net, Tree(route), self.wire, failed_sites, zones)
            refusal = builder.insert_all(wanted, alternatives, hops)
            builder.release()
            if refusal:
                return refusal
            built = self._footprint(builder)
            if not (excess := self._new_antennas(route, built)):
                return self._finish(builder, built)
            refusal, higher = self._antenna_cure(wanted, built, excess)
            if any(layer <= hops.get(i, 0) for i, layer in higher.items()) or not higher:
                break
            hops |= higher
        assert refusal
        return refusal

    def undo(self, built: EditedNet) -> None:
        assert isinstance(built, Footprint)
        if built.committed:
            built.committed = False
            self._seats.difference_update(built.seats)
            for seat in built.seats:
                self.sites.release(seat)
            for addition in built.additions:
                self._obstacles.withdraw(addition)

    def redo(self, built: EditedNet) -> bool:
        """Commits an undone change again, if its sites are still free and its metal still clear."""
        assert isinstance(built, Footprint)
        free = not built.committed and all(map(self.sites.is_free, built.seats))
        if (
            free
            and all(map(self._fillers.allows, built.seats))
            and all(map(self._obstacles.still_fits, built.additions))
        ):
            self._commit(built)
        return built.committed

    def _commit(self, built: Footprint) -> None:
        built.committed = True
        self._seats.update(built.seats)
        for seat in built.seats:
            self.sites.take(seat)
        for addition in built.additions:
            self._obstacles.commit(addition)

    def _footprint(self, builder: Builder) -> Footprint:
        tree = builder.tree
        route, number = tree.flattened()
        repeaters = [
            PlacedRepeater(
                one.placing.wanted,
                *one.placing.seat.box[:2],
                one.placing.orient,
                number[one.input_node],
                number[one.output_node],
            )
            for one in builder.done
        ]
        repeaters.sort(key=lambda seated: seated.input_node)
        original = sum(Edge(row).length for row in tree.route.element)
        kept = sum(tree.edge[node].length for node in number if node >= 0 and not tree.edge[node].is_new)
        return Footprint(
            builder.net, route, repeaters, self.wire, original, kept, [one.placing.seat for one in builder.done]
        )

    def _finish(self, builder: Builder, built: Footprint) -> EditedNet | Refusal:
        if own := builder.own:
            if sum(built.route.resistance_ohm) < LEAST_RESISTANCE_KEPT * sum(builder.tree.route.resistance_ohm):
                return Refusal(-1, "too little of the route would remain")
            if has_new_tall_stack(self._obstacles.metal, builder.tree.route, built.route):
                return Refusal(-1, "a stub would break a rule: MAXVIASTACK")
            rows = own.all_rows()
            if not _is_split_cleanly(own, rows, len(built.repeaters)):
                return Refusal(-1, "the pieces of the net would touch or fall apart")
            rows = np.concatenate([rows, own.cells])
            built.additions = self._obstacles.additions(built.net, rows, [one.box for one in builder.done])
        self._commit(built)
        return built

    def _new_antennas(self, route: Route, built: EditedNet) -> Excess:
        if not (self.wire and self._has_antenna_rules):
            return {}
        return new_antennas(self._obstacles.metal, route, built)

    def _antenna_cure(
        self, wanted: list[PlannedRepeater], built: EditedNet, excess: Excess
    ) -> tuple[Refusal, dict[int, int]]:
        """Whom to blame, and the hops that would shield the repeaters' own gates; none if old gates suffer."""
        layers, route = self.design.tech.layers, built.route
        position = {one.name: i for i, one in enumerate(wanted)}
        stack = self._splicer.stack(self.design.nets[built.net].rule)
        hops: dict[int, int] = {}
        for pin, layer in sorted(excess, key=lambda key: key[0][0] in position):
            above = [level.layer for level in stack.levels if level.layer > layer]
            node = route.pins[pin]
            nearest = min(built.repeaters, key=lambda r: abs(r.x - route.x[node]) + abs(r.y - route.y[node]))
            culprit = wanted[position.get(pin[0], position[nearest.wanted.name])]
            refusal = Refusal(culprit.node, f"a gate would break the antenna rule: on {layers[layer].name}")
            if pin[0] not in position or not above:
                return refusal, {}
            hops[position[pin[0]]] = max(above[0], hops.get(position[pin[0]], 0))
        return refusal, hops


def _is_split_cleanly(own: NetShapes, rows: s.Longs, repeaters: int) -> bool:
    """By the metal alone: no two pieces touch, and each repeater has added exactly one conductor."""
    leader = islands(rows, True)
    if (rows[leader, s.OWNER] != rows[:, s.OWNER]).any():
        return False
    conductors = len(np.unique(leader)) - repeaters
    return conductors == 1 or conductors == len(np.unique(islands(own.original, True)))
