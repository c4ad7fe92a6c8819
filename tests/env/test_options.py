"""Keywords, and the options of reset."""

import copy

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from tooling_helpers import PAPER, actions, continuation, identical, small_record, small_task, triangle

from rruc_env import InputError, Prices, Security, UnitCommitmentEnv


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("periods", value) for value in (0, 2.5, "96", True, None, 10**12)],
        *[("start", value) for value in (5, "soon", "", "01/02/2025", pd.NaT, [2025], "9999-01-01")],
        *[("prices", value) for value in (5, Security(), {"shed": 1}, "high", False)],
        *[("buses", value) for value in ("200", 150, True)],
        ("security", 4),
        ("operations", True),
        ("split", ["train"]),
        ("solver", None),
        ("grid_seed", -1),
        ("grid_seed", "0"),
        ("units", pd.DataFrame({"name": ["G1"]})),
        ("offers", 3),
        ("case", 118),
        ("load", 0.5),
        ("render_mode", "svg"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_a_wrong_keyword_is_named(name, value):
    with pytest.raises(InputError, match=name):
        UnitCommitmentEnv(**{name: value})


def test_settings_may_be_dicts_so_that_a_spec_survives_json():
    env = gym.make("rruc_env/Operations-v0", prices=Prices(shed_per_mwh=3000), periods=2)
    again = gym.make(type(env.spec).from_json(env.spec.to_json()))
    assert again.unwrapped.market.prices.shed_per_mwh == 3000
    assert identical(env.reset(seed=0), again.reset(seed=0))


def test_start_holds_for_one_episode():
    env = small_record()
    obs, _ = env.reset(options={"start": "2025-03-03T06:00Z"})
    assert env.unwrapped.time == pd.Timestamp("2025-03-03T06:00Z")
    assert identical(obs, small_record(start="2025-03-03T06:00Z").reset()[0])
    env.reset()
    assert env.unwrapped.time == pd.Timestamp("2025-03-03T00:00Z")


def test_a_supplied_state_binds_the_first_step():
    env = small_record()
    state = {
        "on": [1, 1, 0, 0],
        "p_mw": [40, 20, 0, 0],
        "run_left": [0, 2, 0, 0],
        "start_left": [0, 0, 0, 1],
        "starts_left": [1, 3, 0, 4],
    }
    _, info = env.reset(options={"initial_state": state})
    assert info["action_mask"].tolist() == [2, 1, 0, 1]
    info = env.step([1, 0, 1, 0])[4]
    assert info["overridden"].tolist() == [False, True, True, True]
    assert info["p_mw"][0] <= 40 + 60 + 1e-6


def test_outputs_left_out_are_the_cheapest_dispatch():
    env = small_record()
    default = env.reset(seed=0)
    on = env.unwrapped.state.on
    assert identical(env.reset(options={"initial_state": {"on": on}}), default)
    table = pd.DataFrame({"name": ["base", "mid", "peak", "spare"], "on": on})[::-1]
    assert identical(env.reset(options={"initial_state": table}), default)


def test_any_state_of_play_can_be_supplied():
    env, other = small_task(), small_task(operations={"outages": {"rate": 0}})
    env.reset(seed=0)
    for action in actions(env, 12):
        env.step(action)
        other.reset(options={"initial_state": env.unwrapped.state})
        assert identical(other.unwrapped.state[:6], env.unwrapped.state[:6])


def test_a_supplied_unit_on_outage_drops_out():
    env = small_task(operations={"outages": {"rate": 0.5}})
    obs, _ = env.reset(seed=0, options={"initial_state": {"on": np.ones(env.action_space.n)}})
    assert obs["failed"].any()
    assert (obs["on"] == 1 - obs["failed"]).all()


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ([1, 1, 0, 0], "dict or table"),
        ({"p_mw": [50, 50, 0, 0]}, "with on"),
        ({"on": [1, 1, 0, 0], "output": [50, 50, 0, 0]}, "output"),
        ({"on": [1, 1, 0]}, "4 numbers"),
        ({"on": ["yes"] * 4}, "4 numbers"),
        ({"on": [1, 0.5, 0, 0]}, "on of unit mid is 0.5"),
        ({"on": [0, 1, 0, 0]}, "must-run"),
        ({"on": [1, 1, 0, 0], "p_mw": [201, 50, 0, 0]}, "base is 201, but must be from 30 to 200"),
        ({"on": [1, 1, 0, 0], "p_mw": [50, np.nan, 0, 0]}, "mid is nan"),
        ({"on": [1, 1, 0, 0], "p_mw": [50, 50, 40, 0]}, "peak is 40"),
        ({"on": [1, 1, 0, 0], "run_left": [9, 0, 0, 0]}, "from 0 to 8"),
        ({"on": [1, 1, 0, 0], "run_left": [0, 0, 0, 1]}, "unless the unit is on"),
        ({"on": [1, 1, 0, 0], "start_left": [0, 1, 0, 0]}, "while the unit is on"),
        ({"on": [1, 1, 0, 0], "down_left": [0, 1, 0, 0]}, "committed"),
        ({"on": [1, 1, 0, 0], "starts_left": [1, -1, 0, 0]}, "mid is -1"),
        (pd.DataFrame({"on": 1}, ["base", "mid", "peak", "extra"]), "extra"),
    ],
)
def test_an_impossible_state_is_refused(state, message):
    env = gym.make(PAPER, case=triangle(must_run=[True, False, False, False]))
    with pytest.raises(InputError, match=message):
        env.reset(options={"initial_state": state})


@pytest.mark.parametrize("seed", [None, 9])
def test_a_failed_reset_loses_nothing(seed):
    env = small_task()
    env.reset(seed=3)
    env.step(env.unwrapped.state.committed)
    twin = copy.deepcopy(env)
    refused = [
        {"initial_state": {"on": [1]}},
        {"start": "2027-01-01 00:07"},
        {"start": 4},
        {"begin": "2027-01-01"},
        {"snapshot": env.unwrapped.snapshot(), "start": "2027-01-01"},
        "2027-01-01",
    ]
    for options in refused:
        with pytest.raises(InputError):
            env.reset(seed=seed, options=options)
    assert env.unwrapped.np_random_seed == 3
    assert identical(continuation(env), continuation(twin))


def test_nothing_is_played_before_a_reset():
    env = small_task(render_mode="ansi").unwrapped
    for call in (
        env.snapshot,
        env.render,
        env.action_masks,
        lambda: env.simulate([1]),
        lambda: env.step([1]),
    ):
        with pytest.raises(gym.error.ResetNeeded):
            call()


def test_an_action_indexed_by_name_is_read_by_name():
    env = small_record()
    env.reset(seed=0)
    action = pd.Series({"spare": 0, "peak": 1, "mid": 0, "base": 1})
    assert identical(env.simulate(action), env.simulate([1, 0, 1, 0]))
    with pytest.raises(InputError, match="unlike mid"):
        env.step(action.drop("mid"))
