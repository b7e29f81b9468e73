"""Each clock's latency and skew, from the file that `latencies.tcl` writes."""

from collections import defaultdict
from pathlib import Path

from repeaterflow.formats.text import read_text
from repeaterflow.model.report import ClockLatency
from repeaterflow.timer.pins import plain_name


def read_latencies(folder: Path) -> dict[str, ClockLatency]:
    """By clock. An ideal one is left out. Raises ValueError if the file is not as expected."""
    arrivals: dict[str, list[tuple[float, str]]] = defaultdict(list)
    for line in read_text(folder / "latencies.txt").splitlines():
        latency_ps, pin, clock = line.split("\t", 2)
        arrivals[clock].append((round(float(latency_ps), 3), plain_name(pin)))
    return {clock: _latency(arrivals[clock]) for clock in sorted(arrivals)}


def _latency(arrivals: list[tuple[float, str]]) -> ClockLatency:
    earliest_ps, earliest_pin = min(arrivals)
    latest_ps, latest_pin = max(arrivals)
    pins = {pin for _, pin in arrivals}
    return ClockLatency(earliest_ps, latest_ps, latest_ps - earliest_ps, earliest_pin, latest_pin, len(pins))
