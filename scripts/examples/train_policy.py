"""Repeat the training of the `learned` agent. Run it again after a kill, and it resumes.

pip install '.[train]'
python scripts/examples/train_policy.py runs/policy
tensorboard --logdir runs/policy/tensorboard
rruc benchmark --env operations-v1 --split validation --agents rruc,learned,runs/policy/weights.npz
"""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import fields
from pathlib import Path

from rruc_agents.pretrained.training import Recipe, Training
from rruc_env import InputError
from rruc_env.evaluation.worker import ONE_THREAD


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="a new folder, or one to resume")
    parser.add_argument("--workers", type=int, default=2, help="processes that play episodes (default 2)")
    for spec in fields(Recipe):
        flag = f"--{spec.name.replace('_', '-')}"
        parser.add_argument(flag, type=type(spec.default), default=spec.default, help="default %(default)s")
    args = vars(parser.parse_args(argv))
    folder, workers = args.pop("folder"), args.pop("workers")
    if small := [
        name
        for name, value in args.items()
        if isinstance(value, int) and value < (name not in ("seed", "generations"))
    ]:
        parser.error(f"--{small[0].replace('_', '-')} is too small")
    os.environ.update(ONE_THREAD if workers > 1 else {})
    with ProcessPoolExecutor(max(workers, 1), multiprocessing.get_context("spawn")) as pool:
        try:
            print("Wrote", Training(folder, Recipe(**args), pool.map if workers > 1 else map).run())
        except InputError as error:
            parser.error(str(error))


if __name__ == "__main__":
    main()
