"""A KLayout marker database (.lyrdb): a marker per edit, per skipped net, and per net and kind of violation."""

from collections import defaultdict
from html import escape
from pathlib import Path

from repeaterflow.formats.text import printable
from repeaterflow.model.report import REPEATER, NetReport, RepeaterReport, Report
from repeaterflow.report.wording import counted, figure, gain_ps, reason_groups, remainders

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
    groups: dict[str, dict[str, list[Marker]]] = {
        name: defaultdict(list) for name in ("repeaters", "edits", "skipped", "violations")
    }
    purposes = {edit.name: [f"for {edit.purpose}"] for edit in report.edits if edit.kind == REPEATER}
    for net in sorted((net for net in report.nets if net.repeaters), key=gain_ps, reverse=True):
        gain = f"gain {figure(gain_ps(net))} ps ({figure(net.delay_before_ps)} to {figure(net.delay_after_ps)})"
        for it in net.repeaters:
            text = [f"net {net.name}", f"cell {it.cell}", gain, f"instance {it.name}", *purposes.get(it.name, ())]
            groups["repeaters"][it.cell].append((text, it.box_um or _around(it)))
    for edit in report.edits:
        if edit.kind != REPEATER:
            text = [f"net {edit.net}", f"{edit.name} {edit.detail}".rstrip(), f"for {edit.purpose}"]
            groups["edits"][edit.kind].append((text, edit.box_um))
    skipped = [net for net in report.nets if net.status == "skipped"]
    headings = reason_groups(net.reason for net in skipped)
    for net in skipped:
        groups["skipped"][headings[net.reason]].append(([f"net {net.name}", net.reason], _driver(net)))
    kinds = remainders(report)
    by_name = {net.name: net for net in report.nets} if kinds else {}
    for kind, found in kinds.items():
        for left in found:
            worst, corner = left.worst, f" at corner {left.corner}" * bool(left.corner)
            pin = f"pin {worst.pin}" + f", the worst of {counted(left.pins, 'pin')}" * (left.pins > 1)
            text = [f"net {worst.net}", pin, left.text + corner, worst.reason, worst.advice]
            groups["violations"][kind].append((list(filter(None, text)), _driver(by_name.get(worst.net))))
    return groups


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
