"""What the array records: data matrices and raw traces."""

from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from romwave._arrays import as_real, concrete, positive
from romwave._checks import require
from romwave._text import dimensions
from romwave.labels.given import as_traces, check_clock
from romwave.survey.survey import Survey

if TYPE_CHECKING:
    import xarray


def _matrices(values: ArrayLike, name: str, survey: Survey) -> jax.Array:
    matrices = as_real(as_traces(values, name, ("time", "receiver", "source")), name)
    square = getattr(survey, "receivers", None) is None
    if matrices.ndim != 3 or (square and matrices.shape[1] != matrices.shape[2]):
        raise ValueError(
            f"{name} must have the shape [time, receiver, source] with as many receivers as "
            f"sources, unless the survey has receivers of its own; not {matrices.shape}"
        )
    if (known := concrete(matrices)) is None:
        return require(matrices, jnp.isfinite(matrices), f"{name} must be finite")
    if not np.isfinite(known).all():
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(known))[0])
        raise ValueError(f"{name} must be finite, but entry {where} is {known[where]}")
    return matrices


def _labelled(values: jax.Array, times: np.ndarray, name: str) -> "xarray.DataArray":
    import xarray

    return xarray.DataArray(
        np.asarray(values),
        dims=("time", "receiver", "source"),
        coords={"time": ("time", times, {"units": "s"})},
        name=name,
    )


class Data(eqx.Module):
    """The data matrices D_j = A(t_j) + A(-t_j)^T of a survey, for j = 0 to `num_steps`.

    A is the response filtered by the time-reversed pulse. Each force integrates to a unit vector.
    With receivers of their own, they are a block of the matrices between all the sensors.

    Args:
        matrices: As [time, receiver, source].
        survey: What recorded them.
    """

    matrices: Float[Array, "time receiver source"]
    survey: Survey

    def __init__(self, matrices: ArrayLike, survey: Survey) -> None:
        if not isinstance(survey, Survey):
            raise ValueError(f"survey must be a Survey, not {survey!r:.80}")
        self.matrices, self.survey = _matrices(matrices, "matrices", survey), survey.renewed()
        if len(self.matrices) != survey.num_steps + 1:
            raise ValueError(
                f"a survey of {survey.num_steps} time steps needs the {survey.num_steps + 1} "
                f"matrices D_0 to D_{survey.num_steps}, but there are {len(self.matrices)}"
            )
        check_clock(matrices, "matrices", 0.0, survey.time_step)
        size, sensors = self.matrices.shape[1], sum(map(len, survey.arrays))
        if survey.mixing is None and len(survey.arrays) == 1 and size % sensors:
            raise ValueError(f"matrices of shape {size} x {size} do not fit {sensors} sensors")

    def truncated(self, num_steps: int) -> "Data":
        """The first `num_steps` time steps."""
        return Data(self.matrices[: num_steps + 1], self.survey.truncated(num_steps))

    def to_xarray(self) -> "xarray.DataArray":
        """The matrices with labelled axes."""
        return _labelled(self.matrices, self.survey.times, "matrices")

    def __repr__(self) -> str:
        return f"Data({dimensions(self.matrices.shape)}, {self.survey})"


class Traces(eqx.Module):
    """Raw traces: what each channel records, unfiltered, while each excitation fires.

    Args:
        samples: Values at `start`, `start + sample_interval`, and so on, on the pulse's clock.
        survey: What recorded them.
        sample_interval: In seconds.
        start: The time of the first sample, in seconds.
    """

    samples: Float[Array, "time receiver source"]
    survey: Survey
    sample_interval: float = eqx.field(static=True)
    start: float = eqx.field(static=True)

    def __init__(
        self, samples: ArrayLike, survey: Survey, *, sample_interval: float, start: float = 0.0
    ) -> None:
        self.samples, self.survey = _matrices(samples, "samples", survey), survey
        self.sample_interval = positive(sample_interval, "sample_interval")
        self.start = float(start)
        check_clock(samples, "samples", self.start, self.sample_interval)

    @property
    def times(self) -> np.ndarray:
        """The times of the samples, in seconds."""
        return self.start + self.sample_interval * np.arange(len(self.samples))

    def to_xarray(self) -> "xarray.DataArray":
        """The samples with labelled axes."""
        return _labelled(self.samples, self.times, "traces")

    def __repr__(self) -> str:
        shape = dimensions(self.samples.shape)
        return f"Traces({shape}, {self.times[0]:.3g} to {self.times[-1]:.3g} s)"
