"""The shield, the reward without the load's own cost, and the margin features."""

import copy
from dataclasses import replace
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from grids import copper_case, load_series
from gymnasium.utils.env_checker import check_env
from tooling_helpers import actions

from rruc_agents import ShieldedAgent
from rruc_env import InputError, Security, UnitCommitmentEnv
from rruc_env.data.case import Branches, Buses
from rruc_env.wrappers import AvoidableCost, MarginObservation, ShieldAction
from rruc_env.wrappers.margins import Margins

TOY = "rruc_env/Toy-v0"


def started(case, on, wrapper=ShieldAction):
    security = Security(horizon_hours=1, max_lost_share=0)
    env = wrapper(
        UnitCommitmentEnv(case=case, load=load_series(case, [1.0] * 4), periods=4, security=security)
    )
    return env, env.reset(seed=0, options={"initial_state": {"on": on}})[0]


def test_the_shield_starts_the_unit_behind_the_full_line_and_not_the_cheapest():
    case = copper_case(
        0, bus=[1, 1, 2], p_max_mw=[200, 200, 50], cost_b=[10, 11, 90], switch_cost=[10, 10, 900]
    )
    line = Branches.from_columns({"bus_fr": [1], "bus_to": [2], "x_pu": [0.01], "rate_mva": 100})
    env, _ = started(
        replace(case, buses=Buses.from_columns({"id": [1, 2], "load_p_mw": [0, 98]}), branches=line),
        [1, 0, 0],
    )
    info = env.step([1, 0, 0])[4]
    assert (info["commitment"].tolist(), info["secure"], info["shielded"]) == ([1, 0, 1], True, 1)


def test_the_shield_exchanges_a_unit_that_oversupplies_the_trough():
    env, _ = started(
        copper_case(100, p_min_mw=[99, 10], p_max_mw=[200, 150], cost_b=[10, 50], switch_cost=50), [1, 1]
    )
    info = env.step([1, 1])[4]
    assert (info["commitment"].tolist(), info["secure"]) == ([0, 1], True)


def test_the_shield_leaves_a_sound_action_alone_and_takes_back_a_bad_stop():
    env, _ = started(copper_case(100, p_max_mw=[80, 80, 80], cost_b=10, switch_cost=100), [1, 1, 1])
    assert env.simulate([1, 1, 0])[4]["shielded"] == 0
    info = env.step([1, 0, 0])[4]
    assert (info["commitment"].sum(), info["secure"], info["feasible"]) == (2, True, True)


@pytest.mark.parametrize("seed", range(3))
def test_random_actions_are_made_secure_if_any_action_is_by_the_wrapper_and_the_agent(seed):
    bare = gym.make(TOY, periods=40)
    wrapped, plan = ShieldAction(copy.deepcopy(bare)), actions(bare, 40, seed, share_on=0.5)
    plan[:, 5:] = 0
    replay = iter(plan)
    agent, obs = ShieldedAgent(bare, lambda obs: next(replay)), bare.reset(seed=seed)[0]
    wrapped.reset(seed=seed)
    for action in plan:
        repaired = agent.act(obs)
        if not bare.simulate(repaired)[4]["secure"]:  # earlier stops can leave no way out
            assert not any(bare.simulate(other)[4]["secure"] for other in product([0, 1], repeat=5))
        (obs, *_, info), through = bare.step(repaired), wrapped.step(action)[4]
        assert info["commitment"].tolist() == through["commitment"].tolist()


def test_the_cost_taken_out_is_the_merit_orders_and_no_action_changes_it():
    case = copper_case(150, p_max_mw=[100, 100, 100], cost_b=[30, 10, 50], cost_c=[0, 0, 400])
    env, _ = started(case, [1, 1, 1], lambda env: AvoidableCost(env, scale=1))
    for action, wasted in (([1, 1, 1], 100), ([1, 1, 0], 0)):
        _, reward, _, _, info = env.simulate(action)
        assert reward + info["total_cost"] == pytest.approx((100 * 10 + 50 * 30) / 4)
        assert reward == pytest.approx(-wasted, abs=0.01)
    with pytest.raises(InputError, match="scale"):
        AvoidableCost(env, scale=0)


def test_margins_see_which_unit_is_needed_and_which_would_pay():
    case = copper_case(150, p_max_mw=[100, 40, 100, 100], cost_b=[20, 30, 10, 60], cost_c=50, switch_cost=500)
    _, obs = started(case, [1, 1, 0, 1], MarginObservation)
    column = dict(zip(Margins.unit_features, obs["units"].T, strict=True))
    assert (column["system_reserve_4h"] > 0).tolist() == [False, True, True, False]
    assert (column["saving_24h"] > 0).tolist() == [True, True, True, True]
    assert column["saving_24h"][2] > column["saving_4h"][2] > 0
    assert column["system_reserve_4h"][1] == pytest.approx(4 * 0.425 / 2.425)  # (200 - 157.5) / 100, squashed


@pytest.mark.filterwarnings("ignore:.*is different from the unwrapped version")
@pytest.mark.parametrize("wrapper", [ShieldAction, AvoidableCost, MarginObservation])
def test_they_keep_the_gymnasium_contract_and_copy(wrapper):
    env = wrapper(gym.make(TOY, periods=8))
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    env.step(np.ones(7))
    twin = copy.deepcopy(env)
    assert twin.step(np.zeros(7))[1] == env.step(np.zeros(7))[1]
