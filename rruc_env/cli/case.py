"""Check a case, or export it as a folder, a pandapower net or a MATPOWER file."""

import argparse
import warnings
from pathlib import Path

from rruc_env.cli import check
from rruc_env.cli.opf import add_case
from rruc_env.cli.options import add_fleet, add_load_option, add_market, print_json, task_defaults
from rruc_env.data.errors import DataWarning
from rruc_env.files import own_series, read_case, write_case
from rruc_env.files.grids import export
from rruc_env.files.grids.folder import write_series
from rruc_env.files.tables.text import warn
from rruc_env.runs.settings import ENV_IDS

_BY_SUFFIX = {".m": "matpower", ".json": "pandapower"}
_WRITERS = {"matpower": export.write_matpower, "pandapower": export.write_pandapower}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)
    test = actions.add_parser("check", help="summarise a case, and test whether it can be secure")
    write = actions.add_parser("export", help="write a case in another format")
    for action in (test, write):
        add_case(action)
    add_fleet(test, task_defaults("fleet"))
    add_fleet(write)
    test.add_argument("--env", choices=ENV_IDS, default="paper", help="the task to test for (default paper)")
    test.add_argument(
        "--load", metavar="FILE", help="test this series' peak and trough (default: the task's)"
    )
    add_load_option(test)
    add_market(test)
    write.add_argument("out", type=Path, help="a new folder, .json file or .m file")
    write.add_argument(
        "--format", choices=("folder", *_WRITERS), help="the format (default: by the name's suffix)"
    )


def run(args: argparse.Namespace) -> int:
    return _check(args) if args.action == "check" else _export(args)


def _export(args: argparse.Namespace) -> int:
    case = read_case(args.case, units=args.units, offers=args.offers, fleet=args.fleet or "snapshot")
    kind = args.format or _BY_SUFFIX.get(args.out.suffix.casefold(), "folder")
    series = own_series(args.case, case)
    if kind == "folder":
        write_case(case, args.out)
        if series is not None:
            write_series(series, case, args.out)
    else:
        _WRITERS[kind](case, args.out)
        if series is not None:
            warn(f"{args.out}: the {kind} format has no place for time series; a case folder keeps them")
    if args.json:
        print_json({"path": str(args.out), "format": kind})
    else:
        print(f"wrote {args.out} ({kind})")
    return 0


def _check(args: argparse.Namespace) -> int:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".*:\n- ", DataWarning)  # the notes are printed below
        summary = check.summarise(args)
    if args.json:
        print_json(summary)
    else:
        print("\n".join(check.lines(summary)))
    return 0
