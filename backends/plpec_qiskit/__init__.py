"""Front ends for Qiskit and OpenQASM, and backends for Aer and IBM Runtime.

`plpec` loads this plugin when it is needed. Import it only for `Estimator`, or to exchange noise
with IBM's formats.
"""

from plpec_qiskit.estimator import Estimator
from plpec_qiskit.exchange import (
    from_qiskit,
    to_aer_error,
    to_noise_learner_result,
    to_pauli_lindblad_map,
)

__all__ = [
    "Estimator",
    "from_qiskit",
    "to_aer_error",
    "to_noise_learner_result",
    "to_pauli_lindblad_map",
]
