"""The router judges width rectangle by rectangle, but a macro's obstruction is often a wide one with slivers on it."""

import numpy as np

from repeaterflow.drc.shapes import touching
from repeaterflow.model.technology import Layer, Macro, Shape


def sliver_spacings(macro: Macro, layers: list[Layer]) -> dict[Shape, int]:
    """The narrow obstructions that touch a wide one, each with the spacing which that asks for."""
    found: dict[Shape, int] = {}
    shapes = np.array(macro.obstructions, np.int64).reshape(-1, 5)
    widths = (shapes[:, 3:] - shapes[:, 1:3]).min(axis=1)
    for layer in set(shapes[:, 0].tolist()):
        for step in sorted(layers[layer].spacing_steps, key=lambda step: step.spacing):
            is_wide = widths > step.width
            narrow = shapes[(shapes[:, 0] == layer) & ~is_wide]
            for wide in shapes[(shapes[:, 0] == layer) & is_wide] if len(narrow) else ():
                slivers = narrow[touching(narrow, wide[1:].tolist())]
                found |= dict.fromkeys(map(tuple, slivers.tolist()), step.spacing)
    return found
