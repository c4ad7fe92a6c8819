"""Algorithm 1's RoundSolution."""

from typing import NamedTuple

import numpy as np

from rruc_agents.base import clear_lazily
from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.series import Conditions
from rruc_env.market.dispatch import Dispatch
from rruc_env.market.fleet import FleetState
from rruc_env.market.market import Market
from rruc_env.market.merit import first_true
from rruc_env.market.outages import Outage
from rruc_env.market.security import Verdict
from rruc_env.market.storage import SECURITY_HOURS

THRESHOLD = 1e-3
"""A y above this is positive, and one within this of 1 is 1. It is the paper's solver tolerance."""
_SAME_VIOLATION_MW = 0.01


class Attempt(NamedTuple):
    commitment: Bools
    succeeded: bool
    violation_mw: float
    """All slack, real and reactive, in the period and both scenarios."""
    oversupplied: bool
    """More real power is unwanted than missing, so more units will not help."""
    paper_cost: float


class Rounding:
    """The commitments that round up the τ largest y. Each is tried at most once.

    Under N-1 an attempt faces only the `binding` outages. One that passes them faces all, and any that it
    fails join the set.
    """

    def __init__(
        self,
        market: Market,
        state: FleetState,
        forecast: Conditions,
        y: Floats,
        binding: set[Outage] | None = None,
    ) -> None:
        self._binding = set() if binding is None else binding
        self._market, self._state, self._forecast = market, state, forecast
        self._forced = ~market.fleet.may_be_off(state)
        free = np.flatnonzero(market.fleet.may_be_on(state) & ~self._forced)
        self._order = free[np.argsort(-y[free], kind="stable")]
        self._ones, self._positive = int((y[free] >= 1 - THRESHOLD).sum()), int((y[free] > THRESHOLD).sum())
        self.attempts: dict[int, Attempt] = {}

    def _attempt(self, tau: int) -> Attempt:
        if tau not in self.attempts:
            commitment = self._forced.copy()
            commitment[self._order[:tau]] = True
            outcome = clear_lazily(self._market, self._state, commitment, self._forecast, self._binding)
            parts: tuple[Dispatch | Verdict, ...] = outcome.dispatch, *outcome.verdicts.values()
            self.attempts[tau] = Attempt(
                commitment,
                succeeded=outcome.dispatch.feasible and outcome.secure,
                violation_mw=sum(abs(part.slack_p_mw).sum() + abs(part.slack_q_mvar).sum() for part in parts),
                oversupplied=sum(part.slack_p_mw.sum() for part in parts) < 0,
                paper_cost=outcome.bill.paper_cost,
            )
        return self.attempts[tau]

    def _good_enough(self) -> float:
        return min(attempt.violation_mw for attempt in self.attempts.values()) + _SAME_VIOLATION_MW

    def _best(self) -> Attempt:
        """The first success; without one, the fewest units among the least violating."""
        tried, enough = [self.attempts[tau] for tau in sorted(self.attempts)], self._good_enough()
        return min(tried, key=lambda attempt: (not attempt.succeeded, attempt.violation_mw > enough))

    def scan(self) -> Attempt:
        """As published: all positive y, then every τ in turn."""
        for tau in (self._positive, *range(self._ones, len(self._order) + 1)):
            if self._attempt(tau).succeeded:
                break
        return self._best()

    def bisect(self) -> Attempt:
        """The scan's answer in O(log n) attempts, as more units cure a deficit and worsen a surplus."""
        first = self._attempt(self._positive)
        if first.succeeded:
            return first
        if first.oversupplied:
            low, high = min(max(self._ones, self._covering()), self._positive), self._positive
        else:
            low, high = self._gallop()
        if not self._attempt(first_true(low, high, self._no_deficit)).succeeded:
            enough = self._good_enough()
            least = min(tau for tau, attempt in self.attempts.items() if attempt.violation_mw <= enough)
            first_true(self._ones, least, lambda tau: self._attempt(tau).violation_mw <= enough)
        return self._best()

    def _no_deficit(self, tau: int) -> bool:
        attempt = self._attempt(tau)
        return attempt.succeeded or attempt.oversupplied

    def _covering(self) -> int:
        """The least τ whose capacity covers the peak scenario's load; no solve is needed to reject fewer."""
        peak = self._market.scenarios.contingencies(self._forecast, self._state.stored_mwh)[1]
        capacity = self._market.fleet.capability(peak.share)[1]
        total = capacity @ self._forced + np.r_[0.0, np.cumsum(capacity[self._order])]
        total += self._market.fleet.batteries.limits(peak.stored_mwh, SECURITY_HOURS)[1].sum()
        return int(np.searchsorted(total, peak.load_p_mw.sum()))

    def _gallop(self) -> tuple[int, int]:
        """Bracket the end of the deficit with doubling strides, as it is usually near."""
        last, stride = len(self._order), 1
        low = high = min(max(self._positive + 1, self._covering()), last)
        while high < last and not self._no_deficit(high):
            low, high, stride = high + 1, min(high + stride, last), 2 * stride
        return low, high
