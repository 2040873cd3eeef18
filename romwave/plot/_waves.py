"""Waves in motion."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.animation import FuncAnimation
from matplotlib.figure import Figure

from romwave.physics.medium import Medium
from romwave.physics.snapshots import Snapshots
from romwave.plot._axes import TIMES, Section, as_typed, named, unit_for
from romwave.plot._media import size
from romwave.survey.survey import Survey


class _Animation(FuncAnimation):
    """An animation that a notebook plays, and that gives its figure."""

    def __init__(self, figure: Figure, draw: Callable[[int], list[Any]], length: int) -> None:
        super().__init__(figure, draw, frames=length, interval=200)
        self.figure, self._draw, self._length = figure, draw, length
        self._draw_was_started = True  # or Matplotlib warns when only a still was wanted

    def still(self, step: int) -> Figure:
        """The figure, showing one time step, counted from 0."""
        if not 0 <= step < self._length:
            raise ValueError(f"the time steps run from 0 to {self._length - 1}, not {step}")
        self._draw(step)
        return self.figure

    def __repr__(self) -> str:
        return f"Animation({self._length} time steps)"

    def _repr_html_(self) -> str:
        return self.to_jshtml()


def waves(
    snapshots: Snapshots | Mapping[str, Snapshots],
    *,
    field: str | None = None,
    source: int | None = None,
    medium: Medium | None = None,
    survey: Survey | None = None,
    at: Mapping[str, float] | None = None,
) -> _Animation:
    """An animation of waves side by side, such as the true, the guessed and the internal one.

    A notebook plays it, and `.save("waves.gif")` writes it. `.still(step)` is the figure at one
    time step.

    Args:
        snapshots: From `simulate_wavefields`, `simulate_snapshots` or `internal_wave`; one, or
            several by title.
        field: By default the first, such as the pressure.
        source: The excitation, counted from 0. By default a middle one.
        medium: Its interfaces are outlined.
        survey: Its sensors are marked.
        at: The slice of 3-D waves, as in `{"z": 300}`. By default the middle of y.

    Returns:
        An animation that plays in a notebook. `still(j)` gives one frame, and `save` a file.
    """
    shown = named(snapshots, object)
    if not all(isinstance(item, Snapshots) for item in shown.values()):
        raise ValueError(f"waves takes Snapshots, or several by name, not {snapshots!r:.80}")
    first = next(iter(shown.values()))
    field = field or str(first.layout[0].name)
    if field not in first.fields:
        raise ValueError(f"the fields are {list(first.fields)}, and {field!r} is not one")
    count = int(first.fields[field].shape[1])
    source = count // 2 if source is None else source
    if not 0 <= source < count:
        raise ValueError(f"the excitations run from 0 to {count - 1}, not {source}")
    section = Section.of(_unpadded(first), at)
    frames, grids = [], []
    for item in shown.values():
        array = item.to_xarray()[field][:, source]
        grids.append({dim[0]: array[dim].values for dim in array.dims[1:]})
        frames.append(section.take(array.values, grids[-1]))
    length = min(map(len, frames))
    limit = np.quantile(np.abs(frames[0][:length]), 0.998) or 1.0

    width, height = size(section, 1, len(shown))
    figure = pyplot.figure(figsize=(width, height + 0.3), layout="compressed")
    panels = figure.subplots(1, len(shown), squeeze=False, sharey=True)[0]
    images = []
    for panel, title, values, lines in zip(panels, shown, frames, grids, strict=True):
        style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "interpolation": "bicubic"}
        images.append(section.show(panel, values[0], lines, **style))
        if medium is not None:
            _outline(panel, section, medium)
        section.mark(panel, survey, None)
        panel.set_title(", ".join(filter(None, (title, section.caption))))
        panel.label_outer()
    text = f"{field.replace('_', ' ')} ({'SI units' if first.physical else 'energy-scaled'})"
    figure.colorbar(images[0], ax=panels, label=text, extend="both")
    unit, scale = unit_for(first.times[length - 1], TIMES)

    def draw(index: int) -> list[Any]:
        for image, values in zip(images, frames, strict=True):
            image.set_data(values[index])
        return [*images, figure.suptitle(f"t = {first.times[index] / scale:.3g} {unit}")]

    draw(0)
    as_typed(figure).draw_without_rendering()
    figure.set_layout_engine("none")  # so that the panels keep still
    pyplot.close(figure)  # or a notebook would show a still beside the animation
    return _Animation(figure, draw, length)


def _unpadded(snapshots: "Snapshots") -> Any:
    grid, padding = snapshots.grid, np.array(snapshots.padding)
    shape, origin = grid.shape - padding.sum(axis=1), grid.origin + grid.spacing * padding[:, 0]
    return type(grid)(list(shape), grid.spacing, origin=list(origin), order=grid.order)


def _outline(panel: Any, section: Section, medium: Medium) -> None:
    lines = {axis: medium.grid.coordinates(axis) for axis in medium.grid.axes}
    vertical, horizontal = (lines[axis] / section.scale for axis in section.axes)
    for values in medium.parameters.values():
        plane = section.take(values, lines)
        if np.ptp(plane):
            levels = [(plane.min() + plane.max()) / 2]
            panel.contour(horizontal, vertical, plane, levels, colors="0.25", linewidths=0.7)
