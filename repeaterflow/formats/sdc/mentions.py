"""What an SDC names in any of its commands, also in those that only a timer obeys.

Three things follow from it. An instance or net that is named must not be removed. A net that an exception runs
-through must keep its sinks behind that name. And no new name may match a pattern, or the constraint would catch it.
Where a statement cannot be evaluated, any word of the text may be a name or a pattern.
"""

import fnmatch
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import pairwise

from repeaterflow.formats.sdc.commands import without_comments
from repeaterflow.formats.sdc.environment import Environment
from repeaterflow.formats.sdc.objects import Objects, design_regexp
from repeaterflow.formats.sdc.script import Gap, Script
from repeaterflow.formats.sdc.syntax import NotUnderstood, TclSyntaxError, split_list
from repeaterflow.formats.sdc.values import Item, Value
from repeaterflow.model.new_names import may_be_new

_OTHER_QUERY = re.compile(r"\bget_(?:port|clock|lib|design)\w*(?:\{[^{}]*\}|[^\]\[\n{}]|\[[\w*?:$]*\])*")
_QUERY = r"\bget_(?:cell|pin|net)s?\b"
_ANY_OBJECT = re.compile(rf"{_QUERY}(?:[^\]\n]*(?:-reg|-nocase|[\s{{\"]\*[\s}}\"\]])|(?:\s+-h\w+)?\s*(?:\]|-filt))")
_THROUGH = re.compile(r"-(?:rise_|fall_)?th")
_VARIABLE = re.compile(r"\$(?:\{[^}]*\}|[\w:]+(?:\(\w+\))?)")
_WORD = re.compile(r"(?:[^\s\[\]{}\";]|\[[\d*?]+\])+")
_PATTERN = re.compile(r"[*?]|-reg|-filt|rf_|zq_|ZQ")
_IN_BRACES = re.compile(r"\{[^{}]*\}")
_REPETITION = re.compile(r"\.[*+]")


class _Arguments:
    """Objects, and text that may hold names. Most text is numbers and options, so it is split only on demand."""

    def __init__(self) -> None:
        self.items: set[Item] = set()
        self.texts: set[str] = set()

    def add(self, value: Value) -> None:
        if isinstance(value, str):
            self.texts.add(value)
        else:
            self.items.update(value)

    def words(self) -> set[str]:
        words = {item.name for item in self.items if not item.kind}
        for text in self.texts:
            try:
                words.update(split_list(text))
            except (NotUnderstood, TclSyntaxError):
                words.update(text.split())
        return words


class Mentions:
    """Is told of each command's arguments while an SDC is read, and is asked afterwards."""

    def __init__(self, objects: Objects, script: Script, environment: Environment) -> None:
        self._objects = objects
        self._script = script
        self._environment = environment
        self._all = _Arguments()
        self._of_timer = _Arguments()
        self._through = _Arguments()

    def note(self, values: list[Value]) -> None:
        for value in values:
            self._all.add(value)
            if self._script.is_in_timer_command:
                self._of_timer.add(value)
        for option, value in pairwise(values):
            if isinstance(option, str) and _THROUGH.match(option):
                self._through.add(value)

    def named_objects(self) -> set[str]:
        """Instances and nets. A pin stands for its instance."""
        words = self._all.words() | self._words_in_doubt
        if any(_ANY_OBJECT.search(gap.code) for gap in self._gaps):
            words.add("*")
        found = self._resolved(self._all.items, words)
        instances = {item.owner for item in found if item.kind == "pin"}
        return instances | {item.name for item in found if item.kind in ("cell", "net")}

    def through_nets(self) -> set[str]:
        """The nets by which an exception picks its paths."""
        return {item.name for item in self._resolved(self._through.items, self.through_words()) if item.kind == "net"}

    def through_words(self) -> set[str]:
        """The names and patterns after -through that no query has resolved. They may be of wires within modules."""
        words = self._through.words()
        asks_for_nets = any("get_net" in text for text in self._script.texts.values())
        if asks_for_nets and any(_THROUGH.search(gap.code) for gap in self._gaps):
            words |= self._words_in_doubt
        return words

    def name_patterns(self) -> list[re.Pattern[str]]:
        """Those for instances and nets that a new name might match as a whole."""
        globs = self._objects.globs | self._of_timer.words()
        globs |= {_REPETITION.sub("*", word) for word in self._words_in_doubt}  # as in a regular expression
        patterns = []
        for glob in sorted({part for text in globs for part in _with_owner(text.replace("\\", ""))}):
            if "*" in glob or "?" in glob or may_be_new(glob):
                patterns.append(re.compile(fnmatch.translate(glob.replace("[", "[[]"))))
        for regexp in sorted({part for text in self._objects.regexps for part in _with_owner(text)}):
            with suppress(NotUnderstood):
                patterns.append(design_regexp(regexp, ignore_case=True))
        return patterns

    @property
    def _gaps(self) -> list[Gap]:
        return self._script.gaps + self._script.timer_gaps

    @cached_property
    def _words_in_doubt(self) -> set[str]:
        if not self._gaps:
            return set()
        texts = list(self._script.texts.values())
        given = [value for name, value in self._environment.items() if value and any(name in text for text in texts)]
        return set(_words_of(texts + given))

    def _resolved(self, items: set[Item], words: set[str]) -> list[Item]:
        return [*items, *(item for word in words for item in self._objects.called(word))]


def may_have_pattern_or_through(written: str) -> bool:
    """False for a command that only lists plain names, as most do that `write_sdc` writes."""
    has_variable = "${" in written or "$" in _IN_BRACES.sub("", written)
    return has_variable or bool(_PATTERN.search(written) or _THROUGH.search(written))


def _with_owner(pattern: str) -> set[str]:
    """A pattern for pins starts with one for their instances."""
    return {pattern, pattern.rpartition("/")[0]} - {""}


def _words_of(texts: Iterable[str]) -> Iterator[str]:
    for text in texts:
        plain = _VARIABLE.sub("*", _OTHER_QUERY.sub("", without_comments(text))).replace("\\", "")
        for word in set(_WORD.findall(re.sub(r"%\d*[ds]", "*", plain))):
            # A variable that is a whole word has its value elsewhere in the text.
            if re.search(r"[A-Za-z_]", word):
                yield word
