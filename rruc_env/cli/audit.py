"""Check a stored run's physics, unit rules and bill, independently of the market."""

import argparse

from rruc_env.audit import Breach, audit
from rruc_env.cli.options import add_json, print_json
from rruc_env.runs.folder import Run, find_runs, read_run

_SHOWN = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", help="a run folder, or a folder of them such as a benchmark's")
    parser.add_argument(
        "--all", action="store_true", help=f"list every breach, not the first {_SHOWN} of a run"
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


def run(args: argparse.Namespace) -> int:
    results = []
    for folder in find_runs(args.run):
        stored = read_run(folder)
        breaches = audit(stored)
        about = {"folder": folder, "periods": len(stored.periods), "finished": stored.finished}
        results.append(about | {"breaches": [breach._asdict() for breach in breaches]})
        if not args.json:
            _show(stored, breaches, everything=args.all)
    passed = not any(result["breaches"] for result in results)
    if args.json:
        print_json({"passed": passed, "runs": results})
    return 0 if passed else 1
