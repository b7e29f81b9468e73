"""SDC's object queries, answered from the design."""

import fnmatch
import re
from bisect import bisect_left
from collections.abc import Callable, Collection
from functools import cached_property, partial

import numpy as np

from repeaterflow.formats.liberty.reader import Library
from repeaterflow.formats.sdc.syntax import NotUnderstood
from repeaterflow.formats.sdc.values import Handler, Item, Value, as_items, as_text, joined
from repeaterflow.model.design import PORT, Design, Pin

_WILDCARD = re.compile(r"[*?]")
_OPTION = re.compile(r"-[A-Za-z_]+")
KINDS = ("port", "pin", "net", "cell", "clock", "lib_cell", "lib_pin", "design")
NEW_KINDS = frozenset(("cell", "pin", "net"))  # of which a repair adds some
# As Cadence's get_db and object paths, such as net:top/grant, call them.
DB_KINDS = {kind: kind for kind in KINDS} | {"inst": "cell", "hinst": "cell", "hnet": "net", "base_cell": "lib_cell"}


def options(values: list[Value], flags: str = "", keys: str = "") -> tuple[dict[str, Value], list[Value]]:
    """A command's options by their full names, and its other arguments. `keys` are those that take a value."""
    named: dict[str, Value] = {}
    others = []
    rest = iter(values)
    for value in rest:
        if not isinstance(value, str) or not _OPTION.fullmatch(value):
            others.append(value)
            continue
        known = [*flags.split(), *keys.split()]
        names = [value[1:]] if value[1:] in known else [name for name in known if name.startswith(value[1:])]
        if len(names) != 1:
            raise NotUnderstood(f"the option {value[:40]} is not read")
        named[names[0]] = next(rest, "") if names[0] in keys.split() else ""
    return named, others


def escaped_brackets(name: str) -> str:
    return name.replace("[", "\\[").replace("]", "\\]")


def tcl_regexp(text: str, flags: int = 0) -> re.Pattern[str]:
    """Raises re.error."""
    classes = {"alnum": "0-9A-Za-z", "alpha": "A-Za-z", "digit": "0-9", "lower": "a-z", "upper": "A-Z", "space": r"\s"}

    def respelled(found: re.Match[str]) -> str:
        if found[1] and found[1] not in classes:
            raise re.error(f"the class {found[0]} is not read")
        return classes[found[1]] if found[1] else r"\b" if found[0][1] in "mMy" else found[0]

    return re.compile(re.sub(r"\[:(\w+):\]|\\.", respelled, text), flags)


def design_regexp(text: str, *, ignore_case: bool) -> re.Pattern[str]:
    """One that is safe to try on all the names of a design."""
    try:
        if re.search(r"[*+}]\)[*+{]", text):  # a repeated repetition can take for ever
            raise re.error(text)
        return tcl_regexp(text, re.IGNORECASE if ignore_case else 0)
    except (re.error, OverflowError, RecursionError):
        raise NotUnderstood(f"the regular expression {text[:80]} is not read") from None


class Names:
    """Finds names by a pattern in which only * and ? are special."""

    def __init__(self, names: Collection[str]) -> None:
        self._names = names

    @cached_property
    def _sorted(self) -> list[str]:
        return sorted(self._names)

    def matching(self, pattern: str) -> list[str]:
        if not _WILDCARD.search(pattern):
            return [pattern] if pattern in self._names else []
        prefix = _WILDCARD.split(pattern, 1)[0]
        first, last = (bisect_left(self._sorted, bound) for bound in (prefix, prefix + "\U0010ffff"))
        return list(filter(re.compile(fnmatch.translate(pattern.replace("[", "[[]"))).match, self._sorted[first:last]))

    def by_regexp(self, pattern: re.Pattern[str]) -> list[str]:
        """A timer knows a bracket in a name either with or without a backslash."""
        return [name for name in self._sorted if pattern.fullmatch(name) or pattern.fullmatch(escaped_brackets(name))]

    def with_bits(self, pattern: str) -> list[str]:
        """A bus's name stands for its bits."""
        return self.matching(pattern) or self.matching(pattern + "[*]")


class Objects:
    """`is_flat` is False where the netlist has modules, whose own pins and nets the DEF does not name."""

    def __init__(self, design: Design, library: Library, warn: Callable[[str, str], None], is_flat: bool) -> None:
        self.design = design
        self._library = library
        self._is_flat = is_flat
        # The patterns by which instances, pins or nets were asked for.
        self.globs: set[str] = set()
        self.regexps: set[str] = set()
        self.clocks: dict[str, list[Pin]] = {}  # each one's sources
        self.divider = "/"
        self._scope = ""
        self._warn = warn
        self._cells = Names(set(library.names()))
        self._ports = Names(design.ports)
        self._instances = Names(design.instances.index)

    def queries(self) -> dict[str, Handler]:
        queries: dict[str, Handler] = {
            "all_inputs": partial(self._all_ports, "INPUT"),
            "all_outputs": partial(self._all_ports, "OUTPUT"),
            "all_clocks": lambda _: [Item("clock", name) for name in self.clocks],
            "current_design": self._current_design,
            "current_instance": self._current_instance,
            "get_db": self._get_db,
            "remove_from_collection": self._without,
            "delete_from_list": self._without,
        }
        for kind in KINDS:
            queries[f"get_{kind}"] = queries[f"get_{kind}s"] = partial(self._get, kind)
        return queries

    def resolve(self, value: Value, *kinds: str) -> list[Item]:
        """Objects stay as they are, and a bare pattern is taken as the first of `kinds` that it matches."""
        found = []
        for item in as_items(value):
            if item.kind:
                found.append(item)
            elif matches := self._by_name(item.name, kinds):
                found += matches
            else:
                self._missed(kinds, item.name)
        return found

    def named_in(self, value: Value) -> list[Item]:
        """The objects in an argument that may as well be an option or a number."""
        kinds = "port", "pin", "cell", "net", "design"
        return [found for i in as_items(value) for found in ([i] if i.kind else self._by_name(i.name, kinds))]

    def called(self, word: str) -> list[Item]:
        """Every instance and net that a word may mean, also as a pin's owner or with other dividers."""
        patterns = {word, word.rpartition("/")[0]} - {""}
        if not self._is_flat:
            patterns |= {pattern.replace("/", "?") for pattern in patterns}
        return [item for pattern in patterns for kind in ("cell", "net") for item in self._look_up(pattern, (kind,))]

    def instances_of(self, cell: str) -> list[str]:
        instances = self.design.instances
        masters = [index for index, macro in enumerate(instances.masters) if macro.name == cell]
        return [instances.names[index] for index in np.flatnonzero(np.isin(instances.master, masters))]

    def _by_name(self, name: str, kinds: tuple[str, ...]) -> list[Item]:
        if NEW_KINDS.intersection(kinds):
            self.globs.add(name.replace(self.divider, "/"))
        return self._look_up(name, kinds)

    def _look_up(self, name: str, kinds: tuple[str, ...]) -> list[Item]:
        prefix, colon, path = name.partition(":")
        if colon and prefix in DB_KINDS:
            kinds = (DB_KINDS[prefix],)
            name = path.removeprefix(f"{self.design.name}/")
        return next(filter(None, (self._find(kind, name) for kind in kinds)), [])

    def _missed(self, kinds: tuple[str, ...], pattern: str, quiet: bool = False) -> None:
        if kinds == ("design",) or (not self._is_flat and {"net", "pin", "cell", "design"}.intersection(kinds)):
            raise NotUnderstood(f"{pattern[:80]} is not in the DEF, but may be a module or a name within one")
        if not quiet:
            self._warn(f"no {' or '.join(kinds).replace('_', ' ')} matches", pattern[:200])

    def _current_design(self, values: list[Value]) -> list[Item]:
        return [Item("design", self.design.name)]

    def _current_instance(self, values: list[Value]) -> None:
        if not values:
            self._scope = ""
            return
        steps = self._scope.split("/")[:-1]
        for step in as_text(values[0]).split(self.divider):
            if step == "..":
                steps = steps[:-1]
            elif step not in (".", ""):
                steps.append(step)
        self._scope = "".join(f"{step}/" for step in steps)

    def _get_db(self, values: list[Value]) -> list[Item]:
        kind = DB_KINDS.get(as_text(values[0]).removesuffix("s")) if values else None
        if not kind or any(as_text(value).startswith(("-", ".")) for value in values):
            raise NotUnderstood("get_db is read only with a kind of object and patterns")
        return self._get(kind, values[1:])

    def pins_of(self, item: Item) -> list[Pin]:
        if item.kind == "cell":
            pins = self.design.instances.macro_of(item.name).pins.values()
            return [(item.name, pin.name) for pin in pins if not pin.is_supply]
        if item.kind == "net":
            return self._pins_by_net[item.name]
        if item.kind == "clock":
            return self.clocks.get(item.name, [])
        if item.kind == "lib_cell":
            return [pin for name in self.instances_of(item.name) for pin in self.pins_of(Item("cell", name))]
        if item.kind == "lib_pin":
            return [(name, item.name) for name in self.instances_of(item.owner)]
        if item.kind not in ("pin", "port"):
            raise NotUnderstood(f"it cannot be applied to a {item.kind}")
        return [(item.owner, item.name)]

    @cached_property
    def net_of(self) -> dict[Pin, str]:
        return {pin: net.name for net in self.design.nets for pin in net.pins}

    @cached_property
    def _pins_by_net(self) -> dict[str, list[Pin]]:
        return {net.name: net.pins for net in self.design.nets}

    @cached_property
    def _nets(self) -> Names:
        return Names(self._pins_by_net)

    def _get(self, kind: str, values: list[Value]) -> list[Item]:
        named, patterns = options(values, "hierarchical quiet regexp nocase", "of_objects")
        if "nocase" in named and "regexp" not in named:
            raise NotUnderstood("-nocase is read only with -regexp")
        if "of_objects" in named:
            return self._related(kind, self.resolve(named["of_objects"], "port", "pin", "cell", "net"))
        found = []
        for item in joined(patterns or ["*"]):
            pattern = as_text([item])
            if "regexp" in named:
                matches = self._by_regexp(kind, pattern, named)
            else:
                matches = self._by_name(pattern, (kind,))
                if "hierarchical" in named and kind in ("cell", "pin", "net"):
                    matches += self._find(kind, f"*/{pattern}")
            if not matches:
                self._missed((kind,), pattern, "quiet" in named)
            found += matches
        return list(dict.fromkeys(found))

    def _by_regexp(self, kind: str, written: str, named: dict[str, Value]) -> list[Item]:
        if kind in NEW_KINDS:
            self.regexps.add(written)
        names = {"port": self._ports, "cell": self._instances, "lib_cell": self._cells, "net": self._nets}.get(kind)
        if names is None or self._scope:
            raise NotUnderstood(f"get_{kind}s -regexp is not read")
        text = written.rpartition("/")[2] if kind == "lib_cell" else written
        text = f"(?:.*/)?(?:{text})" if "hierarchical" in named else text
        return [Item(kind, name) for name in names.by_regexp(design_regexp(text, ignore_case="nocase" in named))]

    def _find(self, kind: str, written: str) -> list[Item]:
        pattern = written.replace("\\", "").replace(self.divider, "/")
        pattern = self._scope + pattern if kind in ("net", "cell", "pin") else pattern
        if kind == "port":
            names = self._ports.with_bits(pattern)
        elif kind == "net":  # a port's net has the port's name in the netlist, but perhaps not in the DEF
            ports = ((PORT, port) for port in self._ports.with_bits(pattern))
            names = self._nets.with_bits(pattern) + [self.net_of[pin] for pin in ports if pin in self.net_of]
        elif kind == "cell":  # a module's instance stands for the cells in it
            names = self._instances.matching(pattern) + self._instances.matching(pattern + "/*")
        elif kind == "clock":
            names = Names(self.clocks).matching(written)
        elif kind == "design":
            names = Names([self.design.name]).matching(pattern)
        elif kind == "lib_cell":
            names = self._cells.matching(pattern.rpartition("/")[2])
        elif kind == "lib_pin":
            cells, _, pins = pattern.rpartition("/")
            found = filter(None, map(self._library.cell, self._cells.matching(cells.rpartition("/")[2])))
            return [Item(kind, pin, cell.name) for cell in found for pin in Names(cell.pins).with_bits(pins)]
        else:
            return self._find_pins(pattern)
        return [Item(kind, name) for name in names]

    def _find_pins(self, pattern: str) -> list[Item]:
        owners, _, pins = ("*/*" if pattern == "*" else pattern).rpartition("/")
        by_master: dict[str, list[str]] = {}
        found = []
        for owner in self._instances.matching(owners):
            macro = self.design.instances.macro_of(owner)
            if macro.name not in by_master:
                by_master[macro.name] = [n for n in Names(macro.pins).with_bits(pins) if not macro.pins[n].is_supply]
            found += [Item("pin", name, owner) for name in by_master[macro.name]]
        return found

    def _related(self, kind: str, items: list[Item]) -> list[Item]:
        pins = [pin for item in items for pin in self.pins_of(item)]
        if kind == "net":
            found = [Item(kind, self.net_of[pin]) for pin in pins if pin in self.net_of]
        elif kind == "cell":
            found = [Item(kind, owner) for owner, _ in pins if owner != PORT]
        elif kind in ("pin", "port"):
            found = [Item(kind, name, owner) for owner, name in pins if (owner == PORT) == (kind == "port")]
        else:
            raise NotUnderstood(f"get_{kind}s -of_objects is not read")
        return list(dict.fromkeys(found))

    def _all_ports(self, direction: str, values: list[Value]) -> list[Item]:
        named, _ = options(values, "no_clocks")
        left_out = {pin for pins in self.clocks.values() for pin in pins} if named else set()
        return [
            Item("port", name)
            for name, port in self.design.ports.items()
            if port.direction in (direction, "INOUT", "")
            and port.use not in ("POWER", "GROUND")
            and (PORT, name) not in left_out
        ]

    def _without(self, values: list[Value]) -> list[Item]:
        if len(values) != 2:
            raise NotUnderstood("expected a collection and what to remove from it")
        items = self.resolve(values[0], "port", "pin", "cell", "net")
        removed = set(self.resolve(values[1], items[0].kind)) if items else set()
        return [item for item in items if item not in removed]
