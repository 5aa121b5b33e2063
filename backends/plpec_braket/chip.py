"""What a device's properties say of its qubits, gates and errors."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from plpec import PlpecError
from plpec.extend import Calibration

PROGRAM = "braket.ir.openqasm.program"
_ONE_QUBIT_BENCHMARKS = ("SIMULTANEOUS_RANDOMIZED_BENCHMARKING", "RANDOMIZED_BENCHMARKING")

Json = Mapping[str, Any]
Pair = tuple[int, int]


@dataclass(frozen=True)
class Chip:
    """Plain data, so that a rehearsal holds no client.

    Attributes:
        gates: The native ones, by Braket's names in lower case.
        couplers: The gates on each connected pair, in the direction in which they are listed.
    """

    qubits: frozenset[int]
    gates: frozenset[str]
    couplers: Mapping[Pair, frozenset[str]]
    is_fully_connected: bool
    has_barriers: bool
    calibration: Calibration

    @classmethod
    def of(cls, name: str, properties: Json) -> "Chip":
        paradigm, action = properties.get("paradigm") or {}, properties["action"].get(PROGRAM)
        if not action or not paradigm.get("nativeGateSet"):
            raise PlpecError(
                f"{name} has no native gates to run verbatim. Give a gate-based QPU, or simulate "
                "with as_backend('braket')."
            )
        gates = frozenset(gate.lower() for gate in paradigm["nativeGateSet"])
        connectivity, measured = paradigm["connectivity"], properties.get("standardized") or {}
        graph = connectivity["connectivityGraph"]
        pairs = [(int(a), int(b)) for a, neighbours in graph.items() for b in neighbours]
        qubits = frozenset(itertools.chain(*pairs) if pairs else range(paradigm["qubitCount"]))
        if connectivity["fullyConnected"]:
            pairs = list(itertools.combinations(sorted(qubits), 2))
        benchmarks = _pair_benchmarks(measured, gates)
        # A lattice's pair may lack a gate, or be out of service: it then has no figure for it.
        has_all = connectivity["fullyConnected"] or not benchmarks
        couplers = {
            pair: gates if has_all else frozenset(benchmarks.get(_ordered(pair), ()))
            for pair in pairs
        }
        has_barriers = "barrier" in gates.union(map(str.lower, action["supportedOperations"]))
        calibration = _calibration(measured, benchmarks, qubits, pairs)
        return cls(
            qubits, gates, couplers, connectivity["fullyConnected"], has_barriers, calibration
        )


def _ordered(pair: Iterable[int]) -> Pair:
    low, high = sorted(pair)
    return low, high


def _pair_benchmarks(measured: Json, gates: frozenset[str]) -> dict[Pair, dict[str, float]]:
    """The fidelity of each native gate on each pair."""
    benchmarks: dict[Pair, dict[str, float]] = {}
    for edge, entry in (measured.get("twoQubitProperties") or {}).items():
        of_pair = benchmarks.setdefault(_ordered(map(int, edge.split("-"))), {})
        for each in entry["twoQubitGateFidelity"]:
            if each["gateName"].lower() in gates:
                of_pair[each["gateName"].lower()] = each["fidelity"]
    return benchmarks


def _calibration(
    measured: Json,
    benchmarks: Mapping[Pair, Mapping[str, float]],
    qubits: frozenset[int],
    pairs: Iterable[Pair],
) -> Calibration:
    """Ion traps publish one figure for the whole device, and lattices one for each part."""

    def everywhere(key: str, parts: Iterable[Any]) -> dict[Any, float]:
        return dict.fromkeys(parts, 1 - measured[key][0]["fidelity"]) if measured.get(key) else {}

    gates = everywhere("twoQubitGateFidelity", map(_ordered, pairs))
    gates |= {pair: 1 - its.get("cz", max(its.values())) for pair, its in benchmarks.items() if its}
    slots, readout = (
        everywhere("singleQubitFidelity", qubits),
        everywhere("readoutFidelity", qubits),
    )
    for qubit, entry in (measured.get("oneQubitProperties") or {}).items():
        for each in entry["oneQubitFidelity"]:
            kind = (each["fidelityType"] or {}).get("name")
            if kind == "READOUT":
                readout[int(qubit)] = 1 - each["fidelity"]
            elif kind in _ONE_QUBIT_BENCHMARKS:
                slots[int(qubit)] = max(slots.get(int(qubit), 0), 1 - each["fidelity"])
    return Calibration(gates=gates, qubits=slots, readout=readout)
