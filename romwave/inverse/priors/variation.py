"""Priors for media of a few sharp interfaces."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import positive
from romwave.inverse.parameters.space import Space, Vector
from romwave.inverse.priors.base import (
    SMOOTHING,
    STRENGTH,
    Fit,
    Penalty,
    adapted_weight,
    warn_if_overruled,
    yielding,
    yielding_divisor,
)
from romwave.physics.medium import Medium

UNIFORM = 0.01  # a start whose deep speed varies by more than this share has a trend of its own


def lacks_trend(start: Medium) -> bool:
    """Whether the speed is the same at all depths of a start's lower half."""
    speed = np.asarray(start.speeds()[1])
    profile = speed.reshape(len(speed), -1).mean(axis=1)[len(speed) // 2 :]
    return bool(np.ptp(profile) <= UNIFORM * profile.mean())


class TotalVariation(Penalty):
    """The sum of the jumps between neighbouring coefficients, which favours sharp interfaces.

    Args:
        strength: The weighted penalty is this times the current misfit, so it fades as data fit.
        weight: A fixed weight instead.
        joint: Whether a jump is the norm over all parameters, which favours shared interfaces.
        smoothing: Relative jumps well below this are penalised by their square.
        clear: Relative jumps beyond this cost only their logarithm, so that a strong weight does
            not shrink contrasts. By default all cost their size.
    """

    strength: float
    weight: float | None
    joint: bool
    smoothing: float
    clear: float | None

    def __init__(
        self,
        *,
        strength: float = STRENGTH,
        weight: float | None = None,
        joint: bool = True,
        smoothing: float = SMOOTHING,
        clear: float | None = None,
    ) -> None:
        warn_if_overruled("strength", strength != STRENGTH, weight)
        self.strength, self.smoothing = (
            positive(strength, "strength"),
            positive(smoothing, "smoothing"),
        )
        self.weight, self.joint = (
            None if weight is None else positive(weight, "weight"),
            bool(joint),
        )
        self.clear = None if clear is None else positive(clear, "clear")

    def _jumps(self, space: Space, unknowns: Vector) -> list[tuple[jax.Array, jax.Array, float]]:
        """Differences [parameter, ...] of parameters that count together, their sizes and cell."""
        groups: dict[tuple[float, int, object], list[jax.Array]] = {}
        cells = space.cells()
        for name, differences in space.differences(unknowns).items():
            for axis, values in enumerate(differences):
                key = cells[name], axis, values.shape if self.joint else name
                groups.setdefault(key, []).append(values)
        stacks = [(jnp.stack(group), key[0]) for key, group in groups.items()]
        return [
            (x, jnp.sqrt(jnp.sum(x**2, 0, keepdims=True) + self.smoothing**2), cell)
            for x, cell in stacks
        ]

    def value(self, space: Space, unknowns: Vector) -> Float[Array, ""]:
        sums = [
            cell * (2 * size.sum() if self.clear is None else yielding(size, self.clear))
            for _, size, cell in self._jumps(space, unknowns)
        ]
        return jnp.sum(jnp.stack(sums))

    def residual(self, space: Space, unknowns: Vector) -> jax.Array:
        # With the sizes frozen, its square lies above the penalty and has the same gradient.
        return jnp.concatenate(
            [
                (x / jnp.sqrt(self._frozen(size) / cell)).ravel()
                for x, size, cell in self._jumps(space, unknowns)
            ]
        )

    def _frozen(self, size: jax.Array) -> jax.Array:
        return yielding_divisor(size, self.clear or np.inf)

    def _is_local(self, space: Space) -> bool:
        return type(self) in (TotalVariation, Compaction)

    def weigh(self, fit: Fit, value: float) -> float:
        return adapted_weight(self.strength, fit, value) if self.weight is None else self.weight


class Compaction(TotalVariation):
    """Total variation in which a fall of the speed with depth counts twice, as in sediments.

    Echoes that lack low frequencies show where the speed jumps, but not that it stays high below,
    and plain total variation lets it sag under each reflector. Counted four times, it overshoots.

    Args:
        strength, weight, joint, smoothing, clear: As for `TotalVariation`.
    """

    def _jumps(self, space: Space, unknowns: Vector) -> list[tuple[jax.Array, jax.Array, float]]:
        jumps, differences = super()._jumps(space, unknowns), space.differences(unknowns)
        for name in sorted(differences.keys() & {"speed", "p_speed"}):
            falls = jnp.minimum(differences[name][0], 0)[None]
            jumps.append((falls, jnp.hypot(falls, self.smoothing), space.cells()[name]))
        return jumps
