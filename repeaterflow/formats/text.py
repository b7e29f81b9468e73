"""The one place where input files are opened."""

import codecs
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from repeaterflow.errors import RepeaterFlowError, input_error

MAX_UNPACKED_BYTES = 2**31 - 1
CHUNK_BYTES = 1 << 24
PACKED_CHUNK_BYTES = 1 << 19
GZIP_FORMAT = 16 + zlib.MAX_WBITS


def _unpacked(file: BinaryIO) -> Iterator[bytes]:
    """In large steps, unlike the gzip module, so that a thread seldom has to wait for the interpreter's lock."""
    member, packed = zlib.decompressobj(GZIP_FORMAT), b""
    while packed := packed or file.read(PACKED_CHUNK_BYTES):
        if member.eof:
            if not (packed := packed.lstrip(b"\0")):  # padding may follow a member
                continue
            member = zlib.decompressobj(GZIP_FORMAT)
        yield member.decompress(packed, CHUNK_BYTES)
        packed = member.unused_data if member.eof else member.unconsumed_tail
    if not member.eof:
        raise EOFError("it ends too early")


def read_bytes(path: Path, limit_bytes: int = MAX_UNPACKED_BYTES) -> bytes:
    """The file's content, unpacked if it is gzipped, whatever its name."""
    too_large = input_error(path, f"is larger than {limit_bytes:,} bytes unpacked", fix="run on one block at a time")
    try:
        with path.open("rb") as file:
            if file.peek(2)[:2] != b"\x1f\x8b":
                if path.stat().st_size > limit_bytes:
                    raise too_large
                return file.read()
            chunks, size = [], 0
            for chunk in _unpacked(file):
                size += len(chunk)
                if size > limit_bytes:
                    raise too_large
                chunks.append(chunk)
            return b"".join(chunks)
    except (EOFError, zlib.error) as error:
        raise input_error(path, f"is a truncated or damaged gzip file ({error})", fix="copy it again") from None
    except OSError as error:
        raise input_error(path, f"cannot be read ({error.strerror})") from None


def read_text(path: Path, limit_bytes: int = MAX_UNPACKED_BYTES) -> str:
    """The file with one character per byte (Latin-1), so that any comment's bytes are written back as they came.

    A byte-order mark is dropped, and UTF-16 becomes UTF-8 first: the tools downstream read neither.
    """
    data = read_bytes(path, limit_bytes)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def write_text(path: Path, text: str | Iterable[str]) -> None:
    """The inverse of `read_text`. A large text is best given in parts, so that it is never held whole."""
    with path.open("wb") as file:
        for part in (text,) if isinstance(text, str) else text:
            for start in range(0, len(part), CHUNK_BYTES):
                file.write(part[start : start + CHUNK_BYTES].encode("latin-1"))


def error_at(path: Path, text: str, offset: int, cause: str, fix: str = "") -> RepeaterFlowError:
    return input_error(path, cause, line=text.count("\n", 0, offset) + 1, fix=fix)


def splice(text: str, edits: list[tuple[int, int, str]]) -> str:
    """`text` with each (start, end, replacement) applied. Insertions at one place keep their order."""
    return "".join(spliced_parts(text, edits))


def spliced_parts(text: str, edits: list[tuple[int, int, str]]) -> Iterator[str]:
    done = 0
    for start, end, replacement in sorted(edits, key=lambda edit: edit[:2]):
        if start < done:
            raise ValueError(f"edits overlap at offset {start}")
        yield text[done:start]
        yield replacement
        done = end
    yield text[done:]


def printable(text: str) -> str:
    """Users' text with control characters spelled out: they steer a terminal, and XML cannot hold them."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
