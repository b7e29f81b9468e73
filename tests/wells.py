"""Checks the wells, taps and implants of a GDS with KLayout, by the foundries' published rules. Lengths are in um."""

from dataclasses import dataclass
from itertools import pairwise

import klayout.db as db


@dataclass(frozen=True)
class Deck:
    nwell: tuple
    active: tuple  # the layers of diffusion and of taps
    n_implant: tuple
    p_implant: tuple
    stack: tuple  # from the contact up, cuts and metals in turn
    rules: dict  # by layer: least width, spacing and area
    tap_reach: float


DECKS = {
    "sky130hd": Deck(
        *((64, 20), ((65, 20), (65, 44)), (93, 44), (94, 20)),
        ((66, 44), *((number, kind) for number in range(67, 72) for kind in (20, 44)), (72, 20)),
        {(64, 20): (0.84, 1.27, 0), (93, 44): (0.38, 0.38, 0.265), (94, 20): (0.38, 0.38, 0.255)}
        | {(78, 44): (0.38, 0.38, 0.265), (95, 20): (0.27, 0.27, 0), (67, 20): (0.17, 0.17, 0)},
        15,
    ),
    "gf180mcu": Deck(
        *((21, 0), ((22, 0),), (32, 0), (31, 0)),
        tuple((number, 0) for number in (33, 34, 35, 36, 38, 42, 40, 46, 41, 81)),
        {(21, 0): (0.86, 1.7, 0), (204, 0): (0.74, 1.7, 0), (55, 0): (0.7, 0.44, 0)}
        | {(32, 0): (0.4, 0.4, 0.35), (31, 0): (0.4, 0.4, 0.35)},
        15,
    ),
}


def well_faults(path, deck, power, ground, without=()):
    """`power` and `ground` are points on the top metal. The cells whose names hold a word of `without` are left out."""
    layout = db.Layout()
    layout.read(str(path))
    for cell in layout.each_cell():
        if any(word in cell.name for word in without):
            cell.clear()
    top = max(layout.top_cells(), key=lambda cell: cell.bbox().area())

    def region(*layers):
        found = db.Region()
        for layer in layers:
            found.insert(top.begin_shapes_rec(layout.layer(*layer)))
        found.remove_properties()
        return found.merged()

    def units(um):
        return round(um / layout.dbu)

    faults = []
    for layer, (width, spacing, area) in deck.rules.items():
        shapes = region(layer)
        marks = {
            "width": shapes.width_check(units(width)),
            "spacing": shapes.space_check(units(spacing)),
            "area": shapes.with_area(0, round(area / layout.dbu**2), False),
        }
        faults += [f"{rule} on {layer} at {mark.bbox()}" for rule, found in marks.items() for mark in found.each()]

    nwell, active, n_type, p_type = (
        region(deck.nwell),
        region(*deck.active),
        region(deck.n_implant),
        region(deck.p_implant),
    )
    taps = {"n": active & n_type & nwell, "p": (active & p_type) - nwell}
    devices = {"n": active & p_type & nwell, "p": (active & n_type) - nwell}  # by the well that they lie in
    faults += ["there is no transistor"] * devices["n"].is_empty()
    extractor, stack = db.LayoutToNetlist("top", layout.dbu), [region(layer) for layer in deck.stack]
    for at, shapes in enumerate([*taps.values(), *stack]):
        extractor.register(shapes, f"l{at}")
        extractor.connect(shapes)
    for lower, upper in [*((tap, stack[0]) for tap in taps.values()), *pairwise(stack)]:
        extractor.connect(lower, upper)
    extractor.extract_netlist()
    for well, point in (("n", power), ("p", ground)):
        supply = extractor.probe_net(stack[-1], db.DPoint(*point))
        tied = extractor.shapes_of_net(supply, taps[well], True)
        faults += [f"the {well} tap at {tap.bbox()} is off its supply" for tap in (taps[well] - tied).each()]
        # The reach is taken along the row, and a tap serves only its own island.
        bodies = nwell.sized(db.Vector(0, units(2.5)))
        for body in map(db.Region, bodies.each_merged()):
            served = tied.interacting(body).sized(db.Vector(units(deck.tap_reach - 1), units(4)))
            faults += [
                f"no {well} tap is near {far.bbox()}" for far in (devices[well].interacting(body) - served).each()
            ]
    return faults
