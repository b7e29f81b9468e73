"""A quick lower bound on a net's delay with repeaters, which rules out most nets before their routes are traced.

It takes the wire to have no resistance, edges to be quick, and repeaters to come in any width at any place. The best
that repeaters can then do is a tapered chain, whose delay is known in closed form: by the method of logical effort
(Sutherland and Sproull), it is least when every stage bears the same effort. That delay is tabulated once for a
technology, so a net costs one sum over its capacitance and one look-up.
"""

from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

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
    chain_ps: list[float]  # the least delay of a driver and any chain behind it, at each of EFFORTS_PS

    def __post_init__(self) -> None:
        self._line = np.zeros(k.LINE_COLUMNS)

    def least_ps(self, tree: RcTree) -> tuple[float, float]:
        """To a sink behind repeaters: if it had no load at all, and if the net's whole load is behind them."""
        k.fit_line(tree.driver, float(tree.input_slew_ps), tree.driver.item(g.LOAD_AXIS + 2), False, 0.0, self._line)
        unloaded_ps = self._line.item(k.INTRINSIC_PS)
        load_ff = sum(tree.values[:, EDGE_FF].tolist()) + sum(tree.values[:, LOAD_FF].tolist())
        effort_ps = self._line.item(k.KOHM) * load_ff
        if not self.chain_ps:
            return np.inf, np.inf
        # The delay is concave in the effort, so a straight line between two points stays below it.
        at = min(bisect_right(EFFORTS_PS, effort_ps), len(EFFORTS_PS) - 1)
        share = min((effort_ps - EFFORTS_PS[at - 1]) / (EFFORTS_PS[at] - EFFORTS_PS[at - 1]), 1.0)
        loaded_ps = self.chain_ps[at - 1] + share * (self.chain_ps[at] - self.chain_ps[at - 1])
        return unloaded_ps + self.chain_ps[0], unloaded_ps + CAUTION * loaded_ps


class _Chain(NamedTuple):
    """Cells in series. Neither value changes with their widths."""

    intrinsic_ps: float  # summed
    rc_product: float  # of each cell's output resistance times its input capacitance, in ps


def bound_of(cells: CellSet) -> Bound:
    with_quick_edges = CellSet(cells.names, cells.bank, cells.usable, cells.slew_ps / 2)
    lines = with_quick_edges.lines[: cells.usable].tolist()
    buffers = _pareto_front([_stage(line) for line in lines if not line[k.FLIPS]])
    inverters = _pareto_front([_stage(line) for line in lines if line[k.FLIPS]])

    efforts_ps = np.array(EFFORTS_PS)
    delays_ps = []
    upright = [_Chain(0.0, 1.0)]
    inverting: list[_Chain] = []
    for length in range(1, LONGEST_CHAIN + 1):
        upright, inverting = (
            _pareto_front(_extended(upright, buffers) + _extended(inverting, inverters)),
            _pareto_front(_extended(inverting, buffers) + _extended(upright, inverters)),
        )
        for chain in upright:
            stages = length + 1  # with the driver
            shared_ps = stages * (efforts_ps * chain.rc_product) ** (1 / stages)
            # A light load is better borne by the driver alone.
            delays_ps.append(chain.intrinsic_ps + np.minimum(shared_ps, efforts_ps))
    return Bound(np.min(delays_ps, axis=0).tolist() if delays_ps else [])


def _stage(line: list[float]) -> _Chain:
    return _Chain(max(line[k.INTRINSIC_PS], 0.0), line[k.KOHM] * line[k.PIN_FF])


def _extended(chains: list[_Chain], stages: list[_Chain]) -> list[_Chain]:
    return [
        _Chain(chain.intrinsic_ps + stage.intrinsic_ps, chain.rc_product * stage.rc_product)
        for chain in chains
        for stage in stages
    ]


def _pareto_front(chains: list[_Chain]) -> list[_Chain]:
    kept: list[_Chain] = []
    for chain in sorted(chains):
        if not kept or chain.rc_product < kept[-1].rc_product:
            kept.append(chain)
    return kept
