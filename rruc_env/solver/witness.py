"""A point that meets every equation and limit without slack. It proves "secure", and needs no optimum.

From an earlier witness, each step is the least change that restores the balances, measured against the
distance to each limit. One factorisation serves several such steps: the chord method.

The searches under N-1 all begin at one point. So the intact grid's matrix is assembled once, and each lost
branch is only taken out of a copy.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.equations.compiled import kernel
from rruc_env.equations.kernels import Model, derivatives, values, within
from rruc_env.equations.vectors import clamp, copy, fill, largest, square
from rruc_env.solver import halves
from rruc_env.solver import kkt as linear
from rruc_env.solver.interior_point import PRIMAL_TOLERANCE
from rruc_env.solver.products import add_limits_transposed
from rruc_env.solver.steps import System

_FACTORISATIONS = 8
_CONTRACTION = 0.3
"""A factorisation is used again while each step leaves at most this share of the error."""
_CENTRING = 0.2
"""The share of the way to the limits' analytic centre that a step goes, so that witnesses stay inside."""
_INSET = 0.1
"""Of its range: where a variable starts that a new commitment has left outside."""
_KEPT = 0.1
"""Of its distance to a bound: what a step leaves a variable."""
_LEAST_SLACK, _OVERLOAD_SLACK = 1e-6, 0.02


class Search(NamedTuple):
    """A problem without its slack, the whole one that judges, some of its arrays, and scratch space."""

    system: System
    whole: Model
    lower: Floats
    upper: Floats
    numbers: Floats
    balance: Floats
    limits: Floats
    intact_matrix: Floats
    intact_push: Floats


class Losses(NamedTuple):
    """Outages, one a row: places in `Problem.numbers`, padded with -1, and what they then hold."""

    place: Ints
    value: Floats
    branch: Ints
    """The branch that is lost, or -1."""

    @classmethod
    def of(cls, losses: Sequence[Mapping[int, float]], branches: Sequence[int]) -> "Losses":
        place = np.full((len(losses), max(map(len, losses), default=0)), -1)
        value = np.zeros(place.shape)
        for row, loss in enumerate(losses):
            place[row, : len(loss)], value[row, : len(loss)] = list(loss), list(loss.values())
        return cls(place, value, np.array(branches, dtype=int))


@kernel
def _exchange(numbers: Floats, place: Ints, value: Floats) -> None:
    """Apply an outage. Done twice, it changes nothing."""
    for e in range(len(place)):
        if place[e] >= 0:
            numbers[place[e]], value[e] = value[e], numbers[place[e]]


@kernel
def _linearise(system: System, x: Floats, limits: Floats) -> None:
    """Assemble the matrix at x, and turn the values of the `limits` into the push away from each."""
    model, weight, no_price = system.model, system.weight, system.kkt.factor.x
    fill(no_price, 0.0)
    for j in range(len(limits)):
        true_slack = model.limit[j] - limits[j]
        slack = _OVERLOAD_SLACK if true_slack < 0 else true_slack + _LEAST_SLACK
        inverse = 1 / slack
        weight[j] = square(inverse)
        limits[j] = inverse * (inverse * (slack - true_slack) + _CENTRING)
    derivatives(model, x, 1.0, no_price, limits, system.dual)
    linear.assemble(system.kkt, model, system.free, weight, 0.0)


@kernel
def _factorize(system: System, push: Floats) -> None:
    """Also leaves the push on each variable in `system.dual`."""
    halves.factorize(system.kkt.factor)
    fill(system.dual, 0.0)
    add_limits_transposed(system.model, push, system.dual)


@kernel
def _factorize_without(task: Search, branch: int, x: Floats, assembled: bool) -> None:
    """From the intact grid's matrix at x, which may be `assembled` already."""
    system, model, matrix = task.system, task.system.model, task.system.kkt.factor.values
    if not assembled:
        values(model, x, task.balance, task.intact_push)
        _linearise(system, x, task.intact_push)
        copy(matrix, task.intact_matrix)
    copy(task.intact_matrix, matrix)
    linear.add_branches(system.kkt, model, system.weight, branch, branch + 1, -1.0)
    push, first = task.limits[: len(system.weight)], model.offsets.thermal_rows + 2 * branch
    copy(task.intact_push, push)
    push[first] = push[first + 1] = 0.0
    _factorize(system, push)


@kernel
def _move(x: Floats, back: Floats, free: Floats, lower: Floats, upper: Floats) -> bool:
    """Subtract `back` from x, as far as the bounds allow. True if they were in the way."""
    held = 0
    for i in range(len(x)):
        move = -back[i] * free[i]
        kept = clamp(move, (1 - _KEPT) * (lower[i] - x[i]), (1 - _KEPT) * (upper[i] - x[i]))
        x[i], held = x[i] + kept, held + (kept != move)
    return held > 0


@kernel
def _approach(task: Search, x: Floats, ready: bool) -> tuple[bool, int]:
    """Move x until it meets the equations and limits. A first factorisation may be `ready`.

    Returns whether it soon did, and the number of further factorisations.
    """
    system, lower, upper, balance = task.system, task.lower, task.upper, task.balance
    model, step, limits = system.model, system.dual, task.limits[: len(system.weight)]
    for i in range(len(x)):
        low, high = lower[i], upper[i]
        inset = _INSET * min(high - low, 1.0)
        x[i] = x[i] if (low < x[i]) & (x[i] < high) else clamp(x[i], low + inset, high - inset)
    stale, factorisations, error = True, 0, math.inf
    while math.isfinite(values(model, x, balance, limits)):
        if within(model, balance, limits, PRIMAL_TOLERANCE, 0.0):
            return True, factorisations
        before, error = error, largest(balance)
        if ready:
            ready, error = False, math.inf
        elif stale or error > _CONTRACTION * before or not within(model, balance[:0], limits, 0.0, 0.0):
            if (factorisations := factorisations + 1) > _FACTORISATIONS:
                break
            _linearise(system, x, limits)
            _factorize(system, limits)
            error = math.inf
        else:
            fill(step, 0.0)
        linear.solve(system.kkt, model, step, balance)
        stale = _move(x, step, system.free, lower, upper)
    return False, factorisations


@kernel
def search(task: Search, losses: Losses, points: Floats, found: Bools) -> None:
    """Move each of the equal `points` to a witness under its loss, if one is near. Says which were `found`.

    A witness counts only if it passes on the whole problem.
    """
    whole, size = task.whole, len(task.system.free)
    assembled = bool(0)  # a bare False would get a compiled version of its own
    for k in range(len(points)):
        x, branch = points[k], losses.branch[k]
        fill(x[size:], 0.0)
        if branch >= 0:
            _factorize_without(task, branch, x[:size], assembled)
        _exchange(task.numbers, losses.place[k], losses.value[k])
        found[k], factorisations = _approach(task, x[:size], branch >= 0)
        assembled = branch >= 0 and not factorisations  # another overwrites the intact grid's derivatives
        if found[k]:
            values(whole, x, task.balance, task.limits)
            found[k] = within(whole, task.balance, task.limits, PRIMAL_TOLERANCE, 0.0)
        _exchange(task.numbers, losses.place[k], losses.value[k])
