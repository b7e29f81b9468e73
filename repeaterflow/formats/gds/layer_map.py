"""Which GDS layer each LEF layer is drawn on: a stream-out map (.map, .layermap) or a KLayout technology (.lyt)."""

import re
from dataclasses import dataclass, field
from html import unescape
from pathlib import Path

from repeaterflow.errors import input_error
from repeaterflow.formats.text import read_text

GdsLayer = tuple[int, int]  # layer, datatype
MAX_BYTES = 16 << 20
MAX_NUMBER = 65535
# The purposes that we draw. DRAWING stands for those of a layer that the map does not tell apart.
DRAWING, NET, SPNET, VIA, PIN, FILL, LABEL = "DRAWING", "NET", "SPNET", "VIA", "PIN", "FILL", "LABEL"
OUTLINE_NAMES = ("diearea", "outline", "prboundary", "pr_bndry", "boundary")


@dataclass
class LayerMap:
    # By (LEF layer in lower case, purpose in capitals); one shape may go to several layers.
    targets: dict[tuple[str, str], list[GdsLayer]] = field(default_factory=dict)

    def add(self, name: str, purpose: str, target: GdsLayer) -> None:
        purpose = DRAWING if purpose.upper() in ("", "ALL") else purpose.upper()
        known = self.targets.setdefault((name.lower(), purpose), [])
        if target not in known:
            known.append(target)

    def first_of(self, name: str, *purposes: str) -> list[GdsLayer]:
        return next((self.targets[key] for it in purposes if (key := (name.lower(), it)) in self.targets), [])

    def metal(self, name: str, purpose: str = NET) -> list[GdsLayer]:
        """Where to draw a shape; empty where the layer is not mapped."""
        if purpose == PIN:  # a pin layer only marks metal, so the metal is drawn too
            return list(dict.fromkeys(self.metal(name) + self.first_of(name, PIN)))
        order = (DRAWING, NET, SPNET, VIA)
        # A KLayout map's NET beside a DRAWING is an annotation layer, as in sky130.
        return self.first_of(name, *(order if purpose == NET else (purpose, *order)))

    def label(self, name: str) -> list[GdsLayer]:
        return self.first_of(name, LABEL, f"{LABEL} LEFPIN", PIN)[:1] or self.metal(name)[:1]

    def port(self, name: str) -> list[GdsLayer]:
        """Where to draw a top-level pin. A technology with no pin layer, such as GF180MCU, marks it on the label's."""
        as_pin = self.metal(name, PIN)
        if as_pin != self.metal(name):
            return as_pin
        return list(dict.fromkeys(as_pin + self.label(name)))

    def outline(self) -> list[GdsLayer]:
        return next((found[:1] for name in OUTLINE_NAMES if (found := self.first_of(name, "BOUNDARY", DRAWING))), [])


def read_layer_map(path: Path) -> LayerMap:
    text = read_text(path, MAX_BYTES)
    return _from_technology(path, text) if text.lstrip().startswith("<") else _from_stream_map(path, text)


def _target(path: Path, layer: str, datatype: str, line: int | None) -> GdsLayer:
    if not all(re.fullmatch("[0-9]{1,5}", word) and int(word) <= MAX_NUMBER for word in (layer, datatype)):
        cause = f"{layer[:40]}/{datatype[:40]} is no GDS layer and datatype"
        raise input_error(path, cause, line=line, fix=f"use whole numbers from 0 to {MAX_NUMBER}")
    return int(layer), int(datatype)


def _from_stream_map(path: Path, text: str) -> LayerMap:
    layer_map = LayerMap()
    for number, line in enumerate(re.split("\r\n|\r|\n", text), 1):
        words = re.sub(" ?, ?", ",", " ".join(line.partition("#")[0].split())).split()
        if not words:
            continue
        if len(words) < 4:
            fix = "write it as LAYER PURPOSES NUMBER DATATYPE, or name another file with the setting layer_map"
            raise input_error(path, "is no line of a layer map", line=number, fix=fix)
        name, purposes, layers, datatypes = words[:4]
        targets = [
            _target(path, layer, datatype, number)
            for layer in layers.split(",", 16)
            for datatype in datatypes.split(",", 16)
        ]
        for purpose in purposes.split(","):
            layer_name = name
            if name == "NAME":  # NAME Metal1/PIN: where that layer's pin names go
                layer_name, _, named = purpose.partition("/")
                purpose = LABEL if named.upper() in ("PIN", "LABEL", "ALL", "") else f"{LABEL} {named}"
            for target in targets:
                layer_map.add(layer_name, purpose, target)  # VIA:SIZE:... and its like stay apart, and unused
    return layer_map


def _element(text: str, tag: str) -> str:
    """The content of the first such element. No XML parser sees the file, so no entity is ever expanded."""
    return text.partition(f"<{tag}>")[2].partition(f"</{tag}>")[0]


def _from_technology(path: Path, text: str) -> LayerMap:
    if "</technology>" not in text:
        raise input_error(path, "is no whole KLayout technology file", fix="name the map with the setting layer_map")
    options = _element(text, "lefdef")
    if map_file := unescape(_element(options, "map-file")).strip():
        for candidate in (path.parent / map_file, path.parent / Path(map_file).name):
            if _is_file(candidate):
                return _from_stream_map(candidate, read_text(candidate, MAX_BYTES))
    layer_map = LayerMap()
    entries = unescape(_element(options, "layer-map"))
    for entry in re.split("['\";]", entries):
        source, _, target = entry.rpartition(":")
        if source.strip() and (numbers := re.search(r"(?<![0-9])([0-9]+)/([0-9]+)", target)):
            name, _, purpose = source.split()[0].lstrip("+").partition(".")
            layer_map.add(name, purpose, _target(path, numbers[1], numbers[2], None))
    return layer_map


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # such as a name that is too long
        return False
