"""Algebraic multigrid by plain aggregation, smoothed by ILU, with two Krylov steps on each coarse level.

A coarse row is the water balance of an aggregate, so a new Jacobian only has to be summed again.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI
from numba import njit
from petsc4py import PETSc
from scipy.sparse import csc_array, linalg

from stochsoil.arrays import Flags, Floats, Integers
from stochsoil.flow import sweeps
from stochsoil.flow.aggregation import aggregate, coupled
from stochsoil.flow.incomplete import Smoother
from stochsoil.flow.matrix import Matrix, Numbering

_PAIRINGS = 3  # so aggregates have about eight members
_COARSEST = 600  # unknowns, which are factorised
_STALLED = 0.5  # a level that keeps this share of the unknowns is the last
_ENOUGH = 0.25  # of a coarse residual: if the first step leaves less, there is no second
_STALE = 30  # cycles beyond those of the best solve, in sum, which would have paid for new aggregates


class Multigrid:
    """A PETSc preconditioner. It is not linear, so it needs a flexible Krylov method. Collective."""

    def __init__(self, matrix: Matrix) -> None:
        self._finest = _Level(matrix)
        self._cycles = self._fewest = self._wasted = 0

    def setUp(self, _: Any) -> None:
        if self._cycles:
            self._fewest = min(self._fewest or self._cycles, self._cycles)
            self._wasted += max(self._cycles - self._fewest - 1, 0)
        stale, self._cycles = self._wasted > _STALE, 0
        if stale:
            self._fewest = self._wasted = 0
        self._finest.update(stale)

    def apply(self, _: Any, given: Any, solution: Any) -> None:
        self._cycles += 1
        self._finest.cycle(given.array_r, solution.array_w)

    def save(self) -> tuple[list[Integers], list[int]]:
        """The aggregate of each owned node on each coarse level, and the counts that say when to regroup."""
        return self._finest.memberships(), [self._cycles, self._fewest, self._wasted]

    def restore(self, memberships: Sequence[Floats], counts: Sequence[int]) -> None:
        """Go on from `save`. An aggregate that now lies on several ranks is split among them."""
        self._cycles, self._fewest, self._wasted = counts
        if memberships:
            self._finest.adopt(memberships)

    def destroy(self, _: Any) -> None:
        self._finest.close()


class _Level:
    """A matrix, and the way to the next coarser one."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self._smoother = matrix, Smoother(matrix)
        self._in, self._out = matrix.petsc.createVecs()
        self._factor, self._product = self._in.array, self._out.array
        self._coarse: _Level | _Coarsest | None = None
        self._rows = matrix.rows()
        _, owned, _, numbers = matrix.numbering
        wanted = PETSc.IS().createGeneral(numbers[owned:].astype(PETSc.IntType), comm=MPI.COMM_SELF)
        self._received = PETSc.Vec().createSeq(len(numbers) - owned, comm=MPI.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._in, wanted, self._received, None)
        wanted.destroy()

    def update(self, regroup: bool) -> None:
        """Follow the matrix's new values."""
        self._smoother.factorise()
        if regroup or self._coarse is None:
            self._group(*aggregate(self.matrix, _PAIRINGS))
        assert self._coarse is not None
        matrix, coarse = self.matrix, self._coarse.matrix
        self._coupled = coupled(matrix)
        both = np.concatenate([self._coupled, self._of_others(self._coupled) > 0])
        _sum_entries(self._rows, matrix.columns, matrix.values, both, self._places, coarse.values)
        coarse.values[coarse.diagonal[coarse.values[coarse.diagonal] == 0]] = 1.0  # with no coupled member
        coarse.finish()
        self._coarse.update(False)

    def memberships(self) -> list[Integers]:
        """The number, among all ranks', of each owned unknown's aggregate on each coarser level."""
        if self._coarse is None:
            return []
        further = self._coarse.memberships() if isinstance(self._coarse, _Level) else []
        return [numbers[self._groups] for numbers in (self._coarse.matrix.numbering.numbers, *further)]

    def adopt(self, memberships: Sequence[Floats]) -> None:
        _, members, groups = np.unique(memberships[0], return_index=True, return_inverse=True)
        self._group(groups.astype(np.int32), len(members))
        if isinstance(self._coarse, _Level) and len(memberships) > 1:
            self._coarse.adopt([numbers[members] for numbers in memberships[1:]])

    def _group(self, own_groups: Integers, count: int) -> None:
        self._drop_coarse()
        fine, comm = self.matrix.numbering, self.matrix.numbering.comm
        self._groups = own_groups
        counts = comm.allgather(count)
        first, total = sum(counts[: comm.rank]), sum(counts)
        others, of_others = np.unique(self._of_others(first + self._groups).astype(int), return_inverse=True)
        groups = np.concatenate([self._groups, count + of_others]).astype(np.int32)
        numbering = Numbering(comm, count, total, np.concatenate([first + np.arange(count), others]))
        rows, columns = groups[self._rows], groups[self.matrix.columns]
        coarse = Matrix(numbering, rows, columns)
        self._places = coarse.places(rows, columns)
        last = total <= _COARSEST or total > _STALLED * fine.total
        self._coarse = _Coarsest(coarse) if last else _Level(coarse)

    def _of_others(self, values: Any) -> Floats:
        """The values at other ranks' unknowns, from those at the owned ones."""
        self._factor[:] = values
        self._scatter.scatter(self._in, self._received)
        return self._received.array_r.copy()

    def _times(self, x: Floats) -> Floats:
        self._factor[:] = x
        self.matrix.petsc.mult(self._in, self._out)
        return self._product

    def cycle(self, given: Floats, x: Floats) -> None:
        """Make `x` a rough solution. Smoothing before the coarse step too would cost more than it saves."""
        assert self._coarse is not None
        sums = _restrict(given, self._groups, self._coupled, len(self._coarse.matrix.diagonal))
        _prolong(self._coarse.solve(sums), self._groups, self._coupled, self._factor)
        self.matrix.petsc.mult(self._in, self._out)
        sweeps.solve(self._smoother.factors, np.subtract(given, self._product, out=x), x)
        x += self._factor

    def solve(self, given: Floats) -> Floats:
        """The mix of two cycles that leaves the least residual."""
        first, second = np.empty((2, len(given)))
        self.cycle(given, first)
        image = self._times(first).copy()
        length, along, size = self._products((image, image), (image, given), (given, given))
        if not length > 0:
            return first
        share = along / length
        if size - share * along <= _ENOUGH**2 * size:
            return share * first
        left = given - share * image
        self.cycle(left, second)
        other = self._times(second)
        overlap, other_length, along = self._products((other, image), (other, other), (other, left))
        new = other_length - overlap * (overlap / length)
        other_share = along / new if new > 0 else 0.0
        return (share - other_share * overlap / length) * first + other_share * second

    def _products(self, *pairs: tuple[Floats, Floats]) -> list[float]:
        sums, comm = np.array([one @ other for one, other in pairs]), self.matrix.numbering.comm
        if comm.size > 1:
            comm.Allreduce(MPI.IN_PLACE, sums)
        return sums.tolist()

    def _drop_coarse(self) -> None:
        if self._coarse is not None:
            self._coarse.close()
            self._coarse.matrix.petsc.destroy()
            self._coarse = None

    def close(self) -> None:
        self._drop_coarse()
        for thing in (self._scatter, self._received, self._in, self._out):
            thing.destroy()


class _Coarsest:
    """Every rank solves the whole of it."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        _, _, self._size, numbers = matrix.numbering
        self._factors: Any = None
        self._owned = numbers[: len(matrix.diagonal)]
        self._entries = tuple(self._whole(numbers[n]) for n in (matrix.rows(), matrix.columns))

    def update(self, _: bool) -> None:
        values = self._whole(self.matrix.values[:-1])
        try:
            self._factors = linalg.splu(
                csc_array((values, self._entries), (self._size,) * 2), "MMD_AT_PLUS_A", 0.0
            )
        except RuntimeError:  # singular, so the smoothers must do without it
            self._factors = None

    def solve(self, given: Floats) -> Floats:
        if self._factors is None:
            return 0 * given
        return self._factors.solve(self._whole(given))[self._owned]

    def _whole(self, part: Any) -> Any:
        comm = self.matrix.numbering.comm
        return part if comm.size == 1 else np.concatenate(comm.allgather(part))

    def close(self) -> None:
        self._factors = None


@njit(cache=True)
def _sum_entries(
    rows: Integers, columns: Integers, values: Floats, coupled: Flags, places: Integers, coarse: Floats
) -> None:
    coarse.fill(0.0)
    for entry in range(len(places)):
        if coupled[np.uint32(rows[entry])] and coupled[np.uint32(columns[entry])]:
            coarse[places[entry]] += values[entry]


@njit(cache=True)
def _restrict(given: Floats, groups: Integers, coupled: Flags, count: int) -> Floats:
    coarse = np.zeros(count)
    for row in range(len(groups)):
        coarse[np.uint32(groups[row])] += coupled[row] * given[row]
    return coarse


@njit(cache=True)
def _prolong(coarse: Floats, groups: Integers, coupled: Flags, x: Floats) -> None:
    for row in range(len(groups)):
        x[row] = coupled[row] * coarse[np.uint32(groups[row])]
