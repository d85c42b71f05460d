"""Assembly over cells of any shape, with their tensors taken from the form once."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl

from stochsoil.arrays import Floats, Integers
from stochsoil.compiling import compile_form
from stochsoil.flow import cell_kernels, quadrature
from stochsoil.flow.assembly import Assembly
from stochsoil.flow.cell_points import Cells, CellSoil, Geometry
from stochsoil.flow.halo import Halo, owned_entries
from stochsoil.flow.law_kernels import KR, KR_SLOPE
from stochsoil.flow.matrix import Matrix
from stochsoil.flow.nodal_forms import NodalForms
from stochsoil.flow.sites import Sites
from stochsoil.soils.profile import Zone


class CellAssembly(Assembly):
    """At each quadrature point, one positive conductivity multiplies the form's own tensor.

    So rest stays at rest, uniform flow passes unchanged, and saturated flow is Galerkin's.
    """

    def __init__(self, forms: NodalForms, halo: Halo, scratch: Any) -> None:
        domain = halo.domain
        matrix = Matrix(halo, *owned_entries(scratch))
        super().__init__(forms, halo, matrix, halo.extend(quadrature.nodal_heights(domain)))
        self._nodes = halo.cell_nodes()
        count = self._nodes.shape[1]
        self._geometry = self._read_geometry()
        self._places = np.empty((len(self._nodes), count, count), np.uint32)
        for row, column in np.ndindex(count, count):
            self._places[:, row, column] = matrix.places(self._nodes[:, row], self._nodes[:, column])
        self._zone = np.zeros(0, np.int16)  # of each cell
        self.cells: Cells

    def _read_geometry(self) -> Geometry:
        geometry, extend = geometry_of(self.forms), self.halo.extend_cells
        return geometry._replace(tensor=extend(geometry.tensor), gravity=extend(geometry.gravity))

    def _set_zones(self, zones: Sequence[Zone]) -> None:
        if self._bedding is not None:
            self._geometry = self._read_geometry()
        self._zone = self.halo.extend_cells(
            np.argmax([zone.cells for zone in zones], axis=0).astype(np.int16)
        )

    def _set_sites(self, sites: Sites) -> None:
        if len(sites.patches) == 1 and len(sites.node) == self.halo.size:  # each node is its own site
            corners: Integers = self._nodes.view(np.uint32)
        else:
            corners = np.array(sites.in_zone)[self._zone[:, None], self._nodes]
        steep = functools.reduce(np.minimum, (sites.steep[corner] for corner in corners.T))
        soil = CellSoil(corners, sites.node, sites.head, sites.state[KR], sites.ks, steep)
        self.cells = Cells(self._geometry, soil)

    def _conduct(self) -> None:
        cell_kernels.conduct(self.cells, self.outflow, self.stiffness, self.sensitivity)

    def _couple(self) -> None:
        cell_kernels.couple(self.cells, self.sites.state[KR_SLOPE], self._places, self.matrix.values)

    def differentiate(self, kr_change: Floats, ks_change: Floats) -> None:
        cell_kernels.differentiate(self.cells, kr_change, ks_change, self._places, self.matrix.values)

    def darcy_flux(self) -> Floats:
        by_corner = np.empty(self._nodes.shape)
        cell_kernels.measure_flows(self.cells, by_corner, np.zeros((0, 0, 0)))
        return self._cell_flux(by_corner[: len(self.halo.domain.cell_nodes)])

    def point_fluxes(self) -> Floats:
        """The flux at the quadrature points times their weights, cells x points x reference axes."""
        at_points = np.empty(self._geometry.gravity.shape)
        cell_kernels.measure_flows(self.cells, np.zeros((0, 0)), at_points)
        return at_points

    def plain_outflow(self, conductivity: Floats, head: Floats) -> Floats:
        size = self.halo.size
        nodes, never_steep = np.arange(size, dtype=np.uint32), np.ones(len(self._nodes))
        soil = CellSoil(self._nodes.view(np.uint32), nodes, head, np.ones(size), conductivity, never_steep)
        outflow, stiffness, sensitivity = np.empty((3, size))
        cell_kernels.conduct(Cells(self._geometry, soil), outflow, stiffness, sensitivity)
        return outflow


def geometry_of(forms: NodalForms) -> Geometry:
    """Read the form's tensor and gravity in each cell, by giving it heads and tests that are linear there."""
    from dolfinx import fem
    from ufl.algorithms import expand_derivatives

    domain = forms.domain
    shape, space = domain.shape, fem.functionspace(domain.mesh, ("DG", 1))
    conductivity, head, test = ufl.Coefficient(space), fem.Function(space), fem.Function(space)
    outflow = ufl.replace(forms.darcy_outflow(conductivity, head), {ufl.TestFunction(domain.space): test})
    # Only a form that the kernels cannot follow is left with a conductivity, so any will do.
    by_corner = ufl.replace(expand_derivatives(ufl.derivative(outflow, conductivity)), {conductivity: test})
    form, corners = compile_form(by_corner), space.dofmap.list
    # A simplex has one gradient, so its points act as one at its centre.
    points = shape.corners.mean(axis=0, keepdims=True) if shape.is_simplex else quadrature.flow_points(domain)
    weights, slopes = shape.basis(points)
    at_points = np.linalg.pinv(weights).round(15)

    def read(heads: Floats, tests: Floats) -> Floats:
        head.x.array[corners], test.x.array[corners] = heads, tests
        return fem.assemble_vector(form).array[corners] @ at_points

    axes, rise = shape.corners.T, np.ptp(domain.bounds, axis=0).max()  # so steep that gravity hides no digit
    gravity = np.stack([read(0 * axis, axis) for axis in axes], axis=-1)
    tensor = np.empty((*gravity.shape, shape.dim))
    for row, column in np.ndindex(shape.dim, shape.dim):
        tensor[..., row, column] = (read(rise * axes[column], axes[row]) - gravity[..., row]) / rise
    by_gauss = quadrature.uses_gauss(domain)
    senses = np.ones(points.shape) if shape.is_simplex or by_gauss else 1 - 2 * points
    gravity *= senses
    tensor *= senses[:, :, None] * senses[:, None, :]
    return Geometry(
        corners=tuple(range(len(shape.corners))),
        axes=tuple(range(shape.dim)),
        points=tuple(range(len(points))),
        members=tuple(range(len(shape.corners) if by_gauss else shape.dim + 1)),
        weights=weights,
        slopes=np.ascontiguousarray(slopes.swapaxes(1, 2)),
        senses=senses,
        tensor=tensor,
        gravity=gravity,
    )
