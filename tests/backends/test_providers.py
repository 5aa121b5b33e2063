"""Other vendors' backends, imitated in this process with each way of spelling results."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.result import Result
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator

import plpec
from plpec import PlpecError, PlpecWarning
from plpec.testing import check_backend
from plpec_qiskit.counts import shots_in
from plpec_qiskit.provider import Receipt, Shape

CIRCUIT = QuantumCircuit(3)
CIRCUIT.x([0, 1])
CIRCUIT.cx(0, 1)  # leaves |1, 0, 0⟩, which reads differently backwards or as hexadecimal
CIRCUIT.x(2)
CIRCUIT.x(2)
NO_NOISE = plpec.NoiseModel({layer: {} for layer in plpec.as_circuit(CIRCUIT).unique_layers})


def as_hex(shots):
    return [hex(int(shot, 2)) for shot in shots]


# From binary text for each shot, clbit 0 on the right, to the data of a result.
SPELLINGS = {
    "hex counts": lambda shots: {"counts": Counter(as_hex(shots))},
    "binary counts": lambda shots: {"counts": Counter(shots)},
    "integer keys": lambda shots: {"counts": Counter(int(shot, 2) for shot in shots)},
    "float counts": lambda shots: {"counts": {k: float(n) for k, n in Counter(shots).items()}},
    "hex memory": lambda shots: {"memory": as_hex(shots)},
    "binary memory": lambda shots: {"memory": shots},
    "empty memory": lambda shots: {"counts": Counter(shots), "memory": []},
    "spaces": lambda shots: {"memory": [f"{shot[0]} {shot[1:]}" for shot in shots]},
}
UNREADABLE = {
    "9 shots of a circuit, where 10": lambda shots: {"counts": Counter(shots[1:])},
    "measures 3 bits": lambda shots: {"memory": [shot[1:] for shot in shots]},
    "'0x8' for a circuit": lambda shots: {"counts": {"0x8": len(shots)}},
    "quasi-probabilities": lambda shots: {"counts": {"000": 10.5, "001": -0.5}},
    "probabilities or": lambda shots: {"counts": {"000": 0.25, "001": 0.75}},
    "but quasi_dists": lambda shots: {"quasi_dists": {0: 1.0}},
    "no bit string": lambda shots: {"memory": [list(map(int, shot)) for shot in shots]},
    "neither binary nor": lambda shots: {"memory": ["012"] * len(shots)},
}


class Job(JobV1):
    def __init__(self, backend, experiments):
        super().__init__(backend, f"job {len(backend.jobs)}")
        self.experiments = experiments
        self.ending = backend.endings.pop(0) if backend.endings else JobStatus.DONE

    def submit(self):
        raise NotImplementedError

    def status(self):
        return self.ending

    def result(self):
        vendor = self.backend()
        if self.ending != JobStatus.DONE:
            raise RuntimeError("The vendor's own error.")
        vendor.reads_left -= 1
        if vendor.reads_left < 0:
            raise KeyboardInterrupt
        about = dict.fromkeys(("backend_name", "backend_version", "job_id"), "")
        return Result.from_dict(about | {"success": True, "results": self.experiments})


class Vendor(BackendV2):
    """Noiseless. Like IQM's fakes, it takes no `memory` option and no parameters."""

    max_circuits = None
    target = Target.from_configuration(["r", "cz", "measure"], num_qubits=10)

    def __init__(self, spell=SPELLINGS["binary counts"], max_circuits=None, arrange=list):
        super().__init__(name="vendor")
        self.spell, self.max_circuits, self.arrange = spell, max_circuits, arrange
        self.jobs, self.endings, self.reads_left = [], [], np.inf

    @classmethod
    def _default_options(cls):
        return Options(shots=1, seed_simulator=None)

    def run(self, circuits, shots, seed_simulator, verbatim=False):
        if len(circuits) > (self.max_circuits or np.inf) or shots > 5000:
            raise ValueError("Too large.")
        self.verbatim = verbatim
        simulator = AerSimulator(seed_simulator=seed_simulator)
        result = simulator.run(circuits, shots=shots, memory=True).result()
        experiments = [
            {
                "shots": shots,
                "success": True,
                "header": {"name": circuit.name},
                "data": self.spell(result.get_memory(k)),
            }
            for k, circuit in enumerate(circuits)
        ]
        self.jobs.append(Job(self, self.arrange(experiments)))
        return self.jobs[-1]


class Archiving(Vendor):
    def retrieve_job(self, job_id):
        return self.jobs[int(job_id.split()[1])]


def values(backend, **options):
    options = {"instances": 12, "shots": 10, "seed": 0} | options
    result = plpec.mitigate(CIRCUIT, ["Z0", "Z1", "Z2"], backend, noise=NO_NOISE, **options)
    return result.values.round(9).tolist()


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_right_values(spelling):
    assert values(Vendor(SPELLINGS[spelling])) == [-1, 1, 1]


@given(st.sampled_from(list(SPELLINGS)), st.integers(2, 130), st.integers(0, 2**32))
def test_every_spelling_gives_back_the_bits_at_any_width(spelling, width, seed):
    bits = np.random.default_rng(seed).integers(2, size=(6, width))
    data = SPELLINGS[spelling](["".join(map(str, row[::-1])) for row in bits])
    read = np.unpackbits(shots_in(data, 6, width), axis=1, count=width, bitorder="little")
    assert sorted(read.tolist()) == sorted(bits.tolist())


@pytest.mark.parametrize("make", [Vendor, BasicSimulator])
def test_a_provider_conforms(make):
    assert check_backend(make()) is None  # it raises otherwise


def test_the_generic_sampler_is_read_through_its_backend_with_its_options():
    vendor = Vendor()
    sampler = BackendSamplerV2(backend=vendor, options={"run_options": {"verbatim": True}})
    assert values(sampler) == [-1, 1, 1]
    assert vendor.verbatim


@pytest.mark.parametrize("cause", UNREADABLE)
def test_what_cannot_be_read_is_refused_at_the_first_job(cause):
    vendor = Vendor(UNREADABLE[cause], max_circuits=2)
    with pytest.raises(PlpecError, match=f"Cannot read job job 0 of vendor.*{cause}"):
        values(vendor)
    assert len(vendor.jobs) == 1


def test_results_are_matched_to_their_circuits():
    assert values(Vendor(arrange=lambda results: results[::-1])) == [-1, 1, 1]
    with pytest.raises(PlpecError, match="4 results for 5 circuits"):
        values(Vendor(max_circuits=5, arrange=lambda results: results[1:]))


def test_jobs_are_filled_to_max_circuits():
    whole, limited = Vendor(), Vendor(max_circuits=5)
    assert values(whole) == values(limited)
    total = sum(len(job.experiments) for job in whole.jobs)
    assert sum(len(job.experiments) for job in limited.jobs) == total
    assert max(len(job.experiments) for job in limited.jobs) == 5
    assert len(limited.jobs) <= total // 5 + len(whole.jobs)


def interrupted(kind, store):
    """A vendor with jobs under way, and how many a whole run takes."""
    vendor, undisturbed = kind(max_circuits=5), kind(max_circuits=5)
    values(undisturbed)
    vendor.reads_left = 1
    with pytest.raises(KeyboardInterrupt):
        values(vendor, store=store)
    vendor.reads_left = np.inf
    return vendor, len(undisturbed.jobs)


def test_a_resumed_run_buys_no_job_twice(tmp_path):
    vendor, jobs = interrupted(Archiving, tmp_path)
    assert values(vendor, store=tmp_path) == [-1, 1, 1]
    assert len(vendor.jobs) == jobs


def test_jobs_that_cannot_be_looked_up_are_run_again_with_a_warning(tmp_path):
    vendor, jobs = interrupted(Vendor, tmp_path)
    under_way = len(vendor.jobs) - 1
    with pytest.warns(PlpecWarning, match="no retrieve_job"):
        assert values(vendor, store=tmp_path) == [-1, 1, 1]
    assert len(vendor.jobs) == jobs + under_way


def test_a_failed_job_is_sent_again_and_a_cancelled_one_is_not():
    vendor = Vendor(max_circuits=5)
    vendor.endings = [JobStatus.ERROR]
    assert values(vendor) == [-1, 1, 1]
    vendor = Vendor(max_circuits=5)
    vendor.endings = [JobStatus.CANCELLED]
    with pytest.raises(PlpecError, match="cancelled"):
        values(vendor)
    assert len(vendor.jobs) == 1


def test_a_providers_refusal_is_passed_on():
    with pytest.raises(PlpecError, match=r"6000 shots each \(ValueError: Too large"):
        values(Vendor(), shots=6000)


@pytest.mark.parametrize("make", [Vendor, AerSimulator])
def test_run_options_that_would_be_ignored_are_refused(make):
    with pytest.raises(PlpecError, match="run_options"):
        plpec.as_backend(make(), run_options={"shots": 5})


def test_a_receipt_keeps_its_stored_spelling():
    receipt = Receipt("a (b);c", 10, 7, [Shape(4, 3), Shape(4, 3), Shape(1, 9)])
    assert str(receipt) == "a (b);c (shots=10 seed=7 batches=2x4x3,1x1x9)"
    assert Receipt.parse(str(receipt)) == receipt
