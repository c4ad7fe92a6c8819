"""The manual's snippets run and its links lead somewhere."""

import re
import sys
import tomllib
from pathlib import Path
from textwrap import dedent

import nbformat
import pytest
from nbclient import NotebookClient
from traitlets.config import Config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.ipynb"


def fenced(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if fenced(page, "python")], ids=lambda page: page.name
)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "snippet"}
    for snippet in fenced(page, "python"):
        try:
            exec(compile(snippet, page.name, "exec"), namespace)
        except ModuleNotFoundError as error:
            if error.name not in ("torch", "stable_baselines3", "sb3_contrib", "minari", "ray"):
                raise
            pytest.skip(f"{error.name} is an extra that is not installed")
    assert len(namespace) > 2


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_and_scripts_exist(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]
    assert all((ROOT / path).exists() for path in re.findall(r"\b(?:scripts|tests)/[\w/]+\.py", text))


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    pages = [page.name for page in (*PAGES[1:], TUTORIAL) if page.name != "index.md"]
    assert [name for name in pages if f"(docs/{name})" not in readme] == []


def test_the_tutorial_runs_and_its_story_holds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notebook = nbformat.read(TUTORIAL, 4)
    ending = """
        assert day.shed_mw.max() > 0
        assert table.difference_share["with-battery"] < table.difference_share["cheapest-first"]
        assert table.secure_share.min() == 1
    """
    notebook.cells.append(nbformat.v4.new_code_cell(dedent(ending)))
    sockets = {} if sys.platform == "win32" else {"transport": "ipc"}  # else on loopback
    config = Config({"KernelManager": sockets})
    NotebookClient(notebook, config=config).execute()
    assert list(tmp_path.glob("runs/tutorial/tensorboard/with-battery/events.*"))


def test_the_citation_names_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
