"""What all objectives share, and the least-squares misfit of the data."""

from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import concrete
from romwave._compilation import light_jit
from romwave.inverse.sketch import FoldedSketch, Sketch
from romwave.physics.medium import Medium
from romwave.rom.gramians import Matrices
from romwave.solver.compute import Compute
from romwave.solver.probes import primary_channels
from romwave.solver.simulate import simulate
from romwave.survey.data import Data


class Objective(eqx.Module):
    """A misfit between a medium's data and the observed ones. Call it on a medium.

    A new objective is a subclass with a `residual`, and gets Gauss-Newton from that. One that is
    no sum of squares defines `misfit` instead, and needs an Optax optimiser.
    """

    data: Data

    @property
    def has_factor(self) -> bool:
        """Whether the residual is as large as the mass matrix, which takes memory."""
        return False

    def residual(self, matrices: Matrices) -> jax.Array:
        """An array whose squared norm is the misfit of these simulated matrices."""
        raise NotImplementedError(
            f"{type(self).__name__} has no residual, which Gauss-Newton needs: define one, or pass "
            "an Optax optimiser"
        )

    def misfit(self, matrices: Matrices) -> Float[Array, ""]:
        """The objective's value for these simulated matrices."""
        return jnp.sum(self.residual(matrices) ** 2)

    def with_data(self, data: Data) -> Self:
        """The same objective for other data."""
        return eqx.tree_at(lambda objective: objective.data, self, data)

    def truncated(self, num_steps: int) -> Self:
        """The layer-stripped form, which sees and simulates only the first time steps."""
        if num_steps == self.data.survey.num_steps:
            return self
        return self.with_data(self.data.truncated(num_steps))

    def sketch_length(self, rows: int) -> int:
        """About the longest row that `sketch` gives. Folded rows are cheap, so they are longer."""
        return min(4 * rows, self.data.matrices.size)

    def sketch(
        self, matrices: Matrices, rows: int, symmetric: bool, dtype: np.dtype, key: jax.Array
    ) -> Sketch:
        """A linear map to short rows that keeps the norm of the residual's change."""
        residual = jax.eval_shape(lambda: self.residual(matrices))
        folds = -(-residual.size // self.sketch_length(rows))
        signs = jax.random.rademacher(key, (folds, -(-residual.size // folds)), residual.dtype)
        return FoldedSketch(self.residual, matrices, signs if folds > 1 else None)

    def __call__(
        self, medium: Medium, *, max_speed: float | None = None, compute: Compute | None = None
    ) -> Float[Array, ""]:
        """The objective's value in a medium; the options are those of `simulate`."""
        check_data(self.data, medium)
        matrices = simulate(medium, self.data.survey, max_speed=max_speed, compute=compute).matrices
        value = misfit(self, matrices)
        if (known := concrete(value)) is not None and not np.isfinite(known):
            raise ValueError(
                f"{type(self).__name__} is {known} in this medium. For a ROM objective, that means "
                "that the medium's mass matrix cannot be factored: raise the floor"
            )
        return value

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.data})"


@light_jit
def misfit(objective: Objective, matrices: Matrices) -> Float[Array, ""]:
    """The objective's misfit, compiled, and in the precision of its data."""
    return objective.misfit(matrices.astype(objective.data.matrices.dtype))


def check_data(data: Data, medium: Medium) -> None:
    """Raise if a medium's data would not have the shape of the observed ones."""
    if not isinstance(data, Data) or not isinstance(medium, Medium):
        raise ValueError(
            f"expected Data and a medium, not {type(data).__name__} and {type(medium).__name__}"
        )
    mixing, found = data.survey.mixing, data.matrices.shape[-1]
    wanted = len(primary_channels(medium, data.survey)) if mixing is None else mixing.shape[-1]
    if found != wanted:
        raise ValueError(
            f"the data matrices have the shape {found} x {found}, but these sensors make {wanted} "
            f"excitations in a medium of type {type(medium).__name__}; is their quantity right?"
        )


def upper_triangle(matrices: Float[Array, "... m m"]) -> Float[Array, "... entry"]:
    """The entries on and above the diagonal."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices.reshape(*matrices.shape[:-2], -1)[..., rows * matrices.shape[-1] + columns]


def distinct_entries(matrices: Matrices, data: Data) -> Float[Array, "time entry"]:
    """The upper triangles if the survey's data are symmetric in any medium, else all entries."""
    if len(data.survey.pulses) == 1 and len({item.quantity for item in data.survey.arrays}) == 1:
        return upper_triangle(matrices)
    return matrices.reshape(len(matrices), -1)


class FwiObjective(Objective):
    """O^FWI, the sum over j of |Triu(D_j - D_j(medium))|^2.

    Where data are not symmetric (several pulses or quantities), all entries count.
    """

    def residual(self, matrices: Matrices) -> jax.Array:
        return distinct_entries(matrices - self.data.matrices, self.data)


class FunctionObjective(Objective):
    """A function from (simulated, observed) matrices to a residual, as an objective."""

    function: Callable[[Matrices, Matrices], jax.Array]

    def residual(self, matrices: Matrices) -> jax.Array:
        return self.function(matrices, self.data.matrices)
