"""Data, traces and snapshots in a rough medium, against a dense reference and each other."""

import dense
import jax
import numpy as np
import pytest
import setups
from setups import relative

import romwave as rw

SURVEYS = {
    "plain": (setups.plain_survey, [setups.gaussian]),
    "general": (setups.general_survey, setups.GENERAL_SIGNALS),
}


@pytest.mark.parametrize("name", SURVEYS)
def test_data_match_a_matrix_exponential(name):
    survey, signals = SURVEYS[name][0](), SURVEYS[name][1]
    found = rw.simulate(setups.medium(), survey).matrices
    assert relative(found, dense.solve(survey, signals)[0]) < 1e-9


def test_traces_match_a_matrix_exponential():
    survey = setups.general_survey()
    traces = rw.simulate_traces(setups.medium(), survey)
    _, times, wanted = dense.solve(survey, setups.GENERAL_SIGNALS)
    ours, theirs = (np.rint(t / traces.sample_interval) for t in (traces.times, times))
    _, left, right = np.intersect1d(ours, theirs, return_indices=True)
    found, late = np.asarray(traces.samples)[left], times[right] > 0.27
    assert relative(found, wanted[right]) < 1e-2
    assert late.sum() > 20
    assert relative(found[late], wanted[right][late]) < 1e-7


def filtered(traces, times, signal=setups.gaussian):
    """A(t): the traces correlated with a signal."""
    weights = traces.sample_interval * signal(traces.times[None] - times[:, None])
    return np.einsum("jt,tab->jab", weights, np.asarray(traces.samples))


def test_traces_give_the_data_matrices():
    medium, survey = setups.medium(), setups.plain_survey()
    traces = rw.simulate_traces(medium, survey)
    wanted = filtered(traces, survey.times) + filtered(traces, -survey.times).mT
    assert relative(rw.simulate(medium, survey).matrices, wanted) < 1e-7
    assert relative(traces.samples, np.asarray(traces.samples).mT) < 1e-10
    np.testing.assert_array_equal(traces.to_xarray().time, traces.times)


def test_pressure_gradient_is_the_rate_of_the_velocity_response():
    """Away from the source, rho dv/dt = -grad p; for the scaled fields, dA/dt = -c grad A_p."""
    speed, gap, x, z = 3000.0, 0.5, 231.0, 187.0
    medium = rw.Acoustic(rw.Grid((16, 17), 20.0), speed, 1000.0)
    around = {"x": x + gap * np.array([1, -1, 0, 0]), "z": z + gap * np.array([0, 0, 1, -1])}
    sensors = [rw.Sensors(x=[47.0, x], z=[66.0, z]), rw.Sensors(**around, quantity="pressure")]
    survey = rw.Survey(sensors, setups.PULSE, 5)
    traces, times = rw.simulate_traces(medium, survey), survey.times
    rate = (filtered(traces, times + 1e-6) - filtered(traces, times - 1e-6))[:, 2:4, :2] / 2e-6
    pressure = filtered(traces, times)[:, 4:, :2]
    gradient = (pressure[:, ::2] - pressure[:, 1::2]) / (2 * gap)
    assert relative(-speed * gradient, rate) < 1e-3


def test_results_do_not_depend_on_the_memory_budget():
    """Five channels at once; two at a time; and one at a time, with last states recomputed."""
    sensors = rw.Sensors(x=np.linspace(40, 280, 5), z=133.0, quantity="pressure")
    survey = rw.Survey(sensors, setups.PULSE, 5)
    medium = rw.Acoustic(rw.Grid((60, 60), 5.0, order=2), 1500 * setups.texture((60, 60), 0), 1e3)
    state, results = 3 * 60 * 60 * 8, []
    for memory in (None, 110 * state, 16 * state):
        compute = rw.Compute(memory=memory)

        def energy(medium, compute=compute):
            return (rw.simulate(medium, survey, compute=compute).matrices ** 2).sum()

        results.append(jax.tree.leaves(jax.jit(jax.value_and_grad(energy))(medium)))
    for other in results[1:]:
        for found, wanted in zip(other, results[0], strict=True):
            assert relative(found, wanted) < 1e-11


def test_single_precision_is_close():
    medium, survey = setups.medium(), setups.plain_survey()
    found = rw.simulate(medium, survey, compute=rw.Compute(dtype="float32")).matrices
    assert 1e-10 < relative(found, rw.simulate(medium, survey).matrices) < 1e-4


def test_new_media_and_positions_compile_nothing(caplog):
    first = rw.simulate(setups.medium(), setups.plain_survey())
    medium = setups.medium(3)
    medium = medium.replace(speed=2.5 * np.asarray(medium.speed))
    survey = setups.plain_survey(x=(3.0, 301.0), z=(250.0, 12.5))
    with jax.log_compiles():
        second = rw.simulate(medium, survey)
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1.0)
        assert "Compiling" in caplog.text
    assert relative(second.matrices, first.matrices) > 0.1


def test_snapshots_are_labelled_where_their_fields_live():
    snapshots = rw.simulate_snapshots(setups.medium(), setups.plain_survey())
    labelled = snapshots.to_xarray()
    assert labelled.pressure.dims == ("time", "excitation", "z", "x")
    assert labelled.velocity_x.dims == ("time", "excitation", "z", "x_half")
    np.testing.assert_allclose(labelled.x_half, 10 + 20 * np.arange(16))
    assert not labelled.pressure.sel(z=0).any()
    assert labelled.pressure.sel(z=300).any()
