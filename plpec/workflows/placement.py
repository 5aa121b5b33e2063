"""Which device qubits the circuits run on."""

from collections.abc import Iterable, Sequence

from plpec.errors import PlpecError, listing, warn
from plpec.execution.backend import Backend
from plpec.ir.circuit import Circuit, on_qubits, relabelled, used_qubits
from plpec.noise.model import Noise


def place(
    circuits: Sequence[Circuit],
    observed: Iterable[int],
    backend: Backend | None,
    noise: Noise | None,
) -> tuple[list[Circuit], dict[int, int]]:
    """The circuits on one shared set of device qubits, and the layout that took them there.

    A learned model fixes that set and that layout, so it still fits when calibrations have moved.
    """
    observed, learned = set(observed), () if noise is None else noise.provenance.qubits
    hint = {} if noise is None else noise.provenance.layout

    def active(circuit: Circuit) -> Circuit:
        if not (
            learned
            or circuit.origin.laid_out
            or (backend and len(circuit.qubits) >= backend._width)
        ):
            return circuit
        used, read = used_qubits(circuit), observed & set(circuit.qubits)
        strays = read - used - set(circuit.origin.final_layout or ())
        if circuit.origin.laid_out and strays:
            warn(
                f"The circuit is laid out and leaves qubit {listing(sorted(strays))} idle, "
                "but an observable acts there. Its indices are the device's; see apply_layout."
            )
        kept = used | read
        return on_qubits(circuit, kept or circuit.qubits[:1])

    circuits = [active(circuit) for circuit in circuits]
    if any(qubit not in hint for circuit in circuits for qubit in circuit.qubits):
        hint = {}
    layout = backend._layout(circuits, hint) if backend else hint
    route = backend._route if backend else relabelled
    circuits = [route(circuit, layout) for circuit in circuits]
    qubits = {qubit for circuit in circuits for qubit in circuit.qubits}
    if noise is not None:
        for layer in {layer for circuit in circuits for layer in circuit.unique_layers}:
            if hint and backend is None and layer not in noise.layers:
                raise PlpecError(
                    f"The model was learned on a device, and lacks the layer {layer}. "
                    "Give backend=, so that the circuit is routed as it was then."
                )
            noise.before(layer)  # a missing one is the likelier mistake, so it is reported first
        if learned and (unknown := sorted(qubits - set(learned))):
            raise PlpecError(
                f"The model was learned without qubit {listing(unknown)}, so its noise there is "
                "unknown. Learn from this circuit, or name it in learn(..., qubits=)."
            )
    return [on_qubits(circuit, {*qubits, *learned}) for circuit in circuits], layout
