"""Running one realisation of a model, with its solutes."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

from stochsoil.arrays import Floats
from stochsoil.flow import records, simulation
from stochsoil.flow.model import Model
from stochsoil.flow.records import Checkpoint, FlowResult
from stochsoil.soils.profile import Soil, SoilProfile
from stochsoil.transport.sampling import SoluteSampler

if TYPE_CHECKING:
    from stochsoil.transport.solutes import Solutes

_PREFIX = "solutes."  # of their arrays in a checkpoint


class Step(records.Step):
    """One accepted step of the flow, which the solutes have caught up with."""

    solutes: "Solutes | None" = None
    _read: Callable[[records.Step], dict[str, Any]]

    @cached_property
    def readings(self) -> dict[str, Any]:
        """The result's `probes`, `fluxes`, `flows` and `water_table`, for this step alone. Collective."""
        return self._read(self)

    @cached_property
    def concentration(self) -> dict[str, Floats]:
        """Each solute's dissolved concentration in the mobile water. Collective."""
        return self.solutes.concentrations() if self.solutes else {}

    @cached_property
    def content(self) -> dict[str, Floats]:
        """All of each solute in a unit of the soil's volume: dissolved, sorbed and immobile. Collective."""
        return self.solutes.contents() if self.solutes else {}


@dataclass(frozen=True)
class Result(FlowResult):
    """With each solute's record, and its last `concentration` on this rank's nodes."""

    solutes: dict[str, dict[str, Any]] = field(default_factory=dict)
    concentration: dict[str, Floats] = field(default_factory=dict)


class Simulation(simulation.Simulation):
    """A model set up on the ranks of `comm`, ready for any number of realisations. All is collective.

    With `warn`, each of a result's `warnings` is also raised, the first time that its subject comes up.
    """

    def _set_up(self, model: Model, profile: SoilProfile) -> None:
        super()._set_up(model, profile)
        self._solutes: Solutes | None = None
        if model.solutes:
            from stochsoil.transport import solutes

            self._solutes = solutes.Solutes(model, self.equations)

    def _complete(self, soil: Soil, seed: int) -> Soil:
        if self._solutes is None:
            return soil
        sampler = self._solutes.sampler
        if self._is_uncertain("layers|solutes"):
            sampler = SoluteSampler(self._with(soil.values), self.domain, self._solutes.depth)
        return sampler.add_to(soil, seed, soil.realisation)

    def run(
        self,
        soil: Soil,
        observers: Sequence[Callable[[Step], object]] = (),
        resume: Checkpoint | None = None,
        *,
        guess: Floats | None = None,
        steps: Sequence[float] = (),
    ) -> Result:
        """Solve for the flow and solutes in `soil`, showing the first state and each step to the observers.

        `guess` starts a steady solve. `steps` are the times at which the flow's steps end, in place of error
        control. A SolveError carries the result so far as `partial`.
        """
        watching = cast(Sequence[records.Observer], observers)
        return cast(Result, super().run(soil, watching, resume, guess=guess, steps=steps))

    def _begin(self) -> None:
        super()._begin()
        if self._solutes:
            self._solutes.begin(self._stepper.conserved)

    def _observe(self, observers: Sequence[records.Observer]) -> None:
        stepper = self._stepper
        if self._solutes:
            self._solutes.follow(stepper.time, stepper.coefficients, stepper.conserved, stepper.is_output)
        super()._observe(observers)

    def _step(self) -> Step:
        step = Step.__new__(Step)
        vars(step).update(vars(super()._step()), solutes=self._solutes, _read=self._readings)
        return step

    def _save(self) -> Checkpoint:
        checkpoint = super()._save()
        if self._solutes:
            nodal, checkpoint.state["solutes"] = self._solutes.save()
            for name, values in nodal.items():
                checkpoint.nodal[_PREFIX + name] = self.equations.halo.extend(values)[: self.domain.n_local]
        return checkpoint

    def _restore(self, checkpoint: Checkpoint) -> None:
        super()._restore(checkpoint)
        if self._solutes:
            nodal = {
                name.removeprefix(_PREFIX): values[: self.domain.n_owned].copy()
                for name, values in checkpoint.nodal.items()
                if name.startswith(_PREFIX)
            }
            self._solutes.restore(
                self._stepper.time, self._stepper.conserved, nodal, checkpoint.state["solutes"]
            )

    def _result(self) -> Result:
        flow, solutes = super()._result(), self._solutes
        result = Result(**{part.name: getattr(flow, part.name) for part in dataclasses.fields(flow)})
        if solutes is None:
            return result
        return dataclasses.replace(
            result,
            probes={name: series | solutes.probed(name) for name, series in flow.probes.items()},
            solver=flow.solver | solutes.effort(),
            warnings=flow.warnings | solutes.warnings(),
            solutes=solutes.summaries(),
            concentration=solutes.concentrations(),
        )

    def close(self) -> None:
        """Free the PETSc objects."""
        if self._solutes:
            self._solutes.close()
        super().close()
