"""What a goal asks of the optimiser: the checks that it pursues, and the nets that it may edit."""

from dataclasses import dataclass, replace

from repeaterflow.model.settings import Settings

NOT_EARNED = "no further edit would earn its area"  # the reason of a net that the objective had no use for


@dataclass(frozen=True, kw_only=True)
class Objective:
    """Slew, capacitance and length are always pursued. A check that is not pursued is still kept from getting worse."""

    pursues_setup: bool = False
    pursues_hold: bool = False
    pursues_fanout: bool = False
    maximises_setup: bool = False  # the worst slack, whatever its sign
    trades_endpoints: bool = False  # one endpoint may come to fail setup, if the others gain more
    setup_target_ps: float = 0.0
    hold_target_ps: float = 0.0
    edits_data: bool = True
    edits_clocks: bool = False
    skews_clocks: bool = False  # clock nets may be edited for slack too, and not only for their limits
    shrinks_old_cells: bool = False  # for their area alone


def objective_of(settings: Settings) -> Objective:
    if settings.goal == "timing":
        return Objective(
            pursues_setup=True,
            pursues_fanout=True,
            trades_endpoints=True,
            setup_target_ps=settings.setup_margin,
            edits_clocks=settings.clocks,
            shrinks_old_cells=settings.resize,
        )
    if not settings.signs_off:
        is_whole_goal = settings.goal == "limits" and settings.resize
        return Objective(
            pursues_fanout=settings.goal == "limits", edits_data=is_whole_goal, edits_clocks=settings.clocks
        )
    signoff = Objective(
        pursues_setup=True,
        pursues_hold=True,
        pursues_fanout=settings.repair_fanout,
        setup_target_ps=settings.setup_margin,
        hold_target_ps=settings.hold_margin,
        edits_clocks=settings.clocks,
        skews_clocks=settings.clocks,
    )
    if settings.goal == "fastest":
        return replace(signoff, maximises_setup=True, trades_endpoints=True)
    return signoff
