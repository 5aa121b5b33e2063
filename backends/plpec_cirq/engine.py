"""A processor of Google's Engine, real or virtual, where every call of a sampler is a job."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import cirq

from plpec import Batch
from plpec.extend import Calibration, PackedBits
from plpec_cirq import compiler

SECONDS_PER_JOB = 1.0  # Google's figure for a round trip
MAX_REPETITIONS = 5_000_000  # the Engine's limit for a job, over all points of its sweep
MAX_VALUES = 1_000_000  # at 8 bytes each, these fit the Engine's messages of 10 MB

# A Pauli error is (d + 1) / d times the average infidelity, in dimension d.
_ONE_QUBIT_INFIDELITY, _TWO_QUBIT_INFIDELITY = 2 / 3, 4 / 5


def run(sampler: cirq.Sampler, batch: Batch, qubits: Sequence[cirq.Qid]) -> PackedBits:
    """One parametrised circuit and a sweep: one job, unless that would pass the Engine's limits."""
    program, columns = compiler.template(batch, qubits)
    points = max(1, min(MAX_REPETITIONS // batch.shots, MAX_VALUES // len(columns)))
    results: list[cirq.Result] = []
    for start in range(0, batch.instances, points):
        sweep = cirq.Zip(
            *(cirq.Points(name, values[start : start + points]) for name, values in columns.items())
        )
        results += sampler.run_sweep(program, sweep, repetitions=batch.shots)
    return compiler.packed(results, batch)


def calibration(processor: Any, index: Mapping[cirq.Qid, int]) -> Calibration:
    """The processor's current errors of cz, of a one-qubit gate and of readout."""
    metrics = processor.get_current_calibration() or {}

    def metric(name: str) -> dict[tuple[int, ...], float]:
        entries = metrics[name].items() if name in list(metrics) else ()
        return {
            tuple(sorted(index[qubit] for qubit in qubits)): float(values[0])
            for qubits, values in entries
            if all(qubit in index for qubit in qubits) and math.isfinite(values[0])
        }

    cz = metric("two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle")
    pulse = metric("single_qubit_rb_pauli_error_per_gate")
    misread_0, misread_1 = metric("single_qubit_p00_error"), metric("single_qubit_p11_error")
    # A benchmark's cycle is the cz and a one-qubit gate on each of its qubits.
    bare_cz = {
        (a, b): max(0, error - pulse.get((a,), 0) - pulse.get((b,), 0))
        for (a, b), error in cz.items()
    }
    return Calibration(
        gates={edge: _TWO_QUBIT_INFIDELITY * error for edge, error in bare_cz.items()},
        qubits={qubit: _ONE_QUBIT_INFIDELITY * error for (qubit,), error in pulse.items()},
        readout={
            qubit: (error + misread_1[qubit,]) / 2
            for (qubit,), error in misread_0.items()
            if (qubit,) in misread_1
        },
    )
