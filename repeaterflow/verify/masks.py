"""Which GDS layers hold the metal, the wells and their ties, by the PDK's layer map and layer properties."""

import re
from dataclasses import dataclass
from html import unescape

import numpy as np

from repeaterflow.errors import some_of
from repeaterflow.formats.gds.cells import find_cells
from repeaterflow.formats.gds.layer_map import FILL, MAX_BYTES, NET, SPNET, VIA, GdsLayer
from repeaterflow.formats.gds.layers import choose_layers
from repeaterflow.formats.text import read_text
from repeaterflow.model.design import LAYER
from repeaterflow.model.settings import DesignFiles
from repeaterflow.verify.outcome import Unavailable
from repeaterflow.verify.subject import Subject

# What the trade calls the front-end layers, in lower case and without punctuation. Their numbers are the PDK's.
FRONT_END_NAMES = {
    "n-well": ("nwell", "nw"),
    "active area": ("active", "activ", "diff", "tap", "comp", "od", "rx"),
    "p+ implant": ("psdm", "psd", "pplus", "pimplant", "pimp", "pselect", "pp"),
    "contact": ("contact", "cont", "con", "licon", "licon1", "co"),
}
_STYLE = re.compile(r"<name>([^<]*)</name>\s*<source>([^<]*)</source>|<source>([^<]*)</source>")
_SOURCE = re.compile(r"(.*?)\s*(\d{1,5})/(\d{1,5})(?:@.*)?")
_DRAWN_LAYER = re.compile(r"([\w+]+)(?:\.(?:drawing|drw|dg))?(?:\s.*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Conductor:
    """A routing or cut layer."""

    index: int  # into Technology.layers
    name: str
    is_cut: bool
    masks: tuple[GdsLayer, ...]  # the first is the one that wires are drawn on
    labels: tuple[GdsLayer, ...]


@dataclass(frozen=True)
class Stack:
    conductors: list[Conductor]  # from the lowest metal up
    abstracts: list[str]  # the cells that the result's GDS draws from their LEF

    @property
    def metals(self) -> list[Conductor]:
        return [conductor for conductor in self.conductors if not conductor.is_cut]


@dataclass(frozen=True)
class FrontEnd:
    nwell: list[GdsLayer]
    active: list[GdsLayer]
    p_implant: list[GdsLayer]
    contact: list[GdsLayer]


def metal_stack(subject: Subject) -> Stack:
    design, files = subject.after, subject.record.files
    abstracts = [] if subject.gds_view else _abstracts(subject)
    layers = choose_layers(design.tech, files, set())
    # Where the map leaves a layer out, the writer picks a number. That serves only while no real cell is drawn.
    unmapped = set()
    if len(abstracts) < len(design.instances.masters):
        unmapped = {name for name, _, _ in layers.added}
    wired = np.unique(np.concatenate([design.wiring[:, LAYER], design.special_wiring[:, LAYER]]))
    if missing := [layers.names[index] for index in wired if index >= 0 and layers.names[index] in unmapped]:
        raise Unavailable(f"no layer map gives the GDS layers of {some_of(missing)}; run again with layer_map set")
    conductors: list[Conductor] = []
    for index, layer in enumerate(design.tech.layers):
        if not layer.for_signals or layer.name in unmapped or (layer.is_cut and not conductors):
            continue
        masks = [mask for purpose in (NET, SPNET, VIA, FILL) for mask in layers.map.metal(layer.name, purpose)]
        labels = tuple(layers.map.label(layer.name))
        conductors.append(Conductor(index, layer.name, layer.is_cut, tuple(dict.fromkeys(masks)), labels))
    return Stack(conductors, abstracts)


def front_end_layers(files: DesignFiles) -> FrontEnd:
    if files.layer_styles is None:
        raise Unavailable("the PDK has no KLayout layer properties (.lyp) to say which layers are the wells")
    named = _drawn_layers(read_text(files.layer_styles, MAX_BYTES))
    found = []
    for meaning, names in FRONT_END_NAMES.items():
        found.append([layer for name, layer in named if name in names])
        if not found[-1]:
            raise Unavailable(f"{files.layer_styles.name} has no {meaning} layer, named one of {', '.join(names)}")
    return FrontEnd(*found)


def _drawn_layers(styles: str) -> list[tuple[str, GdsLayer]]:
    """The layers of a .lyp, but for pins, labels and other purposes. The name may stand in the source."""
    layers = []
    for title, source, lone_source in _STYLE.findall(styles):
        numbers = _SOURCE.fullmatch(unescape(source or lone_source).strip())
        if numbers and (name := _DRAWN_LAYER.fullmatch((unescape(title).strip() or numbers[1]).strip("'\""))):
            plain_name = name[1].lower().replace("_", "").replace("+", "plus")
            layers.append((plain_name, (int(numbers[2]), int(numbers[3]))))
    return layers


def _abstracts(subject: Subject) -> list[str]:
    masters = subject.after.instances.masters
    sought = {macro.name: [macro.gds_name or macro.name, macro.name] for macro in masters if macro.gds_orient == "N"}
    real = find_cells(subject.record.files.gds, sought, subject.after.name, set()).names
    return sorted(macro.name for macro in masters if macro.name not in real)
