"""The environments are those that Slurm's manuals of srun and sbatch describe. Nothing connects."""

import os
from unittest import mock

import pytest

from romwave.cli.devices import start_devices
from romwave.cli.gpus import own_gpus

ALL = "0,1,2,3"


def task(rank, tasks, visible, **slurm):
    slurm |= {"LOCALID": rank, "STEP_TASKS_PER_NODE": tasks}
    return {f"SLURM_{k}": str(v) for k, v in slurm.items()} | {"CUDA_VISIBLE_DEVICES": visible}


@pytest.mark.parametrize(
    "slurm",
    [
        {},
        {"GPUS_ON_NODE": 4},
        {"GPU_BIND": "none", "GPUS_PER_TASK": 2},
        {"GPU_BIND": "verbose,none"},
        {"TRES_BIND": "gres/gpu:none", "TRES_PER_TASK": "cpu=4,gres/gpu=2"},
        {"GPU_BIND": "closest", "GPUS_ON_NODE": 4},
    ],
)
def test_tasks_that_see_all_gpus_divide_them(slurm):
    for number, wanted in ((None, [[0, 1], [2, 3]]), (1, [[0], [1]])):
        assert [own_gpus(number, task(i, "2(x3)", ALL, **slurm)) for i in range(2)] == wanted


@pytest.mark.parametrize(
    "slurm",
    [
        {"GPUS_PER_TASK": "volta:2"},
        {"TRES_PER_TASK": "gres/gpu:2"},
        {"TRES_BIND": "gres/gpu:verbose,per_task:2"},
        {"GPU_BIND": "mask_gpu:0x3,0xc"},
        {"GPU_BIND": "closest", "GPUS_ON_NODE": 4},
        {"GPUS_ON_NODE": 4},  # a flag of srun itself
    ],
)
def test_a_bound_task_counts_its_gpus_from_zero(slurm):
    assert own_gpus(None, task(1, 2, "2,3", **slurm)) == [0, 1]
    assert own_gpus(1, task(1, 2, "0,1", **slurm)) == [0]


def test_other_layouts():
    assert own_gpus(None, task(1, 2, ALL, GPUS_PER_TASK=4)) == [0, 1, 2, 3]
    assert own_gpus(None, task(3, 4, "GPU-8932f937", NTASKS_PER_GPU=1)) == [0]
    assert own_gpus(None, task(2, "4,3", "0,1,2", GTIDS="4,5,6", GPUS_ON_NODE=3)) == [2]
    assert own_gpus(None, task(0, "2,1", ALL, GTIDS="2", GPUS_ON_NODE=4)) == [0, 1]
    mpi = {"OMPI_COMM_WORLD_LOCAL_RANK": "1", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"}
    assert own_gpus(None, task(0, 1, ALL, GPUS_ON_NODE=8) | mpi) == [2, 3]
    assert own_gpus(2, {}) is own_gpus(1, task(1, 2, ALL) | {"JAX_LOCAL_DEVICE_IDS": "3"}) is None


@pytest.mark.parametrize(
    ("number", "environment", "message"),
    [
        (3, task(1, "2(x3)", ALL), "2 tasks on a node cannot each have 3 of its 4 GPUs"),
        (1, task(0, 2, "0", GPUS_ON_NODE=1), "2 tasks on a node cannot each have 1 of its 1"),
        (2, task(1, 4, "0", GPUS_PER_TASK=1), "a task cannot have 2 of its 1"),
        (1, task(1, 4, "0,1", GPU_BIND="closest", GPUS_ON_NODE=4), "--gpu-bind=none"),
    ],
)
def test_tasks_that_might_take_the_same_gpu_are_refused(number, environment, message):
    with pytest.raises(ValueError, match=message):
        own_gpus(number, environment)


def test_jax_is_told_also_where_no_devices_are_asked_for():
    with (
        mock.patch.dict(os.environ, task(3, 4, "0", GPUS_PER_TASK=1)),
        mock.patch("jax.config.update"),
        mock.patch("jax.distributed.initialize") as join,
    ):
        start_devices(None, distributed=True)
    join.assert_called_once_with(None, None, None, [0])
