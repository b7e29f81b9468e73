"""What a `library` group says for all of its cells: units, thresholds, defaults and table templates."""

import re
from math import inf, isfinite, prod

import numpy as np

from repeaterflow.formats.liberty.syntax import Group, unquoted
from repeaterflow.model.design import Floats
from repeaterflow.model.library import Table, Thresholds

PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6}
SLEW_VARIABLES = ("input_net_transition", "input_transition_time")
LOAD_VARIABLE = "total_output_net_capacitance"
_SEPARATORS = str.maketrans('",\\', "   ")


def unit_size(text: str, unit: str) -> float | None:
    """`10ps`, `kOhm` or `1, pf` in seconds, ohms or farads; None if it is no multiple of `unit`."""
    packed = "".join(text.translate(_SEPARATORS).split())
    match = re.fullmatch(rf"(\d{{1,9}}\.?\d{{0,20}}(?:e[-+]?\d\d?)?|\.\d{{1,20}}|)([fpnumk]?){unit}", packed, re.I)
    if not match:
        return None
    prefix = match[2] if match[2] == "M" and unit == "ohm" else match[2].lower()
    return float(match[1] or 1) * PREFIXES[prefix] or None


def tidy(value: float) -> float:
    """Without the noise of a division by a power of ten."""
    return float(f"{value:.12g}")


def number(group: Group, attributes: dict[str, str], name: str, default: float, scale: float = 1.0) -> float:
    """An attribute that cannot be negative. `default` is not scaled."""
    if name not in attributes:
        return default
    try:
        value = float(unquoted(attributes[name])) * scale
    except ValueError:
        value = -1.0
    if value < 0 or not isfinite(value):
        raise group.error(f"{name} is {attributes[name][:40]!r}", "it must be a number that is not negative")
    return value


class Header:
    def __init__(self, library: Group) -> None:
        self.group = library
        self.time_unit_ps = tidy(self._unit("time_unit", "s", "1ns") * 1e12)
        self.capacitance_unit_ff = tidy(self._unit("capacitive_load_unit", "f", "1pf") * 1e15)
        self.resistance_unit_ohm = tidy(self._unit("pulling_resistance_unit", "ohm", "1kohm"))
        self.thresholds = Thresholds(
            self._threshold("lower", 20), self._threshold("upper", 80), self.default("slew_derate_from_library", 1.0)
        )
        if not (0 < self.thresholds.slew_low < self.thresholds.slew_high < 1 and self.thresholds.derate > 0):
            raise library.error("its slew thresholds or slew derate are out of range")
        self.max_slew_ps = self.default("default_max_transition", inf, self.time_unit_ps) or inf
        self.max_capacitance_ff = self.default("default_max_capacitance", inf, self.capacitance_unit_ff) or inf
        self.max_fanout = self.default("default_max_fanout", inf) or inf
        self.fanout_load = self.default("default_fanout_load", 1.0)
        self.bus_style = unquoted(library.attributes.get("bus_naming_style", "%s[%d]"))
        self.bus_types = {group.name: group for group in library.groups("type")}
        self._templates = {group.name: group for group in library.groups("lu_table_template")}
        self._axes: dict[tuple[str, float], Floats] = {}

    def default(self, name: str, absent: float, scale: float = 1.0) -> float:
        return number(self.group, self.group.attributes, name, absent, scale)

    def table(self, group: Group) -> Table:
        """By slew and load, whichever way the file has it. Of any other axis, the first point is taken."""
        if group.name != "scalar" and group.name not in self._templates:
            raise group.error("there is no lu_table_template of this name")
        template = self._templates[group.name].attributes if group.name in self._templates else {}
        axes: list[Floats] = []
        slew_axis = load_axis = -1
        while variable := unquoted(template.get(f"variable_{len(axes) + 1}", "")):
            if variable in SLEW_VARIABLES and slew_axis < 0:
                slew_axis = len(axes)
            elif variable == LOAD_VARIABLE and load_axis < 0:
                load_axis = len(axes)
            index = f"index_{len(axes) + 1}"
            scale = self.capacitance_unit_ff if variable == LOAD_VARIABLE else self.time_unit_ps
            axes.append(self._axis(group, group.attributes.get(index) or template.get(index, ""), scale))
            if len(axes) > 3:
                raise group.error("it has more than three axes")
        values = _numbers(group, group.attributes.get("values", ""), self.time_unit_ps)
        shape = [len(axis) for axis in axes]
        if len(values) != (expected := prod(shape)):
            raise group.error(f"it has {len(values)} values where its axes need {expected}")
        if (slew_axis, load_axis, len(axes)) == (0, 1, 2):
            return Table(axes[0], axes[1], values.reshape(shape))
        axes += [np.zeros(1), np.zeros(1)]
        rows = slew_axis if slew_axis >= 0 else len(shape)
        columns = load_axis if load_axis >= 0 else len(shape) + 1
        grid = np.moveaxis(values.reshape([*shape, 1, 1]), (rows, columns), (0, 1))
        return Table(axes[rows], axes[columns], grid.reshape(*grid.shape[:2], -1)[:, :, 0].copy())

    def _axis(self, group: Group, text: str, scale: float) -> Floats:
        if (text, scale) not in self._axes:
            points = _numbers(group, text, scale)
            if not len(points) or (points[1:] <= points[:-1]).any():
                raise group.error("an index is missing or does not rise")
            self._axes[text, scale] = points
        return self._axes[text, scale]

    def _unit(self, name: str, unit: str, default: str) -> float:
        text = self.group.attributes.get(name, default)
        if (size := unit_size(text, unit)) is None:
            raise self.group.error(f"{name} is {text[:40]!r}", f"write a unit such as {default}")
        return size

    def _threshold(self, which: str, percent: float) -> float:
        rise, fall = (self.default(f"slew_{which}_threshold_pct_{edge}", percent) for edge in ("rise", "fall"))
        return (rise + fall) / 200


def _numbers(group: Group, text: str, scale: float) -> Floats:
    try:
        values = list(map(float, text.translate(_SEPARATORS).split()))
    except ValueError:
        values = [inf]
    if not isfinite(sum(map(abs, values)) * scale):
        raise group.error("it holds something that is not a finite number")
    return np.array(values) * scale
