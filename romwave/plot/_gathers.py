"""Shot gathers."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from romwave.inverse.result import Result
from romwave.plot._axes import LENGTHS, TIMES, as_typed, unit_for
from romwave.survey.data import Data, Traces
from romwave.survey.recording import Recording
from romwave.survey.survey import Survey

_SMOOTH = 8  # data matrices are sampled near the Nyquist rate, and are drawn so much finer


class _Gathers(NamedTuple):
    """What is drawn.

    Attributes:
        values: As [time, channel, gather]; channels run receiver by receiver, then by component.
        receivers: Their places along the horizontal axis, and its label.
        marks: For each gather, the receiver that is nearest to its source.
    """

    values: np.ndarray
    times: np.ndarray
    components: list[str]
    receivers: tuple[np.ndarray, str]
    titles: list[str]
    marks: list[int]


def gathers(
    data: Data | Traces | Recording, *, sources: Sequence[int] | None = None, clip: float = 0.98
) -> Figure:
    """What all receivers record of some excitations: time down, and one row for each component.

    Args:
        data: Data matrices, traces or a recording.
        sources: The excitations, counted from 0. By default those of the first, a middle and
            the last sensor, along z. A recording's are counted by rising x.
        clip: The quantile of the amplitudes at which the shared colour scale ends.

    Returns:
        The figure.
    """
    if not isinstance(data, Data | Traces | Recording):
        raise ValueError(f"gathers takes Data, Traces or a Recording, not {data!r:.80}")
    shown = _recorded(data, sources) if isinstance(data, Recording) else _surveyed(data, sources)
    values, times, components, (places, axis), titles, marks = shown
    unit, scale = unit_for(np.ptp(times), TIMES)
    limit = np.quantile(np.abs(values), clip) or np.abs(values).max() or 1.0

    figure, panels = pyplot.subplots(
        len(components),
        len(titles),
        figsize=(2.9 * len(titles) + 1.6, 3.2 * len(components) + 0.8),
        squeeze=False,
        sharex=True,
        sharey=True,
        layout="constrained",
    )
    half = (places[1] - places[0]) / 2 if len(places) > 1 else 0.5
    extent = (places[0] - half, places[-1] + half, times[-1] / scale, times[0] / scale)
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "interpolation": "nearest"}
    for (row, column), panel in np.ndenumerate(panels):
        gather = values[:, row :: len(components), column]
        panel.imshow(gather, extent=extent, aspect="auto", **style)
        above = panel.get_xaxis_transform()
        if marks:
            panel.plot(places[marks[column]], 1, "kv", transform=above, clip_on=False)
        component = f", component {components[row]}" if len(components) > 1 else ""
        panel.set_title(titles[column] + component, size=10, pad=8)
        panel.set(xlabel=axis, ylabel=f"time ({unit})")
        if places.dtype.kind == "i":
            panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        panel.label_outer()
    figure.colorbar(panels[0, 0].images[0], ax=panels, label="amplitude", extend="both", aspect=35)
    return as_typed(figure)


def draw_fits(figure: Any, results: Mapping[str, Result]) -> None:
    """Each result's observed and simulated echoes, side by side and with one colour scale."""
    pairs = figure.subplots(1, 2 * len(results), sharey=True).reshape(-1, 2)
    for pair, (name, result) in zip(pairs, results.items(), strict=True):
        both = np.asarray(result.gathers)
        limit = np.quantile(np.abs(both[0]), 0.99) or 1.0
        for panel, echoes, kind in zip(pair, both, ("observed", "simulated"), strict=True):
            values, times = _interpolated(echoes, echoes, result.survey.times)
            unit, scale = unit_for(np.ptp(times), TIMES)
            extent = (-0.5, values.shape[1] - 0.5, times[-1] / scale, 0)
            style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "interpolation": "nearest"}
            panel.imshow(values, extent=extent, aspect="auto", **style)
            panel.set_title(f"{name}\n{kind} echoes", size=9)
            panel.set(xlabel="receiver channel", ylabel=f"time ({unit})")
            panel.label_outer()


def _chosen(sources: Sequence[int] | None, size: int, each: int = 1) -> list[int]:
    """Among `size` excitations, of which each sensor has `each`."""
    if sources is None:
        sensors = sorted({0, size // each // 2, size // each - 1})
        return [(sensor + 1) * each - 1 for sensor in sensors]
    chosen = list(map(int, np.atleast_1d(sources)))
    if not chosen or not all(0 <= source < size for source in chosen):
        raise ValueError(f"the excitations run from 0 to {size - 1}, not {chosen}")
    return chosen


def _surveyed(data: Data | Traces, sources: Sequence[int] | None) -> _Gathers:
    whole = np.asarray(data.matrices if isinstance(data, Data) else data.samples)
    if data.survey.receivers is not None:
        return _apart(data, whole, sources)
    components, receivers = _receivers(data.survey, whole.shape[2])
    each = len(components)
    chosen = _chosen(sources, whole.shape[2], each)
    if isinstance(data, Data):
        values, times = _interpolated(whole[:, :, chosen], whole[:, chosen].mT, data.survey.times)
    else:
        values, times = whole[:, :, chosen], data.times
    titles = [f"source {n}" + (f" ({components[n % each]})" if each > 1 else "") for n in chosen]
    return _Gathers(values, times, components, receivers, titles, [n // each for n in chosen])


def _apart(data: Data | Traces, whole: np.ndarray, sources: Sequence[int] | None) -> _Gathers:
    """For a survey with receivers of its own, where no source is marked."""
    survey, chosen = data.survey, _chosen(sources, whole.shape[2])
    assert survey.receivers is not None
    components, receivers = _receivers(Survey(survey.receivers, survey.pulse, 1), whole.shape[1])
    values = whole[:, :, chosen]
    if isinstance(data, Data):
        values, times = _interpolated(values, values, survey.times)
    else:
        times = data.times
    return _Gathers(values, times, components, receivers, [f"source {n}" for n in chosen], [])


def _recorded(recording: Recording, sources: Sequence[int] | None) -> _Gathers:
    """A pair with no trace stays blank."""
    r, number = recording, len(recording.samples)
    fired, heard = (
        np.unique([""] * number if names is None else names, return_inverse=True)
        for names in (r.source_component, r.receiver_component)
    )
    shots, shot = np.unique(
        np.c_[r.source_x, r.source_y, r.source_z, fired[1], r._strains("source")],
        axis=0,
        return_inverse=True,
    )
    places, place = np.unique(
        np.c_[r.receiver_x, r.receiver_y, r.receiver_z], axis=0, return_inverse=True
    )
    chosen, components = _chosen(sources, len(shots)), heard[0].tolist()
    channel = place.ravel() * len(components) + heard[1]
    values = np.zeros((len(r.times), len(places) * len(components), len(chosen)))
    for column, source in enumerate(chosen):
        traces = shot.ravel() == source
        values[:, channel[traces], column] = r.samples[traces].T
    marks = [int(np.linalg.norm(places - shots[n, :3], axis=1).argmin()) for n in chosen]
    receivers = _along(dict(zip("xyz", places.T, strict=True)))
    return _Gathers(values, r.times, components, receivers, [f"source {n}" for n in chosen], marks)


def _interpolated(
    values: np.ndarray, transposed: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Windowed sinc interpolation in time, with D(-t) = D(t)^T before the start."""
    steps = np.arange(1 - len(times), len(times))
    fine = np.arange(_SMOOTH * (len(times) - 1) + 1) / _SMOOTH
    lags = fine[:, None] - steps
    weights = np.sinc(lags) * np.sinc(lags / 6) * (np.abs(lags) < 6)
    return np.tensordot(weights, np.concatenate([transposed[:0:-1], values]), 1), fine * times[1]


def _receivers(survey: Survey, size: int) -> tuple[list[str], tuple[np.ndarray, str]]:
    """The components of each sensor, and the horizontal axis."""
    sensors = survey.arrays[0]
    if survey.mixing is not None or len(survey.arrays) > 1:
        return [""], (np.arange(size), "receiver channel")
    count, axes = size // len(sensors), list(sensors.positions)[::-1]
    components = axes if count == len(axes) else [str(number) for number in range(count)]
    return components, _along({axis: np.asarray(v) for axis, v in sensors.positions.items()})


def _along(positions: Mapping[str, np.ndarray]) -> tuple[np.ndarray, str]:
    """Receivers' places along their longest axis, or else their numbers, and the label of that."""
    axis, line = max(positions.items(), key=lambda item: np.ptp(item[1]))
    gaps = np.diff(line)
    if not len(gaps) or not gaps[0] or not np.allclose(gaps, gaps[0], rtol=0.01, atol=0):
        return np.arange(len(line)), "receiver"
    unit, scale = unit_for(np.ptp(line), LENGTHS)
    return line / scale, f"receiver {axis} ({unit})"
