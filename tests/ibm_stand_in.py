"""A stand-in for IBM's API, under the SDK's real service, backend, sampler and job classes.

    api = StandIn("Fez")
    plpec.mitigate(circuit, "Z0", plpec.as_backend(api.backend, retry_seconds=0))
    api.seconds, api.waits, api.jobs

It decodes the real payload and bills by IBM's formula. It opens no socket.
"""

import functools
import time
from collections import defaultdict, deque
from dataclasses import dataclass

import dynamic_stand_in
import numpy as np
import qiskit_ibm_runtime as runtime
import stim
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import models
from qiskit_ibm_runtime import fake_provider
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.quantum_program.converters import quantum_program_from_2_0

SECONDS_PER_JOB = 2
LONGEST_JOB = 3 * 3600
MOST_BROADCASTS = 2400
BRANCH_SECONDS = 6e-7
WIDEST_STATEVECTOR = 10  # wider circuits must be Clifford
SECRET = "very-secret-token"  # quoted by every fault, as a request's headers might be
STATES = {
    "queued": {"status": "Queued"},
    "done": {"status": "Completed"},
    "failed": {"status": "Failed", "reason": "Internal error.", "reason_code": 9999},
    "invalid": {"status": "Failed", "reason": "Unaligned delay.", "reason_code": 8043},
    "cancelled": {"status": "Cancelled"},
    "over time": {"status": "Cancelled", "reason": "Ran too long.", "reason_code": 1305},
}


@functools.cache
def fake(name):
    return getattr(fake_provider, f"Fake{name}")()


@dataclass
class Job:
    id: str
    program: object  # the decoded QuantumProgram
    payload: models.ParamsModel
    tags: list
    limit: int | None
    private: bool
    session: str | None
    created: float
    cost: float  # in seconds, if it runs to its end
    fate: str
    state: str = "queued"
    billed: float = 0
    reads: int = 0
    bill_requests: int = 0

    @property
    def size(self):
        return len(self.payload.model_dump_json())

    @property
    def broadcasts(self):
        return sum(dynamic_stand_in.broadcasts(item.circuit) for item in self.program.items)

    @property
    def executions(self):
        return self.program.shots * sum(len(item.circuit_arguments) for item in self.program.items)


class StandIn:
    """The API client, for one fake device. Its gates are perfect.

    Attributes:
        backend: A real `IBMBackend`.
        jobs: Every job that was created.
        waits: How often the caller waited. One wait ends all the jobs that are in the queue.
        faults: For "create", "reply" (the job is created all the same), "poll", "results", "list",
            "usage" and "cancel", what the next calls meet: None, an HTTP status, or an exception.
            A poll may also meet "queued".
        fates: How the next jobs end: "done", "failed", "invalid", "cancelled" or "over time".
        per_minute: If set, more job creations than this in a minute get a 429.
        batch_lifetime: If set, a Batch closes after so many waits, and its queued jobs end.
        expired_fate: How they end: "failed" or "cancelled".
        bill_delay: How many requests for an ended job's usage find it still pending.
        timestamps: What the metrics of every job say of its times.
        slowdown: The factor by which executions take longer than the formula says.
        simulate: If False, every bit is 0, which takes no time at any width.
    """

    _instance = "instance"

    def __init__(self, name, readout_error=0, simulate=True, seed=0):
        self.device, self.readout_error, self.simulate = fake(name), readout_error, simulate
        self.jobs, self.waits, self.faults, self.fates = [], 0, defaultdict(deque), deque()
        self.per_minute, self.batch_lifetime, self.slowdown = None, None, 1
        self.expired_fate, self.bill_delay = "failed", 0
        self.timestamps = {"running": "2026-03-01T10:00:00.25Z", "finished": "2026-03-01T10:00:07Z"}
        self.refused, self.sessions, self._seed = 0, {}, seed
        self.service = _Service(self)
        self.backend = runtime.IBMBackend(
            self.device.configuration(), self.service, self, self._instance
        )
        self.backend._properties = self.device.properties()
        self.backend._target = self.device.target

    @property
    def seconds(self):
        return sum(job.billed for job in self.jobs)

    def _meet(self, call):
        fault = self.faults[call].popleft() if self.faults[call] else None
        if isinstance(fault, int):
            raise RequestsApiError(f"Bearer {SECRET}", fault)
        if isinstance(fault, BaseException):
            raise fault
        return fault

    def _job(self, job_id):
        for job in self.jobs:
            if job.id == job_id:
                return job
        raise RequestsApiError("No such job.", 404)

    def _described(self, job):
        return {
            "id": job.id,
            "backend": self.backend.name,
            "program": {"id": "executor"},
            "state": STATES[job.state],
            "tags": job.tags,
            "private": job.private,
            "session_id": job.session,
        }

    def _wait(self):
        self.waits += 1
        for job in self.jobs:
            if job.state != "queued":
                continue
            job.state = job.fate
            if job.session and self._has_expired(self.waits - 1):
                job.state = self.expired_fate
            limit = min(job.limit or np.inf, LONGEST_JOB)
            if job.state == "done" and job.cost > limit:
                job.state = "over time"
            if job.state in ("done", "over time"):
                job.billed = min(job.cost, limit)
            if job.state == "invalid":
                job.billed = SECONDS_PER_JOB

    def _has_expired(self, waits):
        return self.batch_lifetime is not None and waits >= self.batch_lifetime

    def _bits(self, circuit, values, shots, rng):
        if self.simulate and dynamic_stand_in.is_dynamic(circuit):
            return dynamic_stand_in.sample(circuit, values, shots, self.readout_error, rng)
        shape = (len(values), shots, circuit.num_clbits)
        bits = sample(circuit, values, shots, rng) if self.simulate else np.zeros(shape, bool)
        if self.readout_error:
            bits ^= rng.random(shape) < self.readout_error
        return bits

    def _cost(self, program, rep_delay):
        delay = rep_delay or self.device.configuration().default_rep_delay
        once_each = sum(
            len(item.circuit_arguments) * (delay + length(item.circuit, self.device.target))
            for item in program.items
        )
        return SECONDS_PER_JOB + self.slowdown * program.shots * once_each

    # What follows is the interface of the SDK's RuntimeClient.

    def program_run(self, *, params, job_tags, max_execution_time, private, session_id, **_):
        self._meet("create")
        now = time.monotonic()
        if self.per_minute and sum(now - job.created < 60 for job in self.jobs) >= self.per_minute:
            self.refused += 1
            raise RequestsApiError("Too many requests.", 429)
        if session_id and not self.session_details(session_id)["accepting_jobs"]:
            raise RequestsApiError("Session has been closed.", 409)
        payload = models.ParamsModel.model_validate(params)
        program, options = quantum_program_from_2_0(payload)
        job = Job(
            id=f"job-{len(self.jobs)}",
            program=program,
            payload=payload,
            tags=job_tags or [],
            limit=max_execution_time,
            private=private,
            session=session_id,
            created=now,
            cost=self._cost(program, options.execution.rep_delay),
            fate=self.fates.popleft() if self.fates else "done",
        )
        if job.broadcasts > MOST_BROADCASTS:
            job.fate = "invalid"
        self.jobs.append(job)
        self._meet("reply")
        return {"id": job.id, "backend": self.backend.name}

    def job_get(self, job_id, exclude_params=True):
        job = self._job(job_id)
        if self._meet("poll") != "queued" and job.state == "queued":
            self._wait()
        return self._described(job)

    def jobs_get(self, limit, skip, job_tags=None, **_):
        self._meet("list")
        found = [job for job in reversed(self.jobs) if set(job_tags or ()) <= set(job.tags)]
        return {"jobs": [self._described(job) for job in found[skip:][:limit]], "count": len(found)}

    def job_results(self, job_id):
        self._meet("results")
        job = self._job(job_id)
        job.reads += 1
        if job.state != "done" or (job.private and job.reads > 1):
            return ""
        rng, data = np.random.default_rng([self._seed, self.jobs.index(job)]), []
        for item in job.program.items:
            bits = self._bits(item.circuit, item.circuit_arguments, job.program.shots, rng)
            results = {}
            for register in item.circuit.cregs:
                columns = [item.circuit.find_bit(bit).index for bit in register]
                results[register.name] = CompressedTensorModel.from_numpy(bits[..., columns])
            data.append({"results": results, "metadata": {}})
        return models.QuantumProgramResultModel(
            data=data,
            metadata={"chunk_timing": []},
            passthrough_data=job.payload.quantum_program.passthrough_data,
            semantic_role=job.payload.quantum_program.semantic_role,
        ).model_dump_json()

    def job_cancel(self, job_id):
        self._meet("cancel")
        job = self._job(job_id)
        if job.state != "queued":
            raise RequestsApiError("The job has ended.", 409)
        job.state = "cancelled"

    def job_metadata(self, job_id):
        self._meet("usage")
        job = self._job(job_id)
        job.bill_requests += job.state != "queued"
        usage = {"status": "complete", "qpu_charge_time_seconds": job.billed}
        if job.bill_requests <= self.bill_delay:
            usage = {"status": "pending", "qpu_charge_time_seconds": 0}
        return {"usage": usage, "timestamps": self.timestamps}

    def backend_status(self, name):
        return self.device.status().to_dict() | {"status_msg": "active"}

    def cloud_usage(self):
        return {"usage_consumed_seconds": self.seconds}

    def create_session(self, backend, instance, max_time, mode):
        session_id = f"session-{len(self.sessions)}"
        self.sessions[session_id] = {"id": session_id, "mode": mode, "state": "active"}
        return self.sessions[session_id]

    def close_session(self, session_id):
        self.sessions[session_id]["state"] = "closed"

    def session_details(self, session_id):
        if self._has_expired(self.waits):
            self.close_session(session_id)
        session = self.sessions[session_id]
        return session | {"accepting_jobs": session["state"] == "active"}


class _Service(runtime.QiskitRuntimeService):
    def __init__(self, api):  # the SDK's own would log in
        self._channel = "ibm_quantum_platform"
        self._active_api_client, self._api_clients = api, {api._instance: api}
        self._backend_instance_groups = []

    def backend(self, *_, **__):
        return self._active_api_client.backend

    _create_backend_obj = backend


def _steps(circuit):
    index = {qubit: k for k, qubit in enumerate(circuit.qubits)}
    return [(item, tuple(index[qubit] for qubit in item.qubits)) for item in circuit.data]


def length(circuit, target):
    """In seconds, with a clock for each qubit."""
    clock = defaultdict(float)
    for item, qubits in _steps(circuit):
        if item.name == "barrier":
            duration = 0
        elif item.name == "delay":
            duration = item.params[0] * target.dt
        elif item.name == "if_else":
            duration = BRANCH_SECONDS
        else:
            duration = target[item.name][qubits].duration
        clock |= dict.fromkeys(qubits, max(clock[qubit] for qubit in qubits) + duration)
    return max(clock.values())


def sample(circuit, values, shots, rng):
    """Noiseless bits, of shape (rows, shots, clbits)."""
    gates, width = _fused(circuit, values), circuit.num_clbits
    if width > WIDEST_STATEVECTOR:
        return _sample_cliffords(gates, len(values), width, shots, rng)
    state = np.zeros((len(values), 2**width), complex)
    state[:, 0] = 1
    state = state.reshape(-1, *[2] * width)
    for matrix, columns in gates:
        axes = [1 + column for column in reversed(columns)]  # Qiskit's first qubit is the lowest
        front = range(1, 1 + len(axes))
        moved = np.moveaxis(state, axes, front)
        product = matrix @ moved.reshape(len(values), 2 ** len(axes), -1)
        state = np.moveaxis(product.reshape(moved.shape), front, axes)
    chances = abs(state.reshape(len(values), -1)) ** 2
    outcomes = np.array([rng.choice(2**width, shots, p=row / row.sum()) for row in chances])
    return (outcomes[..., None] >> np.arange(width)[::-1] & 1).astype(bool)


def _fused(circuit, values):
    """(matrix, clbits) of each gate. A run of one-qubit gates is one matrix for each row."""
    steps = _steps(circuit)
    column = {
        qubits[0]: circuit.find_bit(item.clbits[0]).index
        for item, qubits in steps
        if item.name == "measure"
    }
    angles = dict(zip(circuit.parameters, values.T, strict=True))
    identity = np.broadcast_to(np.eye(2, dtype=complex), (len(values), 2, 2))
    pending, gates = dict.fromkeys(column, identity), []
    for item, qubits in steps:
        if item.name in ("barrier", "delay", "measure"):
            continue
        if item.name == "rz":
            angle = angles.get(item.params[0], item.params[0])
            phases = np.exp(np.multiply.outer(angle, [-0.5j, 0.5j]))
            pending[qubits[0]] = phases[..., None] * pending[qubits[0]]
        elif len(qubits) == 1:
            pending[qubits[0]] = item.matrix @ pending[qubits[0]]
        else:
            gates += [(pending[qubit], [column[qubit]]) for qubit in qubits]
            gates.append((item.matrix, [column[qubit] for qubit in qubits]))
            pending |= dict.fromkeys(qubits, identity)
    return gates + [(matrix, [column[qubit]]) for qubit, matrix in pending.items()]


def _sample_cliffords(gates, rows, width, shots, rng):
    cliffords = {
        name: gate.unitary_matrix
        for name, gate in stim.gate_data().items()
        if gate.is_unitary and gate.is_single_qubit_gate
    }
    unitaries, lines = np.array(list(cliffords.values())), []
    for matrix, columns in gates:
        if len(columns) == 1:
            overlaps = abs(np.einsum("cij,rij->rc", unitaries.conj(), matrix))
            assert np.allclose(overlaps.max(axis=1), 2), "too wide: give simulate=False"
            choices = np.array([f"{name} {columns[0]}" for name in cliffords])
            lines.append(choices[overlaps.argmax(axis=1)].tolist())
        else:
            parts = stim.Tableau.from_unitary_matrix(matrix, endian="little").to_circuit()
            text = "\n".join(
                " ".join([part.name, *(str(columns[t.value]) for t in part.targets_copy())])
                for part in parts
            )
            lines.append([text] * rows)
    lines.append(["M " + " ".join(map(str, range(width)))] * rows)
    circuits = (stim.Circuit("\n".join(row)) for row in zip(*lines, strict=True))
    return np.array(
        [one.compile_sampler(seed=int(rng.integers(2**63))).sample(shots) for one in circuits]
    )
