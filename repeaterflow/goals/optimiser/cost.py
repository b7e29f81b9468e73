"""The optimiser's cost function, in ps:

    cost =   tns_weight        * setup TNS    ps by which the endpoints miss their target, summed over the scenarios
           + wns_weight        * setup WNS    ps by which the worst one misses it
           + hold_weight       * hold TNS     ps, as for setup
           + regression_weight * regression   ps by which setup slacks are below the least that they may be left with
           + violation_ps      * violations   pins over a limit, and pins whose hold or pulse width is worse than it was
           + area_ps_per_um2   * area         um2 added

The weights have no unit, and are no strict priorities. `cost_ps` takes the cost of what the timer measured.

The forecast (`buffering/forecast.py`) chooses moves by an approximation of it. It softens the maxima, counts each
scenario's WNS, and aims a little past zero slack; and each move pays a charge for every cell that it touches.
"""

from dataclasses import dataclass

from repeaterflow.goals.optimiser.objective import Objective

# Adding 1% to the cells' area must remove this many percent of the TNS that is left. So area gets cheaper as TNS falls.
TNS_PERCENT_PER_AREA_PERCENT = 4.0
LEAST_FO4_PER_BUFFER = 0.1  # of TNS, that the smallest buffer must win
TIMING_FO4_PER_BUFFER = 0.6  # the same under `--goal timing`, where it is the whole price
WNS_FO4_PER_AREA_PERCENT = 0.15  # that a percent of area must win under `--goal fastest`
FASTEST_WNS_WEIGHT = 50.0
VIOLATION_BUFFERS = 20.0  # a violation is worth this many of the smallest buffer
HOLD_VIOLATIONS_PER_FO4 = 3.0  # and each FO4 delay of failing hold this many violations
REGRESSION_OVER_HOLD = 20.0


@dataclass(frozen=True)
class Scale:
    """The sizes of a design that the prices are measured in."""

    fo4_ps: float  # in the slowest scenario
    buffer_um2: float  # of the smallest buffer
    design_um2: float  # of all cells but fillers
    failing_endpoints: int  # of setup, at the start


@dataclass(frozen=True)
class Prices:
    tns_weight: float
    wns_weight: float
    hold_weight: float
    regression_weight: float
    violation_ps: float
    area_ps_per_um2: float


@dataclass(frozen=True)
class Quality:
    """How one version of the design stands. A shortfall is positive, and includes the guard band."""

    setup_tns_ps: float = 0.0
    setup_wns_ps: float = 0.0  # under `--goal fastest` it is negative where the worst endpoint has slack to spare
    hold_tns_ps: float = 0.0
    regression_ps: float = 0.0
    violations: int = 0
    harmed_pins: int = 0  # for which the guard would take edits back; each counts as a violation
    area_um2: float = 0.0

    @property
    def needs_repair(self) -> bool:
        """Whether anything but setup is amiss."""
        return bool(self.violations or self.hold_tns_ps or self.regression_ps or self.harmed_pins)

    @property
    def is_closed(self) -> bool:
        return not self.needs_repair and not self.setup_tns_ps


def prices_of(objective: Objective, scale: Scale, now: Quality) -> Prices:
    least_buffer_ps = LEAST_FO4_PER_BUFFER * scale.fo4_ps
    tns_weight = 1.0
    wns_weight = float(max(scale.failing_endpoints, 1))
    if objective.maximises_setup:
        tns_weight = 0.0
        wns_weight = FASTEST_WNS_WEIGHT
        area_ps_per_um2 = wns_weight * WNS_FO4_PER_AREA_PERCENT * scale.fo4_ps / (scale.design_um2 / 100)
    elif objective.trades_endpoints:
        area_ps_per_um2 = TIMING_FO4_PER_BUFFER * scale.fo4_ps / scale.buffer_um2
    else:
        by_tns = TNS_PERCENT_PER_AREA_PERCENT * now.setup_tns_ps / scale.design_um2
        area_ps_per_um2 = max(by_tns, least_buffer_ps / scale.buffer_um2)
    violation_ps = VIOLATION_BUFFERS * max(area_ps_per_um2 * scale.buffer_um2, least_buffer_ps)
    hold_weight = HOLD_VIOLATIONS_PER_FO4 * violation_ps / scale.fo4_ps
    return Prices(
        tns_weight=tns_weight,
        wns_weight=wns_weight,
        hold_weight=hold_weight,
        regression_weight=REGRESSION_OVER_HOLD * hold_weight,
        violation_ps=violation_ps,
        area_ps_per_um2=area_ps_per_um2,
    )


def cost_ps(quality: Quality, prices: Prices) -> float:
    return (
        prices.tns_weight * quality.setup_tns_ps
        + prices.wns_weight * quality.setup_wns_ps
        + prices.hold_weight * quality.hold_tns_ps
        + prices.regression_weight * quality.regression_ps
        + prices.violation_ps * (quality.violations + quality.harmed_pins)
        + prices.area_ps_per_um2 * quality.area_um2
    )
