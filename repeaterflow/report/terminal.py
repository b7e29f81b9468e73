"""The report as plain ASCII tables, the same on a terminal and in a log."""

from collections.abc import Sequence
from heapq import nlargest

from repeaterflow.formats.text import printable
from repeaterflow.model.report import REPEATER, EditReport, NetReport, Report
from repeaterflow.report import wording
from repeaterflow.report.verdict import counts_against_closing
from repeaterflow.report.wording import Remainder, counted, figure, gain_ps

SUMMARY_ROWS = 8
EXPLANATION_ROWS = 12


def summary_text(report: Report) -> str:
    """About a screen, whatever the design's size. There is no final newline."""
    summary, is_run = report.summary, report.command == "run"
    counts = f", {wording.net_counts(report)}"
    title = [f"{report.design}: {counted(summary.nets, 'net')}{counts * is_run}"]
    if report.parasitics_source:
        title.append(f"wire R and C from {report.parasitics_source}")
    return _paragraphs(
        title,
        _checks(report),
        [report.verdict.line] if report.verdict and report.checks else [],
        _spending(report),
        *_winnings(report),
        wording.uncertainty_key(report),
        _reasons(report),
        _remainders(report),
        table(("violations", "what to do"), [(f"{n:,}", it) for it, n in wording.advice_counts(report)], "><"),
        [f"warning: {warning}" for warning in report.warnings],
    )


def explanation_text(report: Report, net: NetReport) -> str:
    """Why `net` got its repeaters, or none. There is no final newline."""
    verdict = {"buffered": f"got {counted(len(net.repeaters), 'repeater')}", "skipped": "was skipped"}
    title = [f"{net.name} {verdict.get(net.status, 'got no repeater')}", f"why: {net.reason}"]
    if net.change and net.change != net.reason:
        title.append(f"also: {net.change}")
    if purposes := dict.fromkeys(edit.purpose for edit in report.edits if edit.net == net.name):
        title.append(f"edited for: {'; '.join(purposes)}")
    title += wording.doubts(net)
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
    left = [it for kind in wording.remainders(report).values() for it in kind if it.worst.net == net.name]
    return _paragraphs(
        title,
        table(("worst sink (ps)", "before", "after"), rows, "<>>"),
        _repeaters(net),
        _sinks(net),
        _frontier(net),
        _edits([edit for edit in report.edits if edit.net == net.name and edit.kind != REPEATER], EXPLANATION_ROWS),
        _remainder_table(left, len(left)),
        [f"what to do: {advice}" for advice in dict.fromkeys(it.worst.advice for it in left) if advice],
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


def _checks(report: Report) -> list[str]:
    titles, corners = wording.check_table(report)

    def text(cell: wording.Cell | None) -> str:
        return "" if cell is None else f"{cell.before} -> {cell.after}" if report.command == "run" else cell.after

    label = "corner" if report.timing else ""
    rows = [
        (name or ("default" if report.timing else "violations"), *(text(cells.get(title)) for title in titles))
        for name, cells in corners.items()
    ]
    return table((label, *titles), rows, "<" + ">" * len(titles))


def _spending(report: Report) -> list[str]:
    summary = report.summary
    if not report.edits:
        return ["Nothing was changed."] * (report.command == "run" and not summary.repeaters)
    spent = (
        f"{wording.edit_phrase(report)}: {summary.area_added_um2:+,.2f} um2, on {counted(summary.nets_touched, 'net')}"
    )
    return ["; ".join([spent, *wording.kept_phrases(report)])]


def _winnings(report: Report) -> list[list[str]]:
    """What the goal won, or the slowest nets where it changed nothing."""
    if report.command == "run" and not wording.seeks_delay(report):
        causes = table(("spent on", "edits", "area (um2)"), wording.cause_rows(report), "<>>")
        return [causes, _edits(report.edits, SUMMARY_ROWS // 2)]
    if faster := [net for net in report.nets if (net.repeaters or net.change) and gain_ps(net) > 0]:
        worst = ("worst net delay (ps)", *wording.worst_delays(report))
        rows = [
            (net.name, wording.delay_before(net), wording.delay_after(net), str(len(net.repeaters)))
            for net in nlargest(SUMMARY_ROWS, faster, key=gain_ps)
        ]
        return [
            table(("", "before", "after"), [worst], "<>>"),
            table(("net that gained most", "before (ps)", "after (ps)", "repeaters"), rows, "<>>>", len(faster)),
        ]
    rows = [
        (net.name, wording.delay_after(net), figure(net.length_um), f"{net.sinks:,}")
        for net in nlargest(SUMMARY_ROWS, report.nets, key=lambda net: net.delay_after_ps)
        if net.delay_after_ps
    ]
    return [table(("slowest net", "delay (ps)", "length (um)", "sinks"), rows, "<>>>")]


def _edits(edits: list[EditReport], most: int) -> list[str]:
    largest = nlargest(most, edits, key=lambda edit: abs(edit.area_um2))
    rows = [(edit.kind, edit.name, edit.detail, edit.purpose.partition("; ")[0]) for edit in largest]
    return table(("largest edits", "name", "cell", "for"), rows, "<<<<", len(edits))


def _reasons(report: Report) -> list[str]:
    if report.command == "analyze":
        skipped = [(f"{count:,}", text) for _, text, count in wording.reason_counts(report.nets, "skipped")]
        return table(("nets", "that a run would skip, because"), skipped, "><")
    rows = [
        (f"{count:,}", status, text)
        for status in ("unchanged", "skipped")
        for _, text, count in wording.reason_counts(report.nets, status)
    ]
    return table(("nets", "left", "because"), rows, "><<")


def _remainders(report: Report) -> list[str]:
    """The kinds share the rows, so that a thousand of one do not hide another."""
    kinds = wording.remainders(report).values()
    shown = []
    for kind in kinds:
        rows = SUMMARY_ROWS // len(kinds) if counts_against_closing(report, kind[0].worst.kind) else 0
        shown += kind[: max(2, rows)]
    return _remainder_table(shown, sum(map(len, kinds)), is_run=report.command == "run")


def _remainder_table(shown: list[Remainder], total: int, *, is_run: bool = True) -> list[str]:
    header = ("remaining violation" if is_run else "violation", "net", "worst pin", "pins", "corner", "because")
    rows = [(it.text, it.worst.net, it.worst.pin, f"{it.pins:,}", it.corner, it.worst.reason * is_run) for it in shown]
    kept = [column for column in range(len(header)) if any(row[column] for row in rows)]
    align = "".join("<<<><<"[column] for column in kept)
    return table([header[column] for column in kept], [[row[column] for column in kept] for row in rows], align, total)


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
