"""Which driver or repeater drives each part of a net in the graph form."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import networkx as nx


@dataclass
class Stages:
    """Nodes come in the order of a walk from the driver. A part that no driver reaches starts at any of its nodes."""

    parent: dict[Hashable, Hashable | None]
    source: dict[Hashable, Hashable]  # the root or repeater whose signal leaves the node; a repeater's is itself

    def input_source(self, node: Hashable) -> Hashable | None:
        """Whose signal arrives at `node`; None at a root."""
        parent = self.parent[node]
        return None if parent is None else self.source[parent]


def stages_of(net: nx.Graph) -> Stages:
    stages = Stages({}, {})
    rank = {"driver": 0, "repeater": 2}
    for root in sorted(net, key=lambda node: rank.get(net.nodes[node].get("role", ""), 1)):
        if root in stages.parent:
            continue
        stages.parent[root], stages.source[root] = None, root
        reached = [root]
        for node in reached:
            for child in net[node]:
                if child not in stages.parent:
                    stages.parent[child] = node
                    stages.source[child] = child if is_repeater(net, child) else stages.source[node]
                    reached.append(child)
    return stages


def is_repeater(net: nx.Graph, node: Hashable) -> bool:
    return net.nodes[node].get("role") == "repeater"
