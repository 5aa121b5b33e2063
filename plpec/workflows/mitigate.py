"""Running probabilistic error cancellation."""

import functools
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, Literal

from plpec.files.text import StrPath
from plpec.mitigation.options import MAX_SHOTS, RELEARN, SURROGATE, Options, checked_options
from plpec.public.model import NoiseModel, as_noise
from plpec.public.result import Result
from plpec.public.scan import Scan
from plpec.workflows.call import run_call
from plpec.workflows.call_record import as_begun, as_first_asked
from plpec.workflows.history import NoiseHistory
from plpec.workflows.inputs import Request, read_inputs
from plpec.workflows.opening import call_digest, open_session


def mitigate(
    circuit: object,
    observables: object,
    backend: object,
    *,
    noise: NoiseModel | StrPath | None = None,
    parameters: object = None,
    precision: float | Literal["best"] | None = None,
    instances: int | None = None,
    shots: int | None = None,
    gain: float | Sequence[float] | Literal["auto"] = 0,
    bias: float = 0,
    estimator: str = "best",
    max_shots: int = MAX_SHOTS,
    surrogate: int = SURROGATE,
    relearn: int = RELEARN,
    monitor: bool | None = None,
    max_seconds: float | None = None,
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
        parameters: A value for each of the circuit's, in their order or by name.
        precision: The standard error to reach; a pilot run then chooses instances and shots.
            "best" is the smallest that `max_seconds` buys.
        instances: Per measurement basis, in place of `precision`; 500 by default.
        shots: Per instance; 64 by default.
        gain: Scales the noise: 0 cancels it, 1 leaves it, more amplifies it. Several gains, such
            as (1, 1.5, 2), are extrapolated to zero, with the curve's uncertainty in the error.
            "auto" chooses them, and is 0 where that is affordable. Only 0 gives no bias.
        bias: The bias to accept for a lower γ. The result has a rigorous bound on it.
        estimator: "best" uses light cones and control variates; "plain" is the paper's;
            "expanded" is the paper's with each edge's terms expanded into one channel.
        max_shots: The budget for `precision`. A run that would need more is refused.
        max_seconds: A cap on the whole call's device time. What is forecast not to fit is refused
            before the first job; a run that meets the cap later returns what it has, and warns.
        surrogate: A fixed budget of classical work for control variates: 10⁷ takes a second or
            two, and 0 turns the surrogate off. Left out, the work starts at 10⁷ and grows, to 21
            times that for a model, while it may save more device time than it takes.
        relearn: Instances are drawn from a fresh model after so many mitigation shots, if this
            call learned the noise.
        monitor: Learn among the main run's instances, correct each value to the noise of that
            time, and check it with Clifford twins. A model that you give is only checked. By
            default it is on with `precision`, and off with `instances`.
        seed: Makes the run repeatable.
        store: A folder that keeps every job. The same call again resumes, and one with a finer
            `precision` buys only what is missing. `reuse` gives other observables from it.
        executor: Runs simulations in parallel.

    >>> from plpec import Layer, NoiseModel, as_backend
    >>> device = as_backend("local", noise=NoiseModel({Layer([("cx", 0, 1)]): {"X1": 0.05}}))
    >>> result = mitigate("H 0\\nCX 0 1\\n", "Z0 Z1", device, precision=0.005, seed=1)
    >>> result.unmitigated.round(1), result.values.round(1)
    (array([0.9]), array([1.]))
    """
    options = checked_options(
        precision=precision,
        instances=instances,
        shots=shots,
        gain=gain,
        bias=bias,
        estimator=estimator,
        max_shots=max_shots,
        surrogate=surrogate,
        relearn=relearn,
        monitor=monitor,
        max_seconds=max_seconds,
    )
    request = Request(circuit, observables, parameters, options.precision)
    (result,) = _results(
        request,
        options,
        backend,
        noise,
        is_sweep=False,
        seed=seed,
        store=store,
        executor=executor,
        max_seconds=max_seconds,
    )
    return result


def sweep(
    circuits: object,
    observables: object,
    backend: object,
    *,
    noise: NoiseModel | StrPath | None = None,
    parameters: object = None,
    precision: float | Literal["best"] | None = None,
    instances: int | None = None,
    shots: int | None = None,
    gain: float | Sequence[float] | Literal["auto"] = 0,
    bias: float = 0,
    estimator: str = "best",
    max_shots: int = MAX_SHOTS,
    surrogate: int = SURROGATE,
    relearn: int = RELEARN,
    monitor: bool | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    store: StrPath | None = None,
    executor: Executor | None = None,
) -> Scan:
    """`mitigate` several circuits, such as the steps of an evolution, with one learning run.

    It takes the options of `mitigate`. `precision` and `max_shots` apply to each circuit, and
    `max_seconds` to all together. The circuits share their jobs and their waits in a queue.
    The list that it returns is a `Scan`, which also plots and saves.

    With one circuit, `parameters` gives many sets of values and each gets a result: an array of
    shape (sets, parameters), a list of mappings, a `cirq.Sweep`, or the path of a table.

    >>> circuits = ["H 0\\n" + "CX 0 1\\n" * count for count in (1, 2)]
    >>> [round(result.values[0]) for result in sweep(circuits, "X0 X1", "local", seed=1)]
    [1, 0]
    """
    options = checked_options(
        precision=precision,
        instances=instances,
        shots=shots,
        gain=gain,
        bias=bias,
        estimator=estimator,
        max_shots=max_shots,
        surrogate=surrogate,
        relearn=relearn,
        monitor=monitor,
        max_seconds=max_seconds,
    )
    request = Request(circuits, observables, parameters, options.precision)
    return _results(
        request,
        options,
        backend,
        noise,
        is_sweep=True,
        seed=seed,
        store=store,
        executor=executor,
        max_seconds=max_seconds,
    )


def _results(
    request: Request,
    options: Options,
    backend: object,
    noise: NoiseModel | StrPath | None,
    *,
    is_sweep: bool,
    **settings: Any,
) -> Scan:
    """`settings` are those of `open_session`."""
    history = NoiseHistory(None if noise is None else as_noise(noise))
    store = settings["store"]
    inputs = read_inputs([request], as_begun(options, store), history.given, is_sweep)
    digest = functools.partial(call_digest, as_first_asked(inputs, store), history.given)
    with open_session(
        inputs.circuits, digest, backend, max_shots=options.max_shots, **settings
    ) as session:
        grouped = run_call(session, inputs, history, backend)
    return Scan(result for results in grouped for result in results)
