"""The default inversion of OpenFWI's published traces, beside multiscale FWI written with Deepwave.

Both start from a constant speed. The rival is told more: the true pulse, and the range of speeds.
"""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.gathers import FREQUENCY, NODES, ROW, SHOTS, SPACING, TIME_STEP
from benchmarks.harness import Result, Runner
from benchmarks.tables import Table

START, SLOWEST, FASTEST, DELAY = 2000.0, 1400.0, 4600.0, 1.1 / FREQUENCY
# Each band's corner in Hz, and the cells between the points of its lattice.
BANDS = ((2.0, 16), (3.0, 10), (4.5, 7), (7.0, 4), (11.0, 3), (18.0, 2))
GRADIENTS = 40  # in each band
NEAREST = 4.5  # cells; no grid models the traces beside their source
VARIATION = 10.0  # the weight of the mean jump, beside the logarithm of the misfit

Course = list[tuple[float, float]]  # processor seconds, and the mean error then


def with_deepwave(data: Path, quick: bool) -> Result:
    """L-BFGS on a lattice that gets finer as the band rises, with total variation."""
    import deepwave
    import torch

    with np.load(data / "openfwi" / "curvefault_0.npz") as file:
        observed, truth = torch.tensor(file["traces"]).float().mT, file["speed"]
    began, length = time.process_time(), observed.shape[-1]
    sources = torch.tensor([[[ROW, column]] for column in SHOTS])
    receivers = torch.tensor([[ROW, column] for column in range(NODES)]).repeat(len(SHOTS), 1, 1)
    pulse = deepwave.wavelets.ricker(FREQUENCY, length, TIME_STEP, DELAY).repeat(len(SHOTS), 1, 1)
    offsets, times = (receivers - sources)[..., 1:].abs(), torch.linspace(0, 1, length)
    weights = (offsets > NEAREST) * (offsets * (times + 0.1)).sqrt() * (8 - 8 * times).clamp(max=1)
    frequencies = torch.fft.rfftfreq(2 * length, TIME_STEP)
    deeper = torch.linspace(0.2, 2, NODES)[:, None]  # makes up for the weak deep gradient
    course: Course = []

    def fitted(first: torch.Tensor, corner: float, cells: int) -> torch.Tensor:
        low_pass = torch.exp(-((frequencies / corner) ** 4))
        lattice = torch.zeros(1, 1, *[NODES // cells + 2] * 2, requires_grad=True)

        def heard(traces: torch.Tensor) -> torch.Tensor:
            spectra = torch.view_as_real(torch.fft.rfft(traces * weights, 2 * length) * low_pass)
            return spectra.flatten() / spectra.norm()

        def logarithm() -> torch.Tensor:
            change = torch.nn.functional.interpolate(
                lattice, (NODES, NODES), mode="bicubic", align_corners=True
            )
            return (first + deeper * change[0, 0]).clamp(np.log(SLOWEST), np.log(FASTEST))

        def objective() -> torch.Tensor:
            lattice.grad, medium = None, logarithm()
            traces = deepwave.scalar(
                medium.exp(),
                SPACING,
                TIME_STEP,
                source_amplitudes=pulse,
                source_locations=sources,
                receiver_locations=receivers,
                pml_freq=corner,
                max_vel=FASTEST,
                model_gradient_sampling_interval=4,
            )[-1]
            misfit = 1 - (heard(traces).double() @ heard(observed).double()) ** 2
            down, along = medium.diff(dim=0)[:, 1:], medium.diff(dim=1)[1:]
            value = misfit.log() + VARIATION * (down**2 + along**2 + 1e-5).sqrt().mean()
            (10 * value).backward()
            return 10 * value

        number = 1 if quick else GRADIENTS
        search = torch.optim.LBFGS([lattice], 1, number, number, line_search_fn="strong_wolfe")
        search.step(objective)
        return logarithm().detach()

    found = torch.full((NODES, NODES), np.log(START)).float()
    for band in BANDS:
        found = fitted(found, *band)
        error = np.abs(found.exp().numpy() - truth).mean()
        course.append((time.process_time() - began, float(error)))
    return {"course": course}


def with_romwave(data: Path, quick: bool) -> Result:
    """With no setting but a fixed density. The times include compilation."""
    import romwave as rw
    from benchmarks import grounds

    ground, began = grounds.openfwi(data), time.process_time()
    options = ground.options | {"iterations": 1} if quick else ground.options
    inversion = rw.Inversion(ground.observed, ground.start, **options)
    course: Course = []

    def note(medium: rw.Medium) -> None:
        course.append((time.process_time() - began, ground.scores(medium)["mean"]))

    note(inversion.run(callback=lambda state: note(inversion.medium(state))).medium)
    return {"course": course}


def run(runner: Runner, _: Result) -> Iterator[Table]:
    """Where each ends, and how soon each reaches the other's last error."""
    names = ["romwave", *(peer for peer in runner.peers if peer == "deepwave")]
    data, rows = runner.public_data("openfwi"), []
    courses = {
        name: runner(f"outside.with_{name}", data, runner.quick, cache="outside")["course"]
        for name in names
    }
    both = max(course[-1][1] for course in courses.values())
    for name, course in courses.items():
        reached = next(seconds for seconds, error in course if error <= both)
        rows.append(
            {"by": name, "mean error, m/s": course[-1][1], "processor s": course[-1][0]}
            | {f"to {both:.0f} m/s": reached}
        )
    yield Table("OpenFWI's published traces, from a constant speed", rows)
