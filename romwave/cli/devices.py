"""The flags that choose precision, memory, devices and processes."""

import contextlib
import os
from collections.abc import Mapping
from typing import Annotated, Any

import typer

Dtype = Annotated[
    str | None, typer.Option(metavar="TYPE", help="float64 (the default) or float32.")
]
Memory = Annotated[
    str | None, typer.Option(metavar="SIZE", help="Memory to use on each device, such as 8GB.")
]
Devices = Annotated[
    str | None,
    typer.Option(metavar="N|all", help="Accelerators, or else CPU devices, for each process."),
]
Distributed = Annotated[
    bool, typer.Option("--distributed", help="Join the other processes of a Slurm or MPI job.")
]
Coordinator = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="The address of process 0.")
]
NumProcesses = Annotated[int | None, typer.Option(min=1, metavar="N", help="How many take part.")]
ProcessId = Annotated[int | None, typer.Option(min=0, metavar="I", help="This one, from 0.")]


def own_gpus(number: int | None, environment: Mapping[str, str]) -> list[int] | None:
    """A Slurm task's GPUs among those that it sees: so many, or its whole share. JAX takes one."""
    from romwave.solver.memory import tasks_on_node

    seen = len([name for name in environment.get("CUDA_VISIBLE_DEVICES", "").split(",") if name])
    if not seen or "SLURM_LOCALID" not in environment:
        return None
    bound = "SLURM_GPUS_PER_TASK" in environment or "SLURM_GPU_BIND" in environment
    tasks, place = (
        (1, 0) if bound else (tasks_on_node(environment), int(environment["SLURM_LOCALID"]))
    )
    number = number or max(1, seen // tasks)
    if number * tasks > seen:
        raise ValueError(f"{tasks} tasks on a node cannot each have {number} of its {seen} GPUs")
    return list(range(place * number, (place + 1) * number))


def start_devices(
    wanted: str | None,
    distributed: bool = False,
    coordinator: str | None = None,
    num_processes: int | None = None,
    process_id: int | None = None,
) -> list[Any] | None:
    """The devices that share the work. Call it before JAX makes its first array."""
    import jax

    if wanted is not None and wanted.lower() != "all" and not (wanted.isdigit() and int(wanted)):
        raise ValueError(f"--devices must be a number from 1 up, or all, not {wanted!r}")
    devices = int(wanted) if wanted and wanted.isdigit() else None
    given = [value is not None for value in (coordinator, num_processes, process_id)]
    if any(given) and not (all(given) or distributed):
        raise ValueError(
            "give --coordinator, --num-processes and --process-id together, or --distributed"
        )
    if coordinator is not None and not coordinator.rpartition(":")[2].isdigit():
        raise ValueError(f"--coordinator must be HOST:PORT, not {coordinator!r}")
    if num_processes is not None and (process_id or 0) >= num_processes:
        raise ValueError(f"--process-id counts from 0, so it must be below {num_processes}")
    if devices is not None:
        with contextlib.suppress(RuntimeError):  # JAX has started, and keeps the devices it has.
            jax.config.update("jax_num_cpu_devices", devices)
    if distributed or any(given):
        jax.config.update("jax_cpu_collectives_implementation", "gloo")
        jax.config.update("jax_enable_preemption_service", False)  # or SIGTERM would be ignored
        try:
            own = None if wanted is None else own_gpus(devices, os.environ)
            jax.distributed.initialize(coordinator, num_processes, process_id, own)
        except (ValueError, RuntimeError) as error:
            raise ValueError(
                f"the processes could not be joined ({error}). Outside Slurm and Open MPI, give "
                "--coordinator, --num-processes and --process-id"
            ) from None
    elif wanted is None:
        return None
    if devices is not None and devices > jax.local_device_count():
        raise ValueError(
            f"--devices is {devices}, but this process has {jax.local_device_count()} of the kind "
            f"{jax.default_backend()}"
        )
    return [d for index in range(jax.process_count()) for d in jax.local_devices(index)[:devices]]
