"""What is timed: every corner in every mode."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.formats.spef.for_timer import PlainSpef
from repeaterflow.formats.spef.reader import Spef, read_spef
from repeaterflow.formats.spef.writer import spef_parts
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Design
from repeaterflow.model.parasitics import Parasitics
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.settings import Corner, Settings
from repeaterflow.project.loading import LoadedDesign

ChangesIn = Callable[[Spef], Changes]  # the changes with their parasitics in the corner of a SPEF


@dataclass(eq=False)
class CornerData:
    """Corners with the same files share their `library` or their `spef`."""

    name: str
    library: Library
    spef: Spef | None
    plain_spef: PlainSpef | None = None  # where the timer would misread `spef`
    macro_spefs: tuple[tuple[str, Path], ...] = ()  # by instance or module, for macros that are timed by netlist

    @cached_property
    def wire_ff(self) -> float:
        """Of all nets together."""
        assert self.spef
        return sum(self.spef.stated_ff(name) for name in self.spef.names)

    def wires_of(self, net: str) -> Parasitics | None:
        """As the timer was first given them."""
        assert self.spef
        return (self.plain_spef and self.plain_spef.stand_ins.get(net)) or self.spef.net(net, couplings=False)


@dataclass(frozen=True, eq=False)
class Scenario:
    """One corner under one SDC."""

    name: str  # with one mode, the corner's; otherwise CORNER@MODE
    corner: CornerData
    sdc: Path

    @property
    def library(self) -> Library:
        return self.corner.library

    @property
    def spef(self) -> Spef:
        assert self.corner.spef
        return self.corner.spef


def corners_of(loaded: LoadedDesign, settings: Settings) -> list[CornerData]:
    """The first is the one that `loaded` holds."""
    first = settings.corners[0] if settings.corners else Corner("", ())
    corners = [CornerData(first.name, loaded.library, loaded.spef, macro_spefs=first.macro_spefs)]
    spefs = {None: loaded.spef, loaded.files.spef: loaded.spef}
    for corner in settings.corners[1:]:
        if corner.spef and corner.spef not in spefs:
            spefs[corner.spef] = read_spef(corner.spef)
        library = loaded.library_of(corner.liberty)
        corners.append(CornerData(corner.name, library, spefs[corner.spef], macro_spefs=corner.macro_spefs))
    return corners


def scenarios_of(corners: list[CornerData], sdcs: list[Path]) -> list[Scenario]:
    if len(sdcs) == 1:
        return [Scenario(corner.name, corner, sdcs[0]) for corner in corners]
    return [
        Scenario(f"{corner.name}@{mode}" if corner.name else mode, corner, sdc)
        for sdc, mode in zip(sdcs, mode_names(sdcs))
        for corner in corners
    ]


def mode_names(sdcs: list[Path]) -> list[str]:
    """The files' names without their endings, and numbered if those do not tell them apart."""
    names = [sdc.name.removesuffix(".gz").removesuffix(".sdc") for sdc in sdcs]
    if len(set(names)) < len(names):
        return [f"{name}_{number}" for number, name in enumerate(names, 1)]
    return names


def changes_of(corner: CornerData, changes_in: ChangesIn) -> Changes:
    assert corner.spef
    try:
        return changes_in(corner.spef)
    except UnusableNet as reason:
        raise RepeaterFlowError(f"corner {corner.name}: {reason}; extract the design again") from None


def corner_spef_parts(corner: CornerData, design: Design, changes_in: ChangesIn) -> Iterable[str]:
    assert corner.spef
    return spef_parts(corner.spef, design, changes_of(corner, changes_in))
