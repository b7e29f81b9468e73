"""What the flow's own variables say may not be changed, and how it signs off, as RepeaterFlow's settings."""

import re
from pathlib import Path
from typing import Any

from librelane.steps.tclstep import TclStep

from repeaterflow.formats.sdc.commands import PROTECTS, RUNS_OTHER_TEXT, without_comments
from repeaterflow.formats.sdc.script import read_sdc_text
from repeaterflow.project.discovery.run_sdc import OLD_FRACTIONS, OLD_NAMES

MATCHES_NOTHING = ("", "$^", "^$")


def protections(config: Any) -> dict[str, Any]:
    """The flow sets these in each of its own steps, and takes them away again, so no view has them."""
    listed, pattern = config["RSZ_DONT_TOUCH_LIST"] or [], config["RSZ_DONT_TOUCH_RX"]
    return {
        "dont_touch": [*(config["REPEATERFLOW_DONT_TOUCH"] or ()), *listed],
        "dont_touch_instance": listed,
        "dont_touch_regex": [] if pattern in MATCHES_NOTHING else [pattern],
        "routing_obstruction": [" ".join(map(str, box)) for box in config["ROUTING_OBSTRUCTIONS"] or ()],
    }


def constraints(config: Any, written_sdc: str | None, *, timer_runs: bool) -> dict[str, Any]:
    """A timer gets what OpenROAD.STAPostPNR reads.

    `written_sdc` is the state's. It came from write_sdc, so it is plain enough to read without a timer, but has lost
    every protection. It also stands in where the configuration names neither an SDC nor a clock port.
    """
    for_pnr = config["PNR_SDC_FILE"] or config["FALLBACK_SDC"]
    is_configured = config["PNR_SDC_FILE"] or config["CLOCK_PORT"] or not written_sdc
    sdc: Any = config["SIGNOFF_SDC_FILE"] or (for_pnr if timer_runs and is_configured else written_sdc)
    corner_tcl = config["STA_EXTRA_CORNER_TCL_FILE"] if timer_runs else None
    texts = {path: without_comments(read_sdc_text(Path(path))) for path in (sdc, for_pnr, corner_tcl) if path}
    if for_pnr != sdc and not (PROTECTS.search(texts[for_pnr]) or RUNS_OTHER_TEXT.search(texts[for_pnr])):
        del texts[for_pnr]
    return {
        "sdc": sdc,
        "corner_tcl": corner_tcl,
        "dont_touch_sdc": [for_pnr] if for_pnr != sdc and for_pnr in texts else [],
        "sdc_env": [f"{name}={value}" for name, value in _environment(config, "\n".join(texts.values())).items()],
        # The flow's own test, which a comment satisfies too.
        "propagate_clocks": bool(sdc) and "set_propagated_clock" not in read_sdc_text(Path(sdc)),
    }


def _environment(config: Any, code: str) -> dict[str, str]:
    """The configuration, as the flow shows it to an SDC; only what the SDC may read."""
    values = {name: TclStep.value_to_tcl(value) for name, value in config.items() if value is not None}
    values |= {old: values[new] for old, new in OLD_NAMES.items() if new in values}
    values |= {old: str(config[new] / 100) for old, new in OLD_FRACTIONS.items() if new in values}
    values["OPENLANE_SDC_IDEAL_CLOCKS"] = "0"
    if "SYNTH_DRIVING_CELL_PIN" in code:
        values["SYNTH_DRIVING_CELL"], _, values["SYNTH_DRIVING_CELL_PIN"] = values["SYNTH_DRIVING_CELL"].partition("/")
    if RUNS_OTHER_TEXT.search(code):
        return values
    words = set(re.findall(r"\w+", code))
    return {name: value for name, value in values.items() if name in words}
