"""Total variation as a strategy adapts it to noise and to sediments."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave.inverse.parameters.penalties import (
    SMOOTHING,
    STRENGTH,
    TotalVariation,
    yielding,
    yielding_divisor,
)
from romwave.inverse.parameters.space import Space, Vector
from romwave.physics.medium import Medium

UNIFORM = 0.01  # a start whose deep speed varies by more than this share has a trend of its own


def lacks_trend(start: Medium) -> bool:
    """Whether the speed is the same at all depths of a start's lower half."""
    speed = np.asarray(start.speeds()[1])
    profile = speed.reshape(len(speed), -1).mean(axis=1)[len(speed) // 2 :]
    return bool(np.ptp(profile) <= UNIFORM * profile.mean())


class AdaptedVariation(TotalVariation):
    """Total variation that may spare clear jumps, and may favour a speed that rises with depth.

    Args:
        clear: Relative jumps beyond this cost only their logarithm, so that a strong weight does
            not shrink contrasts. By default all cost their size.
        compacting: Whether a fall of the speed with depth counts twice. Echoes that lack low
            frequencies show where the speed jumps, but not that it stays high below, and plain
            total variation lets it sag under each reflector. Counted four times, it overshoots.
    """

    clear: float | None
    compacting: bool

    def __init__(
        self,
        *,
        strength: float = STRENGTH,
        smoothing: float = SMOOTHING,
        clear: float | None = None,
        compacting: bool = False,
    ) -> None:
        super().__init__(strength=strength, smoothing=smoothing)
        self.clear, self.compacting = clear, compacting

    def _jumps(self, space: Space, unknowns: Vector) -> list[tuple[jax.Array, jax.Array, float]]:
        jumps, differences = super()._jumps(space, unknowns), space.differences(unknowns)
        for name in sorted(differences.keys() & {"speed", "p_speed"}) if self.compacting else ():
            falls = jnp.minimum(differences[name][0], 0)[None]
            jumps.append((falls, jnp.hypot(falls, self.smoothing), space.cells()[name]))
        return jumps

    def value(self, space: Space, unknowns: Vector) -> Float[Array, ""]:
        if self.clear is None:
            return super().value(space, unknowns)
        jumps = self._jumps(space, unknowns)
        return jnp.stack([cell * yielding(size, self.clear) for _, size, cell in jumps]).sum()

    def _frozen(self, size: jax.Array) -> jax.Array:
        return super()._frozen(size) if self.clear is None else yielding_divisor(size, self.clear)

    def _is_local(self, space: Space) -> bool:
        return True
