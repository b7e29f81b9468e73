"""The forecast against slacks from every path of small random circuits."""

import random
from dataclasses import dataclass

import numpy as np
import pytest

from repeaterflow.buffering.forecast import Forecast, Pool, Slacks, gaps_ps, graph_of

PERIOD_PS = 250.0
SIGNALS = 12
WNS_WEIGHT = 3.0


@dataclass
class Circuit:
    """Each signal has two sinks, and so four slots. A sink feeds one later gate, or ends a path."""

    arcs: list  # (slot, node)
    ends: list

    @classmethod
    def random(cls, seed):
        rng = random.Random(seed)
        arcs, free = [], []
        for signal in range(SIGNALS):
            rng.shuffle(free)
            inputs = [(free.pop(), rng.randint(0, 1)) for _ in range(min(rng.randint(1, 2), len(free)))]
            arcs += [(2 * sink + (edge ^ inverts), 2 * signal + edge) for edge in (0, 1) for sink, inverts in inputs]
            free += [2 * signal, 2 * signal + 1]
        return cls(arcs, [2 * sink + edge for sink in free for edge in (0, 1)])

    def paths_to(self, slot):
        sources = [source for source, node in self.arcs if node == 2 * (slot // 4) + slot % 2]
        return [[*path, slot] for source in sources for path in self.paths_to(source)] or [[slot]]

    def slacks_ps(self, delays_ps):
        found = np.full(4 * SIGNALS, np.inf)
        for end in self.ends:
            for path in self.paths_to(end):
                found[path] = np.minimum(found[path], PERIOD_PS - delays_ps[path].sum())
        return found

    def cost_ps(self, delays_ps):
        late_ps = np.maximum(-self.slacks_ps(delays_ps)[self.ends], 0.0)
        return late_ps.sum() + WNS_WEIGHT * late_ps.max()

    def forecast(self, delays_by_check):
        graph = graph_of(np.arange(0, 2 * SIGNALS + 1, 2), *np.array(self.arcs).T)
        through_ps = np.array([self.slacks_ps(delays_ps) for delays_ps in delays_by_check])
        late_ps = np.where(np.isin(np.arange(4 * SIGNALS), self.ends), -through_ps, -np.inf)
        gaps = np.array([gaps_ps(graph, row, np.inf) for row in through_ps])
        ones = np.ones(len(late_ps))
        return Forecast(graph, Slacks(gaps, late_ps, np.full_like(late_ps, -np.inf), ones, WNS_WEIGHT * ones, 0 * ones))


@pytest.mark.parametrize("seed", range(10))
def test_slacks_alone_predict_each_checks_slacks_after_any_change(seed):
    circuit, rng = Circuit.random(seed), np.random.default_rng(seed)
    delays_ps = rng.uniform(20, 100, (3, 4 * SIGNALS))
    forecast = circuit.forecast(delays_ps)
    forecast.change_ps[:] = rng.uniform(-20, 20, delays_ps.shape)
    for before_ps, change_ps, shift_ps in zip(delays_ps, forecast.change_ps, forecast.shifts_ps()):
        expected_ps = circuit.slacks_ps(before_ps) - circuit.slacks_ps(before_ps + change_ps)
        assert shift_ps[circuit.ends] == pytest.approx(expected_ps[circuit.ends], abs=0.05)
    assert forecast.cost_ps() == pytest.approx(sum(map(circuit.cost_ps, delays_ps + forecast.change_ps)), abs=0.5)


@pytest.mark.parametrize("seed", range(5))
def test_the_weights_are_the_slopes_of_the_cost(seed):
    circuit = Circuit.random(seed)
    delays_ps = np.random.default_rng(seed).uniform(20, 100, 4 * SIGNALS)
    forecast = circuit.forecast([delays_ps])
    forecast.update(1e-3)
    slopes = [(circuit.cost_ps(delays_ps + 1e-4 * step) - circuit.cost_ps(delays_ps)) / 1e-4 for step in np.eye(48)]
    assert forecast.weight[0] == pytest.approx(slopes, abs=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_the_sweeps_end_where_no_single_group_can_do_better(seed):
    circuit, rng, price = Circuit.random(seed), np.random.default_rng(seed), 10.0
    delays_ps = rng.uniform(20, 100, 4 * SIGNALS)
    slots = rng.integers(0, 4 * SIGNALS, (SIGNALS, 3)).astype(np.int32)  # a group may change any slots
    changes_ps = rng.uniform(-20, 5, (SIGNALS, 2, 3))
    changes_ps[:, 0] = 0.0
    first = np.arange(0, 2 * SIGNALS + 1, 2, dtype=np.int32)
    pool = Pool(
        candidate_start=first,
        slot_start=np.arange(0, 3 * SIGNALS + 1, 3, dtype=np.int32),
        slots=slots.ravel(),
        change_start=np.arange(0, 6 * SIGNALS, 3, dtype=np.int32),
        change_ps=changes_ps.ravel(),
        area_um2=np.tile([0.0, 1.0], SIGNALS),
        other_cost_ps=np.zeros(2 * SIGNALS),
    )
    forecast, chosen = circuit.forecast([delays_ps]), first[:-1].copy()
    while forecast.improve(pool, chosen, np.array([0.05]), price, np.inf):
        pass

    def cost_ps(picks):
        added_ps = np.bincount(slots.ravel(), changes_ps[np.arange(SIGNALS), picks].ravel(), 4 * SIGNALS)
        return circuit.cost_ps(delays_ps + added_ps) + price * picks.sum()

    picks = chosen - first[:-1]
    assert forecast.cost_ps() + price * picks.sum() == pytest.approx(cost_ps(picks), abs=0.5)
    assert cost_ps(picks) <= cost_ps(0 * picks)
    assert all(cost_ps(picks ^ flip) >= cost_ps(picks) - 1.0 for flip in np.eye(SIGNALS, dtype=int))
