"""The evidence for a security verdict: each scenario, and the voltages at which the market served it.

A witness is only ever a claim, which the audit checks. So it does not matter who finds it.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.series import Conditions, Layout
from rruc_env.market.market import Market
from rruc_env.market.scenarios import Scenario
from rruc_env.market.security import Verdict
from rruc_env.runs.folder import Run
from rruc_env.runs.rows import Columns

OUTAGE = "outage"
"""What the columns of the N-1 scenario begin with."""


class Voltages(NamedTuple):
    """By bus. All are 0 where no solver finished."""

    vm_pu: Floats
    va_deg: Floats


def named_scenarios(market: Market, forecast: Conditions, stored_mwh: Floats) -> dict[str, Scenario]:
    """Those that a commitment is tested on under this forecast, N-1's included."""
    stresses = {stress.name: stress for stress in market.scenarios.stresses}
    if market.security.n_minus_1:
        stresses[OUTAGE] = market.scenarios.outage_stress
    scenarios = market.scenarios.contingencies(forecast, stored_mwh, list(stresses.values()))
    return dict(zip(stresses, scenarios, strict=True))


def witness_columns(
    market: Market, scenarios: Mapping[str, Scenario], verdicts: Mapping[str, Verdict]
) -> dict[str, Columns]:
    """For the tables of buses and of units. N-1's voltages are left out: they grow as the grid squared."""
    buses: Columns = {}
    units: Columns = {}
    for name, scenario in scenarios.items():
        buses |= {f"{name}_load_p_mw": scenario.load_p_mw, f"{name}_load_q_mvar": scenario.load_q_mvar}
        units[f"{name}_available_mw"] = market.case.units.p_max_mw * scenario.share
        if name in verdicts:
            vm_pu, va_deg = _voltages(market, name, verdicts[name].witness)
            buses |= {f"{name}_vm_pu": vm_pu, f"{name}_va_deg": va_deg}
    return {"buses": buses, "units": units}


class OutageWitnesses:
    """Finds the witnesses of a stored run's N-1 verdicts again."""

    def __init__(self, run: Run) -> None:
        self._run = run

    @cached_property
    def _market(self) -> Market:
        run = self._run
        solver = run.about["settings"].get("solver", "auto")  # another may end at another local optimum
        return Market(run.case, Layout.system_wide(run.case), run.prices, run.security, solver, run.rules)

    def find(
        self,
        committed: Bools,
        load_p_mw: Floats,
        load_q_mvar: Floats,
        available_mw: Floats,
        stored_mwh: Floats,
    ) -> dict[tuple[str, int], Voltages]:
        """By what is lost: "unit" or "branch", and its row."""
        market, p_max = self._market, self._run.case.units.p_max_mw
        share = np.divide(available_mw, p_max, out=np.ones(len(p_max)), where=p_max != 0)
        assert market.outage_test
        lost = market.outage_test.judge(committed, Scenario(load_p_mw, load_q_mvar, share, stored_mwh))
        points = {**lost.witnesses, **{outage: verdict.witness for outage, verdict in lost.failures.items()}}
        return {(kind, row): _voltages(market, "low", point) for (kind, row), point in points.items()}


def _voltages(market: Market, test: str, witness: Floats | None) -> Voltages:
    if witness is None:
        return Voltages(*np.zeros((2, len(market.case.buses))))
    point = market.tests[test].operating_point(witness)
    return Voltages(point.vm_pu, point.va_deg)
