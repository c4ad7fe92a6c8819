"""Show that decisions matter on Operations-v0: play a fixed commitment and all-on beside the shipped agents.

python scripts/benchmarks/operations_baselines.py --fixed G1,G4,...  # as operations_fixed.py prints them

The fixed commitment begins with its own units on, free of charge, and restarts them after repairs.
"""

import argparse
from collections.abc import Iterable
from typing import Any, cast

import gymnasium as gym
import numpy as np
import pandas as pd

from rruc_agents import HoldAgent, PriorityListAgent, RandomAgent, RRUCAgent
from rruc_agents.lookahead import LookaheadAgent
from rruc_env import UnitCommitmentEnv
from rruc_env.data.arrays import Bools, Observation
from rruc_env.env.tasks import TASKS

AGENTS = {
    "lookahead": LookaheadAgent,
    "rruc": RRUCAgent,
    "hold": HoldAgent,
    "priority-list": PriorityListAgent,
    "random": RandomAgent,
}


class Fixed:
    def __init__(self, on: Bools) -> None:
        self.on = on

    def act(self, obs: Observation) -> Bools:
        return self.on


def make_env(split: str, task: str = "operations", **keywords: Any) -> UnitCommitmentEnv:
    return cast(UnitCommitmentEnv, gym.make(TASKS[task].id, split=split, **keywords).unwrapped)


def play(env: UnitCommitmentEnv, agent: Any, seed: int, on: Bools | None = None) -> pd.DataFrame:
    """The `info` of every period, from the usual starting state or with the units `on`."""
    obs, _ = env.reset(seed=seed, options=None if on is None else {"initial_state": {"on": on}})
    if hasattr(agent, "reset"):
        agent.reset()
    infos = []
    for _ in range(env.periods):
        obs, *_, info = env.step(agent.act(obs))
        infos.append(info)
    return pd.DataFrame(infos)


def score(
    env: UnitCommitmentEnv, agent: Any, seeds: Iterable[int], on: Bools | None = None
) -> dict[str, float]:
    """Means over the episodes."""
    periods = pd.concat(play(env, agent, seed, on) for seed in seeds)
    return {
        "total, k$": periods["total_cost"].mean() * env.periods / 1000,
        "operating, k$": periods["operating_cost"].mean() * env.periods / 1000,
        "feasible, %": 100 * periods["feasible"].mean(),
        "secure, %": 100 * periods["secure"].mean(),
    }


def report(name: str, scores: dict[str, float]) -> None:
    print(f"{name:24}", *(f"{label} {value:<11,.2f}" for label, value in scores.items()), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--split", default="test")
    parser.add_argument("--episodes", type=int, default=20)
    parser.add_argument("--fixed", help="unit names, separated by commas")
    parser.add_argument("--agents", nargs="*", choices=[*AGENTS, "all-on"], default=[*AGENTS, "all-on"])
    args = parser.parse_args()
    env, seeds = make_env(args.split), range(args.episodes)
    units = env.case.units
    if args.fixed:
        if unknown := set(args.fixed.split(",")) - set(units.name.tolist()):
            parser.error(f"--fixed names no unit of the case: {', '.join(sorted(unknown))}")
        on = np.isin(units.name, args.fixed.split(",")) | units.must_run
        report("fixed", score(env, Fixed(on), seeds, on))
    for name in args.agents:
        agent = Fixed(np.ones(len(units), dtype=bool)) if name == "all-on" else AGENTS[name](env)
        report(name, score(env, agent, seeds))


if __name__ == "__main__":
    main()
