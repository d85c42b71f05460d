"""Where the forms are integrated.

Quadrature at the nodes keeps a dry node apart from the wet column beside it, which Gauss's rule does
not. But it disturbs uniform flow through twisted hexahedra. A slight twist, as in layers draped over
a landscape, is made up for by a small tensor; only a mesh with a strong one gets Gauss's rule.
"""

from collections.abc import Iterator, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import ufl
from mpi4py import MPI

from stochsoil.arrays import Floats, Integers
from stochsoil.meshing.cells import CellShape
from stochsoil.meshing.domain import Domain

# A twist is measured by the size of the tensor that makes up for it.
_NO_TWIST = 1e-10
_SLIGHT_TWIST = 0.25  # well under 1, so that conductivity stays positive in every direction
_RIGHT_ANGLE = 1e-9  # as a cosine
_BATCH = 20_000  # cells, which bounds the scratch memory
_twists: WeakKeyDictionary[Domain, float] = WeakKeyDictionary()
_amplifications: WeakKeyDictionary[Domain, float] = WeakKeyDictionary()


def uses_gauss(domain: Domain) -> bool:
    """Collective, as are all that take a domain."""
    return _twist(domain) * _amplifications.get(domain, 1.0) > _SLIGHT_TWIST


def allow_for_anisotropy(domain: Domain, ratios: Sequence[float]) -> None:
    """The tensor that makes up for a twist must be slighter in anisotropic soil, or flow could run uphill."""
    _amplifications[domain] = max((ratio**0.5 + ratio**-0.5) / 2 for ratio in ratios)


def flow_measure(domain: Domain) -> Any:
    """UFL's `dx` for Darcy's law."""
    return domain.gauss_measure() if uses_gauss(domain) else domain.nodal_measure("dx")


def flow_points(domain: Domain) -> Floats:
    """The points of `flow_measure` in the reference cell."""
    return _gauss_points(domain.shape) if uses_gauss(domain) else domain.shape.corners


def untwisted(domain: Domain, gradient: Any) -> Any:
    """A UFL gradient, corrected so that uniform flow passes through slightly twisted hexahedra."""
    from dolfinx import fem

    if _twist(domain) <= _NO_TWIST or uses_gauss(domain):
        return gradient
    space = fem.functionspace(domain.mesh, ("DG", 1, (domain.dim,)))
    shift, batches = fem.Function(space), _batches(domain.points, domain.cell_nodes)
    shifts = [_shifts(domain.shape, corners)[0] for corners in batches]
    shift.x.array.reshape(-1, domain.dim)[space.dofmap.list] = np.concatenate(shifts)
    return gradient + ufl.dot(gradient, ufl.grad(shift))


def across(domain: Domain, test: Any) -> Any:
    """∇v for a flux. About an axis, it is scaled to the circumference that the flux crosses."""
    return domain.rings.between_corners(ufl.grad(test)) if domain.rings else ufl.grad(test)


def _twist(domain: Domain) -> float:
    if domain.cell_type != "hexahedron" or domain.grid is not None:
        return 0.0
    if domain not in _twists:
        found = [_shifts(domain.shape, corners)[1] for corners in _batches(domain.points, domain.cell_nodes)]
        _twists[domain] = domain.comm.allreduce(max(found), MPI.MAX)
    return _twists[domain]


def _shifts(shape: CellShape, corners: Floats) -> tuple[Floats, float]:
    """The u (cells x corners x axes) for which the tensor 1 + ∇u mends each cell, and the largest |∇u|.

    Uniform flow is undisturbed if the cell gives each corner what crosses that corner's part of its
    faces, for then neighbours cancel. Of all tensors that see to this, 1 + ∇u is the nearest to 1.
    """
    gradients, weighted, through_faces = _corner_gradients(shape, corners)
    defects = through_faces - weighted.sum(axis=1).swapaxes(1, 2)
    stiffness = np.einsum("cqai,cqaj->cij", weighted, gradients, optimize=True)
    # A constant added to every entry fixes the mean of u, which is of no account.
    shifts = np.linalg.solve(stiffness + stiffness[:, :1, :1], defects)
    return shifts, float(np.linalg.norm(gradients @ shifts[:, None], axis=(2, 3)).max(initial=0))


def _corner_gradients(shape: CellShape, corners: Floats) -> tuple[Floats, Floats, Floats]:
    """∇v at the corners (cells x points x axes x corners), the same weighted, and face vectors."""
    gradients, sizes = _gradients(shape, corners, shape.corners)
    weighted = sizes[..., None, None] / len(shape.corners) * gradients
    return gradients, weighted, 2 * np.einsum("cqaq->cqa", weighted)


def is_rectangular(domain: Domain) -> bool:
    """Whether every corner of every cell is square. Collective."""
    shape, skewed = domain.shape, False
    if shape.is_simplex or domain.grid is not None:
        return domain.dim == 1 or not shape.is_simplex
    for corners in _batches(domain.points, domain.cell_nodes):
        edges = _jacobians(shape, corners, shape.corners)
        edges /= np.linalg.norm(edges, axis=-1, keepdims=True)
        if skewed := bool(np.any(np.abs(edges @ edges.swapaxes(-1, -2) - np.eye(shape.dim)) > _RIGHT_ANGLE)):
            break
    return not domain.comm.allreduce(int(skewed))


def lumping(domain: Domain) -> Any:
    """Each corner's true share of its cell, over what quadrature at the nodes makes of it."""
    from dolfinx import fem

    if not domain.warped:
        return 1
    shape, gauss = domain.shape, _gauss_points(domain.shape)
    ratios = [
        np.abs(np.linalg.det(_jacobians(shape, corners, gauss)))
        @ shape.basis(gauss)[0]
        / np.abs(np.linalg.det(_jacobians(shape, corners, shape.corners)))
        for corners in _batches(domain.points, domain.cell_nodes)
    ]
    space = fem.functionspace(domain.mesh, ("DG", 1))
    function = fem.Function(space)
    function.x.array[space.dofmap.list] = np.concatenate(ratios)
    return function


def cell_sizes(domain: Domain) -> tuple[Floats, Floats]:
    """The volume of each cell, and how far water falls through it: 5 cm in a sloping slab 5 cm thick."""
    shape = domain.shape
    points = shape.corners[:1] if shape.is_simplex else _gauss_points(shape)
    reference_volume = 1 / (1, 2, 6)[shape.dim - 1] if shape.is_simplex else 1
    volumes, heights = [], []
    for corners in _batches(domain.points, domain.cell_nodes):
        gradients, size = _mean_gradients(shape, corners, points)
        volumes.append(size * reference_volume)
        heights.append(2 / np.abs(gradients[:, -1] / size[:, None]).sum(axis=1))
    return np.concatenate(volumes), np.concatenate(heights)


def nodal_heights(domain: Domain) -> Floats:
    """The mean height of the cells around each node. Collective."""
    volumes, heights = cell_sizes(domain)
    weighted, total = (sum_at_corners(domain, domain.cell_nodes, v) for v in (volumes * heights, volumes))
    return weighted / total


def carried_by_unit_flux(domain: Domain) -> Floats:
    """For the cells around each node, flow x distance along each axis under a unit flux along each.

    That is their volume times the identity, but for a little where quadrature at the nodes meets a twist.
    """
    nodes, dim = domain.cell_nodes, domain.dim
    if domain.rings:
        return sum_at_corners(domain, nodes, domain.rings.cell_volumes)[:, None, None] * np.eye(dim)
    if domain.cell_type != "hexahedron" or domain.grid is not None or uses_gauss(domain):
        return sum_at_corners(domain, nodes, cell_sizes(domain)[0])[:, None, None] * np.eye(dim)
    batches = _batches(domain.points, nodes)
    carried = np.concatenate([c.swapaxes(1, 2) @ _corner_gradients(domain.shape, c)[2] for c in batches])
    parts = [sum_at_corners(domain, nodes, part) for part in carried.reshape(-1, dim * dim).T]
    return np.column_stack(parts).reshape(-1, dim, dim)


def sum_at_corners(domain: Domain, corners: Integers, values: Floats) -> Floats:
    """For each node, the sum of the values of the cells or facets that have it among their `corners`."""
    sums = np.zeros(domain.n_local)
    for corner in corners.T:
        sums += np.bincount(corner, values, domain.n_local)
    return domain.sum_shared(sums)


def _gauss_points(shape: CellShape) -> Floats:
    return 0.5 + (shape.corners - 0.5) / np.sqrt(3)


def _batches(points: Floats, cell_nodes: Integers) -> Iterator[Floats]:
    """The corners of some cells at a time, each from its cell's first, so that map coordinates cancel."""
    for nodes in np.array_split(cell_nodes, len(cell_nodes) // _BATCH + 1):
        corners = points[nodes]
        yield corners - corners[:, :1]


def _jacobians(shape: CellShape, corners: Floats, points: Floats) -> Floats:
    """Cells x points x reference axes x axes."""
    return shape.basis(points)[1].swapaxes(1, 2) @ corners[:, None]


def _gradients(shape: CellShape, corners: Floats, points: Floats) -> tuple[Floats, Floats]:
    """∇v (cells x points x axes x corners), and |J|."""
    jacobians, slopes = _jacobians(shape, corners, points), shape.basis(points)[1].swapaxes(1, 2)
    if shape.dim < 3:
        return np.linalg.inv(jacobians) @ slopes, np.abs(np.linalg.det(jacobians))
    first, second, third = np.moveaxis(jacobians, -2, 0)  # LAPACK is slow on so many tiny matrices
    adjugate = np.stack([np.cross(second, third), np.cross(third, first), np.cross(first, second)], axis=-1)
    sizes = np.einsum("...a,...a->...", first, adjugate[..., 0])
    return adjugate / sizes[..., None, None] @ slopes, np.abs(sizes)


def _mean_gradients(shape: CellShape, corners: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The means over these points of |J| ∇v (cells x axes x corners), and of |J|."""
    gradients, sizes = _gradients(shape, corners, points)
    return (sizes[..., None, None] * gradients).mean(axis=1), sizes.mean(axis=1)
