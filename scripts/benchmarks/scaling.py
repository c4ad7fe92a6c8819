"""The paper's two cost results against grid size: python scripts/benchmarks/scaling.py

RRUC plays the whole week at each size, and periods 97-384 are averaged, as in the paper.
"""

import argparse
from pathlib import Path

import pandas as pd
from tqdm import trange

from rruc_agents import RRUCAgent
from rruc_env import UnitCommitmentEnv
from rruc_env.data.series import PERIODS_PER_DAY


def week(buses: int) -> dict[str, float]:
    env = UnitCommitmentEnv(buses=buses)
    agent, rows = RRUCAgent(env), []
    obs, _ = env.reset(seed=0)
    for _ in trange(env.periods, desc=f"{buses} buses", mininterval=5):
        obs, _, _, _, info = env.step(agent.act(obs))
        rows.append((info["paper_cost"], agent.relaxed_cost, info["feasible"] and info["secure"]))
    periods = pd.DataFrame(rows, columns=["rounded", "relaxed", "sound"])
    mean = periods[PERIODS_PER_DAY:].mean()
    return {
        "cost_per_bus": mean["rounded"] / buses,
        "relaxed_less_rounded": 1 - mean["rounded"] / mean["relaxed"],
        "feasible_and_secure": periods["sound"].mean(),
        "solves": env.market.stats.solves + agent.solver_stats.solves,
        "fallbacks": env.market.stats.fallbacks + agent.solver_stats.fallbacks,
    }


def plot(table: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.semilogx(table["cost_per_bus"] / table["cost_per_bus"].iloc[0], "o-", label="measured")
    left.semilogx([20000], [0.92], "kx", label="the paper: almost 8% lower")
    left.set(xlabel="buses", ylabel="cost per bus, relative to the smallest grid")
    left.legend()
    right.semilogx(100 * table["relaxed_less_rounded"], "o-")
    right.axhline(0, color="k", linewidth=0.8)
    right.set(xlabel="buses", ylabel="(relaxed − rounded) / relaxed (%)")
    for axes in (left, right):
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 300, 1000, 3000, 20000])
    parser.add_argument("--plot", type=Path, help="where to save the figure")
    args = parser.parse_args()
    results = {}
    for buses in sorted(args.sizes):
        results[buses] = week(buses)
        print(buses, ", ".join(f"{name} {value:.5g}" for name, value in results[buses].items()), flush=True)
    if args.plot:
        plot(pd.DataFrame.from_dict(results, orient="index"), args.plot)


if __name__ == "__main__":
    main()
