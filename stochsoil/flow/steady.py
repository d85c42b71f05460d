"""Steady states: by Newton's method, else from a softer soil, else by letting time pass."""

from typing import NamedTuple

import numpy as np

from stochsoil.arrays import Floats
from stochsoil.flow.equations import Equations
from stochsoil.flow.failures import failure
from stochsoil.flow.law_kernels import KR
from stochsoil.flow.newton import Newton

_TOLERANCE, _ON_THE_WAY = 1e-11, 1e-3
_MOIST = -0.2  # m
_DIRECT_PATIENCE = 12  # iterations; one that is nearly there may go on

# Softening. The first soil keeps half of its conductivity at a suction as great as the mesh's height.
_SOFT_KR, _SOFTEST = 0.5, 1e-9
_BOLD_SHARPENING, _EASY = 10.0, 4  # after a stage of at most so many iterations
_STAGE_PATIENCE, _LAST_PATIENCE = 25, 300


class _Pace(NamedTuple):
    """How much sharper each stage is than the last, and for how many iterations it is solved."""

    sharpening: float
    patience: int


# Clay near saturation can trap the iteration for good, once a stage has left it far from balance.
_PACES = _Pace(3.0, _STAGE_PATIENCE), _Pace(2.0, 3 * _STAGE_PATIENCE)

# Pseudo-time.
_MOST_STEPS, _MOST_CUTS = 400, 30
_CUT, _GROWTH, _WARY_GROWTH, _BRISK = 4.0, 5.0, 2.0, 8
_RETRY = 100  # a steady solve is tried again whenever the step has grown so many times
_ETERNITY = 1e40  # s


def solve_steady(newton: Newton, guess: Floats | None = None) -> Floats:
    """The steady heads under the forcing of time zero, at which the equations are left evaluated."""
    equations = newton.equations
    equations.forcing.set_time(0.0, 0.0)
    equations.rate = 0.0
    hydrostatic = _hydrostatic(equations)
    # Newton's method dries soil better than it wets it.
    head = equations.admissible(np.maximum(hydrostatic, _MOIST) if guess is None else guess)
    full = np.maximum(hydrostatic, 0)
    if not (_try_directly(newton, head) or any(_sharpen(newton, full, pace) for pace in _PACES)):
        _let_time_pass(newton, head)
    return _solution(equations)


def _try_directly(newton: Newton, head: Floats) -> bool:
    """A Jacobian that defeats multigrid means, as a rule, that the iteration has gone astray."""
    newton.linear.thrifty = True
    try:
        return newton.solve(head, _TOLERANCE, _DIRECT_PATIENCE)
    finally:
        newton.linear.thrifty = False


def _solution(equations: Equations) -> Floats:
    return equations.head[: equations.domain.n_owned].copy()


def _hydrostatic(equations: Equations) -> Floats:
    """The heads at rest under the mean given total head."""
    limits, domain = equations.forcing.limits, equations.domain
    height = domain.points[: domain.n_owned, -1]
    total = (limits.given + height[limits.node])[~np.isnan(limits.given)]
    level, count = equations.total(np.array([total.sum(), len(total)]))
    return level / count - height if count else np.full(len(height), -np.inf)


def _sharpen(newton: Newton, head: Floats, pace: _Pace) -> bool:
    """Stretch the soil's curves until its flow is nearly linear, and sharpen them again by stages."""
    equations, sharpness = newton.equations, _soft_enough(newton.equations)
    try:
        while sharpness < 1:
            equations.sites.soften(sharpness)
            # A stage need not converge to be a good start for the next.
            if not newton.solve(head, _ON_THE_WAY, pace.patience, damped=True) and newton.diverged:
                return False
            head = _solution(equations)
            sharpness *= _BOLD_SHARPENING if newton.taken <= _EASY else pace.sharpening
    finally:
        equations.sites.soften(1.0)
    return newton.solve(head, _TOLERANCE, _LAST_PATIENCE, damped=True)


def _soft_enough(equations: Equations) -> float:
    sites, sharpness = equations.sites, 1.0
    suction = np.ptp(equations.domain.bounds[:, -1])
    sites.update(np.zeros(equations.halo.size))
    least = _SOFT_KR * sites.state[KR]  # repellent soil is not saturated at zero head
    while sharpness > _SOFTEST:
        sites.update(np.full(equations.halo.size, -suction * sharpness))
        if not equations.domain.comm.allreduce(int(np.any(sites.state[KR] < least))):
            break
        sharpness /= 4
    return sharpness


def _let_time_pass(newton: Newton, head: Floats) -> None:
    """Take ever longer steps, until the steady state is in reach or it is plain that there is none."""
    equations, sites = newton.equations, newton.equations.sites
    equations.evaluate(head)
    water, owned = equations.water.copy(), sites.node < equations.domain.n_owned
    drainage = (sites.ks * sites.volume / equations.assembly.cell_height[sites.node])[owned].sum()
    pores, drainage = equations.total(np.array([equations.pore_space.sum(), drainage]))
    dt = tried = pores / drainage  # the time to drain one saturated cell
    cuts = 0
    for _ in range(_MOST_STEPS):
        equations.rate, equations.target[:] = 1 / dt, water
        if not newton.solve(head, _ON_THE_WAY, _STAGE_PATIENCE, damped=cuts > 0):
            dt, cuts = dt / _CUT, cuts + 1
            if cuts > _MOST_CUTS:
                break
            continue
        head, water, taken = _solution(equations), equations.water.copy(), newton.taken
        if dt > _RETRY * tried:
            equations.rate, tried, cuts = 0.0, dt, 0
            if newton.solve(head, _TOLERANCE, _STAGE_PATIENCE, damped=True):
                return
        if dt > _ETERNITY:
            break
        dt *= _GROWTH if taken <= _BRISK else _WARY_GROWTH
    advice = newton.advice() or ". Check that what enters can leave, or run the case in time"
    symptom = f"the water there does not settle{advice}"
    raise failure(equations, head, "No steady state was found", symptom, 0.0)
