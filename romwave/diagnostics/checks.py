"""Checks that users run on their own wave systems and objectives."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from romwave._arrays import count, positive
from romwave._compilation import brief_jit
from romwave.physics.clearance import any_steps
from romwave.physics.medium import Medium, padded, with_fields
from romwave.physics.operator import Fields, build_operator, wall_blends, wall_coefficients
from romwave.physics.voids import lenders
from romwave.rom.floor import rounding_floor
from romwave.rom.gramians import mass_matrix
from romwave.solver.compute import Compute, real_type
from romwave.solver.plan import POINTS_PER_WAVELENGTH, check_setup
from romwave.solver.reciprocity import relative_changes
from romwave.solver.sensitivity import waves_in
from romwave.solver.sides import closed
from romwave.solver.simulate import simulate
from romwave.solver.snapshots import Snapshots, simulate_snapshots
from romwave.survey.pulses import GaussianPulse
from romwave.survey.sensors import Sensors
from romwave.survey.survey import Survey, joined

# For each check, the largest relative error that passes in double and in single precision.
TOLERANCES = {
    "coefficients": (0.0, 0.0),
    "locality": (0.0, 0.0),
    "skew-adjointness": (1e-12, 1e-5),
    "energy conservation": (1e-9, 1e-3),
    "dot test": (1e-8, 1e-2),
    "Taylor test": (1e-5, 3e-2),
    "reciprocity derivative": (1e-3, 1e-1),
}
ADVICE = {
    "coefficients": "some are negative or not finite, so nothing else was checked",
    "locality": "a coefficient depends on nodes that are not next to it",
    "dot test": "forward and reverse mode disagree",
    "Taylor test": "the derivative does not match differences of the function",
    "reciprocity derivative": "the fast Jacobian does not match autodiff",
}


@dataclass(frozen=True, repr=False)
class Report:
    """Relative errors by the name of their check. It is true if all are within their tolerances."""

    errors: Mapping[str, float]
    tolerances: Mapping[str, float]

    @property
    def failed(self) -> list[str]:
        """The names of the checks that failed."""
        return [name for name, error in self.errors.items() if not error <= self.tolerances[name]]

    def __bool__(self) -> bool:
        return not self.failed

    def __repr__(self) -> str:
        width, lines = max(map(len, self.errors)), []
        for name, error in self.errors.items():
            bad = name in self.failed
            figures = f"{error:7.1e}  (at most {self.tolerances[name]:g})"
            advice = f": {ADVICE[name]}" if bad and name in ADVICE else ""
            lines.append(f"{'FAIL' if bad else 'ok':4}  {name:{width}}  {figures}{advice}")
        return "\n".join(lines)


def _report(errors: Mapping[str, Any], double: bool) -> Report:
    return Report(
        {name: float(error) for name, error in errors.items()},
        {name: TOLERANCES[name][0 if double else 1] for name in errors},
    )


def _direction(point: Any, random: np.random.Generator) -> Any:
    """A random change of each entry, of up to its own size. A medium's zeros, its fluids, stay."""

    def change(value: Any, move_zeros: bool = True) -> Any:
        if isinstance(value, Medium):
            return jax.tree.map(lambda leaf: change(leaf, False), value)
        size = np.abs(np.asarray(value))
        size = np.where(size > 0, size, move_zeros * (size.max(initial=0) or 1))
        return jnp.asarray((size * random.uniform(-1, 1, size.shape)).astype(value.dtype))

    return jax.tree.map(change, point, is_leaf=lambda node: isinstance(node, Medium))


def _derivative_errors(
    function: Callable[[Any], list[jax.Array]],
    point: Any,
    direction: Any,
    step: float,
    random: np.random.Generator,
) -> tuple[dict[str, float], list[np.ndarray]]:
    """The errors of the dot and Taylor tests, and the derivative along the direction."""
    slopes = [np.asarray(x) for x in jax.jvp(function, (point,), (direction,))[1]]
    values, pullback = jax.vjp(function, point)

    def quotients(h: float) -> list[np.ndarray]:
        moved = jax.tree.map(lambda x, v: x + h * v, point, direction)
        pairs = zip(function(moved), values, strict=True)
        return [(np.asarray(new) - np.asarray(old)) / h for new, old in pairs]

    table = [quotients(step / 4**k) for k in range(9)]
    # Each output has its own scale. The longest step keeps it above zero at a minimum.
    scales = [
        np.max([np.linalg.norm(slope), np.linalg.norm(quotient)]) or 1.0
        for slope, quotient in zip(slopes, table[0], strict=True)
    ]
    remainders = []
    for slope, scale, column in zip(slopes, scales, zip(*table, strict=True), strict=True):
        # Two steps eliminate the remainder's second-order term, and leave what no step shrinks.
        limits = (4 * np.array(column[1:]) - np.array(column[:-1])) / 3
        remainders.append(np.min([np.linalg.norm(limit - slope) for limit in limits]) / scale)

    weights = [
        (random.choice([-1, 1], slope.shape) / scale).astype(slope.dtype)
        for slope, scale in zip(slopes, scales, strict=True)
    ]
    (gradient,) = pullback([jnp.asarray(weight) for weight in weights])
    forward = sum(map(np.vdot, weights, slopes))
    reverse = sum(map(np.vdot, jax.tree.leaves(gradient), jax.tree.leaves(direction)))
    return {"dot test": abs(forward - reverse), "Taylor test": np.max(remainders)}, slopes


def check_derivatives(
    function: Callable[[Any], Any],
    point: Any,
    *,
    direction: Any = None,
    step: float = 1e-2,
    seed: int = 0,
) -> Report:
    """Dot and Taylor tests of a function, such as an objective, at a point, such as a medium.

    The dot test compares `jax.jvp` with `jax.vjp`, and the Taylor test compares `jax.jvp` with
    differences of the function. Point and value may be any pytrees; their float arrays count.

    Args:
        function: What is differentiated.
        point: Its argument.
        direction: A pytree like `point` to differentiate along. By default each entry changes by
            a random share of itself.
        step: The longest step along the direction. Eight shorter ones follow.
        seed: Of the random direction and weights.

    Returns:
        A report that prints one line a check, is true if all pass, and has `errors` and `failed`.
    """
    random, step = np.random.default_rng(count(seed, "seed", 0)), positive(step, "step")

    def split(tree: Any) -> tuple[Any, Any]:
        tree = jax.tree.map(lambda x: jnp.asarray(x) if isinstance(x, float) else x, tree)
        varied, fixed = eqx.partition(tree, eqx.is_inexact_array)
        return jax.tree.map(lambda x: jnp.asarray(x, x.dtype), varied), fixed

    varied, fixed = split(point)
    if not jax.tree.leaves(varied):
        raise ValueError(f"point has no floats to differentiate by: {point!r:.80}")

    def outputs(varied: Any) -> list[jax.Array]:
        leaves = jax.tree.leaves(split(function(eqx.combine(varied, fixed)))[0])
        if not leaves:
            raise ValueError("the function returns no floats to differentiate")
        return leaves

    direction = _direction(varied, random) if direction is None else split(direction)[0]
    errors, slopes = _derivative_errors(outputs, varied, direction, step, random)
    return _report(errors, all(x.dtype == np.float64 for x in [*slopes, *jax.tree.leaves(varied)]))


def default_survey(medium: Medium) -> Survey:
    """A short, well resolved survey: two sensors of the first quantity, and one of each other."""
    grid, random, sensors = medium.grid, np.random.default_rng(0), []
    for index, (quantity, fields) in enumerate(medium.system().quantities.items()):
        shares = random.uniform(0.2, 0.8, (len(grid.shape), 1 if index else 2))
        positions = {
            axis: np.interp(share, [0, 1], grid.coordinates(axis)[[0, -1]])
            for axis, share in zip(grid.axes, shares, strict=True)
        }
        direction = random.uniform(0.5, 1, (shares.shape[1], len(fields)))
        x, z, y = positions["x"], positions["z"], positions.get("y")
        sensors.append(Sensors(x=x, z=z, y=y, quantity=quantity, direction=direction))
    wavelength = 1.05 * POINTS_PER_WAVELENGTH[grid.order] * grid.spacing
    top = float(np.min(medium.speeds()[0])) / wavelength
    return Survey(sensors, GaussianPulse(0.6 * top, 0.4 * top), num_steps=4)


@eqx.filter_jit
def _operator_errors(medium: Medium, states: list[Any], sparse: Medium, marks: Any) -> dict:
    """The checks that need no propagation. `sparse` holds changes at the marked nodes only."""
    operator, nodes = build_operator(medium), medium.grid.shape
    coefficients = wall_coefficients(medium, operator)

    def slopes(change: Medium) -> Fields:
        found, factors = jax.jvp(
            lambda m: (wall_coefficients(m, operator), wall_blends(m, operator)),
            (medium,),
            (change,),
        )[1]
        for (name, _), slope in factors.items():
            found[name] = jnp.abs(found[name]) + jnp.abs(slope)
        return found

    changes, staggering, bad, stray = jax.vmap(slopes)(sparse), medium.system().staggering(), [], []
    lent = lenders(medium)
    for name, value in coefficients.items():
        axes = "".join(sorted(staggering[name]))
        near = jax.vmap(functools.partial(medium.between, axes=axes))(marks)
        near = near.reshape(len(near), -1)[:, lent[name]] if lent else near
        stray.append(jnp.mean((near == 0) & (jnp.abs(changes[name]) > 0), dtype=float))
        bad.append(jnp.mean(~(jnp.isfinite(value) & (value >= 0)), dtype=float))

    def terms(left: Fields, right: Fields) -> jax.Array:
        left, right = (
            {k: jnp.sqrt(coefficients[k]) * v for k, v in x.items()} for x in (left, right)
        )
        rates = operator.rates(right, True) | operator.rates(right, False)
        return jnp.concatenate(
            [(f.weights(nodes) * left[f.name] * rates[f.name]).ravel() for f in operator.fields]
        )

    both = jnp.concatenate([terms(*states), terms(*states[::-1])])
    return {
        "coefficients": jnp.max(jnp.stack(bad)),
        "locality": jnp.max(jnp.stack(stray)),
        "skew-adjointness": jnp.abs(both.sum()) / jnp.linalg.norm(both),
    }


def _fast_derivative(medium: Medium, survey: Survey, direction: Medium) -> jax.Array:
    compute, box = Compute(), tuple((0, size) for size in medium.grid.shape)
    waves = waves_in(medium, survey, closed(medium), box, compute)
    changes = brief_jit(relative_changes)(medium, direction, waves.operator, waves.box)
    return waves.jvp(changes, compute)


def whitened_error(matrices: jax.Array, change: jax.Array, reference: Any) -> float:
    """The relative error of a change of the data in the norm that the ROM sees, |R^-T dM R^-1|."""
    mass, found, wanted = (
        np.asarray(jax.jit(mass_matrix)(x), float) for x in (matrices, change, reference)
    )
    if not np.isfinite(mass).all():
        return np.nan
    values, vectors = np.linalg.eigh(mass)
    floor = rounding_floor(matrices.dtype) * np.linalg.norm(np.asarray(matrices)[0], 2)
    white = vectors / np.sqrt(np.abs(values) + floor)
    error, size = (np.linalg.norm(white.T @ x @ white) for x in (found - wanted, wanted))
    return float(error / size)


@any_steps()  # it checks the equations, and not how well a grid resolves them
def check_system(medium: Medium, survey: Survey | None = None, *, seed: int = 0) -> Report:
    """Verify a wave system on one small medium, with its open sides closed.

    The checks: the coefficients are finite and not negative; each depends on the nodes next to it
    only; the operator is skew-adjoint; the snapshots conserve energy, or with loss gain none;
    `simulate` passes the dot and Taylor tests; and the fast Jacobian matches `jax.jvp` in the
    whitened norm.

    Args:
        medium: A small one of that system.
        survey: By default a short one, with sensors of every quantity.
        seed: Of the random fields and changes.

    Returns:
        A report that prints one line a check, is true if all pass, and has `errors` and `failed`.
    """
    if not isinstance(medium, Medium):
        raise ValueError(f"check_system takes a medium, not {medium!r:.80}")
    random, nodes = np.random.default_rng(count(seed, "seed", 0)), medium.grid.shape
    medium, dtype = padded(medium, [(0, 0)] * len(nodes)), real_type(Compute())
    direction, fields = _direction(medium, random), build_operator(medium).fields
    marks = (random.random((16, *nodes)) < 0.1).astype(dtype)
    states = [
        {field.name: random.normal(size=field.shape(nodes)).astype(dtype) for field in fields}
        for _ in range(2)
    ]
    sparse = jax.tree.map(lambda change: marks * np.asarray(change), direction)
    errors = _operator_errors(medium, states, sparse, marks)
    if errors["coefficients"] > 0:
        return _report({"coefficients": errors["coefficients"]}, dtype == np.float64)

    survey = default_survey(medium) if survey is None else survey
    if survey.receivers is not None:
        survey = joined(with_fields(survey, pulse=survey.pulses[0]))
    check_setup(medium, survey)
    vectors = np.asarray(eqx.filter_jit(Snapshots.vectors)(simulate_snapshots(medium, survey)))
    energy = np.sum(vectors**2, axis=(1, 2))
    # Relaxation stores energy and gives a little back, so a lossy medium must only not gain any.
    change = energy.max() - energy[0] if medium.system().losses else np.ptp(energy)
    errors["energy conservation"] = change / energy.max()

    def matrices(medium: Medium) -> list[jax.Array]:
        return [simulate(medium.constrained(), survey).matrices]

    derivatives, (slope,) = _derivative_errors(matrices, medium, direction, 1e-2, random)
    fast = _fast_derivative(medium, survey, direction)
    derivatives["reciprocity derivative"] = whitened_error(matrices(medium)[0], fast, slope)
    return _report(errors | derivatives, dtype == np.float64)
