"""Sphinx's settings: `sphinx-build -W docs build/site`. The pages are Markdown that also reads on its own."""

import argparse
import os
import re
from collections.abc import Iterator
from importlib.metadata import version as installed

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from rruc_env.cli import build_parser

project, author, release = "rruc-env", "The rruc-env authors", installed("rruc-env")
extensions = ["myst_nb", "sphinx.ext.autodoc"]
exclude_patterns = ["runs/**", "**.ipynb_checkpoints"]
html_theme, html_title, html_show_copyright = "furo", f"rruc-env {release}", False
myst_heading_anchors, smartquotes = 3, False
nb_execution_mode, nb_execution_timeout, nb_execution_in_temp = "cache", 600, True
nb_execution_raise_on_error, nb_output_stderr = True, "remove"
default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order, autodoc_typehints = "bysource", "none"
toc_object_entries_show_parents = "hide"
os.environ["COLUMNS"] = "88"  # the width of the commands' help


def _commands(parser: argparse.ArgumentParser) -> Iterator[argparse.ArgumentParser]:
    groups = [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
    if not groups:
        yield parser
    for inner in (inner for group in groups for inner in group.choices.values()):
        yield from _commands(inner)


class Commands(SphinxDirective):
    """A section with the help of each command."""

    def run(self) -> list[nodes.Node]:
        return [
            nodes.section(
                "",
                nodes.title(text=command.prog),
                nodes.literal_block(text=command.format_help(), language="text"),
                ids=[nodes.make_id(command.prog)],
            )
            for command in _commands(build_parser())
        ]


def _from_markdown(
    _app: Sphinx, kind: str, _name: str, _of: object, _options: object, lines: list[str]
) -> None:
    """Docstrings use Markdown's headings and lists, and name pages by their paths."""
    text = "" if kind == "module" else "\n".join(lines)
    text = re.sub(r"^Alias for field number .*", "", text)  # a NamedTuple's own
    text = re.sub(r"^## (.*)", r".. rubric:: \1\n", text, flags=re.M)
    text = re.sub(r"^([^-\s].*)\n- ", r"\1\n\n- ", text, flags=re.M)
    lines[:] = re.sub(r"docs/([\w-]+)\.md", r":doc:`/\1`", text).split("\n")


def _link_outside(_app: Sphinx, _page: str, source: list[str]) -> None:
    """A file of the repository that is no page is offered as a download."""
    source[0] = re.sub(r"\[([^]`]+)\]\((\.\./[^)#]+)\)", r"{download}`\1 <\2>`", source[0])


def setup(app: Sphinx) -> None:
    app.add_directive("commands", Commands)
    app.connect("source-read", _link_outside)
    app.connect("autodoc-process-docstring", _from_markdown)
