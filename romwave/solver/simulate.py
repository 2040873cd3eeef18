"""Data matrices, raw traces and shot gathers of a medium."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from romwave._arrays import is_traced, positive
from romwave._checks import require
from romwave._compilation import is_nested, light_jit
from romwave._limits import SAMPLES
from romwave._precision import stays_narrow
from romwave.physics.medium import Medium
from romwave.solver.compute import Compute, in_working_type, real_type, working
from romwave.solver.contour import (
    Contour,
    apart,
    by_source,
    data_contour,
    data_matrices,
    holds_pulses,
    mixed,
    normalised,
    pulse_spectra,
    synthesise,
    wave_contour,
)
from romwave.solver.inputs import centred, checked_medium, checked_survey
from romwave.solver.plan import plan
from romwave.solver.probes import primary_channels
from romwave.solver.response import Setup, build_setup, propagate, response
from romwave.solver.scaled import with_scaled_pullback
from romwave.solver.sides import Surround
from romwave.survey.data import Data, Traces
from romwave.survey.pulses import OUTGROWN, Pulse
from romwave.survey.sensors import Sensors
from romwave.survey.shots import from_first, shot_survey, time_axis
from romwave.survey.survey import RawSurvey, Survey

NARROW_RANGE = 1e-30, 1e30  # of results that float32 holds with all their digits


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

    What a plain call refuses, they refuse when the program runs; an accelerator gives NaN. Sizes
    cannot follow a traced value, so these are errors that name the remedy:

    - building a pulse from traced values, or growing a traced one's length or band by about a
      third;
    - a derivative through the default `time_step`;
    - snapshots or noise of a pulse that is differentiated, or traced and changed;
    - `rank="auto"` for traced data.

    Args:
        medium: What the waves travel in.
        survey: The sensors, the pulse and the length of the record.
        max_speed: A bound on the wave speed, in m/s; a faster medium is an error. Only a traced
            medium with padded sides needs it.
        compute: Precision, memory and devices.

    Returns:
        The matrices D_0 to D_(num_steps), with their survey.
    """
    compute, survey = compute or Compute(), checked_survey(survey)
    sides = plan(medium, survey, max_speed, compute)
    contour = data_contour(survey, real_type(compute))
    return Data(_checked(medium, survey, sides, contour, compute, max_speed), survey)


def _checked(
    medium: Medium,
    survey: Survey,
    sides: Surround,
    contour: Contour,
    compute: Compute,
    max_speed: float | None,
    end: float | None = None,
) -> jax.Array:
    """The data matrices, or the traces up to the time `end`, of what a user has given."""
    dtype, finish = real_type(compute), read_matrices if end is None else _read_traces
    survey, sides = centred(medium, survey, sides, compute)

    def run(inputs: Any) -> jax.Array:
        medium, survey, narrow = in_working_type(inputs, compute)
        with working(compute):
            medium = checked_medium(medium, survey, sides, max_speed)
            result = _simulated(finish, medium, survey, sides, narrow, compute)
            if is_traced(survey.pulses):
                result = require(result, holds_pulses(contour, survey, dtype, end), OUTGROWN)
            return result

    if dtype == np.float64:
        return run((medium, survey, contour))
    filtered = end is None and not isinstance(survey, RawSurvey)
    volume = medium.grid.spacing ** len(medium.grid.shape)
    scaled, size = normalised(contour, survey, volume, filtered)
    kind = np.float32 if stays_narrow((medium, survey)) else np.float64
    if kind == np.float32 and not NARROW_RANGE[0] < size < NARROW_RANGE[1]:
        raise ValueError(
            f"these data are about {size:.0e}, which float32 cannot hold: scale the pulse, or give "
            "the medium in float64, with JAX_ENABLE_X64=1"
        )
    return with_scaled_pullback(lambda x: run(x).astype(kind), (medium, survey, scaled), size)


def simulate_matrices(
    medium: Medium,
    survey: Survey,
    sides: Surround,
    compute: Compute,
    contour: Contour | None = None,
) -> Float[Array, "time receiver source"]:
    """The work of `simulate`, without its checks. A contour may stop short of the whole record."""
    contour = contour or data_contour(survey, real_type(compute))
    return _simulated(read_matrices, medium, survey, sides, contour, compute)


def _simulated(
    finish: Callable[..., jax.Array],
    medium: Medium,
    survey: Survey,
    sides: Surround,
    contour: Contour,
    compute: Compute,
) -> jax.Array:
    # Under a transformation it is one program. Else only the time loop is worth optimising.
    run = _as_one if is_nested((medium, survey)) else _in_stages
    return run(finish, medium, survey, sides, contour, compute)


def _in_stages(
    finish: Callable[..., jax.Array],
    medium: Medium,
    survey: Survey,
    sides: Surround,
    contour: Contour,
    compute: Compute,
) -> jax.Array:
    setup = build_setup(medium, survey, sides, [contour], real_type(compute))
    (readings,) = propagate(setup, None, compute)
    return finish(
        setup, readings, survey, contour, tuple(primary_channels(medium, survey).tolist())
    )


_as_one = eqx.filter_jit(_in_stages)


@light_jit
def read_matrices(
    setup: Setup, readings: list, survey: Survey, contour: Contour, primary: tuple[bool, ...]
) -> Float[Array, "time receiver source"]:
    """The data matrices, from what `propagate` read."""
    flags = np.array(primary)
    return data_matrices(response(setup, readings, flags), survey, contour, flags)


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
        medium: What the waves travel in.
        survey: The sensors, the pulse and the length of the record.
        sample_interval: In seconds. By default a tenth of the survey's time step.
        max_speed: A bound on the wave speed in m/s, which only a traced medium with padded sides
            needs.
        compute: Precision, memory and devices.

    Returns:
        The traces, as [time, receiver, source].
    """
    compute, survey = compute or Compute(), checked_survey(survey)
    step = survey.time_step / 10 if sample_interval is None else sample_interval
    step = positive(step, "sample_interval")
    first = int(np.floor(min(pulse.extent.first[8] for pulse in survey.pulses) / step))
    end = survey.times[-1] + max(pulse.extent.last[8] for pulse in survey.pulses)
    last = int(np.ceil(end / step))
    SAMPLES.check(last + 1 - first, "sample_interval")
    sides = plan(medium, survey, max_speed, compute, end)
    contour = wave_contour(survey, step * np.arange(first, last + 1), real_type(compute))
    samples = _checked(medium, survey, sides, contour, compute, max_speed, last * step)
    return Traces(samples, survey, sample_interval=step, start=first * step)


def simulate_shots(
    medium: Medium,
    sources: Sensors | Sequence[Sensors],
    pulse: Pulse | Sequence[Pulse],
    receivers: Sensors | Sequence[Sensors],
    times: ArrayLike,
    *,
    mixing: ArrayLike | None = None,
    max_speed: float | None = None,
    compute: Compute | None = None,
) -> Traces:
    """Shot gathers in SI units, on your own time axis. Every JAX transformation goes through it.

    Receivers read Pa, m/s, V/m, A/m or, on a fibre, 1/s. A source adds its pulse s(t), times a
    delta function, to the right of its field's equation:

    - rho dv/dt = ... + s: a force, in N.
    - (1 / K) dp/dt = ... + s: a rate of injected volume, in m3/s.
    - eps dE/dt = ... + s: minus a current moment, in A m; and likewise mu dH/dt, in V m.

    In 2-D a source is a line, and these are per metre of it.

    Args:
        medium: What the waves travel in.
        sources: One set or several. Each of their channels is a shot.
        pulse: One for all of those, or one for each. All of it is fired, also before time zero, so
            give an analytic pulse the `delay` of its centre.
        receivers: One set or several, which record every shot.
        times: Evenly spaced seconds on the pulse's clock. They do not affect the accuracy.
        mixing: Weights [channel, shot], for sources that fire together.
        max_speed: A bound on the wave speed in m/s, which only a traced medium with padded sides
            needs.
        compute: Precision, memory and devices.

    Returns:
        The traces, whose `samples` are [time, receiver, shot].
    """
    compute, (times, step) = compute or Compute(), time_axis(times)
    end = float(times[-1])
    survey = shot_survey(sources, pulse, () if receivers is None else receivers, end, mixing)
    sides = plan(medium, survey, max_speed, compute, end)
    contour = wave_contour(survey, from_first(survey, times), real_type(compute))
    samples = _checked(medium, survey, sides, contour, compute, max_speed, end)
    return Traces(samples, survey, sample_interval=step, start=times[0])


@light_jit
def _read_traces(
    setup: Setup, readings: list, survey: Survey, contour: Contour, primary: tuple[bool, ...]
) -> jax.Array:
    parts = response(setup, readings, np.array(primary))
    sign = np.where(primary, 1, -1)[None, :, None] + 0j
    emitted = pulse_spectra(survey, contour.nodes, contour.gain)
    if survey.receivers is not None:
        parts, common = by_source(parts, emitted)
        parts = apart(parts, survey, contour.nodes, sign[0, parts.shape[-1] :])
        return synthesise(jnp.asarray(contour.inverse * common), parts)
    values = jax.lax.complex(parts[0], parts[1])
    values = values * (sign * emitted[:, None]).astype(values.dtype)
    inverse = jnp.asarray(contour.inverse)
    return mixed(synthesise(inverse, jnp.stack([values.real, values.imag])), survey)
