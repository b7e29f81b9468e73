"""Joins a repeater into its net, on the first of its seats where that can be done. No other metal moves.

For each seat, a window is drawn round the cell and the nearest point of the wire, and `Attempt` routes the two stubs in
it. A search that ran out of room is made again in a larger window with more layers. One that was shut in rules out all
later seats whose pin lies in the same pocket. `effort.REPEATER_STEPS` bounds the work for all the seats together.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from repeaterflow import effort
from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import Fault
from repeaterflow.model.technology import Rect
from repeaterflow.routing import stubs
from repeaterflow.routing.attempt import Attempt, Cut, NoWay
from repeaterflow.routing.maze.grid import Grid, GridPoint
from repeaterflow.routing.router import NO_WAY, Router, broken_rule
from repeaterflow.routing.seating import SeatChoice
from repeaterflow.routing.window import CHECKED_PITCHES, Window

NO_SITE = "no free site near the wire"
DETOUR_PITCHES = 4  # more room, on a layer of coarse pitch and for a hop
SHUT_IN_WIRES = 2  # tries that find no way off the old wire, after which no other seat is likely to


@dataclass
class Splice:
    choice: SeatChoice
    box: Rect  # all that changed lies in here


def splice(router: Router, cut: Cut, choices: Iterator[SeatChoice]) -> Splice | str:
    """Wires the first of `choices` that can be; or else leaves the tree as it was and says what was in the way."""
    reason = ""
    is_roomy = False
    shut_in: list[NoWay] = []
    for choice in choices:
        if any(_starts_in(choice, no_way) for no_way in shut_in):
            continue
        attempt = _attempt(router, cut, choice, is_roomy)
        failure = attempt.run(has_more_room=not is_roomy)
        if isinstance(failure, NoWay) and failure.search.could_go_on and not is_roomy:
            is_roomy = True
            attempt = _attempt(router, cut, choice, is_roomy)
            failure = attempt.run()
        if failure is None:
            cut.shapes.note_repeater(attempt.window.rows(), _other_rows(router, choice))
            return Splice(choice, attempt.window.box)
        reason = reason or (broken_rule(failure) if isinstance(failure, Fault) else NO_WAY)
        if isinstance(failure, NoWay) and failure.is_first:
            shut_in.append(failure)
        shut_in_wires = [each for each in shut_in if each.search.goal_is_shut_in and not each.search.could_go_on]
        if cut.work > effort.REPEATER_STEPS or len(shut_in_wires) >= SHUT_IN_WIRES:
            break
    return reason or NO_SITE


def _attempt(router: Router, cut: Cut, choice: SeatChoice, is_roomy: bool) -> Attempt:
    shapes = cut.shapes
    stack = router.stack(shapes.rule)
    layer, x, y = cut.chain.point(choice.place)
    rules = router.design.tech.layers[layer]
    pitch = max(stack.pitch, rules.width + rules.spacing)
    room = (effort.WIDE_ROOM_PITCHES if is_roomy else effort.ROOM_PITCHES) * stack.pitch
    room += DETOUR_PITCHES * (pitch - stack.pitch)
    if cut.hop_layer:
        room += DETOUR_PITCHES * pitch
    box = s.grown(s.bounds([choice.seat.box, (x, y, x, y)]), room)
    checked = s.grown(box, CHECKED_PITCHES * pitch)

    gap = router.gap_at(layer)
    # The gap takes the vias in it along, so its ends may lie well above the place itself.
    highest = max(cut.chain.top_layer(choice.place, gap.length + gap.keep), cut.hop_layer)
    for pin in choice.pins:
        shapes.pins[pin] = choice.pin_shapes(pin[1])
        highest = max([highest, *(shape[0] for shape in shapes.pins[pin])])
    top_level = stack.top_level(highest, is_roomy)
    window = _window(router, cut, choice, checked, stack.levels[: top_level + 1][-1].layer)
    box = s.common(box, s.grown(router.design.die, -stack.pitch))
    points = _off_track_points(router, cut, choice, window.nodes, box)
    grid = Grid(stack, router.obstacles.rules, box, top_level, points)
    return Attempt(router, cut, choice, grid, window, gap, choice.place)


def _window(router: Router, cut: Cut, choice: SeatChoice, box: Rect, top_layer: int) -> Window:
    """It leaves out the layers above both `top_layer`, which stubs may rise to, and the net's own metal."""
    obstacles = router.obstacles
    shapes = cut.shapes
    nodes = shapes.near(obstacles.seen_from(box))
    uncut = shapes.rows(nodes)
    cells = np.concatenate([shapes.cells, _other_rows(router, choice)])
    top_layer = max(top_layer, int(uncut[:, s.LAYER].max(initial=0)), int(cells[:, s.LAYER].max(initial=0)))
    seen = s.grown(box, obstacles.reach(top_layer))
    fillers = cut.fillers + obstacles.sites.fillers_under(choice.seat)
    around = obstacles.around(seen, shapes.net, shapes.pins_at(nodes), fillers, top=top_layer)
    upper_piece = shapes.tree.piece[cut.chain.nodes[0]]
    uncut[uncut[:, s.OWNER] == s.piece_owner(cut.piece), s.OWNER] = s.piece_owner(upper_piece)
    # Unlike the rest that is around, the net's own repeaters excuse no fault as old.
    with_cells = np.concatenate([cells[s.touching(cells, seen)], around])
    return Window(shapes, obstacles.rules, box, nodes, with_cells, lambda: (uncut, around))


def _other_rows(router: Router, choice: SeatChoice) -> s.Longs:
    """The cell's shapes that are on neither of its two nets."""
    repeater = choice.repeater
    pins = repeater.input_pin, repeater.output_pin
    return router.cell_rows(repeater.master, *choice.seat.box[:2], choice.orient, pins)


def _off_track_points(router: Router, cut: Cut, choice: SeatChoice, nodes: list[int], box: Rect) -> set[GridPoint]:
    tree = cut.shapes.tree
    corners = [cut.chain.point(choice.place)]
    corners += [(tree.layer[node], tree.x[node], tree.y[node]) for node in nodes if node not in cut.closed]
    pins = [*choice.pins, *filter(None, (tree.pin[cut.chain.nodes[0]], tree.pin[cut.chain.nodes[-1]]))]
    pin_shapes = [shape for pin in pins for shape in cut.shapes.pins[pin] if s.meet(shape[1:], box)]
    return stubs.off_track_points(router.stack(cut.shapes.rule), corners, pin_shapes, choice.via_points)


def _starts_in(choice: SeatChoice, no_way: NoWay) -> bool:
    """Whether the pin lies under the region that a search for it from another seat flooded in vain."""
    x, y = no_way.search.flooded.T
    shapes = choice.pin_shapes(choice.repeater.input_pin if no_way.is_input else choice.repeater.output_pin)
    return any(((x1 <= x) & (x <= x2) & (y1 <= y) & (y <= y2)).any() for _, x1, y1, x2, y2 in shapes)
