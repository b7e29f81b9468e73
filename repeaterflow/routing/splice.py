"""Joins a seated repeater into its net, trying again around whatever goes wrong."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import Fault
from repeaterflow.drc.clash import FAULT_NAMES
from repeaterflow.model.technology import Rect
from repeaterflow.routing.attempt import WORK_LIMIT, Attempt, Cut, NoWay
from repeaterflow.routing.maze.grid import FLOOD, Grid, Scratch
from repeaterflow.routing.obstacles import Obstacles
from repeaterflow.routing.pin_access import Access
from repeaterflow.routing.seating import SeatChoice
from repeaterflow.routing.stack import Stack
from repeaterflow.routing.stub_rc import StubValues
from repeaterflow.routing.window import Window

ROOM_PITCHES = (7, 18)  # around the cell and the cut, for detours: at first, and where that proves too little
TRIES = 6  # for one cell on one seat, in one window
NO_WAY = "no way for a stub"
NO_SITE = "no free site near the wire"


@dataclass
class Splice:
    placing: SeatChoice
    input_node: int
    output_node: int
    box: Rect  # all that changed lies in here


class Splicer:
    def __init__(self, obstacles: Obstacles, values: StubValues) -> None:
        self.obstacles, self.values = obstacles, values
        self.design = obstacles.design
        self.stack = cache(lambda rule: Stack(self.design, rule))
        self._scratch = Scratch()

    @cached_property
    def access(self) -> Access:
        return Access(self.obstacles, self.stack(-1))

    def splice(self, cut: Cut, placings: Iterator[SeatChoice]) -> Splice | str:
        """Wires the first of `placings` that can be; or else leaves the tree as it was and says what was in the way."""
        why, roomy = NO_SITE, False
        hopeless: list[NoWay] = []
        for placing in placings:
            if any(_starts_in(placing, no_way) for no_way in hopeless):
                cut.missed.update(placing.seat.span)
                continue
            while True:
                attempt = self._prepare(cut, placing, roomy)
                setback = self._persist(attempt, roomy)
                if setback is None:
                    cut.own.note_repeater(attempt.window.rows(), placing.other_rows())
                    return Splice(placing, *attempt.pins, attempt.window.box)
                why = _reason(setback)
                if isinstance(setback, Fault):
                    break
                if setback.is_first and setback.search.work >= FLOOD and attempt.is_walled_in(setback.is_input):
                    return why
                if roomy or not setback.search.could_go_on:
                    hopeless += [setback] if setback.is_first else []
                    break
                roomy = True
            cut.missed.update(placing.seat.span)
            if cut.work > WORK_LIMIT:
                break
        return why

    def _persist(self, attempt: Attempt, roomy: bool) -> Fault | NoWay | None:
        swapped = widened = False
        moved: set[bool] = set()
        for _ in range(TRIES):
            setback = attempt.run()
            if setback is None:
                break
            if isinstance(setback, Fault):
                if attempt.ban_near(setback):
                    continue
                if widened:
                    break
                widened, attempt.gap_length, attempt.keep = True, 3 * attempt.gap_length, 0
            elif not (setback.is_first or swapped):
                swapped, attempt.input_first = True, setback.is_input  # the first stub may have shut the second in
            elif not setback.is_first and (moved or not roomy):
                break  # each stub shuts the other in, which more room mends far more often than another gap does
            elif (
                setback.search.met_own_net and setback.is_input not in moved and attempt.move_gap_for(setback.is_input)
            ):
                moved.add(setback.is_input)
            else:
                break
        return setback

    def _prepare(self, cut: Cut, placing: SeatChoice, roomy: bool) -> Attempt:
        own, design = cut.own, self.design
        tree, stack, grid = own.tree, self.stack(own.rule), cut.chain.grid
        layer, x, y = cut.chain.point(placing.place)
        rules = design.tech.layers[layer]
        pitch = max(stack.pitch, rules.width + rules.spacing)
        room = ROOM_PITCHES[roomy] * stack.pitch + (pitch - stack.pitch) * 4 + bool(cut.hop_layer) * 4 * pitch
        wide, inner = s.grown(s.bounds([placing.seat.box, (x, y, x, y)]), room), s.grown(design.die, -stack.pitch)
        box = max(wide[0], inner[0]), max(wide[1], inner[1]), min(wide[2], inner[2]), min(wide[3], inner[3])

        checked = s.grown(wide, 4 * pitch)
        seen = s.grown(checked, self.obstacles.reach(stack.levels[-1].layer))
        nodes = own.near(seen)
        fillers = cut.fillers + self.obstacles.sites.fillers_under(placing.seat)
        around = self.obstacles.around(seen, own.net, own.hidden_pins(nodes), fillers)
        cells = np.concatenate([own.cells, placing.other_rows()])
        pieces = tree.piece[cut.chain.nodes[0]], cut.piece
        window = Window(own, self.obstacles.rules, checked, nodes, around, cells[s.touching(cells, seen)], pieces)

        end_space = max([rules.spacing, *(rule.end_to_end for rule in rules.end_of_line)])
        gap_length, keep = (-(-length // grid) * grid for length in (end_space + 2 * rules.width, rules.width // 2))
        # The gap takes the vias in it along, so its ends may lie well above the place itself.
        wanted, highest = placing.wanted, max(cut.chain.top_layer(placing.place, gap_length + keep), cut.hop_layer)
        for name in (wanted.input_pin, wanted.output_pin):
            own.pins[wanted.name, name] = placing.pin_shapes(name)
            highest = max([highest, *(shape[0] for shape in own.pins[wanted.name, name])])
        top = max(sum(level.layer <= highest for level in stack.levels), 2) + 2 * roomy
        maze_grid = Grid(stack, self.obstacles.rules, box, top, self._off_track_points(cut, placing, nodes, box))
        return Attempt(cut, placing, maze_grid, window, self.values, self._scratch, placing.place, gap_length, keep)

    def _off_track_points(
        self, cut: Cut, placing: SeatChoice, nodes: list[int], box: Rect
    ) -> set[tuple[int, int, int]]:
        """The old wire's corners, each on its level, and the pins' middles on the level above them.

        All are on the manufacturing grid, which a pin's node need not be: it only stands for the pin.
        """
        own, grid, wanted = cut.own, cut.chain.grid, placing.wanted
        tree, level_of = own.tree, self.stack(own.rule).level_of
        corners = [cut.chain.point(placing.place)]
        corners += [(tree.layer[node], tree.x[node], tree.y[node]) for node in nodes if node not in cut.closed]
        points = {(level_of.get(layer, 0), x, y) for layer, x, y in corners}
        points.update((1, x, y) for x, y in placing.via_points)
        pins = [(wanted.name, wanted.input_pin), (wanted.name, wanted.output_pin)]
        pins += [pin for node in (cut.chain.nodes[0], cut.chain.nodes[-1]) if (pin := tree.pin[node])]
        for layer, x1, y1, x2, y2 in (shape for pin in pins for shape in own.pins[pin]):
            if layer in level_of and x1 <= box[2] and x2 >= box[0] and y1 <= box[3] and y2 >= box[1]:
                points.add((level_of[layer] + 1, (x1 + x2) // 2, (y1 + y2) // 2))
        return {(z, x // grid * grid, y // grid * grid) for z, x, y in points}


def _starts_in(placing: SeatChoice, no_way: NoWay) -> bool:
    """Whether the pin lies under the region that a search for it from another seat flooded in vain."""
    x, y = no_way.search.flooded.T
    shapes = placing.pin_shapes(placing.wanted.input_pin if no_way.is_input else placing.wanted.output_pin)
    return any(((x1 <= x) & (x <= x2) & (y1 <= y) & (y <= y2)).any() for _, x1, y1, x2, y2 in shapes)


def _reason(setback: Fault | NoWay) -> str:
    return f"a stub would break a rule: {FAULT_NAMES[setback.rule]}" if isinstance(setback, Fault) else NO_WAY
