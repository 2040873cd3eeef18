"""Total variation for sediments, whose speed mostly rises with depth.

Echoes that lack low frequencies show where the speed jumps, but not that it stays high below. Plain
total variation then lets it sag under each reflector, and the deep part comes out too slow.
"""

import jax
import jax.numpy as jnp
import numpy as np

from romwave.inverse.parameters.penalties import SMOOTHING, STRENGTH, SharpVariation, TotalVariation
from romwave.inverse.parameters.space import Space, Vector
from romwave.physics.medium import Medium

UNIFORM = 0.01  # a start whose deep speed varies by more than this share has a trend of its own


def lacks_trend(start: Medium) -> bool:
    """Whether the speed is the same at all depths of a start's lower half."""
    speed = np.asarray(start.speeds()[1])
    profile = speed.reshape(len(speed), -1).mean(axis=1)[len(speed) // 2 :]
    return bool(np.ptp(profile) <= UNIFORM * profile.mean())


class CompactingVariation(TotalVariation):
    """A fall of the speed with depth counts twice. Counted four times, it overshoots."""

    def __init__(self, *, strength: float = STRENGTH, smoothing: float = SMOOTHING) -> None:
        TotalVariation.__init__(self, strength=strength, smoothing=smoothing)

    def _jumps(self, space: Space, unknowns: Vector) -> list[tuple[jax.Array, jax.Array, float]]:
        jumps, differences = super()._jumps(space, unknowns), space.differences(unknowns)
        for name in sorted(differences.keys() & {"speed", "p_speed"}):
            falls = jnp.minimum(differences[name][0], 0)[None]
            jumps.append((falls, jnp.hypot(falls, self.smoothing), space.cells()[name]))
        return jumps

    def _is_local(self, space: Space) -> bool:
        return True


class SharpCompactingVariation(CompactingVariation, SharpVariation):
    """That for noisy data, in which clear jumps cost only their logarithm."""

    def __init__(self, *, strength: float = STRENGTH) -> None:
        TotalVariation.__init__(self, strength=strength)
