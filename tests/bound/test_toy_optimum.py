"""The script that brackets Toy-v0's optimum, against every sequence of actions."""

import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from check_cases import equipped, least_cost, small_case, small_env

from rruc_env import Prices, Rules, Security
from rruc_env.bound import lower_bound

best_actions = runpy.run_path(str(Path(__file__).parents[2] / "scripts/benchmarks/toy_optimum.py"))[
    "best_actions"
]


def assert_brackets(env, seed, rel):
    env.reset(seed=seed)
    best, actions = least_cost(env), best_actions(env)
    cost = sum(env.step(action)[4]["total_cost"] for action in actions)
    assert cost == pytest.approx(best, rel=1e-5)
    assert (1 - rel) * best <= lower_bound(env, seed=seed).lower_bound <= best


@pytest.mark.parametrize("seed", [2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (4, 6))])
def test_it_finds_the_best_actions_of_two_units_and_a_battery(seed):
    settings = {"security": Security(horizon_hours=0.25, max_lost_share=0), "rules": Rules(ramp_to_stop=True)}
    load, prices = np.random.default_rng(seed).uniform(0.5, 1.0, 3), Prices(insecure_per_period=1000)
    env = small_env(equipped(small_case(seed, 2), seed), load, 3, costs="exact", prices=prices, **settings)
    assert_brackets(env, 0, 0.25)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_it_finds_the_best_actions_of_two_periods_of_the_toy(seed):
    assert_brackets(gym.make("rruc_env/Toy-v0", split="validation", periods=2).unwrapped, seed, 0.01)
