"""A memory and its controller at the two ends of a die, with straight wires between. Lengths are in nanometres.

The tests lay the same chip out in real technologies, and with other power grids.
"""

from dataclasses import dataclass

from routed_sample import technology

NAME = "top_level"
MACRO_WIDTH, MACRO_HEIGHT, EDGE = 60_000, 80_000, 20_000
BITS = 8
SUPPLIES = (("VDD", "POWER"), ("VSS", "GROUND"), ("VDDIO", "POWER"), ("VSSIO", "GROUND"))


@dataclass(frozen=True)
class Process:
    """What the chip needs to know of a technology."""

    site: str = "core"
    site_size: tuple[int, int] = (technology.PITCH, technology.ROW_HEIGHT)
    metals: tuple[str, ...] = technology.METALS
    bus_layer: str = "M3"
    wire_width: int = technology.WIDTH
    pitch: int = technology.PITCH
    upright_straps: str = "M4"  # "" for none
    level_straps: str = "M3"
    strap_via: str = "VIA34"  # where the two cross
    vias: tuple[str, ...] = ()  # for the DEF's VIAS
    ohm_per_um: float = technology.WIRE_OHM_PER_UM
    ff_per_um: float = technology.GROUND_FF_PER_UM


@dataclass(frozen=True)
class Wire:
    name: str
    driver: tuple[str, str]
    sink: tuple[str, str]
    y: int


@dataclass(frozen=True)
class Strap:
    net: str
    layer: str
    start: tuple[int, int]
    end: tuple[int, int]


@dataclass(frozen=True)
class Chip:
    process: Process = Process()
    channel: int = 1_600_000  # between the macros
    strap_pitch: int = 120_000
    strap_width: int = 2_000
    has_rows: bool = True
    states_antennas: bool = True  # whether the macros' LEF files do
    is_powered: bool = True  # whether the netlist has supply pins

    @property
    def die(self) -> tuple[int, int]:
        return 2 * (EDGE + MACRO_WIDTH) + self.channel, 2 * EDGE + MACRO_HEIGHT

    @property
    def macros(self) -> dict[str, tuple[str, int]]:
        """By instance: its master and its x."""
        return {"ram": ("memory", EDGE), "core": ("controller", EDGE + MACRO_WIDTH + self.channel)}

    @property
    def wires(self) -> list[Wire]:
        """Data from the memory; and to it an address, a clock that its Liberty file names, and one that none does."""
        ends = [(f"data[{bit}]", ("ram", f"dout[{bit}]"), ("core", f"din[{bit}]")) for bit in range(BITS)]
        ends += [(f"address[{bit}]", ("core", f"aout[{bit}]"), ("ram", f"addr[{bit}]")) for bit in range(BITS // 2)]
        ends += [("strobe", ("core", "strobe"), ("ram", "ck")), ("slow_clk", ("core", "tick"), ("ram", "test"))]
        pitch = self.process.pitch
        first = (EDGE + MACRO_HEIGHT // 2) // pitch * pitch + pitch // 2 - len(ends) * pitch
        return [Wire(*each, first + 2 * pitch * at) for at, each in enumerate(ends)]

    @property
    def straps(self) -> list[Strap]:
        """Every supply in turn: upright ones across the channel, and level ones along it."""
        (width, height), process, found = self.die, self.process, []
        left, step = EDGE + MACRO_WIDTH, self.strap_pitch // len(SUPPLIES)
        for at, x in enumerate(range(left + step // 2, left + self.channel - step // 4, step)):
            found.append(Strap(SUPPLIES[at % len(SUPPLIES)][0], process.upright_straps, (x, 0), (x, height)))
        for at, (net, _) in enumerate(SUPPLIES):
            y = 4_000 + 4_000 * (at // 2)
            y = y if at % 2 else height - y
            found.append(Strap(net, process.level_straps, (0, y), (width, y)))
        return [strap for strap in found if strap.layer]
