"""What lasts through all rounds, and what holds for one."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field

from repeaterflow.editing.layout import Layout
from repeaterflow.goals.optimiser.analysis import Analysis
from repeaterflow.goals.optimiser.loading import Loading
from repeaterflow.goals.optimiser.masters import Masters
from repeaterflow.goals.optimiser.objective import Objective
from repeaterflow.goals.optimiser.timing_graph import TimingGraph
from repeaterflow.goals.optimiser.trees import TreeKey, Trees
from repeaterflow.goals.optimiser.untimed import Untimed
from repeaterflow.goals.repair import Repair


@dataclass
class Workspace:
    repair: Repair
    objective: Objective
    masters: Masters
    graph: TimingGraph
    trees: Trees
    untimed: Untimed
    is_open: list[bool]  # by net: whether it may be edited
    failed: set[Hashable] = field(default_factory=set)  # the identities of steps that could not be built
    reasons: dict[int, str] = field(default_factory=dict)  # by root: why its last step failed
    considered: set[int] = field(default_factory=set)  # the roots for which moves were looked for
    without_sites: set[int] = field(default_factory=set)  # those of them that have no site near their wire
    over_limits: set[int] = field(default_factory=set)  # those of them that broke a limit
    over_limits_at_start: set[TreeKey] = field(default_factory=set)
    with_new_fanout_violation: set[TreeKey] = field(default_factory=set)  # it is repaired under any goal
    limit_repairs: Counter[TreeKey] = field(default_factory=Counter)  # how often a move was built for a tree's limits
    # By target in which no move paid: the version of its signal, and the benefit that was in prospect.
    unprofitable: dict[Hashable, tuple[tuple[bytes, ...], float]] = field(default_factory=dict)

    @property
    def layout(self) -> Layout:
        return self.repair.journal.layout


@dataclass
class Round:
    workspace: Workspace
    analysis: Analysis
    loading: Loading
    over_limits: set[TreeKey]
    repairs_only: bool = False  # nothing is begun for setup
    recovers_area: bool = False  # the signals that were edited are looked at again, whatever their slack
