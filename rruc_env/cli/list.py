"""Name the tasks, the agents and the built-in cases."""

import argparse
import inspect
from importlib.metadata import EntryPoint, entry_points

from rruc_env.cli.options import add_json, print_json
from rruc_env.env.tasks import TASKS
from rruc_env.files.grids.sources import BUILT_IN, read_case
from rruc_env.runs.agents import NAMED_AGENTS

_FLAGS = {"tasks": "--env", "agents": "--agent", "cases": "--case"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    agents = sorted(entry_points(group=NAMED_AGENTS), key=lambda point: point.name)
    listed = {
        "tasks": {name: f"{task.id}: {task.summary}" for name, task in TASKS.items()},
        "agents": {point.name: _agent(point) for point in agents},
        "cases": {name: _case(name) for name in BUILT_IN},
    }
    if args.json:
        print_json(listed)
        return 0
    width = max(len(name) for lines in listed.values() for name in lines)
    for kind, lines in listed.items():
        print(f"{kind.capitalize()}, for {_FLAGS[kind]}")
        for name, summary in lines.items():
            print(f"  {name:{width}}  {summary}")
    return 0


def _agent(point: EntryPoint) -> str:
    try:
        return (inspect.getdoc(point.load()) or point.value).partition("\n")[0]
    except Exception as error:  # another package's broken agent must not hide the rest
        return f"{point.value} cannot be loaded: {error!r}"


def _case(name: str) -> str:
    case = read_case(name)
    batteries = {0: "no batteries", 1: "1 battery"}.get(len(case.storage), f"{len(case.storage)} batteries")
    return (
        f"{len(case.buses)} buses, {len(case.units)} units of {case.units.p_max_mw.sum():,.0f} MW in all, "
        f"{batteries}, {case.buses.load_p_mw.sum():,.0f} MW of load"
    )
