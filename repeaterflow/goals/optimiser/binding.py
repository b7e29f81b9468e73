"""Which scenarios are timed in the rounds. A scenario is one corner in one mode.

Nine corners mostly fail in the same places, so two or three *bind*, and the rest are timed only at the start and the
end. A binding scenario stands in for the others with its cells and its mode: at each endpoint it takes on the *offset*
by which the worst of them was worse.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from math import inf

from repeaterflow.model.design import Pin
from repeaterflow.timer.opensta import Timing

CHECK_KINDS = SETUP, HOLD = "setup", "hold"


def endpoint_slacks_ps(timing: Timing, kind: str) -> dict[Pin, float]:
    return timing.setup_ps if kind == SETUP else timing.hold_ps


@dataclass
class Binding:
    kinship: list[Hashable]  # by scenario: equal for those that differ only in their wires
    modes: list[Hashable]  # by scenario
    targets_ps: dict[str, float]  # by kind of check
    scenarios: list[int] = field(default_factory=list)  # the slowest first
    offsets_ps: dict[tuple[int, str], dict[Pin, float]] = field(default_factory=dict)  # by scenario and kind

    def extend(self, timings: list[Timing], over_limits: list[set[Pin]]) -> None:
        """From the timing of every scenario. Afterwards, whatever fails anywhere is seen in a binding one."""
        for mode in dict.fromkeys(self.modes):
            in_mode = [scenario for scenario, its_mode in enumerate(self.modes) if its_mode == mode]
            # The quickest cells bind even while they pass, as a path that gets faster fails hold with them first.
            quickest = max(in_mode, key=lambda scenario: _worst_ps(timings[scenario], SETUP))
            with_quickest_cells = [it for it in in_mode if self.kinship[it] == self.kinship[quickest]]
            for kind, among in ((SETUP, in_mode), (HOLD, in_mode), (HOLD, with_quickest_cells)):
                self.add(min(among, key=lambda scenario: _worst_ps(timings[scenario], kind)))
        for scenario in sorted(range(len(timings)), key=lambda scenario: -len(over_limits[scenario])):
            if scenario not in self.scenarios and self._has_unseen_fault(scenario, timings, over_limits):
                self.scenarios.append(scenario)
        self._set_offsets(timings)

    def add(self, scenario: int) -> None:
        """Unless another can stand in for it."""
        if not self._stand_in(scenario):
            self.scenarios.append(scenario)

    def _stand_in(self, scenario: int) -> list[int]:
        """The first binding scenario with the same cells and mode, if there is one."""
        return [other for other in self.scenarios if self.kinship[other] == self.kinship[scenario]][:1]

    def _has_unseen_fault(self, scenario: int, timings: list[Timing], over_limits: list[set[Pin]]) -> bool:
        if over_limits[scenario].difference(*(over_limits[other] for other in self.scenarios)):
            return True
        if self._stand_in(scenario):
            return False
        covered = [other for other in range(len(timings)) if self._stand_in(other)]
        for kind in CHECK_KINDS:
            seen = (self._failing(timings[other], kind) for other in covered)
            if self._failing(timings[scenario], kind).difference(*seen):
                return True
        return False

    def _failing(self, timing: Timing, kind: str) -> set[Pin]:
        return {pin for pin, slack_ps in endpoint_slacks_ps(timing, kind).items() if slack_ps < self.targets_ps[kind]}

    def _set_offsets(self, timings: list[Timing]) -> None:
        self.offsets_ps = {}
        for scenario, timing in enumerate(timings):
            if scenario in self.scenarios:
                continue
            for stand_in in self._stand_in(scenario):
                for kind in CHECK_KINDS:
                    offsets_ps = self.offsets_ps.setdefault((stand_in, kind), {})
                    seen_ps = endpoint_slacks_ps(timings[stand_in], kind)
                    for pin, slack_ps in endpoint_slacks_ps(timing, kind).items():
                        if (offset_ps := seen_ps.get(pin, -inf) - slack_ps) > offsets_ps.get(pin, 0.0):
                            offsets_ps[pin] = offset_ps


def _worst_ps(timing: Timing, kind: str) -> float:
    return min(endpoint_slacks_ps(timing, kind).values(), default=inf)
