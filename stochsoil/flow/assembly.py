"""What every way of assembling the forms has in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numba import njit

from stochsoil.arrays import Floats, Integers
from stochsoil.compiling.binding import bind
from stochsoil.flow.cell_flux import CellFlux
from stochsoil.flow.halo import Halo
from stochsoil.flow.law_kernels import KR_SLOPE, SATURATION, SATURATION_SLOPE
from stochsoil.flow.matrix import Matrix
from stochsoil.flow.nodal_forms import NodalForms
from stochsoil.flow.sites import Sites
from stochsoil.soils.profile import Soil, Zone


class Assembly(ABC):
    """Stored water, outflow and their Jacobian, at the owned nodes. All methods are collective.

    The Jacobian's diagonal is kept in parts, which Newton's method also uses alone: the `capacity`,
    the outflow's `stiffness` at fixed conductivity, and its `sensitivity` to the Kr of each site.
    """

    upwinds = True  # where a curve is too steep for the cells
    monotone = False  # whether a higher head at one node never lowers it at another

    def __init__(self, forms: NodalForms, halo: Halo, matrix: Matrix, cell_height: Floats) -> None:
        self.forms, self.halo, self.matrix, self.cell_height = forms, halo, matrix, cell_height
        self.water, self.capacity, self.outflow, self.stiffness = np.zeros((4, halo.size))
        self.sensitivity = np.zeros(0)
        self.sites: Sites
        self._zones: Sequence[Zone] = ()
        self._bedding: Floats | None = None
        self._volumes: list[Floats] = []

    def set_soil(self, soil: Soil) -> None:
        """Take another realisation. What came from the forms is kept unless an interface has moved."""
        if soil.zones is not self._zones or soil.bedding is not self._bedding:
            self._zones, self._bedding, self._volumes = soil.zones, soil.bedding, []
            self.forms.set_bedding(soil.bedding)
            for zone in soil.zones:
                self.forms.select(zone.cells)
                volumes = self.forms.volumes if len(soil.zones) == 1 else self.forms.water(1.0)
                self._volumes.append(self.halo.extend(volumes))
            self._set_zones(soil.zones)
        self.sites = Sites(self.halo, soil, self._volumes, self.cell_height if self.upwinds else None)
        self.sensitivity = np.zeros(len(self.sites.node))
        sites, matrix = self.sites, self.matrix
        pores = (sites.pore_space, sites.elasticity)
        self._store = bind(_store, sites.node, sites.head, sites.state, *pores, self.water, self.capacity)
        parts = (self.capacity, self.stiffness, sites.node, self.sensitivity, sites.state[KR_SLOPE])
        self._add_diagonal = bind(
            _add_diagonal, matrix.diagonal, *parts, np.zeros(self.halo.size), matrix.values
        )
        self._set_sites(sites)

    def evaluate(self, head: Floats) -> None:
        """Fill the nodal arrays at these heads of the halo's nodes."""
        self.sites.update(head)
        self._store()
        self._conduct()

    def fill_jacobian(self, rate: float) -> None:
        """Make the matrix the derivative of rate x water + outflow."""
        self._couple()
        self._add_diagonal(rate)

    @cached_property
    def _cell_flux(self) -> CellFlux:
        return CellFlux(self.halo.domain)

    @abstractmethod
    def _set_zones(self, zones: Sequence[Zone]) -> None: ...

    @abstractmethod
    def _set_sites(self, sites: Sites) -> None: ...

    @abstractmethod
    def _conduct(self) -> None:
        """Fill `outflow`, `stiffness` and `sensitivity`."""

    @abstractmethod
    def _couple(self) -> None:
        """Make the matrix the outflow's derivative, less the parts of its diagonal that are kept apart."""

    @abstractmethod
    def differentiate(self, kr_change: Floats, ks_change: Floats) -> None:
        """Make the matrix the outflow's derivative by a nodal parameter, given those of Kr and Ks."""

    @abstractmethod
    def darcy_flux(self) -> Floats:
        """The Darcy flux (m/s) at the last evaluated heads, owned nodes x dim."""

    @abstractmethod
    def plain_outflow(self, conductivity: Floats, head: Floats) -> Floats:
        """The outflow for any values at the halo's nodes, which must be the form's."""


@njit(cache=True)
def _store(
    node: Integers,
    head: Floats,
    state: Floats,
    pore_space: Floats,
    elasticity: Floats,
    water: Floats,
    capacity: Floats,
) -> None:
    """The mobile water at each node, and its derivative by head."""
    water[:], capacity[:] = 0.0, 0.0
    for site in range(len(node)):
        elastic = elasticity[site] if head[site] >= 0 else 0.0
        water[node[site]] += pore_space[site] * state[SATURATION, site] + elastic * head[site]
        capacity[node[site]] += pore_space[site] * state[SATURATION_SLOPE, site] + elastic


@njit(cache=True)
def _add_diagonal(
    places: Integers,
    capacity: Floats,
    stiffness: Floats,
    node: Integers,
    sensitivity: Floats,
    slope: Floats,
    sums: Floats,
    values: Floats,
    rate: float,
) -> None:
    for row in range(len(sums)):
        sums[row] = rate * capacity[row] + stiffness[row]
    for site, row in enumerate(node):
        sums[row] += sensitivity[site] * slope[site]
    for row, place in enumerate(places):  # one pass, since each touches the whole matrix
        values[place] += sums[row]
