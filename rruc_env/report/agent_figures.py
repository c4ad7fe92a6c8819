"""Agents, or one agent's episodes, side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from rruc_env.report import style
from rruc_env.report.market_figures import PART_LABELS
from rruc_env.report.style import NUMBER, Timeline, legend_below, new_figure, short
from rruc_env.runs import Run

FAR = 3.0
"""An agent that costs this many times the cheapest one is drawn off the scale, with its figure."""


def _rows(names: pd.Index) -> tuple[Figure, Axes]:
    figure, axes = new_figure(height=1.2 + 0.36 * len(names))
    axes.set_yticks(range(len(names)), [short(name) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(visible=False, axis="y")
    axes.xaxis.set_major_formatter(NUMBER)
    return figure, axes


def _near(table: pd.DataFrame) -> "pd.Series[bool]":
    cheapest = table["total_cost"].min()
    return np.isfinite(table["total_cost"]) & (table["total_cost"] - cheapest <= (FAR - 1) * abs(cheapest))


def _note(axes: Axes, row: int, text: str) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    axes.text(0.99, row, text, transform=axes.get_yaxis_transform(), ha="right", va="center", bbox=box)


def cost_parts(table: pd.DataFrame, episodes: pd.DataFrame) -> pd.DataFrame:
    """Means in $, of the agents that failed no episode."""
    return episodes[list(PART_LABELS)].groupby("agent").mean().loc[table.index[table["failed"] == 0]]


def cost_bars(table: pd.DataFrame, episodes: pd.DataFrame) -> Figure:
    figure, axes = _rows(table.index)
    parts = cost_parts(table, episodes).reindex(table.index, fill_value=0.0)
    (left, right), near = np.zeros((2, len(table))), _near(table)
    for (part, label), colour in zip(PART_LABELS.items(), style.PART_COLOURS, strict=True):
        cost = parts[part].to_numpy()
        if cost.any():  # a battery that ends fuller than it began has a credit, which goes left of 0
            axes.barh(
                range(len(table)), cost, 0.66, np.where(cost < 0, left, right), color=colour, label=label
            )
        left, right = left + cost.clip(max=0), right + cost.clip(min=0)
    if np.isfinite(bound := table.get("lower_bound", pd.Series([np.nan])).iloc[0]):
        axes.axvline(bound, color=style.INK, ls="--", lw=1, label="lower bound")
    for row, (cost, fits) in enumerate(zip(table["total_cost"], near, strict=True)):
        _note(axes, row, f"${cost:,.0f}{'' if fits else ' →'}" if np.isfinite(cost) else "failed")
    axes.set(xlim=(left.min(), 1.18 * right[near].max(initial=1)), xlabel="mean cost of an episode, $")
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    legend_below(figure, axes, 8)
    return figure


def differences(table: pd.DataFrame, episodes: pd.DataFrame) -> Figure:
    reference = table.attrs["reference"]
    others = table.drop(index=reference)
    base, percent = episodes.xs(reference)["total_cost"], 100 / abs(table["total_cost"][reference])
    figure, axes = _rows(others.index)
    axes.axvline(0, color=style.INK, lw=1)
    for row, (name, agent) in enumerate(others.iterrows()):
        if agent["failed"]:
            _note(axes, row, "failed")
            continue
        each = percent * (episodes.xs(name)["total_cost"] - base)
        axes.plot(each, np.full(len(each), row), "o", color=style.SKY, alpha=0.6, ms=4)
        axes.plot(percent * agent[["difference_low", "difference_high"]], [row, row], color=style.INK, lw=2)
        axes.plot(percent * agent["difference"], row, "D", color=style.INK, ms=5)
    if np.abs(axes.dataLim.intervalx).max() > 100:  # a poor agent must not hide a close contest
        axes.set_xscale("symlog", linthresh=10)
        axes.xaxis.set_major_formatter(NUMBER)
        axes.autoscale(axis="x")
    axes.set_xlabel(f"total cost above {short(reference)}, % of its mean")
    return figure


def courses(runs: Mapping[str, Run]) -> Figure:
    """One episode as each agent played it."""
    figure = Figure((style.WIDE, 5.0), layout="constrained")
    upper, lower = figure.subplots(2, 1)
    totals = [run.periods["total_cost"].sum() for run in runs.values()]
    if 0 < FAR * min(totals) < max(totals):
        upper.set_yscale("log")
        upper.yaxis.set_minor_formatter(NullFormatter())
    first = next(iter(runs.values()))
    cost, capacity = Timeline(upper, first, "total cost so far, $"), Timeline(lower, first, "committed, MW")
    labels = [short(name, 24) for name in runs]
    shown = dict(zip(labels if len(set(labels)) == len(runs) else runs, runs.values(), strict=True))
    cost.lines({label: run.periods["total_cost"].cumsum() for label, run in shown.items()})
    capacity.lines({label: run.periods["committed_mw"] for label, run in shown.items()})
    legend_below(figure, upper, 5)
    return figure


def episode_costs(summaries: pd.DataFrame) -> Figure:
    figure, axes = new_figure(height=2.6)
    axes.plot(summaries.index + 1, summaries["total_cost"] / summaries["periods"], ".-")
    axes.set(xlabel="episode", ylabel="total cost of a period, $")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(NUMBER)
    return figure
