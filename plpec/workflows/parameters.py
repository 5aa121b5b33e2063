"""The values that a user gives for a circuit's parameters, as one array."""

import itertools
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from plpec.arrays import Floats
from plpec.errors import PlpecError, listing, warn
from plpec.ir.circuit import Circuit
from plpec.ir.limits import LIMITS
from plpec.ir.parameters import require_bound


def parameter_sets(circuit: Circuit, given: object, many: bool) -> Floats:
    """The values as (sets, parameters). Unless `many`, what is `given` must be one set."""
    names = circuit.parameters
    if given is None:
        require_bound(circuit, "this call, or give their values as parameters=")
        return np.zeros((1, 0))
    if _is_named(given):
        sets = _from_mapping(given, names, many)
        is_from_cirq = bool(circuit.origin.names)  # no other front end names its qubits
        if is_from_cirq and isinstance(given, Mapping) and len(sets) > 1:
            _warn_of_pairing(given)
    else:
        if _is_sweep(given):
            given = [given]
        elif isinstance(given, Iterator):
            given = list(itertools.islice(given, _most_entries(names) + 1))
        _check_length(given, names)
        if isinstance(given, list | tuple) and any(_is_named(x) or _is_sweep(x) for x in given):
            sets = _from_list(given, names)
        else:
            sets = _from_array(given, names, many)
    if len(sets) == 0:
        raise PlpecError("parameters= holds no set of values. Give at least one.")
    _check_size(circuit, len(sets))
    if not many and len(sets) > 1:
        raise PlpecError(f"parameters= holds {len(sets)} sets of values. Give one, or use sweep.")
    for row, column in np.argwhere(~np.isfinite(sets))[:1]:
        place = f" in set {row}" if many else ""
        raise PlpecError(
            f"The parameter {names[column]} is {sets[row, column]}{place}. Give a finite number."
        )
    return sets


def _most_entries(names: Sequence[str]) -> int:
    """The longest sequence that can be valid: of sets, or of the values of one set."""
    return max(LIMITS.sets, len(names))


def _check_length(given: Any, names: Sequence[str]) -> None:
    """Refuse a vast sequence before it is copied or, if it is a range, spelled out."""
    if isinstance(given, list | tuple | range):
        length = len(given[: _most_entries(names) + 1])  # `len` fails on a vast range
    else:
        length = next(iter(getattr(given, "shape", ())), 0)
    if length > _most_entries(names):
        LIMITS.check(sets=length)


def _check_size(circuit: Circuit, count: int) -> None:
    LIMITS.check(sets=count)
    slots, qubits = circuit.slots.shape[:2]
    most = max(1, LIMITS.bound_gates // (slots * qubits))
    if count > most:
        raise PlpecError(
            f"There are {count:,} sets of parameter values, and the limit for a circuit of this "
            f"size is {most:,}. Give fewer, or divide them among several calls."
        )


def _warn_of_pairing(given: Mapping[Any, Any]) -> None:
    columns = [str(key) for key, value in given.items() if np.size(value) > 1]
    if len(columns) > 1:
        warn(
            f"The values of {listing(columns)} are paired, first with first, where Cirq would "
            "take every combination. Give cirq.dict_to_product_sweep(values) for that, or "
            "cirq.dict_to_zip_sweep(values) to pair them."
        )


def _is_named(given: object) -> bool:
    """A mapping, a cirq.ParamResolver, or a table or row with named columns, as in pandas."""
    if hasattr(given, "to_dict") and not hasattr(given, "columns"):  # a pandas Series
        return not all(isinstance(label, numbers.Integral) for label in given.to_dict())
    return isinstance(given, Mapping) or hasattr(given, "param_dict") or hasattr(given, "columns")


def _is_sweep(given: object) -> bool:
    """A cirq.Sweep, which yields resolvers."""
    return hasattr(given, "param_tuples")


def _count(entry: Any) -> int:
    """The sets in an entry of a list. A sweep knows its length without making them."""
    try:
        return len(entry) if _is_sweep(entry) else 1
    except OverflowError:
        return LIMITS.sets + 1


def _from_list(entries: Sequence[Any], names: Sequence[str]) -> Floats:
    LIMITS.check(sets=sum(map(_count, entries)))
    rows: list[Floats] = [np.zeros((0, len(names)))]
    for entry in entries:
        for point in entry if _is_sweep(entry) else [entry]:
            read = _from_mapping if _is_named(point) else _from_array
            rows.append(read(point, names, False))
    return np.concatenate(rows)


def _from_array(given: Any, names: Sequence[str], many: bool) -> Floats:
    values = _numbers(given, "parameters=")
    shape = values.shape
    if values.ndim < 2 and not many:
        values = values.reshape(1, -1)
    elif values.ndim == 1 and len(names) == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] != len(names):
        if not names:
            raise PlpecError("The circuit has no parameters. Leave out parameters=.")
        wanted = f"(sets, {len(names)})" if many else f"({len(names)},)"
        raise PlpecError(
            f"parameters= has shape {shape}. Give shape {wanted}, for {listing(names)}."
        )
    return _real(values, names)


def _from_mapping(given: Any, names: Sequence[str], many: bool) -> Floats:
    """With `many`, a value may be a column; a single number then holds for every set."""
    columns: dict[str, Any] = {}
    for key, value in getattr(given, "param_dict", given).items():
        _check_length(value, names)
        for name, column in _named_columns(key, value):
            if name in columns:
                raise PlpecError(f"The parameter {name} is given twice. Give it once.")
            if column.ndim > (1 if many else 0):
                wanted = "a number or a column of them" if many else "one number, or use sweep"
                raise PlpecError(f"The parameter {name} has shape {column.shape}. Give {wanted}.")
            columns[name] = column
    _check_names(list(columns), names)
    lengths = {name: len(column) for name, column in columns.items() if column.ndim == 1}
    if len(set(lengths.values())) > 1:
        counts = listing(f"{length} for {name}" for name, length in lengths.items())
        raise PlpecError(f"The numbers of values differ: {counts}. Give each parameter as many.")
    values = np.zeros((max(lengths.values(), default=1), len(names)), complex)
    for k, name in enumerate(names):
        values[:, k] = columns[name]
    return _real(values, names)


def _named_columns(key: Any, value: object) -> list[tuple[str, Any]]:
    """A key is a name, an SDK's parameter, or several of them, as in a ParameterVector."""
    is_group = not isinstance(key, str) and hasattr(key, "__len__")
    if not is_group:
        return [(str(key), _numbers(value, f"the parameter {key}"))]
    members = [str(member) for member in key]
    values = _numbers(value, f"the parameters {listing(members)}")
    if values.shape[-1:] != (len(members),):
        raise PlpecError(
            f"The values for {listing(members)} have shape {values.shape}. "
            f"Give {len(members)} in each set."
        )
    return [(name, values[..., k]) for k, name in enumerate(members)]


def _check_names(given: Sequence[str], names: Sequence[str]) -> None:
    extra, missing = sorted(set(given) - set(names)), sorted(set(names) - set(given))
    faults = []
    if extra:
        faults.append(f"The circuit has no parameter {listing(extra)}.")
    if missing:
        faults.append(f"No value is given for the parameter {listing(missing)}.")
    if faults:
        advice = f"Give exactly {listing(names)}." if names else "Leave out parameters=."
        raise PlpecError(" ".join([*faults, advice]))


def _numbers(given: Any, what: str) -> np.typing.NDArray[np.complex128]:
    try:
        values = np.asarray(given)
        if values.dtype.kind in "iufcO" and not np.ma.is_masked(given):
            return values.astype(complex)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        pass  # refused below
    raise PlpecError(
        f"Cannot use {given!r:.80} for {what}. Give real numbers, as many in every set."
    )


def _real(values: np.typing.NDArray[np.complex128], names: Sequence[str]) -> Floats:
    for row, column in np.argwhere((values.imag != 0) & ~np.isnan(values.real))[:1]:
        raise PlpecError(
            f"The parameter {names[column]} is complex: {values[row, column]}. Give a real number."
        )
    return values.real.copy()
