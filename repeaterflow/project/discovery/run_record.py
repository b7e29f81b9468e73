"""What a flow's run left about itself: its settings, the corners that it timed, and its supply voltage."""

import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from repeaterflow.errors import input_error
from repeaterflow.formats.flow_config import MAX_CONFIG_BYTES, read_json_table, read_tcl_config
from repeaterflow.formats.text import read_text
from repeaterflow.project.discovery import scan
from repeaterflow.project.discovery.choice import CORNER_WORD, name_words
from repeaterflow.project.discovery.run_folders import found_by_tail, record_of, steps_of
from repeaterflow.project.discovery.scan import above, is_file, is_folder, subfolders

WIRE_CORNERS = frozenset(("min", "nom", "max"))
SIGNOFF_VARIABLE = "SIGNOFF_SDC_FILE"  # a flow that signs off records it, even where it is not set
PROJECT_DEPTH = 2  # from a block's folder up to its project's root, as in openlane/BLOCK
# The cells' Liberty files: by corner in the first two, and one corner each in OpenLane 1's.
LIBERTY_VARIABLES = ("LIB", "CELL_LIBS", "LIB_TYPICAL", "LIB_SYNTH_COMPLETE", "LIB_SYNTH", "LIB_SLOWEST", "LIB_FASTEST")


@dataclass
class RunRecord:
    """All is empty where the design came with nothing of the kind."""

    config_file: Path | None = None
    variables: dict[str, Any] = field(default_factory=dict)
    corners: list[str] = field(default_factory=list)  # as the flow names them, such as max_ss_100C_1v60
    supply_v: float = 0.0  # of the timing model that the run wrote for the block
    pdk: tuple[Path, ...] = ()  # where the PDK is on this machine
    given_files: list[Path] = field(default_factory=list)  # the technology files that are at hand

    def listed(self, *names: str) -> list[str]:
        """The items of these variables, whichever corner each is for."""
        return [item for name in names for item in self.items_of(self.variables.get(name))]

    def text(self, *names: str) -> str:
        """The first of these variables that is set."""
        for name in names:
            value = self.variables.get(name)
            if value is not None and not isinstance(value, str):
                raise input_error(self.config_file or "", f"{name} is {value!r:.80}", fix="it must be text")
            if value:
                return value
        return ""

    def items_of(self, value: Any, corner: str = "") -> list[str]:
        """Of a table, only the entries whose patterns match `corner`, if one is given."""
        if isinstance(value, dict):
            entries = [entry for pattern, entry in value.items() if not corner or fnmatchcase(corner, pattern)]
            return [item for entry in entries for item in self.items_of(entry)]
        if isinstance(value, list):
            return [" ".join(map(str, item)) if isinstance(item, list) else str(item) for item in value]
        if value is None or value == "":
            return []
        is_tcl_list = self.config_file is not None and self.config_file.suffix == ".tcl"
        return str(value).split() if is_tcl_list else [str(value)]

    @property
    def macros(self) -> list[dict[str, Any]]:
        """Each with its views, such as "lef" and "lib", and its "instances"."""
        table = self.variables.get("MACROS")
        return [macro for macro in table.values() if isinstance(macro, dict)] if isinstance(table, dict) else []

    def liberty_of(self, corner: str) -> list[str]:
        """The paths as recorded. With no corner, those of all."""
        tables = [self.variables.get(name) for name in ("LIB", "CELL_LIBS", "PAD_LIBS", "EXTRA_LIBS")]
        tables += [macro.get("lib") for macro in self.macros]
        return [path for table in tables for path in self.items_of(table, corner)]

    def local_file(self, recorded: str) -> Path | None:
        """The file that a recorded path stands for. The run was often made on another machine, or in a container."""
        recorded = re.sub(r"^\w*dir::", "", recorded)
        as_recorded = Path(recorded) if recorded.startswith("/") and is_file(Path(recorded)) else None
        if tail := path_in_pdk(recorded):
            in_tree = (folder / tail for folder in self.pdk)
            return next(filter(is_file, in_tree), None) or self._given_file(recorded) or as_recorded
        return as_recorded or found_by_tail(recorded, self._project_folders()) or self._given_file(recorded)

    def _given_file(self, recorded: str) -> Path | None:
        name = scan.plain_name(Path(recorded))
        namesakes = [path for path in self.given_files if scan.plain_name(path) == name]
        return namesakes[0] if len(namesakes) == 1 else None

    def _project_folders(self) -> list[Path]:
        """The run's folder, and those above it that belong to its project."""
        if not self.config_file:
            return []
        folders = [self.config_file.parent, above(self.config_file.parent)]
        if folders[-1].resolve().name == "runs":
            folders.append(above(folders[-1]))
        elif folders[0].name != "openlane-signoff":
            return folders
        for _ in range(PROJECT_DEPTH):
            folders.append(above(folders[-1]))
        return folders

    def local_folder(self, recorded: str) -> Path | None:
        """As `local_file`, for the design's folder."""
        if recorded.startswith("/") and is_folder(Path(recorded)):
            return Path(recorded)
        name = Path(recorded).name
        folders = self._project_folders()
        guesses = [folder for folder in folders if folder.resolve().name == name]
        guesses += [folder / below / name for folder in folders for below in ("", "openlane", "librelane")]
        guesses += [above(folder) for folder in folders if folder.resolve().name == "runs"]
        return next(filter(is_folder, guesses), None)


def path_in_pdk(recorded: str) -> Path | None:
    """From `libs.ref` or `libs.tech` on; None for a file of the project."""
    parts = Path(recorded).parts
    return next((Path(*parts[index:]) for index, part in enumerate(parts) if part in scan.PDK_FOLDERS), None)


def read_run(def_file: Path, pdk: tuple[Path, ...], notes: list[str], *, with_config: bool) -> RunRecord:
    """`pdk` are the folders that the user gave."""
    top = scan.design_name(def_file)
    run = RunRecord()
    if with_config and (path := record_of(def_file, top)):
        variables = read_tcl_config([path], {}) if path.suffix == ".tcl" else _librelane_variables(path, notes)
        if variables.get("DESIGN_NAME", top) == top:
            run = RunRecord(path, variables)
        else:
            notes.append(f"{path.name} is of the design {variables['DESIGN_NAME']!s:.80}, not {top}, and is not read")
    run.pdk = _pdk_folders(run, pdk)

    tree = scan.project_of(def_file)
    run.corners = _reconciled(run, _timed_corners(tree, top), notes)
    if is_file(model := tree / "lib" / f"{top}.lib"):
        run.supply_v = scan.liberty_facts(model).supply_v
    return run


def _librelane_variables(path: Path, notes: list[str]) -> dict[str, Any]:
    """Opening a finished run in a viewer writes resolved.json anew, with only the variables that the viewer has.

    Then the others are gathered from the steps, each of which keeps those that it ran with.
    """
    variables = read_json_table(path)
    if SIGNOFF_VARIABLE in variables:
        return variables
    for step in steps_of(path.parent):
        if not step.name.endswith("opengui") and is_file(step / "config.json"):
            variables |= read_json_table(step / "config.json")
    if "meta" in variables and SIGNOFF_VARIABLE not in variables:
        notes.append(
            f"{path.name} lacks the settings of sign-off, as it does once the run was opened in a viewer; if the run "
            "had a sign-off SDC or protected anything, give --sdc and --dont-touch"
        )
    return variables


def _pdk_folders(run: RunRecord, given: tuple[Path, ...]) -> tuple[Path, ...]:
    """A folder that holds several PDKs stands for the run's. With none given, the run's own serves if it is here."""
    name = run.text("PDK")
    if given:
        return tuple(folder / name if name and is_folder(folder / name / "libs.ref") else folder for folder in given)
    recorded = Path(run.text("PDK_ROOT"), name)
    return (recorded,) if name and recorded.is_absolute() and is_folder(recorded) else ()


def _timed_corners(tree: Path, top: str) -> list[str]:
    """By the block's metrics, and by the folders of its timing models and delay files."""
    names: set[str] = set()
    for folder in (tree, tree / "signoff" / top):
        for metrics in filter(is_file, (folder / "metrics.json", folder / "metrics.csv")):
            names.update(re.findall(r"timing__\w+__corner:([\w.+-]+)", read_text(metrics, MAX_CONFIG_BYTES)))
    for folder in subfolders(tree / "lib") + subfolders(tree / "sdf"):
        files = [path.name for path in folder.glob("*")]
        if any(re.match(rf"{re.escape(top)}(\.|__)", name) for name in files):
            names.add(folder.name)
    # A folder such as `nom` or `multicorner` says nothing of the cells.
    return sorted(name for name in names if any(map(CORNER_WORD.fullmatch, name_words(name) - WIRE_CORNERS)))


def _reconciled(run: RunRecord, timed: list[str], notes: list[str]) -> list[str]:
    """The settings may have been written again since, so the results count for more than they do."""
    configured = [name for item in run.listed("STA_CORNERS") for name in item.split()]
    if configured and timed and set(timed).isdisjoint(configured):
        notes.append(
            f"the run's settings name the corner {configured[0]}, but its results are of {timed[0]}; "
            "took the corners of the results"
        )
        return timed
    return list(dict.fromkeys(configured + timed))
