"""Regions as ranges, horizons and masks; what is fixed or bounded node by node."""

import json

import equinox as eqx
import jax
import jax.numpy as jnp
import miniature
import numpy as np
import pytest
import xarray
from miniature import BASIS, GRID, START, SURVEY, TRUTH
from quick import quick_inversions  # noqa: F401

import romwave as rw
from romwave.inverse.parameters.building import build_space

Z, X = GRID.mesh()
SEABED = 165 + 0.2 * X[0]
BELOW = Z >= SEABED
GAP = 0.75 * 150


def built(region=None, fixed=(), bounds=None, basis=BASIS, start=START, survey=SURVEY):
    return build_space(start, survey, basis, region, fixed, bounds)


def moved(space, value=0.1):
    """For each parameter, the nodes that the unknowns change."""
    new = space.medium(jnp.full(space.size, value)).parameters
    return {name: np.asarray(new[name] != old) for name, old in space.start.parameters.items()}


def faced(shape, **positions):
    grid = rw.Grid(shape, 20.0, order=4)
    survey = rw.Survey(rw.Sensors(**positions), SURVEY.pulse, 10)
    space, report = built(basis=None, start=rw.Acoustic(grid, 1500.0, 1000.0), survey=survey)
    if "masks" in report:
        return np.asarray(space.masks["speed"]), grid.mesh()
    ranges = zip(grid.mesh(), report["region"].values(), strict=True)
    return np.all([(m >= low) & (m <= high) for m, (low, high) in ranges], axis=0), grid.mesh()


@pytest.mark.parametrize(
    "options",
    [
        {"region": BELOW},
        {"region": BELOW.astype(int).tolist()},
        {"region": {"z": (SEABED, None)}},
        {"region": {"z": (165 + 0.2 * X, np.inf)}},
        {"region": {"z": (xarray.DataArray(SEABED[::-1], {"x": X[0, ::-1]}), None)}},
        {"region": xarray.DataArray(BELOW.T[:, ::-1], {"x": X[0], "z": Z[::-1, 0]})},
        {"region": {"z": (0, None)}, "fixed": ~BELOW},
        {"region": {"z": (0, None)}, "fixed": {"z": (None, SEABED - 0.5)}},
    ],
)
def test_every_way_to_say_below_the_seabed_changes_just_those_nodes(options):
    space, report = built(**options)
    assert all(np.array_equal(nodes, BELOW) for nodes in moved(space).values())
    assert json.loads(json.dumps(report))["masks"] == built(BELOW)[1]["masks"]


def test_a_mask_that_is_a_box_is_the_same_as_its_ranges():
    assert built((Z >= 200) & (X <= 400))[1] == built({"z": (200, None), "x": (0, 400)})[1]
    assert list(built()[1]) == ["inverted", "bounds", "region", "basis", "logarithmic", "unknowns"]


def test_each_parameter_has_its_own_mask():
    well = X == 300
    nodes = moved(built(BELOW, {"density": well})[0])
    assert np.array_equal(nodes["speed"], BELOW) and np.array_equal(nodes["density"], BELOW & ~well)
    assert built(BELOW, {"density": Z > 100})[1]["inverted"] == ["speed"]
    assert built(BELOW, {"density": well})[1] != built(BELOW, {"density": X == 320})[1]


def test_a_module_leaves_fixed_nodes_alone():
    class Scaled(eqx.Module):
        factor: jax.Array

        def __call__(self, start):
            return start.replace(speed=start.speed * self.factor)

    space, _ = built(fixed=Z < 200, basis=Scaled(jnp.ones(())))
    assert np.array_equal(moved(space)["speed"], Z >= 200)


def test_bounds_hold_node_by_node_and_only_where_the_medium_may_change():
    high = 1500 + X
    space, report = built(BELOW, bounds={"speed": (np.where(X > 0, 1400, 1500), high)})
    for value, wanted in ((3.0, high), (-3.0, np.where(X > 0, 1400, 1500))):
        found = space.medium(jnp.full(space.size, value)).speed
        assert np.array_equal(found, np.where(BELOW, wanted, 1500))
    assert report["bounds"]["speed"] == (1400, 2100) and not space.masks["speed"][:, 0].any()
    rock = START.replace(speed=np.where(BELOW, 2000.0, 1500.0))
    space, _ = built(BELOW, bounds={"speed": (1800, 3000)}, start=rock)
    found = space.medium(jnp.full(space.size, -3.0)).speed
    assert np.array_equal(found, np.where(BELOW, 1800, 1500))


def test_idle_unknowns_reach_neither_the_medium_nor_the_penalty():
    space, _ = built(np.hypot(Z - 300, X - 300) > 150, basis=rw.Hats(60.0))
    unknowns, penalty = jnp.linspace(0, 0.1, space.size), rw.TotalVariation()
    slope = jax.grad(lambda u: sum(map(jnp.sum, space.medium(u).parameters.values())))
    idle = slope(unknowns) == 0
    assert idle.any() and np.array_equal(idle, ~space.active())
    wild = jnp.where(idle, 1e4, unknowns)
    assert np.array_equal(slope(wild), slope(unknowns))
    assert penalty.value(space, wild) == penalty.value(space, unknowns)


def test_an_inversion_below_a_horizon_finds_the_medium_there():
    region = {"z": (150 + 0.15 * X[0], None)}
    result = miniature.inversion(region=region, iterations=4).run()
    above = 150 + 0.15 * X > Z
    assert np.array_equal(result.medium.speed[above], START.speed[above])
    assert max(miniature.ratios(result).values()) < 0.5


def test_errors_are_scored_in_any_region():
    estimate = TRUTH.replace(speed=np.where(X < 200, 1500, TRUTH.speed))
    change = np.asarray(TRUTH.speed - 1500) * BELOW
    wanted = np.linalg.norm(change[X < 200]) / np.linalg.norm(change)
    for region in (BELOW, {"z": (SEABED, None)}):
        assert rw.error_ratios(estimate, TRUTH, START, region)["speed"] == pytest.approx(wanted)


@pytest.mark.parametrize("degrees", [11, -20, 36, 45, -60, 78])
def test_the_default_region_follows_a_sloping_line(degrees):
    along, angle = np.linspace(-300, 300, 7), np.radians(degrees)
    xs, zs = 400 + along * np.cos(angle), 320 + along * np.sin(angle)
    inside, (z, x) = faced((41, 41), x=xs, z=zs)
    depth = (z - 320) * np.cos(angle) - (x - 400) * np.sin(angle)
    beside = np.abs((x - 400) * np.cos(angle) + (z - 320) * np.sin(angle)) < 300
    assert not inside[beside & (depth < GAP - 20)].any()
    level = z > zs.min() + GAP  # the ground runs level beyond the line's ends
    assert inside[beside & level & (depth > GAP + 1)].all() and inside[-1].all()
    assert np.hypot(z[inside, None] - zs, x[inside, None] - xs).min() >= GAP - 1e-6


@pytest.mark.parametrize(
    "ground", [lambda x: 40 + 0.1 * x, lambda x: 300 + 250 * np.cos(x / 400)], ids=["long", "hill"]
)
def test_the_default_region_follows_the_ground(ground):
    xs = np.linspace(0, 2400, 25)
    inside, (z, x) = faced((41, 121), x=xs, z=ground(xs))
    assert not inside[z < ground(x) + GAP - 5].any() and inside[z > ground(x) + 1.3 * GAP].all()


@pytest.mark.parametrize("array", ["plane", "line along x", "diagonal line"])
def test_the_default_region_follows_a_slope_in_three_dimensions(array):
    line = np.linspace(0, 480, 5)
    xs, ys = {
        "plane": (np.tile(line, 5), np.repeat(line, 5)),
        "line along x": (line, np.full(5, 240.0)),
        "diagonal line": (line, line),
    }[array]
    tilt = 0 if array == "line along x" else 0.25
    inside, (z, y, x) = faced((31, 25, 25), x=xs, y=ys, z=40 + 0.25 * xs + tilt * ys)
    depth = z - (40 + 0.25 * x + tilt * y)
    assert not inside[depth < GAP - 5].any() and inside[depth > 1.1 * GAP].all()


def test_two_wells_still_look_between_them_and_a_deep_slope_looks_up():
    zs = np.linspace(0, 1600, 17)
    inside, (z, x) = faced((81, 31), x=np.repeat([60, 540], 17), z=np.r_[zs, zs])
    assert np.array_equal(inside, (abs(x - 300) <= 240 - GAP) & (abs(z - 800) <= 800 - GAP))
    inside, (z, x) = faced((41, 31), x=np.linspace(0, 600, 7), z=np.linspace(600, 780, 7))
    assert inside[0].all() and not inside[z > 600 + 0.3 * x - GAP + 5].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": BELOW.T}, r"mask of region has the shape \(31, 24\).*transpose"),
        ({"region": Z}, "region takes ranges.*boolean mask"),
        ({"region": Z < 0}, "holds no node"),
        ({"region": {"z": (SEABED[:9], None)}}, r"horizon needs \(31,\)"),
        ({"region": {"z": (SEABED * np.nan, None)}}, "region along z must not be NaN"),
        ({"region": {"z": SEABED}}, "must be a pair"),
        ({"region": xarray.DataArray(BELOW, {"z": Z[:, 0] + 7, "x": X[0]})}, "coordinates of"),
        ({"fixed": BELOW[:5]}, "mask of fixed has the shape"),
        ({"fixed": 3}, "fixed takes"),
        ({"fixed": {"sped": BELOW}}, "fixed names"),
        ({"fixed": Z > 100}, "fixed covers the whole region"),
        ({"bounds": {"speed": (1300 + X, None)}}, r"1500 at node \(10, 11\).*1520"),
        ({"bounds": {"speed": (X[0], None)}}, "lower bound of speed has the shape"),
        ({"bounds": (1000, 2000)}, "bounds takes a pair"),
    ],
)
def test_a_bad_region_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        built(**options)


def test_a_void_stays_empty_while_the_medium_round_it_is_found():
    z, x = miniature.GRID.mesh()
    cave = (abs(z - 380) < 30) & (abs(x - 300) < 50)
    start, truth = (medium.replace(void=cave) for medium in (miniature.START, miniature.TRUTH))
    data = rw.simulate(truth, miniature.SURVEY)
    found = rw.invert(
        data, start, basis=miniature.BASIS, strategy=rw.Schedule(layers=1, iterations=8)
    ).medium
    assert np.array_equal(np.asarray(found.density) < 1, cave)
    assert max(rw.error_ratios(found, truth, start, miniature.SCORED).values()) < 0.4
