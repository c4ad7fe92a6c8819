"""Lower limits on one subproblem's cost, linear in the schedule. A quote gives one for every period."""

import time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rruc_env.bound.flow_pricing import FlowPricer
from rruc_env.bound.pricing import Pricer, Quote
from rruc_env.bound.subproblems import Subproblem, Usage
from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.series import PERIOD_HOURS

_SAME_POINT_MW = 0.01
_BISECTIONS = 11
_LARGEST_SCALE = 1e3
_CONIC_BUSES_PER_ROUND = 150
"""Buses × conic solves that a round may spend, though it may always make one."""


class Separation(NamedTuple):
    """In each of `periods` the cost is at least `constant + slope @ variables`."""

    periods: Ints
    slope: sp.csr_array
    constant: Floats
    short: float
    """$ by which the schedule's costs miss these cuts."""


class Quotes(NamedTuple):
    """A quote for each period."""

    prices: Floats
    congestion_rent: Floats


class Cuts:
    """Keeps the best quote of each period, and makes cuts from it.

    `indicators` map the master's variables to each state of the `scheduled` units, and `storage` to the
    batteries' MW given, then taken. `always` is the first state of the other units.
    """

    def __init__(
        self,
        subproblem: Subproblem,
        pricer: Pricer,
        indicators: list[sp.csr_array],
        scheduled: Ints,
        always: Floats,
        storage: list[sp.csr_array],
        flow_pricer: FlowPricer | None = None,
    ) -> None:
        self._subproblem, self._pricer, self._flow_pricer = subproblem, pricer, flow_pricer
        self._scheduled, self._always, load = scheduled, always, subproblem.load
        self._periods, self._states = np.arange(len(load)), len(indicators)
        maps = [*indicators, *storage]
        period = np.concatenate([np.repeat(self._periods, part.shape[0] // len(load)) for part in maps])
        self._map = sp.csr_array(sp.vstack(maps))[np.argsort(period, kind="stable")]
        """From the variables to each period's states and battery MW."""
        self._blackout = np.maximum(pricer.dearest * load, pricer.cheapest * load).sum(axis=1)
        self._best = Quotes(np.zeros(load.shape), np.zeros(len(load)))
        self._quoted_at = np.full((len(load), len(period) // len(load) + 1), np.inf)
        self._conic_pause = self._conic_wait = 0
        self.floor = np.full(len(load), -np.inf)
        """$ for each period that no schedule can beat."""
        self._cut(self._best)

    def _cut(self, quotes: Quotes) -> tuple[Floats, Floats]:
        """Each period's constant, and its coefficients of states and battery MW, in $. Raises `floor`."""
        subproblem, prices = self._subproblem, self._subproblem.asset_prices(quotes.prices)
        takings = self._takings(quotes) - subproblem.storage_q_revenue(prices)
        # The cap makes the cut hold even in a period that the market bills as a blackout.
        constant = np.minimum(takings, self._blackout - subproblem.worst_payment(prices))
        units, storage = subproblem.net_costs(prices), subproblem.storage_net_costs(prices)
        constant += (units[:, 0] * self._always).sum(axis=1)
        units = units[:, :, self._scheduled]
        least = np.minimum(units.min(axis=1), 0).sum(axis=1)
        least += np.minimum(storage, 0).sum(axis=1) @ subproblem.case.storage.power_mw
        self.floor = np.maximum(self.floor, PERIOD_HOURS * (constant + least))
        slope = np.hstack([part.reshape(len(constant), -1) for part in (units, storage)])
        return PERIOD_HOURS * constant, PERIOD_HOURS * slope

    def _takings(self, quotes: Quotes) -> Floats:
        """What load pays, less the congestion rent, in $/h."""
        return np.einsum("tb,tb->t", self._subproblem.load, quotes.prices) - quotes.congestion_rent

    def look(self, variables: Floats) -> None:
        """Read the master's solution."""
        periods, units = self._always.shape
        self._point = (self._map @ variables).reshape(periods, -1)
        scheduled, storage_mw = np.split(self._point, [self._states * len(self._scheduled)], axis=1)
        states = np.zeros((periods, self._states, units))
        states[:, 0] = self._always
        states[:, :, self._scheduled] = scheduled.reshape(periods, self._states, -1)
        self._usage = Usage(states, np.maximum(storage_mw, 0).reshape(periods, 2, -1))
        self._unoffered = self._subproblem.unoffered_costs(self._usage)
        self._injected = (states[:, 1:] * self._subproblem.fixed_mw).sum(axis=1)
        self._value, self._best = self._rescaled(self._best)

    def _rescaled(self, quotes: Quotes) -> tuple[Floats, Quotes]:
        """The multiple of each quote that proves most of the schedule's cost, and that cost in $/h.

        A multiple of a quote is a quote, as long as no price passes that of slack.
        """
        subproblem, pricer, on = self._subproblem, self._pricer, self._usage.states[:, 0]
        prices, costs = subproblem.asset_prices(quotes.prices), subproblem.costs
        linear = self._takings(quotes) - subproblem.storage_q_revenue(prices)
        linear += (subproblem.storage_net_costs(prices) * self._usage.storage_mw).sum(axis=(1, 2))
        linear -= (on * subproblem.q_revenue(prices) + self._injected * prices.unit_p).sum(axis=1)
        reach = np.maximum(quotes.prices / pricer.dearest, quotes.prices / pricer.cheapest).max(axis=1)
        scale = 1 / np.maximum(reach, 1 / _LARGEST_SCALE)
        ranges, paid = (subproblem.p_low_mw, subproblem.p_high_mw), on * prices.unit_p
        if subproblem.billed:  # bisect on the slope, in scale / (1 + scale)
            middle = np.full(len(scale), 0.5)
            for halving in range(2, _BISECTIONS + 2):
                p_mw = costs.best_output((middle / (1 - middle))[:, None] * prices.unit_p, *ranges)
                middle += np.where(linear > np.einsum("tg,tg->t", paid, p_mw), 1, -1) / 2**halving
            candidates = [np.minimum(1.0, scale), np.minimum(middle / (1 - middle), scale)]
        else:
            candidates = [scale]
        values = [
            scale * linear
            - (on * (costs.profit(scale[:, None] * prices.unit_p, *ranges) + costs.no_load)).sum(1)
            for scale in candidates
        ]
        scale = np.choose(np.argmax(values, axis=0), candidates)
        scaled = Quotes(scale[:, None] * quotes.prices, scale * quotes.congestion_rent)
        return np.max(values, axis=0) + self._unoffered, scaled

    def _adopt(self, quotes: dict[int, Quote]) -> None:
        """Let each period try the nearest of these before it, and the nearest after it."""
        if not quotes:
            return
        made = np.array(sorted(quotes))
        prices, rents = (np.array(part) for part in zip(*map(quotes.__getitem__, made), strict=True))
        for nearest in (made.searchsorted(self._periods, "right") - 1, made.searchsorted(self._periods)):
            nearest = nearest.clip(0, len(made) - 1)
            value, scaled = self._rescaled(Quotes(prices[nearest], rents[nearest]))
            better = value > self._value
            for kept, new in zip((self._value, *self._best), (value, *scaled), strict=True):
                kept[better] = new[better]

    def price(self, periods: Ints, worthwhile: float, deadline: float) -> bool:
        """Quote those of `periods` whose schedule has moved. Returns whether any period is still unquoted.

        The AC solver goes first. Where its cost stays well above the proof, the conic solver follows.
        """
        sizes = np.tile(abs(self._subproblem.case.units.p_max_mw[self._scheduled]) + 1, self._states)
        point = np.c_[self._point, np.zeros(len(self._point))]
        point[:, : len(sizes)] *= sizes
        moved = abs(point - self._quoted_at).sum(axis=1) >= _SAME_POINT_MW
        quotes, costs, enough = {}, np.full(len(moved), -np.inf), worthwhile / PERIOD_HOURS
        for period in periods[moved[periods]].tolist():
            if time.monotonic() >= deadline:
                break
            self._quoted_at[period], moved[period], costs[period] = point[period], False, np.inf
            quick = self._flow_pricer
            if quick and (clearing := quick.clear(self._subproblem.offer(period, self._usage))):
                costs[period] = clearing.cost + self._unoffered[period]
                if costs[period] > max(self._value[period], self.floor[period] / PERIOD_HOURS) + enough:
                    quotes[period] = quick.quote(clearing)
        self._adopt(quotes)
        self._price_conic(costs, 10 * enough, deadline)
        return bool(moved.any())

    def _price_conic(self, costs: Floats, enough: float, deadline: float) -> None:
        """Quote the periods whose cost is furthest from proven. After a round of no use, pause for longer."""
        known, buses = np.maximum(self._value, self.floor / PERIOD_HOURS), len(self._subproblem.case.buses)
        unproven = np.argsort(known - costs, kind="stable")[: max(_CONIC_BUSES_PER_ROUND // buses, 1)]
        unproven = unproven[(costs - known)[unproven] > enough]
        self._conic_wait -= 1
        if not len(unproven) or (
            self._conic_wait > 0 and len(self._periods) * buses > _CONIC_BUSES_PER_ROUND
        ):
            return
        offers = {period: self._subproblem.offer(period, self._usage) for period in unproven.tolist()}
        self._adopt(
            {t: self._pricer.quote(offer, max(deadline - time.monotonic(), 0)) for t, offer in offers.items()}
        )
        useful = np.maximum(self._value - known, 0).sum() > 10 * enough
        self._conic_wait = self._conic_pause = 0 if useful else 2 * self._conic_pause + 1

    def separate(self, costs: Floats, worthwhile: float) -> Separation:
        """A cut for each period in which the schedule's cost is too low."""
        constant, slope = self._cut(self._best)
        short = constant + (slope * self._point).sum(axis=1) - np.maximum(costs, self.floor)
        periods = np.flatnonzero(short > worthwhile)
        width = slope.shape[1]
        columns = (periods[:, None] * width + np.arange(width)).ravel()
        rows = slope[periods].ravel(), columns, np.arange(len(periods) + 1) * width
        matrix = sp.csr_array(rows, (len(periods), slope.size)) @ self._map
        short += np.maximum(self.floor - costs, 0)
        return Separation(periods, matrix, constant[periods], float(short[short > worthwhile].sum()))
