"""The LVS check: the written GDS against every written netlist, less what the input has wrong already."""

import klayout.db as db

from repeaterflow.errors import some_of
from repeaterflow.report.wording import counted, listed
from repeaterflow.verify.geometry import Geometry
from repeaterflow.verify.lvs import contents
from repeaterflow.verify.lvs.intent import pin_name
from repeaterflow.verify.lvs.metal import Metal
from repeaterflow.verify.lvs.nets import NetComparison
from repeaterflow.verify.outcome import Fault, Outcome, judged


def check_lvs(geometry: Geometry) -> Outcome:
    subject, layouts = geometry.subject, geometry.layouts
    old_metal, new_metal = geometry.metals
    faults = [
        *contents.altered_cells(layouts, new_metal),
        *contents.foreign_cells(layouts, new_metal, subject.record.files.gds),
        *contents.shorts_into_macros(layouts, new_metal),
    ]
    if subject.gds_view:
        faults += contents.changed_frame(layouts)
    old_flaws = _flaws(old_metal)
    for (kind, text), box in _flaws(new_metal).items():
        if (kind, text) not in old_flaws:
            faults.append(Fault(kind, text, (layouts.after.in_um(box),)))
    for before, after in geometry.sides:
        comparison = NetComparison(before, after, layouts)
        faults += comparison.new_shorts() + comparison.new_opens() + comparison.new_unpowered_pins()
        for name, text in sorted(after.intent.disagreements.items()):
            if before.intent.disagreements.get(name) != text:
                placed = new_metal.cells.placed.get(name)
                faults.append(Fault("netlist", text, (layouts.after.in_um(placed.box),) if placed else ()))

    before, after = geometry.sides[0]
    netlists = listed([subject.shown(pair.path) for pair in subject.netlists])
    extent = f"{counted(len(new_metal.cells.placed), 'cell')} and {counted(len(after.pins_by_net), 'net')}"
    old_faults = len(old_flaws) + len(before.shorts) + len(before.open_nets)
    detail = f"{extent} of {subject.shown(subject.gds_after)}, against {netlists}"
    outcome = judged("lvs", detail, list(dict.fromkeys(faults)), old_faults)
    if not subject.record.settings.route:
        outcome.notes.append("the run had --no-route, so the changed nets are open until a router has wired them")
    if abstracts := geometry.stack.abstracts:
        outcome.notes.append(f"the GDS has only LEF abstracts of {some_of(abstracts, 3)}")
    if subject.other_gds_views:
        outcome.notes.append(f"not judged: {listed(subject.other_gds_views)}")
    # A fault of the input can hide a new one on the same nets.
    if shorted := sorted(set().union(*before.shorts.values())):
        outcome.notes.append(f"the input has shorts on {some_of(shorted, 4)}")
    if before.open_nets:
        outcome.notes.append(f"the input has opens on {some_of(sorted(before.open_nets), 4)}")
    return outcome


def _flaws(metal: Metal) -> dict[tuple[str, str], db.Box]:
    """By kind and text, those that need no netlist."""
    flaws = {("cell", text): box for text, box in metal.cells.differences.items()}
    flaws |= {("open", f"{pin_name(pin)} has no metal"): box for pin, box in metal.bare_pins.items()}
    flaws |= {("label", text): box for text, box in contents.label_faults(metal).items()}
    return flaws
