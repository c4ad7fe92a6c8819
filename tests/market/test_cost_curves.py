"""Piecewise-linear offers are dispatched and billed as they are."""

from dataclasses import replace

import numpy as np
import pytest
from grids import copper_case, load_series

from rruc_agents import RRUCAgent
from rruc_env import InputError, Security, UnitCommitmentEnv, read_case
from rruc_env.data.costs import curve_text
from rruc_env.market.opf import solve_opf

CURVES = ["0:100 200:4100 300:24100", "20:900 60:2100 100:4100"]
"""20 then 200 $/MWh, and 30 then 50."""


def curved(load_mw, **units):
    return copper_case(
        load_mw, p_max_mw=[300, 100], p_min_mw=[0, 20], cost_b=[1, 2], cost_curve=CURVES, **units
    )


@pytest.mark.parametrize("solver", ["fast", "ipopt"])
@pytest.mark.parametrize(
    ("load_mw", "p_mw", "cost", "price"),
    [
        (120, [100, 20], 3000, 20),
        (240, [200, 40], 5600, 30),
        (280, [200, 80], 7200, 50),
        (310, [210, 100], 10200, 200),
    ],
)
def test_the_optimum_follows_the_merit_order_of_the_segments(solver, load_mw, p_mw, cost, price):
    result = solve_opf(curved(load_mw), solver)
    assert result.dispatch.p_mw == pytest.approx(p_mw, abs=1e-3)
    assert (result.cost_per_hour, result.dispatch.lmp[0]) == pytest.approx((cost, price), rel=1e-4)


@pytest.mark.parametrize(("costs", "per_hour"), [("exact", 5600), ("quadratic", 220 + 2 * 20)])
def test_the_bill_uses_the_curve_only_if_asked(costs, per_hour):
    case = curved(240, must_run=True)
    env = UnitCommitmentEnv(case=case, load=load_series(case, [1.0]), periods=1, costs=costs)
    env.reset(seed=0)
    assert env.step([1, 1])[4]["operating_cost"] == pytest.approx(per_hour / 4, rel=1e-5)


def test_rruc_relaxes_the_curves_exactly():
    case = curved(320)
    load, security = load_series(case, [1.0]), Security(max_lost_share=0)
    env = UnitCommitmentEnv(case=case, load=load, periods=1, costs="exact", security=security)
    agent = RRUCAgent(env)
    assert agent.act(env.reset(seed=0)[0]).tolist() == [1, 1]
    assert (agent.relaxed_cost, agent.rounded_cost) == pytest.approx((12200 / 4, 12200 / 4), rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_costs_agree_with_interpolation_and_a_search(seed):
    rng = np.random.default_rng(seed)
    mw = [np.r_[0, np.sort(rng.uniform(1, 99, count)), 100] for count in (0, 2, 5)]
    cost = [np.cumsum([50, *(np.diff(x) * np.sort(rng.uniform(5, 80, len(x) - 1)))]) for x in mw]
    costs = copper_case(0, p_max_mw=[100] * 3, cost_curve=list(map(curve_text, mw, cost))).units.costs
    grid = np.linspace(10, 90, 8001)[:, None].repeat(3, axis=1)
    expected = np.column_stack([np.interp(grid[:, 0], x, y) for x, y in zip(mw, cost, strict=True)])
    np.testing.assert_allclose(costs.hourly(grid), expected, rtol=1e-9)
    by_segment = costs.split(grid) * costs.segment_terms[1]
    np.testing.assert_allclose(by_segment.sum(axis=1), (expected - 50).sum(axis=1), rtol=1e-8)
    price = rng.uniform(0, 90, 3)
    best = (price * grid - expected).max(axis=0)
    np.testing.assert_allclose(costs.profit(price, grid[0], grid[-1]), best, atol=0.5)


@pytest.mark.parametrize(
    ("curve", "cure"),
    [("0:0 50:2000 100:2500", "convex"), ("0:0", "2 to 100"), ("0,0 1,1", "MW:cost"), ("5:0 5:1", "rising")],
)
def test_a_bad_curve_is_refused_by_its_unit(curve, cure):
    case = curved(100)
    with pytest.raises(InputError, match=f"unit u1: cost_curve is .*{cure}"):
        read_case(replace(case, units=replace(case.units, cost_curve=["", curve])))
