"""A design and an edit to it, drawn as rectangles. Only what is asked for is drawn."""

from functools import cache, cached_property

import numpy as np

from repeaterflow.drc.final import table as t
from repeaterflow.drc.final.drawing import SUPPLY_USES, IsNear, draw_macro, draw_vias, draw_wiring, rows_near
from repeaterflow.drc.final.subject import LayoutChange, NewNet, Rewiring
from repeaterflow.drc.final.table import Longs
from repeaterflow.model import design as d
from repeaterflow.model.design import PORT, Design, Ints, Pin
from repeaterflow.model.technology import Macro, PinAntenna

PIN_BITS = 24  # a pin's PART is its cell's number, and in these low bits its own; ports count as one more cell
MISSING_PIN = (1 << PIN_BITS) - 1


class Scene:
    """Added cells and new nets are numbered after the design's own."""

    def __init__(self, design: Design, edit: LayoutChange) -> None:
        self.design = design
        self.edit = edit
        self.body_layer = len(design.tech.layers)
        self.vias = draw_vias(design.tech)
        self._drawing = cache(self._master_drawing)
        self._pin_numbers = cache(lambda master: {name: i for i, name in enumerate(self.masters[master].pins)})
        self._macro_pins = cache(lambda master: list(self.masters[master].pins.values()))
        self._list_cells()
        self.rewirings = edit.rewirings + self._stranded_nets()
        self.old_nets = [net for rewiring in self.rewirings for net in rewiring.old]
        self.new_nets = [net for rewiring in self.rewirings for net in rewiring.new]
        self._special_names = list(dict.fromkeys([*design.special_names, *edit.supply_wiring]))
        self._ports_by_number = list(design.ports.values())
        self._port_numbers = {name: i for i, name in enumerate(design.ports)}
        self.net_rules = np.array([net.rule for net in design.nets] + [net.rule for net in self.new_nets], np.int64)
        self._is_supply = np.zeros(len(self.net_rules), bool)
        self._is_supply[: len(design.nets)] = [net.use in SUPPLY_USES for net in design.nets]
        self.old_pins = self._owners([(net, design.nets[net].pins) for net in self.old_nets], {})
        numbered = [(i, net.pins) for i, net in enumerate(self.new_nets, len(design.nets))]
        self.new_pins = self._owners(numbered, self._added_numbers)
        self.old_wiring = self._labelled(_owned([(net, design.wiring_of(net)) for net in self.old_nets]), t.BEFORE)
        wired = [(i, net.wiring) for i, net in enumerate(self.new_nets, len(design.nets)) if net.wiring is not None]
        self.new_rows = _owned(wired)
        self.new_wiring = self._labelled(self.new_rows, t.AFTER)
        origins = [min(rewiring.old, default=t.NO_NET) for rewiring in self.rewirings for _ in rewiring.new]
        self.new_wiring[:, t.OLD_NET] = np.array(origins, np.int64)[self.new_wiring[:, t.NET] - len(design.nets)]
        supplies = [(self._special_names.index(name), rows) for name, rows in edit.supply_wiring.items()]
        self.new_supply_rows = _owned(supplies)
        self.new_supplies = self._off_the_straps(self._supply_wiring(self.new_supply_rows, t.AFTER))
        self.ports = self._ports()

    def net_name(self, net: int) -> str:
        if net < t.NO_NET:
            return self._special_names[t.NO_NET - 1 - net]
        old = self.design.nets
        return old[net].name if net < len(old) else self.new_nets[net - len(old)].name

    def cell_name(self, cell: int) -> str:
        old = self.design.instances.names
        return old[cell] if cell < len(old) else self.edit.added_cells[cell - len(old)].name

    def names_of(self, rects: Longs) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The nets and the cells that the rectangles belong to."""
        nets = {self.net_name(net) for net in rects[:, t.NET].tolist() if net != t.NO_NET}
        cells = {self.cell_name(cell) for cell in rects[:, t.CELL].tolist() if cell >= 0}
        return tuple(sorted(nets)), tuple(sorted(cells))

    def changed_cells(self) -> Longs:
        return self.cells(np.flatnonzero(self._views != t.KEPT))

    def pin_of(self, part: int) -> Pin:
        cell, number = divmod(part, 1 << PIN_BITS)
        if cell == len(self._views):
            return PORT, self._ports_by_number[number].name
        return self.cell_name(cell), self._macro_pins(self._master.item(cell))[number].name

    def behind_pin(self, part: int) -> PinAntenna:
        cell, number = divmod(part, 1 << PIN_BITS)
        if number == MISSING_PIN:
            return PinAntenna()
        if cell == len(self._views):
            return self._ports_by_number[number].antenna
        behind: PinAntenna = self._macro_pins(self._master.item(cell))[number].antenna
        return behind

    def old_nets_of(self, new_net: int) -> list[int]:
        """Those whose wire it may have taken over."""
        return self._rewiring_of[new_net - len(self.design.nets)].old

    def is_left_unrouted(self, net: int) -> bool:
        first = len(self.design.nets)
        return net >= first and self.new_nets[net - first].wiring is None

    def metal_after(self, net: int) -> Longs:
        """A new net's wiring and pins."""
        return self._after.of(net)

    def metal_before(self, net: int) -> Longs:
        """An old net's wiring and pins, all with that NET."""
        metal = self._before.of(net).copy()
        metal[:, t.NET] = net
        return metal

    @cached_property
    def _rewiring_of(self) -> list[Rewiring]:
        return [rewiring for rewiring in self.rewirings for _ in rewiring.new]

    @cached_property
    def _after(self) -> "_ByNet":
        return _ByNet(t.joined([self.new_wiring, self.pins[self.pins[:, t.VIEWS] & t.AFTER > 0]]), t.NET)

    @cached_property
    def _before(self) -> "_ByNet":
        return _ByNet(t.joined([self.old_wiring, self.pins[self.pins[:, t.VIEWS] & t.BEFORE > 0]]), t.OLD_NET)

    @cached_property
    def straps(self) -> Longs:
        """The wires of the design's special nets."""
        wiring = self.design.special_wiring
        return self._supply_wiring(wiring[wiring[:, d.KIND] == d.WIRE], t.KEPT)

    @cached_property
    def pins(self) -> Longs:
        """Of the old and the new nets."""
        cells = np.unique(np.concatenate([self.old_pins[0], self.new_pins[0]]) >> PIN_BITS)
        table = t.joined([self.cells(cells[cells < len(self._views)], only_pins=True), self.ports])
        return table[(table[:, t.NET] >= 0) | (table[:, t.OLD_NET] >= 0)]

    def near(self, is_near: IsNear) -> Longs:
        """All that may be near, in any view."""
        design, stays = self.design, np.ones(len(self.net_rules), bool)
        stays[self.old_nets] = False
        rows = rows_near(self.vias, design.wiring, is_near)
        low_x, low_y = self._x - self._overhang[self._master], self._y - self._overhang[self._master]
        width, height = (size + 2 * self._overhang[self._master] for size in self._sizes())
        return t.joined(
            [
                self._labelled(rows[stays[rows[:, d.NET]]], t.KEPT),
                self._supply_wiring(rows_near(self.vias, design.special_wiring, is_near), t.KEPT),
                self._fills(rows_near(self.vias, design.fills, is_near)),
                self.cells(np.flatnonzero(is_near(low_x, low_y, low_x + width, low_y + height))),
                *(self.old_wiring, self.new_wiring, self.new_supplies, self.ports, self._blockages()),
            ]
        )

    def cells(self, numbers: Longs, *, only_pins: bool = False) -> Longs:
        numbers = numbers[self._orient[numbers] >= 0]
        keys, choice = np.unique(self._master[numbers] * 8 + self._orient[numbers], return_inverse=True)
        patterns = [self._drawing(key // 8, key % 8) for key in keys.tolist()]
        if only_pins:
            patterns = [pattern[pattern[:, t.KIND] == t.SIGNAL_PIN] for pattern in patterns]
        table, source = t.stamped(patterns, choice, self._x[numbers], self._y[numbers])
        table[:, t.CELL] = cell = numbers[source]
        table[:, t.VIEWS] |= self._views[cell]
        pins = np.flatnonzero(table[:, t.KIND] == t.SIGNAL_PIN)
        table[pins, t.PART] += cell[pins] << PIN_BITS
        self._name_owners(table, pins)
        return table

    def _list_cells(self) -> None:
        old, added = self.design.instances, self.edit.added_cells
        names = sorted({cell.master for cell in added})
        self.masters = old.masters + [self.design.tech.macros[name] for name in names]
        number = {name: i for i, name in enumerate(names, len(old.masters))}
        new = np.array([(number[c.master], c.x, c.y, c.orient) for c in added], np.int64).reshape(-1, 4)
        self._master, self._x, self._y, self._orient = (
            np.concatenate([column, new[:, i]]) for i, column in enumerate((old.master, old.x, old.y, old.orient))
        )
        self._views = np.repeat([t.KEPT, t.AFTER], [len(old.names), len(added)])
        self._views[self.edit.removed_cells] = t.BEFORE
        self._added_numbers = {cell.name: i for i, cell in enumerate(added, len(old.names))}
        self._overhang = np.array([_overhang(self._drawing(i, d.N), m) for i, m in enumerate(self.masters)], np.int64)

    def _sizes(self) -> tuple[Longs, Longs]:
        width, height = np.array([(m.width, m.height) for m in self.masters], np.int64).reshape(-1, 2)[self._master].T
        swapped = t.SWAPS[self._orient]
        return np.where(swapped, height, width), np.where(swapped, width, height)

    def _stranded_nets(self) -> list[Rewiring]:
        """The nets on removed cells that the edit does not mention: their wire must still reach all their pins."""
        design, cells = self.design, self.design.instances
        has_signals = np.array([not macro.is_physical_only for macro in cells.masters], bool)
        gone = {cells.names[i] for i in self.edit.removed_cells if has_signals[cells.master[i]]}
        mentioned = {net for rewiring in self.edit.rewirings for net in rewiring.old}
        return [
            Rewiring([i], [NewNet(net.name, net.pins, design.wiring_of(i), net.rule)])
            for i, net in enumerate(design.nets if gone else ())
            if i not in mentioned and net.use not in SUPPLY_USES and any(pin[0] in gone for pin in net.pins)
        ]

    def _owners(self, nets: list[tuple[int, list[Pin]]], added: dict[str, int]) -> tuple[Longs, Longs]:
        """The pins as PART numbers, rising, and the net of each. A pin that does not exist gets a number too."""
        index = self.design.instances.index
        pairs = []
        for net, pins in nets:
            for name, pin in pins:
                cell = added.get(name, index.get(name))
                if cell is None:
                    cell = len(self._views)
                    number = self._port_numbers.get(pin, MISSING_PIN) if name == PORT else MISSING_PIN
                else:
                    number = self._pin_numbers(self._master.item(cell)).get(pin, MISSING_PIN)
                pairs.append((cell << PIN_BITS | number, net))
        parts, owners = np.array(sorted(pairs), np.int64).reshape(-1, 2).T
        return parts, owners

    def _name_owners(self, table: Longs, pins: Longs) -> None:
        wanted = table[pins, t.PART]
        for column, (parts, owners) in ((t.OLD_NET, self.old_pins), (t.NET, self.new_pins)):
            if len(parts):
                at = np.searchsorted(parts, wanted).clip(max=len(parts) - 1)
                table[pins, column] = np.where(parts[at] == wanted, owners[at], t.NO_NET)

    def _master_drawing(self, master: int, orient: int) -> Longs:
        macro = self.masters[master]
        if orient == d.N:
            return draw_macro(self.design.tech, macro)
        return t.turned(self._drawing(master, d.N), orient, macro.width, macro.height)

    def _labelled(self, rows: Ints, views: int) -> Longs:
        table, source = draw_wiring(self.vias, rows, views)
        table[:, t.NET] = table[:, t.OLD_NET] = net = rows[source, d.NET]
        table[self._is_supply[net], t.KIND : t.OLD_NET + 1] = t.SUPPLY_WIRE, views, t.NO_NET, t.NO_NET
        if rules := self.design.tech.rules:
            spacings = [[rule.spacing.get(layer, 0) for layer in range(self.body_layer)] for rule in rules]
            taper = rows[source, d.STYLE] >> d.RULE_SHIFT
            rule = np.where(taper, taper - 2, self.net_rules[net])
            table[:, t.CLEARANCE] = np.array([*spacings, [0] * self.body_layer])[rule, table[:, t.LAYER]]
        return table

    def _supply_wiring(self, rows: Ints, views: int) -> Longs:
        table, source = draw_wiring(self.vias, rows, views)
        net, uses = rows[source, d.NET], self.design.special_uses
        table[:, t.NET] = table[:, t.OLD_NET] = t.NO_NET - 1 - net
        kinds = [t.WIRE if uses.get(name) in ("CLOCK", "ANALOG") else t.SUPPLY_WIRE for name in self._special_names]
        table[:, t.KIND] = np.array(kinds, np.int64)[net]
        for special, spacings in self.design.special_spacing.items():
            for layer, spacing in spacings.items():
                table[(net == special) & (table[:, t.LAYER] == layer), t.CLEARANCE] = spacing
        return table

    def _off_the_straps(self, new: Longs) -> Longs:
        """Without the via pads that lie wholly within a wire of their own supply: those are no new metal."""
        if not len(new):
            return new
        straps = self.straps

        def is_covered(rect: Longs) -> bool:
            alike = straps[(straps[:, t.LAYER] == rect[t.LAYER]) & (straps[:, t.NET] == rect[t.NET])]
            return bool(((alike[:, :2] <= rect[:2]) & (alike[:, 2:4] >= rect[2:4])).all(axis=1).any())

        return new[[not is_covered(rect) for rect in new]]

    def _fills(self, rows: Ints) -> Longs:
        table, _ = draw_wiring(self.vias, rows, t.KEPT)
        table[:, t.CLEARANCE] = np.array([layer.fill_spacing for layer in self.design.tech.layers])[table[:, t.LAYER]]
        return table

    def _ports(self) -> Longs:
        ports, specials = self.design.ports.values(), set(self._special_names)
        table = t.table_of([shape for port in ports for shape in port.shapes], t.SIGNAL_PIN)
        number = np.repeat(np.arange(len(ports)), [len(port.shapes) for port in ports])
        table[:, t.PART] = len(self._views) << PIN_BITS | number
        table[:, t.CLEARANCE] = [port.spacings.get(shape, 0) for port in ports for shape in port.shapes]
        is_supply = np.array([port.use in SUPPLY_USES or port.net in specials for port in ports], bool)
        table[is_supply[number], t.KIND] = t.SUPPLY_WIRE
        self._name_owners(table, np.arange(len(table)))
        return table

    def _blockages(self) -> Longs:
        design = self.design
        routing = t.table_of([shape for shape, _ in design.routing_blockages], t.BLOCKAGE)
        routing[:, t.CLEARANCE] = [spacing for _, spacing in design.routing_blockages]
        placement = t.table_of([(self.body_layer, *rect) for rect in design.placement_blockages], t.BLOCKAGE)
        return t.joined([routing, placement])


class _ByNet:
    """A table sorted by the column that names the net. The rectangles of a PART still follow one another."""

    def __init__(self, table: Longs, column: int) -> None:
        self._table = table[np.argsort(table[:, column], kind="stable")]
        self._nets = self._table[:, column].copy()

    def of(self, net: int) -> Longs:
        start, end = np.searchsorted(self._nets, [net, net + 1])
        return self._table[start:end]


def _owned(nets: list[tuple[int, Ints]]) -> Ints:
    """All the nets' rows, each with its net's number."""
    rows = np.concatenate([np.empty((0, d.WIRING_COLUMNS), np.int32), *(rows for _, rows in nets)])
    rows[:, d.NET] = np.repeat([net for net, _ in nets], [len(wiring) for _, wiring in nets])
    return rows


def _overhang(drawing: Longs, macro: Macro) -> int:
    """How far a cell's shapes stick out of its box."""
    return int(((drawing[:, :4] - (0, 0, macro.width, macro.height)) * (-1, -1, 1, 1)).max(initial=0))
