"""The library's cells for the ends of an island, its wells and its gaps."""

from collections.abc import Container
from os.path import commonprefix

from repeaterflow.model.island import Kit
from repeaterflow.model.technology import Macro
from repeaterflow.placement.fillers import has_inner_metal
from repeaterflow.placement.rows import is_core, masters_by_use
from repeaterflow.placement.sites import Sites
from repeaterflow.placement.taps import is_tap

# By CLASS ENDCAP's second word. Those for the corners and the long sides of a core do not close a single row.
LEFT_CAPS, RIGHT_CAPS = ("PRE", "LEFTEDGE", ""), ("POST", "RIGHTEDGE")


def kit_of(sites: Sites, repeaters: list[Macro], barred: Container[str]) -> Kit | str:
    """Or what the library lacks. Of each kind, the design's own cell is taken, or else the narrowest.

    A `barred` cell is taken only where no other would do.
    """
    uses = {macro.name: count for macro, count in masters_by_use(sites.design.instances)}
    library = sites.design.tech.macros.values()
    fitting = [macro for macro in library if is_core(macro) and macro.is_physical_only and sites.core.takes(macro)]
    # A LEF may hold cells of other libraries for the same rows, whose layout and netlists the user need not have.
    family = commonprefix([macro.name for macro in repeaters]).rpartition("_")[0]
    fitting.sort(
        key=lambda macro: (-uses.get(macro.name, 0), not macro.name.startswith(family), macro.width, macro.name)
    )
    fitting.sort(key=lambda macro: macro.name in barred)
    # The rails must be all that a cell needs: some taps leave a well to be wired to a bias.
    usable = [macro for macro in fitting if not macro.off_limits and sites.zones.rail_pins(macro) is not None]

    tap = next(filter(is_tap, usable), None)
    if tap is None and any(map(is_tap, fitting)):
        return "the library has no tap that ties both wells to the rails"
    left = next((macro for macro in usable if _cap_side(macro) in LEFT_CAPS), None)
    right = next((macro for macro in usable if _cap_side(macro) in RIGHT_CAPS), None)
    left, right = left or right, right or left
    if left and left is right and left.symmetry and "Y" not in left.symmetry:
        return f"the library's end cap may not be mirrored for the other end: {left.name}"

    implants = {macro.implants for macro in repeaters}
    fillers = [macro for macro in usable if macro.is_filler and not has_inner_metal(macro)]
    fillers = [macro for macro in fillers if macro.implants in implants] or fillers
    fillers = [macro for macro in fillers if macro.name.startswith(family)] or fillers
    by_width = {macro.width: macro for macro in reversed(fillers) if sites.edges.is_harmless(macro, repeaters)}
    if sites.step not in by_width:
        return "the library has no filler that is one site wide"
    by_width = {width: macro for width, macro in by_width.items() if width == sites.step or macro.name not in barred}
    return Kit(
        tuple(filter(None, (left, tap))),
        tuple(filter(None, (tap, right))),
        tap,
        tuple(by_width[width] for width in sorted(by_width, reverse=True)),
    )


def _cap_side(macro: Macro) -> str | None:
    """None for a cell that is no end cap."""
    kind, _, side = macro.kind.partition(" ")
    return side if kind == "ENDCAP" else "" if "endcap" in macro.name.lower() else None
