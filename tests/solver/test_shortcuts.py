"""No shortcut changes an answer: witnesses, warm starts and threads against cold, full solves."""

import copy
import os
import pickle
from collections import Counter
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from grids import awkward_case
from threadpoolctl import threadpool_info, threadpool_limits

from rruc_agents import RandomAgent, RRUCAgent
from rruc_env import UnitCommitmentEnv
from rruc_env.equations.network import build_network
from rruc_env.equations.problem import Problem
from rruc_env.market.opf import solve_opf
from rruc_env.market.security import SecurityTest, fill_scenario
from rruc_env.solver import ipopt, ordering, parallel
from rruc_env.solver.solver import RESIDUAL_TOLERANCE_PU

IDS = [f"rruc_env/{name}" for name in ("Operations-v1", "Operations-v0", "Toy-v0", "Paper-v0")]
POLICIES = ("random", "drift", "rruc", "noisy rruc", "drift")
STEPS = int(os.environ.get("RRUC_TEST_STEPS", 100_000))


def assert_witness(problem, x):
    """By NumPy, on the whole problem as it stands."""
    problem.fix_bounds()
    _, balance, slack = problem.residuals(x)
    assert abs(balance).max() <= RESIDUAL_TOLERANCE_PU >= -slack.min()
    assert ((problem.lower <= x) & (x <= problem.upper)).all()
    assert x[problem.slack].max() <= RESIDUAL_TOLERANCE_PU


def play_against_cold_solves(env, policy, seed):
    """One episode. Returns how often each kind of period came up."""
    cold, rng, seen = env.market.fork(), np.random.default_rng(seed), Counter()
    agent = RRUCAgent(env) if "rruc" in policy else RandomAgent(env, seed=seed)
    obs, _ = env.reset(seed=seed)
    for period in range(env.periods):
        action = np.zeros(env.action_space.n, dtype=bool)
        action[: len(obs["on"])] = env.state.committed if policy == "drift" else agent.act(obs)
        action ^= rng.random(len(action)) < (0.02 if policy in ("drift", "noisy rruc") else 0)
        if policy != "rruc":
            action[len(obs["on"]) :] = rng.random(len(action) - len(obs["on"])) < 0.3
        obs, _, _, _, info = env.step(action)
        outcome, where = env.outcome, f"{env.spec.id}, {policy}, seed {seed}, period {period}"
        cold.forget()
        dispatch, verdicts = cold.dispatcher.clear(outcome.plan, outcome.scenario), []
        for (name, test), scenario in zip(cold.tests.items(), outcome.contingencies, strict=True):
            verdicts.append(test.optimise(outcome.plan.commitment, scenario))
            if (ours := outcome.verdicts[name]).secure:
                assert_witness(test.solver.problem, ours.witness)
                # A cold solve can stop at a local optimum with slack. The witness then shows it wrong.
                seen.update(refuted=not verdicts[-1].secure)
                verdicts[-1] = ours
            assert ours.secure == verdicts[-1].secure, where
        assert info["feasible"] == dispatch.feasible, where
        expected = cold._bill(outcome.plan, dispatch, verdicts).total_cost
        assert info["total_cost"] == pytest.approx(expected, rel=1e-4, abs=0.05), where
        seen.update(steps=1, insecure=not info["secure"], infeasible=not info["feasible"])
    return seen


@pytest.mark.parametrize("env_id", IDS[::2])
def test_random_play_costs_what_cold_solves_do(env_id):
    env = gym.make(env_id, periods=48)
    seen = play_against_cold_solves(env, "random", 1)
    assert (seen["steps"], seen["refuted"]) == (48, 0)
    assert env.market.stats.witnesses > 24


def test_a_dispatch_large_enough_to_spare_rows_costs_what_cold_solves_do():
    env = gym.make("rruc_env/Paper-v0", buses=1000, start="2025-06-20T11:00", periods=8)
    assert len(env.market.dispatcher.solver._small[1].spared)
    assert play_against_cold_solves(env, "rruc", 0)["steps"] == 8


@pytest.mark.slow
def test_many_mixed_steps_cost_what_cold_solves_do():
    """100,000 of them, unless RRUC_TEST_STEPS says."""
    envs, seen, episode = [gym.make(env_id, periods=125) for env_id in IDS], Counter(), 0
    while seen["steps"] < STEPS:
        seen += play_against_cold_solves(
            envs[episode % len(envs)], POLICIES[episode % len(POLICIES)], episode
        )
        episode += 1
    print(dict(seen))
    assert min(seen["insecure"], seen["infeasible"]) > STEPS / 50
    assert seen["refuted"] <= STEPS / 1000


@pytest.mark.parametrize("case", ["ornl100", awkward_case()], ids=["ornl100", "angle limits"])
def test_each_outage_has_a_witness_on_its_own_grid_or_fails_a_cold_solve(case):
    env = UnitCommitmentEnv(case=case, periods=1, security={"n_minus_1": True})
    env.reset(seed=0)
    market, on = env.market, env.state.committed
    (peak,) = market.scenarios.contingencies(env.episode.forecast(0), None, [market.scenarios.outage_stress])
    lost = market.outage_test.judge(on, peak)
    cold = SecurityTest(env.case, market.fleet, "fast", market.stats, contingency=False)
    assert {*lost.witnesses, *lost.failures} == set(market.outage_test.outages(on))
    for outage, x in lost.witnesses.items():
        case, units = env.case, on & ((np.arange(len(on)) != outage.row) | (outage.kind != "unit"))
        if outage.kind == "branch" and outage.row % 8 == 0:  # on a grid built without that branch
            case = replace(
                case, branches=replace(case.branches, contingency=np.arange(len(case.branches)) == outage.row)
            )
            problem = Problem(case, [build_network(case, contingency=True)], priced=False)
            fill_scenario(problem, market.fleet, units, peak)
            assert_witness(problem, x)
        with outage.applied(cold.solver.problem, on):
            fill_scenario(cold.solver.problem, market.fleet, units, peak)
            assert_witness(cold.solver.problem, x)
    for outage in list(lost.failures)[:5]:
        with outage.applied(cold.solver.problem, on) as units:
            assert not cold.optimise(units, peak).secure


def test_taking_a_branch_out_of_the_intact_matrix_leads_to_the_same_witnesses_as_assembling_anew():
    env = UnitCommitmentEnv(periods=1, security={"n_minus_1": True})
    env.reset(seed=0)
    test, asked = env.market.outage_test, (env.state, env.state.committed, env.episode.forecast(0))
    quick = env.market.judge_outages(*asked).witnesses
    test._losses.branch[:] = -1
    plain = env.market.judge_outages(*asked).witnesses
    assert quick.keys() == plain.keys()
    assert np.median([abs(quick[outage] - plain[outage]).max() for outage in plain]) < 1e-6


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda agent: pickle.loads(pickle.dumps(agent))])
def test_a_copied_agent_solves_in_its_own_arrays(duplicate):
    env = gym.make(IDS[0], periods=4)
    agent, (obs, _) = RRUCAgent(env), env.reset(seed=0)
    obs = env.step(agent.act(obs))[0]
    twin = duplicate(agent)
    assert twin.act(obs).tolist() == agent.act(obs).tolist()
    assert (twin.y.tolist(), twin.rounded_cost) == (agent.y.tolist(), agent.rounded_cost)


@pytest.mark.slow
def test_two_threads_factorise_exactly_as_one(monkeypatch):
    monkeypatch.setattr(ordering, "_WORTH_SHARING", 0)
    env = UnitCommitmentEnv(buses=300, periods=1)
    agent, (obs, _), results = RRUCAgent(env), env.reset(seed=0), []
    for threads in (1, 2):
        monkeypatch.setenv("RRUC_THREADS", str(threads))
        assert parallel.wanted(agent._relaxation.solver._kkt.factor) == (threads == 2)
        agent.reset()
        agent.act(obs)
        results.append((agent.y.tolist(), agent.relaxed_cost))
    assert results[0] == results[1]
    assert agent.solver_stats.fallbacks == 0


def test_the_blas_under_ipopt_keeps_to_one_thread(monkeypatch):
    monkeypatch.delenv("RRUC_THREADS", raising=False)
    counts, solve = set(), ipopt._solve

    def counting(*arguments):
        counts.update(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
        return solve(*arguments)

    monkeypatch.setattr(ipopt, "_solve", counting)
    ipopt._thread_pools.cache_clear()
    ipopt._thread_pools()
    with threadpool_limits(2):
        assert solve_opf(awkward_case(), "ipopt").dispatch.solved
    assert counts == {1}
