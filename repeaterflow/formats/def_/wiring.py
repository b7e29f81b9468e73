"""Wiring between its text and its rows: runs the scanning kernel, and writes rows back."""

import numpy as np

from repeaterflow.formats.def_ import scan
from repeaterflow.formats.def_.file import DefText
from repeaterflow.formats.lef.shapes import LayerIndex
from repeaterflow.formats.lef.syntax import MAX_COORDINATE, excerpt
from repeaterflow.model.design import (
    EXT1,
    EXT2,
    KIND,
    LAYER,
    NET,
    ORIENTS,
    PATCH,
    RULE_SHIFT,
    STYLE,
    VIA_AT,
    VIRTUAL,
    WIDTH,
    WIRE,
    WIRING_COLUMNS,
    Ints,
    N,
)
from repeaterflow.model.technology import Technology

MAX_ROWS = 60_000_000
CHUNK_ROWS = 1 << 16  # small enough for the processor's cache
FAULTS = {
    scan.BAD_WORD: ("unexpected {word} in a net", "check the statement's '+', brackets and ';'"),
    scan.BAD_LAYER: ("unknown layer {word}", "give the technology LEF that defines it"),
    scan.BAD_VIA: ("unknown via {word}", "give the technology LEF that defines it"),
    scan.BAD_RULE: ("unknown non-default rule {word}", "give the LEF that defines it"),
    scan.BAD_NUMBER: ("bad number or point at {word}", f"wiring takes whole numbers up to {MAX_COORDINATE:,}"),
}


def scan_section(text: DefText, name: str, tech: Technology, layers: LayerIndex) -> tuple[Ints, Ints]:
    """The wiring rows and the marks of NETS or SPECIALNETS. Widths and extensions await `fill_in_sizes`."""
    section = text.sections.get(name)
    if section is None:
        return np.empty((0, WIRING_COLUMNS), np.int32), np.empty((0, 3), np.int32)
    codes = {
        scan.KEYWORD_NAME: scan.KEYWORDS,
        scan.LAYER_NAME: layers,
        scan.VIA_NAME: {via.name: index for index, via in enumerate(tech.vias)},
        scan.RULE_NAME: {rule.name: index for index, rule in enumerate(tech.rules)},
    }
    hashes = [(scan.name_hash(word, kind), code) for kind, table in codes.items() for word, code in table.items()]
    names = np.array(sorted(hashes), np.int64)
    via_layers = np.array([(via.bottom, via.top) for via in tech.vias], np.int64).reshape(-1, 2)
    data = np.frombuffer(text.data, np.uint8)
    # A generous guess costs nothing, since pages that are never written take no memory.
    row_count = mark_count = min((section.end - section.start) // 24 + 16, MAX_ROWS)
    while True:
        rows, marks = np.empty((row_count, WIRING_COLUMNS), np.int32), np.empty((mark_count, 3), np.int32)
        scratch = np.arange(17, dtype=np.int64), np.zeros(4, np.int64)
        fault, offset, row_count, mark_count = scan.scan_nets(
            data, section.start, section.end, name == "SPECIALNETS", names, via_layers, rows, marks, *scratch
        )
        if fault != scan.OK:
            cause, fix = FAULTS[fault]
            word = excerpt("".join(text.between(offset, offset + 200).split()[:1]))
            raise text.source.error(offset, cause.format(word=word), fix)
        if row_count > MAX_ROWS:
            cause = f"{name} has more than {MAX_ROWS:,} wires and vias"
            raise text.source.error(section.start, cause, "run on one block at a time")
        if row_count <= len(rows) and mark_count <= len(marks):
            return rows[:row_count], marks[:mark_count]
        row_count, mark_count = row_count + 1, mark_count + 1


def rule_widths(tech: Technology) -> list[list[int]]:
    """Wire widths by rule and layer. The default rule comes last, so that rule -1 finds it."""
    default = [layer.width for layer in tech.layers]
    return [[rule.width.get(index, width) for index, width in enumerate(default)] for rule in tech.rules] + [default]


def fill_in_sizes(rows: Ints, tech: Technology, net_rules: Ints | None) -> None:
    """Sets what the text implies. Special wires, which have no `net_rules`, state their width and end flush."""
    widths = np.array(rule_widths(tech), np.int32)
    for start in range(0, len(rows), CHUNK_ROWS):
        part = rows[start : start + CHUNK_ROWS]
        implied: Ints | int = 0
        if net_rules is not None:
            taper = part[:, STYLE] >> RULE_SHIFT
            width = widths[np.where(taper == 0, net_rules[part[:, NET]], taper - 2), part[:, LAYER]]
            np.copyto(part[:, WIDTH], width, where=part[:, KIND] == WIRE)
            implied = width // 2
        for column in (EXT1, EXT2):
            np.copyto(part[:, column], implied, where=part[:, column] == scan.IMPLIED)


def wiring_paths(rows: Ints, tech: Technology, widths: list[list[int]], rule: int) -> list[str]:
    """Each row as the text that follows ROUTED or NEW, in a net with the non-default `rule`."""
    paths = []
    for _, kind, layer, x1, y1, x2, y2, width, ext1, ext2, via, style in rows.tolist():
        mask, taper = style & ((1 << RULE_SHIFT) - 1), style >> RULE_SHIFT
        if kind == VIA_AT:
            chosen = tech.vias[via]
            name = tech.layers[chosen.bottom if chosen.bottom >= 0 else chosen.top].name
            turned = "" if width == N else f" {ORIENTS[width]}"
            paths.append(f"{name} ( {x1} {y1} ){f' MASK {mask:03x}' if mask else ''} {chosen.name}{turned}")
            continue
        if kind == WIRE and widths[taper - 2 if taper else rule][layer] != width:
            taper = 2 + _rule_with_width(widths, layer, width)
        head = tech.layers[layer].name
        if taper:
            head += " TAPER" if taper == 1 else f" TAPERRULE {tech.rules[taper - 2].name}"
        masked = f" MASK {mask}" if mask else ""
        if kind == PATCH:
            paths.append(f"{head} ( {ext1} {ext2} ){masked} RECT ( {x1 - ext1} {y1 - ext2} {x2 - ext1} {y2 - ext2} )")
        elif kind == VIRTUAL:
            paths.append(f"{head} ( {x1} {y1} ) VIRTUAL ( {x2} {y2} )")
        else:
            first, second = ("" if extension == width // 2 else f" {extension}" for extension in (ext1, ext2))
            end = f"{x2} *" if y1 == y2 else f"* {y2}" if x1 == x2 else f"{x2} {y2}"
            paths.append(f"{head} ( {x1} {y1}{first} ){masked} ( {end}{second} )")
    return paths


def _rule_with_width(widths: list[list[int]], layer: int, width: int) -> int:
    for rule in range(-1, len(widths) - 1):
        if widths[rule][layer] == width:
            return rule
    raise ValueError(f"no rule gives a wire on layer {layer} the width {width}, so DEF cannot express it")
