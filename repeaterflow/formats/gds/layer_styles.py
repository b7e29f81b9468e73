"""KLayout layer properties (.lyp)."""

from collections.abc import Iterable
from html import escape
from pathlib import Path

from repeaterflow.formats.text import printable

MADE_BY_US = "<!-- Made by RepeaterFlow -->"
COLOURS = ("#3b7dd8", "#9aa0a6", "#d9548c", "#7a6ff0", "#1fa8a0", "#8d6e63", "#c99a06", "#5c9e31", "#b052c0")
REPEATER_COLOUR = "#ff5a00"
# KLayout's built-in stipples.
HOLLOW, HATCHES = "I1", ("I5", "I9")


def write_lyp(path: Path, layers: Iterable[tuple[str, int, int]]) -> None:
    """Style each (name, GDS layer, datatype), bottom first.

    A name that starts with "repeater" is drawn to stand out, and one with "outline" in it as a frame only.
    """
    head = f'<?xml version="1.0" encoding="utf-8"?>\n{MADE_BY_US}\n'
    path.write_bytes(f"{head}<layer-properties>\n{style_entries(layers)}</layer-properties>\n".encode())


def style_entries(layers: Iterable[tuple[str, int, int]]) -> str:
    colour_of: dict[int, int] = {}
    entries = []
    for name, number, datatype in layers:
        rank = colour_of.setdefault(number, len(colour_of))
        colour, stipple, width = COLOURS[rank % len(COLOURS)], HATCHES[rank // 2 % 2], 1
        if name.lower().startswith("repeater"):
            colour, stipple, width = REPEATER_COLOUR, HOLLOW, 3
        elif "outline" in name.lower():
            colour, stipple = "#808080", HOLLOW
        entries.append(
            f" <properties>\n  <frame-color>{colour}</frame-color>\n  <fill-color>{colour}</fill-color>\n"
            f"  <dither-pattern>{stipple}</dither-pattern>\n  <visible>true</visible>\n  <width>{width}</width>\n"
            f"  <name>{escape(printable(name))} {number}/{datatype}</name>\n"
            f"  <source>{number}/{datatype}@1</source>\n </properties>\n"
        )
    return "".join(entries)
