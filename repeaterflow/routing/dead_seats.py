"""Seats from which stub after stub has found no way out, so that plans need not count on them.

What a search finds is news at first, and counts only once it is learnt. A wave learns at its end, so that all its
processes work with the same knowledge.
"""

from typing import NamedTuple

from repeaterflow.placement.sites import Seat, Sites

DEAD_AFTER = 4  # traps, as each orientation of the cell on two nets


class Trap(NamedTuple):
    """A stub that was shut in near its pin."""

    first: int  # site
    width: int
    net: int
    orient: int


class DeadSeats:
    def __init__(self, sites: Sites) -> None:
        self._sites = sites
        self._news: set[Trap] = set()
        self._traps: dict[tuple[int, int], set[Trap]] = {}

    def note(self, seat: Seat, net: int, orient: int) -> None:
        self._news.add(Trap(seat.first, seat.box[2] - seat.box[0], net, orient))

    def take_news(self) -> set[Trap]:
        news = self._news
        self._news = set()
        return news

    def learn(self, news: set[Trap]) -> None:
        for trap in news:
            traps = self._traps.setdefault((trap.first, trap.width), set())
            traps.add(trap)
            if len(traps) >= DEAD_AFTER:
                self._sites.mark_dead(trap.first, trap.width)
