"""Whether a netlist has the cells of the DEF. A timer times the netlist, and the DEF is what gets made."""

from collections.abc import Iterator

from repeaterflow.formats.verilog.hierarchy import Hierarchy, Scope
from repeaterflow.formats.verilog.module import Instance
from repeaterflow.model.technology import Macro


def differing_cells(hierarchy: Hierarchy) -> list[str]:
    """A phrase for each. Netlists often leave out taps, fillers, diodes and spare cells, which are on no path."""
    design, cells = hierarchy.design, hierarchy.design.instances
    masters = [macro.name if _carries_paths(macro) else "" for macro in cells.masters]
    found, missing, matched, is_flat = [], set[str](), set[tuple[Scope, str]](), len(hierarchy.copies) < 2
    for name, master in zip(cells.names, map(masters.__getitem__, cells.master.tolist())):
        if not master:
            continue
        if is_flat:
            listed = hierarchy.top.instances.get(name)
        elif place := hierarchy.find(name):
            listed = hierarchy.module_at(place[0]).instances[place[1]]
            matched.add(place)
        else:
            listed = None
        if listed is None:
            missing.add(name)
        elif listed.master != master:
            found.append(f"{name} is a {master} in the DEF and a {listed.master} in the Verilog")
    if missing:
        wired = {name for net in design.nets if net.use not in ("POWER", "GROUND") for name, _ in net.pins}
        found += [f"{name} is only in the DEF" for name in sorted(missing & wired)]
    for scope, name, listed in _leaves(hierarchy, ()):
        if name in cells.index if is_flat else (scope, name) in matched:
            continue
        if (macro := design.tech.macros.get(listed.master)) and _carries_paths(macro):
            found.append(f"{'/'.join((*scope, name))} is only in the Verilog")
    return found


def _carries_paths(macro: Macro) -> bool:
    signals = [pin for pin in macro.pins.values() if not pin.is_supply]
    return len(signals) > 1 or any(pin.direction == "OUTPUT" for pin in signals)


def _leaves(hierarchy: Hierarchy, scope: Scope) -> Iterator[tuple[Scope, str, Instance]]:
    for name, instance in hierarchy.module_at(scope).instances.items():
        if instance.master in hierarchy.copies:
            yield from _leaves(hierarchy, (*scope, name))
        else:
            yield scope, name, instance
