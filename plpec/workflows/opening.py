"""Opening a call's session, and the digest by which its run folder knows it."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from pathlib import Path

from plpec.adapters.lookup import as_backend
from plpec.adapters.simulator import Simulator
from plpec.compile.arrangements import as_released
from plpec.errors import PlpecError, whole
from plpec.execution.backend import Backend, QueuedBackend
from plpec.execution.device import bound_to
from plpec.execution.session import Session, checked_cap
from plpec.execution.store.decisions import fingerprint
from plpec.execution.store.folder import Folder, HeldFolder, UsersFolder
from plpec.files.models import noise_to_json, without_metadata
from plpec.files.text import StrPath
from plpec.ir.circuit import Circuit
from plpec.ir.observable import spell_sum
from plpec.noise.model import Noise
from plpec.workflows.inputs import Inputs


def open_session(
    circuits: Sequence[Circuit],
    digest: Callable[[int | None], str],
    backend: object,
    *,
    seed: int | None,
    store: StrPath | Folder | None,
    executor: Executor | None,
    max_seconds: float | None,
    max_shots: float = 0,
) -> Session:
    """A session from the user's arguments. `digest` gives the call's, from its checked seed."""
    seed = None if seed is None else whole("seed", seed)
    cap = checked_cap(max_seconds)
    device = None if backend is None else bound_to(as_backend(backend), circuits)
    is_free = isinstance(device, Simulator)
    return Session(
        device,
        _folder(store, device, is_free),
        lambda: digest(seed),
        seed=seed,
        executor=executor,
        max_seconds=cap,
        max_shots=max_shots,
        is_free=is_free,
    )


def _folder(store: StrPath | Folder | None, backend: Backend | None, is_free: bool) -> Folder:
    if isinstance(store, Folder):
        return store
    if isinstance(store, str | os.PathLike):
        return UsersFolder(Path(store))
    if store is not None:
        raise PlpecError(f"store must be a folder's path, not {store!r}.")
    return Folder() if is_free else HeldFolder(overflows=isinstance(backend, QueuedBackend))


def digest_of(request: object, circuits: Sequence[Circuit], seed: int | None) -> str:
    parts: list[object] = [request, seed]
    # A folder must answer its call however a later release arranges the circuits.
    for circuit in map(as_released, circuits):
        parts += [[circuit.qubits, [layer.gates for layer in circuit.layers]], circuit.slots]
    return fingerprint(*parts)


def call_digest(inputs: Inputs, given: Noise | None, seed: int | None) -> str:
    return digest_of(_request(inputs, given), inputs.circuits, seed)


def _request(inputs: Inputs, given: Noise | None) -> object:
    """What tells this call from another in a run folder.

    The budget is no part of it, so that a refused run can go on under a larger one. Folders
    hold a digest of this, so its form must never change.
    """
    options = inputs.options
    texts = [list(map(spell_sum, each.rows.observables)) for each in inputs.problems]
    settings = {
        "precision": options.precision,
        "instances": options.instances,
        "shots": options.shots,
        "gain": max(options.gains),
        "bias": options.bias,
        "estimator": options.estimator,
        "max_shots": None,
        "surrogate": options.surrogate,
    }
    model = None if given is None else noise_to_json(without_metadata(given))
    request = [texts, settings, options.gains, options.relearn, model]
    if any(each.sets.shape != (1, 0) or each.options != options for each in inputs.problems):
        request.append([(each.sets.tolist(), each.options.precision) for each in inputs.problems])
    if options.chooses_gains or options.spends_cap:
        request.append({"auto": options.chooses_gains, "best": options.spends_cap})
    return request
