"""The master problem, in HiGHS: a schedule, and a cost for each period and subproblem that the cuts hold up.

The whole linear program is too slow to solve many times. So HiGHS sees only the orders and stops that have
looked promising, and its multipliers give a Lagrangian bound over all schedules, wherever it stopped.
"""

import math

import highspy
import numpy as np
import scipy.sparse as sp

from rruc_env.bound.schedule import ONE, Schedule, difference
from rruc_env.data.arrays import Bools, Floats, Ints

_DOLLARS = 1000.0  # in one unit of HiGHS's objective
_PATIENCE = 4
"""Rounds for which an idle cut or event is kept."""


class Master:
    def __init__(self, schedule: Schedule, floor: Floats) -> None:
        """`floor` is subproblems × periods: $ that each cost is known to reach."""
        self.schedule, self.floor = schedule, floor
        self.counts = 1.0 * (schedule.origins(np.zeros(schedule.size, dtype=bool)) == ONE)
        """The last solution; at first, the starting commitment held."""
        self.costs = np.full(floor.shape, -math.inf)
        self.objective = math.inf
        # Row i is costs[target[i]] ≥ constant[i] + slope[i] @ counts; a target of -1 stands for 0.
        plus, minus, limit = schedule.daily_starts
        self._slope = _DOLLARS * difference(plus, minus, schedule.size)
        self._constant, self._target = -_DOLLARS * limit, np.full(len(limit), -1)
        self._row_idle, self._event_idle = np.zeros(len(limit)), np.full(schedule.size, math.inf)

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
        weights = np.maximum(np.nan_to_num(solution.row_dual[: len(self._target)]), 0.0)
        bound, events = self._lagrangian(weights)
        used = self.counts - self.counts[self.schedule.previous] > 1e-4
        self._event_idle = np.where(used, 0, self._event_idle + 1)
        self._event_idle[events] = 0
        self._row_idle = np.where((weights > 1e-6) | (self._target < 0), 0, self._row_idle + 1)
        keep = np.flatnonzero(self._row_idle <= _PATIENCE)
        self._slope, self._constant = self._slope[keep], self._constant[keep]
        self._target, self._row_idle = self._target[keep], self._row_idle[keep]
        return bound

    def _lagrangian(self, weights: Floats) -> tuple[float, list[int]]:
        """Valid for any weights from 0 up, once those of each cost add to at most 1."""
        sums = np.bincount(self._target + 1, weights, self.floor.size + 1)
        sums[0] = 1.0
        weights = weights / np.maximum(sums, 1)[self._target + 1]
        least, events = self.schedule.cheapest(self.schedule.cost + weights @ self._slope)
        return float(
            least + weights @ self._constant + np.maximum(1 - sums[1:], 0) @ self.floor.ravel()
        ), events

    def solve_integer(self, seconds: float) -> tuple[float, bool]:
        """Branch over all events. Returns HiGHS's dual bound in $, and whether it is the optimum."""
        highs, spread = self._model(self.schedule.may_rise, seconds)
        columns = np.arange(spread.shape[1], dtype=np.int32)
        highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), dtype=np.uint8))
        highs.run()
        status = highs.getModelStatus()
        if optimal := status == highspy.HighsModelStatus.kOptimal:
            self._read(highs, spread)
        sound = optimal or status == highspy.HighsModelStatus.kTimeLimit
        return (highs.getInfo().mip_dual_bound * _DOLLARS if sound else -math.inf), optimal

    def _read(self, highs: highspy.Highs, spread: sp.csr_array) -> None:
        events, costs = np.split(np.array(highs.getSolution().col_value), [spread.shape[1]])
        self.counts, self.costs = spread @ events, costs.reshape(self.floor.shape) * _DOLLARS
        self.objective = float(self.schedule.cost @ self.counts + self.costs.sum())

    def _model(self, events: Bools, seconds: float) -> tuple[highspy.Highs, sp.csr_array]:
        """The problem in which counts rise only at `events`, and the map from its columns to all counts."""
        schedule, cuts, costs = self.schedule, np.flatnonzero(self._target >= 0), self.floor.size
        kept, column = np.unique(schedule.origins(events), return_inverse=True)
        spread = sp.csr_array((np.ones(schedule.size), (np.arange(schedule.size), column)))
        plus, minus, limit = schedule.timing
        codes = np.unique((column[plus] * len(kept) + column[minus]) * 2 + limit)
        plus, minus, limit = np.unravel_index(codes, (len(kept), len(kept), 2))
        held_up = sp.csr_array((np.ones(len(cuts)), (cuts, self._target[cuts])), (len(self._target), costs))
        rows = [[self._slope @ spread / -_DOLLARS, held_up], [difference(minus, plus, len(kept)), None]]
        matrix, lower = sp.block_array(rows, format="csr"), np.r_[self._constant / _DOLLARS, -limit]

        highs = highspy.Highs()
        for name, value in {
            "output_flag": False,
            "time_limit": max(seconds, 0.0),
            "mip_rel_gap": 1e-4,
        }.items():
            highs.setOptionValue(name, value)
        cost = np.r_[schedule.cost @ spread / _DOLLARS, np.ones(costs)]
        least = np.r_[kept == ONE, self.floor.ravel() / _DOLLARS]
        most = np.r_[0.0, 1.0, np.full(len(cost) - 2, math.inf)]
        none = np.zeros(0, dtype=np.int32)
        highs.addCols(len(cost), cost, least, most, 0, none, none, np.zeros(0))
        upper = np.full(len(lower), math.inf)
        highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        return highs, spread
