"""The reduced order model."""

from typing import TYPE_CHECKING, Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, Float

from romwave._arrays import as_real, concrete, count, is_traced, matmul, namespace
from romwave._checks import require
from romwave._limits import TIME_STEPS
from romwave._text import span
from romwave.rom.blocks import solve, symmetric_root
from romwave.rom.factor import block_cholesky
from romwave.rom.floor import deficit, floored, if_factored, rounding_floor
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
    floor: float | Float[Array, ""]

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
            attrs={"block_size": self.block_size, "floor": float(self.floor)},
        )

    def __repr__(self) -> str:
        blocks = self.factor.shape[-1] // self.block_size
        kept = "" if self.projection is None else " projected,"
        floor = floor_in_words(self.floor)
        return f"Rom({blocks} blocks of {self.block_size} excitations,{kept} floor={floor})"


def checked_floor(floor: Any) -> Any:
    """The floor as a float, unless it is transformed."""
    if isinstance(floor, Tracer) and not floor.ndim:
        floor = as_real(floor, "floor")
        return require(
            floor, (floor >= 0) & (floor < np.inf), "floor must be a number, zero or more"
        )
    floor = np.asarray(floor) if isinstance(floor, jax.Array) and not floor.ndim else floor
    if isinstance(floor, str) or np.ndim(floor) or not 0 <= floor < np.inf:
        raise ValueError(f"floor must be a number, zero or more, not {floor!r:.80}")
    return float(floor)


def floor_in_words(floor: Any) -> str:
    """To two digits, as far as it is known."""
    known = concrete(floor)
    return span(known) if known is None or known.ndim else f"{known:.2g}"


def check_colocated(data: Data) -> None:
    """Refuse data that have no mass matrix."""
    if data.survey.receivers is not None:
        raise ValueError("a ROM needs receivers at the sources, but this survey has its own")


def build_rom(
    data: Data, *, floor: float | None = None, rank: int | Literal["auto"] | None = None
) -> Rom:
    """The ROM of some data. Autodiff goes through it.

    Unlike the paper's, the diagonal blocks of R are symmetric positive definite, so the order of
    the sensors does not matter. With a rank, Arnoldi's start block has n_t n_E rows, as its product
    needs, and blocks are orthogonalised twice. Each layer of an inversion gets a new projection,
    whose first columns draw on late data.

    Args:
        data: Those of an array whose receivers are its sources.
        floor: Adds `floor * |D_0|` to the mass matrix's eigenvalues. By default none, or, where
            rounding alone makes the mass matrix indefinite, just enough. Noisy data need this or a
            rank.
        rank: Keep so many blocks of the mass matrix's leading eigenvectors, as in the paper.

    Returns:
        The mass and stiffness matrices, the factor and the propagator.
    """
    if not isinstance(data, Data):
        raise ValueError(
            f"build_rom takes Data, not {type(data).__name__}: use Data(matrices, survey)"
        )
    check_colocated(data)
    matrices = data.matrices
    if floor is None and rank is None:
        needed = deficit(matrices, 10 * float(jnp.finfo(matrices.dtype).eps) * len(matrices))
        chosen = namespace(needed).where(needed < rounding_floor(matrices.dtype), 2 * needed, 0)
        chosen = chosen if is_traced(chosen) else float(chosen)
    else:
        chosen = checked_floor(0.0 if floor is None else floor)
    lifted = floored(matrices, chosen)
    built = _build(lifted, None if rank is None else checked_rank(lifted, rank))
    xp = namespace(built)
    *built, projection = if_factored(built, xp.isfinite(built[2]).all(), matrices, chosen)
    return Rom(*built, projection=projection, data=data, floor=chosen)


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
