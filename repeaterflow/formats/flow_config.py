"""The values in a flow's configuration: `resolved.json`, `config.tcl`, `config.mk` and lists of cells. None is run."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from repeaterflow.errors import input_error
from repeaterflow.formats.sdc.syntax import MAX_NESTING, Command, TclSyntaxError, Variable, Word, parse_script
from repeaterflow.formats.text import error_at
from repeaterflow.formats.values import read_unicode

MAX_CONFIG_BYTES = 1 << 26
MAX_VALUE_CHARACTERS = 1 << 20  # a value that holds itself twice doubles with each line
UNKNOWN = "$"  # stands in a value for a part that cannot be told

_TCL_ENVIRONMENT = re.compile(r"(?:::)?env\((\w+)\)")
_MAKE_ASSIGNMENT = re.compile(r"(?:(?:override|export)\s+)*([\w.]+)\s*(:{0,2}|[?+])=\s*(.*)")
_MAKE_CONDITION = re.compile(r"(else\s+)?(ifeq|ifneq|ifdef|ifndef)\s*(.*)")
_MAKE_REFERENCE = re.compile(r"\$[({]([\w.]+)[)}]")


def read_json_table(path: Path) -> dict[str, Any]:
    fix = "take it from the run again, or pass it over with --no-flow-rules"
    try:
        table = json.loads(read_unicode(path, MAX_CONFIG_BYTES))
    except (ValueError, RecursionError) as error:
        raise input_error(path, f"is not valid JSON ({error})", fix=fix) from None
    if not isinstance(table, dict):
        raise input_error(path, "holds no table of settings", fix=fix)
    return table


def read_cell_list(path: Path) -> list[str]:
    """Names or globs, one to a line, with comments after #."""
    return re.sub(r"#.*", "", read_unicode(path, MAX_CONFIG_BYTES)).split()


def read_tcl_config(paths: list[Path], fixed: Mapping[str, str]) -> dict[str, Any]:
    """The environment variables that the files set, in turn. Each is text, or a table where `dict set` made it.

    No file changes those in `fixed`. The body of an `if` is taken to give defaults, whatever its condition.
    """
    config = _TclConfig(fixed)
    for path in paths:
        text = read_unicode(path, MAX_CONFIG_BYTES)
        try:
            config.follow(parse_script(text), depth=0)
        except TclSyntaxError as error:
            raise error_at(path, text, error.offset, str(error), "the file may be truncated") from None
    return config.environment


class _TclConfig:
    def __init__(self, fixed: Mapping[str, str]) -> None:
        self.environment: dict[str, Any] = dict(fixed)
        self._fixed = fixed
        self._variables: dict[str, str] = {}

    def follow(self, commands: list[Command], depth: int) -> None:
        for command in commands:
            match [self._text(word) for word in command.words]:
                case ["set", target, value]:
                    self._set(target, value, is_default=depth > 0)
                case ["dict", "set", target, key, value] if variable := _TCL_ENVIRONMENT.fullmatch(target):
                    table = self.environment.get(variable[1])
                    self.environment[variable[1]] = (table if isinstance(table, dict) else {}) | {key: value}
                case ["if", _, body, *_] if depth < MAX_NESTING:
                    with suppress(TclSyntaxError):
                        self.follow(parse_script(body), depth + 1)

    def _set(self, target: str, value: str, *, is_default: bool) -> None:
        variable = _TCL_ENVIRONMENT.fullmatch(target)
        if not variable:
            self._variables[target] = value
        elif is_default or variable[1] in self._fixed:
            self.environment.setdefault(variable[1], value)
        else:
            self.environment[variable[1]] = value

    def _text(self, word: Word) -> str:
        if isinstance(word, str):
            return word
        text = ""
        for part in word:
            if isinstance(part, str):
                text += part
            elif isinstance(part, Variable):
                text += self._value_of(part)
            else:
                text += self._result_of(part)
            if len(text) > MAX_VALUE_CHARACTERS:
                return UNKNOWN
        return text

    def _value_of(self, variable: Variable) -> str:
        if variable.index is None:
            return self._variables.get(variable.name, UNKNOWN)
        value = self.environment.get(self._text(variable.index))
        return value if isinstance(value, str) else UNKNOWN

    def _result_of(self, commands: list[Command]) -> str:
        match [self._text(word) for command in commands[-1:] for word in command.words]:
            case ["glob" | "list" | "concat", *items]:
                return " ".join(items)
            case ["dict", "create", *items]:
                return " ".join(items)
        return UNKNOWN


def read_make_list(path: Path, name: str) -> list[str]:
    """The words of a variable in a makefile that is given no others. A word that holds a `$` could not be told."""
    variables: dict[str, str] = {}
    branches: list[str] = []  # for each open condition: "taken", "waiting" for a true branch, or "done" with one
    for line in read_unicode(path, MAX_CONFIG_BYTES).replace("\\\n", " ").splitlines():
        line = line.partition("#")[0].strip()
        if condition := _MAKE_CONDITION.fullmatch(line):
            earlier = branches.pop() if condition[1] and branches else "waiting"
            state = "taken" if _holds(condition[2], condition[3], variables) else "waiting"
            branches.append(state if earlier == "waiting" else "done")
        elif line == "else" and branches:
            branches[-1] = "taken" if branches[-1] == "waiting" else "done"
        elif line == "endif" and branches:
            branches.pop()
        elif (assignment := _MAKE_ASSIGNMENT.fullmatch(line)) and set(branches) <= {"taken"}:
            target, operator, value = assignment.groups()
            if operator == "+":
                variables[target] = f"{variables.get(target, '')} {value}"
            elif operator == "?":
                variables.setdefault(target, value)
            else:
                variables[target] = _expanded(value, variables) if operator else value
    return _expanded(variables.get(name, ""), variables).split()


def _holds(test: str, operands: str, variables: dict[str, str]) -> bool:
    """A condition that calls a function counts as true."""
    operands = _expanded(operands, variables)
    if UNKNOWN in operands:
        return True
    if test in ("ifdef", "ifndef"):
        return bool(variables.get(operands.strip())) == (test == "ifdef")
    left, _, right = operands.strip("() ").partition(",")
    return (left.strip() == right.strip()) == (test == "ifeq")


def _expanded(text: str, variables: dict[str, str]) -> str:
    for _ in range(MAX_NESTING):
        added = sum(len(variables.get(name, "")) for name in _MAKE_REFERENCE.findall(text))
        if len(text) + added > MAX_VALUE_CHARACTERS:
            return UNKNOWN
        text = _MAKE_REFERENCE.sub(lambda reference: variables.get(reference[1], ""), text)
    return text
