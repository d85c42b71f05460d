"""The choice of linear solver for Newton's method."""

import itertools
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

from petsc4py import PETSc

from stochsoil.arrays import Floats
from stochsoil.errors import InputError
from stochsoil.flow.assembly import Assembly
from stochsoil.flow.incomplete import Incomplete
from stochsoil.flow.krylov import SweptBiCGStab
from stochsoil.meshing.domain import Domain

_Reason = PETSc.KSP.ConvergedReason
_prefixes = (f"stochsoil_flow{number}_" for number in itertools.count())
# Rows of dry soil are tiny, not singular.
_ANY_PIVOT = {"pc_factor_zeropivot": 0, "sub_pc_factor_zeropivot": 0, "redundant_pc_factor_zeropivot": 0}
_KRYLOV = {"ksp_type": "bcgs", "ksp_pc_side": "right", "ksp_atol": 1e-300, "ksp_divtol": 1e8}
# PETSc reads these even where they do nothing.
_REPLACED = ("snes_rtol", "snes_atol", "snes_stol", "snes_divergence_tolerance", "snes_max_funcs")
_USEFUL = 0.2  # of the residual: a step that leaves less serves Newton's method, and spares a factorisation
_MOST_PATIENCE = 64  # steps or solves, before a cheaper solver is tried again
_AGGREGATES = "aggregates_"  # before the depth, in a checkpoint
_ITERATING = ("ksp_rtol", "ksp_atol", "ksp_divtol", "ksp_max_it")


def presets(domain: Domain) -> dict[str, dict[str, Any]]:
    """The solvers to try, cheapest first. Each gives up where the next would be faster."""
    serial = domain.comm.size == 1
    # "python" is PETSc's name for our own parts.
    incomplete = _KRYLOV | {"ksp_type": "python", "pc_type": "python", "ksp_rtol": 2e-2, "ksp_max_it": 25}
    patient = _KRYLOV | {"pc_type": "bjacobi", "ksp_rtol": 1e-2, "ksp_max_it": 5000}
    direct = {"ksp_type": "preonly", "pc_type": "lu" if serial else "redundant"}
    pivoting = {
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 100,
    }
    multigrid = incomplete | {"ksp_type": "fgmres", "ksp_rtol": 1e-2, "ksp_max_it": 90}
    if domain.dim == 1 or domain.n_nodes < 300:
        return {"direct": direct, "pivoting": pivoting}
    if domain.n_nodes < (30_000 if domain.dim == 2 else 3_000):
        return {"incomplete": incomplete, "direct": direct, "pivoting": pivoting}
    fits = domain.n_nodes < (2_000_000 if domain.dim == 2 else 200_000)
    if fits:
        return {"incomplete": incomplete, "multigrid": multigrid, "pivoting": pivoting}
    return {"incomplete": incomplete, "multigrid": multigrid | {"ksp_max_it": 500}, "patient": patient}


def refusal(error: Exception) -> InputError:
    """PETSc's complaint about a user's options, without its call stack."""
    reason = str(error).splitlines()[-1].split("] ", 1)[-1].rstrip(".")
    return InputError(f"PETSc refuses these: {reason}. Correct or remove them.", "solver.petsc_options")


def _remove_options(keys: list[str]) -> None:
    for key in set(keys):
        del PETSc.Options()[key]
    keys.clear()


class LinearSolvers:
    """Moves up the list of solvers when one gives up, and now and then tries the way back down.

    The choice depends on counts alone, never on timing, so that runs repeat exactly.
    """

    def __init__(self, assembly: Assembly, options: dict[str, Any]) -> None:
        domain = assembly.halo.domain
        self._presets, self._given = presets(domain), options
        self._read: set[str] = set()  # those of the user's options that PETSc has looked at
        if options:
            chosen = "pc_type" in options
            base = {"custom": _KRYLOV | {"ksp_rtol": 1e-4, "ksp_pc_side": None}} if chosen else self._presets
            self._presets = {name: preset | options for name, preset in base.items()}
        self._names, self._comm = list(self._presets), domain.comm
        self._solvers: dict[str, Any] = {}
        self._keys: list[str] = []
        self._assembly = assembly
        weakref.finalize(self, _remove_options, self._keys)  # PETSc complains at exit of any that are left
        self.prefix = next(_prefixes)
        # Where a solve is cheap, Newton's method calls it with no Python between, and chooses for each step.
        self._ladder: Any = None
        if "multigrid" in self._presets:
            self._ladder = PETSc.KSP().createPython(_Ladder(self), self._comm)
            self._ladder.getPC().setType("none")
        self.thrifty = False  # whether to give up rather than use the last resort of a large mesh
        self.reset()

    def reset(self) -> None:
        """Start from the cheapest solver, with no multigrid hierarchy left from another soil."""
        self.level, self.wait, self.patience = 0, 0, 2
        self.used: set[str] = set()
        self._forget("multigrid")
        self._forget("custom")

    def _forget(self, name: str) -> None:
        if name in self._solvers:
            self._solvers.pop(name).destroy()

    def current(self) -> Any:
        """The KSP to use now."""
        return self._chosen() if self._ladder is None else self._ladder

    def _chosen(self) -> Any:
        self.level = min(self.level, len(self._names) - 1)  # an earlier release's checkpoint had more
        self.used.add(self._names[self.level])
        return self._solver(self._names[self.level])

    def _solver(self, name: str) -> Any:
        if name not in self._solvers:
            ksp = self._solvers[name] = PETSc.KSP().create(self._comm)
            options = _ANY_PIVOT | self._presets[name]
            if name in ("incomplete", "multigrid"):
                self._add_own_parts(ksp, name)
            self.configure(ksp, options, f"{self.prefix}{name}_")
        return self._solvers[name]

    def _add_own_parts(self, ksp: Any, name: str) -> None:
        assembly = self._assembly
        ksp.getPC().setType("python")
        if name == "multigrid":
            from stochsoil.flow.multigrid import Multigrid

            ksp.getPC().setPythonContext(Multigrid(assembly.matrix))
            return
        incomplete = Incomplete(assembly.matrix, assembly.monotone)
        ksp.getPC().setPythonContext(incomplete)
        ksp.setType("python")
        ksp.setPythonContext(SweptBiCGStab(incomplete, assembly.halo))

    def configure(self, solver: Any, options: Mapping[str, Any], prefix: str) -> None:
        """Give a PETSc solver its options. They stay until `close`, for its parts read them late."""
        database = PETSc.Options()
        for key, value in options.items():
            if value is not None:
                database[prefix + key] = value
                self._keys.append(prefix + key)
        solver.setOptionsPrefix(prefix)
        try:
            solver.setFromOptions()
        except PETSc.Error as error:
            raise refusal(error) from None

    def idle_options(self) -> dict[str, str]:
        """A message for each of the user's options that has had no effect on the run so far. Collective."""
        if not self._given or not self.used:
            return {}
        database, prefixes = (
            PETSc.Options(),
            [self.prefix, *(f"{self.prefix}{name}_" for name in self._presets)],
        )
        read = {key for key in self._given if any(database.used(prefix + key) for prefix in prefixes)}
        self._read = self._read.union(*self._comm.allgather(read))
        iterates = any(self._presets[name]["ksp_type"] != "preonly" for name in self.used)
        causes = {}
        for key in self._given:
            if key in _REPLACED:
                causes[key] = "stochsoil has its own test of convergence. Use solver.newton_tolerance"
            elif key in _ITERATING and not iterates:
                causes[key] = (
                    "this mesh is solved directly, with no iterations. Remove it, or give a pc_type too"
                )
            elif key not in self._read:
                causes[key] = "no solver that ran reads it. Check its spelling, and the pc_type that it needs"
        return {
            f"solver.petsc_options.{key}": f"solver.petsc_options: '{key}' had no effect: {cause}."
            for key, cause in causes.items()
        }

    def strengthen(self) -> bool:
        """Move to the next solver after `current` has failed, if there is one."""
        return self._ladder is None and self._climb()

    def relax(self) -> None:
        """Count a solved step."""
        if self.level and self._ladder is None:
            self._descend(self.level == len(self._names) - 1)

    def _climb(self) -> bool:
        name = self._names[self.level]
        if name != "incomplete":  # a failed factorisation or hierarchy cannot be used again
            self._forget(name)
        if self.level + 1 + (self.thrifty and self._ladder is not None) >= len(self._names):
            return False
        self.level += 1
        self.patience = self.wait = min(2 * self.patience, _MOST_PATIENCE)
        return True

    def _descend(self, now: bool) -> None:
        """Go back to a cheaper solver when it is due another try."""
        self.wait -= 1
        if self.level and (self.wait <= 0 or now):
            self.level -= 1
            self.wait = self.patience

    def solve(self, matrix: Any, given: Any, solution: Any) -> tuple[int, int]:
        """Try the solvers in turn. Returns PETSc's reason for stopping, and the iterations."""
        iterations = 0
        while True:
            ksp = self._chosen()
            ksp.setOperators(matrix)
            ksp.solve(given, solution)
            reason, iterations = ksp.getConvergedReason(), iterations + ksp.getIterationNumber()
            if (
                reason == _Reason.DIVERGED_MAX_IT
                and self._names[self.level] == "multigrid"
                and not self.thrifty
            ):
                reason = _Reason.CONVERGED_ITS if ksp.getResidualNorm() < _USEFUL * given.norm() else reason
            if reason > 0 or not self._climb():
                self._descend(self.level == len(self._names) - 1)
                return reason, iterations

    def save(self) -> tuple[dict[str, Floats], list[int]]:
        """The owned nodal arrays and the counts from which `restore` goes on as this would have."""
        counts = [self.level, self.wait, self.patience]
        if "multigrid" not in self._solvers:
            return {}, counts
        memberships, cycles = self._solvers["multigrid"].getPC().getPythonContext().save()
        nodal = {f"{_AGGREGATES}{depth}": numbers.astype(float) for depth, numbers in enumerate(memberships)}
        return nodal, counts + cycles

    def restore(self, nodal: Mapping[str, Floats], counts: Sequence[int]) -> None:
        self.level, self.wait, self.patience, *cycles = counts
        if cycles and "multigrid" in self._presets:
            depths = range(sum(name.startswith(_AGGREGATES) for name in nodal))
            multigrid = self._solver("multigrid").getPC().getPythonContext()
            multigrid.restore([nodal[f"{_AGGREGATES}{depth}"] for depth in depths], cycles)

    def close(self) -> None:
        """Free the solvers and their options."""
        for name in list(self._solvers):
            self._forget(name)
        if self._ladder is not None:
            self._ladder.destroy()
        _remove_options(self._keys)


class _Ladder:
    """A PETSc KSP that chooses anew for each linear solve, so that one hard matrix does not slow the rest."""

    def __init__(self, solvers: LinearSolvers) -> None:
        self._solvers = weakref.proxy(solvers)

    def solve(self, ksp: Any, given: Any, solution: Any) -> None:
        reason, iterations = self._solvers.solve(ksp.getOperators()[0], given, solution)
        ksp.setIterationNumber(iterations)
        ksp.setConvergedReason(reason)
