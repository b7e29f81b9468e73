"""What may not be changed, and the limits: the SDC, the flow's own lists and the settings taken together."""

import re
from collections.abc import Callable
from pathlib import Path

from repeaterflow.delay.cells import matches
from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.formats.sdc.environment import environment_of
from repeaterflow.formats.sdc.named import named_objects, through_nets
from repeaterflow.formats.sdc.objects import escaped_brackets, tcl_regexp
from repeaterflow.formats.sdc.reader import Reading, Statement, read_sdc, replay
from repeaterflow.model.design import PORT, Design, Net
from repeaterflow.model.library import Constraints
from repeaterflow.model.settings import Settings

# Runs an SDC in the timer, and gives the statements that it came to.
Evaluate = Callable[[Path], list[Statement]]
WRITE_IT_FLAT = "write it with plain names"
NAMED_BY_AN_EXCEPTION = "an exception in the SDC runs -through it, and would miss some of its pieces: name its driver"
USE_THE_TIMER = f"add --sta so that the timer runs the SDC, or {WRITE_IT_FLAT}"


def constraints_of(
    sdc: Path | None,
    design: Design,
    library: Library,
    settings: Settings,
    evaluate: Evaluate | None,
    *,
    is_flat: bool,
    for_changes: bool,
) -> Constraints:
    """With `for_changes`, a protection that cannot be evaluated is an error."""
    environment = environment_of(settings.sdc_env, timer_runs=evaluate is not None)

    def read(path: Path, limits_count: bool) -> Reading:
        reading = own = read_sdc(path, design, library, environment, is_flat=is_flat)
        # A pattern may mean wires of the netlist that the DEF calls otherwise.
        in_doubt = own.protection_warnings or (own.protects and not is_flat) or (own.gaps and path == sdc)
        if evaluate and in_doubt:
            reading = replay(evaluate(path), design, library)
            # The timer matches fewer names than we do, and has no fillers.
            if not reading.lifts_protections:
                reading.constraints.protect_also(own.constraints)
        if for_changes:
            reading.stop_at_gap(WRITE_IT_FLAT if evaluate else USE_THE_TIMER, limits_too=limits_count)
        return reading

    constraints = read(sdc, settings.goal == "limits").constraints if sdc else Constraints()
    if sdc and settings.may_resize:
        constraints.named_objects = named_objects(sdc, design, library, environment, is_flat=is_flat)
    if sdc and for_changes and (passed := through_nets(sdc, design, library, environment, is_flat=is_flat)):
        nets = (net for net in design.nets if net.name in passed and _name_leaves_driver(design, net, is_flat))
        constraints.off_limits |= {net.name: NAMED_BY_AN_EXCEPTION for net in nets}
    for path in settings.dont_touch_sdc:
        reading = read(path, False)
        constraints.protect_also(reading.constraints)
        constraints.warnings += reading.protection_warnings
    _add_settings(constraints, design, settings)
    return constraints


def _name_leaves_driver(design: Design, net: Net, is_flat: bool) -> bool:
    """Whether some of its sinks would no longer lie behind that name, once it is split."""
    has_output = any(owner == PORT and design.ports[pin].direction != "INPUT" for owner, pin in net.pins)
    return (has_output and len(net.pins) > 2) or (not is_flat and bool(re.search("[/.]", net.name)))


def _add_settings(constraints: Constraints, design: Design, settings: Settings) -> None:
    def protect(nets: set[str], instances: set[str], option: str) -> None:
        if instances:
            nets |= {net.name for net in design.nets if any(pin[0] in instances for pin in net.pins)}
        constraints.kept_instances |= instances
        constraints.off_limits |= dict.fromkeys(nets, f"it is marked don't touch: by {option}")

    if globs := settings.dont_touch_instance:
        plain = {glob.replace("\\", "") for glob in globs}
        wild = [glob for glob in plain if "*" in glob or "?" in glob]
        named = {name for name in design.instances.names if name in plain or (wild and matches(name, wild))}
        protect(set(), named, "--dont-touch-instance")
    for text in settings.dont_touch_regex:
        try:
            search = tcl_regexp(text).search
        except (re.error, OverflowError, RecursionError) as error:
            raise RepeaterFlowError(f"setting 'dont_touch_regex': {text!r:.80} is not read ({error})") from None
        nets, instances = (
            {name for name in names if search(name) or ("[" in name and search(escaped_brackets(name)))}
            for names in ([net.name for net in design.nets], design.instances.names)
        )
        protect(nets, instances, "--dont-touch-regex")


def impose(constraints: Constraints, design: Design, library: Library) -> None:
    """Puts what concerns instances and library cells where the rest of the pass looks for it."""
    instances = design.instances
    for name in constraints.dont_touch_instances | constraints.kept_instances:
        instances.fixed[instances.index[name]] = True  # so that a protected filler or decap does not give way
    for (cell_name, pin, limit), amount in constraints.cell_pin_limits.items():
        if (cell := library.cell(cell_name)) and pin in cell.pins:
            setattr(cell.pins[pin], limit, min(amount, getattr(cell.pins[pin], limit)))


def add_obstructions(design: Design, settings: Settings) -> None:
    layers = {layer.name: index for index, layer in enumerate(design.tech.layers)}
    for entry in settings.routing_obstruction:
        layer, *corners = entry.split()
        if layer not in layers:
            cause = f"setting 'routing_obstruction' names the layer {layer:.80}"
            raise RepeaterFlowError(f"{cause}; the routing and cut layers are {', '.join(layers)}")
        x1, y1, x2, y2 = (max(-(2**30), min(2**30, round(float(um) * design.tech.dbu_per_um))) for um in corners)
        blockage = (layers[layer], min(x1, x2), min(y1, y2), max(x1, x2), max(y1, y2)), -1
        if blockage not in design.routing_blockages:
            design.routing_blockages.append(blockage)
