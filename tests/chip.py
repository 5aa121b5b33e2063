"""A line of transmons behind a queue, simulated by trajectories with none of plpec's code.

    chip = Chip(faults("drift", "leakage", detuning=50e3), seed=3)
    plpec.mitigate(circuit, "Z0", chip, precision=0.01)
    chip.seconds, chip.waits, chip.jobs

A slot runs as rz·sx·rz·sx·rz. A layer is its gates, the static phases, each gate's Pauli error,
each qubit's Pauli error, relaxation, leakage, and the return of leaked qubits, in that order.
"""

from collections import namedtuple
from dataclasses import dataclass

import numba
import numpy as np

import plpec
from plpec.extend import Device, Tariff

WIDEST = 5
SHOT_SECONDS, JOB_SECONDS, LAYER_SECONDS = 250e-6, 2, 140e-9
SHORTEST_WAIT, LONGEST_WAIT = 120, 4 * 3600  # a wait is log-uniform between them


@dataclass(frozen=True, kw_only=True)
class Faults:
    """What is wrong with a chip, in seconds, hertz and radians. The default is the base noise.

    Each qubit or edge has its own base noise, between 0.5 and 1.5 times the mean given here.
    """

    gate_error: float = 4e-3  # the chance of a two-qubit Pauli after a gate
    qubit_error: float = 3e-4  # the chance of a Pauli on a qubit in a layer
    t1: float = 150e-6
    preparation: float = 5e-3
    readout: tuple[float, float] = (0.01, 0.025)  # P(1|0) and P(0|1)

    sx_phase: float = 0  # a turn about Z, half before each pulse and half after it
    sx_over_rotation: float = 0  # as a share of π/2
    # In round k = 0, 1, …, a rate is 1 + rise × min(k, most_rises) times its first value.
    rise: float = 0  # of the Pauli errors and 1/T1
    spam_rise: float = 0  # of the preparation and readout errors
    most_rises: int = 3
    defect: float = 1  # divides one qubit's T1 while it is on
    defect_seconds: float = 30  # the mean of the exponential time between its switches
    leakage: float = 0  # the chance that a gate leaks one of its two qubits
    seepage: float = 2e-3  # the chance in each layer that a leaked qubit returns, to |1⟩
    detuning: float = 0  # of every qubit, with a sign of its own
    neighbour_zz: float = 0  # ζ of H = ζ ZZ/4: by how much one qubit's state detunes the other
    next_neighbour_zz: float = 0
    readout_crosstalk: float = 0  # the added chance of a wrong bit for each neighbour in |1⟩
    burst_seconds: float = 0  # for so long in each `burst_period`, every T1 is `burst_t1`
    burst_period: float = 10
    burst_t1: float = 5e-6


SWITCHES = {
    "sx_phase": {"sx_phase": 0.005},
    "sx_over_rotation": {"sx_over_rotation": 0.02},
    "drift": {"rise": 0.25, "spam_rise": 0.25},
    "defect": {"defect": 4},
    "leakage": {"leakage": 1e-3},
    "next_neighbour_zz": {"next_neighbour_zz": 200e3},
    "detuning": {"detuning": 20e3},
    "neighbour_zz": {"neighbour_zz": 100e3},
    "readout_crosstalk": {"readout_crosstalk": 0.01},
    "bursts": {"burst_seconds": 25e-3},
}


def faults(*switches, **sizes):
    """The base noise, the named `SWITCHES` at their usual sizes, and any other sizes."""
    usual = {field: size for name in switches for field, size in SWITCHES[name].items()}
    return Faults(**usual | sizes)


@dataclass
class Job:
    tag: str
    round: int
    start: float
    seconds: float
    batches: list  # in the order in which they ran
    bits: list  # in the order in which they were sent


class Queue(plpec.QueuedBackend, Device):
    """A clock, a queue and a bill. A subclass writes `sample(batch)`, which starts at `clock`.

    A job that is sent when all earlier ones have been fetched waits, and so starts a round. Any
    other runs right after the one before it. With `regroup`, a job's batches of one template run
    together, and the templates in random order.
    """

    seconds_per_shot = SHOT_SECONDS

    def __init__(self, width, seed=0, regroup=False):
        self.edges = [(qubit, qubit + 1) for qubit in range(width - 1)]
        self.regroup = regroup
        self.clock, self.waits, self.jobs = 0.0, 0, []
        self._unfetched, self._queue_rng = set(), np.random.default_rng([seed, 0])

    @property
    def seconds(self):
        return sum(job.seconds for job in self.jobs)

    def tariff(self, circuits):
        return Tariff(per_shot=SHOT_SECONDS, per_job=JOB_SECONDS, packs_jobs=True)

    def submit(self, batches, tag):
        if not self._unfetched:
            self.waits += 1
            self.clock += SHORTEST_WAIT * (LONGEST_WAIT / SHORTEST_WAIT) ** self._queue_rng.random()
        start, bits, order = self.clock, [None] * len(batches), self._order(batches)
        self.clock += JOB_SECONDS
        for k in order:
            bits[k] = self.sample(batches[k])
            self.clock += SHOT_SECONDS * batches[k].instances * batches[k].shots
        job_id = str(len(self.jobs))
        ran = [batches[k] for k in order]
        self.jobs.append(Job(tag, self.waits - 1, start, self.clock - start, ran, bits))
        self._unfetched.add(job_id)
        return job_id

    def find(self, tag):
        return next((str(k) for k, job in enumerate(self.jobs) if job.tag == tag), None)

    def fetch(self, job):
        self._unfetched.discard(job)
        return self.jobs[int(job)].bits

    def _order(self, batches):
        if not self.regroup:
            return range(len(batches))
        groups = {}
        for k, batch in enumerate(batches):
            groups.setdefault((batch.circuit.qubits, batch.circuit.layers), []).append(k)
        groups = list(groups.values())
        return [k for group in self._queue_rng.permutation(len(groups)) for k in groups[group]]


# A shot's condition is a sum of these. It sets the qubits' T1.
DEFECT, BURST, CONDITIONS = 1, 2, 4
# What may strike in a layer, in order. Each has a place for every gate or for every qubit.
GATE_PAULI, QUBIT_PAULI, DECAY, LEAK, SOURCES = range(5)
CX, CZ, RZZ = range(3)
KINDS = {"cx": CX, "cz": CZ, "rzz": RZZ}

# A template with its noise, by column. `hazards` is −Σ log(1 − chance) up to each possible event,
# for each condition: first the preparation's flips, then each layer's `SOURCES`.
Program = namedtuple(
    "Program",
    "counts gates turns sx phases gate_paulis qubit_paulis decays no_jump hazards seepage misread",
)


class Chip(Queue):
    """The chip. Its seed fixes its base noise, its waits, and the times of its defect and bursts.

    An instance's shots run one after another. `fractional` turns on the native rzz.
    """

    name = "test chip"

    def __init__(self, faults=None, seed=0, width=4, regroup=False, fractional=False):
        if width > WIDEST:
            raise ValueError(f"The chip has at most {WIDEST} qubits.")
        super().__init__(width, seed, regroup)
        self.faults = faults = faults or Faults()
        self.fractional, self._seed = fractional, seed
        rng = np.random.default_rng([seed, 1])

        def unequal(*shape):
            return rng.uniform(0.5, 1.5, shape)

        self.gate_errors = faults.gate_error * unequal(width - 1)
        self.qubit_errors = faults.qubit_error * unequal(width)
        # The shares of Paulis 1, 2, …, with I, X, Y, Z as 0 to 3 and a pair as 4 × lower + upper.
        self.gate_shares = rng.dirichlet(np.ones(15), width - 1)
        self.qubit_shares = rng.dirichlet(np.ones(3), width)
        self.decay_rates = unequal(width) / faults.t1
        self.preparation = faults.preparation * unequal(width)
        self.readout = faults.readout * unequal(width, 2)
        self.detunings = faults.detuning * rng.choice([-1, 1], width)
        self.defective_qubit = rng.integers(width)
        self._burst_offset = rng.uniform(0, faults.burst_period)
        self._switches = [0.0] * rng.integers(1, 3)  # the defect starts on or off
        self._defect_rng = rng

    def offers_rzz(self):
        return self.fractional

    def check(self, circuit):
        super().check(circuit)
        kinds = {gate[0] for layer in circuit.layers for gate in layer.gates}
        if kinds - set(KINDS) or max(circuit.qubits) > len(self.edges):
            raise plpec.PlpecError(f"The chip runs {list(KINDS)} on {self.edges}.")

    def conditions(self, times):
        """Whether the defect is on, and whether there is a burst, at each of these times."""
        faults, last = self.faults, times.max()
        while self._switches[-1] <= last:
            dwell = self._defect_rng.exponential(faults.defect_seconds)
            self._switches.append(self._switches[-1] + dwell)
        is_on = (np.searchsorted(self._switches, times) & 1) * (faults.defect != 1)
        in_burst = (times + self._burst_offset) % faults.burst_period < faults.burst_seconds
        return DEFECT * is_on + BURST * in_burst

    def sample(self, batch):
        shots = np.arange(batch.instances * batch.shots).reshape(batch.instances, batch.shots)
        conditions = self.conditions(self.clock + SHOT_SECONDS * shots)
        rng = np.random.default_rng([self._seed, 2, batch.seed, len(self.jobs)])
        program = self._program(batch.circuit)
        return _sample(program, batch.angles(), conditions, rng.integers(2**32))[..., None]

    def _program(self, circuit):
        faults, qubits = self.faults, np.array(circuit.qubits)
        width, depth = len(qubits), len(circuit.layers)
        rises = min(self.waits - 1, faults.most_rises)
        scale, spam_scale = 1 + faults.rise * rises, 1 + faults.spam_rise * rises
        excited = np.arange(2**width)[:, None] >> np.arange(width) & 1  # (states, columns)
        distances = abs(qubits[:, None] - qubits)

        rates = np.tile(scale * self.decay_rates, (CONDITIONS, 1))
        rates[DEFECT, self.defective_qubit] *= faults.defect
        rates[BURST:] = 1 / faults.burst_t1
        decays = -np.expm1(-LAYER_SECONDS * rates.take(qubits, axis=1))

        counts, gates = np.zeros(depth, int), np.zeros((depth, width, 4), int)
        turns = np.zeros((depth, width), complex)
        chances = np.zeros((CONDITIONS, depth, SOURCES, width))
        column = {qubit: k for k, qubit in enumerate(circuit.qubits)}
        times_of = {}
        for time, layer in enumerate(circuit.layers):
            times_of.setdefault(layer, []).append(time)
        for layer, times in times_of.items():
            counts[times] = len(layer.gates)
            for k, (kind, a, b, *angle) in enumerate(layer.gates):
                gates[times, k] = KINDS[kind], column[a], column[b], min(a, b)
                turns[times, k] = np.exp(1j * sum(angle))
                chances[:, times, GATE_PAULI, k] = scale * self.gate_errors[min(a, b)]
                chances[:, times, LEAK, k] = faults.leakage
        chances[:, :, QUBIT_PAULI] = scale * self.qubit_errors[qubits]
        chances[:, :, DECAY] = decays[:, None]
        flips = np.tile(spam_scale * self.preparation[qubits], (CONDITIONS, 1))
        chances = np.hstack([flips, chances.reshape(CONDITIONS, -1)])

        zz = faults.neighbour_zz * (distances == 1) + faults.next_neighbour_zz * (distances == 2)
        spins = excited - 0.5
        hertz = excited @ self.detunings[qubits] + (spins @ zz * spins).sum(axis=1) / 2
        half = np.pi / 4 * (1 + faults.sx_over_rotation)
        rx = np.array([[np.cos(half), -1j * np.sin(half)], [-1j * np.sin(half), np.cos(half)]])
        rz = np.diag([1, np.exp(0.5j * faults.sx_phase)])
        crosstalk = faults.readout_crosstalk * excited @ (distances == 1)
        return Program(
            counts=counts,
            gates=gates,
            turns=turns,
            sx=rz @ rx @ rz,
            phases=np.exp(-2j * np.pi * LAYER_SECONDS * hertz),
            gate_paulis=self.gate_shares.cumsum(axis=1),
            qubit_paulis=self.qubit_shares[qubits].cumsum(axis=1),
            decays=decays,
            no_jump=np.exp(np.log1p(-decays) @ excited.T / 2),
            hazards=-np.log1p(-chances).cumsum(axis=1),
            seepage=float(faults.seepage),
            misread=np.ascontiguousarray(spam_scale * self.readout[qubits, excited] + crosstalk),
        )


# States are not kept normalised. Column k is bit k of a state's index, and of the mask `leaked`.
_compiled = numba.njit(cache=True, fastmath=True, error_model="numpy")
_inlined = numba.njit(cache=True, fastmath=True, error_model="numpy", inline="always")


@_compiled
def _sample(program, angles, conditions, seed):
    """The outcomes, (instances, shots). Shots share one trajectory until their first event."""
    np.random.seed(seed)  # noqa: NPY002 (numba's own generator)
    instances, slots, width, _ = angles.shape
    outcomes = np.empty(conditions.shape, np.uint8)
    pulses = np.empty((slots, width, 4), np.complex128)
    shared = np.empty((slots + 1, 1 << width), np.complex128)  # before each slot, and at the end
    state = np.empty(1 << width, np.complex128)
    misread, hazards = program.misread, program.hazards
    never = hazards.shape[1]
    for instance in range(instances):
        _compile_slots(angles[instance], program.sx, pulses)
        shared_condition = -1
        for shot in range(conditions.shape[1]):
            condition = conditions[instance, shot]
            if condition != shared_condition:
                shared_condition = condition
                _evolve(program, pulses, condition, never, state, shared)
            hazard = -np.log(1 - _uniform())
            if hazard >= hazards[condition, never - 1]:
                outcome = _measured(shared[slots])
            else:
                event = np.searchsorted(hazards[condition], hazard, side="right")
                _evolve(program, pulses, condition, event, state, shared)
                outcome = _measured(state)
            wrong = 0
            for column in range(width):
                wrong |= (_uniform() < misread[outcome, column]) << column
            outcomes[instance, shot] = outcome ^ wrong
    return outcomes


@_compiled
def _compile_slots(angles, sx, pulses):
    """rz(φ + π)·sx·rz(θ + π)·sx·rz(λ), row by row and up to a phase."""
    for slot in range(angles.shape[0]):
        for column in range(angles.shape[1]):
            theta = -_phase(angles[slot, column, 0])
            phi = -_phase(angles[slot, column, 1])
            lam = _phase(angles[slot, column, 2])
            for i in range(2):
                for j in range(2):
                    entry = sx[i, 0] * sx[0, j] + sx[i, 1] * theta * sx[1, j]
                    pulses[slot, column, 2 * i + j] = entry * (phi if i else 1) * (lam if j else 1)


@_compiled
def _evolve(program, pulses, condition, event, state, shared):
    """Run a shot whose first event is `event`. One with no event is recorded in `shared`."""
    slots, width, _ = pulses.shape
    counts, gates, turns, phases = program.counts, program.gates, program.turns, program.phases
    hazards, no_jump = program.hazards[condition], program.no_jump[condition]
    is_shared, per_layer, size = event == len(hazards), SOURCES * width, len(state)
    first = leaked = 0
    if is_shared or event < width:
        prepared = 0
        while event < width:
            prepared |= 1 << event
            event = _next_event(hazards, event)
        state[:] = 0
        state[prepared] = 1
    else:
        first = (event - width) // per_layer
        for i in range(size):
            state[i] = shared[first, i]
    for time in range(first, slots):
        if is_shared:
            for i in range(size):
                shared[time, i] = state[i]
        for column in range(width):
            if not leaked >> column & 1:
                u00, u01 = pulses[time, column, 0], pulses[time, column, 1]
                u10, u11 = pulses[time, column, 2], pulses[time, column, 3]
                bit = 1 << column
                for pair in range(size >> 1):
                    low = np.uint64(pair + (pair & -bit))  # unsigned indices need no wrapping
                    high = low + np.uint64(bit)
                    zero, one = state[low], state[high]
                    state[low], state[high] = u00 * zero + u01 * one, u10 * zero + u11 * one
        if time == slots - 1:
            break
        for k in range(counts[time]):
            kind, a, b = gates[time, k, 0], gates[time, k, 1], gates[time, k, 2]
            if (leaked >> a | leaked >> b) & 1:
                if _uniform() < 0.5:
                    _pauli(state, b if leaked >> a & 1 else a, 3, leaked)
            elif kind == CX:
                for i in range(size):
                    if i >> a & i >> b & 1:
                        state[i], state[i ^ 1 << b] = state[i ^ 1 << b], state[i]
            elif kind == CZ:
                for i in range(size):
                    if i >> a & i >> b & 1:
                        state[i] = -state[i]
            else:
                for i in range(size):
                    if (i >> a ^ i >> b) & 1:
                        state[i] *= turns[time, k]
        if event < width + (time + 1) * per_layer or leaked:
            for i in range(size):
                state[i] *= phases[i]
            event, leaked = _strike(program, condition, time, event, leaked, state)
        else:
            for i in range(size):
                state[i] *= phases[i] * no_jump[i]
    if is_shared:
        for i in range(size):  # a slice takes seconds to compile
            shared[slots, i] = state[i]


@_inlined
def _strike(program, condition, time, event, leaked, state):
    """Apply one layer's noise. Return the next event and the leaked qubits, which rest in |1⟩."""
    gates, hazards, width = program.gates, program.hazards[condition], program.gates.shape[1]
    for source in range(SOURCES):
        for k in range(width):
            strikes = event == width + (time * SOURCES + source) * width + k
            if strikes:
                event = _next_event(hazards, event)
            a, b = gates[time, k, 1], gates[time, k, 2]
            if source == GATE_PAULI and strikes:
                pair = 1 + np.searchsorted(program.gate_paulis[gates[time, k, 3], :-1], _uniform())
                _pauli(state, min(a, b), pair >> 2, leaked)
                _pauli(state, max(a, b), pair & 3, leaked)
            elif source == QUBIT_PAULI and strikes:
                letter = 1 + np.searchsorted(program.qubit_paulis[k, :-1], _uniform())
                _pauli(state, k, letter, leaked)
            elif source == DECAY and not leaked >> k & 1:
                # The event has chance γ in any state, so that a jump has γ·P(1).
                if strikes and _measured(state) >> k & 1:
                    _collapse(state, k, 1, 0)
                else:
                    kept = np.sqrt(1 - program.decays[condition, k])
                    for i in range(len(state)):
                        if i >> k & 1:
                            state[i] *= kept
            elif source == LEAK and strikes:
                column = a if _uniform() < 0.5 else b
                _collapse(state, column, _measured(state) >> column & 1, 1)
                leaked |= 1 << column
    for column in range(width):
        if leaked >> column & 1 and _uniform() < program.seepage:
            leaked ^= 1 << column
    return event, leaked


@_compiled
def _uniform():
    return np.random.random()  # noqa: NPY002 (numba's own generator)


@_compiled
def _phase(angle):
    return complex(np.cos(angle), np.sin(angle))


@_compiled
def _next_event(hazards, event):
    return np.searchsorted(hazards, hazards[event] - np.log(1 - _uniform()), side="right")


@_compiled
def _measured(state):
    """Draw an index by its squared amplitude. The state is left alone."""
    total = 0.0
    for amplitude in state:
        total += amplitude.real**2 + amplitude.imag**2
    left = total * _uniform()
    for i in range(len(state) - 1):
        left -= state[i].real ** 2 + state[i].imag ** 2
        if left < 0:
            return i
    return len(state) - 1


@_compiled
def _collapse(state, column, found, left_in):
    """Apply |left_in⟩⟨found| to one qubit."""
    for low in range(len(state)):
        if not low >> column & 1:
            amplitude = state[low | found << column]
            state[low] = state[low | 1 << column] = 0
            state[low | left_in << column] = amplitude


@_compiled
def _pauli(state, column, letter, leaked):
    """Apply I, X, Y or Z, up to a phase, unless the qubit has leaked."""
    if leaked >> column & 1:
        return
    for high in range(len(state)):
        if high >> column & 1:
            if letter >= 2:
                state[high] = -state[high]
            if letter == 1 or letter == 2:
                low = high ^ 1 << column
                state[low], state[high] = state[high], state[low]
