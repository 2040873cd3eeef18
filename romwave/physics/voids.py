"""Which nodes of a medium are empty. Its parameters say so, and a void goes wherever they go.

A node of `void=mask` is empty, and so is one lighter than 15 kg/m3 and 100 times lighter than the
densest; in a case file, paint a shape with the density of air. Air with a sensor in it is an
ordinary medium, and a sensor in a mask is an error. A void shortens the solver's time step by a
tenth to a quarter.

A mask's nodes get a density of about 1e-6 kg/m3, which is a void even beside air. A medium of gases
alone has none. Speeds in a void are not used, and under a mask any value may be NaN or zero.
`replace` keeps a mask's nodes empty, and replaces air like any other value; `replace(void=mask)`
empties more nodes.

The surface runs between the nodes with matter and the empty ones, midway where it is level. Ground
that is open to the top or the bottom of the grid is placed best. Other voids are moved so as to
even out their curvature, except at a true corner. The distance comes from the mask under two
Gaussians, which cancel the effect of curvature. A sensor's weights in the void pass to points in
the matter, by a polynomial that continues the field.

These are errors of whole traces against closed forms, in per cent, at order 8 with 12 cells to the
slowest peak wavelength (`tests/physics/test_void_accuracy.py`). Sensors are a wavelength apart, and
the last column is the worst of slopes from 6 to 72 degrees.

==========================  ==================  ==================  ==================
medium                      cells down          level               sloping
==========================  ==================  ==================  ==================
water, pressure             4.2, 1.5, 0.5       0.2, 1.5, 3.4       0.4, 1.2, 3.2
rock, velocity              12, 3.5, 0.5, 0.05  0.3, 0.8, 1.4, 1.4  0.4, 2.1, 3.2, 4.4
rock, pressure              3.5, 0.5, 0.05      1.2, 1.7, 5         2.1, 4.8, 11
radar (TM), permittivity 9  4.2, 0.5            1.4, 3.8            1.7, 4.6
==========================  ==================  ==================  ==================

- In 3-D rock, early waves half a cell down are within 4.4 %.
- Eight cells from holes of 3 to 10 cells' radius, errors reach 2.3 %; at a radius of 2, 8 %.
- A void should be four nodes thick, or two beside a wall. In water, 5 % of a wave passes one node,
  and 0.6 % two.
- A mask places a plane to 0.02 cells, a hill to 0.06, and a small hole to 0.1 or worse. A
  hydrophone half a cell down is 13 % wrong at 0.03.
- Sensors within 1.5 cells of a narrow void may be wrong by tens of per cent, and get a warning.
"""

import abc
import copy
import functools
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from romwave._arrays import concrete, inverse_where_positive
from romwave.grid.grid import Grid
from romwave.labels.given import on_grid
from romwave.physics.matter import lenders_of, mean_of
from romwave.physics.medium import Medium, Walls, _on_grid
from romwave.physics.surface import Surface, surface_of, weights_of

GAS_DENSITY = 15.0  # kg/m3: a void is lighter than this,
CONTRAST = 100.0  # and at least this many times lighter than the densest node
MASKED_DENSITY = 2.0**-20  # kg/m3: what a mask writes, which is a void even beside air
AIR_SPEED = 340.0  # m/s


class Hollow(Medium):
    """A medium that may have voids: nodes that no wave enters.

    The fields of its `inertial` quantity have a mass and move freely at a void's surface. The
    others have a stiffness, and exert nothing on it.
    """

    inertial: ClassVar[str]
    voidless: ClassVar[bool] = False  # see `without_voids`

    def __init__(self, grid: Grid, *, walls: Walls = None, **parameters: Any) -> None:
        super().__init__(grid, walls=walls, **parameters)

    @abc.abstractmethod
    def _void(self) -> jax.Array | np.ndarray:
        """True at the empty nodes, in NumPy if they are known."""

    @abc.abstractmethod
    def _of_matter(self) -> dict[str, jax.Array]:
        """The coefficients, without the weights of a surface."""

    @abc.abstractmethod
    def _wetness(self, axes: str) -> jax.Array | float:
        """Between nodes along some axes, the share of the matter that behaves as a fluid."""

    @abc.abstractmethod
    def _weights(self, surface: Surface, name: str, kind: str) -> jax.Array:
        """Some kind of profile on a field's points, for the matter that lies there."""

    def may_have_voids(self) -> bool:
        """False if there are known to be none; traced parameters may have some."""
        if self.voidless:
            return False
        void = self._void()
        return not isinstance(void, np.ndarray) or bool(void.any())

    def coefficients(self) -> dict[str, jax.Array]:
        found = self._of_matter()
        if (surface := self._surface()) is None:
            return found
        for name in self.system().staggering():
            weights = self._weights(surface, name, self._kind(name))
            found[name] *= inverse_where_positive(weights) if self._has_mass(name) else weights
        return found

    def _surface(self) -> Surface | None:
        """That of the voids, or None if there are known to be none."""
        dtype = next(iter(self.parameters.values())).dtype
        return surface_of(self._void(), dtype) if self.may_have_voids() else None

    def _mean(self, values: jax.Array, axes: str) -> jax.Array:
        """`between`, for the matter alone."""
        if not self.may_have_voids():
            return self.between(values, axes)
        return mean_of(values, self._void(), tuple(sorted(map(self.grid.axes.index, axes))))

    def _has_mass(self, name: str) -> bool:
        return name in self.system().quantities[self.inertial]

    def _kind(self, name: str) -> str:
        """The profile that weights a field's energy. A stiffness's is its name's first word."""
        return "mass" if self._has_mass(name) else name.split("_")[0]

    def _profile(self, surface: Surface, name: str, kind: str, matter: str) -> jax.Array:
        return weights_of(surface, _staggered(self, name), matter, kind)

    def _outside_voids(self, slow: jax.Array, fast: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Speeds whose extremes are those of the matter: voids get its slowest."""
        return _filled(slow, fast, self._void()) if self.may_have_voids() else (slow, fast)


class Material(Hollow):
    """A medium with a density and wave speeds. A void is a density."""

    density: eqx.AbstractVar[jax.Array]
    inertial: ClassVar[str] = "velocity"

    def __init__(
        self, grid: Grid, *, void: ArrayLike | None, walls: Walls, **parameters: Any
    ) -> None:
        if void is not None and isinstance(grid, Grid):
            self.grid = grid
            parameters = self._emptied(parameters, self._mask(void))
        super().__init__(grid, walls=walls, **parameters)

    def replace(self, *, void: ArrayLike | None = None, **parameters: ArrayLike) -> Self:
        """A copy with some parameters changed, or with more nodes emptied.

        The nodes of a mask stay empty, unless both `void` and `density` are given.
        """
        if void is not None:
            parameters = self._emptied(self.parameters | parameters, self._mask(void))
        elif self.may_have_voids():
            parameters = self._emptied(parameters, self.density == MASKED_DENSITY)
        return super().replace(**parameters)

    def validate(self) -> None:
        try:
            super().validate()
        except ValueError as error:
            known = [
                concrete(v) for k, v in self.parameters.items() if not self._has_its_sign(k, 0)
            ]
            if any(x is not None and ((x == 0) | np.isnan(x)).any() for x in known):
                raise ValueError(f"{error}. If they are empty, pass their mask as void=") from None
            raise

    def _void(self) -> jax.Array | np.ndarray:
        density = self.density if (known := concrete(self.density)) is None else known
        return (density < GAS_DENSITY) & (CONTRAST * density <= density.max())

    def _mask(self, void: ArrayLike) -> jax.Array:
        lines = {axis: self.grid.coordinates(axis) for axis in self.grid.axes}
        mask = _on_grid(on_grid(void, "void", lines), self.grid, "void")
        if (known := concrete(mask)) is not None:
            if (bad := ~np.isin(known, (0, 1))).any():
                raise ValueError(f"void must be True or False at each node, not {known[bad][0]:g}")
            if known.all():
                raise ValueError("void is True at every node, which leaves no medium")
        return mask > 0

    def _emptied(self, parameters: dict[str, Any], mask: jax.Array) -> dict[str, Any]:
        """Parameters under a mask. The speed of sound stays, unless it is a blank such as NaN."""

        def emptied(name: str) -> jax.Array:
            value = self._parameter(name, parameters[name])
            if name == "density":
                return jnp.where(mask, MASKED_DENSITY, value)
            if self._has_its_sign(name, 0):
                return jnp.where(mask, 0.0, value)
            if name in self._optional:
                return jnp.where(mask, jnp.inf, value)
            return jnp.where(mask & ~(jnp.isfinite(value) & (value > 0)), AIR_SPEED, value)

        given = (name for name, value in parameters.items() if value is not None)
        known = {*self.units, *self._extras()}
        return parameters | {name: emptied(name) for name in given if name in known}


def points_of(medium: Medium) -> dict[str, str]:
    """For each field, the axes along which it lies between nodes."""
    return {name: "".join(sorted(axes)) for name, axes in medium.system().staggering().items()}


def _staggered(medium: Medium, name: str) -> tuple[int, ...]:
    return tuple(sorted(map(medium.grid.axes.index, points_of(medium)[name])))


def has_voids(medium: Medium) -> bool:
    """False if the medium is known to have none."""
    return isinstance(medium, Hollow) and medium.may_have_voids()


def void_mask(medium: Medium) -> Bool[Array, "*nodes"]:
    """True at the empty nodes: those given as `void`, air beside dense matter, and metal."""
    if isinstance(medium, Hollow) and medium.may_have_voids():
        return jnp.asarray(medium._void())
    return jnp.asarray(np.zeros(medium.grid.shape, bool))


def lenders(medium: Medium) -> dict[str, jax.Array]:
    """For each field, the flat index of the point whose nodes decide each point's coefficient.

    That is the point itself, except just beyond a void's surface. It is empty without voids.
    """
    names = medium.system().staggering() if has_voids(medium) else ()
    return {name: lenders_of(void_mask(medium), _staggered(medium, name)) for name in names}


def without_voids(medium: Medium) -> Medium:
    """The medium, declared to have no void: air is ordinary, and no surface is compiled."""
    return declared(medium, "voidless")


def declared(medium: Medium, flag: str) -> Medium:
    """The medium with a flag of its class set, if it has that flag.

    The declaration is in its type, which `jit` sees; a field would be written to files. So the
    result is for the solver, and not for keeping.
    """
    if getattr(medium, flag, True):
        return medium
    new = copy.copy(medium)
    object.__setattr__(new, "__class__", _flagged(type(medium), flag))
    return new


@functools.cache
def _flagged(kind: Any, flag: str) -> type:
    return type(kind)(kind.__name__, (kind,), {flag: True, "__module__": __name__})


@jax.jit
def _filled(slow: jax.Array, fast: jax.Array, void: jax.Array) -> tuple[jax.Array, jax.Array]:
    slowest = jnp.where(void, jnp.inf, slow).min()
    return jnp.where(void, slowest, slow), jnp.where(void, slowest, fast)
