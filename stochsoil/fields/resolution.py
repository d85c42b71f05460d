"""Warnings of a mesh whose cells cannot show a field: too large, or too flat."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from stochsoil.arrays import Floats, Integers
from stochsoil.errors import StochsoilWarning
from stochsoil.fields import padded_grid
from stochsoil.fields.grid_solver import FLAT, extremes
from stochsoil.meshing.domain import Domain

_MANY = 0.05  # the share of the cells that is worth a warning
_UPRIGHT = 0.9  # the least cosine between an edge and the vertical
_FLAT_BOX = 1.1  # a cell's longest side over its height, in lengths. Other meshes' edges include diagonals
_PROBES = 15  # pairs of nodes whose semivariance is measured
_FIRST_PROBES = [2, 7, 12]  # which are enough if each is well within the tolerance, or each well beyond it
_ALIKE = 0.01  # or if in an even box their ratios to the model differ by no more than this
_TOLERANCE = 0.3
_IN_CUBES = 0.5  # in which any rough field that is longest upward loses about a third
_LEAST_SEMIVARIANCE = 1e-11  # that rounding leaves


def warn_if_coarse(field: Any, domain: Domain, points: Floats, stretch: Floats | None) -> None:
    """Warn where cells are longer than half a correlation length, which is too few to show the field."""
    checked = domain.cell_nodes[domain.cell_ids % (domain.n_nodes // 50_000 * 6 + 1) == 0]
    edges = longest_edges(points, checked, domain, np.linalg.inv(field.principal_axes(domain.dim)))
    if stretch is not None:
        edges = edges / stretch[checked].min(axis=1)
    limit = 0.5 * padded_grid.reach(field.smoothness_in(domain.dim))
    coarse, cells = domain.comm.allreduce(np.array([np.sum(edges > limit * (1 + 1e-6)), len(edges)]))
    largest = extremes(domain, edges)[1]
    if coarse > _MANY * cells and domain.comm.rank == 0:
        lengths = ", ".join(f"{length:.4g}" for length in np.atleast_1d(field.length))
        warnings.warn(
            f"The mesh is too coarse for the correlation length ({lengths} m): {coarse / cells:.0%} of its "
            f"cells cannot show the field's variation, and some are {largest:.3g} lengths across. "
            "Use cells of a third of the length or less.",
            StochsoilWarning,
            stacklevel=5,
        )


def warn_if_flat(
    field: Any, domain: Domain, points: Floats, stretch: Floats | None, covariance: Callable[[Floats], Floats]
) -> None:
    """Warn if vertical neighbours differ by more or less than the model says.

    `covariance` multiplies by the nodes' exact covariance, without any nugget or `sd_factor`.
    """
    some = np.flatnonzero(domain.cell_ids % (domain.n_nodes // 2000 * 6 + 1) == 0)
    cells, frame = domain.cell_nodes[some], np.linalg.inv(field.principal_axes(domain.dim))
    heights, pairs = _upright_edges(points, cells, domain)
    longest = longest_edges(points, cells, domain, frame)
    flat = longest > (FLAT if domain.even_grid is None else _FLAT_BOX) * heights * np.linalg.norm(
        frame[:, -1]
    )
    many = _MANY * domain.comm.allreduce(len(some))
    is_flat = domain.comm.allreduce(int(flat.sum())) > many
    # Nodes that lie between the grid's can be off in cells of any shape.
    interpolated = field.boundary == "auto" and domain.grid is None
    doubtful = flat if is_flat or not interpolated else np.isfinite(heights)
    mine = (domain.cell_ids[some][doubtful], np.sort(domain.node_ids[pairs[doubtful]], axis=1))
    ids, pairs = map(np.concatenate, zip(*domain.comm.allgather(mine), strict=True))
    if len(ids) <= many:
        return

    def semivariances(pair: Integers) -> tuple[float, float]:
        first, second = (1.0 * (domain.node_ids == node) for node in pair)
        owned, step, total = slice(domain.n_owned), first - second, domain.comm.allreduce
        lag = total(step[owned] @ (points[owned] - domain.bounds[0]))
        factor = 1.0 if stretch is None else total(first[owned] @ stretch[owned])
        model = 1 - field.correlation([lag / factor])[0] / (1 - field.nugget)
        return total(covariance(step)[owned] @ step[owned]) / 2, model

    # Even steps would fall on one level of a structured mesh.
    shares = (np.arange(_PROBES) + np.random.default_rng(0).random(_PROBES)) / _PROBES
    probes = pairs[np.argsort(ids)[(shares * len(ids)).astype(int)]]
    found = [semivariances(pair) for pair in probes[_FIRST_PROBES]]
    if all(abs(ours - model) < _TOLERANCE / 2 * model + _LEAST_SEMIVARIANCE for ours, model in found):
        return
    ratios = np.array([ours / max(model, _LEAST_SEMIVARIANCE) for ours, model in found])
    alike = domain.even_grid is not None and np.ptp(ratios) < _ALIKE
    if not alike and ratios.min() < 1 + 2 * _TOLERANCE and ratios.max() > 1 - 2 * _TOLERANCE:
        found += [semivariances(pair) for pair in np.delete(probes, _FIRST_PROBES, axis=0)]
    ours, model = np.mean(found, axis=0)
    sides = [line[1] - line[0] for line in domain.even_grid or ()]
    tolerance = _IN_CUBES if sides and max(sides) <= _FLAT_BOX * sides[-1] else _TOLERANCE
    if model > _LEAST_SEMIVARIANCE and abs(ours / model - 1) > tolerance and domain.comm.rank == 0:
        fault = "are too flat for" if is_flat else "distort"
        cure = (
            "cells that are less flat, measured in lengths"
            if is_flat
            else "cells of a more even size and shape"
        )
        if field.boundary != "auto":
            cure = f"boundary 'auto' with follow_terrain = true, which keeps those scales, or {cure}"
        elif not field.follow_terrain and domain.grid is domain.even_grid:
            cure = f"follow_terrain = true, which keeps those scales, or {cure}"
        warnings.warn(
            f"The mesh's cells {fault} the field's finest scales: the semivariance between vertical "
            f"neighbours is about {ours / model:.2g} times the model's. Use {cure}.",
            StochsoilWarning,
            stacklevel=5,
        )


def cell_heights(points: Floats, cells: Integers, domain: Domain) -> Floats:
    """The height of each cell's shortest upright edge; infinite if it has none."""
    return _upright_edges(points, cells, domain)[0]


def _upright_edges(points: Floats, cells: Integers, domain: Domain) -> tuple[Floats, Integers]:
    heights, pairs = np.full(len(cells), np.inf), np.zeros((len(cells), 2), int)
    for ends in _edges(domain):
        lags = points[cells[:, ends[0]]] - points[cells[:, ends[1]]]
        rise = np.abs(lags[:, -1])
        shorter = (rise > _UPRIGHT * np.linalg.norm(lags, axis=1)) & (rise < heights * (1 - 1e-6))
        heights[shorter], pairs[shorter] = rise[shorter], cells[shorter][:, ends]
    return heights, pairs


def longest_edges(points: Floats, cells: Integers, domain: Domain, frame: Floats) -> Floats:
    """The longest edge of each of `cells` after the linear map `frame`; in an even box, the longest side."""
    if domain.even_grid is not None:
        sides = frame * [line[1] - line[0] for line in domain.even_grid]
        return np.full(len(cells), np.linalg.norm(sides, axis=0).max())
    longest = np.zeros(len(cells))
    for first, second in _edges(domain):
        edges = (points[cells[:, first]] - points[cells[:, second]]) @ frame.T
        longest = np.maximum(longest, np.einsum("ij,ij->i", edges, edges))
    return np.sqrt(longest)


def _edges(domain: Domain) -> list[list[int]]:
    import basix

    return basix.topology(basix.CellType[domain.cell_type])[1]
