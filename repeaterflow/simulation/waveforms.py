"""Plots simulated waveforms as one SVG file."""

from dataclasses import dataclass
from html import escape
from math import floor, log10

import numpy as np

from repeaterflow.formats.text import printable
from repeaterflow.model.design import Floats
from repeaterflow.report.wording import figure

WIDTH, PANEL_HEIGHT = 980, 270
LEFT, PLOT_WIDTH, TOP, PLOT_HEIGHT = 56, 620, 40, 180
COLOURS = ("#d9541e", "#2f6fd0", "#1a8f7a", "#8f4fc0")
GREY, GRID = "#666", "#e3e3e3"
LABEL_LENGTH = 26


@dataclass
class Trace:
    label: str
    volts: Floats  # of a supply of 1 V
    delay_ps: float | None


@dataclass
class Panel:
    title: str
    time_ps: Floats
    driver_volts: Floats
    sinks: list[Trace]


def waveforms_svg(net: str, panels: list[Panel]) -> str:
    """The panels one above another, each on its own time axis: they often differ tenfold."""
    height = PANEL_HEIGHT * len(panels)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" height="{height}" '
        'font-family="sans-serif" font-size="12">',
        f"<title>{escape(printable(net))}</title>",
        '<rect width="100%" height="100%" fill="white"/>',
    ]
    for index, panel in enumerate(panels):
        parts += [f'<g transform="translate({LEFT} {TOP + index * PANEL_HEIGHT})">', *_plot(net, panel), "</g>"]
    return "\n".join([*parts, "</svg>\n"])


def _plot(net: str, panel: Panel) -> list[str]:
    stop_ps = float(panel.time_ps[-1])
    parts = [_text(0, -16, f"{net[-60:]}. {panel.title}", 'font-size="15" font-weight="bold"')]
    step_ps = _round_step(stop_ps / 8)
    for tick_ps in np.arange(0, stop_ps, step_ps):
        x = PLOT_WIDTH * tick_ps / stop_ps
        parts.append(f'<path d="M{x:.1f} 0V{PLOT_HEIGHT}" stroke="{GRID}"/>')
        parts.append(_text(x, PLOT_HEIGHT + 17, f"{tick_ps:g}", 'text-anchor="middle"'))
    for volts in (0, 0.5, 1):
        y = PLOT_HEIGHT * (1 - volts)
        parts += [
            f'<path d="M0 {y}H{PLOT_WIDTH}" stroke="{GRID}"/>',
            _text(-8, y + 4, f"{volts:g} V", 'text-anchor="end"'),
        ]
    parts.append(_text(PLOT_WIDTH / 2, PLOT_HEIGHT + 35, "time (ps)", 'text-anchor="middle"'))
    times_ps = np.linspace(0, stop_ps, PLOT_WIDTH + 1)
    traces = [(Trace("driver's output", panel.driver_volts, None), GREY), *zip(panel.sinks, COLOURS)]
    for row, (trace, colour) in enumerate(traces):
        heights = PLOT_HEIGHT * (1 - np.interp(times_ps, panel.time_ps, trace.volts))
        points = " ".join(f"{x},{y:.1f}" for x, y in enumerate(heights))
        parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.8"/>')
        label = trace.label if len(trace.label) <= LABEL_LENGTH else "..." + trace.label[3 - LABEL_LENGTH :]
        if trace.delay_ps is not None:
            label += f": {figure(trace.delay_ps)} ps"
            x = PLOT_WIDTH * trace.delay_ps / stop_ps
            parts.append(f'<circle cx="{x:.1f}" cy="{PLOT_HEIGHT / 2}" r="3.5" fill="{colour}"/>')
        parts.append(_text(PLOT_WIDTH + 16, 10 + 20 * row, label, f'fill="{colour}"'))
    return parts


def _text(x: float, y: float, text: str, style: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(printable(text))}</text>'


def _round_step(least: float) -> float:
    decade = 10.0 ** floor(log10(least))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least)
