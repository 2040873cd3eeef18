"""Priors that hold a poorly seen parameter to a well seen one, or to what its material allows."""

from collections.abc import Callable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import AnyArray, positive
from romwave._compilation import brief_jit
from romwave.inverse.parameters.space import BasisSpace, Space, Vector
from romwave.inverse.priors.base import (
    SMOOTHING,
    Fit,
    Penalty,
    adapted_weight,
    yielding,
    yielding_divisor,
)
from romwave.physics.medium import Medium, with_fields

GARDNER = 0.25  # in sediments, density grows as this power of the P speed
TISSUE = 1.4  # the same power from fat through muscle to skin
BOUNDARY = 0.1  # a relative jump of the density that no rule accounts for
SPREAD = 0.05
ANCHOR = 0.05  # the share of the misfit that a medium pays for being that far off throughout

Rule = Callable[[Medium], jax.Array]


def _flat_jumps(space: Space, unknowns: Vector) -> dict[str, jax.Array]:
    slopes = space.differences(unknowns)
    return {name: jnp.concatenate([x.ravel() for x in each]) for name, each in slopes.items()}


_known_jumps = brief_jit(_flat_jumps)


class Link(Penalty):
    """Keeps a combination of the parameters as it is in the start, but for a few clear jumps.

    Small jumps of the combination cost their size, and large ones only its logarithm. So a sea
    floor, salt or an inclusion that breaks the rule is kept where the data show it. A named rule
    also lets go where the density jumps by over a tenth, since that parts two kinds of matter.

    Args:
        rule: "gardner" holds density / speed ** 0.25, and "tissue" density / speed ** 1.4.
            Exponents by parameter hold that product, as in `{"s_speed": 1, "p_speed": -1}`. A
            function from a medium to an array on the grid holds that array, which should be of the
            size of a relative change.
        strength: The weighted penalty is this times the current misfit.
        tolerance: The jump beyond which the rule begins to yield.
    """

    rule: str | tuple[tuple[str, float], ...] | Rule = eqx.field(static=True)
    strength: float
    tolerance: float
    holds: Float[AnyArray, " jump"] | None = None

    def __init__(
        self,
        rule: str | Mapping[str, float] | Rule = "gardner",
        *,
        strength: float = 0.4,
        tolerance: float = 0.03,
    ) -> None:
        if isinstance(rule, Mapping) and rule:
            self.rule = tuple((str(name), float(power)) for name, power in rule.items())
        elif callable(rule) or (isinstance(rule, str) and rule in ("gardner", "tissue")):
            self.rule = rule
        else:
            raise ValueError(
                "a link is 'gardner', 'tissue', exponents by parameter, or a function of the "
                f"medium, not {rule!r:.80}"
            )
        self.strength = positive(strength, "strength")
        self.tolerance = positive(tolerance, "tolerance")

    def _exponents(self, medium: Medium) -> dict[str, float] | None:
        if callable(self.rule):
            return None
        speed = "p_speed" if "p_speed" in medium.units else "speed"
        power = TISSUE if self.rule == "tissue" else GARDNER
        found = {"density": 1.0, speed: -power} if isinstance(self.rule, str) else dict(self.rule)
        if missing := set(found) - set(medium.units):
            raise ValueError(
                f"the link needs {sorted(missing)}, but the parameters of {type(medium).__name__} "
                f"are {list(medium.units)}"
            )
        return found

    def _is_local(self, space: Space) -> bool:
        """Whether the combination is one of coefficients on the same lattice."""
        if (powers := self._exponents(space.start)) is None or not isinstance(space, BasisSpace):
            return False
        touched = [lattice for lattice in space.lattices if set(lattice.names) & set(powers)]
        return space.logarithmic and len(touched) == 1

    def _at(self, space: Space, unknowns: Vector) -> "Link":
        if not (isinstance(self.rule, str) and "density" in space.bounds and self._is_local(space)):
            return self
        jumps = np.asarray(_known_jumps(space, unknowns)["density"])
        return with_fields(self, holds=1 / (1 + (jumps / BOUNDARY) ** 6))

    def _jumps(self, space: Space, unknowns: Vector) -> jax.Array:
        powers = self._exponents(space.start)
        if powers is not None and self._is_local(space):
            flat = _flat_jumps(space, unknowns)
            jumps = jnp.stack([power * flat[k] for k, power in powers.items() if k in flat]).sum(0)
            return jumps if self.holds is None else jumps * self.holds.astype(jumps.dtype)

        def combination(medium: Medium) -> jax.Array:
            if callable(self.rule):
                return jnp.asarray(self.rule(medium))
            values = {k: jnp.where(v > 0, v, 1) for k, v in medium.parameters.items()}
            return jnp.stack([p * jnp.log(values[k]) for k, p in (powers or {}).items()]).sum(0)

        change = combination(space.medium(unknowns)) - combination(space.start)
        if not change.ndim:
            raise ValueError("a link's function must give an array on the grid, not one number")
        return jnp.concatenate([jnp.diff(change, axis=i).ravel() for i in range(change.ndim)])

    def value(self, space: Space, unknowns: Vector) -> Float[Array, ""]:
        return yielding(jnp.hypot(self._jumps(space, unknowns), SMOOTHING), self.tolerance)

    def residual(self, space: Space, unknowns: Vector) -> jax.Array:
        jumps = self._jumps(space, unknowns)
        return jumps / jnp.sqrt(yielding_divisor(jnp.hypot(jumps, SMOOTHING), self.tolerance))

    def weigh(self, fit: Fit, value: float) -> float:
        return adapted_weight(self.strength, fit, value)


class Anchor(Penalty):
    """Holds a parameter near the start's, where the data hardly show it.

    Modelling error would otherwise carry it off, as it does the deep speed of soft tissue.

    Args:
        parameter: Its name.
        spread: By what share it is expected to differ from the start's. For a loss it is the
            change of 1 / Q, or of the loss tangent.
    """

    parameter: str = eqx.field(static=True)
    spread: float

    def __init__(self, parameter: str = "speed", *, spread: float = SPREAD) -> None:
        self.parameter, self.spread = str(parameter), positive(spread, "spread")

    def residual(self, space: Space, unknowns: Vector) -> jax.Array:
        changes = space.coefficients(unknowns)[self.parameter].ravel()
        return changes / (self.spread * changes.size**0.5)

    def weigh(self, fit: Fit, value: float) -> float:
        return ANCHOR * fit.misfit

    def _scaled(self, factor: float) -> "Anchor":
        return Anchor(self.parameter, spread=self.spread / factor**0.5)

    def _is_local(self, space: Space) -> bool:
        if self.parameter not in space.bounds:
            raise ValueError(
                f"the anchor holds {self.parameter}, but only {list(space.bounds)} are inverted"
            )
        return True
