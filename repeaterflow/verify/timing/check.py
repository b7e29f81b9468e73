"""The timing check: both sides are extracted afresh and timed in every scenario, so no SPEF of ours is believed."""

from dataclasses import dataclass, replace
from math import isfinite
from pathlib import Path

from repeaterflow.errors import some_of
from repeaterflow.model.design import PORT, Design, Pin, oriented
from repeaterflow.model.settings import Corner, DesignFiles, Settings
from repeaterflow.project.loading import load
from repeaterflow.report.wording import counted, listed
from repeaterflow.timer.answers import Timing
from repeaterflow.timer.corners import corners_of, started_timers
from repeaterflow.timer.program import Program
from repeaterflow.verify.inputs import read_report
from repeaterflow.verify.options import Options
from repeaterflow.verify.outcome import BoxUm, Fault, Outcome, Unavailable, judged
from repeaterflow.verify.pdk import Pdk
from repeaterflow.verify.subject import Subject
from repeaterflow.verify.timing.comparison import failing_pins, regressions
from repeaterflow.verify.timing.extraction import Extraction, extract
from repeaterflow.verify.timing.rules import lefs_of, rule_sets, rules_of
from repeaterflow.verify.tools import find_command

MOST_BOXES = 8


@dataclass(frozen=True)
class TimedSide:
    by_scenario: dict[str, Timing]
    timer: str  # the program and its version
    warnings: list[str]


def check_timing(subject: Subject, pdk: Pdk, options: Options, logs: Path) -> Outcome:
    files, settings = subject.record.files, subject.record.settings
    if files.sdc is None:
        raise Unavailable("the design has no SDC")
    if not settings.route:
        raise Unavailable("the run had --no-route, so there are no wires to extract")
    openroad = Program(tuple(find_command(options.openroad, ["openroad"], "--openroad")), "OpenROAD", ())
    corners = settings.corners or (Corner("", files.liberty),)
    sets = rule_sets(list(options.rcx_rules), files, pdk)
    extractions = {}
    for corner in corners:
        wired = replace(corner, spef=corner.spef or files.spef)
        extractions[corner] = Extraction(rules_of(wired, sets), lefs_of(wired, files.lef), bool(pdk.config))
    # An OpenROAD that was named serves as the timer too, as it may be the only one there is.
    settings = replace(settings, timer=options.timer or options.openroad, jobs=options.jobs)

    def timed(side: str, side_files: DesignFiles) -> TimedSide:
        assert side_files.def_file
        spefs = {}
        for number, extraction in enumerate(dict.fromkeys(extractions.values()), 1):
            name = f"extraction-{side}-{number}"
            folder, log = subject.scratch / name, logs / f"{name}.log"
            spefs[extraction] = extract(openroad, extraction, side_files.def_file, folder, log, options.timeout_s)
        extracted = tuple(replace(corner, spef=spefs[extractions[corner]]) for corner in corners)
        return _timed(side_files, replace(settings, corners=extracted), subject.scratch / f"timer-{side}")

    before = timed("before", files)
    after = timed("after", replace(files, def_file=subject.def_after, verilog=(subject.netlists[0].path,)))
    if not any(timing.setup_ps or timing.hold_ps for timing in before.by_scenario.values()):
        raise Unavailable("the SDC constrains no endpoint")
    outcome = _outcome(subject, before, after)
    rules = listed(list(dict.fromkeys(extraction.rules.name for extraction in extractions.values())))
    outcome.notes.insert(0, f"extracted {subject.shown(subject.def_after)} with {rules}")
    return outcome


def _timed(files: DesignFiles, settings: Settings, scratch: Path) -> TimedSide:
    scratch.mkdir()
    first = settings.corners[0]
    loaded = load(replace(files, liberty=first.liberty, spef=first.spef), with_netlist=True, for_wiring=False)
    loaded, timers = started_timers(loaded, corners_of(loaded, settings), settings, scratch)
    try:
        by_scenario = {scenario.name: timing for scenario, timing in zip(timers.corners, timers.before)}
        return TimedSide(by_scenario, timers.report().timer, loaded.warnings)
    finally:
        timers.close()


def _outcome(subject: Subject, before: TimedSide, after: TimedSide) -> Outcome:
    verdict = read_report(subject.out).get("verdict")
    said_to_be_closed = isinstance(verdict, dict) and verdict.get("closed") is True
    faults = []
    figures: list[dict[str, object]] = []
    still_failing: set[tuple[str, Pin]] = set()
    for name, new in sorted(after.by_scenario.items()):
        old = before.by_scenario[name]
        found = regressions(old, new, said_to_be_closed=said_to_be_closed)
        for regression in found:
            pins = some_of(["/".join(filter(None, pin)) for pin in regression.pins], 2)
            text = f"{name}: {regression.text} ({pins})".removeprefix(": ")
            faults.append(Fault(regression.kind, text, _boxes_um(subject.after, regression.pins)))
        for kind, failing in failing_pins(new).items():
            if all(regression.kind != kind for regression in found):
                still_failing.update((kind, pin) for pin in failing)
        figures.append({"scenario": name, "before": _figures(old), "after": _figures(new)})
    detail = f"{counted(len(figures), 'scenario')} on OpenRCX's extraction, by {after.timer}"
    outcome = judged("timing", detail, faults, len(still_failing))
    outcome.figures = figures
    outcome.notes = [f"{_worst(before, after, 'setup')}; {_worst(before, after, 'hold')}", *after.warnings]
    return outcome


def _worst_ps(timing: Timing, kind: str) -> float:
    return min((timing.setup_ps if kind == "setup" else timing.hold_ps).values(), default=float("inf"))


def _worst(before: TimedSide, after: TimedSide, kind: str) -> str:
    old_ps = min(_worst_ps(timing, kind) for timing in before.by_scenario.values())
    new_ps = min(_worst_ps(timing, kind) for timing in after.by_scenario.values())
    return f"worst {kind} slack {old_ps:,.1f} -> {new_ps:,.1f} ps" if isfinite(new_ps) else f"no {kind} check"


def _figures(timing: Timing) -> dict[str, float | None]:
    figures: dict[str, float | None] = {}
    for kind in ("setup", "hold"):
        worst_ps = _worst_ps(timing, kind)
        figures[f"{kind}_worst_ps"] = round(worst_ps, 1) if isfinite(worst_ps) else None
    figures["setup_tns_ps"] = timing.figures.setup_tns_ps
    figures["hold_tns_ps"] = timing.figures.hold_tns_ps
    figures["slew_violations"] = timing.figures.slew_violations
    figures["capacitance_violations"] = timing.figures.capacitance_violations
    return figures


def _boxes_um(design: Design, pins: list[Pin]) -> tuple[BoxUm, ...]:
    """Of the pins' cells, or of the ports."""
    rects = []
    instances = design.instances
    for owner, name in pins[:MOST_BOXES]:
        if owner == PORT and name in design.ports:
            rects += [shape[1:] for shape in design.ports[name].shapes[:1]]
        elif owner in instances.index:
            index, macro = instances.index[owner], instances.macro_of(owner)
            box = (0, 0, macro.width, macro.height)
            _, _, width, height = oriented(box, int(instances.orient[index]), macro.width, macro.height)
            x, y = int(instances.x[index]), int(instances.y[index])
            rects.append((x, y, x + width, y + height))
    scale = design.tech.dbu_per_um
    return tuple((x1 / scale, y1 / scale, x2 / scale, y2 / scale) for x1, y1, x2, y2 in rects)
