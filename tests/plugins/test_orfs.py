"""The make target, under a small Makefile with the variables, folders and `finish` target of OpenROAD-flow-scripts."""

import json
import shutil
import subprocess
import sys

import pytest
import support
from flow_stand_ins import expected_calls, fake_openroad

from repeaterflow.plugins import ORFS_MAKEFILE

SAMPLE = support.SAMPLES / "routed_block"
MAKEFILE = """
-include settings.mk
.DEFAULT_GOAL := finish
SHELL := /usr/bin/env bash
.SHELLFLAGS := -o pipefail -c
export PLATFORM_DIR = ./platforms/demo
export RESULTS_DIR = ./results/demo/block/base
export TECH_LEF = $(PLATFORM_DIR)/lef/technology.lef
export SC_LEF = $(PLATFORM_DIR)/lef/cells.lef
export LIB_FILES = $(PLATFORM_DIR)/lib/cells_ff.lib $(ADDITIONAL_LIBS)
export GDS_FILES = $(PLATFORM_DIR)/gds/not_installed.gds
export DONT_USE_CELLS = Make* it's
export OPENROAD_EXE ?= $(abspath tools/openroad)
export NUM_CORES = 1
.PHONY: finish
finish:
\ttouch finished
"""


@pytest.fixture
def flow(tmp_path):
    results, platform = tmp_path / "results/demo/block/base", tmp_path / "platforms/demo"
    for folder in (results, platform / "lef", platform / "lib", tmp_path / "tools"):
        folder.mkdir(parents=True)
    for path in SAMPLE.glob("routed_block.*"):
        shutil.copy(path, results / f"6_final{path.suffix}")
    for name in ("1_synth.v", "5_route.sdc", "6_final.gds", "6_final.odb"):
        (results / name).write_text("of no use to the pass")
    for path in SAMPLE.glob("*.lef"):
        shutil.copy(path, platform / "lef")
    shutil.copy(SAMPLE / "cells.lib", platform / "lib/cells_ff.lib")
    shutil.copy(SAMPLE / "cells.lib", platform / "lib/cells_tt.lib")
    (tmp_path / "Makefile").write_text(MAKEFILE)
    return tmp_path


def make(flow, *arguments):
    command = [support.tool("make"), f"REPEATERFLOW_EXE={sys.executable} -m repeaterflow", *map(str, arguments)]
    return subprocess.run(command, cwd=flow, capture_output=True, text=True)


def test_the_target_finishes_the_flow_and_writes_new_views(flow):
    fake_openroad(flow / "tools")
    done = make(flow, "-f", "Makefile", "-f", ORFS_MAKEFILE, "repeaterflow", "REPEATERFLOW_ARGS=--within 5")
    assert done.returncode == 0, done.stderr
    out = flow / "results/demo/block/base/repeaterflow"
    report = json.loads((out / "report.json").read_text())
    assert (flow / "finished").exists() and report["summary"]["repeaters"]
    assert (report["settings"]["within"], report["settings"]["dont_use"]) == (5, ["Make*", "it's"])
    assert "cells_ff.lib" in report["inputs"]
    (new_def,) = out.glob("*.def")
    calls = expected_calls("./results/demo/block/base/6_final.odb", f"./{new_def.relative_to(flow)}")
    assert (out / "6_final.odb").read_text().splitlines() == calls


def test_without_openroad_no_stale_database_stays(flow):
    if shutil.which("openroad"):
        pytest.skip("needs a machine without openroad")
    (flow / "settings.mk").write_text(f"include {ORFS_MAKEFILE}\n")
    openroad, odb = fake_openroad(flow / "tools"), flow / "results/demo/block/base/repeaterflow/6_final.odb"
    assert make(flow, "do-repeaterflow").returncode == 0 and odb.exists()
    assert make(flow, "do-repeaterflow", "REPEATERFLOW_ARGS=--dry-run").returncode == 0 and odb.exists()
    openroad.unlink()
    done = make(flow, "do-repeaterflow")
    assert done.returncode == 0 and "No .odb was written" in done.stdout
    assert not odb.exists() and not (flow / "finished").exists()


def test_the_flows_corners_and_own_sdc_are_passed_on(flow):
    fake_openroad(flow / "tools")
    (flow / "constraint.sdc").write_text("set_dont_touch [get_nets $::env(KEEP)]\n")
    (flow / "settings.mk").write_text(
        "export SDC_FILE = constraint.sdc\nexport KEEP = grant\nCORNERS = slow fast\n"
        "SLOW_LIB_FILES = $(PLATFORM_DIR)/lib/cells_tt.lib\nFAST_LIB_FILES = $(PLATFORM_DIR)/lib/cells_ff.lib\n"
    )
    done = make(flow, "-f", "Makefile", "-f", ORFS_MAKEFILE, "do-repeaterflow")
    assert done.returncode == 0, done.stderr
    out = flow / "results/demo/block/base/repeaterflow"
    nets = {net["name"]: net for net in json.loads((out / "report.json").read_text())["nets"]}
    assert "don't touch" in nets["grant"]["reason"] and nets["enable"]["repeaters"]
    assert {path.name for path in (out / "corners").iterdir()} == {"slow.spef", "fast.spef"}


def test_a_failure_fails_make(flow):
    (flow / "platforms/demo/lef/cells.lef").unlink()
    done = make(flow, "-f", "Makefile", "-f", ORFS_MAKEFILE, "do-repeaterflow")
    assert done.returncode and "cells.lef: does not exist" in done.stderr


def test_signoff_takes_all_of_the_flows_corners(flow):
    fake_openroad(flow / "tools")
    support.tool("sta")
    (flow / "settings.mk").write_text(
        "CORNERS = slow fast\n"
        "SLOW_LIB_FILES = $(PLATFORM_DIR)/lib/cells_tt.lib\nFAST_LIB_FILES = $(PLATFORM_DIR)/lib/cells_ff.lib\n"
    )
    signoff = "REPEATERFLOW_GOAL=signoff", "REPEATERFLOW_ARGS=--timer sta"
    done = make(flow, "-f", "Makefile", "-f", ORFS_MAKEFILE, "do-repeaterflow", *signoff)
    assert done.returncode == 0, done.stderr
    out = flow / "results/demo/block/base/repeaterflow"
    assert json.loads((out / "report.json").read_text())["settings"]["goal"] == "signoff"
    assert {path.name for path in out.glob("corners/*")} == {"slow.spef", "fast.spef"}


def test_generated_memories_and_the_flows_excluded_cells_are_passed_on(flow):
    (memories := flow / "results/demo/block/base/memories").mkdir()
    for name in ("ram.lef", "ram.lib", "ram_pre_layout.lib"):
        (memories / name).touch()
    (flow / "settings.mk").write_text("CORNERS = slow\nSLOW_LIB_FILES = ss.lib\n")

    def command(*variables):
        arguments = "-n", "-f", "Makefile", "-f", ORFS_MAKEFILE, "do-repeaterflow"
        return make(flow, *arguments, *variables).stdout.replace("./results/demo/block/base/memories/", "")

    with_memories = command("AUTO_MEMORIES=1")
    assert all(option in with_memories for option in ("--lef 'ram.lef'", "--liberty 'ram.lib'", "'slow=ram.lib'"))
    assert "pre_layout" not in with_memories and "ram.l" not in command()
    assert "--no-flow-rules" in command("DONT_USE_CELLS=") and "--dont-use" not in command("DONT_USE_CELLS=")
