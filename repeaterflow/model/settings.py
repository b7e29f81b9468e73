"""Every setting, declared once: the command line, `repeaterflow.toml` and the Python API all come from here."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

GOALS = ("delay", "timing", "limits", "signoff", "fastest")
SIGNOFF_GOALS = ("signoff", "fastest")


def setting(default: Any, meaning: str, unit: str = "") -> Any:
    return field(default=default, metadata={"help": meaning, "unit": unit})


@dataclass(frozen=True)
class Corner:
    name: str
    liberty: tuple[Path, ...]
    spef: Path | None = None  # None: the design's own
    macro_spefs: tuple[tuple[str, Path], ...] = ()  # (instance, file) for the macros that are timed by their netlists


@dataclass(frozen=True, kw_only=True)
class Settings:
    goal: str = setting("delay", "What to optimise. fastest is signoff with the best worst setup slack that it finds.")
    sta: bool = setting(False, "Time the result with OpenSTA, and take back what hurts setup, hold or slew.")
    resize: bool = setting(False, "Also resize gates; resize, replace or remove buffers; push cells and wires aside.")
    clocks: bool = setting(False, "Also repair slew and capacitance on clock nets, under the timer's guard.")
    repair_fanout: bool = setting(False, "With --goal signoff, also repair fanout, which it otherwise only reports.")
    repair_antennas: bool = setting(False, "Also repair the antenna violations that the design came with.")
    hold_margin: float = setting(0.0, "The hold slack that --goal signoff aims for.", "PS")
    setup_margin: float = setting(0.0, "The setup slack that --goal signoff aims for.", "PS")
    islands: bool = setting(False, "Build powered rows for repeaters where the design has none.")
    island_supply: tuple[str, ...] = setting((), "A power or ground net for islands, where no file settles it.", "NET")
    island_halo: float | None = setting(None, "The room between an island and a macro. Default: 2 row heights.", "UM")
    island_reach: float | None = setting(None, "The longest wire to a strap. Default: 96 row heights.", "UM")
    island_tap_pitch: float | None = setting(None, "The most from one tap to the next. Default: 6 row heights.", "UM")
    black_box: tuple[str, ...] = setting((), "These macros have no Liberty file, and digital pins.", "GLOB")
    black_box_drive: float = setting(2000.0, "The resistance behind a black box's output.", "OHM")
    black_box_load: float = setting(5.0, "The capacitance of a black box's input.", "FF")
    not_clock: tuple[str, ...] = setting((), "These nets of black boxes are no clocks, despite their names.", "GLOB")
    within: float = setting(2.0, "Take the least area whose delay is within this of the best.", "PERCENT")
    min_gain: float | None = setting(None, "Leave a net alone that gains less. Default: one FO4 delay and 5%.", "PS")
    max_area: float | None = setting(None, "The budget for all repeaters, spent where it gains most.", "UM2")
    max_length: float | None = setting(None, "The longest wire from a driver to a sink.", "UM")
    margin: float = setting(10.0, "How far below its slew and capacitance limits a repaired net stays.", "PERCENT")
    net: tuple[str, ...] = setting((), "Consider only these nets.", "GLOB")
    dont_touch: tuple[str, ...] = setting((), "Leave these nets alone.", "GLOB")
    dont_touch_instance: tuple[str, ...] = setting((), "Leave these instances and their nets alone.", "GLOB")
    dont_touch_regex: tuple[str, ...] = setting((), "Leave alone the nets and instances that this is found in.", "RX")
    dont_touch_sdc: tuple[Path, ...] = setting((), "A further SDC, of which only the protections count.", "FILE")
    dont_use: tuple[str, ...] = setting((), "Avoid these cells.", "GLOB")
    use: tuple[str, ...] = setting((), "Allow these cells although they are avoided by default.", "GLOB")
    routing_obstruction: tuple[str, ...] = setting((), "Keep new wires out of 'LAYER X1 Y1 X2 Y2', in um.", "BOX")
    flow_rules: bool = setting(True, "Read the settings that the flow's run left, and the PDK's excluded cells.")
    sdc_env: tuple[str, ...] = setting((), "An environment variable for the SDC.", "NAME[=VALUE]")
    propagate_clocks: bool = setting(False, "Time all clocks through their routed trees, whatever the SDC says.")
    route: bool = setting(True, "Wire the repeaters; or leave the changed nets unrouted for the flow's router.")
    jobs: int | None = setting(None, "Processes; the result does not depend on it. Default: one per core.", "N")
    timer: str | None = setting(None, "The sta or openroad command. Default: the newest on the PATH.", "COMMAND")
    dry_run: bool = setting(False, "Do the work and report it, but write nothing.")
    fail_on_violations: bool = setting(False, "Exit with status 1 while a limit or a timing check is violated.")
    quiet: bool = setting(False, "Print errors only.")
    json: bool = setting(False, "Print the report as JSON instead of the table.")
    pdk: tuple[Path, ...] = setting((), "A directory with LEF, Liberty and other technology files.", "DIR")
    supply: float | None = setting(None, "The typical supply voltage, where the PDK has the cells at several.", "V")
    output: Path | None = setting(None, "The output directory.", "OUT")
    # Explicit files, which replace the search for their kind.
    def_file: Path | None = setting(None, "The DEF file.", "FILE")
    lef: tuple[Path, ...] = setting((), "The LEF files.", "FILE")
    liberty: tuple[Path, ...] = setting((), "The Liberty files.", "FILE")
    verilog: tuple[Path, ...] = setting((), "The netlist's files.", "FILE")
    spef: Path | None = setting(None, "The SPEF file.", "FILE")
    sdc: Path | None = setting(None, "The SDC file. May be repeated, once for each mode.", "FILE")
    further_sdc: tuple[Path, ...] = setting((), "The SDC of a further mode; all modes are closed at once.", "FILE")
    corner_tcl: Path | None = setting(None, "A Tcl file that the timer runs after the SDC, in each corner.", "FILE")
    macro_netlist: tuple[Path, ...] = setting((), "A macro's netlist, which is timed in place of its Liberty.", "FILE")
    gds: tuple[Path, ...] = setting((), "The cells' GDS files.", "FILE")
    layer_map: Path | None = setting(None, "The map from LEF layers to GDS layers (.map, .layermap or .lyt).", "FILE")
    layer_styles: Path | None = setting(None, "The KLayout layer properties (.lyp).", "FILE")
    set_rc: Path | None = setting(None, "The setRC.tcl file.", "FILE")
    tech: Path | None = setting(None, "The tech.toml file.", "FILE")
    extra: tuple[Path, ...] = setting((), "A technology file to add to those found, such as a macro's LEF.", "FILE")
    corner: tuple[str, ...] = setting((), "Add a Liberty file to a corner; replaces `corners`.", "NAME=FILE")
    corners: tuple[Corner, ...] = setting((), "Liberty and SPEF sets: the slowest is optimised, and all are guarded.")
    from_flow: tuple[tuple[str, str | Path], ...] = setting((), "(setting, item): what the flow's run adds to a list.")

    @property
    def signs_off(self) -> bool:
        """Whether the goal pursues every check at every corner."""
        return self.goal in SIGNOFF_GOALS

    @property
    def needs_timer(self) -> bool:
        return self.sta or self.clocks or self.goal == "timing" or self.signs_off

    @property
    def may_resize(self) -> bool:
        return self.resize or self.signs_off


@dataclass(frozen=True, kw_only=True)
class DesignFiles:
    """The files of one design. With no `def_file` it is in the graph form."""

    def_file: Path | None = None
    lef: tuple[Path, ...] = ()
    liberty: tuple[Path, ...] = ()
    verilog: tuple[Path, ...] = ()
    spef: Path | None = None
    sdc: Path | None = None
    further_sdc: tuple[Path, ...] = ()  # one for each further mode
    gds: tuple[Path, ...] = ()
    layer_map: Path | None = None
    layer_styles: Path | None = None
    set_rc: Path | None = None
    tech: Path | None = None
    nets: tuple[Path, ...] = ()
    final_tree: str = ""  # see `final`; it is text, since every Path here is a file that the run reads and hashes
    run_config: Path | None = None  # the flow's record of its settings, such as resolved.json
    notes: tuple[str, ...] = ()  # choices among variants that the user should hear of

    @property
    def final(self) -> Path | None:
        """The flow's result tree that the design came from, with a folder for each view."""
        return Path(self.final_tree) if self.final_tree else None
