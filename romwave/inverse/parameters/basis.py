"""Bases for the change of a parameter: products of functions along each axis."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from romwave._arrays import count, positive


@dataclass(frozen=True)
class Basis(abc.ABC):
    """Equally spaced copies of one bump, from edge to edge of the inverted region.

    What a basis cannot represent acts as noise, so keep it fine in depth. Slopes are tied to zero
    at an edge of the region that faces sensors, and free at the others, so updates run on
    downwards. Where parameters have bases of their own, damping and total variation count each
    coefficient by its cell.

    Args:
        spacing: Metres between their centres, for all axes or by axis, as in `{"z": 20, "x": 80}`.
            By default a fraction of the wavelength.
        number: How many there are, by axis. With a spacing too, they start at the edge nearest the
            sensors, and the last runs on to the far edge.
    """

    spacing: float | Mapping[str, float] | None = None
    number: Mapping[str, int] | None = None

    def __post_init__(self) -> None:
        spacings = self.spacing if isinstance(self.spacing, Mapping) else {}
        for name, axes in (("spacing", spacings), ("number", self.number or {})):
            if not isinstance(axes, Mapping) or not set(axes) <= set("xyz"):
                raise ValueError(f"a basis takes its {name} by the axes x, y and z, not {axes!r}")
        for axis in "xyz":
            if (spacing := self._spacing(axis)) is not None:
                positive(spacing, "a basis's spacing")
        for number in (self.number or {}).values():
            count(number, "a basis's number")

    @abc.abstractmethod
    def bump(self, distance: np.ndarray) -> np.ndarray:
        """The bump at distances from its centre, in spacings; zero beyond a few."""

    def _spacing(self, axis: str) -> float | None:
        return self.spacing.get(axis) if isinstance(self.spacing, Mapping) else self.spacing

    def centres(self, axis: str, nodes: np.ndarray, step: float, default: float) -> np.ndarray:
        """Where the bumps sit along an axis of the region, whose nodes are `step` apart."""
        number = (self.number or {}).get(axis)
        if number is not None and self._spacing(axis) is None:
            return np.linspace(nodes[0], nodes[-1], min(number, len(nodes)))
        spacing = max(self._spacing(axis) or default, step)
        most = int(np.ceil((nodes[-1] - nodes[0]) / spacing - 0.5)) + 1
        return nodes[0] + spacing * np.arange(min(number or most, most))

    def is_laid_out(self, axis: str) -> bool:
        """Whether it says itself where its bumps end along an axis."""
        return axis in (self.number or {}) and self._spacing(axis) is not None

    def functions(self, centres: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Their values [function, node], which sum to one. The last continues past its centre."""
        if len(centres) == 1:
            return np.ones((1, len(nodes)))
        distance = np.abs(np.minimum(nodes, centres[-1]) - centres[:, None]) / (
            centres[1] - centres[0]
        )
        values = self.bump(distance)
        values = np.where(values > 1e-9, values, 0)
        return values / values.sum(axis=0)


class Hats(Basis):
    """Piecewise linear functions.

    Args:
        spacing: Metres between their centres, for all axes or by axis; see `Basis`.
        number: How many there are, by axis.
    """

    def bump(self, distance: np.ndarray) -> np.ndarray:
        return np.maximum(1 - distance, 0)


class Splines(Basis):
    """Quadratic B-splines.

    Args:
        spacing: Metres between their centres, for all axes or by axis; see `Basis`.
        number: How many there are, by axis.
    """

    def bump(self, distance: np.ndarray) -> np.ndarray:
        return np.where(distance < 0.5, 0.75 - distance**2, np.maximum(1.5 - distance, 0) ** 2 / 2)


class Gaussians(Basis):
    """Gaussians, of deviation half a spacing, cut at two spacings.

    Args:
        spacing: Metres between their centres, for all axes or by axis; see `Basis`.
        number: How many there are, by axis.
    """

    def bump(self, distance: np.ndarray) -> np.ndarray:
        return np.maximum(np.exp(-2 * distance**2) - np.exp(-8), 0)


class Pixels(Hats):
    """One unknown for each node of the region."""

    def __init__(self) -> None:
        super().__init__()

    def centres(self, axis: str, nodes: np.ndarray, step: float, default: float) -> np.ndarray:
        return nodes

    def is_laid_out(self, axis: str) -> bool:
        return True

    def __repr__(self) -> str:
        return "Pixels()"


Bases = Basis | Mapping[str, Basis]  # one for all parameters, or one for each by name
