"""What theory says about a technology, before any net is looked at: repeater spacing per layer, and tapers."""

from dataclasses import dataclass, field, replace
from math import ceil, log
from pathlib import Path
from statistics import median
from typing import Any

from repeaterflow import theory
from repeaterflow.advice.sources import read_any_tech
from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.tech_toml import read_tech
from repeaterflow.formats.values import SMALLEST_POSITIVE, number
from repeaterflow.model.graph_tech import LinearCell, Tech, UnitInverter
from repeaterflow.model.parasitics import WireRC
from repeaterflow.project.settings_file import load_settings

UM_PER_MM = 1000
DEFAULT_UNIT = UnitInverter(resistance_ohm=25_000.0, input_capacitance_ff=0.02)
SEGMENT_COUNTS = (1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000)
MAX_STAGES = 1000


@dataclass
class SegmentDelay:
    segments: int
    delay_ps: float  # with inverters of the best width
    unit_delay_ps: float  # with unit inverters


@dataclass
class LayerAdvice:
    """A layer with no resistance or no capacitance has no optimum, and keeps the Nones."""

    resistance_ohm_per_um: float
    capacitance_ff_per_um: float
    spacing_um: float | None = None
    width: float | None = None
    delay_ps_per_mm: float | None = None
    break_even_um: float | None = None  # the length from which a repeater pays
    nearest_cell: str | None = None  # to `width`
    fastest_cell: str | None = None  # of all cells, each at its own best spacing
    cell_spacing_um: float | None = None
    cell_delay_ps_per_mm: float | None = None
    best_segments: int | None = None  # these two only where a length was given
    by_segments: list[SegmentDelay] = field(default_factory=list)


@dataclass
class TechAdvice:
    layers: dict[str, LayerAdvice]
    unit: UnitInverter
    unit_source: str
    wire_source: str
    cells: list[LinearCell]
    length_um: float | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass
class Chain:
    stages: int
    ratio: float
    delay_ps: float
    widths: list[float]  # in unit inverters; the first has the given input capacitance
    area_um2: float


@dataclass
class Taper:
    chain: Chain
    alternatives: list[Chain]  # by number of stages, `chain` among them
    best_ratio: float  # where stages need not be whole
    unit: UnitInverter


def tech_advice(directory: Path | str, length_um: float | None = None, **settings: Any) -> TechAdvice:
    """The best spacing and width on each layer of a `tech.toml`, a PDK directory or a design."""
    if length_um is not None:
        length_um = _positive("length", length_um)
    tech, wire_source, warnings = read_any_tech(Path(directory), load_settings(directory, settings))
    cells = [cell for cell in tech.repeaters if cell.resistance_ohm > 0 and cell.input_capacitance_ff > 0]
    sizes = _one_family(cells)
    if tech.inverter:
        unit, unit_source = tech.inverter, "tech.toml"
    elif sizes:
        unit, unit_source = _fitted_unit(sizes), f"fitted to the {'inverters' if sizes[0].inverting else 'buffers'}"
    else:
        fix = "give Liberty files with buffers or inverters, or [inverter] or [[repeaters]] in tech.toml"
        raise input_error(directory, "has no repeater that may be used", fix=fix)
    layers = {name: _layer_advice(wire, unit, sizes, cells, length_um) for name, wire in tech.layers.items()}
    return TechAdvice(layers, unit, unit_source, wire_source, cells, length_um, warnings)


def _one_family(cells: list[LinearCell]) -> list[LinearCell]:
    """Cells that differ only in size: the inverters, or else the buffers, without those that have further stages."""
    family = [cell for cell in cells if cell.inverting] or cells
    return [cell for cell in family if cell.intrinsic_ps <= 2 * median(other.intrinsic_ps for other in family)]


def _fitted_unit(cells: list[LinearCell]) -> UnitInverter:
    """As large as the smallest cell, with the family's median RC and intrinsic delay."""
    smallest = min(cells, key=lambda cell: cell.input_capacitance_ff)
    ohm_ff = median(cell.resistance_ohm * cell.input_capacitance_ff for cell in cells)
    ratio = median(cell.intrinsic_ps for cell in cells) / (ohm_ff * theory.PS_PER_OHM_FF)
    return UnitInverter(ohm_ff / smallest.input_capacitance_ff, smallest.input_capacitance_ff, ratio, smallest.area_um2)


def _layer_advice(
    wire: WireRC, unit: UnitInverter, sizes: list[LinearCell], cells: list[LinearCell], length_um: float | None
) -> LayerAdvice:
    per_um = wire.resistance_ohm_per_um, wire.capacitance_ff_per_um
    advice = LayerAdvice(*per_um)
    if min(per_um) < SMALLEST_POSITIVE:
        return advice
    line = theory.Line(*per_um, unit.resistance_ohm, unit.input_capacitance_ff, unit.parasitic_ratio)
    advice.spacing_um, advice.break_even_um = theory.best_spacing_um(line), theory.break_even_length_um(line)
    advice.width = width = theory.best_width(line)
    advice.delay_ps_per_mm = UM_PER_MM * theory.best_delay_ps_per_um(line)
    if cells:
        best_ff = width * unit.input_capacitance_ff
        advice.nearest_cell = min(sizes, key=lambda cell: abs(log(cell.input_capacitance_ff / best_ff))).name
        advice.cell_delay_ps_per_mm, advice.cell_spacing_um, advice.fastest_cell = min(
            _repeated_with(cell, wire) for cell in cells
        )
    if length_um is not None:
        advice.best_segments = best = theory.best_segments(line, length_um)
        for count in sorted({best, *(count for count in SEGMENT_COUNTS if count <= max(15 * best, 3))}):
            delays_ps = (theory.line_delay_ps(line, length_um, count, size) for size in (width, 1))
            advice.by_segments.append(SegmentDelay(count, *delays_ps))
    return advice


def _repeated_with(cell: LinearCell, wire: WireRC) -> tuple[float, float, str]:
    """(ps per mm, spacing in um, name) of a line with this cell at its own best spacing."""
    ohm, ff = cell.resistance_ohm, cell.input_capacitance_ff
    ratio = cell.intrinsic_ps / theory.delay_bound_ps(ohm, ff)
    line = theory.Line(wire.resistance_ohm_per_um, wire.capacitance_ff_per_um, ohm, ff, ratio)
    spacing_um = theory.best_spacing_um(line)
    return UM_PER_MM * theory.line_delay_ps(line, spacing_um) / spacing_um, spacing_um, cell.name


def taper(
    input_ff: float,
    load_ff: float,
    *,
    tech: Tech | Path | str | None = None,
    unit_ohm: float | None = None,
    unit_ff: float | None = None,
    parasitic_ratio: float | None = None,
    ratio: float | None = None,
    even: bool = False,
) -> Taper:
    """The fastest chain of inverters from `input_ff` into `load_ff`, or the one nearest to `ratio` per stage.

    The unit inverter is that of `tech` (a Tech, a tech.toml or its directory), with any of its figures replaced by
    those given here. `even` keeps the signal's polarity.

    >>> taper(0.02, 10_000).chain.stages
    10
    """
    input_ff, load_ff = _positive("input-ff", input_ff), _positive("load-ff", load_ff)
    unit = _unit_of(tech)
    if unit_ohm is not None:
        unit = replace(unit, resistance_ohm=_positive("unit-ohm", unit_ohm))
    if unit_ff is not None:
        unit = replace(unit, input_capacitance_ff=_positive("unit-ff", unit_ff))
    if parasitic_ratio is not None:
        unit = replace(unit, parasitic_ratio=_at_least("parasitic-ratio", parasitic_ratio, 0.0))
    best_ratio = theory.best_taper_ratio(unit.parasitic_ratio)
    if ratio is not None and _positive("ratio", ratio) <= 1:
        raise RepeaterFlowError(f"the ratio is {ratio:g}, so the chain would not grow; give more than 1")
    ideal = max(theory.chain_stages(input_ff, load_ff, ratio or best_ratio), 1.0)
    if ideal > MAX_STAGES:
        raise RepeaterFlowError(f"the chain would have over {MAX_STAGES} stages; give a larger ratio")
    step = 2 if even else 1
    chains = [_chain(input_ff, load_ff, stages, unit) for stages in range(step, ceil(ideal) + 3, step)]
    chosen = min(chains, key=lambda chain: abs(chain.stages - ideal) if ratio else chain.delay_ps)
    return Taper(chosen, chains, best_ratio, unit)


def _unit_of(tech: Tech | Path | str | None) -> UnitInverter:
    if tech is None:
        return DEFAULT_UNIT
    source: Path | str = "the technology"
    if not isinstance(tech, Tech):
        source = Path(tech) / "tech.toml" if Path(tech).is_dir() else Path(tech)
        tech = read_tech(source)
    if not tech.inverter:
        raise input_error(source, "has no [inverter]", fix="add one, or give --unit-ohm and --unit-ff instead")
    return tech.inverter


def _chain(input_ff: float, load_ff: float, stages: int, unit: UnitInverter) -> Chain:
    ratio = (load_ff / input_ff) ** (1 / stages)
    t0_ps = theory.delay_bound_ps(unit.resistance_ohm, unit.input_capacitance_ff)
    widths = [input_ff / unit.input_capacitance_ff * ratio**stage for stage in range(stages)]
    delay_ps = theory.whole_chain_delay_ps(input_ff, load_ff, stages, t0_ps, unit.parasitic_ratio)
    return Chain(stages, ratio, delay_ps, widths, sum(widths) * unit.area_um2)


def _positive(option: str, value: float) -> float:
    return _at_least(option, value, SMALLEST_POSITIVE)


def _at_least(option: str, value: float, least: float) -> float:
    return number({"the value": value}, "the value", f"--{option}", "this option", least)
