"""From stored episodes to the leaderboard."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from rruc_env.evaluation.store import Store
from rruc_env.runs.folder import read_periods
from rruc_env.runs.rows import COST_PARTS
from rruc_env.runs.summary import LABELS, summarise

FAILED = {"total_cost": math.inf, "operating_cost": math.inf, "feasible_share": 0.0, "secure_share": 0.0}
"""No finite charge is sure to be worse than playing on."""
MEANS = (*FAILED, "shed_mwh", "starts", "overridden", "decision_ms")
MOST_COLUMNS = 6
DIFFERENCES = ("difference", "difference_low", "difference_high", "difference_share")


def episode_table(store: Store) -> pd.DataFrame:
    """A row for each agent and seed."""
    rows = [_episode(store, name, seed) for name in store.agents for seed in store.seeds]
    columns = ["agent", "seed", *MEANS, *COST_PARTS, "lower_bound", "error"]
    return pd.DataFrame(rows).reindex(columns=columns).set_index(["agent", "seed"])


def _episode(store: Store, name: str, seed: int) -> dict[str, object]:
    row: dict[str, object] = {"agent": name, "seed": seed, "error": store.result(name, seed).get("error", "")}
    if store.about["bound"]:
        row["lower_bound"] = store.result(None, seed).get("lower_bound", math.nan)
    if row["error"]:
        return row | FAILED
    periods = read_periods(store.place(name, seed))
    return {**row, **summarise(periods), **{part: periods[part].sum() for part in COST_PARTS}}


def leaderboard(episodes: pd.DataFrame, reference: str, *, bound: bool) -> pd.DataFrame:
    """Means over episodes, a row for each agent."""
    base, rows = episodes.xs(reference)["total_cost"].to_numpy(), {}
    for name, own in episodes.groupby("agent", sort=False):
        row: dict[str, float] = {"episodes": len(own), "failed": int((own["error"] != "").sum())}
        row |= {column: own[column].mean(skipna=False) for column in MEANS}
        row |= paired(own["total_cost"].to_numpy(), base)
        if bound:
            row["lower_bound"] = lowest = float(own["lower_bound"].mean(skipna=False))
            cost = float(row["total_cost"])
            row["bound_gap"] = (cost - lowest) / abs(cost) if cost else math.nan
        rows[name] = row
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("agent")
    table.attrs["reference"] = reference
    return table


def paired(costs: np.ndarray, base: np.ndarray) -> dict[str, float]:
    """The mean difference in $ with Student's 95% interval, and as a share of the reference's mean."""
    if not (np.isfinite(costs).all() and np.isfinite(base).all()):
        return dict.fromkeys(DIFFERENCES, math.nan)
    differences, count = costs - base, len(costs)
    mean = float(differences.mean())
    half = float(stdtrit(count - 1, 0.975) * differences.std(ddof=1) / count**0.5) if count > 1 else math.nan
    share = mean / abs(float(base.mean())) if base.mean() else math.nan
    return dict(zip(DIFFERENCES, (mean, mean - half, mean + half, share), strict=True))


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """The leaderboard as text. A few agents stand side by side, which is narrower."""

    def cells(column: str, form: Callable[[float], str]) -> "pd.Series[str]":
        return table[column].map(lambda value: form(value) if math.isfinite(value) else "-")

    texts = {LABELS[column][0]: cells(column, LABELS[column][1]) for column in MEANS}
    interval = (
        cells("difference_low", "{:+,.0f}".format) + " to " + cells("difference_high", "{:+,.0f}".format)
    )
    reference = table.attrs["reference"]
    compared = {
        f"vs {reference}": cells("difference_share", "{:+,.1%}".format),
        "difference, $": cells("difference", "{:+,.0f}".format),
        "95% interval, $": interval.replace("- to -", "-"),
    }
    if "bound_gap" in table:
        compared["gap to bound"] = cells("bound_gap", "{:.1%}".format)
    text = pd.DataFrame(dict([*list(texts.items())[:2], *compared.items(), *list(texts.items())[2:]]))
    text.loc[reference, list(compared)[:3]] = "-"
    if table["failed"].any():
        text.insert(0, "failed", table["failed"].astype(str) + " of " + table["episodes"].astype(str))
    text = text.rename_axis(None)
    return text.T if len(text) <= MOST_COLUMNS else text


def as_csv(table: pd.DataFrame) -> str:
    """An apostrophe keeps a spreadsheet from running a name or message as a formula."""
    return (
        table.reset_index()
        .replace(r"^([=+\-@\t\r])", r"'\1", regex=True)
        .to_csv(index=False, lineterminator="\n")
    )
