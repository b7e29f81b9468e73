"""Compiles the large kernels ahead of their first use, so that another core can do it while the design is read."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from repeaterflow.drc import checker, index
from repeaterflow.drc.final import window_drc
from repeaterflow.drc.final.limits import Limits
from repeaterflow.model.settings import Settings
from repeaterflow.routing.maze import clearance, search
from repeaterflow.routing.maze.tables import BinnedShapes, Frontier, Query, TrackGrid
from repeaterflow.workers import in_background

# An argument is `l` for int64 or `i` for int32 with its number of dimensions, or a kind of tuple and its members.
Signature = tuple[Any, ...]
_BINNED = (BinnedShapes, "l2 l2 i1 l0 l0 l0 l0 l1")
SIGNATURES: dict[Any, Signature] = {
    search.search: (
        _BINNED,
        (TrackGrid, "l2 l1 l1 l3"),
        (Query, "l2 l2 l0 l0 l0 l0"),
        (Frontier, "i2 l1 l2"),
        "l0 l0",
    ),
    clearance.fill_bins: (_BINNED, "l0"),
    checker._check: ("l2 l0 l2 l1 l1 l2",),
    index._gather: (
        (index.Store, "i2 l2 l1 l2 i1 i1"),
        (index.Bins, "l0 l0 l0 l0 l0 l1 i1"),
        (index.Query, (tuple, "l0 l0 l0 l0"), "l0 l0 l2"),
        "l2",
    ),
}
CHECK_SIGNATURES: dict[Any, Signature] = {
    window_drc.check_windows: (
        "l2 l2",
        (window_drc.Contents, "l1 l2"),
        (Limits, "l2 l2 l2 l2"),
        (window_drc.Scratch, "l2 l2 l1 l1 l1 l1 l3"),
        "l2",
    )
}


def argument_types(signature: Signature) -> tuple[Any, ...]:
    from numba import types

    found: list[Any] = []
    for part in signature:
        if isinstance(part, str):
            kinds = ((types.int64 if word[0] == "l" else types.int32, int(word[1])) for word in part.split())
            found += [types.Array(kind, dimensions, "C") if dimensions else kind for kind, dimensions in kinds]
        else:
            found.append(types.BaseTuple.from_types(argument_types(part[1:]), part[0]))
    return tuple(found)


@contextmanager
def compiling(settings: Settings) -> Iterator[Callable[[], object]]:
    """Yields a way to wait for the router's kernels."""
    with (
        in_background(partial(_compile, SIGNATURES) if settings.route else None, settings.jobs) as router_ready,
        in_background(partial(_compile, CHECK_SIGNATURES), settings.jobs),
    ):
        yield router_ready


def _compile(signatures: dict[Any, Signature]) -> None:
    """Fills the cache on disk; with a full one it takes no time."""
    for kernel, signature in signatures.items():
        if hasattr(kernel, "compile"):  # not under NUMBA_DISABLE_JIT
            kernel.compile(argument_types(signature))
