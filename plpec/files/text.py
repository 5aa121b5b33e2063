"""The one place where files are decoded and written."""

import base64
import codecs
import json
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plpec.errors import PlpecError

StrPath = str | os.PathLike[str]

MAX_TEXT_BYTES = 32 << 20
MAX_JSON_BYTES = 1 << 30

_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
    | {"\u201c": '"', "\u201d": '"', "\ufeff": None, "\u200b": None, "\x1a": None}
)


def tidy(text: str) -> str:
    """Plain line ends, spaces, quotes and minus signs."""
    return (
        text.replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
        .translate(_LOOKALIKES)
    )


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


def write_json(path: StrPath, kind: str, body: dict[str, Any], version: int = 1) -> None:
    text = json.dumps({"format": f"plpec-{kind}", "version": version} | body, indent=1)
    flat = re.sub(r"\[\n[^\[\]{}]*\]", lambda row: re.sub(r"\n *", " ", row[0]), text)
    write_bytes(path, (flat + "\n").encode())


@contextmanager
def read_json(path: StrPath, kind: str, newest: int = 1) -> Iterator[dict[str, Any]]:
    """A file from `write_json`. Whatever goes wrong in using its content is blamed on the file."""
    text = read_text(path, MAX_JSON_BYTES)
    with located(path):
        try:
            body = json.loads(text, object_pairs_hook=_without_repeats)
            if not isinstance(body, dict) or body.get("format") != f"plpec-{kind}":
                raise PlpecError(f'this is no plpec {kind} file: "format" must be "plpec-{kind}".')
            if body["version"] not in range(1, newest + 1):
                raise PlpecError(f"format version {body['version']!r} is unknown. Upgrade plpec.")
            yield body
        except json.JSONDecodeError as error:
            raise PlpecError(
                f"line {error.lineno}: broken or truncated JSON ({error.msg}). Mend or restore it."
            ) from error
        except KeyError as error:
            raise PlpecError(f"the entry {error} is missing. Mend or restore the file.") from error
        except _MALFORMED as error:
            raise PlpecError(f"an entry is malformed ({error}). Mend or restore it.") from error


_MALFORMED = (
    TypeError,
    ValueError,
    AttributeError,
    IndexError,
    OverflowError,
    RecursionError,
    zlib.error,
)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    body: dict[str, Any] = {}
    for key, value in pairs:
        if key in body:
            raise PlpecError(f'the key "{key}" appears twice in one object. Keep one.')
        body[key] = value
    return body


def numbers(array: NDArray[Any]) -> list[Any]:
    """An array as a JSON list. JSON has no infinity, so that becomes null."""
    return list(np.where(np.isinf(array), np.array(None), array).tolist())


def pack(array: NDArray[Any]) -> dict[str, Any]:
    """A bulky array as JSON: little-endian, deflated, base64."""
    array = array.astype(array.dtype.newbyteorder("<"))
    data = base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()
    return {"dtype": array.dtype.str, "shape": list(array.shape), "data": data}


def unpack(body: dict[str, Any]) -> NDArray[Any]:
    data = zlib.decompressobj().decompress(base64.b64decode(body["data"]), 4 * MAX_JSON_BYTES)
    return np.frombuffer(data, np.dtype(body["dtype"])).reshape(body["shape"])
