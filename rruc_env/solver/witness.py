"""A point that meets every equation and limit without slack. It proves "secure", and needs no optimum.

From an earlier witness, each step is the least change that restores the balances, measured against the
distance to each limit. One factorisation serves several such steps: the chord method.
"""

import numpy as np

from rruc_env.data.arrays import Floats
from rruc_env.equations.compiled import entry_point, kernel
from rruc_env.equations.kernels import differentiate, evaluate
from rruc_env.solver import kkt as linear
from rruc_env.solver.interior_point import PRIMAL_TOLERANCE
from rruc_env.solver.steps import System, largest

_FACTORISATIONS, _CHORDS = 8, 10
_CENTRING = 0.2
"""The share of the way to the limits' analytic centre that a step goes, so that witnesses stay inside."""
_INSET = 0.1
"""Of its range: where a variable starts that a new commitment has left outside."""
_KEPT = 0.1
"""Of its distance to a bound: what a step leaves a variable."""
_LEAST_SLACK, _OVERLOAD_SLACK = 1e-6, 0.02


@kernel
def _linearise(system: System, x: Floats, limits: Floats, step: Floats) -> None:
    """Factorise at x, and begin the step with the pull away from the limits."""
    model, weight = system.model, system.weight
    for j in range(len(limits)):
        true_slack = model.limit[j] - limits[j]
        slack = max(true_slack, _LEAST_SLACK) if true_slack >= 0 else _OVERLOAD_SLACK
        weight[j] = 1 / slack**2
        limits[j] = weight[j] * (slack - true_slack) + _CENTRING / slack
    differentiate(model, x, 1.0, np.zeros(len(model.load)), limits, step)
    linear.factorize(system.kkt, model, system.free, weight, 0.0)
    step[:] = 0.0
    row, col, value = model.limit_jacobian
    for e in range(len(row)):
        step[col[e]] -= value[e] * limits[row[e]]


@entry_point
def search(system: System, lower: Floats, upper: Floats, x: Floats) -> bool:
    """Move x to a witness, if one is near. Only the free variables move."""
    model, size, free = system.model, len(x), system.free
    balance, limits = np.empty(len(model.load)), np.empty(len(model.limit))
    step = np.empty(size + len(balance))
    for i in range(size):
        inset = _INSET * min(upper[i] - lower[i], 1.0)
        if not free[i]:
            x[i] = lower[i]
        elif not lower[i] < x[i] < upper[i]:
            x[i] = min(max(x[i], lower[i] + inset), upper[i] - inset)
    evaluate(model, x, balance, limits)
    for _ in range(_FACTORISATIONS):
        _linearise(system, x, limits, step)
        error = np.inf
        for _ in range(_CHORDS):
            for i in range(len(balance)):
                step[size + i] = -balance[i]
            linear.solve(system.kkt, step)
            stale = False
            for i in range(size):
                move = step[i] * free[i]
                kept = min(max(move, (1 - _KEPT) * (lower[i] - x[i])), (1 - _KEPT) * (upper[i] - x[i]))
                x[i], step[i], stale = x[i] + kept, 0.0, stale or kept != move
            if not np.isfinite(evaluate(model, x, balance, limits)):
                return False
            before, error, overloaded = error, largest(balance), False
            for j in range(len(limits)):
                overloaded |= limits[j] > model.limit[j]
            if error < PRIMAL_TOLERANCE and not overloaded:
                return True
            if stale or overloaded or error > 0.3 * before:
                break
    return False
