"""The reduced order model."""

from typing import TYPE_CHECKING, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import concrete, count, is_traced, matmul
from romwave._limits import TIME_STEPS
from romwave.rom.blocks import solve, symmetric_root
from romwave.rom.factor import block_cholesky
from romwave.rom.floor import deficit, floor_matrices, not_factorable, rounding_floor
from romwave.rom.gramians import Matrices, mass_matrix, stiffness_matrix
from romwave.rom.projection import causal_projection, checked_rank, projected
from romwave.survey.data import Data

if TYPE_CHECKING:
    import xarray


class Rom(eqx.Module):
    """The Galerkin projection of the wave's propagator on its snapshots, built from data alone.

    Attributes:
        mass: M, the Gramian of the snapshots; block (j, l) is D_(l - j).
        stiffness: S; block (j, l) is D_(l + 1 - j).
        factor: R, block upper triangular with R^T R = M. Its block columns are the ROM snapshots.
        propagator: R^-T S R^-1, block upper Hessenberg. With a projection it is the paper's
            Q^T P Q = M^(-1/2) S M^(-1/2), and `snapshots` are in its basis, not in the factor's.
        projection: The paper's Pi, by which all of these are projected, if a rank was given.
        data: What it was built from.
        floor: What was added to M's eigenvalues, relative to |D_0|.
    """

    mass: Float[Array, "n n"]
    stiffness: Float[Array, "n n"]
    factor: Float[Array, "n n"]
    propagator: Float[Array, "n n"]
    projection: Float[Array, "full n"] | None
    data: Data
    floor: float = eqx.field(static=True)

    @property
    def block_size(self) -> int:
        """The number of excitations, n_E."""
        return self.data.matrices.shape[-1]

    def step(self, state: Float[Array, "n m"]) -> Float[Array, "n m"]:
        """A ROM snapshot, one time step later."""
        return matmul(self.propagator, state)

    def step_back(self, state: Float[Array, "n m"]) -> Float[Array, "n m"]:
        """A ROM snapshot, one time step earlier."""
        return matmul(self.propagator.T, state)

    def snapshots(self, number: int | None = None) -> Float[Array, "time n excitation"]:
        """The first ROM snapshots, by stepping; by default as many as the factor has blocks."""
        number = len(self.factor) // self.block_size if number is None else count(number, "number")
        TIME_STEPS.check(number, "number")
        first = self.factor[:, : self.block_size]
        if self.projection is not None:
            first = matmul(symmetric_root(self.mass), self.projection[: self.block_size].T)
        return jax.lax.scan(lambda state, _: (self.step(state), state), first, length=number)[1]

    def to_xarray(self) -> "xarray.Dataset":
        """The four matrices."""
        import xarray

        names = ("mass", "stiffness", "factor", "propagator")
        return xarray.Dataset(
            {name: (("row", "column"), np.asarray(getattr(self, name))) for name in names},
            attrs={"block_size": self.block_size, "floor": self.floor},
        )

    def __repr__(self) -> str:
        blocks = self.factor.shape[-1] // self.block_size
        kept = "" if self.projection is None else " projected,"
        return (
            f"Rom({blocks} blocks of {self.block_size} excitations,{kept} floor={self.floor:.2g})"
        )


def checked_floor(floor: float) -> float:
    """The floor as a float."""
    if isinstance(floor, str) or np.ndim(floor) or not 0 <= floor < np.inf:
        raise ValueError(f"floor must be a number, zero or more, not {floor!r:.80}")
    return float(floor)


def check_colocated(data: Data) -> None:
    """Refuse data that have no mass matrix."""
    if data.survey.receivers is not None:
        raise ValueError("a ROM needs receivers at the sources, but this survey has its own")


def build_rom(
    data: Data, *, floor: float | None = None, rank: int | Literal["auto"] | None = None
) -> Rom:
    """The ROM of some data. Autodiff goes through it.

    Args:
        data: Those of an array whose receivers are its sources.
        floor: Adds `floor * |D_0|` to the mass matrix's eigenvalues. By default none, or, where
            rounding alone makes the mass matrix indefinite, just enough. Noisy data need this or a
            rank. Traced data cannot be checked, and give NaN where M cannot be factored.
        rank: Keep so many blocks of the mass matrix's leading eigenvectors, as in the paper.

    Returns:
        The mass and stiffness matrices, the factor and the propagator.
    """
    if not isinstance(data, Data):
        raise ValueError(
            f"build_rom takes Data, not {type(data).__name__}: use Data(matrices, survey)"
        )
    check_colocated(data)
    known = None if is_traced(data.matrices) else jnp.asarray(concrete(data.matrices))
    if floor is None and rank is None and known is not None:
        needed = deficit(known, 10 * float(jnp.finfo(known.dtype).eps) * len(known))
        floor = 2 * needed if needed < rounding_floor(known.dtype) else 0.0
    floor = checked_floor(floor or 0.0)
    lift = floor_matrices(data.matrices, floor)
    if rank is not None and known is not None:
        rank = checked_rank(known + floor_matrices(known, floor), rank)
    if isinstance(rank, str):
        raise ValueError(f"traced data cannot choose a rank: pass a number, not {rank!r}")
    *matrices, projection = _build(data.matrices + lift, rank)
    if known is not None and not np.isfinite(np.asarray(concrete(matrices[2]))).all():
        raise not_factorable(known, floor)
    return Rom(*matrices, projection=projection, data=data, floor=floor)


@eqx.filter_jit
def _build(matrices: Matrices, rank: int | None) -> tuple:
    projection = None if rank is None else causal_projection(matrices, rank)
    mass = projected(mass_matrix(matrices), projection)
    stiffness = projected(stiffness_matrix(matrices), projection)
    factor = block_cholesky(mass, matrices.shape[1])
    if projection is None:
        propagator = factor.divide(factor.divide(stiffness).T).T
    else:
        root = symmetric_root(mass)
        propagator = solve(root, solve(root, stiffness).T).T
    return mass, stiffness, factor.dense(), propagator, projection
