"""`report.html`: one file that works offline. Its template, style and scripts are in `page/`."""

import json
from base64 import b64encode
from collections.abc import Iterator
from hashlib import sha256
from heapq import nlargest
from pathlib import Path
from typing import Any

import numpy as np

from repeaterflow.formats.text import printable
from repeaterflow.model.report import EndpointPath, NetReport, PathStage, Report
from repeaterflow.report import timing_words, wording
from repeaterflow.report.json_report import plain
from repeaterflow.report.path_rows import path_rows
from repeaterflow.report.remains import remains_of
from repeaterflow.report.verdict import counts_against_closing

PAGE = Path(__file__).with_name("page")
SCRIPTS = ("common.js", "charts.js", "map.js", "table.js", "net.js", "edits.js", "paths.js", "main.js")
FIGURES = (
    *("delay_before_ps", "delay_after_ps", "delay50_before_ps", "delay50_after_ps", "slew_before_ps", "slew_after_ps"),
    *("length_um", "sinks", "x_um", "y_um"),
)
MAX_VIOLATIONS = 100  # rows of each kind
MAX_SINKS = 10  # of one net, and of one repeater
MAX_CURVE_POINTS = 400


def write_html(path: Path, report: Report) -> None:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(figure=wording.figure, counted=wording.counted, printable=printable, arrows=_arrows)
    script = '"use strict";\n' + "\n".join(map(_page_file, SCRIPTS))
    page = environment.from_string(_page_file("report.html")).generate(
        report=report,
        wording=wording,
        counts_against_closing=counts_against_closing,
        timing_words=timing_words,
        failing=remains_of(report, counted=True),
        uncounted=remains_of(report, counted=False),
        most_rows=MAX_VIOLATIONS,
        settings={name: json.dumps(plain(value), ensure_ascii=False) for name, value in report.settings.items()},
        style=_page_file("report.css"),
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
        # With no "<" in it, no name can end the element that holds the data.
        data=(part.replace("<", "\\u003c") for part in _data_parts(report)),
    )
    with path.open("wb") as file:
        file.writelines(part.encode(errors="replace") for part in page)


def _arrows(text: str) -> str:
    return text.replace(" -> ", " → ")


def _page_file(name: str) -> str:
    return (PAGE / name).read_text(encoding="utf-8")


def _data_parts(report: Report) -> Iterator[str]:
    """One JSON object, a net's details at a time."""
    encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False).encode
    yield encode(_data(report)).removesuffix("}") + ',"details":{'
    comma = ""
    for index, net in enumerate(report.nets):
        if net.repeaters or net.before or net.frontier or net.sink_delays_ps:
            yield f'{comma}"{index}":{encode(_details(net))}'
            comma = ","
    yield "}}"


def _data(report: Report) -> dict[str, Any]:
    """The nets go as columns, and each reason once, which keeps the page small and quick to sort."""
    nets = report.nets
    reasons: dict[tuple[str, str], int] = {}
    columns = {
        "name": [net.name for net in nets],
        "reason": [reasons.setdefault((net.status, net.reason), len(reasons)) for net in nets],
    }
    for name in FIGURES:
        values = np.array([getattr(net, name) for net in nets], float)
        columns[name] = np.where(np.isfinite(values), values, 0).round(3).tolist()
    headings = {
        status: wording.reason_groups(reason for its_status, reason in reasons if its_status == status)
        for status in {status for status, _ in reasons}
    }
    seeks_delay = wording.seeks_delay(report)
    return {
        "seeks_delay": seeks_delay,
        "nets": columns,
        "reasons": [(status, headings[status][reason], reason) for status, reason in reasons],
        "touched": [index for index, net in enumerate(nets) if net.repeaters or net.change],
        "doubts": {
            index: (bool(net.guessed or net.extrapolated_before), bool(net.guessed or net.extrapolated_after), texts)
            for index, net in enumerate(nets)
            if (net.guessed or net.extrapolated_before or net.extrapolated_after) and (texts := wording.doubts(net))
        },
        "edits": _edits(report),
        "macros_um": plain(list(report.macros_um.values())),
        "die_um": plain(report.die_um),
        "gain_against_area": plain(_thinned(sorted(report.gain_against_area))) if seeks_delay else [],
        "slack_against_area": plain(_thinned(report.timing.slack_against_area if report.timing else [])),
        "histograms": plain(report.timing.histograms if report.timing else []),
        "paths": _paths(report),
        "is_timed_goal": wording.is_timed_goal(report),
        "services": {index: plain(net.service) for index, net in enumerate(nets) if net.service},
    }


def _paths(report: Report) -> list[dict[str, Any]]:
    """As `paths.js` reads them."""
    failing = {(end.kind, end.pin): end for end in report.failing_endpoints}
    paths = []
    for change in report.timing.paths if report.timing else ():
        end = failing.get((change.kind, change.pin))
        paths.append(
            {
                "pin": change.pin,
                "kind": change.kind,
                "title": _arrows(timing_words.path_title(change)),
                "reason": end.reason if end else "",
                "advice": end.advice if end else "",
                "slack_ps": plain([change.slack_before_ps, change.slack_after_ps], 2),
                "due_ps": plain([_due_ps(change.before), _due_ps(change.after)], 2),
                "rows": [(_stage(row.before), _stage(row.after)) for row in path_rows(change)],
            }
        )
    return paths


def _due_ps(path: EndpointPath | None) -> float | None:
    """On the scale of the arrivals, which count from time zero and not from the launching edge."""
    if path is None:
        return None
    return path.required_ps + path.stages[0].arrival_ps - path.launch_ps


def _stage(stage: PathStage | None) -> Any:
    if stage is None:
        return None
    return plain((stage.pin, stage.cell, stage.delay_ps, stage.arrival_ps, stage.slew_ps, stage.x_um, stage.y_um), 2)


def _edits(report: Report) -> dict[str, Any]:
    """As rows, in which the kind, the detail and the purpose are numbers of `texts`."""
    texts: dict[str, int] = {}
    numbers = {net.name: index for index, net in enumerate(report.nets)} if report.edits else {}
    rows = [
        [it.name, numbers.get(it.net, -1), round(it.area_um2, 3), plain(it.box_um, 3)]
        + [texts.setdefault(text, len(texts)) for text in (it.kind, it.detail, it.purpose)]
        for it in report.edits
    ]
    return {"rows": rows, "texts": list(texts)}


def _details(net: NetReport) -> Any:
    repeaters = [
        (it.name, it.cell, it.x_um, it.y_um, it.area_um2, it.box_um, it.sinks[:MAX_SINKS], len(it.sinks))
        for it in net.repeaters
    ]
    return {
        "repeaters": plain(repeaters, 4),
        "sinks": plain(nlargest(MAX_SINKS, (net.sink_delays_ps or {}).items(), key=lambda item: item[1]), 1),
        "frontier": plain(_thinned(sorted(net.frontier or [])), 3),
        "before": plain(net.before),
        "after": plain(net.after),
    }


def _thinned(points: list[Any]) -> list[Any]:
    return points[:-1][:: len(points) // MAX_CURVE_POINTS + 1] + points[-1:]
