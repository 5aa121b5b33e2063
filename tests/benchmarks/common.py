import atexit
import functools
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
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


RELEASE = "06b742e"


@functools.cache
def _released_folder(release):
    """The released plpec, installed from the repository's history into a scratch folder."""
    folder = Path(tempfile.mkdtemp(prefix="plpec-released-"))
    atexit.register(shutil.rmtree, folder)
    archive = subprocess.check_output(["git", "archive", release], cwd=Path(__file__).parents[2])
    (folder / "source").mkdir()
    subprocess.run(["tar", "-x", "-C", folder / "source"], input=archive, check=True)
    options = ["--quiet", "--no-deps", "--no-build-isolation", "--target", folder / "site"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *options, folder / "source"], check=True
    )
    return folder


def as_released(module, expression, release=RELEASE):
    """What `module.expression` gives, as JSON, in a process that runs the released plpec."""
    folder = _released_folder(release)
    return in_new_process(module, expression, [folder / "site", folder / "source/tests"])


def in_new_process(module, expression, paths=sys.path):
    """What `module.expression` gives, as JSON, in a process that imports from `paths`."""
    paths = *paths, Path(__file__).parent
    code = f"import json, {module}; print(json.dumps({module}.{expression}))"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))}
    command = [sys.executable, "-P", "-W", "ignore", "-c", code]
    return json.loads(subprocess.check_output(command, env=environment))
