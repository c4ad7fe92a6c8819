"""One planning run: the linear relaxation, a search near it, and AC checks that add reserves."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from rruc_agents.milp.assets import TimeBlocks
from rruc_agents.milp.model import Cover, Model
from rruc_agents.milp.network import DCNetwork
from rruc_agents.milp.reserves import Reserve
from rruc_agents.milp.search import NEAR_MW, relax, search
from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.series import Conditions
from rruc_env.market.fleet import FleetState
from rruc_env.market.market import Market
from rruc_env.market.outages import Outage
from rruc_env.market.scenarios import Scenario, peak

RESERVE_PRICE = 5_000.0
"""$/MWh of shortfall in a scenario of the security test."""
_SPINNING_PRICE = 1_000.0
_LOAD_ERROR, _WEATHER_ERROR = 0.02, 0.1
"""The running units must cope with this much more load, and this much less wind and sun."""
_DRIFT = 0.003
"""The share by which a later period's peak scenario is raised, as its forecast will move."""
_WHOLE_PERIODS = 16
"""A commitment is whole this far ahead and three runtimes more. Beyond, it may be a fraction."""
_CHECKED_PERIODS = 32
_INTEGER_ROUNDS, _URGENT_PERIODS = 3, 2
"""A plan that breaks a limit this soon is made again, up to so many times in all."""
_QUICK_PERIODS = 4
"""A unit with no longer a runtime is searched wherever another is, as it can fill any gap."""


class Schedule(NamedTuple):
    """A plan, with a row for each block."""

    blocks: TimeBlocks
    committed: Floats
    stored_mwh: Floats
    """At the first block's beginning, then at each block's end."""
    reserve_mw: Floats
    """What each battery is counted on to give in the security test."""
    injections: Floats


def stacked(scenarios: list[Scenario]) -> Scenario:
    """One scenario with a leading axis."""
    return Scenario(*map(np.array, zip(*scenarios, strict=True)))


class Planner:
    """Keeps the reserves that it has learnt. Each search visits at most `nodes` nodes."""

    def __init__(self, market: Market, nodes: int) -> None:
        self._market, self._nodes, self._network = market, nodes, DCNetwork(market.case)
        scenarios = market.scenarios
        self._stresses = [*scenarios.stresses, *[scenarios.outage_stress] * market.security.n_minus_1]
        self._reserves = [Reserve(market, contingency=stress.contingency) for stress in self._stresses]
        self._spinning = Reserve(market)

    def reset(self) -> None:
        """Forget the last episode."""
        for reserve in (*self._reserves, self._spinning):
            reserve.reset()

    def _covers(self, forecast: Conditions, blocks: TimeBlocks) -> list[Cover]:
        """Each block faces the worst scenario of any of its periods."""
        market, scenarios, covers = self._market, self._market.scenarios, []
        loads, horizon = scenarios.load_mw(forecast), market.security.horizon_periods

        def worst(severity: Floats, ahead: int) -> list[Conditions]:
            spans = zip(blocks.first, blocks.first + blocks.length + ahead - 1, strict=True)
            return [forecast.at(int(first + severity[first:end].argmax())) for first, end in spans]

        for stress, reserve in zip(self._stresses, self._reserves, strict=True):
            drift = 1 + _DRIFT * (blocks.first + blocks.length > 1) * (stress.severity is peak)
            factors = drift[:, None] * stress.area_factor[market.case.bus_area]
            faced = map(scenarios.period, worst(stress.severity(*loads), horizon), factors)
            covers.append(Cover(reserve, stacked(list(faced)), RESERVE_PRICE))
        dull = [
            part._replace(availability=part.availability * (1 - _WEATHER_ERROR))
            for part in worst(loads[1], 1)
        ]
        spinning = stacked([scenarios.period(part, 1 + _LOAD_ERROR) for part in dull])
        return [*covers, Cover(self._spinning, spinning, _SPINNING_PRICE, running=True)]

    def plan(
        self,
        state: FleetState,
        forecast: Conditions,
        blocks: TimeBlocks,
        last: tuple[Schedule, Ints] | None,
        outages: Collection[Outage],
    ) -> Schedule | None:
        """The best schedule found, or None. `last` is the one before, with its row for each of `blocks`."""
        market, covers = self._market, self._covers(forecast, blocks)
        means = zip(*map(blocks.mean, forecast), strict=True)
        expected = stacked([market.scenarios.period(Conditions(*mean)) for mean in means])
        injections = 0 * expected.load_p_mw if last is None else last[0].injections[last[1]]
        for _ in range(2 if last is None else 1):  # the first run has no flows to take losses from
            model = Model(market, self._network, state, blocks, expected, covers, injections)
            model.enforce()
            if not relax(model):
                return None
            injections = model.injections if last is None else (injections + model.injections) / 2
        before = 1.0 * state.committed if last is None else last[0].committed[last[1]]
        quick = market.fleet.min_run_periods <= _QUICK_PERIODS
        near = blocks.first[:, None] < _WHOLE_PERIODS + 3 * market.fleet.min_run_periods
        for rounds_left in reversed(range(_INTEGER_ROUNDS)):
            search(model, before, near, quick, self._nodes)
            stored = np.vstack([state.stored_mwh, model.value("stored")])
            schedule = Schedule(
                blocks, model.value("committed"), stored, model.value("reserve up"), injections
            )
            self._check(model, covers, blocks, stored, outages)
            urgent = rounds_left and (blocks.first[model.enforce(NEAR_MW)] < _URGENT_PERIODS).any()
            if not (urgent and relax(model)):
                break
        return schedule

    def _check(
        self,
        model: Model,
        covers: list[Cover],
        blocks: TimeBlocks,
        stored: Floats,
        outages: Collection[Outage],
    ) -> None:
        """Try the nearer blocks in AC, so that each reserve learns from its first two failures."""
        names = [stress.name for stress in self._stresses]
        for name, cover in zip([*names, ""], covers, strict=True):
            units, failures = model.units_of(cover) > 0.5, 0
            lost = sorted(outages) if name == self._market.scenarios.outage_stress.name else [None]
            for block in np.flatnonzero(blocks.first < _CHECKED_PERIODS).tolist():
                scenario = cover.scenario(block, stored[block])
                failures += not cover.reserve.check(units[block], scenario, lost)
                if failures == 2:
                    break
