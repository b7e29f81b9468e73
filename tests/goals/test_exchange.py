"""The exchange of sites, on a journal with one wide gap that every net would like."""

from types import SimpleNamespace

import pytest

from repeaterflow.goals.exchange import exchange


class OneGap:
    def __init__(self, gains_ps):
        self.gains_ps, self.results = gains_ps, {}
        for root in gains_ps:
            self.rebuild(root, 0.0)

    def rebuild(self, root, least_ps):
        is_free = not any(result.has_gap for result in self.results.values())
        gain_ps = self.gains_ps[root][0 if is_free else 1]
        if gain_ps > least_ps:
            self.results[root] = SimpleNamespace(root=root, has_gap=is_free, gain_ps=gain_ps, area_um2=1.0)

    def undo(self, root):
        return self.results.pop(root, None)

    def redo(self, result):
        self.results[result.root] = result


@pytest.mark.parametrize(
    "gains_ps",  # by root: with the gap, and without
    [
        {0: (1000, 900), 1: (600, 0), 2: (300, 100)},
        {0: (1000, 100), 1: (600, 0), 2: (300, 100)},
        {0: (1000, 950), 1: (600, 590), 2: (300, 0)},
    ],
)
def test_the_gap_ends_with_the_net_that_gains_most_from_it(gains_ps):
    journal = OneGap(gains_ps)
    exchange(
        journal, {root: gains[0] for root, gains in gains_ps.items()}, lambda result: result.gain_ps, journal.rebuild
    )
    best_ps = max(sum(gains[root != holder] for root, gains in gains_ps.items()) for holder in gains_ps)
    assert sum(result.gain_ps for result in journal.results.values()) == best_ps
