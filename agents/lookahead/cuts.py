"""What AC solves teach about commitments that were not solved.

The bus prices λ of a solve, real and reactive, give a plane that touches the set of injections which the
grid can carry: λ·(output − load) ≥ c. By duality, any commitment u at any load then costs at least

    c + λ·load − Σ u·(the unit's best profit at λ),

which is a *cut*. It is exact where it was made. Every positive multiple of (λ, c) is a cut too.
"""

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.series import Conditions
from rruc_env.equations.network import build_network
from rruc_env.equations.problem import COST_UNIT, Problem
from rruc_env.market.dispatch import significant_slack
from rruc_env.market.market import Market
from rruc_env.market.outages import Outage
from rruc_env.market.security import fill_scenario
from rruc_env.solver.solver import Solution, Solver

NO_UNIT = -1
"""For `lost`, which is otherwise a unit's row, or the number of units plus a branch's row."""
_SLACK_PRICE = 100.0  # as in the security test, so that both reach the same verdict
_MULTIPLES = [1.0, 0.9, 1.1]  # of a priced cut; they give the cost its curvature near the solve
_REMEMBERED_SOLVES = 5000


class Table(NamedTuple):
    """A subproblem's cuts over some blocks; see `Costs`."""

    empty: Floats
    gain: Floats
    share: Floats


class Subproblem:
    """One problem that a commitment faces in every block, and the cuts learned about it so far.

    If `priced` it is the dispatch without ramps, in $/h. If not, it is the least slack in MW and MVAr.
    `factor` scales the load of each bus. The cuts of the `capacity` solves last used are kept.
    Batteries count with `stored_mwh` in store, except in the dispatch, where they hold.
    """

    def __init__(
        self,
        market: Market,
        factor: Floats,
        *,
        capacity: int,
        priced: bool = False,
        contingency: bool = False,
        stored_mwh: Floats | None = None,
    ) -> None:
        case, layout, prices = market.case, market.layout, market.prices
        self._market, self._factor, self._priced, self._capacity = market, factor, priced, capacity
        problem = Problem(case, [build_network(case, contingency=contingency)], priced=priced)
        if priced:
            problem.set_unit_costs()
        self._stored_mwh = stored_mwh
        slack = prices.shed_per_mwh, prices.surplus_per_mwh, prices.reactive_per_mvarh
        problem.set_slack_prices(*(slack if priced else [_SLACK_PRICE] * 3))
        self._solver = Solver(problem, market.solver, market.stats)
        self._multiples = np.array(_MULTIPLES if priced else [1.0])[:, None]
        self._channels = layout.bus_p_mw.T.tocsr(), layout.bus_q_mvar.T.tocsr()
        self.reset()

    def reset(self) -> None:
        shape = self._capacity, len(self._multiples)
        self._constant = np.zeros(shape)
        self._per_load = np.zeros((*shape, len(self._market.layout.channel_mw)))
        self._gain = np.zeros((*shape, len(self._market.case.units)))
        self._storage_price = np.zeros((*shape, len(self._market.case.storage)))
        self._lost, self._last_used = np.zeros((2, self._capacity), dtype=int)
        self._rows = self._clock = 0
        self._known: dict[tuple[bytes, bytes, int], int | None] = {}
        """The row of the cuts that each remembered solve gave, or None if it gave none."""
        self._warm_for = b""
        self._witness: Floats | None = None

    def table(self, blocks: Conditions) -> Table:
        rows, count = self._rows, len(blocks.load)
        empty = self._constant[:rows] + np.tensordot(blocks.load, self._per_load[:rows], (1, 2))
        share = np.column_stack([blocks.availability, np.ones(count)])[:, self._market.layout.unit_profile]
        return Table(empty.reshape(count, -1), self._gain[:rows].reshape(-1, share.shape[1]).T, share)

    @property
    def storage_prices(self) -> Floats:
        """Cuts × batteries: what a MW from each battery takes off each cut."""
        return self._storage_price[: self._rows].reshape(self._rows * len(self._multiples), -1)

    def learn(self, units: Bools, conditions: Conditions, label: bytes, lost: int = NO_UNIT) -> bool:
        """Solve for these units with the `lost` element out, and say whether a cost or slack gave a cut.

        Conditions with the same `label` count as the same, and are solved once.
        """
        key = np.packbits(units).tobytes(), label, lost
        if key not in self._known:
            if len(self._known) > _REMEMBERED_SOLVES:
                self._known = {old: row for old, row in self._known.items() if row is not None}
            made = self._study(units & (np.arange(len(units)) != lost), conditions, lost)
            self._known[key] = made
        if (row := self._known[key]) is not None:
            self._last_used[row] = self._clock = self._clock + 1
        return row is not None

    def _study(self, units: Bools, conditions: Conditions, lost: int) -> int | None:
        scenario = self._market.scenarios.period(conditions, self._factor, self._stored_mwh)
        problem, table = self._solver.problem, self._market.case.units
        fill_scenario(problem, self._market.fleet, units, scenario)
        if self._priced:
            problem.set_range("discharge", 0.0, 0.0)
        with problem.without_branch(lost - len(units)) if lost >= len(units) else nullcontext():
            solution = self._solve(units)
        slack = float(abs(significant_slack(problem, solution.x)).sum())
        self._warm_for = units.tobytes() if self._priced and not slack else b""
        if not solution.solved:
            return None
        value = solution.objective * COST_UNIT + table.costs.no_load @ units if self._priced else slack
        present = units * scenario.share
        # The AC equations are not convex, so an old cut can be too high here. Lower it to the truth.
        excess = self._constant + self._per_load @ conditions.load - self._gain @ present - value
        self._constant -= np.maximum(excess, 0.0) * np.isin(self._lost, (lost, NO_UNIT))[:, None]
        if not (self._priced or slack):
            return None
        prices = solution.price.reshape(2, -1) * COST_UNIT / problem.case.base_mva
        row = self._add(prices if self._priced else prices / _SLACK_PRICE, lost)
        constant = value - self._per_load[row, 0] @ conditions.load + self._gain[row, 0] @ present
        self._constant[row] = self._multiples[:, 0] * constant
        return row

    def _solve(self, units: Bools) -> Solution:
        """Where no slack is needed there is no cut to learn, and a witness says so sooner than a solve."""
        if not self._priced and (witness := self._solver.find_witness(self._witness)) is not None:
            self._witness = witness
            return Solution(witness, np.zeros(0), 0.0, True)
        return self._solver.solve(warm=self._warm_for == units.tobytes())

    def _add(self, prices: Floats, lost: int) -> int:
        """Write the slopes of these prices' cuts over the row that was used longest ago."""
        row = int(self._last_used.argmin())
        if row < self._rows:
            self._known = {key: other for key, other in self._known.items() if other != row}
        self._rows, self._lost[row] = max(self._rows, row + 1), lost
        (by_p, by_q), (real, reactive) = self._channels, prices * self._factor
        self._per_load[row] = self._multiples * (by_p @ real + by_q @ reactive)
        profit = self._profit(*(prices[:, None, self._market.case.unit_bus] * self._multiples))
        self._gain[row] = profit * (np.arange(profit.shape[1]) != lost)
        self._storage_price[row] = self._multiples * prices[0, self._market.case.storage_bus]
        return row

    def _profit(self, real: Floats, reactive: Floats) -> Floats:
        units = self._market.case.units
        revenue = np.maximum(reactive * units.q_min_mvar, reactive * units.q_max_mvar)
        if self._priced:
            return revenue + units.costs.profit(real, units.p_min_mw, units.p_max_mw)
        return revenue + np.maximum(real * units.p_min_mw, real * units.p_max_mw)


def lost_code(outage: Outage, units: int) -> int:
    return outage.row + units * (outage.kind == "branch")
