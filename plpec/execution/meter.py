"""The device time that a call has used, held against its cap."""

import math

ROUNDING = 1e-9  # so that a job forecast to take exactly what is left still fits


class Meter:
    """A job holds the most that it can use from before it is sent until it has ended."""

    def __init__(self, cap: float | None = None) -> None:
        self.cap = math.inf if cap is None else cap
        self.spent = 0.0
        self._held: dict[int, float] = {}

    @property
    def committed(self) -> float:
        """What is spent, and what the jobs under way may yet use."""
        return self.spent + sum(self._held.values())

    @property
    def left(self) -> float:
        return self.cap - self.committed

    def allows(self, seconds: float) -> bool:
        return seconds <= self.left + ROUNDING

    def hold(self, job: int, seconds: float) -> None:
        self._held[job] = seconds

    def settle(self, job: int, seconds: float) -> None:
        self._held.pop(job, None)
        self.spent += seconds
