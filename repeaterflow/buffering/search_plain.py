"""The search on one tree in its plain form, as in van Ginneken's paper (ISCAS 1990), with a choice of buffers.

From the sinks up, each node keeps the options for its subtree that no other beats in both load and required time. With
one kind of buffer at n places, that takes n² steps.

It is here to be read, and for the tests to hold `search_kernel.py` against. That adds inverters, stubs, area and
limits, and keeps its lists in flat arrays.
"""

from collections.abc import Iterable, Mapping, Sequence
from math import inf
from typing import NamedTuple

from repeaterflow.model.rc_tree import EDGE_FF, EDGE_KOHM, LOAD_FF, RcTree


class Buffer(NamedTuple):
    input_ff: float
    intrinsic_ps: float
    kohm: float


class Option(NamedTuple):
    """One way to buffer a subtree, as its driver sees it."""

    load_ff: float
    required_ps: float
    buffers: tuple[tuple[int, Buffer], ...] = ()  # each with its node


def best_option(
    tree: RcTree, driver: Buffer, required_ps: Mapping[int, float], buffers_at: Mapping[int, Sequence[Buffer]]
) -> Option:
    """The one whose signal is needed latest at the driver's input. Both mappings are by node."""
    options = [[Option(load_ff, required_ps.get(node, inf))] for node, load_ff in enumerate(tree.values[:, LOAD_FF])]
    for node in range(len(tree.parent) - 1, 0, -1):  # children before parents
        buffered = [_driven(options[node], node, buffer) for buffer in buffers_at.get(node, ())]
        kohm, ff = tree.values[node, [EDGE_KOHM, EDGE_FF]]
        wired = _pruned(_wired(option, kohm, ff) for option in options[node] + buffered)
        above = tree.parent[node]
        options[above] = _pruned(_joined(left, right) for left in options[above] for right in wired)
    best = _driven(options[0], 0, driver)
    return best._replace(buffers=best.buffers[:-1])


def _driven(options: list[Option], node: int, buffer: Buffer) -> Option:
    """A buffer hides what it drives, so only its best use need be kept."""
    best = max(options, key=lambda option: option.required_ps - buffer.kohm * option.load_ff)
    required_ps = best.required_ps - buffer.intrinsic_ps - buffer.kohm * best.load_ff
    return Option(buffer.input_ff, required_ps, (*best.buffers, (node, buffer)))


def _wired(option: Option, kohm: float, ff: float) -> Option:
    elmore_ps = kohm * (option.load_ff + ff / 2)
    return Option(option.load_ff + ff, option.required_ps - elmore_ps, option.buffers)


def _joined(left: Option, right: Option) -> Option:
    return Option(left.load_ff + right.load_ff, min(left.required_ps, right.required_ps), left.buffers + right.buffers)


def _pruned(options: Iterable[Option]) -> list[Option]:
    """More load is only worth keeping for a later required time."""
    kept: list[Option] = []
    for option in sorted(options, key=lambda option: (option.load_ff, -option.required_ps)):
        if not kept or option.required_ps > kept[-1].required_ps:
            kept.append(option)
    return kept
