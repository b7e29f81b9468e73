"""Another size for the gate or register that drives a tree."""

from collections.abc import Iterator
from dataclasses import replace

from repeaterflow.goals.optimiser.tree_model import TreeModel, TreeMove


def resize_driver(model: TreeModel, start: TreeMove) -> Iterator[TreeMove]:
    for size in range(len(model.choices.driver_sizes)):
        if size != start.driver:
            yield replace(start, driver=size)
