"""How new cells and nets are spelled, and how a later run knows them again.

A name holds a kind, the number of the net that it was made for, and a count. There are several spellings, so that one
can be found which no pattern of the SDC matches: `rf_rep_12_1`, `zq_rep_12_1_qz` and `ZQB12X1Q` say the same.
"""

import re

# The last spelling shares no word and no underscore with the others.
_LETTER_BY_KIND = {"rep": "B", "net": "W", "tap": "T"}
_OTHER_KIND = "C"


def spellings(kind: str, net: int, number: int, attempt: int = 1) -> tuple[str, ...]:
    """The preferred one first. A higher `attempt` gives other names, for when these are taken."""
    gap = "_" * attempt
    letter = _LETTER_BY_KIND.get(kind, _OTHER_KIND + kind.upper())
    return (
        f"rf{gap}{kind}_{net}_{number}",
        f"zq{gap}{kind}_{net}_{number}_qz",
        f"Z{'Q' * attempt}{letter}{net}X{number}Q",
    )


def _any_name_of(kind: str) -> re.Pattern[str]:
    return re.compile(rf"rf_*{kind}_\d+_\d+|zq_+{kind}_\d+_\d+_qz|ZQ+{_LETTER_BY_KIND[kind]}\d+X\d+Q")


REPEATER_NAME = _any_name_of("rep")
NET_NAME = _any_name_of("net")
TAP_NAME = _any_name_of("tap")


def numbers_in(name: str) -> list[int]:
    """Of a new name, these are its net and its count."""
    return [int(digits) for digits in re.findall(r"\d+", name)]


def may_be_new(name: str) -> bool:
    return name.startswith(("rf_", "zq_", "ZQ"))
