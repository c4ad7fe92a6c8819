"""Where the interior-point method begins."""

import numpy as np

from rruc_env.data.arrays import Floats
from rruc_env.equations.kernels import FAR
from rruc_env.equations.problem import Problem
from rruc_env.solver.steps import Point

_COLD_BARRIER = 100.0
"""A tenth of the scaled price of shedding. From far below it, prices climb there in tiny steps."""
_COLD_BARRIER_WITHOUT_SLACK = 5.0
_COLD_SLACK = 1.0
_WARM_MARGIN = 0.01
_DISPATCH, _RELAXATION = (1e-4, 0.003, 0.03, 3.0), (1e-3, 0.05, 0.2, 1.0)
"""The least warm barrier, its growth, its most, and the multiplier of a new binding row over its root."""


def _keep_y_positive(problem: Problem, slack: Floats, true_slack: Floats) -> None:
    """The cost p²/y needs the gates and y's floor to hold all along, so they get no imagined slack."""
    for rows in (problem.gate_rows, problem.floor_rows_of(problem.y)):
        slack[rows] = true_slack[rows]


def cold(problem: Problem, *, with_slack: bool = True) -> Point:
    """The grid at rest. Without slack, prices have less far to go, so the barrier can begin lower."""
    barrier = _COLD_BARRIER if with_slack else _COLD_BARRIER_WITHOUT_SLACK
    x = problem.cold_start()
    slack_price = np.maximum(problem.model.cost[problem.slack], barrier / _COLD_SLACK)
    x[problem.slack] = np.minimum(barrier / slack_price, problem.upper[problem.slack])
    _, _, true_slack = problem.residuals(x)
    slack = np.maximum(true_slack, _COLD_SLACK)
    slack_rows = problem.floor_rows_of(problem.slack)
    slack[slack_rows] = true_slack[slack_rows]
    _keep_y_positive(problem, slack, true_slack)
    return Point(x, np.repeat([1.0, 0.0], problem.buses), slack, barrier / slack)


def warm(problem: Problem, last: Point) -> Point:
    """An earlier solution, backed away from its bounds so that the set of binding limits can change.

    After a jump, as when a unit comes on, a start near the bounds jams against them. So the barrier grows
    with the largest mismatch.
    """
    x, relaxed = problem.within_bounds(last.x, _WARM_MARGIN), len(problem.gates) > 0
    least, growth, most, binding = _RELAXATION if relaxed else _DISPATCH
    _, balance, true_slack = problem.residuals(x)
    mismatch = abs(problem.residuals(last.x)[1] if relaxed else balance).max()
    barrier = min(max(least, growth * mismatch**2), most)
    slack = np.maximum(true_slack, barrier / np.maximum(last.multiplier, binding * barrier**0.5))
    if relaxed:
        _keep_y_positive(problem, slack, true_slack)
    multiplier = np.maximum(last.multiplier * (slack < FAR / 2), barrier / slack)
    return Point(x, last.price.copy(), slack, multiplier)
