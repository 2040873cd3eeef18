"""A recording before any inversion: its geometry, its spectra, and what conditioning does to it.

Each trace is drawn about its median, and scaled to its peak. Single-trace shots make one section:
by position for a common-offset profile, whose traces share a scale, and else by offset. Of several
components, the commonest is drawn.
"""

import textwrap
from collections.abc import Collection
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import ndimage

from romwave.observe.conditioning import Conditioned, condition
from romwave.plot._axes import FREQUENCIES, RECEIVERS, SOURCES, TIMES, as_typed, marks_of, unit_for
from romwave.plot._shots import Axis, Shots, draw_wiggles, length_unit, peaks_of, step_of
from romwave.survey.recording import COMPONENT_FIELDS, Recording, numbered

MOST_WIGGLES = 100  # a gather of more traces is drawn in shades
MOST_COLUMNS = 2000  # of those shades
MOST_SPECTRA = 500  # traces whose spectra are averaged
MOST_NOTES = 8
MOST_GAIN = 100.0  # by which a profile's late echoes are raised
FAULTS = {"muted": "#56b4e9", "clipped": "#e8384f", "turned": "#e69f00", "dead": "#7b3294"}
_WORDS = {
    "muted": "noise muted before the first arrival",
    "clipped": "clipped",
    "turned": "reversed, and turned",
    "dead": "dead or only noise",
}


def recording(
    recording: Recording,
    *,
    shot: int | None = None,
    skip: str | Collection[str] = (),
    window: tuple[float | None, float | None] = (None, None),
    title: str | None = None,
) -> Figure:
    """The geometry, the spectra with their band, and a gather before and after `condition`.

    A map shows which traces of all shots are clipped, muted, turned or dead. Where each shot has
    one trace, as in a radar profile, all are drawn as one section.

    Check that the sensors stand where you put them, no good channel is lost, the band holds the
    signal, no wave is cut or muted, and each note is right.

    Args:
        recording: As it was read.
        shot: Its number in `recording.shot`. By default one that shows most of what was done.
        skip, window: As in `Acquisition`.
        title: Of the whole figure.

    Returns:
        The figure.
    """
    if not isinstance(recording, Recording):
        raise ValueError(f"recording takes what read_traces gives, not {recording!r:.80}")
    found, times = condition(recording, skip), recording.times
    first = times[0] if window[0] is None else max(window[0], times[0])
    last = found.end if window[1] is None and (found.end or first) > first else window[1]
    last = times[-1] if last is None else min(last, times[-1])
    if not first < last:
        raise ValueError(f"window={window} holds none of {times[0]:.3g} to {times[-1]:.3g} s")
    sources, receivers = (
        np.column_stack([getattr(recording, f"{end}_{axis}") for axis in "xyz"])
        for end in ("source", "receiver")
    )
    shots, faults = Shots(sources, receivers, "xyz", recording.shot), _faults(recording, found)
    traces = shots.chosen(shot, ~faults["dead"], np.array(list(faults.values())), 1)
    traces, component = _of_one_component(recording, traces)

    notes = [textwrap.shorten(f"Note: {note}", 190) for note in recording.notes[:MOST_NOTES]]
    notes += [f"and {more} more"] if (more := len(recording.notes) - len(notes)) else []
    figure = pyplot.figure(figsize=(13, 9.4 + 0.15 * len(notes)), layout="constrained")
    above, below = figure.subfigures(2, 1, height_ratios=(1, 2), squeeze=False).flat
    panels = above.subplots(1, 2 if shots.is_one_gather else 3)
    _draw_geometry(panels[0], shots, traces)
    _draw_spectra(panels[-1], recording, found)
    if not shots.is_one_gather:
        states = np.max([n * marked for n, marked in enumerate(faults.values(), 1)], axis=0)
        colours = ListedColormap(["0.88", *FAULTS.values()])
        shots.draw_map(panels[1], traces, array=states, cmap=colours, clim=(-0.5, 4.5))
        panels[1].set_title(f"What was done to each of {len(states)} traces")
    pair = below.subplots(*((2, 1) if shots.is_profile else (1, 2)))
    _draw_gathers(pair, recording, found, shots, traces, faults, (first, last))
    for panel, state in zip(pair, ("As recorded", "Conditioned"), strict=True):
        panel.set_title(f"{state}: {shots.title(traces)}{component}", pad=9)
    keys = [
        Patch(color=FAULTS[name], label=f"{_WORDS[name]} ({marked.sum()} of {len(marked)} traces)")
        for name, marked in faults.items()
        if marked.any()
    ]
    keys += [key for panel in pair for key in panel.get_legend_handles_labels()[0]]
    if keys:
        below.legend(handles=keys, loc="outside upper center", ncols=4, fontsize=9, frameon=False)
    if notes:
        figure.supxlabel("\n".join(notes), x=0.01, ha="left", size=8, color="0.3")
    if title:
        figure.suptitle(title, fontweight="bold")
    return as_typed(figure)


def _muted(found: Conditioned, traces: np.ndarray | slice) -> np.ndarray:
    """Those of the unsound samples that are noise before the first arrival, and not clipped."""
    leading = np.logical_and.accumulate(found.unsound[traces], axis=1)
    return leading & (found.recording.times < found.breaks[traces, None])


def _faults(recording: Recording, found: Conditioned) -> dict[str, np.ndarray]:
    """For each of `FAULTS`, the traces that have it."""
    live, muted = found.recording.live, _muted(found, slice(None))
    before, after = recording.samples, found.recording.samples
    with np.errstate(invalid="ignore"):  # a dead trace may not be finite
        alike = np.einsum("ij,ij->i", before, after) - before.mean(axis=1) * after.sum(axis=1)
    return {
        "muted": live & muted.any(axis=1),
        "clipped": live & (found.unsound & ~muted).any(axis=1),
        "turned": live & (alike < 0),
        "dead": ~live,
    }


def _of_one_component(recording: Recording, traces: np.ndarray) -> tuple[np.ndarray, str]:
    """The traces of the commonest pair of components, z first; and its name, if there are more."""
    given = [getattr(recording, field) for field in COMPONENT_FIELDS]
    ends = [names[traces] for names in given if names is not None]
    if not ends:
        return traces, ""
    pairs, which = np.unique(np.column_stack(ends), axis=0, return_inverse=True)
    best = len(pairs) - 1 - np.bincount(which.ravel())[::-1].argmax()
    name = f", component {' to '.join(dict.fromkeys(pairs[best]))}" if len(pairs) > 1 else ""
    return traces[which.ravel() == best], name


def _draw_geometry(panel: Axes, shots: Shots, traces: np.ndarray) -> None:
    """In plan, if the sensors spread over more of that than of any section."""
    points = np.r_[shots.sources, shots.receivers]
    spans = np.ptp(points, axis=0)
    across, up = (0, 1) if min(spans[:2]) > spans[2] else (int(spans[1] > spans[0]), 2)
    unit, scale = length_unit(spans.max())
    for name, ends, style in (
        ("receiver", shots.receivers, RECEIVERS),
        ("source", shots.sources, SOURCES),
    ):
        places = ends[np.unique(numbered(*ends.T), return_index=True)[1]][:, [across, up]] / scale
        label = f"{len(places)} {name}{'s' * (len(places) > 1)}"
        panel.plot(*places.T, label=label, **marks_of(len(places), style))
    if not shots.is_one_gather:
        ring: dict[str, Any] = {"markersize": 12, "fillstyle": "none", "label": "shot below"}
        panel.plot(*shots.sources[traces[0], [across, up]] / scale, "ko", **ring)
    panel.set_xlabel(f"{'xy'[across]} ({unit})")
    panel.set_ylabel(f"{'depth z' if up == 2 else 'y'} ({unit})")
    panel.set_title(f"Geometry, in {'section' if up == 2 else 'plan'}")
    panel.set_aspect("equal", adjustable="datalim")
    panel.ticklabel_format(useOffset=False, style="plain")
    panel.locator_params(axis="x", nbins=4)
    panel.yaxis.set_inverted(up == 2)
    panel.legend(fontsize=8, loc="best" if len(points) < 5000 else "upper right")


def _centred(recording: Recording, traces: np.ndarray) -> np.ndarray:
    """Traces about their medians, since an instrument's bias may dwarf its signal."""
    samples = np.asarray(recording.samples[traces], float)
    there = np.isfinite(samples) & ~recording.absent[traces]
    medians = np.ma.median(np.ma.array(samples, mask=~there), axis=1).filled(0)
    return np.where(there, samples - medians[:, None], 0)


def _draw_spectra(panel: Axes, recording: Recording, found: Conditioned) -> None:
    live = np.flatnonzero(found.recording.live)
    few, (low, high) = live[:: -(-len(live) // MOST_SPECTRA)], found.band
    before, after = (
        np.abs(np.fft.rfft(samples))[:, 1:]
        for samples in (_centred(recording, few), found.recording.samples[few])
    )
    sizes = np.linalg.norm(after, axis=1, keepdims=True).clip(1e-300)
    top = (after / sizes).mean(axis=0).max() or 1.0
    before, after = (20 * np.log10((x / sizes / top).clip(1e-9)) for x in (before, after))
    unit, scale = unit_for(high / 2, FREQUENCIES)
    frequencies = np.fft.rfftfreq(len(recording.times), recording.sample_interval)[1:] / scale
    ends = (
        np.format_float_positional(f / scale, 3, fractional=False, trim="-") for f in found.band
    )
    band = f"band, {' to '.join(ends)} {unit}"
    panel.axvspan(low / scale, high / scale, color="#009e73", alpha=0.15, lw=0, label=band)
    spread = np.quantile(after, [0.1, 0.9], axis=0)
    panel.fill_between(frequencies, *spread, color="C0", alpha=0.2, lw=0, label="8 traces in 10")
    for decibels, name, style in (
        (before, "as recorded", {"color": "0.55", "lw": 2.5}),
        (after, "conditioned", {"color": "C0", "lw": 1}),
    ):
        mean = 20 * np.log10(np.mean(10 ** (decibels / 20), axis=0))
        panel.plot(frequencies, mean, label=name, **style)
    if found.wow:
        drift = f"drift, below {found.wow / scale:.3g} {unit}"
        panel.axvline(found.wow / scale, color="k", ls=":", label=drift)
    panel.set_xlim(0, min(2 * high, 0.5 / recording.sample_interval) / scale)
    panel.set_ylim(-60, max(10, panel.dataLim.y1))
    panel.set(xlabel=f"frequency ({unit})", ylabel="amplitude (dB)", title="Mean spectrum")
    panel.legend(fontsize=8, loc="upper right")


def _draw_gathers(
    pair: np.ndarray,
    recording: Recording,
    found: Conditioned,
    shots: Shots,
    traces: np.ndarray,
    faults: dict[str, np.ndarray],
    kept: tuple[float, float],
) -> None:
    """The whole record with what is wrong in it, and the times that are kept."""
    axis = shots.axis(traces)
    order = np.argsort(axis.places, kind="stable")[:: -(-len(traces) // MOST_COLUMNS)]
    axis, traces = Axis(axis.places[order], axis.label), traces[order]
    unit, scale = unit_for((kept[1] - kept[0]) / 5, TIMES)
    times, muted, step = recording.times / scale, _muted(found, traces), step_of(axis.places)
    before, after = _centred(recording, traces), found.recording.samples[traces] * ~muted
    if shots.is_profile:  # one gain for all traces keeps an echo's changes along the line
        level = ndimage.gaussian_filter1d(np.abs(after).mean(axis=0), len(times) / 40)
        level[: level.argmax()] = level.max()
        level = np.maximum(level, level.max() / MOST_GAIN or 1)
        gathers = before / (np.abs(before).max() or 1), after / (4 * level)
        scaling = "one scale", "with a gain in time"
    else:
        gathers = before / peaks_of(before), after / peaks_of(after)
        scaling = ("each trace to its peak",) * 2
    veil = np.zeros((*after.shape, 4))
    veil[muted] = to_rgba(FAULTS["muted"], 0.35)
    clipped = ndimage.binary_dilation(found.unsound[traces] & ~muted, np.ones((1, 3)))
    veil[np.asarray(clipped, bool)] = to_rgba(FAULTS["clipped"], 0.7)
    for name in ("turned", "dead"):
        marked = faults[name][traces]
        veil[marked[:, None] & (veil[..., 3] == 0)] = to_rgba(FAULTS[name], 0.25)
    for panel, gather, words in zip(pair, gathers, scaling, strict=True):
        if len(traces) > MOST_WIGGLES:
            limit = float(np.quantile(np.abs(gather), 0.99)) or 1.0
            _shade(panel, axis.places, times, gather, cmap="gray_r", clim=(-limit, limit))
        else:
            swings = 0.9 * step * gather.clip(-1.5, 1.5)
            draw_wiggles(panel, axis.places, times, swings, colors="k", linewidths=0.6, zorder=3)
        _shade(panel, axis.places, times, veil)
        panel.set(xlim=(axis.places[0] - step, axis.places[-1] + step), ylim=times[[-1, 0]])
        panel.set_ylabel(f"time ({unit}); {words}")
        axis.name(panel)
    first, last = np.divide(kept, scale)
    pair[1].set_ylim(last, first)
    cut = f"cut: {first:.4g} to {last:.4g} {unit} are kept"
    for ends in ((last, times[-1]), (times[0], first)):
        if ends[0] < ends[1]:
            pair[0].axhspan(*ends, color="#a6761d", alpha=0.2, lw=0, label=cut, zorder=4)
            cut = ""
    if not shots.is_profile and np.isfinite(breaks := found.breaks[traces] / scale).any():
        size = 6 if len(traces) < MOST_WIGGLES / 2 else 3
        pair[1].plot(axis.places, breaks, ".", c="#009e73", ms=size, label="first break", zorder=4)


def _shade(
    panel: Axes, places: np.ndarray, times: np.ndarray, values: np.ndarray, **style: Any
) -> None:
    """An image of traces at rising places. A gap between them stays blank."""
    step = step_of(places)
    count = min(round(np.ptp(places) / step) + 1, MOST_COLUMNS)
    columns = np.linspace(places[0], places[-1], count)
    nearest = np.searchsorted((places[1:] + places[:-1]) / 2, columns)
    image = values[nearest]
    image[np.abs(places[nearest] - columns) > 0.75 * step] = np.nan if values.ndim == 2 else 0
    half = (times[1] - times[0]) / 2
    extent = (places[0] - step / 2, places[-1] + step / 2, times[-1] + half, times[0] - half)
    style |= {"interpolation": "nearest"} if values.ndim == 3 else {}
    panel.imshow(image.swapaxes(0, 1), extent=extent, aspect="auto", **style)
