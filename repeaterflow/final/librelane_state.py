"""The state file from which LibreLane resumes after the repair, and the command that does it.

The flow resumes at extraction. It then times, streams out and checks the layout with its own tools, with no plugin.
"""

import json
import os
import shlex
from contextlib import suppress
from pathlib import Path
from typing import Any

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.final.database import has_same_schema
from repeaterflow.final.metrics import read_metrics
from repeaterflow.final.tree import kind_of
from repeaterflow.final.view import RepairedDesign

STATE_FILE = "librelane_state.json"
FIRST_STEP = "OpenROAD.RCX"
STEPS_THAT_NEED_THE_DATABASE = ("OpenROAD.IRDropReport", "Odb.CheckDesignAntennaProperties")
CONFIG_NAMES = ("config.json", "config.yaml", "config.yml", "config.tcl")
UNKNOWN_CONFIG = "YOUR_CONFIG_FILE"
SINGLE_VIEWS = {".pnl.v": "pnl", ".nl.v": "nl", ".v": "pnl", ".h.json": "json_h", ".vh": "vh"}
SINGLE_VIEWS |= {".def": "def", ".sdc": "sdc", ".odb": "odb"}
PARTIAL_NETLISTS = ("_nl.v", "_pnl.v")  # LibreLane's logical_nl, logical_pnl and sdf_pnl


def write_state(repaired: RepairedDesign, views: list[Path], staging: Path, final: Path) -> str:
    """Returns the command.

    `views` are the design's own, as they have been written below `staging`; they will end up below `final`.
    """
    assert repaired.files.final
    chosen = _single_views(views)
    if "odb" in chosen and not has_same_schema(repaired.files.final / chosen["odb"], staging / chosen["odb"]):
        del chosen["odb"]
    # LibreLane wants each path whole, and unpacks nothing. The plain files in the output directory stand in.
    state: dict[str, Any] = {name: str(final / path) for name, path in chosen.items()}
    state.setdefault("def", str(final.parent / repaired.def_file.name))
    state.setdefault("pnl", str(final.parent / repaired.def_file.with_suffix(".v").name))
    state.setdefault("nl", state["pnl"])
    spefs = [path for path in views if path.suffix == ".spef" and len(path.parts) == 3]
    if spefs := [path for path in spefs if path.name.endswith(f".{path.parent.name}.spef")]:
        state["spef"] = {f"{path.parent.name}_*": str(final / path) for path in spefs}
    # LibreLane 3.0's STAPostPNR takes the database as optional, but fails on a state without that key, or with null.
    state.setdefault("odb", {})
    state["metrics"] = _metrics(repaired, views, staging)
    (staging.parent / STATE_FILE).write_text(json.dumps(state, indent=4) + "\n", encoding="ascii")

    skipped = [] if state["odb"] else [word for step in STEPS_THAT_NEED_THE_DATABASE for word in ("--skip", step)]
    run_config = _run_config(repaired)
    resuming = ["--with-initial-state", STATE_FILE, "--from", FIRST_STEP, *skipped]
    return shlex.join(["librelane", *_pdk_options(repaired, run_config), *resuming, *_config(repaired, run_config)])


def _single_views(views: list[Path]) -> dict[str, Path]:
    chosen: dict[str, Path] = {}
    for path in views:
        name = next((name for ending, name in SINGLE_VIEWS.items() if path.name.endswith(ending)), None)
        if name and not path.name.endswith(PARTIAL_NETLISTS):
            chosen.setdefault(name, path)
    return chosen


def _metrics(repaired: RepairedDesign, views: list[Path], staging: Path) -> dict[str, Any]:
    """Magic's stream-out takes the die from them."""
    metrics: dict[str, Any] = {}
    for path in views:
        if kind_of(path) == "metrics" and ".json" in path.name:
            with suppress(RepeaterFlowError):
                metrics |= read_metrics(staging / path)
    die_um = " ".join(str(it / repaired.design.tech.dbu_per_um) for it in repaired.design.die)
    return {"design__die__bbox": die_um} | metrics


def _run_config(repaired: RepairedDesign) -> dict[str, Any]:
    path = repaired.files.run_config
    with suppress(RepeaterFlowError):
        if path and path.suffix == ".json":
            return read_metrics(path)
    return {}


def _pdk_options(repaired: RepairedDesign, run_config: dict[str, Any]) -> list[str]:
    """Left to itself, LibreLane would fetch the PDK of its own release, and not use that of the layout."""
    options = []
    trees = [
        folder.parent for path in repaired.files.lef for folder in path.absolute().parents if folder.name == "libs.ref"
    ]
    for tree in trees:
        if any((tree / "libs.tech" / flow / "config.tcl").is_file() for flow in ("librelane", "openlane")):
            options = ["--manual-pdk", "--pdk-root", str(tree.parent), "--pdk", tree.name]
            break
    if not options and isinstance(run_config.get("PDK"), str):
        options = ["--pdk", run_config["PDK"]]
    if isinstance(run_config.get("STD_CELL_LIBRARY"), str):
        options += ["--scl", run_config["STD_CELL_LIBRARY"]]
    return options


def _config(repaired: RepairedDesign, run_config: dict[str, Any]) -> list[str]:
    """The run's own record where it can serve, or else the project's configuration, which lies beside `runs`.

    The record names files on the machine that made it, and opening the run in a viewer overwrites it.
    """
    assert repaired.files.final
    made_in = run_config.get("DESIGN_DIR")
    is_from_here = isinstance(made_in, str) and os.path.isdir(made_in)  # noqa: PTH112 (Path raises on an overlong name)
    if repaired.files.run_config and is_from_here and "VERILOG_FILES" in run_config:
        return ["--design-dir", ".", str(repaired.files.run_config.absolute())]
    runs = repaired.files.final.resolve().parent.parent
    candidates = [runs.parent / name for name in CONFIG_NAMES if runs.name == "runs"]
    return [next((str(path) for path in candidates if path.is_file()), UNKNOWN_CONFIG)]
