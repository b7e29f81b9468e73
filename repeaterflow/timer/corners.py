"""Times versions of the design in each corner."""

from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.liberty.reader import Library, read_liberty
from repeaterflow.formats.sdc.reader import Statement
from repeaterflow.formats.spef.for_timer import PlainSpef
from repeaterflow.formats.spef.reader import Spef, read_spef
from repeaterflow.formats.spef.writer import spef_parts, write_spef
from repeaterflow.formats.verilog.writer import timing_view
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Design, Pin
from repeaterflow.model.parasitics import Parasitics
from repeaterflow.model.report import CornerTiming, EndpointPath, TimingReport
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.settings import Settings
from repeaterflow.nets.assembly import circuit_of
from repeaterflow.project.loading import LoadedDesign
from repeaterflow.timer.opensta import SpefRefused, Timer, Timing, find_timer
from repeaterflow.timer.parasitics import estimated_spef, plain_spef_if_needed
from repeaterflow.timer.transcript import statements_of
from repeaterflow.timer.update import Updates, Version
from repeaterflow.workers import process_count

REMEMBERED = 2
AGREEMENT_PS = 1.0
Answer = TypeVar("Answer")
ChangesIn = Callable[[Spef], Changes]  # the changes with their parasitics in the corner of a SPEF


@dataclass
class CornerData:
    name: str
    library: Library
    spef: Spef | None
    plain_spef: PlainSpef | None = None  # where the timer would misread `spef`

    def wires_of(self, net: str) -> Parasitics | None:
        """As the timer was first given them."""
        assert self.spef
        return (self.plain_spef and self.plain_spef.stand_ins.get(net)) or self.spef.net(net, couplings=False)


def corners_of(loaded: LoadedDesign, settings: Settings) -> list[CornerData]:
    """The first is the one that `loaded` holds."""
    corners = [CornerData(settings.corners[0].name if settings.corners else "", loaded.library, loaded.spef)]
    libraries = {loaded.files.liberty: loaded.library}
    spefs = {None: loaded.spef, loaded.files.spef: loaded.spef}
    for corner in settings.corners[1:]:
        if corner.spef and corner.spef not in spefs:
            spefs[corner.spef] = read_spef(corner.spef)
        if corner.liberty not in libraries:
            libraries[corner.liberty] = read_liberty(corner.liberty)
        corners.append(CornerData(corner.name, libraries[corner.liberty], spefs[corner.spef]))
    return corners


def _changes_of(corner: CornerData, changes_in: ChangesIn) -> Changes:
    assert corner.spef
    try:
        return changes_in(corner.spef)
    except UnusableNet as reason:
        raise RepeaterFlowError(f"corner {corner.name}: {reason}; extract the design again") from None


def corner_spef_parts(corner: CornerData, design: Design, changes_in: ChangesIn) -> Iterable[str]:
    assert corner.spef
    return spef_parts(corner.spef, design, _changes_of(corner, changes_in))


class CornerTimers:
    """After `start`, the slowest corner comes first. `loaded` gets the timer's warnings, and its help with the SDC.

    Each corner's timer stays, and is told only what differs from the version that it holds. `close` ends them.
    """

    def __init__(self, loaded: LoadedDesign, corners: list[CornerData], settings: Settings, scratch: Path) -> None:
        program, design, files = find_timer(settings.timer), loaded.def_file.design, loaded.files
        if files.sdc is None:
            raise RepeaterFlowError("--goal timing and --sta need constraints; put an SDC file in the design directory")
        if loaded.disagreement:
            cause = f"{loaded.disagreement}, so the timer's slacks would be false"
            raise input_error(files.verilog[0], cause, fix="give the netlist that was written with this DEF")
        self._loaded, self._threads, self.corners = loaded, process_count(settings.jobs), corners
        self._timers = []
        for corner in corners:
            cells = [macro.name for macro in design.instances.masters] + [
                cell.name for cell in corner.library.repeaters()
            ]
            if settings.may_resize:
                cells += [
                    name
                    for macro in design.instances.masters
                    for name in corners[0].library.equivalent_names(macro.name)
                ]
                diodes = (m for m in design.tech.macros.values() if sum(not p.is_supply for p in m.pins.values()) == 1)
                cells += [macro.name for macro in diodes]
            self._timers.append(
                Timer(program, corner.library, cells, files.sdc, design.name, files.lef, scratch, settings)
            )
        self._circuit = cache(lambda: circuit_of(loaded, settings))
        loaded.evaluate_sdc = cache(self._evaluate)
        self.before: list[Timing] = []
        self.after: list[Timing] = []
        self._known: dict[Hashable, list[Timing]] = {}
        self._confirmed: set[Hashable] = set()  # those of them that new processes have timed
        # What the timers hold, and what `after` is of: the version, and its changes in each corner.
        self._held = self._current = frozenset[bytes](), [Changes() for _ in corners]
        self._updates = Updates(design)
        # The other goals time so few versions that each may as well be exact.
        self._may_update = settings.goal in ("timing", "signoff") or settings.may_resize or settings.clocks
        self.updates = self.loads = 0  # counted by corner
        self.slack_against_area: list[tuple[float, float, float]] = []

    def _evaluate(self, sdc: Path) -> list[Statement]:
        design = self._loaded.def_file.design
        transcript, warnings = self._timers[0].evaluate(timing_view(self._loaded.netlist, design, Changes()), sdc)
        self._loaded.warnings += warnings
        return list(statements_of(transcript, design))

    def close(self) -> None:
        for timer in self._timers:
            timer.close()

    def _side_by_side(self, calls: dict[int, Callable[[], Answer]]) -> dict[int, Answer]:
        """The threads have ended on return, so that workers may fork."""
        with ThreadPoolExecutor(self._threads) as pool:
            try:
                futures = {corner: pool.submit(call) for corner, call in calls.items()}
                return {corner: future.result() for corner, future in futures.items()}
            except BaseException:
                self.close()
                raise

    def _changes(self, changes_in: ChangesIn) -> list[Changes]:
        """Corners that share a SPEF share their changes."""
        sharing = {id(corner.spef): corner for corner in reversed(self.corners)}
        by_spef = {key: _changes_of(corner, changes_in) for key, corner in sharing.items()}
        return [by_spef[id(corner.spef)] for corner in self.corners]

    def _texts(self, corners: list[int], changes: list[Changes]) -> dict[int, tuple[str, str]]:
        """The netlist and the SPEF that each corner's timer is to load."""
        design, spefs = self._loaded.def_file.design, dict[int, str]()
        netlist = timing_view(self._loaded.netlist, design, changes[0]) if corners else ""
        for index in corners:
            corner = self.corners[index]
            if corner.spef and id(corner.spef) not in spefs:
                text = write_spef(corner.spef, design, changes[index])
                spefs[id(corner.spef)] = corner.plain_spef.of(text) if corner.plain_spef else text
        return {index: (netlist, spefs[id(self.corners[index].spef)]) for index in corners}

    def _load(self, corners: list[int], changes: list[Changes]) -> dict[int, Timing]:
        def timed(corner: int, texts: tuple[str, str]) -> Timing | SpefRefused:
            try:
                return self._timers[corner].load(*texts)
            except SpefRefused as refusal:
                return refusal

        self.loads += len(corners)
        answers = self._side_by_side(
            {i: partial(timed, i, texts) for i, texts in self._texts(corners, changes).items()}
        )
        timings = {i: answer for i, answer in answers.items() if isinstance(answer, Timing)}
        refused = {i: answer for i, answer in answers.items() if isinstance(answer, SpefRefused)}
        for index, refusal in refused.items():
            if self.corners[index].plain_spef:
                raise refusal
        self._choose_spef_form([self.corners[index] for index in refused], refused=True)
        return timings | self._load(list(refused), changes) if refused else timings

    def _choose_spef_form(self, corners: list[CornerData], *, refused: bool) -> None:
        for spef in {id(corner.spef): corner.spef for corner in corners}.values():
            assert spef
            plain = plain_spef_if_needed(self._loaded, spef, self._circuit, refused=refused)
            for corner in corners:
                corner.plain_spef = plain if corner.spef is spef else corner.plain_spef

    def _update(self, changes: list[Changes]) -> dict[int, Timing]:
        """Of the corners whose timers could follow."""
        design, calls, by_spef = self._loaded.def_file.design, {}, {}
        for index, (corner, timer) in enumerate(zip(self.corners, self._timers)):
            if timer.is_loaded and id(corner.spef) not in by_spef:
                held, wanted = Version.of(design, self._held[1][index]), Version.of(design, changes[index])
                by_spef[id(corner.spef)] = self._updates.between(held, wanted, corner.wires_of)
            if timer.is_loaded and (update := by_spef[id(corner.spef)]):
                calls[index] = partial(timer.update, update)
        timings = {index: timing for index, timing in self._side_by_side(dict(calls)).items() if timing}
        self.updates += len(timings)
        return timings

    def _time(self, version: frozenset[bytes], changes: list[Changes], *, afresh: bool) -> list[Timing]:
        timings = {} if afresh or not self._may_update else self._update(changes)
        self._confirmed = self._confirmed - {version} if timings else self._confirmed | {version}
        try:
            timings |= self._load([index for index in range(len(self.corners)) if index not in timings], changes)
        except BaseException:
            self.close()  # they no longer hold one version
            raise
        self._held = version, changes
        return [timings[index] for index in range(len(self.corners))]

    def _warn(self, timings: list[Timing]) -> None:
        design, warnings = self._loaded.def_file.design, self._loaded.warnings
        warnings += [warning for timing in timings for warning in timing.warnings]
        sources = timings[0].ideal_clocks
        nets = enumerate(design.nets if sources else ())
        routed = {sources[pin] for i, net in nets for pin in net.pins if pin in sources and len(design.wiring_of(i))}
        if routed:
            warnings.append(
                f"the timer takes routed clock trees as ideal, so the slacks leave out their skew and latency: "
                f"{', '.join(sorted(routed))}; add set_propagated_clock to the SDC, or give --propagate-clocks"
            )

    def start(self) -> None:
        self._choose_spef_form(self.corners, refused=False)
        timings = self._time(*self._held, afresh=True)
        self._warn(timings)
        order = sorted(range(len(timings)), key=lambda corner: timings[corner].figures.setup_worst_ps)
        self.corners, self._timers = [self.corners[i] for i in order], [self._timers[i] for i in order]
        self.before = self.after = [timings[i] for i in order]

    def distrust_spefs(self) -> list[str]:
        """Starts again with every net looked at, which is slow. Returns the warnings that this adds.

        A timer says nothing of a net whose resistors do not join its pins, and takes its wire to have no delay.
        """
        known = len(self._loaded.warnings)
        if trusted := [corner for corner in self.corners if not corner.plain_spef]:
            self._choose_spef_form(trusted, refused=True)
            self.before = self.after = self._time(*self._held, afresh=True)
        return self._loaded.warnings[known:]

    def time(self, version: frozenset[bytes], changes_in: ChangesIn) -> list[Timing]:
        """The design as it was has the empty `version`. The last few that were timed are remembered."""
        if version != self._current[0]:
            self._current = version, self._changes(changes_in) if version else [Changes() for _ in self.corners]
        if version and version not in self._known:
            timings = self._time(*self._current, afresh=False)
            self._known = dict([*self._known.items()][-REMEMBERED:]) | {version: timings}
        self.after = self._known[version] if version else self.before
        return self.after

    def confirm(self, version: frozenset[bytes], changes_in: ChangesIn) -> list[Timing]:
        """As `time`, but by new processes, from the netlist and the SPEF as they are written. `time` then repeats it.

        Should the answers differ, no timer is updated any more.
        """
        if version and not (version in self._confirmed and version in self._known):
            self._current = version, self._changes(changes_in)
            timings = self._time(*self._current, afresh=True)
            if not all(map(_agree, timings, self._known.get(version, timings))):
                self._may_update, self._known = False, {}
            self._known[version] = timings
        return self.time(version, changes_in)

    def paths(self, corner: int, check: str, endpoints: list[Pin]) -> dict[Pin, EndpointPath]:
        """The worst "setup" or "hold" path to each endpoint, in the version that `after` is of."""
        if not endpoints:
            return {}
        if self._held[0] != self._current[0]:
            confirmed = set(self._confirmed)
            self._time(*self._current, afresh=False)
            self._confirmed = confirmed
        timer = self._timers[corner]
        return timer.paths(check, endpoints, None if timer.is_loaded else self._texts([corner], self._held[1])[corner])

    def report(self) -> TimingReport:
        corners = [
            CornerTiming(corner.name, replace(before.figures, worst_path=[]), replace(after.figures, worst_path=[]))
            for corner, before, after in zip(self.corners, self.before, self.after)
        ]
        figures = self.before[0].figures, self.after[0].figures
        return TimingReport(
            self._timers[0].version, *figures, corners if len(corners) > 1 else [], self.slack_against_area
        )


def _agree(one: Timing, other: Timing) -> bool:
    return all(
        a.keys() == b.keys() and all(abs(slack - b[pin]) <= AGREEMENT_PS for pin, slack in a.items())
        for a, b in ((one.setup_ps, other.setup_ps), (one.hold_ps, other.hold_ps))
    )


def started_timers(
    loaded: LoadedDesign, corners: list[CornerData], settings: Settings, scratch: Path
) -> tuple[LoadedDesign, CornerTimers]:
    """Times the design as it is, and returns it in its slowest corner."""
    timers = CornerTimers(loaded, corners, settings, scratch)
    if loaded.spef is None:
        estimate = estimated_spef(circuit_of(loaded, settings), loaded, settings, scratch)
        for corner in corners:
            corner.spef = corner.spef or estimate
    timers.start()
    slowest = timers.corners[0]
    liberty = next((corner.liberty for corner in settings.corners if corner.name == slowest.name), loaded.files.liberty)
    files = replace(loaded.files, liberty=liberty)
    return replace(loaded, files=files, library=slowest.library, spef=slowest.spef), timers
