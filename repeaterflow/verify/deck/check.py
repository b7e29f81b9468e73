"""The deck check: the violations that the deck finds in the result, and does not find in the input.

A deck for other layer numbers, or one with its rules switched off, finds nothing in any layout. So each copy that the
deck is given also has a few slivers of every metal, well outside the die. A deck that misses them all has proved
nothing.
"""

from dataclasses import dataclass
from pathlib import Path

import klayout.db as db

from repeaterflow.errors import some_of
from repeaterflow.report.viewer import MACOS_PROGRAM
from repeaterflow.report.wording import counted, listed
from repeaterflow.verify.deck import switches
from repeaterflow.verify.deck.finding import configured_deck, deck_at, find_deck
from repeaterflow.verify.deck.running import DeckRun
from repeaterflow.verify.deck.violations import Violations, read_violations
from repeaterflow.verify.deck.windows import Windows, cut_to, share_of_layout, windows_round_changes
from repeaterflow.verify.geometry import Geometry
from repeaterflow.verify.layouts import Drawing
from repeaterflow.verify.lvs.cells import is_macro
from repeaterflow.verify.options import DEFAULT_WINDOW_UM, Options
from repeaterflow.verify.outcome import Fault, Outcome, Unfinished, judged
from repeaterflow.verify.pdk import Pdk
from repeaterflow.verify.tools import find_command
from repeaterflow.workers import process_count

MOST_CELLS_CHECKED_WHOLE = 20_000
MOST_SHARE_IN_WINDOWS = 0.7  # above it, windows save too little to be worth their blind spots
SLIVER_CLEARANCE_UM = 50.0
SLIVER_FIELD_UM = 20.0


@dataclass(frozen=True)
class Slivers:
    field: db.Box  # holds them, and their markers
    boxes: list[tuple[tuple[int, int], db.Box]]  # each with its GDS layer


def check_deck(geometry: Geometry, pdk: Pdk, options: Options, logs: Path) -> Outcome:
    run, notes = _prepared_run(geometry, pdk, options)
    layouts = geometry.layouts
    windows = _windows(geometry, options)
    slivers = _slivers(geometry)

    def violations_of(drawing: Drawing, side: str) -> tuple[Violations, bool]:
        """Also says whether the deck saw the slivers."""
        copy = cut_to(windows, drawing) if windows else _whole_copy(drawing)
        for layer, box in slivers.boxes:
            copy.top.shapes(copy.layout.layer(*layer)).insert(box)
        path = geometry.subject.scratch / "deck" / f"{side}.gds"
        path.parent.mkdir(exist_ok=True)
        copy.top.write(str(path))
        found = read_violations(run.report_on(path, copy.top.name, logs / f"deck-{side}.log"), copy)
        real = found.without_those_in(slivers.field)
        saw_slivers = len(real) < len(found)
        if windows:
            real = real.touching(windows.judged)
        return real, saw_slivers

    after, saw_slivers = violations_of(layouts.after, "after")
    # With nothing found in the result, the input cannot change the answer.
    new = after.not_in(violations_of(layouts.before, "before")[0]) if len(after) else after
    if not len(new) and not saw_slivers:
        cause = "found nothing wrong with slivers of metal that were planted to test it"
        raise Unfinished(f"{run.deck.path.name} {cause}; it is for other layers, or needs a --switch")

    extent = "on the whole layout"
    if windows:
        share = share_of_layout(windows, layouts.after)
        extent = f"in {counted(windows.kept.count(), 'window')}, {share:.0%} of the layout"
    detail = f"{counted(after.rule_count, 'rule')} of {run.deck.path.name}, {extent}"
    outcome = judged("deck", detail, _faults(new, layouts.after), len(after) - len(new))
    outcome.notes = notes
    if windows and outcome.old_faults:
        outcome.notes.append("the old violations include any that cutting the windows made in both layouts")
    if abstracts := geometry.stack.abstracts:
        outcome.notes.append(f"the deck saw only LEF abstracts of {some_of(abstracts, 3)}")
    return outcome


def _prepared_run(geometry: Geometry, pdk: Pdk, options: Options) -> tuple[DeckRun, list[str]]:
    """With the notes that let a reader repeat it."""
    deck = deck_at(options.deck) if options.deck else find_deck(pdk)
    klayout = find_command(options.klayout, ["klayout", MACOS_PROGRAM], "--klayout")
    deck, switched_on = switches.with_groups_on(deck)
    chosen = {}
    configured = configured_deck(pdk)
    if configured and configured.samefile(deck.path):
        chosen = pdk.table("KLAYOUT_DRC_OPTIONS") | pdk.table("KLAYOUT_DRC_DEFINES")
    chosen |= switches.rule_switches(deck, geometry.subject.after.tech)
    chosen |= dict(options.switches)
    notes = [f"ran {deck.path}"]
    if chosen:
        notes[0] += " with " + " ".join(f"{name}={value}" for name, value in chosen.items())
    if switched_on:
        notes.append(f"the deck's text has {listed(switched_on)} off; it was run with them on")
    if unknown := [name for name, _ in options.switches if name not in deck.variables]:
        notes.append(f"the deck does not mention {listed(unknown)}")
    threads = switches.thread_switches(deck, process_count(options.jobs))
    return DeckRun(klayout, deck, threads | chosen, options.timeout_s), notes


def _windows(geometry: Geometry, options: Options) -> Windows | None:
    is_small = len(geometry.subject.after.instances.names) <= MOST_CELLS_CHECKED_WHOLE
    has_macros = any(map(is_macro, geometry.subject.after.instances.masters))
    if options.whole or (options.window_um is None and is_small and not has_macros):
        return None
    windows = windows_round_changes(geometry.layouts, options.window_um or DEFAULT_WINDOW_UM)
    if options.window_um is None and share_of_layout(windows, geometry.layouts.after) > MOST_SHARE_IN_WINDOWS:
        return None
    return windows


def _whole_copy(drawing: Drawing) -> Drawing:
    layout = drawing.layout.dup()
    return Drawing(layout, layout.cell(drawing.top.cell_index()), drawing.file_unit_um)


def _slivers(geometry: Geometry) -> Slivers:
    """On each metal, two that are too narrow, too small and too close; on the grid, so that no other rule serves."""
    layouts, tech = geometry.layouts, geometry.subject.after.tech
    grid = max(layouts.units(tech.grid / tech.dbu_per_um), 1)
    extent = layouts.before.top.bbox() + layouts.after.top.bbox()
    x = (extent.left - layouts.units(SLIVER_CLEARANCE_UM)) // grid * grid
    y = extent.bottom // grid * grid
    boxes = []
    for metal in geometry.stack.metals:
        wire_width = layouts.units(tech.layers[metal.index].width / tech.dbu_per_um)
        width = max(wire_width // 4 // grid, 1) * grid
        sliver = db.Box(x, y, x + width, y + 4 * width)
        boxes += [(metal.masks[0], sliver), (metal.masks[0], sliver.moved(2 * width, 0))]
    reach = layouts.units(SLIVER_FIELD_UM)
    return Slivers(db.Box(x - reach, y - reach, x + reach, y + reach), boxes)


def _faults(violations: Violations, drawing: Drawing) -> list[Fault]:
    faults = []
    for rule, polygons in sorted(violations.shapes.items()):
        for box in sorted(drawing.in_um(polygon.bbox()) for polygon in polygons):
            faults.append(Fault(rule, violations.descriptions[rule] or rule, (box,)))
    for rule, text in sorted(violations.placeless.elements()):
        faults.append(Fault(rule, f"{violations.descriptions[rule] or rule} {text}".rstrip()))
    return faults
