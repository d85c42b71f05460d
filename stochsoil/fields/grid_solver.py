"""The Matérn equation solved on a tensor-product grid, and read off at the nodes of a mesh.

There the operator is a sum of 1-D operators, so any power of it is exact in the product of their modes.
"""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from stochsoil.arrays import Floats
from stochsoil.fields.axis_modes import Axis
from stochsoil.fields.noise import white_noise
from stochsoil.fields.slabs import Fetcher, Slabs
from stochsoil.fields.spde import noise_variance
from stochsoil.meshing.domain import Domain

FLAT = 3.0  # the ratio of its sides, in correlation lengths, beyond which a cell is flat
_RUNG = 1.4  # the largest ratio of two lengths that are blended


class GridSolver:
    """`coordinates` are those of the mesh's nodes on the `axes`; `on_grid` says that they are grid nodes.

    Where `stretch` (nodal) varies the length, the same noise is solved for on a ladder of lengths, and each
    node blends the two rungs about its own.
    """

    def __init__(
        self,
        domain: Domain,
        axes: Sequence[Axis],
        coordinates: Floats,
        on_grid: bool,
        smoothness: float,
        stretch: Floats | None = None,
    ) -> None:
        self._axes, self._n_owned = axes, domain.n_owned
        self._slabs = Slabs(domain.comm, [len(axis.nodes) for axis in axes])
        self._fractions: list[Floats] = []  # of the way through its grid cell, for each node and axis
        shortest, longest = np.full(domain.n_local, np.inf), np.zeros(domain.n_local)
        corners = np.zeros((domain.n_local, 1), np.int64)
        for axis, along in zip(axes, coordinates.T, strict=True):
            sizes = np.diff(axis.nodes)
            position = np.interp(along, axis.nodes, np.arange(len(axis.nodes)))
            cell = np.minimum(position.astype(np.int64), len(sizes) - 1)
            if on_grid:
                index = np.rint(position).astype(np.int64)[:, None]
            else:
                index = cell[:, None] + np.arange(2)
                self._fractions.append(position - cell)
            side = sizes.min() if on_grid else sizes[cell]
            shortest, longest = np.minimum(shortest, side), np.maximum(longest, side)
            corners = _outer(np.add, corners * len(axis.nodes), index)
        # Only what is finer than this is lost to the grid and also differs from one node to the next.
        self.spacing: Floats = np.minimum(longest, FLAT * shortest)
        self._fetcher = Fetcher(self._slabs, corners)
        self._reading = self._matrix([np.column_stack([1 - t, t]) for t in self._fractions])

        eigenvalues = self._slabs.outer_sum([axis.eigenvalues for axis in axes])
        self.rungs, self._blends = _ladder(domain, stretch)
        self.amplitudes = amplitudes(eigenvalues, self.rungs, smoothness, len(axes))

    def sample(self, seed: int, realisation: int, stream: str) -> Floats:
        noise = white_noise(self._slabs.node_ids(), seed, realisation, stream)
        return self._read(self._slabs.to_modes(noise, [axis.from_noise for axis in self._axes]))

    def covariance(self, vector: Floats) -> Floats:
        owned = vector.copy()
        owned[self._n_owned :] = 0
        modes: Any = 0
        for amplitude, blend in zip(self.amplitudes, self._blends, strict=True):
            load = self._fetcher.deposit(self._reading.T @ (blend * owned))
            modes += amplitude * self._slabs.to_modes(load, [axis.from_load for axis in self._axes])
        return self._read(modes)

    def variance(self) -> Floats:
        """Exact, from the covariances between the corners of each grid cell."""
        variance = np.zeros(self._reading.shape[0])
        for offsets in itertools.product((0, 1) if self._fractions else (0,), repeat=len(self._axes)):
            steps = [partial(a.to_covariance, offset=o) for a, o in zip(self._axes, offsets, strict=True)]
            reading = self._matrix(
                [
                    np.column_stack([2 * t * (1 - t), 0 * t] if offset else [(1 - t) ** 2, t**2])
                    for t, offset in zip(self._fractions, offsets, strict=False)
                ]
            )
            for first in range(len(self._blends)):
                for second in range(first, min(first + 2, len(self._blends))):
                    slab = self._slabs.to_nodes(self.amplitudes[first] * self.amplitudes[second], steps)
                    weight = (1 + second - first) * self._blends[first] * self._blends[second]
                    variance += weight * (reading @ self._fetcher.fetch(slab))
        return variance

    def shortfall(self, variance: Floats) -> Floats:
        """The variance that is missing at each node, which has this `variance`."""
        return 1 - variance

    def _read(self, modes: Floats) -> Floats:
        steps = [axis.to_nodes for axis in self._axes]
        values = np.zeros(self._reading.shape[0])
        for amplitude, blend in zip(self.amplitudes, self._blends, strict=True):
            slab = self._slabs.to_nodes(amplitude * modes, steps)
            values += blend * (self._reading @ self._fetcher.fetch(slab))
        return values

    def _matrix(self, weights_by_axis: Sequence[Floats]) -> Any:
        """The sparse matrix that weighs the corners of each node's grid cell."""
        from scipy import sparse

        positions = self._fetcher.positions
        weights = np.ones((len(positions), 1))
        for pair in weights_by_axis:
            weights = _outer(np.multiply, weights, pair)
        starts = np.arange(len(positions) + 1, dtype=positions.dtype) * positions.shape[1]
        shape = (len(positions), self._fetcher.count)
        return sparse.csr_array((weights.ravel(), positions.ravel(), starts), shape=shape)


def amplitudes(eigenvalues: Floats, rungs: Floats, smoothness: float, dim: int) -> list[Floats]:
    """The deviation of each mode, for each factor of the length."""
    power = smoothness / 2 + dim / 4
    return [
        math.sqrt(noise_variance(smoothness, dim) * rung**dim) * (1 + rung**2 * eigenvalues) ** -power
        for rung in rungs
    ]


def _outer(operation: np.ufunc, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Row by row, each entry of `first` combined with each of `second`."""
    width = first.shape[1] * second.shape[1]
    return operation(first[:, :, None], second[:, None, :]).reshape(len(first), width)


def extremes(domain: Domain, values: Floats) -> tuple[float, float]:
    """The least and the greatest of the values on all ranks."""
    both = np.array(domain.comm.allgather((values.min(initial=np.inf), values.max(initial=-np.inf))))
    return float(both[:, 0].min()), float(both[:, 1].max())


def _ladder(domain: Domain, stretch: Floats | None) -> tuple[Floats, list[Any]]:
    """Factors of the length in even ratios, and the weight of each at each node."""
    if stretch is None:
        return np.ones(1), [1.0]
    least, most = extremes(domain, stretch)
    steps = math.ceil(math.log(most / least, _RUNG) - 1e-6)
    if steps == 0:
        return np.array([least]), [1.0]
    height = steps * np.log(stretch / least) / math.log(most / least)
    blends = [(1 - np.abs(height - rung)).clip(min=0) for rung in range(steps + 1)]
    return np.geomspace(least, most, steps + 1), blends
