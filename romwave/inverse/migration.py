"""Images of the reflectors in a background that has the right travel times."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import concrete, count, inverse_where_positive, power_of_two
from romwave._limits import ITERATIONS
from romwave.grid.grid import Grid
from romwave.grid.region import Region, RegionLike
from romwave.inverse.objectives.base import Objective
from romwave.inverse.objectives.naming import OBJECTIVES
from romwave.inverse.objectives.staging import staged_fwi
from romwave.inverse.objectives.weighted import ViewedFwi
from romwave.inverse.state import FWI, Stage
from romwave.labels.array import length_labels
from romwave.observe.acquisition import Acquisition
from romwave.observe.choosing import observe
from romwave.observe.matrices import check_data
from romwave.observe.observations import Observations
from romwave.observe.views import Times, window_gain
from romwave.physics.medium import Medium, with_fields
from romwave.rom.floor import default_floor
from romwave.rom.model import check_colocated
from romwave.solver.compute import Compute
from romwave.solver.simulate import simulate
from romwave.survey.data import Data

if TYPE_CHECKING:
    import xarray

    from romwave.survey.recording import Recording
    from romwave.survey.spectra import Spectra

IMAGED = FWI, "rom", "factor"
FLOOR = 1e-3  # an image needs the strong echoes alone, and a lower one amplifies the data's errors


class Image(eqx.Module):
    """What `migrate` gives.

    Attributes:
        values: Each parameter's relative change, on the grid. For Thomsen's parameters, a tilt
            and a conductivity, which may be zero, it is the change itself.
        grid: That of the background.
        left: The share of the background's misfit that Born modelling of the image leaves.
        units: Pairs of a name and its unit, for the changes that are not relative.
    """

    values: dict[str, Float[Array, "*nodes"]]
    grid: Grid = eqx.field(static=True)
    left: Float[Array, ""]
    units: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())

    def to_xarray(self) -> "xarray.Dataset":
        """The values with their coordinates, and `left`."""
        import xarray

        axes, grid, units = tuple(self.grid.axes), self.grid, dict(self.units)
        return xarray.Dataset(
            {k: (axes, np.asarray(v), {"units": units.get(k, "1")}) for k, v in self.values.items()}
            | {"left": np.asarray(self.left)},
            coords={axis: (axis, grid.coordinates(axis), length_labels(axis)) for axis in axes},
        )

    def __repr__(self) -> str:
        return f"Image({', '.join(self.values)}; {self.grid!r})"


def migrate(
    data: "Data | Recording | Spectra | Observations",
    background: Medium,
    *,
    iterations: int = 1,
    objective: str = FWI,
    parameters: str | Collection[str] | None = None,
    region: RegionLike | None = None,
    floor: float | None = None,
    acquisition: Acquisition | None = None,
    max_speed: float | None = None,
    compute: Compute | None = None,
) -> Image:
    """An image of what a background lacks, from the echoes that it does not explain.

    With `Data`, JAX's transformations go through it, to the matrices and to the background.
    The grid's error is taken out only of a recording, or by the command `romwave migrate`.

    Args:
        data: `Data`, which count as they are. An `io.Recording` or `io.Spectra` is calibrated and
            weighted as for FWI.
        background: A medium with the right travel times. A smooth one gives the cleanest image.
        iterations: One gives the reverse-time image, the adjoint of Born modelling, at the size
            that fits best. More go on to the least-squares image, by conjugate gradients. Each
            costs about five simulations.
        objective: What is migrated. For "fwi" it is the echoes, with a gain in time. For "factor"
            it is the ROM's internal wave less the background's own, and for "rom" that difference
            in the orthonormal basis. These two need data of which a ROM can be built.
        parameters: Those that are imaged. By default the speeds, or the permittivity. A
            background that lacks one of Thomsen's, or a conductivity, is taken to have zero.
        region: Where to image: a mask, or ranges in metres by axis. By default everywhere.
        floor: That of the ROM; see `build_rom`. By default 1e-3, or what the data's noise needs.
        acquisition: What you know of how a recording was made.
        max_speed: A bound on the wave speed in m/s, which only a traced background with padded
            sides needs.
        compute: Precision, memory and devices.

    Returns:
        The image.
    """
    if objective not in IMAGED:
        raise ValueError(f"objective must be one of {list(IMAGED)}, not {objective!r:.80}")
    if objective == FWI and floor is not None:
        raise ValueError("floor regularises the ROM, which only 'rom' and 'factor' build")
    ITERATIONS.check(count(iterations, "iterations"), "iterations")
    compute = compute or Compute()
    if isinstance(data, Data) and acquisition is None:
        check_data(data, background)
    else:
        data = observe(data, background, acquisition, objective != FWI, None, compute)
        region = data.region if region is None else region
    background, names = _imaged(background, parameters)
    mask = Region.of(background.grid, region).mask
    misfit = _fwi(data) if objective == FWI else _of_rom(objective, data, floor)
    found, left = _least_squares(
        born(misfit, background, names, mask, max_speed, compute), iterations
    )
    values = dict(zip(names, found, strict=True))
    units = {name: unit for name, unit in _may_be_zero(background).items() if name in values}
    values |= {name: values[name] * _size(background, name, misfit) for name in units}
    return Image(values, background.grid, left, tuple(units.items()))


def _may_be_zero(medium: Medium) -> dict[str, str]:
    """The units of the parameters for which being left out means zero."""
    return {k: unit for k, unit in medium._extras().items() if medium._has_its_sign(k, 0)}


def _size(medium: Medium, name: str, objective: Objective) -> jax.Array:
    """What a parameter's changes are measured against; where that is zero, its largest."""
    sizes = medium._usual_size(name, objective.data.survey.peak_frequency)
    return jnp.where(sizes > 0, sizes, jnp.where(sizes.any(), sizes.max(), 1))


def _imaged(medium: Medium, given: str | Collection[str] | None) -> tuple[Medium, list[str]]:
    """The medium with all the parameters that are imaged, and their names."""
    if given is None:
        held = {"density", *medium.usually_fixed, *medium._optional}
        return medium, [name for name in medium.units if name not in held] or list(medium.units)
    names = [given] if isinstance(given, str) else list(dict.fromkeys(given))
    known = {**medium.units, **_may_be_zero(medium)}
    if not names or not set(names) <= set(known):
        raise ValueError(f"parameters must be some of {list(known)}, not {names}")
    if absent := [name for name in names if name not in medium.units]:
        medium = medium.replace(**dict.fromkeys(absent, 0.0))
    for name in (name for name in names if name in medium._idle()):
        raise ValueError(f"{name} has no image in this background, since {medium._idle()[name]}")
    return medium, names


def _fwi(data: Data | Observations) -> Objective:
    """FWI on the whole record, whose gain in time makes up for the spreading of deep echoes."""
    survey = data.survey
    if isinstance(data, Observations):
        return staged_fwi(data, Stage(num_steps=survey.num_steps, objective=FWI), None, None)
    gain = window_gain(survey.times, survey, survey.num_steps, None)
    return ViewedFwi(data, Times(np.arange(data.matrices.shape[2]), np.diag(gain)))


def _of_rom(name: str, given: Data | Observations, floor: float | None) -> Objective:
    data = given if isinstance(given, Data) else given.data
    check_colocated(data)
    floor = default_floor(data.matrices, FLOOR) if floor is None else floor
    return OBJECTIVES[name](data, floor=floor)._prepared()


class Born(NamedTuple):
    """The linear map from relative changes [parameter, *nodes] to weighted echoes.

    Attributes:
        echoes: What the background leaves of the data, with the same weights.
    """

    echoes: jax.Array
    forward: Callable[[jax.Array], jax.Array]
    adjoint: Callable[[jax.Array], jax.Array]


def born(
    objective: Objective,
    background: Medium,
    names: list[str],
    mask: np.ndarray,
    max_speed: float | None,
    compute: Compute,
) -> Born:
    """That of an objective's residual. Its adjoint runs the echoes back in time."""
    if max_speed is None and (speeds := concrete(background.speeds()[1])) is not None:
        max_speed = float(speeds.max())

    def residual(changes: jax.Array) -> jax.Array:
        values = {
            k: background.parameters[k] + _size(background, k, objective) * jnp.where(mask, x, 0)
            for k, x in zip(names, changes, strict=True)
        }
        medium, survey = with_fields(background, **values), objective.data.survey
        matrices = simulate(medium, survey, max_speed=max_speed, compute=compute).matrices
        return objective.residual(matrices.astype(objective.data.matrices.dtype))

    zero = jnp.zeros((len(names), *mask.shape), background.parameters[names[0]].dtype)
    left, pull = jax.vjp(residual, zero)
    unit = power_of_two(left)  # whatever the units of the data, the squares then stay in range
    return Born(
        -left / unit,
        lambda changes: jax.jvp(residual, (zero,), (changes,))[1] / unit,
        lambda echoes: pull(echoes / unit)[0],
    )


def _least_squares(operator: Born, steps: int) -> tuple[jax.Array, jax.Array]:
    """Conjugate gradients on the normal equations: the image, and the share that it leaves."""

    def step(state: tuple, _: None) -> tuple[tuple, None]:
        image, left, direction, before = state
        slope = operator.adjoint(left)
        power = jnp.sum(slope**2)
        direction = slope + power * inverse_where_positive(before) * direction
        made = operator.forward(direction)
        length = power.astype(made.dtype) * inverse_where_positive(jnp.sum(made**2))
        image += length.astype(image.dtype) * direction
        return (image, left - length * made, direction, power), None

    zero = jnp.zeros_like(jax.eval_shape(operator.adjoint, operator.echoes))
    start = zero, operator.echoes, zero, zero.sum()
    image, left, *_ = jax.lax.scan(step, start, length=steps)[0]
    return image, jnp.sum(left**2) * inverse_where_positive(jnp.sum(operator.echoes**2))
