"""The record of a run's input, which lets `verify` start from the output directory alone."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

from repeaterflow.errors import input_error
from repeaterflow.formats.text import read_bytes
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.report.files import UNREPORTED

RECORD = "inputs.json"
FINAL = "final"
SCHEMA = 1
MAX_RECORD_BYTES = 1 << 26
JUDGED_SUFFIXES = (".gds", ".def", ".v")
RUN_AGAIN = "run `repeaterflow run` again to write it"


@dataclass(frozen=True)
class Record:
    files: DesignFiles
    settings: Settings
    # The layouts and netlists of OUT/final, by their names in it, each with the file that it was made from.
    final_views: dict[str, Path] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)  # the SHA-256 of each file, by its path

    def with_paths(self, relocated: Callable[[Path], Path]) -> "Record":
        """The same record, with every path passed through `relocated`."""
        values = _encoded(self, relocated)
        values["hashes"] = {str(relocated(Path(name))): digest for name, digest in self.hashes.items()}
        return _decoded(values, Record)


def write_record(folder: Path, files: DesignFiles, settings: Settings, reported_hashes: dict[str, str]) -> None:
    """`folder` holds the rest of the output by now. `reported_hashes` are the report's, by file name."""
    defaults = Settings()
    incidental = {name: getattr(defaults, name) for name in (UNREPORTED - {"corners"}) | {"output"}}
    record = Record(files, replace(settings, **incidental), _final_views(folder / FINAL, files.final))
    paths = sorted(path for path in set(_paths_in(record)) if path.is_file())
    namesakes = Counter(path.name for path in paths)
    for path in paths:
        is_reported = namesakes[path.name] == 1 and path.name in reported_hashes
        record.hashes[str(path)] = reported_hashes[path.name] if is_reported else file_hash(path)
    values = {"schema": SCHEMA} | _encoded(record.with_paths(_absolute), _absolute)
    (folder / RECORD).write_text(json.dumps(values, indent=1) + "\n", encoding="ascii")


def read_record(out: Path) -> Record:
    path = out / RECORD
    if not out.is_dir():
        raise input_error(out, "is no directory", fix="name the output directory of `repeaterflow run`")
    if not os.path.lexists(path):
        cause = f"has no {RECORD}, which says what it was made from"
        raise input_error(out, cause, fix="name the output directory of a run of this release on a routed design")
    try:
        values = json.loads(read_bytes(path, MAX_RECORD_BYTES))
        if values["schema"] != SCHEMA:
            raise input_error(path, "was written by another release", fix=RUN_AGAIN)
        record: Record = _decoded(values, Record)
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise input_error(path, f"is damaged ({error})", fix=RUN_AGAIN) from None
    if str(record.files.def_file) not in record.hashes:
        raise input_error(path, "is damaged (it names no DEF)", fix=RUN_AGAIN)
    return record


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def view_suffix(name: str) -> str:
    """The extension that says what a file holds, whether or not it is gzipped."""
    return Path(name.lower().removesuffix(".gz")).suffix.replace(".gds2", ".gds")


def _final_views(written: Path, source: Path | None) -> dict[str, Path]:
    if source is None:
        return {}
    names = [path.relative_to(written).as_posix() for path in sorted(written.rglob("*"))]
    return {name: source / name for name in names if view_suffix(name) in JUDGED_SUFFIXES and (source / name).is_file()}


def _absolute(path: Path) -> Path:
    """Only the folder is resolved: a link's own name tells what kind of file it is."""
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def _paths_in(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif is_dataclass(value):
        yield from _paths_in(tuple(getattr(value, each.name) for each in fields(value)))
    elif isinstance(value, dict):
        yield from _paths_in(tuple(value.values()))
    elif isinstance(value, tuple):
        for item in value:
            yield from _paths_in(item)


def _encoded(value: Any, relocated: Callable[[Path], Path]) -> Any:
    """As JSON's types. Fields that have their default are left out."""
    if isinstance(value, Path):
        return str(relocated(value))
    if is_dataclass(value):
        given = [each.name for each in fields(value) if getattr(value, each.name) != each.default]
        return {name: _encoded(getattr(value, name), relocated) for name in given}
    if isinstance(value, dict):
        return {key: _encoded(item, relocated) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_encoded(item, relocated) for item in value]
    return value


def _decoded(value: Any, kind: Any) -> Any:
    """The inverse of `_encoded`, led by the type annotation `kind`. Raises TypeError where the two do not fit."""
    parts = get_args(kind)
    if get_origin(kind) is UnionType:
        return None if value is None else _decoded(value, parts[0])
    if get_origin(kind) is tuple and isinstance(value, list):
        kinds = [parts[0]] * len(value) if parts[-1] is ... else parts
        return tuple(_decoded(item, item_kind) for item, item_kind in zip(value, kinds, strict=True))
    if get_origin(kind) is dict and isinstance(value, dict):
        return {key: _decoded(item, parts[1]) for key, item in value.items()}
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(value, dict):
        hints = get_type_hints(kind)
        return kind(**{name: _decoded(item, hints[name]) for name, item in value.items() if name in hints})
    if kind is Path and isinstance(value, str) and "\0" not in value:
        return Path(value)
    if type(value) is kind or (kind is float and type(value) is int):
        return value
    raise TypeError(f"{value!r:.40} is out of place")
