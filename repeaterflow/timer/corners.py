"""Times versions of the design in each scenario, and remembers the answers."""

import weakref
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.sdc.reader import Statement
from repeaterflow.formats.verilog.writer import timing_view
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Pin
from repeaterflow.model.report import CornerTiming, EndpointPath, TimingReport
from repeaterflow.model.settings import Settings
from repeaterflow.nets.assembly import circuit_of
from repeaterflow.nets.pins import pin_name
from repeaterflow.project.loading import LoadedDesign
from repeaterflow.timer.answers import Timing
from repeaterflow.timer.blind_spots import BlindSpots, ModeFindings, blind_spots_of
from repeaterflow.timer.opensta import Timer
from repeaterflow.timer.parasitics import estimated_spef, plain_spef_if_needed
from repeaterflow.timer.periods import ClockSlacks, Factors, clock_groups, least_factors, worst_of
from repeaterflow.timer.pins import PinTable
from repeaterflow.timer.pool import Pool, RefusedSpef, Snapshot
from repeaterflow.timer.program import find_timer
from repeaterflow.timer.scenarios import (
    ChangesIn,
    CornerData,
    Scenario,
    changes_of,
    corner_spef_parts,
    corners_of,
    mode_names,
    scenarios_of,
)
from repeaterflow.timer.session import Session
from repeaterflow.timer.transcript import statements_of
from repeaterflow.workers import process_count

__all__ = ["CornerData", "CornerTimers", "corner_spef_parts", "corners_of", "started_timers"]

REMEMBERED_VERSIONS = 6  # besides the input
AGREEMENT_PS = 1.0
WORST_PATHS = 5


class CornerTimers:
    """`corners` has the scenarios; after `start`, the one with the worst setup slack comes first.

    A version is named by `Journal.version`, and the input by the empty set. `loaded` gets the timer's warnings, and its
    help with the SDC. `close` ends all processes.
    """

    def __init__(self, loaded: LoadedDesign, corners: list[CornerData], settings: Settings, scratch: Path) -> None:
        program = find_timer(settings.timer)
        design, files = loaded.def_file.design, loaded.files
        if files.sdc is None:
            raise RepeaterFlowError("--goal timing and --sta need constraints; put an SDC file in the design directory")
        if loaded.disagreement:
            cause = f"{loaded.disagreement}, so the timer's slacks would be false"
            raise input_error(files.verilog[0], cause, fix="give the netlist that was written with this DEF")
        self._loaded = loaded
        self._sdcs = list(dict.fromkeys([files.sdc, *(files.further_sdc or settings.further_sdc)]))
        self.corners = scenarios_of(corners, self._sdcs)
        masters = [macro.name for macro in design.instances.masters]
        libraries = {id(corner.library): corner.library for corner in corners}
        settings = replace(settings, further_sdc=tuple(self._sdcs[1:]))
        timers = {
            key: Timer(program, library, masters, files.sdc, design.name, files.lef, scratch, settings)
            for key, library in libraries.items()
        }
        self._first_timer = timers[id(corners[0].library)]
        self.pool = Pool(loaded, timers, scratch, process_count(settings.jobs))
        # The other goals time so few versions that each may as well be exact.
        self.pool.may_update = settings.goal == "timing" or settings.may_resize or settings.clocks
        self._circuit = cache(lambda: circuit_of(loaded, settings))
        loaded.evaluate_sdc = cache(self._evaluate)
        self._input = Snapshot()
        self._edited: dict[frozenset[bytes], Snapshot] = {}  # the one that was last asked for comes last
        self._current = self._input  # the one that `after` is of
        self.before: list[Timing] = []
        self.after: list[Timing] = []
        self.blind_spots = BlindSpots()
        # The input's worst paths by scenario and check. Taken at the start, they save the report a load of the input.
        self.first_paths: dict[tuple[Scenario, str], dict[Pin, EndpointPath]] = {}
        self._keeps_paths = settings.goal == "timing" or settings.signs_off
        self.period_ps: dict[
            str, float
        ] = {}  # of the clocks that are not generated, each in the first mode that has it
        self.slack_against_area: list[tuple[float, float, float]] = []

    def close(self) -> None:
        self.pool.close()

    @property
    def by_corner(self) -> list[CornerData]:
        """Each corner once, whatever the modes, and the slowest first."""
        return list(dict.fromkeys(scenario.corner for scenario in self.corners))

    def start(self) -> None:
        """Times the input, and finds its blind spots."""
        for corner in {id(corner.spef): corner for corner in self.by_corner}.values():
            self._choose_spef_form(corner, refused=False)
        asked = {scenario.sdc: scenario for scenario in self.corners}
        findings: dict[Path, ModeFindings] = {}
        periods_ps: dict[Path, dict[str, float]] = {}

        def ask_more(scenario: Scenario, session: Session) -> None:
            if self._keeps_paths:
                self.first_paths[scenario, "setup"] = session.worst_paths("setup", WORST_PATHS)
            if self._keeps_paths and snapshot.timings[scenario].figures.hold_worst_ps < 0:
                self.first_paths[scenario, "hold"] = session.worst_paths("hold", WORST_PATHS)
            if asked[scenario.sdc] is scenario:
                findings[scenario.sdc] = session.blind_spots()
                periods_ps[scenario.sdc] = session.periods_ps()

        snapshot = self._snapshot(frozenset(), lambda spef: Changes(), self.corners)
        self._load(snapshot, self.corners, ask_more)
        for sdc in reversed(self._sdcs):
            self.period_ps |= periods_ps[sdc]
        self.blind_spots = blind_spots_of(
            list(findings.values()), snapshot.timings.values(), self._loaded.def_file.design
        )
        if self.blind_spots.loop_pins:  # an update may cut a loop at another arc than a fresh timer does
            self.pool.may_update = False
        self._warn()
        self.corners.sort(key=lambda scenario: snapshot.timings[scenario].figures.setup_worst_ps)
        self._add_pins(snapshot, self.corners[:1])  # every goal's report reads these
        self.before = self.after = self._timings(snapshot)

    def time(self, version: frozenset[bytes], changes_in: ChangesIn) -> list[Timing]:
        """The endpoints and limits of every scenario. The last few versions are remembered."""
        snapshot = self._snapshot(version, changes_in, self.corners)
        self.pool.update(snapshot, [scenario for scenario in self.corners if scenario not in snapshot.timings])
        self._load(snapshot, [scenario for scenario in self.corners if scenario not in snapshot.timings])
        self._current = snapshot
        self.after = self._timings(snapshot)
        return self.after

    def time_pins(
        self, version: frozenset[bytes], changes_in: ChangesIn, scenarios: Sequence[int]
    ) -> dict[int, Timing]:
        """These scenarios with all their pins, by their place in `corners`.

        They keep a process each, which the next call only updates. All other processes end, unless nothing had to be
        asked: so to leave a scenario out of one call costs a load in the next.
        """
        wanted = [self.corners[index] for index in dict.fromkeys(scenarios)]
        snapshot = self._snapshot(version, changes_in, wanted)
        if lacking := [scenario for scenario in wanted if not _has_pins(snapshot, scenario)]:
            self._add_pins(snapshot, lacking)
            self.pool.keep_only(wanted)
        return {index: snapshot.timings[self.corners[index]] for index in scenarios}

    def confirm(self, version: frozenset[bytes], changes_in: ChangesIn) -> list[Timing]:
        """As `time`, but all from the netlist and the SPEF as they are written. `time` then repeats it.

        Should an updated process have answered otherwise, none is updated any more.
        """
        snapshot = self._snapshot(version, changes_in, self.corners)
        earlier = dict(snapshot.timings)
        self._load(snapshot, [scenario for scenario in self.corners if scenario not in snapshot.loaded_afresh])
        if all(_agree(timing, snapshot.timings[scenario]) for scenario, timing in earlier.items()):
            for scenario, timing in earlier.items():
                snapshot.timings[scenario].pin_table = timing.pin_table
        else:
            self.pool.may_update = False
            self._edited = {version: snapshot}
        return self.time(version, changes_in)

    def with_periods(
        self, version: frozenset[bytes], changes_in: ChangesIn, period_ps: dict[str, float]
    ) -> list[Timing]:
        """Every scenario, without pins, with these clocks' periods changed and their waveforms in proportion.

        Generated clocks follow, and port delays stay. A mode that gives a clock another period than `self.period_ps`
        has it changed by the same factor.
        """
        if unknown := sorted(period_ps.keys() - self.period_ps.keys()):
            raise RepeaterFlowError(f"the SDC creates no clock {unknown[0]}, or generates it from another")
        factors = {clock: new_ps / self.period_ps[clock] for clock, new_ps in period_ps.items()}
        snapshot = self._snapshot(version, changes_in, self.corners)
        return [timing for timing, _ in self.pool.at_other_periods(snapshot, self.corners, factors).values()]

    def least_periods(self, version: frozenset[bytes], changes_in: ChangesIn) -> dict[str, float]:
        """By clock, the least period in ps at which `with_periods` meets setup and the pulse checks in all scenarios.

        Clocks that time no path are left out, and all are if no periods would do. A set_max_delay is not considered,
        as no period changes it. This costs about as much as to load every scenario.
        """
        snapshot = self._snapshot(version, changes_in, self.corners)
        # The search starts in each mode's slowest scenario. Any other that then fails joins it.
        slowest = {scenario.sdc: scenario for scenario in reversed(self.corners)}
        with ExitStack() as at_the_end:
            binding = {it: at_the_end.enter_context(closing(self.pool.lend(snapshot, it))) for it in slowest.values()}
            related = [pair for session in binding.values() for pair in session.related_clocks()]
            groups = clock_groups(self.period_ps, related)

            def slacks_at(factors: Factors) -> ClockSlacks:
                return worst_of(self.pool.side_by_side([partial(it.clock_slacks, factors) for it in binding.values()]))

            while found := least_factors(self.period_ps, groups, slacks_at):
                factors, in_use = found
                others = [scenario for scenario in self.corners if scenario not in binding]
                answers = self.pool.at_other_periods(snapshot, others, factors)
                failing = {scenario: slacks.worst_ps for scenario, (_, slacks) in answers.items() if not slacks.is_met}
                if not failing:
                    return {clock: round(factors[clock] * self.period_ps[clock], 6) for clock in in_use}
                worst = min(failing, key=failing.__getitem__)
                binding[worst] = at_the_end.enter_context(closing(self.pool.lend(snapshot, worst)))
        return {}

    def paths(self, corner: int, check: str, endpoints: list[Pin]) -> dict[Pin, EndpointPath]:
        """The worst "setup" or "hold" path to each endpoint in one scenario, in the version that `after` is of."""
        if not endpoints:
            return {}
        return self.session(corner).paths(check, endpoints)

    def session(self, corner: int) -> Session:
        """A process that holds one scenario in the version that `after` is of. It must not be changed."""
        self._hold(self._current, [self.corners[corner]])
        return self.pool.session(self.corners[corner])

    def lend_input(self, corner: int) -> Session:
        """A new process that holds the input in one scenario. The caller must close it."""
        return self.pool.lend(self._input, self.corners[corner])

    def report(self) -> TimingReport:
        corners = [
            CornerTiming(corner.name, replace(before.figures, worst_path=[]), replace(after.figures, worst_path=[]))
            for corner, before, after in zip(self.corners, self.before, self.after)
        ]
        pulse_slacks_ps: dict[str, float] = {}
        for timing in self.after:
            for pin, slack_ps in timing.pulse_violations.items():
                pulse_slacks_ps[pin_name(pin)] = min(slack_ps, pulse_slacks_ps.get(pin_name(pin), 0.0))
        return TimingReport(
            self._first_timer.version,
            self.before[0].figures,
            self.after[0].figures,
            corners if len(corners) > 1 else [],
            self.slack_against_area,
            modes=mode_names(self._sdcs) if len(self._sdcs) > 1 else [],
            untimed=self.blind_spots.for_the_report(),
            pulse_slacks_ps=pulse_slacks_ps,
        )

    def _evaluate(self, sdc: Path) -> list[Statement]:
        design = self._loaded.def_file.design
        transcript, warnings = self._first_timer.evaluate(timing_view(self._loaded.netlist, design, Changes()), sdc)
        self._loaded.warnings += warnings
        return list(statements_of(transcript, design))

    def _warn(self) -> None:
        timings = [self._input.timings[scenario] for scenario in self.corners]
        self._loaded.warnings += dict.fromkeys(warning for timing in timings for warning in timing.warnings)
        if self.blind_spots.ideal_clocks:
            self._loaded.warnings.append(
                "the timer takes routed clock trees as ideal, so the slacks leave out their skew and latency: "
                f"{', '.join(self.blind_spots.ideal_clocks)}; "
                "add set_propagated_clock to the SDC, or give --propagate-clocks"
            )

    def _snapshot(self, version: frozenset[bytes], changes_in: ChangesIn, scenarios: list[Scenario]) -> Snapshot:
        """With the changes in the SPEFs of these scenarios."""
        snapshot = self._input
        if version:
            snapshot = self._edited.pop(version) if version in self._edited else Snapshot()
            self._edited[version] = snapshot
            if len(self._edited) > REMEMBERED_VERSIONS:
                del self._edited[next(iter(self._edited))]
        for scenario in scenarios:
            if id(scenario.spef) not in snapshot.changes:
                snapshot.changes[id(scenario.spef)] = changes_of(scenario.corner, changes_in) if version else Changes()
        return snapshot

    def _timings(self, snapshot: Snapshot) -> list[Timing]:
        for scenario in self.corners:
            # The collector is off, so a strong reference back to the snapshot would keep it for ever.
            ask = partial(self._pins, weakref.ref(snapshot), snapshot.changes, scenario)
            snapshot.timings[scenario].ask_for_pins = ask
        return [snapshot.timings[scenario] for scenario in self.corners]

    def _pins(self, known: "weakref.ref[Snapshot]", changes: dict[int, Changes], scenario: Scenario) -> PinTable:
        self._hold(known() or Snapshot(changes), [scenario])
        return self.pool.session(scenario).pins()

    def _add_pins(self, snapshot: Snapshot, scenarios: list[Scenario]) -> None:
        self._hold(snapshot, scenarios)
        tables = self.pool.side_by_side([self.pool.session(scenario).pins for scenario in scenarios])
        for scenario, table in zip(scenarios, tables):
            snapshot.timings[scenario].pin_table = table

    def _hold(self, snapshot: Snapshot, scenarios: list[Scenario]) -> None:
        self._with_spefs_accepted(snapshot, partial(self.pool.hold, snapshot, scenarios))

    def _load(
        self, snapshot: Snapshot, scenarios: list[Scenario], then: Callable[[Scenario, Session], None] | None = None
    ) -> None:
        def load_the_rest() -> None:
            self.pool.load(snapshot, [it for it in scenarios if it not in snapshot.loaded_afresh], then)

        self._with_spefs_accepted(snapshot, load_the_rest)

    def _with_spefs_accepted(self, snapshot: Snapshot, work: Callable[[], None]) -> None:
        """A SPEF that the timer complains of is written anew in the plainest form, and the work is repeated."""
        while True:
            try:
                return work()
            except RefusedSpef as refused:
                corner = refused.scenario.corner
                if corner.plain_spef:
                    self.close()
                    raise refused.refusal from None
                self._choose_spef_form(corner, refused=True)
                del snapshot.spef_files[id(corner.spef)]

    def _choose_spef_form(self, corner: CornerData, *, refused: bool) -> None:
        assert corner.spef
        plain = plain_spef_if_needed(self._loaded, corner.spef, self._circuit, refused=refused)
        for other in self.by_corner:
            if other.spef is corner.spef:
                other.plain_spef = plain


def _has_pins(snapshot: Snapshot, scenario: Scenario) -> bool:
    return scenario in snapshot.timings and snapshot.timings[scenario].pin_table is not None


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
    slowest = timers.by_corner[0]
    liberty = next((corner.liberty for corner in settings.corners if corner.name == slowest.name), loaded.files.liberty)
    files = replace(loaded.files, liberty=liberty)
    return replace(loaded, files=files, library=slowest.library, spef=slowest.spef), timers
