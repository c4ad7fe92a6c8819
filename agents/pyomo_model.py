"""Equation (1) as a Pyomo model, constraint by constraint, with the paper's products P·u.

Units are indexed by name, buses by number and branches by row. Variables are in per unit.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from rruc_env.data.arrays import Floats
from rruc_env.data.case import Case
from rruc_env.data.series import PERIOD_HOURS, Conditions
from rruc_env.equations.network import build_network
from rruc_env.market.fleet import FleetState
from rruc_env.market.market import Market
from rruc_env.market.scenarios import Scenario

SCENARIOS = ("now", "low", "high")


class _Unit(NamedTuple):
    a: float
    b: float
    c: float
    switch_cost: float
    was_on: int
    """The paper's u at t-1."""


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
    case, fleet = market.case, market.fleet
    m = pyo.ConcreteModel("unit commitment")
    m.case = case
    m.buses = pyo.Set(initialize=case.buses.id.tolist())
    m.units = pyo.Set(initialize=case.units.name.tolist())
    m.scenario = pyo.Block(SCENARIOS)

    # (1d). Where the rules leave no choice u is fixed: at 1 for the set G_m, and for units that are starting.
    m.u = pyo.Var(
        m.units, domain=pyo.Binary if binary else pyo.UnitInterval, initialize=None if binary else 0.5
    )
    for g, may_be_off, may_be_on in zip(
        m.units, fleet.may_be_off(state), fleet.may_be_on(state), strict=True
    ):
        if not (may_be_off and may_be_on):
            m.u[g].fix(int(may_be_on))

    loads = market.scenarios.period(forecast.at(0)), *market.scenarios.contingencies(forecast)
    for name, scenario in zip(SCENARIOS, loads, strict=True):
        s = m.scenario[name]
        if name == "now":
            _period_outputs(m, s, market, state, scenario.share)
        else:
            _contingency_outputs(m, s, market, scenario.share)
        _voltages(m, s, case, contingency=name == "high")
        _flows(s, case)
        _balances(m, s, case, scenario, slack=slack_price is not None)
    _objective(m, state, gamma, slack_price or 0.0)
    return m


def _ranged(index: Any, low: Floats, high: Floats) -> pyo.Var:
    """Variables between these bounds that start in the middle, or as near 0 as they may."""
    bounds = dict(zip(index, zip(low.tolist(), high.tolist(), strict=True), strict=True))
    middle = {
        i: (lo + hi) / 2 if hi - lo < math.inf else min(max(0.0, lo), hi) for i, (lo, hi) in bounds.items()
    }
    return pyo.Var(index, bounds=bounds, initialize=middle)


def _by_unit(m: Any, values: Any) -> dict[str, Any]:
    return dict(zip(m.units, values.tolist(), strict=True))


def _outputs(m: Any, s: Any, p_low_mw: Floats, p_high_mw: Floats) -> None:
    units, base = m.case.units, m.case.base_mva
    s.P = _ranged(m.units, p_low_mw / base, p_high_mw / base)
    s.Q = _ranged(m.units, units.q_min_mvar / base, units.q_max_mvar / base)


def _period_outputs(m: Any, s: Any, market: Market, state: FleetState, share: Floats) -> None:
    """(1b), (1c), and the left sides of (1e) and (1f)."""
    fleet, base = market.fleet, market.case.base_mva
    _outputs(m, s, *fleet.ramp_range(state, share))
    was_on, p_min = _by_unit(m, state.on), _by_unit(m, fleet.capability(share)[0] / base)
    p_ramping = _by_unit(
        m, fleet.plan(state, state.committed, share).p_low_mw * (state.start_left > 0) / base
    )

    @s.Expression(m.units)
    def p_injection(s: Any, g: str) -> Any:
        return s.P[g] * m.u[g] + p_min[g] * (1 - m.u[g]) if was_on[g] else p_ramping[g]

    @s.Expression(m.units)
    def q_injection(s: Any, g: str) -> Any:
        return s.Q[g] * m.u[g] if was_on[g] else 0.0


def _contingency_outputs(m: Any, s: Any, market: Market, share: Floats) -> None:
    """(1j), (1k), and the left sides of (1l) and (1m). A starting unit's P is the paper's P_R."""
    _outputs(m, s, *market.fleet.capability(share))
    s.p_injection = pyo.Expression(m.units, rule=lambda s, g: s.P[g] * m.u[g])
    s.q_injection = pyo.Expression(m.units, rule=lambda s, g: s.Q[g] * m.u[g])


def _voltages(m: Any, s: Any, case: Case, *, contingency: bool) -> None:
    """(1h) and (1i), or (1o) and (1p)."""
    branches = case.branches
    live = np.flatnonzero(~(branches.contingency & contingency))
    s.branches = pyo.Set(initialize=live.tolist())
    s.V = _ranged(m.buses, case.buses.vm_min_pu, case.buses.vm_max_pu)
    s.theta = pyo.Var(m.buses, initialize=0.0)
    for i in np.unique(build_network(case, contingency=contingency).reference):
        s.theta[int(case.buses.id[i])].fix(0.0)
    # A global solver needs a finite range under each sine.
    limits = np.radians(np.clip([branches.angle_min_deg[live], branches.angle_max_deg[live]], -180, 180))
    s.theta_ij = _ranged(s.branches, *limits)

    @s.Constraint(s.branches)
    def angle(s: Any, k: int) -> Any:
        return s.theta_ij[k] == s.theta[int(branches.bus_fr[k])] - s.theta[int(branches.bus_to[k])]


def _flows(s: Any, case: Case) -> None:
    """P_ij and Q_ij into each end of a π section with a tap, and (1g) or (1n)."""
    branches = case.branches
    s.ends = pyo.Set(initialize=[(k, end) for k in s.branches for end in ("fr", "to")], dimen=2)
    s_max = (branches.rate_mva / case.base_mva).tolist()
    s.P_ij = pyo.Var(s.ends, initialize=0.0, bounds=lambda s, k, end: (-s_max[k], s_max[k]))
    s.Q_ij = pyo.Var(s.ends, initialize=0.0, bounds=lambda s, k, end: (-s_max[k], s_max[k]))

    def terms(k: int, end: str) -> tuple[complex, complex, Any, Any, Any, Any]:
        """Y_ii, Y_ij, V_i, V_j, cos θ_ij and sin θ_ij, with i the bus at this end."""
        y = 1 / complex(branches.r_pu[k], branches.x_pu[k])
        y_ii = y + complex(branches.g_pu[k], branches.b_pu[k]) / 2
        ratio = cmath.rect(branches.tap[k], math.radians(branches.shift_deg[k]))
        v_fr, v_to = s.V[int(branches.bus_fr[k])], s.V[int(branches.bus_to[k])]
        cos, sin = pyo.cos(s.theta_ij[k]), pyo.sin(s.theta_ij[k])
        if end == "fr":
            return y_ii / abs(ratio) ** 2, -y / ratio.conjugate(), v_fr, v_to, cos, sin
        return y_ii, -y / ratio, v_to, v_fr, cos, -sin

    @s.Constraint(s.ends)
    def real_flow(s: Any, k: int, end: str) -> Any:
        y_ii, y_ij, v_i, v_j, cos, sin = terms(k, end)
        return s.P_ij[k, end] == y_ii.real * v_i**2 + v_i * v_j * (y_ij.real * cos + y_ij.imag * sin)

    @s.Constraint(s.ends)
    def reactive_flow(s: Any, k: int, end: str) -> Any:
        y_ii, y_ij, v_i, v_j, cos, sin = terms(k, end)
        return s.Q_ij[k, end] == -y_ii.imag * v_i**2 + v_i * v_j * (y_ij.real * sin - y_ij.imag * cos)

    @s.Constraint(s.ends)
    def thermal(s: Any, k: int, end: str) -> Any:
        if math.isinf(s_max[k]):
            return pyo.Constraint.Skip
        return s.P_ij[k, end] ** 2 + s.Q_ij[k, end] ** 2 <= s_max[k] ** 2


def _balances(m: Any, s: Any, case: Case, scenario: Scenario, *, slack: bool) -> None:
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
    for k, end in s.ends:
        ends_at[int((case.branches.bus_fr if end == "fr" else case.branches.bus_to)[k])].append((k, end))

    s.output_mw = pyo.Expression(m.units, rule=lambda s, g: case.base_mva * s.p_injection[g])
    s.slack = pyo.Var(
        m.buses, ["p", "q"], ["missing", "unwanted"], domain=pyo.NonNegativeReals, initialize=0.0
    )
    if not slack:
        s.slack.fix(0.0)

    @s.Constraint(m.buses)
    def real_balance(s: Any, i: int) -> Any:
        given = (
            sum(s.p_injection[g] for g in units_at[i])
            + s.slack[i, "p", "missing"]
            - s.slack[i, "p", "unwanted"]
        )
        return given - p_load[i] == g_shunt[i] * s.V[i] ** 2 + sum(s.P_ij[end] for end in ends_at[i])

    @s.Constraint(m.buses)
    def reactive_balance(s: Any, i: int) -> Any:
        given = (
            sum(s.q_injection[g] for g in units_at[i])
            + s.slack[i, "q", "missing"]
            - s.slack[i, "q", "unwanted"]
        )
        return given - q_load[i] == -b_shunt[i] * s.V[i] ** 2 + sum(s.Q_ij[end] for end in ends_at[i])


def _objective(m: Any, state: FleetState, gamma: float, slack_price: float) -> None:
    """(1a), in $ for the period."""
    units, base, u = m.case.units, m.case.base_mva, m.u
    rows = np.column_stack([units.cost_a, units.cost_b, units.cost_c, units.switch_cost, state.on]).tolist()
    # The paper's set G leaves out the units that are starting.
    priced = {
        g: _Unit(*row) for g, row, left in zip(m.units, rows, state.start_left, strict=True) if not left
    }

    def running_cost(name: str, g: str) -> Any:
        unit, p_mw = priced[g], base * m.scenario[name].P[g]
        return PERIOD_HOURS * (unit.a * p_mw**2 + unit.b * p_mw + unit.c)

    production = sum(running_cost("now", g) * u[g] for g, unit in priced.items() if unit.was_on)
    switching = sum(unit.switch_cost * (1 - u[g] if unit.was_on else u[g]) for g, unit in priced.items())
    contingency = sum(u[g] * running_cost(name, g) for name in ("low", "high") for g in priced)
    slack_mw = base * sum(pyo.quicksum(s.slack.values()) for s in m.scenario.values())
    m.paper_cost = pyo.Expression(expr=production + switching)
    m.objective = pyo.Objective(
        expr=m.paper_cost + gamma * contingency + PERIOD_HOURS * slack_price * slack_mw
    )


def commitment(model: pyo.ConcreteModel) -> Floats:
    """The value of u for each unit, in case order."""
    return np.array([u.value for u in model.u.values()], dtype=float)


def largest_slack_mw(model: pyo.ConcreteModel) -> float:
    largest = max(slack.value for s in model.scenario.values() for slack in s.slack.values())
    return float(largest * model.case.base_mva)
