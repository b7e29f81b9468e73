"""One side's metal laid against one of its netlists."""

from collections import defaultdict
from functools import cached_property

from repeaterflow.model.design import PORT, Design, Pin
from repeaterflow.verify.lvs.intent import Intent
from repeaterflow.verify.lvs.metal import Metal


class Side:
    def __init__(self, design: Design, metal: Metal, intent: Intent) -> None:
        self.design = design
        self.metal = metal
        self.intent = intent
        self.pins_by_net: dict[str, dict[int, list[Pin]]] = defaultdict(lambda: defaultdict(list))  # then by piece
        self.nets_by_piece: dict[int, set[str]] = defaultdict(set)
        for pin, piece in metal.pieces.items():
            if net := intent.nets.get(pin):
                self.pins_by_net[net][piece].append(pin)
                self.nets_by_piece[piece].add(net)

    @cached_property
    def shorts(self) -> dict[int, set[str]]:
        return {piece: nets for piece, nets in self.nets_by_piece.items() if len(nets) > 1}

    @cached_property
    def open_nets(self) -> list[str]:
        return [net for net, pieces in self.pins_by_net.items() if len(pieces) > 1]

    def main_piece(self, net: str) -> int:
        """That with a port, or else that with the most pins."""
        pieces = self.pins_by_net[net]
        return max(pieces, key=lambda piece: (any(pin[0] == PORT for pin in pieces[piece]), len(pieces[piece])))

    def does_work(self, instance: str) -> bool:
        """Whether it is a port or a cell with signals, and so needs its supplies."""
        return instance == PORT or not self.design.instances.macro_of(instance).is_physical_only

    def signal_nets_of(self, instance: str) -> list[str]:
        if instance == PORT:
            return []
        pins = self.design.instances.macro_of(instance).pins.values()
        return [self.intent.nets[instance, pin.name] for pin in pins if not pin.is_supply]
