"""The paper's figures: power by area, and flows between areas."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rruc_env.data.arrays import Floats
from rruc_env.report.style import (
    BLUE,
    GREEN,
    HALF,
    INK,
    ORANGE,
    PURPLE,
    RED,
    WIDE,
    Timeline,
    legend_below,
    new_figure,
    short,
)
from rruc_env.runs import Run

SATURATED = 0.99
"""A line this loaded counts as at its limit."""


def _production_mw(run: Run) -> Floats:
    """Periods × areas, with what the batteries give less what they take."""
    production = np.array(run.areas["production_mw"])
    if run.storage is not None:
        np.add.at(production.T, run.case.bus_area[run.case.storage_bus], run.storage["storage_p_mw"].T)
    return production


def draw_power(axes: Axes, run: Run, area: int | None = None) -> None:
    def total(column: str) -> Floats:
        values: Floats = run.areas[column]
        return values.sum(axis=1) if area is None else values[:, area]

    plot = Timeline(axes, run, "MW", ticks=9 if area is None else 5)
    plot.band(total("low_load_mw"), total("high_load_mw"), "contingency band", color=ORANGE, alpha=0.18)
    plot.line(total("on_max_mw"), "Pmax of units on", color=PURPLE, ls="--", lw=2.2)
    plot.line(total("on_min_mw"), "Pmin of units on", color=GREEN, ls=(0, (2, 1.5)))
    plot.line(total("load_mw"), "load", color=RED, lw=2.2)
    production = _production_mw(run)
    plot.line(
        production.sum(axis=1) if area is None else production[:, area], "production", color=INK, lw=0.8
    )
    axes.set_ylim(bottom=min(0.0, axes.dataLim.y0))


def power(run: Run, area: int | None = None) -> Figure:
    figure, axes = new_figure(WIDE if area is None else HALF)
    draw_power(axes, run, area)
    if area is not None:
        axes.set_title(short(run.case.areas[area]))
    legend_below(figure, axes, 5 if area is None else 3)
    return figure


def area_table(run: Run) -> pd.DataFrame:
    """Means in MW, a row for each area. Exports are measured on the lines, at their from ends."""
    case, flows = run.case, run.branches["flow_p_mw"]
    fr, to = case.bus_area[case.branch_fr], case.bus_area[case.branch_to]
    ties, exports = np.flatnonzero(fr != to), np.zeros((len(case.areas), len(flows)))
    np.add.at(exports, fr[ties], flows[:, ties].T)
    np.subtract.at(exports, to[ties], flows[:, ties].T)
    return pd.DataFrame(
        {
            "area": case.areas,
            "load_mw": run.areas["load_mw"].mean(axis=0),
            "production_mw": _production_mw(run).mean(axis=0),
            "export_mw": exports.mean(axis=1),
            "exporting_share": (exports > 0).mean(axis=1),
        }
    )


def exchanges(areas: pd.DataFrame) -> Figure:
    figure, axes = new_figure(height=2.4)
    axes.hist(areas["export_mw"], bins=40, color=BLUE)
    axes.set(xlabel="mean export, MW", ylabel="areas")
    return figure


def corridor_table(run: Run) -> pd.DataFrame:
    """The lines between areas, or all lines if there are none, from the most loaded down.

    The areas are named in the direction of the mean flow.
    """
    case, branches = run.case, run.case.branches
    fr, to = case.bus_area[case.branch_fr], case.bus_area[case.branch_to]
    rows = np.flatnonzero(fr != to) if (fr != to).any() else np.arange(len(branches))
    loading = run.branches["flow_mva"][:, rows] / branches.rate_mva[rows]
    flow = run.branches["flow_p_mw"][:, rows].mean(axis=0)
    ends = np.where(flow >= 0, [fr[rows], to[rows]], [to[rows], fr[rows]])
    table = {
        "line": [f"{branches.bus_fr[row]}-{branches.bus_to[row]}" for row in rows],
        "areas": [f"{case.areas[source]} → {case.areas[sink]}" for source, sink in ends.T],
        "rate_mva": branches.rate_mva[rows],
        "flow_p_mw": abs(flow),
        "peak_loading": loading.max(axis=0),
        "saturated_share": (loading >= SATURATED).mean(axis=0),
    }
    return pd.DataFrame(table, rows).sort_values("peak_loading", ascending=False, kind="stable")


def corridors(run: Run, lines: pd.DataFrame) -> Figure:
    columns = min(4, len(lines))
    rows = math.ceil(len(lines) / columns)
    figure = Figure((WIDE, 0.4 + 1.8 * rows), layout="constrained")
    for place, (branch, line) in enumerate(zip(lines.index, lines.to_dict("records"), strict=True)):
        axes = figure.add_subplot(rows, columns, place + 1)
        plot = Timeline(axes, run, "" if place % columns else "MVA", ticks=3)
        plot.line(run.branches["flow_mva"][:, branch], "flow at the more loaded end", color=BLUE, lw=1.8)
        if math.isfinite(line["rate_mva"]):
            axes.axhline(line["rate_mva"], color=RED, ls="--", lw=1, label="limit")
        axes.set_ylim(0, 1.08 * max(axes.dataLim.y1, 1))
        between = f"\n{short(line['areas'], 28)}" if len(run.case.areas) > 1 else ""
        axes.set_title(line["line"] + between, fontsize=8.5)
    legend_below(figure, figure.axes[0])
    return figure


def loadings(run: Run, rated: Sequence[int] | np.ndarray) -> Figure:
    figure, axes = new_figure(height=2.6)
    loading = 100 * run.branches["flow_mva"][:, rated] / run.case.branches.rate_mva[rated]
    plot = Timeline(axes, run, "% of limit")
    levels = {"most loaded line": 100, "95th percentile": 95, "median": 50}
    curves = {label: np.percentile(loading, level, axis=1) for label, level in levels.items()}
    plot.lines(curves, (RED, BLUE, INK))
    axes.set_ylim(0, 105)
    legend_below(figure, axes)
    return figure
