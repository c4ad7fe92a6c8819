"""Stable-Baselines3 on the environment, the training example, and playing what it saves."""

import runpy
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from tooling_helpers import OPERATIONS, small_record, small_task

from rruc_agents.learned import LearnedAgent
from rruc_env import InputError
from rruc_env.wrappers import CompactObservation, ConstraintCost, GraphObservation

SCRIPT = Path(__file__).parents[2] / "scripts" / "examples" / "train_policy.py"


@pytest.fixture(scope="module")
def contrib():
    module = pytest.importorskip("sb3_contrib", reason="needs the train extra")
    pytest.importorskip("torch").set_num_threads(1)
    return module


@pytest.mark.filterwarnings("error", "ignore:Your observation .*_forecast has an unconventional shape")
def test_the_checker_of_stable_baselines_passes(contrib):
    from stable_baselines3.common.env_checker import check_env

    check_env(gym.make(OPERATIONS, periods=2))
    check_env(CompactObservation(gym.make(OPERATIONS, periods=2)))


@pytest.mark.parametrize(
    "wrap", [ConstraintCost, CompactObservation, GraphObservation, gym.wrappers.FlattenObservation]
)
def test_a_stock_model_gets_the_masks_and_is_played_from_the_dict(contrib, wrap, tmp_path):
    env, plain, overridden = wrap(small_task()), small_task(), []

    def watch(variables, _):
        overridden.append(variables["infos"][0]["overridden"].any())
        return True

    policy = "MultiInputPolicy" if isinstance(env.observation_space, gym.spaces.Dict) else "MlpPolicy"
    model = contrib.MaskablePPO(policy, env, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(16, watch)
    assert overridden == [False] * 16
    model.save(tmp_path / "model.zip")
    agent = LearnedAgent(plain, tmp_path / "model.zip")
    seen, obs = env.reset(seed=1)[0], plain.reset(seed=1)[0]
    for _ in range(4):
        action, _ = model.predict(seen, action_masks=env.unwrapped.action_masks(), deterministic=True)
        assert (agent.act(obs) == action).all()
        seen, obs = env.step(action)[0], plain.step(action)[0]
    with pytest.raises(InputError, match="other observations or units"):
        LearnedAgent(small_record(), tmp_path / "model.zip")


def test_a_model_without_masks_is_played_too(contrib, tmp_path):
    from stable_baselines3 import PPO

    env = small_task()
    model = PPO("MultiInputPolicy", env, seed=0)
    model.save(tmp_path / "model.zip")
    obs, _ = env.reset(seed=0)
    action = LearnedAgent(env, tmp_path / "model.zip").act(obs)
    assert (action == model.predict(obs, deterministic=True)[0]).all()


def test_a_file_that_is_no_model_is_refused(tmp_path):
    (tmp_path / "text.zip").write_text("no archive")
    zipfile.ZipFile(tmp_path / "empty.zip", "w").close()
    for name in ("text.zip", "empty.zip", "absent.zip"):
        with pytest.raises(InputError, match=f"{name} is no saved model"):
            LearnedAgent(small_record(), tmp_path / name)


def test_the_fast_distribution_is_that_of_sb3_contrib(contrib):
    import torch
    from sb3_contrib.common.maskable.distributions import MaskableBernoulliDistribution

    from rruc_agents.unit_policy import Switches

    rng = np.random.default_rng(0)
    logits = torch.tensor(rng.normal(size=(3, 5)))
    masks = np.array([[1, 1], [1, 0], [0, 1]], bool)[rng.integers(3, size=(3, 5))].reshape(3, 10)
    ours = Switches(2).proba_distribution(logits)
    theirs = MaskableBernoulliDistribution(5).proba_distribution(torch.stack([0 * logits, logits], dim=-1))
    ours.apply_masking(masks), theirs.apply_masking(masks)
    action = ours.sample()
    assert torch.equal(ours.mode(), theirs.mode())
    assert torch.allclose(ours.log_prob(action), theirs.log_prob(action))
    assert torch.allclose(ours.entropy(), theirs.entropy())


def test_the_example_trains_logs_and_tests(contrib, tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    main = runpy.run_path(str(SCRIPT))["main"]
    options = "--clone-rounds 1 --clone-episodes 1 --clone-updates 5 --ppo-steps 200 --checkpoints 1"
    options += " --validation-episodes 1 --test-episodes 1 --periods 8"
    main([str(tmp_path), *options.split()])
    results = pd.read_csv(tmp_path / "test.csv", index_col="agent")
    assert list(results.index) == ["rruc", "priority-list", "hold", "cloned", "tuned"]
    assert (results["total_cost"] > 0).all()
    runs = [EventAccumulator(str(tmp_path / name)).Reload() for name in ("learner", "rruc")]
    learner, rruc = ([event.step for event in run.Scalars("validation/total_cost")] for run in runs)
    assert learner == rruc
    assert learner[-1] >= 200
    assert len(list((tmp_path / "checkpoints").iterdir())) == len(learner) == 2
    assert (tmp_path / "model.zip").is_file()
    with pytest.raises(SystemExit):
        main([str(tmp_path)])
