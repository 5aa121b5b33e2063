"""What `cirq.to_json` writes. Cirq trusts such text, so it is screened before Cirq sees it."""

import json
import re
from typing import Any

import cirq

from plpec import PlpecError
from plpec.extend import LIMITS

# Cirq allocates in proportion to these entries while it loads.
ENTRY_LIMITS = {
    **dict.fromkeys(["num_qubits", "n_qubits", "num_copies", "dimension", "n"], LIMITS.qubits),
    "repetitions": LIMITS.gates,
}
# Sums and products of symbols. SymPy's other types can evaluate text, or take for ever.
FORMULAS = {
    f"sympy.{name}" for name in ("Symbol", "Add", "Mul", "Float", "Integer", "Rational", "pi")
}
# Conditions on measured bits, which hold only one another, symbols and integers.
CONDITIONS = {
    f"sympy.{name}"
    for name in ("Xor", "Not", "And", "Or", "Equality", "Unequality", "Indexed", "IndexedBase")
}
# Cirq evaluates a BooleanHamiltonianGate's text as Python, so it may hold no call or attribute.
_BOOLEAN = re.compile(r"[\w &|^~()]*", re.ASCII)
_CALL = re.compile(r"[\w)] *\(")


def load(text: str) -> cirq.AbstractCircuit:
    try:
        json.loads(text, object_pairs_hook=_screened)
        resolvers = [_key_condition, *cirq.DEFAULT_RESOLVERS, _google_type]
        loaded = cirq.read_json(json_text=text, resolvers=resolvers)
    except PlpecError:
        raise
    except json.JSONDecodeError as error:
        raise PlpecError(
            f"line {error.lineno}: broken or truncated JSON ({error.msg}). Mend or restore it."
        ) from error
    except RecursionError as error:
        raise PlpecError(
            "The JSON is nested too deeply. Save the circuit after cirq.unroll_circuit_op."
        ) from error
    except Exception as error:  # any of Cirq's constructors may object, each in its own way
        raise PlpecError(
            f"Cirq cannot load this JSON ({type(error).__name__}: {str(error)[:200]}). Save the "
            "circuit again with cirq.to_json, or give the cirq.Circuit itself from Python."
        ) from error
    if not isinstance(loaded, cirq.AbstractCircuit):
        raise PlpecError(
            f"The JSON holds a {type(loaded).__name__}, not a circuit. "
            "Save one cirq.Circuit with cirq.to_json."
        )
    return loaded


def _screened(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    if len(entries) < len(pairs):
        raise PlpecError("An object in the JSON has one key twice. Remove one of them.")
    kind = str(entries.get("cirq_type", ""))
    for key, limit in ENTRY_LIMITS.items():
        value = entries.get(key)
        if kind and isinstance(value, int | float) and abs(value) > limit:
            raise PlpecError(f'A {kind} has "{key}": {value:,}; the limit is {limit:,}.')
    if kind.startswith("sympy.") and not _is_plain_formula(kind, entries):
        raise PlpecError(
            f"plpec does not read this {kind} from a file. Save the circuit after "
            "cirq.resolve_parameters, and write conditions with sympy.Xor, Not and Eq."
        )
    if kind == "BooleanHamiltonianGate":
        for formula in entries["boolean_strs"]:
            if not _BOOLEAN.fullmatch(formula) or _CALL.search(formula):
                raise PlpecError(
                    f"Cannot read the Boolean formula {formula[:80]!r}. Write it with names, "
                    "brackets and & | ^ ~ only."
                )
    return entries


def _is_plain_formula(kind: str, entries: dict[str, Any]) -> bool:
    values = [value for key, value in entries.items() if key not in ("cirq_type", "name", "args")]
    if kind in CONDITIONS:
        allowed = CONDITIONS | {"sympy.Symbol", "sympy.Integer"}
        return not values and all(
            isinstance(term, dict) and term.get("cirq_type") in allowed
            for term in entries.get("args", [])
        )
    return (
        kind in FORMULAS
        and all(isinstance(value, int | float) for value in values)
        and all(_is_term(term) for term in entries.get("args", []))
    )


def _is_term(term: object) -> bool:
    if isinstance(term, dict):
        return term.get("cirq_type") in FORMULAS
    return isinstance(term, int | float)


def _key_condition(cirq_type: str) -> Any:
    """Cirq writes a KeyCondition's index, but its own reader drops it."""
    if cirq_type != "KeyCondition":
        return None
    return lambda key, index=-1: cirq.KeyCondition(key, index)


def _google_type(cirq_type: str) -> Any:
    """Resolve a cirq_google type. This is tried last, since the import is slow."""
    try:
        import cirq_google  # noqa: F401
    except ImportError:
        return None
    return next(filter(None, (resolve(cirq_type) for resolve in cirq.DEFAULT_RESOLVERS)), None)
