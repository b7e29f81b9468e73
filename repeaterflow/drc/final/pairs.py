"""The rules between two rectangles that depend on whose they are: shorts, blockages, cut spacing and overlaps."""

from repeaterflow.drc.final import limits as m
from repeaterflow.drc.final import outline as o
from repeaterflow.drc.final import table as t
from repeaterflow.drc.final.outline import NO_FAULT, mark
from repeaterflow.drc.final.table import CELL, CLEARANCE, KIND, VIEWS, X1, X2, Y1, Y2, Longs
from repeaterflow.jit import helper

SCATTER = 0x9E3779B1  # a large odd number


@helper
def contains(boxes: Longs, outer: int, others: Longs, inner: int) -> bool:
    in_x = (boxes[outer, X1] <= others[inner, X1]) & (others[inner, X2] <= boxes[outer, X2])
    return in_x & (boxes[outer, Y1] <= others[inner, Y1]) & (others[inner, Y2] <= boxes[outer, Y2])


@helper
def check_pairs(rects: Longs, count: int, rule: Longs, net: int, marks: Longs) -> None:
    """Each changed rectangle against all others. `net` is the column that names their nets in this view."""
    for i in range(count):
        if rects[i, VIEWS] & t.KEPT == t.KEPT:
            continue
        for j in range(count):
            x1, x2 = max(rects[i, X1], rects[j, X1]), min(rects[i, X2], rects[j, X2])
            y1, y2 = max(rects[i, Y1], rects[j, Y1]), min(rects[i, Y2], rects[j, Y2])
            if (max(x1 - x2, y1 - y2) > rule[m.REACH]) | (i == j):
                continue
            square = o.squared_distance(max(x1 - x2, 0), max(y1 - y2, 0), rule)
            overlap = (x1 < x2) & (y1 < y2)
            broken = NO_FAULT
            if rule[m.TYPE] == m.BODIES:
                if overlap:
                    broken = m.BLOCKED if rects[j, KIND] == t.BLOCKAGE else m.OVERLAP
            elif rects[j, KIND] == t.BLOCKAGE:
                spacing = rects[j, CLEARANCE] if rects[j, CLEARANCE] >= 0 else rule[m.SPACING]
                if (overlap | (square < spacing * spacing)) & (rects[i, KIND] < t.POWER_PIN):
                    broken = m.BLOCKED
            elif (rects[i, CELL] < 0) | (rects[i, CELL] != rects[j, CELL]):
                broken = _pair_fault(rects, i, j, square, rule, net)
                if broken == m.SHORT and _is_on_its_pin(rects, count, i, j, net):
                    broken = NO_FAULT
                if broken == m.IN_CLEARANCE and _adds_no_metal(rects, count, i, j, net):
                    broken = NO_FAULT
                if (square == 0) & (rects[i, KIND] >= t.POWER_PIN) & (rects[j, KIND] == t.SUPPLY_WIRE):
                    _name_pin(rects, count, i, net, rects[j, net])
            if broken != NO_FAULT:
                mark(marks, broken, _owner_hash(rects, i) + _owner_hash(rects, j) + (square << 32), 0, x1, x2, y1, y2)


@helper
def check_adjacent_cuts(rects: Longs, count: int, rule: Longs, marks: Longs) -> None:
    """A cut with many others around it needs more room from each."""
    for i in range(count):
        neighbours = 0
        nearest = o.FAR
        for j in range(count):
            dx = max(rects[i, X1] - rects[j, X2], rects[j, X1] - rects[i, X2], 0)
            dy = max(rects[i, Y1] - rects[j, Y2], rects[j, Y1] - rects[i, Y2], 0)
            square = dx * dx + dy * dy
            if (square > 0) & (square < rule[m.CROWD_WITHIN] * rule[m.CROWD_WITHIN]):
                neighbours += 1
                nearest = min(nearest, square)
        if (neighbours >= rule[m.CROWD_COUNT]) & (nearest < rule[m.CROWDED_SPACING] * rule[m.CROWDED_SPACING]):
            mark(marks, m.CUTS_CROWDED, nearest, 0, rects[i, X1], rects[i, X2], rects[i, Y1], rects[i, Y2])


@helper
def _owner_hash(rects: Longs, i: int) -> int:
    """Stands for a rectangle's cell or net in both views, so that a fault between others excuses none of its own."""
    number: int = 2 * rects[i, CELL] + 1 if rects[i, CELL] >= 0 else 2 * rects[i, t.OLD_NET]
    return (number * SCATTER) % 0x7FFFFFFF


@helper
def _name_pin(rects: Longs, count: int, i: int, net: int, supply: int) -> None:
    """A supply pin belongs to the first supply that it touches, and so shorts any other."""
    if rects[i, net] != t.NO_NET:
        return
    for k in range(count):
        if (rects[k, CELL] == rects[i, CELL]) & (rects[k, t.PART] == rects[i, t.PART]):
            rects[k, net] = supply


@helper
def _pair_fault(rects: Longs, i: int, j: int, square: int, rule: Longs, net: int) -> int:
    low, high = min(rects[i, KIND], rects[j, KIND]), max(rects[i, KIND], rects[j, KIND])
    in_rows = rects[i, VIEWS] & rects[j, VIEWS] & t.IN_ROW != 0
    if low >= t.POWER_PIN:
        belong = low == high
    elif low == t.SUPPLY_WIRE:
        unnamed = (rects[i, net] == t.NO_NET) | (rects[j, net] == t.NO_NET)
        belong = ((high >= t.POWER_PIN) | (high == low)) & (unnamed | (rects[i, net] == rects[j, net]))
    else:
        belong = (rects[i, net] == rects[j, net]) & (rects[i, net] != t.NO_NET)
        belong |= in_rows & (low == t.OBSTRUCTION) & (high != t.SIGNAL_PIN)  # drawn to abut
    if rule[m.TYPE] == m.CUT:
        if in_rows | belong & (contains(rects, i, rects, j) | contains(rects, j, rects, i)):
            return NO_FAULT
        return m.CUTS_TOO_NEAR if square < max(rule[m.SPACING] * rule[m.SPACING], 1) else NO_FAULT
    if belong:
        return NO_FAULT
    if square == 0:
        return m.SHORT
    clearance = 0 if in_rows else max(rects[i, CLEARANCE], rects[j, CLEARANCE])
    return m.IN_CLEARANCE if square < clearance * clearance else NO_FAULT


@helper
def _adds_no_metal(rects: Longs, count: int, i: int, j: int, net: int) -> bool:
    """Whether one is a pad that lies within its own pin, and the other a shape of that pin's cell."""
    wire, other = (i, j) if rects[i, CELL] < 0 else (j, i)
    if (rects[wire, CELL] >= 0) | (rects[other, CELL] < 0):
        return False
    for k in range(count):
        is_its_pin = (rects[k, net] == rects[wire, net]) & (rects[k, net] != t.NO_NET)
        if is_its_pin & (rects[k, CELL] == rects[other, CELL]) & contains(rects, k, rects, wire):
            return True
    return False


@helper
def _is_on_its_pin(rects: Longs, count: int, i: int, j: int, net: int) -> bool:
    """Whether a wire meets a cell's obstruction only where its own pin in that cell does."""
    wire, other = (i, j) if rects[i, KIND] < rects[j, KIND] else (j, i)
    if (rects[wire, KIND] > t.SUPPLY_WIRE) | (rects[other, KIND] != t.OBSTRUCTION):
        return False
    for k in range(count):
        if rects[wire, KIND] == t.SUPPLY_WIRE:
            is_its_pin = rects[k, KIND] >= t.POWER_PIN
        else:
            is_its_pin = (rects[k, net] == rects[wire, net]) & (rects[k, net] != t.NO_NET)
        holds_contact = True
        for axis in range(2):
            holds_contact &= rects[k, axis] <= max(rects[i, axis], rects[j, axis])
            holds_contact &= rects[k, axis + 2] >= min(rects[i, axis + 2], rects[j, axis + 2])
        if is_its_pin & holds_contact & (rects[k, CELL] == rects[other, CELL]):
            return True
    return False
