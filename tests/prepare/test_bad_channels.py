"""A few reversed, mis-scaled or broken channels among sound ones."""

import numpy as np
import pytest
from recordings import INTERVAL, background, changed, echoes, error, prepare, record, subset
from scipy import ndimage
from setups import relative

from romwave.observe.band import recorded_band
from romwave.observe.prepare.layout import arrange

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ALL = slice(None)


def spoilt(*changes):
    """The record, with each (index into [receiver, source], gain, added noise) applied."""
    samples = record().samples.reshape(7, 7, -1).copy()
    noise = np.abs(samples[0, 1]).max() * np.random.default_rng(0).normal(size=samples.shape)
    for index, gain, level in changes:
        samples[index] = gain * samples[index] + level * noise[index]
    return changed(record(), samples.reshape(49, -1))


@pytest.mark.parametrize("options", [{}, {"calibration": "gains", "region": None}])
@pytest.mark.parametrize(("receivers", "sources"), [([], [3]), ([6], []), ([4], [1, 2, 4])])
def test_reversed_channels_are_turned_round(receivers, sources, options):
    prepared = prepare(spoilt((receivers, -1, 0), ((ALL, sources), -1, 0)), **options)
    assert error(prepared) < 0.01
    for end, channels in (("receiver", receivers), ("source", sources)):
        assert prepared.report[f"reversed_{end}s"] == channels
        wanted = np.where(np.isin(np.arange(7), channels), -1, 1)
        assert prepared.report.get(f"{end}_gains", np.ones(7)) == pytest.approx(wanted, abs=0.01)


def test_a_reversal_is_found_in_half_a_matrix_and_since_the_reference():
    recording = spoilt(((ALL, 5), -1, 0))
    assert error(prepare(subset(recording, recording.source_x <= recording.receiver_x))) < 0.01
    assert error(prepare(recording, reference=record(background))) < 0.01


def test_a_channel_with_a_gain_of_its_own_is_rescaled():
    prepared = prepare(spoilt((2, 100, 0), ((ALL, 5), -0.01, 0)))
    assert error(prepared) < 0.01
    assert prepared.report["receiver_gains"][2] == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize("calibration", ["common", "gains"])
@pytest.mark.parametrize(("gain", "level"), [(0, 1e-3), (1, 1), (0, 1e4)])
def test_channels_of_noise_count_as_dead(gain, level, calibration):
    recording = spoilt((1, gain, level), ((ALL, 5), gain, level), ((ALL, 3), -1, 0))
    with pytest.warns(UserWarning, match=r"(receivers \[1\]|sources \[5\]).*left out") as said:
        prepared = prepare(recording, calibration=calibration)
    wanted = echoes(prepare(record()).data)
    wanted[:, [1, 5], [1, 5]] = 0  # all else follows by reciprocity
    assert len(said) == 2 and relative(echoes(prepared.data), wanted) < 0.02


def test_single_bad_traces_come_from_the_opposite_direction():
    with pytest.warns(UserWarning, match=r"traces \[\[1, 2\], \[1, 4\]\]"):
        assert error(prepare(spoilt(((1, 4), 0, 30), ((1, 2), -1, 0)))) < 0.01


def test_noise_in_a_trace_that_cannot_be_calibrated_is_left_out():
    with pytest.warns(UserWarning, match=r"traces \[\[3, 3\]\]"):
        assert error(prepare(spoilt(((3, 3), 1, 3)))) < 0.2


def test_a_burst_after_the_calibrating_waves_is_left_out():
    samples = record().samples.reshape(7, 7, -1).copy()
    samples[2, :, 200] += 20 * np.abs(samples[0, 1]).max()
    with pytest.warns(UserWarning, match=r"traces \[\[2, 0\], .*\[2, 6\]\], as"):
        prepared = prepare(changed(record(), samples.reshape(49, -1)))
    wanted = echoes(prepare(record()).data)
    wanted[:, 2, 2] = 0
    assert relative(echoes(prepared.data), wanted) < 0.04


@pytest.mark.parametrize("shift", [10, 16, -13])  # half a period is 16 samples
def test_a_late_shot_is_left_out_or_fitted(shift):
    samples = record().samples.reshape(7, 7, -1).copy()
    samples[:, 3] = ndimage.shift(samples[:, 3], (0, shift), order=0)
    recording = changed(record(), samples.reshape(49, -1))
    with pytest.warns(UserWarning, match=r"sources \[3\].*calibration='gains'"):
        prepare(recording)
    prepared = prepare(recording, calibration="gains")
    assert error(prepared) < 0.02 and not prepared.report["reversed_sources"]
    assert prepared.report["source_delays"][3] == pytest.approx(shift * INTERVAL, abs=5e-4)


def test_hum_on_one_channel_does_not_set_the_band():
    hum = record().samples.max() * np.sin(2 * np.pi * 50 * record().times)
    samples = np.where(
        (record().receiver_x == record().receiver_x[0])[:, None], hum, record().samples
    )
    found = recorded_band(arrange(changed(record(), samples), background(), None), 0.5)
    assert found == pytest.approx(
        recorded_band(arrange(record(), background(), None), 0.5), rel=0.1
    )


def test_a_wrong_background_is_a_warning_and_blames_no_channel():
    with pytest.warns(UserWarning, match="calibration fits poorly") as said:
        report = prepare(record(), background().replace(speed=1400.0)).report
    assert len(said) == 1 and not report["reversed_sources"] + report["reversed_receivers"]
