"""Equation (1) as a Pyomo model, constraint by constraint, with the paper's products P·u.

Units and batteries are indexed by name, buses by number and branches by row. Variables are in per unit.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from rruc_agents.pyomo_network import Relation, Term, add_flows, add_voltages, ranged
from rruc_env.data.arrays import Floats
from rruc_env.data.case import Case
from rruc_env.data.series import PERIOD_HOURS, Conditions
from rruc_env.market.fleet import FleetState
from rruc_env.market.market import Market
from rruc_env.market.scenarios import Scenario
from rruc_env.market.storage import SECURITY_HOURS

PERIOD_BLOCK = "now"
SCENARIOS = (PERIOD_BLOCK, "low", "high")
"""The paper's blocks. A model has the first, and one for each of its market's stresses."""


def equation_one(
    market: Market,
    state: FleetState,
    forecast: Conditions,
    *,
    binary: bool,
    gamma: float,
    slack_price: float | None,
) -> pyo.ConcreteModel:
    """The model of one period. `slack_price`, in $/MWh, adds slack at every bus; the paper has none."""
    case, fleet, stresses = market.case, market.fleet, market.scenarios.stresses
    m = pyo.ConcreteModel("unit commitment")
    m.case = case
    m.buses = pyo.Set(initialize=case.buses.id.tolist())
    m.units = pyo.Set(initialize=case.units.name.tolist())
    m.batteries = pyo.Set(initialize=case.storage.name.tolist())
    m.scenario = pyo.Block([PERIOD_BLOCK, *(stress.name for stress in stresses)])

    # (1d). Where the rules leave no choice u is fixed: at 1 for the set G_m, and for units that are starting.
    m.u = pyo.Var(
        m.units, domain=pyo.Binary if binary else pyo.UnitInterval, initialize=None if binary else 0.5
    )
    for g, may_be_off, may_be_on in zip(
        m.units, fleet.may_be_off(state), fleet.may_be_on(state), strict=True
    ):
        if not (may_be_off and may_be_on):
            m.u[g].fix(int(may_be_on))

    now = m.scenario[PERIOD_BLOCK]
    loads = [market.scenarios.period(forecast.at(0)), *market.scenarios.contingencies(forecast)]
    weakened = [False, *(stress.contingency for stress in stresses)]
    for s, scenario, contingency in zip(m.scenario.values(), loads, weakened, strict=True):
        if s is now:
            _period_outputs(m, s, market, state, scenario.share)
        else:
            _contingency_outputs(m, s, market, scenario.share)
        _batteries(m, s, market, state, held=s is now)
        _running_costs(m, s)
        add_voltages(m, s, case, contingency=contingency)
        add_flows(s, case)
        _balances(m, s, case, scenario, slack=slack_price is not None)
    _objective(m, state, gamma, slack_price or 0.0)
    return m


def _by_unit(m: pyo.ConcreteModel, values: np.ndarray) -> dict[str, Any]:
    return dict(zip(m.units, values.tolist(), strict=True))


def _outputs(m: pyo.ConcreteModel, s: pyo.Block, p_low_mw: Floats, p_high_mw: Floats) -> None:
    units, base = m.case.units, m.case.base_mva
    s.P = ranged(m.units, p_low_mw / base, p_high_mw / base)
    s.Q = ranged(m.units, units.q_min_mvar / base, units.q_max_mvar / base)


def _period_outputs(
    m: pyo.ConcreteModel, s: pyo.Block, market: Market, state: FleetState, share: Floats
) -> None:
    """(1b), (1c), and the left sides of (1e) and (1f)."""
    fleet, base = market.fleet, market.case.base_mva
    _outputs(m, s, *fleet.ramp_range(state, share))
    was_on, p_min = _by_unit(m, state.on), _by_unit(m, fleet.capability(share)[0] / base)
    p_ramping = _by_unit(
        m, fleet.plan(state, state.committed, share).p_low_mw * (state.start_left > 0) / base
    )

    @s.Expression(m.units)
    def p_injection(s: pyo.Block, g: str) -> Term:
        return s.P[g] * m.u[g] + p_min[g] * (1 - m.u[g]) if was_on[g] else p_ramping[g]

    @s.Expression(m.units)
    def q_injection(s: pyo.Block, g: str) -> Term:
        return s.Q[g] * m.u[g] if was_on[g] else 0.0


def _contingency_outputs(m: pyo.ConcreteModel, s: pyo.Block, market: Market, share: Floats) -> None:
    """(1j), (1k), and the left sides of (1l) and (1m). A starting unit's P is the paper's P_R."""
    _outputs(m, s, *market.fleet.capability(share))
    s.p_injection = pyo.Expression(m.units, rule=lambda s, g: s.P[g] * m.u[g])
    s.q_injection = pyo.Expression(m.units, rule=lambda s, g: s.Q[g] * m.u[g])


def _batteries(m: pyo.ConcreteModel, s: pyo.Block, market: Market, state: FleetState, *, held: bool) -> None:
    """Not in the paper. A battery holds in the period, and counts in a scenario with what lasts an hour."""
    storage, base = m.case.storage, m.case.base_mva
    charge, discharge = np.multiply(market.fleet.batteries.limits(state.stored_mwh, SECURITY_HOURS), not held)
    s.P_storage = ranged(m.batteries, -charge / base, discharge / base)
    s.Q_storage = ranged(m.batteries, storage.q_min_mvar / base, storage.q_max_mvar / base)


def _balances(m: pyo.ConcreteModel, s: pyo.Block, case: Case, scenario: Scenario, *, slack: bool) -> None:
    """(1e) and (1f), or (1l) and (1m)."""
    p_load, q_load, g_shunt, b_shunt = (
        dict(zip(m.buses, (values / case.base_mva).tolist(), strict=True))
        for values in (
            scenario.load_p_mw,
            scenario.load_q_mvar,
            case.buses.shunt_g_mw,
            case.buses.shunt_b_mvar,
        )
    )
    units_at: dict[int, list[str]] = {i: [] for i in m.buses}
    ends_at: dict[int, list[tuple[int, str]]] = {i: [] for i in m.buses}
    for g, i in _by_unit(m, case.units.bus).items():
        units_at[i].append(g)
    batteries_at: dict[int, list[str]] = {i: [] for i in m.buses}
    for b, i in zip(m.batteries, case.storage.bus.tolist(), strict=True):
        batteries_at[i].append(b)
    for k, end in s.ends:
        ends_at[int((case.branches.bus_fr if end == "fr" else case.branches.bus_to)[k])].append((k, end))

    s.output_mw = pyo.Expression(m.units, rule=lambda s, g: case.base_mva * s.p_injection[g])
    s.slack = pyo.Var(
        m.buses, ["p", "q"], ["missing", "unwanted"], domain=pyo.NonNegativeReals, initialize=0.0
    )
    if not slack:
        s.slack.fix(0.0)

    @s.Constraint(m.buses)
    def real_balance(s: pyo.Block, i: int) -> Relation:
        given = (
            sum(s.p_injection[g] for g in units_at[i])
            + sum(s.P_storage[b] for b in batteries_at[i])
            + s.slack[i, "p", "missing"]
            - s.slack[i, "p", "unwanted"]
        )
        return given - p_load[i] == g_shunt[i] * s.V[i] ** 2 + sum(s.P_ij[end] for end in ends_at[i])

    @s.Constraint(m.buses)
    def reactive_balance(s: pyo.Block, i: int) -> Relation:
        given = (
            sum(s.q_injection[g] for g in units_at[i])
            + sum(s.Q_storage[b] for b in batteries_at[i])
            + s.slack[i, "q", "missing"]
            - s.slack[i, "q", "unwanted"]
        )
        return given - q_load[i] == -b_shunt[i] * s.V[i] ** 2 + sum(s.Q_ij[end] for end in ends_at[i])


def _running_costs(m: pyo.ConcreteModel, s: pyo.Block) -> None:
    """$ for the period if a unit is committed. Minimising brings `excess` down to P's part above a knee."""
    costs, base, row = m.case.units.costs, m.case.base_mva, _by_unit(m, np.arange(len(m.units)))
    knees = {g: np.flatnonzero(costs.step[row[g]]).tolist() for g in m.units}
    s.knees = pyo.Set(initialize=[(g, k) for g in m.units for k in knees[g]], dimen=2)
    knee = {(g, k): float(costs.knee_mw[row[g], k]) / base for g, k in s.knees}
    s.excess = pyo.Var(s.knees, initialize=0.0, bounds=lambda s, g, k: (0, max(s.P[g].ub - knee[g, k], 0)))
    s.above_knee = pyo.Constraint(s.knees, rule=lambda s, g, k: s.excess[g, k] >= s.P[g] - knee[g, k])

    @s.Expression(m.units)
    def running_cost(s: pyo.Block, g: str) -> Term:
        a, b, c = (float(term[row[g]]) for term in (costs.quadratic, costs.linear, costs.no_load))
        steps = sum(float(costs.step[row[g], k]) * base * s.excess[g, k] for k in knees[g])
        return PERIOD_HOURS * (a * (base * s.P[g]) ** 2 + b * base * s.P[g] + c + steps)


def _objective(m: pyo.ConcreteModel, state: FleetState, gamma: float, slack_price: float) -> None:
    """(1a), in $ for the period."""
    u, was_on, switch_cost = m.u, _by_unit(m, state.on), _by_unit(m, m.case.units.switch_cost)
    now, *stressed = m.scenario.values()
    # The paper's set G leaves out the units that are starting.
    priced = [g for g, left in _by_unit(m, state.start_left).items() if not left]
    production = sum(now.running_cost[g] * u[g] for g in priced if was_on[g])
    switching = sum(switch_cost[g] * (1 - u[g] if was_on[g] else u[g]) for g in priced)
    contingency = sum(u[g] * s.running_cost[g] for s in stressed for g in priced)
    slack_mw = m.case.base_mva * sum(pyo.quicksum(s.slack.values()) for s in m.scenario.values())
    m.paper_cost = pyo.Expression(expr=production + switching)
    m.objective = pyo.Objective(
        expr=m.paper_cost + gamma * contingency + PERIOD_HOURS * slack_price * slack_mw
    )


def commitment(model: pyo.ConcreteModel) -> Floats:
    """The value of u for each unit, in case order."""
    return np.array([u.value for u in model.u.values()], dtype=float)


def largest_slack_mw(model: pyo.ConcreteModel) -> float:
    """The largest slack of a solved model, real or reactive, at any bus of any scenario."""
    largest = max(slack.value for s in model.scenario.values() for slack in s.slack.values())
    return float(largest * model.case.base_mva)
