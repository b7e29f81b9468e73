"""What a routed design's low layers cost a plan, before any stub is routed."""

from math import sqrt

import numpy as np

from repeaterflow.buffering import search_kernel as k
from repeaterflow.buffering.search import CellSet, StubModel
from repeaterflow.model.parasitics import LayerRC
from repeaterflow.model.technology import Technology


def stub_model(tech: Technology, values: LayerRC, reach_um: float) -> StubModel:
    """Stubs run on the two layers above the cells' pins, climb about two vias, and go `reach_um` into the cell."""
    layers = tech.layers
    wires = [values.wires[layer.name] for layer in layers if layer.for_signals and layer.name in values.wires]
    wires = wires[1:3] or wires
    first_metal = next(i for i, layer in enumerate(layers) if layer.for_signals and not layer.is_cut)
    via_ohm = sum(
        values.via_ohm.get(layer.name, 0.0) for layer in layers[first_metal : first_metal + 4] if layer.is_cut
    )
    kohm = float(np.mean([wire.resistance_ohm_per_um for wire in wires])) / 1e3
    ff = float(np.mean([wire.capacitance_ff_per_um for wire in wires]))
    return StubModel(kohm, ff, via_ohm / 1e3 + reach_um * kohm, reach_um * ff)


def best_spacing_um(cells: CellSet, wire: StubModel) -> float:
    """The distance between repeaters at which a stretch's own delay equals that of the quickest cell (Bakoglu)."""
    lines = cells.lines[: cells.usable]
    stage_ps = (lines[:, k.INTRINSIC_PS] + lines[:, k.KOHM] * lines[:, k.PIN_FF]).min(initial=np.inf)
    return sqrt(2 * max(stage_ps, cells.fo4_ps / 4) / max(wire.kohm_per_um * wire.ff_per_um, 1e-18))
