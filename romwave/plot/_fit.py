"""How well a result explains recorded traces.

At most 48 wiggles are drawn. A first arrival is when a trace's envelope reaches a third of its
peak. The scale of the lags ends at half a period. Of a large survey, about 2,000 traces make the
dispersion images or the first arrivals.
"""

from typing import Any

import numpy as np
from matplotlib import colormaps, pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import signal

from romwave.inverse.result import Result
from romwave.observe.dispersion import dispersion_image
from romwave.observe.trace_fit import TraceFit
from romwave.physics.elastic import Elastic
from romwave.plot._axes import FREQUENCIES, TIMES, as_typed, unit_for
from romwave.plot._shots import STRAIGHT, Shots, draw_wiggles, peaks_of, step_of
from romwave.survey.recording import numbered

MOST_WIGGLES = 48
MOST_TRACES = 2000  # that show the spectrum, the dispersion or the first arrivals
LEAST_SPREAD = 6  # offsets in a shot, with fewer of which it shows no dispersion
FINER = 4  # the traces are sampled near the Nyquist rate, and are drawn so much finer
STRONG = 0.1  # of the spectrum's peak, down to which the dispersion is drawn
RISEN = 1 / 3  # of its envelope's peak, where a wave has arrived; a narrow band hides its break
FITTED, LEFT_OUT, START = "#d62728", "#0072b2", "0.65"


def fit(result: Result, *, shot: int | None = None, title: str | None = None) -> Figure:
    """Recorded traces beside a result's: wiggles, the misfit and lag of each, and the wavelets.

    An elastic survey along the surface also gets the dispersion images of both, and any other their
    first arrivals. The traces are those of `result.traces`: conditioned, and in the band used.

    Check that:

    - the blue wiggles fit too, since the inversion left them out;
    - the crests of the dispersion images coincide, or the first arrivals' difference has no trend
      with offset;
    - no shot or receiver stands out in the misfits;
    - the lags have no jump, which is a skipped cycle;
    - the wavelets are short, and alike.

    Args:
        result: That of a `Recording`.
        shot: The one whose wiggles are drawn, counted from 1 as on the maps. By default the one
            with most traces that the inversion left out.
        title: Of the whole figure.

    Returns:
        The figure.
    """
    if not isinstance(result, Result):
        raise ValueError(f"fit takes one Result, not {result!r:.80}")
    if (traces := result.traces) is None:
        raise ValueError(
            "this result holds no traces: it is of data matrices or of spectra, or an earlier "
            "version stored it. Draw its comparison, or invert the recording again"
        )
    axes = result.medium.grid.axes
    shots = Shots(traces.sources, traces.receivers, axes, numbered(*traces.sources.T))
    shown = shots.chosen(shot, traces.heard, traces.judged[None], np.inf)
    frequencies, spectrum = _spectrum(traces)

    figure = pyplot.figure(figsize=(13, 10), layout="constrained")
    above, below = figure.subfigures(2, 1, height_ratios=(2, 1), squeeze=False).flat
    panels = above.subplot_mosaic("wa;wb", width_ratios=(2, 1))
    _draw_wiggles(panels["w"], traces, shots, shown)
    if isinstance(result.start, Elastic) and _is_spread(shots):
        strong = frequencies[spectrum >= STRONG * spectrum.max()]
        slow = np.asarray(result.start.speeds()[0])
        ranges = np.linspace(strong[0], strong[-1], 60), np.linspace(*_speeds(slow), 150)
        _draw_dispersion((panels["a"], panels["b"]), traces, shots, *ranges)
    else:
        _draw_arrivals((panels["a"], panels["b"]), traces, shots)
    *maps, wavelets = below.subplots(1, 3)
    _draw_scores(maps, traces, shots, shown, 1 / frequencies[spectrum.argmax()])
    _draw_wavelets(wavelets, traces)
    figure.suptitle("\n".join(filter(None, (title, _in_words(traces)))), fontweight="bold", size=11)
    return as_typed(figure)


def _in_words(traces: TraceFit) -> str:
    if not (scores := traces.scores()):
        return "No trace stands clear of its noise"
    which = (
        "clear traces left out"
        if traces.left_out[traces.judged].all()
        else "clear traces, all fitted"
    )
    return (
        f"On {traces.judged.sum()} {which}: misfit {scores['misfit']:.2f} (start "
        f"{scores['start_misfit']:.2f}), median correlation {scores['correlation']:.2f} (start "
        f"{scores['start_correlation']:.2f})"
    )


def _few(traces: TraceFit) -> np.ndarray:
    """Some traces of all shots and offsets: heard ones, if there are any."""
    heard = np.flatnonzero(traces.heard | ~traces.heard.any())
    return np.sort(np.random.default_rng(0).permutation(heard)[:MOST_TRACES])


def _spectrum(traces: TraceFit) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies above zero, and the recorded traces' mean amplitude at each."""
    size, step = 2 * len(traces.times), traces.times[1] - traces.times[0]
    amplitudes = np.abs(np.fft.rfft(traces.recorded[_few(traces)], size)).mean(axis=0)
    return np.fft.rfftfreq(size, step)[1:], amplitudes[1:]


def _finer(values: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fine = np.asarray(signal.resample_poly(values, FINER, 1, axis=1))
    return fine, times[0] + (times[1] - times[0]) / FINER * np.arange(fine.shape[1])


def _draw_wiggles(panel: Axes, traces: TraceFit, shots: Shots, shown: np.ndarray) -> None:
    """A pair of traces shares its scale. Of many, a left-out one stands for its neighbours."""
    axis = shots.axis(shown)
    groups = np.array_split(np.argsort(axis.places), min(len(shown), MOST_WIGGLES))
    merits = (traces.heard * (1 + traces.left_out))[shown]
    kept = np.array([group[merits[group].argmax()] for group in groups])
    places, chosen = axis.places[kept], shown[kept]
    step = max(step_of(places), np.ptp(places) / MOST_WIGGLES)
    recorded, times = _finer(traces.recorded[chosen], traces.times)
    simulated, out = _finer(traces.simulated[chosen], traces.times)[0], traces.left_out[chosen]
    sizes = np.maximum(np.abs(recorded), np.abs(simulated))
    heard = traces.heard[chosen]
    loud = (sizes / peaks_of(sizes) >= 0.05)[heard].any(axis=0)
    loud = times[loud | (loud.sum() < 2)]
    unit, scale = unit_for(np.ptp(loud) / 5, TIMES)
    keys = []
    for values, rows, name, colour, width in (
        (recorded, heard, "observed", "k", 1.4),
        (recorded, ~heard, "observed, mostly noise", START, 1.0),
        (simulated, ~out, "simulated", FITTED, 0.9),
        (simulated, out, "simulated, not fitted (left out)", LEFT_OUT, 1.2),
    ):
        if len(swings := (0.8 * step * values / peaks_of(sizes))[rows]):
            style = {"colors": colour, "linewidths": width, "label": name}
            draw_wiggles(panel, places[rows], times / scale, swings, **style)
            keys.append(Line2D([], [], color=colour, label=name))
    if out.any():  # an empty line that is not clipped would wreck the layout
        top = {"transform": panel.get_xaxis_transform(), "clip_on": False}
        panel.plot(places[out], np.ones(out.sum()), "v", color=LEFT_OUT, **top)
    panel.set_xlim(places.min() - step, places.max() + step)
    room = np.ptp(loud) * np.array([0.08, -0.02])  # the legend lies below the traces
    panel.set(ylim=(loud[[-1, 0]] + room) / scale, ylabel=f"time ({unit})")
    some = f", {len(kept)} of {len(shown)} traces" if len(kept) < len(shown) else ""
    panel.set_title(f"Observed and simulated: {shots.title(shown)}{some}", pad=9)
    panel.legend(handles=keys, loc="lower left", ncols=4, fontsize=9, framealpha=0.9)
    axis.name(panel)


def _is_spread(shots: Shots) -> bool:
    """Whether the sensors lie along a surface, and the shots have several offsets."""
    height, *widths = np.ptp(np.r_[shots.sources, shots.receivers], axis=0)
    offsets = len(np.unique(np.c_[shots.numbers, shots.offsets.round(6)], axis=0))
    return height < STRAIGHT * max(widths) and offsets >= LEAST_SPREAD * shots.numbers.max()


def _speeds(slow: np.ndarray) -> tuple[float, float]:
    """Round the start's S speeds, with room for higher modes and for a start that is wrong."""
    return 0.5 * slow.min(), 2.5 * slow.max()


def _draw_dispersion(
    pair: tuple[Axes, Axes],
    traces: TraceFit,
    shots: Shots,
    frequencies: np.ndarray,
    speeds: np.ndarray,
) -> None:
    """Both images, with the crests of both on each. Aliased waves make no crest."""
    some = (shots.numbers - 1) % -(-len(shots.numbers) // MOST_TRACES) == 0
    offsets, numbers = shots.offsets[some], shots.numbers[some]
    spacing = step_of(offsets[numbers == np.bincount(numbers).argmax()].round(6))
    share = "" if some.all() else f": {len(np.unique(numbers))} of {shots.numbers.max()} shots"
    resolved = speeds > spacing * frequencies[:, None]
    unit, scale = unit_for(frequencies[-1] / 2, FREQUENCIES)
    for panel, values, name, marker, colour, edge in (
        (pair[0], traces.recorded, "observed", "o", "k", "w"),
        (pair[1], traces.simulated, "simulated", "+", FITTED, FITTED),
    ):
        panel.set(xlabel=f"frequency ({unit})", ylabel="phase speed (m/s)")
        panel.set_title(f"Dispersion, {name}{share}")
        if not values[some].any():
            continue
        image = dispersion_image(values[some], offsets, traces.times, frequencies, speeds, numbers)
        cells = panel.pcolormesh(frequencies / scale, speeds, image.T, clim=(0, 1), rasterized=True)
        panel.figure.colorbar(cells, ax=panel, label="coherence")
        best = (image * resolved).argmax(axis=1)
        crest = np.where((best > resolved.argmax(axis=1)) & (best < len(speeds) - 1), best, -1)
        for each in pair[name == "simulated" :]:
            line = np.r_[speeds, np.nan][crest]
            each.plot(
                frequencies / scale, line, marker, c=colour, mec=edge, ms=4.5, mew=0.7, label=name
            )
    if pair[1].lines:
        pair[1].legend(fontsize=8, loc="upper right", title="crests", title_fontsize=8)


def _arrivals(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """When each trace's envelope has `RISEN`; NaN for a silent one."""
    values, times = _finer(values, times)
    envelopes = np.abs(np.asarray(signal.hilbert(values, 2 * len(times)))[:, : len(times)])
    first = np.argmax(envelopes / peaks_of(envelopes) >= RISEN, axis=1)
    return np.where(values.any(axis=1), times[first], np.nan)


def _draw_arrivals(pair: tuple[Axes, Axes], traces: TraceFit, shots: Shots) -> None:
    few = _few(traces)
    axis = shots.axis(few) if shots.is_profile else shots.by_offset(few)
    observed, simulated, start = (
        _arrivals(values[few], traces.times)
        for values in (traces.recorded, traces.simulated, traces.start)
    )
    unit, scale = unit_for(np.ptp(traces.times) / 5, TIMES)
    size = 5 if len(few) < 300 else 2.5
    for panel, values, name, colour, marker in (
        (pair[0], observed, "observed", "k", "o"),
        (pair[0], simulated, "simulated", FITTED, "+"),
        (pair[1], start - observed, "start", START, "o"),
        (pair[1], simulated - observed, "result", FITTED, "+"),
    ):
        style: dict[str, Any] = {"color": colour, "ms": size, "mew": 0.7 * (marker == "+")}
        panel.plot(axis.places, values / scale, marker, label=name, **style)
    pair[0].set(title="First arrivals, at a third of the peak", ylabel=f"time ({unit})")
    pair[1].set(title="First arrivals, simulated less observed", ylabel=f"late by ({unit})")
    pair[1].axhline(0, color="k", lw=0.6)
    for panel in pair:
        panel.legend(fontsize=8, markerscale=5 / size)
        axis.name(panel)


def _draw_scores(
    pair: list[Axes], traces: TraceFit, shots: Shots, shown: np.ndarray, period: float
) -> None:
    """On maps, or along the one gather. A lag of half a period is a skipped cycle."""
    unit, scale = unit_for(period / 2, TIMES)
    half, out = period / 2 / scale, traces.left_out
    misfits = np.where(traces.heard, traces.misfits, np.nan)
    lags = np.where(traces.heard & traces.simulated.any(axis=1), traces.lags / scale, np.nan)
    for panel, values, name, label, colours, limits in (
        (pair[0], misfits, "Misfit", "misfit (silence has 1)", "magma_r", (0, 1)),
        (pair[1], lags, "Lag", f"simulated is late by ({unit})", "RdBu_r", (-half, half)),
    ):
        if shots.is_one_gather:
            axis = shots.axis(np.arange(len(out))) if shots.is_profile else shots.by_offset()
            for rows, colour, kind in ((~out, FITTED, "fitted"), (out, LEFT_OUT, "left out")):
                if rows.any():
                    panel.plot(axis.places[rows], values[rows], ".", color=colour, label=kind)
            for limit in limits:
                panel.axhline(limit, color="0.5", ls=":")
            panel.set(title=f"{name} of each trace", ylabel=label)
            panel.legend(fontsize=8)
            axis.name(panel)
            continue
        shades = colormaps[colours].with_extremes(bad=START)
        cells = shots.draw_map(panel, shown, array=values, cmap=shades, clim=limits)
        panel.figure.colorbar(cells, ax=panel, label=label, extend="both" if limits[0] else "max")
        size = np.clip(100 / len(out) ** 0.5, 0.5, 4)
        dots: dict[str, Any] = {"color": "#00a86b", "ms": size, "mew": 0, "rasterized": True}
        panel.plot(*shots.cells()[out].T, "o", **dots)
        keys = ["dots: left out"] if out.any() else []
        keys += ["grey: noise"] if not traces.heard.all() else []
        panel.set_title(f"{name} ({'; '.join(keys)})" if keys else f"{name} of each trace")


def _draw_wavelets(panel: Axes, traces: TraceFit) -> None:
    unit, scale = unit_for(np.ptp(traces.wavelet_times) / 5, TIMES)
    count, times = len(traces.wavelets), traces.wavelet_times / scale
    if count > 1:
        panel.plot(times, traces.wavelets.T, color="C0", lw=0.8, alpha=max(0.1, count**-0.3))
    panel.plot(times, traces.wavelets.mean(axis=0), "k")
    title = f"Wavelets of {count} shots, and their mean" if count > 1 else "Wavelet"
    panel.set(xlabel=f"time ({unit})", ylabel="amplitude / peak", title=title)
    panel.grid(alpha=0.3)
