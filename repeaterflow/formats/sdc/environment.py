"""The environment variables that an SDC needs."""

import os
import re
from collections.abc import Iterable, Mapping

from repeaterflow.formats.sdc.commands import without_comments

Environment = Mapping[str, str | None]  # None: it is set, but its value is kept from the SDC

_READ = re.compile(r"\$\{?(?:::)?env\((\w+)\)")
_SET_OR_TESTED = re.compile(r"\b(?:set|info\s+exists?)\s+[\"{]?(?:::)?env\((\w+)\)")


def environment_of(given: Iterable[str], *, timer_runs: bool) -> dict[str, str | None]:
    """`given` are NAME=VALUE, or NAME to hand a variable over. Only a timer, which runs the SDC, gets all the rest."""
    values: dict[str, str | None] = dict(os.environ) if timer_runs else dict.fromkeys(os.environ)
    for entry in given:
        name, equals, value = entry.partition("=")
        if equals or name in os.environ:
            values[name] = value if equals else os.environ[name]
    return values


def missing_variables(texts: Iterable[str], environment: Environment, met: Iterable[str] = ()) -> list[str]:
    """Those that the texts read, and neither set nor test for; and `met`, at which an evaluation has failed."""
    code = without_comments("\n".join(texts))
    needed = set(_READ.findall(code)) - set(_SET_OR_TESTED.findall(code))
    return sorted({name for name in needed if environment.get(name) is None}.union(met))


def needs_variables(names: list[str]) -> str:
    noun = "variables" if len(names) > 1 else "variable"
    return f"needs the environment {noun} {', '.join(names)}"
