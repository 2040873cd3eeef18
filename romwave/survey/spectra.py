"""Measurements at a few frequencies, with their geometry."""

import dataclasses

import numpy as np

from romwave._text import span
from romwave.labels.given import as_positions
from romwave.survey.recording import COORDINATES, places_in_words


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Spectra:
    """Complex fields between sources and receivers, in SI units, with time as exp(+i omega t).

    Each coordinate has one entry a trace; a single value stands for all of them.

    Attributes:
        frequencies: In Hz.
        values: [trace, frequency], the total field, in any unit.
        background: The same without the target, if that was measured. It then calibrates them.
        source_x, source_y, source_z: Where each trace's source stands, in metres.
        receiver_x, receiver_y, receiver_z: Where its receiver stands.
        polarisation: "TM" or "TE", if the file says; see `Electromagnetic`.
    """

    frequencies: np.ndarray
    values: np.ndarray
    background: np.ndarray | None = None
    source_x: np.ndarray
    source_y: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(1))
    source_z: np.ndarray
    receiver_x: np.ndarray
    receiver_y: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(1))
    receiver_z: np.ndarray
    polarisation: str | None = None

    def __post_init__(self) -> None:
        frequencies, traces = np.atleast_1d(np.asarray(self.frequencies, float)), len(self.values)
        if frequencies.ndim != 1 or not np.all((frequencies > 0) & np.isfinite(frequencies)):
            raise ValueError("frequencies must be a vector of positive numbers, in Hz")
        object.__setattr__(self, "frequencies", frequencies)
        for name in ("values", "background")[: 1 + (self.background is not None)]:
            values = np.asarray(getattr(self, name), complex)
            if values.shape != (traces, len(frequencies)):
                raise ValueError(
                    f"{name} must be [trace, frequency], {traces} x {len(frequencies)}, not of "
                    f"shape {values.shape}"
                )
            object.__setattr__(self, name, values)
        for name in COORDINATES:
            value = np.asarray(as_positions(getattr(self, name), name), float)
            if value.shape not in ((), (1,), (traces,)) or not np.isfinite(value).all():
                raise ValueError(f"{name} must have a finite value for each of {traces} traces")
            object.__setattr__(self, name, np.broadcast_to(value, traces).copy())

    def __repr__(self) -> str:
        head = f"{len(self.values)} traces at {len(self.frequencies)} frequencies"
        return f"Spectra({head}, {span(self.frequencies)} Hz; {places_in_words(self)})"
