"""The layout of the arrays that the router works on."""

import numpy as np
from numpy.typing import NDArray

States = NDArray[np.int32]

# A level is a routing layer. Its row ends with the boxes of its vias upward: lower pad, cuts, upper pad of each.
AT_LAYER, AXIS, HALF_WIDTH, WIRE_MARGIN, STACK_ROOM, VIA_COUNT, VIA_BOXES = range(7)
# A terminal is a level and a box, then these. A goal's cost runs from FIRST_COST to LAST_COST along it, and OPEN_END
# holds the OUTLINE bits of the side on which its wire will end.
ROLE, FIRST_COST, LAST_COST, OPEN_END = range(5, 9)
SOURCE, GOAL = range(2)  # roles
# A state is a grid point on a level, before or after the hop. ENTRY is the state where its wire came onto the level.
# SPOT has its level and its two line numbers, LINE_BITS each: dividing them out of the state's number is much slower.
COST, PREVIOUS, VIA_USED, ENTRY, TERMINAL, GOAL_COST, IS_DONE, SPOT = range(8)
STATE_COLUMNS = 8
LINE_BITS = 13
# The `job` array. The path must reach HOP_LEVEL before it touches its piece; 0 for no hop. BIN_SIZE is a power of
# two, given as its exponent. The last AIMS terminals only bound the goals. WORK counts the states that were expanded.
# WAITING is the size of the heap; a search that stopped at its WORK_LIMIT goes on from there when it is called again.
VIA_COST, HOP_LEVEL, COST_LIMIT, ORIGIN_X, ORIGIN_Y, BIN_SIZE, PIN_LAYER = range(7)
AIMS, WORK, WORK_LIMIT, MET_OWN_NET, WAITING = range(7, 12)

ON_TRACK, OFF_TRACK, WRONG_WAY = 2, 3, 8  # the cost of a unit of length; 0 in `lanes` means no way
BINS = 24  # to a side
BLOCKED = -1
