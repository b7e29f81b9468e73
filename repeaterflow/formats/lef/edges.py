"""Cell edge types, and the spacing between them."""

from repeaterflow.formats.lef.syntax import BadStatement, length
from repeaterflow.model.technology import Macro, Technology


def read_edge_type(macro: Macro, words: list[str]) -> bool:
    """`EDGETYPE side type`. A type for part of a side is taken for all of it. False for the top and the bottom."""
    side, (left, right) = words[1].upper(), macro.edge_types
    macro.edge_types = (
        left | {words[2]} if side in ("LEFT", "BOTH") else left,
        right | {words[2]} if side in ("RIGHT", "BOTH") else right,
    )
    return side in ("LEFT", "RIGHT", "BOTH")


def read_edge_table(tech: Technology, words: list[str]) -> None:
    """`CELLEDGESPACINGTABLE {EDGETYPE first second spacing}`. Its exceptions only allow more, and are not used."""
    starts = [at for at, word in enumerate(words) if word.upper() == "EDGETYPE"]
    for start, end in zip(starts, [*starts[1:], len(words)]):
        entry = words[start + 1 : end]
        values = [word for word in entry if word.upper() not in ("EXCEPTABUTTED", "SOFT", "OPTIONAL", "EXACT")]
        if len(values) != 3:
            raise BadStatement(f"cannot understand the cell edge spacing {' '.join(entry)!r}")
        first, second, word = values
        spacing = length(word, tech.dbu_per_um) + ("EXACT" in entry)  # which forbids that very distance
        for pair in ((first, second), (second, first)):
            tech.edge_spacing[pair] = max(spacing, tech.edge_spacing.get(pair, 0))
