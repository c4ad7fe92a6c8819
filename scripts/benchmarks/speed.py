"""Measure the environment's speed beside its peers, in one run: python scripts/benchmarks/speed.py

Every job runs alone in a fresh process, so that its peak memory is its own. Run it on an idle machine.
"""

import argparse
import multiprocessing
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from rruc_agents import RandomAgent, RRUCAgent
from rruc_env import UnitCommitmentEnv
from rruc_env.data.arrays import Floats
from rruc_env.solver.solver import SolverStats

SIZES = [100, 300, 1000, 3000, 6000, 20000]
BUSY = {"start": "2025-06-20 10:00", "periods": 32}
"""The week's peak enters the 72-hour window in these periods, and RRUC starts and stops units for it."""
FIRST_STEP = "import rruc_env as r; e = r.UnitCommitmentEnv(); e.step(e.reset(seed=0)[0]['on'])"

Result = TypeVar("Result")


@dataclass
class Timing:
    seconds: Floats
    setup_seconds: float
    costs: Floats
    actions: list[Any]
    switches: tuple[int, int]
    stats: list[SolverStats]
    peak_mb: float

    @property
    def median(self) -> float:
        return float(np.median(self.seconds))


def play(policy: type | list[Any], keywords: dict[str, Any]) -> Timing:
    """Time an agent's decision and the step, or the step alone for a list of actions."""
    UnitCommitmentEnv(periods=1).reset()  # loads the compiled code
    began = time.perf_counter()
    env = UnitCommitmentEnv(**keywords)
    agent = None if isinstance(policy, list) else policy(env)
    obs, _ = env.reset(seed=0)
    setup, rows, actions = time.perf_counter() - began, [], []
    for period in range(env.periods):
        began = time.perf_counter()
        actions.append(policy[period] if isinstance(policy, list) else agent.act(obs))  # type: ignore[union-attr]
        obs, _, _, _, info = env.step(actions[-1])
        rows.append((time.perf_counter() - began, info["total_cost"], info["starts"], info["stops"]))
    seconds, costs, starts, stops = np.array(rows).T
    stats = [env.market.stats, getattr(agent, "solver_stats", SolverStats())]
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    return Timing(seconds, setup, costs, actions, (int(starts.sum()), int(stops.sum())), stats, peak_mb)


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def yardstick() -> float:
    import pandapower
    from pandapower.networks import case118

    net = case118()
    return median_seconds(lambda: pandapower.runopp(net), 11)


def alone(job: Callable[..., Result], *arguments: object) -> Result:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(job, arguments)


def row(timing: Timing, unit: float) -> dict[str, object]:
    solves = sum(stats.solves for stats in timing.stats)
    return {
        "median ms": 1e3 * timing.median,
        "mean ms": 1e3 * timing.seconds.mean(),
        "p99 ms": 1e3 * np.percentile(timing.seconds, 99),
        "worst ms": 1e3 * timing.seconds.max(),
        "× yardstick": unit / timing.median,
        "set-up s": timing.setup_seconds,
        "peak MB": timing.peak_mb,
        "iterations": sum(stats.iterations for stats in timing.stats) / solves,
        "fallbacks": f"{sum(stats.fallbacks for stats in timing.stats)}/{solves}",
        "starts/stops": "{}/{}".format(*timing.switches),
    }


def plot(grown: dict[int, Timing], exponent: float, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.loglog(list(grown), [t.median for t in grown.values()], "o-", label=f"median, ∝ n^{exponent:.2f}")
    axes.loglog(
        list(grown), [np.percentile(t.seconds, 99) for t in grown.values()], "s--", label="99th percentile"
    )
    axes.loglog([100, 20000], [1, 420], "kx", label="the paper: under 1 s, and 7 min")
    axes.set(xlabel="buses", ylabel="RRUC's decision and the step (s)")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES, help="grids for RRUC")
    parser.add_argument(
        "--random-sizes", type=int, nargs="*", default=[1000, 3000], help="grids for random actions"
    )
    parser.add_argument(
        "--ipopt-sizes", type=int, nargs="*", default=[100, 1000], help="grids to repeat on Ipopt"
    )
    parser.add_argument("--plot", type=Path, help="where to save time against size")
    args = parser.parse_args()
    unit, timings = alone(yardstick), dict[str, Timing]()

    def measure(name: str, policy: type | list[Any], **keywords: Any) -> Timing:
        timings[name] = alone(play, policy, keywords)
        print(f"{name}: {1e3 * timings[name].median:.4g} ms", file=sys.stderr)
        return timings[name]

    week = measure("RRUC + step, the week", RRUCAgent)
    measure("step, replaying it", week.actions)
    measure("step, random legal actions", RandomAgent)
    grown = {
        n: measure(f"RRUC + step, {n} buses", RRUCAgent, buses=n, **BUSY)
        for n in sorted({*args.sizes, *args.ipopt_sizes})
    }
    for n in args.random_sizes:
        measure(f"step, random, {n} buses", RandomAgent, buses=n, **BUSY)
    notes = [f"yardstick, pandapower's runopp on case118: {unit:.3f} s"]
    for n in args.ipopt_sizes:
        slow = measure(f"RRUC + step, {n} buses, Ipopt", RRUCAgent, buses=n, solver="ipopt", **BUSY)
        fast = measure(f"step, replaying that, {n} buses", slow.actions, buses=n, **BUSY)
        notes.append(
            f"{n} buses: {slow.median / grown[n].median:.0f}× quicker than Ipopt; for the same commitment, "
            f"a period's cost differs by at most {abs(fast.costs / slow.costs - 1).max():.5%}"
        )
    if len(grown) > 1:
        sizes, medians = np.log(list(grown)), np.log([timing.median for timing in grown.values()])
        exponent = np.polyfit(sizes, medians, 1)[0]
        notes.append(
            f"growth exponent: {exponent:.2f} fitted, {np.ptp(medians) / np.ptp(sizes):.2f} end to end"
        )
        if args.plot:
            plot(grown, exponent, args.plot)
    start = median_seconds(lambda: subprocess.run([sys.executable, "-c", FIRST_STEP], check=True), 3)
    notes.append(f"a second process, from launch to first step: {start:.2f} s")
    table = pd.DataFrame.from_dict(
        {name: row(timing, unit) for name, timing in timings.items()}, orient="index"
    )
    print(table.to_string(float_format=lambda value: f"{value:.0f}" if value >= 100 else f"{value:.3g}"))
    print(*notes, sep="\n")


if __name__ == "__main__":
    main()
