"""Writes the output directory whole or not at all, and never over anything that is not our own."""

import ctypes
import json
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from repeaterflow.errors import input_error

MANIFEST = ".repeaterflow-output"  # marks a directory as ours, and lists the files that we wrote there
STAGING_PREFIX = ".repeaterflow-partial-"
ANOTHER_PLACE = "choose another output directory with -o"
AT_FDCWD, RENAME_EXCHANGE = -100, 2  # of Linux's renameat2


def check_output(out: Path, inputs: list[Path]) -> None:
    """Refuse an `out` whose replacement would destroy one of `inputs` (files or directories) or a user's work."""
    try:
        target = out.resolve()
        for path in inputs if target.is_dir() else ():
            # An input that is a link is lost with the link as well as with what it points to.
            for place in (path.resolve(), path.parent.resolve() / path.name):
                if place.exists() and place.samefile(target):
                    raise input_error(out, "is an input, and inputs are never changed", fix=ANOTHER_PLACE)
                if ".." not in place.parts and target in place.parents:
                    raise input_error(out, f"contains the input {path}, which is never changed", fix=ANOTHER_PLACE)
        nearest = next(place for place in (target, *target.parents) if place.exists())
        if not nearest.is_dir():
            raise input_error(nearest, "is a file, not a directory", fix=ANOTHER_PLACE)
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise input_error(nearest, "is not writable", fix=ANOTHER_PLACE)
        if nearest == target and _entries(target) and our_files(target) is None:
            raise input_error(out, "is not empty, and is no earlier output of repeaterflow", fix=ANOTHER_PLACE)
    except (OSError, RuntimeError) as error:  # RuntimeError: a loop of links
        raise input_error(out, f"cannot be used ({_cause(error)})", fix=ANOTHER_PLACE) from None


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """An empty directory to write into, which becomes `out` if the block ends without an exception.

    Files that the user added to an earlier output stay; one whose name we now need gets `.kept` appended.
    """
    check_output(out, [])
    target = out.resolve()
    in_place = target.is_dir() and not _can_be_swapped(target)
    home = target if in_place else target.parent
    made = [place for place in (home, *home.parents) if not place.exists()]
    staging = home / (STAGING_PREFIX + secrets.token_hex(6))
    try:
        _remove_abandoned(home)
        staging.mkdir(parents=True)
        with _claimed(staging):
            yield staging
            check_output(out, [])
            _write_manifest(staging, _files(staging))
            (_move_files_in if in_place else _swap_in)(staging, target)
    except OSError as error:
        raise input_error(
            out, f"cannot be written ({_cause(error)})", fix=f"make room or {ANOTHER_PLACE}, then run again"
        ) from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        for place in made:
            with suppress(OSError):
                place.rmdir()  # succeeds only after a failure, when it is empty


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


def _entries(directory: Path) -> list[Path]:
    return sorted(path for path in directory.iterdir() if not path.name.startswith(STAGING_PREFIX))


def _files(directory: Path, prefix: str = "") -> list[str]:
    """Relative names of the files, links and empty directories below `directory`."""
    names = []
    for path in _entries(directory):
        below = _files(path, f"{prefix}{path.name}/") if path.is_dir() and not path.is_symlink() else []
        names += below or [prefix + path.name]
    return names


def our_files(directory: Path) -> set[str] | None:
    """The names of the files that we wrote, or None where `directory` is no output of ours."""
    try:
        return {*json.loads((directory / MANIFEST).read_bytes())["files"], MANIFEST}
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def _write_manifest(directory: Path, names: list[str]) -> None:
    (directory / MANIFEST).write_text(json.dumps({"files": names}, indent=0) + "\n", encoding="ascii")


def _can_be_swapped(target: Path) -> bool:
    """A mount point cannot be renamed, and a shell that stands in a renamed directory no longer sees the output."""
    stands_inside = Path.cwd().is_relative_to(target)
    return os.access(target.parent, os.W_OK) and not os.path.ismount(target) and not stands_inside


def _free_name(path: Path) -> Path:
    while os.path.lexists(path):
        path = path.with_name(path.name + ".kept")
    return path


def _swap_in(staging: Path, target: Path) -> None:
    """Afterwards `staging` holds the earlier output, if any."""
    if not target.exists():
        staging.rename(target)
        return
    ours = our_files(target) or set()
    for name in _files(target):
        if name not in ours:
            _carry_over(target / name, staging / name)
    shutil.copymode(target, staging)
    if _exchange(staging, target):
        return
    # A kill between these renames leaves the earlier output whole, under a name that nothing cleans up.
    earlier = _free_name(target.with_name(target.name + ".earlier"))
    target.rename(earlier)
    try:
        staging.rename(target)
    except BaseException:
        earlier.rename(target)
        raise
    earlier.rename(staging)


def _carry_over(source: Path, copy: Path) -> None:
    """Link rather than move, so that the earlier output stays whole until the swap."""
    copy.parent.mkdir(parents=True, exist_ok=True)
    if source.is_symlink():
        _free_name(copy).symlink_to(source.readlink())
    elif source.is_dir():
        copy.mkdir(exist_ok=True)
    else:
        try:
            os.link(source, _free_name(copy))
        except OSError:
            shutil.copy2(source, _free_name(copy))


def _exchange(first: Path, second: Path) -> bool:
    """Swap two directories in one step, where the system and the file system can."""
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if renameat2 is None:
        return False
    return bool(renameat2(AT_FDCWD, os.fsencode(first), AT_FDCWD, os.fsencode(second), RENAME_EXCHANGE) == 0)


def _move_files_in(staging: Path, target: Path) -> None:
    """Everything is on the disk by now, so only renames are left, which need no room and take no time."""
    old = our_files(target) or set()
    new = [name for name in _files(staging) if name != MANIFEST]
    stale = [name for name in _files(target) if name in old and name not in new and name != MANIFEST]
    # An empty directory of ours may be there already, with files of the earlier output in it.
    moving = [name for name in new if not ((staging / name).is_dir() and (target / name).is_dir())]
    for name in moving:
        if name not in old and os.path.lexists(target / name):
            (target / name).rename(_free_name(target / name))
    # The manifest goes first and names both sets, so that the directory is still known as ours after a kill.
    _write_manifest(staging, sorted(new + stale))
    (staging / MANIFEST).replace(target / MANIFEST)
    _write_manifest(staging, new)
    for name in moving:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (staging / name).replace(target / name)
    for name in stale:
        with suppress(OSError):
            (target / name).unlink()
    (staging / MANIFEST).replace(target / MANIFEST)


@contextmanager
def _claimed(staging: Path) -> Iterator[bool]:
    """Hold a lock that ends with the process. Yields whether it was free; False where there are no locks."""
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    descriptor = os.open(staging, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            free = True
        except OSError:
            free = False
        yield free
    finally:
        os.close(descriptor)


def _remove_abandoned(home: Path) -> None:
    """Remove what killed runs left. An empty one may belong to a run that is about to lock it."""
    for path in home.glob(STAGING_PREFIX + "*"):
        with suppress(OSError), _claimed(path) as free:
            if free and any(path.iterdir()):
                shutil.rmtree(path)
