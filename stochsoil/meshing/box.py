"""Columns, rectangles and blocks, whose nodes lie on a grid."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from stochsoil.arrays import Floats
from stochsoil.errors import InputError, check_between
from stochsoil.launcher import check_launcher
from stochsoil.meshing import axes
from stochsoil.meshing.blocks import block, blocks_per_axis
from stochsoil.meshing.cells import SHAPES
from stochsoil.meshing.domain import MAX_NODES, Domain, GridSummary, MeshSummary
from stochsoil.meshing.rings import check_section
from stochsoil.parallel import together
from stochsoil.uncertainty.unknowns import refuse_uncertain

_TENSOR_CELLS = ("interval", "quadrilateral", "hexahedron")
_SIMPLICES = ("interval", "triangle", "tetrahedron")
_SAME_LENGTH = 1e-6  # as a share of it


@dataclass(frozen=True)
class Box:
    """A box with 1, 2 or 3 `lengths` (m), the last of them its height.

    `cell_size` is one size or one per axis; it shrinks where it does not divide a length.
    `cells="simplex"` cuts each cell into triangles or tetrahedra.
    `graded={"top": 0.002}` divides the cells near a side: from that size, they grow by about `growth` each.
    `nodes={"z": [0, -0.01, ...]}` gives the positions along an axis. Given for all, they replace `lengths`.
    `origin` is added to all positions, so it is the lowest corner unless `nodes` start elsewhere than at 0.
    `axisymmetric` turns a 2-D box about x = 0.
    `inclination` tilts a column by this angle (radians) from upright, so at π/2 it lies level.
    """

    lengths: Sequence[float] = ()
    cell_size: float | Sequence[float] | None = None
    cells: str = "tensor"
    graded: Mapping[str, float] | None = None
    growth: float = 1.2
    nodes: Mapping[str, Sequence[float]] | None = None
    origin: Sequence[float] | None = None
    axisymmetric: bool = False
    inclination: float = 0.0

    def __post_init__(self) -> None:
        refuse_uncertain(self, "as all realisations share the mesh")
        if self.cells not in ("tensor", "simplex"):
            raise InputError(f"'{self.cells}' is not a kind of cell. Use 'tensor' or 'simplex'.", "cells")
        object.__setattr__(self, "lengths", axes.as_numbers(self.lengths, "box"))
        if self.nodes is not None:
            self._adopt_nodes()
        if not 1 <= self.dim <= 3 or not all(1e-12 <= length <= 1e9 for length in self.lengths):
            raise InputError("give 1, 2 or 3 positive lengths, from 1e-12 m to 1e9 m.", "box")
        self._adopt_cell_size()
        if self.origin is not None:
            object.__setattr__(self, "origin", origin := axes.as_numbers(self.origin, "origin"))
            if len(origin) != self.dim or not np.isfinite(origin).all():
                raise InputError(f"give one finite coordinate for each of the {self.dim} axes.", "origin")
        if self.inclination and self.dim != 1:
            raise InputError("only a column can be tilted. For a slope, give a mesh file.", "inclination")
        wanted = 'an angle from 0 to "90 deg" (a bare number is radians)'
        check_between(self.inclination, "inclination", -1e-9, math.pi / 2 + 1e-9, wanted)
        check_between(self.growth, "growth", 1.001, 10, "a ratio above 1.001 and below 10, such as 1.2")
        if self.graded is not None:
            self._adopt_grading()
        if self.axisymmetric:
            check_section(self.bounds)
        _check_count(math.prod(count + 1 for count in self.divisions), "graded" if self.graded else "nodes")
        if self.origin is not None or self.nodes is not None:
            self._check_rounding()

    def _adopt_nodes(self) -> None:
        if not isinstance(self.nodes, Mapping) or not self.nodes:
            raise InputError('give positions by the name of their axis, as in {"z": [0, 0.1, 0.3]}.', "nodes")
        try:
            lines = {name: axes.rising(positions, str(name)) for name, positions in self.nodes.items()}
            numbers = axes.axis_numbers(lines, min(self.dim or len(lines), 3))
        except InputError as error:
            raise error.under("nodes") from None
        object.__setattr__(self, "nodes", lines)
        spans = {numbers[name]: line[-1] - line[0] for name, line in lines.items()}
        if not self.lengths:
            object.__setattr__(self, "lengths", tuple(spans[axis] for axis in sorted(spans)))
        for name, axis in numbers.items():
            if not math.isclose(spans[axis], self.lengths[axis], rel_tol=_SAME_LENGTH):
                message = f"these span {spans[axis]:.8g} m, but the box {self.lengths[axis]:.8g} m."
                raise InputError(f"{message} Make them agree.", f"nodes.{name}")

    def _adopt_cell_size(self) -> None:
        if len(self.nodes or ()) == self.dim:
            if self.cell_size is not None:
                raise InputError("every axis has its `nodes`. Remove this, or add the `box`.", "cell_size")
            return
        if self.cell_size is None:
            raise InputError("this key is missing. A box needs it, or `nodes` on every axis.", "cell_size")
        sizes = axes.as_numbers(self.cell_size, "cell_size")
        if len(sizes) not in (1, self.dim) or not all(0 < size < math.inf for size in sizes):
            raise InputError("give one positive size, or one for each axis.", "cell_size")
        object.__setattr__(self, "cell_size", sizes[0] if len(sizes) == 1 else sizes)
        counts = [length / size + 1 for length, size in zip(self.lengths, itertools.cycle(sizes))]
        given = self._given_nodes()
        _check_count(math.prod(n for axis, n in enumerate(counts) if axis not in given), "cell_size")

    def _adopt_grading(self) -> None:
        if not isinstance(self.graded, Mapping):
            raise InputError('give the size of the cells at a side, as in {"top": 0.002}.', "graded")
        try:
            for side, size in self.graded.items():
                axis = axes.side_of(side, self.dim)[0]
                check_between(size, side, 0, math.inf, "a positive size in metres")
                if axes.is_lost_to_rounding(size, self.lengths[axis]):
                    raise InputError(f"{size:g} m is lost to rounding in this box. Check its unit.", side)
        except InputError as error:
            raise error.under("graded") from None
        object.__setattr__(self, "graded", {side: float(size) for side, size in self.graded.items()})

    def _check_rounding(self) -> None:
        for axis, farthest in enumerate(np.abs(self.bounds).max(axis=0)):
            if axes.is_lost_to_rounding(size := self._sizes(axis).min(), farthest):
                message = f"a cell of {size:.3g} m is lost to rounding at a coordinate of {farthest:.6g} m."
                key = "nodes" if self.origin is None else "origin"
                raise InputError(f"{message} Use larger cells, or smaller coordinates.", key)

    @property
    def dim(self) -> int:
        """1, 2 or 3."""
        return len(self.lengths)

    @property
    def bounds(self) -> Floats:
        """The lowest and highest corner, 2 x dim."""
        given = self._given_nodes()
        lines = [given.get(axis, (0.0, length)) for axis, length in enumerate(self.lengths)]
        return np.array([[line[end] for line in lines] for end in (0, -1)]) + (self.origin or 0.0)

    @property
    def grid(self) -> tuple[Floats, ...]:
        """The coordinates of the nodes along each axis."""
        return tuple(start + self._line(axis) for axis, start in enumerate(self.origin or [0.0] * self.dim))

    @property
    def divisions(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(
            self._even_cells(axis) if self._is_plain(axis) else len(self._line(axis)) - 1
            for axis in range(self.dim)
        )

    def _given_nodes(self) -> dict[int, Sequence[float]]:
        nodes = self.nodes or {}
        return {axis: nodes[name] for name, axis in axes.axis_numbers(nodes, self.dim).items()}

    def _gradings(self, axis: int) -> list[tuple[bool, float]]:
        """Whether each graded side of an axis is its far one, and the size of the cells there."""
        sides = [(*axes.side_of(side, self.dim), size) for side, size in (self.graded or {}).items()]
        return sorted((far, size) for along, far, size in sides if along == axis)

    def _is_plain(self, axis: int) -> bool:
        return axis not in self._given_nodes() and not self._gradings(axis)

    def _even_cells(self, axis: int) -> int:
        ratio = self.lengths[axis] / np.broadcast_to(np.array(self.cell_size), self.dim)[axis]
        return max(1, math.ceil(ratio - min(1e-6 * ratio, 0.01)))

    def _line(self, axis: int) -> Floats:
        """The nodes' positions from the origin."""
        given = self._given_nodes().get(axis)
        line = np.array(given) if given else np.linspace(0, self.lengths[axis], self._even_cells(axis) + 1)
        for far, size in self._gradings(axis):
            line = axes.graded(line, far, size, self.growth)
        return line

    def _sizes(self, axis: int) -> Floats:
        """Those of the cells along an axis; only one, if they are all alike."""
        if self._is_plain(axis):
            return np.array([self.lengths[axis] / self._even_cells(axis)])
        return np.diff(self._line(axis))

    def summary(self) -> MeshSummary:
        """Counts and sizes, at no cost."""
        divisions, simplex = self.divisions, self.cells == "simplex"
        return GridSummary(
            dim=self.dim,
            cell_type=(_SIMPLICES if simplex else _TENSOR_CELLS)[self.dim - 1],
            n_nodes=math.prod(count + 1 for count in divisions),
            n_cells=math.prod(divisions) * (math.factorial(self.dim) if simplex else 1),
            bounds=self.bounds,
            cell_size=np.array([np.median(self._sizes(axis)) for axis in range(self.dim)]),
        )

    def build(self, comm: MPI.Comm | None = None) -> Domain:
        """Make the mesh, split over the ranks of `comm` (all ranks by default)."""
        comm = MPI.COMM_WORLD if comm is None else comm
        check_launcher(comm)
        summary = self.summary()
        _check_room(comm, summary)
        grid = self.grid
        part = block(grid, summary.cell_type, blocks_per_axis(self.divisions, comm.size), comm.rank)
        options: dict[str, Any] = {"outer_facets": part.outer_facets, "axisymmetric": self.axisymmetric}
        return Domain(
            part.to_dolfinx(comm), grid=grid, gravity=round(math.cos(self.inclination), 9), **options
        )


def _check_count(nodes: float, key: str) -> None:
    if nodes > MAX_NODES:
        raise InputError(
            f"this makes {nodes:.3g} nodes, and the limit is {MAX_NODES:,} (about a terabyte of memory). "
            "Use larger cells, and check the units.",
            key,
        )


def _check_room(comm: MPI.Comm, summary: MeshSummary) -> None:
    """Refuse a mesh that could not even be held, rather than be killed for lack of memory."""
    if summary.n_nodes < 1_000_000:
        return
    entries = summary.n_cells * len(SHAPES[summary.cell_type].around) / comm.size
    neighbours = comm.allgather(MPI.Get_processor_name()).count(MPI.Get_processor_name())
    needed = neighbours * (200 * summary.n_nodes / comm.size + 25 * entries)
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with together(comm):
        if needed > memory or entries >= 2**31:
            raise InputError(
                f"these {summary.n_nodes:,} nodes are too many: "
                f"the mesh alone needs {needed / 1e9:.0f} GB on "
                f"a machine with {memory / 1e9:.0f} GB. Use larger cells, or more ranks on more machines.",
                "cell_size",
            )
