"""Which optimiser serves which settings."""

from repeaterflow.goals.delay import speed_up
from repeaterflow.goals.limits import clear_limits
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.signoff.rounds import repair_clocks, sign_off
from repeaterflow.goals.timing import close_timing

REPEATERS_ONLY = {"delay": speed_up, "limits": clear_limits, "timing": close_timing}


def pursue(repair: Repair) -> None:
    """Clocks come first, as every slack depends on them."""
    settings = repair.settings
    if settings.clocks:
        repair_clocks(repair)
    if settings.may_resize and settings.goal != "delay":
        sign_off(repair)
    else:
        REPEATERS_ONLY[settings.goal](repair)
