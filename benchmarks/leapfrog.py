"""What a peer's leapfrog solver is fed, and how its traces become data matrices.

Leapfrog with step dt answers at the frequency w as the exact equations do at (2/dt) sin(w dt/2).
Warping the source and the traces by that map removes the error in time; it is the correction of
`deepwave.time_dispersion`. Here it is folded into the matched filter, so it costs a peer nothing.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from scipy.special import erfc

from benchmarks.problems import BANDWIDTH, DENSITY, TIME_STEP, Setup, band, spectrum

STENCILS = {
    2: (1.0,),
    4: (9 / 8, -1 / 24),
    6: (75 / 64, -25 / 384, 3 / 640),
    8: (1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168),
}
TOP = 2 * np.pi * 50.0  # the pulse holds nothing above this angular frequency


def critical_courant(order: int) -> float:
    """The largest stable speed * dt * sqrt(2) / spacing."""
    return 1 / sum(map(abs, STENCILS[order]))


@dataclasses.dataclass(frozen=True)
class Record:
    """A peer's times. Force k acts at start + k step; velocity k is read half a step earlier."""

    step: float
    start: float
    count: int
    spectrum: Callable[[np.ndarray], np.ndarray] = spectrum

    def pulse(self) -> np.ndarray:
        """The source's samples."""
        omega, weights = band(min(TOP, np.pi / self.step))
        warped = self.spectrum(2 / self.step * np.sin(omega * self.step / 2))
        times = self.start + self.step * np.arange(self.count)
        return (np.exp(1j * np.outer(times, omega)) @ (weights * warped)).real / np.pi

    def weights(self, times: np.ndarray, matched: bool) -> np.ndarray:
        """The matrix [time, sample] that gives traces, or with `matched` their filtered form A."""
        omega, weights = band(min(TOP, 1.98 / self.step))
        gain = self.spectrum(omega).conj() if matched else erfc((omega / TOP - 0.7) * 10) / 2
        read = self.start + self.step * (np.arange(self.count) - 0.5)
        back = np.exp(-1j * np.outer(2 / self.step * np.arcsin(omega * self.step / 2), read))
        return ((np.exp(1j * np.outer(times, omega)) * weights * gain) @ back).real * (
            self.step / np.pi
        )

    def data(self, traces: np.ndarray, times: np.ndarray) -> np.ndarray:
        """D = A(t) + A(-t)^T from traces [sample, receiver, source]."""
        later, earlier = (np.tensordot(self.weights(t, True), traces, 1) for t in (times, -times))
        return later + earlier.mT

    def data_transposed(self, cotangent: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The transpose of `data`."""
        later, earlier = (self.weights(t, True).T for t in (times, -times))
        return np.tensordot(later, cotangent, 1) + np.tensordot(earlier, cotangent.mT, 1)


def record(setup: Setup, speed: float, longest_step: bool = False, multiple: int = 1) -> Record:
    """The shortest record that yields the data, at a tenth of the ROM's step or at the limit.

    Args:
        speed: The peer's bound on the wave speed, which sets its limit of stability.
        multiple: A divisor of the number of steps.
    """
    step = 0.99 * critical_courant(setup.order) * setup.spacing / (2**0.5 * speed)
    step = step if longest_step else min(step, TIME_STEP / 10)
    reach = (2 * (setup.digits * np.log(10) + 1)) ** 0.5 / (2 * np.pi * BANDWIDTH)
    count = multiple * int(np.ceil((setup.times[-1] + 2 * reach) / step / multiple))
    return Record(float(step), -float(reach), count)


@dataclasses.dataclass(frozen=True)
class Points:
    """The points of one velocity component that the sensors touch, with romwave's weights.

    Attributes:
        indices: As [point, axis]. Index n of a staggered axis lies at n + 1/2.
        weights: As [sensor, point].
    """

    indices: np.ndarray
    weights: np.ndarray

    def sources(self, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """Each sensor's own indices [sensor, point, axis] and force densities [sensor, point]."""
        most = np.count_nonzero(self.weights, axis=1).max()
        own = np.argsort(self.weights == 0, axis=1, kind="stable")[:, :most]
        return self.indices[own], np.take_along_axis(self.weights, own, 1) / spacing**2


def lagrange(position: float, size: int, order: int) -> np.ndarray:
    """The weights along a line that interpolate from order + 2 points, as romwave's sensors do."""
    nodes, values = int(np.floor(position)) + np.arange(-order // 2, order // 2 + 2), np.zeros(size)
    if abs(position - round(position)) < 1e-9:
        nodes = np.array([round(position)])
    if nodes[0] < 0 or nodes[-1] >= size - 1:
        raise ValueError("a sensor is too near a wall for the peers")
    for node in nodes:
        others = nodes[nodes != node]
        values[node] = np.prod((position - others) / (node - others))
    return values


def points(setup: Setup) -> dict[str, Points]:
    """The points of the x and the z component."""
    line = functools.partial(lagrange, order=setup.order)
    found = {}
    for name, (down, along) in {"x": (0, 0.5), "z": (0.5, 0)}.items():
        column = line(setup.depth / setup.spacing - down, setup.shape[0])
        rows = np.array([line(x / setup.spacing - along, setup.shape[1]) for x in setup.x])
        weights = column[None, :, None] * rows[:, None, :]
        used = weights.any(axis=0)
        found[name] = Points(np.argwhere(used), weights[:, used])
    return found


def channel_traces(samples: dict[str, np.ndarray], where: dict[str, Points]) -> np.ndarray:
    """romwave's traces [sample, receiver, source] from velocities [source, point, sample]."""
    read = np.stack([where[name].weights @ samples[name] for name in "xz"], axis=2)
    return DENSITY * read.reshape(len(read), len(read), -1).T
