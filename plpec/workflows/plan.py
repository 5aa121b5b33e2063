"""The cost of a call, with no shot spent."""

from collections.abc import Sequence

from plpec.adapters.lookup import as_backend
from plpec.execution.backend import Backend, checked_edges
from plpec.execution.costs import Costs
from plpec.execution.device import bound_to, calibration_of
from plpec.execution.tariff import TYPICAL_GATE_ERROR, TYPICAL_READOUT_ERROR
from plpec.files.text import StrPath
from plpec.mitigation.options import MAX_SHOTS, checked_options
from plpec.mitigation.refusals import check_affordable
from plpec.public.model import NoiseModel, as_noise, noise_of
from plpec.public.plan import Plan
from plpec.workflows.forecast import check_fits, forecast, guess, imagined_tasks
from plpec.workflows.frugal import learner_for
from plpec.workflows.inputs import Source, read_inputs, subjects_of, with_bound
from plpec.workflows.placement import place
from plpec.workflows.session import checked_cap


def plan(
    circuit: object,
    observables: object,
    noise: NoiseModel | StrPath | None = None,
    *,
    parameters: object = None,
    precision: float | None = None,
    instances: int | None = None,
    shots: int | None = None,
    gain: float | Sequence[float] = 0,
    bias: float = 0,
    estimator: str = "best",
    max_shots: int = MAX_SHOTS,
    max_seconds: float | None = None,
    backend: object = None,
) -> Plan:
    """What `mitigate` would cost, about γ²/precision² shots and the learning. Print it.

    The options are those of `mitigate`, and what that would refuse for its cost is refused. A
    `backend` adds its routing and its tariff; a fake device is priced as its real one. Without
    `noise`, γ rests on the backend's calibration, or on typical errors.

    >>> from plpec import Layer, NoiseModel
    >>> noise = NoiseModel({Layer([("cz", 0, 1)]): {"X0": 0.1}})
    >>> plan("CZ 0 1\\n", ["Z0", "Z1"], noise, precision=0.01).gammas.round(4)
    array([1.2214, 1.    ])
    """
    options = checked_options(
        precision=precision,
        instances=instances,
        shots=shots,
        gain=gain,
        bias=bias,
        estimator=estimator,
        max_shots=max_shots,
    )
    cap = checked_cap(max_seconds)
    given = None if noise is None else noise_of(as_noise(noise))
    inputs = read_inputs([Source([circuit], observables, parameters, False, options)], given)
    device = None if backend is None else bound_to(as_backend(backend), inputs.circuits)
    placed, layout = place(inputs.circuits, inputs.observed, device, given)
    costs = Costs.of(device, placed)
    learner = None
    if given is None and inputs.observed:
        edges = checked_edges(device.edges or ()) if device else []
        learner = learner_for(placed, edges, layout, inputs.names, options)

    subjects = subjects_of(inputs, with_bound(inputs, placed))
    (task,) = imagined_tasks(subjects, inputs.rows, given or guess(placed, device, learner), costs)
    cancellations = [run.under(0) for run in task.runs]
    stages = forecast([task], learner, options, costs)
    check_affordable(cancellations[0], sum(run.target.total_shots for run in task.runs))
    check_fits(stages, cap)
    guessed_from = _source_of_guess(device) if given is None else None
    return Plan(task.names, cancellations, task.runs[0].target, stages, guessed_from)


def _source_of_guess(backend: Backend | None) -> str:
    if backend is not None and calibration_of(backend).gates:
        return f"the calibration of {backend.name}"
    gate, readout = TYPICAL_GATE_ERROR, TYPICAL_READOUT_ERROR
    return f"typical errors: {gate:.1%} a gate and {readout:.0%} in readout"
