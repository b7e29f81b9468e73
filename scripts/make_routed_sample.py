"""Writes the routed sample: python scripts/make_routed_sample.py [DIRECTORY]"""

import sys
from pathlib import Path

from routed_sample import block, technology, views


def sample_files() -> dict[str, str]:
    built = block.build()
    return {
        "technology.lef": technology.technology_lef(),
        "cells.lef": technology.cells_lef(),
        "cells.lib": technology.liberty(),
        f"{built.name}.def": views.def_text(built),
        f"{built.name}.v": views.verilog_text(built),
        f"{built.name}.spef": views.spef_text(built),
        f"{built.name}.sdc": views.SDC,
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent.parent / "sample_designs" / "routed_block"
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in sample_files().items():
        (folder / name).write_bytes(text.encode())
