"""Random changes to a design's netlist and parasitics. A timer needs no layout, so they have none."""

import random
from dataclasses import replace

from repeaterflow.model.change import Changes, NetChange, NewCell, Piece, Reconnection, RenamedOutput
from repeaterflow.model.design import PORT
from repeaterflow.model.parasitics import Parasitics


class RandomChanges:
    """Each edit is on nets and cells that no other has."""

    def __init__(self, loaded, seed):
        self.design, self.library, self.random = loaded.def_file.design, loaded.library, random.Random(seed)
        self.buffers = [cell for cell in self.library.repeaters() if not cell.repeater[2] and not cell.special]
        self.buffers = [cell for cell in self.buffers if cell.name in self.design.tech.macros]
        self.inverters = [cell for cell in self.library.repeaters() if cell.repeater[2] and not cell.special]
        self.inverters = [cell for cell in self.inverters if cell.name in self.design.tech.macros]
        self.nets = {
            index: sorted(net.pins, key=lambda pin: not self.drives(pin))
            for index, net in enumerate(self.design.nets)
            if net.name in loaded.spef.names and len(net.pins) > 1 and sum(map(self.drives, net.pins)) == 1
        }
        self.net_of = {pin: index for index, pins in self.nets.items() for pin in pins}
        self.edits = {}  # by what each one uses

    def drives(self, pin):
        if pin[0] == PORT:
            return self.design.ports[pin[1]].direction == "INPUT"
        return self.design.instances.macro_of(pin[0]).pins[pin[1]].direction == "OUTPUT"

    def piece(self, name, pins):
        ohms = [(0, node, self.random.uniform(1, 300)) for node in range(1, len(pins))]
        ground_ff = [self.random.uniform(0.1, 8) for _ in pins]
        return Piece(name, pins, parasitics=Parasitics({pin: node for node, pin in enumerate(pins)}, ground_ff, ohms))

    def rewire(self, net, name, pins):
        return [net], Changes([NetChange(net, [self.piece(name, pins)], [])])

    def insert(self, net, name, pins):
        cell, cut = self.random.choice(self.buffers), self.random.randrange(1, len(pins))
        near, far = [*pins[:cut], (f"rep{net}", cell.repeater[0])], [(f"rep{net}", cell.repeater[1]), *pins[cut:]]
        at_port = [any(pin[0] == PORT for pin in part) for part in (near, far)]
        if all(at_port):
            return None
        names = (f"piece{net}", name) if at_port[1] else (name, f"piece{net}")
        pieces = list(map(self.piece, names, (near, far)))
        return [net], Changes([NetChange(net, pieces, [NewCell(f"rep{net}", cell.name, 0, 0, 0)])])

    def swap(self, net, name, pins):
        """Two inputs of a gate change their nets."""
        pin = pins[-1]
        siblings = [other for other in self.net_of if other[0] == pin[0] != PORT and not self.drives(other)]
        siblings = [other for other in siblings if self.net_of[other] != net and len(other[1]) == 1]
        if not siblings or len(pin[1]) > 1 or "D" in (pin[1], siblings[0][1]):
            return None
        traded = {pin: siblings[0], siblings[0]: pin}
        nets = [net, self.net_of[siblings[0]]]
        pieces = [self.piece(self.design.nets[n].name, [traded.get(p, p) for p in self.nets[n]]) for n in nets]
        changes = Changes([NetChange(n, [piece], []) for n, piece in zip(nets, pieces)])
        changes.reconnected = {new: Reconnection(self.net_of[old], old[1]) for old, new in traded.items()}
        return [*nets, pin[0]], changes

    def bypass(self, net, name, pins):
        """A sink goes to the net before its buffer."""
        owner = pins[0][0]
        cell = self.library.cell(self.design.instances.macro_of(owner).name) if owner != PORT else None
        if cell not in self.buffers or len(pins) < 3 or pins[-1][0] == PORT:
            return None
        if (up := self.net_of.get((owner, cell.repeater[0]))) is None:
            return None
        pieces = {net: self.piece(name, pins[:-1])}
        pieces[up] = self.piece(self.design.nets[up].name, [*self.nets[up], pins[-1]])
        changes = Changes([NetChange(each, [piece], []) for each, piece in pieces.items()])
        changes.reconnected = {pins[-1]: Reconnection(up, pins[-1][1], (owner,))}
        return [net, up, owner, pins[-1][0]], changes

    def complement(self, net, name, pins):
        """The driver becomes a cell with the same inputs and another output, and gets an inverter."""
        owner, output = pins[0]
        if owner == PORT or self.library.cell(self.design.instances.macro_of(owner).name).is_sequential:
            return None
        kept = self.design.instances.macro_of(owner).pins.keys() - {output}
        others = [
            macro
            for macro in self.design.tech.macros.values()
            if kept < macro.pins.keys() and macro.name in self.library
        ]
        others = [macro for macro in others if len(macro.pins) == len(kept) + 1 and output not in macro.pins]
        others = [macro for macro in others if sum(pin.direction == "OUTPUT" for pin in macro.pins.values()) == 1]
        if not others or any(self.design.instances.macro_of(owner).pins[pin].direction == "OUTPUT" for pin in kept):
            return None
        macro = self.random.choice(others)
        (new_output,) = macro.pins.keys() - kept
        cell = self.random.choice(self.inverters)
        near = [(owner, new_output), (f"rep{net}", cell.repeater[0])]
        pieces = [self.piece(f"piece{net}", near), self.piece(name, [(f"rep{net}", cell.repeater[1]), *pins[1:]])]
        changes = Changes([NetChange(net, pieces, [NewCell(f"rep{net}", cell.name, 0, 0, 0)])])
        changes.replaced = [NewCell(owner, macro.name, 0, 0, 0)]
        changes.complemented = {owner: RenamedOutput(output, new_output)}
        return [net, owner], changes

    def resize(self, net, name, pins):
        owner = pins[0][0]
        others = self.library.equivalent_names(self.design.instances.macro_of(owner).name) if owner != PORT else []
        others = [other for other in others if other in self.design.tech.macros]
        return ([owner], Changes(replaced=[NewCell(owner, self.random.choice(others), 0, 0, 0)])) if others else None

    def remove(self, net, name, pins):
        owner = pins[0][0]
        cell = self.library.cell(self.design.instances.macro_of(owner).name) if owner != PORT else None
        if cell not in self.buffers or (up := self.net_of.get((owner, cell.repeater[0]))) is None:
            return None
        if any(pin[0] == PORT for pin in self.nets[up]) and any(pin[0] == PORT for pin in pins):
            return None
        kept, gone = (net, up) if any(pin[0] == PORT for pin in pins) else (up, net)
        piece = self.piece(self.design.nets[kept].name, [pin for pin in self.nets[up] + pins if pin[0] != owner])
        change = NetChange(kept, [piece], [], merged=(gone,))
        return [owner, net, up], Changes([change], removed_buffers=[self.design.instances.index[owner]])

    def step(self, count):
        """Takes some edits back and makes others. Returns the arguments of `CornerTimers.time`."""
        for key in self.random.sample(list(self.edits), min(len(self.edits), count // 3)):
            del self.edits[key]
        for net in self.random.choices(list(self.nets), k=count):
            kinds = [self.rewire, self.insert, self.resize, self.remove, self.remove, self.swap, self.bypass]
            make = self.random.choice([*kinds, self.complement])
            edit = make(net, self.design.nets[net].name, self.nets[net])
            if edit and not any(used in key for key in self.edits for used in edit[0]):
                self.edits[tuple(edit[0])] = edit[1]
        fields = ("nets", "replaced", "removed_buffers")
        changes = replace(
            Changes(), **{f: [x for edit in self.edits.values() for x in getattr(edit, f)] for f in fields}
        )
        changes.reconnected = {pin: on for edit in self.edits.values() for pin, on in edit.reconnected.items()}
        changes.complemented = {name: pins for edit in self.edits.values() for name, pins in edit.complemented.items()}
        return frozenset([self.random.randbytes(8)]), lambda spef: changes


def differences(live, fresh, tolerance_ps=0.05):
    found = []
    for field in ("setup_ps", "hold_ps", "slack_ps", "hold_slack_ps", "slew_ps"):
        one, other = getattr(live, field), getattr(fresh, field)
        found += [(field, pin) for pin in one.keys() ^ other.keys()]
        found += [(field, p, one[p], other[p]) for p in one if abs(one[p] - other.get(p, one[p])) > tolerance_ps]
    for field in ("slew_violations", "capacitance_violations"):
        found += [(field, pin) for pin in set(getattr(live, field) or ()) ^ set(getattr(fresh, field) or ())]
    return found
