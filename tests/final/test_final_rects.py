"""Sets of rectangles, against a grid of pixels."""

import numpy as np
import pytest

from repeaterflow.final.rects import minus, overlapping_pairs, uncovered

SIZE = 60


def random_rects(rng, count):
    corners = rng.integers(-10, 35, (count, 2))
    return np.hstack([corners, corners + rng.integers(1, 15, (count, 2))])


def pixels(rects):
    painted = np.zeros((SIZE, SIZE), bool)
    for x1, y1, x2, y2 in rects + 10:
        painted[x1:x2, y1:y2] = True
    return painted


@pytest.mark.parametrize(("count", "other_count"), [(0, 5), (5, 0), (1, 1), (30, 3), (40, 60)])
def test_each_operation(count, other_count):
    rng = np.random.default_rng(count)
    first, second = random_rects(rng, count), random_rects(rng, other_count)
    overlapping = [
        [one, other]
        for one in range(count)
        for other in range(other_count)
        if (pixels(first[[one]]) & pixels(second[[other]])).any()
    ]
    assert overlapping_pairs(first, second).tolist() == overlapping
    assert (pixels(minus(first, second)) == pixels(first) & ~pixels(second)).all()
    sticking_out = [rect.tolist() for rect in first if (pixels(rect[None]) & ~pixels(second)).any()]
    assert uncovered(first, second).tolist() == sticking_out
