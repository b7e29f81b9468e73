"""The scenarios that are timed in the rounds see every fault of the others."""

import random
from types import SimpleNamespace

import pytest

from repeaterflow.goals.optimiser.binding import HOLD, SETUP, Binding, endpoint_slacks_ps

ENDS = [(f"reg{number}", "D") for number in range(6)]


@pytest.mark.parametrize("seed", range(20))
def test_whatever_fails_anywhere_fails_in_a_binding_scenario(seed):
    rng = random.Random(seed)
    kinship = [(mode, cells) for mode in "ab" for cells in range(3) for _wires in range(3)]
    timings = [
        SimpleNamespace(
            setup_ps={end: rng.gauss(400 * cells, 150) for end in ENDS},
            hold_ps={end: rng.gauss(150 - 40 * cells, 60) for end in ENDS},
        )
        for _, cells in kinship
    ]
    over_limits = [set(rng.sample(ENDS, rng.random() < 0.2)) for _ in kinship]
    binding = Binding(kinship, [mode for mode, _ in kinship], {SETUP: 0.0, HOLD: 0.0})
    binding.extend(timings, over_limits)

    for kind in (SETUP, HOLD):
        failing = {end for timing in timings for end, ps in endpoint_slacks_ps(timing, kind).items() if ps < 0}
        seen = {
            end
            for scenario in binding.scenarios
            for end, ps in endpoint_slacks_ps(timings[scenario], kind).items()
            if ps - binding.offsets_ps.get((scenario, kind), {}).get(end, 0.0) < 0
        }
        assert seen == failing
    assert set().union(*(over_limits[scenario] for scenario in binding.scenarios)) == set().union(*over_limits)
    assert len(binding.scenarios) < len(timings) * 2 / 3
