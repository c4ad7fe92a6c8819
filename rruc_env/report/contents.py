"""The three kinds of report: a run, a loop's episodes, and a benchmark."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
import pandas as pd

from rruc_env.evaluation.store import Store
from rruc_env.evaluation.table import episode_table, leaderboard, readable
from rruc_env.report import agent_figures, collection, comparison, grid_figures, run_sections
from rruc_env.report.market_figures import PART_LABELS
from rruc_env.report.page import Page
from rruc_env.report.style import STYLE
from rruc_env.runs import Run, find_runs, read_run
from rruc_env.runs.folder import read_periods
from rruc_env.runs.settings import task_name
from rruc_env.runs.summary import summarise

MOST_FAILURES = 20


def write_report(folder: str | Path, out: str | Path | None = None, *, areas: Sequence[str] = ()) -> Path:
    """Write report.html and figures/ into `out`, by default the folder itself. Returns the page's path.

    `areas` names those to plot. A folder that cannot be read or written raises `InputError`.
    """
    folder = Path(folder)
    page = Page(Path(out or folder))
    with matplotlib.style.context(["default", STYLE]):
        if (folder / "benchmark.json").is_file():
            _benchmark(page, Store.read(folder), areas)
        else:
            _runs(page, folder, areas)
    return page.write()


def _runs(page: Page, root: Path, areas: Sequence[str]) -> None:
    groups = collection.loops(find_runs(root))
    folders = groups[-1]
    run = read_run(folders[-1])
    title = f"{run.about['agent']} on {run.case.name}"
    if len(groups) == 1:
        page.title(title, run_sections.describe(run))
    else:
        page.title(f"{len(groups):,} runs in {root.resolve().name}", "Each task has a table of its own.")
        collection.overview(page, root, groups)
        page.section(f"The last run: {title}")
        where = folders[-1].relative_to(root).as_posix()
        page.text(f"{where}: {run_sections.describe(run)}. Report on another by its folder.")
    if len(folders) > 1:
        summaries = pd.DataFrame([summarise(read_periods(folder)) for folder in folders])
        page.figure("episodes", agent_figures.episode_costs(summaries), f"All {len(folders):,} episodes.")
        page.text(
            f"The rest of this page shows the last, {folders[-1].name}. Report on another by its folder."
        )
    run_sections.headline(page, run)
    run_sections.all_sections(page, run, areas)
    _settings(page, run.about, run.case.notes)


def _benchmark(page: Page, store: Store, areas: Sequence[str]) -> None:
    about, episodes = store.about, episode_table(store)
    table = leaderboard(episodes, about["reference"], bound=about["bound"])
    seeds = (
        f"seed {store.seeds[0]}" if len(store.seeds) == 1 else f"seeds {store.seeds[0]} to {store.seeds[-1]}"
    )
    page.title(
        f"Benchmark on {about['case']}",
        f"{task_name(about['settings'])}; episodes of {about['settings']['periods']} periods; {seeds}",
    )
    page.section("Agents")
    table = table.sort_values("total_cost", kind="stable")
    page.table(readable(table))
    _failures(page, episodes)
    if (table["failed"] == 0).any():
        page.figure("agents-cost", agent_figures.cost_bars(table, episodes), "Total cost, by part.")
        parts = agent_figures.cost_parts(table, episodes).map(lambda cost: f"{round(cost):,}")
        page.table(parts.rename(columns=lambda part: f"{PART_LABELS[part]}, $"))
    if table["difference_share"].count() > 1:
        caption = "Paired differences: each episode, the mean, and its 95% interval. Left is cheaper."
        page.figure("agents-difference", agent_figures.differences(table, episodes), caption)
    _explanations(page, store, episodes)
    if runs := _first_episode(store, episodes):
        _one_episode(page, runs, about["reference"], areas)
    _settings(page, about, ())


def _explanations(page: Page, store: Store, episodes: pd.DataFrame) -> None:
    """Of each agent's difference from the reference, on the episodes that both finished."""
    reference, finished = store.about["reference"], episodes["error"] == ""
    for name in (name for name in store.agents if name != reference):
        if seeds := [seed for seed in store.seeds if finished[name, seed] and finished[reference, seed]]:
            pairs = [(store.place(name, seed), store.place(reference, seed)) for seed in seeds]
            comparison.explain(page, name, reference, pairs)
            if len(seeds) < len(store.seeds):
                page.text(
                    f"Only the {len(seeds)} of {len(store.seeds)} episodes that both finished count here.",
                    alert=True,
                )


def _failures(page: Page, episodes: pd.DataFrame) -> None:
    if len(failed := episodes.loc[episodes["error"] != "", ["error"]]):
        count = f"{len(failed)} of {len(episodes)} episodes failed or are not played yet"
        page.text(f"{count}. Each counts as infinitely costly, infeasible and insecure.", alert=True)
        page.table(failed.groupby("agent").head(MOST_FAILURES).reset_index("seed"), prose=True)


def _first_episode(store: Store, episodes: pd.DataFrame) -> dict[str, Run]:
    """Of the seeds that most agents finished."""
    finished = episodes["error"] == ""
    seed = store.seeds[int(finished.groupby("seed").sum().argmax())]
    return {name: read_run(store.place(name, seed)) for name in store.agents if finished[name, seed]}


def _one_episode(page: Page, runs: Mapping[str, Run], reference: str, areas: Sequence[str]) -> None:
    shown = reference if reference in runs else next(iter(runs))
    page.section("One episode")
    page.text(f"{run_sections.describe(runs[shown])}.")
    page.figure("agents-course", agent_figures.courses(runs), "Cost and committed capacity of each agent.")
    page.text(
        f"The next sections show {shown}. Any episode has a full report: rruc report FOLDER/AGENT/seed-N."
    )
    run_sections.all_sections(page, runs[shown], areas)
    for name, run in runs.items():
        if name != shown:
            page.section(f"Agent {name}")
            page.figure(f"system-{name}", grid_figures.power(run), f"{run_sections.POWER}.")
            run_sections.commitment(page, run, f"commitment-{name}")


def _settings(page: Page, about: Mapping[str, Any], notes: Sequence[str]) -> None:
    def text(value: object) -> str:
        if isinstance(value, dict):
            return ", ".join(
                f"{key} ({text(cell)})" if isinstance(cell, dict) else f"{key} {cell}"
                for key, cell in value.items()
            )
        return str(value)

    page.section("Settings")
    rows = about["settings"] | {
        name: about[name] for name in ("agent_options", "versions") if about.get(name)
    }
    page.table(
        pd.DataFrame({"value": map(text, rows.values())}, list(rows)).rename_axis("setting"), prose=True
    )
    for note in notes:
        page.text(note)
