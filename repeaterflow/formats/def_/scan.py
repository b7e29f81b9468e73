"""The kernel that reads the wiring of NETS and SPECIALNETS, which is most of a DEF's bytes.

It turns wiring into rows, and marks where every other clause lies for Python to read.
"""

# ruff: noqa: SIM109  (numba compiles a loop for each `in`)

import numpy as np
from numpy.typing import NDArray

from repeaterflow import jit
from repeaterflow.formats.lef.syntax import MAX_COORDINATE, MAX_REPEATS
from repeaterflow.model.design import ORIENTS, PATCH, RULE_SHIFT, VIA_AT, VIRTUAL, WIRE, Ints

Longs = NDArray[np.int64]

IMPLIED = -(2**31)  # an extension that the text leaves out
UNKNOWN = -2
# A mark is (kind, start, end). HEAD is a net's name and pins; ATTRIBUTE a `+` clause that is no wiring.
# SHIELDING ends where the name of the shielded net starts.
HEAD, ATTRIBUTE, FIXED_WIRING, STYLED_WIRING, SHIELDING, NET_END = range(6)
OK, BAD_WORD, BAD_LAYER, BAD_VIA, BAD_RULE, BAD_NUMBER = range(6)
# Names are found by hash; adding one of these keeps the kinds of name apart.
KEYWORD_NAME, LAYER_NAME, VIA_NAME, RULE_NAME = range(4)
HASH_FACTOR, HASH_MASK = 1_000_003, 2**62 - 1

ROUTED, FIXED, SHIELD, SUBNET, NEW, TAPER, TAPERRULE, STYLE, SHAPE, MASK, RECT, VIRTUAL_TO, DO, FILLER = range(8, 22)
KEYWORDS = {name: code for code, name in enumerate(ORIENTS)} | {
    "ROUTED": ROUTED, "NOSHIELD": ROUTED, "FIXED": FIXED, "COVER": FIXED, "SHIELD": SHIELD, "SUBNET": SUBNET,
    "NEW": NEW, "TAPER": TAPER, "TAPERRULE": TAPERRULE, "STYLE": STYLE, "SHAPE": SHAPE, "MASK": MASK, "RECT": RECT,
    "VIRTUAL": VIRTUAL_TO, "DO": DO, "BY": FILLER, "STEP": FILLER,
}  # fmt: skip

# What the next word is expected to be.
DASH, TEXT, CLAUSE, SHIELDED, LAYER, WIDTH, PATH, NUMBERS, ARRAY, RULE, MASK_NUMBER, SKIPPED = range(12)
OPEN, CLOSE, STAR, PLUS, MINUS, DOT, ZERO, SEMICOLON = b"()*+-.0;"
NO_NUMBER = 2**40


def name_hash(name: str, kind: int) -> int:
    value = 0
    for byte in name.encode("latin-1"):
        value = (value * HASH_FACTOR + byte) & HASH_MASK
    return value + kind


@jit.helper
def _look_up(data: NDArray[np.uint8], start: int, end: int, kind: int, names: Longs) -> int:
    """The code of a word in `names`, whose rows are (hash, code), sorted."""
    key = 0
    for at in range(start, end):
        byte = data[at] + 0
        key = (key * HASH_FACTOR + (byte & 0xDF if kind == KEYWORD_NAME else byte)) & HASH_MASK
    key += kind
    low, high = 0, len(names) - 1
    while low < high:
        middle = (low + high) >> 1
        if names[middle, 0] < key:
            low = middle + 1
        else:
            high = middle
    return names[low, 1] if names[low, 0] == key else UNKNOWN


@jit.helper
def _number(data: NDArray[np.uint8], start: int, end: int, base: int) -> int:
    negative = data[start] == MINUS
    value, fraction = 0, False
    for at in range(start + negative, end):
        digit = data[at] - ZERO
        if data[at] == DOT:
            fraction = True
        elif digit < 0 or digit > (0 if fraction else 9) or value > MAX_COORDINATE:
            return NO_NUMBER
        elif not fraction:
            value = value * base + digit
    if value > MAX_COORDINATE or end == start + negative:
        return NO_NUMBER
    return -value if negative else value


@jit.kernel
def scan_nets(
    data: NDArray[np.uint8],
    at: int,
    stop: int,
    special: bool,
    names: Longs,
    via_layers: Longs,
    rows: Ints,
    marks: Ints,
    kinds: Longs,
    values: Longs,
) -> tuple[int, int, int, int]:
    """Reads data[at:stop] and returns (fault, its offset, row count, mark count).

    What does not fit `rows` or `marks` is counted and overwrites their last entry. Regular wires get WIDTH 0, since
    the net's rule may follow them. `kinds` is 0 to 16: with literal arguments numba compiles a helper once for each.
    """
    keyword_name, layer_name, via_name, rule_name = (
        kinds[KEYWORD_NAME],
        kinds[LAYER_NAME],
        kinds[VIA_NAME],
        kinds[RULE_NAME],
    )
    state, net, layer, via, shape = DASH, -1, UNKNOWN, UNKNOWN, WIRE
    row_count = mark_count = text_start = text_kind = depth = count = width = rule = mask = x = y = 0
    extension, has_point, in_subnet, after_wire = IMPLIED, False, False, False
    while True:
        while at < stop and data[at] <= 32:
            at += 1
        if at >= stop:
            return (OK if state == DASH else BAD_WORD), at, row_count, mark_count
        start, first = at, data[at]
        at += 1
        while first != SEMICOLON and at < stop and data[at] > 32 and data[at] != SEMICOLON:
            at += 1
        sign = first if at == start + 1 else 0
        mark = kind = -1
        x1, y1, x2, y2, size, ext1, ext2, columns, copies = x, y, x, y, 0, 0, 0, 1, 1
        keyword = UNKNOWN
        if first > SEMICOLON and (state in (CLAUSE, PATH, ARRAY) or in_subnet):
            keyword = _look_up(data, start, at, keyword_name, names)

        if state == NUMBERS or state == ARRAY:
            if sign != CLOSE and keyword != FILLER:
                number = _number(data, start, at, kinds[10])
                if sign == STAR and has_point and count < 3 and shape != PATCH:
                    number = x if count == 0 else y if count == 1 else extension
                if number == NO_NUMBER or count == 4:
                    return BAD_NUMBER, start, 0, 0
                values[count] = number
                count += 1
            if state == ARRAY and count == 4:
                columns, copies, state, kind = values[0], values[0] * values[1], PATH, VIA_AT
                if columns < 1 or copies < 1 or copies > MAX_REPEATS:
                    return BAD_NUMBER, start, 0, 0
                row_count -= 1  # the array's first via is the one just read
                size, mask = rows[min(row_count, len(rows) - 1), 7], rows[min(row_count, len(rows) - 1), 11]
            elif sign == CLOSE:
                if count < 2 or (count == 4) != (shape == PATCH):
                    return BAD_NUMBER, start, 0, 0
                if shape == PATCH:
                    x1, x2 = x + min(values[0], values[2]), x + max(values[0], values[2])
                    y1, y2 = y + min(values[1], values[3]), y + max(values[1], values[3])
                    ext1, ext2 = x, y
                else:
                    x2, y2, ext1 = values[0], values[1], extension
                    x, y, extension = x2, y2, values[2] if count == 3 else IMPLIED
                    ext2, size = extension, width
                    last = min(row_count, len(rows)) - 1
                    if special and after_wire and ext1 == IMPLIED and (rows[last, 4] == y1) != (y1 == y2):
                        ext1 = rows[last, 9] = width // 2  # special wires end flush, but their corners are square
                only_extension = via >= 0 and shape == WIRE and x1 == x2 and y1 == y2  # as in `via ( * * 0 )`
                kind = shape if has_point and not only_extension else -1
                state, shape, has_point, via, after_wire = PATH, WIRE, True, UNKNOWN, kind == WIRE
        elif (sign == SEMICOLON and state != DASH) or (sign == PLUS and (state != TEXT or depth == 0)):
            if state != TEXT and state != PATH and not (special and state == LAYER):
                return BAD_WORD, start, 0, 0
            mark = text_kind if state == TEXT else -1
            if sign == PLUS:
                state, in_subnet = CLAUSE, False
            elif state == TEXT:
                state, at = PATH, start  # read the semicolon again, to mark the net's end as well
            else:
                state, mark, in_subnet = DASH, NET_END, False
        elif state == DASH:
            if sign == SEMICOLON:
                continue
            if sign != MINUS:
                return BAD_WORD, start, 0, 0
            state, text_kind, text_start, depth, layer = TEXT, HEAD, at, 0, UNKNOWN
            net += 1
        elif state == TEXT:
            depth += (sign == OPEN) - (sign == CLOSE)
            if in_subnet and depth == 0 and (keyword == ROUTED or keyword == FIXED):
                state, mark = LAYER, text_kind
        elif state == CLAUSE and not (special and STYLE <= keyword <= MASK):
            if ROUTED <= keyword <= SHIELD:
                state = SHIELDED if keyword == SHIELD else LAYER
                mark = FIXED_WIRING if keyword == FIXED else -1
            else:
                state, text_kind, text_start, depth, in_subnet = TEXT, ATTRIBUTE, start, 0, keyword == SUBNET
        elif state == SHIELDED:
            state, mark = LAYER, SHIELDING
        elif state == LAYER:
            layer = _look_up(data, start, at, layer_name, names)
            if layer == UNKNOWN:
                return BAD_LAYER, start, 0, 0
            state, has_point, after_wire, rule, mask, via = WIDTH if special else PATH, False, False, 0, 0, UNKNOWN
        elif state == WIDTH or state == MASK_NUMBER:
            number = _number(data, start, at, kinds[10 if state == WIDTH else 16])  # a via's mask has three digits
            if number < 0 or number == NO_NUMBER:
                return BAD_NUMBER, start, 0, 0
            width, mask = (number, mask) if state == WIDTH else (width, number & 0xFFF)
            state = PATH
        elif state == RULE:
            state, rule = PATH, 2 + _look_up(data, start, at, rule_name, names)
            if rule == 2 + UNKNOWN:
                return BAD_RULE, start, 0, 0
        elif state == SKIPPED:
            state = PATH
        elif sign == OPEN and layer != UNKNOWN:
            state, count = NUMBERS, 0
        elif keyword == NEW or (in_subnet and (keyword == ROUTED or keyword == FIXED)):
            state = LAYER
        elif keyword == TAPER:
            rule = 1
        elif TAPERRULE <= keyword <= MASK:
            state = RULE if keyword == TAPERRULE else MASK_NUMBER if keyword == MASK else SKIPPED
            mark = STYLED_WIRING if keyword == STYLE else -1
        elif not has_point:
            return BAD_WORD, start, 0, 0
        elif keyword == RECT or keyword == VIRTUAL_TO:
            shape = PATCH if keyword == RECT else VIRTUAL
        elif keyword == DO and via >= 0:
            state, count = ARRAY, 0
        elif 0 <= keyword < ROUTED and via >= 0:
            rows[min(row_count, len(rows)) - 1, 7] = keyword
        else:
            via = _look_up(data, start, at, via_name, names)
            if via == UNKNOWN:
                return BAD_VIA, start, 0, 0
            layer = via_layers[via, 1] if layer == via_layers[via, 0] else via_layers[via, 0]
            kind, extension, after_wire, rule = VIA_AT, IMPLIED, False, 0  # a taper ends where its layer does

        if mark >= 0:
            slot = min(mark_count, len(marks) - 1)
            marks[slot, 0], marks[slot, 1], marks[slot, 2] = mark, text_start, start
            mark_count += 1
        if kind >= 0:
            if kind == VIRTUAL:
                size = ext1 = ext2 = 0
            for copy in range(max(1, min(copies, len(rows) - row_count))):
                dx, dy = copy % columns * values[2], copy // columns * values[3]
                slot = min(row_count + copy, len(rows) - 1)
                rows[slot, 0], rows[slot, 1], rows[slot, 2] = net, kind, via_layers[via, 0] if kind == VIA_AT else layer
                rows[slot, 3], rows[slot, 4], rows[slot, 5], rows[slot, 6] = x1 + dx, y1 + dy, x2 + dx, y2 + dy
                rows[slot, 7], rows[slot, 8], rows[slot, 9] = size, ext1, ext2
                rows[slot, 10], rows[slot, 11] = via if kind == VIA_AT else -1, mask | rule << RULE_SHIFT
            row_count += copies
            mask = 0
