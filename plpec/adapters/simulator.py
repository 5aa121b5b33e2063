"""A backend with planted noise, and the forms in which it hands that noise to an engine.

A dynamic layer's noise is on twice the columns: a Pauli on column `len(qubits) + k` strikes column
k both before and after the layer.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from plpec.arrays import Letters
from plpec.errors import PlpecError, listing, warn
from plpec.execution.backend import Backend, Edges
from plpec.execution.device import Device, require_rzz
from plpec.execution.guess import guessed_noise
from plpec.execution.tariff import (
    Calibration,
)
from plpec.ir.circuit import Circuit
from plpec.ir.layer import (
    CorrectedLayer,
    Layer,
    action,
    angles_of,
    is_dynamic,
    pair_gates,
    rotations_in,
)
from plpec.ir.pauli import spell
from plpec.ir.rzz import has_rzz
from plpec.noise import small
from plpec.noise.generators import Generators
from plpec.noise.model import Noise
from plpec.noise.sites import with_ancillas
from plpec.public.channel import channel_of
from plpec.public.model import NoiseModel, noise_of

ENDS = ("preparation", "readout")
NEAR_ANGLE = 0.15  # an rzz this close to a planted one is that gate, with its angle corrected


@dataclass(frozen=True)
class SmallChannel:
    """A Pauli-Lindblad channel on a few columns, in the dense labels that most simulators take.

    Attributes:
        columns: Where it acts, ascending.
        rates: λ by label, with the letter for `columns[0]` leftmost.

    >>> chances = SmallChannel((0, 1), {"XI": 0.01}).probabilities()
    >>> {label: round(chance, 4) for label, chance in chances.items()}
    {'II': 0.9901, 'XI': 0.0099}
    """

    columns: tuple[int, ...]
    rates: Mapping[str, float]

    def probabilities(self) -> dict[str, float]:
        """The c_P of Λ(ρ) = Σ_P c_P P ρ P, for each label that can occur; at most 8 columns."""
        return small.mixture(self.rates, len(self.columns))


class Simulator(Device):
    """A backend with planted noise, which mitigation never sees. A plugin writes `run`.

    The noise comes in three forms; use the one that suits the engine. Each is asked for by `part`
    and `qubits`. The part is "preparation" (on |0…0⟩), a `Layer` (before its gates) or "readout"
    (before measuring). The qubits are `batch.circuit.qubits`: the noise is numbered by column,
    that is by place among them, and its letters on other qubits are traced out.

    A layer with rzz gates has the noise of the planted one with the same gates and the nearest
    angles, within 0.15, since mitigation asks for θ − ε to undo an over-rotation ε.

    A dynamic layer's noise has twice the columns. A Pauli on column `len(qubits) + k` strikes
    column k both before and after the layer, so that an X there flips a record alone. It can also
    go on a fresh ancilla: one that the qubit is copied to for measuring, or swapped with to reset.

    >>> class Idle(Simulator):
    ...     def run(self, batch):
    ...         raise NotImplementedError
    >>> cx = Layer([("cx", 4, 7)])
    >>> simulator = Idle("idle", NoiseModel({cx: {"X4 Z7": 0.01, "Y7": 0.02}}))
    >>> simulator.noise_terms(cx, (4, 7))
    [('X0 Z1', 0.01), ('Y1', 0.02)]
    >>> simulator.small_channels(cx, (4, 7))
    [SmallChannel(columns=(0, 1), rates={'XZ': 0.01, 'IY': 0.02})]
    >>> simulator.sample_noise(cx, (4, 7), 100, np.random.default_rng(1)).shape
    (100, 2)
    """

    all_to_all = True
    seconds_per_shot = 1e-5
    seconds_per_instance = 3e-4
    _calibration: Calibration | None = None  # if set, it gives every layer its noise

    def __init__(
        self, name: str, noise: NoiseModel | None = None, edges: Edges | None = None
    ) -> None:
        self.name = name
        self.edges = edges
        self._noise = Noise({}) if noise is None else noise_of(noise)
        self._on_columns: dict[tuple[Layer | str, tuple[int, ...]], Generators] = {}
        for part, generators in self._noise.parts().items():
            if (generators.rates < 0).any():
                raise PlpecError(f"Cannot plant the negative rates of {part}: no device has them.")

    def settings(self) -> object:
        """The planted noise and the edges."""
        if self._calibration is not None:
            errors = self._calibration.gates, self._calibration.qubits, self._calibration.readout
            return [sorted(each.items()) for each in errors], self.edges
        parts = self._noise.parts().items()
        noise = sorted((repr(part), sorted(generators.terms())) for part, generators in parts)
        over_rotations = sorted(
            (repr(layer), over.angles.tolist())
            for layer, over in self._noise.over_rotations.items()
        )
        return (noise, self.edges, over_rotations) if over_rotations else (noise, self.edges)

    def check(self, circuit: Circuit) -> None:
        """Warn of layers that the planted noise leaves out."""
        if has_rzz(circuit):
            require_rzz(self)
        bare = [x for x in circuit.unique_layers if self._nearest(x) not in self._noise.layers]
        if bare and self._noise.layers:
            warn(f"No noise is planted on the layer {listing(bare, 3)}, so it runs without any.")

    def noise_terms(self, part: Layer | str, qubits: Sequence[int]) -> list[tuple[str, float]]:
        """Each Pauli with its rate λ. They strike independently, with chance (1 − e^(−2λ))/2.

        A Pauli may appear twice, where two terms differ only outside `qubits`.
        """
        return [(spell(term), rate) for term, rate in self._planted(part, qubits).terms()]

    def small_channels(self, part: Layer | str, qubits: Sequence[int]) -> list[SmallChannel]:
        """The noise as a product of few channels, such as one for each edge."""
        channels = []
        for columns, group in small.grouped(self._planted(part, qubits)).items():
            rates = zip(small.labels(group.paulis, columns), group.rates.tolist(), strict=True)
            channels.append(SmallChannel(columns, dict(rates)))
        return channels

    def sample_noise(
        self, part: Layer | str, qubits: Sequence[int], shots: int, rng: np.random.Generator
    ) -> Letters:
        """The Pauli that strikes in each shot: (shots, columns)."""
        drawn, _ = channel_of(self._planted(part, qubits)).sample(shots, rng)
        has_ancillas = isinstance(part, Layer) and is_dynamic(part)
        errors = np.zeros((shots, 2 * len(qubits) if has_ancillas else len(qubits)), np.uint8)
        errors[:, : drawn.shape[1]] = drawn  # which ends at the last noisy column
        return errors

    def rzz_angles(self, layer: Layer) -> dict[tuple[int, int], float]:
        """By how much each of the layer's rzz gates turns: its angle, plus the planted excess.

        >>> rzz = Layer([("rzz", 4, 7, 0.5)])
        >>> noise = NoiseModel({rzz: {"X4": 0.01}}, over_rotations={rzz: {(4, 7): 0.125}})
        >>> import plpec
        >>> plpec.as_backend("local", noise=noise).rzz_angles(rzz)
        {(4, 7): 0.625}
        """
        angles = angles_of(layer) + self._noise.over_rotation(self._nearest(layer)).angles
        pairs = (gate.qubits for gate in rotations_in(layer))
        return {(a, b): angle for (a, b), angle in zip(pairs, angles.tolist(), strict=True)}

    def _nearest(self, layer: Layer) -> Layer:
        """Find the planted layer whose noise this layer gets; if none, return the layer."""
        if isinstance(layer, CorrectedLayer):
            layer = layer.meant
        if layer in self._noise.layers or not rotations_in(layer):
            return layer
        gaps = {
            planted: abs(angles_of(planted) - angles_of(layer))
            for planted in self._noise.layers
            if _without_angles(planted) == _without_angles(layer)
        }
        near = [planted for planted, gap in gaps.items() if gap.max() <= NEAR_ANGLE]
        return min(near, key=lambda planted: gaps[planted].sum(), default=layer)

    def _planted(self, part: Layer | str, qubits: Sequence[int]) -> Generators:
        key = part, tuple(qubits)
        if key not in self._on_columns:
            if not isinstance(part, Layer) and part not in ENDS:
                raise PlpecError(f"Noise is on a Layer, 'preparation' or 'readout', not {part!r}.")
            if list(qubits) != sorted(set(qubits)):
                raise PlpecError(f"Give distinct qubits in ascending order, not {listing(qubits)}.")
            planted = self._nearest(part) if isinstance(part, Layer) else part
            noise = self._noise
            if self._calibration is not None:
                layers = [planted] if isinstance(planted, Layer) else []
                noise = guessed_noise(layers, qubits, self._calibration)
            generators = noise.parts().get(planted, Generators.summed()).restricted(qubits)
            if isinstance(part, Layer) and is_dynamic(part):
                generators = with_ancillas(generators, part, qubits, len(qubits))
            self._on_columns[key] = generators
        return self._on_columns[key]


def _without_angles(layer: Layer) -> list[tuple[str, int, int]]:
    return [gate[:3] for gate in pair_gates(layer)]


def plant_calibration(simulator: Simulator, calibration: Calibration) -> None:
    """Give a new, noiseless simulator the noise that a forecast guesses from the calibration."""
    simulator._calibration = calibration  # noqa: SLF001 (plugins are not to see the planted model)


def planted_layers(backend: Backend | None) -> set[Layer]:
    """The layers on which a simulator has noise; none for any other backend."""
    if not isinstance(backend, Simulator):
        return set()
    return set(backend._noise.layers)  # noqa: SLF001 (plugins are not to see the planted model)


def through_layer(
    paulis: Letters, layer: Layer, qubits: Sequence[int], *, backward: bool = False
) -> Letters:
    """U P U† for a Clifford layer U, or U† P U if `backward`, without signs.

    `paulis` has shape (…, columns), and column k stands for `qubits[k]`.

    >>> x_on_control = np.array([1, 0], np.uint8)
    >>> through_layer(x_on_control, Layer([("cx", 4, 7)]), (4, 7)).tolist()
    [1, 1]
    """
    if paulis.shape[-1] != len(qubits):
        raise PlpecError(f"The Paulis have {paulis.shape[-1]} columns. Name a qubit for each.")
    try:
        gates = action(layer, tuple(qubits))
    except KeyError as missing:
        raise PlpecError(f"The layer also acts on qubit {missing}. Add it to qubits.") from None
    if backward:
        gates = gates.inverse
    return gates.dense(paulis)
