"""The report. `report.json` is these classes, field for field, with absent values left out."""

from dataclasses import dataclass, field
from typing import Any

SCHEMA = 1
EDIT_KINDS = (
    *("repeater added", "cell resized", "cell moved", "cell pushed"),
    *("buffer removed", "wire moved", "diode added", "island built"),
    *("pin swapped", "pin reconnected", "gate remapped", "jumper added"),
)
REPEATER, RESIZED, MOVED, PUSHED, REMOVED, WIRE_MOVED, DIODE, ISLAND, SWAPPED, RECONNECTED, REMAPPED, JUMPER = (
    EDIT_KINDS
)
ANTENNA = "antenna"  # the kind of its check, and the cause of the edits for it


@dataclass(slots=True)
class RepeaterReport:
    name: str
    cell: str
    x_um: float  # routed form: the cell's lower left corner, as in the DEF; graph form: its place on the wire
    y_um: float
    area_um2: float = 0.0
    sinks: list[str] = field(default_factory=list)  # the pins that it drives directly
    box_um: tuple[float, float, float, float] | None = None  # the cell in the layout


@dataclass(slots=True)
class TreePicture:
    """A net to draw, node by node; a parent comes before its children, and node 0 is the driver."""

    parent: list[int]
    x_um: list[float]
    y_um: list[float]
    distance_um: list[float]  # along the wire from the driver
    delay_ps: list[float]  # Elmore, from the driver's input; at a repeater, to its input
    sinks: list[int]
    repeaters: list[int]


@dataclass(slots=True)
class NetService:
    """What an edited net's changes went with. Slacks are the worst through it, for the checks that its edits served."""

    slack_won_ps: float = 0.0  # of failing setup and hold slack; the edited nets of one path share theirs
    limits_cleared: int = 0  # its pins' slew and capacitance violations
    setup_ps: tuple[float, float] | None = None  # before, after
    hold_ps: tuple[float, float] | None = None


@dataclass(slots=True)
class NetReport:
    name: str
    status: str  # buffered, unchanged or skipped
    reason: str  # a fixed phrase for the kind, then any figures after ": "
    delay_before_ps: float = 0.0  # Elmore, to the slowest sink
    delay_after_ps: float = 0.0
    repeaters: list[RepeaterReport] = field(default_factory=list)
    delay50_before_ps: float = 0.0  # the 50% delay by effective capacitance and two moments
    delay50_after_ps: float = 0.0
    slew_before_ps: float = 0.0
    slew_after_ps: float = 0.0
    length_um: float = 0.0
    sinks: int = 0
    x_um: float = 0.0  # of the driver
    y_um: float = 0.0
    # Only for buffered nets (the pictures only for those that gained most), and for a net that is explained:
    sink_delays_ps: dict[str, tuple[float, float]] | None = None  # before, after
    frontier: list[tuple[float, float]] | None = None  # (area in um2, delay in ps)
    before: TreePicture | None = None
    after: TreePicture | None = None
    change: str | None = None  # what was done to it besides repeaters, worded as a reason
    slack_ps: float | None = None  # only where it is late: the worst setup slack through it, of any corner
    hold_slack_ps: float | None = None  # likewise, where it is early
    guessed: list[str] | None = None  # its pins of black boxes, whose drive or load is only a setting
    extrapolated_before: float | None = None  # its load over the last in its macro's tables, where that is above 1
    extrapolated_after: float | None = None
    service: NetService | None = None  # under the timed goals, where it was edited for a check


@dataclass
class Violation:
    net: str
    kind: str  # slew, capacitance, fanout or length
    pin: str
    value: float  # ps, fF, a count or um
    limit: float
    reason: str  # why it remains
    advice: str = ""  # what the user can do
    corners: list[str] = field(default_factory=list)  # where it fails; the figures are of the first, the worst


@dataclass
class AntennaReport:
    """One gate that is or was over its antenna limit on one layer."""

    net: str  # as the DEF has it
    pin: str
    layer: str
    rule: str  # area, side area, cumulative area or cumulative side area
    ratio: float  # in the output if it is left, and else in the input
    limit: float
    box_um: tuple[float, float, float, float]  # a shape of the pin
    status: str  # left or cleared
    reason: str  # why it is left, or what cleared it
    advice: str = ""


@dataclass
class FailingEndpoint:
    net: str
    kind: str  # setup or hold
    pin: str
    slack_ps: float
    reason: str
    advice: str = ""
    corners: list[str] = field(default_factory=list)  # as of a Violation


@dataclass(slots=True)
class EditReport:
    kind: str  # one of EDIT_KINDS
    name: str  # of the instance; of the net, for a wire that moved; of the pin, for one that is on another net
    net: str
    detail: str  # the cell, or the old and the new one, or the distance
    area_um2: float  # of cells, added; negative where it was freed
    box_um: tuple[float, float, float, float] | None
    cause: str  # the checks that it served, such as "hold"; or "delay"
    purpose: str  # the violation that it served, in words


@dataclass
class Check:
    """One kind of check at one corner. Slacks are only given for setup and hold."""

    corner: str
    kind: str
    judge: str  # timer or model
    failing_before: int  # endpoints or pins
    failing_after: int
    worst_before_ps: float | None = None
    worst_after_ps: float | None = None
    total_before_ps: float | None = None
    total_after_ps: float | None = None


@dataclass
class Verdict:
    closed: bool  # a timer ran, and no fault remains
    line: str
    faults: list[str]  # what --fail-on-violations fails on


@dataclass
class PathStage:
    pin: str
    cell: str
    delay_ps: float
    arrival_ps: float
    slew_ps: float
    edge: str = ""  # rise or fall
    x_um: float | None = None  # only in `TimingReport.paths`: where the pin is on the die
    y_um: float | None = None


@dataclass
class EndpointPath:
    """The worst path to one endpoint, for one check at one corner."""

    start: str  # a register's clock pin, or an input port
    stages: list[PathStage]  # from `start` to the endpoint
    launch_ps: float  # the arrival at `start`: the clock's latency, or the input delay, after the launching edge
    required_ps: float  # after the launching edge too
    period_ps: float  # from the launching edge to the capturing one; 0 for most hold checks
    launch_latency_ps: float = 0.0  # the parts of `launch_ps` and `required_ps` that a propagated clock's tree takes
    capture_latency_ps: float = 0.0
    setup_time_ps: float = 0.0  # or the recovery time; `required_ps` is earlier by it
    borrows: bool = False  # it starts or ends at a latch that is open


@dataclass
class PathChange:
    """One endpoint's worst path in the input and in the result. The two may have different starts."""

    pin: str
    net: str
    kind: str  # setup or hold
    corner: str
    slack_before_ps: float | None
    slack_after_ps: float | None
    before: EndpointPath | None
    after: EndpointPath | None


@dataclass
class SlackHistogram:
    """How many endpoints have which slack, each at its worst corner."""

    kind: str  # setup or hold
    edges_ps: list[float]  # bin i is from edge i to edge i + 1; the last also holds all larger slacks
    before: list[int]
    after: list[int]


@dataclass
class ClockLatency:
    """From a clock's edge to the clock pins that it triggers."""

    earliest_ps: float
    latest_ps: float
    skew_ps: float  # between those two
    earliest_pin: str
    latest_pin: str
    pins: int


@dataclass
class ClockChange:
    clock: str
    corner: str
    before: ClockLatency
    after: ClockLatency


@dataclass
class LeastPeriod:
    """The shortest period at which a clock meets setup and the pulse checks at every corner. None if none does."""

    clock: str
    sdc_ps: float
    before_ps: float | None
    after_ps: float | None
    before_mhz: float | None
    after_mhz: float | None
    hold_slack_ps: float | None = None  # the result's worst, with every clock at its least period


@dataclass
class TimingFigures:
    setup_worst_ps: float
    setup_tns_ps: float
    hold_worst_ps: float
    endpoints: int
    slew_violations: int
    worst_path: list[PathStage] = field(default_factory=list)
    hold_tns_ps: float = 0.0
    capacitance_violations: int | None = None  # None where the timer does not count them


@dataclass
class CornerTiming:
    name: str
    before: TimingFigures
    after: TimingFigures


@dataclass
class Untimed:
    """What no mode times. Constants, and what lies behind the SDC's false paths, are not listed."""

    unclocked_registers: list[str] = field(default_factory=list)
    unconstrained_endpoints: list[str] = field(default_factory=list)
    loop_pins: list[str] = field(default_factory=list)
    missing_clock_ports: list[str] = field(default_factory=list)
    ideal_clocks: list[str] = field(default_factory=list)  # routed, but timed without their trees
    timed_registers: int = 0


@dataclass
class TimingReport:
    timer: str  # the program and its version
    before: TimingFigures  # of the corner that was optimised
    after: TimingFigures
    corners: list[CornerTiming] = field(default_factory=list)  # every corner, where there are several
    slack_against_area: list[tuple[float, float, float]] = field(default_factory=list)  # as timed: um2, worst, total
    modes: list[str] = field(default_factory=list)  # where there are several; `corners` then has each corner in each
    untimed: Untimed | None = None
    pulse_slacks_ps: dict[str, float] = field(default_factory=dict)  # of the pins that fail pulse width or period
    least_periods: list[LeastPeriod] = field(default_factory=list)  # under --goal fastest
    clocks: list[ClockChange] = field(default_factory=list)  # where a clock net was edited
    paths: list[PathChange] = field(default_factory=list)  # under the timed goals; those that still fail come first
    histograms: list[SlackHistogram] = field(default_factory=list)


@dataclass
class Summary:
    repeaters: int = 0
    repeater_area_um2: float = 0.0
    worst_delay_before_ps: float = 0.0
    worst_delay_after_ps: float = 0.0
    nets: int = 0
    buffered: int = 0
    unchanged: int = 0
    skipped: int = 0
    gain_ps: float = 0.0  # summed over the nets
    violations: int = 0
    predicted_gain_ps: float | None = None  # of the plans as placed, before any wiring
    gain_kept_percent: float | None = None
    wire_kept_percent: float | None = None  # of the changed nets' original wire
    edits: dict[str, int] = field(default_factory=dict)  # by kind
    area_added_um2: float = 0.0  # by all edits, less what they freed
    area_by_cause_um2: dict[str, float] = field(default_factory=dict)
    nets_touched: int = 0
    failing_endpoints: int = 0


@dataclass
class ViewReport:
    """One file of the flow's `final` folder."""

    path: str  # within that folder
    status: str  # refreshed, kept or left out
    reason: str = ""  # why it still holds, or why it is left out; of a refreshed one, anything to look at
    command: str = ""  # that makes one that is left out, when it is run in the output directory


@dataclass
class FinalReport:
    views: list[ViewReport]
    resume_command: str = ""  # run in the output directory, it has LibreLane extract, stream out and check


@dataclass
class Report:
    design: str
    form: str  # routed or graph
    version: str
    summary: Summary
    nets: list[NetReport]
    schema: int = SCHEMA
    parasitics_source: str = ""
    inputs: dict[str, str] = field(default_factory=dict)  # file name -> SHA-256
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    unenforced_rules: list[str] = field(default_factory=list)
    die_um: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    gain_against_area: list[tuple[float, float]] = field(default_factory=list)  # (um2, summed gain in ps), best first
    violations: list[Violation] = field(default_factory=list)
    timing: TimingReport | None = None
    command: str = "run"  # or analyze
    verdict: Verdict | None = None
    checks: list[Check] = field(default_factory=list)
    failing_endpoints: list[FailingEndpoint] = field(default_factory=list)
    edits: list[EditReport] = field(default_factory=list)
    macros_um: dict[str, tuple[float, float, float, float]] = field(default_factory=dict)  # their boxes, by instance
    final: FinalReport | None = None  # where a flow's `final` folder came in, and the result was written
    antenna_check: Check | None = None  # where antennas were counted; they are the same at every corner
    antennas: list[AntennaReport] | None = None  # likewise; those that are left come first
