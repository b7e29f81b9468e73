"""Hands LibreLane's state and configuration to `repeaterflow.api.run`, and its output back as views and metrics."""

import os
import shutil
from decimal import Decimal
from pathlib import Path
from typing import Any

from librelane.common import Filter, process_list_file
from librelane.common import Path as ViewPath
from librelane.logging import info
from librelane.state import DesignFormat, State
from librelane.steps import Step, StepError
from librelane.steps.openroad import OpenROADStep

from librelane_plugin_repeaterflow.variables import VARIABLES, passed_on
from repeaterflow.errors import RepeaterFlowError
from repeaterflow.model.report import Report
from repeaterflow.plugins import REPLACE_DEF_SCRIPT
from repeaterflow.project.settings_file import checked_settings, corner_spef
from repeaterflow.report.verdict import remaining_violations

NETLISTS = ("nl", "pnl")
STILL_VALID = ("sdc", "vh", "json_h")  # they describe constraints and ports, which no edit changes


@Step.factory.register()
class InsertRepeaters(Step):
    """
    Inserts repeaters into the detail-routed design and wires them, leaving all other routing as it is. With the
    goal ``signoff`` it closes hold, slew, capacitance and setup at every corner, and may also resize and move cells.

    The DEF, both netlists, the ODB and each SPEF that was used are refreshed. Every other view of the old layout is
    dropped from the state, the SPEF of other corners included. The new wires' parasitics are estimates, so run
    ``OpenROAD.RCX`` again before sign-off.
    """

    id = "RepeaterFlow.InsertRepeaters"
    name = "Insert Repeaters"
    inputs = [
        DesignFormat.DEF,
        DesignFormat.NETLIST,
        *(DesignFormat.factory.get(view).mkOptional() for view in ("pnl", "sdc", "spef", "odb")),
    ]
    outputs = [DesignFormat.factory.get(view) for view in ("def", *NETLISTS, "spef", "odb")]
    config_vars = VARIABLES

    def run(self, state_in: State, **kwargs: Any) -> tuple[dict, dict]:
        # LibreLane imports every plugin at each start, so the heavy imports wait until here.
        from repeaterflow import api
        from repeaterflow.report.terminal import summary_text

        empty, out = Path(self.step_dir, "inputs"), Path(self.step_dir, "out")
        empty.mkdir(exist_ok=True)  # every file is named, so there is nothing to search
        netlists = {
            view: f"{view}/{self.config['DESIGN_NAME']}.{view}.v" for view in NETLISTS if state_in.get(view) is not None
        }
        try:
            corners = self._corners(state_in)
            report = api.run(
                empty,
                output=out,
                extra_netlists={name: Path(state_in[view]) for view, name in netlists.items()},
                **self._settings(state_in, corners),
            )
        except RepeaterFlowError as error:
            raise StepError(f"{self.id}: {error}") from None
        info(summary_text(report), extra={"markup": False})
        if self.config["REPEATERFLOW_FAIL_ON_VIOLATIONS"] and (faults := remaining_violations(report)):
            raise StepError(f"{self.id}: violations remain: {', '.join(faults)}")
        if not (report.edits or report.summary.repeaters):
            return {}, metrics_of(report)

        # Later steps add to a view that has a file for each corner, and refuse None in its place.
        stale = (view for view in state_in if view not in STILL_VALID)
        views: dict[str, Any] = {view: {} if isinstance(state_in[view], dict) else None for view in stale}
        views |= {view: ViewPath(out / name) for view, name in netlists.items()}
        views["def"] = ViewPath(next(out.glob("*.def")))
        if state_in.get("spef"):
            views["spef"] = self._refreshed_spefs(state_in["spef"], corners, out)
        if state_in.get("odb"):
            views["odb"] = self._refreshed_odb(state_in["odb"], views["def"])
        return views, metrics_of(report)

    @property
    def _timer_runs(self) -> bool:
        return checked_settings(passed_on(self.config)).needs_timer

    def _corners(self, state_in: State) -> dict[str, dict[str, Any]]:
        config, corners = self.config, {}
        signed_off = sorted(config["STA_CORNERS"], key=lambda name: name != config["DEFAULT_CORNER"])
        for name in config["REPEATERFLOW_CORNERS"] or (self._timer_runs and signed_off) or [config["DEFAULT_CORNER"]]:
            _, liberty, _, _ = self.toolbox.get_timing_files_categorized(self.config, name)
            spefs = self.toolbox.filter_views(self.config, state_in.get("spef") or {}, name)
            if not liberty:
                raise StepError(f"{self.id}: no entry of LIB matches the corner {name!r}")
            corners[name] = {"liberty": liberty + self._listed("EXTRA_LIBS"), "spef": spefs[0] if spefs else None}
        return corners

    def _settings(self, state_in: State, corners: dict[str, dict[str, Any]]) -> dict[str, Any]:
        from librelane_plugin_repeaterflow.flow_settings import constraints, protections

        config, macro_views = self.config, self.toolbox.get_macro_views
        tech_lefs = self.toolbox.filter_views(config, config["TECH_LEFS"], next(iter(corners)))
        excluded = process_list_file(config["PNR_EXCLUDED_CELL_FILE"])
        return {
            **passed_on(config),
            **protections(config),
            **constraints(config, state_in.get("sdc"), timer_runs=self._timer_runs),
            **(self._as_the_flow_times(corners) if self._timer_runs else _named_if_several(corners)),
            "dont_use": excluded + self._listed("EXTRA_EXCLUDED_CELLS", "REPEATERFLOW_DONT_USE"),
            "def_file": state_in["def"],
            "verilog": state_in["nl"],
            "lef": tech_lefs[:1]
            + self._listed("CELL_LEFS", "PAD_LEFS", "EXTRA_LEFS")
            + macro_views(config, DesignFormat.LEF),
            "gds": self._listed("CELL_GDS", "PAD_GDS", "EXTRA_GDS") + macro_views(config, DesignFormat.GDS),
            "layer_map": config["KLAYOUT_DEF_LAYER_MAP"],
            "layer_styles": config["KLAYOUT_PROPERTIES"],
        }

    def _as_the_flow_times(self, corners: dict[str, dict[str, Any]]) -> dict[str, Any]:
        from librelane_plugin_repeaterflow.macros import gate_level_macros

        config = self.config
        macros = gate_level_macros(config, self.toolbox, {name: files["liberty"] for name, files in corners.items()})
        return {
            "corners": {name: files | {"macro_spefs": macros.spefs[name]} for name, files in corners.items()},
            "macro_netlist": macros.netlists,
            "black_box": self._listed("REPEATERFLOW_BLACK_BOX") + macros.without_liberty,
            "timer": config["REPEATERFLOW_TIMER"] or shutil.which("sta"),  # the flow's, though another may be newer
        }

    def _listed(self, *variables: str) -> list:
        return [item for variable in variables for item in self.config.get(variable) or ()]

    def _refreshed_spefs(self, old: dict[str, ViewPath], corners: dict[str, dict], out: Path) -> dict[str, ViewPath]:
        new: dict[str, ViewPath] = {}
        for name in corners:
            paths = out.glob(corner_spef(name) if len(corners) > 1 else "*.spef")
            for key, path in zip(Filter(old).get_matching_wildcards(name), paths):
                new.setdefault(key, ViewPath(path))
        if dropped := [key for key in old if key not in new]:
            self.warn(f"Dropped the stale SPEF of {', '.join(dropped)}: run OpenROAD.RCX again after this step.")
        return new

    def _refreshed_odb(self, old_odb: ViewPath, new_def: ViewPath) -> ViewPath | None:
        openroad = OpenROADStep.get_openroad_path()
        if not shutil.which(openroad):
            self.warn("Dropped the stale ODB: openroad was not found to make a new one.")
            return None
        new_odb = Path(self.step_dir, f"{self.config['DESIGN_NAME']}.odb")
        files = {"REPEATERFLOW_OLD_ODB": old_odb, "REPEATERFLOW_DEF": new_def, "REPEATERFLOW_NEW_ODB": new_odb}
        env = os.environ | {name: str(path) for name, path in files.items()}
        self.run_subprocess([openroad, "-no_init", "-no_splash", "-exit", REPLACE_DEF_SCRIPT], env=env)
        if not new_odb.exists():
            raise StepError(f"{self.id}: openroad wrote no database; see {self.get_log_path()}")
        return ViewPath(new_odb)


def _named_if_several(corners: dict[str, dict[str, Any]]) -> dict[str, Any]:
    return {"corners": corners} if len(corners) > 1 else next(iter(corners.values()))


def metrics_of(report: Report) -> dict[str, int | Decimal]:
    summary = report.summary
    metrics = {
        "instance__count": summary.repeaters,
        "instance__area": summary.repeater_area_um2,
        "net__count__buffered": summary.buffered,
        "net__count__skipped": summary.skipped,
        "delay__worst__before_ps": summary.worst_delay_before_ps,
        "delay__worst__after_ps": summary.worst_delay_after_ps,
        "violation__count": len(report.violations),
        "edit__count": len(report.edits),
        "edit__area": summary.area_added_um2,
    }
    if report.timing and report.verdict:
        metrics["closed"] = int(report.verdict.closed)
    corners = [report.timing, *report.timing.corners] if report.timing else []
    for side in ("before", "after") if corners else ():
        figures = [getattr(corner, side) for corner in corners]
        metrics[f"setup__ws__{side}_ps"] = min(each.setup_worst_ps for each in figures)
        metrics[f"setup__tns__{side}_ps"] = min(each.setup_tns_ps for each in figures)
        metrics[f"hold__ws__{side}_ps"] = min(each.hold_worst_ps for each in figures)
    return {
        f"repeaterflow__{name}": value if isinstance(value, int) else Decimal(f"{value:.3f}")
        for name, value in metrics.items()
    }
