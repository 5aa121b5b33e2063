"""What a front end or an operator reader needs."""

from plpec.files.text import read_text
from plpec.ir.builder import Builder
from plpec.ir.circuit import Origin
from plpec.ir.limits import LIMITS, cannot_mitigate
from plpec.ir.lowering import clifford_steps, gate_matrix
from plpec.ir.operator import Operator, Term

__all__ = [
    "LIMITS",
    "Builder",
    "Operator",
    "Origin",
    "Term",
    "cannot_mitigate",
    "clifford_steps",
    "gate_matrix",
    "read_text",
]
