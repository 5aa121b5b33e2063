"""From an estimator's pubs to plpec's requests, and from their results back to a pub's shape."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives import DataBin, PubResult
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import SparseObservable, SparsePauliOp

import plpec
from plpec import Circuit, PlpecError, Result
from plpec.extend import LIMITS, Floats, Request, listing
from plpec_qiskit.operators import read_observable

Indices = NDArray[np.intp]


class BadPub(PlpecError, ValueError):
    """Also a ValueError, which is what code written for Qiskit's estimators catches."""


@dataclass(frozen=True, eq=False)
class SplitPub:
    """A pub as requests.

    Attributes:
        requests: Together they ask for each of the pub's values once, and for no other.
        places: In the pub's shape, where each value is among all those of the requests' results.
        metadata: What is known of the result beforehand.
    """

    requests: list[Request]
    places: Indices
    metadata: dict[str, Any]


class MitigatedPubResult(PubResult):  # type: ignore[misc]
    """A `PubResult` that can also give the covariance of its values."""

    def __init__(self, pub: SplitPub, results: Sequence[Result], seconds: float) -> None:
        self._results, self._places = list(results), pub.places
        data = DataBin(
            evs=self._gathered("values"), stds=self._gathered("errors"), shape=pub.places.shape
        )
        metadata = {
            **pub.metadata,
            "gammas": self._gathered("gammas"),
            "unmitigated": self._gathered("unmitigated"),
            "bias_bounds": self._gathered("bias_bounds"),
            "extrapolation_errors": self._gathered("extrapolation_errors"),
            "blind_spots": self._gathered("blind_spots"),
            "shots": sum(result.shots for result in results),
            "seconds": seconds,
        }
        doubts = [text for result in results for text in result.warnings]
        metadata["warnings"] = tuple(dict.fromkeys([*pub.metadata["warnings"], *doubts]))
        super().__init__(data, metadata)

    def covariance(self, *others: "MitigatedPubResult") -> Floats:
        """The matrix C over `data.evs.ravel()`, so that Var(w · evs) = wᵀ C w.

        The values of `others`, from any of the estimator's jobs, follow this pub's.
        """
        results: list[Result] = []
        order = []
        for pub in (self, *others):
            start = sum(len(each.values) for each in results)
            order.append(start + pub._places.ravel())  # noqa: SLF001 (of this class)
            results += pub._results  # noqa: SLF001
        if not results:
            return np.zeros((0, 0))
        places = np.concatenate(order)
        return plpec.covariance(results)[np.ix_(places, places)]

    def _gathered(self, field: str) -> Floats:
        """A result that lacks the field has no bound on it, and gives inf."""
        entries = [np.zeros(0)]
        for result in self._results:
            its = getattr(result, field)
            entries.append(np.full(len(result.values), np.inf) if its is None else its)
        return np.asarray(np.concatenate(entries)[self._places])


class _ObservablesOrZero(ObservablesArray):  # type: ignore[misc]
    """Qiskit refuses an observable whose terms are all zero, which a scan of weights can reach."""

    @classmethod
    def coerce_observable(cls, observable: Any) -> SparseObservable:
        if isinstance(observable, SparsePauliOp) and not observable.parameters:
            observable = SparseObservable.from_sparse_pauli_op(observable)
        elif isinstance(observable, Mapping) and observable and not any(observable.values()):
            observable = 0 * ObservablesArray.coerce_observable(next(iter(observable)))
        if isinstance(observable, SparseObservable) and not observable.simplify().num_terms:
            # A pub's own checks need a term to look at.
            return SparseObservable.from_list([("I" * observable.num_qubits, 0)])
        return super().coerce_observable(observable)


def coerced(pub: Any) -> EstimatorPub:
    """Qiskit's own reading of a pub, with its refusals as ours."""
    is_tuple = isinstance(pub, tuple | list) and len(pub) > 1
    if is_tuple and not isinstance(pub[0], QuantumCircuit):
        raise BadPub(f"A pub starts with a QuantumCircuit, not with {type(pub[0]).__name__}.")
    try:
        if is_tuple and len(pub) > 2 and _is_complex(pub[2]):
            raise BadPub("Some values of the parameters are complex. Give real numbers.")
        if is_tuple and len(pub) > 2 and isinstance(pub[2], Mapping | BindingsArray):
            _check_names(pub[0], BindingsArray.coerce(pub[2]))
        if is_tuple and not isinstance(pub[1], ObservablesArray):
            pub = (pub[0], _ObservablesOrZero(pub[1]), *pub[2:])
        return EstimatorPub.coerce(pub)
    except BadPub:
        raise
    except (ValueError, TypeError, QiskitError) as error:
        advice = "Give (circuit, observables, values, precision); the last two are optional."
        if is_tuple and pub[0].parameters:
            advice += f" The last axis of values is for {listing(pub[0].parameters)}."
        raise BadPub(f"{str(error).rstrip('.')}. {advice}") from error


def _is_complex(values: Any) -> bool:
    """Whether the values are complex, in which case Qiskit would drop their imaginary parts."""
    arrays = values.values() if isinstance(values, Mapping) else [values]
    return any(np.iscomplexobj(each) and np.imag(each).any() for each in arrays)


def split(pub: EstimatorPub, precision: float | None, doubts: Sequence[str]) -> SplitPub:
    """One request for each group of parameter sets that meet the same observables."""
    LIMITS.check(sets=pub.parameter_values.size)
    circuit, sets = _as_laid_out(pub.circuit), _parameter_sets(pub)
    metadata = {
        "target_precision": precision,
        "circuit_metadata": dict(pub.circuit.metadata),
        "warnings": tuple(doubts),
    }
    if pub.size == 0:
        return SplitPub([], np.zeros(pub.shape, np.intp), metadata)
    operators = list(map(read_observable, pub.observables.sparse_observables_array().ravel()))
    operator_at = _broadcast_index(pub.observables.shape, pub.shape)
    set_at = _broadcast_index(pub.parameter_values.shape, pub.shape)
    cells_of_set = np.argsort(set_at, kind="stable").reshape(len(sets), -1)
    groups, group_of_set = np.unique(operator_at[cells_of_set], axis=0, return_inverse=True)
    requests, cells = [], []
    for k, wanted in enumerate(groups):
        members = group_of_set.ravel() == k
        requests.append(Request(circuit, [operators[i] for i in wanted], sets[members], precision))
        cells.append(cells_of_set[members].ravel())
    return SplitPub(requests, np.argsort(np.concatenate(cells)).reshape(pub.shape), metadata)


def _broadcast_index(own: tuple[int, ...], shape: tuple[int, ...]) -> Indices:
    """For each cell of `shape`, the flat index of what an array of shape `own` puts there."""
    return np.broadcast_to(np.arange(np.prod(own, dtype=int)).reshape(own), shape).ravel()


def _as_laid_out(source: QuantumCircuit) -> Circuit:
    """A pub's observables are on its circuit's own qubits, so no layout is left to apply."""
    circuit = plpec.as_circuit(source)
    unmoved = tuple(range(source.num_qubits))
    return replace(circuit, origin=replace(circuit.origin, final_layout=unmoved))


def _parameter_sets(pub: EstimatorPub) -> Floats:
    """A copy of the values, shaped (sets, parameters)."""
    parameters, values = pub.circuit.parameters, pub.parameter_values
    _check_names(pub.circuit, values)
    sets = np.array(values.as_array(parameters), float).reshape(values.size, len(parameters))
    for row, column in np.argwhere(~np.isfinite(sets))[:1]:
        raise BadPub(
            f"{parameters[int(column)].name} is {sets[row, column]} in set {row} of the values. "
            "Give finite numbers."
        )
    return sets


def _check_names(circuit: QuantumCircuit, values: BindingsArray) -> None:
    needed = {parameter.name for parameter in circuit.parameters}
    given = {name for names in values.data for name in names}
    if needed - given:
        raise BadPub(f"There is no value for {listing(sorted(needed - given))}. Give one.")
    if given - needed:
        raise BadPub(f"The circuit has no parameter {listing(sorted(given - needed))}. Drop it.")
