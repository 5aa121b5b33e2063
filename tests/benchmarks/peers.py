"""The peers, each on its fastest path."""

import time

import numpy as np
import samplomatic
from helpers import PAULI, chain, two_local
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PauliLindbladMap
from qiskit.transpiler import CouplingMap
from samplomatic.transpiler import generate_boxing_pass_manager
from samplomatic.utils import find_unique_box_instructions

import plpec
import plpec_qiskit


def boxed(circuit, **options):
    measured = circuit.copy()
    measured.measure_all()
    manager = generate_boxing_pass_manager(
        inject_noise_targets="gates", twirling_strategy="all", **options
    )
    return manager.run(measured)


def samplex_of(circuit, noise_map):
    """samplomatic's sampler of angles and signs, with its inputs."""
    _, samplex = samplomatic.build(boxed(circuit))
    names = [spec.name for spec in samplex.inputs().get_specs("pauli_lindblad_maps")]
    return samplex, samplex.inputs().bind(**dict.fromkeys(names, noise_map))


def _as_batch(template, values, layer, shots, seed):
    """Clifford instances that differ by Paulis alone, so that our simulator can run them."""
    n, column = template.num_qubits, {p: k for k, p in enumerate(template.parameters)}
    fresh = np.tile(np.eye(2, dtype=complex), (n, len(values), 1, 1))
    slots, in_layer = [fresh.copy()], False
    for item in template.data:
        qubit = template.find_bit(item.qubits[0]).index
        if item.name == "cz" and not in_layer:
            slots.append(fresh.copy())
        elif item.name == "sx":
            slots[-1][qubit] = item.matrix @ slots[-1][qubit]
        elif item.name == "rz":
            slots[-1][qubit, :, 1] *= np.exp(
                1j * values[:, column[item.params[0]], None].astype(float)
            )
        in_layer = item.name == "cz"
    slots = np.array(slots)
    base = slots[:, :, 0]
    overlaps = np.einsum(
        "pab,sqiac,sqbc->isqp", np.conj(list(PAULI.values())), slots, base.conj(), optimize=True
    )
    assert np.allclose(abs(overlaps).max(-1), 2, atol=1e-3)
    after = abs(overlaps).argmax(-1).astype(np.uint8)
    circuit = plpec.Circuit(tuple(range(n)), (layer,) * (len(slots) - 1), base)
    assert circuit.is_clifford
    return plpec.Batch(circuit, 0 * after, after, shots, seed)


def learn(layer, edges, depths, device, seed):
    """qiskit-noise-learning's stock protocol: its channel, and seconds of design and analysis.

    The layer is of cz gates, and the model has every qubit and edge of the coupling map `edges`.
    """
    from qiskit_ibm_runtime.results import QuantumProgramResult
    from qiskit_noise_learning.protocols import prepare_vanilla_program, process_vanilla_result

    coupling = CouplingMap(edges)
    coupling.make_symmetric()
    n = coupling.size()
    backend = GenericBackendV2(n, ["cz", "rz", "sx", "x"], coupling_map=coupling, seed=0)
    circuit = QuantumCircuit(n)
    with circuit.box([samplomatic.Twirl(), samplomatic.InjectNoise("layer")]):
        circuit.cz(*zip(*(gate[1:] for gate in layer.gates), strict=True))
        circuit.noop(range(n))  # idle qubits are part of the layer
    start = time.perf_counter()
    program = prepare_vanilla_program(
        backend, [circuit[0]], 32, 128, [depth // 2 for depth in depths]
    )
    seconds, rng, items = time.perf_counter() - start, np.random.default_rng(seed), []
    for item in program.items:
        rows = []
        for index in range(item.shape[0]):
            drawn = item.samplex.sample(
                item.samplex_arguments[index, 0], num_randomizations=32, rng=rng
            )
            quarters = np.round(drawn["parameter_values"].astype(float) / (np.pi / 2)) * np.pi / 2
            bits = device.run(
                _as_batch(item.circuit, quarters, layer, 128, int(rng.integers(2**31)))
            )
            name = item.circuit.cregs[0].name
            outcomes = np.unpackbits(bits, axis=2, count=n, bitorder="little").astype(bool)
            rows.append(
                {name: outcomes, f"measurement_flips.{name}": drawn[f"measurement_flips.{name}"]}
            )
        items.append({key: np.array([row[key] for row in rows]) for key in rows[0]})
    result = QuantumProgramResult(items, passthrough_data=program.passthrough_data)
    start = time.perf_counter()
    (found,), _, _ = process_vanilla_result(result)
    seconds += time.perf_counter() - start
    return plpec_qiskit.from_qiskit(found, side="after", layer=layer, qubits=range(n))[
        layer
    ], seconds


def lindblad_map(n, rates, edges=None):
    terms = [term.split() for term in two_local(n, edges)]
    sparse = [
        ("".join(f[0] for f in t), [int(f[1:]) for f in t], r)
        for t, r in zip(terms, rates, strict=True)
    ]
    return PauliLindbladMap.from_sparse_list(sparse, n)


def shade(n, steps, rate, qubit, biases):
    """qiskit-addon-slc's seconds, and its γ at each bias."""
    from qiskit.quantum_info import SparseObservable
    from qiskit_addon_slc import bounds

    circuit = QuantumCircuit(n)
    for _ in range(steps):
        circuit.rx(np.pi / 4, range(n))
        for start in (0, 1):
            for a, b in chain(n)[start::2]:
                circuit.sdg([a, b])
                circuit.cz(a, b)
            circuit.barrier()
    boxes = boxed(
        circuit, inject_noise_strategy="individual_modification", inject_noise_site="after"
    )
    notes = [
        samplomatic.utils.get_annotation(i.operation, samplomatic.InjectNoise)
        for i in find_unique_box_instructions(boxes)
    ]
    noise = {note.ref: lindblad_map(n, [rate] * len(two_local(n))) for note in notes if note}
    paulis = {ref: part.get_qubit_sparse_pauli_list_copy() for ref, part in noise.items()}
    observable = SparseObservable.from_sparse_list([("Z", [qubit], 1)], n)
    start = time.perf_counter()
    forward = bounds.compute_forward_bounds(
        boxes, paulis, observable, evolution_max_terms=1000, num_processes=2
    )
    forward = bounds.tighten_with_speed_limit(forward, boxes, paulis, observable)
    backward = bounds.compute_backward_bounds(
        boxes, paulis, evolution_max_terms=1000, num_processes=2
    )
    merged = bounds.merge_bounds(boxes, forward, backward, noise)
    costs = [
        bounds.compute_local_scales(boxes, merged, noise, bias_tolerance=bias)[1] for bias in biases
    ]
    return time.perf_counter() - start, np.sqrt(costs)
