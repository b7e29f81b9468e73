"""Each corner's SDF and Liberty model, written by the timer from the changed netlist and the corner's changed SPEF."""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.final.tree import kind_of
from repeaterflow.final.view import LEFT_OUT, REFRESHED, LeftOut, RepairedDesign, write_view
from repeaterflow.formats.liberty.reader import read_liberty
from repeaterflow.formats.text import read_bytes
from repeaterflow.formats.verilog.writer import timing_view
from repeaterflow.model.report import ViewReport
from repeaterflow.model.settings import Corner
from repeaterflow.project.discovery.design_files import find_inputs
from repeaterflow.timer.opensta import Timer
from repeaterflow.timer.program import find_timer
from repeaterflow.workers import process_count

TASKS = {"sdf": ("write_delays", "delays.sdf"), "lib": ("write_model", "model.lib")}  # each with the file it writes


class _ViewTimer(Timer):
    """Its processes also know the tasks of `timing_views.tcl`."""

    def _start_script(self, folder: Path, settings: dict[str, str]) -> str:
        tasks = files(__package__).joinpath("timing_views.tcl").read_text()
        return tasks + super()._start_script(folder, settings)


def refresh_timing_views(repaired: RepairedDesign, paths: list[Path], folder: Path) -> dict[Path, ViewReport]:
    """`paths` are relative to `folder`, in which the SPEFs have been written. Each corner gets one process."""
    if not paths:
        return {}
    by_corner = defaultdict(list)
    for path in paths:
        by_corner[_corner_name(path)].append(path)
    with TemporaryDirectory(prefix="repeaterflow") as scratch:
        try:
            writer = _Writer(repaired, list(by_corner), Path(scratch))
        except (LeftOut, RepeaterFlowError) as reason:
            return _left_out(paths, reason)
        with closing(writer), ThreadPoolExecutor(process_count(repaired.settings.jobs)) as pool:
            done = [pool.submit(writer.write, name, group, folder) for name, group in by_corner.items()]
            try:
                return {path: view for future in done for path, view in future.result().items()}
            except BaseException:
                writer.close()  # or else the pool would wait for the timers
                raise


class _Writer:
    def __init__(self, repaired: RepairedDesign, corner_names: list[str], scratch: Path) -> None:
        design = repaired.design
        inputs = repaired.files
        if inputs.sdc is None:
            raise LeftOut("the timer needs an SDC to write it")
        if repaired.loaded.disagreement:
            raise LeftOut(repaired.loaded.disagreement)
        program = find_timer(repaired.settings.timer)
        self._repaired = repaired
        self._corners = _corners(repaired, corner_names)
        # A model that is written from the powered netlist has the supplies as signal pins.
        self._netlist = timing_view(repaired.unpowered_netlist or repaired.loaded.netlist, design, repaired.changes)
        masters = [macro.name for macro in design.instances.masters]
        masters += [cell.master for cell in repaired.changes.new_cells + repaired.changes.replaced]
        self._timers = {}
        for liberty in dict.fromkeys(corner.liberty for corner in self._corners.values()):
            library = repaired.libraries.get(liberty) or read_liberty(liberty)
            self._timers[liberty] = _ViewTimer(
                program, library, masters, inputs.sdc, design.name, inputs.lef, scratch, repaired.settings
            )

    def close(self) -> None:
        for timer in self._timers.values():
            timer.close()

    def write(self, corner_name: str, paths: list[Path], folder: Path) -> dict[Path, ViewReport]:
        try:
            return self._write(corner_name, paths, folder)
        except (LeftOut, RepeaterFlowError) as reason:
            return _left_out(paths, reason)

    def _write(self, corner_name: str, paths: list[Path], folder: Path) -> dict[Path, ViewReport]:
        if not (corner := self._corners.get(corner_name)):
            raise LeftOut("the files of its corner are not known", "name that corner in [corners]")
        old_spef = corner.spef or self._repaired.files.spef
        if not (spef := old_spef and self._repaired.written_spefs.get(old_spef.resolve())):
            raise LeftOut("its corner has no SPEF of the new layout")
        timer = self._timers[corner.liberty]
        views: dict[Path, ViewReport] = {}
        with closing(timer.start(self._netlist, None, corner_name, corner.macro_spefs)) as session:
            (session.folder / "unpacked.spef").write_bytes(read_bytes(spef))
            session.load(session.folder / "unpacked.spef")
            for path in sorted(paths, key=lambda path: kind_of(path) == "lib"):  # a model changes the constraints
                task, name = TASKS[kind_of(path)]
                try:
                    session.do(task)
                    if not (session.folder / name).exists():
                        raise LeftOut(f"{timer.version} cannot write timing models", "name a newer one with --timer")
                except (LeftOut, RepeaterFlowError) as reason:
                    views |= _left_out([path], reason)
                    continue
                write_view(folder / path, [(session.folder / name).read_bytes()])
                views[path] = ViewReport(path.as_posix(), REFRESHED, f"by {timer.version}")
        return views


def _corner_name(path: Path) -> str:
    """Of `lib/CORNER/DESIGN__CORNER.lib`. It is "" for a file that lies directly in the folder of its view."""
    return path.parent.name if len(path.parts) > 2 else ""


def _corners(repaired: RepairedDesign, names: list[str]) -> dict[str, Corner]:
    """The run's own corners where they have the flow's names, and else those that sign-off would find in the tree."""

    @cache
    def of_the_tree() -> tuple[Corner, ...]:
        assert repaired.files.final
        settings = replace(repaired.settings, goal="signoff", corners=(), liberty=(), spef=None, def_file=None)
        return find_inputs(repaired.files.final, settings)[1].corners

    found = {}
    for name in filter(None, names):
        if corner := _named(repaired.settings.corners, name) or _named(of_the_tree(), name):
            found[name] = corner
    return found


def _named(corners: tuple[Corner, ...], name: str) -> Corner | None:
    """Where the flow has only one SPEF, a corner may go by the name of its cells alone."""
    by_name = {corner.name: corner for corner in corners}
    if name.startswith("nom_") and name not in by_name and len({corner.spef for corner in corners}) == 1:
        name = name.removeprefix("nom_")
    return by_name.get(name)


def _left_out(paths: list[Path], reason: Exception) -> dict[Path, ViewReport]:
    return {path: ViewReport(path.as_posix(), LEFT_OUT, str(reason)) for path in paths}
