"""The one place where files are decoded and written."""

import codecs
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from plpec.errors import PlpecError
from plpec.ir.lookalikes import tidy

StrPath = str | os.PathLike[str]

MIB = 2**20
MAX_TEXT_BYTES = 32 * MIB


def read_text(path: StrPath, limit: int = MAX_TEXT_BYTES) -> str:
    """A file's text, whichever way it was saved."""
    return decoded(read_bytes(path, limit), path)


def read_bytes(path: StrPath, limit: int = MAX_TEXT_BYTES) -> bytes:
    too_large = f"{path} is over the limit of {limit // MIB} MiB. Check that it is right."
    try:
        with Path(path).open("rb") as file:
            if os.fstat(file.fileno()).st_size > limit:
                raise PlpecError(too_large)
            content = file.read(limit + 1)
    except (OSError, ValueError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise PlpecError(f"Cannot read {path}: {cause}. Check the path.") from error
    if len(content) > limit:  # a pipe does not tell its size beforehand
        raise PlpecError(too_large)
    return content


def decoded(content: bytes, path: StrPath) -> str:
    """The text in the bytes of the file at `path`."""
    encoding = json.detect_encoding(content)  # by byte-order mark, or by where the zero bytes are
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Every format we read is ASCII outside comments, so the choice of code page is harmless.
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise PlpecError(f"{path} is not a text file. Save it as plain text.")
    return tidy(text)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file and line in front of a refusal."""
    try:
        yield
    except PlpecError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise PlpecError(f"{place}{joint}{error}") from error


def write_bytes(path: StrPath, content: bytes) -> None:
    """Write atomically: a crash or a full disk leaves what was there."""
    path = Path(path)
    draft = path.parent / f".{path.name}.partial"
    try:
        with draft.open("wb") as file:
            file.write(content)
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
