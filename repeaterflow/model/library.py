"""What the Liberty files and the SDC say, in ps, fF and ohms."""

import re
from dataclasses import dataclass, field
from math import inf

from repeaterflow.model.design import Floats


@dataclass(frozen=True)
class Table:
    """A lookup by input slew (rows) and load (columns). An axis that the file leaves out has one point.

    Slews, on the axis and as values, are as the file has them: multiply by `Thresholds.derate` for the time between
    the slew thresholds.
    """

    slew_ps: Floats
    load_ff: Floats
    values_ps: Floats


@dataclass(frozen=True)
class Arc:
    """A delay arc into an output pin. Tables are by the output's edge; one that the file leaves out is None."""

    from_pin: str
    sense: str  # positive_unate, negative_unate or non_unate
    kind: str  # the timing_type, such as combinational or rising_edge
    delay_rise: Table | None
    delay_fall: Table | None
    slew_rise: Table | None
    slew_fall: Table | None


@dataclass
class CellPin:
    """A signal pin; a bus comes as its bits. Limits have the library's defaults applied."""

    name: str
    direction: str  # input, output, inout or internal
    capacitance_ff: float = 0.0  # the larger of rise and fall
    is_clock: bool = False
    is_tristate: bool = False
    is_analog: bool = False
    function: str = ""
    related_power_pin: str = ""
    related_ground_pin: str = ""
    fanout_load: float = 1.0
    max_slew_ps: float = inf
    max_capacitance_ff: float = inf
    max_fanout: float = inf
    arcs: list[Arc] = field(default_factory=list)


@dataclass(frozen=True)
class Thresholds:
    slew_low: float = 0.2  # fractions of the supply
    slew_high: float = 0.8
    derate: float = 1.0


@dataclass
class Cell:
    name: str
    pins: dict[str, CellPin]
    area: float = 0.0
    footprint: str = ""
    dont_use: bool = False
    dont_touch: bool = False  # its instances stay, and none is added; their nets may be changed
    special: str = ""  # isolation, level shifter, always on, pad, clock gate, clock or switch cell, by its attributes
    is_sequential: bool = False
    repeater: tuple[str, str, bool] | None = None  # a buffer's or inverter's (input, output, inverts), by function
    thresholds: Thresholds = Thresholds()


@dataclass
class PortDriver:
    """What drives an input port: a cell, or else a resistance; `slew_ps` is at that cell's input, or at the port."""

    cell: str = ""
    pin: str = ""
    resistance_ohm: float = 0.0
    slew_ps: float = 0.0


@dataclass
class Constraints:
    """The facts of the SDC that matter without a timer. Patterns are resolved to plain names."""

    clock_sources: set[tuple[str, str]] = field(default_factory=set)  # pins and ports of created and generated clocks
    drivers: dict[str, PortDriver] = field(default_factory=dict)
    loads_ff: dict[str, float] = field(default_factory=dict)
    max_slew_ps: float = inf  # on the design
    max_capacitance_ff: float = inf
    max_fanout: float = inf
    pin_max_slew_ps: dict[tuple[str, str], float] = field(default_factory=dict)
    pin_max_capacitance_ff: dict[tuple[str, str], float] = field(default_factory=dict)
    pin_max_fanout: dict[tuple[str, str], float] = field(default_factory=dict)
    dont_touch_nets: set[str] = field(default_factory=set)
    dont_touch_instances: set[str] = field(default_factory=set)
    kept_instances: set[str] = field(default_factory=set)  # not to be removed or moved; their nets may be changed
    # With `may_resize`: the instances and nets that any command names, itself or by a pin. They must not go.
    named_objects: set[str] = field(default_factory=set)
    off_limits: dict[str, str] = field(default_factory=dict)  # further nets to leave alone, each with the reason
    fanout_loads: dict[str, float] = field(default_factory=dict)  # by port
    cell_pin_limits: dict[tuple[str, str, str], float] = field(default_factory=dict)  # by cell, pin and CellPin field
    dont_use: list[str] = field(default_factory=list)  # the plain name of every cell that must not be brought in
    name_patterns: list[re.Pattern[str]] = field(default_factory=list)  # for instances and nets; no new name may match
    warnings: list[str] = field(default_factory=list)  # statements that matter and could not be understood

    def protect_also(self, other: "Constraints") -> None:
        self.dont_touch_nets |= other.dont_touch_nets
        self.dont_touch_instances |= other.dont_touch_instances
        self.kept_instances |= other.kept_instances
        self.off_limits = other.off_limits | self.off_limits
        self.dont_use = list(dict.fromkeys(self.dont_use + other.dont_use))
        self.name_patterns = list(dict.fromkeys(self.name_patterns + other.name_patterns))
