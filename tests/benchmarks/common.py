import functools
import multiprocessing
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np

import plpec


class Replay(plpec.Backend):
    """Simulates each batch once, so that a repeated call times the classical side alone."""

    def __init__(self, device):
        self.device, self.edges, self.replies = device, device.edges, {}

    def run(self, batch):
        if batch.seed not in self.replies:
            self.replies[batch.seed] = self.device.run(batch)
        return self.replies[batch.seed]


def over_seeds(function, count, *arguments):
    """function(*arguments, seed) for the seeds 0 … count − 1, one process to a core."""
    single = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    context = multiprocessing.get_context("spawn")
    with (
        mock.patch.dict(os.environ, single),
        ProcessPoolExecutor(
            mp_context=context, initializer=warnings.simplefilter, initargs=["ignore"]
        ) as pool,
    ):
        return np.array(list(pool.map(functools.partial(function, *arguments), range(count))))


def best_time(function, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
