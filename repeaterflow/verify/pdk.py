"""Where the run's PDK is, and what its flow configuration says of decks and extraction."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from repeaterflow.formats.flow_config import read_tcl_config
from repeaterflow.formats.sdc.syntax import NotUnderstood, TclSyntaxError, split_list
from repeaterflow.verify.record import Record

FLOW_CONFIGS = ("libs.tech/librelane/config.tcl", "libs.tech/openlane/config.tcl")
MAX_SEARCH_DEPTH = 6


@dataclass(frozen=True)
class Pdk:
    folders: list[Path]
    config: dict[str, Any] = field(default_factory=dict)

    def files(self, *patterns: str) -> list[Path]:
        found = []
        for folder in self.folders:
            for depth in range(MAX_SEARCH_DEPTH):
                found += sorted(path for pattern in patterns for path in folder.glob("*/" * depth + pattern))
        return [path for path in dict.fromkeys(found) if path.is_file()]

    def table(self, variable: str) -> dict[str, str]:
        """A variable that holds a Tcl dictionary."""
        value = self.config.get(variable, "")
        if isinstance(value, dict):
            return value
        try:
            words = split_list(value)
        except (TclSyntaxError, NotUnderstood):
            return {}
        return dict(zip(words[::2], words[1::2]))


def pdk_of(record: Record) -> Pdk:
    """An installed tree that holds the run's LEF files; or else the folders that were given with --pdk."""
    for lef in record.files.lef:
        root = next((folder for folder in lef.parents if (folder / "libs.tech").is_dir()), None)
        if root is None:
            continue
        known = {"PDK_ROOT": str(root.parent), "PDK": root.name}
        if lef.is_relative_to(root / "libs.ref"):
            known["STD_CELL_LIBRARY"] = lef.relative_to(root).parts[1]
        configs = [root / name for name in FLOW_CONFIGS if (root / name).is_file()]
        others = [folder for folder in record.settings.pdk if not root.is_relative_to(folder)]
        return Pdk([root / "libs.tech", *others], read_tcl_config(configs[:1], known))
    return Pdk(list(record.settings.pdk))
