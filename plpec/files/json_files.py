"""plpec's own JSON files, and the arrays in them.

Besides models and run folders, there are these formats:
- `plpec-result`: The attributes of `Result` and what `covariance` needs, with its model under
  `noise`. An unbounded bias is `null`. `blind_spots` is present only if twins ran and passed. An
  extrapolation adds `extrapolation_errors` and `points`: `values` and `errors` by gain and
  observable, and `fitted_values` and `fitted_errors` at even steps from gain 0 to the highest.
- `plpec-scan`: `models`, each once, and `results`. Each is as in a result file, but has the
  position of its `model`, and its `parameters` beside its `metadata`. Version 1 has one model,
  under `noise`, and no metadata or correlations.
- `plpec-benchmark`: `rows` and `skipped`

A file has the lowest version that can hold it. Run folders, extrapolated results, and whatever has
metadata or dynamic layers are version 3. Scans, other results, and models that are learned or have
rzz gates are version 2.
"""

import base64
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plpec.errors import PlpecError
from plpec.files.text import MIB, StrPath, located, read_text, write_bytes

MAX_JSON_BYTES = 1024 * MIB
_MAX_INFLATED_BYTES = 4 * MAX_JSON_BYTES  # so that a small file cannot fill the memory
_FASTEST_DEFLATE = 1

# JSON under one of these names would be taken for what it is not.
NOT_JSON = (
    *(".csv", ".tsv", ".xls", ".xlsx", ".ods", ".parquet"),
    *(".npy", ".npz", ".h5", ".hdf5", ".mat", ".pkl", ".pickle", ".gz", ".zip"),
    *(".png", ".pdf", ".svg", ".jpg", ".jpeg", ".html", ".xml", ".toml"),
    *(".qasm", ".stim", ".qpy"),
)

_INNERMOST_LIST = re.compile(r"\[\n[^\[\]{}]*\]")


# What using an entry of the wrong type or shape can raise.
_MALFORMED = (
    TypeError,
    ValueError,
    AttributeError,
    IndexError,
    OverflowError,
    RecursionError,
    zlib.error,
)


def write_json(path: StrPath, kind: str, body: dict[str, Any], version: int = 1) -> None:
    """Write `body` under its format and version, indented, with each innermost list on one line."""
    if (suffix := Path(path).suffix.lower()) in NOT_JSON:
        raise PlpecError(
            f"Cannot save {path}: a {kind} file is JSON, not {suffix}. End its name in .json."
        )
    text = json.dumps({"format": f"plpec-{kind}", "version": version} | body, indent=1)
    text = _INNERMOST_LIST.sub(lambda match: re.sub(r"\n *", " ", match[0]), text)
    write_bytes(path, (text + "\n").encode())


@contextmanager
def read_json(path: StrPath, kind: str, newest: int = 1) -> Iterator[dict[str, Any]]:
    """A file from `write_json`. Whatever goes wrong in using its content is blamed on the file."""
    text = read_text(path, MAX_JSON_BYTES)
    with located(path):
        try:
            body = json.loads(text, object_pairs_hook=_without_repeats)
            if not isinstance(body, dict) or body.get("format") != f"plpec-{kind}":
                raise PlpecError(f'this is no plpec {kind} file: "format" must be "plpec-{kind}".')
            if isinstance(body["version"], str):
                raise PlpecError('"version" is text. Write it as a number, without quotes.')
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
    deflated = zlib.compress(array.tobytes(), _FASTEST_DEFLATE)
    encoded = base64.b64encode(deflated).decode()
    return {"dtype": array.dtype.str, "shape": list(array.shape), "data": encoded}


def unpack(body: dict[str, Any]) -> NDArray[Any]:
    """The array that `pack` was given, read-only."""
    deflated = base64.b64decode(body["data"])
    inflated = zlib.decompressobj().decompress(deflated, _MAX_INFLATED_BYTES)
    return np.frombuffer(inflated, np.dtype(body["dtype"])).reshape(body["shape"])
