"""How wrong data are near the steps of a fluid's sloping contact with a solid.

On a step the fluid cannot slip along the true slope, so its pressure drags the solid, and the steps
scatter. That error falls only in step with the spacing. The estimate is fitted to dips of 2 to 40
degrees, under water and over five floors from mud to limestone, at 12 to 54 cells a wavelength.

It gives the worst trace's error to within about a factor of two. It judges an inversion by its
start, and nothing that `jit` or `vmap` hides.

These are the errors of traces over rock at those dips, in per cent, at offsets of up to 1.5
wavelengths, by the cells in a peak wavelength in the water. One trace in four is worse, and most
are better over mud. A plane floor has none if the grid lies along it.

================  ============================================  ========  =========  ========
source            receiver                                      12 cells  24 cells   54 cells
================  ============================================  ========  =========  ========
a wavelength up   hydrophone as high                            11        5          under 1
a wavelength up   hydrophone on the floor                       32        18         2
a wavelength up   geophone on the floor                         72        33         8
a wavelength up   geophone a wavelength down                    41        16         4
a wavelength up   water's velocity or rock's pressure on floor  67 to 99  50 to 100  31 to 42
gun on the floor  hydrophone on the floor                       93        47         22
================  ============================================  ========  =========  ========
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.spatial import KDTree

TOLERATED, NOTABLE = 0.25, 0.15  # errors of a trace, above which it is refused and warned of
AIM = 0.2  # the error that a remedy is to leave
RISE = 2  # cells: a corner is a step's if the contact turns back within so many
STAND_OFF = 2.5  # cells, from which the ripple round the steps is small

# For pressure and velocity in the fluid, and then in the solid.
EXPOSURE = np.array([0.85, 0.8, 0.8, 0.65])  # on the steps, at 12 cells a wavelength
REACH = np.array([1.0, 1.2, 1.2, 3.0])  # the wavelengths from them at which that has halved
RIPPLE = np.array([0.2, 0.6, 0.35, 0.5])  # the error on a step itself
RIPPLE_POWER = np.array([1, 0, 0, 1])  # of the spacing, with which that falls
RIPPLE_REACH = np.array([1.0, 1.0, 1.6, 2.0])  # the cells from the step at which it has halved


class Standing(NamedTuple):
    """Sensors beside a staircase, with lengths in cells.

    Attributes:
        kind: An index into the tables.
        wavelength: The slowest wave's on the sensor's side, or the fluid's if that is shorter.
        to_step: The distance to the nearest step.
        to_contact: The least distance at which a finer grid could put the contact.
    """

    kind: np.ndarray
    wavelength: np.ndarray
    to_step: np.ndarray
    to_contact: np.ndarray

    def worst(self, sources: np.ndarray, receivers: np.ndarray) -> tuple[float, list[int]]:
        """The likely error of the worst trace between sensors of these indices, and its ends."""
        pairs = self._candidates(sources, receivers)
        errors = self.errors(pairs)
        return float(errors.max()), pairs[errors.argmax()].tolist()

    def refinement(self, sources: np.ndarray, receivers: np.ndarray) -> float:
        """The factor on the cells that would do, with the `rippled` sensors at the stand-off."""
        least, factor = STAND_OFF * self.rippled(), 1.0
        while True:
            gaps = np.maximum(factor * self.to_contact, least)
            anew = Standing(self.kind, factor * self.wavelength, gaps, gaps)
            if anew.worst(sources, receivers)[0] <= AIM:
                return factor
            factor *= 1.1

    def rippled(self) -> np.ndarray:
        """Whether each sensor stands where no finer grid would help it."""
        return np.isin(self.kind, (1, 2)) & (self.to_contact < STAND_OFF)

    def _candidates(self, sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
        """Pairs [pair, end] of the sensors of each kind that either part of the error hits most."""
        marks = self._exposure(False), self._exposure(True), self._ripple()
        ends = []
        for group in (sources, receivers):
            kinds = (group[self.kind[group] == kind] for kind in np.unique(self.kind[group]))
            ends.append(sorted({own[mark[own].argmax()] for own in kinds for mark in marks}))
        return np.array(list(itertools.product(*ends)))

    def errors(self, pairs: np.ndarray) -> np.ndarray:
        """What the steps scatter from one end to the other, and the ripple at the ends."""
        across = (self.kind[pairs[:, ::-1]] < 2) & (self.kind[pairs] == 3)
        exposure = np.where(across, self._exposure(True)[pairs], self._exposure(False)[pairs])
        return np.hypot(exposure.prod(axis=1), np.linalg.norm(self._ripple()[pairs], axis=1))

    def _exposure(self, across: bool) -> np.ndarray:
        """An S wave that the steps have converted keeps its error at any depth under them."""
        distance = (self.to_step - across * self.to_contact) / self.wavelength
        return (
            EXPOSURE[self.kind] * (12 / self.wavelength) ** 0.5 / (1 + distance / REACH[self.kind])
        )

    def _ripple(self) -> np.ndarray:
        size = RIPPLE[self.kind] * (12 / self.wavelength) ** RIPPLE_POWER[self.kind]
        return size / (1 + (self.to_step / RIPPLE_REACH[self.kind]) ** 2)


def standing_of(
    fluid: np.ndarray,
    solid: np.ndarray,
    wavelengths: np.ndarray,
    places: np.ndarray,
    kind: np.ndarray,
) -> Standing | None:
    """That of sensors at some places, from arrays of the nodes. None if the contact has no step."""
    if not len(steps := _steps(fluid, solid)):
        return None
    shores = [own & maximum_filter(other, 3) for own, other in ((fluid, solid), (solid, fluid))]
    (wet, above), (dry, below) = (KDTree(np.argwhere(x)).query(places) for x in shores)
    above, below = wavelengths[shores[0]][above], wavelengths[shores[1]][below]
    to_step = KDTree(steps).query(places)[0]
    to_contact = np.clip(np.where(kind < 2, dry, wet) - 1.2, 0, to_step)
    return Standing(kind, np.where(kind < 2, above, np.minimum(above, below)), to_step, to_contact)


def _steps(fluid: np.ndarray, solid: np.ndarray) -> np.ndarray:
    """The places of their corners. The corners of a tank or a quay are true ones, and no steps."""
    found = []
    for plane in itertools.combinations(range(fluid.ndim), 2):
        wet, dry = (
            np.lib.stride_tricks.sliding_window_view(x, (2, 2), plane) for x in (fluid, solid)
        )
        count, whole = wet.sum((-1, -2), np.int8), (wet | dry).all((-1, -2))
        crossed = (count == 2) & (wet[..., 0, 0] == wet[..., 1, 1])
        inner, outer = (whole & (crossed | (count == n)) for n in (1, 3))
        near = [maximum_filter(x, 2 * RISE + 1, axes=plane) for x in (outer, inner)]
        corners = np.argwhere((inner & near[0]) | (outer & near[1]))
        found.append(corners + np.isin(range(fluid.ndim), plane) / 2)
    return np.concatenate(found)
