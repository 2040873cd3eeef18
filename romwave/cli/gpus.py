"""Which of the GPUs that a task of Slurm or Open MPI sees are its own.

JAX takes the one whose index is the task's rank on its node. That is right only where each task
sees all of them, and not where Slurm has bound each to its own, which then count from zero.

With no binding or `--gpu-bind=none`, a task's share is its part of the node's GPUs. With
`--gpus-per-task`, `--ntasks-per-gpu`, or a binding by `per_task`, `single`, `map_gpu` or
`mask_gpu`, it is those that Slurm shows it. So it is with `closest`, which is refused if several
tasks are shown the same part of the node.
"""

import re
from collections.abc import Mapping

_VISIBLE = ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")


def own_gpus(number: int | None, environment: Mapping[str, str]) -> list[int] | None:
    """The indices of so many, or of its whole share. With None, the choice is left to JAX."""
    from romwave.solver.memory import tasks_on_node

    get = environment.get
    seen = len(re.findall(r"[^,\s]+", next(filter(None, map(get, _VISIBLE)), "")))
    by_mpi = "OMPI_COMM_WORLD_LOCAL_RANK" in environment  # JAX too asks Open MPI first
    rank = get("OMPI_COMM_WORLD_LOCAL_RANK" if by_mpi else "SLURM_LOCALID")
    if not seen or rank is None or get("JAX_LOCAL_DEVICE_IDS"):
        return None
    if by_mpi:
        most = here = int(get("OMPI_COMM_WORLD_LOCAL_SIZE", "1"))
    else:
        most = tasks_on_node(environment)  # all nodes divide alike, also one with fewer tasks
        here = min(most, len(get("SLURM_GTIDS", "").split(","))) if get("SLURM_GTIDS") else most
    # Flags given to srun itself leave no variable, but then a task sees less than its step has.
    in_step = int((not by_mpi and get("SLURM_GPUS_ON_NODE")) or (here if seen == 1 else seen))
    bound = not by_mpi and _binding(environment) in ("per_task", "single", "map_gpu", "mask_gpu")
    if bound or (seen < in_step and seen * here <= in_step):
        most, here, rank = 1, 1, "0"
    elif seen < in_step:
        raise ValueError(
            f"Slurm shows {seen} of a node's {in_step} GPUs to several tasks, and does not say to "
            "which; give srun --gpu-bind=none, or --gpus-per-task"
        )
    number, place = number or max(1, seen // most), int(rank)
    if number * max(here, place + 1) > seen:
        who = f"{here} tasks on a node cannot each" if here > 1 else "a task cannot"
        raise ValueError(f"{who} have {number} of its {seen} GPUs")
    return list(range(place * number, (place + 1) * number))


def _binding(environment: Mapping[str, str]) -> str:
    """The type of --gpu-bind that was asked for, or else the one that other flags imply."""
    get = environment.get
    for text in (get("SLURM_GPU_BIND", ""), get("SLURM_TRES_BIND", "").partition("gpu:")[2]):
        if kind := re.match(r"(?:verbose,)?(?!verbose)(\w+)", text):
            return kind[1]
    if get("SLURM_GPUS_PER_TASK") or "gpu" in get("SLURM_TRES_PER_TASK", ""):
        return "per_task"
    return "single" if get("SLURM_NTASKS_PER_GPU") else "none"
