"""Corrects the capacitances for what all the edits together have done to each wire's surroundings.

An edit gets its parasitics alone, in the layout as it was read. But stubs crowd around a changed cell, where they
couple to one another and to the nets that pass by, and removed wire frees its neighbours. An extractor sees all that.
So, as in an incremental extraction, the wire model is asked about the metal near the edits again:

    new wire:   C = model(now)
    other wire: C = extracted + model(now) - model(as read)

The difference goes on a net's ground capacitance, which is how a timer counts the coupling of quiet neighbours too.
`changed_exposure.py` has the geometry, which is worked out once for all corners. A corner then costs one product for
each tile, and the reading of each neighbour whose gain is new.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from repeaterflow.formats.spef.reader import Spef
from repeaterflow.model.change import Changes, NetChange, Piece
from repeaterflow.model.design import Design, Floats
from repeaterflow.model.parasitics import Parasitics
from repeaterflow.model.route import UnusableNet
from repeaterflow.nets.rc.changed_exposure import ChangedExposure, changed_exposure
from repeaterflow.nets.rc.extraction import Extraction
from repeaterflow.nets.rc.spans import sums
from repeaterflow.nets.stages import stage_of_parasitics

LEAST_SHARE = 0.005  # of its capacitance: a neighbour that changes by less keeps its extracted values
# A gain that rests on our own estimate is limited. A net loses no more than this share of what was extracted, and the
# fF of the last bit of wire to each pin of a cell that was moved, resized or removed.
MOST_LOST_SHARE = 0.04
PIN_FF = 0.9


class Reextraction:
    def __init__(self, design: Design, extraction_of: Callable[[Spef], Extraction]) -> None:
        self._design = design
        self._extraction_of = extraction_of
        self._last: tuple[list[NetChange], ChangedExposure] | None = None
        # By extraction and net: the fF that it last gained, and its change. Most are the same from round to round.
        self._neighbours: dict[Extraction, dict[int, tuple[float, NetChange | None]]] = {}

    def corrected(self, changes: Changes, spef: Spef) -> Changes:
        """`changes` has the parasitics of the corner of `spef`. Without wiring or parasitics, it stays as it is.

        The result also has a change for each neighbour, with nothing new but its parasitics. So it is for timers and
        SPEF files only.
        """
        pieces = [piece for change in changes.nets for piece in change.pieces]
        if not pieces or any(piece.wiring is None for piece in pieces):
            return changes
        extraction = self._extraction_of(spef)
        exposure = self._exposure(changes.nets)
        first_piece = len(self._design.nets)
        tile_ff = extraction.model.total_ff(exposure.layer, exposure.gained_um)
        gained_ff = sums(exposure.owner, tile_ff, first_piece + len(pieces))

        names = self._design.instances.names
        changed_cells = {cell.name for cell in changes.replaced} | {names[i] for i in changes.removed_buffers}
        nets = []
        start = first_piece
        for change in changes.nets:
            end = start + len(change.pieces)
            nets.append(self._edited(extraction, change, gained_ff[start:end], changed_cells))
            start = end
        return replace(changes, nets=nets + self._changed_neighbours(extraction, gained_ff[:first_piece]))

    def _changed_neighbours(self, extraction: Extraction, gained_ff: Floats) -> list[NetChange]:
        earlier = self._neighbours.get(extraction, {})
        found = {}
        for net in np.flatnonzero(gained_ff).tolist():
            ff = round(float(gained_ff[net]), 6)
            if net in earlier and earlier[net][0] == ff:
                found[net] = earlier[net]
            else:
                found[net] = ff, self._neighbour(extraction, net, ff)
        self._neighbours[extraction] = found
        return [change for _, change in found.values() if change]

    def _exposure(self, changes: list[NetChange]) -> ChangedExposure:
        if self._last is None or _wirings(self._last[0]) != _wirings(changes):
            self._last = list(changes), changed_exposure(self._design, changes)
        return self._last[1]

    def _edited(self, extraction: Extraction, change: NetChange, gained_ff: Floats, cells: set[str]) -> NetChange:
        networks = [piece.parasitics for piece in change.pieces if piece.parasitics]
        if len(networks) < len(change.pieces):
            return change
        more_ff = gained_ff - [network.estimated_ff for network in networks]
        total_ff = sum([sum(network.node_capacitance_ff()) for network in networks])
        pins = [pin for net in change.old_nets for pin in self._design.nets[net].pins if pin[0] in cells]
        least_ff = (1 - MOST_LOST_SHARE) * extraction.unshorted_ff(change.old_nets) - PIN_FF * len(pins)
        losses_ff = np.minimum(more_ff, 0.0)
        if (short_ff := least_ff - total_ff - more_ff.sum()) > 0 and losses_ff.any():
            more_ff -= losses_ff * min(short_ff / -losses_ff.sum(), 1.0)
        pieces = [
            replace(piece, parasitics=_with_more(network, ff))
            for piece, network, ff in zip(change.pieces, networks, more_ff.tolist())
        ]
        return replace(change, pieces=pieces)

    def _neighbour(self, extraction: Extraction, net: int, gained_ff: float) -> NetChange | None:
        entry = self._design.nets[net]
        total_ff = extraction.spef.stated_ff(entry.name)
        if not total_ff or abs(gained_ff) < LEAST_SHARE * total_ff or entry.use in ("POWER", "GROUND"):
            return None
        network = extraction.network(net)
        if len(entry.pins) < 2 or network.pins.keys() != set(entry.pins) or not _is_whole(network):
            return None  # the timer is not given this net's extraction either
        more_ff = max(gained_ff, -MOST_LOST_SHARE * sum(network.node_capacitance_ff()))
        return NetChange(net, [Piece(entry.name, entry.pins, parasitics=_with_more(network, more_ff))], [])


def _wirings(changes: list[NetChange]) -> list[tuple[tuple[int, ...], list[int]]]:
    """Equal for the same version of the layout in any corner, for as long as both are kept."""
    return [(change.old_nets, [id(piece.wiring) for piece in change.pieces]) for change in changes]


def _is_whole(network: Parasitics) -> bool:
    try:
        stage_of_parasitics(network, next(iter(network.pins)))
    except UnusableNet:
        return False
    return True


def _with_more(network: Parasitics, more_ff: float) -> Parasitics:
    """A gain is spread as the net's whole capacitance is. A loss comes out of the ground's, while that lasts."""
    weights = network.node_capacitance_ff() if more_ff > 0 else network.ground_ff
    if not (total := sum(weights)):
        return network
    factor = max(round(more_ff / total, 6), -1.0)
    return replace(network, ground_ff=[ff + factor * weight for ff, weight in zip(network.ground_ff, weights)])
