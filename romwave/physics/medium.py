"""What all media share: parameters on a grid, and walls."""

import abc
import copy
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from romwave._arrays import as_real, concrete
from romwave._text import span
from romwave.grid.grid import Grid
from romwave.grid.stencil import between
from romwave.labels.array import length_labels
from romwave.labels.given import on_grid
from romwave.physics.system import Pair, WaveSystem

if TYPE_CHECKING:
    import xarray

SIDES = {"z": ("top", "bottom"), "y": ("front", "back"), "x": ("left", "right")}
OPEN, PADDED = "open", "padded"
UNBOUNDED = (OPEN, PADDED)  # the kinds of side beyond which the medium goes on

Walls = str | Mapping[str, str] | None


class Units:
    """As a class's `units`: a medium's own also list those of its optional parameters it has."""

    def __init__(self, **units: str) -> None:
        self._units = units

    def __get__(self, medium: Any, kind: Any = None) -> Mapping[str, str]:
        optional = {} if medium is None else medium._extras()
        return self._units | {k: v for k, v in optional.items() if getattr(medium, k) is not None}


class Medium(eqx.Module):
    """The base of all media. A new wave system is a subclass with:

    - one array field for each parameter, and `units`, which lists them;
    - `system`, the equations; `coefficients`, the energy; and `speeds`;
    - `losses` and `blends`, if its system names any.

    A coefficient may depend only on the nodes next to its point, which the fast Jacobian relies on.
    For values that are positive and yet unphysical, also define `validate`, which raises, and
    `constrained`, the nearest physical medium.

    At an open side the edge values continue outwards. Sound and light get a perfectly matched layer
    of 12 to 16 nodes. Such a layer amplifies waves that carry energy against their phase, as in
    soil on rock, plates and anisotropic rock. So elastic waves get 28 nodes of a real stretch and a
    friction, which can only remove energy. Both are wider where a long array runs close along them.

    Padding is exact, but its cost grows with the record. It suits a reference, or a system of your
    own with one speed and such backward waves. Under `jit` it needs `max_speed=`.

    Args:
        grid: Where the parameters are given.
        walls: One kind for all sides, or kinds by side: "top", "bottom", "left", "right", and in
            3-D "front" and "back" (low and high y). Two kinds suit every medium: "open", an
            absorbing layer, and "padded", which extends the grid until no echo returns.
        parameters: Arrays of the grid's shape, or scalars. An xarray follows its labels: the
            names of its axes, its coordinates and its units.
    """

    grid: Grid = eqx.field(static=True)
    walls: tuple[tuple[str, str], ...] = eqx.field(static=True)

    units: ClassVar[Mapping[str, str]]
    may_vanish: ClassVar[tuple[str, ...]] = ()
    usually_fixed: ClassVar[tuple[str, ...]] = ()  # an inversion leaves them, unless told
    _optional: ClassVar[Mapping[str, str]] = {}  # the units of a loss, which may be left out
    _signed: ClassVar[Mapping[str, str]] = {}  # those of parameters of either sign, likewise

    def __init__(self, grid: Grid, *, walls: Walls = None, **parameters: Any) -> None:
        if not isinstance(grid, Grid):
            raise ValueError(f"grid must be a Grid, not {grid!r:.80}")
        for name in self._extras():
            setattr(self, name, parameters.get(name))
        parameters = {
            k: v for k, v in parameters.items() if k not in self._extras() or v is not None
        }
        if set(parameters) != set(self.units):
            raise ValueError(
                f"{type(self).__name__} takes {list(self.units)}, not {list(parameters)}"
            )
        self.grid = grid
        for name, value in parameters.items():
            setattr(self, name, self._parameter(name, value))
        self.walls = _walls(walls, grid, list(self.system().walls))
        self.validate()

    @classmethod
    def _extras(cls) -> dict[str, str]:
        """The units of all parameters that may be left out."""
        return {**cls._signed, **cls._optional}

    @abc.abstractmethod
    def system(self) -> WaveSystem:
        """The fields and their equations. It may depend on the grid, but not on the parameters."""

    @abc.abstractmethod
    def coefficients(self) -> dict[str, jax.Array]:
        """For each field, on its own points, the k in its energy field ** 2 / (2 k).

        A point's coefficient may depend on the nodes next to it only.
        """

    @abc.abstractmethod
    def speeds(self) -> tuple[jax.Array, jax.Array]:
        """The slowest and the fastest wave speed at each node, in m/s."""

    def losses(self) -> dict[str, jax.Array]:
        """For each field in the system's `losses`, the amount on its own points."""
        return {}

    def blends(self) -> dict[Pair, jax.Array]:
        """For each pair in the system's `blends`, the factor on the points of its first field."""
        return {}

    def constrained(self) -> Self:
        """The nearest physical medium, where positive parameters are not enough for that."""
        return self

    def _usual_size(self, name: str, frequency: float) -> jax.Array:
        """What changes of a parameter are measured against."""
        values = self.parameters[name]
        return jnp.ones_like(values) if name in self._signed else values

    def _idle(self) -> dict[str, str]:
        """The parameters whose small changes are known to have no effect, with the reason."""
        return {}

    def _averaged(self) -> dict[str, np.ndarray]:
        """The quantities of which a cell holds the mean, where it holds several materials."""
        return {name: np.asarray(values, float) for name, values in self.parameters.items()}

    def _from_averaged(self, means: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The parameters that `_averaged` turns into these."""
        return means

    def validate(self) -> None:
        """Raise a ValueError if the medium is unphysical. Traced values pass."""
        for name, value in self.parameters.items():
            known = concrete(_on_grid(value, self.grid, name))
            if known is None:
                continue
            if not (good := np.isfinite(known) & self._has_its_sign(name, known)).all():
                node = first_node(~good)
                sign = " and not negative" if name in self.may_vanish else " and positive"
                raise ValueError(
                    f"{name} must be finite{'' if name in self._signed else sign}, but is "
                    f"{known[node]:g} at node {node} ({np.sum(~good)} such nodes)"
                )

    def _has_its_sign(self, name: str, values: Any) -> Any:
        """Where some values of a parameter have a sign that it may have."""
        return (name in self._signed) | (values >= 0 if name in self.may_vanish else values > 0)

    @property
    def parameters(self) -> dict[str, jax.Array]:
        """The parameter arrays by name."""
        return {name: getattr(self, name) for name in self.units}

    def replace(self, **parameters: ArrayLike) -> Self:
        """A copy with some parameters changed."""
        if unknown := set(parameters) - {*self.units, *self._extras()}:
            raise ValueError(f"{type(self).__name__} has {list(self.units)}, not {sorted(unknown)}")
        new = with_fields(self, **{k: self._parameter(k, v) for k, v in parameters.items()})
        new.validate()
        return new

    def _parameter(self, name: str, value: ArrayLike) -> jax.Array:
        lines = {axis: self.grid.coordinates(axis) for axis in self.grid.axes}
        unit = {**self._extras(), **self.units}[name]
        return _on_grid(on_grid(value, name, lines, unit), self.grid, name)

    def between(self, values: jax.Array, axes: str) -> jax.Array:
        """The mean of values at nodes, on the points between nodes along the named axes."""
        return between(values, map(self.grid.axes.index, axes))

    def to_xarray(self) -> "xarray.Dataset":
        """The parameters with coordinates and units."""
        import xarray

        axes = tuple(self.grid.axes)
        return xarray.Dataset(
            {
                k: (axes, np.asarray(v), {"units": self.units[k]})
                for k, v in self.parameters.items()
            },
            coords={
                axis: (axis, self.grid.coordinates(axis), length_labels(axis)) for axis in axes
            },
        )

    def __repr__(self) -> str:
        parts = [repr(self.grid)]
        for name, value in self.parameters.items():
            if isinstance(value, jax.Array | np.ndarray):  # a filtered or mapped tree has others
                parts.append(
                    f"{name}={span(concrete(value))} {self.units[name]}".removesuffix(" 1")
                )
        default = next(iter(self.system().walls))
        others = {side: kind for side, kind in self.walls if kind != default}
        if others:
            kinds = {kind for _, kind in self.walls}
            parts.append(f"walls={kinds.pop() if len(kinds) == 1 else others!r}")
        for name, value in vars(self).items():
            if isinstance(value, str):
                parts.append(f"{name}={value!r}")
        return f"{type(self).__name__}({', '.join(parts)})"


def first_node(mask: np.ndarray) -> tuple[int, ...]:
    """The index of the first node of a mask, for a message."""
    return tuple(int(i) for i in np.argwhere(mask)[0])


def with_fields(medium: Any, **fields: Any) -> Any:
    """A copy of a medium with other fields, unchecked."""
    new = copy.copy(medium)
    for name, value in fields.items():
        object.__setattr__(new, name, value)
    return new


def padded(medium: Medium, padding: Sequence[tuple[int, int]]) -> Medium:
    """The medium continued outwards by its edge values, with open sides closed."""
    grid, default = medium.grid, next(iter(medium.system().walls))
    return with_fields(
        medium,
        grid=Grid(
            [n + low + high for n, (low, high) in zip(grid.shape, padding, strict=True)],
            grid.spacing,
            origin=[
                o - low * grid.spacing for o, (low, _) in zip(grid.origin, padding, strict=True)
            ],
            order=grid.order,
        ),
        walls=tuple((side, default if kind in UNBOUNDED else kind) for side, kind in medium.walls),
        **{
            name: jnp.pad(jnp.broadcast_to(value, grid.shape), padding, mode="edge")
            for name, value in medium.parameters.items()
        },
    )


def _on_grid(value: ArrayLike, grid: Grid, name: str) -> jax.Array:
    array = as_real(value, name)
    if array.shape == grid.shape:
        return array
    profile = array.ndim == len(grid.shape) and all(
        n in (1, size) for n, size in zip(array.shape, grid.shape, strict=True)
    )
    if array.ndim == 0 or profile:
        with jax.ensure_compile_time_eval():  # known values stay known under `jit`
            return jnp.broadcast_to(array, grid.shape)
    order = f"[{', '.join(grid.axes)}]"
    swapped = f": its axes look swapped. Arrays are {order}, so transpose it"
    raise ValueError(
        f"{name} has the shape {array.shape}, but the grid has {grid.shape}"
        + (swapped if sorted(array.shape) == sorted(grid.shape) else f" nodes along {order}")
    )


def _walls(walls: Walls, grid: Grid, kinds: list[str]) -> tuple[tuple[str, str], ...]:
    sides = [side for axis in grid.axes for side in SIDES[axis]]
    given = dict.fromkeys(sides, walls) if isinstance(walls, str) else dict(walls or {})
    for side, kind in given.items():
        if side not in sides:
            raise ValueError(f"the sides of this grid are {sides}, and {side!r} is not one")
        if kind not in (*kinds, *UNBOUNDED):
            raise ValueError(
                f"a wall of this medium is one of {[*kinds, *UNBOUNDED]}, not {kind!r}"
            )
    return tuple((side, given.get(side, kinds[0])) for side in sides)
