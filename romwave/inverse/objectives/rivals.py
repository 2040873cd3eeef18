"""Low frequencies first: any objective on the data of a smoothed pulse."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import einsum, positive
from romwave._compilation import light_jit
from romwave.inverse.jacobian.encoding import Encoding
from romwave.inverse.jacobian.sketch import Changes, Sketch
from romwave.inverse.objectives.base import Objective
from romwave.inverse.objectives.rom import CholeskyObjective, with_floor
from romwave.rom.floor import default_floor
from romwave.rom.gramians import Matrices
from romwave.survey.data import Data


def _filtered(
    weights: Float[Array, "side out time"], matrices: jax.Array, apart: bool = False
) -> jax.Array:
    """A filter over all lags: the second side weighs D_(-j), which is D_j transposed.

    Args:
        apart: Whether the matrices are a block, whose transposed one is alike by reciprocity.
    """
    weights = jnp.asarray(weights, matrices.dtype)
    ahead, behind = (einsum("jk,...kab->...jab", side, matrices) for side in weights)
    return ahead + (behind if apart else behind.mT)


_filter = light_jit(_filtered)


def _is_apart(data: Data) -> bool:
    return data.survey.receivers is not None


def _two_sided(matrix: np.ndarray) -> np.ndarray:
    """A matrix [out, lag] over the lags -n to n, as the two sides that `_filtered` takes."""
    centre = matrix.shape[1] // 2
    return np.stack([matrix[:, centre:], np.pad(matrix[:, :centre][:, ::-1], [(0, 0), (1, 0)])])


def low_pass(data: Data, corner: float, steps: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The filter that gives the data of a pulse smoothed by a Gaussian, to half power at `corner`.

    The smoothed pulse is a sum of delayed pulses, so these are again data of a lossless medium,
    from which a ROM can be built. A record of some time steps shortens by the filter's reach.

    Returns:
        The weights for `_filtered` and the taps for an `Encoding`, both as long as the whole
        record; and the time steps that are left.
    """
    step, total = data.survey.time_step, data.survey.num_steps
    deviation = np.log(2) ** 0.5 / (2 * np.pi * positive(corner, "a band's frequency") * step)
    reach = int(np.ceil(2.5 * deviation))
    if (left := steps - 2 * reach) < 2:
        raise ValueError(
            f"a band up to {corner:g} Hz takes {2 * reach} time steps of a record of {steps}: "
            "choose a higher frequency or fewer layers"
        )
    taps = np.exp(-((np.arange(-reach, reach + 1) / deviation) ** 2) / 2)
    taps = np.convolve(taps, taps) / taps.sum() ** 2
    rows = [np.pad(taps, (total - 2 * reach + j, total - 2 * reach - j)) for j in range(left + 1)]
    weights = _two_sided(np.pad(rows, [(0, total - left), (0, 0)]))
    return weights, weights[0, 0] / np.where(np.arange(total + 1), 1, 2), left


class _FilteredSketch(eqx.Module):
    weights: jax.Array
    inner: Sketch
    apart: bool = eqx.field(static=True)

    def __call__(self, changes: Changes) -> jax.Array:
        return self.inner(_filtered(self.weights, changes, self.apart))


class LowPassed(Objective):
    """Any objective, on the first time steps of data below a corner frequency."""

    inner: Objective
    weights: Float[Array, "side out time"]
    taps: Float[Array, " lag"]

    def __init__(self, objective: Objective, corner: float, num_steps: int | None = None) -> None:
        self.data, survey = objective.data, objective.data.survey
        weights, taps, left = low_pass(self.data, corner, num_steps or survey.num_steps)
        self.weights, self.taps = jax.device_put((weights, taps))
        data = Data(self._passed(self.data.matrices), survey)
        if isinstance(objective, CholeskyObjective) and objective.rank is None:
            # A band keeps more of the noise than of the signal, so it may need a higher floor.
            floor = default_floor(data.matrices, float(objective.floor), np.array(left, np.int32))
            objective = with_floor(objective, floor)
        self.inner = objective._windowed(left, data)

    def _passed(self, matrices: Matrices) -> Matrices:
        return _filter(self.weights, matrices, _is_apart(self.data))

    @property
    def has_factor(self) -> bool:
        return self.inner.has_factor

    def residual(self, matrices: Matrices) -> jax.Array:
        return self.inner.residual(self._passed(matrices))

    def misfit(self, matrices: Matrices) -> Float[Array, ""]:
        return self.inner.misfit(self._passed(matrices))

    def sketch_length(self, rows: int) -> int:
        return self.inner.sketch_length(rows)

    def sketch(
        self, matrices: Matrices, rows: int, symmetric: bool, dtype: np.dtype, key: jax.Array
    ) -> Sketch:
        inner = self.inner.sketch(self._passed(matrices), rows, symmetric, dtype, key)
        return _FilteredSketch(self.weights, inner, _is_apart(self.data))

    def _value(self, matrices: Matrices) -> Float[Array, ""]:
        return self.inner._value(self._passed(matrices))

    def _slope(self, matrices: Matrices) -> Matrices:
        slope = self.inner._slope(self._passed(matrices))
        return _filter(jnp.swapaxes(self.weights, 1, 2), slope, _is_apart(self.data))

    def _encoding(
        self, matrices: Matrices, dtype: np.dtype, random: np.random.Generator, unknowns: int
    ) -> Encoding | None:
        inner = self.inner._encoding(self._passed(matrices), dtype, random, unknowns)
        return inner and eqx.tree_at(lambda encoding: encoding.taps, inner, self.taps)
