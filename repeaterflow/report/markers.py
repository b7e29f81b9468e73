"""A KLayout marker database (.lyrdb): a marker per repeater, per skipped net and per remaining violation."""

from html import escape
from pathlib import Path

from repeaterflow.formats.text import printable
from repeaterflow.model.report import NetReport, RepeaterReport, Report
from repeaterflow.report.wording import excess, figure, gain_ps, reason_kind

Box = tuple[float, float, float, float]
Marker = tuple[list[str], Box | None]  # its lines of text, and its place where that is known
POINT_RADIUS_UM = 0.5


def write_markers(path: Path, report: Report, top_cell: str) -> None:
    """`top_cell` is the name of the layout's top cell, to which KLayout ties the markers."""
    groups = _markers(report)
    cell = _text(top_cell)
    lines = [
        '<?xml version="1.0" encoding="utf-8"?>\n<report-database>',
        f"<description>RepeaterFlow: {_text(report.design)}</description>",
        f"<generator>repeaterflow {_text(report.version)}</generator>\n<top-cell>{cell}</top-cell>\n<categories>",
    ]
    for group, categories in groups.items():
        lines.append(f"<category><name>{group}</name><categories>")
        lines += [f" <category><name>{_text(name)}</name></category>" for name in sorted(categories)]
        lines.append("</categories></category>")
    lines.append(f"</categories>\n<cells><cell><name>{cell}</name></cell></cells>\n<items>")
    for group, categories in groups.items():
        for name, markers in categories.items():
            head = f"<item><category>{group}.{_quoted(name)}</category><cell>{cell}</cell><values>"
            for texts, box in markers:
                values = "".join(f"<value>text: {_quoted(text)}</value>" for text in texts)
                place = "<value>box: ({:.5f},{:.5f};{:.5f},{:.5f})</value>".format(*box) if box else ""
                lines.append(f"{head}{values}{place}</values></item>")
    lines.append("</items>\n</report-database>\n")
    path.write_bytes("\n".join(lines).encode())


def _markers(report: Report) -> dict[str, dict[str, list[Marker]]]:
    repeaters: dict[str, list[Marker]] = {}
    skipped: dict[str, list[Marker]] = {}
    violations: dict[str, list[Marker]] = {}
    for net in sorted((net for net in report.nets if net.repeaters), key=gain_ps, reverse=True):
        gain = f"gain {figure(gain_ps(net))} ps ({figure(net.delay_before_ps)} to {figure(net.delay_after_ps)})"
        for repeater in net.repeaters:
            text = [f"net {net.name}", f"cell {repeater.cell}", gain, f"instance {repeater.name}"]
            repeaters.setdefault(repeater.cell, []).append((text, repeater.box_um or _around(repeater)))
    for net in report.nets:
        if net.status == "skipped":
            skipped.setdefault(reason_kind(net.reason), []).append(([f"net {net.name}", net.reason], _driver(net)))
    by_name = {net.name: net for net in report.nets} if report.violations else {}
    for left in report.violations:
        text = [f"net {left.net}", f"pin {left.pin}", excess(left), left.reason]
        violations.setdefault(left.kind, []).append((text, _driver(by_name.get(left.net))))
    return {"repeaters": repeaters, "skipped": skipped, "violations": violations}


def _driver(net: NetReport | None) -> Box | None:
    return _around(net) if net and (net.x_um or net.y_um) else None


def _around(point: NetReport | RepeaterReport) -> Box:
    x_um, y_um = point.x_um, point.y_um
    return x_um - POINT_RADIUS_UM, y_um - POINT_RADIUS_UM, x_um + POINT_RADIUS_UM, y_um + POINT_RADIUS_UM


def _text(text: str) -> str:
    return escape(printable(text), quote=False)


def _quoted(text: str) -> str:
    """As a string of KLayout's own syntax, inside XML."""
    return "'" + _text(text).replace("\\", "\\\\").replace("'", "\\'") + "'"
