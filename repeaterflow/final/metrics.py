"""The flow's metrics, without those that an edit can change. One that is not known to hold is dropped."""

import csv
import io
import json
import re
from pathlib import Path
from typing import Any

from repeaterflow.errors import input_error
from repeaterflow.final.view import RepairedDesign, write_view
from repeaterflow.formats.text import read_bytes, read_text
from repeaterflow.model.change import Changes

MAX_METRICS_BYTES = 1 << 26
# Of the sources, of synthesis, and of the floorplan.
ALWAYS_HOLD = re.compile(
    r"design__lint_.*|design__inferred_latch__count|design__instance_unmapped__count|synthesis__.*"
    r"|design__die__.*|design__io|route__net__special|design__instance__(count|area)__(macros|padcells|cover)"
)
HOLD_WITHOUT_ISLANDS = re.compile(r"design__core__.*|design__(rows|sites)(:.*)?")


def refresh_metrics(repaired: RepairedDesign, source: Path, target: Path) -> str:
    if ".json" in source.name.lower():
        metrics = read_metrics(source)
        kept = still_holding(metrics, repaired.changes)
        write_view(target, [json.dumps(kept, indent=4)])
        return _dropped(len(metrics) - len(kept))
    try:
        header, *rows = csv.reader(io.StringIO(read_text(source, MAX_METRICS_BYTES), newline=""))
    except (csv.Error, ValueError) as error:
        raise input_error(source, f"is no table of metrics ({error})") from None
    if header != ["Metric", "Value"]:
        raise input_error(source, "does not have the columns Metric and Value")
    kept_rows = [row for row in rows if row and _holds(row[0], repaired.changes)]
    text = io.StringIO()
    csv.writer(text).writerows([header, *kept_rows])
    write_view(target, [text.getvalue()])
    return _dropped(len(rows) - len(kept_rows))


def read_metrics(path: Path) -> dict[str, Any]:
    try:
        metrics = json.loads(read_bytes(path, MAX_METRICS_BYTES))
    except (ValueError, RecursionError) as error:
        raise input_error(path, f"is not valid JSON ({error})") from None
    if not isinstance(metrics, dict):
        raise input_error(path, "is no table of metrics")
    return metrics


def still_holding(metrics: dict[str, Any], changes: Changes) -> dict[str, Any]:
    return {name: value for name, value in metrics.items() if _holds(name, changes)}


def _holds(name: str, changes: Changes) -> bool:
    if HOLD_WITHOUT_ISLANDS.fullmatch(name):
        return not changes.rows
    return ALWAYS_HOLD.fullmatch(name) is not None


def _dropped(count: int) -> str:
    return f"{count} metrics of the old layout are dropped"
