"""What a run has cost, read from its folder without running it."""

from plpec.execution.backend import Backend
from plpec.execution.costs import Costs
from plpec.execution.queue.client import Client
from plpec.execution.store.decisions import Store
from plpec.execution.store.job_files import Ticket


def spent_and_held(store: Store, backend: Backend) -> tuple[float, float]:
    """The seconds that the jobs have used, and what queued jobs and pending bills may yet add."""
    client = Client.of(backend)

    def final_bill(job_id: str | None) -> float | None:
        return client.usage(job_id) if client is not None and job_id else None

    costs, spent, held = Costs.from_json(store.recall("costs")), 0.0, 0.0
    for job in store.jobs.stored():
        reply, ticket = store.jobs.reply(job.number), store.jobs.ticket(job.number) or Ticket()
        spent += ticket.wasted if reply is None else reply.seconds
        for bill in (ticket.pending if reply is None else reply.pending) or ():
            billed = final_bill(bill.id)
            if billed is None:
                held += max(bill.limit - bill.forecast, 0)
            else:
                spent += billed - bill.forecast
        if reply is None and not ticket.stopped:
            billed = final_bill(ticket.id) if ticket.cancelled else None
            if billed is None:
                held += ticket.limit or costs.bill(piece.load for piece in job.pieces).seconds
            else:
                spent += billed
    return spent, held
