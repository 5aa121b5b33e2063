"""QNodes that return mitigated values."""

import threading
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pennylane as qml
from autograd.numpy.numpy_boxes import ArrayBox
from pennylane.measurements import ProbabilityMP

from plpec import NoiseModel, PlpecError, Result
from plpec.extend import Campaign, Floats, Operator, Request, warn
from plpec_pennylane.decompose import with_evolutions_spelled_out
from plpec_pennylane.frontend import Program
from plpec_pennylane.measurements import observables_of

DEFAULT_PRECISION = 0.02
SIMULATORS_METHODS = ("backprop", "adjoint", "device")  # of differentiation
NO_FINITE_DIFFERENCES = "finite differences would magnify the error bars into nonsense"


def mitigated(
    qnode: Any, backend: object, *, precision: float | None = None, **options: Any
) -> Any:
    """A copy of the QNode that runs on `backend`, and returns values with the noise cancelled.

    Its gradients are by the parameter-shift rule. Its `device` has the `errors` and `results` of
    the latest execution, the `noise` and `seconds` of them all, and the `precision` of the next.

    Args:
        qnode: It returns `qml.expval` or `qml.probs`. Of its device, only the wires are used.
        backend: Anything that `plpec.as_backend` takes.
        precision: The standard error of each value; 0.02, unless `instances` is given.
        options: Those of `plpec.mitigate`. `max_seconds` caps all the calls together.

    >>> @qml.qnode(qml.device("default.qubit"))
    ... def flipped(angle):
    ...     qml.RY(angle, "a")
    ...     qml.CNOT(["a", "b"])
    ...     return qml.expval(qml.Z("b"))
    >>> print(mitigated(flipped, "local", seed=1)(np.pi).round(1))
    -1.0
    """
    if not isinstance(qnode, qml.QNode):
        raise PlpecError(
            f"Cannot use {type(qnode).__name__} as a QNode. Give a qml.QNode, and take gradients "
            "of the one that is returned. For a tape, use plpec.mitigate."
        )
    if isinstance(backend, qml.devices.Device):
        raise PlpecError(
            "plpec does not run on PennyLane's devices. Give 'local', or what the device wraps, "
            "such as a Qiskit backend or a Braket device."
        )
    options = {name: value for name, value in options.items() if value is not None}
    if precision is None and "instances" not in options:
        precision = DEFAULT_PRECISION
    device = MitigatingDevice(qnode.device.wires, Campaign(backend, **options), precision)
    method = qnode.diff_method
    copy = qnode.update_shots(None).update(
        device=device,
        diff_method="parameter-shift" if method in SIMULATORS_METHODS else method,
        # With no interface, PennyLane would hand over traced angles, and their gradient be lost.
        interface="auto" if qnode.interface == "numpy" else qnode.interface,
        device_vjp=False,
        grad_on_execution="best",
        mcm_method=None,
    )
    return qml.transform(_ready_to_shift)(copy.update_shots(qnode.shots))


def _ready_to_shift(tape: Any) -> Any:
    """Mend or refuse the trained gates on which PennyLane's parameter-shift rule fails."""
    tape = with_evolutions_spelled_out(tape)
    if not any(map(_times_traced, tape.get_parameters(trainable_only=False))):
        return [tape], itemgetter(0)
    trained = [each for each in tape.operations if any(map(qml.math.requires_grad, each.data))]
    for operation in trained:
        if type(operation) is qml.ops.Exp:
            raise _no_shift_rule("qml.exp, or qml.evolve with coefficients,")
    if any(each.batch_size is not None for each in trained):  # such as data times a weight
        return qml.transforms.broadcast_expand(tape)
    return [tape], itemgetter(0)


class _Point(NamedTuple):
    """A tape with one value for each angle."""

    program: Program
    observables: tuple[Operator | str, ...]

    @property
    def form(self) -> Hashable:
        """Points of one form are sets of parameters of one circuit."""
        return tuple(self.program.gates), self.program.wires, self.observables


class MitigatingDevice(qml.devices.Device):  # type: ignore[misc]
    """Sends each batch of tapes, such as all those of a gradient, as one run of a campaign.

    Attributes:
        precision: The standard error to reach. It may be changed between calls.
        errors: The standard errors of the latest execution, in the shape of its values. If it had
            several tapes, as a gradient has, this is a tuple with an entry for each.
        results: Its `Result` for each tape and set of broadcast parameters.
    """

    def __init__(self, wires: Any, campaign: Campaign, precision: float | None) -> None:
        super().__init__(wires=wires)
        self.errors: Any = ()
        self.results: list[Result] = []
        self._campaign = campaign
        self.precision = precision
        self._turn = threading.Lock()  # calls share the model and the budget

    def __deepcopy__(self, memo: object) -> "MitigatingDevice":
        """Return the same device, since a copy with its own budget could exceed the cap."""
        return self

    @property
    def noise(self) -> NoiseModel | None:
        """The model in force."""
        return self._campaign.noise

    @property
    def seconds(self) -> float:
        """The device time of all the calls so far, learning included."""
        return self._campaign.seconds

    def setup_execution_config(self, config: Any = None, circuit: Any = None) -> Any:
        config = config or qml.devices.ExecutionConfig()
        if config.gradient_method in (qml.gradients.finite_diff, qml.gradients.spsa_grad):
            raise PlpecError(f"Use diff_method='parameter-shift': {NO_FINITE_DIFFERENCES}.")
        angles = [] if circuit is None else circuit.get_parameters(trainable_only=False)
        order = max(map(_times_traced, angles), default=0)
        if order > config.derivative_order:  # PennyLane would take the higher ones as zero
            raise PlpecError(
                f"This is a derivative of order {order}. Give the QNode that max_diff."
            )
        if config.gradient_method is qml.gradients.param_shift:
            arguments = {**config.gradient_keyword_arguments, "fallback_fn": _refuse_fallback}
            return replace(config, gradient_keyword_arguments=arguments)
        return config

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        pipeline = qml.CompilePipeline()
        pipeline.add_transform(qml.devices.preprocess.validate_device_wires, self.wires, "plpec")
        return pipeline

    def execute(self, circuits: Any, execution_config: Any = None) -> Any:
        if isinstance(circuits, qml.tape.QuantumScript):
            return self.execute([circuits])[0]
        if any(tape.shots.has_partitioned_shots for tape in circuits):
            raise PlpecError("A shot vector has no meaning here. Remove it, and give precision=.")
        if any(tape.shots for tape in circuits):
            warn(
                "The QNode's shots are not used: precision= decides how many are run. Remove them."
            )
        tapes, rebroadcast = qml.transforms.broadcast_expand(list(map(_with_wires_named, circuits)))
        points = list(map(self._point, tapes))
        with self._turn:
            self.errors, self.results = (), []
            self.results = results = self._run(points)
            errors = rebroadcast(tuple(map(_shaped, tapes, (each.errors for each in results))))
            self.errors = errors[0] if len(errors) == 1 else errors
        return rebroadcast(tuple(map(_shaped, tapes, (each.values for each in results))))

    def _point(self, tape: Any) -> _Point:
        program = Program(tape, tunable=True, idle=self.wires or ())
        rows = [row for each in tape.measurements for row in observables_of(each, program)]
        return _Point(program, tuple(rows))

    def _run(self, points: Sequence[_Point]) -> list[Result]:
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for k, point in enumerate(points):
            alike[point.form].append(k)
        requests = [self._request([points[k] for k in group]) for group in alike.values()]
        found: dict[int, Result] = {}
        for group, results in zip(alike.values(), self._campaign.run(requests), strict=True):
            found.update(zip(group, results, strict=True))
        return [found[k] for k in range(len(points))]

    def _request(self, points: Sequence[_Point]) -> Request:
        first = points[0]
        sets = np.array([point.program.angles for point in points])
        return Request(first.program.circuit(), first.observables, sets, self.precision)


def _times_traced(value: Any) -> int:
    """How many nested derivatives Autograd is taking with respect to the value."""
    if not isinstance(value, ArrayBox):
        return 0
    return 1 + _times_traced(qml.math.to_numpy(value, max_depth=1))


def _refuse_fallback(tape: Any, argnum: Sequence[int] = (0,), **_: Any) -> NoReturn:
    raise _no_shift_rule(tape.get_operation(min(argnum))[0].name)


def _no_shift_rule(gate: str) -> PlpecError:
    return PlpecError(
        f"{gate} has no parameter-shift rule, and {NO_FINITE_DIFFERENCES}. Write it as rotations, "
        "as qml.transforms.decompose or qml.ApproxTimeEvolution does, or do not train it."
    )


def _with_wires_named(tape: Any) -> Any:
    """On a device without wires, `qml.probs()` reads the tape's, in default.qubit's order."""
    is_bare = [isinstance(each, ProbabilityMP) and not each.wires for each in tape.measurements]
    if not any(is_bare):
        return tape
    place = dict(zip(tape.wires, tape.map_to_standard_wires().wires, strict=True))
    probs = ProbabilityMP(wires=qml.wires.Wires(sorted(place, key=place.__getitem__)))
    pairs = zip(is_bare, tape.measurements, strict=True)
    measurements = [probs if bare else each for bare, each in pairs]
    return tape.copy(measurements=measurements)


def _shaped(tape: Any, row: Floats) -> Any:
    """A result's array in the form that PennyLane expects for the tape's measurements."""
    entries = iter(row)
    shaped = tuple(
        np.fromiter(entries, float, 2 ** len(each.wires))
        if isinstance(each, ProbabilityMP)
        else next(entries)
        for each in tape.measurements
    )
    return shaped[0] if len(shaped) == 1 else shaped
