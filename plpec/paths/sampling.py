"""Pauli paths drawn by their squared amplitudes, to see how fast the noise damps them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plpec.arrays import Floats, Letters
from plpec.ir.circuit import Circuit, rotations_of
from plpec.ir.layer import action
from plpec.ir.pauli import X
from plpec.noise.sites import Site
from plpec.paths.cones import ANTICOMMUTE


@dataclass(frozen=True, eq=False)
class Drawn:
    """For each path, its chance, and its decay: a path is damped by exp(−gain × decay)."""

    chances: Floats
    decays: Floats
    decays_at_rest: Floats  # of a path that would stay the Pauli that it starts as


def drawn_paths(
    circuit: Circuit, starts: Letters, sites: Sequence[Site], rng: np.random.Generator
) -> Drawn:
    """Take each of the (paths, qubits) `starts` back through an unfolded circuit."""
    columns, letters = np.arange(starts.shape[1]), starts
    chances, decays = np.ones(len(starts)), np.zeros(len(starts))
    for time in range(len(circuit.layers), 0, -1):
        squares = rotations_of(circuit)[time][columns, letters.clip(X) - X] ** 2
        drawn = (rng.random((*letters.shape, 1)) > squares.cumsum(2)[..., :2]).sum(2)
        taken = np.take_along_axis(squares, drawn[..., None], 2)[..., 0]
        chances *= np.where(letters > 0, taken, 1).prod(1)
        letters = np.where(letters > 0, X + drawn, 0).astype(np.uint8)
        letters = action(circuit.layers[time - 1], circuit.qubits).inverse.dense(letters)
        decays += _decays(letters, sites[time])
    at_rest = {site: _decays(starts, site) for site in set(sites[1:])}
    resting = sum((at_rest[site] for site in sites[1:]), np.zeros_like(decays))
    return Drawn(chances, decays, resting)


def _decays(letters: Letters, site: Site) -> Floats:
    """Twice the sum of the rates that anticommute with each Pauli."""
    noisy = np.flatnonzero(site.rates)
    factors = ANTICOMMUTE[letters[:, site.paulis.qubits[noisy]], site.paulis.letters[noisy]]
    return np.asarray(2 * (np.logical_xor.reduce(factors, axis=2) @ site.rates[noisy]))
