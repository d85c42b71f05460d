"""A PETSc matrix whose entries the kernels write in place."""

from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numba import njit
from petsc4py import PETSc

from stochsoil.arrays import Floats, Integers
from stochsoil.flow.halo import Halo


class Numbering(NamedTuple):
    """This rank's unknowns: the `owned` ones, which are consecutive among all `total`, and then others'."""

    comm: MPI.Comm
    owned: int
    total: int
    numbers: Integers


class Matrix:
    """It has an entry for each of these owned `rows` and local `columns`, which must be a symmetric set.

    `values` is the matrix's own memory, with a spare last place for rows that other ranks own.
    `diagonal` has the place of each owned node's entry.
    """

    def __init__(self, nodes: Halo | Numbering, rows: Integers, columns: Integers) -> None:
        if isinstance(nodes, Halo):
            domain = nodes.domain
            nodes = Numbering(domain.comm, domain.n_owned, domain.n_nodes, nodes.global_nodes)
        self.numbering = comm, owned, total, numbers = nodes
        self.offsets, self.columns = _pattern(owned, numbers, _compact(rows), _compact(columns))
        self.values: Floats = np.zeros(len(self.columns) + 1)
        split = self.offsets[owned]
        self.blocks = (
            (
                self.offsets[: owned + 1].astype(PETSc.IntType),
                self.columns[:split].astype(PETSc.IntType, copy=False),
                self.values[:split],
            ),
            (
                (self.offsets[owned:] - split).astype(PETSc.IntType),
                numbers[self.columns[split:]].astype(PETSc.IntType),
                self.values[split:-1],
            ),
        )
        self.diagonal = self.places(np.arange(owned), np.arange(owned))
        arrays = self.blocks if comm.size > 1 else self.blocks[0]
        self.petsc: Any = PETSc.Mat().createAIJWithArrays(((owned, total),) * 2, arrays, comm=comm)

    def rows(self) -> Integers:
        """The row of each entry."""
        owned = np.arange(self.numbering.owned, dtype=np.int32)
        return np.repeat(np.tile(owned, 2), np.diff(self.offsets))

    def places(self, rows: Integers, columns: Integers) -> Integers:
        """Where these entries are in `values`."""
        return _find(self.offsets, self.columns, _compact(rows), _compact(columns))

    def finish(self) -> Any:
        """Tell PETSc that the values have changed."""
        self.petsc.assemble()
        return self.petsc


def _compact(nodes: Integers) -> Integers:
    return np.ascontiguousarray(nodes.view(np.int32) if nodes.dtype == np.uint32 else nodes, np.int32)


@njit(cache=True)
def _pattern(owned: int, numbers: Integers, rows: Integers, columns: Integers) -> tuple[Integers, Integers]:
    """Compressed rows, without repeats. Those of the owned columns come first, as PETSc stores them."""
    offsets = np.zeros(2 * owned + 1, np.int64)
    for entry in range(len(rows)):
        offsets[rows[entry] + owned * (columns[entry] >= owned) + 1] += 1
    offsets = np.cumsum(offsets)
    stored, ends = np.empty(len(rows), np.int32), offsets[:-1].copy()
    for entry in range(len(rows)):
        column = columns[entry]
        row = rows[entry] + owned * (column >= owned)
        place = ends[row]
        while place > offsets[row] and numbers[stored[place - 1]] > numbers[column]:
            place -= 1
        if place == offsets[row] or stored[place - 1] != column:
            for later in range(ends[row], place, -1):
                stored[later] = stored[later - 1]
            stored[place] = column
            ends[row] += 1
    count = 0
    for row in range(2 * owned):
        first, offsets[row] = offsets[row], count
        for place in range(first, ends[row]):
            stored[count] = stored[place]
            count += 1
    offsets[-1] = count
    return offsets, stored[:count].copy()


@njit(cache=True)
def _find(offsets: Integers, stored: Integers, rows: Integers, columns: Integers) -> Integers:
    owned = len(offsets) // 2
    places = np.full(len(rows), len(stored), np.uint32)
    for entry in range(len(rows)):
        row, column = np.int64(rows[entry]), columns[entry]
        if row >= owned:
            continue
        row += owned * (column >= owned)
        for place in range(offsets[row], offsets[row + 1]):
            if stored[place] == column:
                places[entry] = place
                break
    return places
