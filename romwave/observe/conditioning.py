"""What a recording itself calls for before it is fitted. No medium is needed.

A record that shows none of these faults keeps its samples, but for their offset.

- `wow`: If the spectrum rises again below the signal, a high-pass is set at the trough, two octaves
  or more under the peak. Simulated traces pass it too.
- `band`: It lies where the clear traces have twice the amplitude of the noise on either side.
- `clipped`: If a shot's loudest traces have flat tops of three samples, or reach `clip_level`,
  those samples and a pulse's length round them do not count.
- `dead`: A trace with under twice its noise's amplitude in the band is left out, if a quarter of
  all have ten times. Jumps of its offset count as noise. Constant traces are always left out.
- `reversed`: A channel that breaks the moveout of both neighbours in most shots is turned, and its
  gain is reported as negative. The last two at each end of a spread are left to the gains.
- `early`: If over 2 % of a trace's energy comes two periods before the first break at its offset,
  that part does not count. Noise that is stronger there than above the band sets the trace's
  weight.
- `late`: If the last quarter of the record or more is steady noise, the record is cut there, unless
  `window` ends it.
"""

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from romwave._text import hertz
from romwave.observe.arrivals import first_breaks
from romwave.observe.channels import clipped_samples, reversed_traces
from romwave.observe.content import ABOVE, CLEAR, UNDER, Content, clearest
from romwave.observe.timeline import without_offsets
from romwave.observe.views import pass_band
from romwave.survey.recording import Recording

STEPS: tuple[str, ...] = ("wow", "band", "clipped", "dead", "reversed", "early", "late")
SAMPLE = 1000  # traces that show the band, the noise and the signal's end
ENOUGH = 0.25  # the share of clear traces with which a record can do without those of noise
SLOW = 2.5  # periods in a record, with fewer of which its loudest part may be drift
BEFORE = 2.0  # periods before a first break, up to which noise is muted
DISTURBING = 0.02  # the share of a trace's energy from which noise before it is worth muting


@dataclass(frozen=True, kw_only=True, eq=False)
class Conditioned:
    """A recording as it is fitted.

    Attributes:
        recording: With no offset or wow, with dead traces at zero, and with reversed ones turned.
        unsound: [trace, time], the samples that are clipped, or noise before the first arrival.
            They count in neither the recorded nor the simulated traces.
        band: The frequencies between which the traces hold signal, in Hz.
        wow: The corner below which drift is taken out, or zero.
        turned: Whether each trace was reversed.
        clear: Whether each trace is among those that best show the band.
        breaks: Each trace's first, in seconds; NaN where it shows none.
        end: The time after which there is only noise, if that is much of the record.
        noise: For each trace, the size of a white noise that is as strong within the band as its
            own: as that above the band, or before the first breaks if that is more.
        notes: Each step that was taken, in words.
    """

    recording: Recording
    unsound: np.ndarray
    band: tuple[float, float]
    wow: float
    turned: np.ndarray
    clear: np.ndarray
    breaks: np.ndarray
    end: float | None
    noise: np.ndarray
    notes: tuple[str, ...]


def condition(recording: Recording, skip: str | Collection[str] = ()) -> Conditioned:
    """Take the steps that a recording calls for. `invert` does so itself.

    Args:
        recording: Any, as it was read.
        skip: Steps that are not to be taken: "wow", "band", "clipped", "dead", "reversed", "early"
            (noise before the first arrival), "late" (noise after the last), or "all".

    Returns:
        The recording as it is fitted, with what was found and done.
    """
    wanted, times, notes = wanted_steps(skip), recording.times, []
    if not (live := recording.live).any():
        raise ValueError(
            f"the recording has no live trace: all {len(live)} are constant or not finite"
        )
    raw, absent = np.where(live[:, None], recording.samples, 0.0), recording.absent
    shots, channels = _layout(recording)
    unsound = np.abs(raw) >= (recording.clip_level or np.inf)
    if "clipped" in wanted:
        unsound |= clipped_samples(raw, shots) & ~absent
    if unsound.any():
        notes.append(f"{unsound.any(axis=1).sum()} traces are clipped, and are not fitted there")
    samples = without_offsets(raw.T, absent.T).T
    del raw
    few = np.flatnonzero(live)[:: max(1, int(live.sum()) // SAMPLE)]
    content = Content.of_the_clearest(samples[few], absent[few], recording.sample_interval)
    wow, slowest = content.wow, SLOW / np.ptp(times)
    if content.peak < slowest:  # loud drift, unless nothing quicker stands out without it
        quick = _high_passed(samples[few], recording.sample_interval, slowest)
        other = Content.of_the_clearest(quick, absent[few], recording.sample_interval)
        if other.peak > UNDER * slowest:
            content, wow = other, other.peak / UNDER
    if wow := wow if "wow" in wanted else 0.0:
        samples = _high_passed(samples, recording.sample_interval, wow) * ~absent
        notes.append(f"drift below {hertz(wow)} is taken out")
    band = content.band if "band" in wanted else (0.0, 0.5 / recording.sample_interval)
    notes.append(f"the traces hold signal from {hertz(band[0])} to {hertz(band[1])}")

    strong, hiss, clarity = content.split(samples, absent)
    heard, clear = clarity > ABOVE, np.flatnonzero(clarity > CLEAR / 2)
    if "dead" in wanted and np.mean(clarity[live] > CLEAR) > ENOUGH:
        live &= heard
    if not live.all():
        samples[~live] = 0
        notes.append(f"{np.sum(~live)} traces are dead or hold only noise, and are left out")
    turned = np.zeros(len(samples), bool)
    if "reversed" in wanted:
        if recording.receiver_gauge is not None:  # a fibre has no wires, and a bend turns S waves
            clear = clear[~recording.receiver_gauge[clear].any(axis=(1, 2))]
        turned = clear[reversed_traces(strong[clear], shots[clear], channels[clear])]
        if (turned := np.isin(channels, channels[turned])).any():
            samples[turned] *= -1
            notes.append(f"the receivers {_places(recording, turned)} are reversed, and are turned")

    period = 1 / content.peak
    breaks = np.where(heard, _breaks(samples, times, content.band[1]), np.nan)
    few, noise, end = few[heard[few]], hiss, None
    if "early" in wanted:
        early = times < _earliest(breaks, recording.offsets)[:, None] - BEFORE * period
        noisy = np.sum(samples**2, axis=1, where=early) > DISTURBING * np.sum(samples**2, axis=1)
        unsound |= early & noisy[:, None]
        if noisy.any():
            notes.append(f"noise before the first arrival is muted in {noisy.sum()} traces")
        noise = content.noise(samples, hiss, few, (early & ~absent).sum(axis=1))
    if "late" in wanted and len(few) and not absent.any():
        end = content.end(samples[few], noise[few], times)
    if end is not None:
        notes.append(f"there is only noise after {end:.3g} s, where the record is cut")
    return Conditioned(
        recording=dataclasses.replace(recording, samples=samples, clip_level=None),
        unsound=unsound,
        band=band,
        wow=wow,
        turned=turned,
        clear=live & clearest(np.where(live, clarity, np.nan)),
        breaks=breaks,
        end=end,
        noise=noise,
        notes=tuple(notes),
    )


def wanted_steps(skip: str | Collection[str]) -> set[str]:
    """Those that are not skipped."""
    names = {str(name).lower() for name in ([skip] if isinstance(skip, str) else skip)}
    if unknown := names - {*STEPS, "all"}:
        raise ValueError(f"skip takes {', '.join(STEPS)} or all, and not {min(unknown)!r:.80}")
    return set() if "all" in names else set(STEPS) - names


def _layout(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """For each trace, a number for its shot and components, and one for its channel."""
    ends = [
        np.column_stack(
            [*(getattr(recording, f"{end}_{a}") for a in "xyz"), recording._strains(end)]
        )
        for end in ("source", "receiver")
    ]
    given = (recording.source_component, recording.receiver_component)
    kinds = [np.unique(names, return_inverse=True)[1] for names in given if names is not None]
    shots, channels = (
        np.unique(np.column_stack([places, *kinds]), axis=0, return_inverse=True)[1].ravel()
        for places in ends
    )
    return shots, channels


def _earliest(breaks: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The first break at each trace's offset or beyond, since a pick may miss a weak wave."""
    order, found = np.argsort(-offsets, kind="stable"), np.full(len(breaks), np.nan)
    order = order[np.isfinite(breaks[order])]
    found[order] = np.minimum.accumulate(ndimage.median_filter(breaks[order], 3, mode="mirror"))
    return np.minimum(found, breaks)


def _places(recording: Recording, traces: np.ndarray) -> str:
    axis = max("xyz", key=lambda axis: np.ptp(getattr(recording, f"receiver_{axis}")))
    values = np.unique(getattr(recording, f"receiver_{axis}")[traces])
    listed = ", ".join(f"{value:.8g}" for value in values[:6]) + ", ..." * (len(values) > 6)
    return f"at {axis} = {listed} m"


def _high_passed(samples: np.ndarray, interval: float, corner: float) -> np.ndarray:
    """The cosine transform mirrors the ends, so a drift leaves no step there."""
    frequencies = np.arange(samples.shape[1]) / (2 * samples.shape[1] * interval)
    return np.asarray(fft.idct(fft.dct(samples) * (1 - pass_band(frequencies, corner))))


def _breaks(samples: np.ndarray, times: np.ndarray, top: float) -> np.ndarray:
    """Those of traces without their hiss. The filter is short, and has no ripples."""
    width = 0.05 / (top * (times[1] - times[0]))
    blocks = np.array_split(samples, -(-samples.size // 2**21))
    return np.concatenate(
        [first_breaks(ndimage.gaussian_filter1d(x, width), times) for x in blocks]
    )
