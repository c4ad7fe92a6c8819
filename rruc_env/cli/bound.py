"""Work out a cost that no policy can beat on an episode."""

import argparse
import sys

from rruc_env.cli.options import add_environment, add_json, make_env, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--time-limit",
        type=float,
        default=110.0,
        metavar="SECONDS",
        help="seconds after which to settle for the bound so far (default %(default)g)",
    )
    add_json(parser)
    add_environment(parser)


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from rruc_env.bound import lower_bound

    env = make_env(args)
    with tqdm(file=sys.stderr, disable=None, leave=False, bar_format="{elapsed} {desc}") as line:
        bound = lower_bound(
            env,
            seed=args.seed,
            time_limit_s=args.time_limit,
            progress=lambda so_far: line.set_description_str(f"at least ${so_far:,.0f}"),
        )
    if args.json:
        print_json(bound._asdict())
    else:
        ending = "the relaxation is solved" if bound.converged else "a longer --time-limit may raise it"
        print(f"No policy's total cost is below ${bound.lower_bound:,.2f}.")
        print(f"{bound.cuts:,} cuts in {bound.seconds:.0f} s; {ending}.")
    return 0
