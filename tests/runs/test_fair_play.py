"""The environment that a scored agent is given."""

import copy
import gc
import json
import random
import sys
import threading
from types import FunctionType, ModuleType

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from full_market import SCRIPT, full_case, script
from tooling_helpers import identical, small_record, small_task

from rruc_env import InputError, benchmark
from rruc_env.cli import main
from rruc_env.operations.splits import split_of
from rruc_env.runs.fair_play import Follower
from rruc_env.wrappers import CompactObservation, ConstraintCost

pytestmark = pytest.mark.filterwarnings("ignore::rruc_env.DataWarning", "ignore:.*cannot be pickled")
SEED = 987_654_321


def record(days):
    times = pd.date_range("2025-03-03", periods=96 * days, freq="15min", tz="UTC")
    return pd.Series(np.random.default_rng(0).uniform(120, 130, len(times)), times)


TASKS = {
    "model": lambda: small_task(split="test"),
    "model, training days": lambda: small_task(split="train", start="2027-03-01"),
    "weeks of a record": lambda: small_task(split="test", load=record(84)),
    "a short record with errors": lambda: small_task(split=None, load=record(4)),
    "a long record": lambda: small_record(load=record(12)),
    "a short record": lambda: small_record(load=record(4)),
}


def reachable(root):
    """Every object that attributes, containers and arrays' bases lead to."""
    seen, stack = {}, [root]
    while stack:
        thing = stack.pop()
        if id(thing) not in seen and not isinstance(thing, type | ModuleType | FunctionType):
            seen[id(thing)] = thing
            stack += [thing.base] if isinstance(thing, np.ndarray) else gc.get_referents(thing)
    return list(seen.values())


def assert_holds_no_outcome(env):
    obs = env.reset(seed=SEED)[0]
    follower = Follower(env, obs)
    actual = [env.episode.actual(period) for period in range(env.periods)]
    outcome = np.concatenate([np.hstack(period) for period in actual])
    outcome = outcome[outcome != outcome.astype(np.float32)]  # not 0 or 1, nor as an observation shows it

    def found(root):
        things = reachable(root)
        numbers = [part.ravel() for part in things if isinstance(part, np.ndarray) and part.dtype == float]
        seeds = [thing for thing in things if isinstance(thing, int) and thing == SEED]
        return np.isin(outcome, np.concatenate(numbers)).mean(), len(seeds), any(map(is_table, things))

    def is_table(thing):
        return isinstance(thing, pd.Series | pd.DataFrame)

    assert found(env)[0] > 0.5
    for own in (follower.env, gym.make(follower.env.spec)):
        for seed in (SEED, follower.seed, None):
            own.reset(seed=seed)
            assert own.episode.start != env.episode.start
            assert own.episode.actual(0).load[0] != actual[0].load[0]
            own.step(own.state.committed)
    return found(Follower(env, obs).env)


@pytest.mark.parametrize("task", TASKS)
def test_the_agents_environment_holds_neither_outcome_nor_seed_and_resets_to_other_days(task):
    assert assert_holds_no_outcome(TASKS[task]()) == (0, 0, False)


@pytest.mark.slow
def test_it_holds_none_of_rts_gmlcs_test_weeks(rts_folder):
    env = gym.make("rruc_env/RTS-v0", case=rts_folder, split="test", periods=8)
    assert assert_holds_no_outcome(env)[1:] == (0, False)  # its rounded figures recur on other days
    series = Follower(env, env.reset(seed=SEED)[0]).env.source.series
    days = split_of(pd.date_range(series.start, periods=len(series), freq="15min"))
    assert (np.isnan(np.hstack(series.values)).all(axis=1) == (days != "train")).all()
    assert (np.isnan(series.day_ahead).all(axis=1) == (days != "train")).all()


def test_it_follows_the_episode_whatever_the_agent_does_with_it():
    env = small_task(case=full_case(), periods=len(SCRIPT), render_mode="ansi")
    obs = env.reset(seed=1)[0]
    follower = Follower(env, obs)
    own = follower.env
    wrapped, real = (gym.wrappers.TimeLimit(CompactObservation(ConstraintCost(e)), 99) for e in (own, env))
    for period, action in enumerate(script(env)):
        follower.follow(obs, period)
        assert (own.period, own.time) == (period, env.time)
        assert own.last.lmp == pytest.approx(env.last.lmp, rel=1e-5, abs=1e-5)
        assert (wrapped.get_wrapper_attr("action_masks")() == env.action_masks()).all()
        ours, theirs = (e.get_wrapper_attr("simulate")(action) for e in (wrapped, real))
        for part in ("on", "run_left", "may_be_off", "clock", "load_high", "storage_level"):
            where = wrapped.get_wrapper_attr("slices")[part]
            assert ours[0][where] == pytest.approx(theirs[0][where], abs=1e-4)
        assert ours[1] == pytest.approx(theirs[1], rel=1e-4)
        assert own.render().splitlines()[0] == env.render().splitlines()[0]
        moment, simulated = own.snapshot(), own.simulate(action)[1]
        assert copy.deepcopy(own).step(action)[1] == pytest.approx(simulated, rel=1e-6)
        own.reset()
        assert identical(own.reset(options={"snapshot": moment})[0]["load_forecast"], obs["load_forecast"])
        if period % 2:
            own.reset(seed=1)
        obs = env.step(action)[0]
    with pytest.raises(InputError, match="leave out split"):
        gym.make(own.spec, split="test")


def test_a_benchmark_repeats_without_telling_the_seed():
    lock, draws = threading.Lock(), []  # the lock keeps the agent in this process

    def planner(env, seed):
        draws.append((seed, random.random(), np.random.rand(), env.np_random_seed))  # noqa: NPY002
        return lambda obs: (
            lock and max([obs["on"], env.action_space.sample()], key=lambda a: env.simulate(a)[1])
        )

    settings = {"env": small_task(periods=3), "episodes": 2, "seed": SEED, "progress": False}
    first, second = (benchmark([planner], **settings).loc["planner"] for _ in range(2))
    assert (first["failed"], first["total_cost"]) == (0, second["total_cost"])
    assert draws[:2] == draws[2:]
    assert draws[0] != draws[1]
    assert not {SEED, SEED + 1} & {number for draw in draws for number in draw}
    assert draws[0][1] != random.Random(SEED).random()


def test_rruc_run_is_fair_too(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "peeker.py").write_text(
        "def make(env):\n"
        "    def act(obs):\n"
        "        assert (env.episode.actual(env.period).load == obs['load_forecast'][0]).all()\n"
        "        assert env.simulate(obs['on'])[4]['solved']\n"
        "        assert (env.reset(seed=3)[0]['load_forecast'] != obs['load_forecast']).any()\n"
        "        return obs['on']\n"
        "    return act\n"
    )
    flags = "run --env operations --split test --periods 2 --seed 3 --out out --agent peeker:make"
    assert main(flags.split()) == 0
    assert "Operations-v0, test split, seed 3" in capsys.readouterr().out
    assert json.loads((tmp_path / "out" / "run.json").read_text())["seed"] == 3
