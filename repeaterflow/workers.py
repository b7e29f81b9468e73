"""Runs independent work on several processes, with results in the order of the work."""

import ctypes
import gc
import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from repeaterflow.errors import RepeaterFlowError

Item = TypeVar("Item")
Result = TypeVar("Result")


def process_count(jobs: int | None) -> int:
    if "fork" not in multiprocessing.get_all_start_methods() or multiprocessing.current_process().daemon:
        return 1
    return jobs or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


@contextmanager
def collector_paused() -> Iterator[None]:
    """A design is millions of objects that live to the end. Scanning them for cycles would take a third of the run,
    and in a forked worker would copy every page.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def return_free_memory() -> None:
    """glibc keeps freed pages, and after a fork both processes would write to copies of their own."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def _answer(work: Callable[[], Any], receiver: Connection, sender: Connection) -> None:
    receiver.close()
    with suppress(BrokenPipeError, KeyboardInterrupt):  # the parent is gone, or is reporting the interrupt itself
        try:
            answer = True, work()
        except Exception as error:
            answer = False, error
        sender.send(answer)


@contextmanager
def _forked(work: Callable[[], Result], processes: int) -> Iterator[Callable[[], list[Result]]]:
    """Starts `work` in each of some children, which inherit all that it refers to. Yields the way to their results."""
    context = multiprocessing.get_context("fork")
    children: list[tuple[BaseProcess, Connection]] = []

    def collect() -> list[Result]:
        try:
            answers = [receiver.recv() for _, receiver in children]
        except EOFError:
            raise RepeaterFlowError("a worker process died, perhaps for lack of memory; try --jobs 1") from None
        for succeeded, value in answers:
            if not succeeded:
                raise value
        return [value for _, value in answers]

    try:
        for _ in range(processes):
            receiver, sender = context.Pipe(duplex=False)
            child: BaseProcess = context.Process(target=_answer, args=(work, receiver, sender), daemon=True)
            child.start()
            sender.close()
            children.append((child, receiver))
        yield collect
    finally:
        for child, receiver in children:
            child.kill()
            child.join()
            receiver.close()


def mapped(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    jobs: int | None,
    *,
    batch: int,
    advance: Callable[[int], None] = lambda count: None,
    warm: bool = False,
) -> list[Result]:
    """`function` of each item. It must change nothing that matters, as it may run in another process."""
    # Unless they are `warm` already, a first batch loads kernels and fills caches for the children to inherit.
    first = 0 if warm else batch
    results = list(map(function, items[:first]))
    advance(len(results))
    children = min(process_count(jobs), (len(items) - first + batch - 1) // batch) - 1
    if children < 1:
        for start in range(first, len(items), batch):
            results += map(function, items[start : start + batch])
            advance(len(results) - start)
        return results
    next_start = multiprocessing.get_context("fork").Value("q", first)

    def take_batches(report: Callable[[int], None]) -> dict[int, list[Result]]:
        done, reported = dict[int, list[Result]](), first
        while True:
            with next_start.get_lock():
                start, next_start.value = next_start.value, next_start.value + batch
            report(min(start, len(items)) - reported)
            if (reported := start) >= len(items):
                return done
            done[start] = list(map(function, items[start : start + batch]))

    with _forked(lambda: take_batches(lambda count: None), children) as collect:
        batches = take_batches(advance)
        for theirs in collect():
            batches |= theirs
    return results + [result for start in sorted(batches) for result in batches[start]]


def side_by_side(first: Callable[[], Result], second: Callable[[], Item], jobs: int | None) -> tuple[Result, Item]:
    """`first` may run in another process, so only its result and the files that it writes come back."""
    if process_count(jobs) < 2:
        return first(), second()
    with _forked(first, 1) as collect:
        here = second()
        return collect()[0], here


@contextmanager
def in_background(work: Callable[[], None] | None, jobs: int | None) -> Iterator[Callable[[], object]]:
    """For work that only saves time later, so it is left out without a second process. Yields a way to wait for it."""
    if work is None or process_count(jobs) < 2:
        yield lambda: None
        return
    with _forked(work, 1) as collect:
        wait = cache(collect)
        yield wait
        wait()
