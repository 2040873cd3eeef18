"""What the figures of field traces share: shots, their horizontal axis, wiggles and maps."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import FuncFormatter, MaxNLocator

from romwave._text import runs
from romwave.plot._axes import LENGTHS, unit_for
from romwave.survey.recording import numbered

STRAIGHT = 0.25  # of its length, within which a row of places lies on a line
ALIGNED = 0.95  # the cosine from which such a line runs along an axis
ONE_OFFSET = 0.02  # the share by which the offsets of a profile may vary


class Axis(NamedTuple):
    """Where each trace is drawn, and the label of that."""

    places: np.ndarray
    label: str

    def name(self, panel: Axes) -> None:
        """Make it a panel's horizontal axis."""
        panel.set_xlabel(self.label)
        panel.ticklabel_format(axis="x", useOffset=False, style="plain")
        whole = self.places.dtype.kind == "i"
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=whole, steps=[1, 2, 5, 10]))


def length_unit(span: float) -> tuple[str, float]:
    """The unit for places that spread so far. Antennas are placed in metres, however near."""
    return ("m", 1.0) if span == 0 or 0.5 < span < 5e3 else unit_for(span, LENGTHS)


def along(points: np.ndarray, axes: str, what: str) -> Axis:
    """Places [trace, axis] along their line; or their numbers, on a ring or in an area."""
    numbers = numbered(*points.T)
    distinct = points[np.unique(numbers, return_index=True)[1]]
    directions = np.linalg.svd(distinct - distinct.mean(axis=0), full_matrices=False)[2]
    length, *widths = np.ptp(distinct @ directions.T, axis=0)
    if not length or max(widths, default=0) > STRAIGHT * length:
        return Axis(numbers, f"{what} number")
    (unit, scale), main = length_unit(length), int(np.abs(directions[0]).argmax())
    if abs(directions[0, main]) > ALIGNED and np.abs(points[:, main]).max() < 100 * length:
        name = "depth" if axes[main] == "z" else axes[main]
        return Axis(points[:, main] / scale, f"{what} {name} ({unit})")
    distances = points @ directions[0]
    distances *= 1 if distances[0] <= distances.mean() else -1  # from the first trace's end
    return Axis((distances - distances.min()) / scale, f"{what} along the line ({unit})")


def step_of(places: np.ndarray) -> float:
    """The usual distance between neighbours."""
    gaps = np.diff(np.unique(places))
    return float(np.median(gaps)) if len(gaps) else 1.0


class Shots(NamedTuple):
    """The geometry of some traces.

    Attributes:
        sources, receivers: [trace, axis], in metres.
        axes: The names of those axes.
        numbers: Each trace's shot.
    """

    sources: np.ndarray
    receivers: np.ndarray
    axes: str
    numbers: np.ndarray

    @property
    def offsets(self) -> np.ndarray:
        return np.linalg.norm(self.receivers - self.sources, axis=1)

    @property
    def is_section(self) -> bool:
        """Whether the shots have a trace each, so that all of them make one picture."""
        pairs = numbered(*self.sources.T, *self.receivers.T).max()
        return len(self.numbers) > 1 and pairs == numbered(*self.sources.T).max()

    @property
    def is_profile(self) -> bool:
        """Whether they also have one offset."""
        return self.is_section and np.ptp(self.offsets) <= ONE_OFFSET * self.offsets.max()

    @property
    def is_one_gather(self) -> bool:
        return self.is_section or not np.ptp(self.numbers)

    def chosen(
        self, shot: Any, usable: np.ndarray, wanted: np.ndarray, enough: float
    ) -> np.ndarray:
        """The traces of a shot. By default the middle one of those that show most.

        Args:
            usable: For each trace. A shot with few such is passed over.
            wanted: [kind, trace], those that are worth showing.
            enough: Of one kind in a shot; more count for nothing.
        """
        numbers, which = np.unique(self.numbers, return_inverse=True)
        if shot is None and self.is_section:
            return np.arange(len(which))
        if shot is None:
            counts = np.bincount(which, usable)
            merit = np.sum([np.bincount(which, kind).clip(0, enough) for kind in wanted], axis=0)
            merit = np.where(counts >= np.median(counts) / 2, merit, -1)
            best = numbers[merit == merit.max()]
            shot = best[len(best) // 2]
        if isinstance(shot, bool) or not isinstance(shot, int | np.integer) or shot not in numbers:
            raise ValueError(f"shot must be one of {runs(numbers)}, not {shot!r:.40}")
        return np.flatnonzero(self.numbers == shot)

    def axis(self, traces: np.ndarray) -> Axis:
        """The horizontal axis of a gather. Traces that share a place are counted instead."""
        if self.is_profile:
            found = along((self.sources + self.receivers)[traces] / 2, self.axes, "position")
        elif self.is_section:
            found = self.by_offset(traces)
        else:
            found = along(self.receivers[traces], self.axes, "receiver")
        if len(np.unique(found.places)) < 0.9 * len(traces):
            return Axis(np.arange(1, len(traces) + 1), "trace number")
        return found

    def by_offset(self, traces: np.ndarray | slice = slice(None)) -> Axis:
        unit, scale = length_unit(self.offsets.max())
        return Axis(self.offsets[traces] / scale, f"offset ({unit})")

    def title(self, traces: np.ndarray) -> str:
        """What a gather is."""
        first, points = traces[0], np.r_[self.sources, self.receivers]
        unit, scale = length_unit(np.ptp(points, axis=0).max())
        if self.is_section and len(traces) > 1:
            offset = f"profile at an offset of {np.median(self.offsets) / scale:.3g} {unit}"
            return offset if self.is_profile else "all traces"
        place = zip(self.axes, self.sources[first], np.ptp(points, axis=0), strict=True)
        where = [f"{a} = {round(v / scale, 2) + 0:.9g}" for a, v, span in sorted(place) if span]
        return f"shot {self.numbers[first]}" + (f" at {', '.join(where)} {unit}" if where else "")

    def cells(self) -> np.ndarray:
        """[trace, 2]: its place on a map of all traces, whose rows follow the sources' line."""
        _, first, which = np.unique(self.numbers, return_index=True, return_inverse=True)
        order = np.argsort(along(self.sources[first], self.axes, "source").places, kind="stable")
        return np.c_[along(self.receivers, self.axes, "receiver").places, np.argsort(order)[which]]

    def draw_map(self, panel: Axes, shown: np.ndarray, **style: Any) -> PolyCollection:
        """A cell for each trace: a row for each shot, with an arrow at that of the traces shown."""
        across = along(self.receivers, self.axes, "receiver")
        rows = self.cells()[:, 1].astype(int)
        names = dict(zip(rows.tolist(), self.numbers.tolist(), strict=True))
        width = step_of(across.places[rows == np.bincount(rows).argmax()])
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * (width / 2, 0.5)
        outlines: Any = np.c_[across.places, rows][:, None] + corners
        cells = PolyCollection(outlines, linewidths=0, antialiased=False, rasterized=True, **style)
        panel.add_collection(cells, autolim=False)
        beside = panel.get_yaxis_transform()
        panel.plot(1, rows[shown[0]], "k<", markersize=6, transform=beside, clip_on=False)
        ends = across.places.min() - width / 2, across.places.max() + width / 2
        panel.set(xlim=ends, ylim=(len(names) - 0.5, -0.5), ylabel="shot")
        panel.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        panel.yaxis.set_major_formatter(FuncFormatter(lambda row, _: str(names.get(row, ""))))
        across.name(panel)
        return cells


def draw_wiggles(
    panel: Axes, places: np.ndarray, times: np.ndarray, swings: np.ndarray, **style: Any
) -> LineCollection:
    """Traces [trace, time] that swing about their places, in the units of those."""
    points: Any = np.stack(np.broadcast_arrays(places[:, None] + swings, times), axis=-1)
    panel.add_collection(lines := LineCollection(points, **style), autolim=False)
    return lines


def peaks_of(traces: np.ndarray) -> np.ndarray:
    """What gives each trace [trace, time] a peak of one, and leaves a silent one so."""
    peaks = np.abs(traces).max(axis=1, keepdims=True)
    return np.where(peaks > 0, peaks, 1)
