"""Finds the PDK's main deck among its others."""

import re
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.verify.deck.script import Deck, read_deck
from repeaterflow.verify.outcome import Unavailable
from repeaterflow.verify.pdk import Pdk

DECK_VARIABLES = ("KLAYOUT_DRC_RUNSET", "KLAYOUT_DRC_TECH_SCRIPT")
FIRST_PART, LAST_PART = "main.drc", "tail.drc"
_SIDE_DECK = re.compile(r"density|antenna", re.IGNORECASE)
_ONLY_FOR_A_RUNNER = re.compile(r"_split\b")


def find_deck(pdk: Pdk) -> Deck:
    """The one that the PDK's flow runs; or else the whole deck with the most rules."""
    if configured := configured_deck(pdk):
        return read_deck(configured)
    decks = []
    for path in pdk.files("*.drc", "*.lydrc"):
        if _SIDE_DECK.search(path.name):
            continue
        try:
            deck = deck_at(path)
        except RepeaterFlowError:
            continue  # a part that means nothing alone
        if deck.arguments_of("source") and deck.arguments_of("report") and deck.rule_count:
            decks.append(deck)
    if not decks:
        raise Unavailable("the PDK has no KLayout deck (.drc or .lydrc); name one with --deck")
    return max(decks, key=lambda deck: deck.rule_count)


def configured_deck(pdk: Pdk) -> Path | None:
    paths = [Path(str(pdk.config[variable])) for variable in DECK_VARIABLES if variable in pdk.config]
    return next((path for path in paths if path.is_file()), None)


def deck_at(path: Path) -> Deck:
    """Some PDKs have only the parts of a deck, which a runner joins: main.drc, a file to each layer, and tail.drc."""
    last = path.with_name(LAST_PART)
    if path.name != FIRST_PART or not last.is_file():
        return read_deck(path)
    included = re.findall(r"%include\s+(\S+)", path.read_text("latin-1"))
    tables = [
        part.absolute()
        for part in sorted(path.parent.glob("*.drc"))
        if part.name not in (FIRST_PART, LAST_PART, *included)
        and not _SIDE_DECK.search(part.name)
        and not _ONLY_FOR_A_RUNNER.search(part.name)
    ]
    return read_deck(path, (*tables, last.absolute()))
