"""Devito's side: the same staggered scheme, updated in place, with one shot on each core."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import devito
import numpy as np

from benchmarks.harness import Result, cores, peak_memory, timed
from benchmarks.leapfrog import STENCILS, Points, Record, channel_traces, points, record
from benchmarks.problems import DENSITY, Setup

devito.configuration["log-level"] = "ERROR"


def _shooter(
    setup: Setup, axis: Record, where: dict[str, Points]
) -> Callable[[int], dict[str, np.ndarray]]:
    """A compiled operator with its own fields, from an excitation to velocities [point, sample]."""
    grid = devito.Grid(setup.shape, extent=tuple(setup.size), dtype=np.float64)
    (z, x), t, time = grid.dimensions, grid.stepping_dim, grid.time_dim
    speed, density = setup.parameters().values()
    ratio, sources = (
        axis.step / setup.spacing,
        {k: v.sources(setup.spacing) for k, v in where.items()},
    )

    def table(name: str, values: np.ndarray, *dimensions: devito.Dimension) -> devito.Function:
        made = devito.Function(
            name=name,
            dimensions=dimensions,
            shape=values.shape,
            dtype=values.dtype.type,
            space_order=0,
        )
        made.data[:] = values
        return made

    def gain(name: str, values: np.ndarray) -> devito.Function:
        made = devito.Function(name=name, grid=grid, space_order=0)
        made.data[: len(values), : values.shape[1]] = ratio * values
        return made

    def slope(field: devito.TimeFunction, when: object, name: str, shift: int) -> object:
        def at(n: int) -> object:
            return field[when, z + n, x] if name == "z" else field[when, z, x + n]

        weights = enumerate(STENCILS[setup.order])
        return sum(weight * (at(i + shift) - at(shift - 1 - i)) for i, weight in weights)

    fields = {
        name: devito.TimeFunction(
            name=f"u{name}", grid=grid, space_order=setup.order, save=devito.Buffer(1)
        )
        for name in "xzp"
    }
    buoyancy = {"x": 2 / (density[:, 1:] + density[:, :-1]), "z": 2 / (density[1:] + density[:-1])}
    pulse, pressure = table("pulse", axis.pulse() * axis.step / DENSITY, time), fields["p"]
    reads, moves, kicks, traces, shot = [], [], [], {}, {}
    for name in "xz":
        field, (indices, forces) = fields[name], sources[name]
        r, s = devito.Dimension(f"r{name}"), devito.Dimension(f"s{name}")
        i, j = (table(f"r{name}{n}", where[name].indices[:, n].astype("i4"), r) for n in (0, 1))
        traces[name] = table(f"trace{name}", np.zeros((axis.count, len(i.data))), time, r)
        reads.append(devito.Eq(traces[name], field[t, i, j]))
        rate = gain(f"gain{name}", buoyancy[name]) * slope(pressure, t, name, 1)
        moves.append(devito.Eq(field.forward, field - rate))
        i, j = (table(f"s{name}{n}", indices[0, :, n].astype("i4"), s) for n in (0, 1))
        shot[name] = i, j, table(f"force{name}", forces[0], s)
        kick = pulse * shot[name][2]
        kicks.append(devito.Inc(field[t + 1, i, j], kick, implicit_dims=(time, s)))
    divergence = sum(slope(fields[name], t + 1, name, 0) for name in "xz")
    squeeze = devito.Eq(pressure.forward, pressure - gain("gainp", density * speed**2) * divergence)
    operator = devito.Operator([*reads, *moves, *kicks, squeeze], language="C")
    # `apply` would check its arguments again for each shot, which takes as long as a small shot.
    arguments = operator.arguments(time_m=0, time_M=axis.count - 1)
    call = functools.partial(operator.cfunction, *(arguments[p.name] for p in operator.parameters))
    states = [np.asarray(field.data_with_halo) for field in fields.values()]
    inputs = {name: [np.asarray(item.data) for item in items] for name, items in shot.items()}
    outputs = {name: np.asarray(trace.data) for name, trace in traces.items()}

    def shoot(excitation: int, _alive: object = (operator, arguments)) -> dict[str, np.ndarray]:
        sensor, component = divmod(excitation, 2)
        for state in states:
            state[:] = 0
        for name, (indices, forces) in sources.items():
            i, j, force = inputs[name]
            i[:], j[:] = indices[sensor].T
            force[:] = forces[sensor] * (name == "xz"[component])
        call()
        return {name: output.copy().T for name, output in outputs.items()}

    return shoot


def forward(setup: Setup, repeats: int) -> Result:
    """The traces of all shots. Turning them into data matrices is not timed."""
    axis, where, shots = record(setup, setup.top_speed), points(setup), np.arange(2 * setup.sensors)
    shooters = [_shooter(setup, axis, where) for _ in range(min(cores(), len(shots)))]

    def share(shoot: Callable, excitations: np.ndarray) -> list[dict[str, np.ndarray]]:
        return [shoot(excitation) for excitation in excitations]

    with ThreadPoolExecutor(len(shooters)) as pool:
        shares = np.array_split(shots, len(shooters))
        seconds, outputs = timed(lambda: list(pool.map(share, shooters, shares)), repeats)
    result = {"seconds": seconds, "memory": peak_memory(), "steps": axis.count}
    samples = {name: np.stack([out[name] for part in outputs for out in part]) for name in where}
    return result | {"data": axis.data(channel_traces(samples, where), setup.times)}
