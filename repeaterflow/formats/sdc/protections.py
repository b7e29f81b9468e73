"""The SDC's many ways to say that a net or an instance must stay as it is, or that a cell must not be used."""

import re
from collections.abc import Callable, Iterable
from functools import partial

from repeaterflow.formats.liberty.reader import Library
from repeaterflow.formats.sdc.commands import PINNING, PROTECTS
from repeaterflow.formats.sdc.objects import Objects, options
from repeaterflow.formats.sdc.syntax import NotUnderstood
from repeaterflow.formats.sdc.values import Handler, Item, Value, as_items, as_text
from repeaterflow.model.design import PORT
from repeaterflow.model.library import CellPin, Constraints

TRUE = ("true", "1", "yes", "on")
FALSE = ("false", "0", "no", "off", "none")
ANYTHING = ("cell", "net", "port", "pin", "design", "lib_cell")
SOURCES = ("port", "pin", "net", "clock")
_GRADE = re.compile(r"(?:(?:size|delete|map|const_prop|same_height|same_footprint)_)+ok")
_SWITCHED = "dont_touch dont_touch_network dont_touch_placement dont_use ideal_net ideal_network size_only"
# By command: the attribute, and whether it is turned on.
SWITCHES = {
    f"{verb}_{name}": (name, verb == "set")
    for name in _SWITCHED.split()
    for verb in ("set", "unset", "remove", "reset")
} | {"set_preserve": ("dont_touch", True), "setDontUse": ("dont_use", True)}
COMMANDS = (*SWITCHES, *PINNING, "set_lib_cell_purpose", "setAttribute")
Switch = Callable[[list[Item], bool], None]


class Protections:
    def __init__(
        self,
        objects: Objects,
        library: Library,
        found: Constraints,
        warn: Callable[[str], None],
        begin: Callable[[], None],
    ) -> None:
        """`begin` is called at each statement that protects."""
        self._begin = begin
        self.objects = objects
        self.library = library
        self.found = found
        self._warn = warn
        self.lifted_any = False
        self._ideal: set[str] = set()
        # By attribute: what it does, and what a bare name is taken for.
        self.attributes: dict[str, tuple[Switch, tuple[str, ...]]] = {}
        for names, switch, kinds in (
            ("dont_touch donttouch preserve skip_routing", self._dont_touch, ANYTHING),
            ("dont_touch_network", partial(self._network, found.dont_touch_nets, True), ("clock", *SOURCES)),
            ("ideal_network", partial(self._network, self._ideal, True), SOURCES),
            ("ideal_net ideal_driver is_ideal", partial(self._network, self._ideal, False), ("net", *SOURCES)),
            ("dont_use dontuse avoid", self._dont_use, ("lib_cell",)),
            ("size_only dont_touch_placement", self._keep, ("cell",)),
        ):
            self.attributes |= dict.fromkeys(names.split(), (switch, kinds))

    def statements(self) -> dict[str, Handler]:
        statements: dict[str, Handler] = {name: partial(self._command, *what) for name, what in SWITCHES.items()}
        statements |= {name: partial(self.pin_down, name) for name in PINNING}
        return statements | {
            "set_lib_cell_purpose": self._purpose,
            "setAttribute": self._routing_attribute,
        }

    def finish(self) -> None:
        self.found.off_limits |= dict.fromkeys(self._ideal, "it is marked don't touch: an ideal network in the SDC")

    def switch(self, attribute: str, targets: Iterable[Value], on: bool) -> None:
        apply, kinds = self.attributes[attribute]
        self._begin()
        self.lifted_any |= not on
        apply([item for value in targets for item in self.objects.resolve(value, *kinds)], on)

    def pin_down(self, command: str, values: list[Value]) -> None:
        """For what is not obeyed: the nets of the objects that it names are left alone."""
        if command == "set_min_capacitance" and values and not as_text(values[0]).strip("0."):
            return
        self._begin()
        known = command in PINNING
        if not known and PROTECTS.search(command):
            raise NotUnderstood("the command is not known")
        items = [item for value in values for item in self.objects.named_in(value)]
        # On the design, an unknown command is nearly always a tool's own option.
        items = [item for item in items if item.kind != "clock" and (known or item.kind != "design")]
        nets = self._nets_of(items)
        self.found.off_limits |= dict.fromkeys(nets, f"it is marked don't touch: the SDC's {command} is not obeyed")
        self._warn(f"{command} is not obeyed" + (", so the nets that it concerns are left alone" if nets else ""))

    def _command(self, attribute: str, on: bool, values: list[Value]) -> None:
        named, rest = options(values, "no_propagate clear all all_instances quiet verbose dont_care_placement")
        # Synopsys writes the flag after the objects, and Cadence also before them.
        for end in (-1, 0):
            if len(rest) > 1 and _is_flag(rest[end]):
                on &= as_text(rest.pop(end)).lower() not in FALSE
                break
        on = on and "clear" not in named
        if "all" in named and not on:
            rest = [[Item("design", self.objects.design.name)]]
        if "no_propagate" in named:
            attribute = {"ideal_network": "ideal_net", "dont_touch_network": "dont_touch"}.get(attribute, attribute)
        self.switch(attribute, rest, on)

    def _purpose(self, values: list[Value]) -> None:
        named, rest = options(values, keys="include exclude")
        if {"all", "optimization"} & set(as_text(named.get("exclude", "")).split()):
            self.switch("dont_use", rest, True)
        elif "include" in named:
            self.switch("dont_use", rest, not {"all", "optimization"} & set(as_text(named["include"]).split()))

    def _routing_attribute(self, values: list[Value]) -> None:
        """Each says how a net is to be routed, which the stubs would not follow."""
        if "-net" not in values[:-1]:
            raise NotUnderstood("it is read only with -net")
        self.pin_down("setAttribute", [self.objects.resolve(values[values.index("-net") + 1], "net")])

    def _instances_of(self, item: Item) -> list[str]:
        return self.objects.instances_of(item.name) if item.kind == "lib_cell" else [item.name]

    def _nets_of(self, items: list[Item]) -> set[str]:
        objects = self.objects
        if any(item.kind == "design" for item in items):
            return {net.name for net in objects.design.nets}
        pins = (pin for item in items if item.kind != "net" for pin in objects.pins_of(item))
        nets = {objects.net_of[pin] for pin in pins if pin in objects.net_of}
        return nets | {item.name for item in items if item.kind == "net"}

    def _dont_touch(self, items: list[Item], on: bool) -> None:
        cells = [item for item in items if item.kind in ("cell", "lib_cell")]
        _mark(self.found.dont_touch_instances, [name for item in cells for name in self._instances_of(item)], on)
        _mark(self.found.dont_touch_nets, self._nets_of([i for i in items if i.kind not in ("cell", "lib_cell")]), on)
        if on:
            self._dont_use([item for item in cells if item.kind == "lib_cell"], True)

    def _keep(self, items: list[Item], on: bool) -> None:
        cells = (item for item in items if item.kind in ("cell", "lib_cell"))
        _mark(self.found.kept_instances, [name for item in cells for name in self._instances_of(item)], on)

    def _dont_use(self, items: list[Item], on: bool) -> None:
        if other := next((item.kind for item in items if item.kind != "lib_cell"), None):
            raise NotUnderstood(f"it cannot be applied to a {other}")
        names = dict.fromkeys(item.name for item in items)
        others = [name for name in self.found.dont_use if name not in names]
        self.found.dont_use = [*others, *names] if on else others

    def _network(self, marked: set[str], propagates: bool, items: list[Item], on: bool) -> None:
        """The nets from these sources on, through combinational cells."""
        waiting = list(reached := self._nets_of(items))
        while waiting and propagates:
            for owner, name in self.objects.pins_of(Item("net", waiting.pop())):
                for pin in self._gate_pins(owner):
                    net = self.objects.net_of.get((owner, pin.name))
                    if net is not None and net not in reached and any(arc.from_pin == name for arc in pin.arcs):
                        reached.add(net)
                        waiting.append(net)
        _mark(marked, reached, on)

    def _gate_pins(self, instance: str) -> list[CellPin]:
        cell = None if instance == PORT else self.library.cell(self.objects.design.instances.macro_of(instance).name)
        return list(cell.pins.values()) if cell and (not cell.is_sequential or "clock" in cell.special) else []


def _is_flag(value: Value) -> bool:
    """Cadence also has grades, such as size_ok. An object that a query gave is no flag, whatever its name."""
    return isinstance(value, str) and (value.lower() in TRUE + FALSE or bool(_GRADE.fullmatch(value)))


def _mark(marked: set[str], names: Iterable[str], on: bool) -> None:
    if on:
        marked.update(names)
    else:
        marked.difference_update(names)


def attribute_settings(command: str, values: list[Value], known: Iterable[str]) -> list[tuple[Value, str, str, bool]]:
    """(objects, attribute, value, whether in Cadence's spelling) of a command that sets attributes.

    Synopsys writes the objects first, Cadence's older tools and Xilinx last, and set_db puts a dot before the name.
    """
    named, rest = options(values, "quiet verbose", "type class object_type objects name value")
    if "name" in named:
        rest = [named.get("objects", rest[0] if rest else ""), named["name"], named.get("value", "")]
    if command in ("remove_attribute", "reset_db", "reset_attribute", "reset_property"):
        rest.insert(1 if as_text(rest[0] if rest else "").lower() in known else len(rest), "false")
    if command == "dbSet" and len(rest) == 2:
        target, _, name = as_text(rest[0]).rpartition(".")
        rest = [target, name, rest[1]]
    if len(rest) < 3:  # one of the tool's own
        return [("", as_text(rest[0]) if rest else "", "", True)]
    if isinstance(rest[0], str) and (rest[0].lower() in known or not isinstance(rest[2], str)):
        return [(rest[2], rest[0].lower(), as_text(rest[1]).lower(), command != "set_property")]
    pairs = zip(map(as_text, rest[1::2]), map(as_text, rest[2::2]))
    return [(as_items(rest[0]), name.lstrip(".").lower(), value.lower(), name[:1] == ".") for name, value in pairs]
