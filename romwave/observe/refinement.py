"""From traces on the inversion's grid to those of a finer one, in media near one that is known.

Far from the source, a grid's error is a shift by a good part of a period. Added as it is, it would
be out of phase after any step. So it is taken as a short filter, as far as one explains it.
"""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from romwave.observe.calibration import Traces, convolved

RIDGE = 1e-2  # of a trace's energy, by which the filter is held at none


class Refinement(eqx.Module):
    """It is exact in the known medium.

    Attributes:
        coarse, error: That medium's traces, and what the finer grid adds to them.
        taps: For each trace, the filter that makes most of the one from the other. It is centred.
    """

    coarse: Float[np.ndarray, "time trace"]
    error: Float[np.ndarray, "time trace"]
    taps: Float[np.ndarray, "trace tap"]

    @classmethod
    def of(cls, correction: np.ndarray, reach: int) -> "Refinement":
        """For `coarse` and `error` in one array, with so many taps to each side."""
        (coarse, error), size = correction, correction.shape[1] + 2 * reach
        ours, theirs = (np.fft.rfft(x, size, axis=0) for x in (coarse, error))
        own, cross = (np.fft.irfft(x * ours.conj(), size, axis=0).T for x in (ours, theirs))
        lags = np.arange(-reach, reach + 1)
        ridge = (RIDGE * own[:, :1, None] + np.finfo(float).tiny) * np.eye(len(lags))
        among = own[:, np.subtract.outer(lags, lags)] + ridge
        return cls(coarse, error, np.linalg.solve(among, cross[:, lags, None])[..., 0])

    def __call__(self, traces: Traces) -> Traces:
        coarse, error = (x.astype(traces.dtype) for x in (self.coarse, self.error))
        return traces + error + self._filtered(traces - coarse)

    def transposed(self, weights: Traces) -> Float[Array, "time trace"]:
        """The transpose of its derivative."""
        return weights + self._filtered(weights[::-1])[::-1]

    def _filtered(self, traces: Traces) -> Traces:
        return convolved(traces, self.taps.astype(traces.dtype), self.taps.shape[1] // 2)  # pyright: ignore[reportArgumentType]
