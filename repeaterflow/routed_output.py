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
from repeaterflow.model.design import Design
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


def _spef_files(folder: Path, design: Design, corners: list[CornerData]) -> list[tuple[CornerData, Path]]:
    """The first corner's SPEF is the design's. Where there are several corners, each also has its own."""
    files = [(corners[0], folder / f"{layout_stem(design.name)}.spef")]
    if len(corners) > 1:
        files += [(corner, folder / corner_spef(corner.name)) for corner in corners]
    return files


def _write_parasitics(folder: Path, journal: Journal, corners: list[CornerData]) -> None:
    design = journal.layout.design
    written: dict[int, Path] = {}  # corners often share a SPEF
    for corner, path in _spef_files(folder, design, corners):
        path.parent.mkdir(exist_ok=True)
        if id(corner.spef) in written:
            shutil.copyfile(written[id(corner.spef)], path)
        else:
            write_text(path, corner_spef_parts(corner, design, journal.corner_changes))
            written[id(corner.spef)] = path


def _write_final(
    folder: Path,
    out: Path,
    loaded: LoadedDesign,
    repair: Repair,
    changes: Changes,
    corners: list[CornerData],
    report: Report,
) -> None:
    from repeaterflow.final.folder import write_final
    from repeaterflow.final.view import RepairedDesign

    design = loaded.def_file.design
    def_file = folder / f"{layout_stem(design.name)}.def"
    repaired = RepairedDesign(loaded, repair.settings, changes, repair.journal.corner_changes, def_file)
    for corner, path in _spef_files(folder, design, corners):
        if corner.spef and path.exists():
            repaired.written_spefs[corner.spef.path.resolve()] = path
    liberty_of = {corner.name: corner.liberty for corner in repair.settings.corners}
    repaired.libraries = {liberty_of.get(corner.name, loaded.files.liberty): corner.library for corner in corners}
    repair.progress.stage("Writing the final folder")
    write_final(repaired, folder, out, report)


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
    journal = repair.journal
    design = repair.circuit.design
    has_final = loaded.files.final is not None
    # Writing is a run's peak of memory. Only further SPEFs still need the edited routes.
    journal.layout.forget_shapes()
    if len(corners) == 1 and not has_final:
        for edited in journal.layout.edited_nets():
            edited.packed_route = b""
    return_free_memory()
    names = [corner.name for corner in corners]
    settings = replace(
        repair.settings, corners=tuple(sorted(repair.settings.corners, key=lambda c: names.index(c.name)))
    )

    with_spef = bool(loaded.files.spef) and (settings.route or not changes.nets)
    # The SPEF alone takes about as long as all the rest, but a process of its own costs twice its size in memory.
    spef_aside = with_spef and loaded.spef is not None and len(loaded.spef.text) < LARGE_SPEF_BYTES
    jobs = process_count(settings.jobs)
    if spef_aside:
        jobs = max(1, jobs - 1)

    def write_reports() -> None:
        writing.write_reports(folder, report, layout_stem(design.name), design.name, jobs)

    def write_rest() -> None:
        report.warnings += side_by_side(
            lambda: write_layout(folder, design, changes, loaded.files),
            lambda: _write_design(folder, loaded, changes, extra_netlists),
            jobs,
        )[0]
        if not has_final:
            write_reports()

    with staged(out) as folder:
        if with_spef:
            side_by_side(
                lambda: _write_parasitics(folder, journal, corners), write_rest, settings.jobs if spef_aside else 1
            )
        else:
            write_rest()
        if has_final:  # it is made from the other files, and the reports tell of it
            _write_final(folder, out, loaded, repair, changes, corners, report)
            write_reports()
        (folder / "repeaterflow.toml").write_text(settings_toml(settings, loaded.files, out), encoding="utf-8")
        write_record(folder, loaded.files, settings, report.inputs)
