"""Where a stub may meet its piece of the net, and how it becomes part of the tree."""

from typing import NamedTuple

from repeaterflow.drc import shapes as s
from repeaterflow.drc.clash import EDGES
from repeaterflow.drc.shapes import Longs
from repeaterflow.model.design import VIA_AT, WIRE, N
from repeaterflow.model.technology import Rect, Shape
from repeaterflow.routing.maze import tables as maze
from repeaterflow.routing.maze.grid import Corner, Grid, GridPoint, Terminal
from repeaterflow.routing.stack import Stack
from repeaterflow.routing.stub_rc import StubValues
from repeaterflow.routing.tree import LINK, Edge, Tree


class Goal(NamedTuple):
    """Metal of the net on which a stub may start or end."""

    node: int
    along_edge: bool  # anywhere on the wire above the node, or else at the node
    layer: int
    box: Rect
    costs: tuple[int, int]  # of ending at the box's lower left and upper right: the old wire that would be lost
    open_end: int  # the OUTLINE bits of the side on which the old wire would then end


def goals_from(tree: Tree, end: int, box: Rect, closed: set[int]) -> tuple[list[Goal], set[int]]:
    """The places within `box` to which the cut `end` leads, each at the cost of the way there, and all nodes passed.

    The edges of the nodes in `closed` are not crossed. Pins are the caller's business.
    """
    goals = []
    way = {end: 0}
    reached = [end]
    limit = box[2] - box[0] + box[3] - box[1]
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
            if way[other] == way[node]:
                continue
            axis = 1 if x == to_x else 0
            if x + y < to_x + to_y:
                line, costs, open_end = (x, y, to_x, to_y), (way[node], way[other]), EDGES[axis]
            else:
                line, costs, open_end = (to_x, to_y, x, y), (way[other], way[node]), EDGES[axis + 2]
            goals.append(Goal(lower, True, tree.layer[lower], line, costs, open_end))
    # Wires first: at their ends they say more than a point does.
    return sorted(goals, key=lambda goal: not goal.along_edge), set(reached)


def pin_goals(node: int, shapes: list[Shape], cost: int) -> list[Goal]:
    return [Goal(node, False, shape[0], shape[1:], (cost, cost), 0) for shape in shapes]


def on_grid(grid: Grid, goals: list[Goal]) -> list[Goal]:
    levels = len(grid.table)
    level_of = grid.stack.level_of
    return [goal for goal in goals if level_of.get(goal.layer, levels) < levels and s.meet(goal.box, grid.box)]


def goal_at(stack: Stack, goals: list[Goal], corner: Corner) -> Goal:
    layer = stack.levels[corner.level].layer
    point = corner.x, corner.y, corner.x, corner.y
    return next(goal for goal in goals if goal.layer == layer and s.meet(goal.box, point))


def terminals(stack: Stack, goals: list[Goal], sources: list[Goal]) -> list[Terminal]:
    roles = (maze.GOAL, goals), (maze.SOURCE, sources)
    return [(stack.level_of[g.layer], *g.box, role, *g.costs, g.open_end) for role, each in roles for g in each]


def off_track_points(
    stack: Stack, corners: list[tuple[int, int, int]], pin_shapes: list[Shape], via_points: list[tuple[int, int]]
) -> set[GridPoint]:
    """Where the grid needs lines beside its tracks: at the old wire's `corners`, and for vias on the pins.

    All are on the manufacturing grid, which a pin's node need not be: it only stands for the pin.
    """
    level_of = stack.level_of
    points = [(level_of.get(layer, 0), x, y) for layer, x, y in corners]
    points += [(1, x, y) for x, y in via_points]
    for layer, x1, y1, x2, y2 in pin_shapes:
        if layer in level_of:
            points.append((level_of[layer] + 1, (x1 + x2) // 2, (y1 + y2) // 2))
    grid = stack.manufacturing_grid
    return {(level, x // grid * grid, y // grid * grid) for level, x, y in points}


def in_the_way(tree: Tree, rows: Longs, around: Longs, passed: set[int], closed: set[int]) -> Longs:
    """The router's shapes. Of the net's own `rows`, a stub may touch only the metal that it may end on."""
    passed = passed.union(child for node in passed for child in tree.children[node] if child not in closed)
    shapes = s.stacked(rows, around)
    shapes[1 : len(rows) + 1, s.NODE] = [node if node in passed else -1 for node in rows[:, s.NODE].tolist()]
    return shapes


def allow_start_on(tree: Tree, shapes: Longs, nodes: set[int]) -> None:
    """Until it has hopped, a stub may touch only pins. So in the `shapes` of `in_the_way`, these nodes pass for one."""
    for row, node in enumerate(shapes[:, s.NODE].tolist()):
        if row and node >= 0 and (node in nodes or tree.parent[node] in nodes):
            shapes[row, s.KIND] = s.CELL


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
    start, from_pin = _meeting(tree, source, path[0])
    meeting, at_pin = _meeting(tree, goal, path[-1])
    # On a wire, the path's end is the node that it meets. On a pin it is a node of its own, linked to the pin's.
    corners = path if from_pin else path[1:]
    if not at_pin:
        corners = corners[:-1]
    nodes = [start] + [tree.add(stack.levels[z].layer, x, y, tree.piece[start]) for z, x, y, _ in corners]
    edges: list[Edge] = [LINK] if from_pin else []
    for a, b in zip(path, path[1:]):
        level = stack.levels[min(a.level, b.level)]
        if b.via >= 0:
            row = (net, VIA_AT, level.layer, b.x, b.y, b.x, b.y, N, 0, 0, b.via, level.style)
        else:
            half = level.width // 2
            row = (net, WIRE, level.layer, a.x, a.y, b.x, b.y, level.width, half, half, -1, level.style)
        edges.append(values.edge(row))
    nodes.append(meeting)
    if at_pin or not edges:
        edges.append(LINK)
    tree.make_root(start if is_input else meeting)
    for nearer, further, edge in zip(nodes, nodes[1:], edges):
        if is_input:
            tree.attach(nearer, further, edge)
        else:
            tree.attach(further, nearer, edge)
