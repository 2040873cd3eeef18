"""Fits the weights of a void's surface, and rewrites the table in `romwave/physics/profiles.py`.

    python tests/fit_surface.py [matter ...]

Sensors under planes at many slopes are to read the exact waves of a half-space, and no frequency
is to lie far above those of the bulk. A plane with the whole-number normal n looks the same from
all nodes i that share n . i, so its waves are those of a chain of such classes. Lengths are in
cells, and the slowest speed is one.
"""

import functools
import sys
from pathlib import Path

import jax
import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse

import romwave as rw
from romwave.grid.one_sided import one_sided
from romwave.grid.stencil import coefficients, footprint
from romwave.physics import banks, profiles
from romwave.physics.profiles import KNOTS

ORDER, REACH = 8, 5
SLOPES = [(7, 1), (5, 1), (4, 1), (4, 1), (3, 1), (3, 1), (5, 2), (2, 1), (2, 1), (2, 1), (3, 2)]
SLOPES += [(3, 2), (4, 3), *[(1, 1)] * 5, *[(1, 0)] * 8]
OBLIQUE = [(4, 1, 1), (3, 1, 1), (3, 2, 1), (2, 1, 1), (2, 1, 1), (2, 2, 1), (1, 1, 1), (1, 1, 1)]
SENSORS = np.repeat([0, 0.5, 0.5, 1, 1.5, 3], 2)  # depths; in pairs, one to fire and one to record
PEAK = 2 * np.pi / 12  # the Ricker pulse's frequency
OFFSET = 13.0  # over which a surface wave's phase counts
ROUGHNESS, SIZE = 3e-4, 1e-5  # penalties on the second differences of the entries, and on them


class Matter:
    """A wave system, its unknown profiles, and where in one vector their entries lie."""

    def __init__(self, name):
        self.name, self.solid = name, name.startswith("solid")
        self.axes = "zx" if name == "solid2" else "zyx"
        grid = rw.Grid((9,) * len(self.axes), 1.0)
        kinds = {"fluid": rw.Acoustic, "conductor": rw.Electromagnetic}
        self.medium = kinds[name](grid, 1, 1) if name in kinds else rw.Elastic(grid, 2, 1, 1)
        self.system = self.medium.system()
        self.moving = list(self.system.quantities[self.medium.inertial])
        self.stresses = [x for x in self.system.staggering() if x not in self.moving]
        self.read = [
            x for x in self.stresses if any(x in q for q in self.system.quantities.values())
        ]
        self.places, start, rough = {}, [], []
        for kind, rows in profiles.PROFILES[name].items():
            self.places[kind], knots = [], KNOTS[-1 - len(rows[0]) : -1]
            for row in range(len(rows)):
                self.places[kind].append(slice(len(start), len(start) + len(knots)))
                fades = not row and not kind.startswith("read")
                start += list(-np.log1p(np.exp(-4.4 * np.array(knots))) * fades)
                rough.append(np.diff(np.eye(len(knots)), 2, axis=0) * (0.3 if fades else 1))
        self.start, rough = np.array(start), scipy.linalg.block_diag(*rough)
        self.penalty = ROUGHNESS * rough.T @ rough + SIZE * np.eye(len(start))

    def half(self, name):
        return np.array([axis in self.system.staggering()[name] for axis in self.axes])

    def strain(self, slopes, zero=0.0):
        """Blocks [stress, moving field], from a function of the axis and the moving field."""
        blocks = [[zero for _ in self.moving] for _ in self.stresses]
        for *pair, axis, factor in self.system.couplings:
            stress, moving = pair if pair[1] in self.moving else pair[::-1]
            slope = slopes(self.axes.index(axis), moving)
            blocks[self.stresses.index(stress)][self.moving.index(moving)] = factor * slope
        return blocks

    def symbol(self, gradient):
        return np.array(self.strain(lambda axis, _: gradient[axis]))

    def moduli(self, lame):
        bulk = lame + 2 / len(self.axes) if self.solid else 1
        return np.array([bulk if name == "pressure" else 1.0 for name in self.stresses])

    def waves(self, normal, vector, omega, lame, signs):
        """The gradients and the amplitudes [wave, field, solution] that leave a plane free."""
        moduli, found = self.moduli(lame), []
        for speed in (1, (lame + 2) ** 0.5)[: 1 + self.solid]:
            for sign in signs:
                gradient = 1j * vector + sign * normal * np.sqrt(
                    vector @ vector - (omega / speed) ** 2 + 0j
                )
                symbol = self.symbol(gradient)
                square = symbol.T * moduli @ symbol + omega**2 * np.eye(len(self.moving))
                _, sizes, rows = np.linalg.svd(square)
                found += [(gradient, x.conj()) for x in rows[sizes < 1e-9]]
        loads = [self.symbol(normal).T * moduli @ self.symbol(g) @ x for g, x in found]
        amplitudes = np.array([x for _, x in found])[..., None]
        amplitudes = amplitudes * scipy.linalg.null_space(np.transpose(loads), 1e-7)[:, None]
        return np.array([g for g, _ in found]), amplitudes @ np.linalg.inv(
            np.linalg.qr(amplitudes.sum(0))[1]
        )


class Plane:
    """One surface: its points' profiles as matrices on the entries, and its sensors' weights."""

    def __init__(self, matter, steps, offset, random):
        self.matter, self.steps, self.offset = matter, np.array(steps), offset
        self.length = np.linalg.norm(steps)
        self.normal = self.steps / self.length
        along = scipy.linalg.null_space(self.normal[None])
        self.tangents = lambda count: (along @ random.normal(size=(len(steps) - 1, count))).T
        places = np.outer(SENSORS - offset / self.length, self.normal) + 4 * self.tangents(
            len(SENSORS)
        )
        self.windows = {name: self._windows(name, places) for name in matter.moving + matter.read}

    def depths(self, name, classes):
        return (classes + self.offset + self.matter.half(name) @ self.steps / 2) / self.length

    def _windows(self, name, places):
        """For each sensor and point: its class, its offset from the sensor, and its weight."""
        centres = places - self.matter.half(name) / 2
        cube = np.indices((2 * REACH + 1,) * len(self.steps)).reshape(len(self.steps), -1).T - REACH
        points = np.rint(centres).astype(int)[:, None] + cube
        depths = self.depths(name, points @ self.steps)
        vanishes = self.matter.name == "fluid" and name == "pressure"
        trust = np.interp(depths, banks.SOUND_PRESSURE if vanishes else banks.SOUND, [0, 1])
        feet = -self.normal[:, None] * (depths * (depths > 0) * (depths < 1) * vanishes)[:, None]
        weights = _sensors(centres - np.rint(centres), trust, feet)
        return points @ self.steps, points - centres[:, None], np.asarray(weights)

    def features(self, name, kind, depths):
        """The matrix from the entries to a profile's logarithm, and where that has begun."""
        places, squares = self.matter.places[kind], self.normal**2
        factors = 1, 3 - 4 * squares @ squares, 2 * squares @ self.matter.half(name) - 1
        knots = KNOTS[-1 - (places[0].stop - places[0].start) :]
        hats = np.transpose([np.interp(depths, knots, row) for row in np.eye(len(knots))[:-1]])
        matrix = np.zeros((len(depths), len(self.matter.start)))
        for place, factor in zip(places, factors, strict=False):
            matrix[:, place] = factor * hats
        # A point needs a lender, which lies one step away along each axis at most.
        lent = depths + self.normal @ (1 + self.matter.half(name) / 2) > 0
        return matrix, (depths > knots[0] + profiles.MARGIN) & lent


@jax.jit
def _sensors(centres, trust, feet):
    def weights(centre, trust, feet):
        lines = footprint(centre + REACH, 2 * REACH + 1, ORDER, False, (1, 1), 0.0)[1]
        plain = functools.reduce(jax.numpy.multiply, jax.numpy.ix_(*lines))
        offsets = [np.arange(-REACH, REACH + 1.0) - x for x in centre]
        return one_sided(plain, trust.reshape(plain.shape), offsets, REACH + 0.5, 1.0, feet).ravel()

    return jax.vmap(weights)(centres, trust, feet)


class Chain:
    """The waves of one wavevector along a plane, down to a depth below which they are given."""

    def __init__(self, plane, vector, lame, bottom=7.5):
        self.plane, self.vector, self.lame, matter = plane, vector, lame, plane.matter
        self.classes = np.arange(int(-4 * plane.length), int((bottom + ORDER) * plane.length))
        count = len(self.classes)

        def ahead(axis):
            step, phase = plane.steps[axis], np.exp(0.5j * vector[axis])
            return sum(
                weight * np.eye(count, k=(j + 1) * step) * phase ** (2 * j + 1)
                - weight * np.eye(count, k=-j * step) / phase ** (2 * j + 1)
                for j, weight in enumerate(coefficients(ORDER))
            )

        forward = [ahead(axis) for axis in range(len(vector))]
        blocks = matter.strain(
            lambda axis, name: (
                -forward[axis].conj().T if matter.half(name)[axis] else forward[axis]
            ),
            np.zeros((count, count)),
        )
        self.depths, masses, self.live = self.stacked(matter.moving)
        depths, moduli, stiff = self.stacked(matter.stresses)
        self.free, self.stiff = (
            self.live & (self.depths < bottom),
            stiff & (depths < bottom + ORDER / 2),
        )
        self.masses, self.moduli = masses[self.free], moduli[self.stiff]
        self.scale = np.repeat(matter.moduli(lame), count)[self.stiff]
        self.whole = scipy.sparse.csr_array(np.block(blocks)[self.stiff])
        self.strain = self.whole[:, self.free]

    def stacked(self, names, kind=None):
        """The depths of some fields' points, and their `features`."""
        parts, plane = [], self.plane
        for name in names:
            depths = plane.depths(name, self.classes)
            parts.append(
                (depths, *plane.features(name, kind or plane.matter.medium._kind(name), depths))
            )
        return map(np.concatenate, zip(*parts, strict=True))

    def matrices(self, entries):
        modulus, mass = self.scale * np.exp(self.moduli @ entries), np.exp(self.masses @ entries)
        return modulus, mass, (self.strain.conj().T @ (self.strain * modulus[:, None])).toarray()


class Top(Chain):
    """The solver's bound on the frequencies, which only on a slope may exceed that of the bulk."""

    def __init__(self, plane, used, level):
        super().__init__(plane, np.pi * used, 1.0, bottom=12)
        symbol = plane.matter.symbol(2 * np.abs(coefficients(ORDER)).sum() * used)
        bulk = np.linalg.eigvalsh(abs(symbol.T * plane.matter.moduli(1.0) @ symbol))[-1]
        self.limit, self.weight = (bulk, 5.0) if level else (1.06**2 * bulk, 1.5)

    def misfits(self, entries):
        modulus, mass, stiffness = self.matrices(entries)
        matrix = abs(stiffness) / np.sqrt(np.outer(mass, mass))
        vector, slopes = np.ones(len(mass)), 0 * self.masses
        sizes = abs(self.strain) * np.sqrt(modulus)[:, None] * mass[None] ** -0.5
        for _ in range(5):
            before, earlier = vector + 1e-12, slopes
            vector = matrix @ before
            # For the slope alone, every term of the stiffness counts as positive.
            whole = sizes.T @ (sizes @ before) + 1e-30
            own = sizes.T @ ((sizes @ before)[:, None] * self.moduli) / whole[:, None]
            slopes = (
                matrix @ (before[:, None] * (earlier - self.masses / 2)) / (vector + 1e-30)[:, None]
            )
            slopes += own - self.masses / 2
        misfits = np.log(vector / before / self.limit + 1e-30)
        factors = (
            self.weight * (misfits > 0) * (self.depths[self.free] < 4) / self.plane.length**0.5
        )
        return factors * misfits, factors[:, None] * (slopes - earlier)


class BodyWaves(Chain):
    """Exact waves drive the chain from below, and the sensors are to read them."""

    def __init__(self, plane, k, omega, lame, weights, signs=(1, -1), bottom=7.5):
        matter, tangent = plane.matter, plane.tangents(1)[0]
        self.tangent = tangent / np.linalg.norm(tangent)
        super().__init__(plane, k * self.tangent, lame, bottom)
        self.gradients, self.amplitudes = matter.waves(
            plane.normal, self.vector, omega, lame, signs
        )
        self.square = self.shifted = omega**2
        lines = np.split(self.depths, len(matter.moving))
        exact = np.vstack([self.exact(x)[0][i] for i, x in enumerate(lines)]) * self.live[:, None]
        self.given, self.strains = exact[self.free], self.whole @ exact

        motion = scipy.linalg.block_diag(*map(self.reading, matter.moving))
        self.beyond = motion[:, ~self.free] @ exact[~self.free]
        self.motion = motion[:, self.free]
        stress = scipy.linalg.block_diag(*map(self.reading, matter.stresses))
        picked = np.isin(matter.stresses, matter.read)
        self.stress = stress[np.repeat(picked, len(SENSORS))][:, self.stiff]
        self.motion_gains = list(self.stacked(matter.moving, "read motion"))[1][self.free]
        self.stress_gains = list(self.stacked(matter.stresses, "read stress"))[1][self.stiff]

        moved, strained = self.exact(SENSORS)
        self.wanted, scales = np.vstack([*moved, *strained[picked]]), []
        for values, weight in zip((moved, strained[picked]), weights, strict=True):
            # What vanishes at the surface counts as it does half a cell below.
            size = np.linalg.norm(values, axis=(0, 2))
            scale = weight * np.where(SENSORS > 0, 1, 0.5) / np.maximum(size, size[2])
            scales += [scale] * len(values)
        self.weights = np.concatenate(scales)

    def exact(self, depths):
        """The motion and the strain, as [field, depth, solution]."""
        decay = np.exp(np.outer(self.gradients @ self.plane.normal, depths))
        strains = np.array([self.plane.matter.symbol(g) for g in self.gradients]) @ self.amplitudes
        return [np.einsum("wd,wfs->fds", decay, x) for x in (self.amplitudes, strains)]

    def reading(self, name):
        matrix = np.zeros((len(SENSORS), len(self.classes)), complex)
        if name in self.plane.windows:
            classes, offsets, weights = self.plane.windows[name]
            where = (
                np.arange(len(SENSORS))[:, None],
                (classes - self.classes[0]).clip(0, len(self.classes) - 1),
            )
            np.add.at(matrix, where, weights * np.exp(1j * offsets @ self.vector))
        return matrix

    def solved(self, entries):
        """The readings, and the error's projection on the first solution; with their slopes."""
        modulus, mass, stiffness = self.matrices(entries)
        factors = scipy.linalg.lu_factor(stiffness - np.diag(self.shifted * mass))
        loads = self.strain.conj().T @ (modulus[:, None] * self.strains)
        error = scipy.linalg.lu_solve(factors, self.square * mass[:, None] * self.given - loads)
        moved, strained = self.given + error, self.strains + self.strain @ error
        motion = self.motion * np.exp(self.motion_gains @ entries)
        stress = self.stress * np.exp(self.stress_gains @ entries)
        share = mass * self.given[:, 0].conj() / (mass @ abs(self.given[:, 0]) ** 2)
        values = np.vstack([self.beyond + motion @ moved, stress @ strained, share @ error])
        rows = np.vstack([motion, stress @ self.strain, share])
        adjoint = scipy.linalg.lu_solve(factors, rows.T, trans=1).T
        pulled, inertia = (
            adjoint @ self.strain.conj().T,
            self.square * self.given + self.shifted * error,
        )
        slopes = []
        for u, e, push in zip(moved.T, strained.T, inertia.T, strict=True):
            slope = adjoint * (mass * push) @ self.masses - pulled * (modulus * e) @ self.moduli
            slope[:-1] += np.vstack(
                [motion * u @ self.motion_gains, stress * e @ self.stress_gains]
            )
            slopes.append(slope)
        return values, np.stack(slopes, axis=1)

    def misfits(self, entries):
        values, slopes = self.solved(entries)
        misfits = self.weights[:, None] * (values[:-1] - self.wanted)
        return misfits.ravel(), (self.weights[:, None, None] * slopes[:-1]).reshape(
            misfits.size, -1
        )


class RayleighWave(BodyWaves):
    """The error of a trace: those of both sensors, of the wave's phase, and of its energy."""

    def __init__(self, plane, k, lame, weights):
        def rayleigh(c):
            return (2 - c**2) ** 2 - 4 * np.sqrt((1 - c**2) * (1 - c**2 / (lame + 2)))

        omega, bottom = k * scipy.optimize.brentq(rayleigh, 0.5, 1, xtol=1e-14), max(7.5, 3 / k)
        super().__init__(plane, k, omega, lame, weights, (-1,), bottom)
        self.shifted = (omega * (1 - 1j / (OFFSET * k))) ** 2

        def taper(depths):
            return np.cos(np.pi / 2 * np.clip((depths - 3) / (bottom - 3), 0, 1)) ** 2

        depths = np.arange(0.005, 20 / k, 0.01)
        energies = (abs(self.exact(depths)[0]) ** 2).sum(axis=(0, 2)) * 0.01 * plane.length
        self.energy = energies @ taper(depths) / energies.sum()
        self.energies = abs(self.given[:, 0]) ** 2 * taper(self.depths[self.free]) / energies.sum()
        one = np.eye(len(SENSORS))
        self.turn = scipy.linalg.block_diag(
            np.kron([plane.normal[::-1], self.tangent[::-1]], one), one
        )
        self.wanted, self.weights = self.turn @ self.wanted[:, 0], self.weights[-3 * len(one) :]

    def misfits(self, entries):
        values, slopes = self.solved(entries)
        both = np.column_stack([values[:, 0], slopes[:, 0]])
        energies = self.energies * np.exp(self.masses @ entries)
        energy = np.r_[energies.sum() - self.energy, energies @ self.masses]
        local = self.turn @ both[:-1] - np.outer(self.wanted, both[-1])
        local[:, 0] -= self.wanted
        local *= (self.wanted.conj() / abs(self.wanted))[:, None]
        trace = local[::2] + local[1::2].conj() + np.outer(abs(self.wanted[::2]), both[-1] - energy)
        trace *= self.weights[::2, None]
        return trace[:, 0], trace[:, 1:]


def cases_of(matter):
    """Several waves for each plane, weighted by the spectra of a Ricker pulse's traces."""
    random, cases, size = np.random.default_rng(0), [], len(matter.axes)
    normals = [(a, b) if size == 2 else (a, 0, b) for a, b in SLOPES]
    normals += normals if size == 2 else OBLIQUE
    for index, steps in enumerate(normals):
        # A mask puts a plane midway between layers of nodes. Other offsets stand for nearby slopes.
        midway = normals[:index].count(steps) % 4 == 0
        level = midway and sum(steps) == 1
        plane = Plane(matter, steps, 0.5 if midway else (0.618 * index) % 1, random)
        cases.append(Top(plane, np.ones(size), level))
        if not matter.solid and not steps[1]:  # these profiles serve 2-D too
            cases.append(Top(plane, np.array([1.0, 0.0, 1.0]), level))
        for band in range(int(plane.length > 2.5), 5):
            omega, lame = 0.1 + 0.22 * (band + random.random()), random.choice([1, 1, 1, 2.5, 7])
            x = omega / PEAK
            weights = 0.1 + x**3 * np.exp(1.5 - x**2) / 1.84, x**5 * np.exp(2.5 - x**2) / 6
            weights = np.array(weights) * (2.5 if level else 1.3 if midway else 1) / 3
            if matter.solid:
                cases.append(RayleighWave(plane, omega / 0.92, lame, weights))
            if not matter.solid or band in (2, 5 - size):
                k = omega * random.uniform(*((0.2, 1) if matter.solid or band % 2 else (0.8, 1)))
                weights = 0.7 * weights if matter.solid else weights[0] * np.array([0.5, 2.0])
                cases.append(BodyWaves(plane, k, omega * (1 - 0.1j), lame, weights))
    return cases


def fit(matter, iterations=18):
    """The logarithms of the profiles, by Levenberg and Marquardt's method."""
    cases = cases_of(matter)

    def evaluated(entries):
        gradient = matter.penalty @ (entries - matter.start)
        value, normal = gradient @ (entries - matter.start), matter.penalty.copy()
        for misfits, slopes in (case.misfits(entries) for case in cases):
            rows, misfits = (np.concatenate([x.real, x.imag]) for x in (slopes, misfits))
            value, gradient = value + misfits @ misfits, gradient + misfits @ rows
            normal += rows.T @ rows
        return value, gradient, normal, entries

    best, damping = evaluated(matter.start), 1e-2
    for _ in range(iterations):
        trial = evaluated(
            best[3] - np.linalg.solve(best[2] + damping * np.eye(len(best[1])), best[1])
        )
        best, damping = (trial, damping / 3) if trial[0] < best[0] else (best, 6 * damping)
    print(f"{matter.name}: {len(cases)} cases, a squared misfit of {best[0]:.3f}")
    entries = np.rint(1000 * best[3]).astype(int)
    return {k: tuple(tuple(entries[x].tolist()) for x in v) for k, v in matter.places.items()}


if __name__ == "__main__":
    tables = profiles.PROFILES | {x: fit(Matter(x)) for x in sys.argv[1:] or profiles.PROFILES}
    lines = ["PROFILES = {"]
    for name, kinds in tables.items():
        lines.append(f'    "{name}": {{')
        for kind, rows in kinds.items():
            lines += [
                f'        "{kind}": (',
                *(f"            {row}," for row in rows),
                "        ),",
            ]
        lines.append("    },")
    path = Path(profiles.__file__)
    path.write_text(path.read_text().split("PROFILES = ")[0] + "\n".join([*lines, "}", ""]))
