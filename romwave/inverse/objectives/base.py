"""What all objectives share, and the least-squares misfit of the data."""

import contextlib
import operator
from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import namespace, power_of_two, tracers_in
from romwave._checks import require
from romwave._compilation import light_jit
from romwave._precision import narrowed, stays_narrow, widened, working_in
from romwave.inverse.jacobian.encoding import Encoding, Weighted, at_once
from romwave.inverse.jacobian.sketch import Changes, FoldedSketch, Sketch
from romwave.observe.matrices import check_data
from romwave.physics.medium import Medium
from romwave.rom.gramians import Matrices, Window, in_window
from romwave.solver.compute import Compute
from romwave.solver.simulate import simulate
from romwave.survey.data import Data

FWI_SOURCES = 8  # encoded ones, from which FWI's matrix is sketched
FAINTEST = 1e-37  # of the misfits that float32 holds


class Objective(eqx.Module):
    """A misfit between a medium's data and the observed ones. Call it on a medium.

    A new objective is a subclass with a `residual`, and gets Gauss-Newton from that. One that is
    no sum of squares defines `misfit` instead, and needs an Optax optimiser.

    Args:
        data: The observed ones.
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
        return _sum_of_squares(self.residual(matrices))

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

    # What follows serves Gauss-Newton. A subclass gets versions that work for any residual.

    @property
    def _is_own(self) -> bool:
        """Whether it is one of romwave's classes, whose shortcuts a subclass may have outdated."""
        return type(self).__module__.startswith("romwave.")

    def _prepared(self) -> Self:
        """A copy that holds all that follows from its data, for a compiled program to take."""
        return self._with_inner(lambda inner: inner._prepared())

    def _within(self, compute: Compute, differentiated: bool) -> Self:
        """A copy whose gradient keeps to the memory budget."""
        return self._with_inner(lambda inner: inner._within(compute, differentiated))

    def _with_inner(self, change: Callable[["Objective"], "Objective"]) -> Self:
        """With the objectives that it holds changed."""
        held, structure = jax.tree.flatten(
            self, lambda x: isinstance(x, Objective) and x is not self
        )
        new = [change(x) if isinstance(x, Objective) else x for x in held]
        return self if all(map(operator.is_, held, new)) else structure.unflatten(new)

    def _value(self, matrices: Matrices) -> Float[Array, ""]:
        """The misfit, compiled, and in the precision of its data."""
        return _misfit(self._prepared(), matrices)

    def _slope(self, matrices: Matrices) -> Matrices:
        """Half the misfit's gradient."""
        return _half_gradient(self._prepared(), matrices)

    def _shortened(self, sketch: Sketch) -> Sketch:
        """Its `sketch`, cut to a size on which the code that made it must not depend."""
        return sketch

    def _encoding(
        self, matrices: Matrices, dtype: np.dtype, random: np.random.Generator, unknowns: int
    ) -> Encoding | None:
        """A sketch from a few encoded waves, if it has one."""
        return None

    def _of_noise(self, noise: np.ndarray) -> float:
        """About the misfit that the true medium has, where the data hold noise like this."""
        matrices = self.data.matrices
        for share in (1.0, 0.25) if noise.any() else ():  # a ROM's floor may not bear all of it
            value = float(self._value(matrices + (share * noise).astype(matrices.dtype)))
            if np.isfinite(value):
                return value / share**2
        return 0.0

    def _windowed(self, num_steps: int, data: Data | None = None) -> "Objective":
        """An objective on the first time steps of its own or other data, that takes them all."""
        if data is None and num_steps == self.data.survey.num_steps:
            return self._prepared()
        short = (
            self.truncated(num_steps) if data is None else self.with_data(data.truncated(num_steps))
        )
        return Sliced(data or self.data, short._prepared())

    def __call__(
        self, medium: Medium, *, max_speed: float | None = None, compute: Compute | None = None
    ) -> Float[Array, ""]:
        """The objective's value in a medium; the options are those of `simulate`."""
        check_data(self.data, medium)
        compute = compute or Compute()
        matrices = simulate(medium, self.data.survey, max_speed=max_speed, compute=compute).matrices
        narrow = matrices.dtype == np.float32 and stays_narrow(self)
        objective = self if narrow else widened(self)
        objective = objective._within(compute, bool(tracers_in((self, matrices))))._prepared()
        with working_in(matrices.dtype) if narrow else contextlib.nullcontext():
            objective = narrowed(objective) if narrow else objective
            value = objective._value(matrices)
            if narrow:
                value = _if_in_range(value, matrices, objective.data.matrices)
            message = (
                f"{type(self).__name__} is not finite in this medium. For a ROM objective, that "
                "means that the medium's mass matrix cannot be factored: raise the floor"
            )
            return require(value, namespace(value).isfinite(value), message)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.data})"


def _sum_of_squares(values: jax.Array) -> Float[Array, ""]:
    """In JAX's default type. In the data's own units, float32 may not hold each square."""
    values = values.astype(np.result_type(values.dtype, jnp.result_type(float)))
    total = jnp.sum(values**2)
    if total.dtype != np.float32:
        return total
    unit = power_of_two(values)
    scaled = unit * jax.lax.optimization_barrier(unit * jnp.sum((values / unit) ** 2))
    return jax.lax.stop_gradient(scaled) + (total - jax.lax.stop_gradient(total))


def _if_in_range(value: jax.Array, simulated: jax.Array, observed: Matrices) -> jax.Array:
    """A misfit in float32, unless it has been rounded away, or has overflowed."""
    change, size = jnp.abs(simulated - observed).max(), jnp.abs(observed).max()
    vanishes = (jnp.abs(value) < FAINTEST) & (change < FAINTEST**0.5) & (change > 1e-3 * size)
    message = (
        "in the units of these data, float32 cannot hold the misfit: scale the pulse and the data, "
        "or give the medium in float64, with JAX_ENABLE_X64=1"
    )
    return require(value, ~vanishes & (jnp.isfinite(value) | (change < FAINTEST**-0.4)), message)


@light_jit
def _misfit(objective: Objective, matrices: Matrices) -> Float[Array, ""]:
    return objective.misfit(matrices.astype(objective.data.matrices.dtype))


@light_jit
def _half_gradient(objective: Objective, matrices: Matrices) -> Matrices:
    return jax.grad(objective.misfit)(matrices) / 2


class _SlicedSketch(eqx.Module):
    inner: Sketch
    times: int = eqx.field(static=True)

    def __call__(self, changes: Changes) -> jax.Array:
        return self.inner(changes[:, : self.times])


class Sliced(Objective):
    """An objective on a shorter record, for matrices of the whole one. Each length compiles."""

    inner: Objective

    @property
    def has_factor(self) -> bool:
        return self.inner.has_factor

    def _cut(self, matrices: Matrices) -> Matrices:
        return matrices[: len(self.inner.data.matrices)]

    def residual(self, matrices: Matrices) -> jax.Array:
        return self.inner.residual(self._cut(matrices))

    def misfit(self, matrices: Matrices) -> Float[Array, ""]:
        return self.inner.misfit(self._cut(matrices))

    def sketch_length(self, rows: int) -> int:
        return self.inner.sketch_length(rows)

    def sketch(
        self, matrices: Matrices, rows: int, symmetric: bool, dtype: np.dtype, key: jax.Array
    ) -> Sketch:
        inner = self.inner.sketch(self._cut(matrices), rows, symmetric, dtype, key)
        return _SlicedSketch(inner, len(self.inner.data.matrices))

    def _encoding(
        self, matrices: Matrices, dtype: np.dtype, random: np.random.Generator, unknowns: int
    ) -> Encoding | None:
        return self.inner._encoding(self._cut(matrices), dtype, random, unknowns)


def upper_triangle(matrices: Float[Array, "... m m"]) -> Float[Array, "... entry"]:
    """The entries on and above the diagonal."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices.reshape(*matrices.shape[:-2], -1)[..., rows * matrices.shape[-1] + columns]


def is_symmetric(data: Data) -> bool:
    """Whether a survey's data are symmetric in any medium."""
    survey, kinds = data.survey, {item.quantity for item in data.survey.arrays}
    return survey.receivers is None and len(survey.pulses) == len(kinds) == 1


def distinct_entries(matrices: Matrices, data: Data) -> Float[Array, "time entry"]:
    """The upper triangles if the survey's data are symmetric in any medium, else all entries."""
    return upper_triangle(matrices) if is_symmetric(data) else matrices.reshape(len(matrices), -1)


class FwiObjective(Objective):
    """O^FWI, the sum over j of |Triu(D_j - D_j(medium))|^2.

    Where data are not symmetric (several pulses or quantities), all entries count.

    Args:
        data: The observed ones.
    """

    def residual(self, matrices: Matrices) -> jax.Array:
        return distinct_entries(matrices - self.data.matrices, self.data)

    def _windowed(self, num_steps: int, data: Data | None = None) -> Objective:
        if not self._is_own:
            return super()._windowed(num_steps, data)
        return _WindowedFwi(data or self.data, np.array(num_steps, np.int32))


class _WindowedFwi(Objective):
    window: Window

    def residual(self, matrices: Matrices) -> jax.Array:
        counts = in_window(len(matrices), self.window + 1)[:, None, None]  # pyright: ignore[reportOptionalOperand]
        return distinct_entries(jnp.where(counts, matrices - self.data.matrices, 0), self.data)

    def _encoding(
        self, matrices: Matrices, dtype: np.dtype, random: np.random.Generator, unknowns: int
    ) -> Encoding | None:
        """The responses to random sources. With few excitations, whole columns cost no more."""
        times, size, _ = matrices.shape
        if size <= FWI_SOURCES or self.data.survey.receivers is not None:
            return None
        sources = np.linalg.qr(random.standard_normal((size, FWI_SOURCES)))[0]
        share = 0.5 if is_symmetric(self.data) else 1.0  # of the entries, that count
        weights = (share * size / FWI_SOURCES) ** 0.5 * (
            np.arange(times) <= np.asarray(self.window)
        )
        return at_once(sources, times, Weighted(weights))


class FunctionObjective(Objective):
    """A function from (simulated, observed) matrices to a residual, as an objective."""

    function: Callable[[Matrices, Matrices], jax.Array]

    def residual(self, matrices: Matrices) -> jax.Array:
        return self.function(matrices, self.data.matrices)
