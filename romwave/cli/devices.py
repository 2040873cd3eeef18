"""The flags that choose precision, memory, devices and processes."""

import contextlib
import os
from typing import Annotated, Any

import typer

from romwave._limits import DEVICES, PROCESSES
from romwave.cli.gpus import own_gpus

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


def start_devices(
    wanted: str | None,
    distributed: bool = False,
    coordinator: str | None = None,
    num_processes: int | None = None,
    process_id: int | None = None,
) -> list[Any] | None:
    """The devices that share the work. Call it before JAX makes its first array."""
    import jax

    if wanted is not None and wanted.lower() != "all" and not (wanted.isdecimal() and int(wanted)):
        raise ValueError(f"--devices must be a number from 1 up, or all, not {wanted!r}")
    devices = int(wanted) if wanted and wanted.isdigit() else None
    DEVICES.check(devices or 1, "--devices")
    PROCESSES.check(num_processes or 1, "--num-processes")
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
        own = own_gpus(1 if wanted is None else devices, os.environ)
        try:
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
