"""The internal wave: the data, carried into a guessed medium."""

import equinox as eqx
import jax
import jax.numpy as jnp

from romwave._arrays import einsum, matmul
from romwave._checks import require
from romwave.physics.medium import Medium
from romwave.physics.snapshots import Snapshots
from romwave.rom.factor import block_cholesky
from romwave.rom.floor import floor_matrices
from romwave.rom.model import Rom
from romwave.rom.projection import projected
from romwave.solver.compute import Compute
from romwave.solver.snapshots import simulate_snapshots


def internal_wave(
    rom: Rom, guess: Medium, *, max_speed: float | None = None, compute: Compute | None = None
) -> Snapshots:
    """V(guess) R: the ROM snapshots in the orthonormal basis of a guessed medium's snapshots.

    It fits the data whatever the guess, and is the true wave where the guess is right.

    Args:
        rom: That of the observed data.
        guess: Any medium.
        max_speed: A bound on the wave speed in m/s, which only a traced medium with padded sides
            needs.
        compute: Precision, memory and devices.

    Returns:
        The wave at each time step, for each excitation.
    """
    waves = simulate_snapshots(guess, rom.data.survey, max_speed=max_speed, compute=compute)
    size = len(rom.factor) if rom.projection is None else len(rom.projection)
    vectors = waves.vectors()[:-1].reshape(size, -1)
    lift = floor_matrices(rom.data.matrices, rom.floor)[0, 0, 0] * jnp.eye(size)
    mass = projected(matmul(vectors, vectors.T) + lift, rom.projection)
    weights = block_cholesky(mass, rom.block_size).solve(rom.factor)
    weights = require(
        weights,
        jnp.isfinite(weights),
        "the guessed medium's mass matrix cannot be factored: build the ROM with a floor, such as "
        "floor=1e-9",
    )
    if rom.projection is not None:
        weights = matmul(matmul(rom.projection, weights), rom.projection.T)

    def combine(values: jax.Array) -> jax.Array:
        columns = values[:-1].reshape(size, *values.shape[2:])
        return einsum("nm,n...->m...", weights, columns).reshape(values[:-1].shape)

    return eqx.tree_at(lambda w: w.fields, waves, jax.tree.map(combine, waves.fields))
