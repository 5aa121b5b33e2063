"""Which device qubits the circuits run on."""

from collections.abc import Iterable, Sequence

from plpec.errors import PlpecError, listing, warn
from plpec.execution.backend import Backend
from plpec.execution.device import Device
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
    observed = set(observed)
    learned = () if noise is None else noise.provenance.qubits
    hint = {} if noise is None else noise.provenance.layout
    circuits = [
        _without_idle_qubits(circuit, observed)
        if learned or _is_padded(circuit, backend)
        else circuit
        for circuit in circuits
    ]
    if any(qubit not in hint for circuit in circuits for qubit in circuit.qubits):
        hint = {}
    if isinstance(backend, Device):
        layout = backend.layout(circuits, hint)
        circuits = [backend.placed(circuit, layout) for circuit in circuits]
    else:
        layout = hint
        circuits = [relabelled(circuit, layout) for circuit in circuits]
    qubits = {qubit for circuit in circuits for qubit in circuit.qubits}
    if noise is not None:
        # A missing layer is the likelier mistake, so it is reported first.
        _require_layers(circuits, noise, lacks_router=bool(hint) and backend is None)
        _require_qubits(qubits, learned)
    return [on_qubits(circuit, {*qubits, *learned}) for circuit in circuits], layout


def _is_padded(circuit: Circuit, backend: Backend | None) -> bool:
    """Whether the circuit holds a whole device's qubits, as a transpiler leaves it."""
    if circuit.origin.laid_out:
        return True
    width = backend.width if isinstance(backend, Device) else None
    return width is not None and len(circuit.qubits) >= width


def _without_idle_qubits(circuit: Circuit, observed: set[int]) -> Circuit:
    used = used_qubits(circuit)
    read = observed & set(circuit.qubits)
    strays = read - used - set(circuit.origin.final_layout or ())
    if circuit.origin.laid_out and strays:
        warn(
            f"The circuit is laid out and leaves qubit {listing(sorted(strays))} idle, "
            "but an observable acts there. Its indices are the device's; see apply_layout."
        )
    return on_qubits(circuit, (used | read) or circuit.qubits[:1])


def _require_layers(circuits: Sequence[Circuit], noise: Noise, lacks_router: bool) -> None:
    for layer in (layer for circuit in circuits for layer in circuit.unique_layers):
        if lacks_router and layer not in noise.layers:
            raise PlpecError(
                f"The model was learned on a device, and lacks the layer {layer}. "
                "Give backend=, so that the circuit is routed as it was then."
            )
        noise.before(layer)  # refuses a layer that the model lacks


def _require_qubits(qubits: set[int], learned: Sequence[int]) -> None:
    unknown = sorted(qubits - set(learned))
    if learned and unknown:
        raise PlpecError(
            f"The model was learned without qubit {listing(unknown)}, so its noise there is "
            "unknown. Learn from this circuit, or name it in learn(..., qubits=)."
        )
