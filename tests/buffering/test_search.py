"""The optimiser against brute force and the plain search, and the delay kernel against a plain recursion."""

import itertools
import random

import numpy as np
import pytest

from repeaterflow.buffering.bound import CAUTION, bound_of
from repeaterflow.buffering.budget import NOTHING, spend
from repeaterflow.buffering.fastest import Aim, plan_fastest
from repeaterflow.buffering.leanest import plan_leanest
from repeaterflow.buffering.recovery import shrunk
from repeaterflow.buffering.search import EXACT, QUICK, CellSet, Problem, StubModel, best_slack, least_cost
from repeaterflow.buffering.search_plain import Buffer, best_option
from repeaterflow.delay import evaluate as e
from repeaterflow.delay import gates as g
from repeaterflow.graph_form.tree import gate_of
from repeaterflow.model.graph_tech import LinearCell
from repeaterflow.model.rc_tree import EDGE_FF, EDGE_KOHM, EDGE_UM, LOAD_FANOUT, LOAD_FF, NO_GATE, RcTree, blank_values

CELLS = [
    LinearCell("BUF_1", 3000, 1.0, 12, 1.0),
    LinearCell("BUF_6", 500, 4.0, 15, 3.0),
    LinearCell("INV_4", 700, 6.0, 3, 1.5, True),
]
DRIVER_KOHM = 4.0


def random_problem(seed, places=5):
    rng = random.Random(seed)
    nodes = rng.randint(places + 1, places + 4)
    parent = [-1] + [rng.randint(max(0, node - 3), node - 1) for node in range(1, nodes)]
    values = blank_values(nodes)
    values[1:, EDGE_UM] = [rng.uniform(0, 300) for _ in range(nodes - 1)]
    values[:, EDGE_KOHM], values[:, EDGE_FF] = values[:, EDGE_UM] * 0.003, values[:, EDGE_UM] * 0.1
    sinks = [node for node in range(1, nodes) if node not in parent or rng.random() < 0.15]
    values[sinks, LOAD_FF], values[sinks, LOAD_FANOUT] = [rng.uniform(1, 30) for _ in sinks], 1
    driver, gates = g.linear_gate(1e3 * DRIVER_KOHM, 0.0), np.full(nodes, NO_GATE, np.int32)
    tree = RcTree(np.array(parent, np.int32), values, np.array(sinks, np.int32), driver, 0.0, gates)
    cells = CellSet([cell.name for cell in CELLS], np.array([gate_of(cell) for cell in CELLS]), len(CELLS))
    stub_um = np.array([[rng.choice([0, 0, 5, 20, np.inf]) for _ in CELLS] for _ in range(places)], float)
    spots = np.array(sorted(rng.sample(range(1, nodes), places)), np.int32)
    return Problem(tree, cells, spots, stub_um, StubModel(0.003, 0.1, 0.01, 0.05))


def reference_delays(problem, choice):
    """Each sink's Elmore delay by its definition, or None if some sink would see its signal inverted."""
    tree, model = problem.tree, problem.stubs
    children = {node: [c for c, up in enumerate(tree.parent) if up == node] for node in range(len(tree.parent))}

    def stub(node):
        length = problem.stub_um[list(problem.places).index(node), choice[node]]
        return model.via_kohm + length * model.kohm_per_um, model.via_ff + length * model.ff_per_um

    def below(node):
        return tree.values[node, LOAD_FF] + sum(seen(child) + tree.values[child, EDGE_FF] for child in children[node])

    def seen(node):
        return CELLS[choice[node]].input_capacitance_ff + stub(node)[1] if choice[node] >= 0 else below(node)

    def arrival(node):
        if node == 0:
            return DRIVER_KOHM * below(0), False
        time, inverted = arrival(tree.parent[node])
        time += tree.values[node, EDGE_KOHM] * (tree.values[node, EDGE_FF] / 2 + seen(node))
        if choice[node] >= 0:
            cell, (kohm, ff) = CELLS[choice[node]], stub(node)
            time += kohm * (ff / 2 + cell.input_capacitance_ff) + kohm * (ff / 2 + below(node))
            time += cell.intrinsic_ps + cell.resistance_ohm / 1e3 * (below(node) + ff)
            inverted ^= cell.inverting
        return time, inverted

    times, inversions = zip(*map(arrival, tree.sinks))
    return None if any(inversions) else np.array(times)


def every_solution(problem):
    """(choice, area, delays) of all legal ways to fill the places."""
    allowed = [[NO_GATE, *np.flatnonzero(np.isfinite(row))] for row in problem.stub_um]
    for cells in itertools.product(*allowed):
        choice = problem.nothing()[0]
        choice[problem.places] = cells
        if (delays := reference_delays(problem, choice)) is not None:
            yield choice, sum(CELLS[cell].area_um2 for cell in cells if cell >= 0), delays


@pytest.mark.parametrize("seed", range(25))
def test_the_frontier_is_that_of_brute_force(seed):
    problem = random_problem(seed)
    required = np.random.default_rng(seed).uniform(0, 300, len(problem.tree.sinks))
    solutions = [(area, (required - delays).min()) for _, area, delays in every_solution(problem)]
    choices, slacks = best_slack(problem, required, EXACT, by_area=True)
    areas = problem.timed(choices).area_um2
    for choice, slack in zip(choices, slacks):
        assert (required - reference_delays(problem, choice)).min() == pytest.approx(slack)
    for bound in {area for area, _ in solutions}:
        best = max(slack for area, slack in solutions if area <= bound)
        assert slacks[areas <= bound].max() == pytest.approx(best)
    assert best_slack(problem, required, EXACT)[1].max() == pytest.approx(max(slack for _, slack in solutions))


@pytest.mark.parametrize("seed", range(12))
def test_the_search_agrees_with_the_plain_one_on_trees_too_large_for_brute_force(seed):
    drawn = random_problem(seed, places=20 + 15 * seed)
    stub_um = np.where(np.isfinite(drawn.stub_um), 0.0, np.inf)
    problem = Problem(drawn.tree, drawn.cells, drawn.places, stub_um).without_inverters()
    required = np.random.default_rng(seed).uniform(0, 1000, len(problem.tree.sinks))
    buffers = [Buffer(cell.input_capacitance_ff, cell.intrinsic_ps, cell.resistance_ohm / 1e3) for cell in CELLS]
    allowed = {n: list(itertools.compress(buffers, row == 0)) for n, row in zip(problem.places, problem.stub_um)}
    plain = best_option(problem.tree, Buffer(0.0, 0.0, DRIVER_KOHM), dict(zip(problem.tree.sinks, required)), allowed)
    choice = problem.nothing()
    for node, buffer in plain.buffers:
        choice[0, node] = buffers.index(buffer)
    assert plain.buffers
    for found in (choice, best_slack(problem, required, EXACT, most=1)[0]):
        assert (required - problem.timed(found).elmore_ps[0]).min() == pytest.approx(plain.required_ps)
    assert best_slack(problem, required, QUICK)[1].max() == pytest.approx(plain.required_ps, abs=10.0)


@pytest.mark.parametrize("seed", range(25))
def test_the_exact_plan_is_the_fastest_that_slows_no_sink(seed):
    problem = random_problem(seed)
    before = reference_delays(problem, problem.nothing()[0])
    fair = [(delays.max(), area) for _, area, delays in every_solution(problem) if (delays <= before + 1e-9).all()]
    plan = plan_fastest(problem, Aim(0.0, 0.0, EXACT))
    after = reference_delays(problem, plan.choices[-1]) if len(plan.choices) else before
    assert after.max() == pytest.approx(min(fair)[0])
    assert (after <= before + 1e-6).all()
    least_um2 = min(area for delay, area in fair if delay <= min(fair)[0] + 1e-6)
    assert (plan.area_um2[-1] if len(plan.choices) else 0.0) == pytest.approx(least_um2)


@pytest.mark.parametrize("seed", range(15))
def test_the_weighted_search_finds_the_least_cost(seed):
    problem = random_problem(seed, places=4)
    weights, price = np.random.default_rng(seed).uniform(0, 1, len(problem.tree.sinks)), 8.0
    best = min(weights @ delays + price * area for _, area, delays in every_solution(problem))
    found = problem.timed(least_cost(problem, weights, price, 0.0))
    assert weights @ found.elmore_ps[0] + price * found.area_um2[0] == pytest.approx(best)


@pytest.mark.parametrize("seed", range(10))
def test_the_delay_kernel_follows_the_definition(seed):
    problem = random_problem(seed, places=4)
    choices, _, delays = zip(*every_solution(problem))
    options = problem.timed(np.array(choices))
    assert options.elmore_ps == pytest.approx(np.array(delays))
    assert (options.delay50_ps <= options.elmore_ps + 1e-9).all()


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("resistive", [False, True])
def test_no_repeaters_beat_the_bound(seed, resistive):
    problem = random_problem(seed, places=4)
    problem.tree.values[:, EDGE_KOHM] *= resistive
    bare_ps, loaded_ps = bound_of(problem.cells).least_ps(problem.tree)
    best_ps = min(np.max(delays) for _, area, delays in every_solution(problem) if area)
    assert 0 < bare_ps < loaded_ps / CAUTION <= best_ps


def line(nodes, places):
    values = blank_values(nodes)
    values[1:, [EDGE_KOHM, EDGE_FF, EDGE_UM]] = 0.01, 1.0, 10.0
    values[-1, [LOAD_FF, LOAD_FANOUT]] = 1.0
    parent, gates = np.arange(-1, nodes - 1, dtype=np.int32), np.full(nodes, NO_GATE, np.int32)
    tree = RcTree(parent, values, np.array([nodes - 1], np.int32), g.linear_gate(1000, 0.0), 0.0, gates)
    cells = CellSet([cell.name for cell in CELLS], np.array([gate_of(cell) for cell in CELLS]), len(CELLS))
    return Problem(tree, cells, np.array(places, np.int32), np.zeros((len(places), len(CELLS))))


def test_a_deep_tree_needs_no_recursion():
    problem, edges = line(50_001, []), 50_000
    expected_ps = 1.0 * (edges + 1) + 0.01 * edges * (edges / 2 + 1)
    assert e.evaluate(problem.tree, problem.cells.bank).nodes[0, -1, e.ELMORE_PS] == pytest.approx(expected_ps)


def test_a_length_limit_takes_the_least_area():
    problem = line(101, range(1, 100))
    problem.tree.max_length_um = 300.0
    plan = plan_leanest(problem)
    assert plan.area_um2.tolist() == [3.0]  # 1000 um need four stretches, and the smallest buffer has area 1
    assert problem.timed(plan.choices).violations[0] == 0


def test_no_new_repeater_breaks_its_capacitance_limit():
    problem = line(101, range(1, 100))
    problem.cells.bank[:, g.MAX_LOAD_FF] = 15.0
    plan = plan_fastest(problem, Aim(0.0, 0.0, EXACT))
    free = line(101, range(1, 100))
    unlimited = plan_fastest(free, Aim(0.0, 0.0, EXACT))
    assert problem.timed(unlimited.choices[-1:]).violations[0] > 0
    assert not problem.timed(plan.choices).violations.any()


def test_a_budget_goes_where_it_gains_most():
    frontiers = [(np.array([1.0, 4.0]), np.array([10.0, 13.0])), (np.array([2.0]), np.array([12.0]))]
    assert spend(frontiers, 0.5) == [NOTHING, NOTHING]
    assert spend(frontiers, 3.0) == [0, 0]
    assert spend(frontiers, 6.0) == [1, 0]


def test_shrinking_saves_area_and_misses_no_deadline():
    problem = line(101, range(1, 100))
    choice = problem.nothing()[0]
    choice[10:100:10] = 1
    before = problem.timed(choice[None])
    after = problem.timed(shrunk(problem, choice, 1.3 * before.elmore_ps[0])[None])
    assert after.area_um2[0] < before.area_um2[0]
    assert after.elmore_ps[0, 0] <= 1.3 * before.elmore_ps[0, 0]
    assert (shrunk(problem, choice, before.elmore_ps[0]) == choice).all()
