"""A transformation changes no answer: `jit`, `vmap`, `grad` and `jvp` against eager calls.

Each case moves all leaves of its input at once, as an optimiser does. The eager call that it is
compared with builds its objects anew, so it can hold nothing stale.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import setups
from quick import quick_compilation  # noqa: F401
from scipy.stats import ortho_group
from setups import relative

import romwave as rw

GRID = rw.Grid((9, 10), 20.0, order=4)
WATER = rw.Acoustic(GRID, 1500 * setups.texture(GRID.shape, 0), 1000.0)
SENSORS = rw.Sensors(x=[47.0, 113.0], z=[66.0, 91.0], quantity="pressure")
SURVEY = rw.Survey(SENSORS, rw.RickerPulse(4.0), 4)
TIMES = 0.025 * np.arange(-16, 17)
SINGLE = rw.Compute(dtype="float32")


def sampled(frequency):
    return rw.SampledPulse(setups.ricker(TIMES, frequency), 0.025, start=TIMES[0])


def anew(tree):
    """The same values, in pulses and objectives that have just been built."""
    kinds = {
        rw.GaussianPulse: lambda p: rw.GaussianPulse(p.frequency, p.bandwidth, delay=p.delay),
        rw.RickerPulse: lambda p: rw.RickerPulse(p.frequency, delay=p.delay),
        rw.SampledPulse: lambda p: rw.SampledPulse(p.samples, p.sample_interval, start=p.start),
        rw.RomObjective: lambda o: rw.RomObjective(o.data, floor=o.given_floor, rank=o.rank),
    }
    return jax.tree.map(
        lambda x: kinds.get(type(x), lambda x: x)(x), tree, is_leaf=lambda x: type(x) in kinds
    )


def matrices(seed, states=30, noise=0.0):
    """Those of a random lossless system, with a mass matrix of at most this rank."""
    step, random = ortho_group.rvs(states, random_state=seed), np.random.default_rng(seed)
    start = random.normal(size=(states, 2))
    clean = np.array([start.T @ np.linalg.matrix_power(step, j) @ start for j in range(5)])
    return clean + noise * random.normal(size=clean.shape)


def data(values):
    return rw.Data(values, SURVEY)


NOISY, OTHER = matrices(0, 5, 0.05), matrices(1)
# Two sensors that hear the same, and nothing of each other: each eigenvalue comes twice.
TWINS = matrices(2)[:, :1, :1] * np.eye(2)[None]


def lossy():
    """The frequency at which the speeds hold is that of the pulses."""
    sensors = rw.Sensors(x=SENSORS.x, z=SENSORS.z, direction=[[0.6, 0.8], [-2.0, 1.0]])
    pulses = [rw.GaussianPulse(3.0, 2.0, delay=0.02), sampled(4.0)]
    survey = rw.Survey(sensors, pulses, 3, mixing=[[0.05, 0.02], [-0.3, 1.0]])
    return lambda x: rw.simulate(*x).matrices, (WATER.replace(quality=8.0), survey)


def traces():
    heard = rw.Sensors(x=131.0, z=38.0, quantity="pressure")
    survey = rw.Survey(SENSORS, SURVEY.pulse, 3, receivers=heard, delays=[[0.02], [0.1]])

    def from_time_zero(survey):
        found = rw.simulate_traces(WATER, survey, sample_interval=0.05)
        return found.samples[round(-found.start / 0.05) :][:8]

    return from_time_zero, survey


def held_objective():
    objective = rw.RomObjective(data(NOISY), floor=0.1)
    return lambda o: o.misfit(OTHER), objective


CASES = {
    "simulate": lossy,
    "simulate_traces": traces,
    "a pulse": lambda: (lambda pulse: pulse(TIMES), rw.GaussianPulse(3.0, 2.0, delay=0.02)),
    "an objective's own leaves": held_objective,
    "RomObjective": lambda: (lambda x: rw.RomObjective(data(x)).misfit(OTHER), NOISY),
    "FactorObjective": lambda: (
        lambda x: rw.FactorObjective(data(x), rank=2).truncated(4).misfit(OTHER),
        TWINS,
    ),
    "build_rom": lambda: (lambda x: rw.build_rom(data(x)).propagator, OTHER),
    "add_noise": lambda: (
        lambda x: rw.EnvelopeObjective(rw.add_noise(data(x), 0.5)).misfit(OTHER),
        NOISY,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_values_and_slopes_are_the_eager_ones(name):
    (function, point), random = CASES[name](), np.random.default_rng(0)
    leaves, tree = jax.tree.flatten(point)
    # Signals stay smooth, and so within their band.
    changes = [
        0.05 * (np.roll(x, 1) if x.shape == TIMES.shape else x * random.uniform(0.5, 1, x.shape))
        for x in map(np.asarray, leaves)
    ]
    weights = random.normal(size=np.shape(function(point)))

    def moved(amounts):
        return tree.unflatten(x + a * c for x, a, c in zip(leaves, amounts, changes, strict=True))

    def value(amounts):
        return jnp.sum(weights * function(moved(amounts)))

    def eager(amounts):
        return np.sum(weights * np.asarray(function(anew(moved(amounts)))))

    at, along, h = *random.uniform(0.5, 1, (2, len(leaves))), 1e-5
    at = at * (name != "FactorObjective")
    steps = h * np.eye(len(leaves))
    values = np.asarray(jax.jit(jax.vmap(value))(np.r_[at[None], at + steps, at - steps]))
    slopes = np.subtract(*values[1:].reshape(2, -1)) / (2 * h)
    gradient, forward = jax.jit(lambda x: (jax.grad(value)(x), jax.jvp(value, (x,), (along,))[1]))(
        at
    )
    ahead, behind = eager(at + h * along), eager(at - h * along)
    assert values[0] == pytest.approx((ahead + behind) / 2, rel=1e-5)
    assert forward == pytest.approx((ahead - behind) / (2 * h), rel=1e-4)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-7 * np.abs(slopes).max())


def test_without_jit_derivatives_by_the_data_are_the_same():
    def value(x):
        return rw.RomObjective(data(x)).misfit(OTHER)

    slope = (value(NOISY + 1e-6 * OTHER) - value(NOISY - 1e-6 * OTHER)) / 2e-6
    assert np.vdot(jax.grad(value)(NOISY), OTHER) == pytest.approx(float(slope), rel=1e-6)
    changed = eqx.tree_at(lambda o: o.data.matrices, rw.RomObjective(data(OTHER)), NOISY)
    assert changed.misfit(OTHER) == value(NOISY)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (rw.GaussianPulse(3.0, 2.0), rw.GaussianPulse(2.0, 0.4, delay=1.0)),
        (rw.RickerPulse(2.0), rw.RickerPulse(5.0)),
        (sampled(2.5), sampled(6.0)),
    ],
    ids=["gaussian", "ricker", "sampled"],
)
def test_a_changed_pulse_is_that_pulse_or_under_jit_an_error(before, after, refused):
    changed = jax.tree.structure(before).unflatten(jax.tree.leaves(after))
    assert changed.extent == after.extent
    assert rw.Survey(SENSORS, changed, 3).time_step == rw.Survey(SENSORS, after, 3).time_step
    np.testing.assert_array_equal(changed(TIMES), after(TIMES))
    refused("build a new pulse", jax.jit(lambda pulse: pulse(TIMES)), changed)


@pytest.mark.parametrize("pulse", [rw.GaussianPulse(3, 2), rw.GaussianPulse(1, 2), sampled(4.0)])
def test_the_frequency_of_a_lossy_mediums_speeds_is_the_spectrums_peak(pulse):
    near = float(pulse.peak()) * np.array([1 - 1e-5, 1, 1 + 1e-5])
    assert np.abs(pulse.laplace(2j * np.pi * near)).argmax() == 1
    assert near[1] == pytest.approx(pulse.extent.peak_frequency, rel=2e-3)


def test_what_is_refused_without_jit_is_refused_with_it(refused):
    sensors = rw.Sensors(x=SENSORS.x, z=SENSORS.z, direction=[0.6, 0.8])
    survey = rw.Survey(sensors, SURVEY.pulse, 3, receivers=SENSORS, delays=[[0.02], [0.1]])
    point, simulate = (WATER, survey), lambda x: rw.simulate(*x).matrices
    compiled = jax.jit(simulate)
    assert relative(compiled(point), simulate(point)) < 1e-10
    for where, factor, message in [
        (lambda x: x[0].speed, 1e-3, "SI units"),
        (lambda x: x[0].speed, np.where(GRID.mesh()[0] == 80, 1e9, 1), "SI units"),
        (lambda x: x[0].density, -1.0, "finite and positive"),
        (lambda x: x[0].density, np.where(GRID.mesh()[0] == 80, 1e30, 1), "finite|void"),
        (lambda x: x[1].sensors.x, 2.0, "outside the grid"),
        (lambda x: x[1].sensors.direction, 0.0, "not zero"),
        (lambda x: x[1].delays, 9.0, "delays must lie"),
        (lambda x: x[1].mixing, np.inf, "finite"),
        (lambda x: x[1].pulse.frequency, -1.0, "positive|no longer valid"),
    ]:
        for function in (simulate, compiled):
            refused(message, function, eqx.tree_at(where, point, where(point) * factor))
    for factor in (0.5, 2.0):
        moved = eqx.tree_at(lambda x: x[1].pulse.frequency, point, factor * survey.pulse.frequency)
        refused("build a new pulse", compiled, moved)


@pytest.mark.parametrize(
    ("function", "values", "message"),
    [
        (lambda x: data(x).matrices, NOISY * np.nan, "must be finite"),
        (lambda x: rw.build_rom(data(x)).factor, NOISY, "cannot be factored"),
        (lambda x: rw.RomObjective(data(x)).floor, 0 * NOISY, "is D_0 zero"),
    ],
)
def test_bad_data_are_refused_under_jit_too(function, values, message, refused):
    for call in (function, jax.jit(function)):
        refused(message, call, values)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: rw.Survey(SENSORS, rw.RickerPulse(x), 3), "pass time_step="),
        (lambda x: rw.Survey(SENSORS, SURVEY.pulse, 3, time_step=x / 50), "is a setting"),
        (lambda x: rw.SampledPulse(TIMES, 0.025, start=x), "no derivative by its start"),
        (lambda x: rw.simulate_snapshots(WATER, with_frequency(x)), "snapshots begin when"),
        (lambda x: rw.add_noise(rw.Data(NOISY, with_frequency(x)), 0.1), "noise is drawn anew"),
    ],
)
def test_a_derivative_that_is_not_given_is_an_error(function, message):
    with pytest.raises(ValueError, match=message):
        jax.jvp(function, (4.0,), (1.0,))


def with_frequency(frequency):
    return eqx.tree_at(lambda survey: survey.pulse.frequency, SURVEY, frequency)


def test_a_default_time_step_under_jit_is_the_pulses_own(refused):
    @jax.jit
    def total(pulse):
        survey = rw.Survey(SENSORS, pulse, 3)
        return survey.time_step * survey.pulse.frequency + survey.pulse.delay

    late = eqx.tree_at(lambda pulse: pulse.delay, SURVEY.pulse, jnp.asarray(1.0))
    assert total(late) == pytest.approx(4 * SURVEY.time_step + 1)
    refused("pass time_step=", total, with_frequency(jnp.asarray(3.9)).pulse)
    with pytest.raises(ValueError, match="pass time_step="):
        jax.grad(total)(late)


def test_single_precision_gives_the_gradient_in_any_units_and_at_any_origin():
    """A faint pulse of 30 GHz at a map coordinate: the misfit is far below float32's range."""
    grid = rw.Grid(GRID.shape, 3e-4, origin=(-812.0, 5.3e5), order=4)
    medium = rw.Electromagnetic(grid, 5 * setups.texture(grid.shape, 0))
    sensors = rw.Sensors(x=5.3e5 + np.array([7e-4, 17e-4]), z=-812 + 1e-3)
    pulses = [
        rw.GaussianPulse(2e10, 1e10),
        rw.SampledPulse(1e-9 * setups.ricker(TIMES, 4.0), 4e-12, start=-6.4e-11),
    ]
    for pulse in pulses:
        survey = rw.Survey(sensors, pulse, 4)
        observed = rw.simulate(medium.replace(permittivity=5.0), survey)

        def slopes(compute, survey=survey, observed=observed):
            def misfit(x):
                return rw.FwiObjective(rw.Data(observed.matrices, x[1]))(x[0], compute=compute)

            value, (by_medium, by) = jax.jit(jax.value_and_grad(misfit))((medium, survey))
            return value, by_medium.permittivity, by.sensors.x, jax.tree.leaves(by.pulse)[0]

        for found, wanted in zip(slopes(SINGLE), slopes(None), strict=True):
            assert relative(found, wanted) < 2e-3


def test_with_no_wide_float_a_faint_gradient_is_right_or_an_error(refused):
    def loss(speed, weight):
        found = rw.simulate(WATER.replace(speed=speed), SURVEY, compute=SINGLE)
        return weight * found.matrices.sum()

    speed, gradient = np.float32(WATER.speed), jax.jit(jax.grad(loss))
    wanted = np.asarray(gradient(speed, np.float32(1)), float)
    weight = np.float32(1e-33 / np.abs(wanted).max())
    assert relative(np.float64(gradient(speed, weight)) / float(weight), wanted) < 1e-3
    refused("float32 cannot hold the gradient", gradient, speed, weight * np.float32(1e-5))
    faint = np.float32(2e-20 * np.ones((5, 2, 2)))
    with jax.enable_x64(False):
        misfit = float(rw.FwiObjective(data(0 * faint)).misfit(jnp.asarray(4 * faint)))
    assert misfit / (15 * 8e-20**2) == pytest.approx(1, rel=1e-5)


def test_what_single_precision_cannot_hold_is_refused():
    far = rw.Acoustic(rw.Grid(GRID.shape, 20.0, origin=(0, 5.3e6), order=4), 1500.0, 1000.0)
    faint = rw.Survey(SENSORS, rw.SampledPulse(1e-20 * sampled(4.0).samples, 0.025), 3)
    with (
        jax.enable_x64(False),
        pytest.raises(ValueError, match=r"steps of 0\.5 m at the grid's or"),
    ):
        rw.simulate(far, rw.Survey(rw.Sensors(x=5.3e6 + 47, z=66.0), SURVEY.pulse, 3))
    with pytest.raises(ValueError, match="float32 cannot hold: scale the pulse"):
        jax.eval_shape(
            lambda x: rw.simulate(WATER.replace(speed=x), faint, compute=SINGLE), np.float32(1500)
        )
