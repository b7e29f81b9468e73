"""Reasons as they stand at the end.

A goal gives a net its reason when it plans it, by one corner and the delay model. Later edits, other corners and the
timer can overtake that, so every claim is held against the final result here.
"""

import re
from collections import defaultdict

from repeaterflow.goals.net_entry import CLEARED
from repeaterflow.goals.optimiser.objective import NOT_EARNED
from repeaterflow.model.report import REPEATER, FailingEndpoint, NetReport, Report, Violation
from repeaterflow.report.verdict import counts_against_closing
from repeaterflow.report.wording import LIMIT_KINDS, listed, signs_off

FASTER, IMPROVED = "repeaters make it faster", "repeaters improve the design's slack"
MEETS_LIMITS, MEETS_ALL = "it meets its limits", "it meets timing and its limits"
UNPLANNED = ("", "only analysed")  # as the survey leaves a net that no goal has looked at
PRESUMES_A_VIOLATION = ("no repeater clears its limits", "with its real stubs no limit would be cleared")
NOT_TRIED = "no repair was tried"
NOTHING_FOUND = "no edit was found that helps it"

# The first pattern that a reason holds gives the advice. Names and figures follow the fixed phrases, so those are long.
ADVICE = (
    ("is a clock net", "give --clocks to repair slew and capacitance on clock nets, or build the clock tree again"),
    ("looks like a clock", "give --not-clock if it is none; or repair it with the clock tree"),
    ("one pin on several nets", "correct the DEF"),
    ("don't touch", "lift the protection, if the net may change"),
    ("not selected by --net", "widen --net"),
    ("only reports fanout", "give --repair-fanout, if your flow fails on fanout"),
    (
        "does not pursue|plans for one corner|" + NOT_TRIED,
        "run with --goal signoff; or with --goal limits, if you have no SDC",
    ),
    ("which takes --clocks", "give --clocks; or shorten the logic, or lengthen the period"),
    ("logic on this path", "shorten or pipeline the logic, lengthen the period, or declare the path if it is false"),
    ("leave this path no time", "check the path's input and output delays, and the skew between its clocks"),
    ("hold and setup conflict", "reduce the clock skew at this endpoint, or correct its input or output delays"),
    ("input transition is over", "lower the port's input transition in the SDC, or relax the slew limit"),
    ("is part of an oscillator", "take the ring out of timing with set_disable_timing, or change it in the source"),
    ("on a combinational loop", "cut the loop with set_disable_timing or set_case_analysis, or declare it false"),
    ("no cell can meet this limit", "relax the limit, or allow a quicker cell with --use"),
    ("no cell may drive this load", "check the load and its unit in the SDC, or drive it from a pad or a macro"),
    ("part a port from its antenna diode", "give --resize, or run with --goal signoff"),
    ("SPEF does not match", "extract the design again"),
    ("has no Liberty timing", "give the cell's Liberty file, or name it with --black-box"),
    ("area budget|--max-area", "raise --max-area"),
    ("--island-reach", "raise --island-reach, or add a strap near its wire"),
    ("no island can be built", "settle what the cause names, or leave room for a row beside its wire"),
    ("routing blockages lie", "open the routing blockages near its wire, or route it round them"),
    ("has no ROW|may stand near its wire", "give it powered rows near its wire; --islands builds them"),
    ("no repeater cell may be used", "allow a buffer that fits the rows: see --use and --dont-use"),
    ("tristate|several drivers|bidirectional", "give it stronger drivers or less load, as it can take no repeater"),
    ("free site|sites went|no room", "free sites near it, by a lower density or cell padding, and run the flow again"),
    ("antenna", "add a diode or a layer jump to it in the flow"),
    ("taken back|would hurt|without hurting", "make slack on the paths around it, or accept it"),
    (
        "a stub|pieces of the net|route would remain",
        "ease the congestion near it, or give --no-route and route it in the flow",
    ),
)
SKIPPED_ADVICE = "remove that obstacle, or repair the net in the flow"
OTHER_GOAL_ADVICE = "run with --goal signoff, which also resizes cells and makes room"
LAST_ADVICE = {
    "setup": "shorten the path in synthesis or placement, or lengthen the period",
    "hold": "repair hold in the flow, before routing",
}
LIMIT_ADVICE = "shorten the net or split its load in the flow, or relax the limit"


def why_left(report: Report, net: NetReport, kind: str, corners: list[str]) -> str:
    """Why `net` was not repaired for this kind of check. It must still have the reason that its goal gave it."""
    goal = report.settings.get("goal")
    if net.status == "skipped":
        return net.reason
    if not counts_against_closing(report, kind):
        return "--goal signoff only reports fanout"
    if report.command == "analyze":
        return NOT_TRIED
    if goal == "delay" and kind in LIMIT_KINDS:
        return "--goal delay does not pursue limits; --goal limits does"
    if not signs_off(report) and (kind == "hold" or (kind == "setup" and goal != "timing")):
        return f"--goal {goal} does not pursue {kind}"
    is_net_by_net = goal == "limits" and not report.settings.get("resize")
    if is_net_by_net and report.timing and corners and (planned := report.timing.corners[0].name) not in corners:
        return f"--goal {goal} plans for one corner: {planned}"
    if net.reason == NOT_EARNED and kind != "setup":  # hold and the limits are repaired at any price
        return NOTHING_FOUND if not (net.repeaters or net.change) else "its edits do not clear it"
    if net.reason not in (*UNPLANNED, CLEARED, FASTER, IMPROVED, MEETS_LIMITS, MEETS_ALL):
        return net.reason
    if net.repeaters or net.change:
        return f"its {'repeaters' if net.repeaters else 'edits'} do not clear it"
    return NOTHING_FOUND if net.reason in UNPLANNED else "it passed by the figures that the edits were planned on"


def settle_reasons(report: Report) -> None:
    """Gives each remaining violation its cause and advice, and each net a reason that is true of the result."""
    left: dict[str, list[Violation | FailingEndpoint]] = defaultdict(list)
    remaining: list[Violation | FailingEndpoint] = [*report.violations, *report.failing_endpoints]
    for violation in remaining:
        left[violation.net].append(violation)
    causes: dict[str, dict[str, None]] = defaultdict(dict)
    for edit in report.edits:
        if edit.kind == REPEATER:
            causes[edit.net][edit.cause] = None
    skipped = set()
    for net in report.nets:
        on_net = left.get(net.name, [])
        for violation in on_net:
            if not violation.reason:
                violation.reason = why_left(report, net, violation.kind, violation.corners)
        if net.repeaters:
            net.reason = _of_buffered(report, net, on_net, list(causes[net.name]))
        elif net.status != "skipped":
            net.reason = _of_unbuffered(report, net, on_net)
        elif on_net:
            skipped.add(net.name)
    for violation in remaining:
        violation.reason = violation.reason or "its pin is on no net of the DEF"
        violation.advice = _advice(report, violation, is_skipped=violation.net in skipped)


def _of_buffered(report: Report, net: NetReport, left: list[Violation | FailingEndpoint], causes: list[str]) -> str:
    broken = [kind for kind in LIMIT_KINDS if any(violation.kind == kind for violation in left)]
    timing = report.timing
    if net.reason == CLEARED:
        return f"repeaters were added, but a limit is still broken: {listed(broken)}" if broken else CLEARED
    if net.reason == FASTER and net.delay_after_ps < net.delay_before_ps:
        return FASTER
    if net.reason == IMPROVED and timing:
        before, after = timing.before, timing.after
        if after.setup_worst_ps > before.setup_worst_ps or after.setup_tns_ps > before.setup_tns_ps:
            return IMPROVED
    return f"repeaters were added: for {listed(causes)}"


def _of_unbuffered(report: Report, net: NetReport, left: list[Violation | FailingEndpoint]) -> str:
    if report.command == "analyze":
        return "a run would consider it"
    if net.change:
        return net.change
    broken = [violation for violation in left if violation.kind in LIMIT_KINDS]
    is_timely = net.slack_ps is None and net.hold_slack_ps is None
    counted = any(counts_against_closing(report, violation.kind) for violation in left)
    if signs_off(report) and is_timely and not counted:
        # An edit on it may have been tried and refused, but others have served as well.
        return broken[0].reason if broken else MEETS_ALL
    if net.reason in PRESUMES_A_VIOLATION and broken:
        return net.reason
    if net.reason in (MEETS_LIMITS, *PRESUMES_A_VIOLATION):
        return broken[0].reason if broken else MEETS_LIMITS
    if net.reason == NOT_EARNED and net.slack_ps is None:
        return (broken[0].reason if broken else NOTHING_FOUND) if left or not is_timely else MEETS_ALL
    if net.reason not in (*UNPLANNED, MEETS_ALL, CLEARED, FASTER, IMPROVED):
        return net.reason
    if net.slack_ps is not None:
        corners = report.timing.corners if report.timing else []
        if not signs_off(report) and corners and corners[0].after.setup_worst_ps > net.slack_ps:
            return why_left(report, net, "setup", [corner.name for corner in corners[1:]])
        return why_left(report, net, "setup", [])
    if left:
        return broken[0].reason if broken else why_left(report, net, left[0].kind, left[0].corners)
    if not is_timely:
        return why_left(report, net, "hold", [])
    return MEETS_ALL if report.timing else MEETS_LIMITS


def _advice(report: Report, violation: Violation | FailingEndpoint, *, is_skipped: bool) -> str:
    if report.form == "graph":
        return "raise --max-area" if "area budget" in violation.reason else "use --goal limits, or relax --max-length"
    if "is a clock net" in violation.reason and violation.kind not in LIMIT_KINDS:
        return "the path runs through the clock tree: check its constraints, or build the tree again"
    if "is a clock net" in violation.reason and (report.settings.get("clocks") or violation.kind == "fanout"):
        return "build the clock tree again"
    for pattern, advice in ADVICE:
        if re.search(pattern, violation.reason):
            return advice
    if is_skipped and not violation.reason.startswith("its path is too slow"):
        return SKIPPED_ADVICE
    if not signs_off(report) and violation.kind not in ("fanout", "length"):
        return OTHER_GOAL_ADVICE
    return LAST_ADVICE.get(violation.kind, LIMIT_ADVICE)
