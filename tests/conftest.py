import importlib.util
import os
import sys
from pathlib import Path

# Two test workers already fill two cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

# Where the packages have no bytecode and none may be written beside them, each of the suite's
# many subprocesses would compile them again, which triples its start-up.
if sys.dont_write_bytecode and not Path(importlib.util.find_spec("numpy").cached).exists():
    sys.pycache_prefix = str(Path(__file__).parents[1] / ".pytest_cache" / "bytecode")
    sys.dont_write_bytecode = False
    os.environ.update(PYTHONPYCACHEPREFIX=sys.pycache_prefix, PYTHONDONTWRITEBYTECODE="")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "plpec",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("plpec")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path_factory, monkeypatch):
    """A call that fails after paying saves what it has in the working folder."""
    monkeypatch.chdir(tmp_path_factory.mktemp("cwd"))
