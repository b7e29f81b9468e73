"""Writes a routed design with its changes."""

import shutil
from dataclasses import replace
from pathlib import Path

from repeaterflow.editing.journal import Journal
from repeaterflow.formats.def_.writer import def_parts
from repeaterflow.formats.eco.scripts import eco_scripts
from repeaterflow.formats.gds.writer import layout_stem, write_layout
from repeaterflow.formats.text import read_text, write_text
from repeaterflow.formats.verilog.reader import read_verilog
from repeaterflow.formats.verilog.writer import write_verilog
from repeaterflow.goals.repair import Repair
from repeaterflow.model.change import Changes
from repeaterflow.model.report import Report
from repeaterflow.project.loading import LoadedDesign
from repeaterflow.project.output_folder import staged
from repeaterflow.project.settings_file import corner_spef, settings_toml
from repeaterflow.report import files as writing
from repeaterflow.timer.corners import CornerData, corner_spef_parts
from repeaterflow.verify.record import write_record
from repeaterflow.workers import process_count, return_free_memory, side_by_side

LARGE_SPEF_BYTES = 1 << 28


def _write_design(
    folder: Path,
    loaded: LoadedDesign,
    changes: Changes,
    extra_netlists: dict[str, Path],
) -> None:
    design, files, stem = loaded.def_file.design, loaded.files, layout_stem(loaded.def_file.design.name)
    write_text(folder / f"{stem}.def", def_parts(loaded.def_file, changes))
    write_text(folder / f"{stem}.v", write_verilog(loaded.netlist, design, changes))
    for name, path in extra_netlists.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_text(folder / name, write_verilog(read_verilog([path], design), design, changes))
    if files.sdc:
        write_text(folder / f"{stem}.sdc", read_text(files.sdc))
    for name, text in eco_scripts(design, changes).items():
        write_text(folder / name, text)


def _write_parasitics(folder: Path, journal: Journal, corners: list[CornerData]) -> None:
    design = journal.layout.design
    main = folder / f"{layout_stem(design.name)}.spef"
    write_text(main, corner_spef_parts(corners[0], design, journal.corner_changes))
    for corner in corners if len(corners) > 1 else ():
        (path := folder / corner_spef(corner.name)).parent.mkdir(exist_ok=True)
        if corner is corners[0]:
            shutil.copyfile(main, path)
        else:
            write_text(path, corner_spef_parts(corner, design, journal.corner_changes))


def write_routed(
    out: Path,
    loaded: LoadedDesign,
    repair: Repair,
    changes: Changes,
    corners: list[CornerData],
    report: Report,
    extra_netlists: dict[str, Path],
) -> None:
    """`corners` starts with the one that the report's delays are of."""
    journal, design, names = repair.journal, repair.circuit.design, [corner.name for corner in corners]
    # Writing is a run's peak of memory. Only further corners still need the edited routes.
    journal.layout.forget_shapes()
    for edited in journal.layout.edited_nets() if len(corners) == 1 else ():
        edited.packed_route = b""
    return_free_memory()
    settings = replace(
        repair.settings, corners=tuple(sorted(repair.settings.corners, key=lambda c: names.index(c.name)))
    )

    with_spef = bool(loaded.files.spef) and (settings.route or not changes.nets)
    # The SPEF alone takes about as long as all the rest, but a process of its own costs twice its size in memory.
    spef_aside = with_spef and loaded.spef is not None and len(loaded.spef.text) < LARGE_SPEF_BYTES
    jobs = process_count(settings.jobs) - spef_aside or 1

    def write_rest() -> None:
        report.warnings += side_by_side(
            lambda: write_layout(folder, design, changes, loaded.files),
            lambda: _write_design(folder, loaded, changes, extra_netlists),
            jobs,
        )[0]
        writing.write_reports(folder, report, layout_stem(design.name), design.name, jobs)

    with staged(out) as folder:
        if with_spef:
            side_by_side(
                lambda: _write_parasitics(folder, journal, corners), write_rest, settings.jobs if spef_aside else 1
            )
        else:
            write_rest()
        (folder / "repeaterflow.toml").write_text(settings_toml(settings, loaded.files, out), encoding="utf-8")
        write_record(folder, loaded.files, settings, report.inputs)
