"""Any objective on data of which only a part was measured. The rest is held as it is observed."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from romwave._compilation import light_jit
from romwave.inverse.jacobian.sketch import Changes, Sketch
from romwave.inverse.objectives.base import Objective
from romwave.observe.views import Projector
from romwave.rom.gramians import Matrices


class _ProjectedSketch(eqx.Module):
    projector: Projector
    inner: Sketch

    def __call__(self, changes: Changes) -> jax.Array:
        return self.inner(self.projector(changes))


@light_jit
def _completed(objective: "Projected", matrices: Matrices) -> Matrices:
    observed = objective.data.matrices
    return observed + objective.projector(matrices - observed)


@light_jit
def _pulled(projector: Projector, slope: Matrices) -> Matrices:
    return jax.vjp(projector, slope)[1](slope)[0]


class Projected(Objective):
    """It vanishes wherever the measured part is explained, whatever was filled in for the rest."""

    inner: Objective
    projector: Projector

    @property
    def has_factor(self) -> bool:
        return self.inner.has_factor

    def residual(self, matrices: Matrices) -> jax.Array:
        return self.inner.residual(_completed(self, matrices))

    def misfit(self, matrices: Matrices) -> Float[Array, ""]:
        return self.inner.misfit(_completed(self, matrices))

    def sketch_length(self, rows: int) -> int:
        return self.inner.sketch_length(rows)

    def sketch(
        self, matrices: Matrices, rows: int, symmetric: bool, dtype: np.dtype, key: jax.Array
    ) -> Sketch:
        inner = self.inner.sketch(_completed(self, matrices), rows, symmetric, dtype, key)
        return _ProjectedSketch(self.projector, inner)

    def _value(self, matrices: Matrices) -> Float[Array, ""]:
        return self.inner._value(_completed(self, matrices))

    def _slope(self, matrices: Matrices) -> Matrices:
        return _pulled(self.projector, self.inner._slope(_completed(self, matrices)))
