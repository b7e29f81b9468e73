"""A signal as an RC tree, from its driving gate through its buffers to its sinks, as the layout has it now."""

from dataclasses import dataclass, field
from typing import NamedTuple
from zlib import crc32

from repeaterflow.buffering.stub_model import best_spacing_um, stub_model
from repeaterflow.editing.layout import Layout
from repeaterflow.goals.optimiser.delay_model import DelayModel
from repeaterflow.goals.optimiser.masters import Masters
from repeaterflow.goals.selection import check_size
from repeaterflow.model.design import PORT, Pin
from repeaterflow.model.rc_tree import RcTree
from repeaterflow.model.route import Route, UnusableNet
from repeaterflow.model.settings import Settings
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.logic import drivers_of
from repeaterflow.nets.stages import Stage, signal_of, stage_of_parasitics
from repeaterflow.placement.rows import Flags
from repeaterflow.workers import mapped

PLACES_PER_NET = 12
PLACES_PER_SPACING = 6  # the best spacing of repeaters
LEAST_PITCH_ROWS = 2


class TreeKey(NamedTuple):
    root: int
    driver: Pin  # a tristate net has several, and a tree for each


class Place(NamedTuple):
    """A spot on a wire, told so that it can be found again after other edits to that net."""

    net: int
    x: int
    y: int
    drives: int  # a checksum of the design's cells and ports below it


@dataclass
class BufferTree:
    key: TreeKey
    by_model: list[RcTree]  # the same nodes, with the pins of each Liberty corner
    sinks: list[Pin]
    buffers: dict[int, str]  # by node: the instance there
    first_nodes: list[int] = field(default_factory=list)  # of each of the design's nets in it, where it has places
    places: dict[int, Place] = field(default_factory=dict)  # by node: where a new cell may go
    new_buffers: dict[int, Place] = field(default_factory=dict)  # where those of this run are, if it has places
    zones: Flags | None = None  # in which new cells may stand


class _Known(NamedTuple):
    version: tuple[bytes, ...]
    has_places: bool
    tree: BufferTree | None


class Trees:
    """Builds trees on demand, and keeps each until an edit changes it. Tracing routes for places is slow."""

    def __init__(self, layout: Layout, signals: Circuit, masters: Masters, settings: Settings) -> None:
        tech = layout.design.tech
        self.layout = layout
        self.signals = signals
        self.masters = masters
        self.settings = settings
        self.stubs = stub_model(tech, layout.circuit.layer_rc, layout.sites.row_height / tech.dbu_per_um / 2)
        self.obstacles: dict[int, str] = {}  # by root: why a signal has no tree
        self._spacing_um = min(best_spacing_um(layout.circuit.cells, self.stubs), settings.max_length or float("inf"))
        self._models: list[DelayModel] = []
        self._known: dict[TreeKey, _Known] = {}

    def keys(self, root: int) -> list[TreeKey]:
        return [TreeKey(root, self.layout.output_now(driver)) for driver in drivers_of(self.layout.circuit, root)]

    def version(self, root: int) -> tuple[bytes, ...]:
        return tuple(map(self.layout.ledger.version, self._families(root)))

    def edited_roots(self) -> set[int]:
        """Of the signals on which a wire or a cell has changed."""
        ledger = self.layout.ledger
        return {self.signals.root_of(net) for net in (*ledger.history, *ledger.keepers) if isinstance(net, int)}

    def get(self, needs_places: dict[TreeKey, bool], models: list[DelayModel]) -> dict[TreeKey, BufferTree]:
        """The trees of these keys, but for those that cannot be used."""
        if models != self._models:
            self._models = list(models)
            self._known = {}

        def is_stale(key: TreeKey) -> bool:
            known = self._known.get(key)
            return not known or known.version != self.version(key.root) or (needs_places[key] and not known.has_places)

        def built(key: TreeKey) -> BufferTree | str:
            try:
                return self._build(key, with_places=needs_places[key])
            except UnusableNet as obstacle:
                return str(obstacle)

        stale = list(filter(is_stale, needs_places))
        for key, answer in zip(stale, mapped(built, stale, self.settings.jobs, batch=32)):
            tree = answer if isinstance(answer, BufferTree) else None
            if isinstance(answer, str):
                self.obstacles[key.root] = answer
            self._known[key] = _Known(self.version(key.root), needs_places[key], tree)
        return {key: usable for key in needs_places if (usable := self._known[key].tree)}

    def as_built(self, key: TreeKey) -> BufferTree:
        """Without places, and not kept. Raises UnusableNet."""
        return self._build(key._replace(driver=self.layout.output_now(key.driver)), with_places=False)

    def routed_places(self, net: int) -> tuple[Route, dict[int, Place], dict[int, Place]]:
        """A net's route, its places, and its new buffers, both by node. Raises UnusableNet."""
        layout = self.layout
        pitch_um = min(layout.circuit.net_length_um[net] / PLACES_PER_NET, self._spacing_um / PLACES_PER_SPACING)
        pitch = max(int(pitch_um * layout.design.tech.dbu_per_um), LEAST_PITCH_ROWS * layout.sites.row_height, 1)
        route, nodes = layout.route(net, pitch)
        drives = [0] * len(route.parent)
        for pin, node in route.pins.items():
            if pin[0] == PORT or pin[0] in layout.design.instances.index:
                drives[node] = crc32((pin[0] or pin[1]).encode(errors="replace"))
        for node in range(len(drives) - 1, 0, -1):
            drives[route.parent[node]] += drives[node]

        def places_at(some: list[int]) -> dict[int, Place]:
            return {node: Place(net, route.x[node], route.y[node], drives[node]) for node in some}

        above_drivers = _above(route, drivers_of(layout.circuit, net))
        outputs = [route.pins[repeater.name, repeater.output_pin] for repeater in layout.repeaters(net)]
        return route, places_at([node for node in nodes if node not in above_drivers]), places_at(outputs)

    def _families(self, root: int) -> list[int]:
        return list(dict.fromkeys(map(self.layout.family, self.signals.stages(root))))

    def _build(self, key: TreeKey, *, with_places: bool) -> BufferTree:
        layout = self.layout
        nets = self._families(key.root)
        check_size(sum(len(layout.pins(net)) for net in nets))
        # A route starts at the first driver, so only that one's tree can have places.
        with_places = with_places and key.driver == layout.output_now(layout.circuit.driver(key.root))
        tree = BufferTree(key, [], [], {})
        stages: list[Stage] = []
        for net in nets:
            start = sum(len(stage.parent) for stage in stages)
            tree.first_nodes.append(start)
            if with_places and not (layout.netlist and layout.netlist.obstacle(layout.design.nets[net])):
                route, places, new_buffers = self.routed_places(net)
                tree.places |= {start + node: place for node, place in places.items()}
                tree.new_buffers |= {start + node: place for node, place in new_buffers.items()}
                stages.append(layout.circuit.route_stage(route))
            else:
                stages += _stages(layout, net, key.driver if net == nets[0] else layout.circuit.driver(net))
        names = [repeater.name for net in nets for repeater in layout.repeaters(net)]
        names += [layout.circuit.driver(net)[0] for net in nets[1:]]
        gates = {name: self.masters.gate_of[layout.macro(name).name] for name in names}
        for model in self._models:
            signal = signal_of(stages, key.driver, gates, model.pins)
            if with_places and self.settings.max_length:
                signal.tree.max_length_um = self.settings.max_length
            tree.by_model.append(signal.tree)
            tree.sinks = signal.sinks
            tree.buffers = signal.repeaters
        if tree.places:
            old_pins = [pin for net in self.signals.stages(key.root) for pin in layout.design.nets[net].pins]
            tree.zones = layout.domains.zones_for(layout.circuit.driver(key.root), old_pins)[0]
        return tree


def _above(route: Route, pins: list[Pin]) -> set[int]:
    """The nodes on the ways to the pins. A buffer there would cut a tristate driver off from its bus."""
    found = set()
    for pin in pins:
        node = route.pins.get(pin, 0)
        while node > 0 and node not in found:
            found.add(node)
            node = route.parent[node]
    return found


def _stages(layout: Layout, net: int, driver: Pin) -> list[Stage]:
    """The quickest way to them: from the parasitics, where there are any."""
    circuit = layout.circuit
    edited = layout.net(net)
    if circuit.spef is None:
        return [circuit.route_stage(edited.route) if edited else circuit.stage(net)]
    if edited is None:
        parasitics = circuit.parasitics(net)
        return [stage_of_parasitics(parasitics, driver)] if parasitics else []
    pieces = edited.change.pieces
    drivers = [driver, *(piece.pins[0] for piece in pieces[1:])]
    return [stage_of_parasitics(piece.parasitics, pin) for piece, pin in zip(pieces, drivers) if piece.parasitics]
