"""What an inversion will cost: operations are counted, and this machine's rates are measured.

| symbol | meaning |
|---|---|
| N, R | nodes of the grid, with its layers; points of all fields round the inverted region |
| E, n | channels; time steps of the data |
| K | solver steps: (record + pulse) x top speed / spacing, times 1.8 in 2-D at order 8 |
| F | complex frequencies of the kept waves: about 1.3 (n + 10) for the paper's pulse |
| U, P | unknowns; points of all basis functions, over the fields that they change |
| e, S | encoded waves, as real numbers; rows of the sketch |

| work | leading term | more devices share it |
|---|---|---|
| a solve | N K E cell updates | yes |
| the gradient from kept waves | 8 F R E^2 operations | yes |
| the sketch's products | 4 F E (2 R e + P min(e, 2 E)) + 2 F E n e U | yes |
| a matrix-free product | 16 F R E^2, or `AUTODIFF_SOLVES` solves | yes |
| the ROM's algebra | 2 (n E)^3 + S n E U; 24 (n E)^3 for a matrix-free product | no |
| the dense step | S U^2 + 3 U^3 | no |

What the default strategy will decide is not known before it runs, so the constants below describe
its usual course.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from romwave.diagnostics.rates import best_time, product_rate
from romwave.grid.stencil import coefficients
from romwave.inverse.jacobian.columns import PatchJacobian
from romwave.inverse.jacobian.normal import DIAGONAL_PROBES, dense_plan
from romwave.inverse.jacobian.patches import padded_lines
from romwave.inverse.objectives.base import FwiObjective
from romwave.inverse.objectives.rom import num_probes
from romwave.inverse.optimisers.gauss_newton import GaussNewton, Route
from romwave.inverse.parameters.space import BasisSpace
from romwave.inverse.problem import Problem
from romwave.physics.medium import Medium
from romwave.solver.compute import Compute, budget, num_devices, real_type
from romwave.solver.contour import data_contour, overlap
from romwave.solver.plan import field_bytes, plan
from romwave.solver.probes import fired_channels, primary_channels
from romwave.solver.pullbacks import CHECKPOINTS, CHUNK, TAPED_STATES, WORKING_STATES
from romwave.solver.sides import Surround
from romwave.solver.simulate import simulate_matrices
from romwave.survey.data import Data
from romwave.survey.survey import Survey

SAMPLE_UPDATES = 1e8  # in the timed simulation: sensors and time steps are left out beyond this
SMALL_PRODUCTS = 0.2  # the share of a large product's rate that the Jacobian's small ones reach
TRIALS = 1.7  # solves in a line search
KEEPING = 1.5  # a solve that keeps its waves, in plain ones
AUTODIFF_SOLVES = 7.0  # one product with the Gauss-Newton matrix, where no waves are kept
FASTER = 1.7  # an estimate's top speed over the start's, by which its solves take more steps

# The usual course of the default strategy.
ITERATIONS = 34
EARLY = 0.7  # an iteration's mean cost over the last one's, since windows and bases grow
RUNGS = 7  # on each of which the medium is simulated again, also on a grid twice as fine
SINGLE = 0.5  # of the time, which that grid then takes in single precision
PRIORS = 7.0  # what choosing them and the bounds take, in dense steps with their matrices
COMPILATION = 30.0  # seconds; half as many with compiled code on disk
PROGRAM = 1e9  # bytes of JAX, and of the code that it compiles
AT_ONCE = 0.7  # of the waves, the sketch and the matrices of a step, which follow each other


class Rates(NamedTuple):
    """One device's cell updates a second, and its float32 operations in large products."""

    updates: float
    products: float


class Cost(NamedTuple):
    """Seconds without compilation, and bytes on each device.

    Attributes:
        finer: A simulation on a grid twice as fine.
        matrix: The part of an iteration that is not its line search.
        solves: How many of them one matrix takes, or one step's products.
        memory: The sum of a step's largest arrays.
        peak: What the process holds at most.
    """

    simulation: float
    finer: float
    iteration: float
    matrix: float
    solves: float
    memory: float
    peak: float

    def of_default(self, iterations: int | None = None) -> float:
        """The seconds of the default strategy, within a budget of iterations."""
        share = 1.0 if iterations is None else min(1.0, iterations / ITERATIONS)
        rungs = RUNGS * FASTER * (self.simulation + SINGLE * self.finer)
        climb = ITERATIONS * EARLY * self.iteration + rungs + PRIORS * self.matrix
        return self.simulation + self.finer + share * climb


class _Blank(FwiObjective):
    """Stands for the ROM objective where only sizes count, since that needs real data."""

    @property
    def has_factor(self) -> bool:
        return self.data.survey.receivers is None

    def sketch_length(self, rows: int) -> int:
        return rows


def blank_data(medium: Medium, survey: Survey) -> Data:
    """Zeros, in the shape of a survey's data."""
    fired, channels = fired_channels(medium, survey), len(primary_channels(medium, survey))
    sources = fired if survey.mixing is None else survey.mixing.shape[1]
    receivers = sources if survey.receivers is None else channels - fired
    return Data(np.zeros((survey.num_steps + 1, receivers, sources)), survey)


def solver_steps(medium: Medium, survey: Survey) -> float:
    """About how many a simulation takes, at the limit of stability."""
    grid, speed = medium.grid, float(jnp.max(medium.speeds()[1]))
    courant = sum(map(abs, coefficients(grid.order))) * math.sqrt(len(grid.shape))
    return float(survey.times[-1] + overlap(survey, 14)) * speed * courant / grid.spacing


def _updates(medium: Medium, survey: Survey, sides: Surround) -> float:
    nodes, channels = math.prod(sides.nodes(medium)), fired_channels(medium, survey)
    return nodes * channels * solver_steps(medium, survey)


def measured_rates(medium: Medium, survey: Survey, sides: Surround, compute: Compute) -> Rates:
    """Those of one device, from a short record of the first few sensors."""
    alone, sensors = Compute(memory=compute.memory, dtype=compute.dtype), survey.arrays[0]

    def first(number: int, steps: int) -> Survey:
        few = jax.tree.map(lambda values: values[:number], sensors)
        return Survey(few, survey.pulses[0], steps, time_step=survey.time_step)

    room = SAMPLE_UPDATES / _updates(medium, first(1, survey.num_steps), sides)
    sample = first(max(1, int(room)), math.ceil(min(room, 1) * survey.num_steps))
    seconds = best_time(lambda: simulate_matrices(medium, sample, sides, alone))[0]
    products = product_rate(1024, np.dtype(np.float32))
    return Rates(_updates(medium, sample, sides) / seconds, products)


def estimate_cost(
    space: BasisSpace,
    survey: Survey,
    optimiser: GaussNewton,
    compute: Compute,
    rates: Rates | None = None,
) -> Cost:
    """The cost of a simulation, and of an iteration on the whole record: of O^ROM, if it has one.

    Args:
        rates: By default they are measured.
    """
    medium, lags, devices = space.start, survey.num_steps, num_devices(compute)
    sides, blank = plan(medium, survey, None, compute), _Blank(blank_data(medium, survey))
    contour = data_contour(survey, real_type(compute))
    problem = Problem(space, blank, (), jnp.zeros(()), np.asarray(lags), contour, sides, compute)
    route, size = optimiser.route(problem), space.size
    rates = rates or measured_rates(medium, survey, sides, compute)
    fired, channels = fired_channels(medium, survey), len(primary_channels(medium, survey))
    each = _updates(medium, survey, sides) / fired / rates.updates
    simulation, nodes = each * math.ceil(fired / devices), sides.nodes(medium)
    growth = math.prod(1 + (n - 1) / m for n, m in zip(medium.grid.shape, nodes, strict=True))

    # Operations are in single precision, and one in double precision counts as two.
    order = lags * blank.data.matrices.shape[1] * blank.has_factor
    probes = num_probes(size, order) if order else fired
    products = optimiser.cg_steps + DIAGONAL_PROBES / 2
    if route.dense:
        large = 2 * order**3 + size * route.rows * (order + size) + 3 * size**3
    else:
        large = 24 * order**3 * products
    solves, memory = _solves(problem, route, products), route.memory
    if (patches := route.patches) is None:
        small, waiting, trial = 0.0, solves * simulation, simulation
        held = CHECKPOINTS + TAPED_STATES * CHUNK if sides.absorbs else fired / devices
        memory += (WORKING_STATES + held) * field_bytes(medium, sides, compute)
        memory = min(memory, budget(compute))  # reverse mode keeps no more states than fit
    else:
        small = _operations(patches, probes, lags) if route.dense else products * _product(patches)
        kept = KEEPING * each * math.ceil(channels / devices)
        waiting, trial = (
            (solves * kept, simulation) if patches.apart else ((solves - 1) * kept, kept)
        )
    matrix = FASTER * waiting + (large + small / SMALL_PRODUCTS / devices) / rates.products
    iteration = matrix + FASTER * TRIALS * trial
    peak = PROGRAM + memory * (AT_ONCE if route.dense and patches else 1)
    return Cost(simulation, 2 * growth * simulation, iteration, matrix, solves, memory, peak)


def _solves(problem: Problem, route: Route, products: float) -> float:
    """Those of one matrix, or of one step's products. The first pass's waves serve all shares.

    Far from the solution, O^ROM averages several sketches, each of which counts as the shares do.
    """
    if route.patches is None:
        return AUTODIFF_SOLVES * (problem.space.size / 2 if route.dense else products)
    shares = dense_plan(problem, route.patches, route.rows, route.dtype)[0] if route.dense else 1
    once = 0 if route.patches.apart else 1
    return once + (route.patches.passes - once) * shares


def _sizes(patches: PatchJacobian) -> tuple[int, int, int]:
    """F, R and E."""
    start, points = patches.space.start, math.prod(stop - first for first, stop in patches.keep.box)
    channels = len(primary_channels(start, patches.survey))
    return patches.passes * patches.nodes, points * len(start.system().staggering()), channels


def _product(patches: PatchJacobian) -> float:
    nodes, points, channels = _sizes(patches)
    return 16.0 * nodes * points * channels**2


def _operations(patches: PatchJacobian, probes: int, lags: int) -> float:
    """Those of the gradient and of the sketch's products. A parameter changes most fields."""
    (nodes, points, channels), space = _sizes(patches), patches.space
    lines = (lines for _, lines in padded_lines(space, patches.sides))
    gathered = len(space.start.system().staggering()) * sum(
        math.prod(map(np.count_nonzero, by_axis)) for by_axis in lines
    )
    encoded = (2 if patches.apart else 4) * probes
    at_points = 8 * points * (channels + encoded) + 4 * gathered * min(encoded, 2 * channels)
    return float(nodes * channels * (at_points + 2 * lags * encoded * space.size))
