"""An argument parser that suggests the nearest name."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from rruc_env.data.errors import suggestion


class Parser(argparse.ArgumentParser):
    """Its subcommands' parsers are of this class too."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.set_defaults(parser=self)  # the innermost subcommand's wins

    def parse(self, argv: Sequence[str]) -> argparse.Namespace:
        args, unknown = self.parse_known_args(argv)
        if unknown:
            flags = re.findall(r"--[\w-]+", args.parser.format_help())
            nearest = suggestion(unknown[0].partition("=")[0], flags)
            args.parser.error(f"unrecognized arguments: {' '.join(unknown)}{nearest}")
        return args

    def error(self, message: str) -> NoReturn:
        if found := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            message += suggestion(found[1], re.findall(r"[\w-]+", found[2]))
        self.exit(2, f"{self.prog}: error: {message}\nSee {self.prog} --help.\n")
