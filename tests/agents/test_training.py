"""Stable-Baselines3 on the environment, the training example, and playing what it saves."""

import runpy
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from tooling_helpers import OPERATIONS, small_record, small_task

from rruc_agents.learned import LearnedAgent
from rruc_env import InputError
from rruc_env.wrappers import CompactObservation, ConstraintCost, GraphObservation, UnitObservation

SCRIPTS = Path(__file__).parents[2] / "scripts" / "examples"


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


@pytest.mark.slow
def test_ppo_trains_from_scratch_resumes_and_is_played(contrib, tmp_path, capsys):
    script = runpy.run_path(str(SCRIPTS / "train_ppo.py"))
    script["main"].__globals__.update(COPIES=2, ROLLOUT=128)
    for steps in ("256", "512"):
        script["main"]([str(tmp_path), "--steps", steps, "--checkpoints", steps[:1], "--episodes", "1"])
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["256", "512"]
    env = gym.make("rruc_env/Toy-v0")
    assert LearnedAgent(env, tmp_path / "model.zip").act(env.reset(seed=0)[0]) in env.action_space


def test_the_policy_for_unit_rows_learns_and_is_played(contrib, tmp_path):
    from rruc_agents.unit_policy import UnitPolicy

    env = small_task()
    model = contrib.MaskablePPO(UnitPolicy, UnitObservation(small_task()), n_steps=16, batch_size=16, seed=0)
    model.learn(16).save(tmp_path / "model.zip")
    obs, _ = env.reset(seed=0)
    assert (LearnedAgent(env, tmp_path / "model.zip").act(obs) == obs["on"]).all()  # it begins by holding


def test_the_shipped_training_logs_beside_rruc_and_resumes_to_the_same_weights(contrib, tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    main = runpy.run_path(str(SCRIPTS / "train_policy.py"))["main"]
    options = (
        f"{tmp_path} --workers 1 --env-id rruc_env/Toy-v0 --periods 12 --rounds 1 --episodes-per-round 1"
    )
    options += " --updates 9 --generations 2 --pairs 2 --validate-every 2 --validation-episodes 1"
    main(options.split())
    whole = dict(np.load(tmp_path / "evolution-1.npz"))
    for lost in ("imitation-0", "evolution-0", "evolution-1", "weights"):
        (tmp_path / f"{lost}.npz").unlink()
    main(options.split())
    np.testing.assert_equal(dict(np.load(tmp_path / "evolution-1.npz")), whole)
    runs = [EventAccumulator(str(tmp_path / "tensorboard" / name)).Reload() for name in ("learner", "rruc")]
    learner, rruc = ([event.step for event in run.Scalars("validation/total_cost")] for run in runs)
    assert learner == rruc == [0, 12, 108]
    assert (tmp_path / "weights.npz").is_file()
    with pytest.raises(SystemExit):
        main([*options.split(), "--seed", "1"])
