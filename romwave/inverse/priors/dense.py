"""The dense algebra of the evidence and of the bounds. It stays on the device, in double precision
whatever JAX's default is, and takes and gives NumPy's arrays.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular

from romwave._arrays import matmul
from romwave._compilation import light_jit


def _on_device(function: Callable[..., Any], *arguments: Any) -> Any:
    with jax.enable_x64(True):
        return light_jit(function)(*arguments)


class Factor(NamedTuple):
    """The upper Cholesky factor of a matrix over its unit, and that matrix's log-determinant."""

    upper: jax.Array
    unit: float
    log_determinant: float

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The matrix's inverse, times some columns."""
        right = (right / self.unit).astype(self.upper.dtype)
        return np.asarray(_on_device(_solved, self.upper, right))

    def coloured(self, white: np.ndarray) -> np.ndarray:
        """From columns of white noise to those whose covariance is the matrix's inverse."""
        white = white.astype(self.upper.dtype)
        return np.asarray(_on_device(_coloured, self.upper, white), float) / self.unit**0.5


class Dense:
    """A symmetric matrix."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._unit = np.diagonal(matrix).max()  # over it, single precision holds the equations
        with jax.enable_x64(True):
            self._matrix = jax.device_put(matrix)

    def __matmul__(self, right: np.ndarray) -> np.ndarray:
        return np.asarray(_on_device(matmul, self._matrix, right.astype(float)))

    def factor_with(self, added: Any, dtype: np.dtype) -> Factor:
        """That of its sum with a sparse matrix. Raises LinAlgError if the sum has none."""
        entries, size = added.tocoo(), len(self._matrix)
        spare = 0, 2 ** entries.nnz.bit_length() - entries.nnz  # so that few sizes are compiled
        places = tuple(np.pad(x, spare, constant_values=size) for x in entries.coords)
        values = np.pad(entries.data / self._unit, spare).astype(dtype)
        upper, diagonal = _on_device(_factored, self._matrix, self._unit, places, values)
        if not np.isfinite(total := np.log(self._unit * np.asarray(diagonal, float) ** 2).sum()):
            raise np.linalg.LinAlgError("it is not positive definite")
        return Factor(upper, float(self._unit), float(total))


def _factored(
    matrix: jax.Array, unit: jax.Array, places: tuple[jax.Array, ...], values: jax.Array
) -> tuple[jax.Array, jax.Array]:
    total = (matrix / unit).astype(values.dtype).at[places].add(values, mode="drop")
    # LAPACK's order is the transposed one, so this spares a copy of the symmetric matrix.
    lower = jax.lax.linalg.cholesky(total.T, symmetrize_input=False)
    return lower.T, jnp.diagonal(lower)


def _solved(upper: jax.Array, right: jax.Array) -> jax.Array:
    return cho_solve((upper.T, True), right)


def _coloured(upper: jax.Array, white: jax.Array) -> jax.Array:
    return solve_triangular(upper.T, white, trans=1, lower=True)
