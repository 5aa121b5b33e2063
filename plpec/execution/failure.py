"""When a call fails or is interrupted: nothing that was paid for is lost, and the error says so."""

import math
from collections.abc import Sequence
from contextlib import suppress

from plpec.errors import PlpecError, listing
from plpec.execution.meter import Meter
from plpec.execution.queue.job import QueuedJob
from plpec.execution.store.decisions import Store

LISTED_JOBS = 64
SAVED = "What was bought is saved in {}; give that as store= to resume."


def wind_up(
    error: BaseException, store: Store, meter: Meter, under_way: Sequence[QueuedJob]
) -> None:
    sentences = []
    if meter.has_pending_bills and meter.cap < math.inf:
        sentences.append(
            f"About {meter.spent:.3g} s are spent, and more is held for bills that are not final. "
            "Once they are, the same cap may be enough."
        )
    folder = store.folder
    if not folder.is_lasting and isinstance(error, KeyboardInterrupt) and under_way:
        cancelled = [job for job in under_way if job.cancel()]
        under_way = [job for job in under_way if job not in cancelled]
        if cancelled:
            sentences.append(f"These jobs are cancelled: {_names(cancelled)}.")
    waiting = [job for job in under_way if not job.has_stopped]
    if waiting:
        sentences.append(
            f"These jobs may still be in the queue: {_names(waiting)}. Resuming fetches them; to "
            "give them up, cancel them with the service (IBM's takes service.job(id).cancel())."
        )
    if store.jobs.anything_sent or waiting:
        if folder.is_lasting:
            sentences.append(f"Finished jobs are in {folder.path}; repeat the call to resume.")
        else:
            sentences += _rescued(store)
    if not sentences:
        return
    if isinstance(error, PlpecError | KeyboardInterrupt) and len(error.args) <= 1:
        error.args = (" ".join([*map(str, error.args), *sentences]),)
    else:
        error.add_note(" ".join(sentences))


def _names(jobs: Sequence[QueuedJob]) -> str:
    return listing((job.name for job in jobs), LISTED_JOBS)


def _rescued(store: Store) -> list[str]:
    with suppress(PlpecError, OSError):  # a full disk must not hide the first error
        folder = store.folder.rescue()
        if folder is not None:
            return [SAVED.format(folder)]
    return []
