"""The choice of assembly: the fastest that is shown to give what the forms give."""

import warnings

import numpy as np

from stochsoil.arrays import Floats
from stochsoil.errors import StochsoilWarning
from stochsoil.flow import quadrature
from stochsoil.flow.assembly import Assembly
from stochsoil.flow.cells import CellAssembly
from stochsoil.flow.edges import EdgeAssembly
from stochsoil.flow.form_assembly import FormAssembly
from stochsoil.flow.halo import Halo
from stochsoil.flow.nodal_forms import NodalForms
from stochsoil.meshing.domain import Domain
from stochsoil.soils.profile import SoilProfile

_AGREEMENT = 1e-7  # summed over the nodes; angles that count as square leave up to this


def choose_assembly(domain: Domain, by_forms: bool, profile: SoilProfile | None = None) -> Assembly:
    """Collective."""
    bedding = None if profile is None else profile.mean_bedding
    forms = NodalForms(domain, bedded=bedding is not None)
    forms.set_bedding(bedding)
    level = (0,) if domain.grid is None else (0, "surface")
    tilted = domain.dim > 1 and any(layer.dip not in level for layer in (profile.layers if profile else ()))
    along_edges = quadrature.is_rectangular(domain) and not tilted
    scratch = forms.new_matrix()
    halo = Halo(domain, scratch)
    # Any uneven values will do, if they are the same on any ranks.
    conductivity, head = (halo.extend(2 + np.sin(step * domain.node_ids**1.5)) for step in (1, 2))
    head *= np.ptp(domain.bounds[:, -1]) / domain.n_nodes ** (1 / domain.dim)  # as strong as gravity
    if not _agree(domain, forms.volumes * conductivity[: domain.n_local], forms.water(conductivity)):
        raise NotImplementedError("The time steps need forms.stored_water to be linear and lumped.")
    if not by_forms:
        expected = forms.outflow(conductivity, head)
        for kind in [EdgeAssembly] * along_edges + [CellAssembly]:
            assembly = kind(forms, halo, scratch)
            if _agree(domain, assembly.plain_outflow(conductivity, head), expected):
                return assembly
            assembly.matrix.petsc.destroy()
        message = "The fast assembly cannot follow forms.darcy_outflow, so DOLFINx assembles it, slowly."
        warnings.warn(message, StochsoilWarning, stacklevel=2)
    return FormAssembly(forms, halo, scratch, monotone=along_edges)


def _agree(domain: Domain, found: Floats, expected: Floats) -> bool:
    owned = domain.n_owned
    sums = np.array([np.abs(found[:owned] - expected[:owned]).sum(), np.abs(expected[:owned]).sum()])
    difference, size = domain.comm.allreduce(sums)
    return bool(difference <= _AGREEMENT * size)
