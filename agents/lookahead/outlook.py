"""One period's planning problem: what each subproblem faces in each block, and what a schedule costs."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from rruc_agents.lookahead.cuts import NO_UNIT, Subproblem, lost_code
from rruc_agents.lookahead.horizon import PLAN_PERIODS, worst_periods
from rruc_agents.lookahead.search import ON, STARTING, Costs
from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.data.series import PERIOD_HOURS, PERIODS_PER_DAY, Conditions
from rruc_env.market.market import Market
from rruc_env.market.merit import standby_units
from rruc_env.market.outages import Outage
from rruc_env.market.scenarios import Stress, trough
from rruc_env.market.storage import ceiling_mwh, reserve_mwh

_DISCOUNT_HOURS = 48.0
"""Money this far ahead counts 1/e: forecasts err and units fail."""
_RESERVE = 0.05
"""Of the load, for the running units to carry on top of it. It stands for forecast error and ramps."""
_RESERVE_PRICE = 0.02
"""Of the price of shedding."""
_OUTAGES, _OUTAGE_PERIODS = 5, 32
"""The loss of each of so many of the largest running units is solved, this far ahead."""
_STANDBY_PER_MWH = 1.0
"""What the capacity of a standby unit is worth when on, as cover for a surprise."""
_FINE_MW, _FINE_NOW_MW = 10.0, 1000.0
"""Added to any security shortfall, later and in the coming period, so that a small one never pays."""
_LOAD_STEP = 0.025
"""Of the case's load. Blocks with the same units, and loads this close, share one solve."""


class Subproblems(NamedTuple):
    dispatch: Subproblem
    reserve: Subproblem
    """The agent's own test of the running units, as the security test counts starting ones too."""
    security: list[tuple[Stress, Subproblem]]
    """The market's scenarios. With N-1, the last one holds the cuts of all binding outages."""

    @property
    def all(self) -> list[Subproblem]:
        return [self.dispatch, self.reserve, *(subproblem for _, subproblem in self.security)]


def build_subproblems(market: Market) -> Subproblems:
    """Batteries count as if at their reserve for a peak, and at their ceiling for a trough."""
    area, scenarios, storage = market.case.bus_area, market.scenarios, market.case.storage
    stresses = scenarios.stresses + [scenarios.outage_stress] * market.security.n_minus_1
    reserve = reserve_mwh(storage)

    def secure(stress: Stress) -> Subproblem:
        capacity, stored_mwh = (32, ceiling_mwh(storage)) if stress.severity is trough else (96, reserve)
        factor = stress.area_factor[area]
        return Subproblem(
            market, factor, capacity=capacity, contingency=stress.contingency, stored_mwh=stored_mwh
        )

    return Subproblems(
        Subproblem(market, np.ones(len(area)), capacity=128, priced=True),
        Subproblem(market, np.full(len(area), 1 + _RESERVE), capacity=64, stored_mwh=reserve),
        [(stress, secure(stress)) for stress in stresses],
    )


def _by_units(counted: Bools, periods: Ints, order: Ints) -> list[tuple[Bools, Ints]]:
    """Each distinct column of `counted`, with the periods of its blocks in the given order."""
    groups: dict[bytes, list[int]] = {}
    for block in order:
        groups.setdefault(counted[:, block].tobytes(), []).append(block)
    return [(counted[:, blocks[0]], periods[blocks]) for blocks in groups.values()]


class Outlook:
    """`starts` are the blocks' first periods. With `outages`, the reserve must survive the loss of a unit.

    `binding` are the outages that the market's N-1 test is known to fail on.
    """

    def __init__(
        self,
        market: Market,
        subproblems: Subproblems,
        forecast: Conditions,
        starts: Ints,
        *,
        outages: bool,
        binding: Collection[Outage] = (),
    ) -> None:
        self._market, self._subproblems, self._forecast, self._starts = market, subproblems, forecast, starts
        layout, units, horizon = market.layout, market.case.units, market.security.horizon_periods
        load, net = market.scenarios.load_mw(forecast)
        farms, self._lengths = load - net, np.diff(starts, append=PLAN_PERIODS)
        self._stress = [net, net, *(stress.severity(load, net) for stress, _ in subproblems.security)]
        self._periods = [
            starts + (self._lengths - 1) // 2,
            worst_periods(net, starts, 1),
            *(worst_periods(severity, starts, horizon) for severity in self._stress[2:]),
        ]
        """Per subproblem, the period of the forecast that stands for each block."""
        self._binding = sorted(lost_code(outage, len(units)) for outage in binding)
        step = _LOAD_STEP * max(abs(layout.channel_mw).sum(), 1.0)
        self._labels = np.rint(np.column_stack([net / step, farms / (3 * step)])).astype(np.int64)
        can_fail = np.flatnonzero(~units.must_run & outages)
        self._largest = can_fail[np.argsort(-units.p_max_mw[can_fail], kind="stable")]

    def study_cost(self, schedule: Ints) -> None:
        """Dispatch in AC the blocks that are unlike any remembered."""
        for units, periods in self._groups(0, schedule >= ON):
            for period in periods:
                self._learn(self._subproblems.dispatch, units, period)

    def study_slack(self, schedule: Ints) -> bool:
        """The same for the other subproblems. Returns whether the coming period is secure."""
        subproblems, running, committed = self._subproblems, schedule >= ON, schedule >= STARTING
        for units, periods in self._groups(1, running):
            self._until_passed(subproblems.reserve, units, periods)
            for lost in self._largest[units[self._largest]][:_OUTAGES]:
                self._until_passed(subproblems.reserve, units, periods[periods < _OUTAGE_PERIODS], lost)
        secure = True
        for index, (stress, subproblem) in enumerate(subproblems.security, start=2):
            exact = self._forecast.at(self._periods[index][0])
            for lost in self._binding if stress is self._market.scenarios.outage_stress else [NO_UNIT]:
                for units, periods in self._groups(index, committed):
                    self._until_passed(subproblem, units, periods, lost)
                secure &= not subproblem.learn(committed[:, 0], exact, np.concatenate(exact).tobytes(), lost)
        return secure

    def _groups(self, index: int, counted: Bools) -> list[tuple[Bools, Ints]]:
        periods = self._periods[index]
        return _by_units(counted, periods, np.argsort(-self._stress[index][periods], kind="stable"))

    def _learn(self, subproblem: Subproblem, units: Bools, period: int, lost: int = NO_UNIT) -> bool:
        return subproblem.learn(units, self._forecast.at(period), self._labels[period].tobytes(), lost)

    def _until_passed(self, subproblem: Subproblem, units: Bools, periods: Ints, lost: int = NO_UNIT) -> None:
        """The periods come hardest first: units that need no slack in one are taken to pass the rest."""
        for period in periods:
            if not self._learn(subproblem, units, period, lost):
                break

    def dispatch_cuts(self, schedule: Ints) -> tuple[Floats, Floats]:
        """Each dispatch cut's $/h in each period of the coming day, and the cuts' battery prices."""
        dispatch, periods = self._subproblems.dispatch, np.arange(PERIODS_PER_DAY)
        empty, gain, share = dispatch.table(self._forecast.at(slice(PERIODS_PER_DAY)))
        running = schedule[:, self._starts.searchsorted(periods, "right") - 1].T == ON
        return empty - (running * share) @ gain, dispatch.storage_prices

    def costs(self) -> Costs:
        """By the cuts learned so far."""
        load, availability = self._forecast
        blocks = (Conditions(load[at], availability[at]) for at in self._periods)
        empty, gain, share = zip(*map(Subproblem.table, self._subproblems.all, blocks), strict=True)
        prices, units = self._market.prices, self._market.case.units
        discount = np.exp(-self._starts * PERIOD_HOURS / _DISCOUNT_HOURS)
        hours, shortfall = self._lengths * PERIOD_HOURS * discount, prices.shortfall_per_mwh
        tests = len(self._subproblems.security)
        counts_from = np.array([ON, ON] + [STARTING] * tests)
        weight = np.outer([1.0, prices.shed_per_mwh * _RESERVE_PRICE] + [shortfall] * tests, hours)
        fine_mw = np.outer(counts_from == STARTING, np.where(self._starts, _FINE_MW, _FINE_NOW_MW))
        return Costs(
            empty=np.ascontiguousarray(np.hstack(empty)),
            gain=np.ascontiguousarray(np.hstack(gain)),
            share=np.ascontiguousarray(share),
            first_cut=np.cumsum([0, *(part.shape[1] for part in gain)]),
            counts_from=counts_from,
            weight=weight,
            fine=weight * fine_mw,
            switch=np.outer(units.switch_cost + 1.0, discount),  # the dollar keeps free units from dithering
            credit=np.outer(standby_units(self._market) * _STANDBY_PER_MWH * units.p_max_mw, hours),
        )
