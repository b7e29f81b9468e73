"""The loops over sites. A cell lies wholly in one `zone`; `usable` says by zone which ones count."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repeaterflow.jit import kernel
from repeaterflow.model.design import Floats
from repeaterflow.placement.rows import ROW_COUNT, ROW_FIRST, ROW_X, ROW_Y, Flags, Longs

States = NDArray[np.uint8]
Shorts = NDArray[np.uint16]

EMPTY, FILLED, BLOCKED, TAKEN = range(4)  # a site's state; the first two are free
REACH_ROWS = 8  # how far from its wire a repeater is planned


class SiteMap(NamedTuple):
    state: States  # by site
    zone: Shorts
    rows: Longs
    step: int
    height: int


class SeatQuery(NamedTuple):
    x: int
    y: int
    reach: int
    first_row: int  # of those in reach
    sites: int


@kernel
def occupy(sites: SiteMap, boxes: Longs, first_row: Longs, firsts: Longs) -> None:
    """The last boxes are fillers; `firsts` gets the first site of each that lies squarely on empty sites."""
    state, zone, rows, step, height = sites
    for i in range(len(boxes)):
        filler = i - (len(boxes) - len(firsts))
        for row in range(first_row[i], len(rows)):
            if rows[row, ROW_Y] >= boxes[i, 3]:
                break
            left, right = boxes[i, 0] - rows[row, ROW_X], boxes[i, 2] - rows[row, ROW_X]
            low = rows[row, ROW_FIRST] + max(left // step, 0)
            high = rows[row, ROW_FIRST] + min(-(-right // step), rows[row, ROW_COUNT])
            fits = filler >= 0 and left % step == 0 and (high - low) * step == right - left and high > low
            fits = fits and boxes[i, 1] == rows[row, ROW_Y] and boxes[i, 3] - boxes[i, 1] == height
            for site in range(low, high):
                fits = fits and state[site] == EMPTY and zone[site] == zone[low]
            for site in range(low, high):
                state[site] = FILLED if fits else BLOCKED
            if fits:
                firsts[filler] = low


@kernel
def distances(sites: SiteMap, usable: Flags, points: Longs, counts: Longs, found: Floats) -> None:
    state, zone, rows, step, height = sites
    reach, widest = REACH_ROWS * height, 0
    for k in range(len(counts)):
        widest = max(widest, counts[k])
    for i in range(len(points)):
        y, worst = points[i, 1], 0
        # The point's own row first: most often it settles the matter.
        for limit in (0, reach):
            for row in range(points[i, 2], len(rows)):
                if rows[row, ROW_Y] > y + limit:
                    break
                dy = max(rows[row, ROW_Y] - y, y - rows[row, ROW_Y] - height, 0)
                spare = (min(worst, reach) if limit else reach) - dy
                if dy > limit or spare < 0 or (limit and not dy):
                    continue
                x = points[i, 0] - rows[row, ROW_X]
                start = max((x - spare) // step - widest - 1, 0)
                end = min((x + spare) // step + widest + 1, rows[row, ROW_COUNT])
                for site in range(start, end + 1):
                    at = rows[row, ROW_FIRST] + site
                    is_free = site < end and state[at] < BLOCKED and usable[zone[at]]
                    if is_free and (site == start or zone[at] == zone[at - 1]):
                        continue
                    distance = dy + max(start * step - x, x - site * step, 0)
                    if site > start and distance <= reach:
                        for k in range(len(counts)):
                            if counts[k] <= site - start and distance < found[i, k]:
                                found[i, k] = distance
                    start = site if is_free else site + 1
            for k in range(len(counts)):
                worst = max(worst, int(found[i, k]) if found[i, k] <= reach else reach)


@kernel
def seats_near(sites: SiteMap, usable: Flags, query: SeatQuery, found: Longs) -> int:
    """Row, first site and twice the distance, of each place whose middle is within reach."""
    state, zone, rows, step, height = sites
    x, y, reach, first_row, count = query
    total = 0
    for row in range(first_row, len(rows)):
        if rows[row, ROW_Y] > y + reach:
            break
        at, run = x - rows[row, ROW_X], 0
        end = min((at + reach) // step + count + 1, rows[row, ROW_COUNT])
        for site in range(max((at - reach) // step - count, 0), end):
            index = rows[row, ROW_FIRST] + site
            run = run + 1 if zone[index] == zone[index - 1] else 1
            run = run if state[index] < BLOCKED and usable[zone[index]] else 0
            distance = abs((2 * site + 2 - count) * step - 2 * at) + abs(2 * (rows[row, ROW_Y] - y) + height)
            if run >= count and distance <= 2 * reach and total < len(found):
                found[total, 0], found[total, 1] = row, rows[row, ROW_FIRST] + site + 1 - count
                found[total, 2] = distance
                total += 1
    return total
