"""The constraints that a run signed off with, and the variables that the flow shows to them."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from repeaterflow.formats.sdc.commands import PROTECTS, RUNS_OTHER_TEXT, without_comments
from repeaterflow.formats.sdc.script import read_sdc_text, sdc_texts
from repeaterflow.project.discovery.choice import Chooser
from repeaterflow.project.discovery.run_record import RunRecord

SIGNOFF_SDC = ("SIGNOFF_SDC_FILE", "RCX_SDC_FILE")
LAYOUT_SDC = ("PNR_SDC_FILE", "FALLBACK_SDC", "FALLBACK_SDC_FILE", "BASE_SDC_FILE")
FLOWS_DEFAULT_SDC = "scripts/base.sdc"  # it protects nothing
# Older names that LibreLane still gives an SDC.
OLD_NAMES = {
    "SYNTH_MAX_FANOUT": "MAX_FANOUT_CONSTRAINT",
    "SYNTH_CLOCK_UNCERTAINTY": "CLOCK_UNCERTAINTY_CONSTRAINT",
    "SYNTH_CLOCK_TRANSITION": "CLOCK_TRANSITION_CONSTRAINT",
    "SYNTH_CAP_LOAD": "OUTPUT_CAP_LOAD",
    "SYNTH_MAX_TRAN": "MAX_TRANSITION_CONSTRAINT",
}
OLD_FRACTIONS = {"IO_PCT": "IO_DELAY_CONSTRAINT", "SYNTH_TIMING_DERATE": "TIME_DERATING_CONSTRAINT"}


def signoff_sdc(run: RunRecord, chooser: Chooser, *, is_needed: bool) -> Path | None:
    """None where the SDC among the results serves. That one was written out from the SDC for layout."""
    recorded = run.text(*SIGNOFF_SDC)
    if not recorded:
        return None
    if path := run.local_file(recorded):
        return path
    if recorded != run.text(*LAYOUT_SDC):
        cause = f"the run signs off with {recorded}, which is not here"
        if is_needed:
            chooser.questions.append(f"{cause}; give it with --sdc, or there name the SDC that should serve")
        else:
            chooser.notes.append(f"{cause}; --sdc names it")
    return None


def corner_script(run: RunRecord, chooser: Chooser) -> Path | None:
    recorded = run.text("STA_EXTRA_CORNER_TCL_FILE")
    path = run.local_file(recorded) if recorded else None
    if recorded and not path:
        chooser.questions.append(f"the run's timer also reads {recorded}, which is not here; give it with --corner-tcl")
    return path


def protecting_sdcs(run: RunRecord, in_use: list[Path], notes: list[str]) -> list[Path]:
    """The SDC for layout, if it may protect something: `write_sdc` leaves out every protection."""
    recorded = run.text(*LAYOUT_SDC)
    if not recorded or recorded.endswith(FLOWS_DEFAULT_SDC):
        return []
    path = run.local_file(recorded)
    if path is None:
        notes.append(
            f"the run's SDC for layout, {recorded}, is not here; if it protects anything, give --dont-touch-sdc"
        )
        return []
    code = without_comments(read_sdc_text(path))
    may_protect = PROTECTS.search(code) or RUNS_OTHER_TEXT.search(code)
    return [path] if may_protect and not any(map(path.samefile, in_use)) else []


def leaves_clocks_to_the_flow(sdc: Path) -> bool:
    """At sign-off, the flow propagates all clocks unless the SDC speaks of that."""
    return "set_propagated_clock" not in read_sdc_text(sdc)


def sdc_environment(run: RunRecord, scripts: list[Path]) -> list[str]:
    """NAME=VALUE for each of the run's variables that the scripts, or those that they source, mention."""
    if not run.variables or not scripts:
        return []
    values = _as_the_flow_shows(run.variables)
    if design_dir := run.local_folder(run.text("DESIGN_DIR")):
        values["DESIGN_DIR"] = str(design_dir.absolute())
    code = "\n".join(without_comments(text) for path in scripts for text in sdc_texts(path, values))
    mentioned = set(re.findall(r"\w+", code))
    if "SYNTH_DRIVING_CELL_PIN" in mentioned and "/" in values.get("SYNTH_DRIVING_CELL", ""):
        values["SYNTH_DRIVING_CELL"], _, values["SYNTH_DRIVING_CELL_PIN"] = values["SYNTH_DRIVING_CELL"].partition("/")
    return [f"{name}={value}" for name, value in values.items() if name in mentioned]


def _as_the_flow_shows(variables: Mapping[str, Any]) -> dict[str, str]:
    values = {name: _as_tcl(value) for name, value in variables.items() if value is not None and name.isupper()}
    for old, new in OLD_NAMES.items():
        if new in values:
            values.setdefault(old, values[new])
    for old, new in OLD_FRACTIONS.items():
        if isinstance(variables.get(new), int | float):
            values.setdefault(old, str(variables[new] / 100))
    return values | {"OPENLANE_SDC_IDEAL_CLOCKS": "0"}


def _as_tcl(value: Any) -> str:
    if isinstance(value, bool):
        return "1" if value else "0"
    if isinstance(value, dict):
        value = [part for entry in value.items() for part in entry]
    if isinstance(value, list):
        items = [_as_tcl(item) for item in value if item is not None]
        return " ".join(item if re.fullmatch(r"\S+", item) else f"{{{item}}}" for item in items)
    return str(value)
