"""Which violation a change to a buffer tree serves."""

from math import inf
from typing import NamedTuple

from repeaterflow.delay import evaluate as e
from repeaterflow.delay import gates as g
from repeaterflow.goals.signoff.options import Options
from repeaterflow.nets.pins import pin_name
from repeaterflow.timer.opensta import Timing


class Purposes(NamedTuple):
    """Each begins with the name of its check, or is empty."""

    hold: str
    limit: str
    setup: str

    def of(self, *, adds_delay: bool = False, removes: bool = False) -> str:
        return self.hold * adds_delay or self.setup * removes or self.limit or self.setup or self.hold

    @property
    def rank(self) -> int:
        return 0 if self.hold else 1 if self.limit else 2


def purposes_of(own: Options, timings: list[Timing], corners: list[str]) -> Purposes:
    """Of the chosen option: for each check, the worst violation that it helps."""
    within = [f" in {name}" if name else "" for name in corners]
    needs: dict[bool, list[tuple[float, str]]] = {False: [], True: []}
    for lane, changes in zip(own.lanes, own.pool.change_ps[own.chosen].reshape(len(own.lanes), len(own.slots))):
        check, slacks_ps = "hold" if lane.is_hold else "setup", lane.slacks_ps(timings)
        for pin in (own.tree.sinks[slot] for slot in own.slots[changes < 0]):
            late_ps = lane.aim_ps - slacks_ps.get(pin, inf)
            needs[lane.is_hold].append((late_ps, f"{check}{within[lane.corner]}, through {pin_name(pin)}"))
    (short_ps, hold), (late_ps, setup) = (max(needs[is_hold], default=(0.0, "")) for is_hold in (True, False))
    limit = _limit(own, timings, within) if own.pool.faults[own.chosen] < own.pool.faults[0] else ""
    setup = setup if late_ps > 0 or not limit else ""
    lightens_inputs = own.size_costs[own.pool.rows[own.chosen, -1]] < own.size_costs[0]
    if short_ps <= 0 and (limit or setup or lightens_inputs):
        hold = ""
    if not (hold or limit or setup):  # a smaller driver, which is less of a load
        setup = f"setup, through the inputs of {own.tree.driver[0]}"
    return Purposes(hold, limit, setup)


def _limit(own: Options, timings: list[Timing], within: list[str]) -> str:
    tree, driver = own.tree, pin_name(own.tree.driver)
    pins, buffers = {tree.driver, *tree.sinks}, set(tree.buffers.values())
    for corner, timing in zip(within, timings):
        if slow := {pin: ps for pin, (ps, _) in timing.slew_violations.items() if pin in pins or pin[0] in buffers}:
            return f"slew{corner}, at {pin_name(max(slow, key=slow.__getitem__))}"
    for corner, rc, cells in zip(within, tree.by_corner, own.cells.corners):
        nodes = e.evaluate(rc, cells.cells.bank).nodes[0]
        stages = [(0, rc.driver), *((node, cells.cells.bank[rc.gates[node]]) for node in tree.buffers)]
        for check, is_broken in {
            "capacitance": any(nodes[node, e.DRIVEN_FF] > gate[g.MAX_LOAD_FF] for node, gate in stages),
            "fanout": any(nodes[node, e.DRIVEN_FANOUT] > gate[g.MAX_FANOUT] for node, gate in stages),
            "length": any(nodes[node, e.DRIVEN_UM] > rc.max_length_um for node, _ in stages),
        }.items():
            if is_broken:
                return f"{check}{corner}, behind {driver}"
    return f"slew, behind {driver}"
