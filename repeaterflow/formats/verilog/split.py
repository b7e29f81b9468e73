"""Splits one net of the netlist into the pieces that its repeaters make.

Each wire of the net is given to one piece: a port to the piece that holds it, the wire with the DEF's name to the piece
that keeps that name, a stretch inside a submodule to the piece of most of its pins, and any other to the driver's. Each
piece has one *source* in the top module, the wire that its driver is on. Whatever is then on a wire that does not carry
its own piece is moved to that source, through new ports where it lies in a submodule.

Nets that removed buffers have joined are one net to begin with. In the top module such a buffer is like an assign that
is dropped; in a submodule it becomes one.
"""

from collections import Counter

from repeaterflow.formats.verilog.bits import plain, spelled
from repeaterflow.formats.verilog.edits import Editor
from repeaterflow.formats.verilog.hierarchy import Link, Scope
from repeaterflow.formats.verilog.nets import Traced
from repeaterflow.model.change import NetChange
from repeaterflow.model.design import Net, Pin


def split_net(editor: Editor, nets: list[Net], change: NetChange, removed: set[str]) -> dict[Pin, str]:
    """Rewires the old pins of `nets`, whose `removed` buffers go. Returns the top module's wire for each new pin."""
    new = {cell.name for cell in change.new_cells}
    piece_of = {pin: index for index, piece in enumerate(change.pieces) for pin in piece.pins if pin[0] not in new}
    buffers = list(dict.fromkeys(name for net in nets for name, _ in net.pins if name in removed))
    traced = editor.netlist.tracer.trace(list(piece_of), buffers, editor.moved)
    for buffer in buffers:
        source, target = editor.netlist.tracer.buffer_ends(buffer)
        editor.at(source.scope).masters[source.instance] = None
        if source.scope:
            editor.at(source.scope).statements.append(f"assign {target.bit} = {source.bit};")
    if not new and all(scope for scope, _ in traced.wires) and change.pieces[0].name in (net.name for net in nets):
        return {}
    split = _Split(editor, nets, change, piece_of, traced)
    split.rewire()
    return {
        pin: split.sources[index] for index, piece in enumerate(change.pieces) for pin in piece.pins if pin[0] in new
    }


class _Split:
    def __init__(
        self, editor: Editor, nets: list[Net], change: NetChange, piece_of: dict[Pin, int], traced: Traced
    ) -> None:
        self.editor, self.top, self.piece_of, self.traced = editor, editor.at(()), piece_of, traced
        self.names = [piece.name for piece in change.pieces]
        self.stem = change.new_cells[0].name if change.new_cells else f"rf_join_{change.net}"
        self.driver = change.pieces[0].pins[0]
        self.driven_net = next((net.name for net in nets if self.driver in net.pins), nets[0].name)
        self.owner = {bit: 0 for scope, bit in traced.wires if not scope}
        named = {plain(bit): bit for bit in reversed(self.owner)}
        # By each old name that a piece keeps: its wire, or "" where the netlist calls that net otherwise.
        self.homes = {net.name: named.get(net.name, "") for net in nets if net.name in self.names}
        self.owner |= {bit: self.names.index(name) for name, bit in self.homes.items() if bit}
        self.owner |= {bit: piece_of[pin] for pin, bit in traced.ports.items()}

        votes: dict[int, Counter[int]] = {}
        for pin, terminal in traced.terminals.items():
            if terminal.scope:
                votes.setdefault(traced.wires[terminal.scope, terminal.bit], Counter())[piece_of[pin]] += 1
        self.stretch_owner = {stretch: count.most_common(1)[0][0] for stretch, count in votes.items()}
        self.driven_stretch = -1
        if (terminal_of_driver := traced.terminals.get(self.driver)) and terminal_of_driver.scope:
            self.driven_stretch = traced.wires[terminal_of_driver.scope, terminal_of_driver.bit]
            self.stretch_owner[self.driven_stretch] = 0
        self.sources = [self._source(piece) for piece in range(len(self.names))]
        self.carries = {source: piece for piece, source in enumerate(self.sources)}
        self._inputs: dict[tuple[Scope, int], str] = {}

    def _stretch(self, link: Link) -> int:
        return self.traced.wires[(link.instance,), link.inner]

    def _source(self, piece: int) -> str:
        name, candidates = self.names[piece], []
        if piece == 0 and self.driven_stretch >= 0:
            candidates = [link.outer for link in self.traced.links if self._stretch(link) == self.driven_stretch]
        elif piece == 0:
            candidates = [self.traced.ports.get(self.driver) or self.traced.terminals[self.driver].bit]
        if name in self.homes and name != self.driven_net and self.driver not in self.traced.ports:
            # The name is from behind a removed buffer, so the driver moves over and no assign is needed.
            candidates = [self.homes[name], *(self.traced.ports.values() if piece == 0 else ()), *candidates]
        elif name in self.homes:
            candidates.append(self.homes[name])
        source = next((bit for bit in candidates if self.owner.get(bit) == piece), "")
        if name in self.homes:
            return source or self._new_wire(self.editor.fresh_name(f"{self.stem}_net"))
        wire = self._new_wire(spelled(name))
        if source:  # the SPEF has the piece under its new name
            self.top.statements.append(f"assign {wire} = {source};")
        return source or wire

    def _new_wire(self, name: str) -> str:
        self.top.wires.append(name)
        return name

    def rewire(self) -> None:
        assignments, traced = self.editor.hierarchy.top.assignments, self.traced
        assigned = [(at, assignments[at[0]].left[at[1]], assignments[at[0]].right[at[1]]) for at in traced.assigned]
        self.carries |= {left: self.owner[left] for _, left, _ in assigned}
        live = self._rewire_links()
        for (index, position), left, right in assigned:
            if left in self.sources:
                self.top.reassigned.setdefault(index, {})[position] = None
            elif self.carries.get(right) != self.owner[left]:
                self.top.reassigned.setdefault(index, {})[position] = self.sources[self.owner[left]]
        named = dict.fromkeys([*traced.ports.values(), *filter(None, self.homes.values())])
        for bit in named:
            if bit not in self.carries:
                self.top.statements.append(f"assign {bit} = {self.sources[self.owner[bit]]};")
        if traced.bridges:
            self.top.unused += [bit for bit in self.owner if bit not in self.carries and bit not in named]
        for pin, (scope, _, connection, position, bit) in traced.terminals.items():
            piece = self.piece_of[pin]
            if piece != (live.get(traced.wires[scope, bit]) if scope else self.carries.get(bit)):
                self.editor.at(scope).rewired.setdefault(connection, {})[position] = self._wire_in(scope, piece)

    def _rewire_links(self) -> dict[int, int]:
        """Connects the stretches inside submodules. Returns the piece that each of them carries."""
        links = [(link, self._stretch(link)) for link in self.traced.links]
        inward = [(link, at) for link, at in links if at != self.driven_stretch and link.direction != "output"]
        live = {stretch: self.stretch_owner.get(stretch, 0) for _, stretch in inward}
        exported = self.driven_stretch < 0 or any(
            stretch == self.driven_stretch and link.outer == self.sources[0] for link, stretch in links
        )
        live[self.driven_stretch] = 0
        for link, stretch in links:
            is_driver = stretch == self.driven_stretch
            if (not is_driver and link.direction != "output") or (is_driver and link.outer == self.sources[0]):
                continue
            if is_driver and not exported:
                self._move(link, self.sources[0])
                exported = True
            elif link.outer not in self.carries and self.owner[link.outer] == live.get(stretch):
                self.carries[link.outer] = live[stretch]
            else:
                self._move(link, self._new_wire(self.editor.fresh_name(f"{self.stem}_unused")))
        for link, stretch in inward:
            if self.carries.get(link.outer) != live[stretch]:
                self._move(link, self.sources[live[stretch]])
        if not exported:
            self._export_driver()
        return live

    def _move(self, link: Link, bit: str) -> None:
        self.top.rewired.setdefault(link.connection, {})[link.position] = bit

    def _export_driver(self) -> None:
        """Brings a net that lies wholly inside a submodule up to the top. It keeps its name down there."""
        driver, port = self.traced.terminals[self.driver], self.editor.fresh_name(f"{self.stem}_out")
        self.editor.at(driver.scope).statements.append(f"assign {port} = {driver.bit};")
        for depth in range(len(driver.scope), 0, -1):
            self.editor.add_port(driver.scope[:depth], "output", port, port if depth > 1 else self.sources[0])

    def _wire_in(self, scope: Scope, piece: int) -> str:
        if not scope:
            return self.sources[piece]
        if (scope, piece) not in self._inputs:
            outer = self._wire_in(scope[:-1], piece)
            port = outer if len(scope) > 1 else self.editor.fresh_name(f"{self.stem}_in")
            self._inputs[scope, piece] = port
            self.editor.add_port(scope, "input", port, outer)
        return self._inputs[scope, piece]
