"""A quick lower bound on a net's delay with repeaters, which rules out most nets before their routes are traced."""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from repeaterflow.buffering import search_kernel as k
from repeaterflow.buffering.search import CellSet
from repeaterflow.delay import gates as g
from repeaterflow.model.rc_tree import EDGE_FF, LOAD_FF, RcTree

# The tables are not quite straight lines, so the bound leaves some room.
CAUTION = 0.9
LONGEST_CHAIN = 8
EFFORTS_PS = [0.0, *np.geomspace(0.01, 1e7, 100).tolist()]  # a driver's resistance times its load


@dataclass
class Bound:
    """Takes the wire to have no resistance, edges to be quick, and repeaters to come in any width at any place."""

    chain_ps: list[float]  # the least delay of a driver and any chain behind it, at each of EFFORTS_PS

    def __post_init__(self) -> None:
        self._line = np.zeros(k.LINE_COLUMNS)

    def least_ps(self, tree: RcTree) -> tuple[float, float]:
        """To a sink behind repeaters: if it had no load at all, and if the net's whole load is behind them."""
        k.fit_line(tree.driver, float(tree.input_slew_ps), tree.driver.item(g.LOAD_AXIS + 2), False, 0.0, self._line)
        unloaded_ps, kohm = self._line.item(k.INTRINSIC_PS), self._line.item(k.KOHM)
        effort_ps = kohm * (sum(tree.values[:, EDGE_FF].tolist()) + sum(tree.values[:, LOAD_FF].tolist()))
        if not self.chain_ps:
            return np.inf, np.inf
        # The delay is concave in the effort, so a straight line between two points stays below it.
        at = min(bisect_right(EFFORTS_PS, effort_ps), len(EFFORTS_PS) - 1)
        share = min((effort_ps - EFFORTS_PS[at - 1]) / (EFFORTS_PS[at] - EFFORTS_PS[at - 1]), 1.0)
        loaded_ps = self.chain_ps[at - 1] + share * (self.chain_ps[at] - self.chain_ps[at - 1])
        return unloaded_ps + self.chain_ps[0], unloaded_ps + CAUTION * loaded_ps


def _unbeaten(chains: list[tuple[float, float]]) -> list[tuple[float, float]]:
    kept: list[tuple[float, float]] = []
    for chain in sorted(chains):
        if not kept or chain[1] < kept[-1][1]:
            kept.append(chain)
    return kept


def bound_of(cells: CellSet) -> Bound:
    """A chain is the sum of its cells' intrinsic delays and the product of their R·C, which no width changes."""
    lines = CellSet(cells.names, cells.bank, cells.usable, cells.slew_ps / 2).lines[: cells.usable].tolist()
    stages = [
        _unbeaten(
            [(max(one[k.INTRINSIC_PS], 0.0), one[k.KOHM] * one[k.PIN_FF]) for one in lines if one[k.FLIPS] == flips]
        )
        for flips in (0, 1)
    ]
    by_parity: list[list[tuple[float, float]]] = [[(0.0, 1.0)], []]
    efforts_ps, delays_ps = np.array(EFFORTS_PS), []
    for count in range(1, LONGEST_CHAIN + 1):
        by_parity = [
            _unbeaten(
                [(a + b, x * y) for flips in (0, 1) for a, x in by_parity[parity ^ flips] for b, y in stages[flips]]
            )
            for parity in (0, 1)
        ]
        if by_parity[0]:
            intrinsic_ps, product = np.array(by_parity[0]).T[:, :, None]
            # It is fastest when every stage bears the same effort, unless the driver does better with the load itself.
            shared_ps = (count + 1) * (efforts_ps * product) ** (1 / (count + 1))
            delays_ps.append((intrinsic_ps + np.minimum(shared_ps, efforts_ps)).min(axis=0))
    return Bound(np.min(delays_ps, axis=0).tolist() if delays_ps else [])
