"""Settles the GDS layer of everything that is drawn, and writes the styles that go with them."""

import re
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

from repeaterflow.formats.gds.layer_map import DRAWING, MAX_BYTES, GdsLayer, LayerMap, read_layer_map
from repeaterflow.formats.gds.layer_styles import MADE_BY_US, style_entries, write_lyp
from repeaterflow.formats.text import read_text, write_text
from repeaterflow.model.settings import DesignFiles
from repeaterflow.model.technology import Technology

FIRST_MARKER_NUMBER = 200  # few technologies draw this high, and the oldest tools stop at 255
STYLES_END = "</layer-properties>"
OURS_START = "<!-- Added by RepeaterFlow -->\n"  # from here to the end of the list


@dataclass
class Layers:
    map: LayerMap
    names: list[str]  # of the technology's layers, by index
    outline: GdsLayer
    repeaters: GdsLayer
    added: list[tuple[str, int, int]]  # the layers that we numbered ourselves
    styles: str  # the PDK's .lyp, or ""
    warnings: list[str]
    drawn: set[str] = field(default_factory=set)  # the technology's layers that were asked for so far

    def metal(self, layer: int, purpose: str) -> list[GdsLayer]:
        self.drawn.add(self.names[layer])
        return self.map.metal(self.names[layer], purpose)

    def port(self, layer: int) -> list[GdsLayer]:
        self.drawn.add(self.names[layer])
        return self.map.port(self.names[layer])

    def label(self, layer: int) -> GdsLayer:
        return self.map.label(self.names[layer])[0]


def choose_layers(tech: Technology, files: DesignFiles, in_cells: set[GdsLayer]) -> Layers:
    """What the map leaves out gets a number that neither it, the cells nor the styles use."""
    layer_map = read_layer_map(files.layer_map) if files.layer_map else LayerMap()
    warnings = []
    styles = read_text(files.layer_styles, MAX_BYTES) if files.layer_styles else ""
    if styles and (STYLES_END not in styles or "<!DOCTYPE" in styles):
        warnings.append(f"{files.layer_styles} is no plain KLayout layer properties file; default styles are used")
        styles = ""
    # The styles may be an earlier output's, wholly or partly ours; that part is made anew.
    styles = (
        "" if MADE_BY_US in styles else STYLES_END.join(it.partition(OURS_START)[0] for it in styles.split(STYLES_END))
    )
    used = {number for number, _ in chain(in_cells, *layer_map.targets.values())}
    used.update(map(int, re.findall(r"([0-9]{1,5})/[0-9]{1,5}@[0-9*]{1,3}</source>", styles)))
    added: list[tuple[str, int, int]] = []

    def add(name: str, number: int) -> GdsLayer:
        while number in used:
            number += 1
        used.add(number)
        added.append((name, number, 0))
        return number, 0

    for layer in tech.layers:
        if not layer_map.metal(layer.name):
            layer_map.add(layer.name, DRAWING, add(layer.name, 1))
    outline = (layer_map.outline() or [add("outline", FIRST_MARKER_NUMBER)])[0]
    repeaters = add("repeaters", FIRST_MARKER_NUMBER)
    return Layers(layer_map, [layer.name for layer in tech.layers], outline, repeaters, added, styles, warnings)


def numbering_warnings(layers: Layers, files: DesignFiles, has_cell_gds: bool) -> list[str]:
    """Numbers of our own matter only beside the foundry's, and only on layers that have shapes."""
    numbers = ", ".join(f"{name} on {number}/0" for name, number, _ in layers.added if name in layers.drawn)
    if not (numbers and (files.layer_map or has_cell_gds)):
        return []
    lack = f"{files.layer_map.name} leaves layers out" if files.layer_map else "there is no layer map"
    return [f"{lack}, so the GDS has {numbers}, which are not the foundry's numbers; set layer_map"]


def write_styles(path: Path, layers: Layers, in_cells: set[GdsLayer]) -> None:
    """The PDK's own styles, which its users know, with our layers on top; or else styles of our own."""
    if layers.styles:
        ours = style_entries(layers.added).encode("ascii", "xmlcharrefreplace").decode()
        write_text(path, layers.styles.replace(STYLES_END, OURS_START + ours + STYLES_END))
        return
    named: dict[GdsLayer, str] = {}
    for name in layers.names:
        named.update(dict.fromkeys(layers.map.metal(name), name))
        for (mapped, purpose), targets in layers.map.targets.items():
            for target in targets if mapped == name.lower() else ():
                named.setdefault(target, f"{name}.{purpose.lower()}")
    named |= {layers.outline: "outline", layers.repeaters: "repeaters"}
    below = dict.fromkeys(sorted(in_cells - named.keys()), "cells")
    write_lyp(path, [(name, *layer) for layer, name in (below | named).items()])
