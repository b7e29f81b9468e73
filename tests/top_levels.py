"""The top-level sample in other technologies and with other power grids."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import support
from top_level_sample.chip import Chip, Process
from top_level_sample.views import project_files

import repeaterflow

SAMPLE = support.SAMPLES / "top_level"
SKY130 = Process(
    *("unithd", (460, 2720), ("met1", "met2", "met3", "met4", "met5"), "met1", 140, 340, "met4", "met5", "M4M5_PR"),
    ohm_per_um=0.9,
    ff_per_um=0.2,
)
GF180 = Process(
    *("GF018hv5v_mcu_sc7", (560, 3920), tuple(f"Metal{n}" for n in range(1, 6)), "Metal3", 280, 560),
    *("Metal4", "Metal5", "array45"),
    vias=(
        "array45 + VIARULE Via4_GEN_HH + CUTSIZE 260 260 + LAYERS Metal4 Via4 Metal5 + CUTSPACING 360 360"
        " + ENCLOSURE 60 60 60 60 + ROWCOL 3 3",
    ),
    ohm_per_um=0.32,
    ff_per_um=0.2,
)
CHIPS = {
    "sky130hd": {
        "upright straps": Chip(SKY130, channel=2_400_000, states_antennas=False),
        "level straps, no rows": Chip(
            replace(SKY130, upright_straps="", bus_layer="met3", wire_width=300, pitch=680),
            channel=2_400_000,
            has_rows=False,
        ),
    },
    "gf180mcu": {
        "upright straps, no rows": Chip(GF180, channel=4_000_000, has_rows=False),
        "level straps": Chip(replace(GF180, upright_straps=""), channel=4_000_000),
    },
}


def written(folder, chip=None, edit=lambda name, text: text):
    """All its files in one folder, as the referee wants them."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in project_files(chip or Chip()).items():
        (folder / Path(name).name).write_text(edit(Path(name).name, text))
    return folder


def run(design, pdk=SAMPLE / "pdk", **settings):
    settings = {"islands": True, "black_box": "controller", "jobs": 1, "output": design.parent / "out"} | settings
    return repeaterflow.run(design, pdk=pdk, **settings)


def by_name(report):
    return {net.name: net for net in report.nets}


def referee_faults(design, pdk=SAMPLE / "pdk"):
    support.tool("yosys")
    command = [sys.executable, "-B", support.shared("referee"), design, design.parent / "out", "--pdk", pdk]
    done = subprocess.run([*command, "--edits", "--json"], capture_output=True, text=True)
    assert done.stdout.startswith("{"), done.stderr
    return [fault for faults in json.loads(done.stdout)["faults"].values() for fault in faults]
