"""A queue kept in a folder, so that it outlives a process."""

import time
from pathlib import Path

import numpy as np

import plpec

BELL = "H 0\nCX 0 1\n"
NOISE = plpec.NoiseModel(
    {plpec.Layer([("cx", 0, 1)]): {"X1": 0.02, "Z0": 0.01}}, readout={"X0": 0.02}
)


class Queue(plpec.QueuedBackend):
    name, max_executions, jobs_ahead, retry_seconds = "queue", 6000, 4, 0

    def __init__(self, folder, pause=0):
        self.folder, self.pause, self.device = (
            Path(folder),
            pause,
            plpec.as_backend("local", noise=NOISE),
        )
        self.folder.mkdir(exist_ok=True)
        self.calls = []

    def submit(self, batches, tag):
        assert sum(batch.instances * batch.shots for batch in batches) <= self.max_executions
        self.calls.append("submit")
        job = f"{tag}.{time.monotonic_ns()}"
        np.savez(self.folder / "draft.npz", *map(self.device.run, batches))
        (self.folder / "draft.npz").rename(self.folder / f"{job}.job")
        time.sleep(self.pause)  # the job is queued, but its id is still on the way
        return job

    def find(self, tag):
        return next((path.stem for path in self.folder.glob(f"{tag}.*.job")), None)

    def fetch(self, job):
        self.calls.append("fetch")
        with np.load(self.folder / f"{job}.job") as arrays:
            return [arrays[f"arr_{k}"] for k in range(len(arrays))]

    @property
    def jobs(self):
        return len(list(self.folder.glob("*.job")))


def run(backend, store, **options):
    return plpec.mitigate(
        BELL, ["Z0 Z1", "X0 X1"], backend, store=store, **{"precision": 0.002, "seed": 3} | options
    )


def run_with_pauses(queue_folder, store):
    run(Queue(queue_folder, pause=0.004), store)
