"""Whether a result is closed, for people and for flows that must stop while it is not."""

from collections import Counter

from repeaterflow.model.report import Report, TimingReport, Untimed, Verdict
from repeaterflow.model.settings import SIGNOFF_GOALS
from repeaterflow.nets.rc.extraction import STALE_SPEF
from repeaterflow.report.wording import LIMIT_KINDS, counted, listed
from repeaterflow.timer.spef_check import TOO_LIGHT

NO_SIGNAL = ("it has no sink", "it has no driver", "it is a supply")  # nothing is missed where these are not timed
OLD_TIMER = "OpenSTA 2.0."
NAMES_SHOWN = 2


def counts_against_closing(report: Report, kind: str) -> bool:
    """Flows do not fail on fanout, so neither do the sign-off goals, unless they were asked to repair it."""
    settings = report.settings
    return kind != "fanout" or settings.get("goal") not in SIGNOFF_GOALS or bool(settings.get("repair_fanout"))


def remaining_violations(report: Report) -> list[str]:
    """A phrase for each check that fails in any scenario, and for each reason not to believe those that pass."""
    faults = []
    for check, worst_ps in _worst_slacks_ps(report).items():
        slacks_ps = [end.slack_ps for end in report.failing_endpoints if end.kind == check]
        if slacks_ps:
            worst_ps = min(slacks_ps)
            faults.append(f"{check} slack {_slack(worst_ps)} ps ({counted(len(slacks_ps), 'endpoint')})")
        elif worst_ps < 0:
            faults.append(f"{check} slack {_slack(worst_ps)} ps")
    if report.timing and (pulses_ps := report.timing.pulse_slacks_ps):
        worst = min(pulses_ps, key=pulses_ps.__getitem__)
        where = f"{counted(len(pulses_ps), 'pin')}, worst at {worst}"
        faults.append(f"pulse width or period slack {_slack(pulses_ps[worst])} ps ({where})")
    counts = Counter(violation.kind for violation in report.violations)
    for kind in LIMIT_KINDS:
        if counts[kind] and counts_against_closing(report, kind):
            faults.append(counted(counts[kind], f"{kind} violation"))
    if report.settings.get("repair_antennas") and (antennas := _antennas_left(report)):
        faults.append(counted(antennas, "antenna violation"))
    return faults + _reasons_to_doubt(report)


def _antennas_left(report: Report) -> int:
    return sum(antenna.status == "left" for antenna in report.antennas or ())


def _reasons_to_doubt(report: Report) -> list[str]:
    """Mistakes in the inputs that make good slacks worthless. Other blind spots may be meant, and are only named."""
    if report.timing is None:
        return []
    doubts = []
    untimed = report.timing.untimed
    if untimed and untimed.unclocked_registers and not untimed.timed_registers:
        doubts.append("no register is timed")
    elif untimed and untimed.unclocked_registers and untimed.missing_clock_ports:
        doubts.append("a clock of the SDC is on no port")
    if too_light := sum(net.reason.startswith(STALE_SPEF) and TOO_LIGHT in net.reason for net in report.nets):
        doubts.append(f"the SPEF is far too light for the routes of {counted(too_light, 'net')}")
    return doubts


def verdict_of(report: Report) -> Verdict:
    faults = remaining_violations(report)
    if report.timing is None:
        return Verdict(False, _line_without_timer(report, faults), faults)
    if faults:
        sentences = [f"Not closed: {listed(faults)}."]
    else:
        sentences = [f"Closed: setup, hold, slew and capacitance are met {_where(report.timing)}."]
    if report.timing.untimed and (blind_spots := _blind_spots(report.timing.untimed)):
        sentences.append(f"Not timed: {'; '.join(blind_spots)}.")
    sentences += _reservations(report, closed=not faults)
    if report.timing.timer.startswith(OLD_TIMER):
        sentences.append("Judged by the 2019 OpenSTA, whose figures differ from today's.")
    return Verdict(not faults, " ".join(sentences), faults)


def _line_without_timer(report: Report, faults: list[str]) -> str:
    line = f"Limits are broken: {listed(faults)}" if faults else "No limit is broken"
    if report.form == "routed":
        line += ", by the delay model; setup and hold were not checked"
    if untimed := sum(not net.sinks and not net.reason.startswith(NO_SIGNAL) for net in report.nets):
        return f"{line}. Not timed: {counted(untimed, 'net')}."
    return f"{line}."


def _where(timing: TimingReport) -> str:
    corners = len(timing.corners) // max(len(timing.modes), 1)
    where = f"at all {corners} corners" if corners > 1 else "at the one corner that was timed"
    return f"{where}, in all {len(timing.modes)} modes" if timing.modes else where


def _blind_spots(untimed: Untimed) -> list[str]:
    phrases = []
    if ports := untimed.missing_clock_ports:
        phrases.append(f"{counted(len(ports), 'clock')} whose port does not exist ({_first_few(ports)})")
    if registers := untimed.unclocked_registers:
        phrases.append(f"{counted(len(registers), 'register')} with no clock ({_first_few(registers)})")
    if endpoints := untimed.unconstrained_endpoints:
        phrases.append(f"{counted(len(endpoints), 'unconstrained endpoint')} ({_first_few(endpoints)})")
    if untimed.loop_pins:
        phrases.append(f"combinational loops (through {_first_few(untimed.loop_pins)})")
    if clocks := untimed.ideal_clocks:
        phrases.append(f"the skew of {counted(len(clocks), 'routed clock')} taken as ideal ({_first_few(clocks)})")
    return phrases


def _first_few(names: list[str]) -> str:
    return ", ".join(names if len(names) <= NAMES_SHOWN else [*names[:NAMES_SHOWN], "..."])


def _slack(ps: float) -> str:
    return f"{round(ps, 1) or round(ps, 3):,.10g}"


def _worst_slacks_ps(report: Report) -> dict[str, float]:
    if report.timing is None:
        return {}
    corners = [report.timing.after, *(corner.after for corner in report.timing.corners)]
    return {"setup": min(it.setup_worst_ps for it in corners), "hold": min(it.hold_worst_ps for it in corners)}


def _reservations(report: Report, *, closed: bool) -> list[str]:
    """What a reader of the one line must know besides."""
    notes = []
    uncounted = []
    if ignored := sum(not counts_against_closing(report, violation.kind) for violation in report.violations):
        uncounted.append(counted(ignored, "fanout violation"))
    if not report.settings.get("repair_antennas") and (antennas := _antennas_left(report)):
        uncounted.append(counted(antennas, "antenna violation"))
    if uncounted:
        notes.append(f"Not counted: {listed(uncounted)}.")
    if not closed:
        return notes
    for check, worst_ps in _worst_slacks_ps(report).items():
        if worst_ps < (margin_ps := report.settings.get(f"{check}_margin", 0.0)):
            notes.append(f"The {check} slack of {_slack(worst_ps)} ps is short of its {margin_ps:g} ps margin.")
    if stale := sum(net.reason.startswith(STALE_SPEF) for net in report.nets):
        notes.append(f"The SPEF is out of date on {counted(stale, 'net')}.")
    if guessed := sum(bool(net.guessed) for net in report.nets):
        notes.append(f"Black boxes, which have no timing, are on {counted(guessed, 'net')}.")
    if report.parasitics_source != "SPEF":
        notes.append("The wires are estimates, as there is no SPEF.")
    elif report.edits and not report.settings.get("route", True):
        notes.append("The changed nets are estimates until they are routed.")
    return notes
