import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")

# A silent promotion doubles a kernel's cost on an accelerator, and a silent broadcast hides a bug.
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")

OLD_EMITTERS = "--xla_cpu_use_fusion_emitters=false"


def pytest_configure(config):
    """Tests spend their time compiling, so workers take a core each and XLA's quicker emitters.

    Processes that tests start inherit both. Without xdist, XLA keeps its defaults.
    """
    if worker := os.environ.get("PYTEST_XDIST_WORKER"):
        cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
        if len(cores) == int(os.environ["PYTEST_XDIST_WORKER_COUNT"]):
            os.sched_setaffinity(0, [cores[int(worker.removeprefix("gw")) % len(cores)]])
    elif config.getoption("numprocesses", None) and "XLA_FLAGS" not in os.environ:
        # An XLA that does not know a flag aborts, so try it in another process.
        probe = [sys.executable, "-c", "import jax; jax.lax.neg(1.0)"]
        flagged = os.environ | {"XLA_FLAGS": OLD_EMITTERS}
        if subprocess.run(probe, env=flagged, capture_output=True).returncode == 0:
            os.environ["XLA_FLAGS"] = OLD_EMITTERS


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
