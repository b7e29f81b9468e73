"""The Elmore pass over a routed design: every signal as it is, and whether it may be changed."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TypeVar

import numpy as np

from repeaterflow.buffering.bound import Bound, bound_of
from repeaterflow.delay.violations import violations_of
from repeaterflow.errors import some_of
from repeaterflow.goals import net_entry
from repeaterflow.goals.selection import excluded
from repeaterflow.model.design import PORT
from repeaterflow.model.report import NetReport, Violation
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.settings import Settings
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.rc.extraction import STALE_SPEF
from repeaterflow.nets.rc.layer_values import calibrated
from repeaterflow.nets.stages import Signal, Stage
from repeaterflow.progress import Progress
from repeaterflow.timer.scenarios import CornerData
from repeaterflow.timer.spef_check import outdated_nets
from repeaterflow.workers import mapped

GROUP_SIGNALS = 50
LONG_UM = 100  # extractors may leave out the resistance of shorter wires

Value = TypeVar("Value")


@dataclass(slots=True)
class SurveyedNet:
    entry: NetReport  # its status is "unchanged" where the signal may be changed
    most_gain_ps: float = 0.0  # no repeaters take more off its worst delay
    sink_gain_ps: float = 0.0  # nor more off one favoured sink behind them
    violations: Sequence[Violation] = ()
    near_limit: bool = False  # within the margin of a limit, or beyond it
    total_ohm: float = 0.0  # of a single net, from the SPEF
    total_ff: float = 0.0

    @property
    def other_violations(self) -> int:
        """All but slews, which a timer judges better."""
        return sum(violation.kind != "slew" for violation in self.violations)


Survey = dict[int, SurveyedNet]  # by root


def _position_um(circuit: Circuit, root: int) -> tuple[float, float]:
    design, driver = circuit.design, circuit.links.driver[root] or next(iter(circuit.design.nets[root].pins), None)
    x = y = 0
    if driver and driver[0] != PORT:
        index = design.instances.index[driver[0]]
        x, y = design.instances.x.item(index), design.instances.y.item(index)
    elif driver and (shapes := design.ports[driver[1]].shapes):
        x, y = shapes[0][1:3]
    return x / design.tech.dbu_per_um, y / design.tech.dbu_per_um


def _stages_as_they_are(circuit: Circuit, nets: list[int]) -> tuple[list[Stage], str]:
    try:
        return [circuit.stage(net) for net in nets], ""
    except UnusableNet as reason:
        if not str(reason).startswith(STALE_SPEF):
            raise
        return [circuit.stage(net, extracted=False) for net in nets], str(reason)


def signal_as_it_is(circuit: Circuit, root: int) -> tuple[Signal, list[Stage], str]:
    """With the reason why its SPEF could not be used, if so."""
    stages, complaint = _stages_as_they_are(circuit, circuit.stages(root))
    return circuit.signal(root, stages), stages, complaint


def with_lengths(circuit: Circuit, root: int, settings: Settings) -> Signal:
    """The signal by its routes, which a length limit needs: a SPEF has no lengths."""
    routes = (circuit.route(net)[0] for net in circuit.stages(root))
    signal = circuit.signal(root, list(map(circuit.route_stage, routes)))
    signal.tree.max_length_um = settings.max_length or np.inf
    return signal


def signal_violations(circuit: Circuit, root: int, signal: Signal, reason: str) -> list[Violation]:
    return violations_of(
        circuit.name(root), signal.tree, circuit.cells.bank, signal.pin_names(circuit.driver(root)), reason
    )


def _each(step: Callable[[int], Value], roots: Iterable[int], group: Survey) -> dict[int, Value]:
    """`step` of each signal, without those that it finds unusable; they are marked as skipped."""
    done = {}
    for root in roots:
        try:
            done[root] = step(root)
        except UnusableNet as reason:
            if (entry := group[root].entry).status != "skipped":
                entry.status, entry.reason = "skipped", str(reason)
    return done


def _entry(circuit: Circuit, root: int, settings: Settings) -> NetReport:
    name = circuit.name(root)
    obstacle = circuit.links.obstacle[root] or excluded(name, settings)
    entry = NetReport(name, "skipped" if obstacle else "unchanged", obstacle or "only analysed")
    entry.length_um = sum(map(circuit.net_length_um.item, circuit.stages(root)))
    entry.x_um, entry.y_um = _position_um(circuit, root)
    return entry


def _survey_group(circuit: Circuit, roots: list[int], settings: Settings, bound: Bound) -> list[SurveyedNet]:
    """One step at a time for all of them, which suits the processor's caches and takes a quarter less time."""
    nets, bank, margin = circuit.design.nets, circuit.cells.bank, settings.margin / 100
    group = {root: SurveyedNet(_entry(circuit, root, settings)) for root in roots}
    roots = [root for root in roots if len(nets[root].pins) > 1 and nets[root].use not in ("POWER", "GROUND")]
    read = _each(lambda root: _stages_as_they_are(circuit, circuit.stages(root)), roots, group)
    signals = _each(lambda root: circuit.signal(root, read[root][0]), read, group)
    timings = {root: net_entry.timed(signal.tree, bank, margin) for root, signal in signals.items()}
    for root, before in timings.items():
        net_entry.set_before(group[root].entry, before)

    def assess(root: int) -> None:
        result, signal, limits, (stages, complaint) = group[root], signals[root], timings[root], read[root]
        entry = result.entry
        if settings.max_length and entry.length_um > settings.max_length and not complaint:
            signal = with_lengths(circuit, root, settings)
            limits = net_entry.timed(signal.tree, bank, margin)
        result.sink_gain_ps, result.most_gain_ps = (entry.delay_before_ps - ps for ps in bound.least_ps(signal.tree))
        result.near_limit = limits.excess > 0
        if limits.violations:
            result.violations = signal_violations(circuit, root, signal, entry.reason)
        if complaint:
            entry.status, entry.reason = "skipped", complaint
        elif len(stages) == 1 and stages[0].node_ff:
            result.total_ohm, result.total_ff = sum(stages[0].edge_ohm), sum(stages[0].node_ff)

    _each(assess, signals, group)
    return list(group.values())


def survey(circuit: Circuit, settings: Settings, progress: Progress, corners: Sequence[CornerData] = ()) -> Survey:
    roots, bound = circuit.roots, bound_of(circuit.cells)
    starts = range(0, len(roots), GROUP_SIGNALS)
    progress.stage("Timing the nets", len(roots))
    left = len(roots)

    def advance(groups: int) -> None:
        nonlocal left
        progress.advance(done := min(left, groups * GROUP_SIGNALS))
        left -= done

    groups = mapped(
        lambda start: _survey_group(circuit, roots[start : start + GROUP_SIGNALS], settings, bound),
        starts,
        settings.jobs,
        batch=max(4, len(starts) // 200),
        advance=advance,
    )
    surveyed = dict(zip(roots, chain.from_iterable(groups)))
    for net, evidence in _outdated_nets(circuit, corners).items():
        result = surveyed[circuit.root_of(net)]
        if not result.entry.reason.startswith(STALE_SPEF):
            result.entry.status, result.entry.reason = "skipped", f"{STALE_SPEF}: {evidence}"
            result.total_ohm = result.total_ff = 0.0
    return surveyed


def _outdated_nets(circuit: Circuit, corners: Sequence[CornerData]) -> dict[int, str]:
    """Those that the SPEF of any corner has from another layout, with the evidence."""
    spefs = {id(spef): spef for spef in (circuit.spef, *(corner.spef for corner in corners)) if spef}
    if not spefs:
        return {}
    outdated = outdated_nets(circuit.design, circuit.net_length_um, list(spefs.values()))
    for corner in corners:
        if corner.spef and corner.plain_spef and corner.plain_spef.stand_ins:
            for index, net in enumerate(circuit.design.nets):
                if net.name in corner.plain_spef.stand_ins:
                    outdated[index] = f"{corner.spef.path.name} lacks it, or has it in parts or with other pins"
    return outdated


def calibrate(circuit: Circuit, surveyed: Survey) -> None:
    """Fits the values per layer, which the stubs get, to the SPEF."""
    totals = np.array([(root, s.total_ohm, s.total_ff) for root, s in surveyed.items() if s.total_ff > 0])
    if len(totals):
        circuit.layer_rc = calibrated(
            circuit.design, circuit.layer_rc, totals[:, 0].astype(int), totals[:, 1], totals[:, 2]
        )


def stale_nets(surveyed: Survey) -> list[str]:
    return [net.entry.name for net in surveyed.values() if net.entry.reason.startswith(STALE_SPEF)]


def warnings_of(circuit: Circuit, surveyed: Survey) -> list[str]:
    warnings = list(circuit.pins.constraints.warnings)
    if stale := stale_nets(surveyed):
        cause = f"the SPEF differs from the DEF on {len(stale)} nets, which are left alone ({some_of(stale)})"
        warnings.append(f"{cause}; extract it again")
    ideal = [s.entry.name for s in surveyed.values() if s.total_ff > 0 == s.total_ohm and s.entry.length_um > LONG_UM]
    if ideal:
        cause = f"the SPEF gives no resistance to {len(ideal)} nets of over {LONG_UM} um ({some_of(ideal)})"
        warnings.append(f"{cause}, so their delays and slacks are too good; extract resistance too")
    return warnings
