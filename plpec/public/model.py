"""A device's noise: a channel for each layer, and for preparation and readout."""

import copy
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from plpec.display import model_plots
from plpec.display.chip_map import MappedLayer, chip_maps
from plpec.display.model_plots import LayerBars, LayerDecays, LayerPairs
from plpec.display.tables import Table, Tabular, counted
from plpec.errors import PlpecError
from plpec.files.models import TABLES, holds_json, read_noise, write_noise
from plpec.files.rate_table import read_table
from plpec.files.text import StrPath
from plpec.ir.gates import MEASURE, RESET
from plpec.ir.layer import Layer, angles_of, axes_of, gates_in, pairs_in, rotations_in
from plpec.ir.pauli import LETTERS, anticommuting_on_average, spell
from plpec.noise.model import MissingLayer, Noise, OverRotation, is_after
from plpec.noise.provenance import Decays, Provenance
from plpec.public.channel import Channel, channel_of, generators_of
from plpec.public.summary import Comparison, Summary
from plpec.statistics import spread

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ChannelLike = Channel | Mapping[str, float]
Pair = tuple[int, int]

MOST_LAYERS_DRAWN = 6

# Where the noise models of other packages belong
_SIMULATORS = {
    "qiskit_aer": "AerSimulator(noise_model=...)",
    "cirq": "cirq.DensityMatrixSimulator(noise=...)",
}


class NoiseModel(Tabular, Mapping[Layer, Channel]):
    """A mapping from each layer U to the channel Λ *before* it: the noisy layer is U ∘ Λ.

    With `side="after"` the channels given act after their layers, and are converted. Preparation
    and readout are channels of X terms; a bit flipped with probability p has λ = −log(1 − 2p)/2.
    `over_rotations={layer: {(a, b): ε}}` says that an rzz, asked for θ, turns by θ + ε.
    On a measured qubit, X is a flip before the measurement, Y one after it, and Z one of the record
    alone. On a qubit that is reset, noise acts after the reset.

    >>> cx = Layer([("cx", 0, 1)])
    >>> NoiseModel({cx: Channel({"X0": 0.01})}, side="after")[cx].rates
    {'X0 X1': 0.01}

    Attributes:
        preparation: Bit flips on |0…0⟩, or None.
        readout: Bit flips on the outcomes, or None.
    """

    def __init__(
        self,
        layers: Mapping[Layer, ChannelLike],
        preparation: ChannelLike | None = None,
        readout: ChannelLike | None = None,
        side: str = "before",
        over_rotations: Mapping[Layer, Mapping[Pair, float]] | None = None,
    ) -> None:
        if not isinstance(layers, Mapping) or not all(isinstance(key, Layer) for key in layers):
            raise PlpecError("A noise model takes a mapping {Layer([...]): Channel({...})}.")
        self._channels = {layer: _channel(rates) for layer, rates in layers.items()}
        if is_after(side):
            self._channels = {
                layer: channel_of(generators_of(channel).moved(layer, forward=False))
                for layer, channel in self._channels.items()
            }
        self.preparation = None if preparation is None else _channel(preparation)
        self.readout = None if readout is None else _channel(readout)
        self._provenance = Provenance()
        if over_rotations is None and isinstance(layers, NoiseModel):
            over_rotations = layers.over_rotations
        self._over_rotations = _over_rotations(over_rotations or {}, self._channels)
        noise_of(self)  # which checks the bit flips

    def __getitem__(self, layer: Layer) -> Channel:
        if layer not in self._channels:
            raise MissingLayer(layer, self)
        return self._channels[layer]

    def __iter__(self) -> Iterator[Layer]:
        return iter(self._channels)

    def __len__(self) -> int:
        return len(self._channels)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, NoiseModel):
            return False
        same_ends = (self.preparation, self.readout) == (other.preparation, other.readout)
        same_angles = self.over_rotations == other.over_rotations
        return same_ends and same_angles and self._channels == dict(other.items())

    @property
    def over_rotations(self) -> dict[Layer, dict[Pair, float]]:
        """For each layer with rzz gates, each gate's ε. Mitigation asks the device for θ − ε."""
        noise, found = noise_of(self), {}
        for layer in filter(rotations_in, self):
            pairs = [(a, b) for a, b in (gate.qubits for gate in rotations_in(layer))]
            found[layer] = dict(zip(pairs, noise.over_rotation(layer).angles.tolist(), strict=True))
        return found

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where the device broke the model while it was learned."""
        return self._provenance.warnings

    @property
    def chi_squared(self) -> float | None:
        """The fit's mean squared residual, in standard errors: near 1 or below if it is good."""
        return self._provenance.chi_squared

    @property
    def shots(self) -> int:
        """The shots spent on learning."""
        return self._provenance.shots

    @property
    def metadata(self) -> dict[str, Any]:
        """The device, dates, seed, options, versions and job ids of the call that learned it."""
        return copy.deepcopy(self._provenance.metadata)

    @property
    def blind_spot(self) -> float | None:
        """The rate, per qubit and layer, of an unmodelled error that its checks could miss."""
        return self._provenance.blind_spot

    def summary(self) -> Summary:
        """Each gate's and qubit's error, and each layer's fidelity and γ̄, with the worst first.

        Print it, or take its `records()` or `plot()`. Errors of gates and idle qubits are average
        infidelities, as vendors give them, and include crosstalk. They do not depend on the
        gauge; nor do a layer's figures, unless it has a reset.

        >>> model = NoiseModel({Layer([("cz", 0, 1)]): {"Z0 Z1": 0.005}})
        >>> worst = model.summary().records()[0]
        >>> worst["name"], round(worst["value"], 4)
        ('cz 0 1', 0.004)
        """
        return Summary(noise_of(self))

    def compare(self, other: "NoiseModel | StrPath") -> Comparison:
        """Which errors of `summary` differ significantly in a later model or its file, and why.

        Print it, or take its `causes`, `records()` or `plot()`.

        >>> cz = Layer([("cz", 0, 1)])
        >>> NoiseModel({cz: {"Z2": 0.001}}).compare(NoiseModel({cz: {"Z2": 0.003}})).causes
        [(2,)]
        """
        if not isinstance(other, NoiseModel | str | os.PathLike):
            raise PlpecError(f"Compare with a NoiseModel or its file, not {type(other).__name__}.")
        return Comparison(noise_of(self), noise_of(as_noise(other)))

    def fidelity_pairs(self, layer: Layer) -> dict[tuple[str, str], tuple[float, float, float]]:
        """For each learned pair (P, Q): f_P f_Q as measured, its error, and as the model has it.

        Where an rzz gate splits P, Q is its image at θ = π/2, and f_Q the mean over its parts.
        """
        channel = generators_of(self[layer])
        decays = self._decays(layer)
        first = channel.paulis[decays.first]
        second = decays.second
        as_second = anticommuting_on_average(
            second, axes_of(layer), angles_of(layer), channel.paulis
        )
        rows = first.anticommuting(channel.paulis) + as_second
        modelled = np.exp(-2 * np.asarray(rows @ channel.rates))
        values = np.column_stack([decays.measured, decays.measured_error, modelled]).tolist()
        keys = zip(map(spell, first), map(spell, second), strict=True)
        return dict(zip(keys, map(tuple, values), strict=True))

    def _decays(self, layer: Layer) -> Decays:
        if layer not in self._provenance.decays:
            raise PlpecError("This model holds no learning data. Use one that `learn` returned.")
        return self._provenance.decays[layer]

    def plot(self, kind: str = "map", layer: Layer | None = None) -> "Figure":
        """Draw the chip "map", or the "rates", "fidelities", "decays" or "over-rotations".

        All layers (the first six) are drawn unless one is given; "decays" draws the first, and
        "over-rotations" those with rzz gates. Where terms are many, only the worst are named.
        """
        layers = list(self) if layer is None else [layer]
        if not layers:
            raise PlpecError("The model has no layer, so there is nothing to draw.")
        if kind == "over-rotations":
            layers = list(filter(rotations_in, layers))
            if not layers:
                raise PlpecError("Only rzz gates have over-rotations. Choose another plot.")
        if kind == "decays":
            layers = layers[:1]
        figure = self._figure(kind, layers[:MOST_LAYERS_DRAWN])
        notes = _letters_of_measurements(layers[:MOST_LAYERS_DRAWN])
        if len(layers) > MOST_LAYERS_DRAWN:
            notes.insert(0, f"The first {MOST_LAYERS_DRAWN} of {len(layers)} layers")
        if notes:
            figure.suptitle("\n".join([figure.get_suptitle(), *notes]).strip())
        return figure

    def _figure(self, kind: str, layers: list[Layer]) -> "Figure":
        if kind == "map":
            return chip_maps([self._mapped(each) for each in layers])
        if kind == "rates":
            return model_plots.rate_bars(
                [LayerBars(str(each), self[each].rates, self[each].errors) for each in layers]
            )
        if kind == "fidelities":
            return model_plots.fidelity_pairs(
                [LayerPairs(str(each), self.fidelity_pairs(each)) for each in layers]
            )
        if kind == "decays":
            return model_plots.decays(self._decay_points(layers[0]))
        if kind == "over-rotations":
            return model_plots.over_rotation_bars([self._angle_bars(each) for each in layers])
        raise PlpecError(
            f"There is no plot {kind!r}. Choose map, rates, fidelities, decays or over-rotations."
        )

    def _angle_bars(self, layer: Layer) -> LayerBars:
        if layer not in self._channels:
            raise MissingLayer(layer, self)
        over = noise_of(self).over_rotation(layer)
        errors = np.zeros_like(over.angles) if over.deviations is None else spread(over.deviations)
        gates = [str(gate) for gate in rotations_in(layer)]
        return LayerBars(
            str(layer),
            dict(zip(gates, over.angles.tolist(), strict=True)),
            dict(zip(gates, errors.tolist(), strict=True)),
        )

    def _mapped(self, layer: Layer) -> MappedLayer:
        rates = dict(generators_of(self[layer]).terms())
        marks = {qubit: name for kind in (MEASURE, RESET) for name, qubit in gates_in(layer, kind)}
        return MappedLayer(str(layer), pairs_in(layer), rates, marks)

    def _decay_points(self, layer: Layer) -> LayerDecays:
        term_names = list(self[layer].rates)
        decays = self._decays(layer)
        return LayerDecays(
            name=str(layer),
            basis_names=["".join(LETTERS[letter] for letter in basis) for basis in decays.bases],
            term_names=term_names,
            basis=decays.basis,
            term=decays.term,
            pair=decays.pair,
            depth=decays.depth,
            mean=decays.mean,
            error=decays.error,
            fitted=decays.fitted,
        )

    def save(self, path: StrPath) -> None:
        """Write versioned JSON, with all that error bars and plots need."""
        write_noise(path, noise_of(self))

    @classmethod
    def load(
        cls,
        path: StrPath,
        *,
        layer: Layer | None = None,
        order: str | None = None,
        side: str | None = None,
    ) -> "NoiseModel":
        """Read a saved model, or a CSV table of Pauli and rate for one `layer`.

        For a table, `order` says where qubit 0 is in dense labels ("left" or "right"), and `side`
        where the noise acts ("before", the default, or "after").
        """
        has_table_options = layer is not None or bool(order or side)
        if has_table_options and holds_json(path):
            raise PlpecError(
                f"{path} is a JSON model, which gives its own layers and side. Leave out layer, "
                "order and side: they are for a table of rates."
            )
        if layer is not None:
            if not isinstance(layer, Layer):
                raise PlpecError(f"layer must be like Layer([('cx', 0, 1)]), not {layer!r:.80}.")
            side = side or "before"
            return cls({layer: channel_of(read_table(path, layer, order, side))}, side=side)
        if has_table_options or (Path(path).suffix.lower() in TABLES and not holds_json(path)):
            raise PlpecError(
                f"{path}: a table of rates does not name its layer. Give it, as in "
                "layer=Layer([('cx', 0, 1)]) or --layer 'cx 0 1'."
            )
        return model_of(read_noise(path))

    def _table(self) -> Table:
        rows = []
        for name, generators in noise_of(self).parts().items():
            channel = channel_of(generators)
            largest = max(channel.rates, key=channel.rates.__getitem__, default="")
            rate = f"{channel.rates[largest]:.2g}" if largest else ""
            # Readout is divided out rather than cancelled, so it has no γ to pay.
            gamma = "" if name == "readout" else f"{channel.gamma:.5g}"
            rows.append((name, f"{len(channel.rates):,}", gamma, largest, rate))
        title = f"Noise model: {counted(len(self), 'layer', 'layers')}"
        if self._provenance.method:
            title += f', learned by "{self._provenance.method}" from {self.shots:,} shots'
        notes = _largest_over_rotation(noise_of(self)) + _letters_of_measurements(self)
        notes += [f"Warning: {text}" for text in self.warnings]
        return Table(title, ("layer", "terms", "γ", "largest", "its rate"), rows, notes)


def noise_of(model: NoiseModel) -> Noise:
    """Return the `Noise` that a model wraps."""
    layers = {layer: generators_of(channel) for layer, channel in model.items()}
    preparation = None if model.preparation is None else generators_of(model.preparation)
    readout = None if model.readout is None else generators_of(model.readout)
    return Noise(layers, preparation, readout, model._provenance, model._over_rotations)  # noqa: SLF001


def model_of(noise: Noise) -> NoiseModel:
    """Wrap a `Noise` in a public model."""
    layers = {layer: channel_of(part) for layer, part in noise.layers.items()}
    preparation = None if noise.preparation is None else channel_of(noise.preparation)
    readout = None if noise.readout is None else channel_of(noise.readout)
    model = NoiseModel(layers, preparation, readout)
    model._provenance, model._over_rotations = noise.provenance, dict(noise.over_rotations)  # noqa: SLF001
    return model


def as_noise(noise: object) -> NoiseModel:
    if isinstance(noise, NoiseModel):
        return noise
    if isinstance(noise, str | os.PathLike):
        return NoiseModel.load(noise)
    packages = {kind.__module__.partition(".")[0] for kind in type(noise).__mro__}
    for package, simulator in _SIMULATORS.items():
        if package in packages:
            raise PlpecError(
                f"noise takes plpec's own NoiseModel, of Pauli rates by layer, and this is a "
                f"{package} {type(noise).__name__}. To simulate that noise, give {simulator} as "
                "the backend and leave out noise: plpec then learns the rates."
            )
    raise PlpecError(f"noise must be a plpec.NoiseModel or its file, not {type(noise).__name__}.")


def _over_rotations(given: object, layers: Mapping[Layer, Channel]) -> dict[Layer, OverRotation]:
    if not isinstance(given, Mapping) or not all(isinstance(x, Mapping) for x in given.values()):
        raise PlpecError("over_rotations takes a mapping such as {layer: {(0, 1): 0.02}}.")
    for layer in given:
        if layer not in layers:
            raise PlpecError(f"over_rotations names {layer}, which is no layer of the model.")
    return {layer: OverRotation.of(layer, of_pairs.items()) for layer, of_pairs in given.items()}


def _largest_over_rotation(noise: Noise) -> list[str]:
    if not any(len(each.angles) for each in noise.over_rotations.values()):
        return []
    layer = max(noise.over_rotations, key=lambda x: abs(noise.over_rotation(x).angles).max())
    over = noise.over_rotation(layer)
    k = int(abs(over.angles).argmax())
    gate = rotations_in(layer)[k]
    error = "" if over.deviations is None else f" ± {spread(over.deviations)[k]:.1g}"
    return [f"The largest over-rotation is {over.angles[k]:.3g}{error}, on {gate}."]


def _letters_of_measurements(layers: Iterable[Layer]) -> list[str]:
    if not any(gates_in(layer, MEASURE) for layer in layers):
        return []
    return [
        "On a measured qubit, X flips it before, Y flips it after, and Z flips only the record."
    ]


def _channel(rates: ChannelLike) -> Channel:
    return rates if isinstance(rates, Channel) else Channel(rates)
