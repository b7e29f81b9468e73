"""What a user may choose about a verification."""

from dataclasses import dataclass
from pathlib import Path

CHECKS = ("lvs", "wells", "deck", "timing")
DEFAULT_WINDOW_UM = 40.0
DEFAULT_TIMEOUT_S = 3600.0


@dataclass(frozen=True, kw_only=True)
class Options:
    only: tuple[str, ...] = ()  # of CHECKS; none means all
    strict: bool = False
    input_folders: tuple[Path, ...] = ()
    deck: Path | None = None
    switches: tuple[tuple[str, str], ...] = ()
    whole: bool = False
    window_um: float | None = None
    klayout: str | None = None
    openroad: str | None = None
    timer: str | None = None
    rcx_rules: tuple[tuple[str, Path], ...] = ()  # each file with a pattern for the names of its corners
    timeout_s: float = DEFAULT_TIMEOUT_S
    jobs: int | None = None
