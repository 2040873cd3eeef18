"""Bad input is refused with its cause, and before any simulation where that can be."""

import numpy as np
import pytest
from recordings import X, background, changed, from_cube, prepare, record, subset

import romwave as rw
from romwave.io.coverage import assess
from romwave.observe.prepare import pipeline
from romwave.observe.prepare.layout import arrange

LINE = (X, np.full(7, 25.0))
PULSE = np.asarray(rw.RickerPulse(8.0, delay=0.17)(0.004 * np.arange(360)))
PLAIN = from_cube(PULSE[:, None, None] * np.ones((7, 7)), LINE, LINE)
OFFSETS = np.abs(PLAIN.source_x - PLAIN.receiver_x)
VIRTUAL = rw.Sensors(x=X, z=150.0)


@pytest.mark.parametrize(
    ("recording", "options", "message"),
    [
        (PLAIN.samples, {}, "must be a Recording"),
        (subset(PLAIN, PLAIN.source_x == X[0]), {}, "two places or more"),
        (changed(PLAIN, source_z=200.0), {}, "175 m or more from the receivers"),
        (subset(PLAIN, OFFSETS < 100), {}, "30 of 49 pairs"),
        (changed(PLAIN, receiver_y=300.0), {}, "spread over 300 m in y"),
        (changed(PLAIN, source_component="z", receiver_component="pressure"), {}, "one component"),
        (PLAIN, {"component": "y"}, "component must be one of"),
        (PLAIN, {"num_steps": 40}, "allows num_steps=2"),
        (PLAIN, {"window": (3.0, 4.0)}, "leaves nothing"),
        (PLAIN, {"window": (None, 0.3), "num_steps": None}, "longer window"),
        (PLAIN, {"pulse": rw.GaussianPulse(6e3, 3e3)}, "outside the recorded band"),
        (PLAIN, {"pulse": rw.GaussianPulse(6.0, 3.0, delay=0.2)}, "emitted="),
        (changed(PLAIN, sample_interval=4e-4), {"pulse": None}, "spacing of"),
        (PLAIN, {"region": {"z": (5e3, 6e3)}}, "holds no node"),
        (PLAIN, {"calibration": "each"}, "calibration must be one of"),
        (PLAIN, {"calibration": "gains", "echo_level": 0.1}, "leave one of them out"),
        (PLAIN, {"echo_level": 0.0}, "echo_level must"),
        (PLAIN, {"reference": changed(PLAIN, source_z=30.0, receiver_z=30.0)}, "reference must"),
        (PLAIN, {"redatum": rw.Sensors(x=X, z=425.0)}, "outside the region"),
        (PLAIN, {"redatum": VIRTUAL, "fill": background()}, "together with fill"),
    ],
)
def test_refused_at_once(recording, options, message, monkeypatch):
    monkeypatch.setattr(pipeline, "simulate_traces", None)
    with pytest.raises(ValueError, match=message):
        prepare(recording, **options)


def test_traces_that_are_not_the_backgrounds_waves():
    noise = np.random.default_rng(0).normal(size=record().samples.shape)
    with pytest.raises(ValueError, match="stays unexplained"):
        prepare(changed(record(), noise))


@pytest.mark.parametrize("shift", [0.5, 30.0, 69.0, 72.0])
@pytest.mark.parametrize("reach", [150.0, 220.0, 500.0])
def test_the_verdict_is_that_of_describing_the_file(shift, reach):
    recording = changed(subset(PLAIN, reach > OFFSETS), source_z=25.0 + shift)
    ends = [
        np.column_stack([getattr(recording, f"{end}_{axis}") for axis in "xyz"])
        for end in ("source", "receiver")
    ]
    verdict = assess(*ends, np.ones(len(recording.samples), bool))
    if not verdict["possible"]:
        with pytest.raises(ValueError, match=r"a ROM needs|can be filled in"):
            arrange(recording, background(), None)
        return
    layout = arrange(recording, background(), None)
    assert bool(layout.moved) == verdict["needs_interpolation"]
    assert layout.missing.sum() == verdict["missing_pairs"]


def test_the_setting_outranks_the_source_type_of_a_header():
    labelled = changed(PLAIN, source_component="z")
    for component, quantity in (("pressure", "pressure"), (None, "velocity")):
        (sensors,) = arrange(labelled, background(), component).sources.sensors(background())
        assert sensors.quantity == quantity
