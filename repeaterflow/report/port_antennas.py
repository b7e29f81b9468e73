"""Names the ports that the edits left more exposed to the wire of the level above."""

from repeaterflow.drc.antenna import has_antenna_rules
from repeaterflow.drc.port_figures import ChangedPort, changed_ports
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Design
from repeaterflow.model.technology import Layer

# A stub adds a little metal to nearly every edited net, which is not worth a warning.
METAL_GROWTH = 1.1
METAL_ALLOWANCE_UM2 = 0.5


def port_antenna_warnings(design: Design, changes: Changes) -> list[str]:
    """One warning that names every such port, or none."""
    layers = design.tech.layers
    if not has_antenna_rules(layers):
        return []
    described = []
    for port in changed_ports(design, changes):
        if losses := _losses(port, layers):
            described.append(f"{port.name} ({', '.join(losses)})")
    if not described:
        return []
    return [
        "some ports' antenna figures got worse, so check the antennas of the level above again, or keep their nets "
        f"with --dont-touch; in um2: {'; '.join(described)}"
    ]


def _losses(port: ChangedPort, layers: list[Layer]) -> list[str]:
    """Each figure that got worse, on the lowest layer where it did."""
    before = port.before
    after = port.after
    losses: dict[str, str] = {}

    def note(figure: str, old_um2: float, new_um2: float) -> None:
        losses.setdefault(figure, f"{figure} {old_um2:.3g} -> {new_um2:.3g}")

    for layer in before.gate_um2:
        if _is_more_exposed(before.gate_um2[layer], after.gate_um2[layer]):
            note("gate", before.gate_um2[layer], after.gate_um2[layer])
        if after.diffusion_um2[layer] < before.diffusion_um2[layer]:
            note("diffusion", before.diffusion_um2[layer], after.diffusion_um2[layer])
        if after.metal_um2[layer] > before.metal_um2[layer] * METAL_GROWTH + METAL_ALLOWANCE_UM2:
            note(layers[layer].name, before.metal_um2[layer], after.metal_um2[layer])
    return list(losses.values())


def _is_more_exposed(gate_before_um2: float, gate_after_um2: float) -> bool:
    """The same charge harms a smaller gate sooner, and does no harm where there is no gate."""
    if gate_after_um2 == 0:
        return False
    return gate_before_um2 == 0 or gate_after_um2 < gate_before_um2
