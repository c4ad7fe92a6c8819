"""Play several agents on the same episodes and compare them with RRUC."""

import argparse
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path

from rruc_env.cli import INTERRUPTED
from rruc_env.cli.options import add_environment, add_json, env_keywords, print_json
from rruc_env.evaluation.identity import digest
from rruc_env.evaluation.runner import SAMPLED_EPISODES, TIMEOUT_S, benchmark
from rruc_env.evaluation.table import readable
from rruc_env.runs.settings import plain, task_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--agents",
        default="rruc,priority-list,hold",
        help="names, module:name or model.zip, with commas between (default %(default)s)",
    )
    add(
        "--episodes",
        type=int,
        metavar="N",
        help=f"how many, seeded from --seed up (default 1 of a fixed week, {SAMPLED_EPISODES} if sampled)",
    )
    add("--out", type=Path, metavar="FOLDER", help="where to store and resume (default: one under runs/)")
    add("--reference", metavar="AGENT", help="whom to compare with (default rruc, else the first)")
    add("--bound", action="store_true", help="add the gap to the lower bound (default off)")
    add(
        "--timeout",
        type=float,
        default=TIMEOUT_S,
        metavar="SECONDS",
        help="seconds allowed for each decision (default %(default)g)",
    )
    add("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    add(
        "--ray",
        metavar="ADDRESS",
        help="play on a Ray cluster: HOST:PORT, auto, or local to start one (default: no Ray)",
    )
    add_json(parser)
    add_environment(parser, split_default="test")


def run(args: argparse.Namespace) -> int:
    keywords = env_keywords(args)
    # The same command finds its folder again, and so resumes.
    folder = args.out or Path("runs", f"benchmark-{args.env}-{digest(json.dumps(plain(keywords)))[:8]}")
    names = "episodes", "seed", "reference", "bound", "timeout", "workers", "ray"
    try:
        with redirect_stdout(sys.stderr):
            table = benchmark(
                args.agents, args.env, out=folder, **{name: getattr(args, name) for name in names}, **keywords
            )
    except KeyboardInterrupt:
        print(f"rruc: interrupted; the same command resumes from {folder}", file=sys.stderr)
        return INTERRUPTED
    if args.json:
        about = {str(name): value for name, value in table.attrs.items()}
        print_json({"agents": table.to_dict("index"), "folder": folder, **about})
        return 0
    settings, episodes = table.attrs["settings"], len(table.attrs["seeds"])
    print(f"{task_name(settings)}: means over {episodes} x {settings['periods']} periods\n")
    print(readable(table).to_string())
    print(f"\nWritten to {folder}. Next: rruc report {folder}")
    return 0
