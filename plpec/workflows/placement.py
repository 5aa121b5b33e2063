"""Which device qubits the circuits run on."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from plpec.adapters.simulator import planted_layers
from plpec.compile.arrangements import arrangements, as_released, changed_alike, sharing_layers
from plpec.compile.fusing import fused
from plpec.errors import PlpecError, listing, warn
from plpec.execution.backend import Backend
from plpec.execution.device import Device, require_numbering, require_rzz
from plpec.ir.circuit import Circuit, on_qubits, relabelled, used_qubits
from plpec.ir.layer import Layer, rzz_in
from plpec.ir.rzz import has_rzz
from plpec.noise.model import Noise
from plpec.placing.candidates import cheapest, periodic_routings
from plpec.placing.fractional import layout_on, placed_on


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
    circuits = _in_native_gates(circuits, backend)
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
    if noise is None:
        circuits, layout = _chosen_freely(circuits, backend)
    else:
        circuits, layout = _chosen_by_model(circuits, backend, noise, hint)
    qubits = {qubit for circuit in circuits for qubit in circuit.qubits}
    if noise is not None:
        # A missing layer is the likelier mistake, so it is reported first.
        _require_layers(circuits, noise, lacks_router=bool(hint) and backend is None)
        _require_qubits(qubits, learned)
    return [on_qubits(circuit, {*qubits, *learned}) for circuit in circuits], layout


def require_own_qubits(noise: Noise, backend: Backend | None) -> None:
    require_numbering(backend, noise.provenance.device_names, "the model")


def with_device_names(noise: Noise, names: dict[int, str]) -> Noise:
    return replace(noise, provenance=replace(noise.provenance, device_names=names))


def _in_native_gates(circuits: Sequence[Circuit], backend: Backend | None) -> Sequence[Circuit]:
    """Fused if the user asked the backend for that. A circuit that has an rzz is so already."""
    if isinstance(backend, Device) and backend.fractional:
        return [circuit if has_rzz(circuit) else fused(circuit) for circuit in circuits]
    if backend is not None and any(map(has_rzz, circuits)):
        require_rzz(backend)
    return circuits


def _chosen_freely(
    circuits: Sequence[Circuit], backend: Backend | None
) -> tuple[list[Circuit], dict[int, int]]:
    """The cheapest placement; on a simulator, in the layers that have noise, if it can be."""
    planted = planted_layers(backend)
    chosen = sharing_layers(circuits)
    for k, circuit in enumerate(circuits):
        if planted and not planted.issuperset(chosen[k].unique_layers):
            noisy = (each for each in arrangements(circuit) if planted >= set(each.unique_layers))
            chosen[k] = next(noisy, _most_planted([chosen[k], as_released(circuit)], planted))
    return cheapest(chosen, backend) if isinstance(backend, Device) else (chosen, {})


def _most_planted(options: Sequence[Circuit], planted: set[Layer]) -> Circuit:
    return max(options, key=lambda option: len(planted.intersection(option.unique_layers)))


def _chosen_by_model(
    circuits: Sequence[Circuit], backend: Backend | None, noise: Noise, hint: dict[int, int]
) -> tuple[list[Circuit], dict[int, int]]:
    layout = hint
    if isinstance(backend, Device):
        layout = layout_on(backend, [as_released(circuit) for circuit in circuits], hint)
    served = [_served_by(noise, circuit, layout, backend) for circuit in circuits]
    if not hint and not _has_layers(noise, served):
        # A model typed in for the layers of a plan remembers no layout.
        free, free_layout = _chosen_freely(circuits, backend)
        if _has_layers(noise, free):
            return free, free_layout
    return served, layout


def _has_layers(noise: Noise, circuits: Sequence[Circuit]) -> bool:
    return all(layer in noise.layers for circuit in circuits for layer in circuit.unique_layers)


def _served_by(
    noise: Noise, circuit: Circuit, layout: dict[int, int], backend: Backend | None
) -> Circuit:
    """The first placement that the model covers; else the nearest, for the caller to refuse."""
    learned = set(noise.provenance.qubits)

    def lacking(option: Circuit) -> tuple[int, int]:
        layers = sum(layer not in noise.layers for layer in option.unique_layers)
        return layers, len(set(option.qubits) - learned) if learned else 0

    tried = []
    for option in _placements(circuit, layout, backend):
        if not any(lacking(option)):
            return option
        tried.append(option)
    return min(tried, key=lacking)


def _placements(
    circuit: Circuit, layout: dict[int, int], backend: Backend | None
) -> Iterator[Circuit]:
    """Every way in which this release or the first may have placed the circuit on this layout."""
    for arrangement in arrangements(circuit):
        if isinstance(backend, Device):
            yield placed_on(backend, arrangement, layout)
            yield from periodic_routings(arrangement, layout, backend)
        else:
            yield relabelled(arrangement, layout)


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
    return changed_alike(
        circuit, lambda each: on_qubits(each, (used_qubits(each) | read) or each.qubits[:1])
    )


def _require_layers(circuits: Sequence[Circuit], noise: Noise, lacks_router: bool) -> None:
    for layer in (layer for circuit in circuits for layer in circuit.unique_layers):
        if layer not in noise.layers:
            _require_same_form(circuits, noise, layer)
        if lacks_router and layer not in noise.layers:
            raise PlpecError(
                f"The model was learned on a device, and lacks the layer {layer}. "
                "Give backend=, so that the circuit is routed as it was then."
            )
        noise.before(layer)  # refuses a layer that the model lacks


def _require_same_form(circuits: Sequence[Circuit], noise: Noise, lacking: Layer) -> None:
    model_has_rzz = any(map(rzz_in, noise.layers))
    if model_has_rzz and not any(map(has_rzz, circuits)):
        raise PlpecError(
            f"The model is for native rzz gates, and lacks the layer {lacking}. Give "
            "fractional=True to as_backend or as_circuit (or --fractional), or learn a model "
            "without it."
        )
    if rzz_in(lacking) and not model_has_rzz:
        raise PlpecError(
            f"The model is for Clifford gates only, and lacks the layer {lacking}. Leave out "
            "fractional=True, or learn a model with it."
        )


def _require_qubits(qubits: set[int], learned: Sequence[int]) -> None:
    unknown = sorted(qubits - set(learned))
    if learned and unknown:
        raise PlpecError(
            f"The model was learned without qubit {listing(unknown)}, so its noise there is "
            "unknown. Learn from this circuit, or name it in learn(..., qubits=)."
        )
