"""The loops that turn a net's wiring into a graph, and that graph into a tree."""

from typing import NamedTuple

from repeaterflow.jit import helper, kernel
from repeaterflow.model import design as d
from repeaterflow.model.design import Ints

LAYER, X, Y = range(3)  # of a point
PARENT, EDGE = range(3, 5)  # a node of the tree is a point with these
NODE_COLUMNS = 5
SHAPES_END, ORIGIN_X, ORIGIN_Y = range(3)  # of a pin
NONE = -1


class NetMetal(NamedTuple):
    rows: Ints  # wiring
    via_top: Ints  # by via: its upper layer
    pins: Ints
    shapes: Ints  # of one pin after another, each from that pin's origin


class GraphArrays(NamedTuple):
    """The vertices are the points, sorted, and then the pins."""

    ends: Ints  # two points for each row, and then any others that are to be vertices
    end_vertex: Ints
    points: Ints
    edges: Ints  # two vertices each: first the metal, then from the pins to the points in them
    elements: Ints  # by edge of metal: its row, or its part of one


@helper
def _is_before(points: Ints, one: int, other: int, first: int) -> bool:
    """In the order of the column `first`, and of the others in turn after it."""
    for step in range(3):
        column = (first + step) % 3
        if points[one, column] != points[other, column]:
            return bool(points[one, column] < points[other, column])
    return False


@helper
def _sort(points: Ints, count: int, first: int, order: Ints) -> None:
    """A heap sort, as numba's own sorts allocate."""
    for i in range(count):
        order[i] = i
    start = count // 2
    while count > 1:
        if start:
            start -= 1
        else:
            count -= 1
            order[0], order[count] = order[count], order[0]
        at, item = start, order[start]
        while 2 * at + 1 < count:
            child = 2 * at + 1
            if child + 1 < count and _is_before(points, order[child], order[child + 1], first):
                child += 1
            if not _is_before(points, item, order[child], first):
                break
            order[at], at = order[child], child
        order[at] = item


@helper
def _find_points(net: NetMetal, graph: GraphArrays, order: Ints) -> int:
    rows, ends, count = net.rows, graph.ends, 0
    for end in range(2 * len(rows)):
        row, is_far = rows[end // 2], end % 2
        layer, x = row[d.LAYER], d.EXT1 if row[d.KIND] == d.PATCH else d.X2 if is_far else d.X1
        if row[d.KIND] == d.VIA_AT and (layer < 0 or (is_far and net.via_top[row[d.VIA]] >= 0)):
            layer = net.via_top[row[d.VIA]]
        ends[end, LAYER], ends[end, X], ends[end, Y] = layer, row[x], row[x + 1]
    _sort(ends, len(ends), LAYER, order)
    for i in range(len(ends)):
        if i == 0 or _is_before(ends, order[i - 1], order[i], LAYER):
            for column in range(3):
                graph.points[count, column] = ends[order[i], column]
            count += 1
        graph.end_vertex[order[i]] = count - 1
    return count


@helper
def _add_metal(graph: GraphArrays, edge: int, a: int, b: int, row: Ints, is_part: bool) -> int:
    """A part is as `wire_graph.wire_part` makes it, and runs from `a` up or right to `b`."""
    if edge < len(graph.edges):
        graph.edges[edge, 0], graph.edges[edge, 1], element_row = a, b, graph.elements[edge]
        for column in range(d.WIRING_COLUMNS):
            element_row[column] = row[column]
        falls = int(row[d.X1] > row[d.X2] or row[d.Y1] > row[d.Y2])
        for end in range(2 * is_part):
            point, old = graph.points[b if end else a], end ^ falls
            element_row[d.X1 + 2 * end], element_row[d.Y1 + 2 * end] = point[X], point[Y]
            cut_off = abs(point[X] - row[d.X1 + 2 * old]) + abs(point[Y] - row[d.Y1 + 2 * old])
            element_row[d.EXT1 + end] = (
                min(cut_off + row[d.EXT1 + old], row[d.WIDTH] // 2) if cut_off else row[d.EXT1 + old]
            )
    return edge + 1


@helper
def _first_from(points: Ints, count: int, layer: int, x: int, y: int) -> int:
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        on, at_x = points[middle, LAYER], points[middle, X]
        if on < layer or (on == layer and (at_x < x or (at_x == x and points[middle, Y] < y))):
            low = middle + 1
        else:
            high = middle
    return low


@helper
def _add_contacts(net: NetMetal, points: Ints, count: int, edges: Ints, edge: int, last_pin: Ints) -> int:
    """Each pin's points come rising. Those above and below a shape are jumped over, a column at a time."""
    for i in range(count):
        last_pin[i] = NONE
    for pin in range(len(net.pins)):
        first, origin_x, origin_y = edge, net.pins[pin, ORIGIN_X], net.pins[pin, ORIGIN_Y]
        for shape in range(net.pins[pin - 1, SHAPES_END] if pin else 0, net.pins[pin, SHAPES_END]):
            rect = net.shapes[shape]
            layer, left, low, right, high = rect[0], rect[1], rect[2], rect[3], rect[4]
            i = _first_from(points, count, layer, left + origin_x, low + origin_y)
            while i < count and points[i, LAYER] == layer and points[i, X] <= right + origin_x:
                y = points[i, Y] - origin_y
                if not low <= y <= high:
                    i = _first_from(points, count, layer, points[i, X] + (y > high), low + origin_y)
                    continue
                if last_pin[i] != pin:
                    last_pin[i], at, edge = pin, edge, edge + 1
                    if at < len(edges):
                        edges[at, 0] = count + pin
                        while at > first and edges[at - 1, 1] > i:
                            edges[at, 1], at = edges[at - 1, 1], at - 1
                        edges[at, 1] = i
                i += 1
    return edge


@kernel
def build_graph(net: NetMetal, graph: GraphArrays, work: Ints) -> tuple[int, int, int]:
    """Returns how many points there are, how many edges of metal, and how many in all, which may be more than fit.

    Wires are split wherever a point lies on their centre line, so T-junctions and overlaps share vertices.
    """
    points, by_line, rank = graph.points, work[0], work[1]
    count, edge = _find_points(net, graph, by_line), 0
    # The points on an upright wire are neighbours in `points`, and those on a level wire are in `by_line`.
    _sort(points, count, Y, by_line)
    for i in range(count):
        rank[by_line[i]] = i
    for number in range(len(net.rows)):
        row, one, other = net.rows[number], graph.end_vertex[2 * number], graph.end_vertex[2 * number + 1]
        a, b, is_wire = min(one, other), max(one, other), row[d.KIND] == d.WIRE
        if is_wire and b - a > 1 and row[d.X1] == row[d.X2]:
            for i in range(a, b):
                edge = _add_metal(graph, edge, i, i + 1, row, True)
        elif is_wire and rank[b] - rank[a] > 1 and row[d.Y1] == row[d.Y2]:
            for i in range(rank[a], rank[b]):
                edge = _add_metal(graph, edge, by_line[i], by_line[i + 1], row, True)
        elif row[d.KIND] != d.PATCH:
            edge = _add_metal(graph, edge, a, b, row, False)
    return count, edge, _add_contacts(net, points, count, graph.edges, edge, rank)


@kernel
def walk_tree(points: Ints, edges: Ints, node_of: Ints, nodes: Ints, work: Ints) -> int:
    """Depth first from the first pin. Fills in each vertex's node or NONE, and returns how many nodes there are.

    An arc is an edge taken one way: arc 2 * edge + side leaves the vertex `edges[edge, side]`.
    """
    first_arc, next_arc, stack, root = work[0], work[1], work[2], len(points)
    for vertex in range(len(node_of)):
        node_of[vertex] = first_arc[vertex] = NONE
    for arc in range(2 * len(edges) - 1, -1, -1):
        vertex = edges[arc // 2, arc % 2]
        next_arc[arc], first_arc[vertex] = first_arc[vertex], arc
    depth, point = 0, 0
    for arc in range(2 * len(edges) - 1, -1, -1):
        if edges[arc // 2, arc % 2] == root:
            stack[depth], depth = arc, depth + 1
            if edges[arc // 2, 1 - arc % 2] < root:
                point = edges[arc // 2, 1 - arc % 2]
    for column in range(3):
        nodes[0, column] = points[point, column]
    node_of[root], nodes[0, PARENT], nodes[0, EDGE], count = 0, NONE, NONE, 1
    while depth:
        depth -= 1
        edge, side = stack[depth] // 2, stack[depth] % 2
        above, vertex = node_of[edges[edge, side]], edges[edge, 1 - side]
        if node_of[vertex] == NONE:
            for column in range(3):  # a pin lies where the wire meets it
                nodes[count, column] = points[vertex, column] if vertex < root else nodes[above, column]
            node_of[vertex], nodes[count, PARENT], nodes[count, EDGE], count = count, above, edge, count + 1
            onward = first_arc[vertex]
            while onward != NONE:
                stack[depth], depth, onward = onward, depth + 1, next_arc[onward]
    return count
