"""The buffer trees of the nets that may change, kept up to date, and which of them break a limit."""

from dataclasses import dataclass, field
from typing import NamedTuple

from repeaterflow.delay.evaluate import evaluate
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.signoff.cells import Cells
from repeaterflow.goals.signoff.trees import BufferTree, buffer_tree, families, through_buffers
from repeaterflow.model.design import Pin
from repeaterflow.model.route import UnusableNet
from repeaterflow.timer.opensta import Timing
from repeaterflow.workers import mapped

BUFFERABLE_ROWS, BUFFERABLE_SINKS = 12, 3  # a shorter wire with fewer sinks gains nothing by a repeater
GIVE_UP_AFTER = 3  # failed resizes of one cell

Key = tuple[int, Pin]  # a signal's root and its driver; a tristate net has several


@dataclass
class Failures:
    """What could not be built, and is not proposed again."""

    masters: dict[str, set[str]] = field(default_factory=dict)  # by cell; "" stands for its removal
    spots: set[tuple[int, int]] = field(default_factory=set)
    reasons: dict[int, str] = field(default_factory=dict)  # by root

    def allows(self, name: str, master: str) -> bool:
        failed = self.masters.get(name, set())
        return master not in failed and (not master or len(failed - {""}) < GIVE_UP_AFTER)


class _Known(NamedTuple):
    version: tuple[bytes, ...]
    with_places: bool
    tree: BufferTree | None


class Forest:
    def __init__(self, repair: Repair, cells: Cells, is_open: list[bool], *, on_clock: bool = False) -> None:
        self.repair, self.cells, self.layout, self.on_clock = repair, cells, repair.journal.layout, on_clock
        self.signals, self.is_open = through_buffers(self.layout, cells, is_open), is_open
        self.failures, self.recovers_area = Failures(), repair.settings.goal == "timing" and not on_clock
        self.barren: dict[Key, float] = {}  # the stake at which no change to a tree paid
        self._known: dict[Key, _Known] = {}
        self._suspects = {
            self.signals.root_of(root) for root, net in repair.surveyed.items() if net.near_limit or net.violations
        }

    def keys(self, root: int) -> list[Key]:
        circuit = self.repair.circuit
        return [(root, pin) for pin in circuit.design.nets[root].pins if circuit.pins.facts(pin).role == "driver"]

    def edited(self) -> set[int]:
        """The roots of the signals on which a wire or a cell has changed."""
        ledger = self.layout.ledger
        return {self.signals.root_of(net) for net in (*ledger.history, *ledger.keepers) if isinstance(net, int)}

    def to_prune(self) -> list[Key]:
        """The trees with new cells; and where area is recovered, those of the gates that load them."""
        edited = [each.change.net for each in self.layout.edited_nets() if each.repeaters and not self.on_clock]
        loads = (pin[0] for net in edited for pin in self.layout.pins(net)) if self.recovers_area else ()
        nets = edited + [net for name in loads for net in self.signals.links.driven_by.get(name, ())]
        roots = sorted(root for root in set(map(self.signals.root_of, nets)) if not self.signals.links.obstacle[root])
        return [key for root in roots if self.is_open[root] for key in self.keys(root)]

    def over_limits(self, timings: list[Timing]) -> dict[Key, int]:
        """The trees that break a limit, each with how many it breaks that the timer has not counted."""
        pins = {pin for timing in timings for pin in (*timing.slew_violations, *(timing.capacitance_violations or ()))}
        failing = {self.signals.root_of(net) for pin in pins if (net := self.layout.net_of(pin)) >= 0}
        keys = [
            key
            for root in sorted(failing | self._suspects | self.edited())
            if self.is_open[root]
            for key in self.keys(root)
        ]
        trees = self.trees({key: False for key in keys if key[0] not in failing})
        unseen = {key: self._violations(tree, but_slews=bool(timings)) for key, tree in trees.items()}
        found = {key: unseen.get(key, 0) for key in keys if key[0] in failing or unseen.get(key)}
        self._suspects = {root for root, _ in found} | (self._suspects & self.edited())
        return found

    def may_gain_by_repeaters(self, root: int) -> bool:
        circuit, nets = self.repair.circuit, self.signals.stages(root)
        long_um = BUFFERABLE_ROWS * self.layout.sites.row_height / circuit.design.tech.dbu_per_um
        return any(
            circuit.net_length_um[n] > long_um or len(circuit.design.nets[n].pins) > BUFFERABLE_SINKS for n in nets
        )

    def trees(self, wanted: dict[Key, bool]) -> dict[Key, BufferTree]:
        """The value says whether one needs places for new cells. Those that cannot be used are left out."""
        layout, known = self.layout, self._known
        versions = {key: tuple(map(layout.ledger.version, families(layout, self.signals, key[0]))) for key in wanted}
        for key in (key for key in wanted if key in known and known[key].version != versions[key]):
            self.barren.pop(key, None)
            del known[key]

        def built(key: Key) -> BufferTree | str:
            is_shared = len(self.keys(key[0])) > 1 or (layout.circuit.links.obstacle[key[0]] and not self.on_clock)
            try:
                return buffer_tree(layout, self.signals, self.cells, *key, with_places=wanted[key] and not is_shared)
            except UnusableNet as reason:
                return str(reason)

        stale = [key for key in wanted if key not in known or known[key].with_places < wanted[key]]
        for key, tree in zip(stale, mapped(built, stale, self.repair.settings.jobs, batch=32)):
            if isinstance(tree, str):
                self.failures.reasons[key[0]] = tree
            known[key] = _Known(versions[key], wanted[key], None if isinstance(tree, str) else tree)
        return {key: usable for key in wanted if (usable := known[key].tree)}

    def _violations(self, tree: BufferTree, *, but_slews: bool) -> int:
        pairs = zip(tree.by_corner, self.cells.corners)
        return sum(int(evaluate(own, pins.cells.bank, slew_scale=1.0 - but_slews).violations[0]) for own, pins in pairs)
