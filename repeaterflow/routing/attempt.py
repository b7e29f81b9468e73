"""One try at cutting the wire and routing a seated repeater's two stubs."""

from dataclasses import dataclass
from typing import NamedTuple

from repeaterflow import effort
from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import Fault
from repeaterflow.routing import stubs
from repeaterflow.routing.chain import Chain, Gap
from repeaterflow.routing.maze.grid import Grid, Scratch, Search
from repeaterflow.routing.net_shapes import NetShapes
from repeaterflow.routing.seating import SeatChoice
from repeaterflow.routing.stub_rc import StubValues
from repeaterflow.routing.stubs import Goal
from repeaterflow.routing.window import Window

SEARCH_OVERHEAD = 1500  # setting a search up takes about as long as this many of its steps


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
    is_input: bool
    is_first: bool
    search: Search


@dataclass
class Attempt:
    cut: Cut
    choice: SeatChoice
    grid: Grid
    window: Window
    values: StubValues
    scratch: Scratch
    place: int  # of the gap, along the chain
    gap_length: int
    keep: int  # as for Chain.open
    input_first: bool = True
    pins: tuple[int, int] = (0, 0)

    def run_in_either_order(self) -> Fault | NoWay | None:
        """The first stub may shut the second in, and the gap may leave one of them no wire that it can reach."""
        setback = self._run()
        if isinstance(setback, NoWay) and not setback.is_first:
            self.input_first = setback.is_input
            setback = self._run()
        is_cut_off = isinstance(setback, NoWay) and setback.is_first and setback.search.met_own_net
        return self._run() if is_cut_off and self._move_gap_for(self.input_first) else setback

    def _run(self) -> Fault | NoWay | None:
        """None on success. Otherwise the tree is left as it was."""
        tree = self.cut.shapes.tree
        mark = tree.mark()
        gap = self._open(self.place)
        setback = (
            self._stub(gap, self.input_first) or self._stub(gap, not self.input_first) or self.window.first_fault()
        )
        if setback:
            tree.roll_back(mark)
        return setback

    def _move_gap_for(self, is_input: bool) -> bool:
        """Moves the gap to just beyond where one stub can meet the chain, when it has all of that to end on."""
        chain, sign, tree = self.cut.chain, 1 if is_input else -1, self.cut.shapes.tree
        inner = s.grown(self.grid.box, -self.gap_length - self.grid.stack.pitch)  # leaves wire for the other stub
        far, mark = chain.furthest_in(inner, self.place, self.gap_length * sign), tree.mark()
        found, _ = self._search(self._open(far), is_input, near_gap=False)
        tree.roll_back(mark)
        if not found.corners:
            return False
        z, x, y, _ = found.corners[-1]
        place = chain.place_of(self.grid.stack.levels[z].layer, x, y)
        half = (self.gap_length // 2 // chain.grid + 1) * chain.grid
        self.place = far if place is None else place + sign * (half + self.keep)
        return True

    def _open(self, place: int) -> Gap:
        cut, tree = self.cut, self.cut.shapes.tree
        gap = cut.chain.open(place, self.gap_length, self.keep, cut.piece)
        self.pins = self.choice.add_pins(tree, tree.piece[gap.upper_end], cut.piece)
        return gap

    def _stub(self, gap: Gap, is_input: bool) -> Fault | NoWay | None:
        own, pin = self.cut.shapes, self.pins[not is_input]
        found, goals = self._search(gap, is_input)
        if not found.corners:
            return NoWay(is_input, is_input == self.input_first, found)
        tree = own.tree
        source = Goal(pin, False, tree.layer[pin], self.choice.seat.box, (0, 0), 0)
        stubs.join(tree, self.grid.stack, self.values, own.net, source, found.corners, goals[found.goal], is_input)
        tree.prune(gap.upper_end if is_input else gap.lower_end)
        return self.window.mend_areas(tree.piece[pin])

    def _search(self, gap: Gap, is_input: bool, near_gap: bool = True) -> tuple[Search, list[Goal]]:
        cut, stack, own = self.cut, self.grid.stack, self.cut.shapes
        tree, pin = own.tree, self.pins[not is_input]
        end, chain_end = (gap.upper_end, cut.chain.nodes[0]) if is_input else (gap.lower_end, cut.chain.nodes[-1])
        goals, passed = stubs.goals_from(tree, end, self.grid.box, cut.closed)
        if chain_end in passed and (old_pin := tree.pin[chain_end]):
            way = abs(tree.x[end] - tree.x[chain_end]) + abs(tree.y[end] - tree.y[chain_end])
            goals += stubs.pin_goals(chain_end, own.pins[old_pin], way)
        repeater = self.choice.repeater
        sources = stubs.pin_goals(
            pin, own.pins[repeater.name, repeater.input_pin if is_input else repeater.output_pin], 0
        )
        goals, sources = stubs.on_grid(self.grid, goals), stubs.on_grid(self.grid, sources)
        cut.work += SEARCH_OVERHEAD
        if not goals or not sources:
            return Search([], -1), goals
        priced = goals if near_gap else [goal._replace(costs=(0, 0)) for goal in goals]
        terminals, owner = stubs.terminals(stack, priced, sources), s.piece_owner(tree.piece[pin])
        shapes = stubs.clutter(tree, self.window.rows(), self.window.around, passed | {pin}, cut.closed)
        hop = stack.level_of.get(cut.hop_layer, 0) if is_input else 0
        found = self.grid.route(self.scratch, shapes, owner, terminals, hop, effort.REPEATER_STEPS)
        cut.work += found.work
        return found, goals
