"""Reads from a deck how it is told its files, and how its groups of rules are switched on.

Decks share no names for these, and many leave the front end out unless asked.
"""

import re
from dataclasses import replace

from repeaterflow.model.technology import Technology
from repeaterflow.verify.deck.script import Deck

# The names of variables, in lower case and without underscores.
LAYOUT_NAMES = r"input|ingds|gds|infile|inputfile|inputgds|gdsfile|layout"
TOP_CELL_NAMES = r"topcell|topcellname|cell|cellname|top"
REPORT_NAMES = r"report|reportfile|rdb|lyrdb"
THREAD_NAMES = r"thr|threads"
GROUPS_TO_RUN = r"(feol|beol|offgrid|angle|latchup|conndrc|connectivity)(rules|checks?)?"
# Density is a rule of the whole chip after its fill, and means nothing in a block or a window.
GROUPS_TO_SKIP = r"density(rules|checks?)?"
NEGATION = r"(no|skip|disable)"
_GROUP_SET_OFF = re.compile(r"^((?:FEOL|BEOL|OFFGRID)[ \t]*=[ \t]*)false\b", re.MULTILINE)
KILOANGSTROMS_PER_UM = 10


def file_switches(deck: Deck, layout: str, top_cell: str, report: str) -> dict[str, str]:
    # A deck may read its variables in files that it loads itself, so the flows' usual names are always given.
    switches = {"input": layout, "topcell": top_cell, "report": report}
    switches |= dict.fromkeys(_named(deck, LAYOUT_NAMES), layout)
    switches |= dict.fromkeys(_named(deck, TOP_CELL_NAMES), top_cell)
    switches |= dict.fromkeys(_named(deck, REPORT_NAMES), report)
    passed_on = [
        *zip(deck.arguments_of("source") or [], (layout, top_cell)),
        *zip((deck.arguments_of("report") or [])[1:], (report,)),
    ]
    for argument, value in passed_on:
        if variable := re.search(r"\$(\w+)", argument):
            switches[variable[1]] = value
    return switches


def thread_switches(deck: Deck, threads: int) -> dict[str, str]:
    return dict.fromkeys(_named(deck, THREAD_NAMES), str(threads))


def rule_switches(deck: Deck, tech: Technology) -> dict[str, str]:
    switches = dict.fromkeys(_named(deck, GROUPS_TO_RUN), "true")
    switches |= dict.fromkeys(_named(deck, NEGATION + GROUPS_TO_RUN), "false")
    switches |= dict.fromkeys(_named(deck, GROUPS_TO_SKIP), "false")
    switches |= dict.fromkeys(_named(deck, NEGATION + GROUPS_TO_SKIP), "true")
    if re.search(r"['\"]deep['\"]", deck.code):
        switches |= dict.fromkeys(_named(deck, "runmode"), "deep")
    return switches | _metal_options(deck, tech)


def with_groups_on(deck: Deck) -> tuple[Deck, list[str]]:
    """Some decks are switched by editing a line such as `FEOL = false`. Returns the groups that were off."""
    groups = [line.split("=")[0].strip() for line in _GROUP_SET_OFF.findall(deck.text)]
    return replace(deck, text=_GROUP_SET_OFF.sub(r"\1true", deck.text)), groups


def _named(deck: Deck, pattern: str) -> list[str]:
    return [name for name in sorted(deck.variables) if re.fullmatch(pattern, name.lower().replace("_", ""))]


def _metal_options(deck: Deck, tech: Technology) -> dict[str, str]:
    """One deck may serve several metal stacks. The technology LEF says which of them this is."""
    metals = [layer for layer in tech.layers if layer.for_signals and not layer.is_cut]
    switches: dict[str, str] = {}
    if re.search(rf"['\"]{len(metals)}LM['\"]", deck.code):
        switches |= dict.fromkeys(_named(deck, "metallevel"), f"{len(metals)}LM")
    thicknesses_ka = sorted(set(map(int, re.findall(r"['\"](\d{1,3})K['\"]", deck.code))))
    if thicknesses_ka and metals[-1].thickness_um:
        top_ka = metals[-1].thickness_um * KILOANGSTROMS_PER_UM
        # A LEF gives the thickness with its barrier layers, a little over the nominal one.
        nominal_ka = max((each for each in thicknesses_ka if each <= top_ka + 0.5), default=thicknesses_ka[0])
        switches |= dict.fromkeys(_named(deck, "metaltop"), f"{nominal_ka}K")
    return switches
