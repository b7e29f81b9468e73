"""The report as plain ASCII tables, the same on a terminal and in a log."""

from heapq import nlargest

from repeaterflow.formats.text import printable
from repeaterflow.model.report import REPEATER, EditReport, NetReport, Report
from repeaterflow.report import terminal_timing, wording
from repeaterflow.report.remains import remains_of
from repeaterflow.report.text_table import filled_table, fits, table
from repeaterflow.report.timing_words import period_lines
from repeaterflow.report.wording import Remainder, counted, figure, gain_ps

__all__ = ["explanation_text", "summary_text", "table"]

SUMMARY_ROWS = 8
EXPLANATION_ROWS = 12
UNCOUNTED_ROWS = 2
PATH_ROWS = 16


def summary_text(report: Report) -> str:
    """A screen or two, whatever the design's size. There is no final newline."""
    title = [f"{report.design}: {counted(report.summary.nets, 'net')}"]
    if report.command == "run":
        title[0] += f", {wording.net_counts(report)}"
    if report.parasitics_source:
        title.append(f"wire R and C from {report.parasitics_source}")
    verdict = [report.verdict.line] if report.verdict and report.checks else []
    checks = terminal_timing.check_tables(report)
    failing = _remains(report, is_counted=True)
    work = [_spending(report), *_winnings(report), wording.uncertainty_key(report), _reasons(report)]
    if report.timing:
        path = terminal_timing.worst_failing_path(report, PATH_ROWS)
        body = [verdict, *failing, path, *checks, terminal_timing.clock_table(report), *work]
    else:  # no flow waits for this verdict, and the gain is what was asked for
        body = [*checks, verdict, *work, *failing]
    warnings = [f"warning: {warning}" for warning in report.warnings]
    return _paragraphs(period_lines(report), title, *body, *_remains(report, is_counted=False), warnings)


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
    paths = [change for change in report.timing.paths if change.net == net.name] if report.timing else []
    return _paragraphs(
        title,
        table(("worst sink (ps)", "before", "after"), rows, "<>>"),
        _repeaters(net),
        _sinks(net),
        _frontier(net),
        _edits([edit for edit in report.edits if edit.net == net.name and edit.kind != REPEATER], EXPLANATION_ROWS),
        _remainder_table("remaining violation", left, len(left)),
        [f"what to do: {advice}" for advice in dict.fromkeys(it.worst.advice for it in left) if advice],
        *(terminal_timing.path_table(change) for change in paths[:1]),
    )


def _paragraphs(*paragraphs: list[str]) -> str:
    return "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs if lines)


def _spending(report: Report) -> list[str]:
    summary = report.summary
    if not report.edits:
        return ["Nothing was changed."] if report.command == "run" and not summary.repeaters else []
    spent = (
        f"{wording.edit_phrase(report)}: {summary.area_added_um2:+,.2f} um2, on {counted(summary.nets_touched, 'net')}"
    )
    return ["; ".join([spent, *wording.kept_phrases(report)])]


def _winnings(report: Report) -> list[list[str]]:
    """What the goal won, or the slowest nets where it changed nothing."""
    if report.command == "run" and not wording.seeks_delay(report):
        causes = table(("spent on", "edits", "area (um2)"), wording.cause_rows(report), "<>>")
        return [causes, terminal_timing.useful_nets(report), _edits(report.edits, SUMMARY_ROWS // 2)]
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


def _remains(report: Report, *, is_counted: bool) -> list[list[str]]:
    """The violations and the advice. The kinds share the rows, so that a thousand of one do not hide another."""
    remains = remains_of(report, counted=is_counted)
    kinds = remains.by_kind.values()
    if not kinds:
        return []
    rows_each = max(SUMMARY_ROWS // len(kinds), UNCOUNTED_ROWS) if is_counted else UNCOUNTED_ROWS
    shown = [remainder for kind in kinds for remainder in kind[:rows_each]]
    is_run = report.command == "run"
    title = "remaining violation" if is_run else "violation"
    advice = [(f"{count:,}", text) for text, count in remains.advice]
    return [
        _remainder_table(title if is_counted else "not counted", shown, sum(map(len, kinds)), has_causes=is_run),
        table(("violations", "what to do"), advice, "><"),
    ]


def _remainder_table(title: str, shown: list[Remainder], total: int, *, has_causes: bool = True) -> list[str]:
    """Causes that do not fit beside their rows go below them."""
    header = (title, "net", "worst pin", "pins", "corner")
    rows = [(it.text, it.worst.net, it.worst.pin, f"{it.pins:,}", it.corner) for it in shown]
    without_causes = filled_table(header, rows, "<<<><", total)
    if not has_causes or not shown:
        return without_causes
    causes = [it.worst.reason for it in shown]
    beside = filled_table((*header, "because"), [(*row, cause) for row, cause in zip(rows, causes)], "<<<><<", total)
    if fits(beside):
        return beside
    lines = without_causes[:1]
    for line, cause, cause_above in zip(without_causes[1:], causes, [None, *causes]):
        lines += [line, "      likewise" if cause == cause_above else f"      because {cause}"]
    return lines + without_causes[1 + len(shown) :]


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
