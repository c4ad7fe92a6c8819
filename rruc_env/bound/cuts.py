"""Lower limits on one subproblem's cost, linear in the units' states. A quote gives one per period."""

import time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rruc_env.bound.pricing import Pricer, Quote
from rruc_env.bound.subproblems import Subproblem
from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.series import PERIOD_HOURS

_SCALES = (0.0, 0.3, 0.6, 0.8, 0.9, 0.95, 1.0, 1.05, 1.1, 1.25, 1.6, 3.0, 10.0, 100.0)
"""A multiple of a quote is a quote, as long as no price passes that of slack."""
_CANDIDATES = 3
_SAME_POINT_MW = 0.01


class Separation(NamedTuple):
    """In each of `periods` the cost is at least `constant + slope @ counts`."""

    periods: Ints
    slope: sp.csr_array
    constant: Floats
    short: float
    """$ by which the schedule's costs miss these cuts."""


class Cuts:
    """`indicators` maps the schedule to each state of the `scheduled` units; `always` is for the rest."""

    def __init__(
        self,
        subproblem: Subproblem,
        pricer: Pricer,
        indicators: list[sp.csr_array],
        scheduled: Ints,
        always: Floats,
    ) -> None:
        self._subproblem, self._pricer = subproblem, pricer
        self._indicators, self._scheduled, self._always = indicators, scheduled, always
        self._periods = np.arange(len(subproblem.load))
        self._blackout = np.maximum(pricer.dearest * subproblem.load, pricer.cheapest * subproblem.load).sum(
            axis=1
        )
        self._unit_prices: list[Floats] = []
        self._takings: list[Floats] = []
        self._largest_scale: list[float] = []
        self._priced: list[Floats] = []
        self.floor = np.full(len(subproblem.load), -np.inf)
        """$ for each period that no schedule can beat."""
        self._keep(Quote(np.zeros(subproblem.load.shape[1]), 0.0))

    def _cut(self, periods: Ints, prices: Floats, takings: Floats) -> tuple[Floats, Floats]:
        """The constant and the states' coefficients, in $. `takings` is what load pays, less the rent."""
        # The cap makes the cut hold even in a period that the market bills as a blackout.
        cap = self._blackout[periods] - self._subproblem.worst_payment(periods, prices)
        return PERIOD_HOURS * np.minimum(takings, cap), self._subproblem.net_costs(periods, prices)

    def _value(self, prices: Floats, takings: Floats) -> Floats:
        constant, slope = self._cut(self._periods, prices, takings)
        return constant + np.einsum("tsg,tsg->t", slope, self._states)

    def _keep(self, quote: Quote) -> None:
        pricer, used = self._pricer, quote.prices != 0
        limit = np.where(quote.prices > 0, pricer.dearest, pricer.cheapest)
        self._largest_scale.append((limit[used] / quote.prices[used]).min(initial=max(_SCALES)))
        self._unit_prices.append(quote.prices[pricer.output_rows])
        self._takings.append(self._subproblem.load @ quote.prices - quote.rent)
        constant, slope = self._cut(self._periods, self._unit_prices[-1], self._takings[-1])
        best_states = np.minimum(slope[:, :, self._scheduled].min(axis=1), 0).sum(axis=1)
        self.floor = np.maximum(self.floor, constant + (slope[:, 0] * self._always).sum(axis=1) + best_states)

    def look(self, counts: Floats) -> None:
        """Read a schedule, and value every quote at it."""
        subproblem, periods = self._subproblem, len(self._periods)
        self._states = np.zeros((periods, len(self._indicators), self._always.shape[1]))
        self._states[:, 0] = self._always
        for state, indicator in enumerate(self._indicators):
            self._states[:, state, self._scheduled] = (indicator @ counts).reshape(
                periods, len(self._scheduled)
            )
        self._values = [self._value(*quote) for quote in zip(self._unit_prices, self._takings, strict=True)]
        on = self._states[:, 0]
        self._points = np.hstack(
            [
                on * subproblem.p_high_mw,
                on * subproblem.q_high_mvar,
                subproblem.load[:, : subproblem.load.shape[1] // 2],
            ]
        )

    def _distance(self, point: Floats) -> Floats:
        return abs(self._points - point).sum(axis=1)

    def price(self, most: int, worthwhile: float, deadline: float) -> bool:
        """Quote the periods least like any quoted so far. Returns whether any is still unlike them."""
        novelty = np.min([np.full(len(self._periods), np.inf), *map(self._distance, self._priced)], axis=0)
        idle = 0
        for _ in range(most):
            period, seconds = int(novelty.argmax()), deadline - time.monotonic()
            if novelty[period] < _SAME_POINT_MW or seconds <= 0 or idle == 2:
                break
            known = max(values[period] for values in self._values)
            self._keep(self._pricer.quote(self._subproblem.offer(period, self._states[period]), seconds))
            self._values.append(self._value(self._unit_prices[-1], self._takings[-1]))
            self._priced.append(self._points[period].copy())
            novelty = np.minimum(novelty, self._distance(self._priced[-1]))
            idle = 0 if self._values[-1][period] > known + worthwhile else idle + 1
        return bool(novelty.max() >= _SAME_POINT_MW)

    def _strongest(self) -> tuple[Floats, Floats, Floats]:
        """For each period, the value, unit prices and takings of the best multiple of a leading quote."""
        unit_prices, takings, largest = map(np.array, (self._unit_prices, self._takings, self._largest_scale))
        best = np.full(len(self._periods), -np.inf)
        best_quote, best_scale = np.zeros(len(best), dtype=int), np.zeros(len(best))
        for quote in np.argsort(self._values, axis=0)[-_CANDIDATES:]:
            for scale in np.minimum(np.array(_SCALES)[:, None], largest[quote]):
                value = self._value(
                    scale[:, None] * unit_prices[quote], scale * takings[quote, self._periods]
                )
                better = value > best
                best[better], best_quote[better], best_scale[better] = (
                    value[better],
                    quote[better],
                    scale[better],
                )
        return (
            best,
            best_scale[:, None] * unit_prices[best_quote],
            best_scale * takings[best_quote, self._periods],
        )

    def separate(self, costs: Floats, worthwhile: float) -> Separation:
        """A cut for each period in which the schedule's cost is too low."""
        value, prices, takings = self._strongest()
        short = value - costs
        periods = np.flatnonzero(short > worthwhile)
        constant, slope = self._cut(periods, prices[periods], takings[periods])
        constant += (slope[:, 0] * self._always[periods]).sum(axis=1)
        count = len(self._scheduled)
        rows = np.repeat(np.arange(len(periods)), count)
        columns = (periods[:, None] * count + np.arange(count)).ravel()
        shape = len(periods), len(self._periods) * count
        parts = [
            sp.csr_array((slope[:, state, self._scheduled].ravel(), (rows, columns)), shape) @ indicator
            for state, indicator in enumerate(self._indicators)
        ]
        return Separation(periods, sum(parts[1:], parts[0]), constant, float(short[periods].sum()))
