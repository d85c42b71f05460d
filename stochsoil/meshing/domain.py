"""A mesh spread over MPI ranks, with one unknown at each node."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from mpi4py import MPI

from stochsoil import messages
from stochsoil.arrays import Floats, Integers
from stochsoil.compiling import compile_form
from stochsoil.errors import InputError, suggest
from stochsoil.meshing.axes import is_even
from stochsoil.meshing.cells import SHAPES
from stochsoil.meshing.part import nodal_space, ufl_mesh
from stochsoil.meshing.rings import Rings, WeightedMeasure

MAX_NODES = 500_000_000  # a terabyte, at the 2 kB a node that a flow solve may need
_ROUNDED_VOLUME = 1e-7  # the share of a cell's volume that rounded coordinates can explain


class MeshSummary(NamedTuple):
    """What can be said of a mesh without building it."""

    dim: int
    cell_type: str
    n_nodes: int
    n_cells: int
    bounds: Floats  # the lowest and highest corner, 2 x dim
    cell_size: Floats  # the median extent of a cell along each axis
    regions: tuple[str, ...] = ()
    surfaces: tuple[str, ...] = ()


class GridSummary(MeshSummary):
    """That of a mesh whose nodes lie on a grid."""

    __slots__ = ()
    on_grid = True


class Groups(dict[str, Integers]):
    """Cells or facets by the name of their group. A group without a name goes by its number."""

    def __init__(
        self, members: Mapping[str, Integers] | None = None, numbers: Mapping[int, str] | None = None
    ) -> None:
        super().__init__(members or {})
        self.numbers = dict(numbers or {})

    def find(self, label: str | int) -> str | None:
        """The key of the group with this name or number, in any case if that leaves no doubt."""
        text = str(label).strip()
        if text in self:
            return text
        alike = [name for name in self if name.casefold() == text.casefold()]
        alike += [name for number, name in self.numbers.items() if str(number) == text]
        return alike[0] if len(alike) == 1 else None


class MeshSource(Protocol):
    """A description of a mesh, from which any group of ranks can build its own copy."""

    def build(self, comm: MPI.Comm | None = None) -> "Domain": ...

    def summary(self) -> MeshSummary: ...


class Domain:
    """This rank's part of a mesh. The last axis points up.

    A nodal array has one value for each row of `points`: the `n_owned` nodes of this rank, then
    ghosts of its neighbours'. There are no ghost cells. `node_ids` and `cell_ids` count from zero
    without gaps, and do not depend on the number of ranks. A rank may have no cells at all.

    A facet's number is that of its cell times the sides of a cell, plus its side. Unlike DOLFINx's
    numbers, these need no table of all the facets inside the mesh.

    A box has a `grid`: its nodes' coordinates along each axis, over which `node_ids` run in C order. They
    may start anywhere, and are evenly spaced only if it has an `even_grid` too.

    If it is `axisymmetric`, volumes, areas and every `dx` from here are those of the whole `rings`.
    `gravity` is the share of gravity that acts along the last axis: less than 1 in an inclined column.

    Random soil is drawn on the mesh `finest`, and `read_off` at these nodes. That is this same mesh, except
    on the coarser levels of a multilevel ensemble.
    """

    read_off: Callable[[Floats], Floats] = staticmethod(lambda values: values)

    def __init__(
        self,
        mesh: Any,
        regions: Mapping[str, Integers] | None = None,
        surfaces: Mapping[str, Integers] | None = None,
        grid: Sequence[Floats] | None = None,
        outer_facets: Integers | None = None,
        axisymmetric: bool = False,
        gravity: float = 1.0,
    ) -> None:
        self.mesh, self.gravity = mesh, gravity
        self.comm: MPI.Comm = mesh.comm
        self.dim: int = mesh.topology.dim
        self.cell_type: str = mesh.topology.cell_name()
        self.shape = SHAPES[self.cell_type]
        self.regions = regions if isinstance(regions, Groups) else Groups(regions)  # local cells
        self.surfaces = surfaces if isinstance(surfaces, Groups) else Groups(surfaces)  # local outer facets
        self.grid = None if grid is None else tuple(grid)
        self.even_grid = self.grid if all(map(is_even, self.grid or ())) else None
        self.space = nodal_space(mesh)
        self.index_map = self.space.dofmap.index_map
        self.n_owned: int = self.index_map.size_local
        self.n_local: int = self.n_owned + self.index_map.num_ghosts
        self.n_nodes: int = self.index_map.size_global
        self.cell_nodes: Integers = self.space.dofmap.list
        self.cell_ids: Integers = np.asarray(mesh.topology.original_cell_index)
        self.points: Floats = np.ascontiguousarray(mesh.geometry.x[:, : self.dim])
        self.node_ids: Integers = np.asarray(mesh.geometry.input_global_indices)
        if outer_facets is not None:
            self.outer_facets = outer_facets
        self.axisymmetric = bool(axisymmetric)
        self.rings = Rings(mesh, self.points, self.cell_nodes, self.bounds[1, 0]) if axisymmetric else None
        self._finest: Domain | None = None

    @property
    def finest(self) -> "Domain":
        return self._finest or self  # a reference to itself would keep a large mesh alive

    def read_soil_off(self, finest: "Domain", reading: Callable[[Floats], Floats]) -> None:
        self._finest, self.read_off = finest, reading

    @cached_property
    def outer_facets(self) -> Integers:
        """This rank's facets on the boundary of the whole mesh, in increasing order."""
        from dolfinx import mesh

        if self.dim == 1:  # DOLFINx takes a vertex that two ranks share for an end of the line
            touching = np.bincount(self.cell_nodes.ravel(), minlength=self.n_local).astype(float)
            self.sum_shared(touching)
            return np.flatnonzero(touching[self.cell_nodes] == 1)
        of_cells = self.dolfinx_facets()
        return np.flatnonzero(np.isin(of_cells, mesh.exterior_facet_indices(self.mesh.topology)))

    def dolfinx_facets(self) -> Integers:
        """DOLFINx's number for each of ours. Collective, and costly on a large mesh."""
        self.mesh.topology.create_connectivity(self.dim - 1, self.dim)
        self.mesh.topology.create_connectivity(self.dim, self.dim - 1)
        return self.mesh.topology.connectivity(self.dim, self.dim - 1).array

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and highest corner of the whole mesh, 2 x dim."""
        low = self.comm.allgather(self.points.min(axis=0, initial=np.inf))
        high = self.comm.allgather(self.points.max(axis=0, initial=-np.inf))
        return np.array([np.min(low, axis=0), np.max(high, axis=0)])

    @cached_property
    def volumes(self) -> Floats:
        """The volume that each node stands for (a length in 1-D, an area in a plane section)."""
        import ufl

        return self.assemble(ufl.TestFunction(self.space) * self.volume_measure())

    def volume_measure(self) -> Any:
        """UFL's `dx` for nodal volumes: at the nodes if that is exact, as in a mesh's section."""
        return self.gauss_measure() if self.warped else self.nodal_measure("dx")

    def gauss_measure(self) -> Any:
        """UFL's `dx` with two points along each axis of a cell."""
        import ufl

        dx = ufl.dx(domain=self.mesh, degree=3)
        return WeightedMeasure(2 * ufl.pi * ufl.SpatialCoordinate(self.mesh)[0], dx) if self.rings else dx

    @cached_property
    def warped(self) -> bool:
        """Whether quadrature at the nodes misses some cell's volume, as by 9 % in skewed hexahedra."""
        import ufl
        from dolfinx import fem

        if self.cell_type != "hexahedron" or self.grid is not None:
            return False
        cell = ufl.TestFunction(fem.functionspace(self.mesh, ("DG", 0)))
        nodal, exact = (
            fem.assemble_vector(compile_form(cell * dx)).array.copy()
            for dx in (self.nodal_measure("dx"), self.gauss_measure())
        )
        return self.comm.allreduce(int(np.any(np.abs(nodal - exact) > _ROUNDED_VOLUME * exact))) > 0

    @cached_property
    def field_weights(self) -> Floats:
        """The nodal volumes on which seeds' fields rest: by Gauss's rule in any hexahedra but a box's.

        A field belongs to the section, so these never count a ring.
        """
        import ufl

        if self.rings:
            return self.assemble(ufl.TestFunction(self.space) * self.nodal_measure("dx").measure)
        if self.cell_type != "hexahedron" or self.grid is not None:
            return self.volumes
        return self.assemble(ufl.TestFunction(self.space) * self.gauss_measure())

    def nodal_measure(self, kind: str, **arguments: Any) -> Any:
        """UFL's `dx` or `ds` with its quadrature points at the nodes, which lumps mass.

        `ds` is always the section's own: `surface_areas` has the areas of rings.
        """
        import ufl

        on_points = kind == "ds" and self.dim == 1
        rule = {} if on_points else {"quadrature_rule": "vertex", "quadrature_degree": 1}
        measure = ufl.Measure(kind, domain=self.mesh, metadata=rule, **arguments)
        return WeightedMeasure(self.rings.circumference, measure) if self.rings and kind == "dx" else measure

    def assemble(self, form: Any) -> Floats:
        """The nodal array of a linear UFL form."""
        from dolfinx import fem

        return self.sum_shared(fem.assemble_vector(compile_form(form)).array.copy())

    def update_ghosts(self, values: Floats) -> Floats:
        """Overwrite the ghosts of a nodal array with their owners' values, and return it."""
        if self.comm.size > 1:
            self._buffer.array[:] = values
            self._buffer.scatter_forward()
            values[:] = self._buffer.array
        return values

    def sum_shared(self, values: Floats) -> Floats:
        """Add up, in place, what each rank's cells gave to the nodes that ranks share."""
        from dolfinx import la

        if self.comm.size > 1:
            self._buffer.array[:] = values
            self._buffer.scatter_reverse(la.InsertMode.add)
            self._buffer.scatter_forward()
            values[:] = self._buffer.array
        return values

    def integrate(self, values: Floats) -> float:
        """The integral of a nodal array over the whole mesh."""
        return float(self.comm.allreduce(self.volumes[: self.n_owned] @ values[: self.n_owned]))

    def gather(self, values: Any) -> Any:
        """A whole nodal array in the order of `node_ids` on rank 0, and None on other ranks."""
        parts = messages.gather(self.comm, (self.node_ids[: self.n_owned], values[: self.n_owned]))
        if parts is None:
            return None
        whole = np.empty((self.n_nodes, *values.shape[1:]), values.dtype)
        for ids, part in parts:
            whole[ids] = part
        return whole

    def region(self, name: str | int) -> Integers:
        """This rank's cells in the group with this name or number."""
        key = self.regions.find(name)
        if key is None:
            cure = "It has none: use a mesh file with physical groups of cells."
            cure = suggest(str(name), self.regions) if self.regions else cure
            raise InputError(f"the mesh has no region '{name}'. {cure}", "region")
        return self.regions[key]

    @cached_property
    def _buffer(self) -> Any:
        from dolfinx import la

        return la.vector(self.index_map)


def distribute(comm: MPI.Comm, cell_type: str, cells: Integers, points: Floats) -> Any:
    """A DOLFINx mesh from each rank's consecutive share of the cells (in DOLFINx's order) and points."""
    from dolfinx import mesh

    cells, points = np.ascontiguousarray(cells, np.int64), np.ascontiguousarray(points, np.float64)
    return mesh.create_mesh(comm, cells, ufl_mesh(cell_type), points)
