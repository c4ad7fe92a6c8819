"""Measure speed beside Grid2Op and an earlier release, in one run, and print the table of docs/speed.md.

Run it on an idle machine. The default takes about 25 minutes, much of it the earlier release's.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rruc_env.data.threads import cores

JOBS = Path(__file__).resolve().with_name("speed_jobs.py")
TASKS = ("Operations-v0", "Operations-v1")
SIZES = [100, 300, 1000, 3000, 6000, 20000]
GRID_SEEDS = (5, 0, 1)
"""Grids of more than 3,000 buses use only the first, on which the cold period is hardest."""
COPIES = 16

Row = tuple[str, str, str, str]


class Bench:
    """Each method that `ROWS` names gives rows of work, target, ratio and the times behind it."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.seeds = args, list(range(args.seeds))
        self.grids = cache(self._grids)

    def run(self, *job: object, python: str = sys.executable, old: bool = False, **variables: str) -> Any:
        variables |= {"PYTHONPATH": str(self.args.release.resolve())} if old else {}
        command = [python, str(JOBS), json.dumps(job)]
        printed = subprocess.check_output(command, env=os.environ | variables, cwd=tempfile.gettempdir())
        return json.loads(printed.splitlines()[-1])

    def steps(self) -> Iterator[Row]:
        peer = [self.run("peer", self.seeds, python=self.args.peer_python)]
        for policy, work, target in (
            ("rruc", "replaying RRUC", 1.0),
            ("random", "random legal actions", 0.4),
        ):
            ours = [self.run("step", task, policy, self.seeds) for task in TASKS]
            peer.append(self.run("peer", self.seeds, python=self.args.peer_python))
            theirs = np.mean(peer[-2:])  # just before and just after
            for task, own in zip(TASKS, ours, strict=True):
                times = f"{1e3 * own:.2f} ms against {1e3 * theirs:.2f}"
                yield (
                    f"a step of {task}, {work}",
                    f"{target} × Grid2Op's rate",
                    f"{theirs / own:.2f} ×",
                    times,
                )

    def vector(self) -> Iterator[Row]:
        for task, policy in zip(TASKS, ("rruc", "random"), strict=True):
            together, alone = self.run("vector", task, policy, COPIES)
            work = f"{COPIES} copies of {task} on {cores()} cores, {'RRUC' if policy == 'rruc' else policy}"
            yield work, "1.7 × one copy", f"{alone / together:.2f} ×", f"{1 / together:,.0f} steps a second"

    def outages(self) -> Iterator[Row]:
        for task in TASKS:
            tested, plain = self.run("outages", task, self.seeds[:2])
            times = f"{1e3 * tested:.1f} ms against {1e3 * plain:.2f}"
            yield f"a step of {task} with N-1", "at most 10 × one without", f"{tested / plain:.1f} ×", times

    def _grids(self, buses: int, old: bool) -> list[dict[str, Any]]:
        seeds = GRID_SEEDS[: self.args.seeds if buses <= 3000 else 1]
        return [self.run("grid", buses, seed, self.args.periods, old=old) for seed in seeds]

    def _warm(self, buses: int, old: bool = False) -> list[float]:
        return [seconds for run in self.grids(buses, old) for seconds in run["seconds"][1:]]

    def large(self) -> Iterator[Row]:
        sizes = [buses for buses in self.args.sizes if buses >= 3000]
        self.run("grid", 3000, 0, 1)  # the second thread's code is compiled on first use
        for buses in sizes:
            ours, theirs = (np.mean(self._warm(buses, old)) for old in (False, True))
            new, old = self.grids(buses, False), self.grids(buses, True)
            apart = max(abs(a["cost"] / b["cost"] - 1) for a, b in zip(new, old, strict=True))
            times = f"{ours:.2f} s against {theirs:.2f}; {new[0]['peak_gb']:.2f} GB; costs {apart:.4%} apart"
            yield (
                f"RRUC and step, {buses:,} buses",
                "3 × 8c1d213, under 2 GB",
                f"{theirs / ours:.1f} ×",
                times,
            )
        for buses in sizes[-1:]:
            ours, theirs = (self.grids(buses, old)[0]["seconds"][0] for old in (False, True))
            times = f"{ours:.1f} s against {theirs:.1f}; median period {np.median(self._warm(buses)):.2f}"
            yield f"the first, cold period, {buses:,} buses", "4 × 8c1d213", f"{theirs / ours:.1f} ×", times

    def growth(self) -> Iterator[Row]:
        sizes = self.args.sizes
        means = [float(np.mean(self._warm(buses))) for buses in sizes]
        exponent = np.polyfit(np.log(sizes), np.log(means), 1)[0]
        if self.args.plot:
            plot(sizes, means, exponent, self.args.plot)
        times = ", ".join(f"{1e3 * mean:,.0f}" if mean > 0.1 else f"{1e3 * mean:.1f}" for mean in means)
        yield f"growth from {sizes[0]:,} to {sizes[-1]:,} buses", "n^1.15", f"n^{exponent:.2f}", f"{times} ms"

    def compiler(self) -> Iterator[Row]:
        waits = []
        for _ in self.seeds:
            with tempfile.TemporaryDirectory() as empty:
                waits.append(
                    [self.run("first_step", old=old, NUMBA_CACHE_DIR=empty) for old in (False, True)]
                )
        ours, theirs = np.mean(waits, axis=0)
        times = f"{ours:.1f} s against {theirs:.1f}"
        yield "the first run's wait for the compiler", "0.5 × 8c1d213's", f"{ours / theirs:.2f} ×", times


ROWS = ("steps", "vector", "outages", "compiler", "large", "growth")


def plot(sizes: list[int], seconds: list[float], exponent: float, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.loglog(sizes, seconds, "o-", label=f"mean, ∝ n^{exponent:.2f}")
    axes.loglog([100, 20000], [1, 420], "kx", label="the paper: under 1 s, and 7 min")
    axes.set(xlabel="buses", ylabel="RRUC's decision and the step (s)")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS)
    parser.add_argument("--release", type=Path, help="a folder in which 8c1d213 is installed")
    parser.add_argument("--peer-python", default=sys.executable, help="a Python with the `speed` extra")
    parser.add_argument("--seeds", type=int, default=3, help="episodes, or grids, for each figure")
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES, help="of the grids, in rising order")
    parser.add_argument("--periods", type=int, default=12, help="on each of those grids")
    parser.add_argument("--plot", type=Path, help="where to save time against size")
    args = parser.parse_args()
    if {"large", "compiler"} & set(args.rows) and not (args.release and (args.release / "rruc_env").is_dir()):
        parser.error("the rows large and compiler need --release, a folder that holds 8c1d213's rruc_env")
    if args.seeds < 1 or args.periods < 2 or ("growth" in args.rows and len(args.sizes) < 2):
        parser.error("give at least one seed, two periods, and for growth two sizes")
    bench = Bench(args)
    print("| Work | Target | Measured | Behind it |\n| --- | --- | --- | --- |")
    for name in args.rows:
        for row in getattr(bench, name)():
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
