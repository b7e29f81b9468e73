"""Sets up the search on one tree, and times what it finds with the cells' real tables."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from repeaterflow.buffering import lists
from repeaterflow.buffering import search_kernel as k
from repeaterflow.delay import gates as g
from repeaterflow.delay.evaluate import DELAY50_PS, DRIVEN_FF, ELMORE_PS, SLEW_PS, Evaluation, evaluate
from repeaterflow.model.design import Floats, Ints
from repeaterflow.model.rc_tree import LIMIT_PS, NO_GATE, RcTree

NO_FLOOR = -1e30
FORBIDDEN = 1e33  # a penalty that puts a solution below any floor
# The load up to which a cell's straight lines are fitted, in its own input capacitances.
INVERTER_FANOUT = 12
BUFFER_FANOUT = 40


@dataclass(frozen=True)
class Effort:
    """Lists longer than `exact_rows` are thinned on a grid of loads by areas."""

    exact_rows: int
    load_bins: int
    area_bins: int


EXACT = Effort(1 << 30, 1, 1)
FINE = Effort(300, 40, 32)
QUICK = Effort(40, 12, 12)


@dataclass
class CellSet:
    """The repeaters of a technology. The first `usable` may be inserted; the others are only met in designs."""

    names: list[str]
    bank: Floats  # a row per cell, as in delay.gates
    usable: int
    slew_ps: float = 0.0  # a typical slew
    slew_cost: float = 0.0  # the ps of delay that a ps of slew adds to a typical gate
    fo4_ps: float = 0.0

    @cached_property
    def lines(self) -> Floats:
        lines = np.zeros((len(self.bank), k.LINE_COLUMNS))
        for gate, line in zip(self.bank, lines):
            inverts = bool(gate[g.INVERTS])
            fanout = INVERTER_FANOUT if inverts else BUFFER_FANOUT
            heavy_ff = max(min(gate[g.INPUT_FF] * fanout, gate[g.MAX_LOAD_FF]), 1e-3)
            k.fit_line(gate, self.slew_ps, heavy_ff, inverts, self.slew_cost, line)
            line[k.INTRINSIC_PS] -= self.slew_cost * self.slew_ps
        return lines

    @cached_property
    def quickest_slew_ps(self) -> float:
        """That a usable cell gives a few small gates right beside it."""
        lines = self.lines[: self.usable]
        load_ff = 4 * lines[:, k.PIN_FF].min(initial=np.inf)
        return float((lines[:, k.BASE_SLEW_PS] + lines[:, k.SLEW_KOHM] * load_ff).min(initial=np.inf))

    @cached_property
    def area_um2(self) -> Floats:
        """By cell, with a last entry of 0 that NO_GATE indexes."""
        return np.append(self.bank[:, g.AREA_UM2], 0.0)


@dataclass(frozen=True)
class StubModel:
    """Each of a repeater's two stubs: a via stack, and wire by length."""

    kohm_per_um: float = 0.0
    ff_per_um: float = 0.0
    via_kohm: float = 0.0
    via_ff: float = 0.0


@dataclass
class Options:
    """Ways to buffer one net, a row each, timed with the real tables."""

    choices: Ints  # by node: the cell to add, or NO_GATE
    area_um2: Floats
    elmore_ps: Floats  # by sink
    delay50_ps: Floats
    slew_ps: Floats
    violations: Floats
    excess: Floats


@dataclass
class Problem:
    """A tree, the cells, and the places where they may go."""

    tree: RcTree
    cells: CellSet
    places: Ints  # nodes
    stub_um: Floats  # [place, usable cell]; infinite where the cell has no free site nearby
    stubs: StubModel = field(default_factory=StubModel)
    margin: float = 0.0
    slew_scale: float = 1.0
    heed_fanout: bool = True  # it takes the most repeaters and matters least, so it is the first limit to give up

    @cached_property
    def place_of(self) -> Ints:
        place = np.full(len(self.tree.parent), lists.NONE, np.int32)
        place[self.places] = np.arange(len(self.places))
        return place

    @cached_property
    def unbuffered(self) -> Evaluation:
        return evaluate(self.tree, self.cells.bank, margin=self.margin, slew_scale=self.slew_scale)

    @cached_property
    def lines(self) -> Floats:
        """As `search_tree` wants them. Fixed repeaters cost no area, and their inversion is already paired."""
        tree = self.tree
        cells = self.cells
        driver = np.zeros((1, k.LINE_COLUMNS))
        load_ff = min(max(self.unbuffered.nodes[0, 0, DRIVEN_FF] / 2, 1e-3), tree.driver[g.MAX_LOAD_FF])
        k.fit_line(tree.driver, float(tree.input_slew_ps), max(load_ff, 1e-3), False, cells.slew_cost, driver[0])
        lines = np.concatenate([cells.lines[: cells.usable], cells.lines[tree.gates[tree.gates != NO_GATE]], driver])
        lines[cells.usable :, [k.FLIPS, k.CELL_UM2]] = 0.0
        lines[:, k.TOP_FF] *= 1.0 - self.margin
        lines[:, k.TOP_SLEW_PS] = self.slew_limit_ps
        lines[:, k.TOP_UM] = tree.max_length_um
        if not self.heed_fanout:
            lines[:, k.TOP_FANOUT] = np.inf
        return lines

    @cached_property
    def best_line(self) -> Floats:
        """Of an ideal cell, which has the best of every value and the widest of every limit."""
        return np.concatenate([self.lines[:, : k.TOP_FF].min(axis=0), self.lines[:, k.TOP_FF :].max(axis=0)])

    @cached_property
    def fixed(self) -> Ints:
        """By node: the row of `lines` for the repeater that is already there, or NONE."""
        nodes = np.flatnonzero(self.tree.gates != NO_GATE)
        fixed = np.full(len(self.tree.gates), lists.NONE, np.int32)
        fixed[nodes] = self.cells.usable + np.arange(len(nodes))
        return fixed

    @cached_property
    def slew_limit_ps(self) -> float:
        """Of the pins whose limit some cell can meet; one that none can must not stand in the way of the others."""
        limits_ps = self.tree.values[:, LIMIT_PS]
        return self.tightest_slew_ps(limits_ps * (1.0 - self.margin) > self.cells.quickest_slew_ps * self.slew_scale)

    def tightest_slew_ps(self, heeded: NDArray[np.bool_]) -> float:
        """The search holds every stage to one limit: the least of the driver's, the cells' and the `heeded` nodes'."""
        tree = self.tree
        usable = self.cells.bank[: self.cells.usable]
        limits = (
            tree.values[heeded, LIMIT_PS].min(initial=np.inf),
            tree.driver[g.MAX_SLEW_PS],
            usable[:, g.MAX_INPUT_SLEW_PS].max(initial=0),
        )
        return max(float(min(limits)) * (1.0 - self.margin) / self.slew_scale, 1e-9)

    def timed(self, choices: Ints) -> Options:
        option, node = np.nonzero(choices != NO_GATE)
        stub_um = self.stub_um[self.place_of[node], choices[option, node]]
        stubs = np.zeros((*choices.shape, 2))
        stubs[option, node, 0] = self.stubs.via_kohm + stub_um * self.stubs.kohm_per_um
        stubs[option, node, 1] = self.stubs.via_ff + stub_um * self.stubs.ff_per_um
        gates = np.maximum(choices, self.tree.gates)
        result = evaluate(self.tree, self.cells.bank, gates, stubs, margin=self.margin, slew_scale=self.slew_scale)
        at_sinks = result.nodes[:, self.tree.sinks]
        return Options(
            choices,
            self.cells.area_um2[choices].sum(axis=1),
            at_sinks[:, :, ELMORE_PS],
            at_sinks[:, :, DELAY50_PS],
            at_sinks[:, :, SLEW_PS],
            result.violations,
            result.excess,
        )

    def summed_stub_um(self, choices: Ints) -> Floats:
        option, node = np.nonzero(choices != NO_GATE)
        return np.bincount(option, self.stub_um[self.place_of[node], choices[option, node]], len(choices)).astype(float)

    def inverts(self, choice: Ints) -> bool:
        """Whether it has any inverter."""
        return bool(self.cells.lines[choice[choice != NO_GATE], k.FLIPS].any())

    def without_inverters(self) -> "Problem":
        return replace(self, stub_um=np.where(self.cells.lines[: self.cells.usable, k.FLIPS], np.inf, self.stub_um))

    def with_slew_scale(self, slew_scale: float) -> "Problem":
        return replace(self, slew_scale=slew_scale)

    def nothing(self) -> Ints:
        return np.full((1, len(self.tree.parent)), NO_GATE, np.int32)


def _search_tree(problem: Problem, required_ps: Floats, weight: Floats, lines: Floats) -> k.SearchTree:
    tree = problem.tree
    return k.SearchTree(
        tree.parent, tree.values, required_ps, weight, problem.place_of, problem.fixed, problem.stub_um, lines
    )


def _costs(problem: Problem, price: float, floor_ps: float, penalty: float, *, additive: bool) -> k.Costs:
    """All as floats, since numba would compile the search again for an int."""
    stubs = problem.stubs
    return k.Costs(
        additive=additive,
        price=float(price),
        floor_ps=float(floor_ps),
        penalty=float(penalty),
        slew_per_tau=problem.tree.driver.item(g.SLEW_PER_TAU),
        stub_kohm_per_um=float(stubs.kohm_per_um),
        stub_ff_per_um=float(stubs.ff_per_um),
        via_kohm=float(stubs.via_kohm),
        via_ff=float(stubs.via_ff),
        best_line=problem.best_line,
    )


def _scratch(nodes: int, room: int, pruning: lists.Pruning) -> k.Scratch:
    """With `room` for so many rows in one list."""
    cells = 2 * pruning.load_bins * pruning.second_bins
    return k.Scratch(
        order=np.zeros(nodes, np.int32),
        starts=np.zeros(nodes + 1, np.int32),
        waiting=np.zeros(nodes + 1, np.int32),
        least_kohm=np.empty(nodes),
        stack=np.empty((room + 8 * nodes, lists.COLUMNS)),
        rows=np.empty((room, lists.COLUMNS)),
        for_pruning=lists.PruningScratch(np.empty(cells, np.int32), np.empty(max(cells, room), np.int32)),
        records=np.empty((room * (1 + nodes // 64), 4), np.int32),
    )


def _run(tree: k.SearchTree, costs: k.Costs, pruning: lists.Pruning, most: int) -> tuple[Ints, Floats]:
    """At most `most` solutions, spread over the list at the driver, and their slacks."""
    nodes = len(tree.parent)
    room = 8192 if pruning.second == lists.AREA else max(1024, 100 * tree.stub_um.shape[1])
    scratch = _scratch(nodes, room, pruning)
    while (count := k.search_tree(tree, costs, pruning, scratch)) == k.OUT_OF_ROOM:
        room *= 8
        scratch = _scratch(nodes, room, pruning)
    best_first = np.argsort(-scratch.rows[:count, lists.MERIT], kind="stable")
    found = scratch.rows[best_first]
    if most == 1:
        found = found[:1]
    elif count > most:
        shares = np.linspace(0, 1, most) ** 1.5  # closer together at the fast end
        found = found[np.unique(np.round((count - 1) * shares).astype(int))]
    choices = np.full((len(found), nodes), NO_GATE, np.int32)
    k.trace_back(found, scratch.records, np.empty(2 * nodes + 4, np.int32), choices)
    return choices, found[:, lists.REQUIRED]


def best_slack(
    problem: Problem,
    required_ps: Floats,
    effort: Effort,
    *,
    by_area: bool = False,
    price: float = 0.0,
    floor_ps: float = NO_FLOOR,
    most: int = 1 << 30,
) -> tuple[Ints, Floats]:
    """The solution with the best worst slack, or with `by_area` the frontier of area against slack, fastest first.

    The frontier leaves out solutions below `floor_ps`, and those whose extra area gains less than `price` ps per um2.
    No new repeater breaks a limit.
    """
    required = np.full(len(problem.tree.parent), np.inf)
    required[problem.tree.sinks] = np.minimum(required_ps, -NO_FLOOR)
    lines = problem.lines.copy()
    # What is there already may break a limit; the caller sees to it that this gets no worse.
    lines[problem.cells.usable :, k.TOP_FF :] = np.inf
    met = problem.unbuffered.nodes[0, :, SLEW_PS] * problem.slew_scale <= problem.tree.values[:, LIMIT_PS]
    lines[: problem.cells.usable, k.TOP_SLEW_PS] = problem.tightest_slew_ps(met)
    if by_area:
        pruning = lists.Pruning(lists.AREA, effort.exact_rows, effort.load_bins, effort.area_bins)
    else:
        pruning = lists.Pruning(lists.PARITY, effort.exact_rows, 4 * effort.load_bins, 1)
    tree = _search_tree(problem, required, np.ones(len(required)), lines)
    return _run(tree, _costs(problem, price, floor_ps, FORBIDDEN, additive=False), pruning, most)


def least_cost(problem: Problem, sink_weights: Floats, price: float, penalty: float) -> Ints:
    """The solution with the least sum of weighted delays, `price` per um2, and `penalty` per broken limit."""
    tree = problem.tree
    required = np.full(len(tree.parent), np.inf)
    required[tree.sinks] = 0.0
    weight = np.zeros(len(tree.parent))
    weight[tree.sinks] = sink_weights
    k.sum_below(tree.parent, weight)
    if penalty > 0 and problem.unbuffered.excess[0] > 0:
        pruning = lists.Pruning(_binding_limit(problem), exact_rows=40, load_bins=16, second_bins=8)
    else:
        pruning = lists.Pruning(lists.PARITY, exact_rows=24, load_bins=24, second_bins=1)
    costs = _costs(problem, price, NO_FLOOR, penalty, additive=True)
    choices, _ = _run(_search_tree(problem, required, weight, problem.lines), costs, pruning, 1)
    return choices if len(choices) else problem.nothing()


def _binding_limit(problem: Problem) -> int:
    """The column of the candidates that, besides their load, is likeliest to break a limit."""
    if len(problem.tree.sinks) > problem.lines[:, k.TOP_FANOUT].min():
        return lists.FANOUT
    return lists.LENGTH if problem.tree.max_length_um < np.inf else lists.WIRE_PS
