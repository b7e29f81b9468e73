"""Which nets are left alone by the user's settings, or for their size."""

from repeaterflow.delay.cells import matches
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.settings import Settings

MOST_SINKS = 50_000  # far above any signal net; a clock or supply net may have more


def check_size(sinks: int) -> None:
    if sinks > MOST_SINKS:
        raise UnusableNet(f"it has too many sinks: {sinks:,}, where the limit is {MOST_SINKS:,}")


def excluded(name: str, settings: Settings) -> str:
    """The reason, or "" for a net that may be changed."""
    if settings.dont_touch and matches(name, settings.dont_touch):
        return "it is marked don't touch: by --dont-touch"
    if settings.net and not matches(name, settings.net):
        return "it is not selected by --net"
    return ""
