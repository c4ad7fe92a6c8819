"""The flags that several subcommands share, and the environment they describe."""

import argparse
import json
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, get_args

import gymnasium as gym

from rruc_env.data.errors import InputError
from rruc_env.data.settings import Prices, Rules, Security
from rruc_env.files import LoadFile
from rruc_env.operations import SPLITS, Operations
from rruc_env.runs.settings import ENV_IDS, plain
from rruc_env.solver.solver import Backend

KEYWORDS = (
    "case",
    "units",
    "offers",
    "fleet",
    "buses",
    "grid_seed",
    "load",
    "start",
    "periods",
    "split",
    "solver",
    "costs",
)
GROUPS = {"prices": Prices, "security": Security, "rules": Rules}
MARKET_HELP = {
    "shed_per_mwh": "price of load shed",
    "surplus_per_mwh": "price of power that cannot be absorbed",
    "reactive_per_mvarh": "price of reactive slack",
    "shortfall_per_mwh": "price of slack in the security test",
    "insecure_per_period": "fine for each period that is not secure",
    "horizon_hours": "how far ahead the security test looks",
    "low_margin": "share taken off the lowest load",
    "high_margin": "share added to the highest load",
    "stored_per_mwh": "price at which energy in a battery's store is billed and credited",
    "charge_cap_per_mwh": "price up to which a charging battery takes power",
    "max_lost_share": "cap on the share of an area's largest load and largest unit",
    "n_minus_1": "also survive the loss of any one unit or branch",
    "ramp_to_stop": "bring a unit that is asked to stop down at its ramp rate",
}


def whole_number(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object on standard output")


def print_json(result: Mapping[str, Any]) -> None:
    """Strict JSON: a figure that is not finite is null."""
    print(json.dumps(plain(result), indent=2))


def add_environment(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("environment").add_argument
    add("--env", choices=ENV_IDS, default="paper", help="the paper's week (default), or the learning task")
    add("--case", help="a grid file, a case folder or pandapower:NAME (default ornl100)")
    add("--units", metavar="CSV", help="a table that overrides the case's unit data")
    add("--offers", metavar="FILE", help="pglib-uc or PJM offers to price the units with")
    add_fleet(parser)
    add("--buses", type=int, metavar="N", help="grow the grid to N buses, in hundreds")
    add("--grid-seed", type=whole_number, metavar="N", help="seed of that growth")
    add("--load", metavar="FILE", help="a load table, CSV or Excel")
    names = ", ".join(spec.name for spec in fields(LoadFile)[1:])
    add("--load-option", action="append", metavar="NAME=VALUE", help=f"how to read it: {names}")
    add("--start", metavar="TIME", help="when the episode begins, as 2025-06-19 or 2025-06-19T06:00")
    add("--periods", type=int, metavar="N", help="length of the episode, in quarter hours")
    add("--split", choices=SPLITS, help="which weeks episodes are drawn from")
    add("--operations", action="append", metavar="PART.NAME=VALUE", help="for example outages.rate=0")
    add("--solver", choices=get_args(Backend), help="default auto: fast, with Ipopt to fall back on")
    add("--seed", type=whole_number, default=0, metavar="N", help="seed of the episode (default 0)")
    add_market(parser)


def add_fleet(parser: argparse.ArgumentParser) -> None:
    meaning = "a grid file's units in service, or all that it could commit"
    parser.add_argument("--fleet", choices=("snapshot", "full"), help=meaning)


def add_market(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("market").add_argument
    add(
        "--costs",
        choices=("quadratic", "exact"),
        help="bill piecewise offers by the paper's fit, or as they are",
    )
    for spec in (spec for kind in GROUPS.values() for spec in fields(kind)):
        flag, meaning = f"--{spec.name.replace('_', '-')}", MARKET_HELP[spec.name]
        if spec.type is bool:
            add(flag, action=argparse.BooleanOptionalAction, help=meaning)
        else:
            add(flag, type=float, metavar="X", help=meaning)


def env_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """What the flags change of the defaults of `args.env`."""
    defaults = gym.spec(ENV_IDS[args.env]).kwargs
    keywords = {name: value for name in KEYWORDS if (value := getattr(args, name)) is not None}
    if args.load_option:
        if args.load is None:
            raise InputError("--load-option says how to read a load table: name one with --load")
        keywords["load"] = LoadFile.from_flags(args.load, args.load_option)
    for group, kind in GROUPS.items():
        given = {spec.name: value for spec in fields(kind) if (value := getattr(args, spec.name)) is not None}
        if given:
            keywords[group] = replace(defaults.get(group) or kind(), **given)
    if args.operations:
        if "operations" not in defaults:
            raise InputError("--operations changes the learning task: add --env operations")
        keywords["operations"] = _operations(args.operations)
    return keywords


def make_env(args: argparse.Namespace) -> gym.Env[Any, Any]:
    return gym.make(ENV_IDS[args.env], **env_keywords(args))


def name_and_value(flag: str) -> tuple[str, Any]:
    """From `NAME=VALUE`. The value is read as JSON where it is JSON, and is text otherwise."""
    name, equals, value = flag.partition("=")
    if not equals:
        raise InputError(f"the option {flag!r} must be written NAME=VALUE")
    try:
        return name.replace("-", "_"), json.loads({"True": "true", "False": "false"}.get(value, value))
    except ValueError:
        return name.replace("-", "_"), value


def _operations(flags: list[str]) -> Operations:
    parts: dict[str, Any] = {spec.name: {} for spec in fields(Operations)}
    for name, value in map(name_and_value, flags):
        part, _, setting = name.partition(".")
        if part not in parts:
            raise InputError(f"--operations {name}: write PART.NAME=VALUE, with a part of {', '.join(parts)}")
        parts[part][setting] = value
    return Operations(**parts)
