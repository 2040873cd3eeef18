"""The memory that a job is allowed, and the error when there is no more."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import miniature
import numpy as np
import pytest
import setups
from setups import relative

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


def gradient_within(memory, medium, objective):
    """The compiled gradient, and the bytes that it takes."""
    slope = jax.jit(jax.grad(lambda medium: objective(medium, compute=rw.Compute(memory=memory))))
    compiled = slope.lower(medium).compile()
    sizes = compiled.memory_analysis()
    return compiled, sizes.temp_size_in_bytes + sizes.output_size_in_bytes


def test_a_damped_gradient_keeps_to_the_budget_and_stays_the_same():
    grid = rw.Grid((70, 72), 40.0, order=2)
    medium = rw.Acoustic(grid, 6000.0, 1000.0, quality=20.0, walls={"bottom": "open"})
    survey = rw.Survey(rw.Sensors(x=900.0, z=2500.0, quantity="pressure"), setups.PULSE, 2)
    objective = rw.FwiObjective(rw.Data(np.zeros((3, 1, 1)), survey))
    (ample, most), (tight, used) = (gradient_within(x, medium, objective) for x in (None, 9e6))
    assert used < 9e6 < most
    assert relative(tight(medium).speed, ample(medium).speed) < 1e-12
    with pytest.raises(ValueError, match=r"this gradient needs about 0\.00\d+ GB"):
        gradient_within(6e6, medium, objective)


def test_the_gradient_of_the_rom_objective_keeps_to_the_budget():
    survey = rw.Survey(rw.Sensors(x=np.linspace(40, 280, 4), z=99.0), setups.PULSE, 144)
    data = rw.Data(np.eye(8) * (np.arange(145) == 0)[:, None, None], survey)
    objective = rw.RomObjective(data, floor=1e-3)
    medium = rw.Acoustic(setups.GRID, 1500.0, 1000.0)
    assert gradient_within(1.8e7, medium, objective)[1] < 1.8e7  # all its steps would take 2.4e7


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
