"""Writes the sign-off sample, laid out as a LibreLane result and a PDK: python scripts/make_signoff_sample.py [DIR]"""

import sys
from pathlib import Path

from routed_sample import signoff, technology, views
from routed_sample.technology import SIGNOFF_CELLS, Process

LIBRARY = "pdk/libs.ref/sample_sc"
PROCESSES = (
    Process("sample_sc__ss_100C_1v08", 1.6, 1.08, 100),
    Process("sample_sc__tt_025C_1v20"),
    Process("sample_sc__ff_n40C_1v32", 0.6, 1.32, -40),
)
WIRE_SCALES = {"min": 0.85, "nom": 1.0, "max": 1.15}


def sample_files() -> dict[str, str]:
    built = signoff.build()
    return {
        f"{LIBRARY}/techlef/sample_sc__nom.tlef": technology.technology_lef(),
        f"{LIBRARY}/lef/sample_sc.lef": technology.cells_lef(SIGNOFF_CELLS),
        **{f"{LIBRARY}/lib/{each.library}.lib": technology.liberty(SIGNOFF_CELLS, each) for each in PROCESSES},
        f"final/def/{built.name}.def": views.def_text(built),
        f"final/pnl/{built.name}.pnl.v": views.verilog_text(built),
        f"final/sdc/{built.name}.sdc": signoff.SDC,
        **{f"final/spef/{rc}/{built.name}.{rc}.spef": views.spef_text(built, by) for rc, by in WIRE_SCALES.items()},
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent.parent / "sample_designs" / "signoff_block"
    for name, text in sample_files().items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode())
