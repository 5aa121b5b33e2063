"""What plugins need beyond `plpec`: building a circuit, placing and routing, planted noise."""

from plpec.adapters.lookup import refuse_planting
from plpec.adapters.native import absorbed, rebased
from plpec.adapters.simulator import Simulator, SmallChannel, through_layer
from plpec.arrays import Floats, Letters, PackedBits, Unitaries
from plpec.compile.builder import Builder
from plpec.compile.lowering import clifford_steps, equivalence, gate_matrix
from plpec.compile.routing import choose_layout, rerouted
from plpec.errors import listing, warn
from plpec.execution.backend import Edges
from plpec.execution.batch import untouched
from plpec.execution.device import Device
from plpec.execution.service import JobStopped, Service
from plpec.execution.tariff import Calibration, Tariff
from plpec.files.text import read_text
from plpec.ir.circuit import Origin
from plpec.ir.dynamic import Conditional, DynamicLayer, dynamic_layers
from plpec.ir.layer import pair_gates
from plpec.ir.limits import LIMITS, cannot_mitigate
from plpec.ir.operator import Operator, Term
from plpec.workflows.campaign import Campaign
from plpec.workflows.inputs import Request

__all__ = [
    "LIMITS",
    "Builder",
    "Calibration",
    "Campaign",
    "Conditional",
    "Device",
    "DynamicLayer",
    "Edges",
    "Floats",
    "JobStopped",
    "Letters",
    "Operator",
    "Origin",
    "PackedBits",
    "Request",
    "Service",
    "Simulator",
    "SmallChannel",
    "Tariff",
    "Term",
    "Unitaries",
    "absorbed",
    "cannot_mitigate",
    "choose_layout",
    "clifford_steps",
    "dynamic_layers",
    "equivalence",
    "gate_matrix",
    "listing",
    "pair_gates",
    "read_text",
    "rebased",
    "refuse_planting",
    "rerouted",
    "through_layer",
    "untouched",
    "warn",
]
