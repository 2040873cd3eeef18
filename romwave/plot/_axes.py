"""What the figures share: units on axes, and planar sections of a grid."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.image import AxesImage
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from romwave.grid.grid import Grid
from romwave.survey.survey import Survey, sensor_positions

Ranges = Mapping[str, tuple[float | None, float | None]]

LENGTHS = {"km": 1e3, "m": 1.0, "mm": 1e-3, "\N{MICRO SIGN}m": 1e-6, "nm": 1e-9}
TIMES = {"s": 1.0, "ms": 1e-3, "\N{MICRO SIGN}s": 1e-6, "ns": 1e-9, "ps": 1e-12}
FREQUENCIES = {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1.0}
_MARK = {"ls": "", "mec": "white", "mew": 0.5}
RECEIVERS: dict[str, Any] = _MARK | {"marker": "v", "markersize": 4.5, "color": "#e8384f"}
SOURCES: dict[str, Any] = _MARK | {"marker": "*", "markersize": 7, "color": "k"}


def unit_for(span: float, units: Mapping[str, float]) -> tuple[str, float]:
    """The largest unit that fits into a span, and its size."""
    choices = list(units.items())
    return next((choice for choice in choices if span >= 0.999 * choice[1]), choices[-1])


def marks_of(count: int, style: dict[str, Any]) -> dict[str, Any]:
    """The style of so many sensors. In a crowd, their white edges would hide them."""
    return style | {"markersize": 0.7 * style["markersize"], "mew": 0} if count > 60 else style


def named(items: Any, kind: type) -> dict[str, Any]:
    """One item, a list or a dictionary of them, as a dictionary by title."""
    if isinstance(items, list | tuple):
        items = {str(number): item for number, item in enumerate(items, 1)}
    found = dict(items) if isinstance(items, Mapping) else {"": items}
    if not found or not all(isinstance(item, kind) for item in found.values()):
        raise ValueError(f"expected one {kind.__name__} or several by name, not {items!r:.80}")
    return found


def as_typed(figure: Figure) -> Figure:
    """The figure, with its titles, labels and legends as plain text, so that `$` is no formula."""
    texts = [text for legend in figure.findobj(Legend) for text in legend.get_texts()]
    for panel in figure.findobj(Axes):
        texts += [panel.title, panel.xaxis.label, panel.yaxis.label]
    texts += [text for part in figure.findobj(FigureBase) for text in part.texts]
    for text in texts:
        text.set(parse_math=False, usetex=False)
    return figure


def name_lines(owner: Any, lines: Sequence[tuple[Line2D, str]], **style: Any) -> None:
    """Give a panel or a figure a legend. Matplotlib would leave out names that begin with `_`."""
    if lines := [(line, name) for line, name in lines if name]:
        legend = owner.legend([line for line, _ in lines], ["name"] * len(lines), **style)
        for text, (_, name) in zip(legend.get_texts(), lines, strict=True):
            text.set_text(name)


@dataclasses.dataclass(frozen=True)
class Section:
    """The plane that is drawn: all of a 2-D grid, or a slice of a 3-D one.

    Attributes:
        axes: The names of the vertical and the horizontal axis.
        cut: The third axis and the position along it, in 3-D.
        aspect: Height over width.
    """

    axes: str
    cut: tuple[str, float] | None
    unit: str
    scale: float
    aspect: float

    @classmethod
    def of(cls, grid: Grid, at: Mapping[str, float] | None) -> "Section":
        """The section at a position, by default the middle of y."""
        cut = None
        if len(grid.shape) == 3:
            at = at or {"y": grid.coordinates("y")[grid.shape[1] // 2]}
            if len(at) != 1:
                raise ValueError(
                    f"at takes one axis and its position, as in {{'y': 200}}, not {at}"
                )
            ((axis, position),) = at.items()
            line = grid.coordinates(axis)
            if np.abs(line - position).min() > grid.spacing:
                raise ValueError(f"{axis} spans {line[0]:g} to {line[-1]:g} m, not {position:g}")
            cut = axis, float(line[np.abs(line - position).argmin()])
        elif at:
            raise ValueError("only a 3-D grid is sliced, so leave at out")
        axes = grid.axes.replace(cut[0], "") if cut else grid.axes
        height, width = (np.ptp(grid.coordinates(axis)) for axis in axes)
        return cls(axes, cut, *unit_for(max(height, width), LENGTHS), float(height / width))

    @property
    def caption(self) -> str:
        """Where the slice is, if it is one."""
        return f"{self.cut[0]} = {self.cut[1] / self.scale:.4g} {self.unit}" if self.cut else ""

    def take(self, values: Any, lines: Mapping[str, np.ndarray]) -> np.ndarray:
        """The section of an array whose last axes have these coordinates."""
        if self.cut is None:
            return np.asarray(values)
        axis, position = self.cut
        index = int(np.abs(lines[axis] - position).argmin())
        return np.take(np.asarray(values), index, list(lines).index(axis) - len(lines))

    def show(
        self, panel: Axes, values: np.ndarray, lines: Mapping[str, np.ndarray], **style: Any
    ) -> AxesImage:
        """Draw a section to scale, with depth downward."""
        (top, bottom), (left, right) = (
            (1.5 * lines[a][[0, -1]] - 0.5 * lines[a][[1, -2]]) / self.scale for a in self.axes
        )
        image = panel.imshow(values, extent=(left, right, bottom, top), **style)
        if self.axes[0] != "z":
            panel.set_ylim(top, bottom)
        vertical = "depth z" if self.axes[0] == "z" else self.axes[0]
        panel.set(xlabel=f"{self.axes[1]} ({self.unit})", ylabel=f"{vertical} ({self.unit})")
        panel.autoscale(False)
        return image

    def mark(self, panel: Axes, survey: Survey | None, region: Ranges | None) -> None:
        """Draw the sensors, with stars for those that only fire, and the outline of a region."""
        if survey is not None and (positions := sensor_positions(survey)) is not None:
            columns = dict(zip(survey.arrays[0].positions, positions.T / self.scale, strict=True))
            places = np.array([columns[self.axes[1]], columns[self.axes[0]]])
            fired = survey.sensors if isinstance(survey.sensors, tuple) else (survey.sensors,)
            firing = 0 if survey.receivers is None else sum(map(len, fired))
            for some, style in ((places[:, firing:], RECEIVERS), (places[:, :firing], SOURCES)):
                if count := some.shape[1]:
                    panel.plot(*some, clip_on=False, **marks_of(count, style))
        if region:
            corners = []
            for axis, limits in zip(self.axes, (panel.get_ylim(), panel.get_xlim()), strict=True):
                ends = zip(region.get(axis, (None, None)), sorted(limits), strict=True)
                corners.append([edge if end is None else end / self.scale for end, edge in ends])
            (top, bottom), (left, right) = corners
            outline = Rectangle(
                (left, top), right - left, bottom - top, fill=False, ls="--", lw=0.8
            )
            outline.set(color="white", path_effects=[withStroke(linewidth=1.6, foreground="0.2")])
            panel.add_patch(outline)
