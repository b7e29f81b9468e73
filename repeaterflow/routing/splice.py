"""Joins a seated repeater into its net, on the first of its seats where that can be done."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from repeaterflow import effort
from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import Fault
from repeaterflow.drc.clash import FAULT_NAMES
from repeaterflow.model.technology import Rect
from repeaterflow.routing.attempt import Attempt, Cut, NoWay
from repeaterflow.routing.maze.grid import Grid, Scratch
from repeaterflow.routing.obstacles import Obstacles
from repeaterflow.routing.pin_access import Access
from repeaterflow.routing.seating import SeatChoice
from repeaterflow.routing.stack import Stack
from repeaterflow.routing.stub_rc import StubValues
from repeaterflow.routing.window import Window

NO_WAY = "no way for a stub"
NO_SITE = "no free site near the wire"


@dataclass
class Splice:
    choice: SeatChoice
    box: Rect  # all that changed lies in here


class Router:
    def __init__(self, obstacles: Obstacles, values: StubValues) -> None:
        self.obstacles, self.values = obstacles, values
        self.design = obstacles.design
        self.stack = cache(lambda rule: Stack(self.design, rule))
        self.scratch, macros = Scratch(), self.design.tech.macros
        self._cell_rows = cache(
            lambda master, orient, pins: s.as_array(s.cell_rows(macros[master], 0, 0, orient, pins))
        )

    @cached_property
    def access(self) -> Access:
        return Access(self.obstacles, self.stack(-1))

    def splice(self, cut: Cut, choices: Iterator[SeatChoice]) -> Splice | str:
        """Wires the first of `choices` that can be; or else leaves the tree as it was and says what was in the way."""
        why, roomy = "", False
        hopeless: list[NoWay] = []
        for choice in choices:
            if any(_starts_in(choice, no_way) for no_way in hopeless):
                continue
            while True:
                attempt = self._prepare(cut, choice, roomy)
                setback = attempt.run_in_either_order()
                if setback is None:
                    cut.shapes.note_repeater(attempt.window.rows(), self._other_rows(choice))
                    return Splice(choice, attempt.window.box)
                if roomy or isinstance(setback, Fault) or not setback.search.could_go_on:
                    break
                roomy = True
            why = why or _reason(setback)
            hopeless += [setback] if isinstance(setback, NoWay) and setback.is_first else []
            if cut.work > effort.REPEATER_STEPS:
                break
        return why or NO_SITE

    def gap_at(self, layer: int) -> tuple[int, int]:
        """The length of a cut in a wire on the layer, and that of the wire which stays at a via."""
        rules, grid = self.design.tech.layers[layer], max(self.design.tech.grid, 1)
        end_space = max([rules.spacing, *(rule.end_to_end for rule in rules.end_of_line)])
        length, keep = (-(-each // grid) * grid for each in (end_space + 2 * rules.width, rules.width // 2))
        return length, keep

    def _other_rows(self, choice: SeatChoice) -> s.Longs:
        """The cell's shapes that are on neither of its two nets."""
        one = choice.repeater
        rows = self._cell_rows(one.master, choice.orient, (one.input_pin, one.output_pin)).copy()
        rows[:, s.X1 : s.Y2 + 1] += choice.seat.box[:2] * 2
        return rows

    def _prepare(self, cut: Cut, choice: SeatChoice, roomy: bool) -> Attempt:
        own, design = cut.shapes, self.design
        tree, stack = own.tree, self.stack(own.rule)
        layer, x, y = cut.chain.point(choice.place)
        rules = design.tech.layers[layer]
        pitch = max(stack.pitch, rules.width + rules.spacing)
        room = effort.ROOM_PITCHES[roomy] * stack.pitch + (pitch - stack.pitch) * 4 + bool(cut.hop_layer) * 4 * pitch
        wide = s.grown(s.bounds([choice.seat.box, (x, y, x, y)]), room)
        box = s.common(wide, s.grown(design.die, -stack.pitch))

        checked = s.grown(wide, 4 * pitch)
        seen = s.grown(checked, self.obstacles.reach(stack.levels[-1].layer))
        nodes = own.near(seen)
        fillers = cut.fillers + self.obstacles.sites.fillers_under(choice.seat)
        around = self.obstacles.around(seen, own.net, own.pins_at(nodes), fillers)
        cells = np.concatenate([own.cells, self._other_rows(choice)])
        uncut, upper = own.rows(nodes), s.piece_owner(tree.piece[cut.chain.nodes[0]])
        uncut[uncut[:, s.OWNER] == s.piece_owner(cut.piece), s.OWNER] = upper
        # Unlike the rest that is around, the net's own repeaters excuse no fault as old.
        with_cells = np.concatenate([cells[s.touching(cells, seen)], around])
        window = Window(own, self.obstacles.rules, checked, nodes, with_cells, lambda: (uncut, around))

        gap_length, keep = self.gap_at(layer)
        # The gap takes the vias in it along, so its ends may lie well above the place itself.
        repeater, highest = choice.repeater, max(cut.chain.top_layer(choice.place, gap_length + keep), cut.hop_layer)
        for name in (repeater.input_pin, repeater.output_pin):
            own.pins[repeater.name, name] = choice.pin_shapes(name)
            highest = max([highest, *(shape[0] for shape in own.pins[repeater.name, name])])
        top = max(sum(level.layer <= highest for level in stack.levels), 2) + 2 * roomy
        maze_grid = Grid(stack, self.obstacles.rules, box, top, self._off_track_points(cut, choice, nodes, box))
        return Attempt(cut, choice, maze_grid, window, self.values, self.scratch, choice.place, gap_length, keep)

    def _off_track_points(self, cut: Cut, choice: SeatChoice, nodes: list[int], box: Rect) -> set[tuple[int, int, int]]:
        """The old wire's corners, each on its level, and the pins' middles on the level above them.

        All are on the manufacturing grid, which a pin's node need not be: it only stands for the pin.
        """
        own, grid, repeater = cut.shapes, cut.chain.grid, choice.repeater
        tree, level_of = own.tree, self.stack(own.rule).level_of
        corners = [cut.chain.point(choice.place)]
        corners += [(tree.layer[node], tree.x[node], tree.y[node]) for node in nodes if node not in cut.closed]
        points = {(level_of.get(layer, 0), x, y) for layer, x, y in corners}
        points.update((1, x, y) for x, y in choice.via_points)
        pins = [(repeater.name, repeater.input_pin), (repeater.name, repeater.output_pin)]
        pins += [pin for node in (cut.chain.nodes[0], cut.chain.nodes[-1]) if (pin := tree.pin[node])]
        for layer, x1, y1, x2, y2 in (shape for pin in pins for shape in own.pins[pin]):
            if layer in level_of and x1 <= box[2] and x2 >= box[0] and y1 <= box[3] and y2 >= box[1]:
                points.add((level_of[layer] + 1, (x1 + x2) // 2, (y1 + y2) // 2))
        return {(z, x // grid * grid, y // grid * grid) for z, x, y in points}


def _starts_in(choice: SeatChoice, no_way: NoWay) -> bool:
    """Whether the pin lies under the region that a search for it from another seat flooded in vain."""
    x, y = no_way.search.flooded.T
    shapes = choice.pin_shapes(choice.repeater.input_pin if no_way.is_input else choice.repeater.output_pin)
    return any(((x1 <= x) & (x <= x2) & (y1 <= y) & (y <= y2)).any() for _, x1, y1, x2, y2 in shapes)


def _reason(setback: Fault | NoWay) -> str:
    return f"a stub would break a rule: {FAULT_NAMES[setback.rule]}" if isinstance(setback, Fault) else NO_WAY
