"""Runs the optimisers that the settings ask for, and then the guard."""

from repeaterflow import effort
from repeaterflow.editing.patch import Transaction
from repeaterflow.goals.delay import speed_up
from repeaterflow.goals.guard import TAKEN_BACK, guard, is_harmed
from repeaterflow.goals.limits import clear_limits
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.timing import close_timing
from repeaterflow.model.change import Changes

REPEATERS_ONLY = {"delay": speed_up, "limits": clear_limits, "timing": close_timing}
CLOCK_HURTS = f"{TAKEN_BACK}: the timer showed them to hurt setup or hold"


def pursue(repair: Repair) -> Changes:
    """Clocks come first, as every slack depends on them. Sign-off may mend the slacks that they cost."""
    settings, on_clocks = repair.settings, list[Transaction]()
    if settings.clocks:
        from repeaterflow.goals.signoff.rounds import clock_rounds

        clock_rounds(repair).run(effort.CLOCK_ROUNDS)
        on_clocks = repair.journal.transactions
        if settings.goal != "signoff":
            _keep_harmless(repair, on_clocks)
    if settings.goal in ("delay", "timing") or not settings.may_resize:
        REPEATERS_ONLY[settings.goal](repair)
    if settings.goal == "delay" or not settings.may_resize:
        return guard(repair)
    from repeaterflow.goals.signoff.rounds import data_rounds

    rounds = data_rounds(repair)
    if rounds.run(effort.SIGNOFF_ROUNDS).harmed and settings.goal == "signoff" and on_clocks:
        for transaction in reversed(repair.journal.transactions[len(on_clocks) :]):
            repair.journal.undo(transaction)
        _keep_harmless(repair, on_clocks)
        rounds.run(effort.SIGNOFF_ROUNDS)
    return guard(repair, rounds.mend)


def _keep_harmless(repair: Repair, transactions: list[Transaction]) -> None:
    """Skew does not show which edit made it, so the timer is asked about ever smaller groups of them."""
    if not is_harmed(repair):
        return
    repair.take_back(transactions, CLOCK_HURTS)
    harmful = [transactions]
    for group in (group for group in harmful if len(group) > 1):
        for half in (group[: len(group) // 2], group[len(group) // 2 :]):
            back = [transaction for transaction in half if repair.journal.redo(transaction)]
            if is_harmed(repair):
                repair.take_back(back, CLOCK_HURTS)
                harmful += [half] * (len(harmful) < effort.CLOCK_HALVINGS)
