"""`rruc case check`: what a case holds, whether its peak and trough can be secure, and if not, the cure."""

import argparse
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from rruc_env.cli.options import KEYWORDS, make_env
from rruc_env.data.case import Case
from rruc_env.data.series import PERIOD, Conditions, Series
from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.files.grids.sources import is_power_flow
from rruc_env.files.tables.text import listing
from rruc_env.market import load_range
from rruc_env.market.market import Market
from rruc_env.market.security import Verdict
from rruc_env.operations.source import OperationsSource
from rruc_env.operations.weather import LOWEST_LOAD_SHARE

Summary = dict[str, Any]
"""What `--json` prints."""


class Extremes(NamedTuple):
    peak: Conditions
    """The period of highest net load."""
    trough: Conditions
    """The periods of one horizon around the lowest load."""


def summarise(args: argparse.Namespace) -> Summary:
    """Check the case as the flags' task would play it."""
    flags = dict.fromkeys((*KEYWORDS, "operations")) | vars(args)
    env = cast(UnitCommitmentEnv, make_env(argparse.Namespace(**flags)).unwrapped)
    case, market, source = env.case, env.market, env.source
    record = source.series if isinstance(source, OperationsSource) else cast(Series, source)
    extremes = (
        _extremes(market, record) if record else _modelled_extremes(market, cast(OperationsSource, source))
    )
    peak, trough = (
        load_range.judge_peak(market, extremes.peak),
        load_range.judge_trough(market, extremes.trough),
    )
    high, low = (
        market.scenarios.contingencies(extremes.peak)[1],
        market.scenarios.contingencies(extremes.trough)[0],
    )
    secure = trough.secure and all(verdict.secure for verdict in peak.values())
    cures = [] if secure else _cures(market, extremes, peak_served=peak["high"].secure)
    if not secure and is_power_flow(args.case) and (env.spec and env.spec.kwargs.get("fleet")) != "full":
        cures.append("try --env operations-v1, here too: it completes the fleet, and fits the load to it")
    own = record is not None and not record.name.startswith("the paper's week")
    return (
        _contents(case, record if own else None)
        | {"peak_load_mw": float(high.load_p_mw.sum()), "trough_load_mw": float(low.load_p_mw.sum())}
        | {"peak_capacity_mw": float(case.units.p_max_mw @ high.share)}
        | _slack("peak", case, [*peak.values()][-1])
        | _slack("trough", case, trough)
        | {"peak_fails_n_minus_1": len(peak) > 1, "cures": cures}
    )


def _contents(case: Case, series: Series | None) -> Summary:
    units, out = case.units, case.branches.contingency
    return {
        "name": case.name,
        "buses": len(case.buses),
        "branches": len(case.branches),
        "units": len(units),
        "batteries": len(case.storage),
        "areas": list(case.areas),
        "load_mw": float(case.buses.load_p_mw.sum()),
        "capacity_mw": {
            fuel: float(units.p_max_mw[units.fuel == fuel].sum()) for fuel in sorted(set(units.fuel))
        },
        "outages": np.column_stack([case.branches.bus_fr[out], case.branches.bus_to[out]]).tolist(),
        "series": series and f"{series.name}, {series.start} to {series.start + len(series) * PERIOD}",
        "notes": list(case.notes),
    }


def _extremes(market: Market, record: Series) -> Extremes:
    """What a task adds to a record counts at its worst: datacenters at full power, and farms at none."""
    layout, (load, shares) = market.layout, record.values
    known = ~np.isnan(np.hstack(record.values)).any(axis=1)
    load = np.pad(load[known], ((0, 0), (0, len(layout.channel_mw) - load.shape[1])), constant_values=1.0)
    values = Conditions(load, np.pad(shares[known], ((0, 0), (0, layout.profiles - shares.shape[1]))))
    total, net = market.scenarios.load_mw(values)
    horizon = market.security.horizon_periods
    highest, first = int(net.argmax()), max(int(total.argmin()) - horizon // 2, 0)
    return Extremes(values.at(slice(highest, highest + 1)), values.at(slice(first, first + horizon)))


def _modelled_extremes(market: Market, source: OperationsSource) -> Extremes:
    model = source.operations.load
    trough = model.peak * (model.trough or LOWEST_LOAD_SHARE)
    return Extremes(
        load_range.still_weather(market, model.peak), load_range.night(market, trough, model.peak)
    )


def _slack(name: str, case: Case, verdict: Verdict) -> Summary:
    slack = np.hypot(verdict.slack_p_mw, verdict.slack_q_mvar)
    return {
        f"{name}_solved": verdict.solved,
        f"{name}_served": verdict.secure,
        f"{name}_missing_mw": float(verdict.slack_p_mw.clip(min=0).sum()),
        f"{name}_surplus_mw": abs(float(verdict.slack_p_mw.clip(max=0).sum())),
        f"{name}_reactive_mvar": verdict.shortfall_mvar,
        f"{name}_worst_buses": case.buses.id[np.argsort(-slack)[: min(np.count_nonzero(slack), 5)]].tolist(),
    }


def _cures(market: Market, extremes: Extremes, *, peak_served: bool) -> list[str]:
    """Each is tried before it is named."""

    def passes(changes: load_range.Changes) -> bool:
        security = replace(market.security, **changes)
        eased = Market(market.case, market.layout, market.prices, security, "fast")
        served = all(verdict.secure for verdict in load_range.judge_peak(eased, extremes.peak).values())
        return served and load_range.judge_trough(eased, extremes.trough).secure

    cures = []
    if changes := next(filter(passes, load_range.relaxations(market.security)), None):
        for name in list(changes):
            fewer = {other: value for other, value in changes.items() if other != name}
            changes = fewer if fewer and passes(fewer) else changes
        flags = (
            f"--no-{name}" if value is False else f"--{name} {value:g}" for name, value in changes.items()
        )
        keywords = load_range.as_keywords(changes)
        cures.append(f"{' '.join(flags).replace('_', '-')}, or {keywords}, makes both scenarios secure")
    if not peak_served:
        if share := load_range.highest_share(market, extremes.peak, 1.0):
            cures.append(f"the peak scenario is served with {share:.0%} of this load")
        if market.case.branches.contingency.any():
            case = load_range.without_outages(market.case)
            intact = Market(case, market.layout, market.prices, market.security, "fast")
            if load_range.judge_peak(intact, extremes.peak)["high"].secure:
                cures.append("the peak is served with no outages: export the case, and set contingency to 0")
    return cures or [
        "no margin helps: export the case, and edit the limits at those buses or the units' Pmin"
    ]


def lines(summary: Summary) -> list[str]:
    """The summary as text."""
    fuels = (f"{mw:,.0f} MW {fuel}" for fuel, mw in summary["capacity_mw"].items())
    size = "{name}: {buses:,} buses, {branches:,} branches, {units:,} units, {load_mw:,.1f} MW of load"
    peak = "peak      {peak_load_mw:,.1f} MW with margins, against {peak_capacity_mw:,.1f} MW available"
    how = "with every unit on" + " after the worst single outage" * summary["peak_fails_n_minus_1"]
    return [
        size.format(**summary),
        f"capacity  {listing(fuels, 12)}",
        *([f"batteries {summary['batteries']}"] if summary["batteries"] else []),
        f"areas     {listing(summary['areas'])}",
        f"outages   {listing(f'{fr}-{to}' for fr, to in summary['outages']) or 'none'}",
        *([f"series    {summary['series']}"] if summary["series"] else []),
        *(f"note      {note}" for note in summary["notes"]),
        peak.format(**summary),
        f"trough    {summary['trough_load_mw']:,.1f} MW with margins",
        _verdict(summary, "peak", how),
        _verdict(summary, "trough", "by any commitment that was tried"),
        *(["Episodes run, and pay for the shortfall."] if summary["cures"] else []),
        *(f"cure      {cure}" for cure in summary["cures"]),
    ]


def _verdict(summary: Summary, name: str, how: str) -> str:
    if summary[f"{name}_served"]:
        return f"The {name} scenario can be served."
    if not summary[f"{name}_solved"]:
        return f"No solver finds a power flow for the {name} scenario: check voltage limits and taps."
    causes = {
        "missing_mw": "MW missing, for want of capacity or lines",
        "surplus_mw": "MW in surplus, which Pmin or fixed injections force in",
        "reactive_mvar": "MVAr that no unit can balance within the voltage limits",
    }
    found = (
        f"{summary[f'{name}_{key}']:,.1f} {cause}"
        for key, cause in causes.items()
        if summary[f"{name}_{key}"]
    )
    buses = listing(summary[f"{name}_worst_buses"])
    return f"The {name} scenario cannot be served {how}: {'; '.join(found)}; most at buses {buses}."
