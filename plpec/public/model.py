"""A device's noise: a channel for each layer, and for preparation and readout."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from plpec.display import plots
from plpec.display.tables import Table, Tabular
from plpec.errors import PlpecError, listing, whole
from plpec.files.model_keys import check_keys
from plpec.files.rate_table import read_table
from plpec.files.text import MAX_JSON_BYTES, StrPath, pack, read_json, read_text, unpack, write_json
from plpec.ir.layer import Layer, action
from plpec.ir.pauli import Array, Paulis, X, spell
from plpec.noise.provenance import NEWEST_VERSION, Decays, Provenance
from plpec.public.channel import Channel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rates = Channel | Mapping[str, float]

TABLES = (".csv", ".tsv")

# Where the noise models of other packages belong
_SIMULATORS = {
    "qiskit_aer": "AerSimulator(noise_model=...)",
    "cirq": "cirq.DensityMatrixSimulator(noise=...)",
}


class MissingLayer(PlpecError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class NoiseModel(Tabular, Mapping[Layer, Channel]):
    """A mapping from each layer U to the channel Λ *before* it: the noisy layer is U ∘ Λ.

    With `side="after"` the channels given act after their layers, and are converted. Preparation
    and readout are channels of X terms; a bit flipped with probability p has λ = −log(1 − 2p)/2.

    >>> cx = Layer([("cx", 0, 1)])
    >>> NoiseModel({cx: Channel({"X0": 0.01})}, side="after")[cx].rates
    {'X0 X1': 0.01}

    Attributes:
        preparation: Bit flips on |0…0⟩, or None.
        readout: Bit flips on the outcomes, or None.
    """

    def __init__(
        self,
        layers: Mapping[Layer, Rates],
        preparation: Rates | None = None,
        readout: Rates | None = None,
        side: str = "before",
    ) -> None:
        if not isinstance(layers, Mapping) or not all(isinstance(key, Layer) for key in layers):
            raise PlpecError("A noise model takes a mapping {Layer([...]): Channel({...})}.")
        after = is_after(side)
        self._channels = {
            layer: moved(_channel(rates), layer, forward=False) if after else _channel(rates)
            for layer, rates in layers.items()
        }
        self.preparation = _bit_flips("preparation", preparation)
        self.readout = _bit_flips("readout", readout)
        self._provenance = Provenance()

    def __getitem__(self, layer: Layer) -> Channel:
        if layer not in self._channels:
            raise MissingLayer(
                f"The noise model lacks the layer {layer}; it has {listing(self, 4) or 'none'}. "
                "Learn from this circuit, or add barriers so that its layers are the model's."
            )
        return self._channels[layer]

    def __iter__(self) -> Iterator[Layer]:
        return iter(self._channels)

    def __len__(self) -> int:
        return len(self._channels)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NoiseModel) and self._parts() == other._parts()

    def _parts(self) -> dict[Layer | str, Channel]:
        ends = {"preparation": self.preparation, "readout": self.readout}
        parts: dict[Layer | str, Channel] = dict(self._channels.items())
        parts.update((name, channel) for name, channel in ends.items() if channel is not None)
        return parts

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

    def fidelity_pairs(self, layer: Layer) -> dict[tuple[str, str], tuple[float, float, float]]:
        """For each learned pair (P, Q): f_P f_Q as measured, its error, and as the model has it."""
        channel, decays = self[layer], self._decays(layer)
        first, second = channel._paulis[decays.first], decays.second
        rows = first.anticommuting(channel._paulis) + second.anticommuting(channel._paulis)
        modelled = np.exp(-2 * (rows @ channel._rates))
        values = np.column_stack([decays.measured, decays.measured_error, modelled]).tolist()
        keys = zip(map(spell, first), map(spell, second), strict=True)
        return dict(zip(keys, map(tuple, values), strict=True))

    def _decays(self, layer: Layer) -> Decays:
        if layer not in self._provenance.decays:
            raise PlpecError("This model holds no learning data. Use one that `learn` returned.")
        return self._provenance.decays[layer]

    def plot(self, kind: str = "map", layer: Layer | None = None) -> "Figure":
        """Draw the chip "map", the "rates", the "fidelities" or the "decays" as a figure.

        All layers (the first six) are drawn unless one is given; "decays" draws the first.
        """
        layers = list(self)[:6] if layer is None else [layer]
        if not layers:
            raise PlpecError("The model has no layer, so there is nothing to draw.")
        if kind == "map":
            return plots.chip_maps({key: dict(self[key]._terms()) for key in layers})
        if kind == "rates":
            return plots.rate_bars({key: (self[key].rates, self[key].errors) for key in layers})
        if kind == "fidelities":
            return plots.fidelity_pairs({key: self.fidelity_pairs(key) for key in layers})
        if kind == "decays":
            return plots.decays(
                layers[0], list(self[layers[0]].rates), vars(self._decays(layers[0]))
            )
        raise PlpecError(f"There is no plot {kind!r}. Choose map, rates, fidelities or decays.")

    def save(self, path: StrPath) -> None:
        """Write versioned JSON, with all that error bars and plots need."""
        write_json(path, "noise-model", self._to_json(), self._provenance.version)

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
            return cls({layer: read_table(path, layer, order, side)}, side=side)
        if has_table_options or (Path(path).suffix.lower() in TABLES and not holds_json(path)):
            raise PlpecError(
                f"{path}: a table of rates does not name its layer. Give it, as in "
                "layer=Layer([('cx', 0, 1)]) or --layer 'cx 0 1'."
            )
        with read_json(path, "noise-model", NEWEST_VERSION) as body:
            return cls._from_json(body)

    def _to_json(self) -> dict[str, Any]:
        def entry(channel: Channel) -> dict[str, Any]:
            if channel._deviations is None:
                return {"rates": dict(channel.rates)}
            deviations = channel._deviations[:, _file_order(channel)]
            return {"rates": dict(channel.rates), "deviations": pack(deviations)}

        record = self._provenance
        layers = [{"gates": layer.gates} | entry(self[layer]) for layer in self]
        body: dict[str, Any] = {"side": "before", "layers": layers}
        body |= {key: entry(part) for key, part in self._parts().items() if isinstance(key, str)}
        if record.method:
            decays = [record.decays[layer].to_json() for layer in self]
            body["learning"] = vars(record) | {
                "layout": list(record.layout.items()),
                "decays": decays,
            }
            if not record.names:
                del body["learning"]["names"]
        return body

    @classmethod
    def _from_json(cls, body: dict[str, Any]) -> "NoiseModel":
        def channel(entry: dict[str, Any]) -> Channel:
            result = Channel(entry["rates"])
            if "deviations" in entry:
                order, deviations = _file_order(result), unpack(entry["deviations"])
                result = Channel._of(result._paulis[order], result._rates[order], deviations)
                if deviations.shape[1:] != order.shape:
                    raise PlpecError('the rates no longer match their "deviations". Remove those.')
            return result

        check_keys(body)
        layers = {Layer(entry["gates"]): channel(entry) for entry in body["layers"]}
        if len(layers) < len(body["layers"]):
            raise PlpecError("a layer is listed twice. Keep one.")
        ends = (channel(body[key]) if body.get(key) else None for key in ("preparation", "readout"))
        model = cls(layers, next(ends), next(ends), body["side"])
        if learning := body.get("learning"):
            model._provenance = replace(
                Provenance(**learning),
                qubits=tuple(whole("A qubit", qubit) for qubit in learning["qubits"]),
                layout=dict(learning["layout"]),
                shots=whole("shots", learning["shots"]),
                warnings=tuple(learning["warnings"]),
                names={
                    name: whole("A qubit", index)
                    for name, index in learning.get("names", {}).items()
                },
                decays=dict(zip(layers, map(Decays.from_json, learning["decays"]), strict=True)),
            )
        return model

    def _table(self) -> Table:
        rows = [
            (
                key,
                len(part.rates),
                f"{part.gamma:.5g}",
                max(part.rates, key=part.rates.__getitem__, default=""),
            )
            for key, part in self._parts().items()
        ]
        title = f"Noise model: {len(self)} layer{'s' * (len(self) != 1)}"
        if self._provenance.method:
            title += f', learned by "{self._provenance.method}" from {self.shots:,} shots'
        notes = [f"Warning: {text}" for text in self.warnings]
        return title, ("layer", "terms", "γ", "largest"), rows, notes


def _file_order(channel: Channel) -> Array:
    """By weight, qubits, then letters, as learning has them. JSON's keys may come in any order."""
    paulis = channel._paulis
    return np.lexsort(
        [*paulis.letters.T[::-1], *paulis.qubits.T[::-1], (paulis.letters > 0).sum(1)]
    )


def holds_json(path: StrPath) -> bool:
    return read_text(path, MAX_JSON_BYTES).lstrip().startswith("{")


def is_after(side: str) -> bool:
    if side not in ("before", "after"):
        raise PlpecError(f"side must be 'before' or 'after' the layer's gates, not {side!r}.")
    return side == "after"


def moved(channel: Channel, layer: Layer, forward: bool) -> Channel:
    """The same noise on the other side of the layer."""
    qubits = tuple(sorted({0, *channel.qubits, *layer.qubits}))
    gates = action(layer, qubits) if forward else action(layer, qubits).inverse
    images, _ = gates.sparse(channel._paulis.on(qubits))
    paulis = Paulis(np.array(qubits)[images.qubits], images.letters)
    return Channel._of(paulis, channel._rates, channel._deviations)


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


def _channel(rates: Rates) -> Channel:
    return rates if isinstance(rates, Channel) else Channel(rates)


def _bit_flips(name: str, rates: Rates | None) -> Channel | None:
    channel = None if rates is None else _channel(rates)
    if channel is not None and (channel._paulis.letters > X).any():
        raise PlpecError(f"The {name} channel flips bits, so give it X terms only.")
    return channel
