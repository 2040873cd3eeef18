"""From a record to `Gathers`: onto the solver's clock, with the room that the wavelet needs."""

import dataclasses
import math

import numpy as np

from romwave.observe.acquisition import Request
from romwave.observe.arrivals import time_zero_of
from romwave.observe.calibration import Calibrator, sample_of
from romwave.observe.clocks import nearest_of, own_clocks
from romwave.observe.conditioning import Conditioned
from romwave.observe.gathers import Gathers
from romwave.observe.grid_error import quietly_simulated
from romwave.observe.sites import Sites
from romwave.observe.spreading import half_derivative, spreading
from romwave.observe.stations import stand_ins
from romwave.observe.timeline import Record, Timeline, ramp, reach, recorded_span
from romwave.observe.wavelets import as_fired, free_wavelet, from_time_zero
from romwave.solver.plan import check_setup
from romwave.survey.pulses import GaussianPulse, Pulse, RickerPulse
from romwave.survey.survey import RawSurvey, Survey

LENGTH = 1.7  # times the working pulse's, that a wavelet has to each side: more would absorb echoes


def gather(
    record: Record,
    ends: tuple[Sites, Sites],
    channels: tuple[np.ndarray, np.ndarray],
    draft: Survey,
    wavelength: float,
    request: Request,
    found: Conditioned,
) -> tuple[Gathers, np.ndarray]:
    """The gathers of a record [time, trace, 1], and the data of their `raw` in the start.

    Args:
        channels: For each trace, which of the `ends` are its source and its receiver.
        draft: A survey of the sources with the working pulse.
    """
    start, known, pulse, step = request.start, request.acquisition, draft.pulses[0], draft.time_step
    (fired, heard), (shots, stations) = ends, channels
    first, end = recorded_span(record, known.window)
    line = Timeline.covering(pulse, step, first, end + 2 * reach(pulse, 3), digits=2)
    lead, half = math.ceil(reach(pulse, 5) / line.step), round(LENGTH * reach(pulse, 2) / line.step)
    few, spread = stand_ins(fired, heard, wavelength)
    raw = RawSurvey(
        draft.sensors,
        _late(pulse, lead * line.step),
        lead + half + max(1, math.ceil(end / line.step)),
        time_step=line.step,
        receivers=heard.sensors(start),
        stand_ins=few.sensors(start),
        spread=spread,
    )
    check_setup(start, raw)
    of_start = quietly_simulated(start, raw, request.compute)
    offsets = np.linalg.norm(fired.positions[shots] - heard.positions[stations], axis=1)
    grid, size = start.grid, raw.num_steps + 1
    gaps = offsets - fired.reach[shots] - heard.reach[stations]
    near = gaps <= (grid.order / 2 + 1e-3) * grid.spacing  # their footprints overlap
    trust = line.trust(record, known.window)[..., 0]
    recorded = line.recorded(record, known.window)[..., 0]
    early, clocks = record.early[:, 0], None
    zero, marks = time_zero_of(known.time_zero), record.marks
    assert marks is not None
    noise = np.random.default_rng(0).standard_normal(record.samples.shape) * marks.noise
    noise = line.recorded(dataclasses.replace(record, samples=noise), known.window)[..., 0]

    def beside(some: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ours = line.placed(of_start[:, stations[some], shots[some]], -lead)
        return recorded[:, some] * trust[:, some], ours

    intact = np.take_along_axis(trust, np.abs(recorded).argmax(axis=0)[None], axis=0)[0] > 0.9
    intact = early & intact & marks.clear[:, 0]
    sound = intact & ~near
    firsts = np.full(len(fired), np.inf)
    np.minimum.at(firsts, shots[sound], offsets[sound])
    if zero is None and known.pulse is None and np.isfinite(firsts).all():
        some = sound & (offsets <= firsts[shots] + wavelength)
        clocks = own_clocks(line, beside(some), shots[some], offsets[some], wavelength)
    if clocks is not None:
        later = (np.arange(line.size)[:, None] + clocks[shots]) % line.size
        recorded, trust = (np.take_along_axis(x, later, axis=0) for x in (recorded, trust))
    nearest = nearest_of(offsets, intact if intact.any() else early, wavelength)
    # A start's own late echo would match the recorded direct wave, had that been fired long ago.
    delay = line.delay(*beside(nearest), (min(first, 0) - reach(pulse, 2), None))
    delay = line.step * round(delay / line.step)
    speed = wavelength * draft.top_frequency
    if known.point_sources:
        fall = spreading(line, offsets[:, None], speed, wavelength, delay)
        behind = np.r_[0, 1 / half_derivative(line)[1:]]
        recorded, noise = (
            line.filtered(x[..., None] * fall, behind)[..., 0] for x in (recorded, noise)
        )
    clear, given = nearest_of(offsets, early & (~near | near[early].all()), wavelength), None
    faster = 1.0
    if known.pulse is not None:
        given, lag = as_fired(known.pulse, line, *beside(clear), offsets[clear].mean() / speed)
        delay -= line.step * round(lag / line.step)
    # Within a wavelength of the source, there is little travel time for the wavelet to take up.
    elif zero is not None and offsets[clear].min() > wavelength:
        timed = from_time_zero(line, *beside(clear), marks.breaks[clear, 0] - zero)
        given, delay, faster = timed or (None, delay, 1.0)
    last = end - delay - reach(pulse, 3) - step / 2  # clear of where traces are tapered
    if (steps := math.floor(min(last, end + step) / step)) < 2:
        raise ValueError(
            f"the record ends at {end:.3g} s, and the pulse, which seems to be centred on "
            f"{delay:.3g} s, lasts nearly as long: is the time axis right?"
        )
    shift = round(delay / line.step)
    taps = line.step * (shift + np.arange(-half, 2 * half + 1))
    shapes, prior = free_wavelet(half, tail=False)
    if given is not None:
        shape = np.real(np.exp(1j * np.outer(taps, line.omega)) @ given)[:, None]
        shapes, prior = shape / np.abs(shape).max(), np.zeros((1, 1))
    own = (np.arange(size) - lead - half + shift - line.first) % line.size
    times, largest = line.step * (np.arange(size) - lead - half), np.abs(recorded).max()
    passed = ramp(times, 2**0.5 * reach(pulse, 1), 2**0.5 * reach(pulse, 3))[:, None]
    sample = sample_of(shots, stations, len(taps))
    return Gathers(
        survey=Survey(draft.sensors, pulse, steps, receivers=raw.receivers),
        raw=raw,
        lead=lead,
        line=line,
        ends=ends,
        offsets=offsets,
        recorded=recorded[own] / largest,
        of_start=of_start[:, stations, shots],
        noise=noise[own] / largest,
        trust=trust[own],
        modelled=np.where(near & ~near.all(), passed, 1.0),
        times=times,
        taps=taps,
        scale=1 / float(np.abs(of_start[:, stations, shots]).max()),
        left_out=marks.left_out[:, 0],
        turned=np.isin(np.arange(len(heard)), stations[marks.turned[:, 0]]),
        band=found.band,
        wow=found.wow,
        clocks=None if clocks is None else clocks * line.step,
        faster=faster,
        calibrator=Calibrator(
            shots,
            stations,
            shapes,
            prior,
            (len(fired), len(heard)),
            signed=known.pulse is None and given is not None,
            sample=sample,
        ),
    ), of_start


def _late(pulse: Pulse, delay: float) -> Pulse:
    if isinstance(pulse, GaussianPulse):
        return GaussianPulse(pulse.frequency, pulse.bandwidth, delay=delay)
    assert isinstance(pulse, RickerPulse)
    return RickerPulse(pulse.frequency, delay=delay)
