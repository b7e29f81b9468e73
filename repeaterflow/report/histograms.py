"""The endpoints' slacks before and after, counted in bins that both share."""

from math import ceil, floor, inf, log10

import numpy as np

from repeaterflow.model.design import Pin
from repeaterflow.model.report import SlackHistogram
from repeaterflow.timer.answers import Timing
from repeaterflow.timer.periods import MET_PS

BINS = 24  # at most, give or take one at each end
# Slacks far above the worst say nothing, and would squeeze the others into one bin. So the bins end at this share of
# the endpoints, or at twice as far above zero as the worst is below it, whichever comes first.
SHOWN_SHARE = 0.9
REACH_OVER_WORST = 2


def slacks_ps(timing: Timing, kind: str) -> dict[Pin, float]:
    return timing.setup_ps if kind == "setup" else timing.hold_ps


def slack_histograms(befores: list[Timing], afters: list[Timing]) -> list[SlackHistogram]:
    histograms = []
    for kind in ("setup", "hold"):
        before_ps = _worst_by_endpoint(befores, kind)
        after_ps = _worst_by_endpoint(afters, kind)
        if before_ps and after_ps:
            histograms.append(histogram_of(kind, before_ps, after_ps))
    return histograms


def histogram_of(kind: str, before_ps: list[float], after_ps: list[float]) -> SlackHistogram:
    """Zero is an edge where any slack is negative, so no bin holds both endpoints that fail and ones that pass."""
    lowest_ps = min(_for_binning(before_ps + after_ps))
    highest_ps = float(np.quantile(before_ps + after_ps, SHOWN_SHARE))
    if lowest_ps < 0:
        reach_ps = max(-REACH_OVER_WORST * lowest_ps, float(np.median(after_ps)))
        highest_ps = max(min(highest_ps, reach_ps), 0.0)
    width_ps = _round_step((highest_ps - lowest_ps) / BINS)
    first = floor(lowest_ps / width_ps)
    count = floor(highest_ps / width_ps) - first + 1

    def counts(slacks: list[float]) -> list[int]:
        bins = np.floor(np.array(_for_binning(slacks)) / width_ps).astype(int) - first
        return list(np.bincount(np.minimum(bins, count - 1), minlength=count).tolist())

    edges_ps = [(first + index) * width_ps for index in range(count + 1)]
    return SlackHistogram(kind, edges_ps, counts(before_ps), counts(after_ps))


def _for_binning(slacks: list[float]) -> list[float]:
    """What the timer's rounding has left just under zero is met."""
    return [0.0 if MET_PS <= slack_ps < 0 else slack_ps for slack_ps in slacks]


def _round_step(least_ps: float) -> float:
    """The smallest of 1, 2, 5, 10, 20, ... ps that is at least as large."""
    power = 10.0 ** ceil(log10(max(least_ps, 1.0)))
    return next(step for step in (power / 5, power / 2, power) if step >= max(least_ps, 1.0) or step == power)


def _worst_by_endpoint(timings: list[Timing], kind: str) -> list[float]:
    worst_ps: dict[Pin, float] = {}
    for timing in timings:
        for pin, slack_ps in slacks_ps(timing, kind).items():
            worst_ps[pin] = min(slack_ps, worst_ps.get(pin, inf))
    return list(worst_ps.values())
