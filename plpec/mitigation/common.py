"""The part of a `Cancellation` that no angle changes, worked out when it is first needed."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Rates, Sparse, SparseMask
from plpec.ir.circuit import Circuit, identity_slots
from plpec.ir.grouping import Grouping
from plpec.ir.pauli import Z
from plpec.mitigation.estimators.control_variates import Reach
from plpec.mitigation.insertions import Cone
from plpec.mitigation.readings import Readings
from plpec.noise.generators import Generators
from plpec.noise.sites import starts_of


@dataclass(frozen=True, eq=False)
class Common:
    """The fields are as in `Cancellation`; `rates` are those of its inserted map."""

    qubits: tuple[int, ...]
    grouping: Grouping
    channels: list[Generators]
    rates: Rates
    cones: SparseMask | None
    term_gammas: Floats
    readout: Generators | None  # as the model has it, on the device's qubits

    @functools.cached_property
    def gammas(self) -> Floats:
        entries = self.grouping.coefficients.tocoo()
        gammas = np.ones(len(self.grouping.offsets))
        np.maximum.at(gammas, entries.row, self.term_gammas[entries.col])
        return gammas

    @functools.cached_property
    def sampled(self) -> list[Cone]:
        rates, groups = self.rates, self.grouping.groups
        if self.cones is None:
            return [Cone(np.arange(len(rates)), rates)] * len(groups)
        unions = (np.ones(len(group), bool) @ self.cones[group] for group in groups)
        return [Cone(np.flatnonzero(union), rates) for union in unions]

    @functools.cached_property
    def reaches(self) -> list[Reach]:
        """For each basis; none for the paper's estimators, which have no cones."""
        if self.cones is None:
            return []
        return [
            Reach(self.cones[group], self.rates, self.term_gammas[group])
            for group in self.grouping.groups
        ]

    @functools.cached_property
    def even_readings(self) -> Readings:
        return Readings.of(self.grouping, np.ones(len(self.grouping.bases)))

    @functools.cached_property
    def without_gates(self) -> Circuit:
        """The circuit of the readout calibration."""
        return Circuit(self.qubits, (), identity_slots(1, len(self.qubits)))

    @functools.cached_property
    def preparation_rows(self) -> Sparse:
        """(terms, preparation's generators): 1 where a flip is in a term's readout calibration."""
        return self.grouping.terms.as_letter(Z).anticommuting(self.channels[0].paulis)

    @functools.cached_property
    def readout_rates(self) -> Floats:
        """For each term, the total rate of the model's readout flips that negate it."""
        flips = (self.readout or Generators.summed()).restricted(self.qubits)
        negates = self.grouping.terms.as_letter(Z).anticommuting(flips.paulis)
        return np.asarray(negates @ flips.rates)

    @functools.cached_property
    def distinct(self) -> list[Generators]:
        """Preparation's noise, then that of each distinct layer."""
        return list(dict.fromkeys(self.channels))

    @functools.cached_property
    def repeats(self) -> Sparse:
        """(generators, rates of the distinct channels): 1 where a generator has that rate."""
        *firsts, total = starts_of(self.distinct)
        first_of = dict(zip(self.distinct, firsts, strict=True))
        rate_of = np.concatenate([first_of[c] + np.arange(len(c.rates)) for c in self.channels])
        entries = np.ones(len(rate_of)), rate_of, np.arange(len(rate_of) + 1)
        return sparse.csr_array(entries, shape=(len(rate_of), total))
