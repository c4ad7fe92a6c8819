"""Repairs a request that would be insecure or shed load, with as few and as cheap changes as it can find.

It sees what a policy sees: the units' state and the forecast. The prices of a failed test say how much of its
shortfall each unit's start or stop would remove, so the cure is found where the fault is.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.series import PERIOD_HOURS, Conditions
from rruc_env.market.fleet import FleetState
from rruc_env.market.market import Market
from rruc_env.market.outages import Outage
from rruc_env.market.scenarios import Scenario
from rruc_env.market.security import Verdict
from rruc_env.market.storage import ceiling_mwh

CAUTION = 1.02
"""A stop must leave enough for the load to come out this much above its forecast."""
_ROUNDS = 12
_WORTH_TRYING_MW = 1e-3


class Failure(NamedTuple):
    """A scenario that a commitment does not serve."""

    name: str
    scenario: Scenario
    outage: Outage | None
    verdict: Verdict

    @property
    def shortfall(self) -> float:
        return self.verdict.shortfall_mw + self.verdict.shortfall_mvar


def _total(failures: list[Failure]) -> float:
    return sum(failure.shortfall for failure in failures)


def _rank(tried: tuple[Bools, list[Failure]]) -> tuple[bool, float]:
    """Outages are tested only once the scenarios pass, so to fail on them alone is better."""
    return any(failure.outage is None for failure in tried[1]), _total(tried[1])


class Shield:
    """Works on `market`, which must be the caller's own: see `Market.fork`.

    A unit that it starts is costed as if it ran for `hours_needed`. After each `repair`, `secure`
    says whether the result passed the security test.
    """

    def __init__(self, market: Market, *, hours_needed: float = 4.0) -> None:
        self._market = market
        units, fleet = market.case.units, market.fleet
        at_p_min = units.hourly_cost(units.p_min_mw)
        loss = np.maximum(at_p_min - market.prices.stored_per_mwh * units.p_min_mw, 0.1 * abs(at_p_min))
        self._idling = loss + 1.0
        """$/h that a unit loses by running when it is not needed."""
        self._hours_on = np.maximum(fleet.min_run_periods * PERIOD_HOURS, hours_needed)
        self.reset()

    def reset(self) -> None:
        """Forget the last episode."""
        self._market.forget()
        self.secure = True
        self.binding: set[Outage] = set()
        """The outages that have failed N-1 so far. The others are tested only once these pass."""

    def repair(self, state: FleetState, forecast: Conditions, request: Bools) -> Bools:
        """`request` if it needs no slack, or else the nearest action found that needs the least."""
        fleet, count, action = self._market.fleet, len(state.on), np.array(request, dtype=bool)
        wanted = fleet.overrule(state, action[:count])
        commitment = self.make_secure(state, forecast, wanted)
        if commitment is not wanted:
            action[:count] = np.where(commitment == wanted, action[:count], commitment)
        return self._keep_supply(state, forecast, action)

    def make_secure(
        self, state: FleetState, forecast: Conditions, commitment: Bools, settled: Collection[int] = ()
    ) -> Bools:
        """A commitment that keeps the rules, changed until it passes the security test or nothing helps.

        The `settled` units stay as they are in it.
        """
        fleet, failures = self._market.fleet, self.failures(state, forecast, commitment)
        if not failures:
            self.secure = True
            return commitment
        untried, gain, singly = fleet.may_be_off(state) & fleet.may_be_on(state), None, False
        untried[list(settled)] = False
        best = commitment, failures
        for _ in range(_ROUNDS):
            if not failures:
                break
            if gain is None:
                gain = sum(
                    (self._relief(failure, commitment) for failure in failures), np.zeros(len(untried))
                )
            flips = self._cheapest(state, commitment, gain * untried, _total(failures))[
                : 1 if singly else None
            ]
            if not flips:
                break
            trial = commitment.copy()
            trial[flips] ^= True
            left = self.failures(state, forecast, trial)
            # A cure that breaks another scenario is half of an exchange, so the search goes on from it.
            cured = not {failure.name for failure in failures} & {failure.name for failure in left}
            if cured or _total(left) < _total(failures):
                commitment, failures, gain = trial, left, None
                best = min(best, (commitment, failures), key=_rank)
            elif len(flips) > 1:
                singly = True
                continue
            untried[flips] = False
        self.secure = not best[1]
        return best[0]

    def failures(self, state: FleetState, forecast: Conditions, commitment: Bools) -> list[Failure]:
        """The scenarios that a commitment does not serve."""
        market, scenarios, failures = self._market, self._market.scenarios, []
        stressed = scenarios.contingencies(forecast, state.stored_mwh)
        for stress, scenario in zip(scenarios.stresses, stressed, strict=True):
            if not (verdict := market.tests[stress.name].judge(commitment, scenario)).secure:
                failures.append(Failure(stress.name, scenario, None, verdict))
        if failures or market.outage_test is None:
            return failures
        (peak,) = scenarios.contingencies(forecast, state.stored_mwh, [scenarios.outage_stress])
        lost = market.outage_test.judge(commitment, peak, self.binding).failures
        lost = lost or market.outage_test.judge(commitment, peak).failures
        self.binding.update(lost)
        return [Failure(outage.label(market.case), peak, outage, verdict) for outage, verdict in lost.items()]

    def _relief(self, failure: Failure, commitment: Bools) -> Floats:
        """At most how much of a shortfall goes if each unit is switched; negative if it grows."""
        market, units = self._market, self._market.case.units
        assert failure.verdict.relief is not None  # only a solve finds a shortfall
        real, reactive = failure.verdict.relief[:, market.case.unit_bus]
        low, high = market.fleet.capability(failure.scenario.share)
        worth = np.maximum(real * low, real * high)
        worth += np.maximum(reactive * units.q_min_mvar, reactive * units.q_max_mvar)
        if failure.outage and failure.outage.kind == "unit":
            worth[failure.outage.row] = 0.0
        return np.minimum(np.where(commitment, -worth, worth), failure.shortfall)

    def _cheapest(self, state: FleetState, commitment: Bools, gain: Floats, shortfall: float) -> list[int]:
        """Units whose gains cover the shortfall, by least cost for each MW that they remove."""
        switching = 2 * self._market.case.units.switch_cost
        # Taking back a change that the request asked for costs no switch.
        cost = np.where(commitment, switching + 1.0, switching + self._idling * self._hours_on)
        cost = np.where(commitment == state.committed, cost, np.where(commitment, 1.0, self._idling))
        flips, gain = [], gain.copy()
        while shortfall > 0 and gain.max() > min(_WORTH_TRYING_MW, shortfall / 2):
            flips.append(unit := int((np.minimum(gain, shortfall) / cost).argmax()))
            shortfall, gain[unit] = shortfall - gain[unit], 0.0
        return flips

    def _keep_supply(self, state: FleetState, forecast: Conditions, action: Bools) -> Bools:
        """Take back stops that the others' ramps cannot cover. The security test sees no ramps."""
        market, count = self._market, len(state.on)
        stops = state.on & ~action[:count]
        if not stops.any() or not (stops := stops & market.fleet.may_ask_off(state)).any():
            return action
        now = market.scenarios.period(forecast.at(0), CAUTION)

        def imbalance(bits: Bools) -> float:
            dispatch = market.dispatcher.clear(market.fleet.grant(state, bits, now.share), now)
            return float(abs(dispatch.slack_p_mw).sum() + abs(dispatch.slack_q_mvar).sum())

        kept = action.copy()
        kept[:count] |= stops
        if (missing := imbalance(action)) and imbalance(kept) < missing:
            self.secure = not self.failures(state, forecast, market.fleet.overrule(state, kept[:count]))
            return kept
        return action


def repair(market: Market, state: FleetState, forecast: Conditions, wanted: Bools) -> Bools:
    """One repair by a new `Shield`."""
    return Shield(market).repair(state, forecast, wanted)


def highest_safe_mwh(market: Market, commitment: Bools, forecast: Conditions) -> Floats:
    """Full batteries if these units serve the low scenario without their help, and else their ceiling."""
    storage = market.case.storage
    trough = market.scenarios.contingencies(forecast, storage.energy_mwh)[0]
    return storage.energy_mwh if market.low_test.judge(commitment, trough).secure else ceiling_mwh(storage)
