"""Factors, floors, the projection and the objectives, on data from a random unitary propagator."""

import jax
import numpy as np
import pytest
import setups
from scipy.linalg import block_diag, cholesky, sqrtm
from scipy.stats import ortho_group
from setups import relative

import romwave as rw
from romwave.rom import factor
from romwave.rom.projection import block_arnoldi

STEPS, SIZE = 5, 4
BLOCK = np.arange(STEPS * SIZE) // SIZE


def random_matrices(seed, states=60):
    """Unsymmetric data, whose mass matrix has a rank of at most `states`."""
    step = ortho_group.rvs(states, random_state=seed)
    start = np.random.default_rng(seed).normal(size=(states, SIZE))
    return np.array([start.T @ np.linalg.matrix_power(step, j) @ start for j in range(STEPS + 1)])


def as_data(matrices):
    return rw.Data(matrices, setups.plain_survey())


def mass(matrices):
    lags = range(len(matrices) - 1)
    return np.block(
        [[matrices[k - j] if k >= j else matrices[j - k].T for k in lags] for j in lags]
    )


def dense_factor(matrix):
    """Cholesky's factor, with each block row turned until its diagonal block is symmetric."""
    upper = cholesky(matrix)
    blocks = [upper[j : j + SIZE, j : j + SIZE] for j in range(0, len(matrix), SIZE)]
    return block_diag(*(sqrtm(b.T @ b) @ np.linalg.inv(b) for b in blocks)) @ upper


def noisy():
    """Data of rank 12, with noise that makes their mass matrix indefinite."""
    matrices = random_matrices(0, 12) + 1e-3 * np.random.default_rng(1).normal(size=(6, 4, 4))
    matrices[0] = (matrices[0] + matrices[0].T) / 2
    return matrices


@pytest.mark.parametrize("kept_bytes", [1e9, 0], ids=["kept", "recomputed"])
def test_schur_recursion_matches_dense_cholesky(kept_bytes, monkeypatch):
    monkeypatch.setattr(factor, "KEPT_BYTES", kept_bytes)
    matrices, change = random_matrices(0), random_matrices(1)

    @jax.jit
    def both(x):
        return factor.toeplitz_cholesky(x).dense(), jax.grad(factor.log_determinant)(x)

    found, gradient = both(matrices)
    assert relative(found, dense_factor(mass(matrices))) < 1e-12
    wanted = np.trace(np.linalg.solve(mass(matrices), mass(change)))
    assert np.vdot(gradient, change) == pytest.approx(wanted, rel=1e-11)


def test_the_roms_factor_has_symmetric_diagonal_blocks():
    matrices = random_matrices(0)
    rom = rw.build_rom(as_data(matrices))
    assert rom.floor == 0
    assert relative(rom.factor, dense_factor(mass(matrices))) < 1e-12


def test_block_arnoldi():
    random = np.random.default_rng(0)
    matrix, start = random.normal(size=(20, 20)), random.normal(size=(20, SIZE))
    basis = np.asarray(jax.jit(block_arnoldi)(matrix, start))
    assert relative(basis.T @ basis, np.eye(20)) < 1e-13
    assert relative(basis[:, :SIZE] @ sqrtm(start.T @ start), start) < 1e-13
    assert np.abs((basis.T @ matrix @ basis)[BLOCK[:, None] > BLOCK + 1]).max() < 1e-13


def test_projection_drops_the_noise_and_keeps_the_roms_structure():
    matrices = noisy()
    rom, block = rw.build_rom(as_data(matrices), rank="auto"), BLOCK[:12]
    projection, propagator = np.asarray(rom.projection), np.asarray(rom.propagator)
    leading = np.linalg.eigh(mass(matrices))[1][:, -12:]
    assert relative(projection @ projection.T, leading @ leading.T) < 1e-10
    assert relative(projection.T @ projection, np.eye(12)) < 1e-12
    assert np.abs(propagator[block[:, None] > block + 1]).max() < 1e-12
    states = np.asarray(rom.snapshots(STEPS + 1))
    assert relative(states[0].T @ states, random_matrices(0, 12)) < 1e-3
    assert relative(propagator.T @ propagator, np.eye(12)) < 1e-2


def test_an_indefinite_mass_matrix_gets_an_error_with_a_floor_that_works():
    data = as_data(noisy())
    with pytest.raises(ValueError, match=r"cannot be factored.*would do") as error:
        rw.build_rom(data)
    floor = float(str(error.value).rsplit("floor=", 1)[1].split()[0])
    lift = floor * np.linalg.norm(noisy()[0], 2)
    assert relative(rw.build_rom(data, floor=floor).mass, mass(noisy()) + lift * np.eye(20)) < 1e-14
    assert lift == pytest.approx(-2 * np.linalg.eigvalsh(mass(noisy()))[0], rel=0.1)
    with pytest.raises(ValueError, match="cannot be factored"):
        rw.RomObjective(data, floor=1e-9)
    assert float(rw.RomObjective(data).floor) == pytest.approx(floor, rel=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rw.build_rom(noisy()), "takes Data"),
        (lambda: rw.build_rom(as_data(noisy()), floor=-1.0), "floor must be"),
        (lambda: rw.build_rom(as_data(noisy()), rank=5), "rank='auto' would do"),
        (lambda: rw.build_rom(as_data(noisy()), rank=0), "rank must be at least 1"),
        (lambda: jax.jit(lambda d: rw.build_rom(d, rank="auto"))(as_data(noisy())), "a number"),
        (lambda: rw.build_rom(as_data(0 * noisy())), "is D_0 zero"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("steps", [5, 3], ids=["whole", "layer-stripped"])
def test_objectives_match_their_definitions(steps):
    observed, simulated = random_matrices(0), random_matrices(1)[: steps + 1]
    data, lift = as_data(observed), 1e-2 * np.linalg.norm(observed[0], 2) * np.eye(steps * SIZE)
    ours, theirs = (dense_factor(mass(x[: steps + 1]) + lift) for x in (simulated, observed))
    residuals = [
        (rw.RomObjective(data, floor=1e-2), ours @ np.linalg.inv(theirs) - np.eye(len(ours))),
        (rw.FactorObjective(data, floor=1e-2), ours - theirs),
        (rw.FwiObjective(data), np.triu(simulated - observed[: steps + 1])),
    ]
    for objective, residual in residuals:
        found = jax.jit(lambda o, x: o.misfit(x))(objective.truncated(steps), simulated)
        assert found == pytest.approx(np.sum(residual**2), rel=1e-10)


def test_projected_objective_matches_its_definition():
    objective, simulated = rw.RomObjective(as_data(noisy()), floor=0, rank=3), random_matrices(1)
    projection = np.asarray(objective.projection)
    ours, theirs = (dense_factor(projection.T @ mass(x) @ projection) for x in (simulated, noisy()))
    misfit, residual = jax.jit(lambda x: (objective.misfit(x), objective.residual(x)))(simulated)
    assert relative(residual, ours @ np.linalg.inv(theirs) - np.eye(12)) < 1e-10
    assert misfit == pytest.approx(np.sum(np.asarray(residual) ** 2), rel=1e-10)


def test_derivatives_are_right_at_repeated_eigenvalues():
    white = np.zeros((STEPS + 1, SIZE, SIZE))
    white[0] = np.eye(SIZE)
    propagator = jax.jit(lambda x: rw.build_rom(as_data(x)).propagator)
    report = rw.check_derivatives(propagator, white)
    assert report, report
