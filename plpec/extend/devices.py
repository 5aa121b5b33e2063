"""What a device needs: placing, routing, and compiling to its own gates."""

from plpec.adapters.lookup import refuse_planting
from plpec.adapters.native import absorbed, rebased
from plpec.execution.backend import Edges
from plpec.execution.batch import untouched
from plpec.execution.device import Device
from plpec.execution.routing import choose_layout, rerouted
from plpec.ir.lowering import equivalence

__all__ = [
    "Device",
    "Edges",
    "absorbed",
    "choose_layout",
    "equivalence",
    "rebased",
    "refuse_planting",
    "rerouted",
    "untouched",
]
