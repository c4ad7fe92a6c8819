"""The N-1 test against enumeration with pandapower."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from grids import copper_case, load_series

from rruc_agents import LookaheadAgent, RRUCAgent
from rruc_env import Prices, Security, UnitCommitmentEnv
from rruc_env.data.case import Branches, Buses
from rruc_env.files import to_pandapower
from rruc_env.market.outages import Outage, branch_outages


def ring():
    """A ring of three buses with a doubled line, and a spur. The cheap units are far from the load."""
    buses = Buses.from_columns({"id": [1, 2, 3, 4], "load_p_mw": [0, 30, 90, 10], "reference": [1, 0, 0, 0]})
    lines = {"bus_fr": [1, 1, 2, 1, 3], "bus_to": [2, 2, 3, 3, 4], "r_pu": 0.01, "x_pu": 0.08}
    branches = Branches.from_columns(lines | {"rate_mva": [100, 100, 70, 130, 50]})
    case = copper_case(
        0,
        bus=[1, 1, 3],
        p_max_mw=[200, 160, 60],
        cost_b=[10, 20, 50],
        cost_c=[50, 100, 300],
        q_min_mvar=-99,
        q_max_mvar=99,
    )
    return replace(case, buses=buses, branches=branches)


def market(periods=1):
    case, security = ring(), Security(horizon_hours=1, max_lost_share=0, n_minus_1=True)
    load = load_series(case, [1.0] * periods)
    return UnitCommitmentEnv(
        case=case, load=load, periods=periods, security=security, prices=Prices(insecure_per_period=1e4)
    )


def pandapower_serves(case, on, outage):
    net = to_pandapower(case)
    net.load["p_mw"] *= 1.05
    net.gen["in_service"] = on & ((np.arange(3) != outage.row) | (outage.kind != "unit"))
    net.line["in_service"] = (np.arange(5) != outage.row) | (outage.kind != "branch")
    if not net.gen["in_service"].any():
        return False
    net.gen["slack"] = net.gen.index == net.gen["in_service"].idxmax()
    try:
        pp.runopp(net, numba=False)
    except pp.OPFNotConverged:
        return False
    return True


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "on",
    [
        (True, True, False),
        *(pytest.param((True, second, True), marks=pytest.mark.slow) for second in (False, True)),
    ],
)
def test_exactly_the_outages_that_pandapower_cannot_serve_fail(on):
    env, on = market(), np.array(on)
    env.reset(seed=0)
    lost = env.market.judge_outages(env.state, on, env.episode.forecast(0))
    every = [Outage("unit", row) for row in np.flatnonzero(on)] + [Outage("branch", row) for row in range(4)]
    assert set(lost.failures) == {outage for outage in every if not pandapower_serves(env.case, on, outage)}


def test_a_branch_that_splits_the_grid_is_left_out():
    assert [outage.row for outage in branch_outages(ring())] == [0, 1, 2, 3]


def test_info_names_the_worst_outage_and_bills_it():
    env = market()
    env.reset(seed=0, options={"initial_state": {"on": [1, 1, 0]}})
    info = env.step([1, 1, 0])[4]
    assert (info["worst_outage"], info["feasible"], info["secure"]) == ("branch 1-3 (number 4)", True, False)
    assert info["outage_shortfall_mw"] == info["security_shortfall_mw"] == pytest.approx(105 - 70, abs=0.6)
    assert info["security_cost"] == pytest.approx(1e4 + 500 * info["outage_shortfall_mw"], rel=1e-3)


@pytest.mark.parametrize("policy", [RRUCAgent, LookaheadAgent])
def test_agents_commit_what_the_outages_need(policy):
    env = market(periods=6)
    agent, (obs, _) = policy(env), env.reset(seed=0)
    for _ in range(6):
        obs, _, _, _, info = env.step(agent.act(obs))
        assert (info["secure"], info["worst_outage"], info["commitment"].tolist()) == (True, "", [1, 1, 1])
