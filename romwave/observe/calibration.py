"""The fired wavelet and each channel's gain, by least squares that derivatives go through.

Recorded traces d are filtered by the pulse p with which the traces u are simulated. Then
p * d = g h w * u, where w is the fired wavelet, which is short, and g and h are the gains of the
trace's source and receiver. Traces are [time, trace], and w acts by taps one sample apart.
"""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import fft

from romwave._arrays import AnyArray, added_at, einsum, matmul

ROUNDS = 5  # in each of which the wavelet and then the gains are fitted
RIDGE = 0.03  # times the unexplained share: how firmly a poor fit keeps the wavelet small
REVERSED = 0.8  # a channel whose traces correlate below minus this is turned round at once
SLACK = 1e-3  # what holds receivers' gains at one, where the sources' would do as well
LEAST_SIZE = 0.03  # of a recorded trace, below which a simulated one is not raised further
BLOCK = 256  # traces whose columns are held at once
MOST_ENTRIES = 2e7  # of all traces' products of taps, beyond which a sample of them calibrates

Traces = Float[Array, "time trace"]


class Source(NamedTuple):
    """What turns simulated traces into recorded ones.

    Attributes:
        taps: Of the one wavelet, or of each shot's.
        gains: Those of the sources, and those of the receivers.
        sizes: A further factor on each trace, which brings it nearer to the recorded one's size.
        doubt: How much nearer, from zero in a perfect fit to one in a poor one.
    """

    taps: Float[Array, "wavelet tap"]
    gains: tuple[Float[Array, " source"], Float[Array, " receiver"]]
    sizes: Float[Array, " trace"]
    doubt: Float[Array, ""]


class Weights(NamedTuple):
    """How traces are compared: each sample times `samples`, and then each through any `band`."""

    samples: Traces
    band: Float[Array, "time time"] | None = None

    def __call__(self, traces: Float[Array, "... time trace"]) -> jax.Array:
        weighted = traces * jnp.broadcast_to(self.samples.astype(traces.dtype), traces.shape)
        if self.band is None:
            return weighted
        return einsum("jk,...kn->...jn", self.band.astype(traces.dtype), weighted)


def delayed(traces: Traces, taps: int) -> Float[Array, "tap time trace"]:
    """Traces as each tap passes them on."""
    earlier = np.arange(len(traces)) - np.arange(taps)[:, None] + taps
    return jnp.pad(traces, [(taps, 0), (0, 0)])[earlier]


def convolved(traces: Traces, taps: Float[Array, "trace tap"], ahead: int = 0) -> Traces:
    """Traces through the taps, of which some may reach `ahead`, in the room that they take."""
    size = fft.next_fast_len(len(traces) + taps.shape[1], real=True)
    spectra = jnp.fft.rfft(traces, size, axis=0) * jnp.fft.rfft(taps.T, size, axis=0)
    return jnp.fft.irfft(spectra, size, axis=0)[ahead : ahead + len(traces)]


def sample_of(shots: np.ndarray, stations: np.ndarray, taps: int) -> np.ndarray | None:
    """If traces are too many, those that calibrate: about as many for each source and receiver."""
    if len(shots) * taps**2 <= MOST_ENTRIES:
        return None
    chance, ranks = np.random.default_rng(0).random(len(shots)), np.full(len(shots), len(shots))
    for owners in (shots, stations):
        order = np.lexsort((chance, owners))
        own = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
        ranks[order] = np.minimum(ranks[order], own)
    return np.flatnonzero(ranks <= np.sort(ranks)[int(MOST_ENTRIES / taps**2)])


class Calibrator(eqx.Module):
    """Fits a `Source` to the traces of one survey.

    Attributes:
        shots, stations: For each trace, its source and its receiver.
        shapes: The wavelets that a fired one is a sum of: single taps, or the one that is known.
        prior: What a poor fit makes each combination of them cost.
        sizes: How many sources and receivers there are.
        each: Whether each shot has a wavelet of its own.
        alike: Whether all gains are held at one.
        signed: Whether the one shape has its right sign. Turned round, it would hide half a period.
        sized: Whether each trace gets a factor of its own.
        firmness: What share of the prior even a perfect fit pays.
        sample: The traces that are fitted, if not all.
    """

    shots: Int[np.ndarray, " trace"]
    stations: Int[np.ndarray, " trace"]
    shapes: Float[np.ndarray, "tap shape"]
    prior: Float[np.ndarray, "shape shape"]
    sizes: tuple[int, int] = eqx.field(static=True)
    each: bool = eqx.field(static=True, default=False)
    alike: bool = eqx.field(static=True, default=False)
    signed: bool = eqx.field(static=True, default=False)
    sized: bool = eqx.field(static=True, default=True)
    firmness: float | np.ndarray = eqx.field(default_factory=lambda: np.zeros(()))
    sample: Int[np.ndarray, " few"] | None = None

    @property
    def wavelets(self) -> tuple[jax.Array, int]:
        """Which wavelet each trace has, and how many there are."""
        return jnp.asarray(self.shots) * int(self.each), self.sizes[0] if self.each else 1

    def factors(self, gains: tuple[jax.Array, jax.Array]) -> Float[Array, " trace"]:
        """Each trace's gain."""
        return gains[0][self.shots] * gains[1][self.stations]

    def columns(self, simulated: Traces) -> Float[Array, "shape time trace"]:
        """The traces that each of the shapes gives."""
        shapes = self.shapes.astype(simulated.dtype)
        return einsum("km,ktn->mtn", shapes, delayed(simulated, len(shapes)))

    def made(self, simulated: Traces, source: Source) -> Traces:
        """Simulated traces as that source would have given them."""
        taps = source.taps[self.wavelets[0]] * (self.factors(source.gains) * source.sizes)[:, None]
        return convolved(simulated, taps)

    def _split(self, logarithms: jax.Array, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The gains of the sources and of the receivers that come nearest to each trace's."""
        cells, number = self.shots * self.sizes[1] + self.stations, self.sizes[0] * self.sizes[1]
        pairs, sums = (
            _summed(x, cells, number).reshape(self.sizes) for x in (weights, weights * logarithms)
        )
        fired, heard = (jnp.where(x > 0, x, 1) for x in (pairs.sum(axis=1), pairs.sum(axis=0)))
        shares = pairs / ((1 + SLACK) * heard)[None]  # the receivers are eliminated
        matrix = jnp.eye(len(fired), dtype=weights.dtype) - matmul(shares, pairs.T) / fired[:, None]
        first = jnp.linalg.solve(
            matrix, (sums.sum(axis=1) - matmul(shares, sums.sum(axis=0))) / fired
        )
        return jnp.exp(first), jnp.exp(
            (sums.sum(axis=0) - matmul(first, pairs)) / ((1 + SLACK) * heard)
        )

    def _sizes(self, recorded: jax.Array, made: jax.Array, doubt: jax.Array) -> jax.Array:
        """From the energies of each trace."""
        known = (recorded > 0) & (made > 0) & (self.sized and not self.alike)
        ratios = jnp.where(known, made, 1) / jnp.where(known, recorded, 1)
        return (ratios + LEAST_SIZE**2) ** (-doubt / 2) * (1 + LEAST_SIZE**2) ** (doubt / 2)

    def __call__(self, simulated: Traces, recorded: Traces, weights: Weights) -> Source:
        """The best source.

        Far from the truth, least squares would silence the channels that fit worst. So the gains
        begin as those that give the traces their sizes, and leave them as the fit gets good. So
        does a factor on each trace, since a wrong loss or an antenna's pattern changes sizes most.
        """
        if (few := self.sample) is not None:
            shots, stations = (jnp.asarray(x)[few] for x in (self.shots, self.stations))
            some = [x[:, few] for x in (simulated, recorded, weights.samples)]
            fewer = replace(self, shots=shots, stations=stations, sample=None)
            source = fewer(some[0], some[1], Weights(some[2], weights.band))
            source = source._replace(sizes=jnp.ones(len(self.shots), source.sizes.dtype))
            both = recorded, self.made(simulated, source)
            theirs, ours = (jnp.sum(weights(x) ** 2, axis=0) for x in both)
            return source._replace(sizes=self._sizes(theirs, ours, source.doubt))

        @jax.checkpoint  # pyright: ignore[reportPrivateImportUsage]
        def products(trace: tuple[jax.Array, ...]) -> jax.Array:
            ours, theirs, samples = (x[:, None] for x in trace)
            both = jnp.concatenate([self.columns(ours), theirs[None]])
            both = Weights(samples, weights.band)(both)[..., 0]
            return matmul(both, both.T)

        traces = simulated.T, recorded.T, weights.samples.T
        grams = jax.lax.map(products, traces, batch_size=min(BLOCK, len(self.shots)))
        among, towards, energies = grams[:, :-1, :-1], grams[:, :-1, -1], grams[:, -1, -1]
        (owners, number), tiny = self.wavelets, jnp.finfo(grams.dtype).tiny ** 0.5

        def ratios(above: jax.Array, below: jax.Array, end: int) -> jax.Array:
            index = (self.shots, self.stations)[end]
            above, below = (_summed(x, index, self.sizes[end]) for x in (above, below))
            return jnp.where(below > 0, above / jnp.where(below > 0, below, 1), 0)

        def sized(made: jax.Array) -> tuple[jax.Array, jax.Array]:
            """The gains whose logarithms best bridge those of the traces' norms."""
            return self._split(jnp.log((energies + tiny) / (made + tiny)) / 2, energies)

        def wavelet(factors: jax.Array, share: jax.Array) -> jax.Array:
            matrix = _summed(among * factors[:, None, None] ** 2, owners, number)
            right = _summed(towards * factors[:, None], owners, number)
            sizes = jnp.trace(matrix, axis1=1, axis2=2)[:, None, None] / len(self.prior) + tiny
            rounding = 10 * float(jnp.finfo(grams.dtype).eps) ** 0.6
            least = jnp.maximum(jnp.asarray(self.firmness, grams.dtype), rounding)
            ridge = (RIDGE * share + least) * self.prior.astype(grams.dtype)
            # Not batched: see rom.blocks.
            found = jax.lax.map(
                lambda x: jnp.linalg.solve(*x), (matrix + sizes * ridge[None], right)
            )
            return jnp.abs(found) if self.signed else found

        def refit(carry: tuple, _: None) -> tuple[tuple, None]:
            gains, own_sizes, share = carry
            own = wavelet(self.factors(gains) * own_sizes, share)[owners]
            made, along = einsum("nm,nmk,nk->n", own, among, own), jnp.sum(own * towards, axis=1)
            plain, made, along = made, made * own_sizes**2, along * own_sizes
            factors = self.factors(gains)
            share = 1 - jnp.maximum(jnp.sum(factors * along), 0) ** 2 / (
                jnp.sum(factors**2 * made) * energies.sum() + tiny
            )
            doubt, found = _doubt(share), list(gains)
            for end, usual in enumerate(() if self.alike else sized(plain)):
                other = found[1 - end][(self.stations, self.shots)[end]]
                best = ratios(other * along, other**2 * made, end)
                best = jnp.abs(best) if self.signed else best
                kept = jnp.where(best < -REVERSED * usual, -usual, usual)
                found[end] = doubt * kept + (1 - doubt) * best
            if not self.alike:  # one end at a time, a trend along a streamer would hardly settle
                factors = self.factors((found[0], found[1]))
                sizes = factors**2 * made
                gaps = jnp.clip(factors * along / (sizes + tiny) - 1, -0.3, 0.3)
                steps = self._split((1 - doubt) * gaps, sizes)
                found = [gain * step for gain, step in zip(found, steps, strict=True)]
            share, factors = jnp.maximum(share, 0), self.factors((found[0], found[1]))
            own_sizes = self._sizes(energies, factors**2 * plain, _doubt(share))
            return (tuple(found), own_sizes, share), None

        start = sized(jnp.trace(among, axis1=1, axis2=2))
        start = jax.tree.map(jnp.ones_like, start) if self.alike else start
        share = jnp.full((), 0.1, grams.dtype)
        made = self.factors(start) ** 2 * jnp.trace(among, axis1=1, axis2=2)
        start = start, self._sizes(energies, made, jnp.ones_like(share)), share
        (gains, sizes, share), _ = jax.lax.scan(refit, start, length=ROUNDS)
        taps = matmul(
            wavelet(self.factors(gains) * sizes, share), self.shapes.T.astype(grams.dtype)
        )
        return Source(taps, gains, sizes, _doubt(share))


def _summed(values: jax.Array, owners: AnyArray, number: int) -> jax.Array:
    """The sum of each owner's values."""
    return added_at(jnp.zeros((number, *values.shape[1:]), values.dtype), owners, values)


def _doubt(share: jax.Array) -> jax.Array:
    """How far a fit that leaves this share of the energy is from being trusted."""
    return jnp.minimum(2 * share, 1)
