"""Play one episode with an agent and write a run folder."""

import argparse
import sys
from contextlib import closing, redirect_stdout
from pathlib import Path

from tqdm import tqdm

from rruc_env.cli import INTERRUPTED
from rruc_env.cli.options import add_environment, add_json, make_env, name_and_value, print_json
from rruc_env.runs.agents import find_agent
from rruc_env.runs.fair_play import FairEpisode
from rruc_env.runs.folder import dated_folder, read_run, require_empty
from rruc_env.runs.record import RecordRun
from rruc_env.runs.settings import task_name
from rruc_env.runs.summary import summaries, summary_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--agent", default="rruc", help="a name from rruc list, module:name, or model.zip (default rruc)")
    add(
        "--agent-option",
        action="append",
        metavar="NAME=VALUE",
        help="a keyword for it, such as gamma=0; repeatable (default: none)",
    )
    add("--out", type=Path, metavar="FOLDER", help="a new folder for the run (default: one under runs/)")
    add_json(parser)
    add_environment(parser)


def run(args: argparse.Namespace) -> int:
    if args.out:
        require_empty(args.out)
    with redirect_stdout(sys.stderr):  # an agent's prints must not spoil --json
        folder, finished = _play(args)
    played = read_run(folder)
    spans = summaries(played.periods)
    if args.json:
        about = {"agent": args.agent, "folder": folder, "finished": finished}
        print_json({**about, **spans["all"], "paper_periods": spans.get("paper")})
    else:
        task, begins = task_name(played.about["settings"]), f"{played.times[0]:%Y-%m-%d %H:%M %Z}"
        print(f"{args.agent} on {played.case.name} ({task}, seed {args.seed}), from {begins}\n")
        print(summary_table(spans).to_string())
        print(f"\nWritten to {folder}. Next: rruc report {folder}")
    return 0 if finished else INTERRUPTED


def _play(args: argparse.Namespace) -> tuple[Path, bool]:
    options = dict(map(name_and_value, args.agent_option or ()))
    find_agent(args.agent)  # a wrong name is refused before a large grid is built
    env = make_env(args)
    episode = FairEpisode(env, args.seed)
    agent = episode.build(args.agent, options)
    folder = args.out or dated_folder(args.agent)
    recorded = RecordRun(env, folder, agent=agent, name=args.agent, single=True)
    recorded.about["agent_options"] = options
    with closing(recorded), tqdm(total=env.get_wrapper_attr("periods"), unit="period", leave=False) as bar:
        begun = False
        try:
            for _ in episode.play(recorded, agent):
                begun = True
                bar.update()
        except KeyboardInterrupt:
            if not begun:
                raise
            bar.write("rruc: interrupted; the periods played are kept", file=sys.stderr)
            return folder, False
        finally:
            if not args.out and not any(folder.iterdir()):
                folder.rmdir()
    return folder, True
