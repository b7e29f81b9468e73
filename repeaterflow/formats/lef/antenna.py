"""Antenna statements: a layer's limits, and what lies behind a cell's pin or a top-level pin."""

from repeaterflow.formats.lef.shapes import LayerIndex
from repeaterflow.formats.lef.syntax import amount, real
from repeaterflow.model.design import Port
from repeaterflow.model.technology import ALL_LAYERS, AntennaRules, Curve, MacroPin

NUMBERS = {
    "ANTENNAAREARATIO": "area_ratio",
    "ANTENNACUMAREARATIO": "cum_area_ratio",
    "ANTENNASIDEAREARATIO": "side_ratio",
    "ANTENNACUMSIDEAREARATIO": "cum_side_ratio",
    "ANTENNAAREAFACTOR": "area_factor",
    "ANTENNASIDEAREAFACTOR": "side_factor",
    "ANTENNAGATEPLUSDIFF": "gate_plus_diff",
    "ANTENNAAREAMINUSDIFF": "area_minus_diff",
}
CURVES = {
    "ANTENNADIFFAREARATIO": "diff_area_ratio",
    "ANTENNACUMDIFFAREARATIO": "cum_diff_area_ratio",
    "ANTENNADIFFSIDEAREARATIO": "diff_side_ratio",
    "ANTENNACUMDIFFSIDEAREARATIO": "cum_diff_side_ratio",
    "ANTENNAAREADIFFREDUCEPWL": "area_diff_reduce",
}
PIN_RATIOS = {"MAXAREACAR": "area", "MAXSIDEAREACAR": "side", "MAXCUTCAR": "cut"}


def oxide_of(word: str) -> int:
    return int(word.upper().removeprefix("OXIDE"))


def read_layer_antenna(rules: AntennaRules, words: list[str]) -> bool:
    """Whether the statement, in capitals, is understood."""
    key = words[0]
    if key in CURVES:
        setattr(rules, CURVES[key], _curve(words[1:]))
    elif key in NUMBERS and not words[1][0].isalpha():
        setattr(rules, NUMBERS[key], amount(words[1]))
        if key.endswith("FACTOR"):
            setattr(rules, NUMBERS[key] + "_diff_only", "DIFFUSEONLY" in words)
    elif key == "ANTENNACUMROUTINGPLUSCUT":
        rules.cum_routing_plus_cut = True
    else:
        return False
    return True


def _curve(words: list[str]) -> Curve:
    values = [real(word) for word in " ".join(words).replace("(", " ").replace(")", " ").replace("PWL", " ").split()]
    return ((0.0, values[0]),) if len(values) == 1 else tuple(zip(values[::2], values[1::2], strict=True))


class PinAntennaReader:
    """LEF and DEF have the same statements, but for the DEF's longer names and its database units."""

    def __init__(self, pin: MacroPin | Port, layers: LayerIndex, units_per_um: int = 1) -> None:
        self.pin, self.layers, self.um2_per_unit = pin, layers, 1 / units_per_um**2
        self.oxide = 1

    def read(self, key: str, values: list[str]) -> bool:
        """Whether the statement is understood."""
        pin, behind, kind = self.pin, self.pin.antenna, key.removeprefix("ANTENNA").removeprefix("PIN")
        if kind == "MODEL":
            self.oxide = oxide_of(values[0])
            return True
        if kind in PIN_RATIOS:
            by_layer = behind.ratios.setdefault((self.oxide, PIN_RATIOS[kind]), {})
        elif kind == "GATEAREA":
            by_layer = behind.gate_um2.setdefault(self.oxide, {})
        elif kind == "DIFFAREA":
            by_layer = behind.diffusion_um2
        elif kind in ("PARTIALMETALAREA", "PARTIALCUTAREA"):
            by_layer = behind.metal_um2
        elif kind == "PARTIALMETALSIDEAREA":
            by_layer = behind.side_um2
        else:
            return False
        value = amount(values[0]) * (1 if kind in PIN_RATIOS else self.um2_per_unit)
        layer = self.layers.get(values[2], ALL_LAYERS) if len(values) > 1 else ALL_LAYERS
        is_below_metal = len(values) > 1 and layer == ALL_LAYERS
        if not (is_below_metal and kind.startswith("PARTIAL")):
            by_layer[layer] = max(value, by_layer.get(layer, 0.0))
        if kind == "GATEAREA":
            pin.gate_area_um2 = max(pin.gate_area_um2, value)
        elif kind == "DIFFAREA":
            pin.diffusion_area_um2 = max(pin.diffusion_area_um2, value)
        return True
