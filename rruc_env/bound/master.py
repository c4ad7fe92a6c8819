"""The master problem, in HiGHS: a schedule, and a cost for each period and subproblem that the cuts hold up.

The whole linear program is too slow to solve many times. So HiGHS sees only the orders and stops that have
looked promising, and its multipliers give a Lagrangian bound over all schedules, wherever it stopped.
"""

import math

import highspy
import numpy as np
import scipy.sparse as sp

from rruc_env.bound.schedule import ONE, Schedule, difference
from rruc_env.bound.storage import Stores
from rruc_env.data.arrays import Bools, Floats, Ints

_DOLLARS = 1000.0  # in one unit of HiGHS's objective
_STORAGE_PRICE = 100.0  # $ for a MW or MWh, which puts the batteries' rows on the scale of the cuts
_MIXES = (1.0, 0.5, 0.2, 0.05)
_RISE = 1e-4
_PATIENCE = 4
"""Rounds for which an idle cut or event is kept."""


class Master:
    """The variables are the schedule's counts, then the batteries'.

    `floor` is subproblems × periods: $ that each cost is known to reach.
    """

    def __init__(self, schedule: Schedule, floor: Floats, stores: Stores) -> None:
        self.schedule, self.floor, self._stores = schedule, floor, stores
        held = schedule.origins(np.zeros(schedule.size, dtype=bool)) == ONE
        self.variables = np.r_[held, np.zeros(len(stores.upper))]
        """The last solution; at first, the starting commitment held."""
        self.costs = np.full(floor.shape, -math.inf)
        self.objective, self._cost = math.inf, np.r_[schedule.cost, stores.cost]
        # Row i is costs[target[i]] ≥ constant[i] + slope[i] @ variables; a target of -1 stands for 0.
        plus, minus, limit = schedule.daily_starts
        rules = [_DOLLARS * difference(plus, minus, schedule.size), -_STORAGE_PRICE * stores.matrix]
        self._slope = sp.csr_array(sp.block_diag(rules))
        self._constant = np.r_[-_DOLLARS * limit, _STORAGE_PRICE * stores.least]
        self._equal = len(limit) + np.flatnonzero(stores.equal)
        self._target, self._row_idle = np.full(len(self._constant), -1), np.zeros(len(self._constant))
        self._event_idle = np.full(schedule.size, math.inf)
        self._centre: tuple[float, Floats] | None = None

    @property
    def least(self) -> float:
        """The bound, in $, that needs no solve."""
        return float(self.floor.sum() + self._stores.least_cost)

    def add_cuts(self, subproblem: int, periods: Ints, slope: sp.csr_array, constant: Floats) -> None:
        self._slope = sp.csr_array(sp.vstack([self._slope, slope]))
        self._constant = np.r_[self._constant, constant]
        self._target = np.r_[self._target, subproblem * self.floor.shape[1] + periods]
        self._row_idle = np.r_[self._row_idle, np.zeros(len(periods))]

    def solve_linear(self, seconds: float) -> float:
        """One round on the promising events, to which it adds. Returns a lower bound in $."""
        highs, spread = self._model(self._event_idle <= _PATIENCE, seconds)
        # Central multipliers bound the unseen schedules far better than those of a vertex.
        highs.setOptionValue("solver", "ipm")
        highs.setOptionValue("run_crossover", "off")
        highs.run()
        solution = highs.getSolution()
        if not (solution.value_valid and solution.dual_valid):
            return -math.inf
        self._read(highs, spread)
        duals = np.nan_to_num(solution.row_dual[: len(self._target)])
        weights = np.maximum(duals, 0.0)
        weights[self._equal] = duals[self._equal]
        before = self._centre[0] if self._centre else -math.inf
        bound, events = self._improve(self._lagrangian(weights))
        counts = self.variables[: self.schedule.size]
        used = counts - counts[self.schedule.previous] > 1e-4
        self._event_idle = np.where(used, 0, self._event_idle + 1)
        self._event_idle[events] = 0
        self._row_idle = np.where((weights > 1e-6) | (self._target < 0), 0, self._row_idle + 1)
        # Dropping cuts while the bound stands still would let the same schedules come round again.
        keep = np.flatnonzero((self._row_idle <= _PATIENCE) | (bound - before < _RISE * abs(bound)))
        self._slope, self._constant = self._slope[keep], self._constant[keep]
        self._target, self._row_idle = self._target[keep], self._row_idle[keep]
        return bound

    def _lagrangian(self, weights: Floats) -> Floats:
        """A linear cost that no history's true cost is below, with its constant as the coefficient of ONE.

        It is valid for any weights from 0 up, once those of each cost add to at most 1.
        """
        sums = np.bincount(self._target + 1, weights, self.floor.size + 1)
        sums[0] = 1.0
        weights = weights / np.maximum(sums, 1)[self._target + 1]
        cost = self._cost + weights @ self._slope
        cost[ONE] += weights @ self._constant + np.maximum(1 - sums[1:], 0) @ self.floor.ravel()
        return cost

    def _improve(self, cost: Floats) -> tuple[float, list[int]]:
        """The best bound from a mix of this cost and the best one so far, and the events that they favour.

        Multipliers swing from round to round, and a mix of two valid costs is valid.
        """
        events: list[int] = []
        best, centre = self._centre or (-math.inf, cost)
        for share in _MIXES:
            mixed = centre + share * (cost - centre)
            least, path = self.schedule.cheapest(mixed[: self.schedule.size])
            least += np.minimum(mixed[self.schedule.size :], 0) @ self._stores.upper
            events += path
            if least > best:
                best, self._centre = least, (least, mixed)
        return best, events

    def solve_integer(self, seconds: float) -> tuple[float, bool]:
        """Branch over all events. Returns HiGHS's dual bound in $, and whether it is the optimum."""
        highs, spread = self._model(self.schedule.may_rise, seconds)
        columns = np.arange(spread.shape[1] - len(self._stores.upper), dtype=np.int32)
        highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), dtype=np.uint8))
        highs.run()
        status = highs.getModelStatus()
        if optimal := status == highspy.HighsModelStatus.kOptimal:
            self._read(highs, spread)
        sound = optimal or status == highspy.HighsModelStatus.kTimeLimit
        return (highs.getInfo().mip_dual_bound * _DOLLARS if sound else -math.inf), optimal

    def _read(self, highs: highspy.Highs, spread: sp.csr_array) -> None:
        events, costs = np.split(np.array(highs.getSolution().col_value), [spread.shape[1]])
        self.variables, self.costs = spread @ events, costs.reshape(self.floor.shape) * _DOLLARS
        self.objective = float(self._cost @ self.variables + self.costs.sum())

    def _model(self, events: Bools, seconds: float) -> tuple[highspy.Highs, sp.csr_array]:
        """The problem in which counts rise only at `events`, and the map from its columns to ours."""
        schedule, cuts, costs = self.schedule, np.flatnonzero(self._target >= 0), self.floor.size
        kept, column = np.unique(schedule.origins(events), return_inverse=True)
        spread = sp.csr_array((np.ones(schedule.size), (np.arange(schedule.size), column)))
        spread = sp.csr_array(sp.block_diag([spread, sp.eye_array(len(self._stores.upper))]))
        plus, minus, limit = schedule.timing
        codes = np.unique((column[plus] * len(kept) + column[minus]) * 2 + limit)
        plus, minus, limit = np.unravel_index(codes, (len(kept), len(kept), 2))
        held_up = sp.csr_array((np.ones(len(cuts)), (cuts, self._target[cuts])), (len(self._target), costs))
        rows = [[self._slope @ spread / -_DOLLARS, held_up], [difference(minus, plus, spread.shape[1]), None]]
        matrix, lower = sp.block_array(rows, format="csr"), np.r_[self._constant / _DOLLARS, -limit]

        highs = highspy.Highs()
        for name, value in {
            "output_flag": False,
            "time_limit": max(seconds, 0.0),
            "mip_rel_gap": 1e-4,
        }.items():
            highs.setOptionValue(name, value)
        cost = np.r_[self._cost @ spread / _DOLLARS, np.ones(costs)]
        least = np.r_[kept == ONE, np.zeros(len(self._stores.upper)), self.floor.ravel() / _DOLLARS]
        most = np.r_[0.0, 1.0, np.full(len(kept) - 2, math.inf), self._stores.upper, np.full(costs, math.inf)]
        none = np.zeros(0, dtype=np.int32)
        highs.addCols(len(cost), cost, least, most, 0, none, none, np.zeros(0))
        upper = np.full(len(lower), math.inf)
        upper[self._equal] = lower[self._equal]
        highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        return highs, spread
