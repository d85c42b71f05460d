"""Assembly over edges, for rectangular cells, where the form is exactly a sum of flows along them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stochsoil.arrays import Floats, Integers
from stochsoil.compiling.binding import bind
from stochsoil.flow import edge_kernels
from stochsoil.flow.assembly import Assembly
from stochsoil.flow.halo import Halo
from stochsoil.flow.matrix import Matrix
from stochsoil.flow.nodal_forms import NodalForms
from stochsoil.flow.sites import Sites
from stochsoil.soils.profile import Zone

_TRACE = 1e-10  # of a row's largest entry: what rounding leaves of those that vanish


class EdgeAssembly(Assembly):
    """Water flows along an edge at weight x mean conductivity x (the fall in head + drop).

    The weights are the form's derivative by head. `choose_assembly` checks the whole against the form.
    Every edge at an owned node is here, once for each zone that it lies in.
    """

    monotone = True

    def __init__(self, forms: NodalForms, halo: Halo, scratch: Any) -> None:
        owned = halo.domain.n_owned
        values = forms.by_head(1.0, 0.0, scratch).data
        self._entries, self._start, self._end = _edges_of(scratch, halo)
        self._weight = -values[self._entries]
        nodes, inner = np.arange(owned, dtype=np.int32), self._end < owned
        rows = np.concatenate([nodes, self._start, self._end[inner]])
        columns = np.concatenate([nodes, self._end, self._start[inner]])
        height, reach = halo.extend(halo.domain.points[:, -1]), np.zeros(halo.size)
        fall = height[self._start] - height[self._end]
        self._drop = halo.domain.gravity * fall
        for ends in (self._start, self._end):
            np.maximum.at(reach, ends, np.abs(fall))
        super().__init__(forms, halo, Matrix(halo, rows, columns), halo.extend(reach))
        self._in_zones: list[tuple[Any, Floats]] = []  # the edges of each, and their weights
        self._sections: Floats | None = None  # in anisotropic soil, the weights that it would otherwise have
        self.edges: edge_kernels.Edges

    def _set_zones(self, zones: Sequence[Zone]) -> None:
        if len(zones) == 1 and self._bedding is None:
            self._in_zones = [(slice(None), self._weight)]
            return
        self._in_zones, scratch = [], self.forms.new_matrix()
        for zone in zones:
            self.forms.select(zone.cells)
            weight = -self.forms.by_head(1.0, 0.0, scratch).data[self._entries]
            edges = np.flatnonzero(weight > _TRACE * self._weight)
            self._in_zones.append((edges, weight[edges]))
        if self._bedding is not None:
            self.forms.set_bedding(None)
            sections = []
            for zone, (edges, _) in zip(zones, self._in_zones, strict=True):
                self.forms.select(zone.cells)
                sections.append(-self.forms.by_head(1.0, 0.0, scratch).data[self._entries[edges]])
            self._sections = np.concatenate(sections)
            self.forms.set_bedding(self._bedding)

    def _set_sites(self, sites: Sites) -> None:
        parts = [
            (site[self._start[edges]], site[self._end[edges]], weight, self._drop[edges])
            for site, (edges, weight) in zip(sites.in_zone, self._in_zones, strict=True)
        ]
        start, end, weight, drop = (np.concatenate(part) for part in zip(*parts, strict=True))
        self.edges = edge_kernels.Edges(
            start=start,
            end=end,
            weight=weight,
            drop=drop,
            forward=self.matrix.places(sites.node[start], sites.node[end]),
            backward=self.matrix.places(sites.node[end], sites.node[start]),
            node=sites.node,
            head=sites.head,
            state=sites.state,
            ks=sites.ks,
            steep=sites.steep,
        )
        edges, couplings = self.edges, np.empty((2, len(start)))
        self._find_flux: Any = None
        sums = (self.outflow, self.stiffness, self.sensitivity)
        self._find_flows = bind(edge_kernels.conduct, edges, _runs(edges), *sums, couplings)
        self._place_entries = bind(
            edge_kernels.place_entries, couplings, edges.forward, edges.backward, self.matrix.values
        )

    def _conduct(self) -> None:
        self._find_flows()

    def _couple(self) -> None:
        self._place_entries()

    def differentiate(self, kr_change: Floats, ks_change: Floats) -> None:
        matrix, diagonal = self.matrix, np.zeros(self.halo.size)
        matrix.values[:] = 0.0
        edge_kernels.differentiate(self.edges, kr_change, ks_change, diagonal, matrix.values)
        matrix.values[matrix.diagonal] = diagonal[: len(matrix.diagonal)]

    def darcy_flux(self) -> Floats:
        if self._find_flux is None:
            domain = self.halo.domain
            sections = self.edges.weight if self._sections is None else self._sections
            points = self.halo.extend_columns(domain.points)
            self._find_flux = bind(edge_kernels.darcy_flux, self.edges, sections, points, domain.n_owned)
        return self._find_flux()

    def plain_outflow(self, conductivity: Floats, head: Floats) -> Floats:
        start, end, size = self._start, self._end, self.halo.size
        mean = (conductivity[start] + conductivity[end]) / 2
        flow = self._weight * mean * (head[start] - head[end] + self._drop)
        return np.bincount(start, flow, size) - np.bincount(end, flow, size)


def _edges_of(matrix: Any, halo: Halo) -> tuple[Integers, Integers, Integers]:
    """The place in a DOLFINx matrix of each edge with a positive weight, and its two nodes."""
    owned = halo.domain.n_owned
    offsets = matrix.indptr[: owned + 1]
    values = matrix.data[: offsets[-1]]
    trace = halo.extend(_TRACE * np.maximum.reduceat(values, offsets[:-1]) if owned else np.zeros(0))
    entries = np.flatnonzero(values < -trace.min(initial=np.inf))
    start, end = np.searchsorted(offsets, entries, "right") - 1, matrix.indices[entries]
    kept = (start < end) & (-values[entries] > np.minimum(trace[start], trace[end]))
    entries, start, end = entries[kept], start[kept].astype(np.int32), end[kept]
    # Among nearby nodes, parallel edges come together: on a grid they form runs.
    order = np.argsort(start // edge_kernels.LONGEST_RUN * np.int64(halo.size) + (end - start), kind="stable")
    return entries[order], start[order], end[order]


def _runs(edges: edge_kernels.Edges) -> Integers:
    """The rows that `edge_kernels.conduct` asks for."""
    ends = (edges.start, edges.end, edges.node[edges.start], edges.node[edges.end])
    begins = ends[2] % edge_kernels.LONGEST_RUN == 0
    begins[:1] = True
    for numbers in ends:
        begins[1:] |= np.diff(numbers) != 1
    first = np.flatnonzero(begins)
    lengths = np.diff(first, append=len(begins)).astype(np.uint32)
    return np.column_stack([lengths, *(numbers[first] for numbers in ends)])
