"""How far an extractor may find an edited net's capacitance from ours.

The constants are for parasitics that `reextraction.py` has corrected. They were chosen against OpenRCX's extraction of
repaired blocks, and `docs/parasitics.md` says how many nets they cover.
"""

from math import sqrt

# The wire model errs as often up as down along a wire, so its error grows with the root of the length.
FF_PER_ROOT_UM = 0.07
SHARE_OF_TOTAL = 0.005  # for the metal that stays, whose neighbours may have changed


def capacitance_uncertainty_ff(new_um: float, removed_um: float, total_ff: float) -> float:
    """Either way, and summed over the net's pieces. `total_ff` is the wire capacitance of them all."""
    return FF_PER_ROOT_UM * sqrt(new_um + removed_um) + SHARE_OF_TOTAL * total_ff
