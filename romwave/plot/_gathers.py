"""Shot gathers."""

from collections.abc import Sequence

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from romwave.plot._axes import LENGTHS, TIMES, unit_for
from romwave.survey.data import Data, Traces
from romwave.survey.survey import Survey

_SMOOTH = 8  # data matrices are sampled near the Nyquist rate, and are drawn so much finer


def gathers(
    data: Data | Traces, *, sources: Sequence[int] | None = None, clip: float = 0.98
) -> Figure:
    """What all receivers record of some excitations: time down, and one row for each component.

    Args:
        sources: The excitations, counted from 0. By default those of the first, a middle and
            the last sensor, along z.
        clip: The quantile of the amplitudes at which the shared colour scale ends.
    """
    if not isinstance(data, Data | Traces):
        raise ValueError(f"gathers takes Data or Traces, not {data!r:.80}")
    values = np.asarray(data.matrices if isinstance(data, Data) else data.samples)
    times = data.survey.times if isinstance(data, Data) else data.times
    size = values.shape[2]
    components, places, axis = _receivers(data.survey, size)
    if sources is None:
        sensors = sorted({0, len(places) // 2, len(places) - 1})
        sources = [(sensor + 1) * len(components) - 1 for sensor in sensors]
    sources = list(np.atleast_1d(sources))
    if not sources or not all(0 <= source < size for source in sources):
        raise ValueError(f"the excitations run from 0 to {size - 1}, not {list(map(int, sources))}")
    values = values[:, :, sources]
    if isinstance(data, Data):
        values, times = _interpolated(values, np.asarray(data.matrices)[:, sources].mT, times)
    unit, scale = unit_for(np.ptp(times), TIMES)
    limit = np.quantile(np.abs(values), clip) or np.abs(values).max() or 1.0

    figure, panels = pyplot.subplots(
        len(components),
        len(sources),
        figsize=(2.9 * len(sources) + 1.6, 3.2 * len(components) + 0.8),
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
        sensor, fired = divmod(sources[column], len(components))
        panel.plot(places[sensor], 1, "kv", transform=panel.get_xaxis_transform(), clip_on=False)
        title = f"source {sources[column]}"
        if len(components) > 1:
            title += f" ({components[fired]}), component {components[row]}"
        panel.set_title(title, size=10, pad=8)
        panel.set(xlabel=axis, ylabel=f"time ({unit})")
        if places.dtype.kind == "i":
            panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        panel.label_outer()
    figure.colorbar(panels[0, 0].images[0], ax=panels, label="amplitude", extend="both", aspect=35)
    return figure


def _interpolated(
    values: np.ndarray, transposed: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Windowed sinc interpolation in time, with D(-t) = D(t)^T before the start."""
    steps = np.arange(1 - len(times), len(times))
    fine = np.arange(_SMOOTH * (len(times) - 1) + 1) / _SMOOTH
    lags = fine[:, None] - steps
    weights = np.sinc(lags) * np.sinc(lags / 6) * (np.abs(lags) < 6)
    return np.tensordot(weights, np.concatenate([transposed[:0:-1], values]), 1), fine * times[1]


def _receivers(survey: Survey, size: int) -> tuple[list[str], np.ndarray, str]:
    """The components of each sensor, and the sensors' places along an axis with its label."""
    sensors = survey.arrays[0]
    if survey.mixing is not None or len(survey.arrays) > 1:
        return [""], np.arange(size), "receiver channel"
    count, axes = size // len(sensors), list(sensors.positions)[::-1]
    components = axes if count == len(axes) else [str(number) for number in range(count)]
    axis, line = max(sensors.positions.items(), key=lambda item: np.ptp(np.asarray(item[1])))
    line = np.asarray(line)
    gaps = np.diff(line)
    if not len(gaps) or not gaps[0] or not np.allclose(gaps, gaps[0], rtol=0.01, atol=0):
        return components, np.arange(len(sensors)), "receiver"
    unit, scale = unit_for(np.ptp(line), LENGTHS)
    return components, line / scale, f"receiver {axis} ({unit})"
