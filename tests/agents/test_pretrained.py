"""The `learned` agent: its file, its features on other grids, and that it plays without torch."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from grids import copper_case

from rruc_agents import PretrainedAgent, RRUCAgent, ShieldedAgent
from rruc_agents.pretrained.weights import SHIPPED, blank, forward, load, save
from rruc_env import InputError, UnitCommitmentEnv, benchmark
from rruc_env.runs.record import play

V1 = "rruc_env/Operations-v1"


def test_it_plays_without_torch():
    program = """
import sys, gymnasium, rruc_env
sys.modules["torch"] = None
from rruc_env.runs.agents import build_agent
env = gymnasium.make("rruc_env/Toy-v0")
print(env.step(build_agent("learned", env).act(env.reset(seed=0)[0]))[4]["secure"])
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "True"
    assert SHIPPED.stat().st_size < 5e6


def test_the_network_earns_its_place_on_a_validation_episode():
    env = gym.make(V1, split="validation")
    ours, held = (
        list(play(env, agent, seed=1)) for agent in (PretrainedAgent(env), ShieldedAgent(env, "hold"))
    )
    assert all(info["secure"] and info["feasible"] for info in ours)
    assert sum(info["total_cost"] for info in ours) < 0.97 * sum(info["total_cost"] for info in held)


def test_blank_weights_hold(tmp_path):
    save(tmp_path / "blank.npz", blank())
    env = gym.make(V1, periods=4)
    infos = list(play(env, PretrainedAgent(env, tmp_path / "blank.npz", shield=False), seed=0))
    assert not any(info["starts"] or info["stops"] or info["storage_mode"].any() for info in infos)


@pytest.mark.slow
def test_the_forward_pass_is_the_one_that_was_fitted():
    pytest.importorskip("torch")
    from rruc_agents.pretrained.imitation import imitate

    rng, shapes = (
        np.random.default_rng(0),
        {name: len(blank()[f"{name}_0"]) - 1 for name in ("units", "batteries")},
    )
    lessons = {name: rng.normal(size=(900, width)).astype(np.float32) for name, width in shapes.items()}
    units = lessons["units"]
    units[:, 0] = committed = units[:, 0] > 0
    lessons["switched"] = ((units[:, 5] > 0) == committed).astype(np.float32)
    lessons["modes"] = np.digitize(lessons["batteries"][:, 2], [-0.5, 0.5]).astype(np.float32)
    weights = imitate(lessons, 450, seed=0)
    logits = forward(weights, "units", units)[np.arange(900), committed * 1]
    assert ((logits > 0) == lessons["switched"]).mean() > 0.95
    assert (
        forward(weights, "batteries", lessons["batteries"]).argmax(axis=1) == lessons["modes"]
    ).mean() > 0.8


@pytest.mark.parametrize("fault", ["absent", "text", "pickled", "other shape", "newer", "not finite"])
def test_a_bad_file_is_refused(tmp_path, fault):
    path, arrays = tmp_path / "weights.npz", blank() | {"format_version": 1}
    changes = {
        "pickled": {"units_0": np.array([print], dtype=object)},
        "other shape": {"units_0": np.zeros((3, 3))},
        "newer": {"format_version": 2},
        "not finite": {"units_0": arrays["units_0"] * np.nan},
    }
    if fault == "text":
        path.write_text("weights")
    elif fault in changes:
        np.savez(path, **arrays | changes[fault])
    with pytest.raises(InputError, match=r"weights\.npz holds no weights"):
        load(path)


def test_a_case_with_nothing_to_decide_is_refused():
    with pytest.raises(InputError, match="give switch costs"):
        PretrainedAgent(UnitCommitmentEnv(case=copper_case(50, p_max_mw=[100, 100])))


@pytest.mark.parametrize("keywords", [{"buses": 200}, {"case": "ornl100"}], ids=["larger", "no batteries"])
def test_the_same_weights_play_other_grids(keywords):
    env = gym.make(V1, periods=4, **keywords)
    assert all(info["secure"] for info in play(env, PretrainedAgent(env), seed=0))


@pytest.mark.slow
def test_it_beats_rruc_on_validation_weeks():
    agents = {"rruc": RRUCAgent, "learned": PretrainedAgent}
    ours = benchmark(agents, "operations-v1", split="validation", seed=100, episodes=30, progress=False).loc[
        "learned"
    ]
    assert ours["difference_high"] < 0
    assert min(ours["feasible_share"], ours["secure_share"]) >= 0.995
