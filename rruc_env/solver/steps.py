"""The parts of one interior-point iteration: residuals, Newton directions and trial points.

Each inequality is limits(x) + slack = limit with slack > 0, and has a multiplier > 0.
"""

import math
from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Floats
from rruc_env.equations.compiled import kernel
from rruc_env.equations.kernels import Model, differentiate, evaluate
from rruc_env.solver import kkt as linear
from rruc_env.solver.kkt import KKT

LINE_REGULARISATION = 1e-9
"""Caps the weight of a binding line limit, which would otherwise swamp the rest of its buses' blocks."""
_HELD_BACK = 0.1


class Point(NamedTuple):
    """An iterate, or a direction."""

    x: Floats
    price: Floats
    slack: Floats
    multiplier: Floats


class Primal(NamedTuple):
    """What the line search needs to know of a point."""

    objective: float
    logs: float
    violation: float
    balance: Floats
    excess: Floats
    """limits + slack - limit"""


class System(NamedTuple):
    """A problem with its factorisation."""

    model: Model
    kkt: KKT
    free: Floats
    weight: Floats


@kernel
def largest(values: Floats) -> float:
    found = 0.0
    for value in values:
        found = max(found, abs(value))
    return found


@kernel
def typical(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += abs(value)
    return total / len(values)


@kernel
def complementarity(slack: Floats, multiplier: Floats) -> tuple[float, float]:
    """The mean and the largest of slack·multiplier."""
    total = most = 0.0
    for j in range(len(slack)):
        total, most = total + slack[j] * multiplier[j], max(most, slack[j] * multiplier[j])
    return total / len(slack), most


@kernel
def measure(model: Model, point: Point) -> Primal:
    """Evaluate a point. Where a limit holds with about the slack expected, the slack becomes the true one."""
    balance, excess, slack = np.empty(len(model.load)), np.empty(len(model.limit)), point.slack
    objective = evaluate(model, point.x, balance, excess)
    violation, logs, product = 0.0, 0.0, 1.0
    for i in range(len(balance)):
        violation += abs(balance[i])
    for j in range(len(slack)):
        true_slack = model.limit[j] - excess[j]
        slack[j] = true_slack if true_slack > 0.5 * slack[j] else slack[j]
        excess[j] = slack[j] - true_slack
        violation += abs(excess[j])
    for j in range(len(slack)):
        product *= slack[j]
        if j % 8 == 7:  # one logarithm for eight rows
            logs, product = logs + math.log(product), 1.0
    return Primal(objective, logs + math.log(product), violation, balance, excess)


@kernel
def stationarity(system: System, point: Point) -> Floats:
    """Refresh the derivatives and return the gradient of the Lagrangian."""
    model = system.model
    total = np.empty(len(point.x))
    differentiate(model, point.x, 1.0, point.price, point.multiplier, total)
    for (row, col, value), weight in (
        (model.balance_jacobian, point.price),
        (model.limit_jacobian, point.multiplier),
    ):
        for e in range(len(row)):
            total[col[e]] += value[e] * weight[row[e]]
    for i in range(len(total)):
        total[i] *= system.free[i]
    return total


@kernel
def factorize(system: System, point: Point, shift: float) -> bool:
    first = system.model.offsets.thermal_rows
    last = first + 2 * len(system.model.network.fr)
    for j in range(len(point.slack)):
        system.weight[j] = point.multiplier[j] / (
            point.slack[j] + LINE_REGULARISATION * (first <= j < last) * point.multiplier[j]
        )
    return linear.factorize(system.kkt, system.model, system.free, system.weight, shift)


@kernel
def newton(system: System, point: Point, dual: Floats, balance: Floats, excess: Floats, aim: Floats) -> Point:
    """The step that cancels the three residuals and brings each slack·multiplier to its `aim`."""
    row, col, value = system.model.limit_jacobian
    size, rows, weight = len(point.x), len(point.slack), system.weight
    step, slack, multiplier = np.empty(size + len(balance)), np.empty(rows), np.empty(rows)
    for j in range(rows):
        slack[j] = aim[j] / point.multiplier[j] - point.slack[j]
        multiplier[j] = weight[j] * (excess[j] + slack[j])
    for i in range(size):
        step[i] = -dual[i]
    for i in range(len(balance)):
        step[size + i] = -balance[i]
    for e in range(len(row)):
        step[col[e]] -= value[e] * multiplier[row[e]]
    linear.solve(system.kkt, step)
    for i in range(size):
        step[i] *= system.free[i]
    for e in range(len(row)):
        multiplier[row[e]] += weight[row[e]] * value[e] * step[col[e]]
    for j in range(rows):
        slack[j] -= point.slack[j] / point.multiplier[j] * multiplier[j]
    return Point(step[:size], step[size:], slack, multiplier)


@kernel
def reach(values: Floats, steps: Floats, fraction: float, spared: int) -> float:
    """The longest step up to 1 that uses at most `fraction` of all but `spared` values."""
    shortest, length = np.ones(spared + 1), 1.0  # in rising order
    for j in range(len(values)):
        if length * steps[j] < -fraction * values[j]:
            own, at = -fraction * values[j] / steps[j], spared
            while at > 0 and shortest[at - 1] > own:
                shortest[at], at = shortest[at - 1], at - 1
            shortest[at] = own
            length = shortest[spared]
    return length


@kernel
def along(values: Floats, length: float, steps: Floats) -> Floats:
    moved = np.empty(len(values))
    for j in range(len(values)):
        moved[j] = values[j] + length * steps[j]
    return moved


@kernel
def advance(point: Point, step: Point, primal: float, dual: float) -> Point:
    return Point(
        along(point.x, primal, step.x),
        along(point.price, dual, step.price),
        along(point.slack, primal, step.slack),
        along(point.multiplier, dual, step.multiplier),
    )


@kernel
def _keep_positive(before: Floats, after: Floats, floor: float) -> None:
    for j in range(len(before)):
        if after[j] < floor * before[j]:
            after[j] = _HELD_BACK * before[j]


@kernel
def hold_back(model: Model, point: Point, trial: Point, floor: float) -> None:
    """Bring back the few parts of a relaxation's trial point that fell below `floor` of their value.

    The cost p²/y needs each output inside its gates, so one that left them keeps its share of y.
    """
    _keep_positive(point.slack, trial.slack, floor)
    _keep_positive(point.multiplier, trial.multiplier, floor)
    ys, outputs = slice(model.gate[0], model.gate[-1] + 1), len(model.gate)
    _keep_positive(point.x[ys], trial.x[ys], floor)
    gates = model.limit_jacobian.value[model.offsets.gate_jacobian :]
    for k in range(outputs):
        at, y = model.offsets.p + k, model.gate[k]
        low, high = gates[k] * trial.x[y], -gates[outputs + k] * trial.x[y]
        if low < high and not low < trial.x[at] < high:
            trial.x[at] = point.x[at] * trial.x[y] / point.x[y]


@kernel
def overwrite(point: Point, source: Point) -> None:
    for k in range(len(point)):
        target, values = point[k], source[k]
        for i in range(len(target)):
            target[i] = values[i]
