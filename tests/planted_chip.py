"""A chip with unequal noise, and its errors worked out from Pauli fidelities."""

import itertools

import numpy as np

import plpec

LETTERS = "XYZ"


def planted(layers, edges, seed):
    """Strong terms in gates, weak ones on qubits, and crosstalk. Most rates are exactly zero."""
    rng, qubits = np.random.default_rng(seed), sorted({q for edge in edges for q in edge})
    channels = {}
    for layer in layers:
        gates = {tuple(sorted(gate[1:3])) for gate in layer.gates}
        rates = {f"{p}{q}": rng.uniform(1e-4, 6e-4) for q in qubits for p in LETTERS}
        for a, b in edges:
            size = rng.uniform(3e-4, 15e-4)
            for p, r in itertools.product(LETTERS, repeat=2):
                if (a, b) in gates and rng.random() < 0.6:
                    rates[f"{p}{a} {r}{b}"] = rng.exponential(size)
            if (a, b) not in gates:
                rates[f"Z{a} Z{b}"] = rng.uniform(0, 4e-4)
        channels[layer] = rates
    preparation = {f"X{q}": rng.uniform(0.001, 0.006) for q in qubits}
    readout = {f"X{q}": rng.uniform(0.005, 0.03) for q in qubits}
    return plpec.NoiseModel(channels, preparation, readout)


def tripled(model, chosen):
    """The model with thrice the rate for each layer's term whose qubits are `chosen`."""

    def scaled(channel):
        supports = {key: {int(word[1:]) for word in key.split()} for key in channel.rates}
        return {key: x * (3 if chosen(supports[key]) else 1) for key, x in channel.rates.items()}

    layers = {layer: scaled(channel) for layer, channel in model.items()}
    return plpec.NoiseModel(layers, model.preparation, model.readout)


def true_error(model, record):
    """The average infidelity of the channel on the record's qubits, or the chance of a flip."""
    qubits = record["qubits"]
    if record["layer"] is None:
        z = f"Z{qubits[0]}"
        return (1 - model.preparation.fidelity(z) * model.readout.fidelity(z)) / 2
    channel, d = list(model.values())[record["layer"]], 2 ** len(qubits)
    _, *labels = itertools.product("IXYZ", repeat=len(qubits))
    paulis = [
        " ".join(f"{p}{q}" for p, q in zip(x, qubits, strict=True) if p != "I") for x in labels
    ]
    process_fidelity = (1 + sum(map(channel.fidelity, paulis))) / d**2
    return d * (1 - process_fidelity) / (d + 1)


def scores(learned, model, kind):
    records = [x for x in learned.summary().records() if x["kind"] == kind]
    if kind == "layer fidelity":
        totals = [sum(channel.rates.values()) for channel in model.values()]
        return np.array([(x["value"] - np.exp(-totals[x["layer"]])) / x["error"] for x in records])
    return np.array([(x["value"] - true_error(model, x)) / x["error"] for x in records])


def learned_on(model, edges, seed, **options):
    device = plpec.as_backend("local", noise=model, edges=edges)
    return plpec.learn(list(model), device, seed=seed, **options)
