"""What each batch is for. A run folder stores these, so that its bits can always be analysed."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from plpec.arrays import PackedBits
from plpec.execution.batch import Batch
from plpec.execution.costs import Load


@dataclass(frozen=True)
class Learning:
    """One `DecayExperiment`. Its bases are dense labels, with the first column leftmost."""

    generation: int  # the learning runs from nothing that came before
    layer: int
    variant: int
    basis: int | None
    depth: int
    start: str
    end: str
    instances: int
    shots: int


@dataclass(frozen=True)
class Turning:
    """Straight repeats of a layer with rzz gates, which show their angles."""

    generation: int
    layer: int
    depth: int
    start: str  # the letter of each gate's first qubit
    end: str
    instances: int
    shots: int


@dataclass(frozen=True)
class Testing:
    """A test circuit of a layer, which no fit sees."""

    generation: int
    layer: int
    instances: int
    shots: int


@dataclass(frozen=True)
class Sampling:
    """Instances of one circuit at one gain, or their readout calibration."""

    run: int  # counted through the circuits, and within each through the gains
    model: int  # that they are drawn from
    pilot: bool
    kind: str
    basis: int | None
    instances: int
    shots: int


Lesson = Learning | Turning | Testing
Order = Lesson | Sampling
_PURPOSES: dict[str, type[Order]] = {
    "learning": Learning,
    "turning": Turning,
    "testing": Testing,
    "sampling": Sampling,
}


def order_to_json(order: Order) -> dict[str, Any]:
    return {"for": type(order).__name__.lower()} | asdict(order)


def order_from_json(body: dict[str, Any]) -> Order:
    fields = {key: value for key, value in body.items() if key != "for"}
    return _PURPOSES[body["for"]](**fields)


@dataclass(frozen=True)
class Errand:
    """How an order is carried out: its size, how its batch is drawn, and who gets its bits."""

    load: Load
    draw: Callable[[np.random.Generator], Batch]
    receive: Callable[[Batch, PackedBits], None]
