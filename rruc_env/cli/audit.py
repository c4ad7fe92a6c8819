"""Check a stored run's physics, security, rules and bill, independently of the market."""

import argparse
from itertools import groupby

from rruc_env.audit import Breach, audit, unconfirmed
from rruc_env.cli.options import add_json, print_json
from rruc_env.evaluation.replay import replay
from rruc_env.runs.folder import Run, find_runs, read_run

_SHOWN = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", help="a run folder, or a folder of them such as a benchmark's")
    parser.add_argument(
        "--all", action="store_true", help=f"list every breach (default: the first {_SHOWN} of a run)"
    )
    parser.add_argument(
        "--replay",
        action="store_true",
        help="also check the case, loads, weather and outages against the task and seed (default off)",
    )
    add_json(parser)


def _show(stored: Run, breaches: list[Breach], *, everything: bool) -> None:
    for breach in breaches if everything else breaches[:_SHOWN]:
        print(breach)
    if not everything and len(breaches) > _SHOWN:
        print(f"and {len(breaches) - _SHOWN:,} more; --all lists them")
    verdict = f"FAILED with {len(breaches):,} breach{'es' * (len(breaches) > 1)}" if breaches else "passed"
    unfinished = (
        "" if stored.finished else f" (unfinished: {stored.about['settings']['periods']} were planned)"
    )
    print(f"{stored.folder}: {verdict}, {len(stored.periods)} periods{unfinished}", flush=True)


def _spans(periods: list[int]) -> str:
    """Such as "1-4, 7"."""
    groups = (
        [period for _, period in group] for _, group in groupby(enumerate(periods), lambda p: p[1] - p[0])
    )
    return ", ".join(f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in groups)


def run(args: argparse.Namespace) -> int:
    results = []
    for folder in find_runs(args.run):
        stored = read_run(folder)
        breaches, unproven = (replay(stored), []) if args.replay else (audit(stored), unconfirmed(stored))
        about = {"folder": folder, "periods": len(stored.periods), "finished": stored.finished}
        results.append(
            about | {"breaches": [breach._asdict() for breach in breaches], "unconfirmed": unproven}
        )
        if not args.json:
            _show(stored, breaches, everything=args.all)
            if unproven:
                print(
                    f"  could not confirm that periods {_spans(unproven)} are secure: "
                    "a run of version 1 holds no witnesses; --replay finds them"
                )
    passed = not any(result["breaches"] for result in results)
    if args.json:
        print_json({"passed": passed, "runs": results})
    return 0 if passed else 1
