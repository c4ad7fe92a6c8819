"""The parts of one interior-point iteration: residuals, Newton directions and trial points.

Each inequality is limits(x) + slack = limit with slack > 0, and has a multiplier > 0.
"""

import math
from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Floats
from rruc_env.equations.compiled import kernel, reduction
from rruc_env.equations.kernels import Model, derivatives, values
from rruc_env.equations.vectors import absolute_sum, along, copy, fill
from rruc_env.equations.vectors import largest as largest
from rruc_env.solver import kkt as linear
from rruc_env.solver.kkt import KKT
from rruc_env.solver.products import add_balance_transposed, add_limits_transposed, limits_times

LINE_REGULARISATION = 1e-9
"""Caps the weight of a binding line limit, which would otherwise swamp the rest of its buses' blocks."""
_HELD_BACK = 0.1


class Point(NamedTuple):
    """An iterate, or a direction."""

    x: Floats
    price: Floats
    slack: Floats
    multiplier: Floats

    @classmethod
    def zeros(cls, model: Model) -> "Point":
        return cls(*map(np.zeros_like, (model.cost, model.load, model.limit, model.limit)))


class Iterate(NamedTuple):
    """A point with its residuals."""

    point: Point
    balance: Floats
    excess: Floats
    """limits + slack - limit"""


class Primal(NamedTuple):
    """What the line search needs to know of a point."""

    objective: float
    logs: float
    violation: float


class System(NamedTuple):
    """A problem with its factorisation."""

    model: Model
    kkt: KKT
    free: Floats
    weight: Floats
    dual: Floats
    """The gradient of the Lagrangian."""


@kernel
def typical(entries: Floats) -> float:
    return absolute_sum(entries) / len(entries)


@reduction
def complementarity(slack: Floats, multiplier: Floats) -> tuple[float, float]:
    """The mean and the largest of slack·multiplier."""
    total = most = 0.0
    for j in range(len(slack)):
        product = slack[j] * multiplier[j]
        total, most = total + product, product if product > most else most
    return total / len(slack), most


@reduction
def complementarity_after(point: Point, step: Point, primal: float, dual: float) -> float:
    total = 0.0
    for j in range(len(point.slack)):
        total += (point.slack[j] + primal * step.slack[j]) * (point.multiplier[j] + dual * step.multiplier[j])
    return total / len(point.slack)


@reduction
def _sum_of_logs(slack: Floats) -> float:
    """With one logarithm for sixteen rows."""
    logs, whole = 0.0, len(slack) // 16
    for group in range(whole):
        product = 1.0
        for j in range(16):
            product *= slack[16 * group + j]
        logs += math.log(product)
    for j in range(16 * whole, len(slack)):
        logs += math.log(slack[j])
    return logs


@kernel
def measure(model: Model, iterate: Iterate) -> Primal:
    """Evaluate a point. Where a limit holds with about the slack expected, the slack becomes the true one."""
    slack, excess = iterate.point.slack, iterate.excess
    objective = values(model, iterate.point.x, iterate.balance, excess)
    for j in range(len(slack)):
        true_slack = model.limit[j] - excess[j]
        taken = true_slack if true_slack > 0.5 * slack[j] else slack[j]
        slack[j], excess[j] = taken, taken - true_slack
    return Primal(objective, _sum_of_logs(slack), absolute_sum(iterate.balance) + absolute_sum(excess))


@kernel
def stationarity(system: System, point: Point) -> None:
    """Refresh the derivatives and the gradient of the Lagrangian."""
    model, dual = system.model, system.dual
    derivatives(model, point.x, 1.0, point.price, point.multiplier, dual)
    add_balance_transposed(model, point.price, dual)
    add_limits_transposed(model, point.multiplier, dual)
    for i in range(len(dual)):
        dual[i] *= system.free[i]


@kernel
def factorize(system: System, point: Point, shift: float) -> bool:
    first = system.model.offsets.thermal_rows
    last = first + 2 * len(system.model.network.fr)
    for j in range(len(point.slack)):
        regularisation = LINE_REGULARISATION if (first <= j) & (j < last) else 0.0
        system.weight[j] = point.multiplier[j] / (point.slack[j] + regularisation * point.multiplier[j])
    return linear.factorize(system.kkt, system.model, system.free, system.weight, shift)


@kernel
def newton(system: System, point: Point, balance: Floats, excess: Floats, aim: Floats, step: Point) -> None:
    """The step that cancels the three residuals and brings each slack·multiplier to its `aim`."""
    model, weight = system.model, system.weight
    x, price, slack, multiplier = step.x, step.price, step.slack, step.multiplier
    for j in range(len(slack)):
        multiplier[j] = weight[j] * (excess[j] + aim[j] / point.multiplier[j] - point.slack[j])
    copy(system.dual, x)
    copy(balance, price)
    add_limits_transposed(model, multiplier, x)
    linear.solve(system.kkt, model, x, price)
    for i in range(len(x)):
        x[i] *= -system.free[i]
    for i in range(len(price)):
        price[i] = -price[i]
    limits_times(model, x, slack)
    for j in range(len(slack)):
        multiplier[j] += weight[j] * slack[j]
    for j in range(len(slack)):
        slack[j] = (aim[j] - point.slack[j] * multiplier[j]) / point.multiplier[j] - point.slack[j]


@reduction
def _fastest_fall(levels: Floats, steps: Floats) -> float:
    found = 0.0
    for j in range(len(levels)):
        fall = -steps[j] / levels[j]
        found = fall if fall > found else found
    return found


@kernel
def reach(levels: Floats, steps: Floats, fraction: float, spared: Floats, enough: float) -> float:
    """The longest step up to 1 that uses at most `fraction` of all levels.

    If that is not long `enough`, of all but a few. `spared` is scratch space, with a place for each of those.
    """
    length = fraction / max(_fastest_fall(levels, steps), fraction)
    if length >= enough or not len(spared):
        return length
    length = 1.0
    fill(spared, 1.0)  # their own longest steps, in rising order
    for j in range(len(levels)):
        if length * steps[j] < -fraction * levels[j]:
            own, at = -fraction * levels[j] / steps[j], len(spared) - 1
            length = max(own, spared[at])
            if own < length:
                while at > 0 and spared[at - 1] > own:
                    spared[at], at = spared[at - 1], at - 1
                spared[at] = own
    return length


@kernel
def advance(point: Point, step: Point, primal: float, dual: float, trial: Point) -> None:
    along(point.x, primal, step.x, trial.x)
    along(point.price, dual, step.price, trial.price)
    along(point.slack, primal, step.slack, trial.slack)
    along(point.multiplier, dual, step.multiplier, trial.multiplier)


@kernel
def _keep_positive(before: Floats, after: Floats, floor: float) -> None:
    for j in range(len(before)):
        after[j] = _HELD_BACK * before[j] if after[j] < floor * before[j] else after[j]


@kernel
def hold_back(model: Model, point: Point, trial: Point, floor: float) -> None:
    """Bring back the few parts of a trial point that fell below `floor` of their value.

    The cost p²/y needs each output inside its gates, so one that left them keeps its share of y.
    """
    first, outputs = model.offsets, len(model.gate)
    _keep_positive(point.slack, trial.slack, floor)
    _keep_positive(point.multiplier, trial.multiplier, floor)
    _keep_positive(point.x[first.y : first.p], trial.x[first.y : first.p], floor)
    gates = model.limit_jacobian.value[first.gate_jacobian :]
    for k in range(outputs):
        at, y = first.p + k, model.gate[k]
        low, high = gates[k] * trial.x[y], -gates[outputs + k] * trial.x[y]
        if low < high and not low < trial.x[at] < high:
            trial.x[at] = point.x[at] * trial.x[y] / point.x[y]


@kernel
def overwrite(point: Point, source: Point) -> None:
    copy(source.x, point.x)
    copy(source.price, point.price)
    copy(source.slack, point.slack)
    copy(source.multiplier, point.multiplier)
