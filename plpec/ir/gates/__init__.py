"""The gates. Each kind that a layer may hold has a module with its `GateKind`.

A new kind needs such a module and an entry in `GATE_KINDS`.
"""

from typing import Any, cast

from plpec.ir.gates.clifford import NAMES as CLIFFORD_NAMES
from plpec.ir.gates.clifford import (
    Clifford,
    exact_unitary,
    is_symmetric,
    local_cliffords,
    local_pairs,
    pair_images,
    stim_text,
    tableau,
    unitary,
)
from plpec.ir.gates.dynamic import FeedForward, Measure, Reset
from plpec.ir.gates.kind import AnyGate, GateKind, PairGate, PairKind
from plpec.ir.gates.one_qubit import (
    FROM_Z,
    ROUNDING_NOISE,
    TO_Z,
    bloch,
    dressed_angles,
    is_clifford,
    local_action,
    stays_pauli,
)
from plpec.ir.gates.rzz import Rzz

__all__ = [
    "CLIFFORD",
    "CLIFFORD_NAMES",
    "FEED_FORWARD",
    "FROM_Z",
    "GATE_KINDS",
    "MEASURE",
    "RESET",
    "ROUNDING_NOISE",
    "RZZ",
    "TO_Z",
    "GateKind",
    "bloch",
    "dressed_angles",
    "exact_unitary",
    "is_clifford",
    "is_symmetric",
    "kind_named",
    "kind_of",
    "local_action",
    "local_cliffords",
    "local_pairs",
    "pair_images",
    "pair_kind_of",
    "stays_pauli",
    "stim_text",
    "tableau",
    "unitary",
]

CLIFFORD = Clifford()
RZZ = Rzz()
MEASURE, RESET, FEED_FORWARD = Measure(), Reset(), FeedForward()
GATE_KINDS: tuple[GateKind[Any], ...] = (CLIFFORD, RZZ, MEASURE, RESET, FEED_FORWARD)

_BY_NAME = {name: kind for kind in GATE_KINDS for name in kind.names}


def kind_of(gate: AnyGate) -> GateKind[Any]:
    """Return the kind of one of a layer's gates."""
    return _BY_NAME[gate[0]]


def pair_kind_of(gate: PairGate) -> PairKind[Any]:
    """Return the kind of a two-qubit gate."""
    return cast("PairKind[Any]", _BY_NAME[gate[0]])


def kind_named(name: str) -> GateKind[Any]:
    """Return the kind for a name as a user typed it. `Clifford.checked` refuses an unknown one."""
    return _BY_NAME.get(str(name).lower(), CLIFFORD)
