"""Where a few nets compete for a few sites, lets one take over another's if the two gain more that way.

Serving nets by their whole gain can give a rare gap to a net that would do nearly as well without it.
"""

from collections.abc import Callable

from repeaterflow.editing.journal import Journal
from repeaterflow.goals.candidates import BufferedSignal

MOST_NETS = 64  # with more, single sites matter little, and pairs are too many
MOST_PAIRS = 40
SHORT_SHARE = 0.6  # a net that has less than this of its wish looks for an exchange


def exchange(
    journal: Journal,
    wishes_ps: dict[int, float],
    gain_ps: Callable[[BufferedSignal], float],
    rebuild: Callable[[int, float], object],
) -> None:
    """`wishes_ps` has each root's gain with all sites free. `rebuild` plans a root that has no repeaters on the sites
    that are free, and builds it if the plan promises more than the given gain.
    """

    def held_ps(*roots: int) -> float:
        return sum(gain_ps(journal.results[root]) for root in roots if root in journal.results)

    def try_pair(taker: int, giver: int) -> bool:
        own_ps, both_ps = held_ps(taker), held_ps(taker, giver)
        earlier = [result for root in (taker, giver) if (result := journal.undo(root))]
        rebuild(taker, max(own_ps, both_ps - wishes_ps[giver]))
        if held_ps(taker) > own_ps:
            rebuild(giver, both_ps - held_ps(taker))
        if held_ps(taker, giver) > both_ps:
            return True
        journal.undo(taker)
        journal.undo(giver)
        for result in earlier:
            journal.redo(result)
        return False

    pairs = 0
    for taker in sorted(wishes_ps, key=lambda root: held_ps(root) - wishes_ps[root]):
        # Those that have much area for their gain are the likeliest to do without some.
        givers = [root for root in wishes_ps if root != taker and root in journal.results]
        for giver in sorted(givers, key=lambda root: held_ps(root) / journal.results[root].area_um2):
            if pairs == MOST_PAIRS or held_ps(taker) >= SHORT_SHARE * wishes_ps[taker]:
                break
            pairs += 1
            if try_pair(taker, giver):
                break
