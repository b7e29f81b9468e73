"""The layout of the arrays that the router works on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repeaterflow.drc.shapes import Longs

States = NDArray[np.int32]

# A level is a routing layer. CORE_PADS is the two boxes that lie in the lower and in the upper pads of all its vias
# upward. Its row ends with the boxes of each of those vias.
AT_LAYER, AXIS, HALF_WIDTH, WIRE_MARGIN, STACK_ROOM, VIA_COUNT, CORE_PADS = range(7)
VIA_BOXES = CORE_PADS + 8
LOWER_PAD, CUTS, UPPER_PAD, VIA_COLUMNS = 0, 4, 8, 12
# A terminal is a level and a box, then these. A goal's cost runs from FIRST_COST to LAST_COST along it, and OPEN_END
# holds the OUTLINE bits of the side on which its wire will end.
ROLE, FIRST_COST, LAST_COST, OPEN_END = range(5, 9)
SOURCE, GOAL = range(2)  # roles
# A state is a grid point on a level, before or after the hop. ENTRY is the state where its wire came onto the level.
# SPOT has its level and its two line numbers, LINE_BITS each: dividing them out of the state's number is much slower.
COST, PREVIOUS, VIA_USED, ENTRY, TERMINAL, GOAL_COST, IS_DONE, SPOT = range(8)
STATE_COLUMNS = 8
LINE_BITS = 13
# The rows of `Frontier.points`: the state that is being expanded and the one before it, and the same for its ENTRY.
HERE, LAST_POINT, ENTRY_POINT, BEFORE_ENTRY = range(4)

ON_TRACK, OFF_TRACK, WRONG_WAY = 2, 3, 8  # the cost of a unit of length; 0 in `line_costs` means no way
BINS = 24  # to a side
BLOCKED = -1


class BinnedShapes(NamedTuple):
    """The shapes in a window, sorted into bins.

    Row 0 of `shapes` is the step that is being tried. Another net's shape blocks it, unless its NODE is below -1: then
    the step may run through it, and costs that many times more.
    """

    shapes: Longs
    rules: Longs
    bins: States  # the head of each bin's list; then triples of shape, reach and next
    origin_x: int
    origin_y: int
    bin_bits: int  # a bin's side, as a power of two
    pin_layer: int
    met_same_net: Longs  # one flag, which is set when a step comes up against another piece of the net


class TrackGrid(NamedTuple):
    levels: Longs
    xs: Longs
    ys: Longs
    line_costs: Longs  # [z, axis, k] is the cost of running along `axis` on its k-th line


class Query(NamedTuple):
    terminals: Longs
    goal_bounds: Longs  # rows like terminals, which only bound the goals
    via_cost: int
    hop_level: int  # the path must reach it before it touches its piece; 0 for no hop
    cost_limit: int
    greed_percent: int  # the weight of the estimate of what is still to go


class Frontier(NamedTuple):
    states: States  # zeroed at first; COST, PREVIOUS and TERMINAL count from 1
    heap: Longs
    points: Longs  # level, x and y
