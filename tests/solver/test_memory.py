"""The memory that a job is allowed, and the error when there is no more."""

import os
import subprocess
import sys

import jax.numpy as jnp
import miniature
import pytest

import romwave as rw
from romwave.solver.memory import host_memory

MB = 2**20


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/slurm/job_7/task_0", {"slurm/job_7/memory.max": 300 * MB, "slurm/memory.max": "max"}),
        ("3:cpu:/x\n2:memory:/job_7/step_0", {"memory/job_7/memory.limit_in_bytes": 300 * MB}),
        ("0::/", {"memory.max": 300 * MB, "other/memory.max": MB}),
    ],
)
def test_the_limit_of_any_group_above_the_process_counts(tmp_path, membership, files):
    paths = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
    for name, value in (paths | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    assert host_memory(tmp_path, {}) == 300 * MB


@pytest.mark.parametrize(
    "job",
    [
        {"MEM_PER_NODE": "300"},
        {"MEM_PER_NODE": "1200", "STEP_TASKS_PER_NODE": "4(x12),3"},
        {"MEM_PER_CPU": "100", "CPUS_PER_TASK": "3"},
        {"MEM_PER_CPU": "100", "CPUS_ON_NODE": "6", "STEP_TASKS_PER_NODE": "2"},
    ],
)
def test_a_task_gets_its_share_of_a_slurm_job(tmp_path, job):
    assert host_memory(tmp_path, {f"SLURM_{k}": v for k, v in job.items()}) == 300 * MB
    assert host_memory(tmp_path, {"SLURM_MEM_PER_NODE": "0"}) == host_memory(tmp_path, {})


def test_running_out_says_what_to_do():
    def greedy(simulated, observed):
        return jnp.sort(jnp.tile(simulated.ravel(), 2**38))[:1]

    job = miniature.inversion(objective=greedy, grid_correction=False)
    with pytest.raises(MemoryError, match=r"the memory ran out .*Compute\(memory=\)"):
        job.run()


@pytest.mark.parametrize("devices", ["cpu", [0, 1]])
def test_what_is_no_device_is_refused(devices):
    with pytest.raises(ValueError, match="devices must be 'all' or distinct devices"):
        rw.Compute(devices=devices)


def test_the_users_threshold_for_the_cache_stays():
    name = "jax_persistent_cache_min_compile_time_secs"
    code = f"import jax; jax.config.update('{name}', 30.0); import romwave.solver; "
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    command = [sys.executable, "-c", f"{code}print(jax.config.{name})"]
    assert float(subprocess.check_output(command, env=environment)) == 30
