"""Train MaskablePPO from scratch, with no teacher and no shield, and compare it with RRUC.

    pip install '.[train]'
    python scripts/examples/train_ppo.py runs/toy
    tensorboard --logdir runs/toy
    rruc benchmark --env toy --agents rruc,lookahead,runs/toy/model.zip

Run it again after a kill, and it goes on from its last checkpoint.
"""

import argparse
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.utils import ConstantSchedule

from rruc_agents import LearnedAgent, RRUCAgent
from rruc_agents.margin_policy import MarginPolicy
from rruc_env.runs.record import play
from rruc_env.wrappers import AvoidableCost, MarginObservation

COPIES, ROLLOUT, LEARNING_RATE = 16, 96, 2e-3


def mean_cost(env: gym.Env[Any, Any], agent: Any, episodes: int) -> float:
    """The true cost of an episode. Seeds count from 0, so every agent meets the same days."""
    return float(
        np.mean([sum(info["total_cost"] for info in play(env, agent, seed)) for seed in range(episodes)])
    )


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="a new folder, or one to resume")
    parser.add_argument("--env", default="rruc_env/Toy-v0", help="default %(default)s")
    parser.add_argument("--steps", type=int, default=100_000, help="default %(default)s")
    parser.add_argument("--checkpoints", type=int, default=5, help="default %(default)s")
    parser.add_argument("--episodes", type=int, default=16, help="that validate each (default %(default)s)")
    parser.add_argument(
        "--scale", type=float, default=500, help="$ in a unit of reward (default %(default)s)"
    )
    parser.add_argument("--seed", type=int, default=0, help="default %(default)s")
    args = parser.parse_args(argv)
    torch.set_num_threads(1)  # the network is small

    def make_env() -> gym.Env[Any, Any]:
        return AvoidableCost(MarginObservation(gym.make(args.env)), args.scale, compress=True)

    last, best = args.folder / "last.zip", args.folder / "model.zip"
    model = MaskablePPO(
        MarginPolicy,
        make_vec_env(make_env, COPIES),
        n_steps=ROLLOUT,
        batch_size=256,
        n_epochs=6,
        gamma=0.97,
        gae_lambda=0.9,
        seed=args.seed,
    )
    validation, least = gym.make(args.env, split="validation"), np.inf
    if last.is_file():
        model = MaskablePPO.load(last, model.env, seed=None)
        least = mean_cost(validation, LearnedAgent(validation, best), args.episodes)
    model.set_logger(configure(str(args.folder), ["tensorboard", "csv"]))
    rruc = mean_cost(validation, RRUCAgent(validation), args.episodes)

    while model.num_timesteps < args.steps:
        # A rate that stays high keeps undoing what was learned about the rare, costly shortfalls.
        model.lr_schedule = ConstantSchedule(LEARNING_RATE * (1 - model.num_timesteps / args.steps) ** 1.5)
        model.learn(args.steps // args.checkpoints, reset_num_timesteps=False)
        model.save(staged := args.folder / "staged.zip")
        cost = mean_cost(validation, LearnedAgent(validation, staged), args.episodes)
        model.logger.record("validation/cost_over_rruc", cost / rruc)
        model.logger.dump(model.num_timesteps)
        print(
            f"{model.num_timesteps:,} steps: {cost / rruc - 1:+.1%} against RRUC on validation days",
            flush=True,
        )
        if cost < least:
            least = cost
            model.save(best)
        staged.replace(last)


if __name__ == "__main__":
    main()
