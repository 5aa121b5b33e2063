"""QPY, Qiskit's binary circuit files."""

import io
import struct

from qiskit import qpy

from plpec import Circuit, PlpecError
from plpec.extend import LIMITS
from plpec_qiskit.frontend import read_circuit

FILE_HEADER = struct.Struct("!6xB3xQ")  # the format's version; the number of circuits
CIRCUIT_HEADER = struct.Struct("!5xII")  # the numbers of qubits and of classical bits
# The bytes between the two headers, by the version that added them: the kind of program, the
# encoding of symbols, and the circuit's offset.
BYTES_BETWEEN = {5: 1, 10: 1, 16: 8}


def read_bytes(content: bytes) -> Circuit:
    try:
        _check_headers(content)
        (circuit,) = qpy.load(io.BytesIO(content))
        return read_circuit(circuit)  # some damage shows only here
    except (PlpecError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Qiskit's compiled reader is no Exception
        cause = str(error).partition("\n")[0]
        raise PlpecError(
            f"Qiskit cannot read this QPY file ({cause}). "
            "Write it again with qpy.dump, or upgrade Qiskit if a newer one wrote it."
        ) from error


def _check_headers(content: bytes) -> None:
    """Check the headers' sizes first, since Qiskit allocates whatever they ask for."""
    version, circuits = FILE_HEADER.unpack_from(content)
    if circuits != 1:
        raise PlpecError(
            f"this QPY file holds {circuits} circuits. Save one circuit to a file, or read them "
            "with qiskit.qpy.load and give the list to plpec.sweep."
        )
    if version <= qpy.QPY_VERSION:  # Qiskit refuses the others
        between = sum(size for since, size in BYTES_BETWEEN.items() if version >= since)
        qubits, bits = CIRCUIT_HEADER.unpack_from(content, FILE_HEADER.size + between)
        LIMITS.check(qubits=qubits, bits=bits)
