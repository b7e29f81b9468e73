"""The slack forecast against path enumeration."""

import random

import numpy as np
import pytest

from repeaterflow.buffering.slack_graph import Forecast, Pool, in_lanes
from repeaterflow.nets.logic import Logic, paths_of

PERIOD_PS = 250.0


def random_logic(seed, nets=12):
    """Each net has two sinks; a sink feeds one later gate, or ends a path."""
    rng, feeding, free = random.Random(seed), [], []
    for net in range(nets):
        rng.shuffle(free)
        feeding.append([free.pop() for _ in range(min(rng.randint(1, 2), len(free)))] if net > 1 else [])
        free += [2 * net, 2 * net + 1]
    slots, roots = [(f"u{slot}", "A") for slot in range(2 * nets)], list(range(nets))
    slot_net = np.repeat(np.arange(nets, dtype=np.int32), 2)
    logic = Logic(roots, {}, slots, list(range(0, 2 * nets + 1, 2)), feeding, slot_net)
    return logic, free, np.array([rng.uniform(20, 100) for _ in slots])


def paths_to(logic, slot):
    inputs = logic.feeding[slot // 2]
    return [[*path, slot] for source in inputs for path in paths_to(logic, source)] or [[slot]]


def slacks(logic, ends, delays_ps):
    found = {}
    for path in (path for end in ends for path in paths_to(logic, end)):
        for slot in path:
            found[slot] = min(found.get(slot, np.inf), PERIOD_PS - delays_ps[path].sum())
    return found


def forecast_of(logic, ends, delays_ps):
    by_pin = {logic.slots[slot]: ps for slot, ps in slacks(logic, ends, delays_ps).items()}
    return Forecast(paths_of(logic, by_pin, {logic.slots[end]: by_pin[logic.slots[end]] for end in ends}), 3.0)


def exact(logic, ends, delays_ps):
    late = [min(ps, 0.0) for slot, ps in slacks(logic, ends, delays_ps).items() if slot in ends]
    return min(late), sum(late)


@pytest.mark.parametrize("seed", range(10))
def test_slacks_alone_predict_the_slacks_after_any_change(seed):
    logic, ends, delays_ps = random_logic(seed)
    forecast = forecast_of(logic, ends, delays_ps)
    forecast.change_ps[:] = np.random.default_rng(seed).uniform(-20, 20, len(delays_ps))
    assert forecast.slacks_ps() == pytest.approx(exact(logic, ends, delays_ps + forecast.change_ps), abs=0.05)


@pytest.mark.parametrize("seed", range(10))
def test_the_sweep_ends_where_no_single_net_can_do_better(seed):
    logic, ends, delays_ps = random_logic(seed)
    forecast, nets, price = forecast_of(logic, ends, delays_ps), len(logic.roots), 10.0
    changes = np.random.default_rng(seed).uniform(-20, 5, (nets, 2, 2))
    changes[:, 0] = 0.0
    steps = np.arange(0, 2 * nets + 1, 2, dtype=np.int32)
    starts = np.arange(0, 4 * nets, 2, dtype=np.int32)
    pool = Pool(
        np.arange(nets, dtype=np.int32), steps, starts, changes.ravel(), np.tile([0.0, 1.0], nets), np.zeros(2 * nets)
    )
    chosen = steps[:-1].copy()
    while forecast.improve(pool, chosen, 0.05, price, np.inf):
        pass

    def cost(picks):
        worst, total = exact(logic, ends, delays_ps + changes[np.arange(nets), picks].ravel())
        return -total - 3.0 * worst + price * picks.sum()

    picks = chosen - steps[:-1]
    assert cost(picks) <= cost(0 * picks)
    assert all(cost(picks ^ flip) >= cost(picks) - 1.0 for flip in np.eye(nets, dtype=int))


@pytest.mark.parametrize("seed", range(5))
def test_each_lane_has_the_slacks_of_its_own_delays(seed):
    logic, ends, delays_ps = random_logic(seed)
    rng = np.random.default_rng(seed)
    by_lane, changes_ps = (
        delays_ps * rng.uniform(0.8, 1.6, (3, len(delays_ps))),
        rng.uniform(-15, 15, (3, len(delays_ps))),
    )
    through = np.array([[slacks(logic, ends, own)[slot] for slot in range(len(own))] for own in by_lane])
    at_ends = np.where(np.isin(np.arange(len(delays_ps)), ends), through, np.inf)
    forecast = Forecast(in_lanes(forecast_of(logic, ends, delays_ps).paths, through, at_ends), np.ones(3))
    for lane, change_ps in enumerate(changes_ps):
        forecast.change_ps[forecast.paths.slot_net % 3 == lane] = change_ps
    for lane in range(3):
        assert forecast.slacks_ps(lane) == pytest.approx(exact(logic, ends, by_lane[lane] + changes_ps[lane]), abs=0.1)
