"""Traces that cover different times share one axis, and know which of their samples are data."""

import dataclasses

import numpy as np
import pytest
import xarray

from romwave import io

STEP = 0.002


def wave(times):
    return np.sin(2 * np.pi * 60 * times) + 0.3  # eight samples a period


def shot(start, length=40, x=0.0):
    samples = np.tile(wave(start + STEP * np.arange(length)), (2, 1))
    places = {"source_x": x, "source_z": 1.0, "receiver_x": [50.0, 90.0], "receiver_z": 2.0}
    return io.Recording(samples=samples, sample_interval=STEP, start_time=start, **places)


def check(found, spans):
    """Each pair of traces is the wave within its span, and padding outside it."""
    first, last = np.repeat(spans, 2, axis=0).T[..., None]
    wanted = (found.times > first - 1e-9) & (found.times < last + 1e-9)
    np.testing.assert_array_equal(found.recorded, wanted)
    np.testing.assert_allclose(found.samples, wave(found.times) * wanted, atol=1e-3)


@pytest.mark.parametrize("suffix", [".nc", ".sgy"])
def test_files_with_their_own_times(tmp_path, suffix):
    shots = [shot(0.0), shot(0.02, 25, 10), shot(-0.01, 30, 20), shot(0.0307, 40, 30)]
    for number, item in enumerate(shots):
        io.write_traces(tmp_path / f"{number}{suffix}", item)
    spans = [item.times[[0, -1]] for item in shots]
    check(found := io.read_traces(tmp_path / f"?{suffix}"), spans)
    io.write_traces(tmp_path / f"all{suffix}", found)
    check(io.read_traces(tmp_path / f"all{suffix}"), spans)


def test_xarray_s_padding_is_not_data(tmp_path):
    times = [np.arange(30), np.arange(10, 45)]
    shots = [
        xarray.DataArray(np.tile(wave(STEP * t), (2, 1)), {"time": STEP * t}, ("receiver", "time"))
        for t in times
    ]
    joined = xarray.concat(shots, "source", join="outer").to_dataset(name="samples")
    joined.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    (tmp_path / "a.csv").write_text("x\n0\n5\n")
    found = io.read_traces(tmp_path / "a.nc", sensors=tmp_path / "a.csv")
    check(found, [STEP * t[[0, -1]] for t in times])


def test_each_trace_of_an_array_may_have_its_start_time(tmp_path):
    starts = np.repeat([0.01, 0.0], 2)
    samples = wave(starts[:, None] + STEP * np.arange(20))
    np.savez(tmp_path / "a.npz", samples=samples, dt=STEP, t0=starts)
    check(io.read_traces(tmp_path / "a.npz", pitch=1), [(0.01, 0.048), (0, 0.038)])


def test_a_recording_checks_and_applies_its_mask():
    mask = np.arange(40) >= np.array([[0], [5]])
    steady = dataclasses.replace(shot(0), samples=np.ones((2, 40)), recorded=mask)
    np.testing.assert_array_equal(steady.samples, mask)
    assert not steady.live.any() and dataclasses.replace(shot(0), recorded=mask).live.all()
    assert dataclasses.replace(steady, recorded=mask | True).recorded is None
    places = {"source_x": 0, "source_z": 0, "receiver_x": 1, "receiver_z": 0}
    part = steady.to_xarray().samples[1:, 3:].T
    assert (
        io.Recording(samples=part, sample_interval=STEP, **places).recorded == mask[1, 3:]
    ).all()
    with pytest.raises(ValueError, match="cut it as you cut the samples"):
        dataclasses.replace(steady, samples=np.ones((2, 30)))


@pytest.mark.filterwarnings("error")
def test_a_recording_starts_when_its_labels_say():
    labelled = shot(0.02).to_xarray()
    given = {"samples": labelled.samples, "sample_interval": STEP, "source_x": 0, "source_z": 1}
    assert io.Recording(**given, receiver_x=5, receiver_z=2).start_time == 0.02
    heights = xarray.DataArray([3.0, 4.0], name="elevation")
    with pytest.raises(ValueError, match="receiver_z: it is labelled as a height"):
        io.Recording(**given, receiver_x=5, receiver_z=heights)
