"""What users wrote against, and stored with, commit 8c1d213 still works."""

import json
import pickle
from importlib import import_module
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from rruc_env import read_case, read_run, wrappers
from rruc_env.audit import audit
from rruc_env.report import write_report
from rruc_env.runs import find_runs

pytestmark = pytest.mark.filterwarnings("ignore::rruc_env.DataWarning", "ignore:tap_dependency_table")

RELEASE = Path(__file__).parent / "8c1d213"
EPISODES = json.loads((RELEASE / "episodes.json").read_text())
NAMES = [line.split() for line in (RELEASE / "names.txt").read_text().splitlines()]
"""Each module of the release, then every name without an underscore that it defined or exported."""


def assert_replays(env, episode, first):
    infos = [env.step(np.array(list(action), dtype=np.int8))[4] for action in episode["actions"][first:]]
    assert [info["secure"] for info in infos] == episode["secure"][first:]
    assert [info["total_cost"] for info in infos] == pytest.approx(episode["total_cost"][first:], rel=1e-4)


@pytest.mark.parametrize("task", EPISODES)
def test_episodes_replay_from_the_seed_and_from_the_snapshot(task):
    episode = EPISODES[task]
    env = gym.make(episode["id"], **episode["keywords"])
    env.reset(seed=episode["seed"])
    assert_replays(env, episode, 0)
    env.reset(options={"snapshot": RELEASE / f"snapshot-{task}.json"})
    assert_replays(env, episode, episode["snapshot_before_step"])


@pytest.mark.parametrize("task", EPISODES)
def test_spaces_keep_their_sizes(task):
    episode = EPISODES[task]
    env = gym.make(episode["id"], **episode["keywords"])
    kinds = "CompactObservation", "ConstraintCost", "GraphObservation", "UnitObservation"
    spaces = [env.action_space, *(getattr(wrappers, kind)(env).observation_space for kind in kinds)]
    assert list(map(gym.spaces.flatdim, spaces)) == episode["sizes"]


def test_a_pickled_environment_plays_on():
    episode = EPISODES["case9"]
    env = pickle.loads((RELEASE / "env-case9.pickle").read_bytes())
    assert_replays(env, episode, episode["snapshot_before_step"])
    env.reset(seed=episode["seed"])
    assert_replays(env, episode, 0)


def test_the_case_opens():
    case = read_case(RELEASE / "case")
    assert (len(case.buses), len(case.branches), len(case.units)) == (9, 9, 3)


@pytest.mark.parametrize("stored", ["run", "benchmark"])
def test_results_open_pass_the_audit_and_give_a_report(stored, tmp_path):
    for folder in find_runs(RELEASE / stored):
        run = read_run(folder)
        assert run.finished
        assert audit(run) == []
    assert "<img" in write_report(RELEASE / stored, tmp_path).read_text(encoding="utf-8")


@pytest.mark.parametrize("line", NAMES, ids=lambda line: line[0])
def test_every_module_and_name_imports(line):
    path, *names = line
    if path.endswith("unit_policy"):
        pytest.importorskip("sb3_contrib")
    module = import_module(path)
    assert [name for name in names if not hasattr(module, name)] == []
