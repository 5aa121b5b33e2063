"""`place` decides which device qubits the circuits run on, and in which layers.

If a circuit fits nowhere, plpec keeps whichever of two routings has less forecast device time, at
precision 0.02 and with γ over all the qubits:

- The device's own `layout` and `route`. By default each distant qubit is swapped along a shortest
  path and back, by three `cx` a swap.
- One period of the circuit, routed on `working_edges()` with swaps in parallel. If all its gates
  commute, every other period runs backward; otherwise the swaps are undone between periods. More
  steps then add no distinct layer. The layout is found by a search and passed to `layout` as its
  `hint`.

If a model is given, plpec instead uses the first routing on the model's layout whose layers are all
in the model.
"""

from collections.abc import Iterable, Sequence

from plpec.adapters.simulator import planted_layers
from plpec.compile.arrangements import changed_alike, sharing_layers
from plpec.errors import PlpecError, listing, warn
from plpec.execution.backend import Backend
from plpec.execution.device import Device, as_device, require_dynamic, require_numbering
from plpec.ir.circuit import Circuit, on_qubits, used_qubits
from plpec.noise.model import Noise
from plpec.placing import legacy
from plpec.placing.candidates import cheapest
from plpec.placing.fractional import in_native_gates, require_same_form


def place(
    circuits: Sequence[Circuit],
    observed: Iterable[int],
    backend: Backend | None,
    noise: Noise | None,
) -> tuple[list[Circuit], dict[int, int]]:
    """The circuits on one shared set of device qubits, and the layout that took them there.

    A model fixes that set, that layout and the layers, so it fits when calibrations have moved.
    """
    if noise is not None:
        require_own_qubits(noise, backend)
    if backend is not None:
        for circuit in circuits:
            require_dynamic(backend, circuit)
    device = as_device(backend)
    circuits = in_native_gates(circuits, backend)
    observed = set(observed)
    learned = () if noise is None else noise.provenance.qubits
    hint = {} if noise is None else noise.provenance.layout
    circuits = [
        _without_idle_qubits(circuit, observed)
        if learned or _is_padded(circuit, device)
        else circuit
        for circuit in circuits
    ]
    if any(qubit not in hint for circuit in circuits for qubit in circuit.qubits):
        hint = {}
    if noise is None:
        circuits, layout = _chosen_freely(circuits, device)
    else:
        circuits, layout = _chosen_by_model(circuits, device, noise, hint)
    qubits = {qubit for circuit in circuits for qubit in circuit.qubits}
    if noise is not None:
        # A missing layer is the likelier mistake, so it is reported first.
        _require_layers(circuits, noise, lacks_router=bool(hint) and backend is None)
        _require_qubits(qubits, learned)
    return [on_qubits(circuit, {*qubits, *learned}) for circuit in circuits], layout


def require_own_qubits(noise: Noise, backend: Backend | None) -> None:
    require_numbering(backend, noise.provenance.device_names, "the model")


def _chosen_freely(
    circuits: Sequence[Circuit], device: Device
) -> tuple[list[Circuit], dict[int, int]]:
    """The cheapest placement. On a simulator it has the layers with planted noise, if it can."""
    planted = planted_layers(device)
    pairs = zip(circuits, sharing_layers(circuits), strict=True)
    return cheapest([legacy.in_layers(planted, *pair) for pair in pairs], device)


def _chosen_by_model(
    circuits: Sequence[Circuit], device: Device, noise: Noise, hint: dict[int, int]
) -> tuple[list[Circuit], dict[int, int]]:
    layout = legacy.layout_as_learned(circuits, device, hint)
    served = [legacy.served_by(noise, circuit, layout, device) for circuit in circuits]
    if not hint and not _has_layers(noise, served):
        # A model typed in for the layers of a plan remembers no layout.
        free, free_layout = _chosen_freely(circuits, device)
        if _has_layers(noise, free):
            return free, free_layout
    return served, layout


def _has_layers(noise: Noise, circuits: Sequence[Circuit]) -> bool:
    return all(layer in noise.layers for circuit in circuits for layer in circuit.unique_layers)


def _is_padded(circuit: Circuit, device: Device) -> bool:
    """Whether the circuit holds a whole device's qubits, as a transpiler leaves it."""
    if circuit.origin.laid_out:
        return True
    return device.width is not None and len(circuit.qubits) >= device.width


def _without_idle_qubits(circuit: Circuit, observed: set[int]) -> Circuit:
    used = used_qubits(circuit)
    read = observed & set(circuit.qubits)
    strays = read - used - set(circuit.origin.final_layout or ())
    if circuit.origin.laid_out and strays:
        warn(
            f"The circuit is laid out and leaves qubit {listing(sorted(strays))} idle, "
            "but an observable acts there. Its indices are the device's; see apply_layout."
        )
    return changed_alike(
        circuit, lambda each: on_qubits(each, (used_qubits(each) | read) or each.qubits[:1])
    )


def _require_layers(circuits: Sequence[Circuit], noise: Noise, lacks_router: bool) -> None:
    for layer in (layer for circuit in circuits for layer in circuit.unique_layers):
        if layer not in noise.layers:
            require_same_form(circuits, noise, layer)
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
