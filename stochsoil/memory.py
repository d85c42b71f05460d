"""What a case will ask of the machine, known before anything is allocated."""

import os
import warnings
from typing import Any

from mpi4py import MPI

from stochsoil.errors import InputError, StochsoilWarning

BYTES_PER_NODE = 2000
_BY_CELLS = 2  # times as much in 3-D, where each node keeps six to eight tensors and has many neighbours
_EXTRA = 1000  # bytes a node for each solute, and for hysteresis
_LIBRARIES = 400e6  # bytes in each rank before any mesh


def memory_of(comm: MPI.Comm) -> int:
    """The bytes of memory in all the hosts of these ranks. Collective."""
    host_memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return sum(dict(comm.allgather((MPI.Get_processor_name(), host_memory))).values())


def size_words(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 0.1):.3g} MB"


def bulk(mesh: Any) -> int:
    """How many times BYTES_PER_NODE a node of the mesh with this summary may need."""
    bricks = mesh.cell_type == "hexahedron" and getattr(mesh, "on_grid", False)
    return 1 if mesh.dim < 3 or bricks else _BY_CELLS


def memory_for(mesh: Any, model: Any = None) -> float:
    """The most bytes that one realisation is expected to need, from its mesh's summary."""
    extras = 0 if model is None else len(model.solutes) + any(layer.other_branch for layer in model.layers)
    return _LIBRARIES + (BYTES_PER_NODE + _EXTRA * extras) * bulk(mesh) * mesh.n_nodes


def check_memory(mesh: Any, memory: float, refuse: bool, model: Any = None) -> None:
    """Warn if a flow solve may not fit in `memory` bytes, or `refuse` one that cannot."""
    if (needed := memory_for(mesh, model)) > memory:
        message = (
            f"{mesh.n_nodes:,} nodes need up to {size_words(needed)} of memory, and there are "
            f"{size_words(memory)} here. Use larger cells, or ranks on more machines."
        )
        if refuse and needed > 3 * memory:
            raise InputError(message, "mesh")
        warnings.warn(f"mesh: {message}", StochsoilWarning, stacklevel=2)
