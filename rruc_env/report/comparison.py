"""Why one agent cost more or less than another on the same episodes: by cost part, period and unit."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rruc_env.data.series import PERIOD_HOURS
from rruc_env.files.tables.text import listing
from rruc_env.market.fleet import Status
from rruc_env.market.storage import Batteries
from rruc_env.report import style
from rruc_env.report.market_figures import PART_LABELS
from rruc_env.report.page import Page
from rruc_env.report.style import Timeline, legend_below, short
from rruc_env.runs import Run, read_run
from rruc_env.runs.folder import read_periods
from rruc_env.runs.rows import COST_PARTS

MOST_PERIODS, MOST_ASSETS = 8, 8
_PARTS = list(COST_PARTS)
_NOTHING = 0.5
"""$ that would be printed as 0."""


def signed(dollars: float) -> str:
    return f"{round(dollars):+,}" if abs(dollars) > _NOTHING else "0"


def explain(page: Page, name: str, reference: str, pairs: Sequence[tuple[Path, Path]]) -> None:
    """A section on these pairs of run folders: an episode as `name` played it, and as `reference` did."""
    own, base = (
        pd.concat(dict(enumerate(map(read_periods, side))))[_PARTS] for side in zip(*pairs, strict=True)
    )
    extra, episodes = own - base, len(pairs)
    page.section(f"{name} against {reference}")
    if abs(extra.to_numpy()).max() <= _NOTHING / 100:
        page.text(f"{name} costs the same as {reference}, in every part of every period.")
        return
    mean, direction = extra.sum() / episodes, np.sign(extra.to_numpy().sum()) or 1
    page.text(_verdict(name, reference, mean, base.to_numpy().sum() / episodes, episodes), lead=True)
    rows = [own.sum() / episodes, base.sum() / episodes, mean]
    parts = pd.DataFrame(rows, [name, reference, "difference"]).rename(columns=PART_LABELS)
    parts = parts.loc[:, parts.any()].assign(total=parts.sum(axis=1)).add_suffix(", $")
    page.table(pd.concat([parts[:2].map(lambda cost: f"{round(cost):,}"), parts[2:].map(signed)]))

    chosen = int((direction * extra.sum(axis=1)).groupby(level=0).sum().argmax())
    mine, theirs = map(read_run, pairs[chosen])
    difference, verb = pd.DataFrame(extra.loc[chosen]), "loses" if direction > 0 else "gains"
    if episodes > 1:
        most = f"seed {mine.about['seed']}, by ${abs(difference.to_numpy().sum()):,.0f}"
        page.text(f"Of {episodes} episodes, {name} {verb} most on {most}. The rest of this section shows it.")
    caption = f"What {name} pays more (above 0) or less (below 0) than {reference}, by part."
    page.figure(f"why-{name}", course({name: mine, reference: theirs}, difference), caption)
    page.text(f"The periods in which {name} {verb} most.")
    page.table(period_table({name: mine, reference: theirs}, difference, direction), prose=True)
    if len(assets := asset_table({name: mine, reference: theirs})):
        page.text("The units and batteries whose operating cost differs most.")
        page.table(assets)


def _verdict(name: str, reference: str, mean: "pd.Series[float]", base: float, episodes: int) -> str:
    total = mean.sum()
    ranked = mean[abs(mean) > _NOTHING].sort_values(ascending=False)
    words = {"more": ranked[ranked > 0], "less": ranked[ranked < 0][::-1]}
    clauses = [
        f"{word} for "
        + ", ".join(f"{PART_LABELS[str(part)]} (${abs(cost):,.0f})" for part, cost in parts.items())
        for word, parts in words.items()
        if len(parts)
    ]
    share = f" ({total / abs(base):+,.1%})" if base else ""
    return (
        f"{name} costs ${abs(total):,.0f} {'more' if total > 0 else 'less'} than {reference}{share}"
        f"{' in the mean episode' if episodes > 1 else ''}."
        + (f" It pays {'; and '.join(clauses)}." if clauses else "")
    )


def course(runs: dict[str, Run], difference: pd.DataFrame) -> Figure:
    """The difference in each period and so far, and what both keep in their batteries."""
    run = next(iter(runs.values()))
    panels = 2 if run.storage is None else 3
    figure = Figure((style.WIDE, 0.5 + 1.9 * panels), layout="constrained")
    each, so_far, *stores = figure.subplots(panels, 1)
    colours = dict(zip(COST_PARTS, style.PART_COLOURS, strict=True))
    shown = [part for part in COST_PARTS if abs(difference[part]).max() > _NOTHING / 100]
    for axes, label, costs in (
        (each, "in the period, $", difference),
        (so_far, "so far, $", difference.cumsum()),
    ):
        plot = Timeline(axes, run, label)
        plot.stack({PART_LABELS[part]: (costs[part].to_numpy(), colours[part]) for part in shown})
        axes.axhline(0, color=style.GREY, lw=0.6)
        axes.use_sticky_edges = False
    plot.line(difference.sum(axis=1).cumsum(), "total", color=style.INK)
    for axes in stores:
        stored = {short(name, 24): each_run.periods["stored_mwh"] for name, each_run in runs.items()}
        Timeline(axes, run, "in batteries, MWh").lines(stored)
        axes.set_ylim(0, 1.25 * run.case.storage.energy_mwh.sum())
        style.legend(axes, axes, loc="upper right", ncols=2)
    legend_below(figure, so_far, 8)
    return figure


def period_table(runs: dict[str, Run], difference: pd.DataFrame, direction: float) -> pd.DataFrame:
    """As text: the periods whose difference has most of this sign, and what happened in each."""
    total, run = difference.sum(axis=1).to_numpy(), next(iter(runs.values()))
    rows = np.argsort(-direction * total, kind="stable")[:MOST_PERIODS]
    rows = rows[direction * total[rows] > 0]
    largest = (direction * difference.iloc[rows]).idxmax(axis=1)
    columns = {
        "begins": run.times[rows].strftime("%d\xa0%b\xa0%H:%M"),
        "difference, $": [signed(cost) for cost in total[rows]],
        "mostly": [PART_LABELS[str(part)] for part in largest],
    }
    for (name, one), other in zip(runs.items(), reversed(runs.values()), strict=True):
        columns[f"under {name}"] = [_events(one, other, row) for row in rows]
    return pd.DataFrame(columns, difference.index[rows])


def _orders(run: Run) -> np.ndarray:
    committed = np.vstack([run.start.committed, run.units["commitment"]]).astype(int)
    return np.diff(committed, axis=0) > 0


def _events(run: Run, other: Run, row: int) -> str:
    """What happens in a period of `run`, and which units are on that are not in `other`."""
    period, names, status = run.periods.iloc[row], run.case.units.name, run.units["status"][row]
    units = {
        "starts": _orders(run)[row],
        "stops": status == Status.STOPPING,
        "also runs": (status == Status.ON) & (other.units["status"][row] != Status.ON),
    }
    events = [f"{verb} {listing(names[chosen], 3)}" for verb, chosen in units.items() if chosen.any()]
    amounts = {
        "sheds {} MW": period["shed_mw"],
        "{} MW of surplus": period["surplus_mw"],
        "{} MVAr out of balance": period["shed_mvar"] + period["surplus_mvar"],
        "insecure by {} MW": period["security_shortfall_mw"],
        "insecure by {} MVAr": period["security_shortfall_mvar"],
        "charges {} MW": round(period["charge_mw"], 1),
        "discharges {} MW": round(period["discharge_mw"], 1),
    }
    events += [text.format(f"{mw:,.{1 if mw >= 0.1 else 3}f}") for text, mw in amounts.items() if mw > 0]
    if period["worst_outage"]:
        events.append(f"cannot lose {period['worst_outage']}")
    return "; ".join(events) or "-"


def asset_costs(run: Run) -> pd.DataFrame:
    """A row for each unit and battery: its operating cost, its starts and the MWh that it gave."""
    units, p_mw, status, orders = run.case.units, run.units["p_mw"], run.units["status"], _orders(run)
    hourly = units.costs.energy(p_mw) + units.costs.no_load * ((status == Status.ON) | (p_mw != 0))
    cost = PERIOD_HOURS * hourly + units.switch_cost * (orders | (status == Status.STOPPING))
    columns = {"cost": cost, "starts": orders, "MWh": PERIOD_HOURS * p_mw}
    names = [f"{name} · {fuel}" for name, fuel in zip(units.name, units.fuel, strict=True)]
    table = pd.DataFrame({label: values.sum(axis=0) for label, values in columns.items()}, names)
    if run.storage is None:
        return table
    storage, p_mw = run.case.storage, run.storage["storage_p_mw"]
    given = PERIOD_HOURS * p_mw.clip(min=0).sum(axis=0)
    drawn = Batteries(storage).drawn_mwh(p_mw).sum(axis=0)
    cost = run.prices.stored_per_mwh * drawn + storage.wear_cost_per_mwh * given
    names = [f"{name} · battery" for name in storage.name]
    return pd.concat([table, pd.DataFrame({"cost": cost, "starts": 0, "MWh": given}, names)])


def asset_table(runs: dict[str, Run]) -> pd.DataFrame:
    """As text: the units whose cost differs most between two runs, and then the batteries."""
    tables = {name: asset_costs(run) for name, run in runs.items()}
    (own, base), units = tables.values(), len(next(iter(runs.values())).case.units)
    extra = own["cost"].to_numpy() - base["cost"].to_numpy()
    order = [row for row in np.argsort(-abs(extra), kind="stable") if abs(extra[row]) > _NOTHING]
    rows = [row for row in order if row < units][:MOST_ASSETS] + [row for row in order if row >= units][
        :MOST_ASSETS
    ]
    texts = {"difference, $": [signed(cost) for cost in extra[rows]]}
    for column in ("MWh", "starts"):
        for name, table in tables.items():
            texts[f"{column}, {name}"] = [f"{value:,.0f}" for value in table[column].iloc[rows]]
    return pd.DataFrame(texts, own.index[rows])
