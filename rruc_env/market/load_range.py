"""The range of load that a grid can securely serve, for a power-flow case that names only one load."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rruc_env.data.case import Case
from rruc_env.data.series import Conditions, Layout
from rruc_env.data.settings import Prices, Security
from rruc_env.market.market import Market
from rruc_env.market.merit import first_true, starting_commitment
from rruc_env.market.security import Verdict

HEADROOM = 0.1
"""The peak is this share below the highest secure load, so that not every unit must run at it."""
MOST_FACTOR, LEAST_FACTOR = 2.0, 0.1
"""The range that is searched, over the case's load."""
_STEP = 0.9
_OUTAGE_TOLL = 0.15
"""Assumed outages that take more than this share off the highest secure load are no outages of this grid."""
_TROUGH_MARGIN = 0.03
_TROUGH_STEPS = 12
_MOST_STOPS, _MOST_LOSSES = 30, 300
_ORDINARY_PEAK = 0.7
"""Of the year's peak: that of an ordinary day."""
_SWING = (0.0, 4.0, 24.0), (0.0, 0.25, 1.0)
"""By the hours of the security test's horizon, the share of the load's range that one window spans."""

Changes = dict[str, Any]
"""Fields of `Security`, with their new values."""


class LoadRange(NamedTuple):
    """Factors on the case's load."""

    trough: float
    peak: float
    outages: bool
    """Whether the case's outage list is kept."""
    must_run: list[int]
    """The rows of the units that the grid cannot do without."""


def judge_peak(market: Market, peak: Conditions) -> dict[str, Verdict]:
    """The verdicts of the peak scenario, and of the worst single outage, with every unit on."""
    scenarios, on = market.scenarios, np.ones(len(market.case.units), dtype=bool)
    verdicts = {"high": market.high_test.judge(on, scenarios.contingencies(peak)[1])}
    if verdicts["high"].secure and market.outage_test:
        (scenario,) = scenarios.contingencies(peak, stresses=[scenarios.outage_stress])
        lost = market.outage_test.judge(on, scenario)
        verdicts |= {scenarios.outage_stress.name: lost.failures[lost.worst]} if lost.worst else {}
    return verdicts


def judge_trough(market: Market, window: Conditions) -> Verdict:
    """The low scenario's verdict, for the best commitment found that serves the window's peak too.

    It tries every unit on, then the merit order, then stopping units one by one, from the largest Pmin.
    """
    units, (low, high, *_) = market.case.units, market.scenarios.contingencies(window)
    on = np.ones(len(units), dtype=bool)
    if (best := market.low_test.judge(on, low)).secure:
        return best
    if (by_merit := market.low_test.judge(starting_commitment(market, ~on, window), low)).secure:
        return by_merit
    order = np.argsort(-units.p_min_mw, kind="stable")
    for unit in order[(~units.must_run & (units.p_min_mw > 0))[order]][:_MOST_STOPS]:
        if best.slack_p_mw.min() >= 0:
            break
        on[unit] = False
        trial = market.low_test.judge(on, low)
        if _shortfall(trial) < _shortfall(best) and market.high_test.judge(on, high).secure:
            best = trial
        else:
            on[unit] = True
    return min(best, by_merit, key=_shortfall)


def _shortfall(verdict: Verdict) -> float:
    return verdict.shortfall_mw + verdict.shortfall_mvar


def still_weather(market: Market, *factors: float) -> Conditions:
    """A period for each factor, which scales every load channel, with no wind or sun."""
    load = np.outer(factors, np.ones(len(market.layout.channel_mw)))
    return Conditions(load, np.zeros((len(factors), market.layout.profiles)))


def night(market: Market, trough: float, peak: float) -> Conditions:
    """The lowest and highest load that one horizon holds, at the trough of a load with this range."""
    rise = np.interp(market.security.horizon_hours, *_SWING) * (peak - trough)
    return still_weather(market, (1 - _TROUGH_MARGIN) * trough, trough + rise)


def relaxations(security: Security) -> Iterator[Changes]:
    """Changes to the security test, from the mildest to that which leaves only the load itself."""
    steps: list[Changes] = [{"n_minus_1": False}, {"horizon_hours": 4}]
    steps += [{"max_lost_share": share} for share in (0.25, 0.1, 0.05, 0)]
    changes: Changes = {}
    for step in (*steps, {"low_margin": 0, "high_margin": 0}):
        if any(getattr(security, name) > value for name, value in step.items()):
            changes = changes | step
            yield changes


def as_keywords(changes: Changes) -> str:
    return f"Security({', '.join(f'{name}={value}' for name, value in changes.items())})"


def highest_share(market: Market, peak: Conditions, most: float) -> float:
    """The highest factor on the load of `peak`, up to `most`, that every unit together secures; 0 if none."""

    def secure(factor: float) -> bool:
        verdicts = judge_peak(market, peak._replace(load=factor * peak.load))
        return all(verdict.secure for verdict in verdicts.values())

    case, high = market.case, market.scenarios.contingencies(peak)[1]
    firm_mw = case.units.p_max_mw @ high.share + case.storage.power_mw.sum()
    above = low = min(float(firm_mw / max(high.load_p_mw.sum(), 1e-9)), most)
    # Too little load fails as too much does, so step down to a secure load before bisecting.
    while low >= LEAST_FACTOR and not secure(low):
        above, low = low, _STEP * low
    if low < LEAST_FACTOR:
        return 0.0
    for _ in range(3 if above > low else 0):
        middle = (low + above) / 2
        low, above = (middle, above) if secure(middle) else (low, middle)
    return low


def secure_range(
    case: Case, layout: Layout, security: Security, lowest_share: float, *, failures: bool
) -> LoadRange | None:
    """The highest peak with headroom, and the lowest trough down to `lowest_share` of it; None if none.

    Where units suffer `failures`, it also finds those whose failure no policy could make up for.
    """
    # Always the fast solver, so that the choice of solver does not change the task.
    market = Market(case, layout, Prices(), security, "fast")
    given, most = still_weather(market, 1.0), MOST_FACTOR / (1 - HEADROOM)
    top, outages = highest_share(market, given, most), True
    if case.branches.contingency.any():
        intact = Market(without_outages(case), layout, Prices(), security, "fast")
        if top < (1 - _OUTAGE_TOLL) * (higher := highest_share(intact, given, most)):
            market, top, outages = intact, higher, False
    for headroom in (HEADROOM, HEADROOM / 5) if top else ():  # a narrow range has less to spare
        peak = round((1 - headroom) * top, 3)
        if (trough := _lowest(market, lowest_share * peak, peak)) is not None:
            needed = _indispensable(market, max(_ORDINARY_PEAK * peak, trough)) if failures else []
            if needed:
                bound = Market(with_must_run(market.case, needed), layout, Prices(), security, "fast")
                if (raised := _lowest(bound, trough, peak)) is not None:
                    return LoadRange(raised, peak, outages, needed)
            return LoadRange(trough, peak, outages, [])
    return None


def _indispensable(market: Market, factor: float) -> list[int]:
    """Units without which all the others cannot serve this peak: the worst, and half the fleet at most."""
    units, high = market.case.units, market.scenarios.contingencies(still_weather(market, factor))[1]
    rows, free = np.arange(len(units)), np.flatnonzero(~units.must_run)
    intact = _shortfall(market.high_test.judge(rows >= 0, high))
    largest = free[np.argsort(-units.p_max_mw[free], kind="stable")][:_MOST_LOSSES].tolist()
    short = {row: _shortfall(market.high_test.judge(rows != row, high)) for row in largest}
    worst = sorted((row for row in largest if short[row] > intact), key=lambda row: -short[row])
    return sorted(worst[: len(free) // 2])


def with_must_run(case: Case, rows: list[int]) -> Case:
    must_run = case.units.must_run | np.isin(np.arange(len(case.units)), rows)
    return replace(case, units=replace(case.units, must_run=must_run))


def _lowest(market: Market, wanted: float, peak: float) -> float | None:
    troughs, last = np.linspace(wanted, peak, _TROUGH_STEPS, endpoint=False).tolist(), _TROUGH_STEPS - 1

    def holds(step: int) -> bool:
        return judge_trough(market, night(market, troughs[step], peak)).secure

    if holds(0):
        return wanted
    return troughs[first_true(1, last, holds)] if holds(last) else None


def without_outages(case: Case) -> Case:
    return replace(case, branches=replace(case.branches, contingency=np.array(False)))
