"""One period's planning problem: what each duty faces in each block, and what a schedule costs."""

from typing import NamedTuple

import numpy as np

from rruc_agents.lookahead.cuts import Duty
from rruc_agents.lookahead.horizon import worst_periods
from rruc_agents.lookahead.search import ON, STARTING, Costs
from rruc_env.arrays import Bools, Floats, Ints
from rruc_env.market.market import Market
from rruc_env.series import PERIOD_HOURS, Conditions

PLAN_PERIODS = 192
_DISCOUNT_HOURS = 48.0
"""Money this far ahead counts 1/e: forecasts err and units fail."""
_RESERVE = 0.08
"""Of the load, for the running units to carry on top of it."""
_RESERVE_RISK = 0.02
"""The chance that missing reserve turns into shedding."""
_STANDBY_PER_MWH = 1.0
"""What the capacity of a standby unit is worth when on, as cover for an outage."""
_FINE_MW = 10.0
"""Added to any security shortfall, so that sitting on a small one never pays."""
_LOAD_STEP = 0.025
"""Of the case's load. Blocks with the same units, and loads this close, share one solve."""
_COUNTS_FROM = np.array([ON, ON, STARTING, STARTING])


class Duties(NamedTuple):
    dispatch: Duty
    reserve: Duty
    """The running units alone must carry more than the forecast, as the security test counts starting ones too."""
    high: Duty
    low: Duty


def build_duties(market: Market) -> Duties:
    area, scenarios = market.case.bus_area, market.scenarios
    return Duties(
        Duty(market, np.ones(len(area)), room=128, priced=True),
        Duty(market, np.full(len(area), 1 + _RESERVE), room=32),
        Duty(market, scenarios.high_factor[area], room=96, contingency=True),
        Duty(market, scenarios.low_factor[area], room=32),
    )


def standby_units(market: Market) -> Bools:
    """Units that switch for nothing and within a period."""
    fleet, units = market.fleet, market.case.units
    return (
        (units.switch_cost == 0) & (fleet.start_periods == 1) & (fleet.min_run_periods <= 1) & ~units.must_run
    )


class Outlook:
    def __init__(self, market: Market, duties: Duties, forecast: Conditions, starts: Ints) -> None:
        end = PLAN_PERIODS
        self._duties, self._forecast = duties, forecast
        layout, units, horizon = market.layout, market.case.units, market.security.horizon_periods
        load = forecast.load @ layout.channel_mw
        farms = forecast.availability @ np.bincount(layout.unit_profile + 1, units.p_max_mw)[1:]
        net, lengths = load - farms, np.diff(starts, append=end)
        self._periods = [
            starts + (lengths - 1) // 2,
            worst_periods(net, starts, end, 1),
            worst_periods(net, starts, end, horizon),
            worst_periods(-load, starts, end, horizon),
        ]
        self._stress = [net, net, net, -load]
        step = _LOAD_STEP * max(abs(layout.channel_mw).sum(), 1.0)
        self._levels = np.rint(np.column_stack([net / step, farms / (3 * step)])).astype(np.int64)
        self._blocks = [Conditions(forecast.load[at], forecast.availability[at]) for at in self._periods]
        discount = np.exp(-starts * PERIOD_HOURS / _DISCOUNT_HOURS)
        hours, prices = lengths * PERIOD_HOURS * discount, market.prices
        shortfall = prices.shortfall_per_mwh
        self._weight = np.outer([1.0, prices.shed_per_mwh * _RESERVE_RISK, shortfall, shortfall], hours)
        self._fine = self._weight * np.array([0, 0, _FINE_MW, _FINE_MW])[:, None]
        self._fine[2:, 0] *= 100
        self._switch = np.outer(units.switch_cost + 1.0, discount)
        self._credit = np.outer(standby_units(market) * _STANDBY_PER_MWH * units.p_max_mw, hours)

    def study(self, schedule: Ints) -> bool:
        """Solve in AC the blocks of a schedule that are unlike any remembered. Returns whether the first is secure."""
        secure = True
        for duty, least, periods, stress in zip(
            self._duties, _COUNTS_FROM, self._periods, self._stress, strict=True
        ):
            columns, groups = np.ascontiguousarray(schedule.T >= least), dict[bytes, list[int]]()
            for block in np.argsort(-stress[periods], kind="stable"):
                groups.setdefault(columns[block].tobytes(), []).append(block)
            for name, blocks in groups.items():
                for block in blocks:
                    key = name + self._levels[periods[block]].tobytes()
                    duty.learn(key, columns[block], self._forecast.at(periods[block]))
                    if duty is not self._duties.dispatch and not duty.violated(key):
                        break  # these units will pass the milder blocks too
            if least == STARTING:
                now = self._forecast.at(periods[0])
                key = b"".join(part.tobytes() for part in (columns[0], *now))
                duty.learn(key, columns[0], now)
                secure &= not duty.violated(key)
        return secure

    def costs(self) -> Costs:
        """By the cuts learned so far."""
        empty, gain, share = zip(*map(Duty.table, self._duties, self._blocks), strict=True)
        first_cut = np.cumsum([0, *(part.shape[1] for part in gain)])
        tables = map(np.ascontiguousarray, (np.hstack(empty), np.hstack(gain), np.array(share)))
        return Costs(*tables, first_cut, _COUNTS_FROM, self._weight, self._fine, self._switch, self._credit)
