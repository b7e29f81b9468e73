"""The instances and nets that an SDC names in any command. Without one of them, a constraint would be lost."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise
from pathlib import Path

from repeaterflow.formats.liberty.reader import Library
from repeaterflow.formats.sdc.commands import FOR_THE_TIMER, RUNS_OTHER_TEXT, without_comments
from repeaterflow.formats.sdc.environment import Environment
from repeaterflow.formats.sdc.objects import Objects
from repeaterflow.formats.sdc.script import Script, read_sdc_text
from repeaterflow.formats.sdc.values import Item, Value, joined
from repeaterflow.model.design import Design

_OTHER_QUERY = re.compile(r"\bget_(?:port|clock|lib|design)\w*(?:\{[^{}]*\}|[^\]\[\n{}]|\[[\w*?:$]*\])*")
_QUERY = r"\bget_(?:cell|pin|net)s?\b"
_ANY_OBJECT = re.compile(rf"{_QUERY}(?:[^\]\n]*(?:-reg|-nocase|[\s{{\"]\*[\s}}\"\]])|(?:\s+-h\w+)?\s*(?:\]|-filt))")
_THROUGH = re.compile(r"-(?:rise_|fall_)?th")
_VARIABLE = re.compile(r"\$(?:\{[^}]*\}|[\w:]+(?:\(\w+\))?)")
_WORD = re.compile(r"(?:[^\s\[\]{}\";]|\[[\d*?]+\])+")


def named_objects(path: Path, design: Design, library: Library, environment: Environment, *, is_flat: bool) -> set[str]:
    """A pin stands for its instance. Where a statement cannot be evaluated, any word of the text may be a pattern."""
    items: set[Item] = set()
    objects, script = _read(path, design, library, environment, is_flat, lambda values: items.update(joined(values)))
    if script.gaps:
        given = [
            value for name, value in environment.items() if value and any(name in t for t in script.texts.values())
        ]
        patterns = _patterns([*script.texts.values(), *given], [gap.code for gap in script.gaps])
        items.update(Item("", pattern) for pattern in patterns)
    found = [item for item in items if item.kind]
    for word in {item.name for item in items if not item.kind}:
        found += objects.called(word)
    return {item.owner if item.kind == "pin" else item.name for item in found if item.kind in ("cell", "pin", "net")}


def through_nets(path: Path, design: Design, library: Library, environment: Environment, *, is_flat: bool) -> set[str]:
    """The nets by which an exception picks its paths. Where one cannot be evaluated, all that the SDC names."""
    if not (_THROUGH.search(text := read_sdc_text(path)) or RUNS_OTHER_TEXT.search(text)):
        return set()
    items: set[Item] = set()

    def collect(values: list[Value]) -> None:
        items.update(joined([value for key, value in pairwise(values) if isinstance(key, str) and _THROUGH.match(key)]))

    objects, script = _read(path, design, library, environment, is_flat, collect)
    if any(_THROUGH.search(gap.code) for gap in script.gaps) and any("get_net" in t for t in script.texts.values()):
        items.update(Item("", pattern) for pattern in _patterns(script.texts.values(), []))
    words = {item.name for item in items if not item.kind}
    return {item.name for item in chain(items, *map(objects.called, words)) if item.kind == "net"}


def _read(
    path: Path,
    design: Design,
    library: Library,
    environment: Environment,
    is_flat: bool,
    collect: Callable[[list[Value]], None],
) -> tuple[Objects, Script]:
    """`collect` gets the arguments of every command."""
    objects = Objects(design, library, lambda text, name: None, is_flat)
    script = Script(dict.fromkeys(FOR_THE_TIMER, collect), objects.queries(), lambda _, v: collect(v), environment)
    script.read_file(path)
    return objects, script


def _patterns(texts: Iterable[str], passed_over: Iterable[str]) -> Iterator[str]:
    if any(map(_ANY_OBJECT.search, passed_over)):
        yield "*"
    for text in texts:
        plain = _VARIABLE.sub("*", _OTHER_QUERY.sub("", without_comments(text))).replace("\\", "")
        for word in set(_WORD.findall(re.sub(r"%\d*[ds]", "*", plain))):
            # A variable that is a whole word has its value elsewhere in the text.
            if re.search(r"[A-Za-z_]", word):
                yield word
