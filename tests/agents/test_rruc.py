"""RRUC and the simple baselines."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from grids import copper_case, load_series

from rruc_agents import HoldAgent, PriorityListAgent, RandomAgent, RRUCAgent
from rruc_agents.rounding import Rounding
from rruc_env import InputError, UnitCommitmentEnv


def play(env, agent, seed=0):
    obs, _ = env.reset(seed=seed)
    for _ in range(env.periods):
        obs, _, _, _, info = env.step(agent.act(obs))
        yield info


@pytest.mark.parametrize("real", [False, True], ids=["built-in load", "real load"])
@pytest.mark.slow
def test_rruc_keeps_the_whole_week_feasible_and_secure(request, real):
    load = request.getfixturevalue("shared_data") / "load_pjm" / "pjm_demand_2020_2025.csv" if real else None
    with warnings.catch_warnings(action="ignore"):  # of the file's gaps in other years
        env = gym.make("rruc_env/Paper-v0", load=load)
    agent = RRUCAgent(env)
    infos = list(play(env, agent))
    assert len(infos) == 384
    assert all(info["feasible"] and info["secure"] and not info["overridden"].any() for info in infos)
    for stats in (env.market.stats, agent.solver_stats):
        assert stats.fallbacks <= 0.005 * stats.solves


def test_the_relaxation_buys_just_the_missing_share_of_a_unit():
    # The peak scenario is 100 × 1.2 × (1.05 + 150/350) MW; the first unit covers 150 of it.
    case = copper_case(100, p_max_mw=[150, 100, 100], cost_b=[10, 20, 20], switch_cost=[500, 4000, 9000])
    env = UnitCommitmentEnv(case=case, load=load_series(case, [1.0] * 288 + [1.2]), periods=2)
    agent = RRUCAgent(env)
    assert [info["commitment"].tolist() for info in play(env, agent)] == [[1, 0, 0], [1, 1, 0]]
    share = (120 * (1.05 + 150 / 350) - 150) / 100
    assert agent.y == pytest.approx([1, share, 0], abs=1e-4)
    assert agent.relaxed_cost == pytest.approx(250 + 4000 * share, abs=0.1)
    assert (agent.rounded_cost, agent.attempts, agent.succeeded) == pytest.approx((4250, 1, True), abs=0.1)


def test_when_no_rounding_works_the_least_violating_is_returned():
    case = copper_case(100, p_max_mw=[60, 50], cost_b=[10, 20])
    env = UnitCommitmentEnv(case=case, load=load_series(case, [1.0]), periods=1)
    agent = RRUCAgent(env)
    (info,) = play(env, agent)
    assert (info["commitment"].tolist(), info["secure"], agent.succeeded) == ([1, 1], False, False)


@pytest.mark.parametrize("seed", range(6))
def test_bisection_chooses_as_the_scan_does(seed):
    """A true relaxation seldom needs a second attempt, so these y have too few positive, or too many."""
    env, rng = UnitCommitmentEnv(start="2025-06-19 12:00", periods=1), np.random.default_rng(seed)
    env.reset(seed=0)
    y = np.clip(0.6 * env.state.on + rng.normal(-0.4, 0.4, 54), 1e-4 * rng.random(54), 1)
    if seed % 2:
        y = 0.01 + 0.5 * env.state.on + 0.4 * rng.random(54)
    scanned, bisected = (Rounding(env.market.fork(), env.state, env.episode.forecast(0), y) for _ in range(2))
    expected, found = scanned.scan(), bisected.bisect()
    assert len(scanned.attempts) > 1
    assert found.succeeded == expected.succeeded
    assert found.commitment.tolist() == expected.commitment.tolist()
    assert len(bisected.attempts) <= 16


def test_both_searches_play_alike():
    env = gym.make("rruc_env/Operations-v0", periods=48)
    bisected, scanned = (
        [info["commitment"] for info in play(env, RRUCAgent(env, search=s))] for s in ("bisect", "scan")
    )
    np.testing.assert_array_equal(bisected, scanned)


@pytest.mark.parametrize("policy", [RRUCAgent, PriorityListAgent, HoldAgent, RandomAgent])
def test_agents_need_only_observations_and_keep_the_rules(policy):
    env = gym.make("rruc_env/Operations-v0", periods=20)
    agent = policy(gym.make("rruc_env/Operations-v0"))  # an environment that is never even reset
    assert not any(info["overridden"].any() for info in play(env, agent))


def test_hold_never_switches_and_the_priority_list_follows_merit():
    case = copper_case(100, p_max_mw=[100] * 3, cost_b=[30, 10, 20])
    env = UnitCommitmentEnv(case=case, load=load_series(case, [0.5] * 288 + [1.0, 1.6]), periods=3)
    assert [info["commitment"].tolist() for info in play(env, HoldAgent(env))] == [[0, 1, 0]] * 3
    listed = [info["commitment"].tolist() for info in play(env, PriorityListAgent(env))]
    assert listed == [[0, 1, 0], [0, 1, 1], [1, 1, 1]]


def test_the_priority_list_stops_nothing_until_the_replacement_produces():
    case = copper_case(50, p_max_mw=[100] * 2, cost_b=[10, 30], start_minutes=[30, 0])
    env = UnitCommitmentEnv(case=case, load=load_series(case, [1.0] * 3), periods=3)
    agent, (obs, _) = PriorityListAgent(env), env.reset(options={"initial_state": {"on": [0, 1]}})
    for expected in ([1, 1], [1, 1], [1, 0]):
        obs, _, _, _, info = env.step(agent.act(obs))
        assert (info["commitment"].tolist(), info["feasible"]) == (expected, True)


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="gamma"):
        RRUCAgent(UnitCommitmentEnv(), gamma=-1)
    with pytest.raises(InputError, match="CartPole"):
        RRUCAgent(gym.make("CartPole-v1"))
