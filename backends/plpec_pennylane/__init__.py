"""PennyLane's tapes, observables and QNodes.

`plpec` loads this plugin when it is needed. Import it only for `mitigated`.
"""

from plpec_pennylane.qnodes import mitigated

__all__ = ["mitigated"]
