"""Batteries, cost curves, ramps to stop and N-1, in a run folder and its curves."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from full_market import SCRIPT, full_task, record_script
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tooling_helpers import small_task

from rruc_env import RecordRun, Rules, read_run
from rruc_env.runs import find_runs
from rruc_env.wrappers import ConstraintCost


def test_a_run_reads_back_exactly(tmp_path):
    infos, run = record_script(tmp_path), read_run(tmp_path)
    assert (run.about["format_version"], run.rules) == (2, Rules(ramp_to_stop=True))
    assert run.start.stored_mwh.tolist() == [6]
    requests = [run.frame(name) for name in ("request", "charge_request", "discharge_request")]
    np.testing.assert_array_equal(np.hstack(requests), SCRIPT)
    for name in ("winding_down", "storage_mode", "storage_p_mw", "storage_q_mvar", "storage_mwh"):
        np.testing.assert_array_equal(run.frame(name), [info[name] for info in infos])
        assert run.frame(name).any(axis=None)
    for name in ("storage_cost", "worst_outage", "outage_shortfall_mw"):
        assert run.periods[name].tolist() == [info[name] for info in infos]
        assert run.periods[name].any()
    curve = EventAccumulator(str(tmp_path)).Reload().Scalars("storage/stored_mwh")
    assert [event.value for event in curve] == pytest.approx([info["storage_mwh"][0] for info in infos])


def test_version_1_opens_with_the_values_that_it_implies():
    run = read_run(Path(__file__).parents[1] / "released" / "8c1d213" / "run")
    assert (run.about["format_version"], run.rules, run.storage) == (1, Rules(), None)
    assert set(run.periods["storage_cost"]) == {0}
    assert set(run.periods["worst_outage"]) == {""}
    assert run.start.stored_mwh.size == 0


def episode_lengths(folder):
    return [event.value for event in EventAccumulator(str(folder)).Reload().Scalars("episode/periods")]


def test_autoreset_may_be_inside(tmp_path):
    with RecordRun(ConstraintCost(gym.wrappers.Autoreset(full_task(periods=2))), tmp_path) as env:
        env.reset(seed=3)
        steps = [env.step(SCRIPT[0]) for _ in range(7)]
    assert (steps[2][1], steps[2][4]["cost"]) == (0, 0)
    assert [read_run(folder).about["seed"] for folder in find_runs(tmp_path)] == [3, None, None]
    assert episode_lengths(tmp_path) == [2, 2]


def test_a_time_limit_may_be_outside(tmp_path):
    with gym.wrappers.TimeLimit(RecordRun(small_task(), tmp_path), 2) as env:
        for seed in range(2):
            obs = env.reset(seed=seed)[0]
            assert [env.step(obs["on"])[3] for _ in range(2)] == [False, True]
    assert episode_lengths(tmp_path) == [2, 2]


def test_a_recorder_made_from_its_spec_takes_the_next_folder(tmp_path):
    first = RecordRun(small_task(), tmp_path / "loop", name="mine")
    for env in (first, gym.make(first.spec), gym.make(first.spec)):
        env.step(env.reset(seed=0)[0]["on"])
        env.close()
    runs = find_runs(tmp_path)
    assert [folder.parent.name for folder in runs] == ["loop", "loop-2", "loop-3"]
    assert {json.loads((folder / "run.json").read_text())["agent"] for folder in runs} == {"mine"}
