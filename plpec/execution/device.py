"""A backend that has a say in which qubits a circuit runs on.

A device that offers rzz gets gates ("rzz", a, b, θ), which are exp(−iθ ZZ/2) with a < b and
0 < θ ≤ π/2, and may share a layer with Clifford gates. It must run θ as given, since mitigation
asks for θ − ε, and key any template by the whole layer, angles included. The Paulis around an rzz
need not commute with it. With `fractional` set, its calibration should hold the errors of rzz.
"""

import copy
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType

from plpec.arrays import PackedBits
from plpec.compile import routing
from plpec.compile.tracing import traced
from plpec.errors import PlpecError
from plpec.execution.backend import Backend, checked_edges
from plpec.execution.batch import Batch
from plpec.execution.tariff import Calibration, Tariff
from plpec.ir.circuit import Circuit, edges_of, relabelled
from plpec.ir.layer import Gate, is_dynamic
from plpec.ir.rzz import has_rzz


class Device(Backend):
    """A backend on which circuits are placed and routed. It need only list `edges` and `run`.

    A call uses `for_circuits`, `layout`, `route` and `check`, in that order, before any shot.

    Attributes:
        all_to_all: Whether any pair can take a gate whatever `edges` says, as in a simulator.
            Then nothing is moved, and `edges` only says which pairs get the model's terms.
        width: The number of qubits, if the SDK pads circuits to it. A circuit that wide has its
            idle qubits dropped.
        fractional: Whether the user asked for native rzz gates. `as_backend` sets it.
        qubit_names: The device's own name for each number, if the numbers may come to mean other
            qubits. A model or run folder keeps them, and is refused once they have changed.

    >>> import plpec
    >>> class Line(Device):
    ...     edges = [(0, 1), (1, 2)]
    ...     def run(self, batch): ...
    >>> Line().placed(plpec.as_circuit("CZ 0 2\\n"), {0: 0, 1: 1, 2: 2}).unique_layers[-1].gates
    (('cz', 1, 2),)
    """

    all_to_all: bool = False
    width: int | None = None
    fractional: bool = False
    qubit_names: Mapping[int, str] = MappingProxyType({})

    def settings(self) -> object:
        """What else, as JSON, tells this device from another of its name in a run folder."""
        return None

    def tariff(self, circuits: Sequence[Circuit]) -> Tariff:
        """What it bills for these placed circuits. By default, its two `seconds_per_` costs."""
        return Tariff(per_shot=self.seconds_per_shot, per_instance=self.seconds_per_instance)

    def calibration(self) -> Calibration:
        """Its published errors. By default it has none, and typical ones are assumed."""
        return Calibration()

    def offers_rzz(self) -> bool:
        """Whether it has a native rzz, asked for or not. If so, `plan` says what that would save.

        `check` and `run` must then take a layer's ("rzz", a, b, θ); `layout` and `route` see none.
        A simulator, on which nothing is saved, returns `self.fractional`.
        """
        return False

    def offers_dynamic(self) -> bool:
        """Whether it runs mid-circuit measurements, resets and feed-forward.

        `check`, `tariff` and `run` must then take a circuit's `dynamic_layers`, and `run` must
        return its records after its qubits' outcomes. `layout` and `route` see no such layer.
        """
        return False

    def working_edges(self) -> list[tuple[int, int]]:
        """The pairs on which plpec's own router may put a cx, lower qubit first.

        By default they are `edges`. With none, only `layout` and `route` place a circuit.
        """
        return self._connected_pairs()

    def native_gate(self, a: int, b: int) -> Gate:
        """Its own gate on a working edge, in its own direction, for `chip_layers`."""
        return "cz", a, b

    def for_circuits(self, circuits: Sequence[Circuit]) -> "Device":
        """The device to use for these circuits, as the user gave them: itself, or a copy."""
        return self

    def for_rehearsal(self) -> "Device":
        """The device that `as_backend(…, like=)` consults and never runs: itself, or a copy.

        A copy can leave out a client that does not pickle, or the limits of its own simulator.
        """
        return self

    def layout(self, circuits: Sequence[Circuit], hint: dict[int, int]) -> dict[int, int]:
        """A device qubit for each of the circuits' qubits; empty if they stay where they are.

        `hint` is the layout with which the model was learned, or empty. By default it is kept,
        circuits that fit stay, and others go where they fit `edges`, or else to a compact patch.
        """
        pairs = self._connected_pairs()
        return routing.default_layout(circuits, hint, pairs) if pairs else hint

    def route(self, circuit: Circuit) -> Circuit:
        """A circuit on device qubits, rewritten so that its gates are on edges. See `rerouted`.

        By default a distant qubit is swapped along a shortest path and back, by three cx a swap.
        A router of your own sees no parameters: it is called thrice with other one-qubit gates
        in their place, and must give the same layers each time.
        """
        pairs = self._connected_pairs()
        return routing.default_route(circuit, pairs, self.name) if pairs else circuit

    def check(self, circuit: Circuit) -> None:
        """By default, refuse a gate that routing has left off the edges, or an rzz not offered."""
        if has_rzz(circuit):
            require_rzz(self)
        pairs = self._connected_pairs()
        strays = sorted(edges_of(circuit.unique_layers).difference(pairs))
        if pairs and strays:
            raise PlpecError(f"{self.name} has no edge {strays[0]}. Check its `route` and `edges`.")

    def placed(self, circuit: Circuit, layout: Mapping[int, int]) -> Circuit:
        """The circuit with qubit q moved to `layout[q]`, and routed. Not a hook."""
        moved = relabelled(circuit, layout)
        has_own_router = getattr(self.route, "__func__", None) is not Device.route
        if circuit.parameters and has_own_router:
            return traced(self.route, moved)
        return self.route(moved)

    def _connected_pairs(self) -> list[tuple[int, int]]:
        """Each edge once, lower qubit first; none if any pair can take a gate."""
        if self.all_to_all or self.edges is None:
            return []
        return checked_edges(self.edges)


class _PlainDevice(Device):
    """Has the name and speed of a backend that is no `Device`, and a device's defaults."""

    def __init__(self, backend: Backend | None) -> None:
        like = Backend if backend is None else backend
        self.name = like.name
        self.seconds_per_shot = like.seconds_per_shot
        self.seconds_per_instance = like.seconds_per_instance

    def run(self, batch: Batch) -> PackedBits:
        raise TypeError("This view only answers questions. Run the backend itself.")


def as_device(backend: Backend | None) -> Device:
    """A view of any backend, or of none, that answers as a `Device`. It is not for running."""
    return backend if isinstance(backend, Device) else _PlainDevice(backend)


def settings_of(backend: Backend) -> object:
    """What, beside its name, a run folder remembers of a backend."""
    device = as_device(backend)
    return (device.settings(), "fractional") if device.fractional else device.settings()


def qubit_names_of(backend: Backend | None, qubits: Iterable[int]) -> dict[int, str]:
    names = as_device(backend).qubit_names
    return {qubit: names[qubit] for qubit in qubits if qubit in names}


def require_numbering(backend: Backend | None, names: Mapping[int, str], holder: str) -> None:
    """Refuse a device on which the numbers of a model or a run have come to mean other qubits."""
    device = as_device(backend)
    if not device.qubit_names:
        return
    for qubit, name in names.items():
        now = device.qubit_names.get(qubit, "missing")
        if now != name:
            raise PlpecError(
                f"The qubits of {device.name} have changed: {holder} has {name} as qubit {qubit}, "
                f"which is now {now}. If its qubits still work, give the device as it was then, as "
                "in as_backend(sampler, device=…)."
            )


def as_if_fractional(device: Device) -> Device:
    """A copy that answers as if the user had asked for rzz. It is for forecasts, not for runs."""
    asked = copy.copy(device)
    asked.fractional = True
    return asked


def runs_rzz(backend: Backend) -> bool:
    """Whether it offers rzz, or would if it were asked to, as a simulator does."""
    return as_if_fractional(as_device(backend)).offers_rzz()


def require_rzz(backend: Backend) -> None:
    if not runs_rzz(backend):
        raise PlpecError(
            f"{backend.name} offers no native rzz gate. Leave out fractional=True, so that each "
            "rotation runs as two Clifford gates, or use a device that has it."
        )


def require_dynamic(backend: Backend, circuit: Circuit) -> None:
    """Refuse a dynamic circuit, unless the backend says that it runs them."""
    if circuit.is_dynamic and not as_device(backend).offers_dynamic():
        name, qubit, *_ = next(filter(is_dynamic, circuit.unique_layers)).gates[0]
        what = {"measure": "mid-circuit measurement", "reset": "reset"}.get(name, "feed-forward")
        raise PlpecError(
            f"{backend.name} runs no dynamic circuit, and this one has a {what} of qubit {qubit}. "
            "Use a backend that does, or measure at the end and control the gates by qubits."
        )


def check_on(backend: Backend, circuit: Circuit) -> None:
    """The backend's own check, which never sees a kind of gate that the backend does not know."""
    require_dynamic(backend, circuit)
    if has_rzz(circuit):
        require_rzz(backend)
    backend.check(circuit)


def bound_to(backend: Backend, circuits: Sequence[Circuit]) -> Backend:
    """The backend, told the circuits as the user gave them."""
    return backend.for_circuits(circuits) if isinstance(backend, Device) else backend


def tariff_of(backend: Backend | None, circuits: Sequence[Circuit]) -> Tariff:
    return as_device(backend).tariff(circuits)


def calibration_of(backend: Backend | None) -> Calibration:
    return as_device(backend).calibration()
