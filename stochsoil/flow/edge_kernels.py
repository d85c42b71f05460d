"""Compiled loops over the edges of rectangular cells."""

from typing import NamedTuple

import numpy as np
from numba import njit

from stochsoil.arrays import Floats, Integers
from stochsoil.flow.law_kernels import KR, KR_SLOPE
from stochsoil.flow.scratch import UNCOUNTED, scratch

LONGEST_RUN = 512
_RUN, _FOUND = (0,) * LONGEST_RUN, tuple(range(4))
_FLOW, _CONDUCTANCE, _BY_I, _BY_J = _FOUND


class Edges(NamedTuple):
    """What the kernels need to know of each edge, and of the sites at its ends."""

    start: Integers
    end: Integers
    weight: Floats
    drop: Floats
    forward: Integers
    backward: Integers
    node: Integers
    head: Floats
    state: Floats
    ks: Floats
    steep: Floats


@njit(cache=True, inline="always")
def edge_conductivity(
    kr_i: float, kr_j: float, ks_i: float, ks_j: float, steep_i: float, steep_j: float, fall: float
) -> tuple[float, float, float, float, float]:
    """An edge's conductivity, and its derivatives by Kr and by Ks at its sites i and j.

    It is the form's arithmetic mean, but above its `steep` limit the receiver's Kr is the giver's.
    """
    felt_i, own_i, lent_j = _felt(kr_i, kr_j, steep_i, (fall < 0) & (steep_i < 1))
    felt_j, own_j, lent_i = _felt(kr_j, kr_i, steep_j, (fall >= 0) & (steep_j < 1))
    by_kr_i, by_kr_j = ks_i * own_i + ks_j * lent_i, ks_j * own_j + ks_i * lent_j
    return (ks_i * felt_i + ks_j * felt_j) / 2, by_kr_i / 2, by_kr_j / 2, felt_i / 2, felt_j / 2


@njit(cache=True, inline="always")
def _felt(kr: float, other: float, steep: float, upwinded: bool) -> tuple[float, float, float]:
    """The Kr that counts at one end, and its derivatives by that end's and the other's. It has no branch."""
    own, lent = np.float64((kr < steep) | (not upwinded)), np.float64((other > steep) & upwinded)
    return (kr if own else steep) + lent * (other - steep), own, lent


@njit(cache=True, fastmath={"contract"}, **UNCOUNTED)
def conduct(
    edges: Edges, runs: Integers, outflow: Floats, stiffness: Floats, sensitivity: Floats, entries: Floats
) -> None:
    """Each node's net outflow with its derivatives, and each edge's two entries in the Jacobian.

    In a run of edges, the sites and nodes at both ends are consecutive, so the processor takes several at a
    time. Each row of `runs` has a run's length, and then the two sites and two nodes of its first edge.
    """
    for array in (outflow, stiffness, sensitivity):
        array.fill(0.0)
    _, _, weights, drop, _, _, _, head, state, ks, steep = edges
    kr, slope, found = state[KR], state[KR_SLOPE], scratch(_FOUND, _RUN)
    first = np.uint64(0)
    for run in range(len(runs)):
        count, site_i, site_j = np.uint64(runs[run, 0]), runs[run, 1], runs[run, 2]
        for k in range(count):
            i, j, weight = site_i + k, site_j + k, weights[first + k]
            fall = head[i] - head[j] + drop[first + k]
            mean, by_i, by_j, _, _ = edge_conductivity(kr[i], kr[j], ks[i], ks[j], steep[i], steep[j], fall)
            conductance, by_i, by_j = weight * mean, weight * fall * by_i, weight * fall * by_j
            found[_FLOW, k], found[_CONDUCTANCE, k] = conductance * fall, conductance
            found[_BY_I, k], found[_BY_J, k] = by_i, by_j
        node_i, node_j = runs[run, 3], runs[run, 4]
        for k in range(count):
            outflow[node_i + k] += found[_FLOW, k]
            stiffness[node_i + k] += found[_CONDUCTANCE, k]
            sensitivity[site_i + k] += found[_BY_I, k]
        for k in range(count):
            outflow[node_j + k] -= found[_FLOW, k]
            stiffness[node_j + k] += found[_CONDUCTANCE, k]
            sensitivity[site_j + k] -= found[_BY_J, k]
        for k in range(count):
            entries[0, first + k] = found[_BY_J, k] * slope[site_j + k] - found[_CONDUCTANCE, k]
            entries[1, first + k] = -found[_BY_I, k] * slope[site_i + k] - found[_CONDUCTANCE, k]
        first += count


@njit(cache=True)
def place_entries(entries: Floats, forward: Integers, backward: Integers, values: Floats) -> None:
    """Put the edges' entries into an emptied matrix. In a loop of their own, the cache misses overlap."""
    values.fill(0.0)
    for edge in range(len(forward)):
        values[forward[edge]] += entries[0, edge]
        values[backward[edge]] += entries[1, edge]


@njit(cache=True)
def differentiate(
    edges: Edges, kr_change: Floats, ks_change: Floats, diagonal: Floats, values: Floats
) -> None:
    """Add the derivative of the outflow by a nodal parameter, given those of Kr and Ks at the sites."""
    start, end, weights, drop, forward, backward, node, head, state, ks, steep = edges
    kr = state[KR]
    for edge in range(len(start)):
        i, j, weight = start[edge], end[edge], weights[edge]
        fall = head[i] - head[j] + drop[edge]
        _, kr_i, kr_j, ks_i, ks_j = edge_conductivity(kr[i], kr[j], ks[i], ks[j], steep[i], steep[j], fall)
        by_i = weight * fall * (kr_i * kr_change[i] + ks_i * ks_change[i])
        by_j = weight * fall * (kr_j * kr_change[j] + ks_j * ks_change[j])
        diagonal[node[i]] += by_i
        diagonal[node[j]] -= by_j
        values[forward[edge]] += by_j
        values[backward[edge]] -= by_i


@njit(cache=True)
def darcy_flux(edges: Edges, sections: Floats, points: Floats, owned: int) -> Floats:
    """The flux at each of the `owned` nodes that best explains its edges' flows."""
    start, end, weights, drop, _, _, node, head, state, ks, steep = edges
    count, dim = points.shape
    kr, spread, flow = state[KR], np.zeros((count, dim, dim)), np.zeros((count, dim))
    for edge in range(len(start)):
        i, j, weight = start[edge], end[edge], weights[edge]
        fall = head[i] - head[j] + drop[edge]
        mean = edge_conductivity(kr[i], kr[j], ks[i], ks[j], steep[i], steep[j], fall)[0]
        for a in range(dim):
            along = points[node[j], a] - points[node[i], a]
            for at in (node[i], node[j]):
                flow[at, a] += weight * along * mean * fall
                for b in range(dim):
                    spread[at, a, b] += sections[edge] * along * (points[node[j], b] - points[node[i], b])
    for at in range(owned):  # the normal equations are positive definite, so they need no pivoting
        for a in range(dim):
            for b in range(dim):
                factor = (b != a) * spread[at, b, a] / spread[at, a, a]
                flow[at, b] -= factor * flow[at, a]
                for c in range(dim):
                    spread[at, b, c] -= factor * spread[at, a, c]
        for a in range(dim):
            flow[at, a] /= spread[at, a, a]
    return flow[:owned]
