"""Solve a plain AC optimal power flow: the case's own load, with every unit on."""

import argparse
import sys
from typing import get_args

from rruc_env.cli.options import SOLVER_HELP, add_json, add_unit_data, print_json
from rruc_env.files import read_case
from rruc_env.market.opf import solve_opf
from rruc_env.solver.solver import Backend


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", help="a grid file or folder, pandapower:NAME, or a built-in case")
    add_unit_data(parser)
    add_json(parser)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument("--solver", choices=get_args(Backend), default="auto", help=SOLVER_HELP)


def run(args: argparse.Namespace) -> int:
    case = read_case(args.case, units=args.units, offers=args.offers)
    dispatch, cost_per_hour, stats = solve_opf(case, args.solver)
    solver = "ipopt" if stats.fallbacks or args.solver == "ipopt" else "fast"
    result = {"case": case.name, "status": "failed", "cost_per_hour": None, "solver": solver}
    solution = {"status": "optimal", "cost_per_hour": cost_per_hour} if dispatch.solved else {}
    if args.json:
        print_json(result | solution | {"iterations": stats.iterations})
    elif dispatch.solved:
        loading = dispatch.flow_mva / case.branches.rate_mva
        print(f"{case.name}: locally optimal after {stats.iterations} iterations ({solver} solver)")
        print(f"cost          {cost_per_hour:,.2f} $/h")
        print(f"generation    {dispatch.p_mw.sum():,.1f} MW for {case.buses.load_p_mw.sum():,.1f} MW of load")
        print(f"prices        {dispatch.lmp.min():,.2f} to {dispatch.lmp.max():,.2f} $/MWh")
        print(f"voltages      {dispatch.vm_pu.min():.3f} to {dispatch.vm_pu.max():.3f} p.u.")
        print(f"full branches {(loading > 0.999).sum()} of {len(loading)}")
    if not dispatch.solved:
        print(
            f"{case.name}: found no power flow within the limits with every unit on; "
            "`rruc case check` shows where power is missing",
            file=sys.stderr,
        )
    return 0 if dispatch.solved else 1
