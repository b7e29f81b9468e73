"""Where a stub may meet its piece of the net, and how it becomes part of the tree."""

from typing import NamedTuple

from repeaterflow.drc import shapes as s
from repeaterflow.drc.clash import EDGES
from repeaterflow.drc.shapes import Longs
from repeaterflow.model.design import VIA_AT, WIRE, N
from repeaterflow.model.technology import Rect, Shape
from repeaterflow.routing.maze import tables as maze
from repeaterflow.routing.maze.grid import Corner, Grid, Terminal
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


def on_grid(grid: Grid, goals: list[Goal]) -> list[Goal]:
    levels, level_of = len(grid.table), grid.stack.level_of
    return [goal for goal in goals if level_of.get(goal.layer, levels) < levels and s.meet(goal.box, grid.box)]


def goal_at(stack: Stack, goals: list[Goal], corner: Corner) -> Goal:
    layer, point = stack.levels[corner.level].layer, (corner.x, corner.y) * 2
    return next(goal for goal in goals if goal.layer == layer and s.meet(goal.box, point))


def terminals(stack: Stack, goals: list[Goal], sources: list[Goal]) -> list[Terminal]:
    roles = (maze.GOAL, goals), (maze.SOURCE, sources)
    return [(stack.level_of[g.layer], *g.box, role, *g.costs, g.open_end) for role, each in roles for g in each]


def clutter(tree: Tree, rows: Longs, around: Longs, passed: set[int], closed: set[int]) -> Longs:
    """The router's shapes. Of the net's own `rows`, a stub may touch only the metal that it may end on."""
    passed = passed.union(child for node in passed for child in tree.children[node] if child not in closed)
    shapes = s.stacked(rows, around)
    shapes[1 : len(rows) + 1, s.NODE] = [node if node in passed else -1 for node in rows[:, s.NODE].tolist()]
    return shapes


def _meeting(tree: Tree, goal: Goal, corner: Corner) -> tuple[int, bool]:
    """The node at which a stub meets its goal, and whether that is a pin, to which it is only linked."""
    if not goal.along_edge:
        return goal.node, tree.pin[goal.node] is not None
    above = tree.parent[goal.node]
    return tree.split(goal.node, abs(corner.x - tree.x[above]) + abs(corner.y - tree.y[above])), False


def join(
    tree: Tree, stack: Stack, values: StubValues, net: int, source: Goal, path: list[Corner], goal: Goal, is_input: bool
) -> None:
    """Adds a stub. With `is_input` the source's part of the tree comes to hang from the goal's, else the other way."""
    (start, from_pin), (meeting, at_pin) = _meeting(tree, source, path[0]), _meeting(tree, goal, path[-1])
    inner, piece = path[not from_pin : len(path) - (not at_pin)], tree.piece[start]
    nodes = [start] + [tree.add(stack.levels[z].layer, x, y, piece) for z, x, y, _ in inner]
    edges: list[Edge] = [LINK] * from_pin
    for a, b in zip(path, path[1:]):
        level = stack.levels[min(a.level, b.level)]
        if b.via >= 0:
            row = (net, VIA_AT, level.layer, b.x, b.y, b.x, b.y, N, 0, 0, b.via, level.style)
        else:
            half = level.width // 2
            row = (net, WIRE, level.layer, a.x, a.y, b.x, b.y, level.width, half, half, -1, level.style)
        edges.append(values.edge(row))
    nodes.append(meeting)
    edges += [LINK] * (at_pin or not edges)
    tree.make_root(start if is_input else meeting)
    for nearer, further, edge in zip(nodes, nodes[1:], edges):
        tree.attach(*((nearer, further) if is_input else (further, nearer)), edge)
