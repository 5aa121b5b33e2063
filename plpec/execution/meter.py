"""The device time that a call has used, held against its cap.

A job's whole limit counts against the cap until its bill is final, even in a resumed run. If
pending bills leave too little for the next round, plpec waits up to five minutes for them. To keep
one late bill from blocking a large cap, a limit is at most the job's forecast times the larger of 3
(2 while a bill is pending) and √(remaining time ÷ the round's forecast). A job that hits such a
limit is resubmitted only if the cap allows twice the limit, and later jobs' limits grow in
proportion.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

ROUNDING = 1e-9  # so that a job forecast to take exactly what is left still fits


@dataclass(frozen=True)
class PendingBill:
    """The bill of an attempt that has ended, which the service has not yet made final.

    Until then its forecast counts as spent, and its whole limit counts against the cap.
    """

    id: str
    forecast: float
    limit: float


Ask = Callable[[bool], float | None]
"""Gives a bill if it is final. The argument says whether to wait a while for that."""


class Meter:
    """A job holds the most that it can use from before it is sent until its bill is final."""

    def __init__(self, cap: float | None = None) -> None:
        self.cap = math.inf if cap is None else cap
        self.spent = 0.0
        self.slowdown = 1.0  # times its forecast that a job may need, since one was stopped
        self._held: dict[int, float] = {}
        self._settled: dict[int, float] = {}
        self._pending: dict[PendingBill, Ask] = {}
        self._seen: set[PendingBill] = set()
        self._waited_for: set[PendingBill] = set()

    @property
    def committed(self) -> float:
        """What is spent, and what the jobs under way and the pending bills may yet add."""
        return self.spent + sum(self._held.values()) + self._unbilled

    @property
    def _unbilled(self) -> float:
        return sum(max(bill.limit - bill.forecast, 0) for bill in self._pending)

    @property
    def has_pending_bills(self) -> bool:
        return bool(self._pending)

    @property
    def left(self) -> float:
        return self.cap - self.committed

    def allows(self, seconds: float) -> bool:
        """If pending bills may stand in the way, they are waited for first."""
        if seconds > self.left + ROUNDING:
            self.collect_bills(wait=True)
        return seconds <= self.left + ROUNDING

    def hold(self, job: int, seconds: float) -> None:
        self._held[job] = seconds

    def settle(self, job: int, seconds: float) -> None:
        """Note what all the job's attempts so far have used."""
        self._held.pop(job, None)
        self.spent += seconds - self._settled.get(job, 0)
        self._settled[job] = seconds

    def allow_for(self, seconds: float, forecast: float) -> None:
        """A job with that forecast may need so many seconds, and so may later ones like it."""
        if seconds > self.slowdown * forecast > 0:
            self.slowdown = seconds / forecast

    def expect(self, bill: PendingBill, ask: Ask) -> None:
        if bill not in self._seen:
            self._seen.add(bill)
            self._pending[bill] = ask

    def collect_bills(self, wait: bool = False) -> None:
        """Put final bills in the place of their forecasts. None is waited for twice."""
        for bill, ask in list(self._pending.items()):
            waits = wait and bill not in self._waited_for
            seconds = ask(waits)
            if seconds is not None:
                del self._pending[bill]
                self.spent += seconds - bill.forecast
            elif waits:  # the others have had as long
                self._waited_for.update(self._pending)
