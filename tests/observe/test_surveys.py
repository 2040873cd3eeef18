"""Sources and receivers that stand apart: simulation, and the inversion of their traces."""

import dataclasses
import functools

import equinox as eqx
import numpy as np
import pytest
from setups import medium, relative, unexplained

import romwave as rw
from romwave import io
from romwave.cases.experiment import build
from romwave.cases.reading import read_case
from romwave.io.checkpoints import restore, write_checkpoint
from romwave.io.stored import read_stored
from romwave.observe.choosing import observe
from romwave.observe.grid_error import quietly_simulated
from romwave.observe.traces import tapered

PULSE = rw.RickerPulse(6.0)
FIRED = rw.Sensors(x=[83.0, 214.0], z=[107.0, 171.0], quantity="pressure")
HEARD = rw.Sensors(x=[151.0, 95.0, 240.0], z=[78.0, 203.0, 60.0], direction=(0.6, 0.8))

GRID = rw.Grid((25, 29), 25.0, order=4)
START = rw.Acoustic(GRID, 1500.0, 1000.0, walls="open")
_z, _x = GRID.mesh()
TRUTH = START.replace(speed=1500 + 250 * np.exp(-((_z - 320) ** 2 + (_x - 350) ** 2) / 110**2))
SAME_GRID = {"fixed": "density", "grid_correction": False}
WAVELET = rw.GaussianPulse(4.0, 2.5, delay=0.22)


def hydrophones(x, z):
    return rw.Sensors(x=x, z=z, quantity="pressure")


def recorded(sources, receivers, keep=None):
    """Physical traces of the truth, from a pulse that the inversion is not told."""
    traces = rw.simulate_traces(TRUTH, rw.Survey(sources, WAVELET, 14, receivers=receivers))
    heard, fired = np.indices(traces.samples.shape[1:]).reshape(2, -1)
    ends = {
        f"{end}_{axis}": np.asarray(sensors.positions[axis])[index]
        for end, sensors, index in (("source", sources, fired), ("receiver", receivers, heard))
        for axis in "xz"
    }
    kept = slice(None) if keep is None else keep(ends["source_x"] - ends["receiver_x"])
    return io.Recording(
        samples=3e9 * np.asarray(traces.samples)[:, heard, fired].T[kept],
        sample_interval=traces.sample_interval,
        start_time=traces.start,
        **{name: values[kept] for name, values in ends.items()},
    )


@functools.cache
def crosshole():
    depths = np.linspace(50, 550, 9)
    return recorded(hydrophones(50.0, depths[::2]), hydrophones(650.0, depths))


@functools.cache
def streamer():
    shots, cable = hydrophones(np.arange(50, 651, 100), 50.0), np.arange(50, 651, 50)
    return recorded(shots, hydrophones(cable, 50.0), lambda offset: offset >= 100)


def laid_out(recording, objective=None, **known):
    return observe(recording, START, rw.Acquisition(**known), objective and True, refine=False)


def error(result):
    return rw.error_ratios(result.medium, TRUTH, START)["speed"]


def test_own_receivers_give_a_block_of_the_whole_array_s_data():
    apart, whole = rw.Survey(FIRED, PULSE, 5, receivers=HEARD), rw.Survey([FIRED, HEARD], PULSE, 5)
    found, wanted = (rw.simulate(medium(), survey).matrices for survey in (apart, whole))
    assert relative(found, wanted[:, 2:, :2]) < 1e-12
    found, wanted = (rw.simulate_traces(medium(), survey).samples for survey in (apart, whole))
    assert relative(found, wanted[:, 2:, :2]) < 1e-12


def test_delays_shift_each_source_and_derivatives_go_through():
    plain = rw.Survey(FIRED, PULSE, 5, receivers=HEARD)
    steered = rw.Survey(FIRED, PULSE, 5, receivers=HEARD, delays=[[0.0], [plain.time_step]])
    each = np.asarray(rw.simulate_traces(medium(), plain).samples)
    found = np.asarray(rw.simulate_traces(medium(), steered).samples)
    assert relative(found[10:, :, 0], each[10:, :, 0] + each[:-10, :, 1]) < 1e-7
    assert rw.check_derivatives(lambda m: rw.simulate(m, steered).matrices, medium())


def test_such_data_are_stored_and_build_no_rom(tmp_path):
    survey = rw.Survey(FIRED, PULSE, 5, receivers=HEARD, delays=[[0.0], [0.01]])
    data = rw.Data(np.random.default_rng(0).random((6, 3, 1)), survey)
    io.save(tmp_path / "data.nc", data)
    assert eqx.tree_equal(io.load(tmp_path / "data.nc"), data)
    with pytest.raises(ValueError, match="receivers at the sources"):
        rw.build_rom(data)


def test_a_crosshole_recording_gives_the_medium_and_the_pulse(tmp_path):
    inversion, states = rw.Inversion(crosshole(), START, **SAME_GRID), []
    result = inversion.run(callback=states.append)
    assert result.settings["objective"] == ["FwiObjective"]
    assert "no receiver stands at a source" in result.settings["measurements"][0]
    assert result.fits and error(result) < 0.35
    assert result.status == "converged"
    times = np.linspace(0.05, 0.4, 50)
    assert relative(result.pulse(times), WAVELET(times) / np.abs(WAVELET(times)).max()) < 0.1

    first = next(i for i, state in enumerate(states) if state.calibration)
    write_checkpoint(tmp_path / "state.nc", inversion, states[first], {})
    resumed = inversion.step(restore(read_stored(tmp_path / "state.nc"), inversion))
    assert relative(resumed.unknowns, states[first + 1].unknowns) < 1e-6


def test_traces_of_the_inversion_s_own_grid_lose_their_correction_in_a_good_medium():
    observed = rw.Inversion(crosshole(), START, fixed="density")._task.observations
    raw = observed.gathers.raw

    def correction(medium):
        return observed.renew(medium, raw, quietly_simulated(medium, raw, rw.Compute())).correction

    assert correction(START)[1].any() and not correction(TRUTH)[1].any()


def test_data_with_own_receivers_invert():
    depths = np.linspace(50, 550, 9)
    survey = rw.Survey(
        hydrophones(50.0, depths[::2]), PULSE, 14, receivers=hydrophones(650.0, depths)
    )
    assert error(rw.invert(rw.simulate(TRUTH, survey), START, fixed="density")) < 0.3


@pytest.mark.parametrize("level", [0.0, 0.05])
def test_data_with_own_receivers_show_their_noise_before_the_waves(level):
    depths = np.linspace(50, 550, 9)
    survey = rw.Survey(hydrophones(50.0, depths), PULSE, 14, receivers=hydrophones(650.0, depths))
    data = rw.simulate(TRUTH, survey)
    found = observe(rw.add_noise(data, level) if level else data, START, refine=False)
    assert found.level == pytest.approx(level, rel=0.3, abs=1e-3)


@pytest.mark.parametrize(("speed", "objective"), [(1500.0, "rom"), (1350.0, "fwi")])
def test_traces_get_a_rom_only_if_the_start_is_right_at_the_sensors(speed, objective):
    array = hydrophones(np.arange(50, 651, 100), 50.0)
    found = observe(recorded(array, array), START.replace(speed=speed), refine=False)
    assert found.objective == objective
    assert ("wrong at the sensors" in found.notes[0]) == (objective == "fwi")


def test_receivers_that_heard_nothing_are_refused():
    survey = rw.Survey(hydrophones(50.0, 300.0), PULSE, 14, receivers=hydrophones(650.0, 300.0))
    with pytest.raises(ValueError, match="all zero"):
        observe(rw.Data(np.zeros((15, 1, 1)), survey), START)


def test_a_streamer_is_completed_for_the_rom():
    measured = laid_out(streamer(), "rom")
    assert "6 more are interpolated" in measured.notes[0]
    true, empty = (rw.simulate(m, measured.data.survey).matrices for m in (TRUTH, START))
    assert relative(measured.data.matrices - empty, true - empty) < 0.4
    assert np.linalg.norm(unexplained(measured, TRUTH)[0]) < 0.05 * np.linalg.norm(true - empty)


@pytest.mark.parametrize("nearest", [0, 100])
def test_a_rom_weighs_its_priors_by_the_noise_only_if_it_has_all_pairs(nearest):
    array = hydrophones(np.arange(50, 651, 100), 50.0)
    clean = recorded(array, array, lambda offset: np.abs(offset) >= nearest)
    noise = 0.03 * clean.samples.std() * np.random.default_rng(0).normal(size=clean.samples.shape)
    noisy = dataclasses.replace(clean, samples=clean.samples + noise)
    stage = rw.Inversion(noisy, START, objective="rom", **SAME_GRID).init().stage
    assert (stage.noise_share > 0) == (nearest == 0)


def test_gains_delays_and_a_reversed_channel_are_found_on_request():
    given, gains = crosshole(), np.array([1, 1.3, 1, -1, 1, 0.7, 1, 1, 1])
    place = np.unique(given.receiver_z, return_inverse=True)[1]
    samples = given.samples * gains[place, None]
    samples[place == 6] = np.roll(samples[place == 6], 2, axis=1)
    measured = laid_out(dataclasses.replace(given, samples=samples), gains=True)
    found = unexplained(measured, TRUTH)[1]
    assert np.allclose(found["receiver_gains"], gains, atol=0.03)
    late = np.array(found["receiver_delays"]) / given.sample_interval
    assert np.allclose(late, 2 * (np.arange(9) == 6), atol=0.15)


def test_plane_waves_are_sums_over_the_elements():
    x, angles = np.arange(50, 651, 100.0), np.array([-0.2, 0.0, 0.2])
    delays = np.outer(x, np.sin(angles)) / 1500
    array = hydrophones(x, 50.0)
    survey = rw.Survey(array, WAVELET, 16, receivers=array, delays=delays - delays.min(axis=0))
    traces = rw.simulate_traces(TRUTH, survey)
    recording = io.Recording(
        samples=np.asarray(traces.samples).reshape(len(traces.times), -1).T,
        sample_interval=traces.sample_interval,
        start_time=traces.start,
        source_x=0.0,
        source_z=0.0,
        receiver_x=np.repeat(x, 3),
        receiver_z=50.0,
    )
    measured = laid_out(recording, angles=np.tile(angles, len(x)))
    left = [np.linalg.norm(unexplained(measured, m)[0]) for m in (TRUTH, START)]
    assert left[0] < 0.1 * left[1]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"source_x": -80.0}, {}, "the source at x = -80, z = 50 m is outside the grid"),
        ({"samples": np.zeros((45, 99))}, {}, "no live trace"),
        ({}, {"objective": "rom"}, "no ROM can be built, since no receiver stands at a source"),
        ({"receiver_component": "y"}, {}, "no live trace has components"),
        ({}, {"acquisition": rw.Acquisition(max_frequency=0.1)}, "only 0.1 Hz can be used"),
    ],
)
def test_bad_recordings_are_refused_before_any_simulation(change, options, message, monkeypatch):
    recording = dataclasses.replace(crosshole(), **change)
    monkeypatch.setattr("romwave.observe.grid_error.simulate_matrices", None)
    with pytest.raises(ValueError, match=message):
        rw.invert(recording, START, **options)


def test_a_case_takes_any_geometry(tmp_path):
    io.write_traces(tmp_path / "shots.nc", crosshole())
    (tmp_path / "case.toml").write_text(
        'grid = { shape = [25, 29], spacing = 25, order = 4 }\nphysics = { walls = "open" }\n'
        'start = { speed = 1500, density = 1000 }\nrecording = { file = "shots.nc" }\n'
        "inversion = { grid_correction = false }"
    )
    experiment = build(read_case(tmp_path / "case.toml"))
    assert [job.run.name for job in experiment.jobs()] == ["FWI"]
    found = experiment.observation.make().matrices
    assert relative(found, laid_out(crosshole()).data.matrices) < 1e-5


def test_the_cut_at_a_records_end_does_not_spread_along_the_trace():
    times = np.arange(600)[:, None] * 0.004
    trust = np.clip((1.8 - times) / 0.06, 0, 1)
    traces = np.sin(2 * np.pi * 6 * (times + np.array([0.0, 0.03]))) * np.exp(
        -(((times - 1.75) / 0.15) ** 2)
    )
    found, plain = (np.fft.rfft(x, axis=0)[:2] for x in (tapered(traces, trust), traces * trust))
    assert np.linalg.norm(found) < 0.05 * np.linalg.norm(plain)
    np.testing.assert_array_equal(tapered(traces, trust)[:430], traces[:430])
