"""Telling Amazon Braket's OpenQASM from the standard's.

Braket builds its gates in, where the standard includes a library. So a program that calls one of
them, and neither defines it nor includes anything, has a meaning only in Braket's dialect.
"""

import re

_BRAKET_GATES = re.compile(
    r"[ihxyz]|[stv]i?|r[xyz]|c[vyz]|c?cnot|[cip]?swap|ecr|xx|xy|yy|zz|c?phaseshift(?:00|01|10)?"
    r"|gpi2?|ms|prx|cc_prx|measure_ff"
)
_ONLY_IN_STDGATES = re.compile(r"c?cx|CX|c?p|c?phase|sx|[st]dg|cr[xyz]|ch|cu|id|u[123]")
_COMMENT = re.compile(r"//[^\n]*+|/\*(?s:.*?)(?:\*/|\Z)")
_CALL = re.compile(r"(?:^|[;{}@)])\s*+(\w++)(?=\s*+[($]|\s++\w)")


def is_braket_qasm(text: str) -> bool:
    """Whether OpenQASM text is in Braket's dialect.

    >>> is_braket_qasm("qubit[2] q; h q[0]; cnot q[0], q[1];")
    True
    >>> is_braket_qasm('include "stdgates.inc"; qubit[2] q; h q[0];')
    False
    """
    text = _COMMENT.sub(" ", text)
    if re.search(r"\bpragma\s++braket\b", text):
        return True
    is_version_three = re.search(r"\bOPENQASM\s*+3|\bqubit\b|\$[0-9]", text)
    if not is_version_three or re.search(r"\binclude\b|\bOPENQASM\s*+2", text):
        return False
    defined = re.findall(r"\b(?:gate|def)\s++(\w++)", text)
    called = set(_CALL.findall(text)).difference(defined)
    if any(map(_ONLY_IN_STDGATES.fullmatch, called)):
        return False  # its author forgot the include, as the standard's reader will say
    return any(map(_BRAKET_GATES.fullmatch, called))
