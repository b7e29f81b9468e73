"""The report of a routed design."""

from contextlib import suppress
from dataclasses import replace
from math import inf

from repeaterflow.editing.journal import Journal
from repeaterflow.goals import net_entry
from repeaterflow.goals.candidates import BufferedSignal
from repeaterflow.goals.survey import Survey, signal_as_it_is, signal_violations
from repeaterflow.model.report import NetReport, RepeaterReport, TreePicture, Violation
from repeaterflow.model.route import EditedNet, UnusableNet
from repeaterflow.model.settings import Settings
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.pins import pin_name
from repeaterflow.timer.answers import Timing
from repeaterflow.workers import mapped

STILL_VIOLATED = "its repeaters do not clear it"
CLEARED, EASED = "repeaters clear its limits", "repeaters bring it nearer to its limits"
NOT_THE_GOAL = "--goal delay does not pursue limits; --goal limits does"


def _repeaters(journal: Journal, result: BufferedSignal) -> list[RepeaterReport]:
    tech, entries = journal.design.tech, []
    for change in result.changes:
        for cell, piece in zip(change.repeaters, change.pieces[1:]):
            macro = tech.macros[cell.master]
            x1, y1, x2, y2 = (
                value / tech.dbu_per_um for value in (cell.x, cell.y, cell.x + macro.width, cell.y + macro.height)
            )
            area_um2 = macro.width * macro.height / tech.dbu_per_um**2
            entries.append(
                RepeaterReport(
                    cell.name, cell.master, x1, y1, area_um2, list(map(pin_name, piece.pins[1:])), (x1, y1, x2, y2)
                )
            )
    return entries


def _picture(journal: Journal, root: int, builts: list[EditedNet]) -> TreePicture:
    signal, routes = journal.routed_signal(root, builts)
    dbu = journal.design.tech.dbu_per_um
    x_um, y_um = [x / dbu for route in routes for x in route.x], [y / dbu for route in routes for y in route.y]
    return net_entry.picture(signal.tree, journal.cells.bank, x_um, y_um)


def _details(journal: Journal, root: int) -> tuple[dict[str, tuple[float, float]], TreePicture, TreePicture]:
    """Each sink's delay before and after, and the two trees. Raises UnusableNet."""
    signal, result = signal_as_it_is(journal.circuit, root)[0], journal.results.get(root)
    before_ps = net_entry.timed(signal.tree, journal.cells.bank).elmore_ps.tolist()
    delays = dict(
        zip(map(pin_name, signal.sinks), zip(before_ps, result.after.elmore_ps.tolist() if result else before_ps))
    )
    return delays, _picture(journal, root, []), _picture(journal, root, result.builts if result else [])


def add_details(journal: Journal, root: int, entry: NetReport) -> None:
    with suppress(UnusableNet):  # its reason then says why there is no tree
        entry.sink_delays_ps, entry.before, entry.after = _details(journal, root)


def record_results(journal: Journal, surveyed: Survey) -> None:
    for root, net in surveyed.items():
        if result := journal.results.get(root):
            net.entry.status, net.entry.repeaters = "buffered", _repeaters(journal, result)
            net_entry.set_after(net.entry, result.after)
    pictured = sorted(journal.results, key=lambda root: -net_entry.gain_ps(surveyed[root].entry))[
        : net_entry.PICTURED_NETS
    ]
    for root, found in zip(
        pictured, mapped(lambda root: _details(journal, root), pictured, journal.settings.jobs, batch=16)
    ):
        entry = surveyed[root].entry
        entry.sink_delays_ps, entry.before, entry.after = found


def wire_kept_percent(journal: Journal) -> float | None:
    builts = [built for result in journal.results.values() for built in result.builts if built.wired]
    original = sum(built.original_length for built in builts)
    return 100 * sum(built.kept_length for built in builts) / original if original else None


def _why_it_remains(circuit: Circuit, entry: NetReport, violation: Violation, settings: Settings) -> str:
    if violation.kind == "slew" and violation.limit < (quickest_ps := circuit.cells.quickest_slew_ps) < inf:
        return f"no cell can meet this limit: the quickest edge is {quickest_ps:.0f} ps"
    if settings.goal == "delay" and entry.status != "skipped":
        return NOT_THE_GOAL
    return STILL_VIOLATED if entry.repeaters else entry.reason


def remaining_violations(
    circuit: Circuit, surveyed: Survey, results: dict[int, BufferedSignal], settings: Settings, timing: Timing | None
) -> list[Violation]:
    """Slews are the timer's where it ran, and the delay model's otherwise."""
    found: list[Violation] = []
    for root, net in surveyed.items():
        listed, result = net.violations, results.get(root)
        if result:
            listed = signal_violations(circuit, root, result.signal, "") if result.after.violations else ()
        if timing:
            listed = [v for v in listed if v.kind != "slew"] + _timed_slews(circuit, root, result, timing)
        if listed and net.entry.reason == CLEARED:
            net.entry.reason = EASED
        found += (replace(v, reason=_why_it_remains(circuit, net.entry, v, settings)) for v in listed)
    return found


def _timed_slews(circuit: Circuit, root: int, result: BufferedSignal | None, timing: Timing) -> list[Violation]:
    if not timing.slew_violations:
        return []
    pins = {pin for stage in circuit.stages(root) for pin in circuit.design.nets[stage].pins}
    pins.update(pin for change in (result.changes if result else ()) for piece in change.pieces for pin in piece.pins)
    return [
        Violation(circuit.name(root), "slew", pin_name(pin), *timing.slew_violations[pin], "")
        for pin in sorted(timing.slew_violations.keys() & pins)
    ]
