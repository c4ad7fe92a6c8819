"""Train a masked policy on Operations-v0: clone RRUC, fine-tune with PPO, and test beside the baselines.

    pip install '.[train]'
    python scripts/examples/train_policy.py runs/policy
    tensorboard --logdir runs/policy

The folder gets checkpoints/, the best of each stage on the validation weeks (cloned.zip and tuned.zip), the
better of those two as model.zip, and test.csv with a row for each agent and test episode.
"""

import argparse
import shutil
import time
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.logger import Logger, configure
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

from rruc_agents import HoldAgent, PriorityListAgent, RRUCAgent
from rruc_agents.learned import LearnedAgent
from rruc_agents.unit_policy import UnitPolicy
from rruc_env.data.series import PERIOD_HOURS
from rruc_env.env.environment import REWARD_SCALE
from rruc_env.wrappers import UnitObservation

BASELINES = {"rruc": RRUCAgent, "priority-list": PriorityListAgent, "hold": HoldAgent}
LABEL_EVERY = 4  # periods; neighbours are much alike, and a label costs several steps
MISHAP = 1 / 48  # chance in a period that a unit is stopped by mistake, so that recovery gets taught
CAUTION = 20.0  # a missing unit costs far more than a spare one, so its error weighs this much more
SHARPNESS = 3.0  # a small chance of switching, taken by 60 units in every period, would wreck an episode
COPIES, ROLLOUT = 8, 256


def make_env(split: str, periods: int) -> gym.Env[Any, Any]:
    return gym.make("rruc_env/Operations-v0", split=split, periods=periods)


def evaluate(env: gym.Env[Any, Any], agent: Any, episodes: int) -> pd.DataFrame:
    """A row for each episode. Seeds count from 0, so every agent meets the same days."""
    rows = []
    for seed in range(episodes):
        obs, _ = env.reset(seed=seed)
        getattr(agent, "reset", lambda: None)()
        infos, truncated = [], False
        while not truncated:
            obs, _, _, truncated, info = env.step(agent.act(obs))
            infos.append(info)
        sums = {key: sum(info[key] for info in infos) for key in ("total_cost", "operating_cost", "starts")}
        shares = {f"{key}_share": np.mean([info[key] for info in infos]) for key in ("feasible", "secure")}
        rows.append(sums | shares)
    return pd.DataFrame(rows).rename_axis("seed")


class Validation:
    """Saves and scores checkpoints, draws them beside RRUC's level, and keeps the best of each stage."""

    def __init__(self, folder: Path, periods: int, episodes: int, logger: Logger) -> None:
        self.folder, self.episodes, self.env = folder, episodes, make_env("validation", periods)
        self.loggers = logger, configure(str(folder / "rruc"), ["tensorboard"])
        self.rruc = evaluate(self.env, RRUCAgent(self.env), episodes).mean()
        self.best: dict[str, float] = {}

    def __call__(self, model: MaskablePPO, stage: str) -> None:
        path = self.folder / "checkpoints" / f"{stage}_{model.num_timesteps}.zip"
        model.save(path)
        score = evaluate(self.env, LearnedAgent(self.env, path), self.episodes).mean()
        for logger, values in zip(self.loggers, (score, self.rruc), strict=True):
            for key, value in values.items():
                logger.record(f"validation/{key}", value)
            logger.dump(model.num_timesteps)
        cost = score["total_cost"] / self.rruc["total_cost"]
        print(f"{path.stem}: {cost:.3f} of RRUC's cost, {score['secure_share']:.1%} secure", flush=True)
        if cost < min(self.best.values(), default=np.inf):
            shutil.copy(path, self.folder / "model.zip")
        if cost < self.best.get(stage, np.inf):
            self.best[stage] = cost
            shutil.copy(path, self.folder / f"{stage}.zip")


def demonstrate(model: MaskablePPO, env: gym.Env[Any, Any], episodes: int) -> list[tuple[Any, ...]]:
    """DAgger: the learner plays and RRUC says what it would do. After a violation RRUC takes one step."""
    expert, view, examples = RRUCAgent(env), UnitObservation(env), []
    rng, thermal = np.random.default_rng(model.num_timesteps), view.core.case.units.switch_cost > 0
    for _ in range(episodes):
        obs, _ = env.reset()
        expert.reset()
        violated = truncated = False
        while not truncated:
            rows, masks = view.observation(obs), view.action_masks()
            action, _ = model.predict(rows, action_masks=masks, deterministic=True)
            if violated or model.num_timesteps % LABEL_EVERY == 0:
                advice = expert.act(obs)
                examples.append((rows, advice, masks[::2] & masks[1::2]))
                action = advice if violated else action
            stoppable = np.flatnonzero(obs["on"] * obs["may_be_off"] * thermal)
            if stoppable.size and rng.random() < MISHAP:
                action = action * (np.arange(len(action)) != rng.choice(stoppable))
            obs, _, _, truncated, info = env.step(action)
            violated = not (info["feasible"] and info["secure"])
            model.num_timesteps += 1
    return examples


def clone(model: MaskablePPO, validate: Validation, args: argparse.Namespace) -> None:
    network: Any = model.policy.network
    env, examples = make_env("train", args.periods), []
    env.reset(seed=args.seed)
    optimizer = torch.optim.AdamW(network.actor.parameters(), weight_decay=0.05)
    for lesson in range(args.clone_rounds):
        examples += demonstrate(model, env, args.clone_episodes)
        rows, advice, free = (torch.tensor(np.array(part)).float() for part in zip(*examples, strict=True))
        if lesson == 0:
            network.standardise(rows)
        for rate in np.linspace(3e-3, 0, args.clone_updates, endpoint=False):
            batch = torch.randint(len(rows), (64,))
            loss = torch.nn.functional.binary_cross_entropy_with_logits(
                network.forward_actor(rows[batch]),
                advice[batch],
                free[batch],
                pos_weight=torch.tensor(CAUTION),
            )
            optimizer.param_groups[0]["lr"] = float(rate)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            model.logger.record_mean("clone/loss", loss.item())
        validate(model, "cloned")
    model.set_parameters(str(args.folder / "cloned.zip"))
    network.sharpness.fill_(SHARPNESS)


class AvoidableCost(gym.Wrapper[Any, Any, Any, Any]):
    """A training reward with less noise: the cost above a merit-order dispatch, its spikes compressed."""

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        obs, _, terminated, truncated, info = self.env.step(action)
        units = self.get_wrapper_attr("case").units
        price = units.hourly_cost(units.p_max_mw) / units.p_max_mw
        order = np.argsort(price)
        mw = info["available_mw"][order]
        # No action changes this amount, so taking it off changes no policy's rank.
        floor = PERIOD_HOURS * np.interp(info["load_p_mw"].sum(), mw.cumsum(), (mw * price[order]).cumsum())
        reward = -np.arcsinh((info["total_cost"] - floor) / REWARD_SCALE)
        return obs, float(reward), terminated, truncated, info


def fine_tune(model: MaskablePPO, validate: Validation, args: argparse.Namespace) -> None:
    network: Any = model.policy.network
    # A fresh critic's advantages are noise, which would undo the cloning; it learns alone at first.
    network.actor.requires_grad_(False)
    model.lr_schedule = lambda _: 2e-3
    model.learn(args.ppo_steps // 10, reset_num_timesteps=False)
    network.actor.requires_grad_(True)
    model.lr_schedule = lambda _: args.learning_rate
    for _ in range(args.checkpoints):
        model.learn(args.ppo_steps * 9 // 10 // args.checkpoints, reset_num_timesteps=False)
        validate(model, "tuned")


def test(args: argparse.Namespace, stages: list[str]) -> pd.DataFrame:
    env = make_env("test", args.periods)
    agents = {name: build(env) for name, build in BASELINES.items()}
    agents |= {stage: LearnedAgent(env, args.folder / f"{stage}.zip") for stage in stages}
    results = {name: evaluate(env, agent, args.test_episodes) for name, agent in agents.items()}
    return pd.concat(results, names=["agent"])


def parse_arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="a new folder for the results")
    counts = {
        "clone-rounds": (5, 0, "rounds of cloning RRUC; 0 trains from scratch"),
        "clone-episodes": (24, 1, "episodes played in each round"),
        "clone-updates": (1200, 1, "gradient steps in each round"),
        "ppo-steps": (30_000, 0, "environment steps of PPO; 0 only clones"),
        "checkpoints": (2, 1, "checkpoints during PPO"),
        "validation-episodes": (20, 1, "episodes that score a checkpoint"),
        "test-episodes": (20, 0, "episodes of the final comparison"),
        "periods": (288, 1, "length of an episode"),
        "seed": (0, 0, "of the training weeks and the network"),
    }
    for name, (default, _, meaning) in counts.items():
        parser.add_argument(f"--{name}", type=int, default=default, help=f"{meaning} (default {default})")
    parser.add_argument("--learning-rate", type=float, default=1e-4, help="of PPO (default %(default)s)")
    args = parser.parse_args(argv)
    for name, (_, least, _) in counts.items():
        if getattr(args, name.replace("-", "_")) < least:
            parser.error(f"--{name} must be {least} or more")
    if args.folder.exists() and (args.folder.is_file() or any(args.folder.iterdir())):
        parser.error(f"{args.folder} is in use: name a new folder")
    return args


def main(argv: list[str] | None = None) -> None:
    args, began = parse_arguments(argv), time.perf_counter()
    torch.set_num_threads(1)  # the network is small, and the solver does most of the work
    (args.folder / "checkpoints").mkdir(parents=True)
    copies = DummyVecEnv([lambda: AvoidableCost(UnitObservation(make_env("train", args.periods)))] * COPIES)
    model = MaskablePPO(
        UnitPolicy,
        VecMonitor(copies),
        n_steps=min(ROLLOUT, args.periods),
        batch_size=COPIES * min(ROLLOUT // 8, args.periods),
        n_epochs=4,
        gamma=0.95,
        gae_lambda=0.8,
        target_kl=0.05,
        seed=args.seed + 1,
        device="cpu",
    )
    model.set_logger(configure(str(args.folder / "learner"), ["tensorboard", "csv"]))
    validate = Validation(args.folder, args.periods, args.validation_episodes, model.logger)
    if args.clone_rounds:
        clone(model, validate, args)
    if args.ppo_steps:
        fine_tune(model, validate, args)
    print(f"Trained in {time.perf_counter() - began:.0f} s ({time.process_time():.0f} s of CPU)", flush=True)
    if args.test_episodes:
        results = test(args, list(validate.best))
        results.to_csv(args.folder / "test.csv")
        means = results.groupby("agent", sort=False).mean()
        print(means.assign(over_rruc=means["total_cost"] / means["total_cost"]["rruc"]).round(4).to_string())


if __name__ == "__main__":
    main()
