"""Compiles the large kernels ahead of their first use, so that another core can do it while the design is read."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from repeaterflow.drc import checker, index
from repeaterflow.drc.final import judge
from repeaterflow.model.settings import Settings
from repeaterflow.routing.maze import clearance, search
from repeaterflow.workers import in_background

# Each kernel's arguments: `l` for int64 and `i` for int32, then the number of dimensions.
SIGNATURES: dict[Any, str] = {
    search.search: "l2 l2 i1 l1 l2 l1 l1 l3 l2 i2 l1 l2",
    clearance.fill_bins: "l2 l2 l1 l0 i1",
    checker._check: "l2 l0 l2 l1 l1 l2",
    index._gather: "i2 l2 l1 l2 l1 l1 i1 l2 l2",
}
CHECK_SIGNATURES: dict[Any, str] = {judge.judge_windows: "l2 l2 l1 l2 l2 l2 l2 l2 l2 l2 l3 l2"}


def argument_types(signature: str) -> tuple[Any, ...]:
    from numba import types

    kinds = ((types.int64 if word[0] == "l" else types.int32, int(word[1])) for word in signature.split())
    return tuple(types.Array(kind, dimensions, "C") if dimensions else kind for kind, dimensions in kinds)


@contextmanager
def compiling(settings: Settings) -> Iterator[Callable[[], object]]:
    """Yields a way to wait for the router's kernels."""
    with (
        in_background(partial(_compile, SIGNATURES) if settings.route else None, settings.jobs) as router_ready,
        in_background(partial(_compile, CHECK_SIGNATURES), settings.jobs),
    ):
        yield router_ready


def _compile(signatures: dict[Any, str]) -> None:
    """Fills the cache on disk; with a full one it takes no time."""
    for kernel, signature in signatures.items():
        if hasattr(kernel, "compile"):  # not under NUMBA_DISABLE_JIT
            kernel.compile(argument_types(signature))
