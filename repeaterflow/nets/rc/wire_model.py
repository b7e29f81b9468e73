"""A wire's capacitance from its layer and surroundings, fitted to an extraction.

The model is linear in the exposures of `neighbours.py`. Only each net's totals are known, so it is fitted to those by
ridge regression with positive coefficients, from coarse to fine: a layer with little wire then keeps the values of the
rest. The time is linear in the nets of the sample.
"""

from dataclasses import dataclass

import numpy as np

from repeaterflow.model.design import Floats
from repeaterflow.nets.rc.neighbours import EXPOSURES
from repeaterflow.nets.rc.spans import Longs, sums

# In fF for a um of each exposure. Capacitance per length hardly changes when a process is scaled, so one guess serves
# to start the fit for any technology.
TYPICAL_GROUND = np.array([0.025, 0.01, 0.02, 0.01, 0.0, 0.0, 0.0, 0.06, 0.04, 0.01])
TYPICAL_COUPLING = np.array([0.0, 0.005, 0.0, 0.0, 0.015, 0.035, 0.015, 0.0, 0.005, 0.005])
GROUNDED_COUPLING = 0.1  # extractors put small couplings to ground
# How far the truth usually lies from the guess, and a layer from the rest, as shares.
GUESS_SPREAD = 1.0
LAYER_SPREAD = 0.3
LEAST_FACTOR = 0.01
LEAST_PULL = 1e-4  # of a net of average size: where the totals tell nothing, the guess stays


@dataclass(frozen=True)
class WireModel:
    """fF per um, by layer and exposure."""

    ground: Floats
    coupling: Floats

    def ground_ff(self, layer: Longs, exposure_um: Floats) -> Floats:
        return np.einsum("ij,ij->i", self.ground[layer], exposure_um)

    def total_ff(self, layer: Longs, exposure_um: Floats) -> Floats:
        return np.einsum("ij,ij->i", (self.ground + self.coupling)[layer], exposure_um)


def fitted_model(
    layers: int, net: Longs, layer: Longs, exposure_um: Floats, ground_ff: Floats, coupling_ff: Floats
) -> WireModel:
    """`net` indexes the extracted totals; it, `layer` and `exposure_um` are by tile."""
    count = len(ground_ff)
    by_exposure = [sums(net * layers + layer, column, count * layers) for column in exposure_um.T]
    amounts = np.stack(by_exposure, axis=1).reshape(count, layers, EXPOSURES)
    if not coupling_ff.any():
        return WireModel(_fit(amounts, ground_ff, TYPICAL_GROUND + TYPICAL_COUPLING), np.zeros((layers, EXPOSURES)))
    ground = _fit(amounts, ground_ff, TYPICAL_GROUND + GROUNDED_COUPLING * TYPICAL_COUPLING)
    return WireModel(ground, _fit(amounts, coupling_ff, TYPICAL_COUPLING))


def _fit(amounts: Floats, totals: Floats, guess: Floats) -> Floats:
    """First one factor for all, then one for each exposure, and then one for each of these on each layer."""
    values = np.tile(guess, (amounts.shape[1], 1))
    if (predicted := float((amounts * values).sum())) <= 0 or totals.sum() <= 0:
        return values
    values *= totals.sum() / predicted
    # A net's error is weighted by its size, so that neither the many short nets nor a few long ones decide alone.
    size = (amounts * values).sum(axis=(1, 2))
    size += 0.01 * size.mean()
    values *= _factors((amounts * values).sum(axis=1), totals, size, GUESS_SPREAD)
    return values * _factors((amounts * values).reshape(len(totals), -1), totals, size, LAYER_SPREAD).reshape(
        values.shape
    )


def _factors(parts: Floats, totals: Floats, size: Floats, spread: float) -> Floats:
    """Positive factors for the columns, by least squares with a pull towards 1 that grows with the misfit."""
    # einsum, as a threaded BLAS would make the last digits depend on the machine's cores.
    normal = np.einsum("ni,nj->ij", parts / size[:, None], parts)
    target = np.einsum("ni,n->i", parts, totals / size)
    factors = np.ones(len(target))
    for _ in range(2):
        misfit = np.mean((np.einsum("ni,i->n", parts, factors) - totals) ** 2 / size)
        pull = misfit / spread**2 + LEAST_PULL * size.mean()
        free = normal.diagonal() > 0
        factors = np.ones(len(target))
        while free.any():
            rest = target[free] + pull - normal[np.ix_(free, ~free)] @ factors[~free]
            factors[free] = np.linalg.solve(normal[np.ix_(free, free)] + pull * np.eye(int(free.sum())), rest)
            if not (low := factors < LEAST_FACTOR).any():
                break
            factors[low] = LEAST_FACTOR
            free = free & ~low
    return factors.round(6)
