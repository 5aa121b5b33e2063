"""The one place where files are decoded and written."""

import codecs
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from plpec.errors import PlpecError
from plpec.ir.lookalikes import tidy as tidy  # SHIM: only the `as tidy`

StrPath = str | os.PathLike[str]

MAX_TEXT_BYTES = 32 << 20


def read_text(path: StrPath, limit: int = MAX_TEXT_BYTES) -> str:
    """A file's text, whichever way it was saved."""
    return decoded(read_bytes(path, limit), path)


def read_bytes(path: StrPath, limit: int = MAX_TEXT_BYTES) -> bytes:
    try:
        with Path(path).open("rb") as file:
            data = b"" if os.fstat(file.fileno()).st_size > limit else file.read(limit + 1)
            too_large = max(len(data), os.fstat(file.fileno()).st_size) > limit
    except (OSError, ValueError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise PlpecError(f"Cannot read {path}: {cause}. Check the path.") from error
    if too_large:
        raise PlpecError(f"{path} is over the limit of {limit >> 20} MiB. Check that it is right.")
    return data


def decoded(data: bytes, path: StrPath) -> str:
    """The text in the bytes of the file at `path`."""
    encoding = json.detect_encoding(data)  # by byte-order mark, or by where the zero bytes are
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Every format we read is ASCII outside comments, so the choice of code page is harmless.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise PlpecError(f"{path} is not a text file. Save it as plain text.")
    return tidy(text)


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, without # comments and blank lines."""
    for number, line in enumerate(text.split("\n"), 1):
        if line := line.partition("#")[0].strip():
            yield number, line


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file and line in front of a refusal."""
    try:
        yield
    except PlpecError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise PlpecError(f"{place}{joint}{error}") from error


def write_bytes(path: StrPath, data: bytes) -> None:
    """Write atomically: a crash or a full disk leaves what was there."""
    path = Path(path)
    draft = path.parent / f".{path.name}.partial"
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise PlpecError(
            f"Cannot write {path}: {error.strerror}. Earlier files are intact; "
            "check the folder and the free space, then try again."
        ) from error


def __getattr__(name: str) -> Any:  # SHIM
    import importlib

    moved = {
        "MAX_JSON_BYTES": "MAX_JSON_BYTES",
        "write_json": "write_json",
        "read_json": "read_json",
        "numbers": "numbers",
        "pack": "pack",
        "unpack": "unpack",
    }
    if name not in moved:
        raise AttributeError(name)
    return getattr(importlib.import_module("plpec.files.json_files"), moved[name])
