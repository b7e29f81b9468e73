"""One try at cutting the wire and routing a seated repeater's two stubs."""

from dataclasses import dataclass
from typing import NamedTuple

from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import Fault
from repeaterflow.routing import stubs
from repeaterflow.routing.chain import Chain, Gap
from repeaterflow.routing.maze.grid import Grid, Search
from repeaterflow.routing.net_shapes import NetShapes
from repeaterflow.routing.router import GapSize, Router
from repeaterflow.routing.seating import SeatChoice
from repeaterflow.routing.stubs import Goal
from repeaterflow.routing.window import Window


@dataclass
class Cut:
    """What is the same for every attempt at one repeater."""

    shapes: NetShapes
    chain: Chain
    piece: int  # the new one, which the repeater drives
    closed: set[int]  # nodes whose edges are kept for later repeaters to cut
    hop_layer: int  # the input stub must rise to this layer, or 0
    fillers: list[int]  # those that the net's earlier repeaters displace
    work: int = 0  # in the router's steps: a limit in seconds would make results differ from run to run


class NoWay(NamedTuple):
    """A stub that found none."""

    is_input: bool
    is_first: bool  # then the other stub cannot be to blame
    search: Search


@dataclass
class Attempt:
    router: Router
    cut: Cut
    choice: SeatChoice
    grid: Grid
    window: Window
    gap_size: GapSize
    place: int  # of the gap, along the chain
    input_first: bool = True
    input_node: int = 0  # of the repeater's pins, while the gap is open
    output_node: int = 0

    def run(self, *, has_more_room: bool = False) -> Fault | NoWay | None:
        """None on success. Otherwise the tree is left as it was.

        With `has_more_room` it gives up as soon as a larger window could help, which is the better next try.
        """
        failure = self._both_stubs()
        if has_more_room and isinstance(failure, NoWay) and failure.search.could_go_on:
            return failure
        if isinstance(failure, NoWay) and not failure.is_first:
            # The first stub may have shut the second in.
            self.input_first = failure.is_input
            failure = self._both_stubs()
        # The gap may have left a stub no wire that it can reach.
        is_cut_off = isinstance(failure, NoWay) and failure.is_first and failure.search.met_same_net
        if is_cut_off and self._move_gap_for(self.input_first):
            failure = self._both_stubs()
        return failure

    def _both_stubs(self) -> Fault | NoWay | None:
        tree = self.cut.shapes.tree
        mark = tree.mark()
        gap = self._open(self.place)
        failure = self._stub(gap, self.input_first) or self._stub(gap, not self.input_first)
        failure = failure or self.window.first_fault()
        if failure:
            tree.roll_back(mark)
        return failure

    def _move_gap_for(self, is_input: bool) -> bool:
        """Moves the gap to just beyond where one stub can meet the chain, when it has all of that to end on."""
        chain = self.cut.chain
        length, keep = self.gap_size
        way = 1 if is_input else -1
        inner = s.grown(self.grid.box, -length - self.grid.stack.pitch)  # leaves wire for the other stub
        furthest = chain.furthest_in(inner, self.place, length * way)
        mark = chain.tree.mark()
        found, _ = self._search(self._open(furthest), is_input, near_gap=False)
        chain.tree.roll_back(mark)
        if not found.corners:
            return False
        end = found.corners[-1]
        meeting = chain.place_of(self.grid.stack.levels[end.level].layer, end.x, end.y)
        half = (length // 2 // chain.grid + 1) * chain.grid
        self.place = furthest if meeting is None else meeting + way * (half + keep)
        return True

    def _open(self, place: int) -> Gap:
        cut = self.cut
        tree = cut.shapes.tree
        gap = cut.chain.open(place, self.gap_size.length, self.gap_size.keep, cut.piece)
        self.input_node, self.output_node = self.choice.add_pins(tree, tree.piece[gap.upper_end], cut.piece)
        return gap

    def _stub(self, gap: Gap, is_input: bool) -> Fault | NoWay | None:
        found, goals = self._search(gap, is_input)
        if not found.corners:
            return NoWay(is_input, is_input == self.input_first, found)
        shapes = self.cut.shapes
        tree = shapes.tree
        pin = self.input_node if is_input else self.output_node
        source = Goal(pin, False, tree.layer[pin], self.choice.seat.box, (0, 0), 0)
        goal = goals[found.goal]
        stubs.join(tree, self.grid.stack, self.router.values, shapes.net, source, found.corners, goal, is_input)
        tree.prune(gap.upper_end if is_input else gap.lower_end)
        return self.window.mend_areas(tree.piece[pin])

    def _search(self, gap: Gap, is_input: bool, near_gap: bool = True) -> tuple[Search, list[Goal]]:
        """From a pin of the repeater to its side of the gap. With `near_gap`, wire that would be lost costs."""
        cut = self.cut
        shapes = cut.shapes
        tree = shapes.tree
        if is_input:
            pin, end, chain_end = self.input_node, gap.upper_end, cut.chain.nodes[0]
        else:
            pin, end, chain_end = self.output_node, gap.lower_end, cut.chain.nodes[-1]
        goals, passed = stubs.goals_from(tree, end, self.grid.box, cut.closed)
        if chain_end in passed and (old_pin := tree.pin[chain_end]):
            distance = abs(tree.x[end] - tree.x[chain_end]) + abs(tree.y[end] - tree.y[chain_end])
            goals += stubs.pin_goals(chain_end, shapes.pins[old_pin], distance)
        goals = stubs.on_grid(self.grid, goals)
        if not near_gap:
            goals = [goal._replace(costs=(0, 0)) for goal in goals]
        pin_shapes = shapes.pins[self.choice.pins[0 if is_input else 1]]
        sources = stubs.on_grid(self.grid, stubs.pin_goals(pin, pin_shapes, 0))
        in_the_way = stubs.in_the_way(tree, self.window.rows(), self.window.around, passed | {pin}, cut.closed)
        hop_layer = cut.hop_layer if is_input else 0
        found = self.router.search(self.grid, in_the_way, tree.piece[pin], sources, goals, hop_layer)
        cut.work += found.work
        return found, goals
