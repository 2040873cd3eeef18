"""What all penalties share, and the simplest ones."""

import abc
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import positive
from romwave.inverse.parameters.space import Space, Vector
from romwave.physics.medium import Medium, with_fields

FRACTION, STRENGTH = 0.3, 0.4  # the defaults of the two penalties
SMOOTHING = 0.002  # a relative jump too small to be an interface


class Fit(NamedTuple):
    """What a penalty's weight can adapt to.

    Attributes:
        misfit: The part of the objective that the medium could still explain.
        eigenvalue: That of the Gauss-Newton matrix at a fraction of its spectrum, largest first.
        moved: Whether the medium has left the start.
        variance: What one standard deviation of noise and modelling error adds to the objective.
    """

    misfit: float
    eigenvalue: Callable[[float], float]
    moved: bool = True
    variance: float = 0.0


class Penalty(eqx.Module):
    """A penalty: `weigh` times `value`. A subclass needs only a `residual`."""

    @abc.abstractmethod
    def residual(self, space: Space, unknowns: Vector) -> jax.Array:
        """An array whose squared norm is the penalty; `space.medium(unknowns)` is the medium."""

    def value(self, space: Space, unknowns: Vector) -> Float[Array, ""]:
        """The unweighted penalty."""
        return jnp.sum(self.residual(space, unknowns) ** 2)

    def weigh(self, fit: Fit, value: float) -> float:
        """The weight for one iteration."""
        return 1.0

    def _is_local(self, space: Space) -> bool:
        """Whether each entry of the residual links only the corners of one cell of a lattice."""
        return type(self) is Tikhonov

    def _at(self, space: Space, unknowns: Vector) -> "Penalty":
        """The penalty for a step from the medium of some unknowns."""
        return self

    def _scaled(self, factor: float) -> "Penalty":
        """The penalty with so many times its weight."""
        return with_fields(self, strength=factor * self.strength)  # pyright: ignore[reportAttributeAccessIssue]


def for_step(penalty: Penalty, space: Space, unknowns: Vector) -> Penalty:
    """A penalty at some unknowns. Built-in ones hold arrays, so new numbers compile nothing."""
    penalty = penalty._at(space, unknowns)
    if not type(penalty).__module__.startswith("romwave.") or isinstance(penalty, FunctionPenalty):
        return penalty
    return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, float) else x, penalty)


def warn_if_overruled(name: str, chosen: bool, weight: float | None) -> None:
    if chosen and weight is not None:
        warnings.warn(f"{name} has no effect, since the penalty has a fixed weight", stacklevel=4)


class FunctionPenalty(Penalty):
    """A function from a medium to a residual, as a penalty."""

    function: Callable[[Medium], jax.Array]

    def residual(self, space: Space, unknowns: Vector) -> jax.Array:
        return self.function(space.medium(unknowns))


class Tikhonov(Penalty):
    """The paper's penalty: the squared norm of the unknowns, which pulls towards the start.

    Args:
        fraction: The weight is the square of the Jacobian's singular value at this fraction of its
            spectrum, largest first. A larger fraction is a weaker penalty.
        weight: A fixed weight instead.
    """

    fraction: float
    weight: float | None

    def __init__(self, *, fraction: float = FRACTION, weight: float | None = None) -> None:
        if not 0 <= fraction <= 1:
            raise ValueError(f"fraction must lie between 0 and 1, not {fraction}")
        warn_if_overruled("fraction", fraction != FRACTION, weight)
        self.fraction = float(fraction)
        self.weight = None if weight is None else positive(weight, "weight")

    def residual(self, space: Space, unknowns: Vector) -> jax.Array:
        return unknowns

    def weigh(self, fit: Fit, value: float) -> float:
        return fit.eigenvalue(self.fraction) if self.weight is None else self.weight


def adapted_weight(strength: float, fit: Fit, value: float) -> float:
    """The weight that makes a penalty `strength` times the misfit. The start has none to weigh."""
    return strength * fit.misfit / value if fit.moved and value > 0 else 0.0


def yielding(sizes: jax.Array, tolerance: float) -> Float[Array, ""]:
    """The cost of jumps: twice their sizes if small, and growing as a logarithm if large."""
    return 2 * tolerance * jnp.sum(jnp.log1p(sizes / tolerance))


def yielding_divisor(sizes: jax.Array, tolerance: float, costs: Any = None) -> jax.Array:
    """The squared jumps over this lie above `yielding`, and have the same gradient.

    Args:
        costs: What `yielding` takes, if not the sizes.
    """
    return jax.lax.stop_gradient(sizes * (1 + (sizes if costs is None else costs) / tolerance))


PenaltyLike = Penalty | Callable[[Medium], jax.Array]


def as_penalties(given: PenaltyLike | Sequence[PenaltyLike]) -> tuple[Penalty, ...]:
    """Penalties from one, or from a list, with functions of a medium among them."""
    items: Any = given if isinstance(given, list | tuple) else [given]
    for item in items:
        if not isinstance(item, Penalty) and not callable(item):
            raise ValueError(
                f"penalty must be a Penalty, a function of the medium or a list, not {item!r:.80}"
            )
    return tuple(item if isinstance(item, Penalty) else FunctionPenalty(item) for item in items)


def described(penalty: Penalty) -> str:
    """A penalty in words, with its plain settings."""
    values = {k: v for k, v in vars(penalty).items() if isinstance(v, bool | int | float | str)}
    words = (f"{k}={v:.3g}" if isinstance(v, float) else f"{k}={v}" for k, v in values.items())
    return f"{type(penalty).__name__}({', '.join(words)})"
