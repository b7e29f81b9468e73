"""What may not be changed, and the limits: the SDC, the flow's own lists and the settings taken together."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from repeaterflow.delay.cells import matches
from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.formats.sdc.environment import environment_of
from repeaterflow.formats.sdc.mentions import Mentions
from repeaterflow.formats.sdc.objects import escaped_brackets, tcl_regexp
from repeaterflow.formats.sdc.reader import Reading, Statement, read_sdc, replay
from repeaterflow.formats.verilog.bits import plain
from repeaterflow.formats.verilog.reader import Netlist
from repeaterflow.model.design import PORT, Design, Net
from repeaterflow.model.library import Constraints
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.settings import Settings
from repeaterflow.project.modes import add_mode

# Runs an SDC in the timer, and gives the statements that it came to.
Evaluate = Callable[[Path], list[Statement]]
WRITE_IT_FLAT = "write it with plain names"
NAMED_BY_AN_EXCEPTION = "an exception in the SDC runs -through it, and would miss some of its pieces: name its driver"
USE_THE_TIMER = f"add --sta so that the timer runs the SDC, or {WRITE_IT_FLAT}"


def constraints_of(
    modes: list[Path],
    design: Design,
    netlist: Netlist | None,
    library: Library,
    settings: Settings,
    evaluate: Evaluate | None,
    *,
    for_changes: bool,
) -> Constraints:
    """`modes` has an SDC for each. With `for_changes`, a protection that cannot be evaluated is an error."""
    environment = environment_of(settings.sdc_env, timer_runs=evaluate is not None)
    is_flat = netlist is None or len(netlist.hierarchy.copies) < 2

    def read(path: Path, *, is_mode: bool) -> Reading:
        as_text = read_sdc(path, design, library, environment, is_flat=is_flat, with_named_objects=settings.may_resize)
        reading = as_text
        # A pattern may mean wires of the netlist that the DEF calls otherwise.
        in_doubt = as_text.protection_warnings or (as_text.protects and not is_flat) or (as_text.gaps and is_mode)
        if evaluate and in_doubt:
            reading = replace(replay(evaluate(path), design, library), mentions=as_text.mentions)
            # The timer matches fewer names than we do, and has no fillers.
            if not reading.lifts_protections:
                reading.constraints.protect_also(as_text.constraints)
        if for_changes:
            way_out = WRITE_IT_FLAT if evaluate else USE_THE_TIMER
            reading.stop_at_gap(way_out, limits_too=is_mode and settings.goal == "limits")
            reading.constraints.name_patterns = reading.mentions.name_patterns()
        return reading

    constraints = Constraints()
    for path in modes:
        reading = read(path, is_mode=True)
        add_mode(constraints, reading.constraints, library)
        if settings.may_resize:
            constraints.named_objects |= reading.mentions.named_objects()
        if for_changes:
            nets = _nets_that_exceptions_need(reading.mentions, design, None if is_flat else netlist)
            constraints.off_limits |= dict.fromkeys(nets, NAMED_BY_AN_EXCEPTION)
    for path in settings.dont_touch_sdc:
        reading = read(path, is_mode=False)
        constraints.protect_also(reading.constraints)
        constraints.warnings += reading.protection_warnings
    if settings.corner_tcl and for_changes:  # it is any Tcl, but may hold exceptions as an SDC does
        mentions = read_sdc(settings.corner_tcl, design, library, environment, is_flat=is_flat).mentions
        constraints.name_patterns += mentions.name_patterns()
        constraints.named_objects |= mentions.named_objects()
    _add_settings(constraints, design, settings)
    return constraints


def _nets_that_exceptions_need(mentions: Mentions, design: Design, netlist_with_modules: Netlist | None) -> list[str]:
    """Those that an exception runs -through, by a name that the paths to some sinks would miss once the net is split.

    A net's name stays with its driver, and so ahead of every sink, with two exceptions. An output port takes the name
    along. And repeaters are put into the top module, from where they reach sinks past any wire within a submodule.
    """
    named = mentions.through_nets()
    inner_patterns = [word for word in mentions.through_words() if "/" in word] if netlist_with_modules else []
    if not named and not inner_patterns:
        return []
    modules = tuple({re.split(r"[/*?]", word.replace("\\", ""))[0] for word in inner_patterns})

    needed = []
    for net in design.nets:
        if net.name in named and _has_output_and_other_sinks(design, net):
            needed.append(net.name)
        elif netlist_with_modules and (net.name in named or any(owner.startswith(modules) for owner, _ in net.pins)):
            top_wires, inner_wires = _wires_of(net, netlist_with_modules)
            is_named_within = net.name in named and net.name not in top_wires
            if is_named_within or any(matches(wire, inner_patterns) for wire in inner_wires):
                needed.append(net.name)
    return needed


def _has_output_and_other_sinks(design: Design, net: Net) -> bool:
    has_output = any(owner == PORT and design.ports[pin].direction != "INPUT" for owner, pin in net.pins)
    return has_output and len(net.pins) > 2


def _wires_of(net: Net, netlist: Netlist) -> tuple[list[str], list[str]]:
    """Its names in the top module, and its full names in those below."""
    try:
        wires = netlist.tracer.trace(net.pins).wires
    except UnusableNet:
        return [], []
    in_top = [plain(wire) for scope, wire in wires if not scope]
    return in_top, ["/".join([*scope, plain(wire)]) for scope, wire in wires if scope]


def _add_settings(constraints: Constraints, design: Design, settings: Settings) -> None:
    def protect(nets: set[str], instances: set[str], option: str) -> None:
        if instances:
            nets |= {net.name for net in design.nets if any(pin[0] in instances for pin in net.pins)}
        constraints.kept_instances |= instances
        constraints.off_limits |= dict.fromkeys(nets, f"it is marked don't touch: by {option}")

    if globs := settings.dont_touch_instance:
        unescaped = {glob.replace("\\", "") for glob in globs}
        wild = [glob for glob in unescaped if "*" in glob or "?" in glob]
        named = {name for name in design.instances.names if name in unescaped or (wild and matches(name, wild))}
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


def impose(constraints: Constraints, design: Design, libraries: list[Library]) -> None:
    """Puts what concerns instances, names and library cells where the rest of the pass looks for it."""
    design.sdc_patterns = constraints.name_patterns
    instances = design.instances
    for name in constraints.dont_touch_instances | constraints.kept_instances:
        instances.fixed[instances.index[name]] = True  # so that a protected filler or decap does not give way
    for (cell_name, pin, limit), amount in constraints.cell_pin_limits.items():
        for library in libraries:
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
