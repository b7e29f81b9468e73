"""The report of a run on a routed design. The delays after are those of what the journal holds."""

from contextlib import suppress
from dataclasses import replace
from math import inf

from repeaterflow.editing.layout import Layout
from repeaterflow.editing.signals import edited_roots, pins_now, routed_signal, signal_now
from repeaterflow.goals import net_entry
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.survey import signal_as_it_is, signal_violations
from repeaterflow.model.report import NetReport, RepeaterReport, Report, TimingReport, TreePicture, Violation
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.settings import DesignFiles
from repeaterflow.nets.pins import pin_name
from repeaterflow.report.design import report_of
from repeaterflow.timer.corners import CornerTimers
from repeaterflow.workers import mapped

STILL_VIOLATED = "its repeaters do not clear it"
EASED = "repeaters bring it nearer to its limits"
NOT_THE_GOAL = "--goal delay does not pursue limits; --goal limits does"


def routed_report(repair: Repair, files: DesignFiles) -> Report:
    layout, settings = repair.journal.layout, repair.settings
    _record_edits(repair)
    report = report_of(repair.circuit, files, settings, repair.surveyed, _remaining_violations(repair))
    report.warnings += layout.domains.warnings
    if layout.wired and (original := sum(net.original_length for net in layout.edited_nets())):
        report.summary.wire_kept_percent = 100 * sum(net.kept_length for net in layout.edited_nets()) / original
    if layout.wired and repair.predicted_gain_ps:
        report.summary.predicted_gain_ps = repair.predicted_gain_ps
        report.summary.gain_kept_percent = 100 * report.summary.gain_ps / repair.predicted_gain_ps
    if repair.timers:
        report.timing = _timing(repair.timers, repair.journal.area_um2)
    return report


def add_details(layout: Layout, root: int, entry: NetReport) -> None:
    with suppress(UnusableNet):  # its reason then says why there is no tree
        entry.sink_delays_ps, entry.before, entry.after = _details(layout, root)


def _record_edits(repair: Repair) -> None:
    circuit, layout, settings = repair.circuit, repair.journal.layout, repair.settings

    def after(root: int) -> tuple[net_entry.SinkDelays, list[Violation]]:
        signal = signal_now(layout, root)
        limited = routed_signal(layout, root, settings.max_length)[0] if settings.max_length else signal
        return net_entry.timed(signal.tree, circuit.cells.bank), signal_violations(circuit, root, limited, "")

    roots = sorted(edited_roots(layout))
    for root, (delays, violations) in zip(roots, mapped(after, roots, settings.jobs, batch=128)):
        net = repair.surveyed[root]
        net.entry.status, net.entry.repeaters, net.violations = "buffered", _repeaters(layout, root), violations
        net_entry.set_after(net.entry, delays)
    pictured = sorted(roots, key=lambda root: -net_entry.gain_ps(repair.surveyed[root].entry))[
        : net_entry.PICTURED_NETS
    ]
    for root, found in zip(pictured, mapped(lambda root: _details(layout, root), pictured, settings.jobs, batch=16)):
        entry = repair.surveyed[root].entry
        entry.sink_delays_ps, entry.before, entry.after = found


def _repeaters(layout: Layout, root: int) -> list[RepeaterReport]:
    tech, entries = layout.design.tech, []
    for edited in filter(None, map(layout.net, layout.circuit.stages(root))):
        for cell, piece in zip(edited.change.repeaters, edited.change.pieces[1:]):
            macro, sinks = tech.macros[cell.master], list(map(pin_name, piece.pins[1:]))
            x1, y1, x2, y2 = (
                at / tech.dbu_per_um for at in (cell.x, cell.y, cell.x + macro.width, cell.y + macro.height)
            )
            area_um2 = macro.width * macro.height / tech.dbu_per_um**2
            entries.append(RepeaterReport(cell.name, cell.master, x1, y1, area_um2, sinks, (x1, y1, x2, y2)))
    return entries


def _details(layout: Layout, root: int) -> tuple[dict[str, tuple[float, float]], TreePicture, TreePicture]:
    """Each sink's delay before and after, and the two trees. Raises UnusableNet."""
    bank, dbu = layout.circuit.cells.bank, layout.design.tech.dbu_per_um

    def picture(original: bool) -> TreePicture:
        signal, routes = routed_signal(layout, root, original=original)
        x_um, y_um = [x / dbu for route in routes for x in route.x], [y / dbu for route in routes for y in route.y]
        return net_entry.picture(signal.tree, bank, x_um, y_um)

    before = signal_as_it_is(layout.circuit, root)[0]
    after = signal_now(layout, root) if any(map(layout.net, layout.circuit.stages(root))) else before
    delays_ps = zip(*(net_entry.timed(signal.tree, bank).elmore_ps.tolist() for signal in (before, after)))
    return dict(zip(map(pin_name, before.sinks), delays_ps)), picture(True), picture(False)


def _remaining_violations(repair: Repair) -> list[Violation]:
    """Slews are the timer's where it ran, and the delay model's otherwise."""
    found: list[Violation] = []
    slews = repair.time()[0].slew_violations if repair.timers else None
    for root, net in repair.surveyed.items():
        listed = [violation for violation in net.violations if slews is None or violation.kind != "slew"]
        if slews:
            pins = sorted(slews.keys() & pins_now(repair.journal.layout, root))
            listed += [Violation(net.entry.name, "slew", pin_name(pin), *slews[pin], "") for pin in pins]
        if listed and net.entry.reason == net_entry.CLEARED:
            net.entry.reason = EASED
        found += (replace(violation, reason=_why_it_remains(repair, net.entry, violation)) for violation in listed)
    return found


def _why_it_remains(repair: Repair, entry: NetReport, violation: Violation) -> str:
    if violation.kind == "slew" and violation.limit < (quickest_ps := repair.circuit.cells.quickest_slew_ps) < inf:
        return f"no cell can meet this limit: the quickest edge is {quickest_ps:.0f} ps"
    if repair.settings.goal == "delay" and entry.status != "skipped":
        return NOT_THE_GOAL
    return STILL_VIOLATED if entry.repeaters else entry.reason


def _timing(timers: CornerTimers, area_um2: float) -> TimingReport:
    timing = timers.report()
    first, last = (
        (um2, f.setup_worst_ps, f.setup_tns_ps) for um2, f in ((0.0, timing.before), (area_um2, timing.after))
    )
    between = [point for point in timing.slack_against_area if 0 < point[0] < 0.97 * area_um2]
    timing.slack_against_area = [first, *between, last] if area_um2 else [first]
    return timing
