"""What `tech` and `taper` print."""

from __future__ import annotations

from typing import TYPE_CHECKING

from repeaterflow.formats.text import printable
from repeaterflow.model.graph_tech import UnitInverter
from repeaterflow.report.terminal import table
from repeaterflow.report.wording import counted, figure

if TYPE_CHECKING:
    from repeaterflow.advice import LayerAdvice, Taper, TechAdvice


def tech_text(advice: TechAdvice) -> str:
    lines = [f"{_unit(advice.unit)} ({advice.unit_source})", f"Wire values: {printable(advice.wire_source)}", ""]
    header = ["layer", "ohm/um", "fF/um", "spacing (um)", "width", "ps/mm", "pays from (um)", "nearest cell"]
    columns = len(header) - (not advice.cells)
    rows = [_layer_row(name, layer)[:columns] for name, layer in advice.layers.items()]
    lines += table(header[:columns], rows, "<>>>>>><")
    if advice.cells:
        rows = [
            [name, layer.fastest_cell, _figure(layer.cell_spacing_um), _figure(layer.cell_delay_ps_per_mm)]
            for name, layer in advice.layers.items()
            if layer.fastest_cell
        ]
        lines += ["", "With the library's cells:", *table(["layer", "fastest", "spacing (um)", "ps/mm"], rows, "<<>>")]
        rows = [
            [cell.name, figure(cell.resistance_ohm, 0), figure(cell.input_capacitance_ff, 2), figure(cell.intrinsic_ps)]
            for cell in sorted(advice.cells, key=lambda cell: (cell.inverting, -cell.resistance_ohm))
        ]
        lines += ["", *table(["cell", "R (ohm)", "C (fF)", "intrinsic (ps)"], rows, "<>>>")]
    for name, layer in advice.layers.items():
        if layer.by_segments:
            rows = [
                [f"{row.segments:,}", figure(row.unit_delay_ps), figure(row.delay_ps)]
                + ["best" if row.segments == layer.best_segments else ""]
                for row in layer.by_segments
            ]
            header = ["segments", "at width 1 (ps)", f"at width {_figure(layer.width)} (ps)", ""]
            lines += ["", f"{advice.length_um:g} um on {printable(name)}:", *table(header, rows, ">>><")]
    return "\n".join(lines + [f"\nWarning: {printable(warning)}" for warning in advice.warnings])


def taper_text(taper: Taper) -> str:
    chain = taper.chain
    rows = [
        [str(other.stages), figure(other.ratio, 2), figure(other.delay_ps), figure(other.area_um2, 2)]
        + ["chosen" if other is chain else ""]
        for other in taper.alternatives
    ]
    lines = [
        _unit(taper.unit),
        f"{counted(chain.stages, 'stage')} at a ratio of {chain.ratio:.2f}: {figure(chain.delay_ps)} ps, "
        f"{'inverting' if chain.stages % 2 else 'not inverting'} (the best ratio is {taper.best_ratio:.2f})",
        "Widths: " + ", ".join(f"{float(f'{width:.3g}'):g}" for width in chain.widths),
        "",
    ]
    return "\n".join(lines + table(["stages", "ratio", "delay (ps)", "area (um2)", ""], rows, ">>>><"))


def _unit(unit: UnitInverter) -> str:
    figures = f"{figure(unit.resistance_ohm, 0)} ohm, {unit.input_capacitance_ff:.3g} fF"
    return f"Unit inverter: {figures}, parasitic ratio {unit.parasitic_ratio:.3g}"


def _layer_row(name: str, layer: LayerAdvice) -> list[str]:
    optimum = layer.spacing_um, layer.width, layer.delay_ps_per_mm, layer.break_even_um
    wire = f"{layer.resistance_ohm_per_um:.4g}", f"{layer.capacitance_ff_per_um:.3g}"
    return [name, *wire, *map(_figure, optimum), layer.nearest_cell or ""]


def _figure(value: float | None) -> str:
    return "none" if value is None else figure(value)
