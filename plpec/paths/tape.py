"""The tape that a forward pass over Pauli paths writes, and the reverse pass that reads it.

This is reverse-mode differentiation. The forward pass takes each list of paths to the next, and
records how to carry a value for each new path back to one for each old path. One reverse pass then
gives those values at every site, and so an answer for all generators at once.
"""

from collections.abc import Callable
from typing import Generic, TypeVar

from plpec.arrays import Floats, Integers

Reading = TypeVar("Reading")
Step = Callable[[Floats], Floats]  # from a value for each new path to one for each old path


class Tape(Generic[Reading]):
    """The steps of a forward pass, with the places at which the reverse pass takes a reading."""

    def __init__(self) -> None:
        self._steps: list[Step] = []
        self._readings: list[Reading] = []

    def record(self, step: Step) -> None:
        """Record how to carry values back across the step that the paths have just taken."""
        self._steps.append(step)

    def record_signs(self, signs: Integers) -> None:
        """Record Clifford gates, which take each path to a single one, with a sign."""
        self.record(lambda values: values * signs)

    def read_here(self, read: Callable[[Floats], Reading]) -> None:
        """Have the reverse pass call `read` with the values of the present paths."""
        readings = self._readings  # a closure over `self` would make a reference cycle

        def step(values: Floats) -> Floats:
            readings.append(read(values))
            return values

        self.record(step)

    def reverse(self, values: Floats) -> list[Reading]:
        """Carry a value for each final path back to the first step, which uses up the tape.

        The readings are returned in the order in which the forward pass asked for them.
        """
        while self._steps:
            values = self._steps.pop()(values)
        return self._readings[::-1]
