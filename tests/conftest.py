import gc
import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import settings
from quick import OPTIONS

# Workers, and the processes that tests start, share a GPU. JAX would give the first most of it.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")

# A silent promotion doubles a kernel's cost on an accelerator, and a silent broadcast hides a bug.
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")

# Tracing makes many small objects, and its records of where they came from serve no test.
gc.set_threshold(500_000, 50, 1000)
jax.config.update("jax_traceback_in_locations_limit", 0)

FLAGS = " ".join(f"--{name}={str(value).lower()}" for name, value in OPTIONS.items())


def pytest_configure(config):
    """Tests spend their time compiling, so workers take a core each and XLA optimises little.

    Processes that tests start inherit both. Without xdist, XLA keeps its defaults.
    """
    if worker := os.environ.get("PYTEST_XDIST_WORKER"):
        cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
        if len(cores) == int(os.environ["PYTEST_XDIST_WORKER_COUNT"]):
            os.sched_setaffinity(0, [cores[int(worker.removeprefix("gw")) % len(cores)]])
    elif config.getoption("numprocesses", None) and "XLA_FLAGS" not in os.environ:
        # An XLA that does not know a flag aborts, so try it in another process.
        probe = [sys.executable, "-c", "import jax; jax.lax.neg(1.0)"]
        flagged = os.environ | {"XLA_FLAGS": FLAGS}
        if subprocess.run(probe, env=flagged, capture_output=True).returncode == 0:
            os.environ["XLA_FLAGS"] = FLAGS


def pytest_sessionfinish():
    """Collecting all that was traced takes so long that xdist would interrupt its workers."""
    gc.freeze()


@pytest.fixture(scope="module", autouse=True)
def room_for_compiled_code():
    """Each compiled kernel maps memory, and Linux aborts a process that has 65,530 maps."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def refused():
    """Checks a call with a bad traced value: a CPU raises, and an accelerator gives NaN."""

    def check(message, function, *arguments):
        try:
            found = np.asarray(function(*arguments))
        except Exception as error:
            assert re.search(message, str(error)), error
        else:
            assert jax.default_backend() != "cpu" and np.isnan(found).any()

    return check


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data sets: skips where it is absent, and fails in CI."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("ROMWAVE_DATA", default))
    if not folder.is_dir():
        reason = f"no public data in {folder}; set ROMWAVE_DATA to their folder"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
