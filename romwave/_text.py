"""Arrays in a few characters, for reprs. It imports no JAX, since `romwave.io` must not."""

import numpy as np


def span(values: np.ndarray | None) -> str:
    """The range of some values, as "1500..1800", or their one value. None is a traced array."""
    if values is None:
        return "traced"
    low, high = (f"{end:.5g}" for end in (np.min(values), np.max(values)))
    return low if low == high else f"{low}..{high}"


def hertz(frequency: float) -> str:
    """A frequency to three digits, as "22.3 MHz"."""
    units = ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"))
    size, unit = next((item for item in units if frequency >= 0.9995 * item[0]), (1.0, "Hz"))
    return f"{frequency / size:.3g} {unit}"


def dimensions(shape: tuple[int, ...]) -> str:
    """A shape, as "35 x 70 x 70"."""
    return " x ".join(map(str, shape))


def runs(numbers: np.ndarray, most: int = 6) -> str:
    """Whole numbers, as "1-24, 30". Of more than `most` runs, the middle ones are left out."""
    values = np.unique(numbers)
    parts = np.split(values, np.flatnonzero(np.diff(values) > 1) + 1)
    texts = [f"{part[0]}" if len(part) == 1 else f"{part[0]}-{part[-1]}" for part in parts]
    return ", ".join(texts if len(texts) <= most else [*texts[: most - 1], "...", texts[-1]])
