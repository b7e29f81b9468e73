"""What the writers of all views have in common."""

import gzip
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path

from repeaterflow.formats.liberty.reader import Library
from repeaterflow.formats.spef.reader import Spef
from repeaterflow.formats.verilog.reader import Netlist
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Design
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.project.loading import LoadedDesign

REFRESHED, KEPT, LEFT_OUT = "refreshed", "kept", "left out"
GZIP_LEVEL = 6


class LeftOut(Exception):
    """The view cannot be made true of the changed design. `fix` says how a further run could make it."""

    def __init__(self, reason: str, fix: str = "") -> None:
        super().__init__(f"{reason}; {fix}" if fix else reason)


@dataclass
class RepairedDesign:
    """All that the views are made from."""

    loaded: LoadedDesign
    settings: Settings
    changes: Changes
    changes_in: Callable[[Spef], Changes]  # with their parasitics in the corner of a SPEF
    def_file: Path  # as it has been written
    written_spefs: dict[Path, Path] = field(default_factory=dict)  # by the resolved input: its changed version
    unpowered_netlist: Netlist | None = None  # the folder's, before the changes; it is the one that the flow times
    libraries: dict[tuple[Path, ...], Library] = field(default_factory=dict)  # those that have been read

    @property
    def design(self) -> Design:
        return self.loaded.def_file.design

    @property
    def files(self) -> DesignFiles:
        return self.loaded.files

    @property
    def is_changed(self) -> bool:
        return any(getattr(self.changes, part.name) for part in fields(self.changes))

    @property
    def is_wired(self) -> bool:
        return all(piece.wiring is not None for change in self.changes.nets for piece in change.pieces)


def write_view(target: Path, parts: Iterable[str | bytes | memoryview]) -> None:
    """Gzipped if its name says so, and then with no date, so that the same input gives the same bytes."""
    with target.open("wb") as raw:
        is_packed = target.suffix.lower() == ".gz"
        with gzip.GzipFile("", "wb", GZIP_LEVEL, raw, mtime=0) if is_packed else raw as file:
            for part in parts:
                file.write(part.encode("latin-1") if isinstance(part, str) else part)
