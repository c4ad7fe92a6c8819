"""A primal-dual interior-point method with Mehrotra's predictor-corrector and a filter line search.

The barrier stops at one fixed value and the iterate is centred there. So where many dispatches cost the
same, as among hydro units, every start leads to nearly the same one.
"""

from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Floats
from rruc_env.equations.compiled import entry_point, kernel
from rruc_env.solver.steps import (
    Point,
    Primal,
    System,
    advance,
    along,
    complementarity,
    factorize,
    hold_back,
    largest,
    measure,
    newton,
    overwrite,
    reach,
    stationarity,
    typical,
)

FINAL_BARRIER = 1e-7
PRIMAL_TOLERANCE = 1e-6
DUAL_TOLERANCE = 1e-6
"""Relative to the largest price."""
_MAX_SHIFT = 1e12
_BACKTRACKS = 20
_SPARED_SHARE = 1e-4
"""Of a relaxation's rows. Among thousands of y, some are always near a bound and cut every step short."""


class Iterate(NamedTuple):
    point: Point
    primal: Primal
    dual: Floats
    """The gradient of the Lagrangian."""


@entry_point
def minimise(system: System, point: Point, max_iterations: int) -> tuple[bool, int]:
    """Move `point` to a solution. Returns whether it got there, and the number of iterations."""
    primal = measure(system.model, point)
    # The filter: (violation, barrier objective) pairs that a trial must beat. The first caps the violation.
    barred = [(max(10 * primal.violation, len(primal.balance)), -np.inf)]
    barrier, last_shift = 0.0, 0.0
    for iteration in range(max_iterations):
        now = Iterate(point, primal, stationarity(system, point))
        if _converged(now):
            return True, iteration
        shift = _convexify(system, point, last_shift)
        if shift > _MAX_SHIFT:
            return False, iteration
        last_shift, last_barrier = shift if shift > 0 else last_shift, barrier
        barrier, aim = _predict(system, now, shift > 0)
        if barrier != last_barrier:
            del barred[1:]
        trial, primal, moved = _line_search(system, now, barrier, aim, barred)
        if not moved:
            return False, iteration
        overwrite(point, trial)
    return False, max_iterations


@kernel
def _converged(now: Iterate) -> bool:
    return (
        max(largest(now.primal.balance), largest(now.primal.excess)) < PRIMAL_TOLERANCE
        and largest(now.dual) < DUAL_TOLERANCE * max(1.0, largest(now.point.price))
        and complementarity(now.point.slack, now.point.multiplier)[1] < 3 * FINAL_BARRIER
    )


@kernel
def _convexify(system: System, point: Point, last_shift: float) -> float:
    """Factorise with about the least shift of the Hessian that makes the step one of descent."""
    shift = 0.0
    while shift <= _MAX_SHIFT and not factorize(system, point, shift):
        if shift == 0:
            shift = 1e-4 if last_shift == 0 else last_shift / 3
        else:
            shift *= 100 if last_shift == 0 else 4
    return shift


@kernel
def _predict(system: System, now: Iterate, nonconvex: bool) -> tuple[float, Floats]:
    """The barrier, chosen by how far a step towards 0 gets, and the corrector's aim for each row."""
    point, primal, aim = now.point, now.primal, np.zeros(len(now.point.slack))
    step = newton(system, point, now.dual, primal.balance, primal.excess, aim)
    forward, back = reach(point.slack, step.slack, 1.0, 0), reach(point.multiplier, step.multiplier, 1.0, 0)
    gap = complementarity(point.slack, point.multiplier)[0]
    reached = complementarity(
        along(point.slack, forward, step.slack), along(point.multiplier, back, step.multiplier)
    )[0]
    # A barrier that outruns feasibility, or stationarity where the problem is concave, jams the iterate.
    # Both are means: on a large grid some corner is always unsettled, and must not hold back the rest.
    lagging = max(0.01 * primal.violation / len(primal.balance), 3 * typical(now.dual) * nonconvex)
    barrier = max(min(gap, max(gap * (reached / gap) ** 3, gap * 1e-3, lagging)), FINAL_BARRIER)
    trust = 0.0 if gap < 3 * FINAL_BARRIER else 1.0 if min(forward, back) > 0.3 else forward * back
    for j in range(len(aim)):
        aim[j] = barrier - trust * step.slack[j] * step.multiplier[j]
    return barrier, aim


@kernel
def _acceptable(
    trial: Primal, iterate: Iterate, barrier: float, length: float, barred: list[tuple[float, float]]
) -> bool:
    now, dearest = iterate.primal, largest(iterate.point.price)
    value, present = trial.objective - barrier * trial.logs, now.objective - barrier * now.logs
    noise = barrier + 1e-10 * abs(present) + (trial.violation + now.violation) * dearest
    if trial.violation < PRIMAL_TOLERANCE * len(trial.balance) and value < present + noise:
        return True  # as good as feasible, and no worse than its residuals explain
    for violation, objective in barred:
        margin = 1e-5 * length * violation
        if not (trial.violation < violation - margin or value < objective - margin):
            return False
    return np.isfinite(value)


@kernel
def _try(
    system: System, point: Point, step: Point, barrier: float, share: float, spared: int
) -> tuple[Point, Primal, float]:
    """Take a share of the longest step that keeps all but `spared` rows inside their bounds."""
    fraction = min(max(0.99, 1 - barrier), 0.9999)
    length = share * reach(point.slack, step.slack, fraction, spared)
    trial = advance(point, step, length, reach(point.multiplier, step.multiplier, fraction, spared))
    if spared:
        hold_back(system.model, point, trial, (1 - fraction) / 2)
    return trial, measure(system.model, trial), length


@kernel
def _with_curvature(before: Floats, after: Floats, length: float) -> Floats:
    """A residual, plus what the linear model missed of it along a step: the second-order correction."""
    return along(before, 1 / length, along(after, length - 1, before))


@kernel
def _line_search(
    system: System, now: Iterate, barrier: float, aim: Floats, barred: list[tuple[float, float]]
) -> tuple[Point, Primal, bool]:
    """Try the corrector, bent to follow the constraints if need be; then backtrack on Newton's step."""
    point, primal = now.point, now.primal
    barred.append((primal.violation, primal.objective - barrier * primal.logs))
    spared = int(_SPARED_SHARE * len(point.slack)) * (system.model.gate[0] >= 0)
    step = newton(system, point, now.dual, primal.balance, primal.excess, aim)
    trial, found, length = _try(system, point, step, barrier, 1.0, spared)
    accepted = _acceptable(found, now, barrier, length, barred)
    if not accepted or found.violation > max(primal.violation, PRIMAL_TOLERANCE):
        balance, excess = (
            _with_curvature(primal.balance, found.balance, length),
            _with_curvature(primal.excess, found.excess, length),
        )
        bent, better, span = _try(
            system, point, newton(system, point, now.dual, balance, excess, aim), barrier, 1.0, spared
        )
        if (
            span > length / 2
            and better.violation < found.violation
            and _acceptable(better, now, barrier, span, barred)
        ):
            trial, found, accepted = bent, better, True
    if not accepted:
        aim[:] = barrier
        step = newton(system, point, now.dual, primal.balance, primal.excess, aim)
        for halvings in range(_BACKTRACKS):
            trial, found, length = _try(system, point, step, barrier, 0.5**halvings, 0)
            accepted = _acceptable(found, now, barrier, length, barred)
            if accepted:
                break
    if (
        primal.violation < 1e-5 * len(primal.balance)
        and found.objective - barrier * found.logs < barred[-1][1]
    ):
        del barred[-1:]  # plain descent near feasibility needs no memory
    return trial, found, accepted
