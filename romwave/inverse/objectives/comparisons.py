"""Ways to compare simulated traces with observed ones that skip fewer cycles than a difference.

Each gives a residual [row, trace], whose columns depend on their own simulated trace alone. It is
zero where the traces agree, and has their unit, so a weight on a trace weighs its residual. For a
small delay of one pulse, all but the envelope's have about the norm of the difference.
"""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import fft

from romwave._arrays import inverse_where_positive, matmul, power_of_two
from romwave.observe.calibration import Traces

Residual = Float[Array, "row trace"]

SILENT = 1e-4  # of the mean power: it keeps an envelope's derivative finite where traces are zero
LEAST_SIZE = 1e-3  # of an observed trace, below which a simulated one is not raised further
FINER = 3  # samples for each one given, since a trace's parts have a wider band than it has
BACKGROUND = 0.1  # of a trace's mean size; with no mass spread evenly, some would jump far
WATER_LEVEL = 1e-2  # of a trace's peak power, below which its spectrum is not divided by


def envelopes(simulated: Traces, observed: Traces) -> Residual:
    """The difference of the envelopes. Traces are taken to be even in time."""
    steps, unit = np.arange(len(observed)), power_of_two(observed)
    taps = np.fft.irfft(np.r_[0, np.full(4 * len(steps) - 1, -1j), 0])
    hilbert = taps[np.subtract.outer(steps, steps)] + taps[np.add.outer(steps, steps)] * (steps > 0)
    floor = SILENT * jnp.mean((observed / unit) ** 2)

    def envelope(traces: Traces) -> Traces:
        return jnp.sqrt(traces**2 + matmul(hilbert.astype(traces.dtype), traces) ** 2 + floor)

    return unit * (envelope(simulated / unit) - envelope(observed / unit))


def correlations(simulated: Traces, observed: Traces) -> Residual:
    """The difference at equal size. Its square is twice the energy times 1 - correlation."""
    ours, theirs, sizes = _normed(simulated, observed)
    return sizes * (ours - theirs)


def transports(simulated: Traces, observed: Traces) -> Residual:
    """How far the mass of each sign has to move: the quadratic Wasserstein distance."""
    ours, theirs, sizes = _normed(simulated, observed)
    finer = _interpolation(len(theirs)).astype(theirs.dtype)
    floor = BACKGROUND * jnp.mean(jnp.abs(theirs), axis=0, keepdims=True)
    floor = jnp.where(floor > 0, floor, 1)

    def masses(traces: Traces) -> Traces:
        traces = matmul(finer, traces) / floor
        both = jnp.concatenate([traces, -traces], axis=1)
        parts = jnp.hypot(both, 1) + both + 1
        return parts / parts.sum(axis=0, keepdims=True)

    moves = jax.vmap(_moves, 1, 1)(masses(ours), masses(theirs)) / FINER
    return sizes * _frequency(sizes * theirs) * 0.5**0.5 * jnp.concatenate(jnp.split(moves, 2, 1))


def _moves(ours: Float[Array, " time"], theirs: Float[Array, " time"]) -> Float[Array, " time"]:
    """The samples by which each of their masses moves to its place in ours, times its root."""
    edges = np.arange(len(ours) + 1, dtype=ours.dtype)
    passed = jnp.pad(jnp.cumsum(ours), (1, 0))
    places = jnp.interp(jnp.cumsum(theirs) - theirs / 2, passed, edges)
    return jnp.sqrt(theirs) * (places - edges[1:] + 0.5)


def matching_filters(simulated: Traces, observed: Traces) -> Residual:
    """How far from zero lag the energy lies in the filter that makes one trace of the other.

    The mean squared lag is the squared mean plus the variance, which get rows of their own: a
    delay then changes the first row alone, and linearly, so that Gauss-Newton takes it in one step.
    The others are less those of a perfect match, which a limited band keeps from being a spike.
    """
    ours, theirs, sizes = _normed(simulated, observed)
    size = 2 * cast(int, fft.next_fast_len(len(theirs), real=True))
    lags = (fft.fftfreq(size) * size).astype(theirs.dtype)[:, None]
    turns = (2 * np.pi * fft.rfftfreq(size)).astype(theirs.dtype)[:, None]
    given, wanted = (jnp.fft.rfft(x, size, axis=0) for x in (theirs, ours))
    power = given.real**2 + given.imag**2
    inverse = inverse_where_positive(power + WATER_LEVEL * power.max(axis=0, keepdims=True))
    spectra = wanted * given.conj() * inverse.astype(given.dtype)
    perfect = jnp.fft.irfft((power * inverse).astype(given.dtype), size, axis=0)
    found = jnp.fft.irfft(spectra, size, axis=0)
    energy, usual = (jnp.sum(x**2, axis=0, keepdims=True) for x in (found, perfect))
    scale, own = (inverse_where_positive(x + LEAST_SIZE**2 * usual, 0.5) for x in (energy, usual))
    odd = np.where(2 * lags == -size, 0, lags)  # the farthest lag lies on both sides
    mean = jnp.sum(odd * (scale * found) ** 2, axis=0, keepdims=True)
    back = jax.lax.complex(jnp.cos(turns * mean), jnp.sin(turns * mean))
    spread = lags * (scale * jnp.fft.irfft(spectra * back, size, axis=0) - own * perfect)
    return sizes * _frequency(sizes * theirs) * jnp.concatenate([mean, spread])


def _normed(simulated: Traces, observed: Traces) -> tuple[Traces, Traces, Float[Array, "1 trace"]]:
    """Both with a norm of one, and the observed norms. A silent observed trace gives zeros."""
    unit = power_of_two(observed)
    ours, theirs = simulated / unit, observed / unit
    made, heard = (jnp.sum(x**2, axis=0, keepdims=True) for x in (ours, theirs))
    least = LEAST_SIZE**2 * heard
    ours *= inverse_where_positive(jnp.where(heard > 0, made + least, 0), 0.5)
    inverse = inverse_where_positive(heard + least, 0.5)
    return ours, theirs * inverse, unit * heard * inverse


def _frequency(traces: Traces) -> Float[Array, ""]:
    """The root mean square of all traces' frequencies, in radians a sample."""
    size = 2 * len(traces)
    spectra = jnp.fft.rfft(traces / power_of_two(traces), size, axis=0)
    power = jnp.sum(spectra.real**2 + spectra.imag**2, axis=1)
    squares = (2 * np.pi * fft.rfftfreq(size)).astype(power.dtype) ** 2
    return inverse_where_positive(
        power.sum() * inverse_where_positive(jnp.sum(power * squares)), 0.5
    )


def _interpolation(steps: int) -> Float[np.ndarray, "finer time"]:
    """To `FINER` times as many samples, by cosines, which take a trace to be even at its ends."""
    if steps < 2:
        return np.ones((1, steps))
    cosines = np.asarray(fft.dct(np.eye(steps), 1, axis=0))
    cosines[-1] /= 2
    return FINER * np.asarray(fft.idct(cosines, 1, FINER * (steps - 1) + 1, axis=0))
