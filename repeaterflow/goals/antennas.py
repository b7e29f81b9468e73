"""`--repair-antennas`: clears the antenna violations that a design came with.

Each gate over its limit gets a jumper, which costs no area or fanout; or, where none can be built, diodes. These are
ordinary transactions, so the guard may take them back. It takes all of a signal's edits at once, so a repair that went
with others is made once more, and one that was itself to blame gives way to the other kind. The cost is a few maze
searches for each gate, and one more run of the guard for each round in which it took a repair back.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import inf

from repeaterflow import effort
from repeaterflow.drc.antenna_census import AntennaViolation, violations_after, violations_in
from repeaterflow.editing.draft import Refusal
from repeaterflow.editing.exposed_gate import DraftAntennas, ExposedGate, opened
from repeaterflow.editing.insert_diode import InsertDiode
from repeaterflow.editing.insert_jumper import InsertJumper, Jumper
from repeaterflow.editing.patch import Transaction
from repeaterflow.editing.signals import root_now, signal_now
from repeaterflow.editing.waves import Proposal, apply_in_waves
from repeaterflow.goals import net_entry
from repeaterflow.goals.guard import TAKEN_BACK
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.selection import excluded
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Pin
from repeaterflow.model.route import UnusableNet
from repeaterflow.nets.connectivity import LIKE_A_CLOCK
from repeaterflow.nets.pins import pin_name
from repeaterflow.nets.rc.extraction import STALE_SPEF

JUMPER, DIODE = REMEDIES = ("jumper", "diode")
NO_ROUTE = "--no-route draws no wire, and a repair is all in how the wire runs"
OVER_BUDGET = "the area budget is used up"
MOVES_CLOCK = "with no timer to judge it, it would move a clock by too much"
# Where no timer judges it, a clock may reach each sink earlier or later by the greater of these two.
CLOCK_SHIFT_FO4 = 0.05
CLOCK_SHIFT_SHARE = 0.02  # of the net's delay to that sink
BLAMED = 2  # losses, after which a remedy is not tried again; a loss that no other edit shares counts as all of them


@dataclass
class Attempt:
    """What became of one gate."""

    remedy: str = ""  # the one that was built
    jumpers: list[Jumper] = field(default_factory=list)
    obstacle: str = ""  # why nothing may be tried on its net
    failures: dict[str, str] = field(default_factory=dict)  # by remedy


@dataclass(frozen=True)
class GateRepair:
    gate: ExposedGate
    remedy: str
    jumpers: list[Jumper]
    why_no_jumper: str
    transaction: Transaction


class Antennas:
    """The design's violations, and what was done about them."""

    def __init__(self, repair: Repair) -> None:
        self._repair = repair
        self._layout = repair.journal.layout
        self._repairs: list[GateRepair] = []
        self._losses = Counter[tuple[Pin, str]]()  # by gate and remedy
        self._loss_reasons: dict[tuple[Pin, str], str] = {}
        self._failed_on: dict[ExposedGate, bytes] = {}  # the version of its net on which nothing could be built
        self.attempts: dict[Pin, Attempt] = {}  # each gate's latest

    @cached_property
    def before(self) -> list[AntennaViolation]:
        return violations_in(self._layout.design)

    def after(self, changes: Changes) -> list[AntennaViolation]:
        return violations_after(self._layout.design, changes, self.before)

    @property
    def repairs(self) -> list[GateRepair]:
        """Those that stand."""
        return [each for each in self._repairs if each.transaction in self._repair.journal]

    def repair(self) -> bool:
        """Does what can be done for the violations that there are now, if asked to. Says whether it built anything."""
        if not (self._repair.settings.repair_antennas and self.before):
            return False
        if not self._repair_gates():
            return False
        # A gate may have counted on the repair of another, which then clashed and was built in another way.
        self._repair_gates()
        return True

    def guarded(self, guard: Callable[[], Changes]) -> Changes:
        """Repairs what is left, and runs the guard; and again, while that takes repairs back and others are found."""
        self.repair()
        changes, has_lost = self._through(guard)
        for _ in range(effort.ANTENNA_ROUNDS):
            if not (has_lost and self.repair()):
                break
            changes, has_lost = self._through(guard)
        return changes

    def _repair_gates(self) -> bool:
        repair = self._repair
        violations = self.after(repair.journal.changes())
        spots = {violation.pin: violation.box[:2] for violation in violations}
        gates = [gate for gate in _gates_of(violations) if self._failed_on.get(gate) != self._version(gate)]
        repair.progress.stage("Repairing antennas", len(gates))
        done = apply_in_waves(
            repair.journal,
            {number: Proposal(0.0, spots[gate.pin]) for number, gate in enumerate(gates)},
            lambda number, _: self._attempt(gates[number]),
            inf,
            repair.progress,
        )
        for number, (transaction, attempt) in done.items():
            self._record(gates[number], transaction, attempt)
        self._keep_to_budget()
        return any(transaction and transaction in repair.journal for transaction, _ in done.values())

    def _through(self, guard: Callable[[], Changes]) -> tuple[Changes, bool]:
        """Also says whether the guard took a repair back."""
        repair = self._repair
        in_place = self.repairs
        roots = [root_now(self._layout, each.gate.net) for each in in_place]
        transactions = {each.transaction for each in in_place}
        is_alone = {root: transactions.issuperset(repair.on_signal(root)) for root in roots}
        entries = {root: repair.surveyed[root].entry for root in roots}
        skipped_for = {root: entry.reason for root, entry in entries.items() if entry.status == "skipped"}

        changes = guard()

        has_lost = False
        for each, root in zip(in_place, roots):
            if each.transaction not in repair.journal:
                has_lost = True
                reason = entries[root].reason if entries[root].reason.startswith(TAKEN_BACK) else TAKEN_BACK
                self._losses[each.gate.pin, each.remedy] += BLAMED if is_alone[root] else 1
                self._loss_reasons[each.gate.pin, each.remedy] = reason
                self.attempts[each.gate.pin].failures[each.remedy] = reason
        for root, reason in skipped_for.items():  # the goal still leaves these nets for the same reason
            entries[root].reason = reason
        return changes, has_lost

    def _version(self, gate: ExposedGate) -> bytes:
        return self._layout.ledger.version(self._layout.family(gate.net))

    def _record(self, gate: ExposedGate, transaction: Transaction | None, attempt: Attempt) -> None:
        self.attempts[gate.pin] = attempt
        if transaction:
            layer = self._layout.design.tech.layers[gate.layers[-1]].name
            transaction.purpose = f"antenna on {layer} at {pin_name(gate.pin)}"
            why_no_jumper = attempt.failures.get(JUMPER, "")
            self._repairs.append(GateRepair(gate, attempt.remedy, attempt.jumpers, why_no_jumper, transaction))
        elif attempt.obstacle or attempt.failures:
            self._failed_on[gate] = self._version(gate)

    def _keep_to_budget(self) -> None:
        """Whether a gate needs area is known only once its jumper has failed, so the budget is settled afterwards."""
        journal = self._repair.journal
        for each in reversed(self.repairs):
            if journal.area_um2 > self._repair.budget_um2 and each.transaction.area_um2 > 0:
                journal.undo(each.transaction)
                self.attempts[each.gate.pin].failures[each.remedy] = OVER_BUDGET
                self._losses[each.gate.pin, each.remedy] += BLAMED
                self._loss_reasons[each.gate.pin, each.remedy] = OVER_BUDGET

    def _attempt(self, gate: ExposedGate) -> tuple[Transaction | None, Attempt]:
        """It may run in another process."""
        try:
            self._check_permission(gate.net)
            antennas = DraftAntennas(self._layout, opened(self._layout, gate.net), gate)
        except UnusableNet as obstacle:
            return None, Attempt(obstacle=str(obstacle))
        attempt = Attempt()
        if not antennas.unsettled(antennas.excess()):  # another gate's repair has served this one too
            return None, attempt
        for remedy in REMEDIES:
            if self._losses[gate.pin, remedy] >= BLAMED:
                attempt.failures[remedy] = self._loss_reasons[gate.pin, remedy]
                continue
            edit = InsertJumper(gate) if remedy == JUMPER else InsertDiode(gate)
            built = self._applied(edit)
            if isinstance(built, Refusal):
                attempt.failures[remedy] = built.reason
                continue
            attempt.remedy = remedy
            attempt.jumpers = edit.drafted if isinstance(edit, InsertJumper) else []
            return built, attempt
        return None, attempt

    def _check_permission(self, net: int) -> None:
        """Raises UnusableNet for what the settings or the survey rule out."""
        repair = self._repair
        entry = repair.surveyed[repair.circuit.root_of(net)].entry
        if reason := excluded(entry.name, repair.settings):
            raise UnusableNet(reason)
        if entry.reason.startswith(STALE_SPEF):
            raise UnusableNet(entry.reason)
        if not self._layout.wired:
            raise UnusableNet(NO_ROUTE)

    def _applied(self, edit: InsertJumper | InsertDiode) -> Transaction | Refusal:
        """A clock net that no timer guards must hardly notice the edit, by the delay model."""
        repair = self._repair
        obstacle = repair.circuit.links.obstacle[edit.gate.net]
        is_unguarded = obstacle.startswith(LIKE_A_CLOCK) or (obstacle == "it is a clock net" and not repair.timers)
        if not is_unguarded:
            return repair.journal.apply([edit])
        try:
            before_ps = self._sink_delays_ps(edit.gate.net)
        except UnusableNet as reason:
            return Refusal(str(reason))
        built = repair.journal.apply([edit])
        if isinstance(built, Refusal):
            return built
        after_ps = self._sink_delays_ps(edit.gate.net)
        for sink, delay_ps in before_ps.items():
            shift_ps = abs(after_ps[sink] - delay_ps)
            if shift_ps > max(CLOCK_SHIFT_FO4 * repair.circuit.cells.fo4_ps, CLOCK_SHIFT_SHARE * delay_ps):
                repair.journal.undo(built)
                return Refusal(f"{MOVES_CLOCK}: {shift_ps:.1f} ps")
        return built

    def _sink_delays_ps(self, net: int) -> dict[Pin, float]:
        signal = signal_now(self._layout, root_now(self._layout, net))
        return dict(zip(signal.sinks, net_entry.timed(signal.tree, self._layout.circuit.cells.bank).elmore_ps.tolist()))


def _gates_of(violations: list[AntennaViolation]) -> list[ExposedGate]:
    """The furthest over first, as its repair may serve the others on its net."""
    by_gate: dict[tuple[int, Pin], list[AntennaViolation]] = defaultdict(list)
    for violation in sorted(violations, key=lambda violation: -violation.exposure.share):
        by_gate[violation.net, violation.pin].append(violation)
    return [ExposedGate(net, pin, tuple(sorted(it.layer for it in found))) for (net, pin), found in by_gate.items()]
