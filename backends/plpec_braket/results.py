"""A task's results, as bits.

They are read as JSON through the device's own session. The SDK's reader of program sets would open
a new client, with the default credentials in place of the session's.
"""

import json
import posixpath
import re
import zlib
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from plpec import JobFailed, PlpecError
from plpec.extend import JobStopped, PackedBits, listing
from plpec_braket.chip import Json

_MEASUREMENT = re.compile(r"measure \$(\d+)")
_ROUNDING = 0.05  # of a shot, by which a published probability may miss a whole count


class TaskResults:
    """`read` gives the text at a key of the task's bucket. `shots` are those of an executable."""

    def __init__(self, read: Callable[[str], str], folder: str, shots: int) -> None:
        self._read, self._folder, self._shots = read, folder, shots
        self._rng = np.random.default_rng(zlib.crc32(folder.encode()))

    def bits(self) -> list[PackedBits]:
        """An array for each program, with a row for each of its executables."""
        result, _ = self._opened("results.json", self._folder)
        if "programResults" not in result:
            action = result["additionalMetadata"].get("action") or {}
            return [self._outcomes(result, action.get("source", ""))[None]]
        folder = result["s3Location"][1] if result.get("s3Location") else self._folder
        return [self._program(*self._opened(each, folder)) for each in result["programResults"]]

    def _opened(self, part: Json | str, folder: str) -> tuple[Json, str]:
        """A part, which may be the path of its file, and the folder in which its own parts are."""
        if not isinstance(part, str):
            return part, folder
        key = f"{folder}/{part}"
        return json.loads(self._read(key)), posixpath.dirname(key)

    def _program(self, program: Json, folder: str) -> PackedBits:
        source = self._opened(program["source"], folder)[0]["source"]
        executables = [self._opened(each, folder)[0] for each in program["executableResults"]]
        failures = [each["failureMetadata"] for each in executables if "failureMetadata" in each]
        if failures:
            failure = JobFailed if all(each["retryable"] for each in failures) else JobStopped
            raise failure(f"{len(failures)} of its circuits failed: {failures[0]['failureReason']}")
        executables.sort(key=lambda each: each["inputsIndex"])
        return np.array([self._outcomes(each, source) for each in executables])

    def _outcomes(self, result: Json, source: str) -> PackedBits:
        measured = result["measuredQubits"]
        rows = result.get("measurements") or self._expanded(result["measurementProbabilities"])
        if len(rows) != self._shots:
            raise JobFailed(f"A circuit gave {len(rows):,} of its {self._shots:,} shots.")
        return in_columns(
            rows, measured, list(map(int, _MEASUREMENT.findall(source))) or sorted(measured)
        )

    def _expanded(self, frequencies: dict[str, float]) -> PackedBits:
        """Shots from a histogram, shuffled so that any part of them is a fair sample."""
        counts = self._shots * np.array(list(frequencies.values()))
        if abs(counts - counts.round()).max() > _ROUNDING:
            raise PlpecError(
                f"The device gave probabilities that are not counts of {self._shots:,} shots, so "
                "they have been processed. plpec needs raw outcomes; use another device."
            )
        outcomes = np.array([list(map(int, text)) for text in frequencies], np.uint8)
        return self._rng.permutation(np.repeat(outcomes, counts.round().astype(int), axis=0))


def in_columns(rows: ArrayLike, measured: Sequence[int], qubits: Sequence[int]) -> PackedBits:
    """Shots whose entries are in the order of `measured`, packed in that of `qubits`."""
    missing = sorted(set(qubits) - set(measured))
    if missing:
        raise PlpecError(
            f"The results lack qubit {listing(missing)}, so the device did not run the circuit "
            "verbatim. None of them was used."
        )
    columns = [list(measured).index(qubit) for qubit in qubits]
    return np.packbits(np.asarray(rows, np.uint8)[:, columns], axis=1, bitorder="little")
