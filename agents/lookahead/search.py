"""Local search over schedules, in which a move gives one unit its best schedule against all the others.

A schedule is units × blocks of OFF, STARTING or ON. All compiled code stays in this file, as numba's cache
watches no other.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Floats, Ints
from rruc_env.equations.compiled import cached

OFF, STARTING, ON = 0, 1, 2
WORTHWHILE = 20.0
"""$: a smaller saving is within the error of the cuts."""
_NEVER = 1e30
_Count = int | np.int64
# The project's usual options keep NaN meaningful, and with that the maximum over cuts is not vectorised.
_compiled = partial(cached, fastmath={"nnan", "ninf", "nsz", "contract"}, error_model="numpy", nogil=True)


class Rules(NamedTuple):
    """The units' timing in blocks. The first three are units × blocks, by the block of an order or a stop."""

    arrives: Ints
    may_stop: Ints
    may_restart: Ints
    committed: Ints
    """Per unit, 1 or 0 before the first block."""
    first_on: Ints
    first_free: Ints
    """The first block in which a unit may change its commitment."""


class Costs(NamedTuple):
    """What a schedule costs. In each block, each subproblem is worth the highest of its cuts."""

    empty: Floats
    """Blocks × cuts: the value with no unit."""
    gain: Floats
    """Units × cuts: what a unit takes off it."""
    share: Floats
    """Subproblems × blocks × units: the availability that scales the gain."""
    first_cut: Ints
    """Where each subproblem's cuts begin, and where the last end."""
    counts_from: Ints
    """Per subproblem, the least status with which a unit counts."""
    weight: Floats
    """Subproblems × blocks: $ for one unit of the cuts' value."""
    fine: Floats
    """Subproblems × blocks: $ for any value above zero."""
    switch: Floats
    """Units × blocks: $ for a start or a stop."""
    credit: Floats
    """Units × blocks: $ back for being on."""


@_compiled
def _best_row(rules: Rules, unit: int, starting: Floats, on: Floats, switch: Floats, row: Ints) -> float:
    """Dynamic programme: from each block's cost above OFF, write the cheapest legal row; return its cost."""
    blocks, arrives, may_stop = len(row), rules.arrives[unit], rules.may_stop[unit]
    waited, ran, if_off, if_on = np.zeros((4, blocks + 1))
    for b in range(blocks - 1, -1, -1):
        waited[b], ran[b] = waited[b + 1] + starting[b], ran[b + 1] + on[b]
        up, free = arrives[b], may_stop[b]
        start = switch[b] + waited[b] - waited[up] + ran[up] - ran[free] + if_on[free]
        if_off[b] = min(if_off[b + 1], start)
        if_on[b] = min(on[b] + if_on[b + 1], switch[b] + if_off[rules.may_restart[unit, b]])
    running, up, b = rules.committed[unit] == 1, rules.first_on[unit], rules.first_free[unit]
    cost = waited[0] - waited[up] + ran[up] - ran[b] + if_on[b] if running else if_off[b]
    for k in range(blocks):
        row[k] = OFF if not running or k >= b else STARTING if k < up else ON
    while b < blocks:
        if running and if_on[b] < on[b] + if_on[b + 1] - 1e-3:
            running, b = False, rules.may_restart[unit, b]
        elif not running and if_off[b] < if_off[b + 1] - 1e-3:
            for k in range(b, may_stop[b]):
                row[k] = STARTING if k < arrives[b] else ON
            running, b = True, may_stop[b]
        else:
            row[b] = ON if running else OFF
            b += 1
    return float(cost)


@_compiled
def nearest_legal(rules: Rules, wanted: Ints) -> Ints:
    """The schedule that keeps the rules and differs from `wanted` in the fewest blocks."""
    schedule, blocks = np.empty_like(wanted), wanted.shape[1]
    starting, on, switch = np.empty(blocks), np.empty(blocks), np.full(blocks, 0.01)
    for unit in range(len(wanted)):
        for b in range(blocks):
            starting[b] = 0.5 if wanted[unit, b] == OFF else -0.5
            on[b] = 0.75 - wanted[unit, b]
        _best_row(rules, unit, starting, on, switch, schedule[unit])
    return schedule


class _Trial(NamedTuple):
    schedule: Ints
    values: Floats
    """Blocks × cuts."""
    charges: Floats
    """Subproblems × blocks, in $."""


@_compiled
def _charge(costs: Costs, values: Floats, subproblem: int, b: int, unit: int, change: float) -> float:
    """$ for a subproblem in a block, with `change` times this unit added."""
    highest, amount = 0.0 if subproblem else -_NEVER, change * costs.share[subproblem, b, unit]
    for k in range(np.uint64(costs.first_cut[subproblem]), np.uint64(costs.first_cut[subproblem + 1])):
        value = values[b, k] - amount * costs.gain[unit, k]
        highest = value if value > highest else highest
    return float(costs.weight[subproblem, b] * highest + costs.fine[subproblem, b] * (highest > 1e-4))


@_compiled
def _set_row(costs: Costs, trial: _Trial, unit: int, row: Ints) -> None:
    for subproblem, least in enumerate(costs.counts_from):
        for b in range(len(row)):
            change = 1.0 * (row[b] >= least) - 1.0 * (trial.schedule[unit, b] >= least)
            if change:
                trial.charges[subproblem, b] = _charge(costs, trial.values, subproblem, b, unit, change)
                for k in range(
                    np.uint64(costs.first_cut[subproblem]), np.uint64(costs.first_cut[subproblem + 1])
                ):
                    trial.values[b, k] -= change * costs.share[subproblem, b, unit] * costs.gain[unit, k]
    for b in range(len(row)):
        trial.schedule[unit, b] = row[b]


@_compiled
def _begin(costs: Costs, schedule: Ints) -> _Trial:
    trial = _Trial(np.zeros_like(schedule), costs.empty.copy(), np.empty_like(costs.weight))
    for subproblem, b in np.ndindex(costs.weight.shape):
        trial.charges[subproblem, b] = _charge(costs, trial.values, subproblem, b, 0, 0.0)
    for unit in range(len(schedule)):
        _set_row(costs, trial, unit, schedule[unit])
    return trial


@_compiled
def _own_cost(costs: Costs, rules: Rules, unit: int, row: Ints) -> float:
    cost, committed = 0.0, rules.committed[unit] == 1
    for b, status in enumerate(row):
        cost += costs.switch[unit, b] * (committed != (status != OFF)) - costs.credit[unit, b] * (
            status == ON
        )
        committed = status != OFF
    return cost


@_compiled
def _total(costs: Costs, rules: Rules, trial: _Trial) -> float:
    total = trial.charges.sum()
    for unit in range(len(trial.schedule)):
        total += _own_cost(costs, rules, unit, trial.schedule[unit])
    return float(total)


@_compiled
def schedule_cost(costs: Costs, rules: Rules, schedule: Ints) -> float:
    return _total(costs, rules, _begin(costs, schedule))


@_compiled
def _respond(costs: Costs, rules: Rules, trial: _Trial, unit: int, row: Ints) -> float:
    """Writes the unit's best row while the others stay, and returns the saving."""
    present = trial.schedule[unit]
    if rules.first_free[unit] == len(row):
        return 0.0
    starting, on, cost = np.zeros(len(row)), -costs.credit[unit], _own_cost(costs, rules, unit, present)
    for subproblem, least in enumerate(costs.counts_from):
        for b in range(len(row)):
            change = -1.0 if present[b] >= least else 1.0
            extra = change * (
                _charge(costs, trial.values, subproblem, b, unit, change) - trial.charges[subproblem, b]
            )
            on[b] += extra
            starting[b] += extra * (least == STARTING)
            cost += extra * (change < 0)
    return cost - _best_row(rules, unit, starting, on, costs.switch[unit], row)


@_compiled
def _descend(costs: Costs, rules: Rules, trial: _Trial, frozen: _Count, moves: _Count) -> _Count:
    """Make the best move until none pays, refreshing savings lazily. Returns how many `moves` are left."""
    saving, row = np.zeros(len(trial.schedule)), np.empty_like(trial.schedule[0])
    before = moves + 1
    while 0 < moves < before:
        before = moves
        for unit in range(len(saving)):
            saving[unit] = 0.0 if unit == frozen else _respond(costs, rules, trial, unit, row)
        while moves and saving.max() > WORTHWHILE:
            unit = int(saving.argmax())
            saving[unit] = _respond(costs, rules, trial, unit, row)
            if saving[unit] > WORTHWHILE and saving.argmax() == unit:
                _set_row(costs, trial, unit, row)
                saving[unit], moves = 0.0, moves - 1
    return moves


@_compiled
def improve(costs: Costs, rules: Rules, schedule: Ints, flips: Ints, moves: _Count) -> Ints:
    """A schedule at most `moves` improvements away.

    Once single moves end, each unit in `flips` is forced the other way and the rest adapt. That finds the
    exchanges which no single move can.
    """
    best, row, blocks = _begin(costs, schedule), np.empty_like(schedule[0]), schedule.shape[1]
    nobody, follow_ups = np.int64(-1), np.int64(6)  # numba would compile once more for each literal
    moves = _descend(costs, rules, best, nobody, moves)
    for unit in flips:
        if moves == 0 or rules.first_free[unit] == blocks:
            continue
        trial = _Trial(best.schedule.copy(), best.values.copy(), best.charges.copy())
        push = np.full(blocks, 1.0 if rules.committed[unit] else -1.0)
        _best_row(rules, unit, push / 2, push, np.zeros(blocks), row)
        _set_row(costs, trial, unit, row)
        if _descend(costs, rules, trial, unit, follow_ups) < follow_ups:
            _descend(costs, rules, trial, nobody, follow_ups)
        if _total(costs, rules, trial) < _total(costs, rules, best) - WORTHWHILE:
            best, moves = trial, moves - 1
    return best.schedule


@_compiled
def retreat(costs: Costs, rules: Rules, schedule: Ints, incumbent: Ints) -> Ints:
    """Give units their incumbent rows back, the most rewarding first, for as long as that pays."""
    trial, saving = _begin(costs, schedule), np.zeros(len(schedule))
    for _ in range(len(schedule)):
        cost = _total(costs, rules, trial)
        for unit in range(len(schedule)):
            saving[unit] = 0.0
            if (trial.schedule[unit] != incumbent[unit]).any():
                _set_row(costs, trial, unit, incumbent[unit])
                saving[unit] = cost - _total(costs, rules, trial)
                _set_row(costs, trial, unit, schedule[unit])
        if saving.max() <= WORTHWHILE:
            break
        best = int(saving.argmax())
        _set_row(costs, trial, best, incumbent[best])
    return trial.schedule
