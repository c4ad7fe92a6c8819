"""When each unit is ordered and stopped, as counts of its orders and stops since its last outage.

Each timing rule is a difference of two counts, so the rules alone have whole-numbered vertices.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.equations.compiled import entry_point
from rruc_env.market.fleet import Fleet, FleetState

ZERO, ONE = 0, 1
"""Two fixed columns, which stand for counts outside the episode."""


class Rules(NamedTuple):
    """The counts `plus` less the counts `minus` are at most `limit`."""

    plus: Ints
    minus: Ints
    limit: Ints


def difference(plus: Ints, minus: Ints, columns: int) -> sp.csr_array:
    rows, signs = np.tile(np.arange(plus.size), 2), np.repeat([1.0, -1.0], plus.size)
    return sp.csr_array((signs, (rows, np.r_[plus.ravel(), minus.ravel()])), (plus.size, columns))


class Schedule:
    """`units` are the rows of the unit table that are scheduled; `failed` is periods × all units."""

    def __init__(self, fleet: Fleet, state: FleetState, failed: Bools, day: Ints, units: Ints) -> None:
        self._failed = failed[:, units]
        periods, count = self._failed.shape
        self.size = 2 + 2 * periods * count
        self._now = now = np.arange(periods)[:, None]
        self._orders, self._stops = orders, stops = np.arange(2, self.size).reshape(2, periods, count)
        self._repaired = np.maximum.accumulate(np.where(self._failed, now + 1, 0), axis=0)
        unit, edge = np.nonzero(np.diff(self._failed.T, prepend=True, append=True))
        self._spells = np.c_[unit[::2], edge.reshape(-1, 2)].tolist()
        """A unit, and the first period and the end of a stretch in which it has not failed."""
        self._start, run = fleet.start_periods[units], fleet.min_run_periods[units]
        self._until_stop, self._until_order = self._start + run, 1 + fleet.min_down_periods[units]
        # A unit that begins committed counts as ordered once, at the time that explains its counters.
        arrival = np.where(
            state.on[units], np.minimum(state.run_left[units] - run, 0), state.start_left[units]
        )
        self._first_order, self._begins_committed = arrival - self._start, state.committed[units]

        self.previous = np.r_[ZERO, ONE, self._ago(0, 1, dated=False).ravel(), self._ago(1, 1).ravel()]
        """For each count, the same count a period earlier."""
        self.may_rise = np.r_[False, False, np.tile(~self._failed.ravel(), 2)]
        self.may_rise[orders[now < (state.down_left * ~state.committed)[units]]] = False
        self.may_rise[stops[0, ~fleet.may_be_off(state)[units]]] = False
        switches = difference(np.arange(2, self.size), self.previous[2:], self.size)
        self.cost = np.tile(fleet.units.switch_cost[units], 2 * periods) @ switches

        plus = np.r_[self.previous[2:], stops.ravel(), orders.ravel()]
        earlier = self._ago(0, self._until_stop), self._ago(1, self._until_order)
        minus = np.concatenate([np.arange(2, self.size), *earlier], axis=None)
        self.timing = Rules(plus, minus, np.repeat([0, 0, 0, 1], orders.size))
        """Counts never fall; a stop follows the start and the runtime; an order follows the downtime."""
        last, today = np.r_[day[1:] != day[:-1], True], now - np.searchsorted(day, day)[:, None] + 1
        allowed = np.where(
            day[:, None] == day[0], state.starts_left[units], fleet.units.max_daily_starts[units]
        )
        self.daily_starts = Rules(
            orders[last].ravel(), self._ago(0, today, dated=False)[last].ravel(), allowed[last].ravel()
        )

    def _ago(self, kind: int, lag: Ints | int, *, dated: bool = True) -> Ints:
        """The column of the orders (kind 0) or stops (kind 1) `lag` periods earlier, periods × units.

        Unless `dated`, the order behind a starting commitment lies in the distant past.
        """
        counts = self._stops if kind else self._orders
        then = np.broadcast_to(self._now - lag, counts.shape)
        before = (kind == 0) & (self._repaired == 0) & self._begins_committed
        before &= (then >= self._first_order) | (not dated)
        earlier = np.take_along_axis(counts, np.maximum(then, 0), axis=0)
        return np.where(then >= self._repaired, earlier, np.where(before, ONE, ZERO))

    def committed(self) -> sp.csr_array:
        """Maps the counts to an indicator for each period and unit, as do the next three."""
        return difference(self._orders, self._stops, self.size)

    def running(self) -> sp.csr_array:
        return difference(self._ago(0, self._start), self._stops, self.size)

    def stopping(self) -> sp.csr_array:
        return difference(self._stops, self._ago(1, 1), self.size)

    def starting(self, left: int) -> sp.csr_array:
        """With `left` periods of the start to go."""
        lag = np.maximum(self._start - left, 0)
        plus, minus = self._ago(0, lag), self._ago(0, lag + 1)
        return difference(plus, np.where(self._start >= left, minus, plus), self.size)

    def origins(self, events: Bools) -> Ints:
        """For each count, the column that it equals if counts rise only at `events`."""
        origin = np.where(events, np.arange(self.size), self.previous)
        while ((deeper := origin[origin]) != origin).any():
            origin = deeper
        origin[np.r_[False, False, np.tile(self._failed.ravel(), 2)]] = ZERO
        return origin

    def cheapest(self, cost: Floats) -> tuple[float, list[int]]:
        """The least `cost @ counts` under the timing rules, and the counts that rise in it."""
        total = float(cost[ONE])
        events: list[int] = []
        for spell in self._spells:
            least, path = self._cheapest_spell(cost, *spell)
            total, events = total + least, events + path
        return total, events

    def _cheapest_spell(self, cost: Floats, unit: int, first: int, end: int) -> tuple[float, list[int]]:
        """A shortest path of alternate orders and stops, for one unit between two outages."""
        columns, length = np.array([self._orders[first:end, unit], self._stops[first:end, unit]]), end - first
        onward = np.cumsum(cost[columns][:, ::-1], axis=1)[:, ::-1]  # an event raises every later count
        price = np.where(self.may_rise[columns], onward, math.inf)
        wait = np.array([self._until_stop[unit], self._until_order[unit]])
        kind = int(first == 0 and self._begins_committed[unit])
        t = min(max(int(self._first_order[unit] + wait[0]), 0), length) if kind else 0
        taken = np.zeros(price.shape, dtype=bool)
        least = _shortest_path(price, wait, kind, t, np.zeros((2, length + 1)), taken)
        return least + kind * onward[0, 0], columns[taken].tolist()


@entry_point
def _shortest_path(price: Floats, wait: Ints, kind: int, t: int, best: Floats, taken: Bools) -> float:
    """Mark the cheapest alternation of orders (row 0) and stops (row 1) from `t` on, `kind` first.

    `best` is filled with the cost to go if an order, or a stop, is next and allowed from each period.
    """
    length = price.shape[1]
    for now in range(length - 1, -1, -1):
        for event in range(2):
            taking = price[event, now] + best[1 - event, min(now + wait[event], length)]
            best[event, now] = min(best[event, now + 1], taking)
    least = best[kind, t]
    while t < length:
        if best[kind, t] < best[kind, t + 1]:
            taken[kind, t] = True
            t, kind = t + wait[kind], 1 - kind
        else:
            t += 1
    return float(least)
