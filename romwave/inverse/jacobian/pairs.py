"""Derivatives of data between sources and receivers that stand apart.

Reciprocity gives those between channels that all fire. The data are a block of them.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import einsum
from romwave.inverse.jacobian.encoding import Compressed, Encoding, Rows, Whole, at_once
from romwave.inverse.jacobian.sketch import Sketch
from romwave.physics.medium import Medium
from romwave.rom.gramians import Matrices
from romwave.solver.probes import fired_channels, primary_channels
from romwave.survey.survey import RawSurvey, Survey, joined


def _spread(medium: Medium, survey: Survey) -> Float[Array, "receiver channel"]:
    """From the channels of the `joined` survey to the receivers'."""
    if isinstance(survey, RawSurvey) and survey.spread is not None:
        return survey.spread
    return jnp.eye(len(primary_channels(medium, survey)))[fired_channels(medium, survey) :]


def heard(square: Matrices, medium: Medium, survey: Survey) -> Matrices:
    """A survey's data, from those between all its channels."""
    if survey.receivers is None:
        return square
    spread, fired = _spread(medium, survey).astype(square.dtype), fired_channels(medium, survey)
    return einsum("rc,jcs->jrs", spread, square[:, :, :fired])


def between_all(slope: Matrices, medium: Medium, survey: Survey) -> Matrices:
    """The transpose of `heard`."""
    if survey.receivers is None:
        return slope
    block = einsum("rc,jrs->jcs", _spread(medium, survey).astype(slope.dtype), slope)
    return jnp.pad(block, [(0, 0), (0, 0), (0, block.shape[1] - block.shape[2])])


class _Heard(eqx.Module):
    """A sketch of the receivers' data, from what each source would hear of every channel."""

    sketch: Sketch
    spread: Float[Array, "receiver channel"]
    signs: Float[np.ndarray, " source"]

    def __call__(self, rows: Rows) -> jax.Array:
        rows = rows * self.signs.astype(rows.dtype)[None, :, None, None]
        sketch = self.sketch.inner if isinstance(self.sketch, Compressed) else self.sketch
        return sketch(einsum("rc,usjc->ujrs", self.spread.astype(rows.dtype), rows))


def whole_columns(sketch: Sketch, times: int, medium: Medium, survey: Survey) -> Encoding:
    """The encoding that hands whole columns of the data's Jacobian to a sketch."""
    fired = fired_channels(medium, survey)
    if survey.receivers is None:
        size = fired if survey.mixing is None else survey.mixing.shape[1]
        return at_once(np.eye(size), times, Whole(sketch))
    signs = np.where(primary_channels(medium, joined(survey)), 1.0, -1.0)
    finish = _Heard(sketch, _spread(medium, survey) * signs[None], signs[:fired])
    kept = sketch.times if isinstance(sketch, Compressed) else None
    return at_once(np.eye(len(signs))[:, :fired], times, finish, kept)
