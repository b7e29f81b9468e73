"""A net with its repeaters in, as the separate nets that the writers need."""

from operator import itemgetter

import numpy as np

from repeaterflow.model.change import Piece
from repeaterflow.model.design import EXT1, EXT2, LAYER, STYLE, WIDTH, WIRING_COLUMNS, X1, X2, Y1, Y2, Ints
from repeaterflow.model.route import Route, WiringRow
from repeaterflow.nets.rc.piece_couplings import pieces_by_node
from repeaterflow.nets.rc.pieces import piece_parasitics
from repeaterflow.nets.wire_graph import rising, wire_length

_MAKE = itemgetter(LAYER, WIDTH, STYLE)


def split(route: Route, drivers: list[int], *, wired: bool, with_parasitics: bool) -> list[Piece]:
    """A piece for each of the nodes `drivers`, as yet without a name."""
    piece_of, starts = pieces_by_node(route, drivers), set(drivers)
    pieces = [Piece("", []) for _ in drivers]
    for pin, node in sorted(route.pins.items(), key=lambda entry: entry[1] not in starts):
        pieces[piece_of[node]].pins.append(pin)
    for piece, wiring in zip(pieces, _wiring(route, piece_of, len(pieces)) if wired else ()):
        piece.wiring = wiring
    for piece, parasitics in zip(pieces, piece_parasitics(route, drivers) if with_parasitics else ()):
        piece.parasitics = parasitics
    return pieces


def _wiring(route: Route, piece_of: list[int], count: int) -> list[Ints]:
    """Wires that were split only to offer a place are whole again."""
    children = [0] * len(route.parent)
    for above in route.parent[1:]:
        children[above] += 1
    rows: list[list[WiringRow]] = [[] for _ in range(count)]
    written_at: dict[int, int] = {}
    for node, row in enumerate(route.element):
        if row is None:
            continue
        written = rows[piece_of[node]]
        above = route.parent[node]
        at = written_at.get(above) if children[above] == 1 and piece_of[above] == piece_of[node] else None
        if at is not None and (whole := _joined(written[at], row)):
            written[at] = whole
            written_at[node] = at
        else:
            written_at[node] = len(written)
            written.append(row)
    for node, row in route.patches:
        rows[piece_of[node]].append(row)
    return [np.array(written, dtype=np.int32).reshape(-1, WIRING_COLUMNS) for written in rows]


def _joined(one: WiringRow, other: WiringRow) -> WiringRow | None:
    """One wire with just the metal of both, if there is one."""
    if _MAKE(one) != _MAKE(other) or not wire_length(one) or not wire_length(other):
        return None
    low, high = rising(one), rising(other)
    if high[X1] + high[Y1] < low[X1] + low[Y1]:
        low, high = high, low
    in_line = low[X1] == low[X2] == high[X2] or low[Y1] == low[Y2] == high[Y2]
    covered = low[EXT2] <= wire_length(high) + high[EXT2] and high[EXT1] <= wire_length(low) + low[EXT1]
    if not in_line or not covered or (low[X2], low[Y2]) != (high[X1], high[Y1]):
        return None
    return (*low[:X2], high[X2], high[Y2], low[WIDTH], low[EXT1], *high[EXT2:])
