"""Works out the values in an SDC file: variables, lists, `expr`, `if` and `foreach`.

Nothing here starts a process or writes a file, and the work is bounded. Whatever else a script does is passed over,
and noted as a gap.
"""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.sdc.commands import (
    FOR_THE_TIMER,
    HARMLESS,
    PROTECTS,
    RUNS_OTHER_TEXT,
    without_comments,
)
from repeaterflow.formats.sdc.environment import Environment
from repeaterflow.formats.sdc.expr import evaluate
from repeaterflow.formats.sdc.syntax import (
    EXPANSION,
    MAX_NESTING,
    Command,
    NotUnderstood,
    Part,
    TclSyntaxError,
    Variable,
    Word,
    parse_script,
)
from repeaterflow.formats.sdc.values import (
    FUNCTIONS,
    MAX_VALUE_SIZE,
    Handler,
    TooLarge,
    Value,
    as_items,
    as_text,
    joined,
    taking,
)
from repeaterflow.formats.text import error_at, read_text

MAX_SDC_BYTES = 1 << 28
MAX_LOOP_TEXT = 1 << 24  # of all loop bodies, times their rounds


_CHANGES = re.compile(r"\b(?:set|lappend|append|incr|unset|append_to_collection)\s+([\w:()]+)")
_WORD = re.compile(r"[\w:()]+")
# Tcl's own commands that are not followed here. Any variable that one of them names may have changed.
_NOT_FOLLOWED = frozenset(
    """append append_to_collection apply array break cd close continue dict error eval exec exit for gets global incr
    interp lassign lmap lset namespace package regexp regsub rename return scan switch try unset uplevel upvar
    variable while""".split()  # noqa: SIM905
)
_SETS_ITS_WORDS = re.compile(r"\b(?:array|dict|gets|lassign|lset|regexp|regsub|scan|upvar|variable)\s.*")


class Place(NamedTuple):
    path: Path
    line: int


class Gap(NamedTuple):
    """A statement that was passed over."""

    place: Place
    command: str
    code: str  # with the bodies of the procs that it calls
    cause: NotUnderstood | TclSyntaxError
    protects: bool  # or may do so


class UnknownValue(NotUnderstood):
    pass


def read_sdc_text(path: Path) -> str:
    return read_text(path, MAX_SDC_BYTES).replace("\r\n", "\n").replace("\r", "\n")


def sdc_texts(path: Path, environment: Environment) -> list[str]:
    """Of the file, and of those that it sources as far as that can be told."""
    script = Script({}, {}, environment=environment)
    with suppress(TooLarge, RepeaterFlowError):
        script.read_file(path)
    return list(script.texts.values())


class Script:
    """`statements` are the commands that matter; `queries` are those that give their arguments.

    `other` gets the name and the arguments of any command that is known to no one. `observer`, once set, gets the
    arguments of those commands, of the statements, and of the commands that only a timer obeys. The last
    are often most of an SDC, so only those are evaluated whose text `is_observed` accepts.
    """

    def __init__(
        self,
        statements: dict[str, Handler],
        queries: dict[str, Handler],
        other: Callable[[str, list[Value]], None] = lambda name, values: None,
        environment: Environment | None = None,
    ) -> None:
        self.gaps: list[Gap] = []
        self.timer_gaps: list[Gap] = []  # commands for the timer, whose arguments `observer` could not be given
        self.observer: Callable[[list[Value]], None] | None = None
        self.is_observed: Callable[[str], bool] = lambda written: False
        self.is_in_timer_command = False
        self.place = Place(Path(), 0)  # of the outermost statement in the file that is being read
        self.texts: dict[Path, str] = {}  # of the SDC, and the files that it sources
        self.missing_variables: set[str] = set()  # of the environment
        self._other = other
        self._environment = dict(environment or {})
        self._observed = set(statements)
        self._variables: dict[str, Value] = {f"env({k})": v for k, v in self._environment.items() if v is not None}
        self._forgotten: set[str] = set()
        self._procs: dict[str, str] = {}
        self._depth = self._loop_text = 0
        self._nested = re.compile(rf"\[\s*(?:{'|'.join([*statements, 'source', 'eval', 'catch'])})\s")
        self._statements = statements | {"set": self._set, "lappend": self._lappend, "proc": self._proc}
        self._statements |= {"if": self._if, "foreach": self._foreach, "foreach_in_collection": self._foreach}
        self._statements |= dict.fromkeys(("source", "read_sdc", "include"), self._source) | {"catch": self._catch}
        self._queries: dict[str, Handler] = (
            queries
            | FUNCTIONS
            | {
                "set": self._set,
                "expr": lambda values: str(self._expr(" ".join(map(as_text, values)))),
                "info": self._info,
            }
        )

    def is_tcl(self, command: str) -> bool:
        """Whether it is the language's own or a proc, so that only what it runs can matter."""
        blocks = "set", "lappend", "if", "foreach", "foreach_in_collection", "catch"
        return command in _NOT_FOLLOWED or command in blocks or command in self._procs

    def read_file(self, path: Path) -> None:
        text = self.texts[path] = read_sdc_text(path)
        try:
            commands = parse_script(text)
        except TclSyntaxError as error:
            raise error_at(path, text, error.offset, str(error), "the file may be truncated") from None

        def placed() -> Iterator[Command]:
            line = 1
            counted_to = 0
            for command in commands:
                line += text.count("\n", counted_to, command.start)
                counted_to = command.start
                self.place = Place(path, line)
                yield command

        outer = self.place
        self._follow(text, placed())
        self.place = outer

    def read(self, text: str) -> None:
        self._follow(text, parse_script(text))

    def _follow(self, text: str, commands: list[Command] | Iterator[Command]) -> None:
        if self._depth > MAX_NESTING:
            raise TooLarge(f"blocks are nested more than {MAX_NESTING} deep")
        self._depth += 1
        for command in commands:
            name = ""
            written = text[command.start : command.end]
            try:
                name = as_text(self._value(command.words[0])).removeprefix("::").removeprefix("sta::")
                self._run(name, command, written)
            except (NotUnderstood, TclSyntaxError) as cause:
                self._pass_over(name, written, cause)
        self._depth -= 1

    def _run(self, name: str, command: Command, written: str) -> None:
        if name in self._procs or name in _NOT_FOLLOWED:
            raise NotUnderstood("it would have to be run")
        if name in self._observed:
            self._statements[name](self._observed_arguments(command))
        elif name in self._statements:
            self._statements[name](self._arguments(command))
        elif name in FOR_THE_TIMER or name in HARMLESS or name.startswith("report_"):
            if self._nested.search(written) or any(f"[{proc}" in written for proc in self._procs):
                raise NotUnderstood("a command in its arguments would have to be run")
            if name in FOR_THE_TIMER and self.is_observed(written):
                self._observe_for_timer(name, command, written)
        elif name in self._queries:
            self._queries[name](self._arguments(command))
        elif not (name.isascii() and name.isprintable()):
            raise NotUnderstood("its name holds a stray character, such as a no-break space")
        elif PROTECTS.search(written) and not PROTECTS.search(name):
            raise NotUnderstood("the command is not known")
        else:
            self._other(name, self._observed_arguments(command))

    def _observed_arguments(self, command: Command) -> list[Value]:
        values = self._arguments(command)
        if self.observer:
            self.observer(values)
        return values

    def _observe_for_timer(self, name: str, command: Command, written: str) -> None:
        """The timer runs the command itself, so what cannot be evaluated here is no gap in the constraints."""
        self.is_in_timer_command = True
        try:
            self._observed_arguments(command)
        except (NotUnderstood, TclSyntaxError) as cause:
            self.timer_gaps.append(Gap(self.place, name, without_comments(written), cause, protects=False))
        finally:
            self.is_in_timer_command = False

    def _pass_over(self, name: str, written: str, cause: NotUnderstood | TclSyntaxError) -> None:
        code = without_comments(written)
        waiting = dict(self._procs)
        while called := waiting.keys() & {word.removeprefix("::") for word in _WORD.findall(code)}:
            code += "".join(f"\n{waiting.pop(proc)}" for proc in sorted(called))
        for changed in _CHANGES.findall(code) + _WORD.findall(" ".join(_SETS_ITS_WORDS.findall(code))):
            self._variables.pop(changed.removeprefix("::"), None)
            self._forgotten.add(changed.removeprefix("::"))
        if name in ("set", "lappend", "append"):  # the variable's own name, such as dont_touch_nets, says nothing
            code = code.partition("[")[2]
        code = re.sub(r"\$\{?[\w:]+(?:\(\w+\))?", "$", code)
        protects = not name or bool(PROTECTS.search(code) or RUNS_OTHER_TEXT.search(code))
        self.gaps.append(Gap(self.place, name, code, cause, protects))

    def _arguments(self, command: Command) -> list[Value]:
        values: list[Value] = []
        for word in command.words[1:]:
            inner = word[0] if isinstance(word, list) and len(word) == 1 else None
            if isinstance(inner, list) and inner and inner[0].words[0] == EXPANSION:
                values += [[i] if i.kind else i.name for i in as_items(self._value(inner[0].words[-1]))]
            else:
                values.append(self._value(word))
        return values

    def _value(self, word: Word) -> Value:
        if isinstance(word, str):
            return word
        values = [self._part(part) for part in word]
        if len(values) == 1:
            return values[0]
        texts = [as_text(value) for value in values]
        if sum(map(len, texts)) > MAX_VALUE_SIZE:
            raise TooLarge(f"a value is longer than {MAX_VALUE_SIZE:,} characters")
        return "".join(texts)

    def _part(self, part: Part) -> Value:
        if isinstance(part, str):
            return part
        if isinstance(part, Variable):
            return self._get(part.name if part.index is None else f"{part.name}({as_text(self._value(part.index))})")
        if self._depth > 2 * MAX_NESTING:
            raise TooLarge("substitutions are nested too deep")
        result: Value | None = ""
        self._depth += 1
        try:
            for command in part:
                name = as_text(self._value(command.words[0])).removeprefix("::").removeprefix("sta::")
                if name not in self._queries or name in self._procs:
                    raise NotUnderstood(f"{name[:40]} is not read")
                result = self._queries[name](self._arguments(command))
        finally:
            self._depth -= 1
        return "" if result is None else result

    def _get(self, name: str) -> Value:
        plain = name.removeprefix("::")
        if (value := self._variables.get(plain)) is None:
            if plain.startswith("env(") and plain not in self._forgotten:
                self.missing_variables.add(plain[4:-1])
            raise UnknownValue(f"the value of ${name[:60]} is not known")
        return value

    def _set(self, values: list[Value]) -> Value:
        name = as_text(taking(1, values[:1])[0]).removeprefix("::")
        if len(values) > 1:
            self._variables[name] = taking(2, values)[1]
        return self._get(name)

    def _lappend(self, values: list[Value]) -> Value:
        name = as_text(taking(1, values[:1])[0])
        return self._set([name, joined([self._get(name), *values[1:]])])

    def _info(self, values: list[Value]) -> Value:
        if values == ["script"]:
            return str(self.place.path.absolute())
        question, name = map(as_text, taking(2, values))
        if question not in ("exists", "exist"):
            raise NotUnderstood("of info, only `info exists` and `info script` are read")
        plain = name.removeprefix("::")
        if plain.startswith("env(") and plain not in self._forgotten:
            return str(int(plain in self._variables or plain[4:-1] in self._environment))
        self._get(name)  # one that this file does not set may yet exist for the timer
        return "1"

    def _proc(self, values: list[Value]) -> None:
        name, _, body = map(as_text, taking(3, values))
        self._procs[name.removeprefix("::")] = without_comments(body)

    def _catch(self, values: list[Value]) -> None:
        self.read(as_text(taking(1, values[:1])[0]))

    def _source(self, values: list[Value]) -> None:
        """From the first file's directory, in which a timer runs too."""
        name = as_text(taking(1, [value for value in values if value not in ("-echo", "-verbose", "-quiet")])[0])
        path = next(iter(self.texts), Path()).parent / name
        if not re.search(r"\.(?:sdc|tcl|con|cons|constraints)(?:\.gz)?$", name, re.IGNORECASE):
            raise NotUnderstood("only a file that ends in .sdc or .tcl is followed")
        if "\0" in name or len(name) > 4096 or not os.path.isfile(path):  # noqa: PTH113 (Path raises on a long name)
            raise NotUnderstood(f"there is no file {name[:200]}")
        if path in self.texts:
            self._spend(len(self.texts[path]) + 1000)
        self.read_file(path)

    def _spend(self, characters: int) -> None:
        self._loop_text += characters
        if self._loop_text > MAX_LOOP_TEXT:
            raise TooLarge(f"its loops unroll to more than {MAX_LOOP_TEXT:,} characters")

    def _expr(self, text: str) -> int | float | str:
        return evaluate(text, lambda word: as_text(self._value(word)))

    def _if(self, values: list[Value]) -> None:
        words = [word for word in map(as_text, values) if word not in ("then", "elseif", "else")]
        for index in range(0, len(words), 2):
            if index + 1 == len(words) or self._expr(words[index]):
                self.read(words[min(index + 1, len(words) - 1)])
                return

    def _foreach(self, values: list[Value]) -> None:
        name, items, body = taking(3, values)
        items = as_items(items)
        body = as_text(body)
        if len(as_items(name)) != 1 or re.search(r"\b(?:break|continue)\b", body):
            raise NotUnderstood("only a plain loop over one variable is read")
        self._spend(len(items) * (len(body) + 20))
        commands = parse_script(body)
        for item in items:
            self._set([name, [item] if item.kind else item.name])
            self._follow(body, commands)
