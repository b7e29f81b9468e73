"""Compact RC networks for the pieces of a split route.

One pass from the driver down merges edges in series into one resistor, until its RC is a set share of the piece's
delay. The capacitance of those edges is divided between the resistor's ends so that its first moment stays, and with
it every Elmore delay. The time is linear in the route.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from repeaterflow.model.parasitics import Parasitics
from repeaterflow.model.route import Route
from repeaterflow.nets.rc.piece_couplings import hang_couplings, pieces_by_node

LEAST_OHM = 1e-4  # simulators reject a resistor of 0
RUN_SHARE = 1 / 64  # a run is one resistor while its RC is this share of the piece's delay: 11 sections for a line


@dataclass(slots=True)
class _Run:
    """Edges in series that become one resistor."""

    top: int
    ohm: float = 0.0
    ff: float = 0.0
    moment: float = 0.0  # of the capacitance about the top, in ohm fF
    edges: list[tuple[int, float, float]] = field(default_factory=list)  # with the ohms from the top to both ends


def piece_parasitics(route: Route, roots: list[int]) -> list[Parasitics]:
    """A network for each piece, with its driver as node 0 and a node for each pin."""
    piece_of = pieces_by_node(route, roots)
    pin_at = {node: pin for pin, node in route.pins.items()}
    children = Counter(route.parent)
    limits = [RUN_SHARE * delay for delay in _wire_delays(route, roots, piece_of)]
    pieces = [Parasitics({pin_at[root]: 0}, [route.capacitance_ff[root]], []) for root in roots]
    kept = dict.fromkeys(roots, 0)
    ends = [(0, 0, 0.0, 0.0)] * len(piece_of)  # as hang_couplings takes them
    runs: dict[int, _Run] = {}

    def close(node: int, run: _Run) -> None:
        piece = pieces[piece_of[node]]
        if run.ohm < LEAST_OHM and node not in pin_at:
            bottom = run.top
            below = 0.0
        else:
            # This share at the far end leaves the first moment, and so every Elmore delay, as it was.
            below = min(run.ff, run.moment / run.ohm) if run.ohm else 0.0
            bottom = len(piece.ground_ff)
            piece.ground_ff.append(below)
            piece.resistors.append((run.top, bottom, max(run.ohm, LEAST_OHM)))
        piece.ground_ff[run.top] += run.ff - below
        kept[node] = bottom
        for edge, start_ohm, end_ohm in run.edges:
            ends[edge] = run.top, bottom, start_ohm / (run.ohm or 1.0), end_ohm / (run.ohm or 1.0)
        if node in pin_at:
            piece.pins[pin_at[node]] = bottom

    for node, above in enumerate(route.parent):
        if node in kept:
            continue
        ohm = route.resistance_ohm[node]
        ff = route.capacitance_ff[node]
        run = runs.pop(above, None)
        if run and (run.ohm + ohm) * (run.ff + ff) > limits[piece_of[node]]:
            close(above, run)
            run = None
        run = run or _Run(kept[above])
        run.moment += ff * (run.ohm + ohm / 2)
        run.edges.append((node, run.ohm, run.ohm + ohm))
        run.ohm += ohm
        run.ff += ff
        if node in pin_at or children[node] != 1:
            close(node, run)
        else:
            runs[node] = run

    for node, ff in route.estimated_ff.items():
        pieces[piece_of[node]].estimated_ff += ff
    if route.couplings:
        hang_couplings(route, route.couplings, pieces, np.array(piece_of), np.array(ends))
    return pieces


def _wire_delays(route: Route, roots: list[int], piece_of: list[int]) -> list[float]:
    """Each piece's longest Elmore delay with no pins' loads, in ohm fF."""
    starts = set(roots)
    below = [0.0] * len(piece_of)
    delay = [0.0] * len(piece_of)
    for node in range(len(piece_of) - 1, 0, -1):
        if node not in starts:
            above = route.parent[node]
            ff = route.capacitance_ff[node]
            below[above] += below[node] + ff
            delay[above] = max(delay[above], delay[node] + route.resistance_ohm[node] * (below[node] + ff / 2))
    return [delay[root] for root in roots]
