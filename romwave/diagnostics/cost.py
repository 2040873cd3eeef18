"""What an inversion will cost: operations are counted, and this machine's rates are measured."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from romwave.diagnostics.rates import best_time, product_rate
from romwave.inverse.jacobian.columns import PatchJacobian
from romwave.inverse.jacobian.normal import DIAGONAL_PROBES
from romwave.inverse.objectives.base import FwiObjective
from romwave.inverse.objectives.rom import num_probes
from romwave.inverse.optimisers.gauss_newton import GaussNewton
from romwave.inverse.parameters.space import BasisSpace
from romwave.inverse.problem import Problem
from romwave.physics.medium import Medium
from romwave.solver.compute import Compute, num_devices, real_type
from romwave.solver.contour import data_contour, sensitivity_contour
from romwave.solver.plan import field_bytes, plan
from romwave.solver.probes import primary_channels
from romwave.solver.sides import Surround
from romwave.solver.simulate import simulate_matrices
from romwave.survey.data import Data
from romwave.survey.survey import Survey

SAMPLE_BYTES = 4e6  # of fields in the timed simulation: sensors are left out beyond this
SOLVES = 4.0  # an iteration's, in simulations: two or three, which also transform the kept waves
AUTODIFF_SOLVES = 5.0  # one product with the Gauss-Newton matrix, where no waves are kept
SMALL_PRODUCTS = 0.15  # the share of a large product's rate that the Jacobian's small ones reach


class Cost(NamedTuple):
    """Seconds without compilation, and the bytes of an iteration's largest arrays."""

    simulation: float
    iteration: float
    memory: float


class _Blank(FwiObjective):
    """Stands for the ROM objective where only sizes count, since that needs real data."""

    @property
    def has_factor(self) -> bool:
        return True

    def sketch_length(self, rows: int) -> int:
        return rows


def estimate_cost(space: BasisSpace, survey: Survey, compute: Compute) -> Cost:
    """The cost of a simulation, and of a Gauss-Newton iteration of O^ROM on the whole record."""
    medium, optimiser, lags = space.start, GaussNewton(), survey.num_steps
    sides, channels = plan(medium, survey, None, compute), len(primary_channels(medium, survey))
    size = channels if survey.mixing is None else survey.mixing.shape[1]
    blank = _Blank(Data(np.zeros((lags + 1, size, size)), survey))
    contour = data_contour(survey, real_type(compute))
    route = optimiser.route(
        Problem(space, blank, (), jnp.zeros(()), np.asarray(lags), contour, sides, compute)
    )
    simulation = _simulation_seconds(medium, survey, sides, compute) / num_devices(compute)

    # Operations are in single precision, and one in double precision counts as two.
    solves, small, order = SOLVES, 0.0, lags * size
    probes = num_probes(space.size, order)
    sweeps = 1 if route.dense else optimiser.cg_steps + DIAGONAL_PROBES / 2
    if route.patches is None:
        solves += AUTODIFF_SOLVES * (space.size / 2 if route.dense else sweeps)
    else:
        nodes = sensitivity_contour(survey, route.dtype).size
        solves += 2 * (route.patches.passes - 1)
        small += nodes * channels * _products(route.patches, route.dense, channels, probes) * sweeps
        small += 8 * nodes * lags * probes * channels * space.size * route.dense
    if route.dense:
        rows = probes * order  # the step's three factors reach half of a product's rate
        large = 2 * order**3 + 2 * space.size * rows * (order + space.size) + 4 * space.size**3
    else:
        large = 24 * order**3 * sweeps
    operations = large + small / SMALL_PRODUCTS / num_devices(compute)
    seconds = solves * simulation + operations / product_rate(1024, np.dtype(np.float32))
    return Cost(simulation, seconds, route.memory)


def _products(patches: PatchJacobian, dense: bool, channels: int, probes: int) -> float:
    """Operations for each node and channel: on all points of the box, and on those of patches."""
    fields = len(patches.space.start.system().staggering())
    points = fields * math.prod(stop - start for start, stop in patches.keep.box)
    if not dense:
        return 16.0 * points * channels
    gathered = sum(group.points.size for group in patches.groups)
    return 8.0 * points * (channels + 4 * probes) + 16.0 * gathered * probes


def _simulation_seconds(medium: Medium, survey: Survey, sides: Surround, compute: Compute) -> float:
    """On one device, scaled up from the first few sensors."""
    alone, sensors = Compute(memory=compute.memory, dtype=compute.dtype), survey.arrays[0]

    def first(number: int) -> Survey:
        few = jax.tree.map(lambda values: values[:number], sensors)
        return Survey(few, survey.pulses[0], survey.num_steps, time_step=survey.time_step)

    each = len(primary_channels(medium, first(1))) * field_bytes(medium, sides, alone)
    sample = first(max(1, int(SAMPLE_BYTES / each)))
    share = len(primary_channels(medium, sample)) / len(primary_channels(medium, survey))
    return best_time(lambda: simulate_matrices(medium, sample, sides, alone))[0] / share
