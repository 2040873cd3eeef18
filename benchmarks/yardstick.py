"""Five public models under surveys as users have them, with data from a finer grid.

The sensors are hydrophones, the pulse is Ricker's, and the sides are open. The models, with their
credits, are in the folders `models` and `marmousi2` of the public data.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator

SAMPLES = 4  # along each side of a cell, over which a model is averaged
SEA = {"top": "soft", "bottom": "open", "left": "open", "right": "open"}


@dataclasses.dataclass(frozen=True)
class Rock:
    """A model under a fluid.

    Attributes:
        spacing: Of its own nodes, along z and x.
        corner: The point of it that lies at the left end of the fluid's floor.
    """

    speed: np.ndarray
    density: np.ndarray
    spacing: tuple[float, float]
    corner: tuple[float, float] = (0.0, 0.0)

    def at(self, z: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
        """Speed and density at depths below the floor. Edges continue outwards."""
        lines = [
            step * np.arange(n) for step, n in zip(self.spacing, self.speed.shape, strict=True)
        ]
        where = [
            np.clip(given + shift, 0, line[-1])
            for given, shift, line in zip((z, x), self.corner, lines, strict=True)
        ]
        return [
            RegularGridInterpolator(lines, values.astype(float))(np.ix_(*where))
            for values in (self.speed, self.density)
        ]


@dataclasses.dataclass(frozen=True)
class Section:
    """A model and its survey. The defaults are those of the marine sections.

    Attributes:
        fluid: Its speed and density, which are also the start's.
        floor: The depth at which the rock begins.
        line: The first and the last sensor's x, and how many there are.
        record: Its length in seconds.
    """

    rock: Rock
    record: float = 1.6
    shape: tuple[int, int] = (65, 113)
    spacing: float = 25.0
    fluid: tuple[float, float] = (1500.0, 1000.0)
    floor: float = 250.0
    frequency: float = 6.0
    line: tuple[float, float, int] = (100.0, 2700.0, 24)
    depth: float = 50.0
    walls: Mapping[str, str] | str = dataclasses.field(default_factory=SEA.copy)
    scored: tuple[tuple[float, float], tuple[float, float]] = ((275.0, 1200.0), (200.0, 2600.0))

    @property
    def region(self) -> dict[str, tuple[float, float]]:
        """Where results are scored."""
        return dict(zip("zx", self.scored, strict=True))

    def __str__(self) -> str:
        return f"{self.shape[0]} x {self.shape[1]} nodes, a record of {self.record:g} s"

    def parameters(self, refinement: int = 1) -> dict[str, np.ndarray]:
        """Each cell's mean density and mean compliance, as a speed and a density."""
        step = self.spacing / refinement
        shape = [refinement * (size - 1) + 1 for size in self.shape]
        offsets = (np.arange(SAMPLES) - (SAMPLES - 1) / 2) / SAMPLES
        z, x = (step * np.add.outer(np.arange(size), offsets).ravel() for size in shape)
        rock = self.rock.at(z - self.floor, x.clip(0, step * (shape[1] - 1)))
        speed, density = (
            np.where((z < self.floor)[:, None], above, below)
            for above, below in zip(self.fluid, rock, strict=True)
        )
        compliance, density = (
            values.reshape(shape[0], SAMPLES, shape[1], SAMPLES).mean(axis=(1, 3))
            for values in (1 / (density * speed**2), density)
        )
        return {"speed": (compliance * density) ** -0.5, "density": density}


def _rock(data: Path, name: str, stretch: tuple[float, float], corner: tuple[float, float]) -> Rock:
    """A stored model. One with no density of its own follows Gardner's rule."""
    with np.load(data / "models" / f"{name}.npz") as file:
        speed, (down, along) = file["speed"], file["spacing"] * np.array(stretch)
        density = file["density"] if "density" in file else 310 * speed**0.25
    return Rock(speed, density, (down, along), corner)


def marmousi(data: Path, left: float = 11200.0) -> Section:
    """The part of Marmousi2 that begins so many metres from its left end."""
    with np.load(data / "marmousi2" / "marmousi2_5m.npz") as file:
        return Section(Rock(file["vp"], file["rho"], (5.0, 5.0), (455.0, left)))


def overthrust(data: Path, left: float = 1700.0) -> Section:
    """SEG/EAGE Overthrust, at half its size."""
    return Section(_rock(data, "overthrust", (1 / 2, 1 / 2), (0.0, left)), record=1.4)


def salt(data: Path, left: float = 800.0) -> Section:
    """SEG/EAGE Salt, at a third of its size. The salt is lighter than the rule would make it."""
    rock = _rock(data, "seg_salt", (1 / 3, 1 / 3), (100.0, left))
    density = np.where(rock.speed > 4400, 2170, rock.density)
    return Section(dataclasses.replace(rock, density=density), record=1.7)


def fault(data: Path) -> Section:
    """Curved and faulted beds from OpenFWI, stretched to fill the section."""
    return Section(_rock(data, "openfwi_curvefault", (1.5, 4.0), (0.0, 0.0)))


def tissue(data: Path, left: float = 0.02) -> Section:
    """An abdominal wall under gel."""
    return Section(
        _rock(data, "abdominal_wall", (1.0, 1.0), (0.0, left)),
        record=66e-6,
        shape=(71, 101),
        spacing=0.8e-3,
        fluid=(1540.0, 1000.0),
        floor=7e-3,
        frequency=0.19e6,
        line=(4e-3, 76e-3, 22),
        depth=2e-3,
        walls="open",
        scored=((8e-3, 48e-3), (8e-3, 72e-3)),
    )


def miniature() -> Section:
    """A dipping bed on a tiny grid. It needs no files, and only shows that all works."""
    z, x = np.indices((20, 30))
    speed = np.where(z > 3 + x / 10, 1900.0, 1600.0)
    return Section(
        Rock(speed, 310 * speed**0.25, (25.0, 25.0)),
        record=0.6,
        shape=(22, 30),
        line=(125.0, 600.0, 5),
        scored=((275.0, 450.0), (125.0, 600.0)),
    )


SECTIONS: dict[str, Callable[[Path], Section]] = {
    "marmousi-east": marmousi,
    "overthrust": overthrust,
    "salt": salt,
    "fault": fault,
    "tissue": tissue,
}
# Other parts of those models. No rule was chosen on them, but the anchor in tissue on the last.
ASIDE: dict[str, Callable[[Path], Section]] = {
    "marmousi-west": functools.partial(marmousi, left=4000.0),
    "overthrust-east": functools.partial(overthrust, left=5500.0),
    "salt-east": functools.partial(salt, left=1700.0),
    "tissue-middle": lambda data: dataclasses.replace(tissue(data, 0.036), frequency=0.16e6),
    "tissue-right": functools.partial(tissue, left=0.05),
}
