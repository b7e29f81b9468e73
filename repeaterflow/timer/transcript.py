"""The statements that an SDC came to when the timer ran it, as `sdc.tcl` writes them down."""

import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from repeaterflow.formats.sdc.reader import Statement
from repeaterflow.formats.sdc.script import Place
from repeaterflow.formats.sdc.values import Item, Value
from repeaterflow.model.design import PORT, Design, Pin


def statements_of(transcript: str, design: Design) -> Iterator[Statement]:
    names = _DefNames(design)
    for line in transcript.split("\n")[:-1]:
        path, number, command, *arguments = line.split("\t")
        values: list[Value] = [
            text[1:] if text[0] == "T" else [names.item(*item.split("\x1e")) for item in text[1:].split("\x1f") if item]
            for text in arguments
        ]
        yield Place(Path(os.fsdecode(path.encode("latin-1"))), int(number)), command, values


class _DefNames:
    """The DEF may join the levels of a name with dots, where the timer has slashes."""

    def __init__(self, design: Design) -> None:
        self._design = design

    @cached_property
    def _instances(self) -> dict[str, str]:
        return {name.replace(".", "/"): name for name in self._design.instances.names}

    @cached_property
    def _net_of(self) -> dict[Pin, str]:
        return {pin: net.name for net in self._design.nets for pin in net.pins}

    def _instance(self, name: str) -> str | None:
        return name if name in self._design.instances.index else self._instances.get(name.replace(".", "/"))

    def item(self, kind: str, name: str, owner: str) -> Item:
        """What the DEF lacks comes as a bare name, so that the reader tells of it."""
        name, owner = name.replace("\\", ""), owner.replace("\\", "")
        if kind == "cell":
            return Item(kind, found) if (found := self._instance(name)) else Item("", name)
        if kind == "port" and name not in self._design.ports:
            return Item("", name)
        if kind not in ("net", "pin"):
            return Item(kind, name, owner)
        instance = self._instance(owner) if owner else PORT
        if kind == "pin" and instance and name in self._design.instances.macro_of(instance).pins:
            return Item(kind, name, instance)
        net = self._net_of.get((instance, name)) if instance is not None else None
        return Item(kind, net) if net is not None else Item("", f"{owner}/{name}".lstrip("/"))
