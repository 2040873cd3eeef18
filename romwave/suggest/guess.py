"""What the arrivals tell of the ground, before there is a grid."""

from typing import NamedTuple

import numpy as np

DIGITS = 4  # of a guessed value: a case file then holds the very same medium


class Curve(NamedTuple):
    """Values at rising places: linear between them, and constant beyond."""

    places: np.ndarray
    values: np.ndarray

    def __call__(self, places: np.ndarray) -> np.ndarray:
        return np.interp(places, self.places, self.values)

    def times(self, factor: float) -> "Curve":
        """The curve with its values scaled."""
        return Curve(self.places, factor * self.values)


class Guess(NamedTuple):
    """Speeds by depth, and how far they can be trusted.

    Attributes:
        speed: Of the first arrivals: sound, P waves or radar.
        s_speed: Of S waves, where the traces show it.
        decay: The loss in nepers a metre, divided by the wavenumber: 1 / (2 Q). None if unseen.
        frequency: In Hz, at which the decay was measured.
        wavelength: The shortest that the grid must carry, in metres.
        depth: Down to which the traces see, from the ground. None where the sensors enclose that.
        reason: How the speeds were found.
        loss_reason: How the decay was, or why none was.
    """

    speed: Curve
    decay: float | None
    frequency: float
    wavelength: float
    depth: float | None
    reason: str
    loss_reason: str
    s_speed: Curve | None = None


def rounded(values: np.ndarray | float, digits: int = DIGITS) -> np.ndarray:
    """With so many significant digits."""
    return np.array([float(f"{v:.{digits}g}") for v in np.ravel(values)]).reshape(np.shape(values))


def hats(knots: np.ndarray, places: np.ndarray) -> np.ndarray:
    """What takes a curve's values at its knots to those at some places, as [..., knot]."""
    return np.stack([np.interp(places, knots, row) for row in np.eye(len(knots))], axis=-1)
