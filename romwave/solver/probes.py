"""Sensors as windows of weights on the fields."""

import functools
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from romwave._arrays import einsum, inverse_where_positive
from romwave.grid.grid import Grid
from romwave.grid.one_sided import connected, one_sided
from romwave.grid.stencil import footprint, window_reach
from romwave.physics.banks import Banks, Footing, Places, banks_of
from romwave.physics.medium import Medium, with_fields
from romwave.physics.operator import Field, Operator
from romwave.physics.traction import Tensors, feet_of_gauges, feet_of_moments, has_free_surface
from romwave.physics.voids import Hollow
from romwave.survey.sensors import Sensors
from romwave.survey.survey import Survey

SENSORS_AT_ONCE = 256  # whose windows are fitted together, in some 100 MB in 3-D
APERTURE_CELLS = (
    3.5  # the width from which a sensor's aperture, not the grid, sets that fit's scale
)


class Probe(eqx.Module):
    """One set of sensors on one field: sample i is the sum of `weights[i]` times its window."""

    field: str = eqx.field(static=True)
    corners: Int[Array, "sensor axis"]
    weights: Float[Array, "sensor *window"]
    mixing: Float[Array, "channel sensor"]

    def windows(
        self, values: Float[Array, "batch *points"]
    ) -> Float[Array, "sensor batch *window"]:
        """Each sensor's window of the field."""
        axes = tuple(range(1, values.ndim))
        numbers = lax.GatherDimensionNumbers((1, *(i + 1 for i in axes)), (), axes)
        sizes = (len(values), *self.weights.shape[1:])
        return lax.gather(values, self.corners, numbers, sizes, mode="promise_in_bounds")

    def sample(self, values: Float[Array, "batch *points"]) -> Float[Array, "sensor batch"]:
        """What each sensor reads."""
        windows = self.windows(values)
        flat = windows.reshape(*windows.shape[:2], -1)
        return einsum("sbw,sw->sb", flat, self.weights.reshape(len(flat), -1))

    def inject(
        self, values: Float[Array, "batch *points"], amplitudes: Float[Array, "sensor batch"]
    ) -> Float[Array, "batch *points"]:
        """The field plus the transpose of `sample`."""
        axes = tuple(range(1, values.ndim))
        numbers = lax.ScatterDimensionNumbers((1, *(i + 1 for i in axes)), (), axes)
        updates = amplitudes.reshape(amplitudes.shape + (1,) * len(axes)) * self.weights[:, None]
        return lax.scatter_add(values, self.corners, updates, numbers, mode="promise_in_bounds")

    def scaled(self, factor: Float[Array, "*points"]) -> "Probe":
        """The probe with its weights multiplied by a field."""
        weights = self.weights * self.windows(factor[None])[:, 0]
        return Probe(self.field, self.corners, weights, self.mixing)


def driven_fields(medium: Medium, sensors: Sensors) -> tuple[str, ...]:
    """The fields that a set of sensors drives."""
    quantities = medium.system().quantities
    quantity = sensors.quantity or next(iter(quantities))
    if quantity not in quantities:
        raise ValueError(
            f"sensors in a medium of type {type(medium).__name__} record one of "
            f"{list(quantities)}, not {quantity!r}"
        )
    fields = tuple(quantities[quantity])
    if sensors.direction is not None and sensors.direction.shape[-1] != len(fields):
        raise ValueError(
            f"a direction needs one entry for each of {fields}, not {sensors.direction.shape[-1]}"
        )
    if sensors.reads_strain and len(fields) != len(medium.grid.shape):
        raise ValueError(f"a strain needs a velocity along each axis, and this medium has {fields}")
    return fields


def _by_channel(medium: Medium, survey: Survey, flag: Callable[[Sensors], bool]) -> np.ndarray:
    counts = [len(x) * x.channels_each(len(driven_fields(medium, x))) for x in survey.arrays]
    return np.repeat([flag(sensors) for sensors in survey.arrays], counts)


def primary_channels(medium: Medium, survey: Survey) -> np.ndarray:
    """For each channel, whether it drives a primary field."""
    primary = medium.system().primary
    return _by_channel(medium, survey, lambda x: driven_fields(medium, x)[0] in primary)


def physical_channels(medium: Medium, survey: Survey) -> np.ndarray:
    """For each channel, whether it acts on a field in SI units."""
    return _by_channel(medium, survey, lambda sensors: sensors.physical)


def fired_channels(medium: Medium, survey: Survey) -> int:
    """How many channels fire. They come first."""
    sources = with_fields(survey, receivers=None)
    return len(primary_channels(medium, sources))


def build_probes(medium: Medium, survey: Survey, operator: Operator) -> list[Probe]:
    """Probes that interpolate the energy-scaled fields: weights are F times the cell volumes."""
    grid, total, probes, done = medium.grid, len(primary_channels(medium, survey)), [], 0
    banks = banks_of(medium)
    for sensors in survey.arrays:
        names, taps, vectors = driven_fields(medium, sensors), sensors.taps(), sensors.vectors()
        each, owners = sensors.channels_each(len(names)), np.indices(taps.shape[:2])[0].ravel()
        places = jnp.asarray(taps).reshape(len(owners), -1)
        places = (places - jnp.asarray([grid.origin], places.dtype)) / grid.spacing
        places, tensors, more = _with_gradients(medium, banks, sensors, places)
        plain = 0 if sensors.moment is not None else len(owners)  # the points that read values
        owners = np.r_[owners, more]
        for component, name in enumerate(names):
            windows = functools.partial(_windows, grid, operator.field(name), sensors.width, banks)
            if tensors is None:
                weights, corners = windows(places)
            else:  # a row of M times the gradient is the derivative along that row
                row = tensors[:, -1 - component]
                values, slopes, corners = jax.jvp(windows, (places,), (row,), has_aux=True)
                weights = jnp.concatenate([values[:plain], slopes[plain:]])
            channels = done + each * owners + component % each
            mixing = jax.nn.one_hot(channels, total, dtype=float, axis=0)
            if vectors is not None:
                factors = jnp.pad(
                    vectors[..., component].ravel(), (0, len(more)), constant_values=1
                )
                mixing = mixing * factors[None]
            probe = Probe(name, corners, weights, mixing)
            probes.append(
                probe.scaled(_roots(medium, name, operator)) if sensors.physical else probe
            )
        done += each * len(sensors)
    return probes


def _with_gradients(
    medium: Medium, banks: Banks | None, sensors: Sensors, places: Places
) -> tuple[Places, Tensors | None, np.ndarray]:
    """The sensors' taps and any feet; the tensors on the gradient there; and the feet's sensors."""
    axes, tensors = places.shape[1], None
    if sensors.moment is not None:
        tensors = (sensors.moment[:, ::-1, ::-1] / medium.grid.spacing).astype(places.dtype)
    if not (sensors.reads_strain and has_free_surface(medium)):
        return places, tensors, np.zeros(0, int)
    if tensors is None:
        vectors = jnp.asarray(sensors.vectors(), places.dtype)[..., ::-1].reshape(-1, axes)
        feet, added = feet_of_gauges(medium, banks, places, vectors)
        tensors = jnp.zeros_like(added)
    else:
        feet, added = feet_of_moments(medium, banks, places, tensors)
    owners = np.arange(len(sensors)).repeat(len(feet) // len(sensors))
    return jnp.concatenate([places, feet]), jnp.concatenate([tensors, added]), owners


def _roots(medium: Medium, name: str, operator: Operator) -> Float[Array, "*points"]:
    """From an energy-scaled field to SI units. Windows have taken a surface's weight out."""
    values = (medium._of_matter() if isinstance(medium, Hollow) else medium.coefficients())[name]
    values = jnp.broadcast_to(values, operator.field(name).shape(medium.grid.shape))
    return values * inverse_where_positive(values, 0.5)


def _windows(
    grid: Grid, field: Field, width: float, banks: Banks | None, places: Places
) -> tuple[Float[Array, "sensor *window"], Int[Array, "sensor axis"]]:
    """The weights with which points of some width in metres read a field, and where they begin."""
    corners, lines, axes, width = [], [], range(len(grid.shape)), width / grid.spacing
    for axis, size in enumerate(field.shape(grid.shape)):
        spare = int(axis == axes[-1])  # XLA reads a window of an even size a third faster
        first, line = footprint(
            places[:, axis], size, grid.order, field.half[axis], field.parity[axis], width, spare
        )
        corners.append(first)
        lines.append(jnp.expand_dims(line, [i + 1 for i in axes if i != axis]))
    corners, weights = jnp.stack(corners, axis=1), functools.reduce(jnp.multiply, lines)
    if banks is not None:
        each_sensor = weights, corners, places, banks.sides(field.name, places)
        weights = _own_side(each_sensor, banks.footing(field.name), field.half, grid.order, width)
    return weights, corners


@functools.partial(jax.jit, static_argnums=(2, 3, 4))
def _own_side(
    sensors: tuple[jax.Array, ...],
    footing: Footing,
    half: tuple[bool, ...],
    order: int,
    width: float,
) -> Float[Array, "sensor *window"]:
    """The weights of sensors that read nothing from across a void's surface or a contact."""
    reach, scale = window_reach(order, width) + 0.5, math.hypot(1, width / APERTURE_CELLS)

    def moved(sensor: tuple[jax.Array, ...]) -> jax.Array:
        weights, corner, place, side = sensor
        points = weights.shape
        nodes = tuple(size + between for size, between in zip(points, half, strict=True))

        def cut(values: jax.Array, shape: tuple[int, ...] = points) -> jax.Array:
            leading = values.shape[: -len(shape)]
            starts = [*[jnp.int32(0)] * len(leading), *corner]
            return lax.dynamic_slice(values, starts, (*leading, *shape)).astype(weights.dtype)

        starts = corner.astype(place.dtype) - place
        lines = [starts[i] + jnp.arange(size, dtype=place.dtype) for i, size in enumerate(nodes)]
        own = connected(cut(footing.room, nodes)[side], lines, half)
        lines = [x[1:] - 0.5 if between else x for x, between in zip(lines, half, strict=True)]
        zeros = None if footing.feet is None else cut(footing.feet) * own[None]
        trust = cut(footing.trust)[side] * own
        return cut(footing.gain) * one_sided(weights, trust, lines, reach, scale, zeros)

    return lax.map(moved, sensors, batch_size=SENSORS_AT_ONCE)
