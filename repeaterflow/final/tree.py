"""The files of a flow's result, and which view each one is."""

import os
import re
from pathlib import Path

from repeaterflow.errors import input_error
from repeaterflow.project.output_folder import MANIFEST

# By the end of the name; the first that fits counts.
KINDS = {
    ".h.json": "header",
    ".vh": "header",
    ".sdc": "sdc",
    ".def": "def",
    ".v": "netlist",
    ".spef": "spef",
    ".gds": "gds",
    ".gds2": "gds",
    ".lef": "lef",
    ".sdf": "sdf",
    ".lib": "lib",
    ".odb": "odb",
    ".mag": "mag",
    ".spice": "spice",
    ".cdl": "cdl",
    ".png": "render",
    "metrics.json": "metrics",
    "metrics.csv": "metrics",
}
# Where the sources and the tools came from, which a repair does not change.
PROVENANCE = re.compile(
    r"(?i)commit_id\.json|pdk\.json|pdk_sources|(open|libre)lane_version|(licen[cs]e|readme)(\..*)?"
)


def files_of(tree: Path) -> list[Path]:
    """Relative to `tree`, and sorted. Hidden files and our own outputs are no part of a flow's result."""

    def refuse(error: OSError) -> None:
        raise input_error(error.filename, f"cannot be read ({error.strerror})")

    found = []
    for folder, subfolders, names in os.walk(tree, onerror=refuse, followlinks=True):
        here = Path(folder)
        above = {parent.resolve() for parent in (here, *here.parents)}
        subfolders[:] = [
            name
            for name in subfolders
            if not name.startswith(".")
            and (here / name).resolve() not in above
            and not (here / name / MANIFEST).exists()
        ]
        found += [(here / name).relative_to(tree) for name in names if not name.startswith(".")]
    return sorted(found)


def kind_of(path: Path) -> str:
    """A value of KINDS, "provenance", or "" if it is not known."""
    name = path.name.lower().removesuffix(".gz")
    if PROVENANCE.fullmatch(name):
        return "provenance"
    return next((kind for ending, kind in KINDS.items() if name.endswith(ending)), "")


def is_named_after(path: Path, block: str) -> bool:
    """As in `BLOCK.nom.spef` and `BLOCK__CORNER.lib`."""
    return path.name.startswith((f"{block}.", f"{block}__"))
