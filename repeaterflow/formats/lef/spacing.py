"""A layer's SPACING and SPACINGTABLE statements. Each function says whether the Layer now holds all of the rule.

An option that only narrows where a rule applies is left out, which is stricter. Any other option fails the rule.
"""

from repeaterflow.formats.lef.syntax import has_only, length
from repeaterflow.model.technology import EndOfLine, Layer, SpacingStep

NARROW_PLAIN = {
    "CENTERTOCENTER", "SAMENET", "SAMEMETAL", "SAMEVIA", "SAMEMASK", "PARALLELOVERLAP", "EXCEPTSAMENET",
    "EXCEPTSAMEMETAL", "EXCEPTSAMEVIA", "EXCEPTSAMEMETALOVERLAP", "AREA", "NOTCHLENGTH", "ENDOFNOTCHWIDTH",
    "LENGTHTHRESHOLD", "RANGE", "WRONGDIRECTION", "NONEOL", "PRL", "LENGTH",
}  # fmt: skip
NARROW_END = {
    "WITHIN", "ENDTOEND", "PARALLELEDGE", "SUBTRACTEOLWIDTH", "TWOEDGES", "EXACTWIDTH", "SAMEMASK", "MINLENGTH",
    "MAXLENGTH", "TWOSIDES", "EQUALRECTWIDTH", "EXCEPTEXACTWIDTH", "SAMEMETAL", "NONEOLCORNERONLY", "PARALLELSAMEMASK",
    "PRL",
}  # fmt: skip
NARROW_ADJACENT = {"CENTERTOCENTER", "SAMENET", "ADJACENTCUTS", "WITHIN", "EXCEPTSAMEPGNET", "SAMEMASK"}


def _after(words: list[str], key: str, scale: int) -> int:
    return length(words[words.index(key) + 1], scale) if key in words else 0


def read_spacing(layer: Layer, words: list[str], scale: int) -> bool:
    spacing, options = length(words[0], scale), words[1:]
    match options:
        case ["SAMENET", "PGONLY"]:
            pass
        case ["RANGE", least, _, *rest] if has_only(rest, {"USELENGTHTHRESHOLD", "INFLUENCE", "RANGE"}):
            # The thin wires that hang on a wide one inherit its spacing for that far.
            reach = spacing + _after(rest, "INFLUENCE", scale)
            layer.spacing_steps.append(SpacingStep(length(least, scale) - 1, -1, reach))
        case ["ENDOFLINE", width, *rest] if "WITHIN" in rest:
            return _end_of_line(layer, spacing, length(width, scale), rest, scale)
        case _ if "ADJACENTCUTS" in options and has_only(options, NARROW_ADJACENT):
            count, within = int(options[options.index("ADJACENTCUTS") + 1]), _after(options, "WITHIN", scale)
            old = layer.adjacent_cuts or (0, count, 0)
            layer.adjacent_cuts = max(spacing, old[0]), min(count, old[1]), max(within, old[2])
        case _ if "LAYER" in options:
            return spacing == 0 and ("STACK" in options or "SAMENET" not in options)
        case _ if has_only(options, NARROW_PLAIN | {"NOTCHSPACING"}):
            layer.spacing = max(layer.spacing, spacing)
        case _:
            return False
    return True


def _end_of_line(layer: Layer, spacing: int, width: int, words: list[str], scale: int) -> bool:
    edge = words[words.index("PARALLELEDGE") :] if "PARALLELEDGE" in words else []
    edge = [word for word in edge if word != "SUBTRACTEOLWIDTH"]
    ends = words[words.index("ENDTOEND") + 1 :][:2] if "ENDTOEND" in words else []
    end_to_end = max((length(word, scale) for word in ends if not word[0].isalpha()), default=0)
    parallel = _after(edge, "PARALLELEDGE", scale), _after(edge, "WITHIN", scale)
    layer.end_of_line.append(EndOfLine(spacing, width, _after(words, "WITHIN", scale), end_to_end, *parallel))
    return has_only(words, NARROW_END)


def read_spacing_table(layer: Layer, words: list[str], scale: int) -> bool:
    if words[0] == "DEFAULT" and "LAYER" not in words:  # by cut class, where "-" means the default
        stated = [length(word, scale) for word in words[1:] if word.replace(".", "", 1).isdigit()]
        layer.spacing = max(layer.spacing, *stated)
        return True
    head, *rows = (part.split() for part in " ".join(words).split(" WIDTH "))
    if head == ["INFLUENCE"]:  # kept by staying out of the wide wire's reach altogether
        for width, _within, within, _spacing, spacing in rows:
            reach = max(length(within, scale), length(spacing, scale))
            layer.spacing_steps.append(SpacingStep(length(width, scale) - 1, -1, reach))
        return True
    if head == ["TWOWIDTHS"]:  # taken as if both shapes were as wide as the wider
        for index, row in enumerate(rows):
            run, spacings = (length(row[2], scale), row[3:]) if row[1] == "PRL" else (-1, row[1:])
            layer.spacing_steps.append(SpacingStep(length(row[0], scale), run, length(spacings[index], scale)))
            if index == 0:
                layer.spacing = max(layer.spacing, length(spacings[0], scale))
        return True
    if head[0] != "PARALLELRUNLENGTH" or not all(has_only(row, set()) for row in [head[1:], *rows]):
        return False
    runs = [-1, *(length(word, scale) for word in head[2:])]
    layer.spacing = max(layer.spacing, length(rows[0][1], scale))
    for index, (width, *spacings) in enumerate(rows):
        for run, word in zip(runs, spacings, strict=True):
            step = SpacingStep(length(width, scale) if index else 0, run, length(word, scale))
            if not any(old.run_length <= run and old.width <= step.width and old.spacing >= step.spacing
                       for old in layer.spacing_steps):  # fmt: skip
                layer.spacing_steps.append(step)
    return True


def spacing_for_width(layer: Layer, width: int) -> int:
    """What a shape keeps that counts as this wide: DESIGNRULEWIDTH."""
    return max([layer.spacing, *(step.spacing for step in layer.spacing_steps if width > step.width)])
