"""What a DEF leaves unsaid about its ports."""

from repeaterflow.model.design import PORT, Design, Pin

AS_CELL_PIN = {"INPUT": "OUTPUT", "OUTPUT": "INPUT"}  # an input port drives its net, as a cell's output does


def attach_ports(design: Design) -> None:
    """A port is on the net that its own entry names, whether or not that net lists it."""
    by_net: dict[str, list[Pin]] = {}
    for port in design.ports.values():
        if port.use not in ("POWER", "GROUND"):
            by_net.setdefault(port.net, []).append((PORT, port.name))
    for net in design.nets:
        if net.name in by_net:
            listed = set(net.pins)
            net.pins += [pin for pin in by_net[net.name] if pin not in listed]


def settle_port_directions(design: Design) -> None:
    """DIRECTION is optional in a DEF. A port without one is an output where its net has a driver, and an input where
    all else on its net only listens. Any other stays unknown.
    """
    if all(port.direction for port in design.ports.values()):
        return
    for net in design.nets:
        ports = [design.ports[name] for owner, name in net.pins if owner == PORT]
        if unknown := [port for port in ports if not port.direction]:
            others = {design.instances.macro_of(owner).pins[pin].direction for owner, pin in net.pins if owner != PORT}
            others |= {AS_CELL_PIN.get(port.direction, "INOUT") for port in ports if port.direction}
            if "OUTPUT" in others and "INOUT" not in others:
                for port in unknown:
                    port.direction = "OUTPUT"
            elif others == {"INPUT"} and len(unknown) == 1:
                unknown[0].direction = "INPUT"
