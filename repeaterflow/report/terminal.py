"""The report as plain ASCII tables, the same on a terminal and in a log."""

from collections.abc import Sequence
from heapq import nlargest

from repeaterflow.formats.text import printable
from repeaterflow.model.report import NetReport, Report, Violation
from repeaterflow.report.wording import (
    counted,
    excess,
    figure,
    gain_ps,
    headline_rows,
    kept_phrases,
    reason_counts,
    severity,
    timing_rows,
)

SUMMARY_ROWS = 8
EXPLANATION_ROWS = 12


def summary_text(report: Report) -> str:
    """About a screen, whatever the design's size. There is no final newline."""
    summary = report.summary
    title = [
        f"{report.design}: {counted(summary.nets, 'net')}, {summary.buffered:,} buffered, "
        f"{summary.unchanged:,} unchanged, {summary.skipped:,} skipped"
    ]
    if summary.repeaters:
        area = f"{counted(summary.repeaters, 'repeater')}, {figure(summary.repeater_area_um2, 2)} um2"
        title.append("; ".join([area, *kept_phrases(report)]))
    if report.parasitics_source:
        title.append(f"wire R and C from {report.parasitics_source}")
    return _paragraphs(
        title,
        table(("", "before", "after"), headline_rows(report), "<>>"),
        _corners(report),
        _leading_nets(report),
        _reasons(report),
        _violations(report.violations),
        [f"warning: {warning}" for warning in report.warnings],
    )


def explanation_text(report: Report, net: NetReport) -> str:
    """Why `net` got its repeaters, or none. There is no final newline."""
    verdict = {"buffered": f"got {counted(len(net.repeaters), 'repeater')}", "skipped": "was skipped"}
    title = [f"{net.name} {verdict.get(net.status, 'got no repeater')}", f"why: {net.reason}"]
    if net.sinks:
        title.append(
            f"{figure(net.length_um)} um of wire to {counted(net.sinks, 'sink')}, "
            f"driven at ({figure(net.x_um)}, {figure(net.y_um)}) um"
        )
    if report.parasitics_source:
        title.append(f"wire R and C from {report.parasitics_source}")
    figures = [
        ("Elmore delay", net.delay_before_ps, net.delay_after_ps),
        ("50% delay", net.delay50_before_ps, net.delay50_after_ps),
        ("slew", net.slew_before_ps, net.slew_after_ps),
    ]
    rows = [(what, figure(before), figure(after)) for what, before, after in figures if before or after]
    return _paragraphs(
        title,
        table(("worst sink (ps)", "before", "after"), rows, "<>>"),
        _repeaters(net),
        _sinks(net),
        _frontier(net),
        _violations([violation for violation in report.violations if violation.net == net.name]),
    )


def table(header: Sequence[str], rows: Sequence[Sequence[str]], align: str, total: int = 0) -> list[str]:
    """Lines of columns, each aligned by its `<` or `>`; `total` counts the rows that there were to choose from."""
    if not rows:
        return []
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    lines = ["  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, align, widths)) for row in cells]
    if total > len(rows):
        lines.append(f"and {total - len(rows):,} more")
    return ["  " + line.rstrip() for line in lines]


def _paragraphs(*paragraphs: list[str]) -> str:
    return "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs if lines)


def _corners(report: Report) -> list[str]:
    rows = [
        (corner.name, *(f"{before} -> {after}" for _, before, after in timing_rows(corner.before, corner.after)))
        for corner in (report.timing.corners if report.timing else [])
    ]
    return table(("corner", "setup (ps)", "total (ps)", "hold (ps)", "slew violations"), rows, "<>>>>")


def _leading_nets(report: Report) -> list[str]:
    """Those that gained most, or the slowest where none was changed."""
    if buffered := [net for net in report.nets if net.status == "buffered"]:
        rows = [
            (net.name, figure(net.delay_before_ps), figure(net.delay_after_ps), str(len(net.repeaters)))
            for net in nlargest(SUMMARY_ROWS, buffered, key=gain_ps)
        ]
        return table(("net that gained most", "before (ps)", "after (ps)", "repeaters"), rows, "<>>>", len(buffered))
    rows = [
        (net.name, figure(net.delay_before_ps), figure(net.length_um), f"{net.sinks:,}")
        for net in nlargest(SUMMARY_ROWS, report.nets, key=lambda net: net.delay_before_ps)
        if net.delay_before_ps
    ]
    return table(("slowest net", "delay (ps)", "length (um)", "sinks"), rows, "<>>>")


def _reasons(report: Report) -> list[str]:
    rows = [
        (f"{count:,}", status, reason)
        for status in ("unchanged", "skipped")
        for reason, count in reason_counts(report.nets, status)
    ]
    return table(("nets", "left", "because"), rows, "><<")


def _violations(violations: list[Violation]) -> list[str]:
    rows = [(it.net, excess(it), it.reason) for it in nlargest(SUMMARY_ROWS, violations, key=severity)]
    return table(("net", "remaining violation", "because"), rows, "<<<", len(violations))


def _repeaters(net: NetReport) -> list[str]:
    rows = []
    for repeater in net.repeaters:
        more = f" and {len(repeater.sinks) - 2:,} more" if len(repeater.sinks) > 2 else ""
        place = f"({figure(repeater.x_um, 2)}, {figure(repeater.y_um, 2)})"
        rows.append(
            (repeater.name, repeater.cell, place, figure(repeater.area_um2, 2), ", ".join(repeater.sinks[:2]) + more)
        )
    return table(("repeater", "cell", "at (um)", "area (um2)", "drives"), rows, "<<<><")


def _sinks(net: NetReport) -> list[str]:
    delays = net.sink_delays_ps or {}
    slowest = nlargest(EXPLANATION_ROWS, delays.items(), key=lambda item: item[1])
    rows = [(sink, figure(before), figure(after)) for sink, (before, after) in slowest]
    return table(("sink", "before (ps)", "after (ps)"), rows, "<>>", len(delays))


def _frontier(net: NetReport) -> list[str]:
    """What each amount of area could buy, thinned to a few rows, with the one nearest to the choice marked."""
    points = sorted(net.frontier or [])
    if not points:
        return []
    spent_um2 = sum(repeater.area_um2 for repeater in net.repeaters)
    chosen = min(range(len(points)), key=lambda index: abs(points[index][0] - spent_um2))
    last = len(points) - 1
    rows = []
    for index in sorted({chosen, *(round(step * last / (EXPLANATION_ROWS - 1)) for step in range(EXPLANATION_ROWS))}):
        area_um2, delay_ps = points[index]
        mark = "<- chosen" if abs(area_um2 - spent_um2) < 1e-6 else "<- nearest to the choice"
        rows.append((figure(area_um2, 2), figure(delay_ps), mark if index == chosen else ""))
    return ["what area can buy, as planned:", *table(("area (um2)", "delay (ps)", ""), rows, ">><")]
