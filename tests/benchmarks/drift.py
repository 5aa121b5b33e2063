"""Are values right, or at least warned of, on a chip that drifts and leaks?

PLPEC_RUNS sets the runs of a study (102), which take the three kinds of circuit in turn. A single
fault gets a quarter as many. `one_run` is one call on one chip.
"""

import functools
import itertools
import os
import time
import warnings
from dataclasses import dataclass

import numpy as np
import stim
from chip import SWITCHES, Chip, Queue, faults
from common import over_seeds, rms
from helpers import brickwork, chain, planted
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_clifford

import plpec

RUNS = int(os.environ.get("PLPEC_RUNS", 102))
PRECISION, WIDTH, WRONG = 0.01, 4, 3  # a value is wrong if it is over 3 standard errors off
BONDS = ([(0, 1), (2, 3)], [(1, 2)])


def trotter():
    """Seven steps of an Ising chain, in 28 layers."""
    circuit = QuantumCircuit(WIDTH)
    for _ in range(7):
        circuit.rx(0.3, range(WIDTH))
        for a, b in itertools.chain(*BONDS):
            circuit.cx(a, b)
            circuit.rz(0.6, b)
            circuit.cx(a, b)
    return circuit


def mirror():
    """Twelve layers between random Cliffords, and their inverse."""
    half, rng = QuantumCircuit(WIDTH), np.random.default_rng(0)
    for layer in range(12):
        for qubit in range(WIDTH):
            half.compose(random_clifford(1, rng).to_circuit(), [qubit], inplace=True)
        for a, b in BONDS[layer % 2]:
            half.cz(a, b)
        half.barrier()
    return half.compose(half.inverse())


def ansatz():
    """32 layers of cz between random rotations."""
    circuit, rng = QuantumCircuit(WIDTH), np.random.default_rng(0)
    for layer in range(32):
        for qubit in range(WIDTH):
            circuit.ry(rng.normal(0, 0.25), qubit)
            circuit.rz(rng.uniform(-np.pi, np.pi), qubit)
        for a, b in BONDS[layer % 2]:
            circuit.cz(a, b)
    return circuit


KINDS = {"trotter": trotter, "mirror": mirror, "ansatz": ansatz}


@functools.cache
def case(kind):
    """A circuit, its largest Z and its largest neighbouring ZZ, and their exact values."""
    circuit = KINDS[kind]()
    state = Statevector(circuit)

    def value(qubits):
        operator = SparsePauliOp.from_sparse_list([("Z" * len(qubits), qubits, 1)], WIDTH)
        return state.expectation_value(operator).real

    choices = [(1,), (2,), (0,), (3,)], [(1, 2), (0, 1), (2, 3)]
    supports = [max(some, key=lambda qubits: round(abs(value(qubits)), 6)) for some in choices]
    observables = [" ".join(f"Z{qubit}" for qubit in support) for support in supports]
    return circuit, observables, np.array([value(support) for support in supports])


@dataclass(frozen=True)
class Record:
    kind: str
    seed: int
    offs: np.ndarray  # value − exact, for each observable
    errors: np.ndarray
    warnings: tuple[str, ...]
    seconds: float  # billed by the chip
    waits: int
    jobs: int
    cpu_seconds: float
    asked: float  # the precision, if the twins failed; else infinite

    @property
    def z(self):
        return self.offs / self.errors

    @property
    def is_wrong(self):
        """A failed twin widens the error bar, so its values are judged by the precision."""
        return bool((abs(self.offs) > WRONG * np.fmin(self.errors, self.asked)).any())


def one_run(kind, chip_faults, options, seed):
    """Mitigate one of `KINDS` on the chip of this seed, and return a `Record`.

    `options` go to `mitigate`, but for two. `regroup` goes to the chip. `model_scale` gives the
    call a model that was learned on the steady chip, with its layers' rates times that factor.
    """
    circuit, observables, exact = case(kind)
    options = {"precision": PRECISION} | options
    chip = Chip(chip_faults, seed, WIDTH, regroup=options.pop("regroup", False))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", plpec.PlpecWarning)  # the result lists them
        if "model_scale" in options:
            model = plpec.learn(circuit, Chip(seed=seed, width=WIDTH), seed=seed)
            options["noise"] = scaled(model, options.pop("model_scale"))
        start = time.process_time()
        result = plpec.mitigate(circuit, observables, chip, seed=seed, **options)
    return Record(
        kind=kind,
        seed=seed,
        offs=result.values - exact,
        errors=result.errors,
        warnings=result.warnings,
        seconds=chip.seconds,
        waits=chip.waits,
        jobs=len(chip.jobs),
        cpu_seconds=time.process_time() - start,
        asked=options["precision"] if any("twin" in w for w in result.warnings) else np.inf,
    )


def scaled(model, factor):
    layers = {layer: channel * factor for layer, channel in model.items()}
    return plpec.NoiseModel(layers, model.preparation, model.readout)


def _kinds_in_turn(chip_faults, options, seed):
    return one_run(list(KINDS)[seed % len(KINDS)], chip_faults, options, seed)


class Summary:
    """Coverage and z are over values. The other shares are over runs."""

    def __init__(self, records):
        self.records = records
        self.z = np.concatenate([record.z for record in records])
        self.wrong = np.array([record.is_wrong for record in records])
        self.warned = np.array([bool(record.warnings) for record in records])
        self.silently_wrong = np.mean(self.wrong & ~self.warned)
        self.coverage = np.mean(abs(self.z) < 1.96)
        self.caught = np.sum(self.wrong & self.warned)
        self.seconds = np.mean([record.seconds for record in records])
        self.waits = max(record.waits for record in records)

    def __str__(self):
        return (
            f"{len(self.records)} runs: {self.silently_wrong:.1%} silently wrong, "
            f"{self.coverage:.1%} of intervals hold, {self.warned.mean():.1%} warn, "
            f"{self.caught} of {self.wrong.sum()} wrong runs warn; z has mean {self.z.mean():+.2f} "
            f"and rms {rms(self.z):.2f}; {self.seconds:.0f} s in up to {self.waits} waits"
        )


def study(chip_faults, runs=RUNS, **options):
    return Summary(over_seeds(_kinds_in_turn, runs, chip_faults, options))


def _is_right(what, found):
    met = found.silently_wrong <= 0.02 and found.coverage >= 0.88
    return what, found, "at most 2% silently wrong, and 88% hold", met


def _is_detected(what, found):
    return what, found, "9 in 10 wrong runs warn", found.caught >= 0.9 * found.wrong.sum()


def all_faults():
    yield _is_right("All faults", study(faults(*SWITCHES)))


def all_but_distant_zz():
    """Without the fault that fails most twins, whose discrepancy then widens the error bars."""
    others = [switch for switch in SWITCHES if switch != "next_neighbour_zz"]
    yield _is_right("All faults but next-neighbour ZZ", study(faults(*others), RUNS // 2))


def drift_without_surrogate():
    yield _is_right("Drift, with surrogate=0", study(faults("drift"), surrogate=0))


def steady():
    found, unmonitored = study(faults()), study(faults(), monitor=False)
    met = 0.92 <= found.coverage <= 0.98 and found.warned.mean() <= 0.03 and found.waits <= 4
    yield "A steady chip", found, "92–98% hold, at most 3% warn, 4 waits", met
    ratio = found.seconds / unmonitored.seconds
    figure = f"{ratio:.2f} times that of {unmonitored}"
    yield "Its device time, against monitor=False", figure, "1.4", ratio <= 1.4


def stale_model():
    yield _is_detected("A given model, 25% too low", study(faults(), model_scale=0.75))


def next_neighbour_zz():
    yield _is_detected("Next-neighbour ZZ", study(faults("next_neighbour_zz")))


def strong_leakage():
    yield _is_detected("Leakage of 3e-3", study(faults(leakage=3e-3)))


def single_faults():
    for switch in SWITCHES:
        yield f"Only {switch}", study(faults(switch), max(RUNS // 4, len(KINDS))), "none", True


class RisingQueue(Queue):
    """`local` simulators behind a queue. The layers' rates rise as those of the chip do."""

    name = "rising"

    def __init__(self, model, width, seed):
        super().__init__(width, seed)
        self.model, self.simulators, self.cpu_seconds = model, {}, 0

    def sample(self, batch):
        start, drift = time.process_time(), faults("drift")
        scale = 1 + drift.rise * min(self.waits - 1, drift.most_rises)
        if scale not in self.simulators:
            self.simulators[scale] = plpec.as_backend("local", noise=scaled(self.model, scale))
        bits = self.simulators[scale].run(batch)
        self.cpu_seconds += time.process_time() - start
        return bits


def wide_run(options, seed, width=100, depth=8):
    """The z of ten stabilizers of a Clifford circuit, and the classical seconds."""
    rng, circuit, layers = np.random.default_rng(0), stim.Circuit(), brickwork(width)
    for step in range(depth):
        for qubit in range(width):
            circuit.append(str(rng.choice(["H", "SQRT_X", "S", "C_XYZ"])), [qubit])
        circuit.append("CZ", [qubit for gate in layers[step % 2].gates for qubit in gate[1:]])
        circuit.append("TICK")
    tableau = circuit.to_tableau()
    stabilizers = [tableau.z_output(qubit) for qubit in range(5, width, 10)]
    observables = [
        " ".join(f"{'IXYZ'[pauli[q]]}{q}" for q in pauli.pauli_indices()) for pauli in stabilizers
    ]
    exact = np.array([pauli.sign.real for pauli in stabilizers])
    model = planted(layers, width, 4e-4, seed=seed, edges=chain(width), readout=0.01)
    queue, start = RisingQueue(model, width, seed), time.process_time()
    result = plpec.mitigate(circuit, observables, queue, precision=PRECISION, seed=seed, **options)
    return (result.values - exact) / result.errors, time.process_time() - start - queue.cpu_seconds


def hundred_qubits():
    z_before, seconds_before = wide_run({"monitor": False}, seed=0)
    z, seconds = wide_run({}, seed=0)
    figure = f"{z.round(1)}; with monitor=False, {z_before.round(1)}"
    yield "100 qubits, rising rates: standard errors off", figure, "3", max(abs(z)) <= WRONG
    figure = f"{seconds:.1f} s; with monitor=False, {seconds_before:.1f} s"
    yield "Its classical time", figure, "twice", seconds <= 2 * seconds_before


STUDIES = [
    all_faults,
    all_but_distant_zz,
    drift_without_surrogate,
    steady,
    stale_model,
    next_neighbour_zz,
    strong_leakage,
    single_faults,
    hundred_qubits,
]
