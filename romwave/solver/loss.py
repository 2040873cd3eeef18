"""Loss, as memory between what leapfrog integrates and the field itself.

A lossy field u has the compliance (1 + a h(s)) / k, where a is the medium's amount of loss and

    h(s) = sum over l of c_l / (s + w_l) - offset.

Leapfrog integrates (1 + a h) u just as it would a lossless field, absorbing layers and all. Each
term of h is one array of memory, stepped by the trapezoidal rule, which is stable for any amount.
"""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from romwave._arrays import as_complex
from romwave._compilation import stored
from romwave.physics.operator import Fields
from romwave.physics.system import QUALITY

BAND = (0.2, 3.0)  # times the peak frequency, over which Q is within 3 % of constant
RATES = np.array([0.15, 0.775, 4.0])  # the w_l for that, over the peak's angular frequency
# The trapezoidal rule scales a damping by cos(w step / 2). Undone at the peak frequency, and with
# this w step there at most, that leaves 1 % at twice the frequency.
DAMPED_STEP = 0.16


@functools.cache
def _constant_quality() -> tuple[np.ndarray, float]:
    """The c_l and the offset for which h is nearly -i over the band, and has no real part at 1."""
    terms = 1 / (1j * np.geomspace(*BAND, 50)[:, None] + RATES)
    weights = np.linalg.lstsq(terms.imag, -np.ones(len(terms)))[0]
    return weights, float(np.sum(weights / (1j + RATES)).real)


def offset_of(kind: str) -> float:
    """Minus h at the highest frequencies, where waves are fastest."""
    return _constant_quality()[1] if kind == QUALITY else 0.0


class Loss(eqx.Module):
    """One field's loss, in steps of leapfrog.

    Attributes:
        amount: The a.
        share: From what is integrated, less the memory, to the field.
        decay, feed: For each term, one step makes its memory decay * memory + feed * a * field.
        instant: What the terms add to h within one step, less the offset.
    """

    amount: Float[Array, "*points"]
    share: Float[Array, "*points"]
    decay: Float[Array, " term"]
    feed: Float[Array, " term"]
    instant: Float[Array, ""]

    def keys(self, name: str) -> list[str]:
        """What it adds to a state: the field itself, and then the memory."""
        return [f"{name}/field", *(f"{name}/memory{term}" for term in range(len(self.decay)))]

    def relaxed(self, name: str, state: Fields, integral: jax.Array) -> Fields:
        """Those arrays one step later."""
        own, *terms = self.keys(name)
        left = functools.reduce(jnp.subtract, (state[key] for key in terms), integral)
        field = stored(self.share[None] * left)
        lost = self.amount[None] * field
        memory = {k: self.decay[i] * state[k] + self.feed[i] * lost for i, k in enumerate(terms)}
        return {own: field} | memory

    def response(self, log_z: Complex[Array, " node"]) -> Complex[Array, " node"]:
        """The h that these steps have."""
        z, exact = jnp.exp(log_z)[:, None], log_z.dtype
        terms = self.feed.astype(exact)[None] * z / (1 - self.decay.astype(exact)[None] * z)
        return as_complex(self.instant).astype(exact) + terms.sum(axis=1)


def build_loss(kind: str, amount: jax.Array, step: jax.Array, frequency: jax.Array) -> Loss:
    """The loss of some kind, for a pulse of this peak frequency."""
    half = np.pi * frequency * step
    if kind == QUALITY:
        rates, weights = jnp.asarray(RATES) * half, jnp.asarray(_constant_quality()[0]) * half
    else:
        rates, weights = jnp.zeros(1), (step / 2 / jnp.sqrt(1 - half**2))[None]
    decay, gain = (1 - rates) / (1 + rates), weights / (1 + rates)
    instant = gain.sum() - offset_of(kind)
    return Loss(amount, 1 / (1 + amount * instant), decay, (1 + decay) * gain, instant)
