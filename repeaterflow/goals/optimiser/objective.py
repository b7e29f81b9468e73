"""What a goal asks of the optimiser: the checks that it pursues, and the nets that it may edit."""

from dataclasses import dataclass, replace

from repeaterflow.model.settings import Settings

NOT_EARNED = "no further edit would earn its area"  # the reason of a net that the objective had no use for


@dataclass(frozen=True, kw_only=True)
class Objective:
    """Slew, capacitance and length are always pursued. A check that is not pursued is still kept from getting worse."""

    fixes_setup: bool = False
    fixes_hold: bool = False
    fixes_fanout: bool = False
    maximises_setup: bool = False  # the worst slack, whatever its sign
    trades_endpoints: bool = False  # one endpoint may come to fail setup, if the others gain more
    setup_margin_ps: float = 0.0
    hold_margin_ps: float = 0.0
    edits_data: bool = True
    edits_clocks: bool = False
    skews_clocks: bool = False  # clock nets may be edited for slack too, and not only for their limits
    shrinks_old_cells: bool = False  # for their area alone


def objective_of(settings: Settings) -> Objective:
    if settings.goal == "timing":
        return Objective(
            fixes_setup=True,
            fixes_fanout=True,
            trades_endpoints=True,
            setup_margin_ps=settings.setup_margin,
            edits_clocks=settings.clocks,
            shrinks_old_cells=settings.resize,
        )
    if not settings.signs_off:
        is_whole_goal = settings.goal == "limits" and settings.resize
        return Objective(fixes_fanout=settings.goal == "limits", edits_data=is_whole_goal, edits_clocks=settings.clocks)
    signoff = Objective(
        fixes_setup=True,
        fixes_hold=True,
        fixes_fanout=settings.repair_fanout,
        setup_margin_ps=settings.setup_margin,
        hold_margin_ps=settings.hold_margin,
        edits_clocks=settings.clocks,
        skews_clocks=settings.clocks,
    )
    if settings.goal == "fastest":
        return replace(signoff, maximises_setup=True, trades_endpoints=True)
    return signoff
