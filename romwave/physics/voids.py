"""Which nodes of a medium are empty. A void is a density, so it goes wherever parameters go."""

import copy
import functools
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from romwave._arrays import concrete
from romwave.grid.grid import Grid
from romwave.labels.given import on_grid
from romwave.physics.medium import Medium, Walls, _on_grid
from romwave.physics.surface import Surface, surface_of

GAS_DENSITY = 15.0  # kg/m3: a void is lighter than this,
CONTRAST = 100.0  # and at least this many times lighter than the densest node
MASKED_DENSITY = 2.0**-20  # kg/m3: what a mask writes, which is a void even beside air
AIR_SPEED = 340.0  # m/s


class Material(Medium):
    """A medium with a density and wave speeds, and so one that may have voids."""

    density: eqx.AbstractVar[jax.Array]
    voidless: ClassVar[bool] = False  # see `without_voids`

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
            known = [concrete(v) for k, v in self.parameters.items() if k not in self.may_vanish]
            if any(x is not None and ((x == 0) | np.isnan(x)).any() for x in known):
                raise ValueError(f"{error}. If they are empty, pass their mask as void=") from None
            raise

    def may_have_voids(self) -> bool:
        """False if there are known to be none; a traced density may have some."""
        if self.voidless:
            return False
        known = concrete(self.density)
        return known is None or bool(_is_void(known).any())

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
            if name in self.may_vanish:
                return jnp.where(mask, 0.0, value)
            if name in self._optional:
                return jnp.where(mask, jnp.inf, value)
            return jnp.where(mask & ~(jnp.isfinite(value) & (value > 0)), AIR_SPEED, value)

        given = (name for name, value in parameters.items() if value is not None)
        known = {*self.units, *self._optional}
        return parameters | {name: emptied(name) for name in given if name in known}

    def _surface(self) -> Surface | None:
        """The weights round the voids, or None if there are known to be none."""
        if not self.may_have_voids():
            return None
        return surface_of(_is_void(self.density), self.grid, self.density.dtype)

    def _outside_voids(self, slow: jax.Array, fast: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Speeds whose extremes are those of the matter: voids get its slowest."""
        return _filled(slow, fast, self.density) if self.may_have_voids() else (slow, fast)


def void_mask(medium: Medium) -> Bool[Array, "*nodes"]:
    """True at the empty nodes: those given as `void`, and air beside dense matter."""
    if isinstance(medium, Material) and medium.may_have_voids():
        return _is_void(medium.density)
    return jnp.asarray(np.zeros(medium.grid.shape, bool))


def without_voids(medium: Medium) -> Medium:
    """The medium, declared to have no void: air is ordinary, and no surface is traced or compiled.

    The declaration is in its type, which `jit` sees; a field would be written to files. So the
    result is for the solver, and not for keeping.
    """
    if not isinstance(medium, Material) or medium.voidless:
        return medium
    declared = copy.copy(medium)
    object.__setattr__(declared, "__class__", _voidless(type(medium)))
    return declared


@functools.cache
def _voidless(kind: Any) -> type:
    return type(kind)(kind.__name__, (kind,), {"voidless": True})


def _is_void(density: Any) -> Any:
    return (density < GAS_DENSITY) & (CONTRAST * density <= density.max())


@jax.jit
def _filled(slow: jax.Array, fast: jax.Array, density: jax.Array) -> tuple[jax.Array, jax.Array]:
    void = _is_void(density)
    slowest = jnp.where(void, jnp.inf, slow).min()
    return jnp.where(void, slowest, slow), jnp.where(void, slowest, fast)
