"""The forms, compiled by FFCx and assembled by DOLFINx for given nodal values."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl

from stochsoil.arrays import Flags, Floats
from stochsoil.compiling import compile_form
from stochsoil.flow import forms
from stochsoil.meshing.domain import Domain


class NodalForms:
    """All methods are collective. They integrate over the cells of the last `select`, at first all.

    Arguments are numbers or nodal arrays. Matrices are DOLFINx's, with the owned rows complete.
    """

    def __init__(self, domain: Domain, bedded: bool = False) -> None:
        from dolfinx import fem

        self.domain = domain
        self._head, self._conductivity, self._content = (fem.Function(domain.space) for _ in range(3))
        self._inside = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
        tensors = ("DG", 0, (domain.dim, domain.dim))
        self._bedding = [fem.Function(fem.functionspace(domain.mesh, tensors))] if bedded else []
        self._outflow = self.darcy_outflow(self._inside * self._conductivity, self._head)
        self._water_form = compile_form(forms.stored_water(domain, self._inside * self._content))
        self._outflow_form = compile_form(self._outflow)
        self.select()
        self.set_bedding(None)

    def darcy_outflow(self, conductivity: Any, head: Any) -> Any:
        """The UFL form, with the anisotropy of the last `set_bedding`."""
        return forms.darcy_outflow(self.domain, conductivity, head, *self._bedding)

    def set_bedding(self, tensors: Floats | None) -> None:
        """Take a tensor for each cell, or else the identity."""
        dim = self.domain.dim
        for function in self._bedding:
            cells = function.function_space.dofmap.list[:, 0]
            function.x.array.reshape(-1, dim, dim)[cells] = np.eye(dim) if tensors is None else tensors

    @cached_property
    def _by_head_form(self) -> Any:
        return compile_form(ufl.derivative(self._outflow, self._head))

    @cached_property
    def _by_conductivity_form(self) -> Any:
        return compile_form(ufl.derivative(self._outflow, self._conductivity))

    def select(self, cells: Flags | bool = True) -> None:
        self._inside.x.array[self._inside.function_space.dofmap.list[:, 0]] = cells

    @cached_property
    def volumes(self) -> Floats:
        """Those that the nodes stand for in the whole mesh. It selects all cells."""
        self.select()
        return self.water(1.0)

    def water(self, content: Floats | float) -> Floats:
        self._set(self._content, content)
        return self._vector(self._water_form)

    def outflow(self, conductivity: Floats | float, head: Floats | float) -> Floats:
        self._set_state(conductivity, head)
        return self._vector(self._outflow_form)

    def by_head(self, conductivity: Floats | float, head: Floats | float, into: Any) -> Any:
        """The derivative of the outflow at fixed conductivity."""
        self._set_state(conductivity, head)
        return self._matrix(self._by_head_form, into)

    def by_conductivity(self, conductivity: Floats | float, head: Floats | float, into: Any) -> Any:
        self._set_state(conductivity, head)
        return self._matrix(self._by_conductivity_form, into)

    def new_matrix(self) -> Any:
        """An empty matrix that couples the nodes of each cell."""
        from dolfinx import fem

        return fem.create_matrix(self._by_head_form)

    def _set_state(self, conductivity: Floats | float, head: Floats | float) -> None:
        self._set(self._conductivity, conductivity)
        self._set(self._head, head)

    def _set(self, function: Any, values: Floats | float) -> None:
        function.x.array[:] = values if isinstance(values, float) else values[: self.domain.n_local]

    def _vector(self, form: Any) -> Floats:
        from dolfinx import fem

        return self.domain.sum_shared(fem.assemble_vector(form).array.copy())

    def _matrix(self, form: Any, matrix: Any) -> Any:
        from dolfinx import fem

        matrix.set_value(0.0)
        fem.assemble_matrix(matrix, form)
        matrix.scatter_reverse()
        return matrix
