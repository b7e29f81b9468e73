"""Goes through a flow's result file by file. Each is refreshed, kept because it still holds, or left out."""

import filecmp
import shutil
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError, some_of
from repeaterflow.final.abstract import refresh_abstract
from repeaterflow.final.constraints import check_constraints
from repeaterflow.final.database import database_command, refresh_database
from repeaterflow.final.gds.layout import refresh_layout
from repeaterflow.final.librelane_state import write_state
from repeaterflow.final.metrics import refresh_metrics
from repeaterflow.final.netlist import refresh_netlist
from repeaterflow.final.parasitics import refresh_spef
from repeaterflow.final.timing_views import refresh_timing_views
from repeaterflow.final.tree import files_of, is_named_after, kind_of
from repeaterflow.final.view import KEPT, LEFT_OUT, REFRESHED, LeftOut, RepairedDesign, write_view
from repeaterflow.formats.text import read_bytes
from repeaterflow.model.report import FinalReport, Report, ViewReport

FINAL = "final"
Refresh = Callable[[RepairedDesign, Path, Path], str]  # writes the second path from the first, and returns a remark


def _refresh_def(repaired: RepairedDesign, source: Path, target: Path) -> str:
    if not _is_the_input(repaired, source):
        raise LeftOut("it is not the DEF that was repaired")
    write_view(target, [read_bytes(repaired.def_file)])
    return ""


REFRESHES: dict[str, Refresh] = {
    "def": _refresh_def,
    "netlist": refresh_netlist,
    "spef": refresh_spef,
    "gds": refresh_layout,
    "lef": refresh_abstract,
    "odb": refresh_database,
    "metrics": refresh_metrics,
}
TIMING_KINDS = ("sdf", "lib")  # the timer writes all those of a corner at once
REMADE_BY_THE_FLOW = ("spef", "gds", "lef", "metrics", "mag", "spice", "render", *TIMING_KINDS)
KINDS_THAT_NEED_WIRES = ("spef", "gds", "lef", *TIMING_KINDS)
STILL_HOLDS = {
    "sdc": "the constraints are the same",
    "header": "the ports are the same",
    "provenance": "it says where the design came from",
}
ONLY_THE_FLOW_MAKES = {
    "mag": "only magic writes it",
    "spice": "it must be extracted from the new layout",
    "cdl": "only the flow writes it, in its step OpenROAD.WriteCDL",
    "render": "only the flow draws it",
}


def write_final(repaired: RepairedDesign, staging: Path, out: Path, report: Report) -> None:
    """Writes `final` and LibreLane's state into `staging`, which is to become `out`, and tells `report` of them."""
    tree = repaired.files.final
    assert tree
    paths = files_of(tree)
    if not any(kind_of(path) == "def" and _is_the_input(repaired, tree / path) for path in paths):
        report.warnings.append(f"the repaired DEF is not that of {tree}, so that folder was not written again")
        return

    folder = staging / FINAL
    views: dict[Path, ViewReport] = {}
    timed = []
    for path in paths:
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        try:
            if view := _without_refreshing(repaired, path, folder):
                views[path] = view
            elif kind_of(path) in TIMING_KINDS:
                timed.append(path)
            else:
                views[path] = _refreshed(repaired, path, folder, views)
        except (LeftOut, RepeaterFlowError) as reason:
            (folder / path).unlink(missing_ok=True)
            views[path] = ViewReport(path.as_posix(), LEFT_OUT, str(reason).replace(f"{tree / path}", path.name))
    views |= refresh_timing_views(repaired, timed, folder)
    _remove_empty_folders(folder, paths)

    report.final = FinalReport([views[path] for path in paths])
    if repaired.is_wired:
        present = [path for path in paths if views[path].status != LEFT_OUT and _is_of_the_design(repaired, path)]
        report.final.resume_command = write_state(repaired, present, folder, out.resolve() / FINAL)
    for path, view in views.items():
        if view.status != LEFT_OUT or not _is_of_the_design(repaired, path):
            continue
        if kind_of(path) == "odb":  # no step of the flow makes it from a DEF
            view.command = database_command(repaired, tree / path, FINAL / path, staging)
        elif kind_of(path) in REMADE_BY_THE_FLOW:
            view.command = report.final.resume_command
    report.warnings += _warnings(report.final, is_changed=repaired.is_changed)


def _without_refreshing(repaired: RepairedDesign, path: Path, folder: Path) -> ViewReport | None:
    """Keeps the file or raises LeftOut; or else returns None, and it is to be refreshed."""
    assert repaired.files.final
    source = repaired.files.final / path
    if not source.is_file():
        raise LeftOut("it is a broken link, or no plain file")
    kind = kind_of(path)
    if kind == "sdc" and _is_of_the_design(repaired, path):
        check_constraints(repaired, source)
    if reason := _why_it_holds(repaired, path):
        try:
            with source.open("rb"):
                pass
        except OSError as error:
            raise LeftOut(f"it cannot be read ({error.strerror})") from None
        shutil.copyfile(source, folder / path)
        return ViewReport(path.as_posix(), KEPT, reason)
    if not kind or not _is_of_the_design(repaired, path):
        raise LeftOut("it is no known view of this design, so it may be stale; copy it if it still holds")
    if kind in ONLY_THE_FLOW_MAKES:
        raise LeftOut(ONLY_THE_FLOW_MAKES[kind])
    if kind in KINDS_THAT_NEED_WIRES and not repaired.is_wired:
        raise LeftOut("the changed nets are not routed", "route them in the flow, or run without --no-route")
    return None


def _why_it_holds(repaired: RepairedDesign, path: Path) -> str:
    if not repaired.is_changed:
        return "nothing was changed"
    is_of_a_macro = any(is_named_after(path, macro.name) for macro in repaired.design.instances.masters)
    if is_of_a_macro and not _is_of_the_design(repaired, path):
        return "it is of a macro, and those are not changed"
    return STILL_HOLDS.get(kind_of(path), "")


def _refreshed(repaired: RepairedDesign, path: Path, folder: Path, done: dict[Path, ViewReport]) -> ViewReport:
    """A flow keeps its GDS twice, under its own name and under that of the tool that wrote it."""
    tree = repaired.files.final
    assert tree
    for earlier, view in done.items():
        is_comparable = view.status == REFRESHED and kind_of(earlier) == kind_of(path) == "gds"
        if is_comparable and filecmp.cmp(tree / earlier, tree / path, shallow=False):
            shutil.copyfile(folder / earlier, folder / path)
            return ViewReport(path.as_posix(), REFRESHED, view.reason)
    remark = REFRESHES[kind_of(path)](repaired, tree / path, folder / path)
    return ViewReport(path.as_posix(), REFRESHED, remark)


def _is_the_input(repaired: RepairedDesign, def_file: Path) -> bool:
    assert repaired.files.def_file
    if def_file.resolve() == repaired.files.def_file.resolve():
        return True
    try:
        return read_bytes(def_file) == read_bytes(repaired.files.def_file)
    except RepeaterFlowError:
        return False


def _is_of_the_design(repaired: RepairedDesign, path: Path) -> bool:
    assert repaired.files.def_file
    names = repaired.design.name, repaired.files.def_file.name.partition(".")[0]
    return kind_of(path) == "metrics" or any(is_named_after(path, name) for name in names)


def _remove_empty_folders(folder: Path, paths: list[Path]) -> None:
    """Those of the timing views stay: their names tell a later run which corners the flow signs off at."""
    for path in paths:
        for parent in path.parents[:-1] if kind_of(path) not in TIMING_KINDS else ():
            if (folder / parent).is_dir() and not any((folder / parent).iterdir()):
                (folder / parent).rmdir()


def _warnings(final: FinalReport, *, is_changed: bool) -> list[str]:
    left_out = defaultdict(list)
    warnings = []
    for view in final.views:
        if view.status == LEFT_OUT:
            has_other_command = view.command not in ("", final.resume_command)
            remedy = f"; to make it, run this in the output directory: {view.command}" if has_other_command else ""
            left_out[view.reason + remedy].append(view.path)
        elif view.status == REFRESHED and view.reason and kind_of(Path(view.path)) == "gds":
            warnings.append(f"{FINAL}/{view.path}: {view.reason}")
    warnings += [f"{FINAL}/ leaves out {some_of(paths, 3)}: {reason}" for reason, paths in left_out.items()]
    if final.resume_command and is_changed:
        purpose = "to have LibreLane check the result and make its views again"
        warnings.append(f"{purpose}, run this in the output directory: {final.resume_command}")
    return warnings
