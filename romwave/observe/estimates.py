"""What gathers show of their acquisition in a medium: the wavelet's form, delays and gains."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from scipy import ndimage

from romwave._compilation import light_jit
from romwave.observe.calibration import Calibrator, Source, Weights
from romwave.observe.gathers import Gathers
from romwave.observe.timeline import Timeline, reach
from romwave.observe.trace_fit import TraceFit
from romwave.observe.views import window_taper
from romwave.physics.medium import Medium

ENDS = ("source", "receiver")
REWEIGHTINGS = 3  # by which what the medium does not explain ceases to count
FIRM = 1e-4  # how echoes hold down a wavelet's end, where they would pass for a part of it
FAINT_TAIL = 3e-3  # of the traces' norm, below which a tail is not worth the risk of an echo
NEAR = 2.0  # periods after the first direct wave, within which the others can vouch for a tail
VOUCHING = 0.75  # the share of them that must; a third or fewer do for an echo
# Of what one wavelet leaves, below which a wavelet for each shot must leave. They take up much of
# a far medium's error, and little of that of one which leaves less than `IN_PHASE` of the energy.
OWN_WAVELETS, IN_PHASE = (0.5, 0.85), 0.65
LEAST_TRACES = 8  # of a shot; the wavelet of fewer would absorb their echoes
UNLIKE = 1e-3  # how much first arrivals count that have a strain at one end only
SWEEPS = 3  # over the channels' delays


@light_jit
def _fit(
    calibrator: Calibrator, simulated: jax.Array, recorded: jax.Array, weights: Weights
) -> tuple[Source, jax.Array]:
    source = calibrator(simulated, recorded, weights)
    return source, calibrator.made(simulated, source)


_made = light_jit(lambda calibrator, simulated, source: calibrator.made(simulated, source))


def fitted(gathers: Gathers, simulated: np.ndarray, weights: Weights) -> tuple[Source, np.ndarray]:
    """The best source for some simulated traces, and the traces that it makes of them."""
    found = _fit(gathers.calibrator, simulated, gathers.recorded, weights)  # pyright: ignore[reportArgumentType]
    return jax.tree.map(lambda x: np.asarray(x, float), found)


def is_of_own_grid(gathers: Gathers, simulated: Any, correction: np.ndarray) -> bool:
    """Whether the traces clearly lack a medium's `correction`, as its own grid's would.

    The wavelet hides that in a poor medium, so this must leave less than the correction changes.
    """
    weights = gathers.weights(gathers.survey.num_steps)
    plain, refined = (
        fitted(gathers, traces, weights)[1]
        for traces in (gathers.pairs(simulated), gathers.picked(simulated, correction))
    )
    without, corrected, change, noise = (
        np.sum((np.asarray(weights.band) @ (x * np.asarray(weights.samples))) ** 2)
        for x in (
            gathers.recorded - plain,
            gathers.recorded - refined,
            refined - plain,
            gathers.noise,
        )
    )
    return bool(without - noise < change and corrected - without > change / 2)


def beside_recorded(
    gathers: Gathers, simulations: Sequence[tuple[Any, np.ndarray | None]]
) -> list[np.ndarray]:
    """The recorded traces, those of some media and the noise, with FWI's weights and as matrices.

    Args:
        simulations: For each medium, the data of `raw` and their correction, if not the start's.
            All get the wavelets and the gains that suit the first.
    """
    weights = gathers.weights(gathers.survey.num_steps, every=True)
    first, *others = (gathers.picked(*item) for item in simulations)
    source, made = fitted(gathers, first, weights)
    others = (np.asarray(_made(gathers.calibrator, traces, source)) for traces in others)
    traces = gathers.recorded, made, *others, gathers.noise
    return [gathers.as_matrices(x * np.asarray(weights.samples)) for x in traces]


def trace_fit(gathers: Gathers, simulated: np.ndarray, of_start: np.ndarray) -> TraceFit:
    """The recorded traces beside the `picked` ones of a medium and of the start."""
    steps, line = gathers.survey.num_steps, gathers.line
    weights = gathers.weights(steps, every=True)
    (source, made), (_, first) = (fitted(gathers, x, weights) for x in (simulated, of_start))
    window = window_taper(gathers.times, gathers.survey, steps)[:, None]
    counted = gathers.trust * gathers.modelled * window
    recorded, made, first, noise = (
        (np.asarray(weights.band) @ (x * counted)).T
        for x in (gathers.recorded, made, first, gathers.noise)
    )
    noise = np.hypot(noise, (gathers.recorded * (1 - gathers.modelled)).T)
    norms = np.linalg.norm(recorded, axis=1, keepdims=True)
    recorded, made, first, noise = (
        (x / np.where(norms > 0, norms, np.inf)).astype(np.float32)
        for x in (recorded, made, first, noise)
    )
    spectra = np.exp(-1j * np.outer(line.omega, gathers.taps)) @ np.asarray(source.taps).T
    spectra = spectra * np.prod([np.sign(np.median(gains)) or 1.0 for gains in source.gains])
    wavelets = [line.wavelet(x, *gathers.taps[[0, -1]]) for x in spectra.T]
    samples, shared = np.array([item["samples"] for item in wavelets]), wavelets[0]
    (fired, heard), calibrator = gathers.ends, gathers.calibrator
    return TraceFit(
        times=gathers.times + gathers.delay,
        recorded=recorded,
        simulated=made,
        start=first,
        sources=fired.positions[calibrator.shots],
        receivers=heard.positions[calibrator.stations],
        left_out=gathers.left_out,
        noise=np.linalg.norm(noise, axis=1),
        wavelets=samples,
        wavelet_times=shared["start"] + shared["sample_interval"] * np.arange(samples.shape[1]),
    )


def on_first_arrivals(gathers: Gathers, simulated: np.ndarray) -> tuple[Source, np.ndarray]:
    """`fitted` on what a wrong medium changes least: the onsets of the start's strongest traces.

    A later medium's strongest may be its own echoes at wide angles, which it has most wrong.
    """
    width = reach(gathers.line.pulse, 1) / gathers.line.step
    gathers = replace(gathers, calibrator=replace(gathers.calibrator, sized=False))
    trust, energy = (
        gathers.usable,
        np.roll(gathers.of_start, gathers.centre - gathers.lead, axis=0) ** 2,
    )
    energy, sizes = ndimage.gaussian_filter1d(energy, width / 2, axis=0), energy.sum(axis=0)
    passed = np.cumsum(energy, axis=0) / np.where(sizes > 0, sizes, 1)
    early = trust**2 * ((1 - passed) ** 2 + 1e-3) * sizes / sizes.max() * _by_unit(gathers, sizes)
    found = fitted(gathers, simulated, Weights(early**0.5, np.eye(len(early))))  # pyright: ignore[reportArgumentType]
    for _ in range(REWEIGHTINGS):
        left = (trust * (gathers.recorded - found[1])) ** 2
        local = ndimage.gaussian_filter1d(left, width, axis=0)
        firmness = FIRM * np.sqrt(left.sum() / np.sum((trust * gathers.recorded) ** 2))
        gathers = replace(gathers, calibrator=replace(gathers.calibrator, firmness=firmness))
        usual = 0.1 * np.average(local, weights=early * gathers.recorded**2) or 1
        weights = Weights((early / (1 + local / usual)) ** 0.5, np.eye(len(early)))  # pyright: ignore[reportArgumentType]
        found = fitted(gathers, simulated, weights)
    return found


def _by_unit(gathers: Gathers, sizes: np.ndarray) -> np.ndarray:
    """Weights that free the wavelet from an instrument's units, where only some sense strains.

    Traces whose ends are alike lead, since a ROM is made of those.
    """
    units, loud = gathers.units, sizes * np.sum(gathers.recorded**2, axis=0)
    weights = np.where(np.isin(units, (0, 3)), 1.0, UNLIKE)
    for unit in np.unique(units):
        weights[units == unit] /= loud[units == unit].max() or 1
    return weights / weights.max()


def with_any_tail(gathers: Gathers, simulated: np.ndarray) -> Gathers:
    """The gathers with a longer wavelet, if they show its tail.

    A tail follows the direct wave at every offset. An echo that one trace takes for a tail comes
    at another lag in the others.
    """
    periods = gathers.line.step * gathers.survey.top_frequency
    arrivals = periods * np.argmax(np.abs(simulated), axis=0)
    near = arrivals < arrivals.min() + NEAR
    if np.std(arrivals[near]) < NEAR / 8:
        return gathers
    longer = gathers.with_wavelets(tail=True)
    short, long = (on_first_arrivals(item, simulated)[1] for item in (gathers, longer))
    left, tails, whole = (
        (traces * gathers.trust)[:, near]
        for traces in (gathers.recorded - short, long - short, gathers.recorded)
    )
    made, found = np.sum(tails**2, axis=0), np.sum(left * tails, axis=0)
    vouched = np.mean(np.abs(found - made) < made / 2) > VOUCHING
    return longer if vouched and made.sum() > FAINT_TAIL**2 * np.sum(whole**2) else gathers


def calibrated(gathers: Gathers, calibration: Mapping[str, Any] | None) -> Gathers:
    """The gathers as a `calibration_in` some medium says that they are to be fitted."""
    calibration = calibration or {}
    if "source_delays" in calibration:
        gathers = gathers.advanced(tuple(np.array(calibration[f"{end}_delays"]) for end in ENDS))  # pyright: ignore[reportArgumentType]
    return gathers.with_wavelets(each=calibration.get("wavelets") == "each")


def calibration_in(
    gathers: Gathers, medium: Medium, simulated: np.ndarray, delays: bool, whole: bool = False
) -> dict[str, Any]:
    """The wavelet, the gains and perhaps the delays, as plain values. The wavelet's peak is one.

    Args:
        whole: Whether they are fitted on whole traces, as FWI does, and not on first arrivals.
    """
    weights, report = gathers.weights(gathers.survey.num_steps), {}
    if delays:
        lags = np.linspace(-0.5, 0.5, 201) / gathers.survey.top_frequency
        found = delays_of(
            gathers.calibrator, simulated, gathers.recorded, weights, gathers.line, lags
        )
        gathers = gathers.advanced(found)
        report = {f"{end}_delays": late.tolist() for end, late in zip(ENDS, found, strict=True)}
    each = _has_own_wavelets(gathers, simulated, weights)
    source, _ = (
        fitted(gathers, simulated, weights) if whole else on_first_arrivals(gathers, simulated)
    )
    sign = 1.0
    for end, sites, gains in zip(ENDS, gathers.ends, source.gains, strict=True):
        physical, usual = gains / sites.roots(medium), np.sign(np.median(gains)) or 1.0
        physical = np.where(gathers.turned, -physical, physical) if end == "receiver" else physical
        report[f"{end}_gains"] = (usual * physical / np.median(np.abs(physical))).tolist()
        sign *= usual
    waves = np.exp(-1j * np.outer(gathers.line.omega, gathers.taps))
    pulse = gathers.line.wavelet(
        waves @ (sign * np.asarray(source.taps[0])), *gathers.taps[[0, -1]]
    )
    return {"pulse": pulse, "wavelets": "each" if each else "one"} | report


def _has_own_wavelets(gathers: Gathers, simulated: np.ndarray, weights: Weights) -> bool:
    counts = np.bincount(gathers.calibrator.shots)
    if gathers.clocks is not None:
        return True
    if len(counts) == 1 or np.median(counts) < LEAST_TRACES or len(gathers.calibrator.prior) == 1:
        return False

    def left(each: bool) -> float:
        made = fitted(gathers.with_wavelets(each=each), simulated, weights)[1]
        return float(np.sum((weights.samples * (made - gathers.recorded)) ** 2))

    one, whole = left(False), np.sum((weights.samples * gathers.recorded) ** 2)
    return left(True) < OWN_WAVELETS[int(one < IN_PHASE * whole)] * one


def delays_of(
    calibrator: Calibrator,
    simulated: np.ndarray,
    recorded: np.ndarray,
    weights: Weights,
    line: Timeline,
    lags: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Those of the sources and of the receivers: the lags at which their traces correlate best."""
    size = 2 * len(simulated)
    turns = np.exp(2j * np.pi * np.outer(lags, np.fft.rfftfreq(size, line.step)))
    delays = np.zeros(calibrator.sizes[0]), np.zeros(calibrator.sizes[1])
    for _ in range(SWEEPS):
        for late, index in zip(delays, (calibrator.shots, calibrator.stations), strict=True):
            both = delays[0][calibrator.shots] + delays[1][calibrator.stations]
            moved = line.advanced(recorded, both)
            made = np.asarray(_fit(calibrator, simulated, moved, weights)[1], float)  # pyright: ignore[reportArgumentType]
            ours, theirs = (np.fft.rfft(x, size, axis=0) for x in (made, moved))
            cross = theirs * ours.conj() * np.max(weights.samples, axis=0) ** 2
            sums = np.zeros((len(late), len(cross)), complex)
            np.add.at(sums, index, cross.T)
            late += lags[np.abs(np.real(turns @ sums.T)).argmax(axis=0)] * sums.any(axis=1)
            late -= np.median(late)
    return delays
