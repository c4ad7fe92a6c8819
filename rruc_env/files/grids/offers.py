"""Costs and runtimes from a set of offers: pglib-uc JSON, or PJM's `energy_market_offers`."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rruc_env.data.arrays import Floats
from rruc_env.data.case import Case
from rruc_env.data.errors import InputError
from rruc_env.data.series import PERIODS_PER_DAY
from rruc_env.data.unit_defaults import FREE_FUELS, STEAM_FUELS, fuel_by_p_min
from rruc_env.files.grids import costs
from rruc_env.files.tables.sheet import Sheet, header_with, read_sheet
from rruc_env.files.tables.text import listing, read_json, thinned

MAX_OFFER_BYTES = 1_000_000_000
OFFER_SAMPLE_BYTES = 10_000_000
"""PJM repeats each offer every hour, so a larger file is read as a sample of its rows."""
STEAM_FROM_RUN_MINUTES = 240
STEAM_MOST_DAILY_STARTS = 3
SLOPED_SEGMENTS = 24
"""A price that slopes gives a curved cost, which is followed by this many straight segments."""

_NEAR = 1e-4  # share of Pmax within which a knee is one with the curve's end
_TERMS = ("switch_cost", "min_run_minutes", "min_down_minutes", "max_daily_starts")


class Offer(NamedTuple):
    """NaN where the source does not say."""

    name: str
    p_min_mw: float
    p_max_mw: float
    curve: costs.Curve
    switch_cost: float
    min_run_minutes: float
    min_down_minutes: float = np.nan
    max_daily_starts: float = np.nan
    knees_mw: tuple[float, ...] = ()
    """Outputs between which `curve` is straight, or nearly so."""

    @property
    def steam(self) -> bool:
        """Offers name no fuel: coal is what has its Pmin, runtime and starts in the paper's Table IV."""
        slow = (
            self.min_run_minutes >= STEAM_FROM_RUN_MINUTES
            and not self.max_daily_starts > STEAM_MOST_DAILY_STARTS
        )
        return slow and fuel_by_p_min([self.p_min_mw])[0] == "coal"


def apply_offers(case: Case, path: Path) -> Case:
    """Give each thermal unit the offer of its fuel that is nearest in Pmin and Pmax, scaled to its size.

    Raises `InputError` if the file holds no usable offer.
    """
    offers, notes = (_pglib_offers(path), []) if path.suffix.casefold() == ".json" else _pjm_offers(path)
    offers = [
        offer for offer in offers if offer.p_max_mw > 0 and offer.curve(np.array([offer.p_max_mw]))[0] > 0
    ]
    if not offers:
        raise InputError(f"{path} has no offer with a positive size and price: download it again")
    units, fuel = case.units, np.char.lower(case.units.fuel)
    # The Pmin rule calls many priced units hydro; only those that cost next to nothing stay as they are.
    free = np.isin(fuel, FREE_FUELS) & (units.hourly_cost(units.p_max_mw) < 0.01 * units.p_max_mw)
    rows = np.flatnonzero(~units.must_run & ~free & (units.p_max_mw > 0))
    sizes = np.array([(offer.p_min_mw, offer.p_max_mw) for offer in offers])
    steam, frame, errors, matches = np.array([offer.steam for offer in offers]), units.to_frame(), [], []
    changed = []
    for row in rows:
        low, high = units.p_min_mw[row], units.p_max_mw[row]
        alike = steam == (fuel[row] in STEAM_FUELS)
        distance = np.hypot(*(sizes - (low, high)).T)
        offer = offers[np.where(alike | ~alike.any(), distance, np.inf).argmin()]
        fit = _fit_scaled(offer, low, high)
        frame.loc[row, costs.COST_COLUMNS] = fit[:3]
        frame.loc[row, "cost_curve"] = fit.curve
        if fit.remark:
            changed.append(units.name[row])
        terms = offer._replace(switch_cost=offer.switch_cost * high / offer.p_max_mw)._asdict()
        for name in _TERMS:
            if not np.isnan(terms[name]):
                frame.loc[row, name] = terms[name]
        errors.append(fit.error)
        matches.append(f"{units.name[row]} to {offer.name}")
    notes.append(f"matched {len(rows)} units to {len(offers)} offers of {path.name}: {listing(matches, 3)}")
    if steam.all() or not steam.any():
        notes.append(
            f"every offer looks like {'coal' if steam.all() else 'gas'}, so units were matched by size alone"
        )
    notes += costs.describe_errors(units.name[rows].tolist(), errors) or [
        "the quadratics fit the offers with no error"
    ]
    if changed:
        notes.append(f"the offers of {listing(changed)} are not convex, so their convex hulls are used")
    return replace(case, units=units.from_columns(frame), notes=(*case.notes, *notes))


def _fit_scaled(offer: Offer, p_min_mw: float, p_max_mw: float) -> costs.Fit:
    """The same price at the same share of Pmax."""
    size = p_max_mw / offer.p_max_mw
    first = p_min_mw if p_min_mw < p_max_mw * (1 - _NEAR) else 0.0  # a curve needs two points
    knees = np.unique(np.round(np.array(offer.knees_mw) * size, 6))
    knees = knees[(knees > first + _NEAR * p_max_mw) & (knees < p_max_mw * (1 - _NEAR))]
    mw = np.r_[first, knees, p_max_mw]
    points = costs.fit_points(mw, size * offer.curve(mw / size), first, p_max_mw)
    fit = costs.fit_quadratic(lambda p_mw: size * offer.curve(p_mw / size), p_min_mw, p_max_mw)
    return fit._replace(curve=points.curve, remark=points.remark if points.curve else "")


def _pglib_offers(path: Path) -> list[Offer]:
    content = read_json(path)
    units = content.get("thermal_generators", content)
    if not isinstance(units, dict):
        raise InputError(f"{path}: thermal_generators must map names to units, as in pglib-uc")
    offers = []
    for name, unit in units.items():
        try:
            offers.append(_pglib_offer(name, unit))
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"{path}, unit {name[:40]}: bad or missing {error}; follow pglib-uc's format"
            ) from None
    return offers


def _pglib_offer(name: str, unit: dict[str, Any]) -> Offer:
    mw, cost = np.array(
        [(point["mw"], point["cost"]) for point in unit["piecewise_production"]], dtype=float
    ).T
    starts = sorted(unit["startup"], key=lambda start: float(start["lag"]))
    figures = [unit[f"power_output_{end}"] for end in ("minimum", "maximum")]
    figures += [starts[(len(starts) - 1) // 2]["cost"], unit["time_up_minimum"], unit["time_down_minimum"]]
    low, high, start, up, down = numbers = np.array(figures, dtype=float)
    if not np.isfinite([*numbers, *mw, *cost]).all() or (numbers < 0).any():
        raise ValueError("number")
    if len(mw) == 1:  # a single block: its average price serves at any output
        mw, cost = np.append(0, mw), np.append(0, cost)
    return Offer(name, low, high, costs.piecewise(mw, cost), start / 2, 60 * up, 60 * down, np.nan, tuple(mw))


def _pjm_offers(path: Path) -> tuple[list[Offer], list[str]]:
    data, share = thinned(path, OFFER_SAMPLE_BYTES, MAX_OFFER_BYTES)
    expected = "the columns of PJM's energy_market_offers, from unit_code to avg_ecomin"
    sheet = read_sheet(path, header_with(("unit_code", "mw1", "bid1")), expected, data=data)
    sheet.require("unit_code", "mw1", "bid1")
    steps = [step for step in range(1, 21) if f"mw{step}" in sheet]
    mw, bid = (np.column_stack([sheet.numbers(f"{name}{step}") for step in steps]) for name in ("mw", "bid"))
    valid = np.isfinite(mw + bid) & (mw >= 0)
    top_mw = np.where(valid, mw, 0).max(axis=1, initial=0)
    high, low = (
        _first(sheet, "avg_ecomax", "max_ecomax"),
        np.nan_to_num(_first(sheet, "avg_ecomin", "min_ecomin")),
    )
    high = np.where(high > 0, high, top_mw)
    no_load = np.nan_to_num(_first(sheet, "no_load_cost"))
    start = _first(sheet, "inter_start_cost", "hot_start_cost", "cold_start_cost")
    run_hours, starts = _first(sheet, "min_runtime", "min_run_time"), _first(sheet, "max_daily_starts")
    starts = np.where(starts >= 1, np.minimum(np.round(starts), PERIODS_PER_DAY), np.nan)
    sloped = sheet.flags("bid_slope_flag") == 1 if "bid_slope_flag" in sheet else np.zeros(len(sheet), bool)
    mean_bid = np.where(valid, bid, 0).sum(axis=1) / np.maximum(valid.sum(axis=1), 1)
    offers = []
    for code, hours in sheet.cells.groupby("unit_code").indices.items():
        if len(hours := hours[top_mw[hours] > 0]):
            row = hours[np.argsort(mean_bid[hours], kind="stable")[len(hours) // 2]]  # its median hour
            curve = _bid_curve(mw[row, valid[row]], bid[row, valid[row]], no_load[row], sloped[row])
            terms = start[row] / 2, 60 * run_hours[row], np.nan, starts[row]
            knees = np.linspace(0, top_mw[row], SLOPED_SEGMENTS + 1) if sloped[row] else np.empty(0)
            offers.append(
                Offer(str(code), low[row], high[row], curve, *terms, (*mw[row, valid[row]], *knees))
            )
    return offers, [f"read a sample of {share:.1%} of the rows of {path.name}"] * (share < 1)


def _first(sheet: Sheet, *columns: str) -> Floats:
    """In each row, the first of these columns that is filled."""
    values = np.full(len(sheet), np.nan)
    for column in filter(sheet.__contains__, columns):
        values = np.where(np.isnan(values), sheet.numbers(column), values)
    return values


def _bid_curve(mw: Floats, price: Floats, no_load: float, sloped: bool) -> costs.Curve:
    """The integral of the price, which holds up to each MW point, or slopes between them."""
    order = np.argsort(mw, kind="stable")
    mw, price = mw[order], price[order]
    edges = np.union1d(np.linspace(0, 1.01 * mw[-1], 200), mw)
    middle = (edges[:-1] + edges[1:]) / 2
    steps = price[np.minimum(np.searchsorted(mw, middle), len(mw) - 1)]
    prices = np.interp(middle, mw, price) if sloped else steps
    return costs.piecewise(edges, no_load + np.append(0, np.cumsum(prices * np.diff(edges))))
