"""What becomes of a LEF or DEF statement that cannot be obeyed: what it concerns is left alone, and it is named."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from repeaterflow.formats.lef.syntax import revealed
from repeaterflow.model.design import KIND, LAYER, NET, VIA, VIA_AT, Design
from repeaterflow.model.technology import Layer, Technology

RULE_PROPERTY = re.compile(r"(LEF|DEF)\d\d_", re.IGNORECASE)  # these hold statements; other properties are notes
NAMED_IN_A_WARNING = 3
_PROTECTION = re.compile(r"(DON'?T|DONOT|NO)(TOUCH|BUFFER|MODIFY|OPTIMI[SZ]E)|PRESERVE")
_NO = re.compile(r"0+(\.0*)?|FALSE|NO|NONE|OFF")


def note(notes: list[str], text: str) -> None:
    if text not in notes:
        notes.append(text)


def is_protection(name: str, value: str) -> bool:
    """Whether a property says don't touch. The formats have no word for that, so each flow has its own spelling."""
    return bool(_PROTECTION.search(re.sub("[_-]", "", name.upper()))) and not _NO.fullmatch(revealed(value).upper())


def binding_properties(words: list[str]) -> Iterator[str]:
    """Of the names and values after PROPERTY, the names that are more than a note."""
    for name, value in zip(words[::2], words[1::2]):
        if RULE_PROPERTY.match(name) or is_protection(name, value):
            yield name


def close_layer(tech: Technology, layer: Layer, statement: str) -> None:
    layer.off_limits = layer.off_limits or statement
    note(tech.unenforced, f"{layer.name}: {statement}")


def close_all_layers(tech: Technology, statement: str) -> None:
    for layer in tech.layers:
        layer.off_limits = layer.off_limits or statement
    note(tech.unenforced, f"all layers: {statement}")


def warn_of(notes: list[str], subject: str, names: Iterable[str], outcome: str) -> None:
    """One warning for any number of like cases."""
    if listed := list(dict.fromkeys(names)):
        more = f" and {len(listed) - NAMED_IN_A_WARNING:,} more" * (len(listed) > NAMED_IN_A_WARNING)
        note(notes, f"{subject} ({', '.join(listed[:NAMED_IN_A_WARNING])}{more}): {outcome}")


def freeze_nets_on_closed_layers(design: Design) -> None:
    """A cut makes new line ends, so a net stays whole if it reaches a layer that takes no new metal."""
    tech, rows = design.tech, design.wiring
    open_layers = tech.stub_layers()
    first = next((index for index, layer in enumerate(tech.layers) if layer.for_signals and not layer.is_cut), 0)
    closed = next((layer for layer in tech.layers[first:] if layer.off_limits and layer.for_signals), None)
    if closed is None:
        return
    tops = np.array([*(via.top for via in tech.vias), -1])
    above = np.where(rows[:, KIND] == VIA_AT, tops[rows[:, VIA]], rows[:, LAYER]) > max(open_layers, default=-1)
    reached = np.unique(rows[above, NET]).tolist() if len(open_layers) > 1 else range(len(design.nets))
    nets = [net for index in reached if not (net := design.nets[index]).frozen and net.use not in ("POWER", "GROUND")]
    for net in nets:
        net.frozen = f"it needs a layer with a rule that cannot be kept: {closed.off_limits} on {closed.name}"
    if nets:
        design.warnings.append(
            f"{closed.off_limits} cannot be kept, so no metal is changed on {closed.name} or above, and {len(nets):,} "
            "nets are left alone; with --no-route, the repeaters are seated and your router wires them"
        )
