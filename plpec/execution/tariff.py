"""What a device says about itself, from which a call's bill is forecast."""

from collections.abc import Mapping
from dataclasses import dataclass, field

# Those of a superconducting device, where it has no calibration to say better.
TYPICAL_GATE_ERROR = 0.005
TYPICAL_QUBIT_ERROR = 0.0005
TYPICAL_READOUT_ERROR = 0.02
TYPICAL_WAITING_ERROR = 0.01  # some 2 µs, against coherence times of 100 µs


@dataclass(frozen=True, kw_only=True)
class Tariff:
    """What a device bills, in seconds:

        jobs × per_job + instances × per_instance + shots × (per_shot + layers × per_layer)

    Attributes:
        per_shot: The delay between shots, the first slot and the readout.
        per_layer: A layer and the slot after it.
        per_dynamic_layer: What a layer takes beyond that if it measures, resets or feeds forward.
        per_instance: Loading one instance's angles.
        per_job: Starting a job.
        packs_jobs: Whether a job holds many batches, sends each template once and compresses
            multiples of π/2, as IBM's does.
        dynamic_layers_per_job: If set, a job takes a further template only while its templates
            have at most so many dynamic layers in all.
        shots_range: If set, the fewest and the most shots of an instance. One with fewer is
            billed for the fewest: the backend runs so many, and drops the rest.
        dollars_per_job: With `dollars_per_shot`, the prices of a device that bills for these and
            not for time. A plan then gives the price, and sizes are chosen to keep it low.

    >>> Tariff(per_shot=250e-6, per_job=2).per_layer
    0
    """

    per_shot: float
    per_layer: float = 0
    per_instance: float = 0
    per_job: float = 0
    packs_jobs: bool = False
    per_dynamic_layer: float = 0
    dynamic_layers_per_job: int | None = None
    shots_range: tuple[int, int] | None = None
    dollars_per_job: float = 0
    dollars_per_shot: float = 0


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """A device's published errors, as average infidelities. Any left out are taken as typical.

    They serve forecasts and the choice of a layout. They are never cancelled.

    Attributes:
        gates: Of the two-qubit gate on each edge, lower qubit first.
        qubits: What each qubit suffers in a slot, and in waiting for a layer.
        readout: The chance of a wrong outcome on each qubit.
        waiting: What each qubit suffers in a layer that measures, resets or feeds forward.

    >>> Calibration(gates={(0, 1): 0.003}).readout
    {}
    """

    gates: Mapping[tuple[int, int], float] = field(default_factory=dict)
    qubits: Mapping[int, float] = field(default_factory=dict)
    readout: Mapping[int, float] = field(default_factory=dict)
    waiting: Mapping[int, float] = field(default_factory=dict)
