"""Plot what train_policy.py wrote: the validation curve beside RRUC, and each test episode's cost."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator


def curve(folder: Path) -> pd.Series:
    events = EventAccumulator(str(folder)).Reload().Scalars("validation/total_cost")
    return pd.Series({event.step: event.value / 1e6 for event in events})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("picture", type=Path)
    args = parser.parse_args()
    if not (args.folder / "test.csv").is_file():
        parser.error(f"{args.folder} has no test.csv: name the folder of a finished training")
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)

    learner = curve(args.folder / "learner")
    for stage in ("cloned", "tuned"):
        saved = [(args.folder / "checkpoints" / f"{stage}_{step}.zip").exists() for step in learner.index]
        left.plot(learner[saved], "o-", label=stage)
    left.plot(curve(args.folder / "rruc"), "--", color="black", label="rruc")
    left.set(title="Validation", xlabel="environment steps", ylabel="mean total cost of an episode, $M")
    left.legend()

    costs = pd.read_csv(args.folder / "test.csv").pivot(index="seed", columns="agent", values="total_cost")
    ratios = costs.div(costs["rruc"], axis=0).drop(columns="rruc")
    for row, agent in enumerate(ratios):
        right.plot(ratios[agent], row + np.linspace(-0.25, 0.25, len(ratios)), ".", color="dimgray")
    right.axvline(1, linestyle="--", color="black", linewidth=1)
    right.set(title="Test, a dot for each episode", xlabel="total cost over RRUC's", xscale="log")
    right.set_yticks(range(ratios.shape[1]), ratios.columns)
    right.set_xticks([tick for tick in (1, 1.5, 2, 3, 5, 10, 20, 50, 100) if tick < 1.1 * ratios.max().max()])
    right.xaxis.set_major_formatter("{x:g}")
    right.minorticks_off()
    figure.savefig(args.picture, dpi=100)


if __name__ == "__main__":
    main()
