"""One-qubit gates that depend on a circuit's parameters.

Layering and routing treat such a gate as its matrix at generic angles. Every rotation has its
own, whatever its formula, so what commutes or cancels there does so at every value.
"""

import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from plpec.arrays import Floats, Unitaries
from plpec.errors import PlpecError
from plpec.ir.pauli import MATRICES

Angle = Callable[[Mapping[str, Floats]], ArrayLike]
"""From a column of values for each parameter's name, to a column of angles in radians."""

GENERIC_RANGE = 0.4, 1.2  # radians; well away from the Clifford angles
TRIALS = 4  # sets of values at which formulas are told apart; some may have no value at one


class Rotation(NamedTuple):
    """exp(−i angle P/2), for the Pauli P with the letter `axis`."""

    axis: int
    angle: Angle


def evaluated(angle: Angle, columns: Mapping[str, Floats], count: int) -> NDArray[np.complex128]:
    """The angle in each of `count` sets, which need not be finite or real."""
    try:
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.asarray(angle(columns), complex), count)
    except KeyError as error:
        raise PlpecError(
            f"The angle {angle} needs {error}, which is not among the circuit's parameters. "
            "Make it a parameter of the gate that uses it."
        ) from error
    except (ArithmeticError, NameError, NotImplementedError, TypeError, ValueError) as error:
        raise PlpecError(
            f"Cannot evaluate the angle {angle} ({error}). Write it with elementary functions."
        ) from error


def trial_columns(names: Sequence[str]) -> dict[str, Floats]:
    """Unrelated values for each parameter: small positive ones first, then of either sign."""
    draws = random.Random(0)
    ranges = [(0, 1), *[(-10, 10)] * (TRIALS - 1)]
    return {name: np.array([draws.uniform(*limits) for limits in ranges]) for name in names}


def rotations(axis: int, angles: Floats) -> Unitaries:
    """exp(−i angle P/2) for each angle: (angles, 2, 2)."""
    half = angles[:, None, None] / 2
    return np.asarray(np.cos(half) * MATRICES[0] - 1j * np.sin(half) * MATRICES[axis])


@dataclass(frozen=True, eq=False)
class Tunable:
    """A product of fixed gates and rotations. `@` multiplies it with matrices and with its like.

    Attributes:
        factors: In time order.
        samples: Its matrix at two unrelated sets of generic angles, (2, 2, 2). As an array it is
            the first; the second exposes what holds only in a frame fitted to the first.
    """

    factors: tuple[Unitaries | Rotation, ...]
    samples: Unitaries

    __array_ufunc__ = None  # so that `matrix @ tunable` comes to `__rmatmul__`

    @classmethod
    def of(cls, rotation: Rotation, serial: int, trials: Mapping[str, Floats]) -> "Tunable":
        """The generic angles follow from `serial`, which tells a circuit's rotations apart.

        They also follow from the formula's values at `trials`. So circuits whose formulas differ
        have different slots, by which a run folder tells them apart.
        """
        values = evaluated(rotation.angle, trials, TRIALS).real.tolist()
        draws = random.Random(" ".join([str(serial), *(f"{value:.9g}" for value in values)]))
        angles = np.array([draws.uniform(*GENERIC_RANGE) for _ in range(2)])
        return cls((rotation,), rotations(rotation.axis, angles))

    def __array__(self, dtype: object = None, copy: object = None) -> Unitaries:
        return np.array(self.samples[0])

    def __matmul__(self, earlier: "Local") -> "Tunable":
        if isinstance(earlier, Tunable):
            return Tunable(earlier.factors + self.factors, self.samples @ earlier.samples)
        first, *rest = self.factors
        start = (earlier, first) if isinstance(first, Rotation) else (first @ earlier,)
        return Tunable((*start, *rest), self.samples @ earlier)

    def __rmatmul__(self, later: Unitaries) -> "Tunable":
        *rest, last = self.factors
        end = (last, later) if isinstance(last, Rotation) else (later @ last,)
        return Tunable((*rest, *end), later @ self.samples)


Local = Unitaries | Tunable
"""A one-qubit gate."""


def sample(gate: Local, which: int = 0) -> Unitaries:
    """A fixed gate's matrix, or one of a tunable gate's two generic ones."""
    return gate.samples[which] if isinstance(gate, Tunable) else gate
