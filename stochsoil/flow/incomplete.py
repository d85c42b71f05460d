"""Incomplete factorisations of a rank's block."""

from typing import Any

import numpy as np
from numba import njit

from stochsoil.arrays import Floats, Integers
from stochsoil.flow import sweeps
from stochsoil.flow.matrix import Matrix
from stochsoil.flow.sweeps import Factors, Places

_COLLAPSED = 0.05  # of the diagonal: negative weights can make a pivot smaller, and then it is not used
_CONSERVED = 0.95  # of the fill that is left out goes to the diagonal
_STIFFENING = 0.2  # of the size of the fill that a smoother leaves out is added to its diagonal


class Incomplete:
    """A PETSc preconditioner: ILU that changes only the diagonal, which on a box is ILU(0).

    If the matrix is `monotone`, the factors nearly keep its column sums. They then conserve water as
    it does, and pass a change of pressure much further through saturated soil.
    """

    def __init__(self, matrix: Matrix, monotone: bool) -> None:
        self.matrix = matrix
        self.factors, self._places = sweeps.lay_out(matrix)
        self.pivots, self.diagonal, self._sums = np.zeros((3, len(matrix.diagonal)))
        self._conserved = _CONSERVED if monotone else 0.0

    def setUp(self, _: Any) -> None:
        _factorise_diagonal(
            self.matrix.values,
            self._places,
            self._conserved,
            self.factors,
            self.pivots,
            self.diagonal,
            self._sums,
        )

    def apply(self, _: Any, given: Any, solution: Any) -> None:
        sweeps.solve(self.factors, given.array_r, solution.array_w)


class Smoother:
    """ILU(0), kept stable where flat cells or steep fronts give a matrix large entries of both signs."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self.factors, self._places = sweeps.lay_out(matrix)

    def factorise(self) -> None:
        offsets, columns, values = self._matrix.blocks[0]
        least = _largest_below(values, self._places, self.factors)
        factored = _eliminate(offsets, columns, self._matrix.diagonal, values, least, self.factors.inverse)
        _pack(factored, self._places, self.factors)


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def _factorise_diagonal(
    values: Floats,
    places: Places,
    conserved: float,
    factors: Factors,
    pivots: Floats,
    diagonal: Floats,
    sums: Floats,
) -> None:
    _, nodes, lower, upper, inverse = factors
    width, one = np.uint64(len(factors.slots)), np.uint64(1)
    count = np.uint64(len(lower)) // width
    for packet in range(count):
        at, named = packet * width, packet * (width + one)
        row = nodes[named + width]
        pivots[row] = diagonal[row] = values[places.diagonal[row]]
        sums[row] = inverse[row] = 0.0
        for slot in range(width):
            column = nodes[named + slot]
            filled = np.float64(column != nodes[named + width])
            lower[at + slot] = entry = filled * values[places.lower[at + slot]]
            upper[at + slot] = filled * values[places.upper[at + slot]]
            sums[column] += conserved * entry
    latest = 0.0
    for packet in range(count):
        at, named = packet * width, packet * (width + one)
        row = nodes[named + width]
        pivot = pivots[row]
        for slot in range(width):
            column, below, above = nodes[named + slot], lower[at + slot], upper[at + slot]
            scale = latest if slot == width - one else inverse[column]
            lower[at + slot], upper[at + slot] = below * scale, above * scale
            pivot -= ((1 - conserved) * below + sums[column]) * (above * scale)
        pivots[row] = pivot = pivot if pivot > _COLLAPSED * diagonal[row] else diagonal[row]
        inverse[row] = latest = 1 / pivot


@njit(cache=True)
def _largest_below(values: Floats, places: Places, factors: Factors) -> Floats:
    """The largest entry of each column below the diagonal. A smaller pivot would amplify errors."""
    largest, nodes, width = np.zeros(len(factors.inverse)), factors.nodes, np.uint64(len(factors.slots))
    for packet in range(np.uint64(len(factors.lower)) // width):
        at, named = packet * width, packet * (width + np.uint64(1))
        for slot in range(width):
            column = nodes[named + slot]
            size = abs(values[places.lower[at + slot]]) * (column != nodes[named + width])
            largest[column] = max(largest[column], size)
    return largest


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def _eliminate(
    offsets: Integers, columns: Integers, diagonal: Integers, values: Floats, least: Floats, inverse: Floats
) -> Floats:
    """L and U on the matrix's own pattern. Fills the `inverse` of the pivots."""
    factored, one = np.empty(len(values)), np.uint32(1)
    work, outside = np.zeros(len(diagonal)), np.ones(len(diagonal))
    for row in range(len(diagonal)):
        first, middle, last = np.uint32(offsets[row]), diagonal[row], np.uint32(offsets[row + 1])
        for place in range(first, last):
            column = np.uint32(columns[place])
            work[column], outside[column] = values[place], 0.0
        dropped = 0.0
        for place in range(first, middle):
            earlier = np.uint32(columns[place])
            entry = work[earlier]
            factored[place] = entry * inverse[earlier]
            if entry != 0:
                for other in range(diagonal[earlier] + one, np.uint32(offsets[earlier + one])):
                    column, fill = np.uint32(columns[other]), -entry * factored[other]
                    work[column] += fill
                    dropped += outside[column] * abs(fill)
        size = abs(values[middle])
        pivot = max(work[row] + min(_STIFFENING * dropped, size), least[row])
        scale = inverse[row] = 1 / (pivot if pivot > 0 else size)
        for place in range(middle, last):
            factored[place] = work[np.uint32(columns[place])] * scale
        factored[middle] = 0.0  # empty slots are filled from here
        for place in range(first, last):
            outside[np.uint32(columns[place])] = 1.0
    return factored


@njit(cache=True)
def _pack(factored: Floats, places: Places, factors: Factors) -> None:
    for slot in range(len(factors.lower)):
        factors.lower[slot] = factored[places.lower[slot]]
        factors.upper[slot] = factored[places.upper[slot]]
