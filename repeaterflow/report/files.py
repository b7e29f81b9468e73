"""Writes the output directory."""

import hashlib
import re
from dataclasses import fields
from pathlib import Path

from repeaterflow.errors import input_error
from repeaterflow.formats.text import write_text
from repeaterflow.model.report import Report
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.report.html import write_html
from repeaterflow.report.json_report import json_parts
from repeaterflow.report.markers import write_markers
from repeaterflow.workers import side_by_side

# These change how a run goes about its work or where its files are, and not what comes out.
UNREPORTED = {"jobs", "quiet", "json", "dry_run", "timer", "corners", "corner"}


def input_files(files: DesignFiles, settings: Settings) -> list[Path]:
    values = [getattr(files, field.name) for field in fields(files)]
    values += [settings.dont_touch_sdc, settings.corner_tcl, settings.macro_netlist]
    values += [value for corner in settings.corners for value in (corner.liberty, corner.spef)]
    values += [path for corner in settings.corners for _, path in corner.macro_spefs]
    paths = (item for value in values for item in (value if isinstance(value, tuple) else (value,)))
    return list(dict.fromkeys(path for path in paths if isinstance(path, Path)))


def input_hashes(paths: list[Path]) -> dict[str, str]:
    hashes: dict[str, str] = {}
    for path in paths:
        try:
            with path.open("rb") as file:
                name = path.name if path.name not in hashes else f"{path.parent.name}/{path.name}"
                hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise input_error(path, f"cannot be read ({error.strerror})") from None
    return hashes


def reported_settings(settings: Settings) -> dict[str, object]:
    chosen = (
        field.name for field in fields(settings) if field.name not in UNREPORTED and "Path" not in str(field.type)
    )
    return {name: list(value) if isinstance(value := getattr(settings, name), tuple) else value for name in chosen}


def file_stem(name: str) -> str:
    return re.sub(r"[^\w.+-]", "_", name, flags=re.ASCII).lstrip(".") or "design"


def write_reports(folder: Path, report: Report, stem: str, top_cell: str, jobs: int | None) -> None:
    def for_people() -> None:
        write_html(folder / "report.html", report)
        write_markers(folder / f"{stem}.lyrdb", report, top_cell)

    side_by_side(for_people, lambda: write_text(folder / "report.json", json_parts(report)), jobs)
