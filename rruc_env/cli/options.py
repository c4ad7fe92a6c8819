"""The flags that several subcommands share, and the environment they describe."""

import argparse
import inspect
import json
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, get_args

import gymnasium as gym

from rruc_env.data.errors import InputError, suggestion
from rruc_env.data.settings import Prices, Rules, Security
from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.env.keywords import settings
from rruc_env.env.tasks import TASKS
from rruc_env.files import LoadFile
from rruc_env.market.initial_state import StartRule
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
    "initial",
)
GROUPS = {"prices": Prices, "security": Security, "rules": Rules}
MARKET_HELP = {
    "shed_per_mwh": "price of load shed, in $/MWh",
    "surplus_per_mwh": "price of power that cannot be absorbed, in $/MWh",
    "reactive_per_mvarh": "price of reactive slack, in $/MVArh",
    "shortfall_per_mwh": "price of slack in the security test, in $/MWh",
    "insecure_per_period": "fine for each period that is not secure, in $",
    "horizon_hours": "how far ahead the security test looks, in hours",
    "low_margin": "share taken off the lowest load, from 0 to 1",
    "high_margin": "share added to the highest load, from 0 to 1",
    "stored_per_mwh": "price at which energy in a battery's store is billed and credited, in $/MWh",
    "charge_cap_per_mwh": "price up to which a charging battery takes power, in $/MWh",
    "max_lost_share": "cap on the share of an area's largest load and largest unit, from 0 to 1",
    "n_minus_1": "also survive the loss of any one unit or branch",
    "ramp_to_stop": "bring a unit that is asked to stop down at its ramp rate",
}
SOLVER_HELP = "the built-in solver, Ipopt, or the first with the second to fall back on (default auto)"


def task_defaults(keyword: str, field: str | None = None) -> str:
    """Such as "(default 72; 4 for operations, toy)", from the registered tasks."""
    tasks: dict[str, list[str]] = {}
    for name, task in TASKS.items():
        value = task.keywords.get(keyword, inspect.signature(UnitCommitmentEnv).parameters[keyword].default)
        if field:
            value = getattr(value or GROUPS[keyword](), field)
        if isinstance(value, bool):
            value = "on" if value else "off"
        elif isinstance(value, float):
            value = f"{value:g}"
        if not (keyword == "case" and name == "rts"):  # it has to be given one
            tasks.setdefault(str(value or "none"), []).append(name)
    first, *others = tasks
    return f"(default {'; '.join([first, *(value + ' for ' + ', '.join(tasks[value]) for value in others)])})"


def whole_number(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object on standard output (default: text)"
    )


def print_json(result: Mapping[str, Any]) -> None:
    """Strict JSON: a figure that is not finite is null."""
    print(json.dumps(plain(result), indent=2))


def add_environment(parser: argparse.ArgumentParser, split_default: str = "train") -> None:
    group = parser.add_argument_group("environment")
    add = group.add_argument
    add("--env", choices=ENV_IDS, default="paper", help="the task; see rruc list (default paper)")
    add("--case", help=f"a built-in case, grid file, case folder or pandapower:NAME {task_defaults('case')}")
    add_unit_data(group)
    add_fleet(group, task_defaults("fleet"))
    add(
        "--buses",
        type=int,
        metavar="N",
        help="grow the grid to N buses, a multiple of 100 (default: as it is)",
    )
    add("--grid-seed", type=whole_number, metavar="N", help="seed of that growth (default 0)")
    add("--load", metavar="FILE", help="a load table, CSV or Excel (default: the case's, or else the task's)")
    add_load_option(group)
    add(
        "--start",
        metavar="TIME",
        help="when the episode begins, as 2025-06-19 or 2025-06-19T06:00 in market time "
        "(default: drawn from the split, or else the start of the load)",
    )
    add(
        "--periods",
        type=int,
        metavar="N",
        help=f"length of the episode, in quarter hours {task_defaults('periods')}",
    )
    add(
        "--split",
        choices=SPLITS,
        help=f"which weeks episodes are drawn from (default {split_default}; paper has no splits)",
    )
    add(
        "--initial",
        choices=get_args(StartRule),
        help=f"the starting state: by merit order, or as an operator leaves it {task_defaults('initial')}",
    )
    add(
        "--operations",
        action="append",
        metavar="PART.NAME=VALUE",
        help="change one field of Operations, such as outages.rate=0; repeatable (default: the task's)",
    )
    add("--solver", choices=get_args(Backend), help=SOLVER_HELP)
    add("--seed", type=whole_number, default=0, metavar="N", help="seed of the episode (default 0)")
    add_market(parser)


def add_market(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("market").add_argument
    meaning = f"bill piecewise offers by the paper's fit, or as they are {task_defaults('costs')}"
    add("--costs", choices=("quadratic", "exact"), help=meaning)
    for group, spec in ((group, spec) for group, kind in GROUPS.items() for spec in fields(kind)):
        flag = f"--{spec.name.replace('_', '-')}"
        meaning = f"{MARKET_HELP[spec.name]} {task_defaults(group, spec.name)}"
        if spec.type is bool:
            add(flag, action=argparse.BooleanOptionalAction, help=meaning)
        else:
            add(flag, type=float, metavar="X", help=meaning)


def add_unit_data(parser: argparse._ActionsContainer) -> None:
    add = parser.add_argument
    add("--units", metavar="CSV", help="a table that overrides the case's unit data (default: none)")
    add("--offers", metavar="FILE", help="pglib-uc or PJM offers to price the units with (default: none)")


def add_fleet(parser: argparse._ActionsContainer, default: str = "(default snapshot)") -> None:
    meaning = f"a grid file's units in service, or all that it could commit {default}"
    parser.add_argument("--fleet", choices=("snapshot", "full"), help=meaning)


def add_load_option(parser: argparse._ActionsContainer) -> None:
    names = ", ".join(spec.name for spec in fields(LoadFile)[1:])
    meaning = f"how to read the load table: {names}; repeatable (default: worked out from the table)"
    parser.add_argument("--load-option", action="append", metavar="NAME=VALUE", help=meaning)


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
            raise InputError("--operations changes a task with weather: add one, such as --env operations-v1")
        keywords["operations"] = _operations(args.operations, defaults["operations"])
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


def _operations(flags: list[str], base: Operations) -> Operations:
    parts: dict[str, Any] = {spec.name: {} for spec in fields(Operations)}
    for name, value in map(name_and_value, flags):
        part, _, setting = name.partition(".")
        if part not in parts:
            known = (f"{part}.{spec.name}" for part in parts for spec in fields(getattr(base, part)))
            raise InputError(
                f"--operations {name}: write PART.NAME=VALUE, with a part of {', '.join(parts)}"
                f"{suggestion(name, known)}"
            )
        parts[part][setting] = value
    return settings("operations", parts, Operations, base)
