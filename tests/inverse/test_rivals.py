"""Transport, adaptive waveform inversion and correlation, against closed forms and references."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import setups
from scipy import optimize

import romwave as rw
from romwave.inverse.objectives import comparisons
from romwave.inverse.objectives.naming import BY_TRACE
from romwave.inverse.objectives.weighted import ViewedTraces
from romwave.observe.views import Times

STEPS, CYCLES = 96, 0.12  # the samples of a trace, and the pulse's cycles in each
RADIANS = 2 * np.pi * CYCLES * 1.25**0.5  # a Ricker pulse's root mean square frequency
DELAYS = np.array([0.0, 0.2, 1.0, 3.0, 5.5, 8.3, 14.0, 25.0, 40.0])
SURVEY = rw.Survey(rw.Sensors(x=[0.0, 9.0], z=0.0, quantity="pressure"), setups.PULSE, STEPS - 1)


def ricker(centres):
    square = (np.pi * CYCLES * np.subtract.outer(np.arange(STEPS), centres)) ** 2
    return (1 - 2 * square) * np.exp(-square)


def misfits(name, size=1.0):
    """Of a pulse at each delay, over its energy."""
    observed = ricker(25 + 0 * DELAYS)
    residual = jax.jit(BY_TRACE[name].compare)(size * ricker(25 + DELAYS), observed)
    return np.sum(np.square(residual), axis=0) / np.sum(observed**2, axis=0)


def echoes(delay=0.0):
    """Data matrices with two arrivals in each entry."""
    first = np.array([[20.0, 27.0], [27.0, 22.0]])
    return ricker(first) + 0.4 * ricker(first + 33 + delay)


@pytest.mark.parametrize("size", [1.0, 7.0])
def test_a_delayed_pulse_of_any_size_meets_the_closed_forms(size):
    a = (np.pi * CYCLES * DELAYS) ** 2
    correlation = (1 - 2 * a + a**2 / 3) * np.exp(-a / 2)
    assert misfits("correlation", size) == pytest.approx(2 - 2 * correlation, rel=1e-4, abs=1e-9)
    assert misfits("awi", size) == pytest.approx((RADIANS * DELAYS) ** 2, rel=1e-3, abs=1e-9)
    # The background, which is a sixth of the mass, hardly moves.
    shares = misfits("transport", size)[2:] / (RADIANS * DELAYS[2:]) ** 2
    assert shares == pytest.approx(5 / 6, rel=0.05) and misfits("transport", size)[0] < 1e-9


def test_mass_moves_as_little_as_a_linear_program_lets_it():
    times = np.arange(0, 24, 0.25)
    ours, theirs = (
        0.02 + np.exp(-(((times - a) / 2) ** 2)) + b * np.exp(-(((times - 17) / 3) ** 2))
        for a, b in ((5.0, 0.3), (9.0, 1.0))
    )
    ours, theirs = ours / ours.sum(), theirs / theirs.sum()
    places = np.arange(len(times))
    eye, ones = np.eye(len(places)), np.ones(len(places))
    best = optimize.linprog(
        np.subtract.outer(places, places).ravel() ** 2,
        A_eq=np.r_[np.kron(eye, ones), np.kron(ones, eye)],
        b_eq=np.r_[ours, theirs],
    )
    assert np.sum(np.square(jax.jit(comparisons._moves)(ours, theirs))) == pytest.approx(
        best.fun, 0.01
    )


def test_on_a_white_trace_awi_is_the_mean_squared_lag_of_the_filter():
    observed, lags = 1.0 * (np.arange(STEPS) == 40), np.arange(-12, 13)
    taps = np.exp(-(((lags - 4) / 2.5) ** 2)) - 0.5 * np.exp(-(((lags + 3) / 2) ** 2))
    both = (
        np.tile(x[:, None], len(DELAYS)) for x in (np.convolve(observed, taps, "same"), observed)
    )
    found = np.sum(np.asarray(jax.jit(comparisons.matching_filters)(*both))[:, 0] ** 2)
    assert found == pytest.approx(np.pi**2 / 3 * np.sum((lags * taps) ** 2) / np.sum(taps**2), 0.01)


@pytest.mark.parametrize("name", ["transport", "awi", "correlation"])
def test_they_have_slopes_in_any_unit_and_beside_silent_traces(name):
    def misfit(amounts):
        mask, unit = np.array([[1.0, 1.0], [1.0, 0.0]])[None], amounts[1]
        observed = rw.Data(unit * mask * echoes(), SURVEY)
        return BY_TRACE[name](observed).misfit(unit * (echoes(2.0) + amounts[0] * echoes(5.0)))

    points = np.array([[0.3, 1.0], [0.3 + 1e-6, 1.0], [0.3 - 1e-6, 1.0], [0.3, 1e-20]])
    values, slopes = map(np.asarray, jax.jit(jax.vmap(jax.value_and_grad(misfit)))(points))
    assert slopes[0, 0] == pytest.approx((values[1] - values[2]) / 2e-6, rel=1e-4)
    assert values[3] == pytest.approx(values[0]) and abs(slopes[0, 1]) < 1e-8 * values[0]


def test_a_sketch_keeps_the_norm_of_the_residual_s_change():
    data, noise = rw.Data(echoes(), SURVEY), np.zeros((STEPS, 2, 2))
    objective = ViewedTraces(data, Times.of(data, noise, 80, None), noise, rw.TransportObjective)

    @jax.jit
    def both(at, change):
        sketch = objective.sketch(at, 100, True, np.dtype(float), jax.random.key(0))
        exact = jax.jvp(objective.residual, (at,), (change,))[1]
        return jnp.sum(sketch(change[None]) ** 2), jnp.sum(exact**2)

    sketched, exact = map(float, both(echoes(3.0), echoes(3.1) - echoes(3.0)))
    assert sketched == pytest.approx(exact, rel=0.25)
