"""Bias-free expectation values from noisy quantum processors.

Public are the names here, and those in the `__all__` of `plpec.theory`, `plpec.testing` and
`plpec_qiskit`. All else may change.
"""

import importlib
from typing import TYPE_CHECKING

from plpec.adapters.lookup import as_backend
from plpec.errors import PlpecError, PlpecWarning
from plpec.execution.backend import Backend, JobFailed, QueuedBackend
from plpec.execution.batch import Batch
from plpec.files.circuits import as_circuit
from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer
from plpec.public.channel import Channel
from plpec.public.model import NoiseModel

# These bring in most of the engine, so they are imported when they are first used.
_MODULES = {
    "Benchmark": "plpec.app.benchmark",
    "Plan": "plpec.public.plan",
    "Result": "plpec.public.result",
    "Scan": "plpec.public.scan",
    "bench": "plpec.app.benchmark",
    "chip_layers": "plpec.workflows.chip",
    "bit_strings": "plpec.workflows.bit_strings",
    "covariance": "plpec.public.covariance",
    "learn": "plpec.workflows.learn",
    "mitigate": "plpec.workflows.mitigate",
    "plan": "plpec.workflows.plan",
    "read_run": "plpec.execution.store.reading",
    "reuse": "plpec.workflows.reuse",
    "sweep": "plpec.workflows.mitigate",
}

if TYPE_CHECKING:
    from plpec.app.benchmark import Benchmark, bench
    from plpec.execution.store.reading import read_run
    from plpec.public.covariance import covariance
    from plpec.public.plan import Plan
    from plpec.public.result import Result
    from plpec.public.scan import Scan
    from plpec.workflows.bit_strings import bit_strings
    from plpec.workflows.chip import chip_layers
    from plpec.workflows.learn import learn
    from plpec.workflows.mitigate import mitigate, sweep
    from plpec.workflows.plan import plan
    from plpec.workflows.reuse import reuse
else:

    def __getattr__(name: str) -> object:
        if name == "theory":
            return importlib.import_module("plpec.theory")
        if name not in _MODULES:
            raise AttributeError(f"module 'plpec' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(_MODULES[name]), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_MODULES})


__all__ = [
    "Backend",
    "Batch",
    "Benchmark",
    "Channel",
    "Circuit",
    "JobFailed",
    "Layer",
    "NoiseModel",
    "Plan",
    "PlpecError",
    "PlpecWarning",
    "QueuedBackend",
    "Result",
    "Scan",
    "as_backend",
    "as_circuit",
    "bench",
    "bit_strings",
    "chip_layers",
    "covariance",
    "learn",
    "mitigate",
    "plan",
    "read_run",
    "reuse",
    "sweep",
]
