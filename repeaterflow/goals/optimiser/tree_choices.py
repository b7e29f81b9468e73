"""What may be done to one buffer tree: the sizes, the removals and the sites that are open to it."""

from dataclasses import dataclass

import numpy as np

from repeaterflow.buffering.search_kernel import sum_below
from repeaterflow.editing.layout import Layout
from repeaterflow.goals.optimiser.trees import BufferTree
from repeaterflow.goals.optimiser.workspace import Workspace
from repeaterflow.model.design import PORT, Floats, Ints
from repeaterflow.model.rc_tree import NO_GATE
from repeaterflow.placement.rows import Flags

PUSHED_STUB_ROWS = 2  # expected of a cell that has to make its own room
MOST_FAILED_SIZES = 3  # after which a cell is left as it is
NO_MASTER = ""  # of a buffer that is removed, and of a port


@dataclass
class TreeChoices:
    on_clock: bool
    driver_sizes: list[str]  # the first is the one that it has
    swaps: dict[int, list[int]]  # by node of a buffer: the other gates that it may become, perhaps NO_GATE
    repeater_gates: list[int]  # that may be added to gain speed
    delay_gates: list[int]  # that may be added to lose it
    nodes: Ints  # the places, and then the buffers
    row_of: Ints  # by node: its row in `nodes` and the two tables
    stub_um: Floats  # [row, gate]; infinite where the gate may not go
    is_crowded: Flags  # [row, gate]: other cells must be pushed aside
    is_untimed: Flags  # by sink
    recoverable_um2: float  # the most area whose freeing is a gain


def choices_of(workspace: Workspace, tree: BufferTree, *, is_over_limits: bool) -> TreeChoices:
    masters = workspace.masters
    on_clock = workspace.graph.is_clock(tree.key.root)
    sinks = [workspace.graph.sink_of.get(pin) for pin in tree.sinks]
    is_untimed = np.array([sink is not None and workspace.untimed.sinks[sink] for sink in sinks], bool)
    keeps_delay = np.array([sink is not None and workspace.untimed.keeps_delay[sink] for sink in sinks], bool)
    untimed_below = count_below(tree, is_untimed)
    delay_kept_below = count_below(tree, keeps_delay)
    timed_below = count_below(tree, ~is_untimed)

    def is_frozen(node: int, instance: str) -> bool:
        if instance == PORT:
            return True
        if delay_kept_below[node] and _is_old_delay_cell(workspace, instance):
            return True
        return not timed_below[node] and not is_over_limits

    swaps = {}
    for node, name in tree.buffers.items():
        may_go = not untimed_below[node] or name not in workspace.layout.design.instances.index
        swaps[node] = [] if is_frozen(node, name) else _swaps(workspace, tree, node, on_clock=on_clock, may_go=may_go)
    instance = tree.key.driver[0]
    driver_sizes = [NO_MASTER if instance == PORT else workspace.layout.macro(instance).name]
    if not is_frozen(0, instance):
        driver_sizes += _driver_sizes(workspace, instance, on_clock=on_clock)

    nodes = np.array([*tree.places, *tree.buffers], np.int32)
    row_of = np.full(len(tree.by_model[0].parent), -1, np.int32)
    row_of[nodes] = np.arange(len(nodes))
    stub_um, is_crowded = _stubs_um(workspace, tree)
    if tree.places and np.isinf(stub_um).all():
        workspace.without_sites.add(tree.key.root)
    for node, gates in swaps.items():
        stub_um[row_of[node], [gate for gate in gates if gate != NO_GATE]] = 0.0
        stub_um[row_of[node], tree.by_model[0].gates[node]] = 0.0
    return TreeChoices(
        on_clock=on_clock,
        driver_sizes=driver_sizes,
        swaps=swaps,
        repeater_gates=masters.clock_gates if on_clock else masters.signal_gates,
        delay_gates=_delay_gates(workspace, on_clock=on_clock),
        nodes=nodes,
        row_of=row_of,
        stub_um=stub_um,
        is_crowded=is_crowded,
        is_untimed=is_untimed,
        recoverable_um2=_recoverable_um2(workspace, tree),
    )


def count_below(tree: BufferTree, by_sink: Floats | Flags) -> Floats:
    """By node: the sum over the sinks that it leads to."""
    rc = tree.by_model[0]
    sums = np.zeros(len(rc.parent))
    sums[rc.sinks] = by_sink
    sum_below(rc.parent, sums)
    return sums


def _is_old_delay_cell(workspace: Workspace, instance: str) -> bool:
    layout = workspace.layout
    return instance in layout.design.instances.index and workspace.masters.is_delay_cell(layout.macro(instance).name)


def _delay_gates(workspace: Workspace, *, on_clock: bool) -> list[int]:
    if on_clock:
        return workspace.masters.skew_gates if workspace.objective.skews_clocks else []
    return workspace.masters.hold_gates


def _sizes(workspace: Workspace, instance: str, *, on_clock: bool) -> list[str]:
    sizes = workspace.masters.sizes_of(instance, on_clock=on_clock)
    untried = [size for size in sizes if (instance, size) not in workspace.failed]
    return untried if len(sizes) - len(untried) < MOST_FAILED_SIZES else []


def _driver_sizes(workspace: Workspace, instance: str, *, on_clock: bool) -> list[str]:
    sizes = _sizes(workspace, instance, on_clock=on_clock)
    if len(workspace.layout.circuit.links.driven_by[instance]) > 1:  # its other outputs must not get weaker
        area_um2 = workspace.masters.area_um2(workspace.layout.macro(instance).name)
        return [size for size in sizes if workspace.masters.area_um2(size) > area_um2]
    return sizes


def _swaps(workspace: Workspace, tree: BufferTree, node: int, *, on_clock: bool, may_go: bool) -> list[int]:
    layout = workspace.layout
    masters = workspace.masters
    name = tree.buffers[node]
    if not layout.may_change:
        # A repeater of this run can still be changed, by ripping up all those on its net and placing them anew.
        if node not in tree.new_buffers:
            return []
        gates = masters.clock_gates if on_clock else masters.signal_gates
        return [gate for gate in gates if gate != tree.by_model[0].gates[node]] + [NO_GATE]
    gates = [masters.gate_of[size] for size in _sizes(workspace, name, on_clock=on_clock) if size in masters.gate_of]
    if not may_go or (name, NO_MASTER) in workspace.failed or layout.why_kept(name):
        return gates
    if name in layout.design.instances.index and _isolates_a_port(layout, name):
        return gates
    return [*gates, NO_GATE]


def _isolates_a_port(layout: Layout, name: str) -> bool:
    """Whether a buffer stands at a port of which the SDC does not say what lies beyond it."""
    constraints = layout.circuit.pins.constraints
    pins = [(name, pin.name) for pin in layout.macro(name).pins.values() if not pin.is_supply]
    ports = [port for pin in pins for owner, port in layout.piece_with(pin)[1] if owner == PORT]
    return any(port not in constraints.drivers and port not in constraints.loads_ff for port in ports)


def _stubs_um(workspace: Workspace, tree: BufferTree) -> tuple[Floats, Flags]:
    """With rows for the buffers too, in which no gate may go as yet."""
    layout = workspace.layout
    sites = layout.sites
    tech = layout.design.tech
    shape = len(tree.places) + len(tree.buffers), len(workspace.masters.chains)
    stub_um = np.full(shape, np.inf)
    is_crowded = np.zeros(shape, bool)
    if not tree.places:
        return stub_um, is_crowded
    places = tree.places.values()
    x = np.array([place.x for place in places], np.int32)
    y = np.array([place.y for place in places], np.int32)
    distances = sites.distances(x, y, workspace.masters.widths, tree.zones)[:, workspace.masters.width_of]
    if layout.may_change and np.isinf(distances).any():
        is_crowded[: len(places)] = np.isinf(distances)
        pushed = sites.distances_to_rows(x, y, tree.zones) + PUSHED_STUB_ROWS * sites.row_height
        distances = np.where(np.isinf(distances), pushed[:, None], distances)
    distances[[(place.x, place.y) in workspace.failed for place in places]] = np.inf
    stub_um[: len(places)] = distances / tech.dbu_per_um
    return stub_um, is_crowded


def _recoverable_um2(workspace: Workspace, tree: BufferTree) -> float:
    """What this run has added to the tree's cells. A design is not edited only to make it smaller than it came."""
    if workspace.objective.shrinks_old_cells:
        return np.inf
    layout = workspace.layout
    instances = layout.design.instances
    added_um2 = 0.0
    for name in (tree.key.driver[0], *tree.buffers.values()):
        if layout.placement(name):
            added_um2 += workspace.masters.area_um2(layout.macro(name).name)
            if name in instances.index:
                added_um2 -= workspace.masters.area_um2(instances.macro_of(name).name)
    return max(added_um2, 0.0)
