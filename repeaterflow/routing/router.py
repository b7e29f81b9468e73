"""What all stubs are routed with: the obstacles, the layers, and the search from one part of a net to another."""

from functools import cache, cached_property
from typing import NamedTuple

from repeaterflow import effort
from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import Fault
from repeaterflow.drc.clash import FAULT_NAMES
from repeaterflow.drc.shapes import Longs
from repeaterflow.routing import stubs
from repeaterflow.routing.maze.grid import Grid, Scratch, Search
from repeaterflow.routing.obstacles import Obstacles
from repeaterflow.routing.pin_access import Access
from repeaterflow.routing.stack import Stack
from repeaterflow.routing.stub_rc import StubValues
from repeaterflow.routing.stubs import Goal

NO_WAY = "no way for a stub"
SEARCH_OVERHEAD = 1500  # setting a search up takes about as long as this many of its steps


class GapSize(NamedTuple):
    length: int  # of a cut in a wire
    keep: int  # the wire that stays at a via


def broken_rule(fault: Fault) -> str:
    return f"a stub would break a rule: {FAULT_NAMES[fault.rule]}"


class Router:
    def __init__(self, obstacles: Obstacles, values: StubValues) -> None:
        self.obstacles = obstacles
        self.values = values
        self.design = obstacles.design
        self.stack = cache(lambda rule: Stack(self.design, rule))  # by non-default rule, or -1
        self._scratch = Scratch()
        self._cell_rows = cache(
            lambda master, orient, pins: s.as_array(s.cell_rows(self.design.tech.macros[master], 0, 0, orient, pins))
        )

    @cached_property
    def access(self) -> Access:
        return Access(self.obstacles, self.stack(-1))

    def search(
        self, grid: Grid, shapes: Longs, piece: int, sources: list[Goal], goals: list[Goal], hop_layer: int = 0
    ) -> Search:
        """The cheapest way for a stub of `piece`, past the `shapes` of `stubs.in_the_way`.

        With a `hop_layer`, the stub rises to that layer before it touches its piece.
        """
        if not sources or not goals:
            return Search([], -1, SEARCH_OVERHEAD)
        terminals = stubs.terminals(grid.stack, goals, sources)
        hop_level = grid.stack.level_of.get(hop_layer, 0)
        found = grid.route(self._scratch, shapes, s.piece_owner(piece), terminals, hop_level, effort.REPEATER_STEPS)
        return found._replace(work=found.work + SEARCH_OVERHEAD)

    def gap_at(self, layer: int) -> GapSize:
        """For a cut in a wire on the layer: both new ends keep their end-of-line spacing."""
        rules = self.design.tech.layers[layer]
        grid = max(self.design.tech.grid, 1)
        end_space = max([rules.spacing, *(rule.end_to_end for rule in rules.end_of_line)])
        return GapSize(_rounded_up(end_space + 2 * rules.width, grid), _rounded_up(rules.width // 2, grid))

    def cell_rows(self, master: str, x: int, y: int, orient: int, without_pins: tuple[str, ...]) -> Longs:
        rows: Longs = self._cell_rows(master, orient, without_pins).copy()
        rows[:, s.X1 : s.Y2 + 1] += (x, y, x, y)
        return rows


def _rounded_up(length: int, grid: int) -> int:
    return -(-length // grid) * grid
