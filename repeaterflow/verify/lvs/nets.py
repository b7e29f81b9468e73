"""The shorts and opens of the result that the input does not have.

Edits split, join and rename nets, so a fault is not known by its nets' names alone. A short is old where the nets that
its nets came from were shorted already. An open is old where it parts no pins that were joined, and cuts off no new
cell.
"""

from collections import Counter

from repeaterflow.errors import some_of
from repeaterflow.model.design import PORT, Pin
from repeaterflow.verify.layouts import Layouts
from repeaterflow.verify.lvs.intent import pin_name
from repeaterflow.verify.lvs.places import Places
from repeaterflow.verify.lvs.side import Side
from repeaterflow.verify.outcome import Fault


class NetComparison:
    def __init__(self, before: Side, after: Side, layouts: Layouts) -> None:
        self.before = before
        self.after = after
        self.places = Places(after, layouts)

    def new_shorts(self) -> list[Fault]:
        origins = {piece: frozenset(map(self._origin, nets)) for piece, nets in self.after.shorts.items()}
        counts = Counter(origins.values())
        faults = []
        for piece, nets in self.after.shorts.items():
            joins_parts_of_one_net = len(origins[piece]) < len(nets)
            # One old short accounts for one short between the parts of its nets, and not for a second.
            is_old = counts[origins[piece]] == 1 and any(origins[piece] <= old for old in self.before.shorts.values())
            if joins_parts_of_one_net or not is_old:
                faults.append(Fault("short", f"metal joins {some_of(sorted(nets), 4)}", self.places.of_short(piece)))
        return faults

    def new_opens(self) -> list[Fault]:
        faults = []
        for net in self.after.open_nets:
            if self._was_open_alike(net):
                continue
            pieces = self.after.pins_by_net[net]
            main_piece = self.after.main_piece(net)
            cut_off = sorted(pin for piece, pins in pieces.items() if piece != main_piece for pin in pins)
            text = f"{net} is in {len(pieces)} pieces; cut off: {some_of(list(map(pin_name, cut_off)), 4)}"
            faults.append(Fault("open", text, self.places.of_open(net, cut_off)))
        return faults

    def new_unpowered_pins(self) -> list[Fault]:
        """A supply pin that no file gives a net must still lie on a supply of its kind."""
        unpowered = _unpowered_pins(self.before)
        # Where the input's fillers have no supply, those that replace them need none either.
        has_idle_ones = any(not self.before.does_work(instance) for instance, _ in unpowered)
        faults = []
        for pin in sorted(_unpowered_pins(self.after) - unpowered):
            is_new_filler = pin not in self.before.metal.pieces and not self.after.does_work(pin[0])
            if not (is_new_filler and has_idle_ones):
                faults.append(Fault("open", f"{pin_name(pin)} is on no supply of its kind", self.places.of_pins([pin])))
        return faults

    def _origin(self, net: str) -> str | None:
        """The input's net that this one is, or is a part of. One between two repeaters is traced through them."""
        reached = [net]
        for candidate in reached:  # grows while it is walked
            if candidate in self.before.pins_by_net:
                return candidate
            pins = [pin for pins in self.after.pins_by_net[candidate].values() for pin in pins]
            for pin in pins:
                if pin in self.before.intent.nets:
                    return self.before.intent.nets[pin]
            for instance, _ in pins:
                reached += [other for other in self.after.signal_nets_of(instance) if other not in reached]
        return None

    def _was_open_alike(self, net: str) -> bool:
        if self._origin(net) not in self.before.open_nets:
            return False
        old_pieces = self.before.metal.pieces
        main_piece = self.after.main_piece(net)
        has_port = any(pin[0] == PORT for pin in self.after.pins_by_net[net][main_piece])
        claimed: set[int] = set()
        for piece, pins in self.after.pins_by_net[net].items():
            old_pins = [pin for pin in pins if pin in old_pieces]
            sources = {old_pieces[pin] for pin in old_pins}
            if sources & claimed:
                return False
            claimed |= sources
            if piece == main_piece:
                continue
            has_new_work = any(self.after.does_work(pin[0]) for pin in pins if pin not in old_pieces)
            # A rail of a block with no supply ports is fed later. Otherwise only cells that work on it vouch for it.
            was_in_use = any(self.after.does_work(pin[0]) or not has_port for pin in old_pins)
            if has_new_work and not was_in_use:
                return False
        return True


def _unpowered_pins(side: Side) -> set[Pin]:
    found = set()
    for pin, piece in side.metal.pieces.items():
        if pin not in side.intent.nets and pin[0] != PORT:
            use = side.design.instances.macro_of(pin[0]).pins[pin[1]].use
            if use not in map(side.intent.supplies.get, side.nets_by_piece.get(piece, ())):
                found.add(pin)
    return found
