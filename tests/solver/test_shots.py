"""Traces and wavefields in SI units, from forces, guns and moment tensors, to fibres too."""

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.special import kv
from setups import relative, ricker, texture

import romwave as rw

P_SPEED, S_SPEED, DENSITY = 2400.0, 1400.0, 2100.0
BULK = DENSITY * (P_SPEED**2 - S_SPEED**2)  # in plane strain
ROCK = rw.Elastic(rw.Grid((93, 94), 12.5, origin=(-500, -500)), P_SPEED, S_SPEED, DENSITY)
TIMES = 0.004 * np.arange(85)  # they end before any echo comes
WAVELETS = [(7.0, 0.16), (6.5, 0.18), (7.5, 0.15)]
PULSES = [rw.RickerPulse(frequency, delay=delay) for frequency, delay in WAVELETS]
MOMENT = np.array([[0.3, 1.0], [1.0, -0.8]])
CABLE = np.array([[130.0, -40.0], [160.0, 0.0], [160.0, 70.0]])  # 50 m, a corner, and 70 m


def strain(place, tensor):
    """Points and vectors, x first, whose sum reads a tensor times the gradient."""
    steps = 0.01 * np.eye(2)
    return np.r_[place + steps, place - steps], np.r_[tensor.T, -tensor.T] / 0.02


def gauge(middle, length=60.0):
    """The mean of the strains along the cable, at many points."""
    parts = []
    for along in middle + length * ((np.arange(24) + 0.5) / 24 - 0.5):
        way = np.array([0.6, 0.8] if along < 50 else [0.0, 1.0])
        parts.append(strain(CABLE[1] + (along - 50) * way, np.outer(way, way) / 24))
    return [np.concatenate(x) for x in zip(*parts, strict=True)]


def closed_form(source, wavelet, receiver, integrals=0):
    """The velocity in a whole plane, from its Green's tensor in the Laplace domain."""
    times = TIMES[1] * np.arange(512)
    s = (6 + 2j * np.pi * np.fft.rfftfreq(512, TIMES[1])[:90])[:, None, None]
    offsets = receiver[0][:, None] - source[0]
    r, dot = np.linalg.norm(offsets, axis=2), receiver[1] @ source[1].T
    radial = np.einsum("rsi,ri,rsj,sj->rs", offsets, receiver[1], offsets, source[1]) / r**2

    def bent(k):
        return k**2 * kv(2, k * r) * radial - k * kv(1, k * r) / r * dot

    green = (
        (s / S_SPEED) ** 2 * kv(0, s / S_SPEED * r) * dot - bent(s / S_SPEED) + bent(s / P_SPEED)
    )
    green = np.sum(green / (2 * np.pi * DENSITY * s ** (1 + integrals)), axis=(1, 2))
    fired = np.fft.rfft(ricker(times - wavelet[1], wavelet[0]) * np.exp(-6 * times))[:90]
    return (np.fft.irfft(green * fired, 512) * np.exp(6 * times))[: len(TIMES)]


# Each with how often it is integrated in time: a rate of volume makes a moment.
SOURCES = [
    (
        rw.Sensors(x=3.0, z=11.0, direction=[0.6, 0.8]),
        (np.array([[3, 11]]), np.array([[0.6, 0.8]])),
        0,
    ),
    (rw.Sensors(x=-17.0, z=36.0, quantity="pressure"), strain([-17, 36], BULK * np.eye(2)), 1),
    (rw.Sensors(x=8.0, z=-25.0, moment=MOMENT), strain([8, -25], MOMENT), 0),
]


def test_traces_are_those_of_the_closed_form_with_no_factor():
    receivers = [
        rw.Sensors(x=44.0, z=185.0),
        rw.Sensors(x=151.0, z=122.0, quantity="pressure"),
        rw.fibre(x=CABLE[:, 0], z=CABLE[:, 1], gauge_length=60.0, spacing=30.0),
    ]
    heard = [((np.array([[44, 185]]), way[None]), 0) for way in np.eye(2)]
    heard += [(strain([151, 122], -BULK * np.eye(2)), 1), *((gauge(x), 0) for x in (30, 60, 90))]
    traces = rw.simulate_shots(ROCK, [x for x, *_ in SOURCES], PULSES, receivers, TIMES)
    assert traces.samples.shape == (85, 6, 3)
    np.testing.assert_allclose(traces.times, TIMES)
    for shot, (_, source, once) in enumerate(SOURCES):
        for index, (receiver, again) in enumerate(heard):
            wanted = closed_form(source, WAVELETS[shot], receiver, once + again)
            assert relative(np.asarray(traces.samples)[:, index, shot], wanted) < 1e-3


def test_wavefields_begin_at_rest_and_follow_the_closed_form():
    sensors, source, _ = SOURCES[0]
    waves = rw.simulate_wavefields(ROCK, sensors, PULSES[0], TIMES[::6]).to_xarray()
    assert list(waves) == ["velocity_x", "velocity_z", "pressure"]
    assert waves.pressure.shape == (15, 1, 93, 94)
    velocity = closed_form(source, WAVELETS[0], (np.array([[50, 181.25]]), np.array([[0, 1]])))
    pressure = closed_form(source, WAVELETS[0], strain([150, 125], -BULK * np.eye(2)), 1)
    assert relative(waves.velocity_z.sel(x=50, z_half=181.25)[:, 0], velocity[::6]) < 1e-3
    assert relative(waves.pressure.sel(x=150, z=125)[:, 0], pressure[::6]) < 1e-3


pytestmark = pytest.mark.filterwarnings("ignore:the shortest wavelength")


def rough(seed):
    """A tilted solid whose every parameter varies under the sensors."""
    grid = rw.Grid((9, 10), 32.0, order=2)
    a, b, c = (texture(grid.shape, seed + n) for n in range(3))
    return rw.Elastic(
        grid, 2600 * a, 1500 * b, 2000 * c**3, epsilon=a - 1, delta=-0.1, tilt=b - 0.7
    )


def mixed_survey():
    sources = [
        rw.Sensors(x=84.0, z=108.0, moment=1e9 * MOMENT),
        rw.Sensors(x=120.0, z=176.0, quantity="pressure", physical=True),
    ]
    cable = rw.fibre(x=[180.0, 208.0, 200.0], z=[48.0, 120.0, 200.0], gauge_length=120.0)
    return rw.Survey(sources, PULSES[:2], 3, receivers=cable)


def test_dot_test_by_the_medium_the_moment_and_the_fibre():
    survey, random = mixed_survey(), np.random.default_rng(0)

    def shots(point):
        medium, sources, cable = point
        return rw.simulate_shots(medium, sources, PULSES[0], cable, TIMES[:50]).samples

    point = rough(0), survey.sensors[0], survey.receivers
    change = jax.tree.map(lambda x: np.asarray(x) * random.uniform(-1, 1, x.shape), point)
    slope = np.asarray(jax.jvp(shots, (point,), (change,))[1])
    (gradient,) = jax.vjp(shots, point)[1](slope)
    parts = list(map(np.vdot, jax.tree.leaves(gradient), jax.tree.leaves(change)))
    assert all(parts) and sum(parts) == pytest.approx(np.vdot(slope, slope), rel=1e-9)


def test_the_fast_jacobian_holds_for_all_of_them():
    job = rw.Inversion(
        rw.simulate(rough(5), mixed_survey()),
        rough(0),
        free=["epsilon", "tilt"],
        fixed=["p_speed", "s_speed"],
        basis=rw.Hats(number={"z": 2, "x": 2}),
        region={"z": (0, 256), "x": (0, 288)},
        strategy=rw.Schedule(layers=1),
        grid_correction=False,
    )
    problem, optimiser = job._problem_at(job.init()), rw.GaussNewton(jacobian_dtype="float64")
    point, way = np.zeros(12), np.random.default_rng(0).normal(size=12)
    solved = optimiser.route(problem).solve(problem, point)
    found = optimiser.normal(problem, point, solved, np.zeros(2, np.uint32))
    ahead, behind = (
        np.ravel(problem.objective.residual(problem.matrices(h * way))) for h in (1e-5, -1e-5)
    )
    slope = (ahead - behind) / 2e-5
    assert found.gradient @ way == pytest.approx((ahead + behind) @ slope / 2, rel=1e-4, abs=0)
    assert way @ found.matrix @ way == pytest.approx(slope @ slope, rel=1e-4, abs=0)


def test_such_a_survey_is_stored_and_takes_noise_in_each_source_s_band(tmp_path):
    survey = mixed_survey()
    data = rw.Data(np.ones((4, 1, 2)), survey)
    rw.io.save(tmp_path / "data.nc", data)
    assert eqx.tree_equal(rw.io.load(tmp_path / "data.nc").survey, survey)
    silent = rw.SampledPulse(1e-6 * ricker(TIMES - 0.17), TIMES[1])
    survey = rw.Survey(survey.sensors, [PULSES[0], silent], 3, receivers=survey.receivers)
    noise = np.abs(np.asarray(rw.add_noise(rw.Data(data.matrices, survey), 0.1).matrices) - 1)
    assert 0 < noise[..., 1].max() < 1e-4 * noise[..., 0].max()


def shots(receivers=SOURCES[0][0], pulse=PULSES[0], times=TIMES):
    return rw.simulate_shots(ROCK, SOURCES[0][0], pulse, receivers, times)


REFUSED = {
    "even steps": lambda: shots(times=[0.0, 0.1, 0.3]),
    "before the pulse begins": lambda: shots(times=TIMES - 1),
    "Samples go into a SampledPulse": lambda: shots(pulse=ricker(TIMES)),
    "receivers must be Sensors": lambda: shots(receivers=None),
    "gauge of sensor 2 runs out": lambda: shots(rw.fibre(x=[480, 680], z=0, gauge_length=100)),
    "less than its gauge_length": lambda: rw.fibre(x=[0, 5], z=0, gauge_length=10),
    "between 5 and 45 m": lambda: rw.fibre(x=[0, 50], z=0, gauge_length=10, at=[5, 46]),
    "one matrix of 2 x 2": lambda: rw.Sensors(x=0, z=0, moment=[1, 1, 0]),
    "every moment must be finite and not zero": lambda: rw.Sensors(x=0, z=0, moment=0 * MOMENT),
    "one of direction, moment": lambda: rw.Sensors(x=0, z=0, moment=MOMENT, direction=[0, 1]),
    "acts on the velocity": lambda: rw.Sensors(x=0, z=0, moment=MOMENT, quantity="pressure"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]()
