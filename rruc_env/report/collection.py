"""A folder of runs that need have nothing in common. None is ever averaged with another."""

import json
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from rruc_env.evaluation.entries import choose_reference
from rruc_env.report import comparison
from rruc_env.report.page import Page
from rruc_env.runs import Run, read_run
from rruc_env.runs.folder import FORMAT_VERSION, read_versioned
from rruc_env.runs.settings import task_name
from rruc_env.runs.summary import LABELS, summarise

MOST_COMPARISONS = 6
_SHOWN = ("total_cost", "operating_cost", "feasible_share", "secure_share", "starts")


class _Listed(NamedTuple):
    name: str
    run: Run


def loops(folders: list[Path]) -> list[list[Path]]:
    """The episodes that one recorder wrote go together; every other run stands alone."""
    groups: dict[str, list[Path]] = {}
    for folder in folders:
        about = read_versioned(folder / "run.json", FORMAT_VERSION)
        home = folder.parent if folder.name.startswith("episode-") else folder
        key = json.dumps([str(home), about.get("agent"), about.get("settings")])
        groups.setdefault(key, []).append(folder)
    return list(groups.values())


def overview(page: Page, root: Path, groups: list[list[Path]]) -> None:
    """A table for each task, and a comparison of the runs that played the same episode."""
    tasks: dict[str, list[_Listed]] = {}
    for group in groups:
        run, name = read_run(group[-1]), group[-1].relative_to(root).as_posix()
        key = json.dumps([run.case.name, run.about["settings"]], sort_keys=True)
        tasks.setdefault(key, []).append(_Listed(name + f" (last of {len(group)})" * (len(group) > 1), run))
    settings = [listed[0].run.about["settings"] for listed in tasks.values()]
    comparisons = []
    for listed in tasks.values():
        first = listed[0].run
        page.section(f"{task_name(first.about['settings'])}, on {first.case.name}")
        if unlike := _unlike(first.about["settings"], settings):
            page.text(f"These runs differ from others of this task in: {', '.join(unlike)}.")
        page.table(pd.DataFrame([_row(run) for _, run in listed], [name for name, _ in listed]))
        comparisons += _same_episodes(listed)
    for own, base in comparisons[-MOST_COMPARISONS:]:
        names = [str(each.run.about["agent"]) for each in (own, base)]
        name, reference = names if names[0] != names[1] else (own.name, base.name)
        comparison.explain(page, name, reference, [(own.run.folder, base.run.folder)])
        page.text(f"These are {own.name} and {base.name}, which played the same episode.")


def _unlike(own: dict[str, object], everyone: list[dict[str, object]]) -> list[str]:
    peers = [other for other in everyone if task_name(other) == task_name(own)]
    return sorted({name for other in peers for name in own | other if own.get(name) != other.get(name)})


def _row(run: Run) -> dict[str, str]:
    summary: dict[str, float] = dict(summarise(run.periods))  # type: ignore[arg-type]
    seed, options = run.about["seed"], run.about.get("agent_options") or {}
    return {
        "agent": " ".join([str(run.about["agent"]), *(f"{name}={value}" for name, value in options.items())]),
        "seed": "-" if seed is None else str(seed),
        "periods": f"{len(run.periods):,}{'' if run.finished else ', unfinished'}",
        **{LABELS[name][0]: LABELS[name][1](summary[name]) for name in _SHOWN},
    }


def _same_episodes(listed: list[_Listed]) -> list[tuple[_Listed, _Listed]]:
    """Each run, with the reference among those that met the same loads at the same times."""
    episodes: dict[str, list[_Listed]] = {}
    for each in listed:
        episodes.setdefault(each.run.periods[["time", "load_mw"]].to_csv(), []).append(each)
    pairs = []
    for runs in episodes.values():
        agents = [str(each.run.about["agent"]) for each in runs]
        base = runs[agents.index(choose_reference(agents, None))]
        pairs += [(each, base) for each in runs if each is not base]
    return pairs
