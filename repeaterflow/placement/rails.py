"""Where a row's cells take their supplies: the pins that run the whole width of a cell, and abut its neighbours'."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from repeaterflow.model.technology import Macro, MacroPin
from repeaterflow.placement.rows import Rows, is_core, is_logic, masters_by_use

USES = ("POWER", "GROUND")


class Rail(NamedTuple):
    use: str
    layer: int
    band: tuple[int, int]  # from and to which height in an upright cell


def metal_supplies(macro: Macro) -> list[MacroPin]:
    """The supply pins but for those of the wells."""
    return [pin for pin in macro.pins.values() if pin.is_supply and pin.shapes]


def rails_of_rows(rows: Rows) -> tuple[Rail, ...]:
    """As most of the design's logic has them; or else its other cells, or the library's."""
    placed = masters_by_use(rows.design.instances)
    library = ((macro, 1) for macro in rows.design.tech.macros.values())
    groups: list[Iterable[tuple[Macro, int]]] = [[each for each in placed if is_logic(each[0])], placed, library]
    for group in groups:
        votes = Counter[tuple[Rail, ...]]()
        for macro, count in group:
            if is_core(macro) and rows.takes(macro):
                votes[_rails_of(macro)] += count
        for rails, _ in votes.most_common():
            if {rail.use for rail in rails} == set(USES):
                return rails
    return ()


def _rails_of(macro: Macro) -> tuple[Rail, ...]:
    """Each supply pin's widest shape, and of equals the highest."""
    widest = (
        (pin.use, max(pin.shapes, key=lambda s: (min(s[3], macro.width) - max(s[1], 0), s[0], s[4] - s[2])))
        for pin in metal_supplies(macro)
    )
    return tuple(sorted({Rail(use, layer, (y1, y2)) for use, (layer, _, y1, _, y2) in widest}))


def rail_pins(macro: Macro, rails: tuple[Rail, ...]) -> dict[str, int] | None:
    """The rail that each supply pin lies on; None if a pin needs a wire of its own, or a rail would be broken."""
    found = {}
    for pin in metal_supplies(macro):
        met = [at for at, rail in enumerate(rails) if _lies_on(pin, rail)]
        if len(met) != 1:
            return None
        found[pin.name] = met[0]
    return found if len(set(found.values())) == len(rails) else None


def abuts(macro: Macro, rail: Rail) -> bool:
    """Whether the cell carries the rail from one neighbour to the other."""
    middle = sum(rail.band) / 2
    return any(
        layer == rail.layer and y1 <= middle <= y2 and x1 <= 0 and x2 >= macro.width
        for pin in metal_supplies(macro)
        for layer, x1, y1, x2, y2 in pin.shapes
    )


def _lies_on(pin: MacroPin, rail: Rail) -> bool:
    middle = sum(rail.band) / 2
    return pin.use == rail.use and any(layer == rail.layer and y1 <= middle <= y2 for layer, _, y1, _, y2 in pin.shapes)
