"""What a report says of one run. Long lists are cut to their extremes, and the page says so."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from rruc_env.data.errors import InputError
from rruc_env.data.series import PERIOD_HOURS
from rruc_env.files.tables.text import listing
from rruc_env.report import grid_figures, market_figures
from rruc_env.report.page import Page
from rruc_env.runs import Run
from rruc_env.runs.rows import VIOLATIONS
from rruc_env.runs.settings import task_name
from rruc_env.runs.summary import share_text, summaries, summary_table

MOST_AREAS, MOST_LINES = 6, 12
POWER = "Capacity of the units that are on, production, load, and the band between the two contingency loads"


def describe(run: Run) -> str:
    case, seed, count = run.case, run.about["seed"], len(run.case.storage)
    batteries = f", {count:,} batter{'y' if count == 1 else 'ies'}" if count else ""
    return (
        f"{task_name(run.about['settings'])}; {len(case.buses):,} buses, "
        f"{len(case.units):,} units{batteries}; {len(run.periods):,} periods of 15 minutes "
        f"from {run.times[0]:%d %B %Y, %H:%M %Z}" + ("" if seed is None else f"; seed {seed}")
    )


def headline(page: Page, run: Run) -> None:
    if not run.finished:
        planned = run.about["settings"]["periods"]
        page.text(f"This run stopped after period {run.periods.index[-1]} of {planned}.", alert=True)
    if unsolved := int((~run.periods["solved"]).sum()):
        page.text(f"No solver finished in {unsolved} periods.", alert=True)
    whole = summaries(run.periods)["all"]
    page.tiles(
        {
            "Total cost": f"${whole['total_cost']:,.0f}",
            "Operating cost": f"${whole['operating_cost']:,.0f}",
            "Feasible": share_text(whole["feasible_share"]),
            "Secure": share_text(whole["secure_share"]),
            "Median decision": f"{whole['decision_ms']:,.1f} ms",
        }
    )


def all_sections(page: Page, run: Run, areas: Sequence[str]) -> None:
    page.section("System")
    page.figure("system", grid_figures.power(run), f"{POWER}.")
    page.figure(
        "production",
        market_figures.production(run),
        "Production by fuel." + " Batteries charge below 0." * (run.storage is not None),
    )
    _areas(page, run, areas)
    _lines(page, run)
    page.section("Commitment")
    commitment(page, run, "commitment")
    _batteries(page, run)
    _outages(page, run)
    page.section("Prices and cost")
    page.figure("prices", market_figures.prices(run), "Locational marginal prices.")
    page.figure("cost", market_figures.costs(run), "Cost of each period, by part.")
    if run.periods[list(VIOLATIONS)].any(axis=None):
        page.figure(
            "violations", market_figures.violations(run), "Slack in the dispatch and the security test."
        )
    page.table(summary_table(summaries(run.periods)).T)


def commitment(page: Page, run: Run, name: str) -> None:
    units, most = len(run.case.units), market_figures.MOST_UNITS
    which = "each unit" if units <= most else f"the {most} of {units:,} units that change state most"
    page.figure(name, market_figures.commitment(run), f"State of {which}.")


def _batteries(page: Page, run: Run) -> None:
    if run.storage is None:
        return
    storage, most, p_mw = run.case.storage, market_figures.MOST_BATTERIES, run.storage["storage_p_mw"]
    which = "each" if len(storage) <= most else f"the {most} largest of {len(storage):,}"
    page.section("Batteries")
    page.figure(
        "batteries", market_figures.batteries(run), f"Power of all batteries, and the level of {which}."
    )
    table = storage.to_frame().set_index("name").rename_axis("battery")
    for name, mw in (("taken", -p_mw.clip(max=0)), ("given", p_mw.clip(min=0))):
        table[name] = PERIOD_HOURS * mw.sum(axis=0) + 0.0
    columns = {
        "power_mw": ("power, MW", "{:,.0f}"),
        "energy_mwh": ("store, MWh", "{:,.0f}"),
        "taken": ("charged, MWh", "{:,.0f}"),
        "given": ("discharged, MWh", "{:,.0f}"),
    }
    page.table(_formatted(table.nlargest(most, "energy_mwh"), columns))


def _outages(page: Page, run: Run) -> None:
    if not run.security.n_minus_1:
        return
    page.section("N-1")
    failed = run.periods[run.periods["worst_outage"] != ""]
    page.text(f"In {len(failed):,} of {len(run.periods):,} periods, one loss would leave a shortfall.")
    if len(failed):
        groups = failed.groupby("worst_outage")
        table = groups[["outage_shortfall_mw", "outage_shortfall_mvar"]].max().assign(periods=groups.size())
        columns = {
            "periods": ("periods as the worst", "{:,}"),
            "outage_shortfall_mw": ("most short, MW", "{:,.1f}"),
            "outage_shortfall_mvar": ("most short, MVAr", "{:,.1f}"),
        }
        page.table(_formatted(table.nlargest(MOST_LINES, "periods").rename_axis("loss of"), columns))


def _areas(page: Page, run: Run, names: Sequence[str]) -> None:
    if unknown := [name for name in names if name not in run.case.areas]:
        raise InputError(f"{run.case.name} has no area {unknown[0]!r}: use one of {listing(run.case.areas)}")
    shown = table = grid_figures.area_table(run)
    if len(table) == 1:
        return
    page.section("Areas")
    if len(table) > MOST_AREAS:
        page.figure("exchanges", grid_figures.exchanges(table), f"Net export of all {len(table):,} areas.")
    if names:
        shown = table[table["area"].isin(names)]
    elif len(table) > MOST_AREAS:
        ranked, half = table.sort_values("export_mw"), MOST_AREAS // 2
        shown = pd.concat([ranked.head(half), ranked.tail(half)])
        page.text(f"The {half} largest importers and exporters. Name other areas with --areas.")
    for row, name in zip(shown.index, shown["area"], strict=True):
        page.figure(f"area-{name}", grid_figures.power(run, row), f"Power in {name}.")
    columns = {
        "load_mw": ("mean load, MW", "{:,.0f}"),
        "production_mw": ("mean production, MW", "{:,.0f}"),
        "export_mw": ("mean export, MW", "{:+,.0f}"),
        "exporting_share": ("periods exporting", "{:.0%}"),
    }
    page.table(_formatted(shown.set_index("area"), columns))


def _lines(page: Page, run: Run) -> None:
    table = grid_figures.corridor_table(run)
    if table.empty:
        return
    page.section("Lines")
    shown = table.head(MOST_LINES)
    which = "the" if len(shown) == len(table) else f"the {len(shown)} most loaded of {len(table):,}"
    between = " between areas" if len(run.case.areas) > 1 else ""
    caption = f"Apparent power on {which} lines{between}, against their limits."
    page.figure("corridors", grid_figures.corridors(run, shown), caption)
    columns = {
        "areas": ("areas", "{}"),
        "flow_p_mw": ("mean flow, MW", "{:,.0f}"),
        "rate_mva": ("limit, MVA", "{:,.0f}"),
        "peak_loading": ("peak loading", "{:.0%}"),
        "saturated_share": ("periods at the limit", "{:.0%}"),
    }
    if not between:
        del columns["areas"]
    page.table(_formatted(shown.set_index("line"), columns))
    if (rated := np.flatnonzero(np.isfinite(run.case.branches.rate_mva))).size:
        page.figure(
            "loading", grid_figures.loadings(run, rated), f"Loading of all {len(rated):,} rated lines."
        )


def _formatted(table: pd.DataFrame, columns: Mapping[str, tuple[str, str]]) -> pd.DataFrame:
    return pd.DataFrame({label: table[name].map(form.format) for name, (label, form) in columns.items()})
