"""Absorbing layers, against padding from which no echo returns."""

import equinox as eqx
import jax
import numpy as np
import pytest
import setups
from setups import PULSE, relative

import romwave as rw
from romwave.rom.floor import default_floor, rounding_floor
from romwave.solver.plan import plan
from romwave.solver.reciprocity import relative_changes
from romwave.solver.sensitivity import waves_in

GRID = rw.Grid((14, 21), 20.0, order=4)
Z, X = GRID.mesh()
BEDS = 1 + 0.5 * (Z > 110 + X / 10) + 0.4 * (Z > 230)  # they dip, and meet three sides
LINE = rw.Survey(rw.Sensors(x=[10.0, 170.0, 400.0], z=[30.0, 255.0, 45.0]), PULSE, 14)


def with_sides(make, kind, top=None):
    sides = [side for side, _ in make(None).walls]
    return make(dict.fromkeys(sides, kind) | ({"top": top} if top else {}))


def acoustic(walls):
    return rw.Acoustic(GRID, 1500 * BEDS, 1000 * BEDS**1.5, walls=walls)


def elastic(walls):
    return rw.Elastic(GRID, 2600 * BEDS, 1500 * BEDS, 2000 * BEDS**0.5, walls=walls)


def radar(polarisation):
    options = {"permittivity": 2 * BEDS**2, "permeability": 1.0, "polarisation": polarisation}
    return lambda walls: rw.Electromagnetic(GRID, walls=walls, **options)


def cube(walls):
    grid = rw.Grid((6, 5, 7), 20.0, order=2)
    return rw.Acoustic(grid, 3100 * (1 + 0.2 * (grid.mesh()[0] > 50)), 1000.0, walls=walls)


def long_line(walls):
    grid = rw.Grid((8, 130), 20.0, order=4)
    return rw.Acoustic(grid, 1500 * (1 + 0.6 * (grid.mesh()[0] > 70)), 1000.0, walls=walls)


RADAR = rw.Survey(LINE.sensors, rw.GaussianPulse(4.5e5, 3e5), 8)
HYDROPHONES = rw.Sensors(x=[10.0, 2570.0], z=10.0, quantity="pressure")
CASES = {
    "acoustic": (acoustic, "soft", LINE),
    "elastic": (elastic, "free", rw.Survey(LINE.sensors, PULSE, 9)),
    "TM": (radar("TM"), None, RADAR),
    "TE": (radar("TE"), None, RADAR),
    "3-D": (cube, "soft", rw.Survey(rw.Sensors(x=30.0, y=45.0, z=35.0), PULSE, 1)),
    "grazing": (long_line, None, rw.Survey(HYDROPHONES, PULSE, 42)),
}


@pytest.mark.parametrize("case", CASES)
def test_a_layer_gives_the_data_of_padding_and_the_least_floor_covers_it(case):
    make, top, survey = CASES[case]
    found, wanted = (
        rw.simulate(with_sides(make, kind, top), survey).matrices for kind in ("open", "padded")
    )
    assert 0 < relative(found, wanted) < 1e-4
    assert default_floor(found) == rounding_floor(found.dtype)
    if case == "acoustic":
        single = rw.simulate(
            with_sides(make, "open", top), survey, compute=rw.Compute(dtype="float32")
        )
        # Rounding in the layer leaves 2e-5, whether it has 12 nodes or 16.
        assert relative(single.matrices, wanted) < 3e-5
        narrow = single.matrices.astype("float32")
        assert default_floor(narrow) == rounding_floor(narrow.dtype)
    if case == "grazing":
        assert relative(found[:, 0, 1], wanted[:, 0, 1]) < 1e-3


@pytest.mark.parametrize("case", ["acoustic", "elastic"])
def test_a_long_record_dies_away(case):
    make, top, _ = CASES[case]
    survey = rw.Survey(LINE.sensors, PULSE, 150)
    found = np.abs(np.asarray(rw.simulate(with_sides(make, "open", top), survey).matrices))
    assert found[-30:].max() < 1e-4 * found.max()


def bedded(walls, soft=lambda depth: depth < 7.5, top=(500.0, 200.0, 1800.0), turned=False):
    """A soft bed and rock. Some of their guided modes carry energy against their phase."""
    grid = rw.Grid((14, 12) if turned else (12, 14), 1.0)
    inside = soft(grid.mesh()[int(turned)])
    values = (np.where(inside, a, b) for a, b in zip(top, (1100.0, 700.0, 2300.0), strict=True))
    return rw.Elastic(grid, *values, walls=walls)


def blow(steps, turned=False):
    x, z, direction = (0.0, 6.0, [1.0, 0.0]) if turned else (6.0, 0.0, [0.0, 1.0])
    return rw.Survey(rw.Sensors(x=x, z=z, direction=direction), rw.RickerPulse(15.0), steps)


def test_soil_on_rock_gives_the_data_of_padding_also_when_turned_or_traced():
    medium, survey = with_sides(bedded, "open", "free"), blow(16)
    wanted = rw.simulate(with_sides(bedded, "padded", "free"), survey).matrices
    found = rw.simulate(medium, survey).matrices
    assert relative(found, wanted) < 1e-3
    assert relative(jax.jit(lambda m: rw.simulate(m, survey).matrices)(medium), found) < 1e-10
    walls = {"top": "open", "bottom": "open", "left": "free", "right": "open"}
    turned = rw.simulate(bedded(walls, turned=True), blow(16, turned=True)).matrices
    assert relative(turned, wanted) < 1e-3


@pytest.mark.parametrize(
    "options",
    [{}, {"soft": lambda depth: abs(depth - 6) < 4}, {"top": (1500.0, 0.0, 1000.0)}],
    ids=["soil", "channel", "water"],
)
def test_guided_waves_die_away(options):
    medium = with_sides(lambda walls: bedded(walls, **options), "open", "free")
    found = np.abs(np.asarray(rw.simulate(medium, blow(200)).matrices))
    assert found[-40:].max() < 1e-2 * found.max()


def test_the_open_ends_of_an_elastic_plate_absorb():
    def plate(kind):
        return elastic({"top": "free", "bottom": "free", "left": kind, "right": kind})

    survey = rw.Survey(LINE.sensors, PULSE, 30)
    assert not plan(plate("open"), survey, None, rw.Compute()).follows_speed
    found, wanted = (rw.simulate(plate(kind), survey).matrices for kind in ("open", "padded"))
    assert relative(found, wanted) < 2e-3


def test_derivatives_go_through_an_elastic_layer():
    medium, survey, compute = with_sides(elastic, "open", "free"), CASES["elastic"][2], rw.Compute()
    random = np.random.default_rng(0)
    change = jax.tree.map(lambda x: x * random.normal(size=x.shape), medium)
    weights = random.normal(size=(10, 6, 6))

    def matrices(size):
        return rw.simulate(jax.tree.map(lambda x, d: x + size * d, medium, change), survey).matrices

    wanted = (matrices(1e-6) - matrices(-1e-6)) / 2e-6
    slope = jax.jit(jax.grad(lambda size: (weights * matrices(size)).sum()))(0.0)
    assert slope == pytest.approx(np.vdot(weights, wanted), rel=1e-6)

    sides = plan(medium, survey, None, compute)
    waves = waves_in(medium, survey, sides, tuple((0, n) for n in sides.nodes(medium)), compute)
    larger = jax.jvp(sides.around, (medium,), (change,))
    changes = eqx.filter_jit(relative_changes)(*larger, waves.operator, waves.box)
    assert relative(waves.jvp(changes, compute), wanted) < 1e-4


def test_every_transform_goes_through_a_layer():
    start = with_sides(acoustic, "open", "soft")
    weights = np.random.default_rng(0).normal(size=(15, 6, 6))
    shapes = [setups.texture(GRID.shape, seed) - 1 for seed in range(2)]

    def value(x):
        speed, density = (
            v * (1 + x[i] * shapes[i]) for i, v in enumerate(start.parameters.values())
        )
        return (
            weights * rw.simulate(start.replace(speed=speed, density=density), LINE).matrices
        ).sum()

    point, steps = np.array([0.1, 0.2]), 1e-5 * np.eye(2)
    both = jax.jit(jax.vmap(jax.value_and_grad(value)))
    values, slopes = both(np.concatenate([point[None], point + steps, point - steps]))
    assert relative(slopes[0], (values[1:3] - values[3:]) / 2e-5) < 1e-6
    assert relative(jax.jit(jax.hessian(value))(point), (slopes[1:3] - slopes[3:]) / 2e-5) < 1e-6


def test_the_memory_of_a_gradient_hardly_grows_with_the_record():
    medium = with_sides(acoustic, "open", "soft")

    def temporary_bytes(steps):
        survey = rw.Survey(rw.Sensors(x=170.0, z=90.0), PULSE, steps)
        slope = jax.jit(jax.grad(lambda m: rw.simulate(m, survey).matrices.sum()))
        return slope.lower(medium).compile().memory_analysis().temp_size_in_bytes

    assert temporary_bytes(100) < 1.5 * temporary_bytes(10)
