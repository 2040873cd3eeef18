"""What a recording leaves out: samples that are only padding, and components that it omits."""

import dataclasses

import numpy as np
import pytest
from recordings import INTERVAL, background, changed, error, prepare, record

import romwave as rw
from romwave import io
from romwave.observe.choosing import observe
from romwave.observe.section import _rotated
from romwave.observe.sites import ends_of


def with_late_shots(shots, begin=50, end=None):
    """Some shots are recorded from a later sample on, and the others end early."""
    whole = record()
    late = np.isin(whole.source_x, np.unique(whole.source_x)[shots])[:, None]
    index = np.arange(len(whole.times))
    return changed(whole, recorded=np.where(late, index >= begin, index < (end or len(index))))


def gathers_of(recording):
    return observe(recording, background(), rom=False, refine=False).gathers


def test_padding_has_no_weight_and_shifts_no_estimate():
    end = len(record().times) - 40
    whole, padded = gathers_of(record()), gathers_of(with_late_shots([2, 3, 4, 5, 6], end=end))
    np.testing.assert_allclose(padded.taps, whole.taps)
    weights = np.asarray(padded.weights(padded.survey.num_steps).samples)
    times = padded.times + padded.taps[padded.centre - padded.lead]
    late = padded.calibrator.shots >= 2
    assert not weights[(times > 0) & (times < 50 * INTERVAL)][:, late].any()
    assert not weights[times > end * INTERVAL][:, ~late].any() and weights.any(axis=0).all()
    ours, theirs = padded.recorded * padded.trust, whole.recorded * padded.trust
    theirs *= np.sum(ours * theirs) / np.sum(theirs**2)
    assert np.linalg.norm(ours - theirs) < 0.02 * np.linalg.norm(theirs)
    assert np.linalg.norm(padded.noise) < 1e-3 * np.linalg.norm(ours)  # a cut is no noise


def test_prepared_data_take_a_late_shot_s_start_from_elsewhere():
    padded = with_late_shots([3, 6], begin=70)
    assert error(prepare(padded)) < 0.03
    with pytest.warns(UserWarning, match="do not match|fits poorly"):
        prepare(changed(padded, recorded=None))


def test_spectra_need_times_that_all_traces_hold():
    with pytest.raises(ValueError, match=r"all hold 0\.2\.\..*set window"):
        observe(with_late_shots([3]), background(), rw.Acquisition(angles=np.zeros(49)))


def test_rotation_keeps_what_both_components_recorded():
    places = {"source_x": 0, "source_z": 0, "receiver_x": 1, "receiver_z": 0}
    pair = io.Recording(
        samples=np.ones((2, 4)),
        recorded=np.array([[0, 1, 1, 1], [1, 1, 1, 0]], bool),
        sample_interval=1.0,
        receiver_component=["x", "y"],
        **places,
    )
    turned = _rotated(pair, "receiver", np.array([[0.6, -0.8], [0.8, 0.6]]))
    np.testing.assert_allclose(turned.samples, np.outer([1.4, -0.2], [0, 1, 1, 0]))
    assert turned.recorded.tolist() == [[False, True, True, False]] * 2


def test_a_sensor_that_is_not_described_follows_the_matter_round_it():
    grid = rw.Grid((8, 7), 10.0)
    water = grid.mesh()[0] < 35
    sea = rw.Elastic(grid, np.where(water, 1500.0, 2600.0), np.where(water, 0.0, 1400.0), 2000.0)
    line = io.Recording(
        samples=np.eye(2, 9),
        sample_interval=1e-3,
        source_x=20.0,
        source_z=[15.0, 55.0],
        receiver_x=30.0,
        receiver_z=[50.0, 60.0],
        receiver_component="z",
    )
    assert ends_of(line, sea, None)[0].names.tolist() == ["pressure", "z"]
    assert ends_of(line, sea, "x")[0].names.tolist() == ["x", "x"]
    both = dataclasses.replace(line, source_z=30.0, receiver_component=["x", "z"])
    assert ends_of(both, sea, None)[0].names.tolist() == ["pressure"] * 2
    with pytest.raises(ValueError, match=r"its sources.*set component"):
        ends_of(dataclasses.replace(line, source_z=35.0), sea, None)
    land = sea.replace(density=np.where(water, 1.2, 2000.0))
    assert ends_of(dataclasses.replace(line, source_z=35.0), land, None)[0].names[0] == "z"
