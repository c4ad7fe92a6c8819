"""Check a case, or export it as a folder, a pandapower net or a MATPOWER file."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from rruc_env.cli.opf import add_case
from rruc_env.cli.options import print_json
from rruc_env.data.case import Case
from rruc_env.data.errors import DataWarning
from rruc_env.data.series import PERIOD, Conditions, Layout, Series
from rruc_env.data.settings import Prices, Security
from rruc_env.files import LoadFile, own_series, read_case, read_series, write_case
from rruc_env.files.grids import export
from rruc_env.files.grids.folder import write_series
from rruc_env.files.tables.text import listing, warn
from rruc_env.market.market import Market

_BY_SUFFIX = {".m": "matpower", ".json": "pandapower"}
_WRITERS = {"matpower": export.write_matpower, "pandapower": export.write_pandapower}
_LEFT_OUT = {
    "matpower": "runtimes, start rules, separate ramps up and down, the outage list or time series",
    "pandapower": "angle limits, the outage list or time series",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)
    check = actions.add_parser("check", help="summarise a case and test its peak scenario")
    write = actions.add_parser("export", help="write a case in another format")
    for action in (check, write):
        add_case(action)
    check.add_argument("--load", metavar="FILE", help="test this series' peak")
    check.add_argument(
        "--load-option", metavar="NAME=VALUE", action="append", default=[], help="how to read it"
    )
    write.add_argument("out", type=Path, help="a new folder, .json file or .m file")
    write.add_argument("--format", choices=("folder", *_WRITERS), help="by default, what the name suggests")


def run(args: argparse.Namespace) -> int:
    return _check(args) if args.action == "check" else _export(args)


def _export(args: argparse.Namespace) -> int:
    case = read_case(args.case, units=args.units, offers=args.offers)
    kind = args.format or _BY_SUFFIX.get(args.out.suffix.casefold(), "folder")
    if kind == "folder":
        series = own_series(args.case, case)
        write_case(case, args.out)
        if series is not None:
            write_series(series, case, args.out)
    else:
        _WRITERS[kind](case, args.out)
        warn(f"{args.out}: the {kind} format has no place for {_LEFT_OUT[kind]}; a case folder keeps them")
    if args.json:
        print_json({"path": str(args.out), "format": kind})
    else:
        print(f"wrote {args.out} ({kind})")
    return 0


def _check(args: argparse.Namespace) -> int:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".*:\n- ", DataWarning)  # the notes are printed below
        case = read_case(args.case, units=args.units, offers=args.offers)
    if args.load is None:
        series = own_series(args.case, case)
    else:
        series = read_series(LoadFile.from_flags(args.load, args.load_option), case, case_source=args.case)
    summary = _contents(case, series) | _peak(case, series)
    if args.json:
        print_json(summary)
    else:
        print("\n".join(_lines(summary)))
    return 0


def _contents(case: Case, series: Series | None) -> dict[str, Any]:
    units, out = case.units, case.branches.contingency
    return {
        "name": case.name,
        "buses": len(case.buses),
        "branches": len(case.branches),
        "units": len(units),
        "areas": list(case.areas),
        "load_mw": float(case.buses.load_p_mw.sum()),
        "capacity_mw": {
            fuel: float(units.p_max_mw[units.fuel == fuel].sum()) for fuel in sorted(set(units.fuel))
        },
        "outages": np.column_stack([case.branches.bus_fr[out], case.branches.bus_to[out]]).tolist(),
        "series": series and f"{series.name}, {series.start} to {series.start + len(series) * PERIOD}",
        "notes": list(case.notes),
    }


def _peak(case: Case, series: Series | None) -> dict[str, Any]:
    """The security test's peak scenario with every unit on, at the series' highest net load or the case's."""
    layout, peak = Layout.system_wide(case), Conditions(np.ones((1, 1)), np.ones((1, 0)))
    if series is not None:
        layout, (load, availability) = series.layout, series.values
        profile_mw = np.bincount(layout.unit_profile + 1, case.units.p_max_mw, layout.profiles + 1)[1:]
        period = int(np.nanargmax(load @ layout.channel_mw - availability @ profile_mw))
        peak = series.values.at(slice(period, period + 1))
    market = Market(case, layout, Prices(), Security(), "auto")
    scenario = market.scenarios.contingencies(peak)[1]
    verdict = market.high_test.judge(np.ones(len(case.units), dtype=bool), scenario)
    slack = np.hypot(verdict.slack_p_mw, verdict.slack_q_mvar)
    return {
        "peak_load_mw": float(scenario.load_p_mw.sum()),
        "peak_capacity_mw": float(case.units.p_max_mw @ scenario.share),
        "peak_solved": verdict.solved,
        "peak_served": verdict.secure,
        "peak_missing_mw": float(verdict.slack_p_mw.clip(min=0).sum()),
        "peak_surplus_mw": abs(float(verdict.slack_p_mw.clip(max=0).sum())),
        "peak_reactive_mvar": verdict.shortfall_mvar,
        "peak_worst_buses": case.buses.id[np.argsort(-slack)[: min(np.count_nonzero(slack), 5)]].tolist(),
    }


def _lines(summary: dict[str, Any]) -> list[str]:
    fuels = (f"{mw:,.0f} MW {fuel}" for fuel, mw in summary["capacity_mw"].items())
    lines = [
        "{name}: {buses:,} buses, {branches:,} branches, {units:,} units, {load_mw:,.1f} MW of load".format(
            **summary
        ),
        f"capacity  {listing(fuels, 12)}",
        f"areas     {listing(summary['areas'])}",
        f"outages   {listing(f'{fr}-{to}' for fr, to in summary['outages']) or 'none'}",
        *([f"series    {summary['series']}"] if summary["series"] else []),
        *(f"note      {note}" for note in summary["notes"]),
        "peak      {peak_load_mw:,.1f} MW with margins, against {peak_capacity_mw:,.1f} MW available".format(
            **summary
        ),
    ]
    if summary["peak_served"]:
        return [*lines, "The peak scenario can be served."]
    if not summary["peak_solved"]:
        return [
            *lines,
            "No solver finds a power flow for the peak scenario: check voltage limits and taps.",
        ]
    return [
        *lines,
        "The peak scenario cannot be served with every unit on: {peak_missing_mw:,.1f} MW missing, "
        "{peak_surplus_mw:,.1f} MW in surplus, {peak_reactive_mvar:,.1f} MVAr unbalanced,".format(**summary),
        f"most at buses {listing(summary['peak_worst_buses'])}. Episodes run, and pay for the shortfall.",
        "Lower the load or the margins, or export the case and edit its areas, outages or limits.",
    ]
