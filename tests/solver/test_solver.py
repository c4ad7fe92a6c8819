"""The fast solver against Ipopt, cold solves and dense linear algebra; and what happens when it fails."""

import inspect
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numba
import numpy as np
import pytest
from grids import awkward_case
from scipy.sparse import coo_array

from rruc_agents import RandomAgent, RRUCAgent
from rruc_agents.lookahead import search
from rruc_env import InputError, UnitCommitmentEnv, read_case
from rruc_env.equations.network import build_network
from rruc_env.equations.problem import Problem
from rruc_env.market.opf import solve_opf
from rruc_env.solver import entry, ipopt, starts
from rruc_env.solver.kkt import build_kkt


@pytest.mark.parametrize("case", [awkward_case(), read_case("ornl100")], ids=lambda case: case.name)
def test_both_back_ends_find_the_same_optimum(case):
    fast, slow = solve_opf(case, "fast"), solve_opf(case, "ipopt")
    assert fast.dispatch.solved
    assert slow.dispatch.solved
    assert fast.cost_per_hour == pytest.approx(slow.cost_per_hour, rel=1e-5)
    np.testing.assert_allclose(fast.dispatch.lmp, slow.dispatch.lmp, atol=0.05)


def test_angle_and_thermal_limits_bind():
    case = awkward_case()
    dispatch = solve_opf(case).dispatch
    assert dispatch.va_deg[0] - dispatch.va_deg[1] == pytest.approx(2, abs=1e-3)
    assert dispatch.va_deg[1] == 0
    tight = replace(case, branches=replace(case.branches, angle_max_deg=np.inf, rate_mva=60.0))
    assert solve_opf(tight).dispatch.flow_mva.max() == pytest.approx(60, abs=1e-3)


@pytest.mark.parametrize("solver", ["fast", "ipopt"])
def test_an_impossible_power_flow_is_not_called_solved(solver):
    case = awkward_case()
    heavy = replace(case, buses=replace(case.buses, load_p_mw=10 * case.buses.load_p_mw))
    assert not solve_opf(heavy, solver).dispatch.solved


def test_both_back_ends_play_the_market_alike():
    envs = [
        UnitCommitmentEnv(solver=solver, start="2025-06-19 14:00", periods=3) for solver in ("fast", "ipopt")
    ]
    agents, observations = [RRUCAgent(env) for env in envs], [env.reset(seed=0)[0] for env in envs]
    for _ in range(3):
        steps = [env.step(agent.act(obs)) for env, agent, obs in zip(envs, agents, observations, strict=True)]
        observations, (fast, slow) = [step[0] for step in steps], [step[4] for step in steps]
        assert fast["commitment"].tolist() == slow["commitment"].tolist()
        assert fast["total_cost"] == pytest.approx(slow["total_cost"], rel=1e-4)
        assert agents[0].relaxed_cost == pytest.approx(agents[1].relaxed_cost, rel=1e-3)


@pytest.mark.parametrize(
    ("env_id", "policy"),
    [("Paper-v0", RRUCAgent), ("Paper-v0", RandomAgent), ("Operations-v0", RRUCAgent)],
)
def test_warm_starts_and_kept_verdicts_change_nothing(env_id, policy):
    env = gym.make(f"rruc_env/{env_id}", periods=80)
    agent, cold_agent, cold = policy(env), policy(env), env.market.fork()
    obs, _ = env.reset(seed=3)
    for period in range(80):
        action = agent.act(obs)
        if policy is RRUCAgent and period % 4 == 0:
            cold_agent.reset()
            assert cold_agent.act(obs).tolist() == action.tolist()
        cold.forget()
        expected = cold.clear(
            env.state, action == 1, env.episode.actual(period), env.episode.forecast(period)
        )
        obs, _, _, _, info = env.step(action)
        assert info["total_cost"] == pytest.approx(expected.bill.total_cost, rel=1e-5)
        assert (info["feasible"], info["secure"]) == (expected.dispatch.feasible, expected.secure)
        # Free hydro units may trade output among themselves; that moves no cost.
        priced, change = env.case.units.cost_b > 0.01, info["p_mw"] - expected.dispatch.p_mw
        assert abs(change[priced]).max() < 0.01


def test_the_analysed_pattern_holds_all_fill_in():
    case = read_case("ornl100")
    pattern = build_kkt(Problem(case, [build_network(case)] * 2, relaxed=True)).factor.pattern
    nodes = len(pattern.column_start) - 1
    columns = np.repeat(np.arange(nodes), np.diff(pattern.column_start))
    factor = coo_array((np.ones(len(columns)), (pattern.row, columns))).toarray()
    assert ((np.tril(factor @ factor.T) > 0) == (factor > 0)).all()


def started(solver="auto"):
    env = UnitCommitmentEnv(solver=solver, periods=2)
    obs, _ = env.reset(seed=0)
    return env, obs["on"].astype(np.int8)


@pytest.mark.parametrize("claims_success", [False, True])
def test_a_bad_fast_result_falls_back_and_is_counted(monkeypatch, claims_success):
    (env, action), (twin, _) = started(), started()
    expected = twin.step(action)[4]
    env.market.forget()
    monkeypatch.setattr(
        entry, "run", lambda *given, run=entry.run: (claims_success, 1) if given[2] else run(*given)
    )
    info = env.step(action)[4]
    assert (info["fallbacks"], expected["fallbacks"]) == (1, 0)
    assert (info["solved"], info["feasible"], info["secure"]) == (True, True, True)
    assert info["total_cost"] == pytest.approx(expected["total_cost"], rel=1e-5)


def test_a_step_that_no_solver_finishes_says_so(monkeypatch):
    env, action = started()
    env.market.forget()
    with monkeypatch.context() as patch:
        patch.setattr(entry, "run", lambda _, at, *__: (at.first.point.x.fill(np.nan), (True, 1))[1])
        patch.setattr(ipopt, "solve", lambda problem, _: (starts.cold(problem), False, 1))
        obs, reward, _, _, info = env.step(action)
    assert (info["solved"], info["feasible"], info["secure"]) == (False, False, False)
    assert info["shed_mw"] == pytest.approx(info["load_p_mw"].sum())
    assert -np.inf < reward < -100
    assert obs in env.observation_space
    env.market.forget()
    recovered = env.step(action)[4]
    assert (recovered["solved"], recovered["secure"]) == (True, True)


@pytest.mark.slow
def test_a_relaxation_large_enough_to_step_past_some_bounds_ends_at_ipopts_optimum():
    busy = {"buses": 300, "start": "2025-06-20 12:00", "periods": 6}
    env, peer = UnitCommitmentEnv(solver="fast", **busy), RRUCAgent(UnitCommitmentEnv(solver="ipopt", **busy))
    agent, obs = RRUCAgent(env), env.reset(seed=0)[0]
    priced = env.case.units.cost_c > 0  # the objective is flat in the y of free hydro
    for period in range(6):
        action = agent.act(obs)
        if period % 5 == 0:  # a cold start, and a warm one after units were ordered
            assert action.tolist() == peer.act(obs).tolist()
            assert agent.y[priced] == pytest.approx(peer.y[priced], abs=1e-3)
            assert agent.relaxed_cost == pytest.approx(peer.relaxed_cost, rel=1e-4)
        obs = env.step(action)[0]


@pytest.mark.parametrize("function", [entry.run, search.retreat])
def test_compiled_code_is_kept_outside_the_package_so_that_pip_can_remove_it_whole(function):
    assert Path(inspect.getfile(function.py_func)).parent not in Path(function.stats.cache_path).parents
    assert os.environ.get("NUMBA_CACHE_DIR", "") == numba.config.CACHE_DIR


@pytest.mark.slow
def test_the_process_that_compiles_plays_exactly_as_one_that_loads_its_cache(tmp_path):
    def cost():
        run = ["run", "--env", "operations", "--agent", "lookahead", "--periods", "8", "--json"]
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        printed = subprocess.check_output(
            [sys.executable, "-m", "rruc_env", *run], cwd=tmp_path, env=variables
        )
        return json.loads(printed)["total_cost"]

    assert cost() == cost()


def test_an_unknown_solver_is_refused():
    with pytest.raises(InputError, match="auto, fast, ipopt"):
        UnitCommitmentEnv(solver="gurobi")


@pytest.mark.slow
@pytest.mark.parametrize("policy", [RRUCAgent, RandomAgent])
@pytest.mark.parametrize(
    ("buses", "seed"), [(1000, 0), (1000, 1), (1000, 2), (3000, 0), (3000, 1), (6000, 0)]
)
def test_the_fast_solver_finishes_large_grids_alone(buses, seed, policy):
    env = UnitCommitmentEnv(buses=buses, grid_seed=seed, solver="fast", start="2025-06-19 12:00", periods=12)
    agent = policy(env)
    obs, _ = env.reset(seed=seed)
    for _ in range(12):
        obs, _, _, _, info = env.step(agent.act(obs))
        assert info["solved"]
    if policy is RRUCAgent:
        assert agent.solver_stats.failures == 0
