"""The LEF's design rules as one table for the kernels."""

import numpy as np

from repeaterflow.drc.shapes import Longs
from repeaterflow.model.technology import Layer, Technology

# The table starts with a row per layer. Its rules with several values follow, in the rows FIRST_RULE:LAST_RULE.
(
    IS_CUT,
    SPACING,
    MIN_WIDTH,
    MIN_AREA,
    RECT_ONLY,
    MIN_STEP,
    MAX_SHORT_EDGES,
    CORNER_SPACING,
    END_REACH,  # how far the rules about line ends and corners look
    CROWDED_SPACING,  # between cuts, where one has CROWD_COUNT others nearer than CROWD_WITHIN
    CROWD_COUNT,
    CROWD_WITHIN,
    ONE_CUT_WIDTH,  # wider metal needs more than one cut; 0 for no such rule
    REACH,  # of all the rules
    FIRST_RULE,
    LAST_RULE,
    SQUARE,  # distances are the greater of dx and dy
) = range(17)
COLUMNS = 17

TYPE, WIDTH = 0, 1
WIDE_METAL, LINE_END, KEEPOUT = range(3)  # types
RUN_LENGTH, WIDE_SPACING = 2, 3
FORWARD, SIDEWAYS, END_TO_END = 2, 3, 4
BACKWARD, CORNERS_ONLY = 4, 5


def rule_table(tech: Technology) -> Longs:
    table = np.zeros((len(tech.layers), COLUMNS), np.int64)
    listed: list[tuple[int, ...]] = []
    for row, layer in zip(table, tech.layers):
        ends = [(LINE_END, r.width, r.spacing, r.within, max(r.end_to_end, r.spacing)) for r in layer.end_of_line]
        keepouts = [(KEEPOUT, r.width, r.forward, r.side, r.backward, r.corner_only) for r in layer.end_keepouts]
        row[IS_CUT], row[SPACING], row[MIN_WIDTH] = layer.is_cut, layer.spacing, layer.min_width or layer.width
        row[MIN_AREA], row[RECT_ONLY] = least_area(layer), layer.rect_only
        row[MIN_STEP], row[MAX_SHORT_EDGES] = layer.min_step, layer.min_step_max_edges
        row[CORNER_SPACING] = layer.corner_spacing
        row[END_REACH] = max([layer.corner_spacing, *(max(rule[2:5]) for rule in [*ends, *keepouts])])
        row[CROWDED_SPACING : CROWD_WITHIN + 1] = layer.adjacent_cuts or (0, 0, 0)
        row[ONE_CUT_WIDTH] = min((max(width, 1) for cuts, width in layer.min_cuts if cuts > 1), default=0)
        row[REACH], row[SQUARE] = reach(layer), tech.square_clearance
        row[FIRST_RULE] = len(table) + len(listed)
        listed += [(WIDE_METAL, r.width, r.run_length, r.spacing) for r in layer.spacing_steps]
        listed += [*ends, *keepouts]
        row[LAST_RULE] = len(table) + len(listed)
    rest = np.array([rule + (0,) * (COLUMNS - len(rule)) for rule in listed], np.int64).reshape(-1, COLUMNS)
    return np.vstack([table, rest])


def least_area(layer: Layer) -> int:
    """MINSIZE is met by giving a wire of the default width the area of that length."""
    return 0 if layer.is_cut else max(layer.min_area, layer.min_size[1] * layer.width)


def reach(layer: Layer) -> int:
    """The greatest distance at which a shape on the layer can matter to another."""
    distances = [layer.spacing, layer.corner_spacing, *(step.spacing for step in layer.spacing_steps)]
    distances += [max(rule.spacing, rule.within, rule.end_to_end) for rule in layer.end_of_line]
    distances += [max(rule.forward, rule.side, rule.backward) for rule in layer.end_keepouts]
    return max(*distances, 2 * layer.adjacent_cuts[2] if layer.adjacent_cuts else 0)


def unenforced(tech: Technology) -> list[str]:
    return list(tech.unenforced)
