"""The timer's processes: which of them times which scenario, and which stay.

A process reads the Liberty files, the netlist and the SDC once, and then each SPEF that goes with them in turn. So nine
corners of three libraries take three processes. One that stays is told only what differs from the version it holds.
"""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Hashable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeVar

from repeaterflow.formats.spef.writer import write_spef
from repeaterflow.formats.text import write_text
from repeaterflow.formats.verilog.writer import timing_view
from repeaterflow.model.change import Changes
from repeaterflow.project.loading import LoadedDesign
from repeaterflow.timer.answers import Timing
from repeaterflow.timer.opensta import Timer
from repeaterflow.timer.periods import ClockSlacks, Factors
from repeaterflow.timer.scenarios import Scenario
from repeaterflow.timer.session import Session, SpefRefused, scratch_errors
from repeaterflow.timer.update import Update, Updates, Version

SPARE_PROCESSES = 4  # that nobody has asked to keep, but that the first round or the report is likely to need
Answer = TypeVar("Answer")


@dataclass(eq=False)
class Snapshot:
    """One version of the design, and what is known of it."""

    changes: dict[int, Changes] = field(default_factory=dict)  # by the id of a SPEF, for those that were asked for
    timings: dict[Scenario, Timing] = field(default_factory=dict)
    loaded_afresh: set[Scenario] = field(default_factory=set)  # those of them that no update has had a part in
    spef_files: dict[int, Path] = field(default_factory=dict)  # as the timer reads them, by the id of a SPEF

    def changes_in(self, scenario: Scenario) -> Changes:
        return self.changes[id(scenario.spef)]


@dataclass
class _Held:
    session: Session
    snapshot: Snapshot
    is_edited: bool = False  # its nets no longer have the names that a SPEF knows them by


class RefusedSpef(Exception):
    def __init__(self, scenario: Scenario, refusal: SpefRefused) -> None:
        self.scenario = scenario
        self.refusal = refusal


class Pool:
    """`timers` has one for the id of each library. A snapshot must have the changes of its scenarios."""

    def __init__(self, loaded: LoadedDesign, timers: dict[int, Timer], scratch: Path, threads: int) -> None:
        self._design = loaded.def_file.design
        self._netlist = loaded.netlist
        self._timers = timers
        self._scratch = scratch
        self._threads = threads
        self._updates = Updates(self._design)
        self._held: dict[Scenario, _Held] = {}
        self.may_update = True
        self.updates = 0  # these two are counted by scenario
        self.loads = 0

    def close(self) -> None:
        for timer in self._timers.values():
            timer.close()

    def session(self, scenario: Scenario) -> Session:
        """That which `hold` has left."""
        return self._held[scenario].session

    def keep_only(self, scenarios: Iterable[Scenario]) -> None:
        for scenario in self._held.keys() - set(scenarios):
            self._held.pop(scenario).session.close()

    def side_by_side(self, calls: Sequence[Callable[[], Answer]]) -> list[Answer]:
        """The threads have ended on return, so that workers may fork."""
        with ThreadPoolExecutor(self._threads) as threads:
            try:
                futures = [threads.submit(call) for call in calls]
                return [future.result() for future in futures]
            except RefusedSpef:
                raise  # the others finish, and the caller tries again
            except BaseException:
                self.close()
                raise

    def hold(self, snapshot: Snapshot, scenarios: Sequence[Scenario]) -> None:
        """Leaves each of the scenarios timed, and with a process of its own that holds the snapshot."""
        self.update(snapshot, scenarios)
        lacking = [scenario for scenario in scenarios if not self._holds(scenario, snapshot)]
        if not lacking:
            return
        netlist = self._prepare(snapshot, lacking)
        calls = []
        for scenario in lacking:
            self._drop(scenario)
            spare = self._take_spare(scenario, snapshot, scenarios)
            session = spare or self._start(netlist, scenario)
            self._held[scenario] = _Held(session, snapshot)
            calls.append(partial(self._load_in_turn, snapshot, [scenario], session))
        self.loads += len(lacking)
        self.side_by_side(calls)

    def update(self, snapshot: Snapshot, scenarios: Sequence[Scenario]) -> None:
        """Times those of the scenarios that have a process which can follow."""
        steps: dict[Hashable, Update | None] = {}
        due: dict[Scenario, Update] = {}
        for scenario in scenarios if self.may_update else ():
            held = self._held.get(scenario)
            if held is None or held.snapshot is snapshot or not held.session.is_alive:
                continue
            key = id(scenario.spef), held.snapshot
            if key not in steps:
                old = Version.of(self._design, held.snapshot.changes_in(scenario))
                new = Version.of(self._design, snapshot.changes_in(scenario))
                steps[key] = self._updates.between(old, new, scenario.corner.wires_of)
            if step := steps[key]:
                self._add_cells(snapshot, scenario)
                due[scenario] = step
        timings = self.side_by_side([partial(self.session(scenario).update, step) for scenario, step in due.items()])
        for scenario, timing in zip(due, timings):
            if timing:
                self._held[scenario] = _Held(self.session(scenario), snapshot, is_edited=True)
                snapshot.timings.setdefault(scenario, timing)
                self.updates += 1
            elif "the netlist has modules" in self.session(scenario).refusal:
                self.may_update = False

    def load(
        self,
        snapshot: Snapshot,
        scenarios: Sequence[Scenario],
        then: Callable[[Scenario, Session], None] | None = None,
    ) -> None:
        """Times the scenarios from the whole netlist and SPEF, in few processes. `then` may ask one for more."""
        if not scenarios:
            return
        netlist = self._prepare(snapshot, scenarios)
        batches = self._batches(scenarios)
        staying = [batch[-1] for batch in batches if batch[-1] in self._held]
        for scenario in scenarios:
            self._drop(scenario)
        others = [batch[-1] for batch in batches if batch[-1] not in staying]
        staying += others[: max(SPARE_PROCESSES - len(self._held) - len(staying), 0)]

        def run(batch: list[Scenario]) -> None:
            session = self._start(netlist, batch[0])
            self._load_in_turn(snapshot, batch, session, then)
            if batch[-1] in staying:
                self._held[batch[-1]] = _Held(session, snapshot)
            else:
                session.close()

        self.loads += len(scenarios)
        self.side_by_side([partial(run, batch) for batch in batches])

    def lend(self, snapshot: Snapshot, scenario: Scenario) -> Session:
        """A loaded process that the caller may change at will, and must close."""
        session = self._start(self._prepare(snapshot, [scenario]), scenario)
        session.load(snapshot.spef_files[id(scenario.spef)])
        self.loads += 1
        return session

    def at_other_periods(
        self, snapshot: Snapshot, scenarios: Sequence[Scenario], factors: Factors
    ) -> dict[Scenario, tuple[Timing, ClockSlacks]]:
        """In processes of their own, which leave the snapshot and the other processes as they are."""
        answers: dict[Scenario, tuple[Timing, ClockSlacks]] = {}
        netlist = self._prepare(snapshot, scenarios) if scenarios else ""

        def run(batch: list[Scenario]) -> None:
            with closing(self._start(netlist, batch[0])) as session:
                session.set_factors(factors)
                for scenario in batch:
                    answers[scenario] = session.load(snapshot.spef_files[id(scenario.spef)]), session.clock_slacks()

        self.loads += len(scenarios)
        self.side_by_side([partial(run, batch) for batch in self._batches(scenarios)])
        return {scenario: answers[scenario] for scenario in scenarios}

    def _batches(self, scenarios: Sequence[Scenario]) -> list[list[Scenario]]:
        """Those that one process can time. The last of each is the one that its process is most likely needed for."""
        batches: list[list[Scenario]] = []
        for scenario in scenarios:
            batch = next((batch for batch in batches if self._may_follow(batch[0], scenario)), None)
            if batch is None:
                batches.append([scenario])
            else:
                batch.append(scenario)
        for batch in batches:
            if len(batch) > 1:
                batch.sort(key=lambda scenario: (scenario in self._held, scenario.corner.wire_ff))
        return batches

    def _may_follow(self, first: Scenario, second: Scenario) -> bool:
        """Whether reading the second's SPEF leaves nothing of the first in a process."""
        if first.library is not second.library or first.sdc != second.sdc:
            return False
        if first.corner.macro_spefs or second.corner.macro_spefs or self._timers[id(first.library)].tells_corners_apart:
            return False
        if first.spef is second.spef:
            return True
        return first.corner.plain_spef is second.corner.plain_spef is None and first.spef.names == second.spef.names

    def _start(self, netlist: str, scenario: Scenario) -> Session:
        corner = scenario.corner
        return self._timers[id(corner.library)].start(netlist, scenario.sdc, corner.name, corner.macro_spefs)

    def _load_in_turn(
        self,
        snapshot: Snapshot,
        batch: list[Scenario],
        session: Session,
        then: Callable[[Scenario, Session], None] | None = None,
    ) -> None:
        for scenario in batch:
            try:
                timing = session.load(snapshot.spef_files[id(scenario.spef)])
            except SpefRefused as refusal:
                raise RefusedSpef(scenario, refusal) from None
            if scenario not in snapshot.loaded_afresh:
                snapshot.timings[scenario] = timing
                snapshot.loaded_afresh.add(scenario)
            if then:
                then(scenario, session)

    def _holds(self, scenario: Scenario, snapshot: Snapshot) -> bool:
        held = self._held.get(scenario)
        return held is not None and held.snapshot is snapshot and held.session.is_alive

    def _drop(self, scenario: Scenario) -> None:
        if scenario in self._held:
            self._held.pop(scenario).session.close()

    def _take_spare(self, scenario: Scenario, snapshot: Snapshot, needed: Sequence[Scenario]) -> Session | None:
        """A process that only has to read another SPEF."""
        for other, held in self._held.items():
            is_free = other not in needed and not held.is_edited
            if is_free and self._holds(other, snapshot) and self._may_follow(other, scenario):
                return self._held.pop(other).session
        return None

    def _add_cells(self, snapshot: Snapshot, scenario: Scenario) -> None:
        masters = Version.of(self._design, snapshot.changes_in(scenario)).masters.values()
        with scratch_errors(self._scratch):
            self._timers[id(scenario.library)].cells.add(masters)

    def _prepare(self, snapshot: Snapshot, scenarios: Sequence[Scenario]) -> str:
        """Writes the files that loading the scenarios needs, and gives the netlist."""
        for scenario in scenarios:
            self._add_cells(snapshot, scenario)
            if id(scenario.spef) not in snapshot.spef_files:
                snapshot.spef_files[id(scenario.spef)] = self._written_spef(snapshot, scenario)
        return timing_view(self._netlist, self._design, snapshot.changes_in(scenarios[0]))

    def _written_spef(self, snapshot: Snapshot, scenario: Scenario) -> Path:
        text = write_spef(scenario.spef, self._design, snapshot.changes_in(scenario))
        plain = scenario.corner.plain_spef
        with scratch_errors(self._scratch):
            folder = Path(tempfile.mkdtemp(prefix="wires", dir=self._scratch))
            weakref.finalize(snapshot, shutil.rmtree, folder, ignore_errors=True)
            write_text(folder / "design.spef", plain.of(text) if plain else text)
        return folder / "design.spef"
