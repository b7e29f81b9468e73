"""The REGIONS of a DEF, and the instances that GROUPS and COMPONENTS assign to them."""

import re
from dataclasses import dataclass, field

import numpy as np

from repeaterflow.formats.def_.file import clauses_of, points_of
from repeaterflow.formats.def_.holds import Holds
from repeaterflow.formats.lef.shapes import box
from repeaterflow.formats.lef.syntax import BadStatement, Spelling
from repeaterflow.model.design import Design, Region


@dataclass
class RegionReader:
    design: Design
    spelling: Spelling
    held: Holds
    members: dict[str, list[int]] = field(default_factory=dict)  # by the region's name
    clauses: dict[str, list[list[str]]] = field(default_factory=dict)  # likewise, but for its TYPE

    def read_region(self, words: list[str]) -> None:
        head, *clauses = clauses_of(words)
        kind = next((clause[1].upper() for clause in clauses if clause[0] == "TYPE"), "")
        self._add(head[0], kind if kind in ("", "GUIDE") else "FENCE", head)
        self.clauses[head[0]] = [clause for clause in clauses if clause[0] != "TYPE"]
        if kind not in ("", "GUIDE", "FENCE"):
            self.clauses[head[0]].append([f"TYPE {kind}"])

    def _add(self, name: str, kind: str, words: list[str]) -> None:
        points = points_of(words)
        rects = [box(*ends) for ends in zip(points[::2], points[1::2], strict=True)]
        self.design.regions.append(Region(name, kind, rects))
        self.members[name] = []

    def assign(self, words: list[str], instances: list[int]) -> Region:
        """`words` follow `+ REGION`: a name, or in older files two corners."""
        name = " ".join(words)
        if words[0] == "(" and name not in self.members:
            self._add(name, "", words)
        if name not in self.members:
            raise BadStatement(f"unknown region {name}", "define it under REGIONS")
        self.members[name] += instances
        return next(region for region in self.design.regions if region.name == name)

    def read_group(self, words: list[str]) -> None:
        (name, *listed), *clauses = clauses_of(words)
        members, names = self._instances(listed), self.design.instances.names
        for key, *values in clauses:
            if key == "REGION":
                self.assign(values, members).groups.append(name)
            elif key != "SOFT":  # a wish to the placer
                self.held.cells("group", name, (names[member] for member in members), key, values)

    def _instances(self, listed: list[str]) -> list[int]:
        """In a group, * stands for any characters and % for any one."""
        index, names = self.design.instances.index, [self.spelling.plain(name) for name in listed]
        found = [index[name] for name in names if name in index]
        if patterns := [name for name in names if name not in index and ("*" in name or "%" in name)]:
            either = re.compile("|".join(re.escape(name).replace(r"\*", ".*").replace("%", ".") for name in patterns))
            found += [index[name] for name in filter(either.fullmatch, index)]
        return found

    def finish(self) -> None:
        for region in self.design.regions:
            region.members = np.unique(np.array(self.members[region.name], np.int32))
            for key, *values in self.clauses.get(region.name, ()):
                members = (self.design.instances.names[member] for member in region.members.tolist())
                self.held.cells("region", region.name, members, key, values)
