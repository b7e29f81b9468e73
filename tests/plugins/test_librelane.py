"""The step, through the real LibreLane package, on an open_pdks tree made of the sample technology."""

import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import gdstk
import pytest
import support
from flow_stand_ins import expected_calls, fake_openroad

SAMPLE = support.SAMPLES / "routed_block"
STEP = "RepeaterFlow.InsertRepeaters"
UNUSED = {
    "x": "VDD_PIN GND_PIN PRIMARY_GDSII_STREAMOUT_TOOL RT_MIN_LAYER RT_MAX_LAYER SCL_GROUND_PINS SCL_POWER_PINS "
    "FILL_CELLS DECAP_CELLS SYNTH_DRIVING_CELL SYNTH_TIEHI_CELL SYNTH_TIELO_CELL SYNTH_BUFFER_CELL PLACE_SITE "
    "CELL_PAD_EXCLUDE",
    "1": "OUTPUT_CAP_LOAD MAX_FANOUT_CONSTRAINT CLOCK_UNCERTAINTY_CONSTRAINT CLOCK_TRANSITION_CONSTRAINT "
    "TIME_DERATING_CONSTRAINT IO_DELAY_CONSTRAINT",
}


@pytest.fixture
def project(tmp_path, monkeypatch):
    support.require(importlib.util.find_spec("librelane"), "the package librelane")
    monkeypatch.syspath_prepend(support.ROOT)  # LibreLane lists sys.path, and does not see an editable install
    tech = tmp_path / "pdks/demo/libs.tech/librelane"
    (tech / "cells").mkdir(parents=True)
    (tech / "cells/config.tcl").touch()
    (tech / "excluded.cells").write_text("# cells to avoid\nNOT_A_CELL\n")
    (tech / "demo.map").write_text("".join(f"{name} NET,SPNET,PIN,VIA {n + 1} 0\n" for n, name in enumerate(layers())))
    (tech / "demo.lyp").write_text("<layer-properties></layer-properties>\n")
    gdstk.Library().write_gds(tech / "cells.gds")
    variables = {name: value for value, names in UNUSED.items() for name in names.split()} | {
        "STD_CELL_LIBRARY": "cells",
        "DEFAULT_CORNER": "nom_tt",
        "STA_CORNERS": "nom_tt max_tt",
        "TECH_LEFS": f"* {SAMPLE / 'technology.lef'}",
        "CELL_LEFS": SAMPLE / "cells.lef",
        "LIB": f"*_tt {SAMPLE / 'cells.lib'}",
        "CELL_GDS": tech / "cells.gds",
        "SYNTH_EXCLUDED_CELL_FILE": tech / "excluded.cells",
        "PNR_EXCLUDED_CELL_FILE": tech / "excluded.cells",
        "KLAYOUT_DEF_LAYER_MAP": tech / "demo.map",
        "KLAYOUT_PROPERTIES": tech / "demo.lyp",
    }
    (tech / "config.tcl").write_text("".join(f'set ::env({name}) "{value}"\n' for name, value in variables.items()))

    powered = (SAMPLE / "routed_block.v").read_text()
    plain = re.sub(r"(, )?\.V(DD|SS)\(\w*\)|  inout V(DD|SS);\n|, V(DD|SS)", "", powered)
    for name, text in (("in.nl.v", plain), ("in.pnl.v", powered), ("in.odb", ""), ("in.gds", ""), ("in.vh", "")):
        (tmp_path / name).write_text(text)
    state = {view: str(tmp_path / f"in.{view}.v") for view in ("nl", "pnl")}
    state |= {view: str(tmp_path / f"in.{view}") for view in ("odb", "gds", "vh")}
    state |= {view: str(SAMPLE / f"routed_block.{view}") for view in ("def", "sdc")}
    other = shutil.copy(SAMPLE / "routed_block.spef", tmp_path / "max.spef")
    state |= {"spef": {"nom_*": str(SAMPLE / "routed_block.spef"), "max_*": str(other)}, "metrics": {"earlier": 1}}
    (tmp_path / "state.json").write_text(json.dumps(state))
    if shutil.which("openroad"):  # the real one cannot read the empty database
        monkeypatch.setenv("_LLN_OVERRIDE_OPENROAD", str(fake_openroad(tmp_path)))
    return tmp_path


def layers():
    return re.findall(r"(?m)^LAYER (\S+)", (SAMPLE / "technology.lef").read_text())


def run_step(project, **variables):
    from librelane.flows import SequentialFlow
    from librelane.state import State

    flow = SequentialFlow.Make([STEP])(
        {"DESIGN_NAME": "routed_block", "REPEATERFLOW_JOBS": 1, **variables},
        design_dir=str(project),
        pdk="demo",
        pdk_root=str(project / "pdks"),
    )
    return flow.start(with_initial_state=State.loads((project / "state.json").read_text()), tag="test")


def test_librelanes_own_program_runs_the_step(project):
    config = {"meta": {"version": 2, "flow": [STEP]}, "DESIGN_NAME": "routed_block", "REPEATERFLOW_WITHIN": 5}
    (project / "config.json").write_text(json.dumps(config | {"EXTRA_EXCLUDED_CELLS": ["NOR_THIS"]}))
    env = os.environ | {"PYTHONPATH": str(support.ROOT), "_LLN_OVERRIDE_OPENROAD": str(fake_openroad(project))}
    options = "--manual-pdk --pdk-root pdks --pdk demo --run-tag test --with-initial-state state.json config.json"
    command = [sys.executable, "-m", "librelane", *options.split()]
    done = subprocess.run(command, cwd=project, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr

    (step_dir,) = project.glob("runs/test/*-repeaterflow-insertrepeaters")
    state = json.loads((step_dir / "state_out.json").read_text())
    report = json.loads((step_dir / "out/report.json").read_text())
    names = [repeater["name"] for net in report["nets"] for repeater in net["repeaters"]]
    assert len(names) == state["metrics"]["repeaterflow__instance__count"] > 0 and state["metrics"]["earlier"] == 1
    assert (report["settings"]["within"], report["settings"]["dont_use"]) == (5, ["NOT_A_CELL", "NOR_THIS"])

    texts = {view: Path(state[view]).read_text() for view in ("def", "nl", "pnl")}
    spef = Path(state["spef"]["nom_*"]).read_text()
    for name in names:
        assert name in texts["def"] and name in spef
        plain, powered = (re.search(rf"{re.escape(name)} *\([^;]*", texts[view])[0] for view in ("nl", "pnl"))
        assert "VDD" not in plain and ".VDD(VDD)" in powered and ".VSS(VSS)" in powered
    assert list(state["spef"]) == ["nom_*"] and state["gds"] is None and state["vh"].endswith("in.vh")
    assert Path(state["odb"]).read_text().splitlines() == expected_calls(project / "in.odb", state["def"])
    assert (project / "runs/test/final/pnl/routed_block.pnl.v").read_text() == texts["pnl"]


def test_without_openroad_the_database_is_dropped(project, monkeypatch):
    monkeypatch.setenv("_LLN_OVERRIDE_OPENROAD", str(project / "absent"))
    state = run_step(project)
    assert state.get("odb") is None and state.metrics["repeaterflow__instance__count"] > 0


def test_where_nothing_changes_every_view_stays(project):
    state = run_step(project, REPEATERFLOW_DONT_TOUCH=["*"])
    assert state.metrics["repeaterflow__instance__count"] == 0
    assert (Path(state["gds"]).name, Path(state["odb"]).name, len(state["spef"])) == ("in.gds", "in.odb", 2)


def test_several_corners_are_timed(project):
    support.tool("sta")
    state = run_step(project, REPEATERFLOW_STA=True, REPEATERFLOW_CORNERS=["max_tt", "nom_tt"])
    report = json.loads(next(project.glob("runs/test/*/out/report.json")).read_text())
    assert {corner["name"] for corner in report["timing"]["corners"]} == {"max_tt", "nom_tt"}
    assert {key: Path(path).name for key, path in state["spef"].items()} == {
        "max_*": "max_tt.spef",
        "nom_*": "nom_tt.spef",
    }
    assert state.metrics["repeaterflow__setup__ws__after_ps"] > state.metrics["repeaterflow__setup__ws__before_ps"]


def test_the_flows_own_lists_constraints_and_corners_count(project):
    support.tool("sta")
    signoff = (SAMPLE / "routed_block.sdc").read_text().replace("0.9", "$::env(CLOCK_PERIOD)")
    (project / "signoff.sdc").write_text(signoff)
    (project / "pnr.sdc").write_text("proc keep {net} { set_dont_touch [get_nets $net] }\nkeep enable\n")
    run_step(
        project,
        REPEATERFLOW_STA=True,
        CLOCK_PERIOD=50,
        SIGNOFF_SDC_FILE=str(project / "signoff.sdc"),
        PNR_SDC_FILE=str(project / "pnr.sdc"),
        RSZ_DONT_TOUCH_RX="2.*launch",
        RSZ_DONT_TOUCH_LIST=["lane[1].launch", "grant"],
        ROUTING_OBSTRUCTIONS=[["M2", 300, 0, 500, 22.4]],
    )
    out = next(project.glob("runs/test/*/out"))
    report = json.loads((out / "report.json").read_text())
    left = {net["name"] for net in report["nets"] if "don't touch" in net["reason"]}
    assert left == {"enable", "grant", "din[1]", "lane[1].data", "din[2]", "lane[2].data"}
    assert {corner["name"] for corner in report["timing"]["corners"]} == {"max_tt", "nom_tt"}
    assert report["timing"]["before"]["setup_worst_ps"] > 40_000 and "ideal" not in " ".join(report["warnings"])
    wires = (out / "routed_block.def").read_text().partition("\nNETS")[2]
    assert report["summary"]["repeaters"] and not re.search(r"M2 \( [34]\d{5} ", wires)


def test_bad_settings_stop_the_flow_with_our_message(project):
    from librelane.flows import FlowError

    with pytest.raises(FlowError, match="'within' must be a finite number"):
        run_step(project, REPEATERFLOW_WITHIN=-1)


def test_the_manuals_lines_put_it_in_the_classic_flow(project):
    import yaml
    from librelane.flows import Flow

    manual = (support.ROOT / "docs/flows.md").read_text(encoding="utf-8")
    config = yaml.safe_load(re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1])
    classic = Flow.factory.get(config["meta"]["flow"]).Substitute(config["meta"]["substituting_steps"])
    steps = [step.get_implementation_id() for step in classic.Steps]
    place = steps.index(STEP)
    assert steps[place - 1 : place + 4] == [
        "OpenROAD.RCX",
        STEP,
        "OpenROAD.CheckAntennas",
        "OpenROAD.RCX",
        "OpenROAD.STAPostPNR",
    ]
    declared = {variable.name for variable in classic.get_all_config_variables(classic)}  # raises on a clash
    assert declared >= set(config) - {"meta"}
    assert all(f"`{name}`" in manual for name in declared if name.startswith("REPEATERFLOW_"))


def test_signoff_takes_all_of_the_flows_corners(project):
    support.tool("sta")
    state = run_step(project, REPEATERFLOW_GOAL="signoff", REPEATERFLOW_HOLD_MARGIN=5, REPEATERFLOW_CLOCKS=True)
    report = json.loads(next(project.glob("runs/test/*/out/report.json")).read_text())
    assert {corner["name"] for corner in report["timing"]["corners"]} == {"max_tt", "nom_tt"}
    assert (report["settings"]["hold_margin"], report["settings"]["clocks"]) == (5, True)
    assert state.metrics["repeaterflow__edit__count"] == len(report["edits"]) > 0
    assert state.metrics["repeaterflow__closed"] == report["verdict"]["closed"]


def test_the_step_times_the_sdc_and_script_of_the_flows_signoff(project):
    support.tool("sta")
    sdc = (SAMPLE / "routed_block.sdc").read_text()
    (project / "pnr.sdc").write_text(sdc.replace("0.9", "$::env(CLOCK_PERIOD)"))
    (project / "corner.tcl").write_text('if {$corner_name eq "max_tt"} { set_clock_uncertainty 7 [all_clocks] }\n')
    state = json.loads((project / "state.json").read_text())
    (project / "state.json").write_text(json.dumps(state | {"sdf": {"nom_tt": str(project / "in.vh")}}))
    state = run_step(
        project,
        REPEATERFLOW_STA=True,
        CLOCK_PERIOD=50,
        PNR_SDC_FILE=str(project / "pnr.sdc"),
        STA_EXTRA_CORNER_TCL_FILE=str(project / "corner.tcl"),
    )
    report = json.loads(next(project.glob("runs/test/*/out/report.json")).read_text())
    worst_ps = {corner["name"]: corner["before"]["setup_worst_ps"] for corner in report["timing"]["corners"]}
    assert worst_ps["nom_tt"] == pytest.approx(worst_ps["max_tt"] + 7000, abs=0.2) and worst_ps["nom_tt"] > 40_000
    assert report["edits"] and state["sdf"] == {}  # OpenROAD.STAPostPNR refuses None
