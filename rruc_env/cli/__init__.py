"""The `rruc` command. Each subcommand is a module here with `add_arguments(parser)` and `run(args)`."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from tqdm import tqdm

from rruc_env.cli.parser import Parser
from rruc_env.data.errors import InputError

COMMANDS = ("list", "run", "opf", "audit", "bound", "benchmark", "report", "case")
BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    try:
        args = build_parser(argv).parse(argv)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(import_module(f"{__name__}.{args.subcommand}").run(args))
    except InputError as error:
        print(f"rruc: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("rruc: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED


def build_parser(argv: Sequence[str] = ()) -> Parser:
    """Only the subcommand that was asked for is imported."""
    parser = Parser(prog="rruc", description="Unit commitment on a full AC grid.")
    parser.add_argument("--version", action="version", version=f"rruc-env {version('rruc-env')}")
    commands = parser.add_subparsers(dest="subcommand", metavar="COMMAND", required=True)
    for name in [name for name in COMMANDS if name in argv[:1]] or COMMANDS:
        module = import_module(f"{__name__}.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        module.add_arguments(commands.add_parser(name, help=summary, description=summary))
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    tqdm.write(f"rruc: warning: {message}", file=sys.stderr)
