"""Which of the PDK's OpenRCX rules files extracts each corner."""

import re
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from repeaterflow.errors import input_error, some_of
from repeaterflow.formats.flow_config import read_json_table
from repeaterflow.model.settings import Corner, DesignFiles
from repeaterflow.verify.outcome import Unavailable
from repeaterflow.verify.pdk import Pdk

RULES_FILES = ("*.rules", "rules.openrcx.*")
OLDER_VARIABLES = {"nom_*": "RCX_RULES", "min_*": "RCX_RULES_MIN", "max_*": "RCX_RULES_MAX"}
_WIRE_CORNER = re.compile(r"(?<![a-z])(min|nom|max)(?![a-z])")
RuleSets = list[tuple[str, Path]]  # each file with a glob for the names of its corners


def rule_sets(given: RuleSets, files: DesignFiles, pdk: Pdk) -> RuleSets:
    """The user's; or those that the flow's run used; or the PDK's default; or the only rules file that it has."""
    for _, path in given:
        if not path.is_file():
            raise input_error(path, "is no file", fix="give --rcx-rules a rules file of OpenRCX")
    if given:
        return given
    present = pdk.files(*RULES_FILES)
    by_name = {path.name: path for path in reversed(present)}
    of_the_pdk = pdk.table("RCX_RULESETS") or {glob: pdk.config.get(name, "") for glob, name in OLDER_VARIABLES.items()}
    for named in (_rule_sets_of_the_run(files), of_the_pdk):
        # A run's paths are those of the machine that it ran on.
        names = {glob: PurePosixPath(str(path)).name for glob, path in named.items() if path}
        if names and set(names.values()) <= by_name.keys():
            return [(glob, by_name[name]) for glob, name in names.items()]
    if len(present) == 1:
        return [("*", present[0])]
    found = f"several ({some_of([path.name for path in present], 3)})" if present else "none"
    raise Unavailable(f"OpenRCX needs a rules file, and the PDK has {found}; name one with --rcx-rules")


def rules_of(corner: Corner, sets: RuleSets) -> Path:
    for name in (corner.name, f"{wire_corner(corner)}_{corner.name}", wire_corner(corner)):
        for glob, path in sets:
            if fnmatchcase(name, glob):
                return path
    raise Unavailable(f"no OpenRCX rules file is for corner {corner.name}; name one with --rcx-rules")


def wire_corner(corner: Corner) -> str:
    """min, nom or max, by the name of the corner's SPEF or its folder; or else by the corner's own."""
    names = [corner.spef.name, corner.spef.parent.name] if corner.spef else []
    for name in names:
        if words := _WIRE_CORNER.findall(name.lower()):
            return words[-1]
    leading = _WIRE_CORNER.match(corner.name.lower())
    return leading[1] if leading and corner.spef is None else "nom"


def lefs_of(corner: Corner, lefs: tuple[Path, ...]) -> tuple[Path, ...]:
    """A PDK may have a technology LEF for each wire corner, with that corner's resistances."""
    chosen = []
    for lef in lefs:
        sibling = lef.with_name(_WIRE_CORNER.sub(wire_corner(corner), lef.name))
        chosen.append(sibling if ".tlef" in lef.suffixes and sibling.is_file() else lef)
    return tuple(chosen)


def _rule_sets_of_the_run(files: DesignFiles) -> dict[str, object]:
    if files.run_config is None or files.run_config.suffix != ".json":
        return {}
    named = read_json_table(files.run_config).get("RCX_RULESETS")
    return named if isinstance(named, dict) else {}
