"""Holds each reason of a report.json, and its verdict, against the rest of that report.

    python scripts/check_reasons.py OUT/report.json

It reads only the JSON, and shares nothing with the code that words the reasons. The exit status is 1 if any is false.
"""

import json
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

LIMITS = {"slew", "capacitance", "fanout", "length"}
NEIGHBOURS_SHARE = 0.15
DOUBT = re.compile(r"no register is timed|a clock of the SDC is on no port|the SPEF is far too light")
SUCCESS = re.compile(r"it meets|repeaters (clear|make|improve|were added)|only analysed")


def false_statements(report: dict) -> list[str]:
    failing, edits = defaultdict(set), defaultdict(list)
    for violation in report["violations"] + report["failing_endpoints"]:
        failing[violation["net"]].add(violation["kind"])
    for edit in report["edits"]:
        edits[edit["net"]].append(edit)
    found = [
        f"{net['name']}: {net['reason']!r}, but {fault}"
        for net in report["nets"]
        for fault in _of_net(report, net, failing[net["name"]], edits[net["name"]])
    ]
    return [*found, *_of_violations(report), *_of_edits(report), *_of_antennas(report), *_of_totals(report)]


def _of_net(report: dict, net: dict, failing: set[str], edits: list[dict]) -> Iterator[str]:
    reason, kinds, settings = net["reason"], Counter(edit["kind"] for edit in edits), report["settings"]
    broken, repeaters, timing = failing & LIMITS, len(net["repeaters"]), report.get("timing")
    gained = timing and any(timing["after"][key] > timing["before"][key] for key in ("setup_worst_ps", "setup_tns_ps"))
    is_off = "slack_ps" in net or "hold_slack_ps" in net
    claims = {
        "": (reason not in ("", "only analysed"), "that is no reason"),
        "repeaters (clear|make|improve|were added)|its repeaters do not": (repeaters, "it has no repeater"),
        "no repeater|it is too short|it would gain|its repeaters w|with its real|its sites went|there is no free": (
            not repeaters,
            "it has repeaters",
        ),
        "it meets|repeaters clear": (not broken, f"it breaks {sorted(broken)}"),
        "it meets timing": (timing and not failing and not is_off, "it fails timing, or was not timed"),
        "no repeater clears|.*a limit is still broken|.*no limit would be cleared": (broken, "it breaks no limit"),
        "--goal signoff only reports fanout": ("fanout" in broken, "its fanout is within the limit"),
        "no edit was found": (not edits and (failing or is_off), "it has an edit, or needs none"),
        "repeaters make it faster": (net["delay_after_ps"] < net["delay_before_ps"], "it is no faster"),
        "repeaters improve the design's slack": (gained, "the slack is no better"),
        "the area budget": (settings.get("max_area") is not None, "there is no budget"),
        "its driver was resized": (kinds["cell resized"], "no such edit is listed"),
        "a jumper was added": (kinds["jumper added"], "no such edit is listed"),
        "a stretch of its wire": (kinds["wire moved"], "no such edit is listed"),
    }
    yield from (fault for claim, (holds, fault) in claims.items() if not holds and re.match(claim, reason))
    if (net["status"] == "buffered") != bool(repeaters) or kinds["repeater added"] != repeaters:
        yield f"it is {net['status']}, with {repeaters} repeaters and {kinds['repeater added']} among the edits"
    # Where old cells may change, a net's coupling is corrected for the wires that came and went beside it.
    has_new_neighbours = settings["goal"] in ("signoff", "fastest") or settings.get("resize")
    allowed_ps = NEIGHBOURS_SHARE * net["delay_before_ps"] if has_new_neighbours else 0.0
    shift_ps = abs(net["delay_after_ps"] - net["delay_before_ps"])
    if not repeaters and "change" not in net and shift_ps > allowed_ps + 1e-3:
        yield "its delay changed with no edit"


def _of_violations(report: dict) -> Iterator[str]:
    for left in report["violations"] + report["failing_endpoints"]:
        if not left["reason"] or SUCCESS.match(left["reason"]) or not left["advice"]:
            yield f"{left['kind']} at {left['pin']} has the cause {left['reason']!r} and the advice {left['advice']!r}"
        if left["slack_ps"] > 0 if "slack_ps" in left else left["value"] < left["limit"]:
            yield f"{left['kind']} at {left['pin']} is listed, but is met"
        has_budget = report["settings"].get("max_area") is not None or report["settings"]["goal"] == "fastest"
        if "area budget" in left["reason"] and not has_budget:
            yield f"{left['kind']} at {left['pin']} is put down to a budget, and there is none"
        if left["kind"] in LIMITS and "earn its area" in left["reason"]:
            yield f"{left['kind']} at {left['pin']} is put down to area, which a limit never has to earn"
        if "give --clocks" in left["advice"] and report["settings"].get("clocks"):
            yield f"{left['kind']} at {left['pin']} advises --clocks, which was given"


def _of_edits(report: dict) -> Iterator[str]:
    """An edit may serve a check only if that failed in the input, or if it says why else it was needed."""
    settings = report["settings"]
    failed = {check["kind"] for check in report["checks"] if check["failing_before"]}
    failed |= {kind for kind in ("setup", "hold") if settings.get(f"{kind}_margin")}
    failed |= {"setup"} if settings["goal"] == "fastest" else set()
    is_timed = settings["goal"] in ("timing", "signoff", "fastest")
    for edit in report["edits"]:
        if not edit["purpose"]:
            yield f"{edit['kind']} {edit['name']} serves nothing"
        for purpose in edit["purpose"].split("; ") if is_timed else ():
            kind = re.match(r"\w*", purpose)[0]
            if kind in LIMITS | {"setup", "hold"} and kind not in failed and "after other edits" not in purpose:
                yield f"{edit['kind']} {edit['name']} is for {purpose!r}, which never failed"


def _antennas_left(report: dict) -> list[dict]:
    return [antenna for antenna in report.get("antennas", ()) if antenna["status"] == "left"]


def _of_antennas(report: dict) -> Iterator[str]:
    left = _antennas_left(report)
    is_asked = report["settings"].get("repair_antennas")
    if len(left) != report.get("antenna_check", {}).get("failing_after", 0):
        yield f"{len(left)} antenna violations are listed, and the check has another count"
    if bool(left) != ("antenna violation" in report["verdict"]["line"]):
        yield f"the verdict's line is {report['verdict']['line']!r}, with {len(left)} antenna violations left"
    for antenna in report.get("antennas", ()):
        name = f"the antenna violation at {antenna['pin']}"
        served = [edit["kind"] for edit in report["edits"] if f" at {antenna['pin']};" in f"{edit['purpose']};"]
        if antenna["ratio"] <= antenna["limit"]:
            yield f"{name} is listed, but is met"
        if not antenna["reason"] or (antenna["status"] == "left") != bool(antenna["advice"]):
            yield f"{name} has the cause {antenna['reason']!r} and the advice {antenna['advice']!r}"
        if is_asked and "--repair-antennas" in antenna["advice"]:
            yield f"{name} advises --repair-antennas, which was given"
        if (got := re.match(r"it got \d+ (jumper|diode)", antenna["reason"])) and f"{got[1]} added" not in served:
            yield f"{name} got a {got[1]}, but no such edit is listed"


def _of_totals(report: dict) -> Iterator[str]:
    left, settings, verdict = report["violations"] + report["failing_endpoints"], report["settings"], report["verdict"]
    listed = Counter((it["kind"], corner) for it in left for corner in it["corners"] or [None])
    for check in report["checks"]:
        count = listed[check["kind"], check["corner"]] + listed[check["kind"], None]
        if count != check["failing_after"] and check["kind"] != "pulse":  # the verdict names those
            yield f"{check['failing_after']} fail {check['kind']} at {check['corner']!r}, and {count} are listed"
    waived = {"fanout"} if settings["goal"] in ("signoff", "fastest") and not settings["repair_fanout"] else set()
    has_short_pulse = any(check["kind"] == "pulse" and check["failing_after"] for check in report["checks"])
    is_doubted = any(DOUBT.match(fault) for fault in verdict["faults"])
    is_clean = all(it["kind"] in waived for it in left) and not has_short_pulse and not is_doubted
    if settings.get("repair_antennas") and _antennas_left(report):
        is_clean = False
    if bool(verdict["faults"]) == is_clean or verdict["closed"] != (is_clean and "timing" in report):
        yield f"the verdict is {verdict}, with {len(left)} violations listed"
    if verdict["closed"] != verdict["line"].startswith("Closed"):
        yield f"the verdict's line is {verdict['line']!r}"
    summary = report["summary"]
    if abs(sum(summary["area_by_cause_um2"].values()) - summary["area_added_um2"]) > 1e-3:
        yield "the areas by cause do not add up"


if __name__ == "__main__":
    faults = [fault for path in sys.argv[1:] for fault in false_statements(json.loads(Path(path).read_text()))]
    sys.exit("\n".join(faults) or None)
