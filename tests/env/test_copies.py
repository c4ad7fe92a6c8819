"""Copies, snapshots, simulate and vector environments."""

import copy
import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from tooling_helpers import (
    OPERATIONS,
    PAPER,
    actions,
    continuation,
    identical,
    small_record,
    small_task,
    triangle,
)

from rruc_env import InputError
from rruc_env.wrappers import CompactObservation, ConstraintCost

STORED = Path(__file__).parent / "snapshot_v1.json"


def under_way(env, steps=2):
    env.reset(seed=3)
    for _ in range(steps):
        env.step(env.unwrapped.state.committed)
    return env


def through_snapshot(env):
    twin = gym.make(env.spec)
    twin.reset(options={"snapshot": env.unwrapped.snapshot()})
    return twin


@pytest.mark.parametrize("env_id", [PAPER, OPERATIONS])
@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env)), through_snapshot]
)
def test_a_duplicate_continues_identically_and_apart(env_id, duplicate):
    env = under_way(gym.make(env_id, periods=8))
    twin = duplicate(env)
    ahead = continuation(twin)
    assert env.unwrapped.period == 2
    assert identical(ahead, continuation(env))


@pytest.mark.parametrize("duplicate", [copy.copy, lambda env: pickle.loads(pickle.dumps(env))])
def test_wrapped_and_unbegun_environments_are_duplicated(duplicate):
    env = CompactObservation(ConstraintCost(small_task()))
    assert identical(duplicate(env).reset(seed=1), env.reset(seed=1))
    assert identical(continuation(duplicate(under_way(env))), continuation(env))


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_every_moment_of_random_play_can_be_restored(solver):
    env, twin = small_task(solver=solver), small_task(solver=solver)
    for seed in range(4 if solver == "auto" else 1):
        obs, _ = env.reset(seed=seed, options={"start": "2027-03-13 22:30"} if seed % 2 else None)
        for action in actions(env, 12, seed):
            assert identical(twin.reset(options={"snapshot": env.unwrapped.snapshot()})[0], obs)
            step = env.step(action)
            assert identical(twin.step(action), step)
            obs = step[0]
    twin.reset(options={"snapshot": env.unwrapped.snapshot()})
    with pytest.raises(gym.error.ResetNeeded):
        twin.step(action)


def test_the_stored_snapshot_of_version_1_still_loads():
    restored, replayed = small_record(), small_record()
    restored.reset(options={"snapshot": STORED})
    replayed.reset(seed=7)
    for action in actions(replayed, 5):
        replayed.step(action)
    assert restored.unwrapped.time == replayed.unwrapped.time
    assert restored.unwrapped.np_random.random() == replayed.unwrapped.np_random.random()
    for action in actions(replayed, 7, seed=1):
        ours, theirs = restored.step(action)[4], replayed.step(action)[4]
        assert ours["total_cost"] == pytest.approx(theirs["total_cost"], rel=1e-4)
        assert (ours["status"] == theirs["status"]).all()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"case": triangle(cost_c=51)}, "another case"),
        ({"periods": 13}, "periods = 12"),
        ({"prices": {"shed_per_mwh": 5000}}, "prices.shed_per_mwh"),
        ({"split": "test"}, "does not draw"),
        ({"operations": {"outages": {"rate": 0}}}, "does not draw"),
    ],
)
def test_a_snapshot_of_something_else_is_refused(keywords, message):
    snapshot = under_way(small_task()).unwrapped.snapshot()
    with pytest.raises(InputError, match=message):
        small_task(**keywords).reset(options={"snapshot": snapshot})


def test_a_bad_snapshot_is_refused_and_loses_nothing(tmp_path):
    env = under_way(small_task())
    twin, good = copy.deepcopy(env), env.unwrapped.snapshot()
    content = json.loads(good)

    def edited(**changes):
        return json.dumps(content | changes)

    bad = [
        (edited(version=3), "upgrade"),
        (edited(period=99), "period"),
        (edited(state=content["state"] | {"run_left": [99] * len(content["state"]["on"])}), "run_left"),
        (edited(dispatch=content["dispatch"] | {"lmp": [1.0]}), "damaged"),
        (edited(random_state={}), "damaged"),
        (good[:-40], "damaged"),
        (pickle.dumps(content), "damaged"),
        (b"[" * 100_000, "damaged"),
        (tmp_path / "absent.json", "absent.json"),
        (5, "bytes"),
    ]
    for snapshot, message in bad:
        with pytest.raises(InputError, match=message):
            env.reset(options={"snapshot": snapshot})
    assert identical(continuation(env), continuation(twin))


def test_a_warm_start_of_another_shape_is_dropped():
    env = under_way(small_record())
    content = json.loads(env.unwrapped.snapshot())
    content["warm_start"]["point"] = [part[:3] for part in content["warm_start"]["point"]]
    twin, hold = small_record(), env.unwrapped.state.committed
    twin.reset(options={"snapshot": json.dumps(content)})
    assert twin.step(hold)[1] == pytest.approx(env.step(hold)[1], rel=1e-5)


def test_simulate_leaves_no_trace():
    env = under_way(gym.make(OPERATIONS, periods=8)).unwrapped
    twin, before = copy.deepcopy(env), env.snapshot()
    hold, other = env.state.committed, actions(env, 1)[0]
    first, _, again = env.simulate(hold), env.simulate(other), env.simulate(hold)
    assert identical(first, again)
    assert env.snapshot() == before
    assert identical(continuation(env), continuation(twin))


def test_simulate_is_the_step_when_the_forecast_is_perfect():
    env = under_way(small_record()).unwrapped
    for action in actions(env, 10):
        simulated, played = env.simulate(action), env.step(action)
        for obs in (simulated[0], played[0]):
            obs["load_forecast"] = obs["load_forecast"][:-1]  # the one period that is new
        assert identical(simulated, played)


def test_simulate_knows_only_the_forecast():
    env = small_task().unwrapped
    obs, _ = env.reset(seed=0)
    episode, env.episode = env.episode, None
    simulated, *_, info = env.simulate(np.ones(env.action_space.n))
    env.episode = episode
    forecast_mw = env.source.layout.bus_p_mw @ obs["load_forecast"][0]
    assert info["load_p_mw"] == pytest.approx(forecast_mw, rel=1e-6)
    assert (simulated["failed"] == obs["failed"]).all()
    assert env.step(np.ones(env.action_space.n))[4]["load_p_mw"] != pytest.approx(forecast_mw, rel=1e-6)


@pytest.mark.parametrize(("mode", "settings"), [("sync", {}), ("async", {"context": "spawn"})])
@pytest.mark.slow
def test_vector_copies_play_as_single_ones_do(mode, settings):
    keywords = {"case": triangle(), "periods": 2}
    envs = gym.make_vec(OPERATIONS, 2, mode, settings, wrappers=[ConstraintCost], **keywords)
    singles = [ConstraintCost(gym.make(OPERATIONS, **keywords)) for _ in range(2)]
    try:
        envs.reset(seed=10)
        for index, env in enumerate(singles):
            env.reset(seed=10 + index)
        for number in range(5):
            batch = actions(singles[0], 2, number)
            obs, rewards, _, _, infos = envs.step(batch)
            for index, env in enumerate(singles):
                expected = env.reset() if number == 2 else env.step(batch[index])
                assert identical({name: obs[name][index] for name in obs}, expected[0])
                assert (envs.call("action_masks")[index] == env.action_masks()).all()
                if number != 2:
                    assert (rewards[index], infos["cost"][index]) == (expected[1], expected[4]["cost"])
    finally:
        envs.close()
