"""What a task is like under `lookahead`, and whether its starting state favours a planner.

python scripts/benchmarks/task_profile.py --env operations-v1 --episodes 10
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from operations_baselines import make_env, play

from rruc_agents import LookaheadAgent, RRUCAgent
from rruc_env import UnitCommitmentEnv
from rruc_env.data.arrays import Ints, Observation
from rruc_env.data.series import PERIODS_PER_DAY
from rruc_env.data.unit_defaults import FREE_FUELS
from rruc_env.market.fleet import Status


class FirstHour:
    """`lookahead` for an hour, and RRUC from then on."""

    def __init__(self, env: UnitCommitmentEnv) -> None:
        self.agents: list[Any] = [LookaheadAgent(env), RRUCAgent(env)]
        self.period = 0

    def act(self, obs: Observation) -> Ints:
        self.period += 1
        return np.asarray(self.agents[self.period > 4].act(obs))


def profile(env: UnitCommitmentEnv, periods: pd.DataFrame) -> dict[str, float]:
    """Of one episode's infos."""
    units = env.case.units
    thermal = ~np.isin(units.fuel, FREE_FUELS) & ~units.must_run
    p_mw, status, flow = (np.stack(periods[key].tolist()) for key in ("p_mw", "status", "flow_mva"))
    running, starting = (status == Status.ON) & thermal, (status == Status.STARTING) & thermal
    return {
        "thermal share of energy": p_mw[:, thermal].sum() / p_mw.sum(),
        "hydro share of energy": p_mw[:, units.fuel == "hydro"].sum() / p_mw.sum(),
        "running time at Pmin": (running & (p_mw < units.p_min_mw + 0.1)).sum() / running.sum(),
        "thermal starts a day": (np.diff(starting * 1, axis=0, prepend=0) > 0).sum()
        * PERIODS_PER_DAY
        / len(periods),
        "periods with a full line": (flow > 0.999 * env.case.branches.rate_mva).any(axis=1).mean(),
        "median price, $/MWh": float(np.median(np.stack(periods["lmp"].tolist()))),
        "secure": periods["secure"].mean(),
    }


def first_hour_saving(env: UnitCommitmentEnv, seeds: range) -> pd.Series:
    """For each episode, as a share of RRUC's mean cost."""
    costs = [
        [play(env, kind(env), seed)["total_cost"].sum() for kind in (RRUCAgent, FirstHour)] for seed in seeds
    ]
    alone, helped = np.transpose(costs)
    return pd.Series((alone - helped) / alone.mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--env", default="operations-v1")
    parser.add_argument("--case", help="for rts, your copy of RTS-GMLC")
    parser.add_argument("--episodes", type=int, default=10)
    args = parser.parse_args()
    env = make_env("validation", args.env, **({"case": args.case} if args.case else {}))
    seeds = range(args.episodes)
    table = pd.DataFrame([profile(env, play(env, LookaheadAgent(env), seed)) for seed in seeds])
    table["saving of lookahead's first hour"] = first_hour_saving(env, seeds)
    print(table.agg(["mean", "sem", "median"]).T.round(4).to_string())


if __name__ == "__main__":
    main()
