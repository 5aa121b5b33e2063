"""Planning and running probabilistic error cancellation."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

from plpec.adapters.lookup import as_backend
from plpec.adapters.simulator import Simulator
from plpec.errors import PlpecError, listed, real, recording_warnings, whole
from plpec.execution.backend import Backend
from plpec.files.models import noise_to_json
from plpec.files.text import StrPath
from plpec.ir.observable import spell_sum
from plpec.mitigation.options import MAX_SHOTS, SURROGATE, Options
from plpec.mitigation.plan import Plan
from plpec.noise.model import Noise
from plpec.public.model import NoiseModel, as_noise, model_of, noise_of
from plpec.public.result import Result
from plpec.workflows.inputs import read_inputs
from plpec.workflows.learn import Learner, Protocol
from plpec.workflows.placement import place
from plpec.workflows.sampling import Models, Run, measure
from plpec.workflows.session import Session

RELEARN = 10_000_000


def plan(
    circuit: object,
    observables: object,
    noise: NoiseModel | StrPath,
    *,
    precision: float | None = None,
    instances: int | None = None,
    shots: int | None = None,
    gain: float = 0,
    bias: float = 0,
    estimator: str = "best",
    max_shots: int = MAX_SHOTS,
    backend: object = None,
) -> Plan:
    """What `mitigate` would cost, about γ²/precision² shots, with none spent. Print it.

    The options are those of `mitigate`. A `backend` adds its routing and its speed.

    >>> from plpec import Layer, NoiseModel
    >>> noise = NoiseModel({Layer([("cz", 0, 1)]): {"X0": 0.1}})
    >>> plan("CZ 0 1\\n", ["Z0", "Z1"], noise, precision=0.01).gammas.round(4)
    array([1.2214, 1.    ])
    """
    options = Options(precision, instances, shots, gain, bias, estimator, max_shots, SURROGATE)
    model = noise_of(as_noise(noise))
    inputs = read_inputs([circuit], observables, model)
    device = None if backend is None else as_backend(backend)
    (placed,), _ = place(inputs.circuits, inputs.observed, device, model)
    speed = device or Backend
    return Plan(
        placed, inputs.rows[0], model, options, (speed.seconds_per_shot, speed.seconds_per_instance)
    )


def mitigate(
    circuit: object,
    observables: object,
    backend: object,
    *,
    noise: NoiseModel | StrPath | None = None,
    precision: float | None = None,
    instances: int | None = None,
    shots: int | None = None,
    gain: float | Sequence[float] = 0,
    bias: float = 0,
    estimator: str = "best",
    max_shots: int = MAX_SHOTS,
    surrogate: int = SURROGATE,
    relearn: int = RELEARN,
    seed: int | None = None,
    store: StrPath | None = None,
    executor: Executor | None = None,
) -> Result:
    """Estimate noise-free expectation values, ⟨O⟩ = γ E[sign × outcome], by sampling Λ⁻¹.

    Args:
        circuit: Anything that `as_circuit` takes.
        observables: One or a list: text such as "Z0 Z1 + 0.5 X2", an SDK's Pauli operator or
            what it prints, or a `pathlib.Path` of either. A mapping names them.
        backend: Anything that `as_backend` takes; None analyses a finished `store` again.
        noise: A model, or its file. Without one, the noise is learned first.
        precision: The standard error to reach; a pilot run then chooses instances and shots.
        instances: Per measurement basis, in place of `precision`; 500 by default.
        shots: Per instance; 64 by default.
        gain: Scales the noise: 0 cancels it, 1 leaves it, more amplifies it. Several gains, such
            as (1, 1.5, 2), are extrapolated to zero. Anything but 0 gives a biased result.
        bias: The bias to accept for a lower γ. The result has a rigorous bound on it.
        estimator: "best" uses light cones and control variates; "plain" is the paper's;
            "expanded" is the paper's with each edge's terms expanded into one channel.
        max_shots: The budget for `precision`. A run that would need more is refused.
        surrogate: The classical work allowed for control variates; the default takes about a
            second, and 0 turns the surrogate off.
        relearn: Noise that this call learned is learned again after so many mitigation shots.
        seed: Makes the run repeatable.
        store: A folder that keeps every job. The same call again resumes.
        executor: Runs simulations in parallel.

    >>> from plpec import Layer, NoiseModel, as_backend
    >>> device = as_backend("local", noise=NoiseModel({Layer([("cx", 0, 1)]): {"X1": 0.05}}))
    >>> result = mitigate("H 0\\nCX 0 1\\n", "Z0 Z1", device, precision=0.005, seed=1)
    >>> result.unmitigated.round(1), result.values.round(1)
    (array([0.9]), array([1.]))
    """
    (result,) = sweep(
        [circuit],
        observables,
        backend,
        noise=noise,
        precision=precision,
        instances=instances,
        shots=shots,
        gain=gain,
        bias=bias,
        estimator=estimator,
        max_shots=max_shots,
        surrogate=surrogate,
        relearn=relearn,
        seed=seed,
        store=store,
        executor=executor,
    )
    return result


def sweep(
    circuits: Sequence[object],
    observables: object,
    backend: object,
    *,
    noise: NoiseModel | StrPath | None = None,
    precision: float | None = None,
    instances: int | None = None,
    shots: int | None = None,
    gain: float | Sequence[float] = 0,
    bias: float = 0,
    estimator: str = "best",
    max_shots: int = MAX_SHOTS,
    surrogate: int = SURROGATE,
    relearn: int = RELEARN,
    seed: int | None = None,
    store: StrPath | None = None,
    executor: Executor | None = None,
) -> list[Result]:
    """`mitigate` several circuits, such as the steps of an evolution, with one learning run.

    It takes the options of `mitigate`. `precision` and `max_shots` apply to each circuit.

    >>> circuits = ["H 0\\n" + "CX 0 1\\n" * count for count in (1, 2)]
    >>> [round(result.values[0]) for result in sweep(circuits, "X0 X1", "local", seed=1)]
    [1, 0]
    """
    gains = [real("gain", each, 0) for each in listed("gain", gain)]
    if len(set(gains)) < len(gains):
        raise PlpecError(f"Extrapolation needs different gains, such as (1, 1.5, 2), not {gain}.")
    options = Options(
        precision, instances, shots, max(gains), bias, estimator, max_shots, surrogate
    )
    interval, given = (
        whole("relearn", relearn, 1),
        None if noise is None else noise_of(as_noise(noise)),
    )
    with recording_warnings() as doubts:
        inputs = read_inputs(listed("circuits", circuits), observables, given)
    layered, wanted = inputs.circuits, inputs.rows

    def request() -> object:
        """The budget is no part of it, so that a refused run can go on under a larger one."""
        texts = [list(map(spell_sum, each.observables)) for each in wanted]
        return (
            texts,
            vars(options) | {"max_shots": None},
            gains,
            interval,
            None if given is None else noise_to_json(given),
        )

    session = Session(backend, layered, request, seed, store, executor)
    with recording_warnings() as more_doubts:
        placed, layout = session.place(
            lambda: place(layered, inputs.observed, session.backend, given)
        )
    session.warnings += doubts + more_doubts
    quiet = Noise.none_on(layer for circuit in placed for layer in circuit.unique_layers)
    if given is None and not inputs.observed:  # constants need no model
        given = quiet
    if given is None:
        for circuit, its in zip(placed, wanted, strict=True):
            # This refuses what could not be afforded without noise.
            Plan(circuit, its, quiet, options)._check_possible()
        learner = Learner(session, placed, layout, inputs.names, Protocol())
        models = Models(session, learner.learn(), learner, interval)
    else:
        if (
            isinstance(backend, str)
            and isinstance(session.backend, Simulator)
            and any(c.gamma > 1 for c in given.layers.values())
        ):
            session.warn(
                [
                    f"{backend!r} has no noise, so cancelling this model biases the values. "
                    f"Plant it: as_backend({backend!r}, noise=…)."
                ]
            )
        models = Models(session, given, None, math.inf)
    try:
        tasks = [
            [Run(session, models, circuit, its, replace(options, gain=each)) for each in gains]
            for circuit, its in zip(placed, wanted, strict=True)
        ]
        results = measure(session, models, tasks, options)
    except PlpecError as error:
        if given is None:
            error.noise = model_of(models.noise)
            error.add_note("The noise that was learned is kept, as this error's .noise.")
        raise
    finally:
        if store is not None and given is None and Path(store).is_dir():
            model_of(models.noise).save(Path(store, "noise.json"))
    if store is not None:
        session.store.commit()
        for k, result in enumerate(results):
            result.save(Path(store, f"result-{k}.json"))
    return results
