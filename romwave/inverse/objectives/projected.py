"""Any objective on data of which only a part was measured. The rest is held as it is observed."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from romwave._arrays import einsum
from romwave._compilation import light_jit
from romwave.inverse.jacobian.sketch import Changes, Sketch
from romwave.inverse.objectives.base import Objective
from romwave.rom.gramians import Matrices


class Projector(eqx.Module):
    """The projection of a change of the data on what was measured of it at some frequencies.

    Attributes:
        transform: From the time steps to the real and the imaginary part at each frequency.
        inverse: A right inverse of that.
        modes: Orthonormal columns that span what was measured, or zeros.
    """

    frequencies: Float[np.ndarray, " frequency"]
    transform: Float[np.ndarray, "2 frequency time"]
    inverse: Float[np.ndarray, "time 2 frequency"]
    modes: Complex[np.ndarray, "frequency pair mode"]

    def below(self, corner: float | None) -> "Projector":
        """For the frequencies up to a corner."""
        kept = self.frequencies <= (corner or np.inf)
        return eqx.tree_at(lambda item: item.inverse, self, self.inverse * kept)

    def __call__(self, changes: Float[Array, "... time receiver source"]) -> jax.Array:
        flat, real = changes.reshape(*changes.shape[:-2], -1), changes.dtype
        values = jax.lax.complex(*einsum("rfj,...jp->r...fp", self.transform.astype(real), flat))
        modes = jnp.asarray(self.modes, values.dtype)
        values = einsum("...fm,fpm->...fp", einsum("...fp,fpm->...fm", values, modes.conj()), modes)
        parts = jnp.stack([values.real, values.imag])
        return einsum("jrf,r...fp->...jp", self.inverse.astype(real), parts).reshape(changes.shape)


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
