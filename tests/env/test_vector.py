"""The ids' own vector environment, against Gymnasium's plain one."""

import copy
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from rruc_agents import RRUCAgent
from rruc_env import InputError, VectorEnv
from rruc_env.env.tasks import TASKS
from rruc_env.wrappers import CompactObservation, ConstraintCost

TOY = "rruc_env/Toy-v0"


def assert_same(ours, theirs):
    assert type(ours) is type(theirs)
    if isinstance(theirs, dict):
        assert set(ours) == set(theirs)
        for key in theirs:
            assert_same(ours[key], theirs[key])
    elif isinstance(theirs, tuple) or (isinstance(theirs, np.ndarray) and theirs.dtype == object):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


def play_alike(ours, theirs, steps=9):
    rng = np.random.default_rng(0)
    for number in range(steps):
        actions = rng.integers(0, 2, theirs.action_space.shape)
        assert_same(ours.step(actions), step := theirs.step(actions))
        assert_same(ours.action_masks(), np.array(theirs.call("action_masks")))
        mask = step[3] if ours.autoreset_mode == AutoresetMode.DISABLED else np.zeros(ours.num_envs, bool)
        mask[-1] |= number == 0  # from here on the copies end at different steps
        if mask.any():
            assert_same(ours.reset(options={"reset_mask": mask}), theirs.reset(options={"reset_mask": mask}))


def pair(copies=3, mode=AutoresetMode.NEXT_STEP, processes=1, env_id=TOY, **keywords):
    ours = gym.make_vec(env_id, copies, processes=processes, autoreset_mode=mode, periods=3, **keywords)
    theirs = gym.make_vec(env_id, copies, "sync", {"autoreset_mode": mode}, periods=3, **keywords)
    assert_same(ours.reset(seed=5), theirs.reset(seed=5))
    return ours, theirs


@pytest.mark.parametrize("mode", AutoresetMode)
def test_it_plays_as_the_plain_one_in_each_autoreset_mode(mode):
    ours, theirs = pair(mode=mode)
    assert (type(ours), ours.metadata["autoreset_mode"]) == (VectorEnv, mode)
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    play_alike(ours, theirs)


def test_an_info_with_text_is_batched_too():
    play_alike(*pair(security={"n_minus_1": True}), steps=2)


def test_copies_that_share_arrays_play_alike_on_the_large_task_and_on_threads_once_handed_over():
    ours, theirs = pair(env_id="rruc_env/Operations-v1")
    play_alike(ours, theirs, steps=4)
    actions = np.random.default_rng(1).integers(0, 2, theirs.action_space.shape)

    def episode(env, action):
        env.reset(seed=1)
        return [env.step(action)[1] for _ in range(3)]

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(episode, ours.envs, actions)) == list(map(episode, theirs.envs, actions))


def test_copies_in_another_process_play_alike_fail_cleanly_and_can_come_home():
    ours, theirs = pair(5, processes=2)
    play_alike(ours, theirs)
    assert ours.np_random_seed == theirs.np_random_seed == (5, 6, 7, 8, 9)
    with pytest.raises(InputError, match="position"):
        ours.step(np.r_[np.ones((4, 7)), np.full((1, 7), 2)])
    with pytest.raises(AttributeError):
        ours.call("absent")
    with pytest.raises(InputError, match="not a time"):
        ours.reset(options={"start": "noon-ish"})
    ours.set_attr("label", list("abcde"))
    assert ours.get_attr("label") == tuple("abcde")
    theirs.env_fns = []  # in Gymnasium 1.2 a generator, which cannot be copied
    play_alike(copy.deepcopy(ours), copy.deepcopy(theirs), steps=2)
    play_alike(ours, theirs, steps=2)
    RRUCAgent(ours.envs[-1])
    play_alike(ours, theirs, steps=2)
    ours.close()


@pytest.mark.parametrize("name", TASKS)
def test_every_id_has_the_entry_point(name):
    assert TASKS[name].id in gym.spec(TASKS[name].id).vector_entry_point


def test_calls_that_the_entry_point_cannot_take_still_work_without_a_mode():
    assert type(gym.make_vec(TOY, 2, wrappers=[ConstraintCost])) is SyncVectorEnv
    assert type(gym.make_vec(TOY, 2, vector_kwargs={"copy": False})) is SyncVectorEnv
    assert type(gym.make_vec(ConstraintCost(gym.make(TOY)).spec, 2)) is SyncVectorEnv
    assert type(gym.make_vec(gym.make_vec(TOY, 2).spec)) is VectorEnv


def test_unseeded_copies_differ():
    forecasts = gym.make_vec(TOY, 2).reset()[0]["load_forecast"]
    assert (forecasts[0] != forecasts[1]).any()


@pytest.mark.parametrize("keywords", [{"num_envs": 0}, {"processes": 0}, {"autoreset_mode": "later"}])
def test_bad_settings_are_refused(keywords):
    with pytest.raises(InputError, match=next(iter(keywords))):
        gym.make_vec(TOY, **keywords)


def test_a_bad_thread_count_is_refused(monkeypatch):
    monkeypatch.setenv("RRUC_THREADS", "many")
    with pytest.raises(InputError, match="RRUC_THREADS"):
        gym.make_vec(TOY, 4)


@pytest.mark.slow
def test_a_script_needs_no_guard_and_its_processes_get_one_thread(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, rruc_env\n"
        "def marked(env):\n"
        "    env.threads = os.environ.get('OPENBLAS_NUM_THREADS')\n"
        "    return env\n"
        f"print(rruc_env.VectorEnv({TOY!r}, 2, processes=2, wrappers=[marked]).get_attr('threads'))\n"
    )
    printed = subprocess.check_output(
        [sys.executable, script], env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    )
    assert printed.decode().strip() == "('2', '1')"


@pytest.mark.slow
def test_a_process_that_dies_is_reported():
    envs = gym.make_vec(TOY, 2, processes=2)
    envs.reset(seed=0)
    envs._hosts[1]._process.kill()
    with pytest.raises(RuntimeError, match="has ended"):
        envs.step(envs.action_space.sample())
    envs.close()


@pytest.mark.slow
def test_the_adapter_matches_stable_baselines_own_and_trains():
    contrib = pytest.importorskip("sb3_contrib")
    from stable_baselines3.common.vec_env import DummyVecEnv

    from rruc_env.wrappers.stable_baselines import StableBaselinesEnv

    ours = StableBaselinesEnv(TOY, 4, wrappers=[CompactObservation], processes=2, periods=3)
    theirs = DummyVecEnv([lambda: CompactObservation(gym.make(TOY, periods=3))] * 4)
    ours.seed(1), theirs.seed(1)
    assert_same(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).integers(0, 2, (7, 4, *ours.action_space.shape)):
        (*step, infos), (*expected, wanted) = ours.step(actions), theirs.step(actions)
        assert_same(tuple(step), tuple(expected))
        np.testing.assert_equal(infos, wanted)
    assert ours.env_is_wrapped(CompactObservation) == [True] * 4
    assert ours.get_attr("np_random_seed", [3, 0]) == [4, 1]
    assert contrib.MaskablePPO("MlpPolicy", ours, n_steps=8, batch_size=32).learn(32).num_timesteps == 32
    ours.close()
