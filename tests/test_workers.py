import os

import pytest

from repeaterflow.editing.waves import neighbourhoods
from repeaterflow.errors import RepeaterFlowError
from repeaterflow.workers import mapped, side_by_side


@pytest.mark.parametrize("jobs", [1, 2, 5])
@pytest.mark.parametrize("warm", [False, True])
def test_results_keep_their_order_and_all_are_counted(jobs, warm):
    counted = []
    squares = mapped(lambda n: n * n, range(103), jobs, batch=4, advance=counted.append, warm=warm)
    assert squares == [n * n for n in range(103)]
    assert sum(counted) == 103


def test_neighbours_are_built_together_in_their_order_of_service():
    corners = [(0, 0), (1000, 0), (0, 800), (1000, 800)]
    spots = {root: (corners[root % 4][0] + root, corners[root % 4][1] - root) for root in range(19, -1, -1)}
    assert sorted(neighbourhoods(spots, 5)) == [list(range(first, -1, -4)) for first in (16, 17, 18, 19)]


def test_an_error_in_a_child_reaches_the_caller():
    def fail():
        raise RepeaterFlowError("a.spef:3: bad value")

    with pytest.raises(RepeaterFlowError, match="a.spef:3"):
        side_by_side(fail, lambda: None, 2)


def test_a_dead_child_is_an_error():
    with pytest.raises(RepeaterFlowError, match="worker process died"):
        side_by_side(lambda: os._exit(9), lambda: None, 2)
