"""The Gymnasium contract, for every registered id."""

import copy
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from rruc_env import InputError

IDS = [name for name in gym.registry if name.startswith("rruc_env/")]


@pytest.fixture(params=IDS)
def make(request):
    """Makes a new environment of one id at each call. The largest is read once, and copied."""
    if "RTS" not in request.param:
        return partial(gym.make, request.param)
    return partial(copy.deepcopy, request.getfixturevalue("rts_env"))


def test_check_env_has_no_warning(make):
    env = make().unwrapped
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*Operations-v0 is out of date")  # Gymnasium's, as a v1 exists
        remade = env.case.name == "RTS-GMLC"  # each further copy would read a year of files again
        check_env(env, skip_render_check=remade, skip_close_check=remade)


@pytest.mark.parametrize("policy", ["off", "on", "random"])
def test_any_action_is_played_without_an_error_to_the_end_of_a_day(make, policy):
    env = make()
    env.periods = min(env.periods, 96)
    env.action_space.seed(0)
    env.reset(seed=0)
    forms, ends = set(), []
    for _ in range(env.periods):
        action = (
            env.action_space.sample() if policy == "random" else np.full(env.action_space.n, policy == "on")
        )
        obs, reward, terminated, truncated, info = env.step(action)
        assert obs in env.observation_space
        assert reward == -info["total_cost"] / 10_000
        assert info["solved"]
        assert all(np.isfinite(value).all() for value in info.values())
        forms.add(tuple((key, type(v), np.shape(v), np.asarray(v).dtype) for key, v in info.items()))
        ends.append((terminated, truncated))
    assert len(forms) == 1
    assert ends == [(False, False)] * (env.periods - 1) + [(False, True)]
    assert env.market.stats.fallbacks < 0.005 * env.market.stats.solves
    with pytest.raises(gym.error.ResetNeeded):
        env.step(action)


def test_the_starting_state_is_feasible_and_secure(make):
    env = make()
    obs, _ = env.reset(seed=0)
    info = env.step(obs["on"])[4]
    assert (info["feasible"], info["secure"], info["starts"], info["stops"]) == (True, True, 0, 0)


def test_a_seed_repeats_exactly_whatever_came_before(make):
    def episode(env, seed):
        env.action_space.seed(seed)
        first = env.reset(seed=seed)
        return [first] + [env.step(env.action_space.sample() if t % 3 else first[0]["on"]) for t in range(12)]

    used = make()
    episode(used, 1)
    assert data_equivalence(episode(used, 7), episode(make(), 7), exact=True)


def test_a_malformed_action_changes_nothing(make):
    env, twin = make(), make()
    good = np.resize(env.reset(seed=0)[0]["on"], env.action_space.n)
    twin.reset(seed=0)
    for bad in (None, 1, "on", good[:-1], good[None], good * 2, good / 2, good * np.nan, [[1], [0, 1]], {}):
        with pytest.raises(InputError, match=f"{len(env.case.units)} zeros and ones"):
            env.step(bad)
    assert data_equivalence(env.step(good.tolist()), twin.step(good == 1), exact=True)


def test_masks_say_exactly_what_will_be_overruled(make):
    env, rng = make(), np.random.default_rng(0)
    (_, info), units = env.reset(seed=0), len(env.case.units)
    for _ in range(40):
        allowed = env.action_masks().reshape(-1, 2)
        assert (info["action_mask"] == np.where(allowed.all(axis=1), 2, allowed[:, 1])).all()
        action = rng.integers(0, 2, len(allowed))
        info = env.step(action)[4]
        both = np.tile(
            action[units:].reshape(2, -1).all(axis=0), 2
        )  # a battery asked to charge and discharge
        forbidden = ~allowed[np.arange(len(allowed)), action]
        assert (info["overridden"] == forbidden | np.r_[np.zeros(units, bool), both]).all()
    assert not env.step(env.action_space.sample(info["action_mask"]))[4]["overridden"][:units].any()


def test_the_observation_holds_the_whole_state(make):
    env = make()
    env.action_space.seed(0)
    env.reset(seed=0)
    for period in range(1, 41):
        state, forecast = env.observer.decode(env.step(env.action_space.sample())[0])
        for found, true in zip((*state, *forecast), (*env.state, *env.episode.forecast(period)), strict=True):
            np.testing.assert_allclose(found, true, rtol=1e-6, atol=1e-9)


def test_writing_to_what_a_step_returns_changes_nothing(make):
    env, twin = make(), make()
    action = env.reset(seed=0)[0]["on"]
    twin.reset(seed=0)
    for _ in range(3):
        obs, *_, info = step = env.step(action)
        assert data_equivalence(step, twin.step(action), exact=True)
        for value in (*obs.values(), *info.values()):
            if isinstance(value, np.ndarray):
                value.fill(0)
