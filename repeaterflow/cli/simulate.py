"""`repeaterflow simulate`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from repeaterflow.cli.options import CLICK_TYPES, INPUTS, design_argument, given_settings, setting_options
from repeaterflow.project.settings_file import default_output
from repeaterflow.theory import LADDER_KINDS

if TYPE_CHECKING:
    from repeaterflow.simulation import Simulation

SEARCH = ("goal", "within", "min_gain", "max_area", "max_length", "margin", "dont_use", "use", "route", "timer")
SHOWN_SINKS = 12


@click.command("simulate")
@design_argument
@click.argument("net_name", metavar="NET")
@click.option("-o", "--output", "folder", type=CLICK_TYPES[Path], help="Default: out/DESIGN-spice.")
@click.option("--ladder", type=click.Choice(LADDER_KINDS, case_sensitive=False), default="pi", help="Default: pi.")
@click.option("--sections", type=int, default=10, metavar="N", help="Ladder sections per wire. Default: 10.")
@click.option("--transistors", is_flag=True, help="Graph form: MOS transistors in place of switches and resistors.")
@click.option("--ngspice", metavar="PATH", help="The program. Default: the one on the PATH.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@setting_options((*INPUTS, *SEARCH))
def command(
    design: Path,
    net_name: str,
    folder: Path | None,
    ladder: str,
    sections: int,
    transistors: bool,
    ngspice: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Simulate a net in ngspice, before and after its repeaters."""
    from repeaterflow.cli.printing import announce_compiling
    from repeaterflow.simulation import CircuitModel, simulate

    announce_compiling()
    model = CircuitModel(ladder=ladder, sections=sections, transistors=transistors)
    folder = folder or Path(f"{default_output(design)}-spice")
    result = simulate(design, net_name, model, ngspice=ngspice, output=folder, **given_settings(options))
    click.echo(_json(result) if as_json else _text(result))
    if result.before.waveforms is None:
        click.echo("The decks were not run: install ngspice (`apt-get install ngspice`), or give --ngspice.", err=True)


def _json(result: Simulation) -> str:
    import json

    content: dict[str, Any] = {"net": result.net, "files": [str(path) for path in result.files]}
    for key, side in (("before", result.before), ("after", result.after)):
        content[key] = {"repeaters": side.repeaters, "sinks": {str(n): vars(sink) for n, sink in side.sinks.items()}}
    return json.dumps(content, indent=1)


def _text(result: Simulation) -> str:
    from repeaterflow.formats.text import printable
    from repeaterflow.report.terminal import table
    from repeaterflow.report.wording import counted, figure

    before, after = result.before, result.after
    header = ["sink", "Elmore before", "after", "ngspice 50% before", "after", "slew before", "after"]
    rows = []
    for name in sorted(before.sinks, key=lambda name: -before.sinks[name].elmore_ps)[:SHOWN_SINKS]:
        pairs = zip(vars(before.sinks[name]).values(), vars(after.sinks[name]).values())
        rows.append([str(name), *("none" if value is None else figure(value) for pair in pairs for value in pair)])
    lines = [f"{printable(result.net)}: {counted(after.repeaters - before.repeaters, 'new repeater')}; times in ps", ""]
    lines += [*table(header, rows, "<>>>>>>", len(before.sinks)), ""]
    if before.worst_delay50_ps and after.worst_delay50_ps and after.worst_elmore_ps:
        simulated = before.worst_delay50_ps / after.worst_delay50_ps
        predicted = before.worst_elmore_ps / after.worst_elmore_ps
        lines.append(f"The worst delay is {simulated:.2f} times as fast in ngspice; Elmore predicts {predicted:.2f}.")
    return "\n".join([*lines, "Wrote " + ", ".join(printable(str(path)) for path in result.files)])
