"""The antenna violations before and after, what cleared each or why it is left, and the jumpers among the edits."""

import re
from collections import defaultdict

from repeaterflow.drc.antenna import has_antenna_rules
from repeaterflow.drc.antenna_census import AntennaViolation
from repeaterflow.drc.antenna_ratios import SIDE_AREA, limits_of, rules_of
from repeaterflow.editing import insert_diode
from repeaterflow.editing.signals import root_now
from repeaterflow.errors import some_of
from repeaterflow.goals import antennas as repairing
from repeaterflow.goals.antennas import Antennas, GateRepair
from repeaterflow.goals.repair import Repair
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Design
from repeaterflow.model.report import ANTENNA, JUMPER, WIRE_MOVED, AntennaReport, Check, EditReport, Report
from repeaterflow.nets.pins import pin_name
from repeaterflow.report.wording import counted, figure

NOT_ASKED = "no repair was asked for"
UNROUTED = "its net is left unrouted, so the figures are those of its old wire"
UNDONE = "later edits undid its repair, or it is too near its limit for the repair to see"
BY_OTHER_EDITS = "other edits on its net cleared it"

# The first pattern that a reason holds gives the advice.
ADVICE = (
    (NOT_ASKED, "give --repair-antennas"),
    (f"{UNROUTED}|{repairing.NO_ROUTE}", "check and repair antennas after the flow's router, or leave out --no-route"),
    ("don't touch", "lift the protection, if the net may change"),
    ("not selected by --net", "widen --net"),
    ("SPEF does not match", "extract the design again"),
    (repairing.OVER_BUDGET, "raise --max-area"),
    (repairing.MOVES_CLOCK, "give --sta, so that the timer judges the repair"),
    ("the timer showed", "make slack on its paths: --goal signoff does that after the repair"),
    (insert_diode.NO_DIODE_CELL, "allow a diode: see --use and --dont-use"),
    (
        f"{insert_diode.NO_HELP}|{insert_diode.TOO_MANY}",
        "route the net on more layers, or in shorter pieces, in the flow",
    ),
)
ROOM_ADVICE = "free sites and tracks near its wire, or repair it in the flow before detailed routing"
RESIZE_ADVICE = "give --resize, which lets cells and wires make room; or repair it in the flow"
LAST_ADVICE = "repair it in the flow, by a diode or a jumper"


def add_antennas(repair: Repair, antennas: Antennas, changes: Changes, report: Report) -> None:
    """Under the sign-off goals, and with --repair-antennas. The report must have its edits."""
    settings = repair.settings
    design = repair.circuit.design
    if not (settings.signs_off or settings.repair_antennas):
        return
    if lack := _why_not_countable(design):
        if settings.repair_antennas or has_antenna_rules(design.tech.layers):
            report.warnings.append(f"antennas were not checked, as {lack}")
        return
    report.warnings += _thickness_warnings(design)
    after = antennas.after(changes)
    left = _left(repair, antennas, changes, after)
    report.antenna_check = Check("", ANTENNA, "model", len(antennas.before), len(after))
    report.antennas = left + _cleared(repair, antennas, after)
    report.warnings += _warnings_of(left)
    _list_jumpers(repair, antennas, report)


def _why_not_countable(design: Design) -> str:
    if not has_antenna_rules(design.tech.layers):
        return "the technology LEF has no antenna rules"
    pins = (pin for macro in design.instances.masters for pin in macro.pins.values())
    return "" if any(pin.gate_area_um2 for pin in pins) else "the LEF gives no cell's pin an ANTENNAGATEAREA"


def _thickness_warnings(design: Design) -> list[str]:
    names = []
    for layer in design.tech.layers:
        limits = [limit for rules in rules_of(layer) for limit in limits_of(rules)]
        if not layer.thickness_um and any(limit.measure == SIDE_AREA for limit in limits):
            names.append(layer.name)
    if not names:
        return []
    return [f"antennas were not checked by side area on {some_of(names)}, as the LEF gives no THICKNESS there"]


def _warnings_of(left: list[AntennaReport]) -> list[str]:
    """One for each piece of advice, told by the gate that is furthest over."""
    by_advice: dict[str, list[AntennaReport]] = defaultdict(list)
    for entry in left:
        by_advice[entry.advice].append(entry)
    warnings = []
    for advice, entries in by_advice.items():
        worst = entries[0]
        excess = f"{worst.rule} ratio {figure(worst.ratio)} > {figure(worst.limit)} on {worst.layer}"
        count = counted(len(entries), "antenna violation")
        warnings.append(f"{count} left, the worst at {worst.pin} on {worst.net} ({excess}): {worst.reason}; {advice}")
    return warnings


def _left(repair: Repair, antennas: Antennas, changes: Changes, after: list[AntennaViolation]) -> list[AntennaReport]:
    """The furthest over first."""
    unrouted = {net for change in changes.nets if change.pieces[0].wiring is None for net in change.old_nets}
    entries = []
    for violation in sorted(after, key=lambda violation: -violation.exposure.share):
        reason = UNROUTED if violation.net in unrouted else _why_left(repair, antennas, violation)
        entries.append(_entry(repair.circuit.design, violation, "left", reason, _advice(repair, reason)))
    return entries


def _cleared(repair: Repair, antennas: Antennas, after: list[AntennaViolation]) -> list[AntennaReport]:
    layout = repair.journal.layout
    still_over = {(violation.pin, violation.layer) for violation in after}
    repair_of_gate = {each.gate.pin: each for each in antennas.repairs}
    repaired_nets = {layout.family(each.gate.net) for each in antennas.repairs}
    entries = []
    for violation in antennas.before:
        if (violation.pin, violation.layer) in still_over:
            continue
        if violation.pin in repair_of_gate:
            reason = _what_was_added(repair_of_gate[violation.pin])
        else:
            is_shared = layout.family(violation.net) in repaired_nets
            reason = "the repair of another gate on its net cleared it" if is_shared else BY_OTHER_EDITS
        entries.append(_entry(layout.design, violation, "cleared", reason, ""))
    return entries


def _what_was_added(repair: GateRepair) -> str:
    if repair.jumpers:
        return f"it got {counted(len(repair.jumpers), 'jumper')}"
    (patch,) = repair.transaction.patches
    diodes = [cell for net in patch.nets.values() for cell in net.change.diodes if cell.name in patch.cells]
    added = counted(len(diodes), "diode")
    return f"it got {added}: for a jumper, {repair.why_no_jumper}"


def _entry(design: Design, violation: AntennaViolation, status: str, reason: str, advice: str) -> AntennaReport:
    x1, y1, x2, y2 = (at / design.tech.dbu_per_um for at in violation.box)
    return AntennaReport(
        net=violation.net_name,
        pin=pin_name(violation.pin),
        layer=design.tech.layers[violation.layer].name,
        rule=violation.exposure.rule,
        ratio=violation.exposure.ratio,
        limit=violation.exposure.limit,
        box_um=(x1, y1, x2, y2),
        status=status,
        reason=reason,
        advice=advice,
    )


def _why_left(repair: Repair, antennas: Antennas, violation: AntennaViolation) -> str:
    if not repair.settings.repair_antennas:
        return NOT_ASKED
    attempt = antennas.attempts.get(violation.pin)
    if attempt is None or not (attempt.obstacle or attempt.failures):
        return UNDONE
    failures = "; ".join(f"for a {remedy}, {reason}" for remedy, reason in attempt.failures.items())
    return attempt.obstacle or f"no repair could stay: {failures}"


def _advice(repair: Repair, reason: str) -> str:
    for pattern, advice in ADVICE:
        if re.search(pattern, reason):
            return advice
    if insert_diode.NO_ROOM in reason:
        return ROOM_ADVICE if repair.settings.may_resize else RESIZE_ADVICE
    return LAST_ADVICE


def _list_jumpers(repair: Repair, antennas: Antennas, report: Report) -> None:
    """A jumper changes no cell, so the list of edits has it only as a wire that moved, if at all."""
    layout = repair.journal.layout
    tech = layout.design.tech
    purposes: dict[str, set[str]] = defaultdict(set)  # by net: those of its jumpers
    jumpers = []
    for each in antennas.repairs:
        entry = repair.surveyed[root_now(layout, each.gate.net)].entry
        name = layout.design.nets[layout.family(each.gate.net)].name
        purpose = each.transaction.purpose
        for hop, box in each.jumpers:
            x1, y1, x2, y2 = (at / tech.dbu_per_um for at in box)
            detail = f"by {tech.layers[hop.layer].name}"
            jumpers.append(EditReport(JUMPER, name, entry.name, detail, 0.0, (x1, y1, x2, y2), ANTENNA, purpose))
            purposes[name].add(purpose)
            if entry.change is None or "its wire" in entry.change:
                entry.change = "a jumper was added to it"

    def is_a_jumper(edit: EditReport) -> bool:
        return edit.kind == WIRE_MOVED and purposes[edit.name].issuperset(edit.purpose.split("; "))

    report.edits = [edit for edit in report.edits if not is_a_jumper(edit)] + jumpers
