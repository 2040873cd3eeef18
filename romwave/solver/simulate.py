"""Data matrices and raw traces of a medium."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import positive
from romwave.physics.medium import Medium, padded
from romwave.solver.compute import Compute, real_type
from romwave.solver.contour import (
    Contour,
    data_contour,
    data_matrices,
    mixed,
    pulse_spectra,
    synthesise,
    wave_contour,
)
from romwave.solver.march import build_scheme
from romwave.solver.plan import Padding, guarded, plan
from romwave.solver.probes import primary_channels
from romwave.solver.response import response
from romwave.survey.data import Data, Traces
from romwave.survey.survey import Survey


def simulate(
    medium: Medium,
    survey: Survey,
    *,
    max_speed: float | None = None,
    compute: Compute | None = None,
) -> Data:
    """The data matrices that a survey records in a medium, exact in time.

    `jax.jit`, `vmap`, `grad`, `jvp` and `hessian` go through it, to the medium, the pulse and the
    sensors.

    Args:
        max_speed: A bound on the wave speed, in m/s; a faster medium is an error. Only a traced
            medium with open sides needs it.
        compute: Precision, memory and devices.
    """
    compute = compute or Compute()
    padding = plan(medium, survey, max_speed, compute)
    return Data(simulate_matrices(guarded(medium, max_speed), survey, padding, compute), survey)


def _response(
    medium: Medium, survey: Survey, contour: Contour, compute: Compute
) -> tuple[jax.Array, np.ndarray]:
    scheme, clock = build_scheme(medium, survey, contour, real_type(compute))
    primary = primary_channels(medium, survey)
    return response(scheme, clock, primary, compute), primary


@eqx.filter_jit
def simulate_matrices(
    medium: Medium, survey: Survey, padding: Padding, compute: Compute
) -> Float[Array, "time receiver source"]:
    """The work of `simulate`, without its checks."""
    contour = data_contour(survey, real_type(compute))
    values, primary = _response(padded(medium, padding), survey, contour, compute)
    return data_matrices(values, survey, contour, primary)


def simulate_traces(
    medium: Medium,
    survey: Survey,
    *,
    sample_interval: float | None = None,
    max_speed: float | None = None,
    compute: Compute | None = None,
) -> Traces:
    """The raw traces F_a^T psi_b(t), from before the pulse until they determine all data matrices.

    Args:
        sample_interval: In seconds. By default a tenth of the survey's time step.
    """
    compute = compute or Compute()
    step = survey.time_step / 10 if sample_interval is None else sample_interval
    step = positive(step, "sample_interval")
    first = int(np.floor(min(pulse.extent.first[8] for pulse in survey.pulses) / step))
    end = survey.times[-1] + max(pulse.extent.last[8] for pulse in survey.pulses)
    last = int(np.ceil(end / step))
    padding = plan(medium, survey, max_speed, compute, end)
    samples = _traces(guarded(medium, max_speed), survey, padding, compute, step, first, last)
    return Traces(samples, survey, sample_interval=step, start=first * step)


@eqx.filter_jit
def _traces(
    medium: Medium,
    survey: Survey,
    padding: Padding,
    compute: Compute,
    step: float,
    first: int,
    last: int,
) -> jax.Array:
    contour = wave_contour(survey, last * step, real_type(compute))
    parts, primary = _response(padded(medium, padding), survey, contour, compute)
    sign = np.where(primary, 1, -1)[None, :, None] + 0j
    values = jax.lax.complex(parts[0], parts[1])
    values = values * (sign * pulse_spectra(survey, contour.nodes)[:, None]).astype(values.dtype)
    inverse = jnp.asarray(contour.inverse(step * np.arange(first, last + 1)))
    return mixed(synthesise(inverse, jnp.stack([values.real, values.imag])), survey)
