"""The classical side, beside each peer in the same run."""

import numpy as np
import peers
import rustworkx
from common import Replay, best_time, rms
from helpers import (
    as_stim,
    as_text,
    brickwork,
    chain,
    estimator_of,
    flips,
    ising,
    planted,
    planted_for,
    stim_layer,
    two_local,
)

import plpec
from plpec import Channel, Layer, NoiseModel
from plpec.execution.experiment import Round
from plpec.ir.pauli import Paulis, parse
from plpec.mitigation.size import Size

# As many for each method; "joint" needs an odd one. The peer takes those of "symmetry".
DEPTHS = {"symmetry": (0, 2, 4, 8, 32, 64), "joint": (0, 1, 4, 8, 32, 64)}


def _row(work, ours, theirs, peer, target):
    figure = f"{ours * 1000:,.1f} ms | {peer}, {theirs:.3g} s | {theirs / ours:.0f}×"
    return work, figure, f"{target}×", theirs / ours >= target


def inverse_samples():
    from qiskit_ibm_runtime.fake_provider import FakeFez

    edges = sorted({tuple(sorted(edge)) for edge in FakeFez().coupling_map})
    terms = two_local(156, edges)
    rates = np.random.default_rng(0).uniform(0.5e-4, 1.5e-4, len(terms))
    ours, theirs = (
        Channel(dict(zip(terms, rates, strict=True))).inverse(),
        peers.lindblad_map(156, rates, edges).inverse(),
    )
    peer = min(
        best_time(lambda draw=draw: draw(100_000, seed=1))
        for draw in (theirs.signed_sample, theirs.parity_sample)
    )
    yield _row(
        "100,000 samples of a 156-qubit inverse",
        best_time(lambda: ours.sample(100_000, seed=1)),
        peer,
        "`PauliLindbladMap`",
        100,
    )


def instances():
    from qiskit import QuantumCircuit

    circuit = ising(100, 10)
    layered, noise = plpec.as_circuit(circuit), planted_for(circuit, 1e-4)
    theirs = QuantumCircuit(100)  # written in layers, or samplomatic would find far more of them
    for _ in range(10):
        theirs.rx(0.5, range(100))
        for layer in brickwork(100):
            controls, targets = zip(*(gate[1:] for gate in layer.gates), strict=True)
            theirs.cx(controls, targets)
            theirs.rz(-0.075, targets)
            theirs.cx(controls, targets)
    inverse = peers.lindblad_map(100, noise[layered.layers[0]].rates.values()).inverse()

    def draw(source):
        plan = plpec.plan(source, "Z50", noise, instances=1000, estimator="plain")
        assert (
            sum(len(batch.angles()) for batch in plan.batches(seed=1) if len(batch.signs)) == 1000
        )

    def sample(samplex, inputs):
        return min(
            best_time(lambda w=w: samplex.sample(inputs, num_randomizations=1000, max_workers=w), 2)
            for w in (1, 2)
        )

    assert len(layered.layers) == 40
    sampling, building = (
        sample(*peers.samplex_of(theirs, inverse)),
        best_time(lambda: peers.samplex_of(theirs, inverse), 2),
    )
    yield _row(
        "Angles and signs for 1,000 instances; 100 qubits, 40 layers",
        best_time(lambda: draw(layered)),
        sampling,
        "samplomatic",
        30,
    )
    yield _row(
        "The same, from the `QuantumCircuit`",
        best_time(lambda: draw(circuit)),
        sampling + building,
        "samplomatic",
        15,
    )


def _timed_learning(layer, device, method):
    """The learned channel, and the seconds that it takes with the device's replies at hand."""
    replay, qubits = Replay(device), {qubit for edge in device.edges for qubit in edge}

    def learn():
        return plpec.learn(
            layer, replay, method=method, depths=DEPTHS[method], qubits=qubits, seed=1
        )

    return learn()[layer], best_time(learn)


def learning():
    layer = brickwork(100)[0]
    noise = NoiseModel(planted([layer], 100, 2e-4), readout=flips(100, 0.01))
    device = plpec.as_backend("local", noise=noise, edges=chain(100))
    _, theirs = peers.learn(layer, chain(100), DEPTHS["symmetry"], device, 0)
    for method in DEPTHS:
        _, ours = _timed_learning(layer, device, method)
        work = f'Design and analysis of a 100-qubit layer, "{method}"'
        yield _row(work, ours, theirs, "qiskit-noise-learning", 20)


def _images(layer, n, terms):
    """What the layer turns each term into."""
    gates = stim_layer(layer)
    return {term: as_text(as_stim(term, n).after(gates)) for term in terms}


def _symmetric_noise(images, mean):
    """Unequal rates, but the same for a term and its image, as the peer assumes."""
    rng, rates = np.random.default_rng(0), {}
    for term, image in images.items():
        if image in images:
            rates[term] = rates.get(image) or rng.exponential(mean)
    return Channel(rates)


def _recovery(learner, learned, truth, images):
    """Rates depend on the gauge, so the target is on log(f_P f_P′), which does not."""
    # The peer's noise acts after the layer, so some of its terms are wider when moved before it.
    texts = list(dict.fromkeys([*images, *learned.rates]))
    terms, paulis, turned = (
        Paulis.of([parse(text) for text in each]) for each in (texts, images, images.values())
    )
    to_decays = paulis.anticommuting(terms) + turned.anticommuting(terms)
    found, true = (
        np.array([rates.get(text, 0) for text in texts]) for rates in (learned.rates, truth.rates)
    )
    decay_error = rms((to_decays @ found) / (to_decays @ true) - 1)
    rate_error = np.linalg.norm(found - true) / np.linalg.norm(true)
    figure = (
        f"{len(learned.rates):,} terms; error {rate_error:.1%} in the rates, "
        f"{decay_error:.1%} in the decays of pairs"
    )
    return f"Planted noise, as found by {learner}", figure, "≤ 10%", decay_error <= 0.1


def heavy_hex_learning():
    from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

    n, edges = 127, sorted({tuple(sorted(edge)) for edge in FakeSherbrooke().coupling_map})
    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list(edges)
    colours = rustworkx.graph_bipartite_edge_color(graph)
    layer = Layer(("cz", *edges[k]) for k, colour in colours.items() if colour == 0)
    images = _images(layer, n, two_local(n, edges))
    truth = _symmetric_noise(images, 2e-4)
    noise = NoiseModel({layer: truth}, readout=flips(n, 0.01))
    device = plpec.as_backend("local", noise=noise, edges=edges)

    stock, theirs = peers.learn(layer, edges, DEPTHS["symmetry"], device, 0)
    yield _recovery("qiskit-noise-learning", stock, truth, images)
    for method in DEPTHS:
        learned, ours = _timed_learning(layer, device, method)
        yield _recovery(f'"{method}"', learned, truth, images)
        work = f'Design and analysis of {len(layer.gates)} cz on 127 heavy-hex qubits, "{method}"'
        yield _row(work, ours, theirs, "qiskit-noise-learning", 50)


def observables():
    from qiskit.primitives.containers import ObservablesArray
    from qiskit.quantum_info import Pauli, SparsePauliOp
    from qiskit_mitigation import PEC
    from qiskit_mitigation.utils.expectation_values import executor_expectation_values

    circuit = ising(100, 1)
    texts = [f"Z{q}" for q in range(100)] + [f"Z{a} Z{b}" for a, b in chain(100)]
    plan = plpec.plan(
        circuit, texts, planted_for(circuit, 1e-4), instances=1000, shots=128, estimator="plain"
    )
    rng, estimator = np.random.default_rng(0), estimator_of(plan)
    orders = Round("main run", estimator.experiments(Size((1000,), 32, 128))).in_batches()
    batches = [order.draw(rng) for order in orders]
    # Random outcomes, but a calibration that reads back its own twirl.
    replies = [
        rng.integers(256, size=(b.instances, 128, 13), dtype=np.uint8)
        if order.basis == 0
        else plpec.as_backend("local").run(b)
        for order, b in zip(orders, batches, strict=True)
    ]

    def estimate():
        estimator.clear()
        for order, batch, bits in zip(orders, batches, replies, strict=True):
            estimator.receive(order, batch, bits)
        assert len(estimator.estimate().values) == 199

    supports = [[int(factor[1:]) for factor in text.split()] for text in texts]
    operators = [SparsePauliOp.from_sparse_list([("Z" * len(s), s, 1)], 100) for s in supports]
    bits, signs = rng.random((1000, 1, 128, 100)) < 0.5, rng.random((1000, 1, 4)) < 0.1
    paths = (
        lambda: executor_expectation_values(
            bits, {Pauli("Z" * 100): operators}, 1, avg_axis=0, pauli_signs=signs, gamma_factor=2
        ),
        lambda: PEC._process_broadcasted_expectation_values_pec(
            bits, ObservablesArray.coerce(operators), (), [((), "Z" * 100)], 2, signs
        ),
    )
    yield _row(
        "199 observables from 1,000 × 128 shots on 100 qubits",
        best_time(estimate),
        min(map(best_time, paths)),
        "qiskit-mitigation",
        5,
    )


STUDIES = [inverse_samples, instances, learning, heavy_hex_learning, observables]
