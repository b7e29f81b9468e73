"""The one error type that users see, and the parts of messages."""

from pathlib import Path


class RepeaterFlowError(Exception):
    """Bad input or a failure that the user can act on. The text names the file, the line, the cause and the cure."""


def input_error(path: Path | str, cause: str, *, line: int | None = None, fix: str = "") -> RepeaterFlowError:
    place = f"{path}:{line}" if line else str(path)
    return RepeaterFlowError(f"{place}: {cause}" + (f"; {fix}" if fix else ""))


def some_of(names: list[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + ", ..." * (len(names) > most)
