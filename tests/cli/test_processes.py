import os
import socket
import subprocess
import sys

import numpy as np

from romwave import io


def test_two_processes_of_two_devices_give_the_same_result(case, reference, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [sys.executable, "-m", "romwave", "run", case(), "--only", "ROM", "--devices", "2"]
    command += ["--coordinator", address, "--num-processes", "2"]
    processes = [
        subprocess.Popen([*command, "--process-id", str(index), "-o", tmp_path / str(index), *own])
        for index, own in enumerate([[], ["--memory", "16MB"]])  # they must agree on one budget
    ]
    try:
        if "PYTEST_XDIST_WORKER" in os.environ and hasattr(os, "sched_setaffinity"):
            for process in processes:  # not just this worker's core
                os.sched_setaffinity(process.pid, os.sched_getaffinity(os.getppid()))
        assert [process.wait(timeout=300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    assert not (tmp_path / "1").exists()
    assert io.describe(tmp_path / "0/rom.nc")["attributes"]["record"].count('"cpu"') == 4
    found, wanted = (io.load(folder / "data.nc").matrices for folder in (tmp_path / "0", reference))
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-12 * np.abs(wanted).max())
    found, wanted = (io.load(folder / "rom.nc") for folder in (tmp_path / "0", reference))
    change = np.abs(wanted.medium.speed - wanted.start.speed).max()
    assert change > 1
    # Batches of another size round the single-precision Jacobian differently.
    np.testing.assert_allclose(found.medium.speed, wanted.medium.speed, rtol=0, atol=1e-3 * change)
