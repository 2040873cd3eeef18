"""Given wavelets and point sources, against the closed forms of a uniform medium."""

import numpy as np
import pytest
from scipy.special import hankel2

import romwave as rw
from romwave.observe.choosing import observe
from romwave.observe.estimates import fitted

SPEED, SIZE, INTERVAL = 1800.0, 1024, 0.002
START = rw.Acoustic(rw.Grid((14, 18), 20.0), SPEED, 1000.0, walls="open")
GIVEN = rw.RickerPulse(9.0, delay=0.16)
OMEGA = 2 * np.pi * np.fft.rfftfreq(SIZE, INTERVAL).clip(1e-9)


def wells(order=0, frequency=9.0, delay=0.16, speed=SPEED, points=False):
    """The pressure from a volume source, with so many more time derivatives."""
    fired, heard = np.indices((3, 5)).reshape(2, -1) * [[80.0], [50.0]] + 30
    square = (np.pi * frequency * (INTERVAL * np.arange(SIZE) - delay)) ** 2
    phases = np.outer(np.hypot(260, fired - heard), OMEGA) / speed
    green = np.exp(-1j * phases) * OMEGA / phases if points else -1j * hankel2(0, phases)
    spectra = np.fft.rfft((1 - 2 * square) * np.exp(-square)) * green * (1j * OMEGA) ** (1 + order)
    return rw.io.Recording(
        samples=np.fft.irfft(spectra)[:, :380],
        sample_interval=INTERVAL,
        source_x=40.0,
        source_z=fired,
        receiver_x=300.0,
        receiver_z=heard,
    )


def left(recording, medium=START, **known):
    """The share of the traces that a medium leaves, after a set-up in the start."""
    gathers = observe(recording, START, rw.Acquisition(**known), refine=False).gathers
    weights = gathers.weights(gathers.survey.num_steps)
    made = fitted(gathers, gathers.picked(rw.simulate(medium, gathers.raw).matrices), weights)[1]
    return np.linalg.norm(weights(made - gathers.recorded)) / np.linalg.norm(weights(made))


def test_a_right_pulse_is_taken_as_it_is():
    assert left(wells(), pulse=GIVEN) < 0.02


@pytest.mark.parametrize("speed", [1400.0, 2600.0])
def test_a_far_start_does_not_pass_for_another_convention(speed):
    assert left(wells(speed=speed), START.replace(speed=speed), pulse=GIVEN) < 0.03


@pytest.mark.parametrize(("order", "words"), [(-1, "integral"), (1, "but its time derivative")])
@pytest.mark.parametrize("speed", [SPEED, 2200.0])
def test_another_convention_is_found_and_used(order, words, speed):
    with pytest.warns(UserWarning, match=words):
        assert left(wells(order, speed=speed), START.replace(speed=speed), pulse=GIVEN) < 0.03


@pytest.mark.parametrize("fired", [{"delay": 0.42}, {"frequency": 4.0, "delay": 0.3}])
def test_a_foreign_pulse_is_refused(fired):
    with pytest.raises(ValueError, match=r"the given pulse leaves .* leave pulse out"):
        left(wells(**fired), pulse=rw.RickerPulse(12.0, delay=0.16))


def test_a_pulse_that_is_a_little_off_is_named():
    with pytest.warns(UserWarning, match=r"the given pulse leaves 2\d%"):
        left(wells(frequency=7.0), pulse=GIVEN)


def test_point_sources_become_line_sources():
    assert left(wells(points=True), pulse=GIVEN, point_sources=True) < 0.05
    with pytest.warns(UserWarning, match="see point_sources"):
        left(wells(points=True), pulse=GIVEN)
