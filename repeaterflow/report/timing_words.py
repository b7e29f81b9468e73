"""What the terminal and the page both say of periods, clock trees, paths and the nets' share in them."""

from repeaterflow.model.report import ClockChange, LeastPeriod, NetReport, NetService, PathChange, Report
from repeaterflow.report.wording import figure, gain_ps

CLOCK_TITLES = ("edited clock", "corner", "skew (ps)", "least latency (ps)", "most latency (ps)", "pins")


def period_lines(report: Report) -> list[str]:
    """One for each clock."""
    return [_period_line(period) for period in report.timing.least_periods] if report.timing else []


def _period_line(period: LeastPeriod) -> str:
    in_sdc = f"the SDC has {period.sdc_ps / 1e3:g} ns"
    if period.before_ps is None and period.after_ps is None:
        return f"clock {period.clock}: no least period was found at which setup is met; {in_sdc}"
    line = (
        f"clock {period.clock}: least period {_in_ns(period.before_ps)} -> {_in_ns(period.after_ps)}, "
        f"{_in_mhz(period.before_mhz)} -> {_in_mhz(period.after_mhz)}"
    )
    if period.before_ps and period.after_ps and period.before_ps != period.after_ps:
        percent = 100 * (1 - period.after_ps / period.before_ps)
        line += f", {figure(abs(percent))}% {'shorter' if percent > 0 else 'longer'}"
    line += f"; {in_sdc}"
    if period.hold_slack_ps is not None and round(period.hold_slack_ps, 2) < 0:
        line += f"; hold fails at the least period, by {figure(-period.hold_slack_ps)} ps"
    return line


def _in_ns(period_ps: float | None) -> str:
    return "none" if period_ps is None else f"{period_ps / 1e3:.3f} ns"


def _in_mhz(frequency_mhz: float | None) -> str:
    """Rounded down, as the block does not meet a higher one."""
    if frequency_mhz is None:
        return "none"
    decimals = 1 if frequency_mhz >= 100 else 3
    steps = 10**decimals
    return f"{figure(int(frequency_mhz * steps + 1e-6) / steps, decimals)} MHz"


def clock_row(change: ClockChange) -> tuple[str, ...]:
    """Under CLOCK_TITLES."""
    before = change.before
    after = change.after
    return (
        change.clock,
        change.corner or "default",
        from_to((before.skew_ps, after.skew_ps)),
        from_to((before.earliest_ps, after.earliest_ps)),
        from_to((before.latest_ps, after.latest_ps)),
        f"{after.pins:,}",
    )


def from_to(figures: tuple[float | None, float | None] | None) -> str:
    if figures is None:
        return ""
    return " -> ".join("none" if value is None else figure(value) for value in figures)


def failing_paths(report: Report) -> list[PathChange]:
    failing = {(end.kind, end.pin) for end in report.failing_endpoints}
    return [change for change in report.timing.paths if (change.kind, change.pin) in failing] if report.timing else []


def path_title(change: PathChange) -> str:
    corner = f" at {change.corner}" if change.corner else ""
    slacks = from_to((change.slack_before_ps, change.slack_after_ps))
    return f"{change.kind} path to {change.pin}{corner}: slack {slacks} ps"


def most_useful(report: Report) -> list[tuple[NetReport, NetService]]:
    """The nets whose edits went with a gain for the checks, the largest first."""
    served = [(net, net.service) for net in report.nets if net.service]
    useful = [(net, service) for net, service in served if service.slack_won_ps > 0 or service.limits_cleared]
    return sorted(useful, key=lambda item: _usefulness(*item), reverse=True)


def _usefulness(net: NetReport, service: NetService) -> tuple[float, int, float]:
    """The nets of one path share its slack, and their own delays tell them apart."""
    return service.slack_won_ps, service.limits_cleared, gain_ps(net)
