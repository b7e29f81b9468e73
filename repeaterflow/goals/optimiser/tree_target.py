"""A buffer tree as a target: its moves come from the files in `moves/`, one step at a time from the move so far."""

from collections.abc import Iterator

import numpy as np

from repeaterflow.goals.optimiser.candidates import Estimates, Step
from repeaterflow.goals.optimiser.cost import Prices
from repeaterflow.goals.optimiser.limits import AFTER_OTHER_EDITS, broken_limit
from repeaterflow.goals.optimiser.moves.insert_delay import insert_delay
from repeaterflow.goals.optimiser.moves.insert_repeaters import insert_repeaters
from repeaterflow.goals.optimiser.moves.remove_buffer import remove_buffer
from repeaterflow.goals.optimiser.moves.resize_buffer import resize_buffer
from repeaterflow.goals.optimiser.moves.resize_driver import resize_driver
from repeaterflow.goals.optimiser.tree_choices import choices_of
from repeaterflow.goals.optimiser.tree_model import TreeModel, TreeMove
from repeaterflow.goals.optimiser.tree_steps import steps_of
from repeaterflow.goals.optimiser.trees import BufferTree
from repeaterflow.goals.optimiser.workspace import Round
from repeaterflow.model.design import Floats

MOST_SMALL_MOVES = 96  # estimated in one turn; a large tree shows another share of them in the next
DRIVER = -1  # stands for the driver among the nodes that a move changes


class TreeTarget:
    def __init__(self, this_round: Round, tree: BufferTree) -> None:
        self._round = this_round
        choices = choices_of(this_round.workspace, tree, is_over_limits=tree.key in this_round.over_limits)
        self.model = TreeModel(this_round, tree, choices)
        self.root = tree.key.root
        self.slots = self.model.slots

    def no_move(self) -> tuple[TreeMove, Estimates]:
        change_ps = np.zeros((1, len(self._round.analysis.checks), len(self.slots)))
        return TreeMove(), Estimates(change_ps, np.zeros(1), np.zeros(1), np.zeros(1))

    def propose(self, start: TreeMove, weights: Floats, prices: Prices, turn: int) -> tuple[list[TreeMove], Estimates]:
        model = self.model
        sink_weights = model.sink_weights(weights)
        on_buffers = [*resize_buffer(model, start), *remove_buffer(model, start)]
        stride = 1 + len(on_buffers) // MOST_SMALL_MOVES
        small = [*resize_driver(model, start), *on_buffers[turn % stride :: stride]]
        small += insert_delay(model, start, sink_weights, prices)
        moves = list(dict.fromkeys([start, *small, *insert_repeaters(model, start, sink_weights, prices, turn)]))
        estimates = model.estimate(moves)
        costs_ps = estimates.costs_ps(weights, prices)
        better = [number for number in np.argsort(costs_ps, kind="stable").tolist() if costs_ps[number] < costs_ps[0]]
        moves = [moves[number] for number in better]
        estimates = estimates.taken(better)
        is_small = set(small)
        together = self._combined(start, [move for move in moves if move in is_small])
        combined = [move for move in together if move not in moves]
        if combined:
            return moves + combined, estimates.joined(model.estimate(combined))
        return moves, estimates

    def steps(self, move: TreeMove) -> list[Step]:
        if self.model.is_over_limits:
            self._round.workspace.limit_repairs[self.model.tree.key] += 1
        return steps_of(self._round.workspace, self.model, move)

    def cleared_limit(self, move: TreeMove) -> str:
        words = broken_limit(self.model.tree, self._round.analysis.scenarios) if self.model.is_over_limits else ""
        if words and self.model.tree.key not in self._round.workspace.over_limits_at_start:
            return words + AFTER_OTHER_EDITS
        return words

    def only_recovers_area(self, move: TreeMove) -> bool:
        """Whether it changes no cell that this run has not changed before."""
        workspace = self._round.workspace
        tree = self.model.tree
        names = [tree.buffers.get(node, "") for node, _ in move.gates]
        if move.driver:
            names.append(tree.key.driver[0])
        return workspace.objective.shrinks_old_cells or all(map(workspace.layout.placement, names))

    def untimed_change(self, move: TreeMove) -> bool:
        return self.model.untimed_change(move)

    def is_safe_without_growth(self, move: TreeMove) -> bool:
        """Whether its removals and smaller cells alone break no limit, and cost no more slack than the whole move."""
        model = self.model
        area_um2 = model.cells.area_um2
        gates = frozenset((node, gate) for node, gate in move.gates if area_um2[gate] <= area_um2[model.gates[node]])
        sizes = model.choices.driver_sizes
        grows = move.driver and model.masters.area_um2(sizes[move.driver]) > model.masters.area_um2(sizes[0])
        estimates = model.estimate([move, TreeMove(0 if grows else move.driver, gates)])
        whole_ps, rest_ps = estimates.change_ps
        return bool(estimates.violations[1] <= 0 and (rest_ps <= np.maximum(whole_ps, 0.0) + 1.0).all())

    def _combined(self, start: TreeMove, ranked: list[TreeMove]) -> Iterator[TreeMove]:
        """The best 2, 4, 8 and so on of the moves together, and then all. Of two on one cell, the better counts."""
        together = start
        changed: set[int] = set()
        count = 0
        for move in ranked:
            nodes = {node for node, _ in move.gates ^ start.gates}
            if move.driver != start.driver:
                nodes.add(DRIVER)
            if nodes & changed:
                continue
            changed |= nodes
            count += 1
            gates = {node: gate for node, gate in together.gates if node not in nodes}
            gates |= {node: gate for node, gate in move.gates if node in nodes}
            together = TreeMove(move.driver if DRIVER in nodes else together.driver, frozenset(gates.items()))
            if count > 1 and count.bit_count() == 1:
                yield together
        if count.bit_count() > 1:
            yield together
