"""Which unknowns share a cell, so that a few products give the whole matrix of a local penalty."""

import numpy as np

from romwave.inverse.parameters.space import BasisSpace


def neighbours(space: BasisSpace) -> tuple[np.ndarray, np.ndarray]:
    """As [colour, unknown]: whether it has that colour, and its neighbour that does, or itself.

    With 3^d colours in d dimensions, a point and all that share a cell with it differ. That many
    products for each parameter give the whole of a matrix that links such neighbours only.
    """
    colours, others, first = [], [], 0
    most = max(len(lattice.names) for lattice in space.lattices)
    for lattice in space.lattices:
        shape, names = lattice.shape, len(lattice.names)
        indices, number = np.indices(shape).reshape(len(shape), -1), 3 ** len(shape)
        own, block = np.arange(indices.shape[1]), (3,) * len(shape)
        colour, found = np.ravel_multi_index(tuple(indices % 3), block), np.tile(own, (number, 1))
        for offset in np.ndindex(block):
            moved = indices + np.array(offset)[:, None] - 1
            inside = np.all((moved >= 0) & (moved < np.array(shape)[:, None]), axis=0)
            there = np.ravel_multi_index(tuple(moved[:, inside]), shape)
            found[colour[there], inside] = there
        colours += [k * number + colour for k in range(names)]
        others += [
            np.concatenate([first + k % names * len(own) + found for k in range(most)])
        ] * names
        first += names * len(own)
    found = np.concatenate(others, axis=1)
    return np.concatenate(colours) == np.arange(len(found))[:, None], found
