"""A backend from a name or an SDK's object."""

import inspect
from typing import Any

from plpec import plugins
from plpec.adapters.rehearsal import Rehearsal
from plpec.adapters.simulator import Simulator
from plpec.errors import PlpecError
from plpec.execution.backend import Backend, Edges, checked_edges
from plpec.execution.device import Device, as_device, require_rzz
from plpec.foreign import full_name, next_step
from plpec.public.model import NoiseModel, as_noise


def as_backend(
    target: object = "local",
    *,
    noise: NoiseModel | None = None,
    edges: Edges | None = None,
    fractional: bool = False,
    like: object = None,
    **options: Any,
) -> Backend:
    """A backend from a name or an SDK object.

    Args:
        target: "local", "aer", "cirq" or "braket" (simulators), "fake_hanoi" and the like,
            "willow_pink", an IBM device's name, or a plugin's; a Qiskit backend or V2 sampler; an
            IBM `Batch` or `Session`; a `cirq.Sampler`; or a Braket device.
        noise: A model to plant in a simulator.
        edges: The connected pairs. They get the model's two-qubit terms. By default
            the device's own, else those that the gates join.
        fractional: Run each two-qubit rotation as one native rzz, not as two Clifford gates.
            A device without that gate refuses.
        like: A device for the simulator to imitate, given as `target` would be. The simulator gets
            its edges, gates, placement, bill and, unless `noise` is given, its calibrated noise.
            `edges` and `fractional` then apply to that device.
        options: Settings of that backend; the manual lists them.

    >>> as_backend("local", edges=[(0, 1), (1, 2)]).name
    'local'
    """
    if not isinstance(fractional, bool):
        raise PlpecError(f"fractional is True or False, not {fractional!r:.80}.")
    if like is not None:
        return _rehearsal(target, like, noise, edges, fractional, options)
    if isinstance(target, Backend):
        if noise is not None or edges is not None or fractional or options:
            raise PlpecError("This backend is already made. Give its settings where it is created.")
        return target
    arguments = {"edges": None if edges is None else checked_edges(edges)} | options
    if isinstance(target, str):
        make = plugins.by_name("backends", target)
        positional = []
        arguments["noise"] = None if noise is None else as_noise(noise)
    else:
        make = plugins.by_type("devices", target)
        positional = [target]
        refuse_planting(noise)
    if make is None:
        raise _unknown(target)
    if fractional and "fractional" in inspect.signature(make).parameters:
        arguments["fractional"] = True  # some devices must be opened for it
    try:
        with plugins.needing_extra(f"The backend {target!r:.80}"):
            backend: Backend = make(*positional, **arguments)
    except TypeError as error:
        if "unexpected keyword" not in str(error):
            raise
        raise PlpecError(f"This backend has no such setting: {error}.") from error
    if fractional:
        require_rzz(backend)
        assert isinstance(backend, Device)
        backend.fractional = True
    return backend


def _unknown(target: object) -> PlpecError:
    if isinstance(target, str):
        return PlpecError(
            f"There is no backend for {target!r:.80}. Give an SDK's backend itself, or a name: "
            f"{', '.join(sorted(plugins.entries('backends')))}."
        )
    what = repr(target) if isinstance(target, type) else full_name(target)
    return PlpecError(f"There is no backend for {what}. {next_step(target, 'backend')}")


def _rehearsal(
    target: object,
    like: object,
    noise: NoiseModel | None,
    edges: Edges | None,
    fractional: bool,
    options: dict[str, Any],
) -> Rehearsal:
    simulator = as_backend(target, noise=noise, **options) if isinstance(target, str) else None
    if not isinstance(simulator, Simulator):
        raise PlpecError(
            f"like= needs a simulator's name, not {target!r:.80}. Give the device as like=, as "
            "in as_backend('local', like='fake_boston')."
        )
    has_rzz_already = isinstance(like, Backend) and as_device(like).fractional
    device = as_backend(like, edges=edges, fractional=fractional and not has_rzz_already)
    if as_device(device).fractional:
        simulator = as_backend(target, noise=noise, fractional=True, **options)
        assert isinstance(simulator, Simulator)
    return Rehearsal(simulator, device, noise)


def refuse_planting(noise: object) -> None:
    """For the factory of a backend that cannot plant noise: a `PlpecError` unless it is None.

    >>> refuse_planting(None)
    """
    if noise is not None:
        raise PlpecError(
            "This device has its own noise. Plant noise in 'local', 'aer', 'cirq' or 'braket', or "
            "give the model to mitigate(..., noise=) to cancel it."
        )
