"""A tensor-product grid cut into slabs, one for each rank, and the exchanges that use it."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from mpi4py import MPI

from stochsoil.arrays import Floats, Integers

type Step = Callable[[Floats], Floats]


class Slabs:
    """Values at the nodes are split along the first axis. Values of the modes are split across it."""

    def __init__(self, comm: MPI.Comm, shape: Sequence[int]) -> None:
        self.comm = comm
        self.shape = tuple(shape)
        self._width = math.prod(self.shape[1:])
        self._rows = np.arange(comm.size + 1) * self.shape[0] // comm.size
        self._columns = np.arange(comm.size + 1) * self._width // comm.size
        self.starts = self._rows * self._width  # of each rank's nodes, in C order
        self.size = int(np.diff(self.starts)[comm.rank])

    def node_ids(self) -> Integers:
        """The numbers of this rank's nodes."""
        return np.arange(self.starts[self.comm.rank], self.starts[self.comm.rank + 1])

    def outer_sum(self, by_axis: Sequence[Floats]) -> Floats:
        """For each of this rank's modes, the sum of one value from each axis."""
        across = np.ravel(sum(np.ix_(*by_axis[1:])))
        return by_axis[0][:, None] + across[self._columns[self.comm.rank] : self._columns[self.comm.rank + 1]]

    def to_modes(self, values: Floats, steps: Sequence[Step]) -> Floats:
        """Apply one step along each axis to this rank's slab, and return this rank's modes."""
        values = self._across(values, steps)
        if self.comm.size > 1:
            blocks = np.split(values, self._columns[1:-1], axis=1)
            width = np.diff(self._columns)[self.comm.rank]
            packed = np.concatenate([block.ravel() for block in blocks])
            values = _swap(self.comm, packed, [block.size for block in blocks], np.diff(self._rows) * width)
            values = values.reshape(self.shape[0], width)
        return steps[0](values[None])[0]

    def to_nodes(self, modes: Floats, steps: Sequence[Step]) -> Floats:
        """Apply one step along each axis to this rank's modes, and return this rank's slab, flat."""
        values = steps[0](modes[None])[0]
        if self.comm.size > 1:
            heights, widths = np.diff(self._rows), np.diff(self._columns)
            height = heights[self.comm.rank]
            packed = _swap(self.comm, values.ravel(), heights * values.shape[1], widths * height)
            blocks = np.split(packed, self._columns[1:-1] * height)
            values = np.hstack([b.reshape(height, width) for b, width in zip(blocks, widths, strict=True)])
        return self._across(values, steps).ravel()

    def _across(self, values: Floats, steps: Sequence[Step]) -> Floats:
        for axis in range(1, len(self.shape)):
            values = steps[axis](values.reshape(-1, self.shape[axis], math.prod(self.shape[axis + 1 :])))
        return values.reshape(-1, self._width)


class Fetcher:
    """Brings each rank the grid nodes that it wants. `positions` finds them in what `fetch` gives."""

    def __init__(self, slabs: Slabs, wanted: Integers) -> None:
        self._comm, self._size = slabs.comm, slabs.size
        self.positions, self.count = wanted, slabs.size
        if self._comm.size > 1:
            unique, positions = np.unique(wanted, return_inverse=True)
            self.positions, self.count = positions.reshape(wanted.shape), len(unique)
            self._incoming = np.diff(np.searchsorted(unique, slabs.starts))
            self._outgoing = np.array(self._comm.alltoall(self._incoming.tolist()))
            asked = _swap(self._comm, unique.astype(np.int64), self._incoming, self._outgoing)
            self._asked = asked - slabs.starts[self._comm.rank]
        if max(self.count, wanted.size) < 2**31:
            self.positions = self.positions.astype(np.int32)

    def fetch(self, slab: Floats) -> Floats:
        if self._comm.size == 1:
            return slab
        return _swap(self._comm, slab[self._asked], self._outgoing, self._incoming)

    def deposit(self, values: Floats) -> Floats:
        """The transpose of `fetch`."""
        if self._comm.size == 1:
            return values
        arrived = _swap(self._comm, values, self._incoming, self._outgoing)
        return np.bincount(self._asked, arrived, self._size).astype(float, copy=False)


def _swap(
    comm: MPI.Comm, values: np.ndarray, sent: Sequence[int] | Integers, received: Integers
) -> np.ndarray:
    result = np.empty(received.sum(), values.dtype)
    comm.Alltoallv((np.ascontiguousarray(values), list(sent)), (result, list(received)))
    return result
