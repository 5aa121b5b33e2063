"""Made-up Braket devices, and a stand-in for the service that lives in the test's process."""

import functools
import json
import socket

import botocore.credentials
import botocore.session
import numpy as np
import pytest
from botocore.exceptions import ClientError, ReadTimeoutError
from braket.aws import AwsDevice
from braket.circuits import Circuit
from braket.emulation.local_emulator import LocalEmulator
from braket.schema_common import BraketSchemaBase
from braket.task_result import ProgramSetExecutableFailure, ProgramSetExecutableResult

import plpec
from plpec_braket import engine
from plpec_braket.emulator import steps_of

ARN = "arn:aws:braket:nowhere::device/qpu/made-up/Line"
PROGRAM, PROGRAM_SET = "braket.ir.openqasm.program", "braket.ir.openqasm.program_set"
GATE_ERRORS = {(1, 2): 0.02, (2, 3): 0.035, (3, 4): 0.01}


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """Fails a test that looks for credentials, makes a client or connects, before it can."""
    attempts = []

    def refuse(*arguments, **options):
        attempts.append(arguments)
        raise AssertionError("This test must stay in its own process.")

    monkeypatch.setattr(botocore.credentials.CredentialResolver, "load_credentials", refuse)
    monkeypatch.setattr(botocore.session.Session, "get_credentials", refuse)
    monkeypatch.setattr(botocore.session.Session, "create_client", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    yield
    assert not attempts


def header(name):
    return {"braketSchemaHeader": {"name": f"braket.{name}", "version": "1"}}


def properties(gates=("prx", "cz"), *, sets=None, shots=(1, 20_000), barriers=True, noise=1):
    """A line of qubits 1 to 4, as JSON. `sets` is the most executables and shots in a set."""

    def fidelity(name, error):
        return {"fidelityType": {"name": name}, "fidelity": 1 - noise * error}

    time = {"value": 1e-4, "unit": "S"}
    qubits = {
        str(q): {
            "T1": time,
            "T2": time,
            "oneQubitFidelity": [
                fidelity("RANDOMIZED_BENCHMARKING", 0.0005 * q),
                fidelity("READOUT", 0.01 * q),
            ],
        }
        for q in range(1, 5)
    }
    pairs = {
        f"{a}-{b}": {"twoQubitGateFidelity": [{"gateName": gates[-1], **fidelity("RB", error)}]}
        for (a, b), error in GATE_ERRORS.items()
    }
    program = {"supportedOperations": ["barrier"] * barriers, "supportedResultTypes": []}
    program["supportedResultTypes"].append({"name": "Probability", "minShots": 1, "maxShots": 9})
    actions = {PROGRAM: {"actionType": PROGRAM, "version": ["1"], **program}}
    if sets:
        limits = {"maximumExecutables": sets[0], "maximumTotalShots": sets[1]}
        actions[PROGRAM_SET] = {"actionType": PROGRAM_SET, "version": ["1"], **limits}
    graph = {"1": ["2"], "2": ["1", "3"], "3": ["2", "4"], "4": ["3"]}
    body = {
        "service": {
            "executionWindows": [],
            "shotsRange": shots,
            "deviceCost": {"price": 0.00145, "unit": "shot"},
            "getTaskPollIntervalMillis": 1,
        },
        "action": actions,
        "deviceParameters": {},
        "paradigm": {
            "qubitCount": 4,
            "nativeGateSet": gates,
            "connectivity": {"fullyConnected": False, "connectivityGraph": graph},
        },
        "standardized": {"oneQubitProperties": qubits, "twoQubitProperties": pairs},
    }
    return json.dumps(header("device_schema.iqm.iqm_device_capabilities") | body)


def emulator(text):
    return LocalEmulator.from_device_properties(BraketSchemaBase.parse_raw_schema(text))


def refusal(code, status):
    return ClientError(
        {"Error": {"Code": code}, "ResponseMetadata": {"HTTPStatusCode": status}}, ""
    )


@functools.cache
def noisy(source, text):
    """Braket parses what was sent, and its emulator validates that and adds the noise."""
    return emulator(text).transform(Circuit.from_ir(source))


class Session:
    """Stands for an `AwsSession`. It lists qubits and executables backwards, as the service may.

    `faults` gives, by a task's number, what befalls it.
    """

    region = "nowhere"

    def __init__(self, faults=None, histograms=False, **device):
        self.text, self.faults, self.histograms = properties(**device), faults or {}, histograms
        self.tasks, self.files, self.braket_client = {}, {}, self
        self.hides_tasks = False

    def backend(self, **options):
        backend = plpec.as_backend(AwsDevice(ARN, self), **options)
        backend.retry_seconds = 0
        return backend

    @property
    def shots(self):
        return sum(task["shots"] for task in self.tasks.values())

    @property
    def dollars(self):
        return 0.30 * len(self.tasks) + 0.00145 * self.shots

    def get_device(self, arn):
        return {"deviceName": "Line", "deviceType": "QPU", "deviceCapabilities": self.text}

    def default_bucket(self):
        return "bucket"

    def create_quantum_task(self, **request):
        for arn, task in self.tasks.items():
            if task["clientToken"] == request["clientToken"]:
                return arn
        action, device = json.loads(request["action"]), json.loads(self.text)
        programs, shots = action.get("programs"), request["shots"]
        if programs:
            limits = device["action"][PROGRAM_SET]
            count = sum(len(program["inputs"]["p0"]) for program in programs)
            assert count <= limits["maximumExecutables"] and shots <= limits["maximumTotalShots"]
            assert shots % count == 0
            shots //= count
        fewest, most = device["service"]["shotsRange"]
        assert fewest <= shots <= most and len(request["clientToken"]) <= 64
        number = len(self.tasks)
        arn, fault = f"task/{number}", self.faults.pop(number, None)
        if fault == "refused":
            raise refusal("DeviceOfflineException", 424)
        self.tasks[arn] = request | {"quantumTaskArn": arn, "outputS3Directory": arn}
        self.tasks[arn] |= {"status": "QUEUED", "fault": fault, "shots each": shots}
        if fault == "reply lost":
            raise ReadTimeoutError(endpoint_url="")
        if fault == "killed":
            raise SystemExit
        return arn

    def get_quantum_task(self, arn):
        task = self.tasks[arn]
        before = dict(task)
        if task["status"] == "QUEUED":
            if task["fault"] == "interrupted":
                task["fault"] = None
                raise KeyboardInterrupt
            if task["fault"] == "throttled":
                task["fault"] = None
                raise refusal("ThrottlingException", 429)
            task["status"] = "RUNNING"
        elif task["status"] == "RUNNING":
            task["status"] = task["fault"] if task["fault"] == "FAILED" else "COMPLETED"
            self._run(arn, task)
        return before

    def cancel_quantum_task(self, arn):
        self.tasks[arn]["status"] = "CANCELLED"

    def get_paginator(self, operation):
        assert operation == "search_quantum_tasks"
        return self

    def paginate(self, filters):
        return [{"quantumTasks": [task]} for task in self.tasks.values() if not self.hides_tasks]

    def retrieve_s3_object_body(self, bucket, key):
        return json.dumps(self.files[key])

    def _run(self, arn, task):
        action, shots = json.loads(task["action"]), task["shots each"]
        if "programs" not in action:
            (result,) = self._results(action, shots)
            self.files[f"{arn}/results.json"] = result | {"additionalMetadata": {"action": action}}
            return
        for k, program in enumerate(action["programs"]):
            folder, results = f"{arn}/programs/{k}", self._results(program, shots)
            if task["fault"] in ("DEVICE", "COMPILATION"):
                why = {"failureReason": "no luck", "category": task["fault"]}
                why["retryable"] = task["fault"] == "DEVICE"
                results[0] = ProgramSetExecutableFailure(inputsIndex=0, failureMetadata=why).dict()
            files = {f"executables/{row}.json": result for row, result in enumerate(results)}
            index = {"source": "source.json", "executableResults": list(files)[::-1]}
            files |= {"source.json": program, "results.json": index}
            self.files |= {f"{folder}/{name}": body for name, body in files.items()}
        paths = [f"programs/{k}/results.json" for k in range(len(action["programs"]))]
        self.files[f"{arn}/results.json"] = {"programResults": paths, "s3Location": ["bucket", arn]}

    def _results(self, program, shots):
        circuit = noisy(program["source"], self.text)
        inputs = {name: np.atleast_1d(values) for name, values in program["inputs"].items()}
        qubits = sorted(map(int, circuit.qubits), reverse=True)
        steps = steps_of(circuit, inputs, qubits)
        packed = engine.sample(steps, len(qubits), len(inputs["p0"]), shots, len(self.files))
        results = []
        for row, bits in enumerate(np.unpackbits(packed, -1, len(qubits), "little")):
            outcomes = {"measurements": bits.tolist()}
            if self.histograms:
                seen, counts = np.unique(bits, axis=0, return_counts=True)
                keys = ["".join(map(str, each)) for each in seen]
                outcomes = {
                    "measurementProbabilities": dict(zip(keys, counts / shots, strict=True))
                }
            result = ProgramSetExecutableResult.construct(
                inputsIndex=row, measuredQubits=qubits, **outcomes
            )
            results.append(dict(result) | {"braketSchemaHeader": None})
        return results
