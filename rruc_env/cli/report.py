"""Write an HTML page, and its figures as files, for a run, a folder of runs or a benchmark."""

import argparse
from pathlib import Path

from rruc_env.cli.options import add_json, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="written by rruc run, rruc benchmark or RecordRun")
    add("--out", type=Path, metavar="FOLDER", help="where report.html and figures/ go (default: the same)")
    add(
        "--areas",
        default="",
        metavar="NAMES",
        help="the areas to plot, with commas between (default: the 3 largest importers and exporters)",
    )
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    from rruc_env.report import write_report

    page = write_report(args.folder, args.out, areas=[name for name in args.areas.split(",") if name])
    if args.json:
        print_json({"page": page, "figures": page.parent / "figures"})
    else:
        print(f"Open {page}. Its figures are in {page.parent / 'figures'}, as PDF and PNG.")
    return 0
