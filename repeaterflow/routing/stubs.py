"""Where a stub may meet its piece of the net, and how it becomes part of the tree."""

from typing import NamedTuple

from repeaterflow.drc.clash import EDGES
from repeaterflow.model.design import VIA_AT, WIRE, N
from repeaterflow.model.technology import Rect, Shape
from repeaterflow.routing.maze.grid import Corner, Terminal
from repeaterflow.routing.stack import Stack
from repeaterflow.routing.stub_rc import StubValues
from repeaterflow.routing.tree import LINK, Edge, Tree


class Goal(NamedTuple):
    node: int
    along_edge: bool  # anywhere on the wire above the node, or else at the node
    layer: int
    box: Rect
    costs: tuple[int, int]
    open_end: int


def goals_from(tree: Tree, end: int, box: Rect, closed: set[int]) -> tuple[list[Goal], set[int]]:
    """The places within `box` to which the cut `end` leads, each at the cost of the way there, and all nodes passed.

    The edges of the nodes in `closed` are not crossed. Pins are the caller's business.
    """
    goals = []
    way = {end: 0}
    reached, limit = [end], box[2] - box[0] + box[3] - box[1]
    for node in reached:
        x, y = tree.x[node], tree.y[node]
        if tree.pin[node] is None:
            goals.append(Goal(node, False, tree.layer[node], (x, y, x, y), (way[node], way[node]), 0))
        if way[node] > limit or not (box[0] <= x <= box[2] and box[1] <= y <= box[3]):
            continue
        for other in (tree.parent[node], *tree.children[node]):
            lower = node if other == tree.parent[node] else other
            if other < 0 or other in way or lower in closed or tree.piece[other] != tree.piece[end]:
                continue
            way[other] = way[node] + tree.edge[lower].length
            reached.append(other)
            to_x, to_y = tree.x[other], tree.y[other]
            if way[other] > way[node]:
                rising = x + y < to_x + to_y
                line = (x, y, to_x, to_y) if rising else (to_x, to_y, x, y)
                costs = (way[node], way[other]) if rising else (way[other], way[node])
                goals.append(Goal(lower, True, tree.layer[lower], line, costs, EDGES[(x == to_x) + 2 * (not rising)]))
    # Wires first: at their ends they say more than a point does.
    return sorted(goals, key=lambda goal: not goal.along_edge), set(reached)


def pin_goals(node: int, shapes: list[Shape], cost: int) -> list[Goal]:
    return [Goal(node, False, shape[0], shape[1:], (cost, cost), 0) for shape in shapes]


def terminal(stack: Stack, goal: Goal, role: int) -> Terminal:
    return stack.level_of[goal.layer], *goal.box, role, *goal.costs, goal.open_end


def join(
    tree: Tree, stack: Stack, values: StubValues, net: int, pin: int, path: list[Corner], goal: Goal, is_input: bool
) -> None:
    """Adds the stub from a repeater's `pin` to its goal."""
    piece, last = tree.piece[pin], path[-1]
    meeting = goal.node
    if goal.along_edge:
        above = tree.parent[meeting]
        meeting = tree.split(meeting, abs(last.x - tree.x[above]) + abs(last.y - tree.y[above]))
    at_pin = tree.pin[meeting] is not None and not goal.along_edge
    nodes = [pin] + [tree.add(stack.levels[z].layer, x, y, piece) for z, x, y, _ in path[: len(path) - (not at_pin)]]
    edges: list[Edge] = [LINK]
    for a, b in zip(path, path[1:]):
        level = stack.levels[min(a.level, b.level)]
        if b.via >= 0:
            row = (net, VIA_AT, level.layer, b.x, b.y, b.x, b.y, N, 0, 0, b.via, level.style)
        else:
            half = level.width // 2
            row = (net, WIRE, level.layer, a.x, a.y, b.x, b.y, level.width, half, half, -1, level.style)
        edges.append(values.edge(row))
    nodes.append(meeting)
    edges += [LINK] * at_pin
    if not is_input:
        tree.make_root(meeting)
    for nearer, further, edge in zip(nodes, nodes[1:], edges):
        tree.attach(*((nearer, further) if is_input else (further, nearer)), edge)
