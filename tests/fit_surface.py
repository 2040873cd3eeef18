"""Fits the weights of a solid's surface, and prints the tables of `romwave/physics/surface.py`.

    python tests/fit_surface.py

Plates at many slopes are to have the frequencies of their Lamb waves, and no frequency above those
of the bulk. A plate with the whole-number normal n looks the same from all nodes i that share
n . i, so its waves are those of a chain of such classes.
"""

import functools
import itertools

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse
from numpy.polynomial import legendre

from romwave.grid.stencil import coefficients

ORDER, THICKNESS = 8, 12
WAVENUMBERS = (0.13, 0.25, 0.4, 0.6)  # per cell
NORMALS = {
    2: [(1, 0), (7, 1), (4, 1), (3, 1), (5, 2), (2, 1), (3, 2), (4, 3), (1, 1)],
    3: [
        *[(1, 0, 0), (4, 1, 0), (2, 1, 0), (3, 2, 0), (1, 1, 0), (4, 1, 1)],
        *[(3, 1, 1), (2, 1, 1), (3, 2, 1), (2, 2, 1), (1, 1, 1)],
    ],
}
LAME = {2: (1.0, 2.5), 3: (1.5,)}  # lambda / mu
# The emptiness of each table's entries, in 64ths. Between them weights are linear.
KNOTS = {
    2: {
        "pressure": (0, 4, 12, 16, 20, 24),
        "deviator": (0, 4, 12, 16, 20, 24),
        "mass": (0, 2, 6, 8, 12, 14, 16, 18, 20),
        "surface_mass": (26, 32, 38),
        "shear": (0, 1, 4, 7, 8, 10, 11),
        "corner_shear": (19, 20, 22, 23),
    },
    3: {
        "pressure": (0, 4, 12, 16, 20, 24, 27),
        "deviator": (0, 4, 12, 16, 20, 24, 27),
        "mass": (0, 4, 8, 12, 16, 20, 24),
        "surface_mass": (25, 32, 39),
        "shear": (0, 2, 4, 8, 11, 14, 16, 20),
        "corner_shear": (18, 20, 22, 24, 27),
    },
}


def strains(gradient, lame):
    """Each stress's name, the axes along which it lies between nodes, and its scaled strain."""
    size = len(gradient)
    normal = [gradient[a][a] for a in range(size)]
    yield "pressure", (), (lame + 2 / size) ** 0.5 * sum(normal)
    yield "deviator", (), normal[0] - normal[1]
    if size == 3:
        yield "deviator", (), (normal[0] + normal[1] - 2 * normal[2]) / 3**0.5
    for a, b in itertools.combinations(range(size), 2):
        yield "shear", (a, b), gradient[a][b] + gradient[b][a]


def lamb(thickness, k, lame, size, terms=24):
    """A free plate's frequencies, by Galerkin's method, for an S speed of one."""
    x, w = legendre.leggauss(terms + 2)
    values = np.sqrt(w)[:, None] * legendre.legvander(x, terms - 1)
    slopes = np.sqrt(w)[:, None] * legendre.legval(x, legendre.legder(np.eye(terms))).T
    along = (2 / thickness * slopes, 1j * k * values, 0 * values)
    gradient = [[np.kron(row[None], d) for d in along] for row in np.eye(size)]
    strain = np.vstack([rows for *_, rows in strains(gradient, lame)])
    mass = np.kron(np.eye(size), values.T @ values)
    return np.sqrt(scipy.linalg.eigvalsh(strain.conj().T @ strain, mass))


class Plate:
    """Nodes with matter, and then enough void that the two faces do not touch."""

    def __init__(self, normal):
        self.normal, self.size, length = normal, len(normal), np.linalg.norm(normal)
        count = round(THICKNESS * length)
        self.matter = 1.0 * (np.arange(count + 9 * max(normal)) < count)
        self.emptiness = 1 - self.matter
        for shift in normal:
            self.emptiness = sum(np.roll(self.emptiness, i * shift) for i in (-1, 0, 0, 1)) / 4

        unit = np.array(normal) / length
        flat = np.eye(self.size) - np.outer(unit, unit)
        tangent = flat @ [0.3, 1, -0.6][: self.size]
        lattice = 2 * np.pi * np.array(list(itertools.product(range(-3, 4), repeat=self.size)))
        gratings = np.linalg.norm(lattice @ flat, axis=1)
        self.cases = []
        for lame in LAME[self.size]:
            for k in WAVENUMBERS:
                wanted = lamb(count / length, k, lame, self.size)
                wanted = wanted[wanted < min(0.75, 0.8 * (gratings[gratings > 1e-6].min() - k))]
                if len(wanted):
                    vector = k * tangent / np.linalg.norm(tangent)
                    self.cases.append((*self.operator(vector, lame), wanted, False))
            top = 2 * np.sqrt(self.size * (lame + 2)) * np.abs(coefficients(ORDER)).sum()
            self.cases.append((*self.operator(np.full(self.size, np.pi), lame), [top], True))

    def table(self, name, axes):
        """The matrix from all tables' entries to a field's modulus or mass."""
        filled, emptiness = self.matter, 64 * self.emptiness
        for axis in axes:
            filled, emptiness = (
                (x + np.roll(x, -self.normal[axis])) / 2 for x in (filled, emptiness)
            )
        shares = {name: 1.0 * (filled == 1)}
        if name == "mass":
            shares["surface_mass"] = 0.5 * (filled == 0.5)
        if name == "shear":
            shares["corner_shear"] = 1.0 * (filled == 0.75)
        columns = [
            shares.get(key, 0) * np.interp(emptiness, knots, row)
            for key, knots in KNOTS[self.size].items()
            for row in np.eye(len(knots))
        ]
        return np.transpose(columns)

    def operator(self, wavenumber, lame):
        """From velocities to strains, with the tables of both; without the void's points."""
        count = len(self.matter)

        def shift(axis, by):
            moved = np.roll(np.eye(count), by * self.normal[axis], axis=1)
            return moved * np.exp(1j * wavenumber[axis] * by)

        ahead = [
            sum(w * (shift(a, i + 1) - shift(a, -i)) for i, w in enumerate(coefficients(ORDER)))
            for a in range(self.size)
        ]
        gradient = [
            [np.kron(row[None], -d.conj().T if a == b else d) for b, d in enumerate(ahead)]
            for a, row in enumerate(np.eye(self.size))
        ]
        names, axes, rows = zip(*strains(gradient, lame), strict=True)
        moduli = np.vstack(list(map(self.table, names, axes)))
        masses = np.vstack([self.table("mass", (a,)) for a in range(self.size)])
        stiff, heavy = moduli.any(axis=1), masses.any(axis=1)
        return (
            scipy.sparse.csr_array(np.vstack(rows)[stiff][:, heavy]),
            moduli[stiff],
            masses[heavy],
        )

    def misfits(self, entries):
        """Relative errors of the frequencies, and their derivatives by the entries."""
        for strain, moduli, masses, wanted, top in self.cases:
            modulus, mass = (moduli @ entries)[:, None], (masses @ entries)[:, None]
            scaled = strain * np.sqrt(modulus) * mass.T**-0.5
            first = len(mass) - 1 if top else 0
            squares, modes = scipy.linalg.eigh(
                (scaled.conj().T @ scaled).toarray(),
                subset_by_index=[first, first + len(wanted) - 1],
            )
            found = np.sqrt(squares)
            slopes = moduli.T @ (np.abs(scaled @ modes) ** 2 / squares / modulus)
            slopes -= masses.T @ (np.abs(modes) ** 2 / mass)
            scale = (0.15 * (found > wanted) if top else 1) / np.maximum(wanted, 0.2)
            scale *= 6 if sum(self.normal) == 1 else 1  # level ground is the commonest
            yield scale * (found - wanted), (scale * found / 2 * slopes).T


def fit(size):
    """The tables, whose entries are drawn a little towards one, and are one far from the void."""
    plates = [Plate(normal) for normal in NORMALS[size]]
    free = np.concatenate(list(KNOTS[size].values())) > 0
    pull = 5e-3 * np.eye(free.sum())

    def entries(logarithms):
        values = np.ones(len(free))
        values[free] = np.exp(logarithms)
        return values

    @functools.lru_cache(1)
    def both(*logarithms):
        values = entries(logarithms)
        errors, slopes = zip(*(x for plate in plates for x in plate.misfits(values)), strict=True)
        slopes = (np.vstack(slopes) * values)[:, free]
        return np.concatenate([*errors, pull @ logarithms]), np.vstack([slopes, pull])

    best = scipy.optimize.least_squares(
        lambda x: both(*x)[0], np.zeros(len(pull)), lambda x: both(*x)[1], ftol=1e-3
    )
    values = iter(entries(best.x).round(3).tolist())
    return {name: {u: next(values) for u in knots} for name, knots in KNOTS[size].items()}


if __name__ == "__main__":
    print({size: fit(size) for size in NORMALS})
