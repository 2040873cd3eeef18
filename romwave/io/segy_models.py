"""Models in SEG-Y and Seismic Unix files, whose traces are columns."""

import math
import re
from typing import IO

import numpy as np

from romwave.io.formats.segy import Segy, apply_scalar, choose_scalar, short_interval, write_segy
from romwave.io.model import QUANTITIES, Model
from romwave.labels.array import Axis, Labelled

_NUMBER = r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?"
_OWN_TEXT = re.compile(r"ROMWAVE MODEL OF \w+ IN (\S+)")
_SQUARE_CELLS = re.compile(rf"sampling ({_NUMBER}) ?m x \1 ?m\b", re.IGNORECASE)
_FIELD_UNITS = {-1: "metres", 0: "millimetres", 1: "micrometres", 2: "nanometres"}


def says_model(segy: Segy) -> bool:
    """Whether the text header shows that the file holds a model."""
    return bool(_OWN_TEXT.search(segy.layout.text) or _square_cells(segy))


def segy_array(segy: Segy, notes: list[str], *, placed: bool = False) -> Labelled:
    """The columns as a section or a cube, in rising order. `placed` says that origin is set."""
    values, letters = _folded(segy, notes)
    d1, f1, d2, f2 = segy.grid
    if letters == "xz" and d1 > 0 and d2 > 0 and values is segy.samples:
        down = Axis("z", f1, d1, attrs={"positive": "down"})
        return Labelled(values, (Axis("x", f2, d2), down), columns=True)
    text, interval = segy.layout.text, segy.interval
    grid: dict[str, tuple[float, float]] = {}
    cause = (
        f"SEG-Y has no unit for depth, so the sample interval of {interval:g} may mean "
        f"{interval / 1000:g} m or {interval:g} m"
    )
    # The text header is believed only if it agrees with the interval field: programs that resample
    # a file tend to copy its text unchanged.
    lines = {
        a: re.search(rf"{a.upper()}: FIRST ({_NUMBER}) M, STEP ({_NUMBER}) M", text)
        for a in letters
    }
    own = {a: (float(line[1]), float(line[2])) for a, line in lines.items() if line}
    unit = _OWN_TEXT.search(text) if len(own) == len(letters) else None
    if unit and f"TRACES: {len(segy.samples)} " not in text:
        cause = "the file is truncated or cropped: its text header counts other traces"
    elif unit and 0 < (field := 1000 * own["z"][1]) < math.inf:
        if any(math.isclose(n, interval, rel_tol=1e-6) for n in (field, short_interval(field)[0])):
            grid = own
    elif step := _square_cells(segy):
        grid = {"x": (segy.headers["source_x"][0] / 1000, step), "z": (0.0, step)}
    moved = f1 or f2 or _places(segy).min(1).any() or segy.headers["delay"].any()
    if moved and not grid and not placed:
        notes.append("the headers place the model away from zero, but it starts there; set origin")
    labels = {"z": {"positive": "down", "no_step": cause}}
    axes = [Axis(a, *grid.get(a, (None, None)), "m", labels.get(a, {})) for a in letters]
    return Labelled(values, tuple(axes), unit[1] if unit else "", columns=True)


def write_segy_model(file: IO[bytes], model: Model, quantity: str) -> list[str]:
    """Write a model, and return what other programs will get wrong."""
    places = list(zip(model.axes, model.origin, model.spacing, strict=True))
    interval, power = short_interval(1000 * model.spacing[0])
    unit = _FIELD_UNITS.get(power, f"units of {1e-3 / 1e3**power:g} m")
    text = [f"ROMWAVE MODEL OF {quantity.upper()} IN {QUANTITIES[quantity]}"]
    text += [
        f"{a.upper()}: FIRST {first!r} M, STEP {h!r} M" for a, first, h in places[1:] + places[:1]
    ]
    text += [f"TRACES: {model.values[0].size}"]
    text += [f"SAMPLES RUN DOWNWARD. THE SAMPLE INTERVAL IS IN {unit.upper()}."]
    limits = []
    if power or not math.isclose(interval, 1000 * model.spacing[0], rel_tol=1e-6):
        limits.append(
            f"SEG-Y's sample interval cannot hold {model.spacing[0]:g} m in millimetres, so it has "
            f"{interval} {unit}, and segyio shows steps of {interval / 1000:g}"
        )
    headers = _column_headers(model)
    top = np.array(model.origin[0] * 1e3**power)  # A delay is in thousands of the interval's unit.
    scalar, delay = choose_scalar(top, 16) if abs(top) < 2**15 - 1 else (1, np.array(0))
    if abs(apply_scalar(delay, scalar) - top) > 1e-5 * interval:
        limits.append(f"other programs will not find the first depth, {model.origin[0]:g} m")
    headers |= {"time_scalar": scalar, "delay": delay}
    columns = np.moveaxis(model.values, 0, -1).reshape(-1, len(model.values))
    return limits + write_segy(file, columns, interval=interval, headers=headers, text=text)


def _square_cells(segy: Segy) -> float | None:
    """The spacing that Marmousi2 states in its text, if its headers bear it out."""
    stated = _SQUARE_CELLS.search(segy.layout.text)
    even = (np.diff(segy.headers["source_x"]) == segy.interval).all()
    if stated and even and math.isclose(1000 * float(stated[1]), segy.interval):
        return float(stated[1])
    return None


def _places(segy: Segy) -> np.ndarray:
    """[x or y, trace], from the first pair of fields that differs between traces."""
    pairs = [
        apply_scalar(
            np.stack([segy.headers[f"{point}_{a}"] for a in "xy"]),
            segy.headers["coordinate_scalar"],
        )
        for point in ("midpoint", "source", "receiver")
    ]
    return next((pair for pair in pairs if np.ptp(pair, axis=1).any()), 0 * pairs[0])


def _folded(segy: Segy, notes: list[str]) -> tuple[np.ndarray, str]:
    """The samples as [x, z] or [y, x, z]."""
    count, places = len(segy.samples), _places(segy)
    for keys in ((segy.headers["inline"], segy.headers["crossline"]), places[::-1]):
        (rows, row), (columns, column) = (np.unique(key, return_inverse=True) for key in keys)
        shape, cell = (len(rows), len(columns)), row * len(columns) + column
        if min(shape) > 1 and math.prod(shape) == count == len(np.unique(cell)):
            if any(np.ptp(steps) > 0.1 * steps.min() for steps in map(np.diff, (rows, columns))):
                raise ValueError("the cube's lines are unevenly spaced; fill in those that lack")
            index = _aligned(np.argsort(cell).reshape(shape), places, notes)
            plain = (np.diff(index.ravel()) == 1).all()
            return (segy.samples if plain else segy.samples[index]).reshape(*index.shape, -1), "yxz"
        if min(shape) > 1 and len(np.unique(cell)) == count > max(sum(shape), math.prod(shape) / 4):
            raise ValueError(
                f"the traces lie on {shape[0]} by {shape[1]} lines, but there are {count}; the "
                "cube is truncated, or has gaps that must be filled"
            )
    along = places[np.ptp(places, axis=1).argmax()]
    numbers = [segy.headers[name] for name in ("crossline", "inline", "ensemble")]
    # Along a crooked line positions turn back, and then the numbers give the order.
    steps, gaps = np.diff(along), np.diff(np.sort(along))
    straight = (steps > 0).all() or (steps < 0).all() or np.ptp(gaps) < 0.1 * gaps.min()
    key = next((key for key in (along * straight, *numbers) if np.ptp(key)), np.arange(count))
    if len(np.unique(key)) < count or (np.diff(key) > 0).all():
        return segy.samples, "xz"
    notes.append("the columns are put in the rising order of their positions or numbers")
    return segy.samples[np.argsort(key)], "xz"


def _aligned(index: np.ndarray, places: np.ndarray, notes: list[str]) -> np.ndarray:
    """Trace numbers by [inline, crossline], turned to [y, x] if the lines run along those."""
    # [x or y, inline or crossline]: how the position changes from the first line to the last.
    ways = places[:, [index[-1, 0], index[0, -1]]] - places[:, [index[0, 0]]]
    along = np.abs(ways) > 0.01 * np.abs(ways).max(0)
    if along.tolist() == [[True, False], [False, True]]:
        index, ways = index.T, ways[:, ::-1]
        notes.append("the inlines run along y, so the cube is turned to follow the positions")
    elif along.tolist() != [[False, True], [True, False]]:
        if ways.any():
            notes.append("the lines are oblique, so x follows the crossline numbers, y the inline")
        return index
    return index[:: int(np.sign(ways[1, 0])), :: int(np.sign(ways[0, 1]))]


def _column_headers(model: Model) -> dict[str, np.ndarray | int]:
    row, column = np.divmod(np.arange(model.values[0].size), model.values.shape[-1])
    x = model.origin[-1] + column * model.spacing[-1]
    y = model.origin[1] + row * model.spacing[1] if "y" in model.axes else 0 * x
    scalar, (x, y) = choose_scalar(np.stack([x, y]), 32)
    headers = {"coordinate_scalar": scalar, "inline": row + 1, "crossline": column + 1}
    for point in ("source", "receiver", "midpoint"):
        headers |= {f"{point}_x": x, f"{point}_y": y}
    return headers
