"""Gaps in the matrix of traces, and sensors that are moved."""

import numpy as np
import pytest
from recordings import (
    BETWEEN,
    VIRTUAL_Z,
    X,
    changed,
    echoes,
    error,
    prepare,
    record,
    subset,
    truth,
)

import romwave as rw


def test_the_order_of_traces_and_their_repeats_do_not_matter():
    order = np.random.default_rng(0).permutation(np.r_[:49, :10])
    found, wanted = (prepare(r).data.matrices for r in (subset(record(), order), record()))
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-9 * np.abs(wanted).max())


def test_a_half_matrix_is_completed_by_reciprocity():
    prepared = prepare(subset(record(), record().source_x <= record().receiver_x))
    assert error(prepared) < 0.01
    assert (prepared.report["reciprocal_pairs"], prepared.report["missing_pairs"]) == (21, 0)


def test_a_dead_receiver_lacks_only_its_own_trace():
    dead = changed(record(), record().samples * (record().receiver_x != X[2])[:, None])
    prepared, wanted = prepare(dead, calibration="gains"), echoes(prepare(record()).data)
    assert prepared.report["dead_receivers"] == [2] and prepared.report["missing_pairs"] == 1
    wanted[:, 2, 2] = 0
    assert np.linalg.norm(echoes(prepared.data) - wanted) < 0.02 * np.linalg.norm(wanted)


def test_missing_pairs_come_from_the_background_or_a_given_medium():
    near = subset(record(), np.abs(record().source_x - record().receiver_x) < 300)
    plain, filled = prepare(near), prepare(near, fill=truth())
    assert np.abs(echoes(plain.data)[:, 0, 6]).max() < 1e-4 * np.abs(echoes(plain.data)).max()
    assert error(plain) > 0.2 and error(filled) < 0.01
    assert any("6 of 49 pairs" in note and "fill medium" in note for note in filled.notes)


@pytest.mark.parametrize("dead", [False, True])
def test_receivers_between_and_below_the_sources_are_moved(dead):
    recording = record(receivers=BETWEEN)
    alive = ~(dead & (recording.receiver_x == X[-1] + 35))
    prepared = prepare(changed(recording, recording.samples * alive[:, None]))
    assert error(prepared) < (0.05 if dead else 0.015)
    assert prepared.report["receivers_moved"] == pytest.approx(np.hypot(35, 20))
    np.testing.assert_allclose(prepared.data.survey.sensors.x, X)


def test_a_redatumed_array_has_the_data_of_the_virtual_one():
    virtual = rw.Sensors(x=X[3] + 0.7 * (X - X[3]), z=VIRTUAL_Z)
    prepared = prepare(record(), redatum=virtual, num_steps=15)
    np.testing.assert_allclose(prepared.data.survey.sensors.z, VIRTUAL_Z)
    assert prepared.report["time_saved"] == pytest.approx(2 * 125 / 1500)
    assert error(prepared) < 0.08


def test_an_array_outside_the_grid_is_redatumed_to_below_a_wall():
    whole = truth()
    grid = rw.Grid((23, 30), 25.0, origin=(100.0, 0.0))
    walls = dict(whole.walls) | {"top": "soft"}
    start, exact = (rw.Acoustic(grid, 1500.0, d, walls=walls) for d in (1e3, whole.density[4:]))
    options = {"redatum": rw.Sensors(x=X[3] + 0.7 * (X - X[3]), z=VIRTUAL_Z), "num_steps": 15}
    with pytest.raises(ValueError, match="outside the grid"):
        prepare(record(), start, **options)
    data = prepare(record(), start, echo_level=0.01, delay=0.17, **options).data
    empty = rw.simulate(start, data.survey).matrices
    found, wanted = data.matrices - empty, rw.simulate(exact, data.survey).matrices - empty
    assert np.vdot(found, wanted) > 0.9 * np.linalg.norm(found) * np.linalg.norm(wanted)
