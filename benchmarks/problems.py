"""The problems, in NumPy alone, so that a peer's process loads no JAX."""

import dataclasses

import numpy as np

FREQUENCY, BANDWIDTH = 6.0, 4.0
TIME_STEP = 1 / (2.3 * (FREQUENCY + BANDWIDTH))
SPEED, DENSITY, P_SPEED = 1000.0, 1000.0, 1800.0
PULSE_LAG = 0.27  # seconds, beyond which the pulse's autocorrelation is below 1e-4 of its peak


@dataclasses.dataclass(frozen=True)
class Setup:
    """Two inclusions under a line of sensors. The defaults are the paper's first experiment.

    One inclusion is faster than the background and one is denser. Each is a fifth of the grid wide.

    Attributes:
        depth, margin: Metres from the top to the sensors, and from the sides to the outer ones.
        gap, thickness: Metres from the sensors to the inclusions, and through these.
        hats: Basis functions along z and x, for each parameter.
        digits: A peer's record ends where the pulse is below 10 ** -digits of its peak.
    """

    shape: tuple[int, int] = (101, 151)
    spacing: float = 20.0
    order: int = 8
    sensors: int = 35
    depth: float = 1000.0
    margin: float = 140.0
    num_steps: int = 36
    contrast: float = 1.5
    gap: float = 350.0
    thickness: float = 200.0
    hats: tuple[int, int] = (20, 30)
    elastic: bool = False
    digits: int = 3

    def but(self, **changes: object) -> "Setup":
        """A copy with some changes."""
        return dataclasses.replace(self, **changes)

    @property
    def size(self) -> np.ndarray:
        """The grid's depth and width, in metres."""
        return self.spacing * (np.array(self.shape) - 1)

    @property
    def x(self) -> np.ndarray:
        """The sensors' positions."""
        return np.linspace(self.margin, self.size[1] - self.margin, self.sensors)

    @property
    def times(self) -> np.ndarray:
        """Those of the data matrices."""
        return TIME_STEP * np.arange(self.num_steps + 1)

    @property
    def top_speed(self) -> float:
        """The fastest wave's speed."""
        return self.contrast * (P_SPEED if self.elastic else SPEED)

    def parameters(self) -> dict[str, np.ndarray]:
        """The true medium, by romwave's names."""
        z, x = self.spacing * np.indices(self.shape)
        below, across = z - self.depth - self.gap, (x - self.spacing / 2) / self.size[1]

        def factor(centre: float) -> np.ndarray:
            inside = (below > 0) & (below < self.thickness) & (np.abs(across - centre) < 0.1)
            return np.where(inside, self.contrast, 1.0)

        fast, density = factor(0.3), DENSITY * factor(0.7)
        if self.elastic:
            return {"p_speed": P_SPEED * fast, "s_speed": SPEED * fast, "density": density}
        return {"speed": SPEED * fast, "density": density}

    def before_echoes(self, times: np.ndarray | None = None) -> np.ndarray:
        """The entries [time, receiver, source] that no wall touches; each code's walls differ."""
        x, (height, width) = np.repeat(self.x, 2), self.size
        sideways = np.minimum(x[:, None] + x, 2 * width - x[:, None] - x)
        upright = np.hypot(x[:, None] - x, 2 * min(self.depth, height - self.depth))
        path = np.minimum(sideways, upright) - self.order * self.spacing
        times = self.times if times is None else times
        return times[:, None, None] + PULSE_LAG < path / self.top_speed

    def cotangent(self) -> np.ndarray:
        """Weights of the data, whose weighted sum has the same gradient in every code."""
        mask = self.before_echoes()
        return mask * np.random.default_rng(0).standard_normal(mask.shape)

    def __str__(self) -> str:
        return (
            f"{self.shape[0]} x {self.shape[1]} nodes at {self.spacing:.3g} m, order {self.order}, "
            f"{2 * self.sensors} excitations, {self.num_steps} time steps"
        )


def reference(quick: bool) -> Setup:
    """The reference problem, or a tiny one like it."""
    tiny = Setup((61, 71), sensors=3, depth=600.0, margin=560.0, num_steps=12, gap=130.0)
    return tiny.but(hats=(4, 5)) if quick else Setup()


def spectrum(omega: np.ndarray) -> np.ndarray:
    """The Fourier transform of the paper's pulse."""
    w, a = 2 * np.pi * FREQUENCY, 2 * np.pi * BANDWIDTH
    lobes = np.exp(-(((omega - w) / a) ** 2) / 2) + np.exp(-(((omega + w) / a) ** 2) / 2)
    return 1j * omega * (np.pi / 2) ** 0.5 / a * lobes


def band(top: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights that integrate over angular frequencies up to `top`."""
    nodes, weights = np.polynomial.legendre.leggauss(600)
    return top / 2 * (nodes + 1), top / 2 * weights


def closed_form(setup: Setup) -> np.ndarray:
    """The data matrices of the homogeneous acoustic plane."""
    from scipy.special import jv

    omega, weights = band(2 * np.pi * (FREQUENCY + 6 * BANDWIDTH))
    weights = weights * omega * np.abs(spectrum(omega)) ** 2 / (4 * np.pi * SPEED**2)
    waves = np.cos(np.outer(setup.times, omega)) * weights
    phases = np.abs(setup.x[:, None] - setup.x)[..., None] * omega / SPEED
    zeroth, second = (np.einsum("tk,abk->tab", waves, jv(n, phases)) for n in (0, 2))
    matrices = np.zeros((len(waves), 2 * setup.sensors, 2 * setup.sensors))
    matrices[:, 0::2, 0::2], matrices[:, 1::2, 1::2] = zeroth - second, zeroth + second
    return matrices


def difference(found: np.ndarray, wanted: np.ndarray, mask: np.ndarray | bool = True) -> float:
    """The relative difference in the Frobenius norm, where the mask holds."""
    return float(np.linalg.norm((found - wanted) * mask) / np.linalg.norm(wanted * mask))
