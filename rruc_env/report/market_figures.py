"""Commitment, production, prices and cost of one run."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rruc_env.data.arrays import Ints
from rruc_env.market.fleet import Status
from rruc_env.report import style
from rruc_env.report.style import Timeline, legend_below, new_figure, short
from rruc_env.runs import Run
from rruc_env.runs.rows import COST_PARTS, OPERATING_PARTS, VIOLATION_PARTS, VIOLATIONS

MOST_UNITS, MOST_FUELS, MOST_BATTERIES = 64, 8, 6
WINDING_DOWN = len(Status)
STATUS_COLOURS = {
    Status.OFF: "#f0f0f0",
    Status.STARTING: style.ORANGE,
    Status.ON: style.BLUE,
    Status.STOPPING: style.PURPLE,
    Status.FAILED: style.INK,
}
FUEL_COLOURS = {
    "hydro": style.BLUE,
    "gas": style.ORANGE,
    "coal": "#555555",
    "wind": style.GREEN,
    "solar": style.YELLOW,
}
BATTERY_COLOUR = "#6a3d9a"
PART_LABELS = {part: part.removesuffix("_cost").replace("_", "-") for part in COST_PARTS}


def shown_units(run: Run) -> Ints:
    """Those that change state most, grouped by fuel, with the most used first."""
    status, units = np.asarray(run.units["status"]), run.case.units
    first = np.where(run.start.on, Status.ON, Status.OFF)
    changes = (np.diff(status, axis=0, prepend=first[None]) != 0).sum(axis=0)
    rows = np.lexsort((-units.p_max_mw, -changes))[:MOST_UNITS]
    return rows[np.lexsort((rows, -(status[:, rows] == Status.ON).mean(axis=0), units.fuel[rows]))]


def commitment(run: Run) -> Figure:
    rows, units = shown_units(run), run.case.units
    figure, axes = new_figure(height=1.1 + 0.105 * max(len(rows), 6))
    plot = Timeline(axes, run, "")
    states = run.units["status"][:, rows]
    colours = {status.name.lower(): STATUS_COLOURS[status] for status in Status}
    if run.rules.ramp_to_stop:
        states = np.where(run.units["winding_down"][:, rows], WINDING_DOWN, states)
        colours["winding down"] = style.SKY
    axes.imshow(
        states.T,
        cmap=ListedColormap(list(colours.values())),
        vmin=-0.5,
        vmax=len(colours) - 0.5,
        extent=(plot.edges[0], plot.edges[-1], len(rows) - 0.5, -0.5),
        aspect="auto",
        interpolation="none",
    )
    axes.hlines(np.arange(len(rows)) + 0.5, *plot.edges[[0, -1]], color="white", lw=0.6)
    names = [f"{short(units.name[row], 20)} · {short(units.fuel[row], 12)}" for row in rows]
    axes.set_yticks(range(len(rows)), names, fontsize=6.5)
    axes.tick_params(axis="y", length=0)
    axes.grid(visible=False)
    keys = [Patch(color=colour, label=label) for label, colour in colours.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
    return figure


def production(run: Run) -> Figure:
    by_fuel = pd.DataFrame(run.units["p_mw"].T.clip(min=0)).groupby(run.case.units.fuel).sum()
    by_fuel = by_fuel.loc[by_fuel.sum(axis=1).sort_values(ascending=False).index]
    spare = cycle((style.PURPLE, style.SKY, style.RED, "#8c6d31", "#393b79", "#b5cf6b", "#7b4173", "#e7969c"))
    layers = {
        short(str(fuel), 16): (values.to_numpy(), FUEL_COLOURS.get(str(fuel).lower()) or next(spare))
        for fuel, values in by_fuel.iloc[:MOST_FUELS].iterrows()
    }
    if len(by_fuel) > MOST_FUELS:
        layers["the rest"] = by_fuel.iloc[MOST_FUELS:].sum().to_numpy(), style.GREY
    if run.storage is not None:
        layers["batteries"] = run.storage["storage_p_mw"].sum(axis=1), BATTERY_COLOUR
    figure, axes = new_figure(height=2.8)
    plot = Timeline(axes, run, "MW")
    plot.stack(layers)
    plot.line(run.periods["load_mw"], "load", color=style.INK, ls=":")
    axes.set_ylim(bottom=min(0.0, axes.dataLim.y0))
    legend_below(figure, axes, 7)
    return figure


def batteries(run: Run) -> Figure:
    """What all of them give and take, and how full the largest are."""
    storage, levels = run.case.storage, run.frame("storage_mwh").to_numpy() / run.case.storage.energy_mwh
    figure = Figure((style.WIDE, 4.4), layout="constrained")
    upper, lower = figure.subplots(2, 1)
    power = {
        "discharge": (run.periods["discharge_mw"].to_numpy(), style.ORANGE),
        "charge": (-run.periods["charge_mw"].to_numpy(), style.GREEN),
    }
    Timeline(upper, run, "MW").stack(power)
    upper.set_ylim(np.array([-1.05, 1.55]) * max(storage.power_mw.sum(), 1))
    style.legend(upper, upper, loc="upper right", ncols=2)
    largest = np.argsort(-storage.energy_mwh, kind="stable")[:MOST_BATTERIES]
    Timeline(lower, run, "% full").lines({short(storage.name[row]): 100 * levels[:, row] for row in largest})
    lower.set_ylim(-3, 103)
    legend_below(figure, lower)
    return figure


def prices(run: Run) -> Figure:
    lmp, weight = np.asarray(run.buses["lmp"]), run.buses["load_p_mw"].clip(min=1e-9)
    lowest, low, high, highest = np.percentile(lmp, [0, 5, 95, 100], axis=1)
    figure, axes = new_figure(height=2.8)
    if max(highest.max(), -lowest.min()) > 1000:  # shedding would flatten every ordinary price
        axes.set_yscale("symlog", linthresh=100)
    plot = Timeline(axes, run, "$/MWh")
    plot.band(lowest, highest, "all buses", color=style.SKY, alpha=0.25)
    plot.band(low, high, "middle 90% of buses", color=style.SKY, alpha=0.6)
    plot.line(np.average(lmp, axis=1, weights=weight), "mean, weighted by load", color=style.INK)
    if highest.max() < 1:  # free water at the margin: do not magnify the solver's residue
        axes.set_ylim(min(-0.05, 1.05 * lowest.min()), 1)
    legend_below(figure, axes)
    return figure


def costs(run: Run) -> Figure:
    """Violations get axes of their own, since one of them can dwarf a day's operation."""
    parts = dict(zip(COST_PARTS, style.PART_COLOURS, strict=True))
    groups: dict[str, tuple[str, ...]] = {"operating cost, $": OPERATING_PARTS}
    if run.periods[list(VIOLATION_PARTS)].any(axis=None):
        groups["violations, $"] = VIOLATION_PARTS
    figure = Figure((style.WIDE, 0.6 + 2.1 * len(groups)), layout="constrained")
    for place, (label, names) in enumerate(groups.items(), 1):
        axes = figure.add_subplot(len(groups), 1, place)
        layers = {
            PART_LABELS[name]: (run.periods[name].to_numpy(), parts[name])
            for name in names
            if run.storage is not None or name != "storage_cost"
        }
        Timeline(axes, run, label).stack(layers)
        axes.set_ylim(bottom=min(0.0, axes.dataLim.y0))
    figure.legend(loc="outside lower center", ncols=len(parts))
    return figure


def violations(run: Run) -> Figure:
    figure, axes = new_figure(height=2.6)
    labels = {name: name.replace("_mvar", ", MVAr").replace("_mw", ", MW") for name in VIOLATIONS}
    curves = {label.replace("_", " "): run.periods[name] for name, label in labels.items()}
    Timeline(axes, run, "MW or MVAr").lines({label: curve for label, curve in curves.items() if curve.any()})
    legend_below(figure, axes, 4)
    return figure
