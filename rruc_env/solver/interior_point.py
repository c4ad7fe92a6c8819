"""A primal-dual interior-point method with Mehrotra's predictor-corrector and a filter line search.

The barrier stops at one fixed value and the iterate is centred there. So where many dispatches cost the
same, as among hydro units, every start leads to nearly the same one.
"""

import math
from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Floats
from rruc_env.equations.compiled import kernel
from rruc_env.equations.kernels import Model
from rruc_env.equations.vectors import fill, largest
from rruc_env.solver.steps import (
    Iterate,
    Point,
    Primal,
    System,
    advance,
    complementarity,
    complementarity_after,
    factorize,
    hold_back,
    measure,
    newton,
    overwrite,
    reach,
    stationarity,
    typical,
)

MAX_ITERATIONS = 1000
"""Surplus power makes the problem concave, and a large grid then needs hundreds."""
FINAL_BARRIER = 1e-7
PRIMAL_TOLERANCE = 1e-6
DUAL_TOLERANCE = 1e-6
"""Relative to the largest price."""
_MAX_SHIFT = 1e12
_BACKTRACKS = 20
_SPARED_SHARE = 4e-4
"""Of the rows. Among thousands, some are always near a bound and cut every step short."""
_UNJAMMED = 0.5
"""A dispatch spares no row in a step this long: near its optimum, those held back can keep it from ending."""


class Scratch(NamedTuple):
    """The arrays in which the method works."""

    first: Iterate
    """Holds the start, and at the end the solution."""
    second: Iterate
    third: Iterate
    step: Point
    aim: Floats
    spared: Floats
    barred: Floats
    """The filter: (violation, barrier objective) pairs that a trial must beat."""

    @classmethod
    def of(cls, model: Model, *, sparing: bool) -> "Scratch":
        residuals = model.load, model.limit
        first, second, third = (Iterate(Point.zeros(model), *map(np.zeros_like, residuals)) for _ in range(3))
        spared = np.zeros(int(_SPARED_SHARE * len(model.limit)) * sparing)
        step, aim, barred = Point.zeros(model), np.zeros_like(model.limit), np.zeros((MAX_ITERATIONS + 1, 2))
        return cls(first, second, third, step, aim, spared, barred)


@kernel
def minimise(system: System, scratch: Scratch, max_iterations: int, slack_cost: Floats) -> tuple[bool, int]:
    """Move `scratch.first` to a solution. Returns whether it got there, and the number of iterations.

    If the model leaves slack out, the method gives up once a price reaches its `slack_cost`.
    """
    now, trial, other = scratch.first, scratch.second, scratch.third
    primal, barred = measure(system.model, now), scratch.barred
    barred[0, 0], barred[0, 1] = max(10 * primal.violation, 1.0 * len(now.balance)), -np.inf  # a cap
    entries, barrier, last_shift = 1, 0.0, 0.0
    for iteration in range(max_iterations):
        stationarity(system, now.point)
        if _slack_would_pay(now.point.price, slack_cost):
            return False, iteration
        if _converged(now, system.dual, len(system.kkt.link) > 0):
            overwrite(scratch.first.point, now.point)
            return True, iteration
        shift = _convexify(system, now.point, last_shift)
        if shift > _MAX_SHIFT:
            return False, iteration
        last_shift, last_barrier = shift if shift > 0 else last_shift, barrier
        barrier = _predict(system, now, primal, shift > 0, scratch.step, scratch.aim)
        entries = entries if barrier == last_barrier else 1
        barred[entries, 0], barred[entries, 1] = primal.violation, primal.objective - barrier * primal.logs
        judge = _Judge(primal, barrier, largest(now.point.price), len(now.balance), barred[: entries + 1])
        found, bent = _line_search(
            system, now, judge, trial, other, scratch.step, scratch.aim, scratch.spared
        )
        if found.violation < 0:
            return False, iteration
        # Plain descent near feasibility needs no memory.
        descended = found.objective - barrier * found.logs < barred[entries, 1]
        entries += not (descended and primal.violation < 1e-5 * len(now.balance))
        now, trial, other = (other, now, trial) if bent else (trial, now, other)
        primal = found
    return False, max_iterations


@kernel
def _slack_would_pay(price: Floats, slack_cost: Floats) -> bool:
    """The smaller problem's solution is the whole one's exactly if no price exceeds that of slack."""
    reached, rows = 0, len(slack_cost) // 2
    for i in range(rows):
        reached += (price[i] >= slack_cost[i]) | (-price[i] >= slack_cost[rows + i])
    return reached > 0


@kernel
def _converged(now: Iterate, dual: Floats, relaxed: bool) -> bool:
    _, most = complementarity(now.point.slack, now.point.multiplier)
    off_centre = 3.0 if relaxed else 1.4  # in a dispatch it shows, in a unit that is barely at its limit
    return (
        max(largest(now.balance), largest(now.excess)) < PRIMAL_TOLERANCE
        and largest(dual) < DUAL_TOLERANCE * max(1.0, largest(now.point.price))
        and most < off_centre * FINAL_BARRIER
    )


@kernel
def _convexify(system: System, point: Point, last_shift: float) -> float:
    """Factorise with about the least shift of the Hessian that makes the step one of descent."""
    shift = 0.0
    while shift <= _MAX_SHIFT:
        if factorize(system, point, shift):
            break
        if shift == 0:
            shift = 1e-4 if last_shift == 0 else last_shift / 3
        else:
            shift *= 100 if last_shift == 0 else 4
    return shift


@kernel
def _predict(
    system: System, now: Iterate, primal: Primal, nonconvex: bool, step: Point, aim: Floats
) -> float:
    """Choose the barrier by how far a step towards 0 gets, and fill in the corrector's aim for each row."""
    point, nobody = now.point, aim[:0]
    fill(aim, 0.0)
    newton(system, point, now.balance, now.excess, aim, step)
    forward = reach(point.slack, step.slack, 1.0, nobody, 0.0)
    back = reach(point.multiplier, step.multiplier, 1.0, nobody, 0.0)
    gap, _ = complementarity(point.slack, point.multiplier)
    left = complementarity_after(point, step, forward, back) / gap
    # A barrier that outruns feasibility, or stationarity where the problem is concave, jams the iterate.
    # Both are means: on a large grid some corner is always unsettled, and must not hold back the rest.
    lagging = max(0.01 * primal.violation / len(now.balance), 3 * typical(system.dual) if nonconvex else 0.0)
    barrier = max(min(gap, max(gap * max(left * left * left, 1e-3), lagging)), FINAL_BARRIER)
    trust = 0.0 if gap < 3 * FINAL_BARRIER else 1.0 if min(forward, back) > 0.3 else forward * back
    for j in range(len(aim)):
        aim[j] = barrier - trust * step.slack[j] * step.multiplier[j]
    return barrier


class _Judge(NamedTuple):
    """What a trial point is compared with."""

    now: Primal
    barrier: float
    dearest: float
    balances: int
    barred: Floats


@kernel
def _acceptable(trial: Primal, length: float, judge: _Judge) -> bool:
    now, barrier, dearest, balances, barred = judge
    value, present = trial.objective - barrier * trial.logs, now.objective - barrier * now.logs
    noise = barrier + 1e-10 * abs(present) + (trial.violation + now.violation) * dearest
    if trial.violation < PRIMAL_TOLERANCE * balances and value < present + noise:
        return True  # as good as feasible, and no worse than its residuals explain
    for k in range(len(barred)):
        margin = 1e-5 * length * barred[k, 0]
        if not (trial.violation < barred[k, 0] - margin or value < barred[k, 1] - margin):
            return False
    return math.isfinite(value + trial.violation)


@kernel
def _try(
    model: Model, point: Point, step: Point, barrier: float, share: float, spared: Floats, trial: Iterate
) -> tuple[Primal, float]:
    """Take a share of the longest step that keeps all but the spared rows inside their bounds."""
    fraction = min(max(0.99, 1 - barrier), 0.9999)
    enough = 1.0 if model.offsets.y < model.offsets.p else _UNJAMMED
    length = share * reach(point.slack, step.slack, fraction, spared, enough)
    dual = reach(point.multiplier, step.multiplier, fraction, spared, enough)
    advance(point, step, length, dual, trial.point)
    if len(spared):
        hold_back(model, point, trial.point, (1 - fraction) / 2)
    return measure(model, trial), length


@kernel
def _with_curvature(before: Floats, after: Floats, length: float, out: Floats) -> None:
    """A residual, plus what the linear model missed of it along a step: the second-order correction."""
    scale = 1 / length
    for j in range(len(out)):
        out[j] = before[j] + scale * (after[j] + (length - 1) * before[j])


@kernel
def _line_search(
    system: System,
    now: Iterate,
    judge: _Judge,
    trial: Iterate,
    other: Iterate,
    step: Point,
    aim: Floats,
    spared: Floats,
) -> tuple[Primal, bool]:
    """Try the corrector, bent to follow the constraints if need be; then backtrack on Newton's step.

    Also returns whether the new point is in `other`, not in `trial`. Without one the violation is -1.
    """
    model, point, barrier = system.model, now.point, judge.barrier
    newton(system, point, now.balance, now.excess, aim, step)
    found, length = _try(model, point, step, barrier, 1.0, spared, trial)
    accepted = _acceptable(found, length, judge)
    if not accepted or found.violation > max(judge.now.violation, PRIMAL_TOLERANCE):
        _with_curvature(now.balance, trial.balance, length, other.balance)
        _with_curvature(now.excess, trial.excess, length, other.excess)
        newton(system, point, other.balance, other.excess, aim, step)
        better, span = _try(model, point, step, barrier, 1.0, spared, other)
        if span > length / 2 and better.violation < found.violation and _acceptable(better, span, judge):
            return better, True
    if accepted:
        return found, False
    fill(aim, barrier)
    newton(system, point, now.balance, now.excess, aim, step)
    for halvings in range(_BACKTRACKS):
        found, length = _try(model, point, step, barrier, 1 / (1 << halvings), spared[:0], trial)
        if _acceptable(found, length, judge):
            return found, False
    return Primal(0.0, 0.0, -1.0), False
