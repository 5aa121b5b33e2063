"""Keeping a run within the money that its service may spend."""

import math

from plpec.errors import PlpecError
from plpec.execution.backend import Backend
from plpec.execution.costs import Bill, Costs
from plpec.execution.queue.client import Client
from plpec.execution.service import Service
from plpec.execution.store.job_files import JobFiles, Ticket

HALF_A_CENT = 0.005


def count_earlier_jobs(backend: Backend | None, files: JobFiles, costs: Costs) -> None:
    """Tell the service of each attempt that has arrived, before any other is sent."""
    if not isinstance(backend, Service) or backend.dollars_left == math.inf:
        return
    for job in files.stored():
        ticket = files.ticket(job.number) or Ticket()
        attempts = ticket.attempt + 1
        if ticket.id is None:  # the ticket, or the reply to the last attempt, may be lost
            attempts = ticket.attempt
            while Client(backend).find(files.tag(job.number, attempts)) is not None:
                attempts += 1
        shots = sum(each.instances * costs.billed_shots(each.whole.shots) for each in job.pieces)
        dollars = costs.dollars(Bill(shots=shots, jobs=1))
        for attempt in range(attempts):
            backend.count_spent(files.tag(job.number, attempt), dollars)


def dollars_left(backend: Backend | None) -> float:
    return backend.dollars_left if isinstance(backend, Service) else math.inf


def check_round_price(backend: Backend | None, stage: str, dollars: float) -> None:
    """Refuse a round as a whole, since a part of one would be paid for and give no answer."""
    left = dollars_left(backend)
    if dollars > max(left, 0) + HALF_A_CENT:
        raise PlpecError(
            f"The next round ({stage}) costs ${dollars:,.2f}, and max_dollars leaves "
            f"${max(left, 0):,.2f}, so none of it was sent. To go on, raise max_dollars by at "
            f"least ${math.ceil(100 * (dollars - left)) / 100:,.2f}."
        )
