"""Writes the top-level sample: python scripts/make_top_level_sample.py [DIRECTORY]"""

import sys
from pathlib import Path

from routed_sample import technology
from top_level_sample import chip, views


def sample_files() -> dict[str, str]:
    return views.project_files(chip.Chip()) | {
        "pdk/technology.lef": technology.technology_lef(),
        "pdk/cells.lef": technology.cells_lef(),
        "pdk/cells.lib": technology.liberty(),
        "repeaterflow.toml": 'pdk = ["pdk"]\n',
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent.parent / "sample_designs" / chip.NAME
    for name, text in sample_files().items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode())
