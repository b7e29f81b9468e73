"""A LEF's vias and non-default rules."""

from collections.abc import Iterable

from repeaterflow.formats.lef.blocks import Block
from repeaterflow.formats.lef.geometry import Names, ShapeReader
from repeaterflow.formats.lef.off_limits import binding_properties, note, warn_of
from repeaterflow.formats.lef.shapes import GENERATED_VIA_KEYS, IGNORED_LAYER, generated_via_shapes, via_of
from repeaterflow.formats.lef.syntax import amount, length
from repeaterflow.model.technology import Shape, Technology, Via, WireRule

# A rule's spacing is always kept, as HARDSPACING asks; no stub is slanted or uses a generated via.
HARMLESS_IN_RULE = {
    "HARDSPACING", "DIAGWIDTH", "USEVIARULE", "VIARULE", "RESISTANCE", "CAPACITANCE", "EDGECAPACITANCE", "SAMENET"
}  # fmt: skip


def refuse_via(tech: Technology, via: Via, statements: Iterable[str]) -> None:
    for statement in statements:
        via.off_limits = statement
        note(tech.warnings, f"via {via.name} has {statement}: no stub uses it")


def add_via(name: str, statements: Iterable[list[str]], names: Names) -> None:
    tech, geometry = names.tech, ShapeReader(names)
    shapes: list[Shape] = []
    parameters: dict[str, list[str]] = {}
    flags, resistance_ohm = set(), 0.0
    for words in statements:
        while words and (key := words[0].upper()) in ("DEFAULT", "GENERATED", "TOPOFSTACKONLY"):
            flags.add(key)
            words = words[1:]
        if not words or key == "FOREIGN":
            continue
        if key == "RESISTANCE":
            resistance_ohm = amount(words[1])
        elif key == "PROPERTY":
            geometry.unknown += binding_properties(words[1:])
        elif key in GENERATED_VIA_KEYS:
            parameters[key] = words[1:]
        else:
            shapes += geometry.read(key, words[1:])
    undefined = geometry.undefined + [layer for layer in parameters.get("LAYERS", ()) if layer not in names.layer_index]
    if undefined:
        warn_of(tech.warnings, "vias lie on layers that no LEF defines", undefined, "those vias are left out")
        return
    if parameters:
        shapes += generated_via_shapes(parameters, names.layer_index, tech.dbu_per_um)
    via = names.vias[name] = via_of(name, shapes, tech)
    via.is_default, via.resistance_ohm = "DEFAULT" in flags, resistance_ohm
    via.off_limits = "TOPOFSTACKONLY" * ("TOPOFSTACKONLY" in flags)
    refuse_via(tech, via, geometry.unknown)
    tech.vias.append(via)


def extend_wires(tech: Technology, rule: WireRule, extensions: dict[int, int]) -> None:
    """Wires are read as ending half their width on. Where they run further, other nets keep that much more away."""
    for index, extension in extensions.items():
        layer = tech.layers[index]
        if (more := extension - rule.width.get(index, layer.width) // 2) > 0:
            rule.spacing[index] = max(rule.spacing.get(index, 0), layer.spacing) + more
            rule.off_limits = "a wire extension"


def read_rule(block: Block, names: Names) -> None:
    tech, rule, layer = names.tech, WireRule(block.name), IGNORED_LAYER
    via: list[list[str]] | None = None  # the statements of a via that the rule defines
    extensions: dict[int, int] = {}
    for words in block.statements():
        while words and (key := words[0].upper()) in (("END",) if via is not None else ("END", "LAYER", "VIA")):
            if key == "LAYER":
                layer = names.layer_index.get(words[1], IGNORED_LAYER)
            elif key == "VIA":
                via = []
                rule.vias.append(words[1])
            elif via is not None:
                add_via(rule.vias[-1], via, names)
                via = None
            words = words[2:]
        if not words:
            continue
        if via is not None:
            via.append(words)
        elif key in ("WIDTH", "SPACING", "WIREEXTENSION"):
            if len(words) == 2 and layer >= 0:  # else it opens a table of SAMENET spacings
                sizes = rule.width if key == "WIDTH" else rule.spacing if key == "SPACING" else extensions
                sizes[layer] = length(words[1], tech.dbu_per_um)
        elif key == "USEVIA":
            rule.vias.append(words[1])
        elif key == "MINCUTS":
            rule.min_cuts[names.layer_index.get(words[1], IGNORED_LAYER)] = int(words[2])
        elif key == "PROPERTY":
            rule.off_limits = next(binding_properties(words[1:]), rule.off_limits)
        elif key not in HARMLESS_IN_RULE:
            rule.off_limits = key
    extend_wires(tech, rule, extensions)
    tech.rules.append(rule)
