"""The report of a run on a routed design. The delays after are those of what the journal holds."""

from contextlib import suppress
from dataclasses import replace

from repeaterflow.editing.layout import Layout
from repeaterflow.editing.signals import edited_roots, families, merged_roots, root_now, routed_signal, signal_now
from repeaterflow.goals import net_entry
from repeaterflow.goals.antennas import Antennas
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.survey import signal_as_it_is, signal_violations
from repeaterflow.model.change import Changes
from repeaterflow.model.design import PORT
from repeaterflow.model.report import NetReport, RepeaterReport, Report, TreePicture, Violation
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.settings import DesignFiles
from repeaterflow.nets.pins import pin_name
from repeaterflow.nets.stages import Signal
from repeaterflow.report.antennas import add_antennas
from repeaterflow.report.checks import results_of
from repeaterflow.report.conclusion import conclude, model_checks
from repeaterflow.report.design import explain_limits, report_of
from repeaterflow.report.edits import edits_of
from repeaterflow.report.macros import mark_uncertain_delays
from repeaterflow.report.port_antennas import port_antenna_warnings
from repeaterflow.report.timing import add_timing
from repeaterflow.report.wording import LIMIT_KINDS
from repeaterflow.workers import mapped

Details = tuple[dict[str, tuple[float, float]], TreePicture, TreePicture]
NEW_LAYOUT = "islands are new layout: check the foundry's rules, LVS and the supply's drop"
UNTIMED_KINDS = ("fanout", "length")  # the same at every corner, and always ours to count


def routed_report(repair: Repair, antennas: Antennas, files: DesignFiles, changes: Changes) -> Report:
    layout, settings, surveyed = repair.journal.layout, repair.settings, repair.surveyed
    broken = {root: net.violations for root, net in surveyed.items() if net.violations}
    _record_edits(repair)
    report = report_of(repair.circuit, files, settings, surveyed)
    report.edits = edits_of(repair, changes, broken)
    add_antennas(repair, antennas, changes, report)
    _add_checks(repair, report, [violation for violations in broken.values() for violation in violations])
    mark_uncertain_delays(repair.circuit, surveyed, report, lambda root: signal_now(layout, root))
    report.warnings += layout.domains.warnings + layout.islands.warnings + [NEW_LAYOUT] * bool(changes.supply_wiring)
    report.warnings += port_antenna_warnings(layout.design, changes)
    if layout.wired and (original := sum(net.original_length for net in layout.edited_nets())):
        report.summary.wire_kept_percent = 100 * sum(net.kept_length for net in layout.edited_nets()) / original
    if layout.wired and repair.predicted_gain_ps:
        report.summary.predicted_gain_ps = repair.predicted_gain_ps
        report.summary.gain_kept_percent = 100 * report.summary.gain_ps / repair.predicted_gain_ps
    conclude(report)
    return report


def add_details(layout: Layout, root: int, entry: NetReport) -> None:
    if root_now(layout, root) != root:
        return
    with suppress(UnusableNet):  # its reason then says why there is no tree
        entry.sink_delays_ps, entry.before, entry.after = _details(layout, root, bool(entry.repeaters or entry.change))


def _add_checks(repair: Repair, report: Report, before: list[Violation]) -> None:
    """Slew and capacitance are those of every corner where a timer ran, and the delay model's otherwise."""
    kinds = UNTIMED_KINDS if repair.timers else LIMIT_KINDS
    report.violations = [
        replace(it, reason="") for net in repair.surveyed.values() for it in net.violations if it.kind in kinds
    ]
    report.checks = model_checks(
        kinds, before, report.violations, repair.timers.corners[0].name if repair.timers else ""
    )
    if repair.timers:
        results = results_of(repair)
        report.checks = results.checks + report.checks
        report.violations = results.violations + report.violations
        report.failing_endpoints = [end for end, _, _ in results.endpoints]
        add_timing(repair, results, report)
    if report.violations:
        explain_limits(repair.circuit, repair.surveyed, report)


def _record_edits(repair: Repair) -> None:
    circuit, layout, settings = repair.circuit, repair.journal.layout, repair.settings
    changes = repair.journal.corner_changes(circuit.spef).nets if circuit.spef else []
    written = {change.net: change for change in changes}

    def after(root: int) -> tuple[net_entry.SinkDelays, list[Violation]] | None:
        try:
            signal = signal_now(layout, root, written)
            limited = routed_signal(layout, root, settings.max_length)[0] if settings.max_length else signal
        except UnusableNet:
            if repair.surveyed[root].entry.status != "skipped":
                raise
            return None  # a constant net, say, that was only joined again to a cell; it had no delay before either
        return net_entry.timed(signal.tree, circuit.cells.bank), signal_violations(circuit, root, limited, "")

    for root in merged_roots(layout):  # its wire and its sinks are now counted with the net that took them
        net = repair.surveyed[root]
        net.entry.delay_after_ps = net.entry.delay50_after_ps = net.entry.slew_after_ps = 0.0
        net.violations = ()
    roots = sorted(edited_roots(layout))
    beside = {root_now(layout, net) for net in written}.difference(roots)  # their wires have other neighbours now
    retimed = roots + sorted(root for root in beside if repair.surveyed[root].entry.status != "skipped")
    for root, found in zip(retimed, mapped(after, retimed, settings.jobs, batch=128)):
        net = repair.surveyed[root]
        net.entry.repeaters = _repeaters(layout, root)
        if net.entry.repeaters:
            net.entry.status = "buffered"
        if found:
            net_entry.set_after(net.entry, found[0])
            net.violations = found[1]

    def details(root: int) -> Details | None:
        with suppress(UnusableNet):
            return _details(layout, root, True)
        return None

    def interest(root: int) -> tuple[bool, float]:
        entry = repair.surveyed[root].entry
        return not entry.repeaters, -net_entry.gain_ps(entry)

    pictured = sorted(roots, key=interest)[: net_entry.PICTURED_NETS]
    for root, drawn in zip(pictured, mapped(details, pictured, settings.jobs, batch=16)):
        if drawn:
            entry = repair.surveyed[root].entry
            entry.sink_delays_ps, entry.before, entry.after = drawn


def _repeaters(layout: Layout, root: int) -> list[RepeaterReport]:
    tech, entries = layout.design.tech, []
    for edited in filter(None, map(layout.net, families(layout, root))):
        for cell, piece in zip(edited.change.repeaters, edited.change.pieces[1:]):
            macro, sinks = tech.macros[cell.master], list(map(pin_name, piece.pins[1:]))
            x1, y1, x2, y2 = (
                at / tech.dbu_per_um for at in (cell.x, cell.y, cell.x + macro.width, cell.y + macro.height)
            )
            area_um2 = macro.width * macro.height / tech.dbu_per_um**2
            entries.append(RepeaterReport(cell.name, cell.master, x1, y1, area_um2, sinks, (x1, y1, x2, y2)))
    return entries


def _details(layout: Layout, root: int, is_edited: bool) -> Details:
    """Each sink's delay before and after, and the two trees. Raises UnusableNet."""
    bank, dbu = layout.circuit.cells.bank, layout.design.tech.dbu_per_um

    def picture(original: bool) -> TreePicture:
        signal, routes = routed_signal(layout, root, original=original)
        x_um, y_um = [x / dbu for route in routes for x in route.x], [y / dbu for route in routes for y in route.y]
        return net_entry.picture(signal.tree, bank, x_um, y_um)

    def delays_ps(signal: Signal) -> dict[str, float]:
        """Without diodes, at which no signal is awaited."""
        pins, known = layout.circuit.pins, layout.design.instances.index
        return {
            pin_name(pin): ps
            for pin, ps in zip(signal.sinks, net_entry.timed(signal.tree, bank).elmore_ps.tolist())
            if pin[0] == PORT or (pin[0] in known and not pins.facts(pin).is_diode)
        }

    before = signal_as_it_is(layout.circuit, root)[0]
    after = signal_now(layout, root) if is_edited else before
    old_ps, new_ps = delays_ps(before), delays_ps(after)
    sinks = {name: (ps, new_ps[name]) for name, ps in old_ps.items() if name in new_ps}
    return sinks, picture(True), picture(False)
